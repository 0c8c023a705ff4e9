"""The registry of measures. A measure is a value for each living stem within a range of diameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sylvacast.numerics.jit import Floats

TREE_DIAMETER_CM = 12.7  # saplings below, trees from here up
_SAPLING_DIAMETER_CM = 2.54
FOREST_AREA = "forest_ha"
# Two-inch classes, for stems by size. The first also holds any smaller stem, and the last any larger.
SIZE_CLASS_EDGES_CM = np.round(_SAPLING_DIAMETER_CM + 5.08 * np.arange(21), 2)


def basal_area(diameter_cm: Floats) -> Floats:
    """The cross-section of a stem, in m²."""
    return np.pi * (diameter_cm / 200.0) ** 2


def _one(stems: pd.DataFrame) -> Floats:
    return np.ones(len(stems))


def _cross_section(stems: pd.DataFrame) -> Floats:
    return basal_area(stems["diameter"].to_numpy())


@dataclass(frozen=True)
class Measure:
    """`name` is that of its total over an area, in `units`. Its density is `<name>_per_ha`.

    `value` takes stems with the columns that `Allometry` gives. With a `from_cm` of 0, every stem that the
    design samples counts.
    """

    name: str
    units: str
    description: str
    value: Callable[[pd.DataFrame], ArrayLike]
    from_cm: float = 0.0
    to_cm: float = np.inf

    @property
    def per_ha(self) -> str:
        return f"{self.name}_per_ha"

    @property
    def is_count(self) -> bool:
        return self.value is _one


MEASURES = (
    Measure("trees", "1", "stems of 12.7 cm and up", _one, TREE_DIAMETER_CM),
    Measure("basal_area_m2", "m2", "basal area of stems of 12.7 cm and up", _cross_section, TREE_DIAMETER_CM),
    Measure("saplings", "1", "stems of 2.54 to 12.7 cm", _one, _SAPLING_DIAMETER_CM, TREE_DIAMETER_CM),
    Measure("live_trees", "1", "stems of 2.54 cm and up", _one, _SAPLING_DIAMETER_CM),
    Measure(
        "live_basal_area_m2",
        "m2",
        "basal area of stems of 2.54 cm and up",
        _cross_section,
        _SAPLING_DIAMETER_CM,
    ),
    Measure("volume_m3", "m3", "net merchantable volume", itemgetter("volume"), TREE_DIAMETER_CM),
    Measure("sawtimber_m3", "m3", "net volume of sawlogs", itemgetter("sawtimber"), 22.86),
    Measure("biomass_t", "t", "dry biomass above ground", itemgetter("biomass")),
    Measure("carbon_t", "t", "carbon above ground", itemgetter("carbon")),
    Measure("roots_t", "t", "dry biomass of coarse roots", itemgetter("roots")),
)
# A design that begins above 12.7 cm gives neither trees nor basal area, and has these in their place.
_OF_LARGE_STEMS = (
    Measure("stems", "1", "stems that the design samples", _one),
    Measure("stem_basal_area_m2", "m2", "basal area of the stems that the design samples", _cross_section),
)


def measures_from(least_cm: float) -> tuple[Measure, ...]:
    """The measures that stems of `least_cm` and up can give."""
    given = tuple(each for each in MEASURES if not 0 < each.from_cm < least_cm)
    if least_cm > TREE_DIAMETER_CM:
        given = (*(replace(each, from_cm=least_cm) for each in _OF_LARGE_STEMS), *given)
    return given


def values_of(measures: Sequence[Measure], stems: pd.DataFrame) -> Floats:
    """What each stem adds to each measure, as (stem, measure)."""
    diameter = stems["diameter"].to_numpy()
    values = [
        np.where((diameter >= each.from_cm) & (diameter < each.to_cm), each.value(stems), 0.0)
        for each in measures
    ]
    return np.stack(values, axis=-1)


def size_class(diameter_cm: Floats) -> np.ndarray:
    return np.searchsorted(SIZE_CLASS_EDGES_CM[1:], diameter_cm, side="right")
