"""Every tree's light, increment and diameter in every year. With x = ln(D[t−1] / reference diameter),

    light[t] = light_intercept + light_size · ln(D[t−1] / 20) + light_shade · shade[t] + tree effect and trend
    ln d[t]  = species + growth_size · x + growth_size2 · x² + growth_large · max(ln(D[t−1] / 30), 0)²
               + growth_light · light[t] + juvenile + year[t] + tree effect + residual[t]
    D[t]     = D[t−1] + d[t]

In x and light, diameters below `Reference.least_cm` are raised to it. The residual is AR(1).
A tree's diameter at its first census is a parameter. Earlier ones are back-calculated from its rings,
through a softplus that keeps them positive.
"""

from typing import Any, NamedTuple

import numpy as np

from sylvacast.models.stand.layout import CORED_GROWTH_UNIT, Local, TreeYearRows, local
from sylvacast.models.stand.parameters import LARGE_DIAMETER, LIGHT_DIAMETER, P, Reference
from sylvacast.models.stand.residuals import stationary_sd
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, inline, jit

_CORNER_CM = 0.2


class Paths(NamedTuple):
    """States by row. `size` is ln diameter before the year's growth; `light` is ln exposed crown."""

    size: Floats
    light: Floats
    residual: Floats
    growth: Floats  # ln increment
    increment: Floats
    diameter: Floats


class PathGradients(NamedTuple):
    """The gradient with respect to `Paths`."""

    size: Floats
    light: Floats
    residual: Floats
    growth: Floats
    diameter: Floats


@inline
def soft_floor(diameter: Any, least: float) -> Any:
    """A smooth max(diameter, least). At a sharp corner, warm-up would estimate an unbounded curvature."""
    within = np.maximum(_CORNER_CM - np.abs(diameter - least), 0.0)
    return np.maximum(diameter, least) + within * within * (0.25 / _CORNER_CM)


@inline
def _soft_floor_derivative(diameter: float, least: float) -> float:
    return min(max(0.5 + (diameter - least) * (0.5 / _CORNER_CM), 0.0), 1.0)


@jit
def start_scales(values: Floats, rows: TreeYearRows) -> Floats:
    return rows.start_width * (1.0 + rows.start_taped * (values[P.TAPE_SD] - 1.0))


@jit
def _first_diameters(deviation: Floats, shocks: Floats, rows: TreeYearRows) -> Floats:
    first = np.exp(rows.start_guess + deviation)
    for k, tree in enumerate(rows.earlier_tree):
        first[tree] -= vector.exp(CORED_GROWTH_UNIT * shocks[rows.earlier_row[k]])
    for tree in np.flatnonzero(rows.back_calculated):
        first[tree] = np.logaddexp(0.0, first[tree])
    return first


@jit
def grow(
    values: Floats,
    intercepts: Floats,
    years: Floats,
    latent: Floats,
    at: Ints,
    rows: TreeYearRows,
    immature: Floats,
    reference: Reference,
    paths: Paths,
) -> float:
    """Write `paths`. Returns the log prior of the first diameters, which is lognormal about their guesses."""
    slope, quadratic, light_slope = values[P.GROWTH_SIZE], values[P.GROWTH_SIZE2], values[P.GROWTH_LIGHT]
    light_size_slope = values[P.LIGHT_SIZE]
    shade_slope = values[P.LIGHT_SHADE]
    juvenile = values[P.GROWTH_JUVENILE]
    base = intercepts[rows.tree_species] + values[P.GROWTH_TREE_SD] * local(latent, at, Local.GROWTH)
    base -= 0.5 * reference.means * stationary_sd(values) ** 2 + light_slope * reference.light
    light_base = (
        values[P.LIGHT_INTERCEPT]
        - light_size_slope * LIGHT_DIAMETER
        + values[P.LIGHT_SD] * local(latent, at, Local.LIGHT)
    )
    drift = values[P.LIGHT_DRIFT_SD] * local(latent, at, Local.DRIFT)
    deviation = start_scales(values, rows) * local(latent, at, Local.START)
    before = _first_diameters(deviation, local(latent, at, Local.SHOCK), rows)
    centre = reference.diameter
    least = reference.least_cm
    cored = rows.cored
    large_quadratic = values[P.GROWTH_LARGE]
    for step in range(rows.step_start.size - 1):
        now, grows = slice(rows.step_start[step], rows.step_start[step + 1]), 1.0 if step else 0.0
        size = paths.size[now]
        light = paths.light[now]
        residual = paths.residual[now]
        growth = paths.growth[now]
        shade = rows.shade[now]
        decades = rows.decades[now]
        is_immature = immature[now]
        period = rows.period[now]
        increment = paths.increment[now]
        diameter = paths.diameter[now]
        cored_growth = local(latent, at, Local.SHOCK)[now]
        for i in range(size.size):
            size[i] = vector.log(soft_floor(before[i], least))
        for i in range(size.size):
            light[i] = (
                light_base[i] + light_size_slope * size[i] + shade_slope * shade[i] + drift[i] * decades[i]
            )
        for i in range(size.size):
            growth[i] = years[np.uint64(period[i])] + residual[i]
        for i in range(size.size):
            x, over = size[i] - centre, max(size[i] - LARGE_DIAMETER, 0.0)
            of_size = (slope + quadratic * x) * x + large_quadratic * over * over
            growth[i] += base[i] + of_size + light_slope * light[i] + juvenile * is_immature[i]
        for i in range(size.size):
            correction = cored[i] * (CORED_GROWTH_UNIT * cored_growth[i] - growth[i])
            growth[i], residual[i] = growth[i] + correction, residual[i] + correction
        for i in range(size.size):
            increment[i] = vector.exp(growth[i])
        for i in range(size.size):
            diameter[i] = before[i] + grows * increment[i]
        before = diameter
    return rows.start_taped.sum() * np.log(values[P.TAPE_SD]) - 0.5 * np.dot(deviation, deviation)


@jit
def grow_backward(
    values: Floats,
    latent: Floats,
    at: Ints,
    rows: TreeYearRows,
    immature: Floats,
    reference: Reference,
    paths: Paths,
    grad_paths: PathGradients,
    grad_values: Floats,
    grad_intercepts: Floats,
    grad_years: Floats,
    grad_latent: Floats,
) -> None:
    """Add to the four gradients. `grad_paths.residual` is an input for cored trees, else an output."""
    slope, quadratic, light_slope = values[P.GROWTH_SIZE], values[P.GROWTH_SIZE2], values[P.GROWTH_LIGHT]
    light_size_slope, centre, trees = values[P.LIGHT_SIZE], reference.diameter, rows.tree_species.size
    large_quadratic, least = values[P.GROWTH_LARGE], reference.least_cm
    grad_base = np.zeros(trees)
    grad_light_base = np.zeros(trees)
    grad_drift = np.zeros(trees)
    grad_start = np.zeros(trees)
    for step in range(rows.step_start.size - 2, -1, -1):
        now, then = slice(rows.step_start[step], rows.step_start[step + 1]), rows.step_start[max(step - 1, 0)]
        size = paths.size[now]
        increment = paths.increment[now]
        decades = rows.decades[now]
        period = rows.period[now]
        grad_sizes = grad_paths.size[now]
        grad_lights = grad_paths.light[now]
        grad_growths = grad_paths.growth[now]
        grad_diameters = grad_paths.diameter[now]
        before = paths.diameter[then:]
        grad_residuals = grad_paths.residual[now]
        grad_cored_growth, cored = local(grad_latent, at, Local.SHOCK)[now], rows.cored
        grad_before = grad_paths.diameter[then:] if step else grad_start
        for i in range(size.size if step else 0):
            grad_growths[i] += grad_diameters[i] * increment[i]
        for i in range(size.size):
            grad_cored_growth[i] += CORED_GROWTH_UNIT * cored[i] * (grad_growths[i] + grad_residuals[i])
        for i in range(size.size):
            free = (1.0 - cored[i]) * grad_growths[i]
            grad_growths[i], grad_residuals[i] = free - grad_residuals[i], free
        for i in range(size.size):
            grad_years[np.uint64(period[i])] += grad_growths[i]
        for i in range(size.size):
            grad_lights[i] += light_slope * grad_growths[i]
            grad_base[i] += grad_growths[i]
        for i in range(size.size):
            grad_light_base[i] += grad_lights[i]
            grad_drift[i] += grad_lights[i] * decades[i]
        for i in range(size.size):
            nonlinear = quadratic * (size[i] - centre) + large_quadratic * max(size[i] - LARGE_DIAMETER, 0.0)
            grad_size = (
                grad_sizes[i]
                + (slope + 2.0 * nonlinear) * grad_growths[i]
                + light_size_slope * grad_lights[i]
            )
            grad_before[i] += grad_diameters[i] + grad_size * _soft_floor_derivative(
                before[i], least
            ) / soft_floor(before[i], least)

    grad_slope = grad_quadratic = grad_large_quadratic = 0.0
    size, grad_growths, overall = paths.size, grad_paths.growth, grad_base.sum()
    for row in range(size.size):
        x = size[row] - centre
        grad_slope = grad_slope + grad_growths[row] * x
        grad_quadratic = grad_quadratic + grad_growths[row] * x * x
        grad_large_quadratic += grad_growths[row] * max(size[row] - LARGE_DIAMETER, 0.0) ** 2
    grad_variance = -reference.means * stationary_sd(values) ** 2 * overall
    grad_values[P.GROWTH_SIZE] += grad_slope
    grad_values[P.GROWTH_SIZE2] += grad_quadratic
    grad_values[P.GROWTH_LARGE] += grad_large_quadratic
    grad_values[P.GROWTH_LIGHT] += np.dot(grad_growths, paths.light) - reference.light * overall
    grad_values[P.GROWTH_JUVENILE] += np.dot(grad_growths, immature)
    grad_values[P.GROWTH_SD] += grad_variance / values[P.GROWTH_SD]
    grad_values[P.GROWTH_LAG] += grad_variance * values[P.GROWTH_LAG] / (1.0 - values[P.GROWTH_LAG] ** 2)
    grad_values[P.LIGHT_INTERCEPT] += grad_light_base.sum()
    grad_values[P.LIGHT_SIZE] += np.dot(grad_paths.light, size) - LIGHT_DIAMETER * grad_light_base.sum()
    grad_values[P.LIGHT_SHADE] += np.dot(grad_paths.light, rows.shade)
    for tree in range(trees):
        grad_intercepts[rows.tree_species[tree]] += grad_base[tree]
    for which, sd, grad_effect in (
        (Local.GROWTH, P.GROWTH_TREE_SD.value, grad_base),
        (Local.LIGHT, P.LIGHT_SD.value, grad_light_base),
        (Local.DRIFT, P.LIGHT_DRIFT_SD.value, grad_drift),
    ):
        grad_values[sd] += np.dot(grad_effect, local(latent, at, which))
        local(grad_latent, at, which)[:] += values[sd] * grad_effect
    scales, start = start_scales(values, rows), local(latent, at, Local.START)
    grad_start *= 1.0 - rows.back_calculated * np.exp(-paths.diameter[:trees])
    grad_shocks = local(grad_latent, at, Local.SHOCK)
    for k, row in enumerate(rows.earlier_row):
        grad_shocks[row] -= CORED_GROWTH_UNIT * paths.increment[row] * grad_start[rows.earlier_tree[k]]
    grad_deviation = grad_start * np.exp(rows.start_guess + scales * start) - scales * start
    local(grad_latent, at, Local.START)[:] += scales * grad_deviation
    grad_scale = grad_deviation * start * rows.start_width + 1.0 / values[P.TAPE_SD]
    grad_values[P.TAPE_SD] += np.dot(rows.start_taped, grad_scale)
