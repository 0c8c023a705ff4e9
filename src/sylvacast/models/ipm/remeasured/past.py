"""Mortality as in some past years."""

import numpy as np
from scipy import special

from sylvacast.models.ipm.remeasured.periods import PERIOD_YEARS
from sylvacast.models.ipm.remeasured.vital_rates import MORTALITY
from sylvacast.numerics.jit import Floats, Singles


def with_mortality_of(years: tuple[int, ...] | None, effects: Singles, period_ends: Floats) -> Singles:
    """An area's `effects` (period, rate, …), with the mean mortality of `years` in every period.

    Each fitted period counts by its share of those years. The first and the last reach as far as needed.
    """
    if years is None:
        return effects
    edges = np.array([-np.inf, *(period_ends[1:] - PERIOD_YEARS), np.inf]).clip(years[0], years[1] + 1)
    weight = (np.diff(edges) / np.ptp(edges))[:, None, None]
    changed = effects.copy()
    changed[:, MORTALITY] = special.logsumexp(effects[: len(weight), MORTALITY], axis=0, b=weight)
    return changed
