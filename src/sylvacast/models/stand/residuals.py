"""The AR(1) residual of each tree's ln increment.

    residual[t] = growth_lag · residual[t−1] + growth_sd · shock[t]        stationary from the first year

Most trees are non-centred: their coordinates are the shocks. Rings nearly determine a cored tree's
increments, so it is centred: the increments are its coordinates, and its shocks are recovered from them.
"""

import numpy as np

from sylvacast.models.stand.layout import TreeYearRows
from sylvacast.models.stand.parameters import P
from sylvacast.numerics.jit import Floats, jit


@jit
def stationary_sd(values: Floats) -> float:
    return values[P.GROWTH_SD] / np.sqrt(1.0 - values[P.GROWTH_LAG] ** 2)


@jit
def shock_sd(values: Floats, step: int) -> float:
    return values[P.GROWTH_SD] if step else stationary_sd(values)


@jit
def shock_sd_backward(values: Floats, step: int, grad_sd: float, grad_values: Floats) -> None:
    grad_log, lag = grad_sd * shock_sd(values, step), values[P.GROWTH_LAG]
    grad_values[P.GROWTH_SD] += grad_log / values[P.GROWTH_SD]
    grad_values[P.GROWTH_LAG] += 0.0 if step else grad_log * lag / (1.0 - lag**2)


@jit
def ar1_residuals(values: Floats, shocks: Floats, rows: TreeYearRows, path: Floats) -> None:
    """Write each row's residual to `path`."""
    earlier, lag = np.zeros(rows.centred.size), values[P.GROWTH_LAG]
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        shock, here = shocks[now], path[now]
        for i in range(shock.size):
            here[i] = lag * earlier[i] + sd * shock[i]
        earlier = here


@jit
def ar1_residuals_backward(
    values: Floats,
    shocks: Floats,
    rows: TreeYearRows,
    path: Floats,
    grad_path: Floats,
    grad_values: Floats,
    grad_shocks: Floats,
) -> None:
    """Add to the gradients of the parameters and the shocks. This overwrites `grad_path`."""
    lag = values[P.GROWTH_LAG]
    for step in range(rows.step_start.size - 2, -1, -1):
        now, then = slice(rows.step_start[step], rows.step_start[step + 1]), rows.step_start[max(step - 1, 0)]
        grad, shock, grad_shock, sd = grad_path[now], shocks[now], grad_shocks[now], shock_sd(values, step)
        earlier, grad_earlier, grad_sd, grad_lag = path[then:], grad_path[then:], 0.0, 0.0
        for i in range(grad.size):
            grad_shock[i] += sd * grad[i]
        for i in range(grad.size if step else 0):
            grad_earlier[i] += lag * grad[i]
        for i in range(grad.size):
            grad_sd, grad_lag = grad_sd + grad[i] * shock[i], grad_lag + grad[i] * earlier[i]
        shock_sd_backward(values, step, grad_sd, grad_values)
        grad_values[P.GROWTH_LAG] += grad_lag if step else 0.0


@jit
def recover_shocks(values: Floats, shocks: Floats, rows: TreeYearRows, path: Floats) -> float:
    """Write the shocks of cored trees, and return the log prior of their residuals."""
    total, lag, trees = 0.0, values[P.GROWTH_LAG], rows.cored.size
    first, later = 1.0 / shock_sd(values, 0), 1.0 / shock_sd(values, 1)
    for k, row in enumerate(rows.cored_row):
        shocks[row] = (
            path[row] * first if row < trees else (path[row] - lag * path[rows.cored_previous[k]]) * later
        )
        total -= 0.5 * shocks[row] ** 2
    return total + rows.cored.sum() * np.log(first / later) + rows.cored_row.size * np.log(later)


@jit
def recover_shocks_backward(
    values: Floats,
    shocks: Floats,
    rows: TreeYearRows,
    path: Floats,
    grad_path: Floats,
    grad_values: Floats,
    grad_shocks: Floats,
) -> None:
    lag, trees, grad_lag, grad_log_sd = values[P.GROWTH_LAG], rows.cored.size, 0.0, np.zeros(2)
    precision = 1.0 / np.array([shock_sd(values, 0), shock_sd(values, 1)])
    for k, row in enumerate(rows.cored_row):
        later = int(row >= trees)
        previous = rows.cored_previous[k]
        grad_shock = grad_shocks[row] - shocks[row]
        grad_log_sd[later] -= grad_shock * shocks[row] + 1.0
        grad, grad_shocks[row] = grad_shock * precision[later], 0.0
        grad_path[row] += grad
        grad_path[previous] -= later * lag * grad
        grad_lag -= later * grad * path[previous]
    grad_values[P.GROWTH_LAG] += grad_lag
    for step in range(2):
        shock_sd_backward(values, step, grad_log_sd[step] * precision[step], grad_values)
