"""Each tree's mean yearly increment d in each of its intervals. With x = ln(D / reference diameter),

    ln d = species + growth_size · x + growth_size2 · x² + growth_large · max(ln(D / 30), 0)² + covariates
           + growth_light · light + growth_juvenile · immature + year + plot + spread · (vigour + residual)

Predictors and year effects are means over the interval, and spread = (D / typical D)^growth_spread.

The increments are the sampler's coordinates, through a softplus. Censuses are linear in a large increment and
the prior is normal in the logarithm of a small one, so the curvature is about the same everywhere. A tree's
vigour is integrated out of their density, and its coordinate is its standardised departure from its
conditional mean.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.stand.layout import Local, Rows, local
from sylvacast.models.stand.light import light_backward, light_of
from sylvacast.models.stand.parameters import P, Reference, Segment
from sylvacast.models.stand.prior_density import PriorArrays, segment
from sylvacast.models.stand.regression import predict, predict_backward
from sylvacast.models.stand.residuals import CARRY, LOG_PRECISION, OFFSET, PRECISION, transitions
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


class Paths(NamedTuple):
    """States by row, and the last two by tree."""

    increment: Floats
    growth: Floats  # ln increment
    slope: Floats  # its derivative by the coordinate
    light: Floats
    spread: Floats
    deviation: Floats  # vigour + residual
    shock: Floats  # the residual's standardised innovation
    vigour: Floats  # standardised
    vigour_sd: Floats  # given the increments


class PathGradients(NamedTuple):
    """The gradient with respect to some of `Paths`."""

    increment: Floats
    growth: Floats
    shock: Floats
    vigour: Floats


@jit
def _increments(coordinate: Floats, unit: Floats, paths: Paths) -> float:
    """Returns the log Jacobian of ln increment, up to a constant."""
    increment, growth, slope, total = paths.increment, paths.growth, paths.slope, 0.0
    for k in range(coordinate.size):
        tail = vector.exp(-abs(coordinate[k]))
        soft = max(coordinate[k], 0.0) + vector.log(1.0 + tail)
        increment[k], slope[k] = (
            unit[k] * soft,
            (1.0 if coordinate[k] > 0.0 else tail) / ((1.0 + tail) * soft),
        )
        total += coordinate[k] - soft
    for k in range(coordinate.size):
        growth[k] = vector.log(increment[k])
        total -= growth[k]
    return total


@jit
def grow(
    values: Floats,
    priors: PriorArrays,
    latent: Floats,
    at: Ints,
    rows: Rows,
    immature: Floats,
    reference: Reference,
    paths: Paths,
) -> float:
    """Write `paths`, and return the log density of the increments' coordinates."""
    total = _increments(local(latent, at, Local.GROWTH), rows.unit, paths)
    table = transitions(values[P.GROWTH_LAG], values[P.GROWTH_SD], reference.means, rows.pairs)
    mean, light = predict(values, rows.regression), light_of(values, latent, at, rows.lighting)
    spread, deviation, shock, vigour = paths.spread, paths.deviation, paths.shock, paths.vigour
    power, size, tree_sd = values[P.GROWTH_SPREAD], rows.size, values[P.GROWTH_TREE_SD]
    for k in range(mean.size):
        spread[k] = vector.exp(power * size[k])
        total -= power * size[k]
    effects = segment(values, priors, Segment.GROWTH_YEAR)
    summed = np.zeros(effects.size + 1)
    for year in range(effects.size):
        summed[year + 1] = summed[year] + effects[year]
    precision, weighted = np.ones(vigour.size), np.zeros(vigour.size)
    light_slope, juvenile, earlier = values[P.GROWTH_LIGHT], values[P.GROWTH_JUVENILE], 0.0
    for k in range(mean.size):
        pair, tree, first = np.uint64(rows.pair[k]), np.uint64(rows.tree[k]), np.uint64(rows.first_year[k])
        paths.light[k] = light[k] - reference.light
        level = mean[k] + (summed[first + np.uint64(rows.years[k])] - summed[first]) / rows.years[k]
        level += light_slope * paths.light[k] + juvenile * immature[k] + table[pair, OFFSET] * spread[k] ** 2
        deviation[k] = (paths.growth[k] - level) / spread[k]
        shock[k], earlier = (
            (deviation[k] - table[pair, CARRY] * earlier) * table[pair, PRECISION],
            deviation[k],
        )
        mean[k] = loading = tree_sd * (1.0 - table[pair, CARRY]) * table[pair, PRECISION]
        precision[tree] += loading * loading
        weighted[tree] += loading * shock[k]
        total += table[pair, LOG_PRECISION] - 0.5 * shock[k] ** 2
    departure, vigour_sd = local(latent, at, Local.VIGOUR), paths.vigour_sd
    for i in range(vigour.size):
        vigour_sd[i] = 1.0 / np.sqrt(precision[i])
        total += 0.5 * (weighted[i] * vigour_sd[i]) ** 2 + vector.log(vigour_sd[i])
        vigour[i] = (weighted[i] * vigour_sd[i] + departure[i]) * vigour_sd[i]
    for k in range(mean.size):
        shock[k] -= mean[k] * vigour[np.uint64(rows.tree[k])]
    return total


@jit
def grow_backward(
    values: Floats,
    priors: PriorArrays,
    latent: Floats,
    at: Ints,
    rows: Rows,
    immature: Floats,
    reference: Reference,
    paths: Paths,
    grad_paths: PathGradients,
    grad_values: Floats,
    grad_latent: Floats,
) -> None:
    """Add to `grad_values` and `grad_latent`. This overwrites `grad_paths`."""
    lag, sd, tree_sd = values[P.GROWTH_LAG], values[P.GROWTH_SD], values[P.GROWTH_TREE_SD]
    table, size = transitions(lag, sd, reference.means, rows.pairs), rows.tree.size
    vigour, vigour_sd, grad_vigour, grad_shock = (
        paths.vigour,
        paths.vigour_sd,
        grad_paths.vigour,
        grad_paths.shock,
    )
    for k in range(size):
        pair = np.uint64(rows.pair[k])
        loading = tree_sd * (1.0 - table[pair, CARRY]) * table[pair, PRECISION]
        grad_vigour[np.uint64(rows.tree[k])] -= grad_shock[k] * loading
    departure, grad_departure = local(latent, at, Local.VIGOUR), local(grad_latent, at, Local.VIGOUR)
    grad_weighted, grad_precision = np.empty(vigour.size), np.empty(vigour.size)
    for i in range(vigour.size):
        centre, variance = vigour[i] - departure[i] * vigour_sd[i], vigour_sd[i] ** 2
        grad_departure[i] += grad_vigour[i] * vigour_sd[i]
        grad_weighted[i] = centre + grad_vigour[i] * variance
        grad_precision[i] = -0.5 * (centre**2 + variance + grad_vigour[i] * variance * (centre + vigour[i]))

    grad_effects = segment(grad_values, priors, Segment.GROWTH_YEAR)
    grad_table, grad_summed = np.zeros(table.shape), np.zeros(grad_effects.size + 1)
    grad_level, grad_light, light_slope = np.empty(size), np.empty(size), values[P.GROWTH_LIGHT]
    carried = grad_tree_sd = grad_power = 0.0
    for k in range(size - 1, -1, -1):
        pair, tree, first = np.uint64(rows.pair[k]), np.uint64(rows.tree[k]), np.uint64(rows.first_year[k])
        carry, precision, spread = table[pair, CARRY], table[pair, PRECISION], paths.spread[k]
        loading = tree_sd * (1.0 - carry) * precision
        innovation = paths.shock[k] + loading * vigour[tree]
        grad = grad_shock[k] - innovation + grad_weighted[tree] * loading
        grad_loading = grad_weighted[tree] * innovation + 2.0 * grad_precision[tree] * loading
        grad_loading -= grad_shock[k] * vigour[tree]
        grad_table[pair, LOG_PRECISION] += grad * innovation + grad_loading * loading + 1.0
        grad_table[pair, CARRY] -= precision * (grad * paths.deviation[k - 1] + grad_loading * tree_sd)
        grad_tree_sd += grad_loading * (1.0 - carry) * precision
        grad_deviation, carried = grad * precision + carried, -grad * precision * carry
        grad_level[k] = grad = -grad_deviation / spread
        grad_table[pair, OFFSET] += grad * spread**2
        grad_log_spread = 2.0 * grad * table[pair, OFFSET] * spread**2 - grad_deviation * paths.deviation[k]
        grad_power += (grad_log_spread - 1.0) * rows.size[k]
        grad_summed[first] += grad / rows.years[k]
        grad_summed[first + np.uint64(rows.years[k])] -= grad / rows.years[k]
    grad_coordinate, slope, increment = local(grad_latent, at, Local.GROWTH), paths.slope, paths.increment
    for k in range(size):
        grad_light[k] = light_slope * grad_level[k]
        grad = grad_paths.growth[k] + (grad_paths.increment[k] - 1.0 / rows.unit[k]) * increment[k]
        grad_coordinate[k] += (grad - grad_level[k] - 1.0) * slope[k] + 1.0
    for year in range(grad_effects.size):
        grad_effects[year] += grad_summed[year]
        grad_summed[year + 1] += grad_summed[year]
    predict_backward(rows.regression, grad_level, grad_values)
    light_backward(values, latent, at, rows.lighting, grad_light, grad_values, grad_latent)
    grad_values[P.GROWTH_LIGHT] += vector.dot(grad_level, paths.light)
    grad_values[P.GROWTH_JUVENILE] += vector.dot(grad_level, immature)
    grad_values[P.GROWTH_TREE_SD] += grad_tree_sd
    grad_values[P.GROWTH_SPREAD] += grad_power

    step = 1e-5 * (1.0 - lag * lag)  # the table is small, so a central difference costs nothing
    above = transitions(lag + step, sd, reference.means, rows.pairs)
    below = transitions(lag - step, sd, reference.means, rows.pairs)
    for j in range(len(table)):
        for column in range(table.shape[1]):
            grad_values[P.GROWTH_LAG] += (
                grad_table[j, column] * (above[j, column] - below[j, column]) / (2.0 * step)
            )
        grad_values[P.GROWTH_SD] += (
            2.0 * grad_table[j, OFFSET] * table[j, OFFSET] - grad_table[j, LOG_PRECISION]
        ) / sd
