"""The equations of the remeasured IPM, for the fit and λ. `rate_kernel.py` has their fast form.

Each rate of a taxon, for a stem of diameter d on plot p in interval v, is log-linear:

    log rate = level(d) + Σ effect[t] · x[t] + log(d / 12.7) · Σ by_size[t] · x[t] + random effects

`level` is a natural cubic spline in log diameter. The terms x are `stand_terms`, `cutting_terms`,
`history_terms` and any covariates. They are read at the start of an interval, and held until the next.
The random effects are

    plot        u[p] ~ Normal(−σ² / 2, σ²), which lasts
    interval    log w[v], with w ~ Gamma(mean 1, sd s), for one plot and one interval
    period      shared by an area's plots for five years: see `periods.py`

No data show what happens in stands denser than any that was measured. There, the term `overstocked` has a
set effect, which thins a stand back to the densities that forests reach.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import special
from scipy.interpolate import CubicSpline

from sylvacast.inventory import PlotDesign
from sylvacast.measures import TREE_DIAMETER_CM
from sylvacast.numerics.jit import Floats, Ints, inline

Array = Any  # a number or an array; those of one call broadcast together
Terms = Mapping[str, Array]

_CROWDING = ("trees", "saplings", "cut")
_OWN_ABUNDANCE = ("own_trees", "own_saplings", "own_present", "own_cut")
HISTORY_TERMS = ("own_cut_before", "no_history", "open_no_history")
STAND_TERMS = (*_CROWDING, "own_share", *_OWN_ABUNDANCE, *HISTORY_TERMS, "overstocked")
NORMAL = "_normal"  # ends the name of the term for a place's mean of a climate variable
SELF_THINNING = 5.0  # a stand 15% past the limit has twice the mortality, and half the growth and ingrowth
CUT_CLASS_EDGES_CM = np.array([0.0, TREE_DIAMETER_CM, 17.78, 27.94])
# The severities of a logging, each as likely. With fewer, thousands of loggings give several modes.
SEVERITIES = special.ndtri((np.arange(48) + 0.5) / 48)
_KNOTS_CM = np.array([5.0, 10.0, 20.0, 40.0, 80.0])


class RateForm(NamedTuple):
    """The terms of a rate, and the centres of its priors."""

    typical: float  # cm, or events, or stems per hectare, a year
    typical_change: float  # the sd of each part of a period effect
    terms: tuple[str, ...]
    by_size: tuple[str, ...] = ()  # terms whose effect changes with size; none if the rate has no size
    overstocked: float = 0.0  # the set effect of that term
    covariates: bool = True
    nodes: int = 5  # of the quadrature over a plot's effect


RATES = {
    "growth": RateForm(0.25, 0.1, (*_CROWDING, "own_share"), _CROWDING, -SELF_THINNING, nodes=9),
    "mortality": RateForm(0.02, 0.3, (*_CROWDING, "own_share"), _CROWDING, SELF_THINNING),
    "ingrowth": RateForm(1.0, 0.3, (*_CROWDING, *_OWN_ABUNDANCE, *HISTORY_TERMS), overstocked=-SELF_THINNING),
    "logging": RateForm(0.01, 0.3, ("trees", "own_share"), covariates=False),
}
GROWTH, MORTALITY, INGROWTH, LOGGING = range(4)


class Stocking(NamedTuple):
    """The stems of one taxon, or of all species, per hectare of forest. Areas are basal areas."""

    trees: Array
    tree_area: Array
    saplings: Array
    sapling_area: Array


def stand_terms(own: Stocking, everyone: Stocking, design: PlotDesign, most_area: float) -> dict[str, Array]:
    """Competition from all species, and the taxon's own abundance. Counts are of stems on the plot."""
    saplings = own.saplings * design.recruit_ha
    return {
        "trees": np.log(1 + everyone.tree_area / 10),
        "saplings": np.log(1 + everyone.sapling_area / 5),
        "own_share": (own.tree_area + own.sapling_area) / (everyone.tree_area + everyone.sapling_area + 1),
        "own_trees": np.log(1 + own.tree_area),
        "own_saplings": np.log(1 + saplings / (1 + saplings / 10)),  # a thicket saturates
        "own_present": np.minimum(own.trees * design.tree_ha + saplings, 1),
        "overstocked": np.log(np.maximum((everyone.tree_area + everyone.sapling_area) / most_area, 1)),
    }


def cutting_terms(own: Stocking, own_share_cut: Array, share_cut: Array) -> dict[str, Array]:
    """Release and sprouting, from the shares of tree basal area that are cut in the interval."""
    return {"cut": share_cut, "own_cut": np.log(1 + own.tree_area * own_share_cut)}


def history_terms(cut_before: Array, everyone: Stocking) -> dict[str, Array]:
    """Sprouts take years to reach the least diameter, so they follow the cut of the interval before.

    `cut_before` is the taxon's basal area of trees that was cut then, or NaN if the plot was not seen. In
    that case an open stand is the only sign of a cut.
    """
    unknown = np.isnan(cut_before).astype(np.result_type(cut_before))
    return {
        "own_cut_before": np.log1p(np.nan_to_num(cut_before)),
        "no_history": unknown,
        "open_no_history": unknown / (1 + (everyone.tree_area + everyone.sapling_area) / 5),
    }


@dataclass(frozen=True)
class IpmRates:
    """Draws of the yearly rates, of one taxon or of several. Arrays end in (draw) or (taxon, draw).

    `random` is the sum of the random effects. A rate by size is given as its log at the `knots`, along a new
    first axis, and `size_basis` carries it to any diameter.
    """

    knots: Floats
    coefficients: Mapping[str, "LogLinear"]
    cut_level: Floats  # (class, …)
    cut_own_share: Floats
    cut_spread: Floats

    def log_growth(self, terms: Terms, random: Array = 0.0) -> Array:
        """log g, the mean gain in diameter, in cm. `increment_moments` gives the spread about it."""
        return self.coefficients["growth"].linear_predictor(terms, random)

    def log_hazard(self, terms: Terms, random: Array = 0.0) -> Array:
        """log h. A stem that is not cut survives the year with the chance exp(−h)."""
        return self.coefficients["mortality"].linear_predictor(terms, random)

    def ingrowth(self, terms: Terms, random: Array = 0.0) -> Array:
        """The mean of a negative binomial: new stems a hectare, of those that live to the next visit."""
        return np.exp(self.coefficients["ingrowth"].linear_predictor(terms, random)[0])

    def logging(self, terms: Terms, random: Array = 0.0) -> Array:
        """The rate r of loggings. A plot is logged within k years with the chance 1 − exp(−r k)."""
        return np.exp(self.coefficients["logging"].linear_predictor(terms, random)[0])

    def share_cut(self, own_share: Array, severity: Array) -> Array:
        """Of each size class, a logging takes logistic(level + effect · own_share + spread · severity)."""
        return 1 / (
            1 + np.exp(-self.cut_level - (self.cut_own_share * own_share + self.cut_spread * severity))
        )

    @classmethod
    def of(cls, draws: xr.Dataset, constants: xr.Dataset, dtype: type = np.float64) -> Self:
        """From a fit's thinned `posterior` and its `constant_data`, or several joined along `taxon`."""

        def plain(array: xr.DataArray) -> Floats:
            ordered = array.transpose(..., "taxon", "draw", missing_dims="ignore")
            return np.ascontiguousarray(ordered, dtype)

        knots = draws["knot_cm"].to_numpy()
        sizes = xr.DataArray(relative_size(knots, knots), dims="knot_cm")
        coefficients = {}
        for name, form in RATES.items():
            centre = constants["term_mean"].sel(rate=name, drop=True)
            effect = draws[f"{name}_effect"].rename({f"{name}_term": "term"})
            level, by_size = draws[f"{name}_level"] - (effect * centre).sum("term"), {}
            if form.by_size:
                slope = draws[f"{name}_by_size"].rename(crowding="term")
                level = level - sizes * (slope * centre).sum("term")
                by_size = dict(zip(slope["term"].values, plain(slope), strict=True))
            coefficients[name] = LogLinear(
                plain(level if form.by_size else level.expand_dims("knot_cm")),
                dict(zip(effect["term"].values, plain(effect), strict=True), overstocked=form.overstocked),
                by_size,
                sizes.to_numpy().astype(dtype),
            )
        return cls(
            knots, coefficients, *(plain(draws[f"cut_{each}"]) for each in ("level", "own_share", "spread"))
        )


class LogLinear(NamedTuple):
    """Those of one rate. The fit centres its terms; here their means are folded into `level`."""

    level: Floats  # (knot, …); a rate without size has one knot
    effect: Terms
    by_size: Terms
    relative_size: Floats  # of each knot

    def linear_predictor(self, terms: Terms, random: Array) -> Array:
        log_rate = self.level + sum((effect * terms[name] for name, effect in self.effect.items()), random)
        if self.by_size:
            slope = sum(effect * terms[name] for name, effect in self.by_size.items())
            log_rate += np.multiply.outer(self.relative_size, slope)
        return log_rate


@inline
def increment_moments(growth: float, linear: float, square: float) -> tuple[float, float]:
    """A year's increment has the mean g and the variance linear · g + square · g².

    It is nothing, or else exponential. Returns its mean square, and the mean gain of a stem that does grow.
    """
    ratio = linear + (1 + square) * growth
    return growth * ratio, max(0.5 * ratio, 1.1 * growth)


def knots_from(least_cm: float) -> Floats:
    """The least diameter, and then doublings up to 80 cm; or beyond, if that would leave fewer than three."""
    knots = np.append(least_cm, _KNOTS_CM[1.5 * least_cm < _KNOTS_CM])
    return knots if knots.size > 2 else least_cm * np.array([1.0, 2.0, 4.0])


def size_basis(diameter_cm: Floats, knots: Floats) -> Floats:
    """Weights, (stem, knot), of a natural cubic spline in log diameter. It is flat beyond the knots."""
    spline = CubicSpline(np.log(knots), np.eye(knots.size), bc_type="natural")
    return spline(np.log(np.clip(diameter_cm, knots[0], knots[-1])))


def relative_size(diameter_cm: Floats, knots: Floats) -> Floats:
    """What multiplies a `by_size` term. It is straight in log diameter, so the spline holds it exactly."""
    return np.log(np.clip(diameter_cm, knots[0], knots[-1]) / TREE_DIAMETER_CM)


def cut_class(diameter_cm: Floats) -> Ints:
    return np.searchsorted(CUT_CLASS_EDGES_CM[1:], diameter_cm, side="right")
