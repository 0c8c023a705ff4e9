"""The map from the sampler's coordinates to the parameters, and their log prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sylvacast.models.stand.parameters import P, Run
from sylvacast.numerics.jit import Floats, Ints, jit

# The slopes of ln hazard between knots are a tenth of the softplus of an AR(1) series.
SLOPE_MEAN, SLOPE_SD, SLOPE_CORRELATION = 1.0, 2.0, 0.8
_LEAST_SCALE = 0.2
COVARIANCES = (
    (P.GROWTH_SD.value, P.SEED_SD.value, P.YEARLY_CORRELATION.value),
    (P.GROWTH_TREE_SD.value, P.SEED_TREE_SD.value, P.TREE_CORRELATION.value),
)


class Priors(NamedTuple):
    """`table` has each free one's mean, precision, bounds, whether those are of its log, and knee."""

    at: Ints  # where each `Run` begins, and where the last ends
    constants: Floats  # by parameter
    free: Ints
    table: Floats
    ties: Ints  # (tie, 3): a coordinate that stands for its parameter plus the product of two others
    scaled: Ints  # (tie, 3): a coordinate that is multiplied by about another's size, to this power
    wishart: Floats  # for years and then trees: degrees of freedom, or 0, and the two variances


def coordinates(priors: Priors, values: Floats) -> Floats:
    """The inverse of `constrain`. A value outside its bounds is moved within them."""
    lower, upper, logged, knee = priors.table[:, 2:].T
    with np.errstate(all="ignore"):
        value = np.where(logged, np.log(values[priors.free]), values[priors.free])
        between = special.logit(np.clip((value - lower) / (upper - lower), 0.02, 0.98))
        beyond = np.log(np.maximum(np.minimum(value - lower, upper - value), 0.01))
        unbounded = np.where(knee, (knees := np.exp(2 * value) / knee) + np.log(-np.expm1(-knees)), value)
    head = np.choose(np.isfinite([lower, upper]).sum(axis=0), [unbounded, beyond, between])
    np.add.at(head, priors.ties[:, 0], head[priors.ties[:, 1:]].prod(axis=1))
    for k, by, power in priors.scaled:
        head[k] *= np.hypot(head[by], _LEAST_SCALE) ** power
    return head


@jit
def run(values: Floats, priors: Priors, which: Run) -> Floats:
    return values[priors.at[which.value] : priors.at[which.value + 1]]


@jit
def constrain(head: Floats, by_head: Floats, priors: Priors) -> tuple[float, Floats, Floats]:
    """The log prior, all values, and the free ones' derivatives. `constrain_back` completes `by_head`."""
    total, values, slopes = 0.0, priors.constants.copy(), np.empty(head.size)
    head = head.copy()
    for total_at, a, b in priors.ties:
        head[total_at] -= head[a] * head[b]
    for k, by, power in priors.scaled:
        factor = np.hypot(head[by], _LEAST_SCALE) ** power
        head[k], total = head[k] / factor, total - np.log(factor)
    for k in range(head.size):
        mean, precision, lower, upper, logged, knee = priors.table[k]
        value, slope, bend = head[k], 1.0, 0.0
        if lower > -np.inf and upper < np.inf:
            share = 1.0 / (1.0 + np.exp(-head[k]))
            value, slope = lower + (upper - lower) * share, (upper - lower) * share * (1.0 - share)
            bend = 1.0 - 2.0 * share
        elif lower > -np.inf or upper < np.inf:
            slope, bend = np.exp(head[k]) if lower > -np.inf else -np.exp(head[k]), 1.0
            value = slope + (lower if lower > -np.inf else upper)
        elif knee:
            soft, share = np.logaddexp(0.0, head[k]), 1.0 / (1.0 + np.exp(-head[k]))
            value, slope, bend = 0.5 * np.log(knee * soft), 0.5 * share / soft, 1.0 - share - share / soft
        total += np.log(abs(slope)) - 0.5 * precision * (value - mean) ** 2
        by_head[k] = bend - precision * (value - mean) * slope
        values[priors.free[k]], slopes[k] = (
            (np.exp(value), slope * np.exp(value)) if logged else (value, slope)
        )
    return total, values, slopes


@jit
def constrain_back(head: Floats, by_head: Floats, priors: Priors, slopes: Floats, by_values: Floats) -> None:
    for k in range(head.size):
        by_head[k] += by_values[priors.free[k]] * slopes[k]
    for k, by, power in priors.scaled:
        size = np.hypot(head[by], _LEAST_SCALE)
        by_head[k] /= size**power
        by_head[by] -= (by_head[k] * head[k] + 1.0) * power * head[by] / size**2
    for total_at, a, b in priors.ties:
        by_head[a] -= by_head[total_at] * head[b]
        by_head[b] -= by_head[total_at] * head[a]


@jit
def dependent_priors(values: Floats, by_values: Floats, priors: Priors) -> float:
    """The log priors of year effects, of the slopes of risk, and of the paper's two covariance matrices."""
    total = 0.0
    for which, sd in (Run.GROWTH_YEAR, P.GROWTH_YEAR_SD.value), (Run.SEED_YEAR, P.SEED_YEAR_SD.value):
        for i in range(priors.at[which.value], priors.at[which.value + 1]):
            standard = values[i] / values[sd]
            total -= np.log(values[sd]) + 0.5 * standard**2
            by_values[i] -= standard / values[sd]
            by_values[sd] += (standard**2 - 1.0) / values[sd]
    slopes, by_slopes = run(values, priors, Run.RISK_SLOPE), run(by_values, priors, Run.RISK_SLOPE)
    for k in range(slopes.size):
        carried = SLOPE_CORRELATION if k else 0.0
        surprise = slopes[k] - SLOPE_MEAN - carried * (slopes[k - 1] - SLOPE_MEAN)
        pull = surprise / (SLOPE_SD**2 * (1.0 - carried**2))
        total -= 0.5 * surprise * pull
        by_slopes[k] -= pull
        by_slopes[k - 1] += carried * pull
    for k in range(2 if priors.wishart[0, 0] else 0):
        total += _inverse_wishart(values, by_values, priors.wishart[k], COVARIANCES[k])
    return total


@jit
def _inverse_wishart(values: Floats, by_values: Floats, prior: Floats, which: tuple[int, int, int]) -> float:
    """Over two log standard deviations and a correlation; or its margin, where there are no seeds."""
    sides = 2 if values[which[1]] > 0 else 1
    degrees, correlation = prior[0], values[which[2]]
    rest, total, trace = 1.0 - correlation**2, 0.0, 0.0
    for side in range(sides):
        sd, power = values[which[side]], degrees - 2 + sides
        term = degrees * prior[1 + side] / (sd * sd * rest)
        total, trace = total - power * np.log(sd), trace + term
        by_values[which[side]] += (term - power) / sd
    by_values[which[2]] += (degrees + 3.0 - trace) * correlation / rest
    return total - 0.5 * trace - 0.5 * (degrees + 3.0) * np.log(rest)
