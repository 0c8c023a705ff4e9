"""Which parameters a study has evidence for, and their priors."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy import linalg

from sylvacast.errors import InputError
from sylvacast.models.shared.off_map import off_map_prior_sd
from sylvacast.models.stand.groupings import Grouping
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.parameters import (
    BY_SPECIES,
    CLARK_2010,
    CLARK_TREE_VARIANCES,
    CLARK_YEARLY_VARIANCES,
    DIAMETER_KNOTS_CM,
    MATURITY,
    PARAMETERS,
    RISKLESS_KNOTS,
    SMALL_KNOTS_CM,
    BoundedNormal,
    P,
    Segment,
)
from sylvacast.models.stand.prior_density import PriorArrays
from sylvacast.models.stand.study import StandStudy
from sylvacast.models.stand.survival import SLOPE_MEAN, slope_basis
from sylvacast.numerics.jit import Floats

DRIFT_YEARS = 15  # over which crowns must be followed, for their drift to show
# Above its knee a coordinate is linear in the variance, which straightens the ridge between two variances.
_KNEES = {P.LIGHT_SD.value: 0.05}
_OF_GROUPS = ("growth_plot_sd", "risk_plot_sd", "risk_year_sd", "tape_census_sd", "class_census_sd")
_MAY_BE_ZERO = (
    "growth_tree_sd",
    "light_shade",
    "light_sd",
    "light_drift_sd",
    "count_sd",
    "mature_size",
    "off_map_density",
    *_OF_GROUPS,
)


def settle_priors(
    study: StandStudy, groupings: dict[Segment, Grouping], taxon: str, options: StandOptions
) -> dict[str, list[BoundedNormal]]:
    """The prior of each number, by name. A part of the model without evidence has none."""
    usual = {name: parameter.prior for name, parameter in PARAMETERS.items()}
    usual |= CLARK_2010 if options.priors == "clark2010" else {}
    for name in _conventions(study):
        usual[name] = usual[name].fixed()
    if "crowns" not in study.parts:  # light is then only an index of size and shade
        usual["light_sd"] = usual["light_sd"].fixed(0.0)
    owners = dict.fromkeys(BY_SPECIES, tuple(study.species["name"]))
    for rate in "growth", "seed", "risk":
        owners[f"{rate}_weather"] = ("",) * study.weather.shape[1]
        owners[f"{rate}_covariate"] = ("",) * study.covariates.shape[1]
    owners["small_risk"] = ("",) * SMALL_KNOTS_CM.size
    owners["size_risk"] = ("",) * (DIAMETER_KNOTS_CM.size - RISKLESS_KNOTS)
    only = study.species["name"].iloc[0] if len(study.species) == 1 else ""
    each = {name: [(prior, owner) for owner in owners.get(name, (only,))] for name, prior in usual.items()}
    sds = off_map_prior_sd(study.trapping.plots["large_trees"].to_numpy(float))
    each["off_map_density"] = [(replace(usual["off_map_density"], sd=sd), only) for sd in sds]
    return {
        name: [_amended(prior, name, ("all", taxon, owner), options) for prior, owner in priors]
        for name, priors in each.items()
        if _is_used(name, study, groupings)
    }


def _is_used(name: str, study: StandStudy, groupings: dict[Segment, Grouping]) -> bool:
    parts = study.parts
    lit, matures = bool(parts & {"crowns", "shade"}), bool(parts & {"reproduction", "traps"})
    if name in _OF_GROUPS:
        return Segment[name.removesuffix("_sd").upper()] in groupings
    if "risk" in name:
        return "deaths" in parts
    if name.startswith("seed_") or name in ("u", "off_map_density", "count_sd"):
        return "traps" in parts and (lit or name != "seed_light")
    return {
        **dict.fromkeys(("ring_share", "ring_sd", "ring_lag", "core_sd"), "cores" in parts),
        **dict.fromkeys(("growth_light", "light_intercept", "light_size", "light_sd"), lit),
        **dict.fromkeys(("class_sd", "class_low", "class_span", "class_middle"), len(study.classes) > 0),
        **dict.fromkeys(("tree_correlation", "yearly_correlation"), "traps" in parts),
        **dict.fromkeys((*MATURITY[:2], "growth_juvenile"), matures),
        "mature_light": matures and lit,
        "light_shade": "shade" in parts,
        "light_drift_sd": _resighted(study, DRIFT_YEARS),
        "crown_area_sd": bool(study.areas["log_sd"].isna().any()),
    }.get(name, True)


def _resighted(study: StandStudy, years: int) -> bool:
    """Whether the crowns of a quarter of the trees were seen again, at least this many years later."""
    seen = pd.concat([study.classes, study.areas]).groupby("tree")["year"]
    return bool((seen.max() - seen.min() >= years).sum() >= len(study.trees) / 4)


def _conventions(study: StandStudy) -> list[str]:
    """The parameters that are fixed for identifiability, because the data do not give light a scale."""
    if len(study.areas):
        return []
    names = ["class_low", "class_span"] + ["class_sd"] * (not _resighted(study, 1))
    return names if len(study.classes) else [*names, "light_intercept", "light_size", "light_shade"]


def _amended(prior: BoundedNormal, name: str, owners: Iterable[str], options: StandOptions) -> BoundedNormal:
    natural = PARAMETERS[name].prior
    tables = {owner.casefold(): changes for owner, changes in options.prior.items()}
    for owner in owners:
        if changes := tables.get(owner.casefold(), {}).get(name):
            prior = replace(prior, **changes.model_dump(exclude_none=True))
    least = 0.0 if natural.log else natural.lower
    lower, upper = max(prior.lower, least), min(prior.upper, natural.upper)
    if prior.sd > 0 and (lower >= upper or (prior.log and prior.mean <= 0)):
        raise InputError(f"prior: {name} is left with no possible value; expected one above {lower:g}.")
    may_be_zero = name in _MAY_BE_ZERO and prior.mean == 0
    if prior.sd == 0 and not (may_be_zero or least < prior.mean < natural.upper):
        raise InputError(
            f"prior: {name} is fixed at {prior.mean:g}; expected over {least:g} and under {natural.upper:g}."
        )
    return replace(prior, lower=lower, upper=upper)


def working(prior: BoundedNormal) -> BoundedNormal:
    """The same prior, on the scale on which it is normal."""
    if not prior.log:
        return prior
    with np.errstate(divide="ignore"):
        mean, lower, upper = np.log([prior.mean, prior.lower, prior.upper])
    return replace(prior, mean=mean, lower=lower, upper=upper)


def draw_from(prior: BoundedNormal, rng: np.random.Generator, draws: int) -> Floats:
    """NaN if the prior is flat and unbounded."""
    normal = working(prior)
    if prior.sd == 0:
        return np.full(draws, prior.mean)
    if math.isinf(prior.sd):
        width = normal.upper - normal.lower
        values = normal.lower + width * rng.random(draws) if width < math.inf else np.full(draws, np.nan)
    else:
        ends = (np.array([normal.lower, normal.upper]) - normal.mean) / normal.sd
        values = scipy.stats.truncnorm.rvs(*ends, normal.mean, normal.sd, size=draws, random_state=rng)
    return np.exp(values) if prior.log else values


def draw_inverse_wishart(
    degrees: float, variances: list[float], rng: np.random.Generator, draws: int
) -> Floats:
    """Two standard deviations and their correlation, as columns."""
    matrices = scipy.stats.invwishart.rvs(degrees, degrees * np.diag(variances), draws, rng)
    sds = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    return np.column_stack([sds, matrices[:, 0, 1] / sds.prod(axis=1)])


def lay_out_priors(
    study: StandStudy,
    groupings: dict[Segment, Grouping],
    named: dict[str, list[BoundedNormal]],
    *,
    published: bool,
) -> PriorArrays:
    effects = {
        which: (*groupings[which].principal_axes(), P[f"{which.name}_SD"].value)
        for which in sorted(groupings)
    }
    if "deaths" in study.parts:
        effects[Segment.RISK_SLOPE] = slope_basis(), np.zeros(slope_basis().shape[1]), -1
    bases, informations, sds = zip(*effects.values(), strict=True)
    levels = {
        which: [BoundedNormal(SLOPE_MEAN * (which == Segment.RISK_SLOPE), 0.0)] * len(basis)
        for which, basis in zip(effects, bases, strict=True)
    }
    segments = [[named.get(p.name.lower(), [BoundedNormal(0.0, 0.0)])[0] for p in P]]
    segments += [named.get(which.name.lower(), levels.get(which, [])) for which in list(Segment)[1:]]
    priors = [prior for segment in segments for prior in segment]
    free = [i for i, prior in enumerate(priors) if prior.sd > 0]
    table = [(p.mean, p.sd**-2.0, p.lower, p.upper, p.log) for p in map(working, (priors[i] for i in free))]
    degrees = (len(study.years), max(3, round(len(study.trees) / 100))) if published else (0, 0)
    # Growth identifies the total effect of size, direct and through light, so that sum is what is sampled.
    # The same holds for the intercepts.
    at = np.cumsum([0, *map(len, segments)])
    wholes = [(P.GROWTH_SIZE.value, P.LIGHT_SIZE)]
    wholes += [
        (i, P.LIGHT_INTERCEPT) for i in range(at[Segment.GROWTH_INTERCEPT], at[Segment.SEED_INTERCEPT])
    ]
    unbounded = {i: k for k, i in enumerate(free) if table[k][2:4] == (-math.inf, math.inf)}
    ties = [(*pair, P.GROWTH_LIGHT) for pair in wholes if {*pair, P.GROWTH_LIGHT} <= unbounded.keys()]
    # Where few crowns were seen, growth identifies only the products of these with the effect of light.
    crown_unknown = len({*study.classes["tree"], *study.areas["tree"]}) < len(study.trees) / 4
    scaled = [
        (unbounded[which], unbounded[P.GROWTH_LIGHT], power)
        for which, power in ((P.LIGHT_SHADE, 1), (P.LIGHT_SD, 2))
        if crown_unknown and {which, P.GROWTH_LIGHT} <= unbounded.keys()
    ]
    mixed = [P.GROWTH_LAG, P.GROWTH_SD, P.GROWTH_TREE_SD]
    if (
        P.GROWTH_LAG not in free
        or table[free.index(P.GROWTH_LAG)][2:4] != (-1, 1)
        or {*mixed[1:]} - {*unbounded}
    ):
        mixed = []
    intercepts = [i for i, _ in wholes[1:] if mixed and i in unbounded]
    return PriorArrays(
        at=at,
        constants=np.array([prior.mean for prior in priors]),
        free=np.array(free),
        table=np.column_stack([table, [_KNEES.get(i, 0.0) for i in free]]),
        ties=np.array([[unbounded[i] for i in tie] for tie in ties], np.int64).reshape(-1, 3),
        scaled=np.array(scaled, np.int64).reshape(-1, 3),
        wishart=np.column_stack([degrees, [CLARK_YEARLY_VARIANCES, CLARK_TREE_VARIANCES]]),
        mixed=np.searchsorted(free, [*mixed, *intercepts]),
        interval=int(study.intervals["years"].median()),
        means=float(not published),
        basis=linalg.block_diag(*bases),
        effect_sd=np.repeat(sds, [each.size for each in informations]),
        information=np.concatenate(informations),
    )
