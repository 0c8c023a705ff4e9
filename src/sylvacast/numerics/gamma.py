"""The log-gamma function and its derivative, in a form that vectorises."""

import math

from sylvacast.numerics.jit import inline
from sylvacast.numerics.vector import log

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_SHIFT = 8


@inline
def log_gamma(x: float) -> tuple[float, float]:
    """ln Γ(x) and digamma(x) for x > 0, to 10 decimals: Stirling's series, eight steps further up."""
    product, slope = 1.0, 0.0
    for step in range(_SHIFT):
        product, slope = product * (x + step), slope * (x + step) + product
    y = x + _SHIFT
    log_y, r = log(y), 1.0 / y
    r2 = r * r
    value = (
        (y - 0.5) * log_y - y + _HALF_LOG_TWO_PI + r * (1 / 12 - r2 * (1 / 360 - r2 * (1 / 1260 - r2 / 1680)))
    )
    digamma = log_y - 0.5 * r - r2 * (1 / 12 - r2 * (1 / 120 - r2 * (1 / 252 - r2 / 240)))
    return value - log(product), digamma - slope / product
