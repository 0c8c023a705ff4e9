"""Slice sampling (Neal 2003), for a few parameters that have a cheap density and no gradient."""

from collections.abc import Callable

import numpy as np

from sylvacast.numerics.jit import Floats


def slice_step(
    log_density: Callable[[Floats], float], position: Floats, width: Floats, rng: np.random.Generator
) -> Floats:
    """The next draw, from a hyperrectangle of any `width` that shrinks towards `position`."""
    level = log_density(position) - rng.standard_exponential()
    if not np.isfinite(level):
        raise FloatingPointError("the density is not finite where the slice starts")
    low = position - width * rng.random(position.size)
    high = low + width
    while True:
        proposal = low + (high - low) * rng.random(position.size)
        if log_density(proposal) >= level:
            return proposal
        below = proposal < position
        low, high = np.where(below, proposal, low), np.where(below, high, proposal)
