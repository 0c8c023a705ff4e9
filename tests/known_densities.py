"""Densities with known answers, and a check of draws against them."""

import numpy as np
from arviz_stats.base import array_stats

from sylvacast.numerics.jit import jit


@jit
def normal(x, gradient, precision):
    gradient[:] = -precision @ x
    return 0.5 * x @ gradient


@jit
def funnel(x, gradient, _):
    """Neal's funnel, centred: x[0] ~ Normal(0, 3²), and the rest ~ Normal(0, exp(x[0]))."""
    precision, squares = np.exp(-x[0]), x[1:] @ x[1:]
    gradient[0] = -x[0] / 9 - (x.size - 1) / 2 + precision * squares / 2
    gradient[1:] = -precision * x[1:]
    return -(x[0] ** 2) / 18 - (x.size - 1) * x[0] / 2 - precision * squares / 2


@jit
def log_gamma(x, gradient, shapes):
    gradient[:] = shapes[0] - np.exp(x)
    return np.sum(shapes[0] * x - np.exp(x))


@jit
def cliff(x, gradient, _):
    gradient[:] = -x
    return -0.5 * x @ x if x[0] < 1 else np.nan


def assert_distributed_as(draws, distribution):
    for share in (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99):
        below = (draws < distribution.ppf(share)).astype(float)
        error = np.sqrt(share * (1 - share) / array_stats.ess(below, method="mean"))
        assert abs(below.mean() - share) < 4 * error
