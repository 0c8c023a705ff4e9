"""Coordinates for a tree's own part in its growth: its lasting effect, its light and its wander.

Censuses fix the mean of these parts' sum far better than any of them, which would tie every tree to every
parameter. That mean is l · z, for the tree's standard normals z and their loadings l. So it gets a coordinate
of its own, and z is drawn given it, by Matheron's rule. With ν = |l|, and z* standard normal too,

    g = ν^−c · coordinate − c · known / ν        standard normal
    z = z* + l · (ν g − l · z*) / ν²

c is near 1 if the tree's growth is well known. Any c gives the same posterior. For a cored tree, z is z*.
`known` is the part in that mean of a crown that was seen often, and of the tree's `youth`. So a new year of
maturity hardly moves the coordinate of a tree whose growth is well known.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.stand.layout import USUAL_TREE_SD, Own, Rows, own
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.wander import shock_sd, shock_sd_back
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class Means(NamedTuple):
    """By tree, but for `reach`: how far a row's shock carries into the mean, and its slope by the lag."""

    reach: Floats
    spread: Floats  # ν
    factor: Floats  # of the coordinate
    known: Floats
    g: Floats
    pull: Floats  # (ν g − l · z*) / ν²


@jit
def tree_means(values: Floats, latent: Floats, at: Ints, rows: Rows, youth: Floats, reach: Floats) -> Means:
    tree_sd, lag = values[P.GROWTH_TREE_SD], values[P.GROWTH_LAG]
    lit = values[P.GROWTH_LIGHT] * values[P.LIGHT_SD]
    light, shocks = lit * own(latent, at, Own.LIGHT), own(latent, at, Own.SHOCK)
    variance, drawn = (
        tree_sd**2 + lit**2 * rows.unseen,
        tree_sd * own(latent, at, Own.GROWTH) + rows.unseen * light,
    )
    later, later_slope = np.zeros(light.size), np.zeros(light.size)
    for step in range(rows.step_start.size - 2, -1, -1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        weight, shock, here, slope = rows.weight[now], shocks[now], reach[0][now], reach[1][now]
        for i in range(here.size):
            slope[i] = later_slope[i] = later[i] + lag * later_slope[i]
        for i in range(here.size):
            here[i] = later[i] = weight[i] + lag * later[i]
        for i in range(here.size):
            variance[i] += (sd * here[i]) ** 2
            drawn[i] += sd * here[i] * shock[i]
    spread, factor = np.sqrt(variance), np.empty(light.size)
    for i in range(factor.size):
        factor[i] = vector.exp(-rows.centred[i] * vector.log(spread[i] / USUAL_TREE_SD))
    known = (1.0 - rows.unseen) * light + values[P.GROWTH_JUVENILE] * youth
    g = factor * own(latent, at, Own.MEAN) - rows.centred * known / spread
    return Means(reach, spread, factor, known, g, (1.0 - rows.cored) * (spread * g - drawn) / variance)


@jit
def along_loadings(values: Floats, latent: Floats, at: Ints, rows: Rows, reach: Floats, far: Floats) -> None:
    """Add to each tree's z its loadings, times `far`."""
    own(latent, at, Own.GROWTH)[:] += values[P.GROWTH_TREE_SD] * far
    own(latent, at, Own.LIGHT)[:] += values[P.GROWTH_LIGHT] * values[P.LIGHT_SD] * rows.unseen * far
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        shock, here = own(latent, at, Own.SHOCK)[now], reach[0][now]
        for i in range(shock.size):
            shock[i] += sd * here[i] * far[i]


@jit
def standardise(
    values: Floats, latent: Floats, at: Ints, rows: Rows, means: Means, standard: Floats
) -> float:
    """Copy `latent` to `standard`, with z for z*. Returns the log prior of g and z*, but for cored shocks."""
    for i in range(latent.size):
        standard[i] = latent[i]
    along_loadings(values, standard, at, rows, means.reach, means.pull)
    rest, ringed = latent[at[Own.GROWTH] :], own(latent, at, Own.SHOCK)[rows.cored_row]
    total = -0.5 * (np.dot(rest, rest) - (ringed**2).sum() + np.dot(means.g, means.g))
    for i in range(means.g.size):
        total += vector.log(means.factor[i])
    return total


def centre(values: Floats, standard: Floats, old: Floats, at: Ints, rows: Rows, youth: Floats) -> Floats:
    """The inverse of `standardise`. Each l · z*, and the increments of cored trees, are those of `old`."""
    reach, latent = np.empty((2, rows.weight.size)), standard.copy()
    wanted, kept = (tree_means(values, source, at, rows, youth, reach) for source in (standard, old))
    g, spare = (means.g - means.pull * means.spread for means in (wanted, kept))
    along_loadings(values, latent, at, rows, reach, (spare - g) / kept.spread)
    own(latent, at, Own.MEAN)[:] += (g - tree_means(values, latent, at, rows, youth, reach).g) / kept.factor
    own(latent, at, Own.SHOCK)[rows.cored_row] = own(old, at, Own.SHOCK)[rows.cored_row]
    return latent


@jit
def standardise_back(
    values: Floats,
    latent: Floats,
    at: Ints,
    rows: Rows,
    youth: Floats,
    means: Means,
    by_values: Floats,
    by_latent: Floats,
) -> None:
    """Turn the gradient for z into that for `latent`, with its prior's."""
    (reach, spread, factor, known, g, pull), c, unseen = means, rows.centred, rows.unseen
    tree_sd, lit = values[P.GROWTH_TREE_SD], values[P.GROWTH_LIGHT] * values[P.LIGHT_SD]
    effect, light, shocks = (
        own(latent, at, Own.GROWTH),
        own(latent, at, Own.LIGHT),
        own(latent, at, Own.SHOCK),
    )
    by_effect, by_light = own(by_latent, at, Own.GROWTH), own(by_latent, at, Own.LIGHT)
    by_shocks, by_pull = own(by_latent, at, Own.SHOCK), tree_sd * by_effect + lit * unseen * by_light
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        by_shock, here = by_shocks[now], reach[0][now]
        for i in range(here.size):
            by_pull[i] += sd * here[i] * by_shock[i]
    by_pull *= 1.0 - rows.cored
    by_drawn, by_g = -by_pull / spread**2, by_pull / spread - g
    by_known = -by_g * c / spread
    by_log_spread = by_pull * (g / spread - 2.0 * pull) - c
    by_log_spread -= by_known * known + by_g * c * factor * own(latent, at, Own.MEAN)
    by_square = by_log_spread / spread**2

    # A loading's gradient is pull · by_z + by_drawn · z* + by_square · l.
    by_values[P.GROWTH_TREE_SD] += (pull * by_effect + by_drawn * effect + by_square * tree_sd).sum()
    by_values[P.GROWTH_JUVENILE] += np.dot(by_known, youth)
    by_seen = by_known * (1.0 - unseen)
    by_lit = (unseen * (pull * by_light + by_drawn * light + by_square * lit) + by_seen * light).sum()
    by_values[P.GROWTH_LIGHT] += by_lit * values[P.LIGHT_SD]
    by_values[P.LIGHT_SD] += by_lit * values[P.GROWTH_LIGHT]
    for step in range(rows.step_start.size - 1):
        now, sd = slice(rows.step_start[step], rows.step_start[step + 1]), shock_sd(values, step)
        shock, by_shock, here, slope, by_sd, by_lag = (
            shocks[now],
            by_shocks[now],
            reach[0][now],
            reach[1][now],
            0.0,
            0.0,
        )
        for i in range(here.size):
            by_loading = pull[i] * by_shock[i] + by_drawn[i] * shock[i] + by_square[i] * sd * here[i]
            by_sd, by_lag = by_sd + by_loading * here[i], by_lag + by_loading * slope[i]
        shock_sd_back(values, step, by_sd, by_values)
        by_values[P.GROWTH_LAG] += sd * by_lag
    along_loadings(values, by_latent, at, rows, reach, by_drawn)
    by_light += by_seen * lit
    own(by_latent, at, Own.MEAN)[:] = by_g * factor
    rest, by_rest = latent[at[Own.GROWTH] :], by_latent[at[Own.GROWTH] :]
    for i in range(rest.size):
        by_rest[i] -= rest[i]
    by_shocks[rows.cored_row] += shocks[rows.cored_row]
