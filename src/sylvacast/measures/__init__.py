"""What is summed over stems. Estimates, projections and hindcasts all take their measures from here."""

from sylvacast.measures.registry import (
    MEASURES,
    TREE_DIAMETER_CM,
    Measure,
    basal_area,
    measures_from,
    values_of,
)

__all__ = ["MEASURES", "TREE_DIAMETER_CM", "Measure", "basal_area", "measures_from", "values_of"]
