"""Sums by group."""

import numpy as np
from numpy.typing import ArrayLike

from sylvacast.numerics.jit import Floats, Ints


def sum_by(group: Ints, values: ArrayLike, groups: int = 0) -> Floats:
    """`np.bincount` with weights, but floats even when there is nothing to add."""
    return np.bincount(group, np.asarray(values, float), groups).astype(float)
