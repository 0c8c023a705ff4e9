"""The transform from unconstrained coordinates to the global parameters, and their log prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sylvacast.models.stand.parameters import P, Segment
from sylvacast.models.stand.residuals import log_variance_of_mean
from sylvacast.numerics.jit import Floats, Ints, jit

_LEAST_SCALE, _STEP = 0.2, 1e-5
COVARIANCES = (
    (P.GROWTH_SD.value, P.SEED_SD.value, P.YEARLY_CORRELATION.value),
    (P.GROWTH_TREE_SD.value, P.SEED_TREE_SD.value, P.TREE_CORRELATION.value),
)


class PriorArrays(NamedTuple):
    """The priors of the global parameters, as arrays.

    For each free parameter, `table` has its mean, precision, two bounds, whether those are of its logarithm,
    and a knee. With a knee, the variance is that knee times the softplus of the coordinate.

    Random effects follow, as `basis` times independent normals. Each normal is partially centred: its
    coordinate is scaled by about its posterior sd, given the `information` that the data hold on it.
    """

    at: Ints  # where each `Segment` begins, and where the last ends
    constants: Floats  # by parameter
    free: Ints
    table: Floats
    ties: Ints  # (tie, 3): a coordinate that stands for its parameter plus the product of two others
    scaled: Ints  # (tie, 3): a coordinate that is scaled by another's smoothed magnitude, to this power
    wishart: Floats  # for years and then trees: degrees of freedom, or 0, and the two variances
    mixed: Ints  # if not empty, the three coordinates of `_unmixed`, and then those of the growth intercepts
    interval: int  # the usual years between censuses
    means: float  # as in `Reference`
    basis: Floats
    effect_sd: Ints  # by normal, the parameter that is its sd; -1 if that is 1
    information: Floats


def coordinates(priors: PriorArrays, values: Floats) -> Floats:
    """The inverse of `constrain`, with no random effects. A value outside its bounds is moved within them."""
    lower, upper, logged, knee = priors.table[:, 2:].T
    with np.errstate(all="ignore"):
        value = np.where(logged, np.log(values[priors.free]), values[priors.free])
        between = special.logit(np.clip((value - lower) / (upper - lower), 0.02, 0.98))
        beyond = np.log(np.maximum(np.minimum(value - lower, upper - value), 0.01))
        unbounded = np.where(knee, (knees := np.exp(2 * value) / knee) + np.log(-np.expm1(-knees)), value)
    unconstrained = np.choose(np.isfinite([lower, upper]).sum(axis=0), [unbounded, beyond, between])
    if priors.mixed.size:
        time, log_sd, log_tree_sd = unconstrained[priors.mixed[:3]]
        residual = 2 * log_sd + log_variance_of_mean(np.tanh(time / 2), priors.interval)
        total = np.logaddexp(residual, 2 * log_tree_sd)
        unconstrained[priors.mixed[:3]] = time + total - residual, total, 2 * log_tree_sd - residual
        unconstrained[priors.mixed[3:]] -= priors.means * np.exp(residual) / 2
    np.add.at(unconstrained, priors.ties[:, 0], unconstrained[priors.ties[:, 1:]].prod(axis=1))
    for k, by, power in priors.scaled:
        unconstrained[k] *= np.hypot(unconstrained[by], _LEAST_SCALE) ** power
    return np.append(unconstrained, np.zeros(priors.information.size))


@jit
def segment(values: Floats, priors: PriorArrays, which: Segment) -> Floats:
    """One segment of the vector of global parameters, as a view."""
    return values[priors.at[which.value] : priors.at[which.value + 1]]


@jit
def _unmixed(
    time: float, total: float, odds: float, priors: PriorArrays
) -> tuple[float, float, float, float]:
    """The logit of `growth_lag`, ln `growth_sd`, ln `growth_tree_sd`, and a shift of the growth intercepts.

    Censuses hardly tell a tree effect from a residual that lasts. So the coordinates are the ln `total`
    variance of an interval's growth, the ln autocorrelation `time` that the sum of the two seems to have, and
    the log `odds` of the tree effect's share, which is then free to move alone. The Jacobian is constant.
    """
    residual = total - np.logaddexp(0.0, odds)
    logit = time + residual - total
    log_sd = (residual - log_variance_of_mean(np.tanh(logit / 2), priors.interval)) / 2
    return logit, log_sd, (residual + odds) / 2, priors.means * np.exp(residual) / 2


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
    if priors.mixed.size:
        time, variance, odds = priors.mixed[0], priors.mixed[1], priors.mixed[2]
        found = _unmixed(unconstrained[time], unconstrained[variance], unconstrained[odds], priors)
        for i, at in enumerate(priors.mixed):
            unconstrained[at] = found[i] if i < 3 else unconstrained[at] + found[3]
    for k in range(priors.free.size):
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
            soft, share = np.logaddexp(0.0, value), 1.0 / (1.0 + np.exp(-value))
            value, derivative = 0.5 * np.log(knee * soft), 0.5 * share / soft
            grad_log_jacobian = 1.0 - share - share / soft
        total += np.log(abs(derivative)) - 0.5 * precision * (value - mean) ** 2
        grad_unconstrained[k] = grad_log_jacobian - precision * (value - mean) * derivative
        values[priors.free[k]], jacobian[k] = (
            (np.exp(value), derivative * np.exp(value)) if logged else (value, derivative)
        )
    first, normals = priors.free.size, np.empty(priors.information.size)
    for j, which in enumerate(priors.effect_sd):
        sd, z = values[which] if which >= 0 else 1.0, unconstrained[first + j]
        kept = 1.0 / (1.0 + priors.information[j] * sd * sd)
        jacobian[first + j], grad_unconstrained[first + j] = sd * np.sqrt(kept), -kept * z
        normals[j] = jacobian[first + j] * z
        total += 0.5 * (np.log(kept) - kept * z * z)
    for i, effect in enumerate(priors.basis @ normals):
        values[priors.at[Segment.GROWTH_YEAR.value] + i] += effect
    return total, values, jacobian


@jit
def constrain_backward(
    unconstrained: Floats,
    grad_unconstrained: Floats,
    priors: PriorArrays,
    values: Floats,
    jacobian: Floats,
    grad_values: Floats,
) -> None:
    first = priors.free.size
    grad_normals = grad_values[priors.at[Segment.GROWTH_YEAR.value] :] @ priors.basis
    for j in range(grad_normals.size):
        grad, which = grad_normals[j], priors.effect_sd[j]
        grad_unconstrained[first + j] += grad * jacobian[first + j]
        if which >= 0:
            sd, z, information = values[which], unconstrained[first + j], priors.information[j]
            kept = 1.0 / (1.0 + information * sd * sd)
            grad_prior = information * sd * (kept * z * z - 1.0)
            grad_values[which] += kept * (grad * z * np.sqrt(kept) + grad_prior)
    for i in range(first):
        grad_unconstrained[i] += grad_values[priors.free[i]] * jacobian[i]
    grad_unmixed = np.zeros(4)
    for i, at in enumerate(priors.mixed):
        grad_unmixed[min(i, 3)] += grad_unconstrained[at]
    for i, at in enumerate(priors.mixed[:3]):  # by central differences
        x, grad_unconstrained[at] = unconstrained[priors.mixed[:3]], 0.0
        for step in _STEP, -_STEP:
            x[i] = unconstrained[at] + step
            for output, value in enumerate(_unmixed(x[0], x[1], x[2], priors)):
                grad_unconstrained[at] += grad_unmixed[output] * value / (2.0 * step)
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
def covariance_priors(values: Floats, grad_values: Floats, priors: PriorArrays) -> float:
    """The log priors of the paper's two covariance matrices, if they are used."""
    total = 0.0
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
