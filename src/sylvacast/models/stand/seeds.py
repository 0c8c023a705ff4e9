"""Maturation, crops and the seed that reaches traps, given which trees bear in which years.

    logit P(mature) = mature_intercept + mature_size · (D − 20) + mature_light · (first year's light − ln 10)
    ln crop[t] = species + tree + seed_size · x + seed_size2 · x² + seed_light · light + seed_lag · ln d[t−1]
                 + covariates + year[t] + seed_sd · shock[t]
    count ~ NegativeBinomial(exposure · Σ P(alive) · crop · (K(r) + beyond))

`beyond` is the rain from unmapped trees, for each seed of the mapped ones. A tree's effect and its shocks are
correlated with those on its growth.
"""

import math
from typing import NamedTuple

import numpy as np

from sylvacast.models.shared.counts import POISSON, count_log_likelihood
from sylvacast.models.shared.off_map import off_map_shares
from sylvacast.models.shared.rain import LEAST_RAIN, fill_kernel, seed_rain, seed_rain_backward
from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.layout import Lighting, Local, Traps, local
from sylvacast.models.stand.light import light_backward, light_of
from sylvacast.models.stand.measurements import between_log_likelihood
from sylvacast.models.stand.parameters import P, Reference
from sylvacast.models.stand.regression import predict, predict_backward
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, Singles, jit

MATURE_DIAMETER_CM, MATURE_LIGHT = 20.0, math.log(10.0)
# Each column has one more crop of this size, so that a map with no bearer still gets seed from beyond it.
LEAST_CROP = 10.0


class Reproduction(NamedTuple):
    """The discrete states and imputed counts, which Gibbs steps update between trajectories."""

    light_slope: float  # of maturation
    below: Floats  # by tree, the log odds of maturity in its last immature year, light aside
    above: Floats  # and in its first mature year. Both are empty if maturation is not modelled
    immature: Floats  # by row, the share of its years that follow an immature one
    bears: Floats  # by source, 1 or 0
    counts: Floats
    exceeding: Floats


class RainWorkspace(NamedTuple):
    """Work arrays for seed rain. They describe the position that was last evaluated."""

    crop: Floats  # by source, whether it bears or not, times the chance that it is alive
    rain: Floats
    beyond: Floats  # by cell
    kernel: Singles
    slope: Singles


@jit
def onset_log_likelihood(
    values: Floats,
    latent: Floats,
    at: Ints,
    lighting: Lighting,
    bearing: Reproduction,
    grad_values: Floats,
    grad_latent: Floats,
) -> float:
    """Σ ln(P(mature by the first mature year) − P(mature by the year before)), as a function of light."""
    over = light_of(values, latent, at, lighting)
    under = np.empty(over.size)
    for i in range(over.size):
        shift = bearing.light_slope * (over[i] - MATURE_LIGHT)
        over[i], under[i] = bearing.above[i] + shift, -bearing.below[i] - shift
    total = between_log_likelihood(over, under)
    for i in range(over.size):
        over[i] = bearing.light_slope * (over[i] - under[i])
    light_backward(values, latent, at, lighting, over, grad_values, grad_latent)
    return total


@jit
def seed_log_likelihood(
    values: Floats,
    latent: Floats,
    at: Ints,
    traps: Traps,
    bearing: Reproduction,
    reference: Reference,
    paths: Paths,
    workspace: RainWorkspace,
    grad_paths: PathGradients,
    grad_values: Floats,
    grad_latent: Floats,
) -> float:
    """The log likelihood of the counts. Adds to every gradient."""
    light_slope, lag_slope = values[P.SEED_LIGHT], values[P.SEED_LAG]
    tree_sd, tree_correlation = values[P.SEED_TREE_SD], values[P.TREE_CORRELATION]
    sd, correlation = values[P.SEED_SD], values[P.YEARLY_CORRELATION]
    effect, shock = local(latent, at, Local.SEED), local(latent, at, Local.SEED_SHOCK)
    fixed, light = predict(values, traps.regression), light_of(values, latent, at, traps.lighting)
    seasons, crop, loading = predict(values, traps.seasons), workspace.crop, traps.source_loading
    tree_own, own = np.sqrt(1.0 - tree_correlation**2), np.empty(crop.size)
    offset = 0.5 * reference.means * (sd**2 + tree_sd**2) + light_slope * reference.light
    offset += lag_slope * reference.increment
    for k in range(crop.size):
        own[k] = np.sqrt(1.0 - (correlation * loading[k]) ** 2)
        fixed[k] += light_slope * light[k] + sd * own[k] * shock[k] + traps.log_alive[k] - offset
    for k in range(crop.size):
        tree = np.uint64(traps.lighting.tree[k])
        fixed[k] += (
            seasons[np.uint64(traps.source_column[k])]
            + lag_slope * paths.growth[np.uint64(traps.source_previous[k])]
            + sd * correlation * loading[k] * paths.shock[np.uint64(traps.source_row[k])]
            + tree_sd * (tree_correlation * paths.vigour[tree] + tree_own * effect[tree])
        )
    for k in range(crop.size):
        crop[k] = vector.exp(fixed[k])

    total, grad_log = _trap_log_likelihood(values, traps, bearing, workspace, grad_values)
    grad_seasons, grad_trees = np.zeros(seasons.size), np.zeros(effect.size)
    grad_shock, grad_lag, grad_shared, grad_own, grad_rest = (
        local(grad_latent, at, Local.SEED_SHOCK),
        0.0,
        0.0,
        0.0,
        0.0,
    )
    for k in range(crop.size):
        if bearing.bears[k]:
            row, previous, grad = (
                np.uint64(traps.source_row[k]),
                np.uint64(traps.source_previous[k]),
                grad_log[k],
            )
            grad_seasons[np.uint64(traps.source_column[k])] += grad
            grad_trees[np.uint64(traps.lighting.tree[k])] += grad
            grad_paths.growth[previous] += grad * lag_slope
            grad_paths.shock[row] += grad * sd * correlation * loading[k]
            grad_lag += grad * paths.growth[previous]
            grad_shared += grad * loading[k] * paths.shock[row]
    for k in range(crop.size):
        grad_shock[k] += grad_log[k] * sd * own[k]
        grad_own += grad_log[k] * own[k] * shock[k]
        grad_rest += grad_log[k] * shock[k] * loading[k] ** 2 / own[k]
        fixed[k] = light_slope * grad_log[k]
    predict_backward(traps.regression, grad_log, grad_values)
    predict_backward(traps.seasons, grad_seasons, grad_values)
    light_backward(values, latent, at, traps.lighting, fixed, grad_values, grad_latent)
    overall, grad_effect = grad_trees.sum(), local(grad_latent, at, Local.SEED)
    grad_values[P.SEED_LIGHT] += vector.dot(grad_log, light) - reference.light * overall
    grad_values[P.SEED_LAG] += grad_lag - reference.increment * overall
    grad_values[P.SEED_SD] += correlation * grad_shared + grad_own - reference.means * sd * overall
    grad_values[P.YEARLY_CORRELATION] += sd * (grad_shared - correlation * grad_rest)
    grad_shared, grad_own = vector.dot(grad_trees, paths.vigour), vector.dot(grad_trees, effect)
    grad_values[P.SEED_TREE_SD] += (
        tree_correlation * grad_shared + tree_own * grad_own - reference.means * tree_sd * overall
    )
    grad_values[P.TREE_CORRELATION] += tree_sd * (grad_shared - grad_own * tree_correlation / tree_own)
    for i in range(effect.size):
        grad_paths.vigour[i] += tree_sd * tree_correlation * grad_trees[i]
        grad_effect[i] += tree_sd * tree_own * grad_trees[i]
    return total


@jit
def _trap_log_likelihood(
    values: Floats, traps: Traps, bearing: Reproduction, workspace: RainWorkspace, grad_values: Floats
) -> tuple[float, Floats]:
    """The log likelihood of the counts given the crops, and its gradient with respect to their logarithms."""
    crops, totals = np.zeros(traps.blocks.sources, np.float32), np.full(traps.density.size, LEAST_CROP)
    crop, rain, beyond, slot = workspace.crop, workspace.rain, workspace.beyond, traps.source_slot
    for k in range(crop.size):
        crops[np.uint64(slot[k])] = bearing.bears[k] * crop[k]
        totals[np.uint64(traps.source_column[k])] += bearing.bears[k] * crop[k]
    fill_kernel(traps.squared_distance, values[P.U], workspace.kernel, workspace.slope)
    from_trees = seed_rain(traps.blocks, crops, workspace.kernel)
    share, share_slope = off_map_shares(traps.edges.squared_distance, values[P.U])
    for column in range(totals.size):
        density, unmapped = values[traps.density[column]], traps.unmapped[column]
        for cell in range(traps.column_cell[column], traps.column_cell[column + 1]):
            trap = traps.cell_trap[cell]
            beyond[cell] = (unmapped + (density - unmapped) * share[trap]) / traps.edges.area[trap]
            rain[cell] = from_trees[cell] + totals[column] * beyond[cell] + LEAST_RAIN
    log_mean, grad_log_mean = np.empty(rain.size), np.empty(rain.size)
    for cell in range(rain.size):
        log_mean[cell] = traps.log_exposure[cell] + vector.log(rain[cell])
    omega = POISSON + values[P.COUNT_SD] ** 2
    total, grad_omega = count_log_likelihood(
        bearing.counts, bearing.exceeding, log_mean, omega, grad_log_mean
    )
    grad_rain, grad_totals = np.empty(rain.size, np.float32), np.zeros(totals.size)
    for cell in range(rain.size):
        # An uncounted cell's gradient would be a denormal number in single precision, and those are slow.
        grad_rain[cell] = grad_log_mean[cell] / rain[cell] if abs(grad_log_mean[cell]) > 1e-20 else 0.0
    grad_log_u = np.float64(np.dot(crops, seed_rain_backward(traps.blocks, grad_rain, workspace.slope)))
    for column in range(totals.size):
        excess = values[traps.density[column]] - traps.unmapped[column]
        for cell in range(traps.column_cell[column], traps.column_cell[column + 1]):
            trap = traps.cell_trap[cell]
            grad = grad_rain[cell] * totals[column] / traps.edges.area[trap]
            grad_totals[column] += grad_rain[cell] * beyond[cell]
            grad_values[traps.density[column]] += grad * share[trap]
            grad_log_u += grad * excess * share_slope[trap]
    grad_values[P.COUNT_SD] += 2.0 * values[P.COUNT_SD] * grad_omega
    grad_values[P.U] += grad_log_u / values[P.U]
    grad_crops, grad_log = seed_rain_backward(traps.blocks, grad_rain, workspace.kernel), np.empty(crop.size)
    for k in range(crop.size):
        grad = grad_crops[np.uint64(slot[k])] + grad_totals[np.uint64(traps.source_column[k])]
        grad_log[k] = bearing.bears[k] * crop[k] * grad
    return total, grad_log
