"""The groups that are stored with a fit."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.draws import thin_each_chain
from sylvacast.models.shared.groups import columns_along, summary
from sylvacast.models.stand.ahead import predict_ahead
from sylvacast.models.stand.checks import observations, predictive_checks, score_held_out
from sylvacast.models.stand.latent import POINTWISE, Snapshot, reconstruct
from sylvacast.models.stand.mean_rates import mean_rates
from sylvacast.models.stand.naming import draw_prior
from sylvacast.models.stand.posterior import Posterior, StandArrays
from sylvacast.models.stand.study import StandStudy
from sylvacast.store.schema import as_table

_PRIOR_DRAWS = 2000
_STORED_DRAWS = 60  # of every tree-year's states, over all chains
_BY_TREE_YEAR = {
    "diameter": ("cm", "diameter after the year's growth"),
    "increment": ("cm yr-1", "growth in diameter during the year"),
    "light": ("m2", "exposed crown"),
    "seeds": ("yr-1", "the tree's crop; NaN in a year without traps"),
    "risk": ("yr-1", "chance of dying in the next year"),
}
_BY_TREE = {
    "growth_effect": ("1", "the tree's random effect on ln increment"),
    "seed_effect": ("1", "the tree's random effect on ln seeds"),
}
_MEASURED = {"census": "cm", "ring": "mm", "crown_area": "m2", "count": "1", "count_by_covariates": "1"}


def summarise_fit(
    arrays: StandArrays, posterior: xr.Dataset, kept: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    study, draws = arrays.study, reconstruct(Posterior(arrays), kept, rng)
    years, trees = study.years, study.trees
    seen_alive = years["year"] <= trees["last_alive"].to_numpy()[years["tree"]]
    labels = columns_along(
        "tree_year", tree_index=years["tree"], seen_alive=seen_alive, **years[["year", "shade"]]
    )
    latent = _states("tree_year", _BY_TREE_YEAR, draws, kept["number"]).assign_coords(labels.variables)
    if "mature" in draws:
        latent["mature"] = (
            "tree_year",
            draws["mature"].mean(axis=0),
            {"long_name": "probability of being mature"},
        )
    constants = {f"reference_{name}": value for name, value in arrays.design.reference._asdict().items()}
    groups = {
        "observed_data": _observed(study),
        "constant_data": xr.Dataset(constants)
        .merge(columns_along("plot", **study.plots[["region", "elevation"]]))
        .assign_coords(plot=study.plots["name"].to_numpy(object)),
        "prior": draw_prior(arrays, rng, _PRIOR_DRAWS),
        "rates": mean_rates(arrays, posterior, draws, rng),
        "latent": latent,
        "trees": _states("tree", _BY_TREE, draws, kept["number"]).assign_coords(
            _tree_labels(study).variables
        ),
        "years": _years(study, draws),
        "predicted": _predicted(study, draws),
        "log_likelihood": _pointwise(draws, kept["number"]),
        "checks": columns_along("check", **predictive_checks(study, draws, rng)),
    }
    if len(study.held_out):
        rings, scores = score_held_out(study, draws)
        groups |= {"held_out": columns_along("ring", **rings), "scores": scores.to_xarray()}
        if len(ahead := predict_ahead(arrays, posterior, rng)):
            groups["diameters_ahead"] = as_table(columns_along("row", **ahead))
    return groups


def _states(
    dim: str, meanings: dict[str, tuple[str, str]], draws: Snapshot, number: xr.DataArray
) -> xr.Dataset:
    """Summaries of the kept draws, and a thinned set of them. `draw` is their number in `posterior`."""
    chains, each = number.shape
    states = xr.Dataset(coords={"chain": np.arange(chains), "draw": number.to_numpy()[0]})
    for name in (name for name in meanings if name in draws):
        states = states.merge(summary(name, dim, draws[name], *meanings[name]).astype(np.float32))
        by_chain = draws[name].reshape(chains, each, -1)
        states[name] = (("chain", "draw", dim), by_chain, states[f"{name}_mean"].attrs)
    return thin_each_chain(states, max(_STORED_DRAWS // chains, 1))


def _pointwise(draws: Snapshot, number: xr.DataArray) -> xr.Dataset:
    """Each record's log likelihood given the latent states. That of `survival` is by tree."""
    found = {name.removeprefix(POINTWISE): each for name, each in draws.items() if name.startswith(POINTWISE)}
    variables = {
        kind: (("chain", "draw", f"{kind}_record"), each.reshape(*number.shape, -1))
        for kind, each in found.items()
        if each.size
    }
    return xr.Dataset(variables, {"chain": np.arange(len(number)), "draw": number.to_numpy()[0]})


def _tree_labels(study: StandStudy) -> xr.Dataset:
    trees = study.trees
    return columns_along(
        "tree",
        plot=study.plots["name"].to_numpy(object)[trees["plot"]],
        label=trees["label"].to_numpy(object),
        species=study.species["name"].to_numpy(object)[trees["species"]],
        cored=trees.index.isin(study.rings["tree"]),
        **trees[["x", "y", "entered", "last_alive", "first_dead", "origin"]],
    )


def _years(study: StandStudy, draws: Snapshot) -> xr.Dataset:
    periods = study.periods
    years = columns_along(
        "period", plot=study.plots["name"].to_numpy(object)[periods["plot"]], year=periods["year"]
    )
    years["rings"] = (
        "period",
        np.bincount(study.years["period"][study.rings["tree_year"]], minlength=len(periods)),
    )
    years = years.merge(
        summary("growth", "period", draws["growth_year"], "1", "effect on ln increment, with weather")
    )
    if "seed_year" not in draws:
        return years
    effects = np.full((len(draws["seed_year"]), len(periods)), np.nan)
    effects[:, study.trapping.columns["period"]] = draws["seed_year"]
    return years.merge(summary("seeds", "period", effects, "1", "effect on ln seeds, with weather"))


def _observed(study: StandStudy) -> xr.Dataset:
    """Each kind of data has a dimension of its own; `_tree_year` is a position in `latent`."""
    cells, observed = study.trapping.cells, xr.Dataset()
    tables: dict[str, pd.DataFrame] = {
        "census": study.censuses[["tree_year", "diameter"]],
        "ring": study.rings[["tree_year", "core", "width"]],
        "crown_class": study.classes[["tree_year"]].assign(value=study.classes["crown_class"]),
        "crown_area": study.areas[["tree_year"]].assign(value=study.areas["crown_area"].astype(float)),
        "count": cells[["plot", "trap", "year", "exposure"]].assign(
            min=cells["count_min"], max=cells["count_max"]
        ),
    }
    for kind, rows in tables.items():
        if len(rows):
            observed = observed.merge(columns_along(kind, **rows.add_prefix(f"{kind}_")))
    return observed.assign_attrs(notes=study.notes, parts=sorted(study.parts))


def _predicted(study: StandStudy, draws: Snapshot) -> xr.Dataset:
    kinds = [kind for kind in _MEASURED if kind in observations(study)]
    meaning = "predicted for each record of observed_data"
    return xr.merge(
        [
            summary(kind, kind.removesuffix("_by_covariates"), draws[kind], _MEASURED[kind], meaning)
            for kind in kinds
        ],
        combine_attrs="override",
    ).drop_attrs(deep=False)
