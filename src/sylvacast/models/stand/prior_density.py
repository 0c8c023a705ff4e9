"""The transform from unconstrained coordinates to the global parameters, and their log prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sylvacast.models.stand.parameters import P, Segment
from sylvacast.numerics.jit import Floats, Ints, jit

# The slopes of ln hazard between knots are a tenth of the softplus of an AR(1) series.
SLOPE_MEAN, SLOPE_SD, SLOPE_CORRELATION = 1.0, 2.0, 0.8
_LEAST_SCALE = 0.2
COVARIANCES = (
    (P.GROWTH_SD.value, P.SEED_SD.value, P.YEARLY_CORRELATION.value),
    (P.GROWTH_TREE_SD.value, P.SEED_TREE_SD.value, P.TREE_CORRELATION.value),
)


class PriorArrays(NamedTuple):
    """The priors of the global parameters, as arrays.

    For each free parameter, `table` has its mean, precision, two bounds, whether those are of its logarithm,
    and a knee. With a knee, the variance is that knee times the softplus of the coordinate.
    """

    at: Ints  # where each `Segment` begins, and where the last ends
    constants: Floats  # by parameter
    free: Ints
    table: Floats
    ties: Ints  # (tie, 3): a coordinate that stands for its parameter plus the product of two others
    scaled: Ints  # (tie, 3): a coordinate that is scaled by another's smoothed magnitude, to this power
    wishart: Floats  # for years and then trees: degrees of freedom, or 0, and the two variances


def coordinates(priors: PriorArrays, values: Floats) -> Floats:
    """The inverse of `constrain`. A value outside its bounds is moved within them."""
    lower, upper, logged, knee = priors.table[:, 2:].T
    with np.errstate(all="ignore"):
        value = np.where(logged, np.log(values[priors.free]), values[priors.free])
        between = special.logit(np.clip((value - lower) / (upper - lower), 0.02, 0.98))
        beyond = np.log(np.maximum(np.minimum(value - lower, upper - value), 0.01))
        unbounded = np.where(knee, (knees := np.exp(2 * value) / knee) + np.log(-np.expm1(-knees)), value)
    unconstrained = np.choose(np.isfinite([lower, upper]).sum(axis=0), [unbounded, beyond, between])
    np.add.at(unconstrained, priors.ties[:, 0], unconstrained[priors.ties[:, 1:]].prod(axis=1))
    for k, by, power in priors.scaled:
        unconstrained[k] *= np.hypot(unconstrained[by], _LEAST_SCALE) ** power
    return unconstrained


@jit
def segment(values: Floats, priors: PriorArrays, which: Segment) -> Floats:
    """One segment of the vector of global parameters, as a view."""
    return values[priors.at[which.value] : priors.at[which.value + 1]]


@jit
def constrain(
    unconstrained: Floats, grad_unconstrained: Floats, priors: PriorArrays
) -> tuple[float, Floats, Floats]:
    """The log prior with its Jacobian, all parameter values, and the derivatives of the transform.

    It starts `grad_unconstrained`, which `constrain_backward` completes.
    """
    total, values, jacobian = 0.0, priors.constants.copy(), np.empty(unconstrained.size)
    unconstrained = unconstrained.copy()
    for total_at, a, b in priors.ties:
        unconstrained[total_at] -= unconstrained[a] * unconstrained[b]
    for k, by, power in priors.scaled:
        factor = np.hypot(unconstrained[by], _LEAST_SCALE) ** power
        unconstrained[k], total = unconstrained[k] / factor, total - np.log(factor)
    for k in range(unconstrained.size):
        mean, precision, lower, upper, logged, knee = priors.table[k]
        value, derivative, grad_log_jacobian = unconstrained[k], 1.0, 0.0
        if lower > -np.inf and upper < np.inf:
            share = 1.0 / (1.0 + np.exp(-unconstrained[k]))
            value, derivative = lower + (upper - lower) * share, (upper - lower) * share * (1.0 - share)
            grad_log_jacobian = 1.0 - 2.0 * share
        elif lower > -np.inf or upper < np.inf:
            derivative = np.exp(unconstrained[k]) if lower > -np.inf else -np.exp(unconstrained[k])
            grad_log_jacobian = 1.0
            value = derivative + (lower if lower > -np.inf else upper)
        elif knee:
            soft, share = np.logaddexp(0.0, unconstrained[k]), 1.0 / (1.0 + np.exp(-unconstrained[k]))
            value = 0.5 * np.log(knee * soft)
            derivative = 0.5 * share / soft
            grad_log_jacobian = 1.0 - share - share / soft
        total += np.log(abs(derivative)) - 0.5 * precision * (value - mean) ** 2
        grad_unconstrained[k] = grad_log_jacobian - precision * (value - mean) * derivative
        values[priors.free[k]], jacobian[k] = (
            (np.exp(value), derivative * np.exp(value)) if logged else (value, derivative)
        )
    return total, values, jacobian


@jit
def constrain_backward(
    unconstrained: Floats,
    grad_unconstrained: Floats,
    priors: PriorArrays,
    jacobian: Floats,
    grad_values: Floats,
) -> None:
    for k in range(unconstrained.size):
        grad_unconstrained[k] += grad_values[priors.free[k]] * jacobian[k]
    for k, by, power in priors.scaled:
        size = np.hypot(unconstrained[by], _LEAST_SCALE)
        grad_unconstrained[k] /= size**power
        grad_unconstrained[by] -= (
            (grad_unconstrained[k] * unconstrained[k] + 1.0) * power * unconstrained[by] / size**2
        )
    for total_at, a, b in priors.ties:
        grad_unconstrained[a] -= grad_unconstrained[total_at] * unconstrained[b]
        grad_unconstrained[b] -= grad_unconstrained[total_at] * unconstrained[a]


@jit
def dependent_priors(values: Floats, grad_values: Floats, priors: PriorArrays) -> float:
    """The log priors of year effects, of the slopes of risk, and of the paper's two covariance matrices."""
    total = 0.0
    for which, sd in (Segment.GROWTH_YEAR, P.GROWTH_YEAR_SD.value), (Segment.SEED_YEAR, P.SEED_YEAR_SD.value):
        for i in range(priors.at[which.value], priors.at[which.value + 1]):
            standard = values[i] / values[sd]
            total -= np.log(values[sd]) + 0.5 * standard**2
            grad_values[i] -= standard / values[sd]
            grad_values[sd] += (standard**2 - 1.0) / values[sd]
    slopes = segment(values, priors, Segment.RISK_SLOPE)
    grad_slopes = segment(grad_values, priors, Segment.RISK_SLOPE)
    for k in range(slopes.size):
        carried = SLOPE_CORRELATION if k else 0.0
        innovation = slopes[k] - SLOPE_MEAN - carried * (slopes[k - 1] - SLOPE_MEAN)
        grad = innovation / (SLOPE_SD**2 * (1.0 - carried**2))
        total -= 0.5 * innovation * grad
        grad_slopes[k] -= grad
        grad_slopes[k - 1] += carried * grad
    for k in range(2 if priors.wishart[0, 0] else 0):
        total += _inverse_wishart(values, grad_values, priors.wishart[k], COVARIANCES[k])
    return total


@jit
def _inverse_wishart(
    values: Floats, grad_values: Floats, prior: Floats, which: tuple[int, int, int]
) -> float:
    """The log prior of two log standard deviations and a correlation; without seeds, the first's marginal."""
    sides = 2 if values[which[1]] > 0 else 1
    degrees, correlation = prior[0], values[which[2]]
    rest, total, trace = 1.0 - correlation**2, 0.0, 0.0
    for side in range(sides):
        sd, power = values[which[side]], degrees - 2 + sides
        term = degrees * prior[1 + side] / (sd * sd * rest)
        total, trace = total - power * np.log(sd), trace + term
        grad_values[which[side]] += (term - power) / sd
    grad_values[which[2]] += (degrees + 3.0 - trace) * correlation / rest
    return total - 0.5 * trace - 0.5 * (degrees + 3.0) * np.log(rest)
