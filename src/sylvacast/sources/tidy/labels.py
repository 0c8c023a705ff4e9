"""Gives each plot and tree one spelling throughout the tables.

Labels that differ only in case, separators or leading zeros are one label, unless both are used for one
visit.
"""

from collections.abc import Sequence

import pandas as pd

from sylvacast.sources.spellings import as_spelt_in, commonest_spellings, loosened
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.stand.identities import alike
from sylvacast.sources.tidy.tables import Tables

_TREES_TO_JUDGE, _SHARE_OF_SAME_TREES = 5, 0.8
_MOST_NAMESAKES = 200  # every pair is compared


def unify_labels(records: Sheet, others: Sequence[Sheet], tables: Tables) -> None:
    """`others` are the tables that name plots, of which the first decides how they are spelt."""
    if "plot" not in tables.found["trees"]:
        _name_the_only_plot(records, others)
    rows = records.rows
    for column, within, occasion in ("plot", [], ["tree", "year"]), ("tree", ["plot"], ["year"]):
        distinct = rows[column].drop_duplicates()
        if loosened(distinct).nunique() < len(distinct):
            _respell(records, column, commonest_spellings(rows, column, within, occasion), tables)
    known, *rest = *others, records
    for sheet in rest:
        names = sheet.rows[["plot"]].drop_duplicates()
        spelt = as_spelt_in(known.rows[["plot"]], names)
        # Two plots of one table stay two, although the other table has only one of them.
        spelt = spelt.mask(spelt.duplicated(keep=False) & (sheet is records), names["plot"])
        if (spelt != names["plot"]).any():
            sheet.rows["plot"] = sheet.rows["plot"].map(spelt.set_axis(names["plot"])).astype("string")


def _name_the_only_plot(records: Sheet, others: Sequence[Sheet]) -> None:
    for sheet in others:
        names = sheet.rows["plot"]
        if len(names):
            expected = f"one plot, since {records.location} has no column 'plot'"
            sheet.refuse(names != names.iloc[0], "plot", expected)
    name = next((sheet.rows["plot"].iloc[0] for sheet in others if len(sheet.rows)), None)
    for sheet in (records, *others) if name else ():
        sheet.rows["plot"] = pd.Series(name, sheet.rows.index, "string")


def _respell(records: Sheet, column: str, labels: pd.Series, tables: Tables) -> None:
    rows = records.rows
    if len(lines := rows.index[labels != rows[column]]):
        example = f"{rows[column][lines[0]]!r} as {labels[lines[0]]!r}"
        sentence = f"A {column} under several spellings is read as one: {example}."
        tables.flag(f"tree_records_with_{column}_respelt", lines, sentence)
        rows[column] = labels


def check_misspelt_plots(records: Sheet, tables: Tables) -> None:
    """Refuse a plot of one visit whose name and trees are those of a plot that lacks that visit."""
    rows = records.rows
    years = rows.groupby("plot")["year"].unique()
    numbers = pd.Series(years.index, years.index).str.replace(r"\D+", " ", regex=True).str.strip()
    namesakes = years.groupby(numbers).groups
    for plot, (year,) in years[years.map(len) == 1].items():
        for other in namesakes[numbers[plot]] if len(namesakes[numbers[plot]]) <= _MOST_NAMESAKES else ():
            if year in years[other] or not alike(str(plot), other):
                continue
            own, others = (rows[rows["plot"] == name] for name in (plot, other))
            same = own.merge(others[["tree", "species"]].drop_duplicates())
            if len(same) >= max(
                _TREES_TO_JUDGE, _SHARE_OF_SAME_TREES * min(len(own), others["tree"].nunique())
            ):
                tables.implausible(
                    f"{records.location}, line {own.index[0]}: the plot {plot!r} has one visit, to trees "
                    f"that {other!r} has in other years. If they are one plot, spell them alike."
                )
