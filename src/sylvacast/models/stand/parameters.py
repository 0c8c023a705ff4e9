"""The parameters of the stand model: their names, meanings and priors."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

# The knots of risk are 0.1 apart in log10 of growth, and 0.2 apart in log10 of diameter.
GROWTH_KNOTS_CM = 10 ** np.linspace(-2.5, 0.5, 31)
DIAMETER_KNOTS_CM = 10 ** np.linspace(1.0, 2.0, 6)
MIDDLE_KNOT = 15  # growth of 0.1 cm
RISKLESS_KNOTS = 3  # `size_risk` adds nothing up to 25 cm
SMALL_KNOTS_CM = np.array([25.0, 12.5, 6.25])  # below each, `small_risk` has another slope


class P(IntEnum):
    """The parameters that are single numbers and have a gradient."""

    GROWTH_SIZE = 0
    GROWTH_SIZE2 = 1
    GROWTH_LIGHT = 2
    GROWTH_JUVENILE = 3
    GROWTH_LAG = 4
    GROWTH_SD = 5
    GROWTH_TREE_SD = 6
    GROWTH_YEAR_SD = 7
    TAPE_SD = 8
    RING_SHARE = 9
    RING_SD = 10
    CORE_SD = 11
    LIGHT_INTERCEPT = 12
    LIGHT_SIZE = 13
    LIGHT_SHADE = 14
    LIGHT_SD = 15
    LIGHT_DRIFT_SD = 16
    CROWN_AREA_SD = 17
    CLASS_SD = 18
    CLASS_LOW = 19
    CLASS_SPAN = 20
    CLASS_MIDDLE = 21
    SEED_SIZE = 22
    SEED_SIZE2 = 23
    SEED_LIGHT = 24
    SEED_LAG = 25
    SEED_SD = 26
    SEED_TREE_SD = 27
    SEED_YEAR_SD = 28
    TREE_CORRELATION = 29
    YEARLY_CORRELATION = 30
    U = 31
    CLASS_CENSUS_SD = 32
    COUNT_SD = 33
    RISK_LEVEL = 34
    GROWTH_LARGE = 35
    GROWTH_SPREAD = 36
    GROWTH_PLOT_SD = 37
    RISK_YEAR_SD = 38
    RISK_PLOT_SD = 39
    TAPE_CENSUS_SD = 40
    RING_LAG = 41


class Segment(IntEnum):
    """The segments of the vector of global parameters. From `GROWTH_YEAR` on, they are random effects."""

    SCALARS = 0
    GROWTH_INTERCEPT = 1
    SEED_INTERCEPT = 2
    GROWTH_WEATHER = 3
    SEED_WEATHER = 4
    RISK_WEATHER = 5
    GROWTH_COVARIATE = 6
    SEED_COVARIATE = 7
    RISK_COVARIATE = 8
    SMALL_RISK = 9
    SIZE_RISK = 10
    OFF_MAP_DENSITY = 11
    GROWTH_YEAR = 12
    SEED_YEAR = 13
    RISK_YEAR = 14
    GROWTH_PLOT = 15
    RISK_PLOT = 16
    TAPE_CENSUS = 17
    CLASS_CENSUS = 18
    RISK_SLOPE = 19


class Reference(NamedTuple):
    """The logarithms at which predictors are centred. If `means` is 1, intercepts are means, not medians."""

    diameter: float
    light: float
    increment: float
    means: float
    least_cm: float = 1.0  # smaller trees count as this size
    spread_cm: float = 20.0  # the size at which `growth_sd` and `growth_tree_sd` hold


REFERENCES = {
    "default": Reference(math.log(20.0), math.log(10.0), math.log(0.2), 1.0),
    "clark2010": Reference(0.0, 0.0, 0.0, 0.0),
}
LARGE_DIAMETER = math.log(30.0)  # a spline knot, so that saplings do not set the growth of large trees
LIGHT_DIAMETER = math.log(20.0)  # light and maturation have their intercepts here, under any priors


@dataclass(frozen=True)
class BoundedNormal:
    """A truncated normal prior. If `log`, it is normal in the logarithm, and `mean` is the median."""

    mean: float
    sd: float
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False

    def fixed(self, value: float | None = None) -> "BoundedNormal":
        return replace(self, mean=self.mean if value is None else value, sd=0.0)


class Parameter(NamedTuple):
    prior: BoundedNormal
    description: str
    units: str = "1"


def _positive(median: float, sd: float, lower: float = 0.0) -> BoundedNormal:
    return BoundedNormal(median, sd, lower, log=True)


def _flat(lower: float, upper: float) -> BoundedNormal:
    return BoundedNormal((lower + upper) / 2, math.inf, lower, upper)


_CORRELATION = BoundedNormal(0.0, 0.5, -1.0, 1.0)

PARAMETERS = {
    "growth_intercept": Parameter(BoundedNormal(-1.6, 1.5), "ln increment (cm) of the reference tree"),
    "growth_size": Parameter(BoundedNormal(0.0, 1.0), "effect of ln diameter on ln increment"),
    "growth_size2": Parameter(BoundedNormal(0.0, 0.3), "effect of ln² diameter on ln increment"),
    "growth_large": Parameter(
        BoundedNormal(0.0, 1.0), "effect of ln² (diameter / 30 cm) on ln increment, above 30 cm"
    ),
    "growth_light": Parameter(BoundedNormal(0.0, 0.5), "effect of ln exposed crown on ln increment"),
    "growth_juvenile": Parameter(
        BoundedNormal(0.0, 0.3), "ln increment of an immature tree, less a mature one's"
    ),
    "growth_weather": Parameter(BoundedNormal(0.0, 0.3), "effect of one standard deviation on ln increment"),
    "growth_covariate": Parameter(BoundedNormal(0.0, 0.5), "effect of a covariate on ln increment"),
    "growth_lag": Parameter(
        BoundedNormal(0.5, 0.4, -1.0, 1.0), "autocorrelation of the AR(1) residual of growth"
    ),
    "growth_sd": Parameter(_positive(0.2, 0.6), "sd of the yearly shock to the residual of growth"),
    "growth_tree_sd": Parameter(_positive(0.4, 0.7), "sd of tree effects on ln increment"),
    "growth_spread": Parameter(BoundedNormal(0.0, 0.3), "power of diameter that scales those two"),
    "growth_plot_sd": Parameter(_positive(0.15, 0.7), "sd of plot effects on ln increment"),
    "growth_year_sd": Parameter(_positive(0.15, 0.5), "sd of year effects on ln increment"),
    "tape_sd": Parameter(_positive(0.12, 0.7, 0.02), "scale of a census's error at 20 cm", "cm"),
    "tape_census_sd": Parameter(_positive(0.3, 0.6), "sd between censuses of the logarithm of that scale"),
    "ring_share": Parameter(_positive(0.9, 0.2), "share of diameter growth that rings show"),
    "ring_sd": Parameter(_positive(0.2, 0.7), "scale of the yearly shock to a core's error, in ln width"),
    "ring_lag": Parameter(_CORRELATION, "autocorrelation of a core's errors"),
    "core_sd": Parameter(_positive(0.2, 0.7), "sd of core effects on ln width"),
    "light_intercept": Parameter(
        BoundedNormal(1.5, 1.5), "ln exposed crown (m²) of a 20 cm tree in usual shade"
    ),
    "light_size": Parameter(BoundedNormal(1.5, 1.0), "effect of ln diameter on ln exposed crown"),
    # Unbounded, it has a mirror image, in which shade gives light and light slows growth.
    "light_shade": Parameter(
        BoundedNormal(-0.5, 1.0, upper=0.0), "effect of the shade index on ln exposed crown"
    ),
    "light_sd": Parameter(_positive(0.8, 0.5), "sd of tree effects on ln exposed crown"),
    "light_drift_sd": Parameter(_positive(0.2, 0.7), "sd of trees' trends in ln exposed crown, a decade"),
    "crown_area_sd": Parameter(_positive(0.3, 0.5), "error of a measured ln crown area"),
    "class_sd": Parameter(_positive(0.4, 0.5), "logistic error of a crown class, in ln area"),
    "class_low": Parameter(
        BoundedNormal(0.0, 1.0), "ln area (m²) below which a tree is classed as suppressed"
    ),
    "class_span": Parameter(_positive(math.log(60.0), 0.5), "rise in ln area from there to dominant"),
    "class_middle": Parameter(BoundedNormal(0.5, 0.3, 0.0, 1.0), "share of that span which is intermediate"),
    "class_census_sd": Parameter(_positive(0.2, 0.7), "sd between censuses of the bounds of crown classes"),
    "seed_intercept": Parameter(BoundedNormal(7.0, 3.0), "ln seeds of the reference tree, if it bears"),
    "seed_size": Parameter(BoundedNormal(2.0, 1.5), "effect of ln diameter on ln seeds"),
    "seed_size2": Parameter(BoundedNormal(0.0, 0.5), "effect of ln² diameter on ln seeds"),
    "seed_light": Parameter(BoundedNormal(0.0, 0.5), "effect of ln exposed crown on ln seeds"),
    "seed_lag": Parameter(BoundedNormal(0.0, 0.5), "effect of last year's ln increment on ln seeds"),
    "seed_weather": Parameter(BoundedNormal(0.0, 1.0), "effect of one standard deviation on ln seeds"),
    "seed_covariate": Parameter(BoundedNormal(0.0, 1.0), "effect of a covariate on ln seeds"),
    "seed_sd": Parameter(_positive(0.6, 0.5), "sd of the yearly residual of ln seeds"),
    "seed_tree_sd": Parameter(_positive(0.7, 0.5), "sd of tree effects on ln seeds"),
    "seed_year_sd": Parameter(_positive(0.8, 0.7), "sd of year effects on ln seeds"),
    "tree_correlation": Parameter(_CORRELATION, "correlation of tree effects on growth and on seeds"),
    "yearly_correlation": Parameter(_CORRELATION, "correlation of yearly shocks to growth and seeds"),
    "u": Parameter(_positive(250.0, 2.0), "scale of the 2Dt kernel: the squared median distance", "m2"),
    "off_map_density": Parameter(_positive(1.0, 0.6), "seeds a m² borne beyond the map, over those on it"),
    "count_sd": Parameter(_positive(0.4, 0.7), "overdispersion of counts, as a coefficient of variation"),
    "mature_intercept": Parameter(
        BoundedNormal(0.0, 3.0), "log odds that a 20 cm tree with 10 m² of crown is mature"
    ),
    "mature_size": Parameter(BoundedNormal(0.15, 0.2, 0.0), "effect of diameter on those log odds", "cm-1"),
    "mature_light": Parameter(BoundedNormal(0.0, 0.5), "effect of ln exposed crown on those log odds"),
    "risk_level": Parameter(_positive(0.02, 1.5), "hazard of death at a growth of 0.1 cm", "yr-1"),
    "risk_weather": Parameter(BoundedNormal(0.0, 0.5), "effect of one standard deviation on ln hazard"),
    "risk_covariate": Parameter(BoundedNormal(0.0, 0.7), "effect of a covariate on ln hazard"),
    "risk_year_sd": Parameter(_positive(0.25, 0.6), "sd of the effects of census intervals on ln hazard"),
    "risk_plot_sd": Parameter(_positive(0.3, 0.6), "sd of plot effects on ln hazard"),
    "small_risk": Parameter(BoundedNormal(0.0, 0.7), "rise in ln hazard as diameter halves, below this size"),
    "size_risk": Parameter(
        _positive(0.002, 1.5), "rise in hazard from one diameter knot to the next", "yr-1"
    ),
}
MATURITY = ("mature_intercept", "mature_size", "mature_light")
BY_SPECIES = ("growth_intercept", "seed_intercept")

# Section 17.4 of the paper. The four standard deviations and two correlations also have inverse Wishart
# priors.
CLARK_2010 = {
    "growth_intercept": _flat(-4.0, 1.0),
    "growth_size": _flat(-0.02, 0.02),
    "growth_size2": _flat(-0.2, -1e-4),
    "growth_large": BoundedNormal(0.0, 0.0),
    "growth_spread": BoundedNormal(0.0, 0.0),
    "small_risk": BoundedNormal(0.0, 0.0),
    "growth_light": _flat(0.01, 1.0),
    "growth_lag": _flat(-0.01, 0.01),
    "growth_sd": _positive(0.05**0.5, math.inf),
    "growth_tree_sd": _positive(0.2**0.5, math.inf),
    "growth_year_sd": _positive(10.0, 0.0),
    "seed_intercept": _flat(-1.0, 10.0),
    "seed_size": _flat(1.5, 2.5),
    "seed_size2": _flat(-0.25, -1e-4),
    "seed_light": _flat(0.01, 3.0),
    "seed_lag": _flat(-2.0, 2.0),
    "seed_sd": _positive(0.2**0.5, math.inf),
    "seed_tree_sd": _positive(2.0**0.5, math.inf),
    "seed_year_sd": _positive(10.0, 0.0),
    "tree_correlation": _flat(-1.0, 1.0),
    "yearly_correlation": _flat(-1.0, 1.0),
    "count_sd": BoundedNormal(0.0, 0.0),
    "mature_intercept": BoundedNormal(-1.0, 10**0.5),
    "mature_size": BoundedNormal(0.1, 10**0.5, 0.0),
    "mature_light": BoundedNormal(0.1, 10**0.5, 0.0),
}
CLARK_YEARLY_VARIANCES, CLARK_TREE_VARIANCES = (0.05, 0.2), (0.2, 2.0)
