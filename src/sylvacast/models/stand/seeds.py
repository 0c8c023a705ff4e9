"""Maturation, crops and the seed that reaches traps, given which trees bear in which years.

    logit P(mature) = mature_intercept + mature_size · (D − 20) + mature_light · (first year's light − ln 10)
    ln crop[t] = species + tree + seed_size · x + seed_size2 · x² + seed_light · light + seed_lag · ln d[t−1]
                 + year[t] + seed_sd · shock[t]
    count ~ NegativeBinomial(exposure · (Σ crop · K(r) + background · basal area · exp(year[t])))

A tree's effect and its shocks are correlated with those on its growth.
"""

import math
from typing import NamedTuple

import numpy as np

from sylvacast.models.shared.counts import POISSON, count_log_likelihood
from sylvacast.models.shared.rain import LEAST_RAIN, Singles, fill_kernel, seed_rain, seed_rain_backward
from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.layout import Local, Traps, TreeYearRows, local
from sylvacast.models.stand.parameters import P, Reference
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit

MATURE_DIAMETER_CM, MATURE_LIGHT = 20.0, math.log(10.0)


class Reproduction(NamedTuple):
    """The discrete states and imputed counts, which Gibbs steps update between trajectories."""

    curve: Floats  # the three parameters of maturation
    below: Ints  # by tree, its last immature row; -1 if none. Empty if maturation is not modelled
    above: Ints  # its first mature row
    immature: Floats  # by row, 1 or 0
    immature_share: Floats  # by tree, the immature share of the growth that its censuses span
    bears: Floats  # by source, 1 or 0
    counts: Floats
    exceeding: Floats


class RainWorkspace(NamedTuple):
    """Work arrays for seed rain. They describe the position that was last evaluated."""

    crop: Floats  # by source, whether it bears or not
    rain: Floats
    kernel: Singles
    slope: Singles


@jit
def onset_log_likelihood(bearing: Reproduction, paths: Paths, grad_paths: PathGradients) -> float:
    """Σ ln(P(mature by the first mature year) − P(mature by the year before))."""
    intercept, size_slope, light_slope = bearing.curve
    total = 0.0
    for tree in range(bearing.below.size):
        below, above = bearing.below[tree], bearing.above[tree]
        base = intercept - size_slope * MATURE_DIAMETER_CM + light_slope * (paths.light[tree] - MATURE_LIGHT)
        chance = 1.0
        for row, sign in (above, 1.0), (below, -1.0):
            if row >= 0:
                odds = 1.0 + vector.exp(-sign * (base + size_slope * paths.diameter[row]))
                chance /= odds
                grad_paths.diameter[row] += sign * size_slope * (1.0 - 1.0 / odds)
                grad_paths.light[tree] += sign * light_slope * (1.0 - 1.0 / odds)
        if below >= 0 and above >= 0:
            gap = size_slope * paths.increment[above]
            chance *= -np.expm1(-gap)
            grad_paths.growth[above] += gap / np.expm1(gap)
        total += vector.log(chance)
    return total


@jit
def _cholesky_weights(sd: float, correlation: float) -> tuple[float, float]:
    """The loadings of a seed effect on the growth effect and on an independent standard normal."""
    return sd * correlation, sd * np.sqrt(1.0 - correlation**2)


@jit
def _cholesky_weights_backward(
    values: Floats, grad_values: Floats, sd: P, correlation: P, grad_shared: float, grad_own: float
) -> None:
    r, rest = values[correlation.value], np.sqrt(1.0 - values[correlation.value] ** 2)
    grad_values[sd.value] += r * grad_shared + rest * grad_own
    grad_values[correlation.value] += values[sd.value] * (grad_shared - grad_own * r / rest)


@jit
def seed_log_likelihood(
    values: Floats,
    intercepts: Floats,
    years: Floats,
    latent: Floats,
    at: Ints,
    rows: TreeYearRows,
    traps: Traps,
    bearing: Reproduction,
    reference: Reference,
    paths: Paths,
    workspace: RainWorkspace,
    grad_paths: PathGradients,
    grad_values: Floats,
    grad_intercepts: Floats,
    grad_years: Floats,
    grad_latent: Floats,
) -> float:
    """The log likelihood of the counts. `years` are by column. Adds to every gradient."""
    slope = values[P.SEED_SIZE]
    quadratic = values[P.SEED_SIZE2]
    light_slope = values[P.SEED_LIGHT]
    lag_slope = values[P.SEED_LAG]
    tree_shared, tree_own = _cholesky_weights(values[P.SEED_TREE_SD], values[P.TREE_CORRELATION])
    year_shared, year_own = _cholesky_weights(values[P.SEED_SD], values[P.YEARLY_CORRELATION])
    growth_effect, seed_effect = local(latent, at, Local.GROWTH), local(latent, at, Local.SEED)
    shocks = local(latent, at, Local.SHOCK)
    seed_shocks = local(latent, at, Local.SEED_SHOCK)
    crop = workspace.crop
    base = intercepts[rows.tree_species] + tree_shared * growth_effect + tree_own * seed_effect
    base -= 0.5 * reference.means * (values[P.SEED_SD] ** 2 + values[P.SEED_TREE_SD] ** 2)
    base -= light_slope * reference.light + lag_slope * reference.increment
    size, light, growth, centre = paths.size, paths.light, paths.growth, reference.diameter
    source_row = traps.source_row
    source_tree = traps.source_tree
    previous = traps.source_previous
    column = traps.source_column
    for k in range(crop.size):
        row = np.uint64(source_row[k])
        x = size[row] - centre
        fixed = (
            (slope + quadratic * x) * x
            + light_slope * light[row]
            + lag_slope * growth[np.uint64(previous[k])]
        )
        noise = years[np.uint64(column[k])] + year_shared * shocks[row] + year_own * seed_shocks[k]
        crop[k] = base[np.uint64(source_tree[k])] + fixed + noise
    for k in range(crop.size):
        crop[k] = vector.exp(crop[k])

    total, grad_crop = _trap_log_likelihood(values, years, traps, bearing, workspace, grad_values, grad_years)
    grad_shocks = local(grad_latent, at, Local.SHOCK)
    grad_seed_shocks = local(grad_latent, at, Local.SEED_SHOCK)
    grad_size = grad_paths.size
    grad_light = grad_paths.light
    grad_growth = grad_paths.growth
    slot = traps.source_slot
    bears = bearing.bears
    grad_base, a, b, c, d, e, f = np.zeros(base.size), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(crop.size):
        if bears[k]:
            row, earlier = np.uint64(source_row[k]), np.uint64(previous[k])
            x, grad = size[row] - centre, grad_crop[np.uint64(slot[k])] * crop[k]
            a, b, c, d = a + grad * x, b + grad * x * x, c + grad * light[row], d + grad * growth[earlier]
            e, f = e + grad * shocks[row], f + grad * seed_shocks[k]
            grad_size[row] += grad * (slope + 2.0 * quadratic * x)
            grad_light[row] += grad * light_slope
            grad_growth[earlier] += grad * lag_slope
            grad_shocks[row] += grad * year_shared
            grad_seed_shocks[k] += grad * year_own
            grad_years[np.uint64(column[k])] += grad
            grad_base[np.uint64(source_tree[k])] += grad
    overall = grad_base.sum()
    grad_values[P.SEED_SIZE] += a
    grad_values[P.SEED_SIZE2] += b
    grad_values[P.SEED_LIGHT] += c - reference.light * overall
    grad_values[P.SEED_LAG] += d - reference.increment * overall
    grad_values[P.SEED_SD] -= reference.means * values[P.SEED_SD] * overall
    grad_values[P.SEED_TREE_SD] -= reference.means * values[P.SEED_TREE_SD] * overall
    _cholesky_weights_backward(values, grad_values, P.SEED_SD, P.YEARLY_CORRELATION, e, f)
    _cholesky_weights_backward(
        values,
        grad_values,
        P.SEED_TREE_SD,
        P.TREE_CORRELATION,
        np.dot(grad_base, growth_effect),
        np.dot(grad_base, seed_effect),
    )
    local(grad_latent, at, Local.GROWTH)[:] += tree_shared * grad_base
    local(grad_latent, at, Local.SEED)[:] += tree_own * grad_base
    for tree in range(base.size):
        grad_intercepts[rows.tree_species[tree]] += grad_base[tree]
    return total


@jit
def _trap_log_likelihood(
    values: Floats,
    years: Floats,
    traps: Traps,
    bearing: Reproduction,
    workspace: RainWorkspace,
    grad_values: Floats,
    grad_years: Floats,
) -> tuple[float, Singles]:
    """The log likelihood of the counts given the crops, and its gradient with respect to them, by slot."""
    crops = np.zeros(traps.blocks.sources, np.float32)
    rain = workspace.rain
    slot = traps.source_slot
    crop = workspace.crop
    for k in range(crop.size):
        crops[np.uint64(slot[k])] = bearing.bears[k] * crop[k]
    fill_kernel(traps.squared_distance, values[P.U], workspace.kernel, workspace.slope)
    from_trees = seed_rain(traps.blocks, crops, workspace.kernel)
    background = values[P.BACKGROUND] * traps.basal_area * np.exp(years)
    for column in range(years.size):
        for cell in range(traps.column_cell[column], traps.column_cell[column + 1]):
            rain[cell] = from_trees[cell] + background[column] + LEAST_RAIN
    log_mean = np.empty(rain.size)
    grad_log_mean = np.empty(rain.size)
    grad_rain = np.empty(rain.size, np.float32)
    for cell in range(rain.size):
        log_mean[cell] = traps.log_exposure[cell] + vector.log(rain[cell])
    omega = POISSON + values[P.COUNT_SD] ** 2
    total, grad_omega = count_log_likelihood(
        bearing.counts, bearing.exceeding, log_mean, omega, grad_log_mean
    )
    for cell in range(rain.size):
        # An uncounted cell's gradient would be a denormal number in single precision, and those are slow.
        grad_rain[cell] = grad_log_mean[cell] / rain[cell] if abs(grad_log_mean[cell]) > 1e-20 else 0.0
    for column in range(years.size):
        grad = background[column] * grad_rain[traps.column_cell[column] : traps.column_cell[column + 1]].sum()
        grad_years[column] += grad
        grad_values[P.BACKGROUND] += grad / values[P.BACKGROUND]
    grad_values[P.COUNT_SD] += 2.0 * values[P.COUNT_SD] * grad_omega
    grad_values[P.U] += (
        np.dot(crops, seed_rain_backward(traps.blocks, grad_rain, workspace.slope)) / values[P.U]
    )
    return total, seed_rain_backward(traps.blocks, grad_rain, workspace.kernel)
