"""One plot's rates for the coming interval, from its stand and its luck. Both kinds of forecast use them.

Competition is read at the start of each interval and held until the next, exactly as in the fit.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.remeasured import terms
from sylvacast.models.ipm.remeasured.coefficients import MULTIPLIERS
from sylvacast.models.ipm.remeasured.cutting import CLASSES, SEVERITIES
from sylvacast.models.ipm.remeasured.terms import CUT_SHARE, GROWTH, INGROWTH, LOGGING, MORTALITY, TREE_AREA
from sylvacast.numerics.jit import Bools, Floats, Ints, inline, jit
from sylvacast.store.variables.fia import MICROPLOT_HA

MOST_RECRUITS = 150  # on the microplots in one interval: 28,000 a hectare
MOST_LOG_GROWTH = np.log(5.0)


class Dynamics(NamedTuple):
    """The draws of a community. Arrays begin (draw, taxon), or (taxon) where all draws agree."""

    level: Floats  # (…, rate, node)
    effect: Floats  # (…, rate, term)
    by_size: Floats  # (…, rate, term)
    multiplier: Floats  # (…, rate, choice): logs of the interval effect
    cut_logit: Floats  # (…, class)
    cut_own_share: Floats
    cut_spread: Floats
    climate_mean: Floats  # (taxon, variable)
    climate_sd: Floats
    linear: Floats  # of the yearly variance of growth
    square: Floats
    recruit_dispersion: Floats
    recruit_sizes: Floats  # (taxon, node)
    competes: Bools  # false for a taxon whose stems another one already counts
    years: int  # of an interval


class Setting(NamedTuple):
    """The stands of a forecast, and what is to come."""

    first_stem: Ints
    diameter: Floats
    per_ha: Floats
    node: Ints
    share_above: Floats
    member: Bools  # (stem, taxon)
    bystanders: Floats  # (stand, state): stems of no fitted taxon, which stay as they are
    forest_share: Floats
    plot_mean: Floats  # (stand, taxon, rate)
    plot_sd: Floats
    climate: Floats  # (stand, interval, variable)
    cell: Ints  # (stand, interval)
    period_effect: Floats  # (draw, cell, taxon, rate)
    harvest_times: float
    weight: Floats
    group: Ints
    steps: int


class Interval(NamedTuple):
    """One plot in one draw. Rows are taxa."""

    plot_effect: Floats  # (taxon, rate)
    state: Floats  # (taxon, state); the last row is all species
    class_area: Floats  # (taxon, class): tree basal area
    offset: Floats  # (taxon, rate): log rate = level + offset + slope · relative size
    slope: Floats  # for a taxon with no stems, only the rate of ingrowth is filled
    cut: Floats  # (taxon, class): the share that a logging takes
    recruits: Floats  # stems on the microplots
    covariates: Floats


@jit
def new_interval(dynamics: Dynamics) -> Interval:
    _, taxa, rates, covariates = dynamics.effect.shape
    plot_effect, offset, slope = np.zeros((3, taxa, rates))
    class_area, cut = np.zeros((2, taxa, CLASSES))
    state = np.zeros((taxa + 1, CUT_SHARE + 1))
    return Interval(plot_effect, state, class_area, offset, slope, cut, np.zeros(taxa), np.zeros(covariates))


@jit
def draw_plot_effects(setting: Setting, stand: int, effect: Floats, rng: np.random.Generator) -> None:
    mean, sd = setting.plot_mean, setting.plot_sd
    for taxon in range(effect.shape[0]):
        for rate in range(effect.shape[1]):
            effect[taxon, rate] = mean[stand, taxon, rate] + sd[stand, taxon, rate] * rng.standard_normal()


@inline
def _negative_binomial(mean: float, dispersion: float, chance: float) -> int:
    """By inversion, so that one chance gives like counts in like scenarios."""
    shape = mean / (dispersion - 1)
    count, mass = 0, np.exp(-shape * np.log(dispersion))
    while chance > mass and count < MOST_RECRUITS:
        chance, count = chance - mass, count + 1
        mass *= (shape + count - 1) / count * (1 - 1 / dispersion)
    return count


@inline
def _is_absent(state: Floats, taxon: int) -> bool:
    return state[taxon, terms.TREE_COUNT] + state[taxon, terms.SAPLING_COUNT] == 0


@jit
def draw_interval(
    dynamics: Dynamics,
    setting: Setting,
    draw: int,
    stand: int,
    number: int,
    now: Interval,
    rng: np.random.Generator,
) -> int:
    """Fill `now` from its `state` and `class_area`, and return the year in which trees are cut.

    It takes the same random numbers whatever happens, so that scenarios share their luck.
    """
    state, covariates, cut, offset, slope = now.state, now.covariates, now.cut, now.offset, now.slope
    effect, by_size, level, competes = dynamics.effect, dynamics.by_size, dynamics.level, dynamics.competes
    plot_effect, period_effect, cell = now.plot_effect, setting.period_effect, setting.cell[stand, number]
    taxa, multiplier, everyone = competes.size, dynamics.multiplier, state[-1]
    for part in range(CUT_SHARE):
        everyone[part] = setting.bystanders[stand, part]
        for taxon in range(taxa):
            everyone[part] += competes[taxon] * state[taxon, part]

    # One wait and one severity serve all the taxa, since a logging is an event of the plot.
    wait, severity = rng.standard_exponential(), SEVERITIES[int(rng.random() * SEVERITIES.size)]
    area_cut = 0.0
    cut[:] = 0.0
    terms.crowding_terms(everyone, covariates)
    for taxon in range(taxa):
        state[taxon, CUT_SHARE] = 0.0
        if _is_absent(state, taxon):
            continue
        terms.own_terms(state[taxon], everyone, covariates)
        log_rate = level[draw, taxon, LOGGING, 0] + plot_effect[taxon, LOGGING]
        log_rate += period_effect[draw, cell, taxon, LOGGING]
        for term in range(terms.N_STAND_TERMS):
            log_rate += effect[draw, taxon, LOGGING, term] * covariates[term]
        if wait < np.exp(log_rate) * setting.harvest_times * dynamics.years:
            shift = dynamics.cut_own_share[draw, taxon] * covariates[terms.OWN_SHARE]
            shift += dynamics.cut_spread[draw, taxon] * severity
            cut[taxon] = 1 / (1 + np.exp(-dynamics.cut_logit[draw, taxon] - shift))
            taken = np.sum(cut[taxon] * now.class_area[taxon])
            state[taxon, CUT_SHARE] = taken / (state[taxon, TREE_AREA] + 1e-12)
            area_cut += competes[taxon] * taken
    everyone[CUT_SHARE] = area_cut / (everyone[TREE_AREA] + 1e-12)

    climate, mean, sd = setting.climate, dynamics.climate_mean, dynamics.climate_sd
    exposure = MICROPLOT_HA * setting.forest_share[stand] * dynamics.years
    terms.crowding_terms(everyone, covariates)
    for taxon in range(taxa):
        terms.own_terms(state[taxon], everyone, covariates)
        for v in range(climate.shape[2]):
            covariates[terms.N_STAND_TERMS + v] = (climate[stand, number, v] - mean[taxon, v]) / sd[taxon, v]
        for rate in (GROWTH, MORTALITY, INGROWTH):
            choice = int(rng.random() * MULTIPLIERS)
            if rate != INGROWTH and _is_absent(state, taxon):
                continue
            shift = plot_effect[taxon, rate] + period_effect[draw, cell, taxon, rate]
            shift += multiplier[draw, taxon, rate, choice]
            tilt = 0.0
            for term in range(covariates.size):
                shift += effect[draw, taxon, rate, term] * covariates[term]
                tilt += by_size[draw, taxon, rate, term] * covariates[term]
            offset[taxon, rate], slope[taxon, rate] = shift, tilt
        expected = exposure * np.exp(level[draw, taxon, INGROWTH, 0] + offset[taxon, INGROWTH])
        now.recruits[taxon] = _negative_binomial(expected, dynamics.recruit_dispersion[taxon], rng.random())
    return int(rng.random() * dynamics.years)
