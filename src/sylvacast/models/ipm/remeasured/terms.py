"""What the rates depend on. The fit and the forecast both take their covariates from here."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from sylvacast.numerics.jit import Floats, Ints, jit
from sylvacast.store.variables.fia import MICROPLOT_HA, SUBPLOT_HA, TREE_DIAMETER_CM

KNOTS_CM = np.array([2.54, 5.0, 10.0, 20.0, 40.0, 80.0])
CUT_CLASS_EDGES_CM = np.array([2.54, TREE_DIAMETER_CM, 17.78, 27.94])
PERIOD_YEARS = 5
PERIOD_PERSISTENCE = 0.6  # the correlation of one period's effect with the next
SHARED_BY_AREAS = 0.5  # the correlation of two areas' effects in one period

# The state of a taxon on a plot, per hectare of forest; or of all species together.
TREE_COUNT, TREE_AREA, SAPLING_COUNT, SAPLING_AREA, CUT_SHARE = range(5)

STAND_TERMS = ("trees", "saplings", "cut", "own_share", "own_trees", "own_saplings", "own_present", "own_cut")
N_STAND_TERMS = len(STAND_TERMS)
OWN_SHARE = STAND_TERMS.index("own_share")


class Rate(NamedTuple):
    """The form of a rate: its log is a sum of these terms, and of plot, interval and period effects."""

    typical: float  # the centre of the prior: cm, or events, or stems per hectare, a year
    terms: dict[str, tuple[float, float]]  # with the prior mean and sd of each effect
    by_size: tuple[str, ...] = ()  # terms whose effect changes with size; none if the rate has no size
    climate: bool = True
    nodes: int = 5  # of the quadrature over a plot's effect


_CROWDING = ("trees", "saplings", "cut")
_VAGUE = (0.0, 2.0)
# Recruits are few, and they breed more. With vague priors, a rare taxon's forecast runs away. These are
# about the mean and spread among the common species of Minnesota, from visits up to 2011.
_INGROWTH_TERMS = {
    "trees": (-1.0, 0.8),
    "saplings": (-0.7, 0.8),
    "cut": (0.0, 1.0),
    "own_trees": (0.0, 0.4),
    "own_saplings": (1.0, 0.4),
    "own_present": (2.0, 1.0),
    "own_cut": (0.0, 1.0),
}
RATES = {
    "growth": Rate(0.25, dict.fromkeys((*_CROWDING, "own_share"), _VAGUE), _CROWDING, nodes=9),
    "mortality": Rate(0.02, dict.fromkeys((*_CROWDING, "own_share"), _VAGUE), _CROWDING),
    "ingrowth": Rate(1.0, _INGROWTH_TERMS),
    "logging": Rate(0.01, dict.fromkeys(("trees", "own_share"), _VAGUE), climate=False),
}
GROWTH, MORTALITY, INGROWTH, LOGGING = range(4)


@jit
def stand_terms(own: Floats, everyone: Floats, terms: Floats) -> None:
    """Fill the start of `terms` with `STAND_TERMS`, from the state of one taxon and of all species."""
    crowding_terms(everyone, terms)
    own_terms(own, everyone, terms)


@jit
def crowding_terms(everyone: Floats, terms: Floats) -> None:
    """The `STAND_TERMS` that all taxa share."""
    terms[0] = np.log1p(everyone[TREE_AREA] / 10.0)
    terms[1] = np.log1p(everyone[SAPLING_AREA] / 5.0)
    terms[2] = everyone[CUT_SHARE]


@jit
def own_terms(own: Floats, everyone: Floats, terms: Floats) -> None:
    sampled_saplings = own[SAPLING_COUNT] * MICROPLOT_HA
    terms[3] = (own[TREE_AREA] + own[SAPLING_AREA]) / (everyone[TREE_AREA] + everyone[SAPLING_AREA] + 1.0)
    terms[4] = np.log1p(own[TREE_AREA])
    terms[5] = np.log1p(sampled_saplings / (1.0 + sampled_saplings / 10.0))  # a thicket saturates
    terms[6] = min(own[TREE_COUNT] * SUBPLOT_HA + sampled_saplings, 1.0)
    terms[7] = np.log1p(own[TREE_AREA] * own[CUT_SHARE])


def size_basis(diameter_cm: Floats) -> Floats:
    """Weights, (stem, knot), of a natural cubic spline in log diameter. It is flat beyond the last knot."""
    spline = CubicSpline(np.log(KNOTS_CM), np.eye(KNOTS_CM.size), bc_type="natural")
    return spline(np.log(np.clip(diameter_cm, KNOTS_CM[0], KNOTS_CM[-1])))


def relative_size(diameter_cm: Floats) -> Floats:
    """What multiplies a `by_size` term: log diameter, zero at 12.7 cm."""
    return np.log(np.clip(diameter_cm, KNOTS_CM[0], KNOTS_CM[-1]) / TREE_DIAMETER_CM)


def cut_class(diameter_cm: Floats) -> Ints:
    return np.searchsorted(CUT_CLASS_EDGES_CM[1:], diameter_cm, side="right")


def period_of(midpoint: Floats, period_ends: Floats) -> Ints:
    """The period in which an interval's midpoint falls. Those after the last fitted one count on from it."""
    return np.maximum(np.ceil((midpoint - period_ends[0]) / PERIOD_YEARS - 1e-9), 0).astype(np.int64)


def area_correlation(areas: int) -> Floats:
    return SHARED_BY_AREAS + (1 - SHARED_BY_AREAS) * np.eye(areas)


def period_correlation(periods: int, areas: int) -> Floats:
    """The prior correlation of the period effects, flattened from (period, area)."""
    lag = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    return np.kron(PERIOD_PERSISTENCE**lag, area_correlation(areas)).astype(float)
