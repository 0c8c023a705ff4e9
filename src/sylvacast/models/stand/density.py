"""The log posterior and its gradient, given which trees are mature and which are female."""

from typing import NamedTuple

import numpy as np

from sylvacast.inference.frame import Frame, pull_back, to_model
from sylvacast.models.stand.effects import standardise, standardise_back, tree_means
from sylvacast.models.stand.growth import Paths, Slopes, grow, grow_back
from sylvacast.models.stand.layout import Evidence, Own, Periods, Rows, Traps, own
from sylvacast.models.stand.parameters import P, Reference, Run
from sylvacast.models.stand.prior_density import Priors, constrain, constrain_back, dependent_priors, run
from sylvacast.models.stand.readings import of_crowns, of_growth
from sylvacast.models.stand.seeds import Bearing, Shed, of_onsets, of_seeds
from sylvacast.models.stand.survival import of_survival
from sylvacast.models.stand.wander import recover_shocks, recover_shocks_back, wander, wander_back
from sylvacast.numerics.jit import Floats, Ints, jit


class Design(NamedTuple):
    """What never changes."""

    priors: Priors
    reference: Reference
    at: Ints  # where each run of `Own` begins
    rows: Rows
    periods: Periods
    evidence: Evidence
    traps: Traps


class Data(NamedTuple):
    """One chain's. After an evaluation, `standard`, `paths` and `shed` describe that position."""

    design: Design
    bearing: Bearing
    standard: Floats  # the runs of `Own`, standardised
    paths: Paths
    slopes: Slopes
    shed: Shed
    reach: Floats  # scratch for `tree_means`
    with_seeds: bool


@jit
def log_density(position: Floats, slope: Floats, framed: tuple[Frame, Data]) -> float:
    frame, data = framed
    point, gradient = to_model(frame, position), np.empty(position.size)
    priors, reference, at, rows, periods, evidence, traps = data.design
    bearing, paths, slopes, head = data.bearing, data.paths, data.slopes, priors.free.size
    total, values, stretches = constrain(point[:head], gradient[:head], priors)
    by_values, latent, by_latent = np.zeros(values.size), data.standard, gradient[head:]
    means = tree_means(values, point[head:], at, rows, bearing.youth, data.reach)
    total += standardise(values, point[head:], at, rows, means, latent)
    total += dependent_priors(values, by_values, priors)
    shocks, by_shocks = own(latent, at, Own.SHOCK), own(by_latent, at, Own.SHOCK)
    wander(values, shocks, rows, paths.wander)
    by_latent.fill(0.0)
    for array in slopes:
        array.fill(0.0)

    years, intercepts = growth_years(values, priors, periods), run(values, priors, Run.GROWTH_INTERCEPT)
    total += grow(values, intercepts, years, latent, at, rows, bearing.immature, reference, paths)
    total += recover_shocks(values, shocks, rows, paths.wander)
    cores, by_cores = own(latent, at, Own.CORE), own(by_latent, at, Own.CORE)
    total += of_growth(values, cores, evidence, paths, slopes, by_values, by_cores)
    total += of_crowns(values, evidence, paths, slopes, by_values)
    if evidence.exposed_death.size:
        steps, by_steps = run(values, priors, Run.RISK_SLOPE), run(by_values, priors, Run.RISK_SLOPE)
        rises, by_rises = run(values, priors, Run.SIZE_RISK), run(by_values, priors, Run.SIZE_RISK)
        survival, by_values[P.RISK_LEVEL] = of_survival(
            values[P.RISK_LEVEL], steps, rises, evidence, paths, slopes, by_steps, by_rises
        )
        total += survival
    if data.with_seeds:
        total += of_onsets(bearing, paths, slopes)
    if data.with_seeds and traps.column_period.size:
        by_years = np.zeros(traps.column_period.size)
        total += of_seeds(
            values, run(values, priors, Run.SEED_INTERCEPT), seed_years(values, priors, periods, traps),
            latent, at, rows, traps, bearing, reference, paths, data.shed,
            slopes, by_values, run(by_values, priors, Run.SEED_INTERCEPT), by_years, by_latent,
        )  # fmt: skip
        by_effects, by_weather = (
            run(by_values, priors, Run.SEED_YEAR),
            run(by_values, priors, Run.SEED_WEATHER),
        )
        weather = periods.weather[traps.column_period]
        _years_back(by_years, periods.seed_year, periods.seed_weight, weather, by_effects, by_weather)

    by_years = np.zeros(years.size)
    recover_shocks_back(values, shocks, rows, paths.wander, slopes.wander, by_values, by_shocks)
    grow_back(
        values, latent, at, rows, bearing.immature, reference, paths,
        slopes, by_values, run(by_values, priors, Run.GROWTH_INTERCEPT), by_years, by_latent,
    )  # fmt: skip
    by_effects, by_weather = (
        run(by_values, priors, Run.GROWTH_YEAR),
        run(by_values, priors, Run.GROWTH_WEATHER),
    )
    _years_back(by_years, periods.growth_year, periods.growth_weight, periods.weather, by_effects, by_weather)
    wander_back(values, shocks, rows, paths.wander, slopes.wander, by_values, by_shocks)
    standardise_back(values, point[head:], at, rows, bearing.youth, means, by_values, by_latent)
    constrain_back(point[:head], gradient[:head], priors, stretches, by_values)
    pull_back(frame, gradient, slope)
    return total


@jit
def growth_years(values: Floats, priors: Priors, periods: Periods) -> Floats:
    """By period, the effect of its year and weather on ln increment."""
    effects, by_weather = run(values, priors, Run.GROWTH_YEAR), run(values, priors, Run.GROWTH_WEATHER)
    return _years(effects, periods.growth_year, periods.growth_weight, periods.weather, by_weather)


@jit
def seed_years(values: Floats, priors: Priors, periods: Periods, traps: Traps) -> Floats:
    """By column, that on ln seeds."""
    effects, by_weather = run(values, priors, Run.SEED_YEAR), run(values, priors, Run.SEED_WEATHER)
    return _years(
        effects, periods.seed_year, periods.seed_weight, periods.weather[traps.column_period], by_weather
    )


@jit
def _years(effects: Floats, which: Ints, weights: Floats, weather: Floats, slopes: Floats) -> Floats:
    """Year effects are measured from their mean, so that intercepts are of the years observed."""
    return effects[which] - (effects * weights).sum() + (weather * slopes).sum(axis=1)


@jit
def _years_back(
    by_period: Floats, which: Ints, weights: Floats, weather: Floats, by_effects: Floats, by_slopes: Floats
) -> None:
    by_effects -= by_period.sum() * weights
    for period, pull in enumerate(by_period):
        by_effects[which[period]] += pull
        for k in range(by_slopes.size):
            by_slopes[k] += pull * weather[period, k]
