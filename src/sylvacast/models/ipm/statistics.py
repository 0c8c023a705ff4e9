"""The three sums over a plot's stems by which both methods judge their errors."""

import numpy as np

from sylvacast.measures import TREE_DIAMETER_CM, Measure, basal_area
from sylvacast.numerics.jit import Floats

STATISTICS = ("trees_per_ha", "basal_area_m2_per_ha", "saplings_per_ha")
TREES, BASAL_AREA, SAPLINGS = range(3)


def statistics_of(diameter_cm: Floats) -> Floats:
    """What one stem adds to each of `STATISTICS`, as (stem, statistic)."""
    is_tree = diameter_cm >= TREE_DIAMETER_CM
    return np.stack([is_tree, is_tree * basal_area(diameter_cm), ~is_tree], axis=-1)


def nearest_statistic(measure: Measure) -> int:
    """The statistic whose errors a measure shares."""
    if not measure.is_count:
        return BASAL_AREA
    return TREES if measure.from_cm >= TREE_DIAMETER_CM else SAPLINGS
