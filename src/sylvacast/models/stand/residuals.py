"""Means of the yearly AR(1) residual of ln increment, over intervals of whole years.

    residual[t] = growth_lag · residual[t−1] + growth_sd · shock[t]

Each interval's mean has the variance that this implies, and the implied covariance with the previous one. It
is taken to depend on earlier intervals only through that one, which is exact for single years.
"""

import numpy as np

from sylvacast.numerics.jit import Floats, Ints, jit

CARRY, LOG_PRECISION, PRECISION, OFFSET = range(4)


@jit
def _moments(lag: float, years: int) -> tuple[float, float]:
    """For a stationary variance of 1: the variance of the mean, and its covariance with the last year."""
    series = total = 0.0
    for _ in range(years):
        series = 1.0 + lag * series
        total += 2.0 * series - 1.0
    return total / years**2, series / years


@jit
def transitions(lag: float, sd: float, means: float, pairs: Ints) -> Floats:
    """By pair of successive lengths: the coefficient of the first mean, 1 / sd of the rest, and an offset.

    The offset to ln increment makes mean growth the same for intervals of every length.
    """
    table, stationary = np.empty((len(pairs), 4)), sd * sd / (1.0 - lag * lag)
    for k in range(len(pairs)):
        (earlier, ending), (variance, beginning) = (
            _moments(lag, max(pairs[k, 0], 1)),
            _moments(lag, pairs[k, 1]),
        )
        covariance = lag * ending * beginning if pairs[k, 0] else 0.0
        table[k, CARRY] = covariance / earlier
        table[k, LOG_PRECISION] = -0.5 * np.log(stationary * (variance - covariance**2 / earlier))
        table[k, PRECISION] = np.exp(table[k, LOG_PRECISION])
        table[k, OFFSET] = 0.5 * stationary * (1.0 - means - variance)
    return table


@jit
def log_variance_of_mean(lag: float, years: int) -> float:
    """For shocks of sd 1."""
    return np.log(_moments(lag, years)[0] / (1.0 - lag * lag))


@jit
def draw_yearly(
    lag: float, sd: float, means: Floats, start: Ints, row: Ints, weight: Floats, shocks: Floats
) -> Floats:
    """Yearly residuals with these `means` by row, from standard normal `shocks`, by Matheron's rule.

    `start` is where each tree's years begin. `row` and `weight` are by tree-year.
    """
    path = np.empty(row.size)
    for tree in range(start.size - 1):
        own, first = path[start[tree] : start[tree + 1]], start[tree]
        rows, weights = row[first : first + own.size], weight[first : first + own.size]
        count = rows[-1] - rows[0] + 1
        miss, reach, among = (
            means[rows[0] : rows[-1] + 1].copy(),
            np.zeros((count, own.size)),
            np.zeros((count, count)),
        )
        for t in range(own.size):
            own[t] = (
                lag * own[t - 1] + sd * shocks[first + t]
                if t
                else sd * shocks[first] / np.sqrt(1.0 - lag * lag)
            )
            miss[rows[t] - rows[0]] -= weights[t] * own[t]
        for j in range(count):  # the covariance of each year with mean j, from one pass each way
            forward = backward = 0.0
            for t in range(own.size):
                back = own.size - 1 - t
                forward = lag * forward + (weights[t] if rows[t] - rows[0] == j else 0.0)
                reach[j, t] += forward
                reach[j, back] += backward
                backward = lag * (backward + (weights[back] if rows[back] - rows[0] == j else 0.0))
            for t in range(own.size):
                among[j, rows[t] - rows[0]] += weights[t] * reach[j, t]
        for j, multiplier in enumerate(np.linalg.solve(among, miss)):
            for t in range(own.size):
                own[t] += multiplier * reach[j, t]
    return path
