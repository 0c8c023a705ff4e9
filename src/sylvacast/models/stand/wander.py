"""A tree's departure from its own level of growth, which wanders from year to year.

    wander[t] = growth_lag · wander[t−1] + growth_sd · shock[t]        stationary from the first year

Most trees' coordinates are their shocks. Rings all but fix a cored tree's increments, so those are its
coordinates, and its shocks are worked out from them.
"""

import numpy as np

from sylvacast.models.stand.layout import Rows
from sylvacast.models.stand.parameters import P
from sylvacast.numerics.jit import Floats, jit


@jit
def stationary_sd(values: Floats) -> float:
    return values[P.GROWTH_SD] / np.sqrt(1.0 - values[P.GROWTH_LAG] ** 2)


@jit
def shock_sd(values: Floats, step: int) -> float:
    return values[P.GROWTH_SD] if step else stationary_sd(values)


@jit
def shock_sd_back(values: Floats, step: int, by_sd: float, by_values: Floats) -> None:
    by_log, lag = by_sd * shock_sd(values, step), values[P.GROWTH_LAG]
    by_values[P.GROWTH_SD] += by_log / values[P.GROWTH_SD]
    by_values[P.GROWTH_LAG] += 0.0 if step else by_log * lag / (1.0 - lag**2)


@jit
def wander(values: Floats, shocks: Floats, rows: Rows, path: Floats) -> None:
    earlier, lag = np.zeros(rows.centred.size), values[P.GROWTH_LAG]
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        shock, here = shocks[now], path[now]
        for i in range(shock.size):
            here[i] = lag * earlier[i] + sd * shock[i]
        earlier = here


@jit
def wander_back(
    values: Floats,
    shocks: Floats,
    rows: Rows,
    path: Floats,
    by_path: Floats,
    by_values: Floats,
    by_shocks: Floats,
) -> None:
    """`by_path` is used up."""
    lag = values[P.GROWTH_LAG]
    for step in range(rows.step_start.size - 2, -1, -1):
        now, then = slice(rows.step_start[step], rows.step_start[step + 1]), rows.step_start[max(step - 1, 0)]
        pull, shock, by_shock, sd = by_path[now], shocks[now], by_shocks[now], shock_sd(values, step)
        earlier, by_earlier, by_sd, by_lag = path[then:], by_path[then:], 0.0, 0.0
        for i in range(pull.size):
            by_shock[i] += sd * pull[i]
        for i in range(pull.size if step else 0):
            by_earlier[i] += lag * pull[i]
        for i in range(pull.size):
            by_sd, by_lag = by_sd + pull[i] * shock[i], by_lag + pull[i] * earlier[i]
        shock_sd_back(values, step, by_sd, by_values)
        by_values[P.GROWTH_LAG] += by_lag if step else 0.0


@jit
def recover_shocks(values: Floats, shocks: Floats, rows: Rows, path: Floats) -> float:
    """Write the shocks of cored trees. Returns the log prior of their wander."""
    total, lag, trees = 0.0, values[P.GROWTH_LAG], rows.cored.size
    first, later = 1.0 / shock_sd(values, 0), 1.0 / shock_sd(values, 1)
    for k, row in enumerate(rows.cored_row):
        shocks[row] = (
            path[row] * first if row < trees else (path[row] - lag * path[rows.cored_previous[k]]) * later
        )
        total -= 0.5 * shocks[row] ** 2
    return total + rows.cored.sum() * np.log(first / later) + rows.cored_row.size * np.log(later)


@jit
def recover_shocks_back(
    values: Floats,
    shocks: Floats,
    rows: Rows,
    path: Floats,
    by_path: Floats,
    by_values: Floats,
    by_shocks: Floats,
) -> None:
    lag, trees, by_lag, by_log_sd = values[P.GROWTH_LAG], rows.cored.size, 0.0, np.zeros(2)
    precision = 1.0 / np.array([shock_sd(values, 0), shock_sd(values, 1)])
    for k, row in enumerate(rows.cored_row):
        later, previous, by_shock = int(row >= trees), rows.cored_previous[k], by_shocks[row] - shocks[row]
        by_log_sd[later] -= by_shock * shocks[row] + 1.0
        pull, by_shocks[row] = by_shock * precision[later], 0.0
        by_path[row] += pull
        by_path[previous] -= later * lag * pull
        by_lag -= later * pull * path[previous]
    by_values[P.GROWTH_LAG] += by_lag
    for step in range(2):
        shock_sd_back(values, step, by_log_sd[step] * precision[step], by_values)
