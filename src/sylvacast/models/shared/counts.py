"""Negative binomial counts, with mean μ and variance μ + ω μ². As ω goes to 0 they are Poisson.

    ln P(n) = n ln μ − (n + 1/ω) ln(1 + ω μ) + Σ_{k<n} ln(1 + k ω) − ln n!

The sum depends on the counts only through how many exceed each k, so no gamma function is needed.
"""

import numpy as np
import scipy

from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, inline, jit

POISSON = 1e-8  # the least ω
_NEGLIGIBLE = 30.0  # terms this far below the total, in log probability, end a sum
_LONGEST_TAIL = 10_000_000


@inline
def count_term(count: float, log_mean: float, omega: float) -> tuple[float, float, float]:
    """The part of ln P that depends on μ, and its derivatives with respect to ln μ and ω."""
    mean, shape = vector.exp(log_mean), 1.0 / omega
    dispersion = 1.0 + omega * mean
    log_dispersion, grad_term = vector.log(dispersion), (count + shape) * mean / dispersion
    return (
        count * log_mean - (count + shape) * log_dispersion,
        count - omega * grad_term,
        log_dispersion * shape**2 - grad_term,
    )


def negative_binomial(mean: Floats, omega: Floats | float) -> "scipy.stats.rv_discrete":
    return scipy.stats.nbinom(1 / omega, 1 / (1 + omega * np.maximum(mean, 1e-7)))


def log_probability(least: Floats, most: Floats, mean: Floats, omega: Floats) -> Floats:
    """ln P(least ≤ n ≤ most), for counts along the last axis of `mean`."""
    values, censored = negative_binomial(mean, omega).logpmf(least), least < most
    bounded = negative_binomial(mean[..., censored], np.broadcast_to(omega, mean.shape)[..., censored])
    least, most = least[censored], most[censored]
    # Each difference loses its precision in one tail.
    chance = np.maximum(bounded.sf(least - 1) - bounded.sf(most), bounded.cdf(most) - bounded.cdf(least - 1))
    values[..., censored] = np.log(np.maximum(chance, 1e-300))
    return values


def exceedances(counts: Floats) -> Floats:
    """How many of `counts` exceed 0, 1, 2 and so on."""
    return (counts.size - np.bincount(counts.astype(np.int64)).cumsum()[:-1]).astype(float)


@jit
def count_log_likelihood(
    counts: Floats, exceeding: Floats, log_mean: Floats, omega: float, grad_log_mean: Floats
) -> tuple[float, float]:
    """Σ ln P + ln n!, and its derivative with respect to ω. Also writes those with respect to each ln μ."""
    total = grad_omega = 0.0
    for i in range(counts.size):
        term, grad_log_mean[i], slope = count_term(counts[i], log_mean[i], omega)
        total += term
        grad_omega += slope
    for k in range(exceeding.size):
        total += exceeding[k] * vector.log(1.0 + k * omega)
        grad_omega += exceeding[k] * k / (1.0 + k * omega)
    return total, grad_omega


@jit
def draw_censored(bounds: Floats, mean: Floats, omega: Floats, rng: np.random.Generator) -> Floats:
    """Impute censored counts from their truncated distribution. `bounds` is (count, 2), inclusive."""
    counts = np.empty(mean.size)
    for i in range(counts.size):
        count = counts[i] = bounds[i, 0]
        most, log_chance, log_total = min(bounds[i, 1], count + _LONGEST_TAIL), 0.0, 0.0
        rate = mean[i] / (1.0 + omega[i] * mean[i])
        while count < most and log_chance > log_total - _NEGLIGIBLE:
            log_chance += np.log(rate * (1.0 + count * omega[i]) / (count + 1.0))
            count, log_total = count + 1.0, np.logaddexp(log_total, log_chance)
            if rng.random() < np.exp(log_chance - log_total):
                counts[i] = count
    return counts
