"""A partially centred parameterisation of each tree's growth effect, light effect and AR(1) residuals.

Censuses constrain the time average of the sum of these terms far better than any one of them, which would
correlate every tree with every global parameter. That average is l · z, where z are the tree's standard
normal variables and l their loadings. So it gets a coordinate of its own, and z is drawn conditionally on it
by Matheron's rule. With ν = |l|, and z* standard normal too,

    g = ν^−c · coordinate − c · known / ν        standard normal
    z = z* + l · (ν g − l · z*) / ν²

The centring weight c is near 1 if the tree's growth is well measured. Every c gives the same posterior. For a
cored tree, z is z*. `known` is the part of the average that is due to a well-observed crown and to the tree's
immature years. Subtracting it lets the year of maturation change with little change to the coordinate.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.stand.layout import USUAL_TREE_SD, Local, TreeYearRows, local
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.residuals import shock_sd, shock_sd_backward
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class TreeMeans(NamedTuple):
    """The terms above, by tree. `shock_weights` is by row: each shock's weight, and its derivative by lag."""

    shock_weights: Floats
    sd_of_mean: Floats  # ν
    factor: Floats  # of the coordinate
    known: Floats
    g: Floats
    correction: Floats  # (ν g − l · z*) / ν²


@jit
def tree_means(
    values: Floats,
    latent: Floats,
    at: Ints,
    rows: TreeYearRows,
    immature_share: Floats,
    shock_weights: Floats,
) -> TreeMeans:
    tree_sd, lag = values[P.GROWTH_TREE_SD], values[P.GROWTH_LAG]
    light_loading = values[P.GROWTH_LIGHT] * values[P.LIGHT_SD]
    light, shocks = light_loading * local(latent, at, Local.LIGHT), local(latent, at, Local.SHOCK)
    variance = tree_sd**2 + light_loading**2 * rows.crown_unknown
    drawn = tree_sd * local(latent, at, Local.GROWTH) + rows.crown_unknown * light
    later, later_slope = np.zeros(light.size), np.zeros(light.size)
    for step in range(rows.step_start.size - 2, -1, -1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        weight = rows.weight[now]
        shock = shocks[now]
        here = shock_weights[0][now]
        slope = shock_weights[1][now]
        for i in range(here.size):
            slope[i] = later_slope[i] = later[i] + lag * later_slope[i]
        for i in range(here.size):
            here[i] = later[i] = weight[i] + lag * later[i]
        for i in range(here.size):
            variance[i] += (sd * here[i]) ** 2
            drawn[i] += sd * here[i] * shock[i]
    sd_of_mean, factor = np.sqrt(variance), np.empty(light.size)
    for i in range(factor.size):
        factor[i] = vector.exp(-rows.centred[i] * vector.log(sd_of_mean[i] / USUAL_TREE_SD))
    known = (1.0 - rows.crown_unknown) * light + values[P.GROWTH_JUVENILE] * immature_share
    g = factor * local(latent, at, Local.MEAN) - rows.centred * known / sd_of_mean
    return TreeMeans(
        shock_weights, sd_of_mean, factor, known, g, (1.0 - rows.cored) * (sd_of_mean * g - drawn) / variance
    )


@jit
def add_loadings(
    values: Floats, latent: Floats, at: Ints, rows: TreeYearRows, shock_weights: Floats, multiplier: Floats
) -> None:
    """Add to each tree's z its loadings times its `multiplier`."""
    local(latent, at, Local.GROWTH)[:] += values[P.GROWTH_TREE_SD] * multiplier
    local(latent, at, Local.LIGHT)[:] += (
        values[P.GROWTH_LIGHT] * values[P.LIGHT_SD] * rows.crown_unknown * multiplier
    )
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        shock, here = local(latent, at, Local.SHOCK)[now], shock_weights[0][now]
        for i in range(shock.size):
            shock[i] += sd * here[i] * multiplier[i]


@jit
def standardise(
    values: Floats, latent: Floats, at: Ints, rows: TreeYearRows, means: TreeMeans, standard: Floats
) -> float:
    """Copy `latent` to `standard`, with z for z*. Returns the log prior, except of cored trees' shocks."""
    for i in range(latent.size):
        standard[i] = latent[i]
    add_loadings(values, standard, at, rows, means.shock_weights, means.correction)
    rest, cored_growth = latent[at[Local.GROWTH] :], local(latent, at, Local.SHOCK)[rows.cored_row]
    total = -0.5 * (np.dot(rest, rest) - (cored_growth**2).sum() + np.dot(means.g, means.g))
    for i in range(means.g.size):
        total += vector.log(means.factor[i])
    return total


def centre(
    values: Floats, standard: Floats, old: Floats, at: Ints, rows: TreeYearRows, immature_share: Floats
) -> Floats:
    """The inverse of `standardise`. Each l · z*, and the increments of cored trees, are those of `old`."""
    shock_weights, latent = np.empty((2, rows.weight.size)), standard.copy()
    wanted, kept = (
        tree_means(values, source, at, rows, immature_share, shock_weights) for source in (standard, old)
    )
    g, auxiliary = (means.g - means.correction * means.sd_of_mean for means in (wanted, kept))
    add_loadings(values, latent, at, rows, shock_weights, (auxiliary - g) / kept.sd_of_mean)
    local(latent, at, Local.MEAN)[:] += (
        g - tree_means(values, latent, at, rows, immature_share, shock_weights).g
    ) / kept.factor
    local(latent, at, Local.SHOCK)[rows.cored_row] = local(old, at, Local.SHOCK)[rows.cored_row]
    return latent


@jit
def standardise_backward(
    values: Floats,
    latent: Floats,
    at: Ints,
    rows: TreeYearRows,
    immature_share: Floats,
    means: TreeMeans,
    grad_values: Floats,
    grad_latent: Floats,
) -> None:
    """Convert the gradient with respect to z into that for `latent`, and add the gradient of its prior."""
    (shock_weights, sd_of_mean, factor, known, g, correction), c, crown_unknown = (
        means,
        rows.centred,
        rows.crown_unknown,
    )
    tree_sd, light_loading = values[P.GROWTH_TREE_SD], values[P.GROWTH_LIGHT] * values[P.LIGHT_SD]
    effect = local(latent, at, Local.GROWTH)
    light = local(latent, at, Local.LIGHT)
    shocks = local(latent, at, Local.SHOCK)
    grad_effect, grad_light = local(grad_latent, at, Local.GROWTH), local(grad_latent, at, Local.LIGHT)
    grad_shocks = local(grad_latent, at, Local.SHOCK)
    grad_correction = tree_sd * grad_effect + light_loading * crown_unknown * grad_light
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        grad_shock, here = grad_shocks[now], shock_weights[0][now]
        for i in range(here.size):
            grad_correction[i] += sd * here[i] * grad_shock[i]
    grad_correction *= 1.0 - rows.cored
    grad_drawn, grad_g = -grad_correction / sd_of_mean**2, grad_correction / sd_of_mean - g
    grad_known = -grad_g * c / sd_of_mean
    grad_log_sd = grad_correction * (g / sd_of_mean - 2.0 * correction) - c
    grad_log_sd -= grad_known * known + grad_g * c * factor * local(latent, at, Local.MEAN)
    grad_square = grad_log_sd / sd_of_mean**2

    # A loading's gradient is correction · grad_z + grad_drawn · z* + grad_square · l.
    grad_values[P.GROWTH_TREE_SD] += (
        correction * grad_effect + grad_drawn * effect + grad_square * tree_sd
    ).sum()
    grad_values[P.GROWTH_JUVENILE] += np.dot(grad_known, immature_share)
    grad_seen = grad_known * (1.0 - crown_unknown)
    grad_light_loading = (
        crown_unknown * (correction * grad_light + grad_drawn * light + grad_square * light_loading)
        + grad_seen * light
    ).sum()
    grad_values[P.GROWTH_LIGHT] += grad_light_loading * values[P.LIGHT_SD]
    grad_values[P.LIGHT_SD] += grad_light_loading * values[P.GROWTH_LIGHT]
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        shock = shocks[now]
        grad_shock = grad_shocks[now]
        here = shock_weights[0][now]
        slope = shock_weights[1][now]
        grad_sd = 0.0
        grad_lag = 0.0
        for i in range(here.size):
            grad_loading = (
                correction[i] * grad_shock[i] + grad_drawn[i] * shock[i] + grad_square[i] * sd * here[i]
            )
            grad_sd, grad_lag = grad_sd + grad_loading * here[i], grad_lag + grad_loading * slope[i]
        shock_sd_backward(values, step, grad_sd, grad_values)
        grad_values[P.GROWTH_LAG] += sd * grad_lag
    add_loadings(values, grad_latent, at, rows, shock_weights, grad_drawn)
    grad_light += grad_seen * light_loading
    local(grad_latent, at, Local.MEAN)[:] = grad_g * factor
    rest, grad_rest = latent[at[Local.GROWTH] :], grad_latent[at[Local.GROWTH] :]
    for i in range(rest.size):
        grad_rest[i] -= rest[i]
    grad_shocks[rows.cored_row] += shocks[rows.cored_row]
