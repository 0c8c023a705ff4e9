"""The registry of measures. A measure is a value for each living stem within a range of diameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sylvacast.numerics.jit import Floats

TREE_DIAMETER_CM = 12.7  # saplings below, trees from here up
_SAPLING_DIAMETER_CM = 2.54


def basal_area(diameter_cm: Floats) -> Floats:
    """The cross-section of a stem, in m²."""
    return np.pi * (diameter_cm / 200.0) ** 2


@dataclass(frozen=True)
class Measure:
    """`total` names its sum over an area, in `units`. `per_ha` names its density, if that is reported."""

    total: str
    per_ha: str | None
    units: str
    description: str
    value: Callable[[Floats], Floats]  # of a stem, given its diameter
    from_cm: float
    to_cm: float = np.inf

    def counts(self, diameter_cm: Floats) -> np.ndarray:
        return (diameter_cm >= self.from_cm) & (diameter_cm < self.to_cm)


MEASURES = (
    Measure("trees", "trees_per_ha", "1", "stems of 12.7 cm and up", np.ones_like, TREE_DIAMETER_CM),
    Measure(
        "basal_area_m2",
        "basal_area_m2_per_ha",
        "m2",
        "basal area of stems of 12.7 cm and up",
        basal_area,
        TREE_DIAMETER_CM,
    ),
    Measure(
        "saplings",
        "saplings_per_ha",
        "1",
        "stems of 2.54 to 12.7 cm",
        np.ones_like,
        _SAPLING_DIAMETER_CM,
        TREE_DIAMETER_CM,
    ),
    Measure("live_trees", None, "1", "stems of 2.54 cm and up", np.ones_like, _SAPLING_DIAMETER_CM),
)
# A design that begins above 12.7 cm can give none of those, and has these in their place.
_OF_LARGE_STEMS = (
    Measure("stems", "stems_per_ha", "1", "stems that the design samples", np.ones_like, 0),
    Measure("stem_basal_area_m2", "stem_basal_area_m2_per_ha", "m2", "their basal area", basal_area, 0),
)


def measures_from(least_cm: float) -> tuple[Measure, ...]:
    """The measures that stems of `least_cm` and up can give."""
    given = tuple(measure for measure in MEASURES if measure.from_cm >= least_cm)
    return given or tuple(replace(measure, from_cm=least_cm) for measure in _OF_LARGE_STEMS)


def values_of(measures: Sequence[Measure], diameter_cm: Floats) -> Floats:
    """What each stem adds to each measure, as (stem, measure)."""
    return np.stack([np.where(each.counts(diameter_cm), each.value(diameter_cm), 0) for each in measures], -1)
