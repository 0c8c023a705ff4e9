"""Every tree's light, increment and diameter in every year. With x = ln(D[t−1] / reference diameter),

    light[t] = light_intercept + light_size · ln(D[t−1] / 20) + light_shade · shade[t] + own level and drift
    ln d[t]  = species + growth_size · x + growth_size2 · x² + growth_large · max(ln(D[t−1] / 30), 0)²
               + growth_light · light[t] + juvenile + year[t] + own effect + wander[t]
    D[t]     = D[t−1] + d[t]

In x and light, a tree under the least diameter counts as that.
A tree's diameter at its first census is a parameter. Earlier rings are taken off it, though never all of it.
"""

from typing import Any, NamedTuple

import numpy as np

from sylvacast.models.stand.layout import RINGED_UNIT, Own, Rows, own
from sylvacast.models.stand.parameters import LARGE_DIAMETER, LIGHT_DIAMETER, P, Reference
from sylvacast.models.stand.wander import stationary_sd
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, inline, jit

_CORNER_CM = 0.2


class Paths(NamedTuple):
    """By row. `size` is ln diameter before the year's growth, and `light` is ln exposed crown."""

    size: Floats
    light: Floats
    wander: Floats
    growth: Floats  # ln increment
    increment: Floats
    diameter: Floats


class Slopes(NamedTuple):
    """The gradient with respect to `Paths`."""

    size: Floats
    light: Floats
    wander: Floats
    growth: Floats
    diameter: Floats


@inline
def counted(diameter: Any, least: float) -> Any:
    """max(diameter, least), with a rounded corner. Warm-up would take a sharp one for endless curvature."""
    within = np.maximum(_CORNER_CM - np.abs(diameter - least), 0.0)
    return np.maximum(diameter, least) + within * within * (0.25 / _CORNER_CM)


@inline
def _counted_slope(diameter: float, least: float) -> float:
    return min(max(0.5 + (diameter - least) * (0.5 / _CORNER_CM), 0.0), 1.0)


@jit
def start_scales(values: Floats, rows: Rows) -> Floats:
    return rows.start_width * (1.0 + rows.start_taped * (values[P.TAPE_SD] - 1.0))


@jit
def _first_diameters(departure: Floats, shocks: Floats, rows: Rows) -> Floats:
    first = np.exp(rows.start_guess + departure)
    for k, tree in enumerate(rows.earlier_tree):
        first[tree] -= vector.exp(RINGED_UNIT * shocks[rows.earlier_row[k]])
    for tree in np.flatnonzero(rows.unwound):
        first[tree] = np.logaddexp(0.0, first[tree])
    return first


@jit
def grow(
    values: Floats,
    intercepts: Floats,
    years: Floats,
    latent: Floats,
    at: Ints,
    rows: Rows,
    immature: Floats,
    reference: Reference,
    paths: Paths,
) -> float:
    """Write `paths`. Returns the log prior of the first diameters, each within a factor of e of its guess."""
    slope, bend, by_light = values[P.GROWTH_SIZE], values[P.GROWTH_SIZE2], values[P.GROWTH_LIGHT]
    widening, shading, juvenile = values[P.LIGHT_SIZE], values[P.LIGHT_SHADE], values[P.GROWTH_JUVENILE]
    base = intercepts[rows.tree_species] + values[P.GROWTH_TREE_SD] * own(latent, at, Own.GROWTH)
    base -= 0.5 * reference.means * stationary_sd(values) ** 2 + by_light * reference.light
    lit = (
        values[P.LIGHT_INTERCEPT]
        - widening * LIGHT_DIAMETER
        + values[P.LIGHT_SD] * own(latent, at, Own.LIGHT)
    )
    drift = values[P.LIGHT_DRIFT_SD] * own(latent, at, Own.DRIFT)
    departure = start_scales(values, rows) * own(latent, at, Own.START)
    before = _first_diameters(departure, own(latent, at, Own.SHOCK), rows)
    centre, least, cored, late_bend = (
        reference.diameter,
        reference.least_cm,
        rows.cored,
        values[P.GROWTH_LARGE],
    )
    for step in range(rows.step_start.size - 1):
        now, grows = slice(rows.step_start[step], rows.step_start[step + 1]), 1.0 if step else 0.0
        size, light, wander, growth = paths.size[now], paths.light[now], paths.wander[now], paths.growth[now]
        shade, decades, young, period = rows.shade[now], rows.decades[now], immature[now], rows.period[now]
        increment, diameter, ringed = (
            paths.increment[now],
            paths.diameter[now],
            own(latent, at, Own.SHOCK)[now],
        )
        for i in range(size.size):
            size[i] = vector.log(counted(before[i], least))
        for i in range(size.size):
            light[i] = lit[i] + widening * size[i] + shading * shade[i] + drift[i] * decades[i]
        for i in range(size.size):
            growth[i] = years[np.uint64(period[i])] + wander[i]
        for i in range(size.size):
            x, over = size[i] - centre, max(size[i] - LARGE_DIAMETER, 0.0)
            of_size = (slope + bend * x) * x + late_bend * over * over
            growth[i] += base[i] + of_size + by_light * light[i] + juvenile * young[i]
        for i in range(size.size):
            further = cored[i] * (RINGED_UNIT * ringed[i] - growth[i])
            growth[i], wander[i] = growth[i] + further, wander[i] + further
        for i in range(size.size):
            increment[i] = vector.exp(growth[i])
        for i in range(size.size):
            diameter[i] = before[i] + grows * increment[i]
        before = diameter
    return rows.start_taped.sum() * np.log(values[P.TAPE_SD]) - 0.5 * np.dot(departure, departure)


@jit
def grow_back(
    values: Floats,
    latent: Floats,
    at: Ints,
    rows: Rows,
    immature: Floats,
    reference: Reference,
    paths: Paths,
    slopes: Slopes,
    by_values: Floats,
    by_intercepts: Floats,
    by_years: Floats,
    by_latent: Floats,
) -> None:
    """Add to the four gradients. `slopes.wander` comes for cored trees, and is left for the others."""
    slope, bend, by_light = values[P.GROWTH_SIZE], values[P.GROWTH_SIZE2], values[P.GROWTH_LIGHT]
    widening, centre, trees = values[P.LIGHT_SIZE], reference.diameter, rows.tree_species.size
    late_bend, least = values[P.GROWTH_LARGE], reference.least_cm
    by_base, by_lit, by_drift, by_start = np.zeros(trees), np.zeros(trees), np.zeros(trees), np.zeros(trees)
    for step in range(rows.step_start.size - 2, -1, -1):
        now, then = slice(rows.step_start[step], rows.step_start[step + 1]), rows.step_start[max(step - 1, 0)]
        size, increment, decades, period = (
            paths.size[now],
            paths.increment[now],
            rows.decades[now],
            rows.period[now],
        )
        on_size, on_light, on_growth = slopes.size[now], slopes.light[now], slopes.growth[now]
        on_diameter, before, on_wander = slopes.diameter[now], paths.diameter[then:], slopes.wander[now]
        by_ringed, cored = own(by_latent, at, Own.SHOCK)[now], rows.cored
        on_before = slopes.diameter[then:] if step else by_start
        for i in range(size.size if step else 0):
            on_growth[i] += on_diameter[i] * increment[i]
        for i in range(size.size):
            by_ringed[i] += RINGED_UNIT * cored[i] * (on_growth[i] + on_wander[i])
        for i in range(size.size):
            free = (1.0 - cored[i]) * on_growth[i]
            on_growth[i], on_wander[i] = free - on_wander[i], free
        for i in range(size.size):
            by_years[np.uint64(period[i])] += on_growth[i]
        for i in range(size.size):
            on_light[i] += by_light * on_growth[i]
            by_base[i] += on_growth[i]
        for i in range(size.size):
            by_lit[i] += on_light[i]
            by_drift[i] += on_light[i] * decades[i]
        for i in range(size.size):
            bent = bend * (size[i] - centre) + late_bend * max(size[i] - LARGE_DIAMETER, 0.0)
            by_size = on_size[i] + (slope + 2.0 * bent) * on_growth[i] + widening * on_light[i]
            on_before[i] += on_diameter[i] + by_size * _counted_slope(before[i], least) / counted(
                before[i], least
            )

    by_slope = by_bend = by_late_bend = 0.0
    size, on_growth, overall = paths.size, slopes.growth, by_base.sum()
    for row in range(size.size):
        x = size[row] - centre
        by_slope, by_bend = by_slope + on_growth[row] * x, by_bend + on_growth[row] * x * x
        by_late_bend += on_growth[row] * max(size[row] - LARGE_DIAMETER, 0.0) ** 2
    by_variance = -reference.means * stationary_sd(values) ** 2 * overall
    by_values[P.GROWTH_SIZE] += by_slope
    by_values[P.GROWTH_SIZE2] += by_bend
    by_values[P.GROWTH_LARGE] += by_late_bend
    by_values[P.GROWTH_LIGHT] += np.dot(on_growth, paths.light) - reference.light * overall
    by_values[P.GROWTH_JUVENILE] += np.dot(on_growth, immature)
    by_values[P.GROWTH_SD] += by_variance / values[P.GROWTH_SD]
    by_values[P.GROWTH_LAG] += by_variance * values[P.GROWTH_LAG] / (1.0 - values[P.GROWTH_LAG] ** 2)
    by_values[P.LIGHT_INTERCEPT] += by_lit.sum()
    by_values[P.LIGHT_SIZE] += np.dot(slopes.light, size) - LIGHT_DIAMETER * by_lit.sum()
    by_values[P.LIGHT_SHADE] += np.dot(slopes.light, rows.shade)
    for tree in range(trees):
        by_intercepts[rows.tree_species[tree]] += by_base[tree]
    for which, sd, by_effect in (
        (Own.GROWTH, P.GROWTH_TREE_SD.value, by_base),
        (Own.LIGHT, P.LIGHT_SD.value, by_lit),
        (Own.DRIFT, P.LIGHT_DRIFT_SD.value, by_drift),
    ):
        by_values[sd] += np.dot(by_effect, own(latent, at, which))
        own(by_latent, at, which)[:] += values[sd] * by_effect
    scales, start = start_scales(values, rows), own(latent, at, Own.START)
    by_start *= 1.0 - rows.unwound * np.exp(-paths.diameter[:trees])
    by_shocks = own(by_latent, at, Own.SHOCK)
    for k, row in enumerate(rows.earlier_row):
        by_shocks[row] -= RINGED_UNIT * paths.increment[row] * by_start[rows.earlier_tree[k]]
    by_departure = by_start * np.exp(rows.start_guess + scales * start) - scales * start
    own(by_latent, at, Own.START)[:] += scales * by_departure
    by_scale = by_departure * start * rows.start_width + 1.0 / values[P.TAPE_SD]
    by_values[P.TAPE_SD] += np.dot(rows.start_taped, by_scale)
