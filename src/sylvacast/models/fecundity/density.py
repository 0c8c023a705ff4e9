"""The log posterior and its gradient, given which trees bear seed in which years.

level[p,t]   ~ Normal(ln crop + plot[p] + year[t], plot_year_sd²)
rain[j,t,m]  = Σ_i crop[i,t] · share[m,i] · K(r[i,j]) + background[j,t,m]
count[j,t,m] ~ NegativeBinomial(exposure[j,t] · exp(level[p,t] + trap[j]) · rain[j,t,m])
fruits[i,t]  ~ NegativeBinomial(effort[i,t] · exp(level[p,t]) · crop[i,t])
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.fecundity.background import (
    add_background,
    background_backward,
    off_map_crops,
    trap_shares,
)
from sylvacast.models.fecundity.crops import (
    block,
    crops_by_column,
    crops_by_column_backward,
    log_crops,
    log_crops_backward,
    seed_shares,
)
from sylvacast.models.fecundity.design import Block, Crops, FecundityDesign, Scalar, Trees
from sylvacast.models.fecundity.pooling import (
    pool,
    pool_backward,
    pseudo_observations,
    pseudo_observations_backward,
)
from sylvacast.models.fecundity.priors import log_prior, reflect
from sylvacast.models.shared.counts import POISSON, count_log_likelihood, count_term
from sylvacast.models.shared.rain import LEAST_RAIN, Singles, fill_kernel, seed_rain, seed_rain_backward
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class Workspace(NamedTuple):
    """One chain's work arrays. They describe the position that was last evaluated."""

    kernel: Singles
    slope: Singles
    rain: Floats  # by cell
    log_mean: Floats  # by cell
    level: Floats  # by plot-year
    level_width: Floats
    trap: Floats
    trap_width: Floats


class FecundityData(NamedTuple):
    design: FecundityDesign
    trees: Trees
    crops: Crops
    at: Ints
    priors: Floats
    counts: Floats
    exceeding: Floats
    mature_share: Floats  # by channel, of its plot's basal area
    work: Workspace


def workspace(design: FecundityDesign, trees: Trees) -> Workspace:
    sizes = (design.weight.size, design.plot_year_plot.size, design.trap_weight.size)
    kernel, slope = np.empty((2, trees.squared_distance.size), np.float32)
    return Workspace(kernel, slope, *(np.empty(size) for size in sizes for _ in range(2)))


@jit
def log_density(position: Floats, gradient: Floats, data: FecundityData) -> float:
    design, trees, crops, at, work = data.design, data.trees, data.crops, data.at, data.work
    position = position.copy()
    signs = reflect(position, data.priors)
    total = log_prior(position, gradient, at, data.priors, design.published)
    scalars, grad_scalars = position[: design.used.size] * design.used, np.zeros(design.used.size)

    log_crop, noise = log_crops(position, at, design, trees)
    crop, shares = _exp(log_crop), seed_shares(position, at, design)
    sources = crops_by_column(crop, shares, design, trees)
    u = np.exp(scalars[Scalar.LOG_U])
    fill_kernel(trees.squared_distance, u, work.kernel, work.slope)
    beyond, (off_map, slope) = (
        off_map_crops(position, at, design, shares, data.mature_share),
        trap_shares(design, u),
    )
    from_trees = seed_rain(trees.blocks, sources, work.kernel)
    for cell in range(from_trees.size):
        work.rain[cell] = from_trees[cell] + LEAST_RAIN
    add_background(design, beyond, off_map, work.rain)
    log_rain = _log(work.rain)

    crop_plot_year = trees.row_plot_year[crops.row]
    on_levels, on_traps = pseudo_observations(design, log_rain, crops, crop_plot_year, log_crop)
    level_z, level_mean = block(position, at, Block.PLOT_YEAR), _level_means(position, at, design, scalars)
    trap_z, trap_mean = block(position, at, Block.TRAP), np.zeros(work.trap.size)
    level_sd, trap_sd = scalars[Scalar.PLOT_YEAR_SD], scalars[Scalar.TRAP_SD]
    total += pool(level_z, level_mean, level_sd, on_levels, work.level, work.level_width)
    total += pool(trap_z, trap_mean, trap_sd, on_traps, work.trap, work.trap_width)

    _log_means(design, log_rain, work)
    grad_log_rain, omega = np.empty(log_rain.size), POISSON + scalars[Scalar.COUNT_SD] ** 2
    seed_term, grad_omega = count_log_likelihood(
        data.counts, data.exceeding, work.log_mean, omega, grad_log_rain
    )
    fruit_term, grad_fruits = _fruits(crops, log_crop[crops.row], work.level[crop_plot_year])

    # The backward pass.
    grad_scalars[Scalar.COUNT_SD] = 2.0 * scalars[Scalar.COUNT_SD] * grad_omega
    grad_level, grad_trap = _log_means_backward(design, grad_log_rain)
    for k in range(grad_fruits.size):
        grad_level[crop_plot_year[k]] += grad_fruits[k]
    grad_level_sum, grad_scalars[Scalar.PLOT_YEAR_SD] = pool_backward(
        level_z, level_mean, level_sd, on_levels, grad_level, block(gradient, at, Block.PLOT_YEAR)
    )
    grad_trap_sum, grad_scalars[Scalar.TRAP_SD] = pool_backward(
        trap_z, trap_mean, trap_sd, on_traps, grad_trap, block(gradient, at, Block.TRAP)
    )
    _level_means_backward(position, gradient, at, design, scalars, grad_scalars, grad_level)
    pseudo_observations_backward(design, grad_level_sum, grad_trap_sum, grad_log_rain)

    grad_rain = _log_rain_backward(grad_log_rain, work.rain)
    grad_log_share = background_backward(position, gradient, at, design, beyond, off_map, slope, grad_rain)
    grad_scalars[Scalar.LOG_U] = np.dot(grad_rain, seed_rain(trees.blocks, sources, work.slope))
    grad_sources = seed_rain_backward(trees.blocks, grad_rain, work.kernel)
    grad_log_crop = crops_by_column_backward(
        gradient, at, crop, shares, design, trees, grad_sources, grad_log_share
    )
    for k in range(grad_fruits.size):
        grad_log_crop[crops.row[k]] += grad_fruits[k] - crops.weight[k] * grad_level_sum[crop_plot_year[k]]
    log_crops_backward(position, gradient, at, design, trees, noise, grad_log_crop)
    for i in range(grad_scalars.size):
        gradient[i] += grad_scalars[i] * design.used[i]
    for i in range(signs.size):
        gradient[i] *= signs[i]
    return total + seed_term + fruit_term


@jit
def _exp(values: Floats) -> Floats:
    powers = np.empty(values.size)
    for i in range(values.size):
        powers[i] = vector.exp(values[i])
    return powers


@jit
def _log(values: Floats) -> Floats:
    logarithms = np.empty(values.size)
    for i in range(values.size):
        logarithms[i] = vector.log(values[i])
    return logarithms


@jit
def _log_rain_backward(grad_log_rain: Floats, rain: Floats) -> Singles:
    grad_rain = np.empty(rain.size, np.float32)
    for i in range(rain.size):
        # An uncounted cell's gradient would be a denormal number in single precision, and those are slow.
        grad_rain[i] = grad_log_rain[i] / rain[i] if abs(grad_log_rain[i]) > 1e-20 else 0.0
    return grad_rain


@jit
def _level_means(position: Floats, at: Ints, design: FecundityDesign, scalars: Floats) -> Floats:
    means = np.empty(design.plot_year_plot.size)
    for i in range(means.size):
        plot, year = at[Block.PLOT] + design.plot_year_plot[i], at[Block.YEAR] + design.plot_year_year[i]
        deviation = scalars[Scalar.PLOT_SD] * position[plot] + scalars[Scalar.YEAR_SD] * position[year]
        means[i] = scalars[Scalar.LOG_CROP] + deviation
    return means


@jit
def _level_means_backward(
    position: Floats,
    gradient: Floats,
    at: Ints,
    design: FecundityDesign,
    scalars: Floats,
    grad_scalars: Floats,
    grad_mean: Floats,
) -> None:
    for i, grad in enumerate(grad_mean):
        plot, year = at[Block.PLOT] + design.plot_year_plot[i], at[Block.YEAR] + design.plot_year_year[i]
        grad_scalars[Scalar.LOG_CROP] += grad
        for effect, sd in (plot, Scalar.PLOT_SD.value), (year, Scalar.YEAR_SD.value):
            gradient[effect] += grad * scalars[sd]
            grad_scalars[sd] += grad * position[effect]


@jit
def _log_means(design: FecundityDesign, log_rain: Floats, work: Workspace) -> None:
    for column in range(design.column_trap.size):
        cells = slice(design.column_cell[column], design.column_cell[column + 1])
        log_mean, log_exposure, rain = work.log_mean[cells], design.log_exposure[cells], log_rain[cells]
        level, trap = work.level[design.column_plot_year[column]], work.trap[design.column_trap[column] :]
        for j in range(log_mean.size):
            log_mean[j] = log_exposure[j] + rain[j] + level + trap[j]


@jit
def _log_means_backward(design: FecundityDesign, grad_log_mean: Floats) -> tuple[Floats, Floats]:
    grad_level, grad_trap = np.zeros(design.plot_year_plot.size), np.zeros(design.trap_weight.size)
    for column in range(design.column_trap.size):
        grads = grad_log_mean[design.column_cell[column] : design.column_cell[column + 1]]
        traps, total = grad_trap[design.column_trap[column] :], 0.0
        for j in range(grads.size):
            traps[j] += grads[j]
            total += grads[j]
        grad_level[design.column_plot_year[column]] += total
    return grad_level, grad_trap


@jit
def _fruits(crops: Crops, log_crop: Floats, level: Floats) -> tuple[float, Floats]:
    total, grads = 0.0, np.empty(level.size)
    for k in range(level.size):
        log_mean = crops.log_effort[k] + log_crop[k] + level[k]
        term, grads[k], _ = count_term(crops.fruits[k], log_mean, crops.omega[k])
        total += term
    return total, grads
