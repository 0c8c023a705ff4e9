"""A tree's height and cull, and the volume and biomass that FIA computed from them."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sylvacast.measures import heights
from sylvacast.measures.nsvb import CUBIC_FOOT_M3, FOOT_M, INCH_CM, POUND_T
from sylvacast.measures.species import is_woodland
from sylvacast.sources.fia.ledger import flag
from sylvacast.sources.fia.rows import Rows, declare
from sylvacast.sources.reading import Reading
from sylvacast.sources.tables import Column
from sylvacast.store.variables.inventory import HEIGHT, LOSSES, PUBLISHED, Status

# FIA's column for each stored variable, and the factor that converts it.
_PUBLISHED = {
    "volume": ("VOLCFNET", CUBIC_FOOT_M3),
    "sawtimber": ("VOLCSNET", CUBIC_FOOT_M3),
    "biomass": ("DRYBIO_AG", POUND_T),
    "carbon": ("CARBON_AG", POUND_T),
    "roots": ("DRYBIO_BG", POUND_T),
}
_PERCENTAGES = {"crown_ratio": "CR", "cull": "CULL", "rough_cull": "ROUGHCULL"}
_GROWING_STOCK = 2  # TREECLCD
_LAYOUT = {"height": HEIGHT, **LOSSES, **PUBLISHED}

COLUMNS = [
    *(Column(name, "float", required=False, units="ft") for name in ("HT", "ACTUALHT")),
    *declare("float", "CR CULL ROUGHCULL TREECLCD", required=False),
    *(Column(name, "float", required=False) for name, _ in _PUBLISHED.values()),
]


def with_measurements(records: Rows, visits: Rows, reading: Reading) -> Rows:
    """`records` with the stored variables in place of the `COLUMNS`. One that is all blank is left out."""
    living = (records["STATUSCD"] == Status.ALIVE) & (records["DIA"] > 0)
    survey = pd.factorize(visits["STATECD"] * 10_000 + visits["INVYR"])[0][records["visit"]]

    def filled(values: NDArray[np.float64], blank: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """Where a state's year uses a column, FIA leaves it blank for trees to which it does not apply."""
        in_use = np.bincount(survey, living & ~np.isnan(values))[survey] > 0
        return np.where(np.isnan(values) & in_use, blank, values)

    def checked(name: str, greatest: float) -> NDArray[np.float64]:
        wrong = living & ((records[name] < 0) | (records[name] > greatest))
        sentence = f"A {name} that no tree could have is not used."
        flag(reading, f"tree_records_impossible_{name.lower()}", records, wrong, sentence)
        return np.where(wrong | ~living, np.nan, records[name])

    # A blank is 0, as in FIA's totals. A record that FIA does not count is left to the equations.
    counted = living & ((records["TPA_UNADJ"] > 0) | ~records.has("TPA_UNADJ"))
    found = {
        stored: filled(checked(name, 1e8), np.where(counted & np.isnan(records[name]), 0, np.nan)) * factor
        for stored, (name, factor) in _PUBLISHED.items()
    }
    computed = living & np.any([np.isnan(values) for values in found.values()], axis=0)
    found["height"] = height = _heights(records, living, survey, reading)
    if computed.any():
        actual = np.where(np.isnan(height), np.nan, checked("ACTUALHT", 400) * FOOT_M)
        losses = {stored: checked(name, 100) / 100 for stored, name in _PERCENTAGES.items()}
        losses |= {
            "actual_height": filled(np.where(actual > 0, actual, np.nan), height),
            "cull": filled(losses["cull"], np.where(np.isnan(records["CULL"]), 0, np.nan)),
            "growing_stock": np.where(records["TREECLCD"] > 0, records["TREECLCD"] == _GROWING_STOCK, np.nan),
        }
        found |= {name: np.where(computed, values, np.nan) for name, values in losses.items()}
    kept = {name: each.astype(_LAYOUT[name].dtype) for name, each in found.items() if (each >= 0).any()}
    return records.without(*(column.name for column in COLUMNS)).add(**kept)


def _heights(
    records: Rows, living: NDArray[np.bool_], survey: NDArray[np.intp], reading: Reading
) -> NDArray[np.float64]:
    height, diameter = records["HT"] * FOOT_M, np.where(living, records["DIA"].clip(0, 1e6) * INCH_CM, np.nan)
    height[height == 0] = np.nan
    woodland = is_woodland(records["SPCD"])
    of_timber = np.where(woodland, np.nan, height)
    other_units = (
        heights.too_short(of_timber, diameter, survey)
        | heights.too_tall(of_timber, diameter, survey)
        | heights.too_tall(of_timber, diameter, records["visit"])
    ) & ~np.isnan(height)
    sentence = (
        "The heights of a whole year or visit are not in feet, and are not used. "
        "If they are metric, head the column `HT (m)`."
    )
    flag(reading, "set_aside_heights_other_units", records, other_units, sentence)
    impossible = heights.impossible(height, diameter, woodland) & ~other_units
    sentence = "An HT that is impossible for its diameter is not used."
    flag(reading, "set_aside_heights_impossible", records, impossible & living, sentence)
    return np.where(other_units | impossible, np.nan, height)


def measurements_of(
    records: Rows, diameter: NDArray[np.float64], kept: NDArray[np.bool_]
) -> dict[str, xr.Variable]:
    """The variables of the `kept` records. What FIA computed from a DIA that was since mended is dropped."""
    mended = ~(np.abs(diameter / INCH_CM - records["DIA"]) < 1e-3)
    return {
        name: variable.label(np.where(mended & (name in PUBLISHED), np.nan, records[name])[kept])
        for name, variable in _LAYOUT.items()
        if name in records.arrays
    }
