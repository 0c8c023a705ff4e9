"""Coordinates in which plot-year and trap effects are nearly independent of everything else.

The counts fix the product of an effect and the trees' seed rain far better than either, so in plain
coordinates every tree is tied to every effect. Here an effect is its approximate conditional mean, given
the rain, plus `z` conditional standard deviations. With a prior Normal(m, s²) and rough observations d of
weight w,

    effect = m + s² Σ w (d − m) / D + s z / √D        D = 1 + s² Σ w

This is centred where the data are strong, and non-centred where they are weak. It is only a change of
variables, with its Jacobian: poor guesses or weights would slow the sampler, but not bias it.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.fecundity.design import Crops, Design
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class Evidence(NamedTuple):
    """Σ w d and Σ w, for each effect."""

    pull: Floats
    weight: Floats


@jit
def pool(z: Floats, mean: Floats, sd: float, evidence: Evidence, effect: Floats, width: Floats) -> float:
    """The log density of `z`. Writes each effect, and its derivative with respect to its `z`."""
    total = 0.0
    for i in range(z.size):
        weight = evidence.weight[i]
        shrink = 1.0 / np.sqrt(1.0 + weight * sd * sd)
        standard = (sd * shrink * (evidence.pull[i] - weight * mean[i]) + z[i]) * shrink
        effect[i], width[i] = mean[i] + sd * standard, sd * shrink
        total += vector.log(shrink) - 0.5 * standard * standard
    return total


@jit
def pool_back(
    z: Floats, mean: Floats, sd: float, evidence: Evidence, by_effect: Floats, by_z: Floats
) -> tuple[Floats, float]:
    """The gradients for the pulls and `sd`. Writes `by_z`, and turns `by_effect` into that for the means."""
    by_pull, by_sd = np.empty(z.size), 0.0
    for i in range(z.size):
        weight = evidence.weight[i]
        shrink = 1.0 / np.sqrt(1.0 + weight * sd * sd)
        excess, rate = (evidence.pull[i] - weight * mean[i]) * shrink * shrink, weight * sd * shrink * shrink
        standard = sd * excess + z[i] * shrink
        by_standard = by_effect[i] * sd - standard
        by_sd += by_effect[i] * standard + by_standard * (excess - rate * (sd * excess + standard)) - rate
        by_z[i], by_pull[i] = by_standard * shrink, by_standard * sd * shrink * shrink
        by_effect[i] -= weight * by_pull[i]
    return by_pull, by_sd


@jit
def weigh(
    design: Design, log_rain: Floats, crops: Crops, crop_plot_year: Ints, log_crop: Floats
) -> tuple[Evidence, Evidence]:
    """The evidence on plot-year effects, and on trap effects once each column's mean is taken out."""
    years = Evidence(np.zeros(design.plot_year_plot.size), np.zeros(design.plot_year_plot.size))
    traps = Evidence(np.zeros(design.trap_weight.size), design.trap_weight)
    for column in range(design.column_weight.size):
        cells = slice(design.column_cell[column], design.column_cell[column + 1])
        weight, guess, rain = design.weight[cells], design.guess[cells], log_rain[cells]
        trap_pull, pull = traps.pull[design.column_trap[column] :], 0.0
        for j in range(weight.size):
            pull += weight[j] * (guess[j] - rain[j])
        years.pull[design.column_plot_year[column]] += pull
        years.weight[design.column_plot_year[column]] += design.column_weight[column]
        mean = pull / (design.column_weight[column] + 1e-300)
        for j in range(weight.size):
            trap_pull[j] += weight[j] * (guess[j] - rain[j] - mean)
    for k in range(crops.row.size):
        years.pull[crop_plot_year[k]] += crops.weight[k] * (crops.guess[k] - log_crop[crops.row[k]])
        years.weight[crop_plot_year[k]] += crops.weight[k]
    return years, traps


@jit
def weigh_back(design: Design, by_year_pull: Floats, by_trap_pull: Floats, by_log_rain: Floats) -> None:
    for column in range(design.column_weight.size):
        cells = slice(design.column_cell[column], design.column_cell[column + 1])
        weight, slopes, by_pull = (
            design.weight[cells],
            by_log_rain[cells],
            by_trap_pull[design.column_trap[column] :],
        )
        total = 0.0
        for j in range(weight.size):
            total += weight[j] * by_pull[j]
        common = by_year_pull[design.column_plot_year[column]] - total / (
            design.column_weight[column] + 1e-300
        )
        for j in range(weight.size):
            slopes[j] -= weight[j] * (by_pull[j] + common)
