"""When each plot was visited.

Without the table `visits`, a plot whose trees are split between consecutive years was visited once.
"""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.stand import fields
from sylvacast.sources.stand.dates import DATE, read_dates
from sylvacast.sources.stand.folder import FIRST_YEAR, LAST_YEAR, Sheet
from sylvacast.sources.tables import Column
from sylvacast.sources.tidy.tables import PLOT, YEAR, Tables, numbered
from sylvacast.store.schema import dataset
from sylvacast.store.variables.inventory import CONDITIONS, VISITS

KEY = ["plot", "year"]
_COUNTED = Column("saplings_counted", "text", required=False)


def read_years(sheet: Sheet, tables: Tables, table: str) -> None:
    """Give each row a `year`, and a `time` in place of its `date`. That is NaN without a day."""
    rows = sheet.rows
    if not {"year", "date"} & tables.found[table]:
        raise InputError(
            f"{sheet.location}: expected a column 'year' or 'date'. Name your own heading as in "
            'columns = { year = "HEADING" }.'
        )
    rows["day"] = np.nan
    if rows["date"].notna().any():
        read_dates(sheet, tables.notes)
    sheet.refuse(rows["year"].isna(), "year", "a value in every row")
    sheet.within("year", FIRST_YEAR, LAST_YEAR, "a year")
    rows["year"] = rows["year"].astype(int)
    rows["time"] = rows["year"] + (rows.pop("day").astype(float) - 0.5) / 365.25
    del rows["date"]


def read_listed_visits(tables: Tables) -> Sheet | None:
    if "visits" not in tables.files:
        return None
    sheet = tables.read("visits", (PLOT, YEAR, DATE, _COUNTED))
    read_years(sheet, tables, "visits")
    sheet.rows[_COUNTED.name] = fields.decode(sheet, _COUNTED.name, fields.YES_OR_NO, "1, 0 or nothing")
    return sheet


def find_visits(records: Sheet, listed: Sheet | None, tables: Tables) -> pd.DataFrame:
    """The visits in order of plot and year. Each of `records` is given the row of its own, as `visit`."""
    if listed is None:
        _join_split_visits(records, tables)
    visits = records.rows.groupby(KEY)[["time"]].mean()
    if listed is not None:
        listed.key_on(KEY, "visits")
        given = listed.rows.set_index(KEY)
        # A short table that has no visit with trees lists only the empty ones.
        if visits.index.isin(given.index).any() or len(given) >= len(visits):
            refuse_unlisted(records, given.index, listed.location)
        visits = given.combine_first(visits)
    visits = visits.reset_index().reindex(columns=[*KEY, "time", _COUNTED.name])
    visits["plot_index"], _ = numbered(visits["plot"])
    visits = visits.sort_values(["plot_index", "year"], ignore_index=True)
    visits["time"] = visits["time"].fillna(visits["year"] + 0.5)
    visits["previous"] = np.where(visits["plot_index"].diff() == 0, visits.index - 1, -1)
    records.rows["visit"] = visit_of(records.rows, pd.MultiIndex.from_frame(visits[KEY]))
    return visits


def visit_of(rows: pd.DataFrame, visits: pd.Index) -> np.ndarray:
    return visits.get_indexer(pd.MultiIndex.from_frame(rows[KEY]))


def refuse_unlisted(sheet: Sheet, visits: pd.Index, source: str) -> None:
    if (unlisted := visit_of(sheet.rows, visits) < 0).any():
        plot, year = sheet.rows[KEY].iloc[unlisted.argmax()]
        raise InputError(
            f"{sheet.location}, line {sheet.rows.index[unlisted.argmax()]}: found plot {plot} in {year}, "
            f"and no such visit in {source}. This holds for {unlisted.sum():,} of {unlisted.size:,} rows. "
            "Is a plot or year mistyped, or was that table cut short?"
        )


def _join_split_visits(records: Sheet, tables: Tables) -> None:
    """A plot whose trees were measured some in one year and the rest in the next was visited once."""
    rows = records.rows
    visits = rows.groupby(KEY).size().rename("size").reset_index()
    follows = (visits["year"].diff() == 1) & visits["plot"].eq(visits["plot"].shift()).fillna(False)
    if not follows.any():
        return
    stems = rows[[*KEY, "tree"]]
    remeasured = stems.merge(stems.assign(year=stems["year"] + 1))
    index = pd.MultiIndex.from_frame(visits[KEY])
    follows &= ~visits.index.isin(visit_of(remeasured, index))
    largest = visits.groupby((~follows).astype(int).cumsum())["size"].transform("idxmax")
    years = visits["year"].to_numpy()[largest][visit_of(rows, index)]
    sentence = (
        "Where a plot's trees are split between consecutive years, they are one visit, in its main year."
    )
    tables.flag("tree_records_moved_to_adjacent_year", rows.index[years != rows["year"]], sentence)
    rows["time"] = rows["time"].where(years == rows["year"])
    rows["year"] = years


def with_intervals(visits: pd.DataFrame) -> pd.DataFrame:
    return visits.assign(interval=visits["time"].diff().where(visits["previous"] >= 0))


def visit_groups(visits: pd.DataFrame) -> dict[str, xr.Dataset]:
    """The groups `visits` and `conditions`. Every plot is one condition, and all forest."""
    whole = np.ones(len(visits))
    arrays = visits.assign(forest_share=whole, kept_share=visits["previous"] >= 0)
    return {
        "visits": dataset(VISITS, arrays),
        "conditions": dataset(CONDITIONS, {"visit_index": visits.index, "forest": whole, "share": whole}),
    }
