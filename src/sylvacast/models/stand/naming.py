"""The global parameters under their public names, from the sampler's vector of values."""

import numpy as np
import xarray as xr

from sylvacast.models.shared.maturation_sampler import DETECTION, FEMALE_SHARE
from sylvacast.models.shared.rain import mean_distance
from sylvacast.models.stand import priors as prior_draws
from sylvacast.models.stand.groupings import CLASS_BOUNDS
from sylvacast.models.stand.parameters import (
    BY_SPECIES,
    DIAMETER_KNOTS_CM,
    GROWTH_KNOTS_CM,
    MATURITY,
    PARAMETERS,
    RISKLESS_KNOTS,
    SMALL_KNOTS_CM,
    P,
    Segment,
)
from sylvacast.models.stand.posterior import StandArrays
from sylvacast.models.stand.prior_density import COVARIANCES
from sylvacast.models.stand.survival import growth_hazards
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, Variable, dataset

_DIMS = {
    **dict.fromkeys(BY_SPECIES, ("species",)),
    **dict.fromkeys(("growth_weather", "seed_weather", "risk_weather"), ("covariate",)),
    **dict.fromkeys(("growth_covariate", "seed_covariate", "risk_covariate"), ("attribute",)),
    "small_risk": ("below_cm",),
    "off_map_density": ("trap_plot",),
}
EFFECTS: Layout = {
    name: Variable((dim,), "float64", "1", description)
    for name, dim, description in (
        ("growth_year", "growth_period", "effect of a year on ln increment, weather aside"),
        ("seed_year", "seed_period", "effect of a year on ln seeds, weather aside"),
        ("risk_year", "risk_period", "effect on ln hazard of the census interval that begins in this year"),
        ("growth_plot", "plot", "effect of a plot on ln increment"),
        ("risk_plot", "plot", "effect of a plot on ln hazard"),
        ("tape_census", "census_year", "effect of a year's census on ln `tape_sd`"),
        (
            "class_census",
            "class_bound",
            "a census's shift of `class_low`, and of the ln widths of two classes",
        ),
    )
}
_LAYOUT: Layout = {
    **{
        name: Variable(_DIMS.get(name, ()), "float64", p.units, p.description)
        for name, p in PARAMETERS.items()
    },
    "mean_distance": Variable((), "float64", "m", "mean distance that a seed travels"),
    "detection": Variable(
        (), "float64", "1", "chance that a mature tree is recorded as reproductive in a year"
    ),
    "female_share": Variable((), "float64", "1", "share of dioecious trees that are female"),
    "risk_by_growth": Variable(
        ("increment_cm",), "float64", "yr-1", "chance of death, by last year's growth"
    ),
    "risk_by_size": Variable(("size_cm",), "float64", "yr-1", "further chance of death, by diameter"),
    **EFFECTS,
}


def name_parameters(arrays: StandArrays, values: Floats, maturation_parameters: Floats) -> xr.Dataset:
    """The named parameters by draw, from the values that `constrain` gives and those of maturation."""
    study, named = arrays.study, arrays.named
    segments = dict(zip(Segment, np.split(values, arrays.design.priors.at[1:-1], axis=1), strict=True))
    draws = {p.name.lower(): values[:, p] for p in P} | {
        name: segments[Segment[name.upper()]] for name in _DIMS
    }
    draws |= dict(zip(MATURITY, maturation_parameters.T, strict=False))
    draws = {name: found for name, found in draws.items() if name in named and name != "risk_level"}
    draws |= {which.name.lower(): segments[which] for which in arrays.groupings}
    if "traps" in study.parts:
        draws["mean_distance"] = mean_distance(draws["u"])
    if "reproduction" in study.parts:
        draws["detection"] = maturation_parameters[:, DETECTION]
    if arrays.maturity and arrays.maturity.sampler.dioecious.any():
        draws["female_share"] = maturation_parameters[:, FEMALE_SHARE]
    if "deaths" in study.parts:
        hazards = [
            growth_hazards(*draw)
            for draw in zip(values[:, P.RISK_LEVEL], segments[Segment.RISK_SLOPE].copy(), strict=True)
        ]
        draws["risk_by_growth"] = -np.expm1(-np.minimum(hazards, 30.0))
        draws["risk_by_size"] = -np.expm1(-segments[Segment.SIZE_RISK].cumsum(axis=1))
    layout = {name: variable for name, variable in _LAYOUT.items() if name in draws and draws[name].size}
    posterior = dataset(layout, draws, ("draw",))
    fixed = [name for name, priors in named.items() if any(prior.sd == 0 for prior in priors)]
    fixed += ["mean_distance"] * ("u" in fixed)
    fixed += EFFECTS  # of those, only the levels that never vary
    for name in posterior.keys() & fixed:
        posterior[name].attrs["fixed"] = 1
    labels = {
        "species": study.species["name"].to_numpy(object),
        "covariate": study.weather.columns.to_numpy(object),
        "increment_cm": np.array([float(f"{knot:.3g}") for knot in GROWTH_KNOTS_CM]),
        "size_cm": DIAMETER_KNOTS_CM[RISKLESS_KNOTS:].round(1),
        "attribute": study.covariates.columns.to_numpy(object),
        "below_cm": SMALL_KNOTS_CM,
        "trap_plot": study.plots["name"].to_numpy(object)[study.trapping.plots.index],
    }
    for which, grouping in arrays.groupings.items():
        kinds = CLASS_BOUNDS if grouping.copies > 1 else ("",)
        levels = [f"{label} {kind}".strip() for kind in kinds for label in grouping.labels]
        labels[EFFECTS[which.name.lower()].dims[0]] = np.array(levels, object)
    return posterior.assign_coords({dim: labels[dim] for dim in labels if dim in posterior.dims})


def draw_prior(arrays: StandArrays, rng: np.random.Generator, draws: int) -> xr.Dataset:
    priors, named, maturity = arrays.design.priors, arrays.named, arrays.maturity
    values, maturation_parameters = np.zeros((draws, priors.constants.size)), np.zeros((draws, 5))
    segments = dict(zip(Segment, np.split(values, priors.at[1:-1], axis=1), strict=True))
    places = {p.name.lower(): values[:, p, None] for p in P} | {r.name.lower(): segments[r] for r in Segment}
    places |= dict(zip(MATURITY, maturation_parameters.T[..., None], strict=False))
    for name, distributions in named.items():
        for column, distribution in zip(places[name].T, distributions, strict=True):
            column[:] = prior_draws.draw_from(distribution, rng, draws)
    for which, (degrees, *variances) in zip(COVARIANCES, priors.wishart, strict=True):
        if degrees:
            values[:, list(which)] = prior_draws.draw_inverse_wishart(degrees, variances, rng, draws)
    normals = np.where(priors.effect_sd >= 0, values[:, priors.effect_sd], 1.0)
    normals *= rng.standard_normal(normals.shape)
    first = priors.at[Segment.GROWTH_YEAR]
    values[:, first:] = priors.constants[first:] + normals @ priors.basis.T
    if maturity:
        maturation_parameters[:, DETECTION:] = maturity.sampler.draw_prior_shares(rng, draws)
    return name_parameters(arrays, values, maturation_parameters).expand_dims(chain=[0])
