"""Which stems a thinning takes."""

import numpy as np

from sylvacast.models.ipm.management import Order
from sylvacast.numerics.jit import Floats

_TINY = 1e-30


def shares_cut(area: Floats, excess: Floats, order: Order) -> Floats:
    """The share of each node to cut, so that `excess` (draw) goes from the basal `area` (node, draw).

    If there is less than that, all of it goes.
    """
    if order == "above":
        return shares_cut(area[::-1], excess, "below")[::-1]
    if order == "even":
        return np.broadcast_to(np.clip(excess / np.maximum(area.sum(axis=0), _TINY), 0, 1), area.shape)
    smaller = np.cumsum(area, axis=0) - area
    return np.clip((excess - smaller) / np.maximum(area, _TINY), 0, 1)
