"""Small inventories of tidy tables, written and read for the tests."""

from pathlib import Path

import pandas as pd

from sylvacast.sources.tidy import InventoryInput, read_tidy

FIXED = [{"from_cm": 10, "area_m2": 400}]
HEADER = "plot,tree,year,species,status,diameter_cm\n"


def read(folder: Path, trees, design=FIXED, tables=None, **options):
    """Write the tables, each a frame or text, and read them."""
    for name, table in {"trees": trees, **(tables or {})}.items():
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return read_tidy(InventoryInput(path=str(folder), design=design, **options))


def stand(plots=3, trees=12, years=(2000, 2010)) -> pd.DataFrame:
    """Plots whose trees all live, and grow by 0.2 to 0.4 cm a year."""
    rows = [
        (f"P{plot}", tree, year, "Acer rubrum", "alive", 10.3 + 2.1 * tree + plot + age * (2 + tree % 3) / 10)
        for plot in range(1, plots + 1)
        for year, age in ((year, year - years[0]) for year in years)
        for tree in range(1, trees + 1)
    ]
    return pd.DataFrame(rows, columns=HEADER.strip().split(",")).round(1)


def records(reading) -> pd.DataFrame:
    """The tree records, with their plot's name, their year and their species' name."""
    plots, visits, trees, species = (reading.groups[name] for name in ("plots", "visits", "trees", "species"))
    visit = trees["visit_index"].to_numpy()
    return trees.to_dataframe().assign(
        plot=plots["name"].to_numpy()[visits["plot_index"].to_numpy()[visit]],
        year=visits["year"].to_numpy()[visit],
        name=species["name"].sel(code=trees["species"]).to_numpy(),
    )
