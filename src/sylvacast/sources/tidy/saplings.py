"""Counts of untagged stems below the least diameter."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.stand.dates import DATE
from sylvacast.sources.stand.folder import MOST_COUNTED, Sheet
from sylvacast.sources.tables import Column
from sylvacast.sources.tidy.tables import DIAMETER, PLOT, SPECIES, YEAR, Tables
from sylvacast.sources.tidy.visits import KEY, read_years, refuse_unlisted, visit_of
from sylvacast.store.schema import dataset
from sylvacast.store.variables.inventory import SAPLINGS

_VISITS_TO_JUDGE_A_YEAR = 20


def read_saplings(tables: Tables) -> Sheet | None:
    area, location = tables.options.saplings_area_m2, tables.files.get("saplings")
    if location is None and area is None:
        return None
    if location is None:
        raise InputError(f"{tables.options.path}: `saplings_area_m2` is set; expected a table `saplings`.")
    if area is None:
        raise InputError(f"{location}: expected the area of these counts, as in saplings_area_m2 = 40.")
    sheet = tables.read("saplings", (PLOT, YEAR, DATE, SPECIES, DIAMETER, Column("count", "float")))
    tables.counts["sapling_records"] = len(sheet.rows)
    read_years(sheet, tables, "saplings")
    rows = sheet.rows
    sheet.refuse(rows["count"].isna(), "count", "a number of stems")
    sheet.within("count", 0, MOST_COUNTED, "a count")
    sheet.refuse((rows["count"] > 0) & ~(rows["diameter_cm"] > 0), "diameter_cm", "the class's diameter")
    rows["per_ha"] = rows["count"] * 1e4 / area
    return sheet


def saplings_of(
    sheet: Sheet, visits: pd.DataFrame, least_cm: float, tables: Tables
) -> tuple[xr.Dataset, np.ndarray]:
    """The group `saplings`, and whether each visit counted them."""
    index = pd.MultiIndex.from_frame(visits[KEY])
    refuse_unlisted(sheet, index, tables.files.get("visits", tables.files["trees"]))
    sheet.rows["visit_index"] = visit_of(sheet.rows, index)
    has_rows = pd.Series(visits.index.isin(sheet.rows["visit_index"]))
    of_year = has_rows.groupby(visits["year"])
    likely = of_year.transform("any") | (of_year.transform("size") < _VISITS_TO_JUDGE_A_YEAR)
    counted = has_rows | (visits["saplings_counted"].fillna(likely.astype(float)) > 0)
    tables.counts["visits_without_sapling_count"] += int((~counted).sum())

    sheet.set_aside(sheet.rows["count"] == 0, "sapling_records_of_no_stems")
    large = sheet.rows["diameter_cm"] >= least_cm
    if large.mean() > 0.5:
        sheet.refuse(large, "diameter_cm", f"centimetres below the least diameter of trees, {least_cm:g}")
    sentence = "Saplings of the trees' least diameter or more are set aside, as they would count twice."
    tables.flag("set_aside_sapling_records_too_large", sheet.rows.index[large], sentence, "saplings")
    sheet.rows = sheet.rows[~large]
    rows = sheet.rows.rename(columns={"diameter_cm": "diameter"})
    rows = rows.groupby(["visit_index", "species", "diameter"], as_index=False)["per_ha"].sum()
    return dataset(SAPLINGS, rows), counted.to_numpy()
