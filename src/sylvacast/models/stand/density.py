"""The log posterior and its gradient, given which trees are mature and which are female.

The gradient is reverse-mode differentiation written by hand. Throughout this package, `grad_x` is the
gradient of the log density with respect to `x`, and `f_backward` is the backward pass of `f`.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.inference.preconditioner import Preconditioner, pull_back, to_model
from sylvacast.models.stand.effects import standardise, standardise_backward, tree_means
from sylvacast.models.stand.growth import PathGradients, Paths, grow, grow_backward
from sylvacast.models.stand.layout import Local, Measurements, Periods, Traps, TreeYearRows, local
from sylvacast.models.stand.measurements import crown_log_likelihood, growth_log_likelihood
from sylvacast.models.stand.parameters import P, Reference, Segment
from sylvacast.models.stand.prior_density import (
    PriorArrays,
    constrain,
    constrain_backward,
    dependent_priors,
    segment,
)
from sylvacast.models.stand.residuals import (
    ar1_residuals,
    ar1_residuals_backward,
    recover_shocks,
    recover_shocks_backward,
)
from sylvacast.models.stand.seeds import (
    RainWorkspace,
    Reproduction,
    onset_log_likelihood,
    seed_log_likelihood,
)
from sylvacast.models.stand.survival import survival_log_likelihood
from sylvacast.numerics.jit import Floats, Ints, jit


class StandDesign(NamedTuple):
    """The data and priors, which are constant during sampling."""

    priors: PriorArrays
    reference: Reference
    at: Ints  # where each segment of `Local` begins
    rows: TreeYearRows
    periods: Periods
    measurements: Measurements
    traps: Traps


class StandData(NamedTuple):
    """One chain's arrays. `standard`, `paths` and `workspace` describe the last evaluation."""

    design: StandDesign
    bearing: Reproduction
    standard: Floats  # the local parameters, as standard normals
    paths: Paths
    grad_paths: PathGradients
    workspace: RainWorkspace
    shock_weights: Floats  # scratch for `tree_means`
    with_seeds: bool


@jit
def log_density(
    position: Floats, grad_position: Floats, arguments: tuple[Preconditioner, StandData]
) -> float:
    preconditioner, data = arguments
    point, gradient = to_model(preconditioner, position), np.empty(position.size)
    priors, reference, at, rows, periods, measurements, traps = data.design
    bearing, paths, grad_paths, n_global = data.bearing, data.paths, data.grad_paths, priors.free.size
    total, values, jacobian = constrain(point[:n_global], gradient[:n_global], priors)
    grad_values, latent, grad_latent = np.zeros(values.size), data.standard, gradient[n_global:]
    means = tree_means(values, point[n_global:], at, rows, bearing.immature_share, data.shock_weights)
    total += standardise(values, point[n_global:], at, rows, means, latent)
    total += dependent_priors(values, grad_values, priors)
    shocks, grad_shocks = local(latent, at, Local.SHOCK), local(grad_latent, at, Local.SHOCK)
    ar1_residuals(values, shocks, rows, paths.residual)
    grad_latent.fill(0.0)
    for array in grad_paths:
        array.fill(0.0)

    years = growth_years(values, priors, periods)
    intercepts = segment(values, priors, Segment.GROWTH_INTERCEPT)
    total += grow(values, intercepts, years, latent, at, rows, bearing.immature, reference, paths)
    total += recover_shocks(values, shocks, rows, paths.residual)
    cores, grad_cores = local(latent, at, Local.CORE), local(grad_latent, at, Local.CORE)
    total += growth_log_likelihood(values, cores, measurements, paths, grad_paths, grad_values, grad_cores)
    total += crown_log_likelihood(values, measurements, paths, grad_paths, grad_values)
    if measurements.exposed_death.size:
        steps = segment(values, priors, Segment.RISK_SLOPE)
        grad_steps = segment(grad_values, priors, Segment.RISK_SLOPE)
        rises = segment(values, priors, Segment.SIZE_RISK)
        grad_rises = segment(grad_values, priors, Segment.SIZE_RISK)
        survival, grad_values[P.RISK_LEVEL] = survival_log_likelihood(
            values[P.RISK_LEVEL], steps, rises, measurements, paths, grad_paths, grad_steps, grad_rises
        )
        total += survival
    if data.with_seeds:
        total += onset_log_likelihood(bearing, paths, grad_paths)
    if data.with_seeds and traps.column_period.size:
        grad_years = np.zeros(traps.column_period.size)
        grad_intercepts = segment(grad_values, priors, Segment.SEED_INTERCEPT)
        intercepts = segment(values, priors, Segment.SEED_INTERCEPT)
        total += seed_log_likelihood(
            values, intercepts, seed_years(values, priors, periods, traps),
            latent, at, rows, traps, bearing, reference, paths, data.workspace,
            grad_paths, grad_values, grad_intercepts, grad_years, grad_latent,
        )  # fmt: skip
        grad_effects = segment(grad_values, priors, Segment.SEED_YEAR)
        grad_weather = segment(grad_values, priors, Segment.SEED_WEATHER)
        weather = periods.weather[traps.column_period]
        _years_backward(
            grad_years, periods.seed_year, periods.seed_weight, weather, grad_effects, grad_weather
        )

    grad_years = np.zeros(years.size)
    grad_intercepts = segment(grad_values, priors, Segment.GROWTH_INTERCEPT)
    recover_shocks_backward(
        values, shocks, rows, paths.residual, grad_paths.residual, grad_values, grad_shocks
    )
    grow_backward(
        values, latent, at, rows, bearing.immature, reference, paths,
        grad_paths, grad_values, grad_intercepts, grad_years, grad_latent,
    )  # fmt: skip
    grad_effects = segment(grad_values, priors, Segment.GROWTH_YEAR)
    grad_weather = segment(grad_values, priors, Segment.GROWTH_WEATHER)
    _years_backward(
        grad_years, periods.growth_year, periods.growth_weight, periods.weather, grad_effects, grad_weather
    )
    ar1_residuals_backward(
        values, shocks, rows, paths.residual, grad_paths.residual, grad_values, grad_shocks
    )
    standardise_backward(
        values, point[n_global:], at, rows, bearing.immature_share, means, grad_values, grad_latent
    )
    constrain_backward(point[:n_global], gradient[:n_global], priors, jacobian, grad_values)
    pull_back(preconditioner, gradient, grad_position)
    return total


@jit
def growth_years(values: Floats, priors: PriorArrays, periods: Periods) -> Floats:
    """By period, the effect of its year and weather on ln increment."""
    effects = segment(values, priors, Segment.GROWTH_YEAR)
    slopes = segment(values, priors, Segment.GROWTH_WEATHER)
    return _years(effects, periods.growth_year, periods.growth_weight, periods.weather, slopes)


@jit
def seed_years(values: Floats, priors: PriorArrays, periods: Periods, traps: Traps) -> Floats:
    """By column, the effect of its year and weather on ln seeds."""
    effects = segment(values, priors, Segment.SEED_YEAR)
    slopes = segment(values, priors, Segment.SEED_WEATHER)
    return _years(
        effects, periods.seed_year, periods.seed_weight, periods.weather[traps.column_period], slopes
    )


@jit
def _years(effects: Floats, which: Ints, weights: Floats, weather: Floats, slopes: Floats) -> Floats:
    """Year effects are centred on their weighted mean, so that intercepts refer to the years observed."""
    return effects[which] - (effects * weights).sum() + (weather * slopes).sum(axis=1)


@jit
def _years_backward(
    grad_period: Floats,
    which: Ints,
    weights: Floats,
    weather: Floats,
    grad_effects: Floats,
    grad_slopes: Floats,
) -> None:
    grad_effects -= grad_period.sum() * weights
    for period, grad in enumerate(grad_period):
        grad_effects[which[period]] += grad
        for k in range(grad_slopes.size):
            grad_slopes[k] += grad * weather[period, k]
