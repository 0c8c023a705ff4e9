"""The log posterior and its gradient, given which trees bear seed in which years.

level[p,t]   ~ Normal(ln crop + plot[p] + year[t], plot_year_sd²)
rain[j,t,m]  = Σ_i crop[i,t] · share[m,i] · K(r[i,j]) + background[m,t]
count[j,t,m] ~ NegativeBinomial(exposure[j,t] · exp(level[p,t] + trap[j]) · rain[j,t,m])
fruits[i,t]  ~ NegativeBinomial(effort[i,t] · exp(level[p,t]) · crop[i,t])
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.fecundity.crops import block, log_crops, log_crops_back, seed_shares, shed, shed_back
from sylvacast.models.fecundity.design import Block, Crops, Design, Scalar, Trees
from sylvacast.models.fecundity.pooling import pool, pool_back, weigh, weigh_back
from sylvacast.models.fecundity.priors import log_prior
from sylvacast.models.shared.counts import POISSON, count_log_likelihood, count_term
from sylvacast.models.shared.rain import LEAST_RAIN, Singles, fall, fill_kernel, trace_back
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class Work(NamedTuple):
    """One chain's scratch arrays. After an evaluation they describe the position that was evaluated."""

    kernel: Singles
    slope: Singles
    rain: Floats  # by cell
    log_mean: Floats  # by cell
    level: Floats  # by plot-year
    level_width: Floats
    trap: Floats
    trap_width: Floats


class Data(NamedTuple):
    design: Design
    trees: Trees
    crops: Crops
    at: Ints
    priors: Floats
    counts: Floats
    exceeding: Floats
    work: Work


def workspace(design: Design, trees: Trees) -> Work:
    sizes = (design.weight.size, design.plot_year_plot.size, design.trap_weight.size)
    kernel, slope = np.empty((2, trees.squared_distance.size), np.float32)
    return Work(kernel, slope, *(np.empty(size) for size in sizes for _ in range(2)))


@jit
def log_density(position: Floats, gradient: Floats, data: Data) -> float:
    design, trees, crops, at, work = data.design, data.trees, data.crops, data.at, data.work
    total = log_prior(position, gradient, at, data.priors, design.published)
    scalars, by_scalars = position[: design.used.size] * design.used, np.zeros(design.used.size)

    log_crop, noise = log_crops(position, at, design, trees)
    crop, shares = _exp(log_crop), seed_shares(position, at, design)
    sources = shed(crop, shares, design, trees)
    fill_kernel(trees.squared_distance, np.exp(scalars[Scalar.LOG_U]), work.kernel, work.slope)
    background = background_rain(position, at, design, scalars[Scalar.BACKGROUND_SD])
    log_rain = _log_rain(design, fall(trees.blocks, sources, work.kernel), background, work.rain)

    crop_plot_year = trees.row_plot_year[crops.row]
    on_levels, on_traps = weigh(design, log_rain, crops, crop_plot_year, log_crop)
    level_z, level_mean = block(position, at, Block.PLOT_YEAR), _level_means(position, at, design, scalars)
    trap_z, trap_mean = block(position, at, Block.TRAP), np.zeros(work.trap.size)
    level_sd, trap_sd = scalars[Scalar.PLOT_YEAR_SD], scalars[Scalar.TRAP_SD]
    total += pool(level_z, level_mean, level_sd, on_levels, work.level, work.level_width)
    total += pool(trap_z, trap_mean, trap_sd, on_traps, work.trap, work.trap_width)

    _log_means(design, log_rain, work)
    by_log_rain, omega = np.empty(log_rain.size), POISSON + scalars[Scalar.COUNT_SD] ** 2
    of_seeds, by_omega = count_log_likelihood(data.counts, data.exceeding, work.log_mean, omega, by_log_rain)
    of_fruits, by_fruits = _fruits(crops, log_crop[crops.row], work.level[crop_plot_year])

    # The same steps, backwards.
    by_scalars[Scalar.COUNT_SD] = 2.0 * scalars[Scalar.COUNT_SD] * by_omega
    by_level, by_trap = _log_means_back(design, by_log_rain)
    for k in range(by_fruits.size):
        by_level[crop_plot_year[k]] += by_fruits[k]
    by_level_pull, by_scalars[Scalar.PLOT_YEAR_SD] = pool_back(
        level_z, level_mean, level_sd, on_levels, by_level, block(gradient, at, Block.PLOT_YEAR)
    )
    by_trap_pull, by_scalars[Scalar.TRAP_SD] = pool_back(
        trap_z, trap_mean, trap_sd, on_traps, by_trap, block(gradient, at, Block.TRAP)
    )
    _level_means_back(position, gradient, at, design, scalars, by_scalars, by_level)
    weigh_back(design, by_level_pull, by_trap_pull, by_log_rain)

    by_rain = _log_rain_back(by_log_rain, work.rain)
    _background_back(position, gradient, at, design, scalars, by_scalars, background, by_rain)
    by_scalars[Scalar.LOG_U] = np.dot(by_rain, fall(trees.blocks, sources, work.slope))
    by_log_crop = shed_back(
        gradient, at, crop, shares, design, trees, trace_back(trees.blocks, by_rain, work.kernel)
    )
    for k in range(by_fruits.size):
        by_log_crop[crops.row[k]] += by_fruits[k] - crops.weight[k] * by_level_pull[crop_plot_year[k]]
    log_crops_back(position, gradient, at, design, trees, noise, by_log_crop)
    for i in range(by_scalars.size):
        gradient[i] += by_scalars[i] * design.used[i]
    return total + of_seeds + of_fruits


@jit
def _exp(values: Floats) -> Floats:
    powers = np.empty(values.size)
    for i in range(values.size):
        powers[i] = vector.exp(values[i])
    return powers


@jit
def background_rain(position: Floats, at: Ints, design: Design, sd: float) -> Floats:
    """By column: seed from off the map. It follows the plot's level, with a departure in each year."""
    background = np.zeros(design.column_channel.size)
    for column in range(0 if design.published else background.size):
        departure = position[at[Block.BACKGROUND_YEAR] + design.column_plot_year[column]]
        usual = position[at[Block.BACKGROUND] + design.column_channel[column]]
        background[column] = vector.exp(usual + sd * departure)
    return background


@jit
def _background_back(
    position: Floats,
    gradient: Floats,
    at: Ints,
    design: Design,
    scalars: Floats,
    by_scalars: Floats,
    background: Floats,
    by_rain: Singles,
) -> None:
    for column in range(background.size):
        slopes, slope = by_rain[design.column_cell[column] : design.column_cell[column + 1]], 0.0
        for j in range(slopes.size):
            slope += slopes[j]
        slope *= background[column]
        departure = at[Block.BACKGROUND_YEAR] + design.column_plot_year[column]
        gradient[at[Block.BACKGROUND] + design.column_channel[column]] += slope
        gradient[departure] += slope * scalars[Scalar.BACKGROUND_SD]
        by_scalars[Scalar.BACKGROUND_SD] += slope * position[departure]


@jit
def _log_rain(design: Design, from_trees: Singles, background: Floats, rain: Floats) -> Floats:
    for column in range(background.size):
        for cell in range(np.uint64(design.column_cell[column]), np.uint64(design.column_cell[column + 1])):
            rain[cell] = from_trees[cell] + (background[column] + LEAST_RAIN)
    log_rain = np.empty(rain.size)
    for i in range(rain.size):
        log_rain[i] = vector.log(rain[i])
    return log_rain


@jit
def _log_rain_back(by_log_rain: Floats, rain: Floats) -> Singles:
    by_rain = np.empty(rain.size, np.float32)
    for i in range(rain.size):
        # An uncounted cell's slope would be a denormal number in single precision, and those are slow.
        by_rain[i] = by_log_rain[i] / rain[i] if abs(by_log_rain[i]) > 1e-20 else 0.0
    return by_rain


@jit
def _level_means(position: Floats, at: Ints, design: Design, scalars: Floats) -> Floats:
    means = np.empty(design.plot_year_plot.size)
    for i in range(means.size):
        plot, year = at[Block.PLOT] + design.plot_year_plot[i], at[Block.YEAR] + design.plot_year_year[i]
        departure = scalars[Scalar.PLOT_SD] * position[plot] + scalars[Scalar.YEAR_SD] * position[year]
        means[i] = scalars[Scalar.LOG_CROP] + departure
    return means


@jit
def _level_means_back(
    position: Floats,
    gradient: Floats,
    at: Ints,
    design: Design,
    scalars: Floats,
    by_scalars: Floats,
    by_mean: Floats,
) -> None:
    for i, slope in enumerate(by_mean):
        plot, year = at[Block.PLOT] + design.plot_year_plot[i], at[Block.YEAR] + design.plot_year_year[i]
        by_scalars[Scalar.LOG_CROP] += slope
        for effect, sd in (plot, Scalar.PLOT_SD.value), (year, Scalar.YEAR_SD.value):
            gradient[effect] += slope * scalars[sd]
            by_scalars[sd] += slope * position[effect]


@jit
def _log_means(design: Design, log_rain: Floats, work: Work) -> None:
    for column in range(design.column_trap.size):
        cells = slice(design.column_cell[column], design.column_cell[column + 1])
        log_mean, log_exposure, rain = work.log_mean[cells], design.log_exposure[cells], log_rain[cells]
        level, trap = work.level[design.column_plot_year[column]], work.trap[design.column_trap[column] :]
        for j in range(log_mean.size):
            log_mean[j] = log_exposure[j] + rain[j] + level + trap[j]


@jit
def _log_means_back(design: Design, by_log_mean: Floats) -> tuple[Floats, Floats]:
    by_level, by_trap = np.zeros(design.plot_year_plot.size), np.zeros(design.trap_weight.size)
    for column in range(design.column_trap.size):
        slopes = by_log_mean[design.column_cell[column] : design.column_cell[column + 1]]
        traps, total = by_trap[design.column_trap[column] :], 0.0
        for j in range(slopes.size):
            traps[j] += slopes[j]
            total += slopes[j]
        by_level[design.column_plot_year[column]] += total
    return by_level, by_trap


@jit
def _fruits(crops: Crops, log_crop: Floats, level: Floats) -> tuple[float, Floats]:
    total, slopes = 0.0, np.empty(level.size)
    for k in range(level.size):
        log_mean = crops.log_effort[k] + log_crop[k] + level[k]
        term, slopes[k], _ = count_term(crops.fruits[k], log_mean, crops.omega[k])
        total += term
    return total, slopes
