"""Tree records that were converted to metric units, in whole or in part, and kept FIA's column names.

They are refused if a file or a year shows one of these signs, or if the trees of one visit change as if their
units had.

- `DIA` is in centimetres if no stem is under 2.5, and the 2 units above 12.7 hold at least 20 stems and three
  times as many as the 2 below.
- `DIA` is in millimetres if 20 stems or more have a median above 60.
- `TPA_UNADJ` is per hectare if most of its values are the plot design's expansions per hectare.
"""

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.fia.rows import Rows, pick
from sylvacast.store.variables.fia import FRAME_HA, TREE_DIAMETER_CM
from sylvacast.store.variables.inventory import Status

_LEAST_RECORDS = 20
_GREATEST_MEDIAN_INCHES = 60
_TREE_INCHES, _LARGE_INCHES = 5, 8
_LEAST_PAIRS = 3


def refuse_metric(records: Rows, visits: Rows) -> None:
    """Judge each file, and then each of its years."""
    for number, (place, _) in enumerate(records.files):
        rows, file = np.flatnonzero(records["_file"] == number), place.rpartition(",")[0]
        _refuse_metric(records, rows, file, "")
        for year, own in pd.Series(rows).groupby(visits["INVYR"][records["visit"][rows]]):
            if len(own) >= _LEAST_RECORDS:
                _refuse_metric(records, own.to_numpy(), file, f" in {year}")


def _refuse_metric(records: Rows, rows: np.ndarray, file: str, when: str) -> None:
    diameter, expansion = (
        values[values > 0] for values in (records["DIA"][rows], records["TPA_UNADJ"][rows])
    )
    if sign := _sign_of_metric(diameter):
        raise InputError(
            f"{file}, column DIA: found {sign}{when}; expected inches. "
            "If it is metric, convert it, or head the column `DIA (cm)` or `DIA (mm)`."
        )
    per_hectare = np.any([np.abs(expansion * area - 1) < 0.005 for area in FRAME_HA], axis=0)
    if len(expansion) and per_hectare.mean() > 0.5:
        raise InputError(
            f"{file}, column TPA_UNADJ: found {expansion[per_hectare][0]:g}{when}, which is trees per "
            "hectare; expected trees per acre. Convert the column, or remove it."
        )


def refuse_changed_units(records: Rows, visits: Rows) -> None:
    """Refuse a visit, or a year, in which nearly all trees grew or shrank as if by a change of units."""
    previous, alive = records["previous"], records["STATUSCD"] == Status.ALIVE
    before = pick(records["DIA"], previous, np.nan)
    rows = np.flatnonzero(
        alive & pick(alive, previous, False) & (before >= _TREE_INCHES) & (records["DIA"] > 0)
    )
    ratio, visit = records["DIA"][rows] / before[rows], records["visit_index"][rows]
    year = np.unique(visits["STATECD"] * 10_000 + visits["year"], return_inverse=True)[1]
    for group in visit, year[visit]:
        for changed in ratio > 2.45, ratio < 0.6:
            pairs, odd = np.bincount(group), np.bincount(group, changed)
            # Small trees of a plantation can truly grow so much, but large ones cannot.
            found = (
                changed
                & (before[rows] >= _LARGE_INCHES)
                & ((odd >= _LEAST_PAIRS) & (odd >= 0.8 * pairs))[group]
            )
            if found.any():
                row = rows[found.argmax()]
                raise InputError(
                    f"{records.place(row)}, column DIA: found {records['DIA'][row]:g} after {before[row]:g} "
                    f"at the visit before, and a like change in the other trees measured with it in "
                    f"{visits['year'][records['visit_index'][row]]}; expected inches throughout. "
                    "Do the units change part-way?"
                )


def _sign_of_metric(diameter: np.ndarray) -> str:
    """Stems are tallied from 2.54 cm, and on twelve times the area from 12.7 cm."""
    if len(diameter) < _LEAST_RECORDS:
        return ""
    if (median := np.median(diameter)) > _GREATEST_MEDIAN_INCHES:
        return f"a median of {median:g}"
    past = diameter - (TREE_DIAMETER_CM - 0.01)
    below, above = (diameter[(past >= start) & (past < start + 2)] for start in (-2, 0))
    jumps = len(above) >= max(_LEAST_RECORDS, 3 * len(below)) and len(np.unique(above)) > 4
    if jumps and diameter.min() >= 2.5 and above.min() < TREE_DIAMETER_CM + 0.3:
        return "no stem under 2.5 and a leap in numbers at 12.7, as in centimetres"
    return ""
