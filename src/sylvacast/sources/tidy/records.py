"""The table of trees, row by row."""

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.measures.heights import too_tall
from sylvacast.sources.stand import fields
from sylvacast.sources.stand.dates import DATE
from sylvacast.sources.stand.folder import Sheet
from sylvacast.sources.stand.unused import guess
from sylvacast.sources.tables import Column, read_table
from sylvacast.sources.tidy.tables import DIAMETER, PLOT, SPECIES, YEAR, Tables
from sylvacast.sources.tidy.visits import read_years
from sylvacast.store.variables.inventory import Status

_COLUMNS = (
    PLOT,
    Column("tree", "text", required=False, aliases=("tree_id", "tag")),
    Column("stem", "text", required=False),
    YEAR,
    DATE,
    SPECIES,
    DIAMETER,
    Column("status", "text", required=False),
    Column("height_m", "float", required=False, aliases=("height",), units="m"),
    Column("per_ha", "float", required=False),
)
_STATUSES = {
    word: Status[meaning.name] if isinstance(meaning, fields.CensusStatus) else Status.LEFT_SAMPLE
    for word, meaning in fields.STATUSES.items()
} | {"out": Status.LEFT_SAMPLE}
_MOST_DIAMETER_CM, _MOST_HEIGHT_M, _MOST_PER_HA = 1200, 130, 100_000


def _set_aside_heights_in_feet(rows: pd.DataFrame, tables: Tables) -> None:
    sizes = rows["height_m"].to_numpy(float), rows["diameter_cm"].to_numpy(float)
    years, visits = (
        rows.groupby(key, dropna=False).ngroup().to_numpy() for key in ("year", ["plot", "year"])
    )
    wrong = (too_tall(*sizes, years) | too_tall(*sizes, visits)) & rows["height_m"].notna()
    sentence = (
        "The heights of a whole year or visit are too great to be metres, and are not used. "
        "If they are feet, head the column `height (ft)`."
    )
    tables.flag("set_aside_heights_other_units", rows.index[wrong].to_series(), sentence)
    rows["height_m"] = rows["height_m"].mask(wrong)


def read_records(tables: Tables) -> Sheet:
    """Every row, with its `status` as a number. That is NaN for a row that says nothing of its tree."""
    sheet = tables.read("trees", _COLUMNS)
    _check_unused(tables)
    rows = sheet.rows
    if rows.empty:
        raise InputError(f"{sheet.location}: found a header and no rows; expected a row for each tree.")
    tables.counts["tree_records"] = len(rows)
    read_years(sheet, tables, "trees")
    sheet.within("diameter_cm", 0, _MOST_DIAMETER_CM, "centimetres (head any other unit as in diameter_mm)")
    sheet.within("per_ha", 0, _MOST_PER_HA, "stems per hectare")
    for name in "diameter_cm", "height_m", "per_ha":
        rows[name] = rows[name].where(rows[name] != 0)
    impossible = (rows["height_m"] < 0) | (rows["height_m"] > _MOST_HEIGHT_M)
    if impossible.sum() > rows["height_m"].count() / 10:
        sheet.within("height_m", 0, _MOST_HEIGHT_M, "metres")
    sentence = f"A height that is negative or over {_MOST_HEIGHT_M} m is taken as missing."
    tables.flag("set_aside_heights_impossible", rows.index[impossible], sentence)
    rows["height_m"] = rows["height_m"].mask(impossible)
    _set_aside_heights_in_feet(rows, tables)
    rows["status"] = _statuses(sheet)
    _label_stems(sheet, tables)
    return sheet


def _check_unused(tables: Tables) -> None:
    """Refuse a table whose plots or deaths are under a heading that would be overlooked."""
    location, found = tables.files["trees"], tables.found["trees"]
    if not (lacking := {"plot", "status"} - found) or not (others := tables.others("trees", _COLUMNS)):
        return
    cells = read_table(location, [DIAMETER, *others], tables.options)
    for column in others:
        if (ours := guess(heading := column.aliases[0], cells[column.name], found)) in lacking:
            raise InputError(
                f"{location} has no column {ours}, and does not use its heading {heading}. To use it, write "
                f'columns = {{ {ours} = "{heading}" }}. If it means something else, write '
                f'ignore = ["{heading}"].'
            )


def _statuses(sheet: Sheet) -> pd.Series:
    """Where the status is blank, a tree that was measured is alive."""
    rows = sheet.rows
    distinct = Sheet(sheet.location, rows[["status"]].drop_duplicates(), sheet.counts)
    advice = 'Say what your own values mean, as in codes = { status = { alive = ["1"], dead = ["2"] } }'
    meanings = fields.decode(distinct, "status", _STATUSES, f"alive, dead, cut or out. {advice}")
    codes, _ = pd.factorize(rows["status"], use_na_sentinel=False)
    status = pd.Series(meanings.to_numpy()[codes], rows.index)
    return status.mask(status.isna() & rows["diameter_cm"].notna(), float(Status.ALIVE))


def _label_stems(sheet: Sheet, tables: Tables) -> None:
    """Plots that were visited once need no tags."""
    rows = sheet.rows
    if "tree" not in tables.found["trees"]:
        if (rows.groupby("plot")["year"].nunique() > 1).any():
            raise InputError(
                f"{sheet.location}: found plots with several visits; expected a column 'tree', with the tag "
                'that links them. Name your own heading as in columns = { tree = "HEADING" }.'
            )
        rows["tree"] = pd.Series(np.arange(len(rows)), rows.index).astype("string")
    sheet.refuse(rows["tree"].isna(), "tree", "a value in every row")
    stem = rows.pop("stem")
    if stem.notna().any():
        rows["tree"] = rows["tree"] + " stem " + stem.fillna("1")
