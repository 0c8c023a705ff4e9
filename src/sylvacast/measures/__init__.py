"""What is summed over stems. Estimates, projections and hindcasts all take their measures from here."""

from sylvacast.measures.registry import (
    FOREST_AREA,
    MEASURES,
    SIZE_CLASS_EDGES_CM,
    TREE_DIAMETER_CM,
    Measure,
    basal_area,
    measures_from,
    size_class,
    values_of,
)

__all__ = [
    "FOREST_AREA",
    "MEASURES",
    "SIZE_CLASS_EDGES_CM",
    "TREE_DIAMETER_CM",
    "Measure",
    "basal_area",
    "measures_from",
    "size_class",
    "values_of",
]
