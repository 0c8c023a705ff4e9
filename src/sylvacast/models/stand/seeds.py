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
from sylvacast.models.shared.rain import LEAST_RAIN, Singles, fall, fill_kernel, trace_back
from sylvacast.models.stand.growth import Paths, Slopes
from sylvacast.models.stand.layout import Own, Rows, Traps, own
from sylvacast.models.stand.parameters import P, Reference
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit

MATURE_DIAMETER_CM, MATURE_LIGHT = 20.0, math.log(10.0)


class Bearing(NamedTuple):
    """What Gibbs moves set between orbits."""

    curve: Floats  # the three parameters of maturation
    below: Ints  # by tree, its last immature row; -1 if none. Empty if maturation is not modelled
    above: Ints  # its first mature row
    immature: Floats  # by row, 1 or 0
    youth: Floats  # by tree, the immature share of the growth that its censuses span
    bears: Floats  # by source, 1 or 0
    counts: Floats
    exceeding: Floats


class Shed(NamedTuple):
    """Scratch arrays. After an evaluation they describe the position that was evaluated."""

    crop: Floats  # by source, whether it bears or not
    rain: Floats
    kernel: Singles
    slope: Singles


@jit
def of_onsets(bearing: Bearing, paths: Paths, slopes: Slopes) -> float:
    """Σ ln(P(mature by the first mature year) − P(mature by the year before))."""
    intercept, by_size, by_light = bearing.curve
    total = 0.0
    for tree in range(bearing.below.size):
        below, above = bearing.below[tree], bearing.above[tree]
        base = intercept - by_size * MATURE_DIAMETER_CM + by_light * (paths.light[tree] - MATURE_LIGHT)
        chance = 1.0
        for row, sign in (above, 1.0), (below, -1.0):
            if row >= 0:
                odds = 1.0 + vector.exp(-sign * (base + by_size * paths.diameter[row]))
                chance /= odds
                slopes.diameter[row] += sign * by_size * (1.0 - 1.0 / odds)
                slopes.light[tree] += sign * by_light * (1.0 - 1.0 / odds)
        if below >= 0 and above >= 0:
            gap = by_size * paths.increment[above]
            chance *= -np.expm1(-gap)
            slopes.growth[above] += gap / np.expm1(gap)
        total += vector.log(chance)
    return total


@jit
def _mixed(sd: float, correlation: float) -> tuple[float, float]:
    """The weights of the shock to growth and of the seeds' own."""
    return sd * correlation, sd * np.sqrt(1.0 - correlation**2)


@jit
def _mixed_back(
    values: Floats, by_values: Floats, sd: P, correlation: P, by_shared: float, by_own: float
) -> None:
    r, rest = values[correlation.value], np.sqrt(1.0 - values[correlation.value] ** 2)
    by_values[sd.value] += r * by_shared + rest * by_own
    by_values[correlation.value] += values[sd.value] * (by_shared - by_own * r / rest)


@jit
def of_seeds(
    values: Floats,
    intercepts: Floats,
    years: Floats,
    latent: Floats,
    at: Ints,
    rows: Rows,
    traps: Traps,
    bearing: Bearing,
    reference: Reference,
    paths: Paths,
    shed: Shed,
    slopes: Slopes,
    by_values: Floats,
    by_intercepts: Floats,
    by_years: Floats,
    by_latent: Floats,
) -> float:
    """The log likelihood of the counts. `years` are by column. Adds to every gradient."""
    slope, bend, lit, lagged = (
        values[P.SEED_SIZE],
        values[P.SEED_SIZE2],
        values[P.SEED_LIGHT],
        values[P.SEED_LAG],
    )
    tree_shared, tree_own = _mixed(values[P.SEED_TREE_SD], values[P.TREE_CORRELATION])
    year_shared, year_own = _mixed(values[P.SEED_SD], values[P.YEARLY_CORRELATION])
    vigour, lasting = own(latent, at, Own.GROWTH), own(latent, at, Own.SEED)
    shocks, seed_shocks, crop = own(latent, at, Own.SHOCK), own(latent, at, Own.SEED_SHOCK), shed.crop
    base = intercepts[rows.tree_species] + tree_shared * vigour + tree_own * lasting
    base -= 0.5 * reference.means * (values[P.SEED_SD] ** 2 + values[P.SEED_TREE_SD] ** 2)
    base -= lit * reference.light + lagged * reference.increment
    size, light, growth, centre = paths.size, paths.light, paths.growth, reference.diameter
    source_row, source_tree, previous, column = (
        traps.source_row,
        traps.source_tree,
        traps.source_previous,
        traps.source_column,
    )
    for k in range(crop.size):
        row = np.uint64(source_row[k])
        x = size[row] - centre
        fixed = (slope + bend * x) * x + lit * light[row] + lagged * growth[np.uint64(previous[k])]
        noise = years[np.uint64(column[k])] + year_shared * shocks[row] + year_own * seed_shocks[k]
        crop[k] = base[np.uint64(source_tree[k])] + fixed + noise
    for k in range(crop.size):
        crop[k] = vector.exp(crop[k])

    total, by_crop = _of_counts(values, years, traps, bearing, shed, by_values, by_years)
    by_shocks, by_seed_shocks = own(by_latent, at, Own.SHOCK), own(by_latent, at, Own.SEED_SHOCK)
    on_size, on_light, on_growth, slot, bears = (
        slopes.size,
        slopes.light,
        slopes.growth,
        traps.source_slot,
        bearing.bears,
    )
    by_base, a, b, c, d, e, f = np.zeros(base.size), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(crop.size):
        if bears[k]:
            row, earlier = np.uint64(source_row[k]), np.uint64(previous[k])
            x, pull = size[row] - centre, by_crop[np.uint64(slot[k])] * crop[k]
            a, b, c, d = a + pull * x, b + pull * x * x, c + pull * light[row], d + pull * growth[earlier]
            e, f = e + pull * shocks[row], f + pull * seed_shocks[k]
            on_size[row] += pull * (slope + 2.0 * bend * x)
            on_light[row] += pull * lit
            on_growth[earlier] += pull * lagged
            by_shocks[row] += pull * year_shared
            by_seed_shocks[k] += pull * year_own
            by_years[np.uint64(column[k])] += pull
            by_base[np.uint64(source_tree[k])] += pull
    overall = by_base.sum()
    by_values[P.SEED_SIZE] += a
    by_values[P.SEED_SIZE2] += b
    by_values[P.SEED_LIGHT] += c - reference.light * overall
    by_values[P.SEED_LAG] += d - reference.increment * overall
    by_values[P.SEED_SD] -= reference.means * values[P.SEED_SD] * overall
    by_values[P.SEED_TREE_SD] -= reference.means * values[P.SEED_TREE_SD] * overall
    _mixed_back(values, by_values, P.SEED_SD, P.YEARLY_CORRELATION, e, f)
    _mixed_back(
        values,
        by_values,
        P.SEED_TREE_SD,
        P.TREE_CORRELATION,
        np.dot(by_base, vigour),
        np.dot(by_base, lasting),
    )
    own(by_latent, at, Own.GROWTH)[:] += tree_shared * by_base
    own(by_latent, at, Own.SEED)[:] += tree_own * by_base
    for tree in range(base.size):
        by_intercepts[rows.tree_species[tree]] += by_base[tree]
    return total


@jit
def _of_counts(
    values: Floats,
    years: Floats,
    traps: Traps,
    bearing: Bearing,
    shed: Shed,
    by_values: Floats,
    by_years: Floats,
) -> tuple[float, Singles]:
    """Also returns the gradient with respect to the crops, by slot."""
    crops, rain, slot, crop = (
        np.zeros(traps.blocks.sources, np.float32),
        shed.rain,
        traps.source_slot,
        shed.crop,
    )
    for k in range(crop.size):
        crops[np.uint64(slot[k])] = bearing.bears[k] * crop[k]
    fill_kernel(traps.squared_distance, values[P.U], shed.kernel, shed.slope)
    from_trees, background = (
        fall(traps.blocks, crops, shed.kernel),
        values[P.BACKGROUND] * traps.basal_area * np.exp(years),
    )
    for column in range(years.size):
        for cell in range(traps.column_cell[column], traps.column_cell[column + 1]):
            rain[cell] = from_trees[cell] + background[column] + LEAST_RAIN
    log_mean, by_log_mean, by_rain = np.empty(rain.size), np.empty(rain.size), np.empty(rain.size, np.float32)
    for cell in range(rain.size):
        log_mean[cell] = traps.log_exposure[cell] + vector.log(rain[cell])
    omega = POISSON + values[P.COUNT_SD] ** 2
    total, by_omega = count_log_likelihood(bearing.counts, bearing.exceeding, log_mean, omega, by_log_mean)
    for cell in range(rain.size):
        # An uncounted cell's slope would be a denormal number in single precision, and those are slow.
        by_rain[cell] = by_log_mean[cell] / rain[cell] if abs(by_log_mean[cell]) > 1e-20 else 0.0
    for column in range(years.size):
        pull = background[column] * by_rain[traps.column_cell[column] : traps.column_cell[column + 1]].sum()
        by_years[column] += pull
        by_values[P.BACKGROUND] += pull / values[P.BACKGROUND]
    by_values[P.COUNT_SD] += 2.0 * values[P.COUNT_SD] * by_omega
    by_values[P.U] += np.dot(crops, trace_back(traps.blocks, by_rain, shed.slope)) / values[P.U]
    return total, trace_back(traps.blocks, by_rain, shed.kernel)
