"""Visits that measure no diameter: mortality surveys and tables of crowns.

Both have `tree` (`tag`), and perhaps `plot` and `stem` (`StemTag`). A survey has `status`
(`current_year_status`). The year comes from `year` (`survey_year`), `date` (`ExactDate`) or the file's name.
Crowns without years are of the plot's last census, and a dated crown shows that its tree was alive.

Where crowns of one tree and year differ, the census is believed, then a table of crowns, then a survey
(`set_aside_crowns_contradicted`). Crowns of dead trees, and of stems that are not followed, are set aside. So
are rows that match no tree or several (`set_aside_*_records_matching_*`); it is an error if none of a file's
rows match.
"""

import re

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.stand import dates, fields
from sylvacast.sources.stand.fields import CensusStatus
from sylvacast.sources.stand.folder import FIRST_YEAR, LAST_YEAR, Sheet, StandFolder
from sylvacast.sources.stand.labels import WHICH_TREE, Labels, set_aside_unmatched
from sylvacast.sources.tables import Column

_YEAR = Column("year", "int", required=False, aliases=("survey_year",))
_COLUMNS = (*WHICH_TREE, _YEAR, dates.DATE, *fields.STATUS, *fields.CROWN)
_KEPT = {"tree_id": int, "stem": "string", "dated": bool} | dict.fromkeys(
    ("year", "day", "status", "crown_class", "crown_area"), float
)
# What each kind of table is there to tell.
_NEEDED = {"crowns": fields.CROWN, "surveys": fields.STATUS}
_ITEMS = {"crowns": "crown_records", "surveys": "survey_records"}


def read_sightings(folder: StandFolder, labels: Labels, last_census: pd.Series) -> pd.DataFrame:
    """Every row that matches a tree. `last_census` is, for each tree, the year of its plot's last."""
    tables = [pd.DataFrame(columns=list(_KEPT))]
    for kind, item in _ITEMS.items():
        for location in folder.many(kind):
            sheet = _read(folder, location, kind)
            sheet.set_aside(sheet.rows.duplicated(), f"{item}_repeated")
            labels.attach(sheet)
            set_aside_unmatched(sheet, item)
            rows = sheet.rows.assign(dated=sheet.rows["year"].notna())
            if not rows["dated"].all():
                rows["year"] = rows["year"].fillna(rows["tree_id"].map(last_census))
                folder.notes.append(f"{location} has no years. Its crowns are taken as of the last census.")
            tables.append(rows[list(_KEPT)])
    return pd.concat([table.astype(_KEPT) for table in tables], ignore_index=True)


def _read(folder: StandFolder, location: str, kind: str) -> Sheet:
    sheet = folder.read_file(location, _COLUMNS)
    folder.counts[_ITEMS[kind]] += len(sheet.rows)
    rows, needed = sheet.rows, [column.name for column in _NEEDED[kind]]
    if len(rows) and rows[needed].isna().all(axis=None):
        raise InputError(f"{location}: expected values in a column {' or '.join(map(repr, needed))}.")
    dates.read_dates(sheet, folder.notes)
    if named := re.search(r"(?<!\d)(?:19|20)\d\d(?!\d)", location.rpartition("/")[2]):
        rows["year"] = rows["year"].fillna(int(named[0]))
    if kind == "surveys" or rows["year"].notna().any():
        sheet.refuse(rows["year"].isna(), "year", "a year, or a date, in every row")
    sheet.within("year", FIRST_YEAR, LAST_YEAR, "a year")
    fields.read_crowns(sheet, folder.notes)
    seen = rows["crown_class"].notna() | rows["crown_area"].notna()
    unstated = rows[["status", "alive"]].isna().all(axis=1)
    fields.read_status(sheet, seen, folder)
    rows["status"] = rows["status"].mask(unstated & ~seen)
    dates.set_aside_stray_years(sheet, _ITEMS[kind], folder)
    return sheet


def gather_crowns(
    records: pd.DataFrame, sightings: pd.DataFrame, trees: pd.DataFrame, folder: StandFolder
) -> pd.DataFrame:
    """One row for each tree and year. The census is believed before a table of crowns, and that a survey."""
    columns = ["crown_class", "crown_area"]
    sheet = Sheet(folder.location, sightings.dropna(subset=columns, how="all"), folder.counts)
    late = sheet.rows["year"] > sheet.rows["tree_id"].map(trees["last_alive"])
    sheet.set_aside(late | (sheet.rows["status"] != CensusStatus.ALIVE), "crowns_of_dead_trees")
    stems = records[["tree_id", "year", "stem"]].rename(columns={"stem": "followed"}).sort_values("year")
    rows = sheet.rows.reset_index().sort_values("year")
    rows = pd.merge_asof(rows, stems, on="year", by="tree_id").set_index("index").sort_index()
    sheet.rows = rows.assign(followed=rows["followed"].fillna(rows["tree_id"].map(trees["first_stem"])))
    sheet.set_aside(sheet.rows["stem"] != sheet.rows["followed"], "crowns_of_other_stems")
    keys = ["tree_id", "year"]
    both = pd.concat([records[keys + columns], sheet.rows[keys + columns]]).dropna(subset=columns, how="all")
    by_year = both.groupby(keys)
    folder.counts["set_aside_crowns_contradicted"] += int((by_year.nunique() > 1).any(axis=1).sum())
    return by_year.first().reset_index()
