"""Small stands as files, for the tests of the reader."""

import pandas as pd

from sylvacast.sources.stand import StandInput, read_stand

YEARS = (2001, 2006, 2011)


def census(trees=12):
    """Trees of 15 cm and up in one plot, each of which grows 1.5 cm between censuses."""
    return pd.DataFrame(
        {
            "plot": "RIDGE",
            "tree": f"T{tree}",
            "species": "Acer rubrum",
            "year": year,
            "diam": 15 + 30 * tree / trees + 1.5 * visit,
            "x": 4.0 * tree,
            "y": 7.0 * (tree % 5),
        }
        for visit, year in enumerate(YEARS)
        for tree in range(trees)
    )


def stem_tables(trees=4):
    """The same as ForestGEO's tables, by the name of each file."""
    tables = {}
    for visit, (year, rows) in enumerate(census(trees).groupby("year"), 1):
        keys = range(1, trees + 1)
        tables[f"hill.stem{visit}.csv"] = pd.DataFrame(
            {
                "treeID": keys,
                "stemID": [70 + key for key in keys],
                "tag": [900 + key for key in keys],
                "StemTag": 1,
                "sp": "acru",
                "dbh": 10 * rows["diam"].to_numpy(),
                "hom": 1.3,
                "ExactDate": f"{year}-08-14",
                "status": "A",
            }
        )
    return tables


def read_files(folder, files, **keys):
    """Write and read a stand. `files` is a census, or tables and texts by name."""
    for name, content in ({"census.csv": files} if isinstance(files, pd.DataFrame) else files).items():
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (folder / name).write_text(text, keys.get("encoding", "utf-8"))
    return read_stand([StandInput(path=str(folder), **keys)])


def counted(reading, *items):
    return [reading.counts[item] for item in items]


def values(reading, group, name):
    return reading.groups[group][name].values.tolist()
