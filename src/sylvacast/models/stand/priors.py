"""Which parameters a study can tell, their priors, and the map from the sampler's coordinates to them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from sylvacast.errors import InputError
from sylvacast.models.stand.design import region_years
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.parameters import (
    BY_SPECIES,
    CLARK_2010,
    CLARK_TREE_VARIANCES,
    CLARK_YEARLY_VARIANCES,
    DIAMETER_KNOTS_CM,
    GROWTH_KNOTS_CM,
    MATURITY,
    PARAMETERS,
    RISKLESS_KNOTS,
    P,
    Prior,
    Run,
)
from sylvacast.models.stand.study import Study
from sylvacast.numerics.jit import Floats, Ints, jit

# The slopes of ln hazard between knots are a tenth of the softplus of an AR(1) series.
SLOPE_MEAN, SLOPE_SD, SLOPE_CORRELATION = 1.0, 2.0, 0.8
COVARIANCES = (
    (P.GROWTH_SD.value, P.SEED_SD.value, P.YEARLY_CORRELATION.value),
    (P.GROWTH_TREE_SD.value, P.SEED_TREE_SD.value, P.TREE_CORRELATION.value),
)
DRIFT_YEARS = 15  # over which crowns must be followed, for their drift to show
# Variances that trade against others lie on a straight ridge if, above this, a coordinate is linear in them.
_KNEES = {P.GROWTH_TREE_SD.value: 0.02, P.LIGHT_SD.value: 0.05}
_NO_PRIOR = Prior(0.0, math.inf)


class Priors(NamedTuple):
    """`table` has each free one's mean, precision, bounds, whether those are of its log, and knee."""

    at: Ints  # where each `Run` begins, and where the last ends
    constants: Floats  # by parameter
    free: Ints
    table: Floats
    wishart: Floats  # for years and then trees: degrees of freedom, or 0, and the two variances


def settle_priors(study: Study, taxon: str, options: StandOptions) -> dict[str, list[Prior]]:
    """The prior of each number, by name. A part of the model without evidence has none."""
    usual = {name: parameter.prior for name, parameter in PARAMETERS.items()}
    usual |= CLARK_2010 if options.priors == "clark2010" else {}
    for name in _conventions(study):
        usual[name] = usual[name].fixed()
    if "crowns" not in study.parts:  # light is then only an index of size and shade
        usual["light_sd"] = usual["light_sd"].fixed(0.0)
    owners = dict.fromkeys(BY_SPECIES, tuple(study.species["name"]))
    owners |= dict.fromkeys(("growth_weather", "seed_weather"), ("",) * study.weather.shape[1])
    owners["size_risk"] = ("",) * (DIAMETER_KNOTS_CM.size - RISKLESS_KNOTS)
    only = study.species["name"].iloc[0] if len(study.species) == 1 else ""
    return {
        name: [_amended(prior, name, ("all", taxon, owner), options) for owner in owners.get(name, (only,))]
        for name, prior in usual.items()
        if _is_used(name, study, options)
    }


def _is_used(name: str, study: Study, options: StandOptions) -> bool:
    parts = study.parts
    lit, matures = bool(parts & {"crowns", "shade"}), bool(parts & {"reproduction", "traps"})
    if name.startswith("seed_") or name in ("u", "background", "count_sd"):
        return "traps" in parts and (lit or name != "seed_light")
    return {
        **dict.fromkeys(("ring_share", "ring_sd", "core_sd"), "cores" in parts),
        **dict.fromkeys(("growth_light", "light_intercept", "light_size", "light_sd"), lit),
        **dict.fromkeys(("class_sd", "class_low", "class_span", "class_middle"), len(study.classes) > 0),
        **dict.fromkeys(("tree_correlation", "yearly_correlation"), "traps" in parts),
        **dict.fromkeys((*MATURITY[:2], "growth_juvenile"), matures),
        **dict.fromkeys(("risk_level", "size_risk"), "deaths" in parts),
        "mature_light": matures and lit,
        "light_shade": "shade" in parts,
        "light_drift_sd": _resighted(study, DRIFT_YEARS),
        "crown_area_sd": bool(study.areas["log_sd"].isna().any()),
    }.get(name, True)


def _resighted(study: Study, years: int) -> bool:
    """Whether the crowns of a quarter of the trees were seen again, at least this many years later."""
    seen = pd.concat([study.classes, study.areas]).groupby("tree")["year"]
    return bool((seen.max() - seen.min() >= years).sum() >= len(study.trees) / 4)


def _conventions(study: Study) -> list[str]:
    """Parameters that are set, because the data cannot give light its scale."""
    if len(study.areas):
        return []
    names = ["class_low", "class_span"] + ["class_sd"] * (not _resighted(study, 1))
    return names if len(study.classes) else [*names, "light_intercept", "light_size", "light_shade"]


def _amended(prior: Prior, name: str, owners: Iterable[str], options: StandOptions) -> Prior:
    natural = PARAMETERS[name].prior
    tables = {owner.casefold(): changes for owner, changes in options.prior.items()}
    for owner in owners:
        if changes := tables.get(owner.casefold(), {}).get(name):
            prior = replace(prior, **changes.model_dump(exclude_none=True))
    lower, upper = max(prior.lower, 0.0 if natural.log else natural.lower), min(prior.upper, natural.upper)
    if prior.sd > 0 and (lower >= upper or (prior.log and prior.mean <= 0)):
        raise InputError(f"prior: {name} is left with no possible value; expected one above {lower:g}.")
    return replace(prior, lower=lower, upper=upper)


def working(prior: Prior) -> Prior:
    """The same prior, on the scale on which it is normal."""
    if not prior.log:
        return prior
    with np.errstate(divide="ignore"):
        mean, lower, upper = np.log([prior.mean, prior.lower, prior.upper])
    return replace(prior, mean=mean, lower=lower, upper=upper)


def draw_from(prior: Prior, rng: np.random.Generator, draws: int) -> Floats:
    """NaN if the prior is flat and unbounded."""
    normal = working(prior)
    if prior.sd == 0:
        return np.full(draws, prior.mean)
    if math.isinf(prior.sd):
        width = normal.upper - normal.lower
        values = normal.lower + width * rng.random(draws) if width < math.inf else np.full(draws, np.nan)
    else:
        ends = (np.array([normal.lower, normal.upper]) - normal.mean) / normal.sd
        values = stats.truncnorm.rvs(*ends, normal.mean, normal.sd, size=draws, random_state=rng)
    return np.exp(values) if prior.log else values


def draw_inverse_wishart(
    degrees: float, variances: list[float], rng: np.random.Generator, draws: int
) -> Floats:
    """Two standard deviations and their correlation, as columns."""
    matrices = stats.invwishart.rvs(degrees, degrees * np.diag(variances), draws, rng)
    sds = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    return np.column_stack([sds, matrices[:, 0, 1] / sds.prod(axis=1)])


def draw_slopes(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    series = rng.standard_normal(shape)
    for k in range(1, shape[1]):
        series[:, k] = (
            SLOPE_CORRELATION * series[:, k - 1] + math.sqrt(1 - SLOPE_CORRELATION**2) * series[:, k]
        )
    return SLOPE_MEAN + SLOPE_SD * series


def lay_out_priors(study: Study, named: dict[str, list[Prior]], *, published: bool) -> Priors:
    lengths = {Run.GROWTH_YEAR: len(region_years(study, study.periods)[1])}
    lengths[Run.SEED_YEAR] = len(region_years(study, study.trapping.columns)[1])
    lengths[Run.RISK_SLOPE] = (GROWTH_KNOTS_CM.size - 1) * ("deaths" in study.parts)
    runs = [[named.get(p.name.lower(), [Prior(0.0, 0.0)])[0] for p in P]]
    runs += [named.get(run.name.lower(), [_NO_PRIOR] * lengths.get(run, 0)) for run in list(Run)[1:]]
    priors = [prior for run in runs for prior in run]
    free = [i for i, prior in enumerate(priors) if prior.sd > 0]
    table = [(p.mean, p.sd**-2.0, p.lower, p.upper, p.log) for p in map(working, (priors[i] for i in free))]
    degrees = (len(study.years), max(3, round(len(study.trees) / 100))) if published else (0, 0)
    return Priors(
        at=np.cumsum([0, *map(len, runs)]),
        constants=np.array([prior.mean for prior in priors]),
        free=np.array(free),
        table=np.column_stack([table, [_KNEES.get(i, 0.0) for i in free]]),
        wishart=np.column_stack([degrees, [CLARK_YEARLY_VARIANCES, CLARK_TREE_VARIANCES]]),
    )


def coordinates(priors: Priors, values: Floats) -> Floats:
    """The inverse of `constrain`. A value outside its bounds is moved within them."""
    lower, upper, logged, knee = priors.table[:, 2:].T
    with np.errstate(all="ignore"):
        value = np.where(logged, np.log(values[priors.free]), values[priors.free])
        between = special.logit(np.clip((value - lower) / (upper - lower), 0.02, 0.98))
        beyond = np.log(np.maximum(np.minimum(value - lower, upper - value), 0.01))
        unbounded = np.where(knee, (knees := np.exp(2 * value) / knee) + np.log(-np.expm1(-knees)), value)
    return np.choose(np.isfinite([lower, upper]).sum(axis=0), [unbounded, beyond, between])


@jit
def run(values: Floats, priors: Priors, which: Run) -> Floats:
    return values[priors.at[which.value] : priors.at[which.value + 1]]


@jit
def constrain(head: Floats, by_head: Floats, priors: Priors) -> tuple[float, Floats, Floats]:
    """The log prior of `head`, whose gradient is written; all values; and the free ones' derivatives."""
    total, values, slopes = 0.0, priors.constants.copy(), np.empty(head.size)
    for k in range(head.size):
        mean, precision, lower, upper, logged, knee = priors.table[k]
        value, slope, bend = head[k], 1.0, 0.0
        if lower > -np.inf and upper < np.inf:
            share = 1.0 / (1.0 + np.exp(-head[k]))
            value, slope = lower + (upper - lower) * share, (upper - lower) * share * (1.0 - share)
            bend = 1.0 - 2.0 * share
        elif lower > -np.inf or upper < np.inf:
            slope, bend = np.exp(head[k]) if lower > -np.inf else -np.exp(head[k]), 1.0
            value = slope + (lower if lower > -np.inf else upper)
        elif knee:
            soft, share = np.logaddexp(0.0, head[k]), 1.0 / (1.0 + np.exp(-head[k]))
            value, slope, bend = 0.5 * np.log(knee * soft), 0.5 * share / soft, 1.0 - share - share / soft
        total += np.log(abs(slope)) - 0.5 * precision * (value - mean) ** 2
        by_head[k] = bend - precision * (value - mean) * slope
        values[priors.free[k]], slopes[k] = (
            (np.exp(value), slope * np.exp(value)) if logged else (value, slope)
        )
    return total, values, slopes


@jit
def dependent_priors(values: Floats, by_values: Floats, priors: Priors) -> float:
    """The log priors of year effects, of the slopes of risk, and of the paper's two covariance matrices."""
    total = 0.0
    for which, sd in (Run.GROWTH_YEAR, P.GROWTH_YEAR_SD.value), (Run.SEED_YEAR, P.SEED_YEAR_SD.value):
        for i in range(priors.at[which.value], priors.at[which.value + 1]):
            standard = values[i] / values[sd]
            total -= np.log(values[sd]) + 0.5 * standard**2
            by_values[i] -= standard / values[sd]
            by_values[sd] += (standard**2 - 1.0) / values[sd]
    slopes, by_slopes = run(values, priors, Run.RISK_SLOPE), run(by_values, priors, Run.RISK_SLOPE)
    for k in range(slopes.size):
        carried = SLOPE_CORRELATION if k else 0.0
        surprise = slopes[k] - SLOPE_MEAN - carried * (slopes[k - 1] - SLOPE_MEAN)
        pull = surprise / (SLOPE_SD**2 * (1.0 - carried**2))
        total -= 0.5 * surprise * pull
        by_slopes[k] -= pull
        by_slopes[k - 1] += carried * pull
    for k in range(2 if priors.wishart[0, 0] else 0):
        total += _inverse_wishart(values, by_values, priors.wishart[k], COVARIANCES[k])
    return total


@jit
def _inverse_wishart(values: Floats, by_values: Floats, prior: Floats, which: tuple[int, int, int]) -> float:
    """Over two log standard deviations and a correlation; or its margin, where there are no seeds."""
    sides = 2 if values[which[1]] > 0 else 1
    degrees, correlation = prior[0], values[which[2]]
    rest, total, trace = 1.0 - correlation**2, 0.0, 0.0
    for side in range(sides):
        sd, power = values[which[side]], degrees - 2 + sides
        term = degrees * prior[1 + side] / (sd * sd * rest)
        total, trace = total - power * np.log(sd), trace + term
        by_values[which[side]] += (term - power) / sd
    by_values[which[2]] += (degrees + 3.0 - trace) * correlation / rest
    return total - 0.5 * trace - 0.5 * (degrees + 3.0) * np.log(rest)
