"""The names of FIA's codes, such as "Private" for an `OWNGRPCD` of 40.

Names ship for states, survey units and counties, and for the codes of owner, national forest, reserve, forest
type, stand size and origin, stocking, site, physiography, land cover, disturbance, treatment, distance to a
road and kind of visit.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from sylvacast.inventory import Inventory

_STATE = "STATECD"
_PLACES = (_STATE, "UNITCD", "COUNTYCD")
# Columns that take the codes of another.
_SAME_CODES = {
    **dict.fromkeys(("FLDTYPCD", "FORTYPCDCALC"), "FORTYPCD"),
    **{f"{column}{number}": column for column in ("DSTRBCD", "TRTCD") for number in (1, 2, 3)},
}


def names_of(inventory: Inventory, column: str) -> Mapping[str, str]:
    """The names of a column's values; none unless it is one of FIA's columns of codes."""
    column = _SAME_CODES.get(column.upper(), column.upper())
    if column in _PLACES and inventory.source == "fia":
        return _places(column, np.unique(inventory.plots["state"]).astype(str).tolist())
    return _meanings().get(column, {})


def state_names() -> dict[int, str]:
    rows = _shipped("places").query("VARIABLE == @_STATE")
    return dict(zip(rows["VALUE"].astype(int), rows["MEANING"], strict=True))


def _places(column: str, states: list[str]) -> dict[str, str]:
    """Among several states, a county has a label like "44-7", and a name like "Providence, Rhode Island"."""
    places = _shipped("places")
    rows = places[(places["VARIABLE"] == column) & places[_STATE].isin(states)]
    labels, names = rows["VALUE"], rows["MEANING"]
    if column != _STATE and len(states) > 1:
        labels, names = rows[_STATE] + "-" + labels, names + ", " + rows[_STATE].map(_places(_STATE, states))
    return dict(zip(labels[names.notna()], names.dropna(), strict=True))


@cache
def _meanings() -> dict[str, dict[str, str]]:
    columns = _shipped("meanings").groupby("VARIABLE")
    return {column: dict(zip(rows["VALUE"], rows["MEANING"], strict=True)) for column, rows in columns}


@cache
def _shipped(name: str) -> pd.DataFrame:
    with files("sylvacast").joinpath("data", "codes", f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype=str, keep_default_na=False)
