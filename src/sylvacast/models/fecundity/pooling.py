"""A partially centred parameterisation of the plot-year and trap effects.

The counts identify the product of an effect and the trees' seed rain far better than either, so every tree
would be correlated with every effect. Here an effect is its approximate conditional mean given the rain, plus
`z` conditional standard deviations. With a prior Normal(m, s²), and pseudo-observations d of precision w,

    effect = m + s² Σ w (d − m) / D + s z / √D        D = 1 + s² Σ w

This is centred where the data are strong, and non-centred where they are weak. It is a change of variables
with its Jacobian, so poor pseudo-observations slow the sampler but do not bias it.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.fecundity.design import Crops, FecundityDesign
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class PseudoObservations(NamedTuple):
    """Σ w d and Σ w, for each effect."""

    weighted_sum: Floats
    weight: Floats


@jit
def pool(
    z: Floats, mean: Floats, sd: float, observations: PseudoObservations, effect: Floats, width: Floats
) -> float:
    """The log density of `z`. Writes each effect, and its derivative with respect to its `z`."""
    total = 0.0
    for i in range(z.size):
        weight = observations.weight[i]
        shrink = 1.0 / np.sqrt(1.0 + weight * sd * sd)
        standard = (sd * shrink * (observations.weighted_sum[i] - weight * mean[i]) + z[i]) * shrink
        effect[i], width[i] = mean[i] + sd * standard, sd * shrink
        total += vector.log(shrink) - 0.5 * standard * standard
    return total


@jit
def pool_backward(
    z: Floats, mean: Floats, sd: float, observations: PseudoObservations, grad_effect: Floats, grad_z: Floats
) -> tuple[Floats, float]:
    """The gradients of the weighted sums and `sd`. Writes `grad_z`, and makes `grad_effect` the means'."""
    grad_sum, grad_sd = np.empty(z.size), 0.0
    for i in range(z.size):
        weight = observations.weight[i]
        shrink = 1.0 / np.sqrt(1.0 + weight * sd * sd)
        excess = (observations.weighted_sum[i] - weight * mean[i]) * shrink * shrink
        rate = weight * sd * shrink * shrink
        standard = sd * excess + z[i] * shrink
        grad_standard = grad_effect[i] * sd - standard
        grad_sd += (
            grad_effect[i] * standard + grad_standard * (excess - rate * (sd * excess + standard)) - rate
        )
        grad_z[i], grad_sum[i] = grad_standard * shrink, grad_standard * sd * shrink * shrink
        grad_effect[i] -= weight * grad_sum[i]
    return grad_sum, grad_sd


@jit
def pseudo_observations(
    design: FecundityDesign, log_rain: Floats, crops: Crops, crop_plot_year: Ints, log_crop: Floats
) -> tuple[PseudoObservations, PseudoObservations]:
    """Those of the plot-year effects, and of the trap effects after each column's mean is subtracted."""
    years = PseudoObservations(np.zeros(design.plot_year_plot.size), np.zeros(design.plot_year_plot.size))
    traps = PseudoObservations(np.zeros(design.trap_weight.size), design.trap_weight)
    for column in range(design.column_weight.size):
        cells = slice(design.column_cell[column], design.column_cell[column + 1])
        weight, guess, rain = design.weight[cells], design.guess[cells], log_rain[cells]
        trap_sum, weighted_sum = traps.weighted_sum[design.column_trap[column] :], 0.0
        for j in range(weight.size):
            weighted_sum += weight[j] * (guess[j] - rain[j])
        years.weighted_sum[design.column_plot_year[column]] += weighted_sum
        years.weight[design.column_plot_year[column]] += design.column_weight[column]
        mean = weighted_sum / (design.column_weight[column] + 1e-300)
        for j in range(weight.size):
            trap_sum[j] += weight[j] * (guess[j] - rain[j] - mean)
    for k in range(crops.row.size):
        years.weighted_sum[crop_plot_year[k]] += crops.weight[k] * (crops.guess[k] - log_crop[crops.row[k]])
        years.weight[crop_plot_year[k]] += crops.weight[k]
    return years, traps


@jit
def pseudo_observations_backward(
    design: FecundityDesign, grad_year_sum: Floats, grad_trap_sum: Floats, grad_log_rain: Floats
) -> None:
    for column in range(design.column_weight.size):
        cells = slice(design.column_cell[column], design.column_cell[column + 1])
        weight = design.weight[cells]
        grads = grad_log_rain[cells]
        grad_sum = grad_trap_sum[design.column_trap[column] :]
        total = 0.0
        for j in range(weight.size):
            total += weight[j] * grad_sum[j]
        common = grad_year_sum[design.column_plot_year[column]] - total / (
            design.column_weight[column] + 1e-300
        )
        for j in range(weight.size):
            grads[j] -= weight[j] * (grad_sum[j] + common)
