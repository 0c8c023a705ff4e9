"""Tree records that were converted to metric units, and kept FIA's column names."""

import numpy as np

from sylvacast.errors import InputError
from sylvacast.sources.fia.rows import Rows
from sylvacast.store.variables.fia import FRAME_HA, TREE_DIAMETER_CM

_LEAST_RECORDS = 20
_GREATEST_MEDIAN_INCHES = 60


def refuse_metric(records: Rows) -> None:
    for number, (place, _) in enumerate(records.files):
        own, file = records["_file"] == number, place.rpartition(",")[0]
        diameter, expansion = (records[name][own & (records[name] > 0)] for name in ("DIA", "TPA_UNADJ"))
        if sign := _sign_of_metric(diameter):
            raise InputError(
                f"{file}, column DIA: found {sign}; expected inches. "
                "If it is metric, convert it, or head the column `DIA (cm)` or `DIA (mm)`."
            )
        per_hectare = np.any([np.abs(expansion * area - 1) < 0.005 for area in FRAME_HA], axis=0)
        if len(expansion) and per_hectare.mean() > 0.5:
            raise InputError(
                f"{file}, column TPA_UNADJ: found {expansion[per_hectare][0]:g}, which is trees per hectare; "
                "expected trees per acre. Convert the column, or remove it."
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
