"""Each rate's events and exposures. Where they depend on the rate itself, a first fit settles them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.link import Evidence
from sylvacast.models.ipm.remeasured.priors import RatePrior
from sylvacast.models.ipm.remeasured.regression import Regression
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.inventory import Status

_LEAST_DISPERSION = 1.01


class Scatter(NamedTuple):
    """How stems of one plot differ in growth. An increment with mean m cm has the variance

        measurement + linear · m + square · m²

    and the residuals of one tree's intervals have the correlation `persistence`.
    """

    measurement: float
    linear: float
    square: float
    persistence: float

    def variance(self, mean: Floats) -> Floats:
        return self.measurement + self.linear * mean + self.square * mean**2


class Fitted(NamedTuple):
    regressions: dict[str, Regression]
    scatter: Scatter
    recruit_dispersion: float


def fit_rates(census: Census, pooled: Mapping[str, RatePrior], stand: Mapping[str, Evidence]) -> Fitted:
    """Every rate at its mode. Both mappings are by rate, and may be empty."""
    diameters = midway_diameters(census)
    growth, scatter = fit_growth(census, diameters, pooled.get("growth"), stand.get("growth"))
    mortality = fit_mortality(census, diameters, pooled.get("mortality"), stand.get("mortality"))
    ingrowth, dispersion = fit_ingrowth(census, pooled.get("ingrowth"))
    rates = growth, mortality, ingrowth, fit_logging(census, pooled.get("logging"))
    return Fitted({each.name: each for each in rates}, scatter, dispersion)


def _years(census: Census, stems: pd.DataFrame) -> Floats:
    return census.intervals["years"].to_numpy()[stems["interval"]]


def midway_diameters(census: Census) -> Floats:
    """The size at which a yearly rate stands for each stem's whole interval.

    It is the start plus half the growth expected at that size. Its own growth would explain itself.
    """
    stems = census.stems
    years, knots = _years(census, stems), np.log(census.knots)
    growth, log_size = stems["change"].to_numpy() / years, np.log(stems["diameter"].to_numpy())
    seen = np.isfinite(growth)
    nearness = np.array([np.interp(log_size, knots, knot) for knot in np.eye(knots.size)])
    at_knots = (nearness[:, seen] @ growth[seen] + growth[seen].mean()) / (nearness[:, seen].sum(axis=1) + 1)
    return stems["diameter"].to_numpy() + np.maximum(at_knots @ nearness, 0) * np.maximum(years - 1, 0) / 2


def fit_growth(
    census: Census, diameters: Floats, pooled: RatePrior | None, stand: Evidence | None
) -> tuple[Regression, Scatter]:
    """Growth by quasi-likelihood: the mean is right whatever the skew, and a record may shrink.

    A tree seen over n intervals counts as 1 + (n − 1) · persistence times fewer.
    """
    seen = census.stems["change"].notna().to_numpy()
    stems = census.stems[seen]
    change, years, tree = stems["change"].to_numpy(), _years(census, stems), stems["tree"].to_numpy()
    repeats = stems.groupby("tree")["change"].transform("size").to_numpy()
    growth = Regression("growth", census, stems["interval"].to_numpy(), pooled, diameters[seen], stand)
    weight, rounding = np.full(change.size, 2.0), 2 * census.design.step_cm**2 / 12  # of two diameters
    for _ in range(2):
        growth.observe(weight * change, weight * years)
        usual, fitted = (rate * years for rate in growth.fitted_rates())
        scatter = _scatter(change, usual, fitted, growth.record_interval, tree, rounding)
        # The weight must not know the record's own residual, so it leaves out the plot's effect.
        weight = usual / scatter.variance(usual) / (1 + (repeats - 1) * scatter.persistence)
    growth.observe(weight * change, weight * years)
    return growth, scatter


def _scatter(
    change: Floats, usual: Floats, fitted: Floats, interval: Ints, tree: Ints, rounding: float
) -> Scatter:
    """By the moments of residuals about each interval's own total, which no plot effect touches."""
    share = usual / np.bincount(interval, usual)[interval]
    residual = change - share * np.bincount(interval, change)[interval]
    powers = fitted[:, None] ** np.arange(3)
    totals = np.column_stack([np.bincount(interval, power)[interval] for power in powers.T])
    design = powers * (1 - 2 * share[:, None]) + totals * share[:, None] ** 2
    accompanied = share < 1
    if accompanied.sum() < 10:
        return Scatter(rounding, float(change.var() / fitted.mean()), 0.0, 0.0)
    weight = accompanied / (usual + usual.mean()) ** 1.5
    excess = residual**2 - design[:, 0] * rounding
    moments = optimize.nnls(design * weight[:, None], excess * weight)[0] + [rounding, 0, 0]

    standard = (residual[accompanied] / np.sqrt(design[accompanied] @ moments)).clip(-4, 4)
    _, which, count = np.unique(tree[accompanied], return_inverse=True, return_counts=True)
    products = (np.bincount(which, standard) ** 2).sum() - standard @ standard
    persistence = products / max(count @ (count - 1), 10) / max(standard.var(), 1e-12)
    return Scatter(*map(float, moments), float(np.clip(persistence, 0, 1)))  # type: ignore[call-arg]


def _observe_first_events(
    regression: Regression, happened: np.ndarray, years: Floats, weight: Floats | float = 1.0
) -> Regression:
    """Interval-censored survival, fitted as a Poisson regression.

    Each event is exposed until its expected time. That is an EM step, whose fixed point is exact.
    """
    lived = np.full(years.size, 0.5)
    for _ in range(3):
        regression.observe(weight * happened.astype(float), weight * years * np.where(happened, lived, 1))
        hazard = np.clip(regression.fitted_rates()[1] * years, 1e-6, 50)
        lived = 1 / hazard - 1 / np.expm1(hazard)
    return regression


def fit_mortality(
    census: Census, diameters: Floats, pooled: RatePrior | None, stand: Evidence | None
) -> Regression:
    """A cut tree is at risk of a natural death for half its interval."""
    stems = census.stems
    years = _years(census, stems) * np.where(stems["fate"] == Status.CUT, 0.5, 1)
    mortality = Regression("mortality", census, stems["interval"].to_numpy(), pooled, diameters, stand)
    return _observe_first_events(mortality, (stems["fate"] == Status.DEAD).to_numpy(), years)


def fit_logging(census: Census, pooled: RatePrior | None) -> Regression:
    """How often any tree is cut, on plots that hold the taxon.

    A plot counts by the taxon's share of its basal area. So over all taxa, each logging counts once.
    """
    held = census.intervals[census.intervals["holds_taxon"]]
    logging = Regression("logging", census, held.index.to_numpy(), pooled)
    share = held["own_basal_area"] / (held["tree_basal_area"] + held["sapling_basal_area"])
    return _observe_first_events(
        logging, held["logged"].to_numpy(), held["years"].to_numpy(), share.to_numpy()
    )


def fit_ingrowth(census: Census, pooled: RatePrior | None) -> tuple[Regression, float]:
    """Recruits found alive at the next visit, on plots with or without the taxon, and their dispersion.

    Recruits come in clumps, so a count's variance is that many times its mean. Left to the plot and
    interval effects, which multiply, clumps would pass for lasting differences and inflate every forecast.
    Areas beyond the taxon's range are left out, as their zeros would pass for huge period effects.
    """
    intervals = census.intervals
    counted = intervals[(intervals["recruit_ha"] > 0) & census.in_range[intervals["area"]]]
    recruits, exposure = (
        counted["recruits"].to_numpy(),
        (counted["recruit_ha"] * counted["years"]).to_numpy(),
    )
    ingrowth = Regression("ingrowth", census, counted.index.to_numpy(), pooled)
    dispersion = (recruits @ recruits + 1) / (recruits.sum() + 1)
    ingrowth.observe(recruits / dispersion, exposure / dispersion)
    expected = ingrowth.fitted_rates()[0] * exposure
    dispersion = max(((recruits - expected) ** 2).sum() / expected.sum(), _LEAST_DISPERSION)
    ingrowth.observe(recruits / dispersion, exposure / dispersion)
    return ingrowth, float(dispersion)
