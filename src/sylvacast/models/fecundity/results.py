"""The groups that are stored with a fit."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inference.draws import thin, thin_each_chain, total_draws
from sylvacast.models.fecundity.design import REFERENCE_DIAMETER_CM
from sylvacast.models.fecundity.gibbs import FecundityArrays
from sylvacast.models.fecundity.latent import standing_rows
from sylvacast.models.fecundity.parameters import draw_prior
from sylvacast.models.fecundity.schedules import mature_share, schedule_tables, seed_series
from sylvacast.models.fecundity.scores import SCORED_DRAWS, score_held_out
from sylvacast.models.fecundity.study import FecundityStudy
from sylvacast.models.shared.counts import log_probability, negative_binomial
from sylvacast.models.shared.groups import columns_along, pointwise_draws, summary
from sylvacast.models.shared.rain import kernel_2dt
from sylvacast.numerics.jit import Floats

_PRIOR_DRAWS = 2000
_KEPT_DRAWS = 25  # of every tree-year's crop, in each chain
_LEAST_YEARS = 4  # for a plot's masting statistics
_SIZE_STEP_CM = 5.0
_DISTANCES_M = np.arange(0.0, 201.0)


def summarise_fit(
    study: FecundityStudy,
    arrays: FecundityArrays,
    posterior: xr.Dataset,
    latent: xr.Dataset,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    pooled = {str(name): values.to_numpy().reshape(-1, *values.shape[2:]) for name, values in latent.items()}
    expected = pooled["density"] * study.cells["exposure"].to_numpy()
    plot_years, plots = _masting(study, pooled["seeds"], pooled["background_share"])
    forecast, plot_forecast = _forecast(study, pooled["next_seeds"])
    groups = {
        "observed_data": _observed(study, arrays),
        "predicted": _predicted(study, expected, pooled["omega"], rng),
        "log_likelihood": _log_likelihood(study, arrays, pointwise_draws(latent)),
        "rates": _rates(study, posterior),
        "dispersal": _dispersal(posterior["u"].to_numpy().reshape(-1, 1)),
        "latent": _crops(study, latent),
        "trees": _trees(study, pooled["seeds"].mean(axis=0)),
        "plot_years": plot_years,
        "plots": plots.merge(plot_forecast),
        "forecast": forecast,
    }
    groups |= schedule_tables(posterior, study.species, groups["rates"]["diameter_cm"])
    groups["seed_series"] = seed_series(groups["latent"], rng)
    if not arrays.design.published:
        groups["prior"] = draw_prior(study, arrays, rng, _PRIOR_DRAWS)
    if study.cells["held_out"].any():
        scored = thin(latent[["density", "omega"]], min(SCORED_DRAWS, total_draws(latent)))
        means = scored["density"].to_numpy() * study.cells["exposure"].to_numpy()
        groups["scores"] = score_held_out(study.cells, means, scored["omega"].to_numpy(), rng).to_xarray()
    return groups


def _tree_labels(
    study: FecundityStudy, dim: str, trees: pd.Series | pd.Index, **further: object
) -> xr.Dataset:
    rows = study.trees.iloc[trees]
    plots, species = np.array(study.plots, object), study.species["name"].to_numpy(object)
    labels = {
        "plot": plots[rows["plot"]],
        "label": rows["label"].to_numpy(object),
        "species": species[rows["species"]],
    }
    return columns_along(dim, **labels, **further)


def _observed(study: FecundityStudy, arrays: FecundityArrays) -> xr.Dataset:
    cells = study.cells[study.cells["exposure"] > 0]
    traps = study.traps.iloc[cells["trap"]]
    observed = columns_along(
        "count",
        plot=np.array(study.plots, object)[cells["plot"]],
        trap=traps["label"].to_numpy(object),
        seed_type=np.array(study.seed_types(), object)[cells["channel"]],
        **traps[["x", "y"]],
        **cells[["year", "exposure", "count_min", "count_max", "held_out"]],
    )
    observed["exposure"].attrs = {"units": "m2", "long_name": "area of the trap times its active share"}
    notes = list(study.notes)
    if arrays.maturation.dioecious.any() and not arrays.maturation.records.males_recorded:
        notes.append("No male is on record, so the female share rests largely on its prior, near one half.")
    if not (study.tree_years["reproductive"] >= 0).any():
        notes.append("There are no records of reproduction, so maturation rests on the traps and its prior.")
    return observed.assign_attrs(notes=notes, crop_counts=arrays.crops.row.size)


def _predicted(
    study: FecundityStudy, expected: Floats, omega: Floats, rng: np.random.Generator
) -> xr.Dataset:
    expected = expected[:, study.cells["exposure"] > 0]
    counts = negative_binomial(expected, omega[:, None]).rvs(random_state=rng)
    return summary("count", "count", counts, "1", "count predicted for each of observed_data").merge(
        columns_along("count", expected=expected.mean(axis=0))
    )


def _log_likelihood(study: FecundityStudy, arrays: FecundityArrays, latent: xr.Dataset) -> xr.Dataset:
    """Of each count in `observed_data`, and of each crop count, given the trees' crops."""
    counted, crops = (study.cells["exposure"] > 0).to_numpy(), arrays.crops
    exposure, *bounds = study.cells.loc[counted, ["exposure", "count_min", "count_max"]].to_numpy().T
    omega, caught = (
        latent["omega"].to_numpy()[..., None],
        latent["density"].to_numpy()[..., counted] * exposure,
    )
    terms = {"seeds": ("count", log_probability(bounds[0], bounds[1], caught, omega))}
    if crops.row.size:
        borne = latent["seeds"].to_numpy()[..., crops.row] * np.exp(crops.log_effort)
        least, most = arrays.crop_bounds.T
        terms["fruits"] = "crop_count", log_probability(least, most, borne, crops.omega)
    variables = {
        name: (("chain", "draw", dim), logs.astype(np.float32)) for name, (dim, logs) in terms.items()
    }
    return xr.Dataset(variables, latent["omega"].coords)


def _rates(study: FecundityStudy, posterior: xr.Dataset) -> xr.Dataset:
    """At the sizes that the trees span, beside the plain means of the records of each class of size."""
    years = study.tree_years
    classes = _SIZE_STEP_CM * np.maximum((years["diameter"] / _SIZE_STEP_CM).round(), 1)
    sizes = np.arange(classes.min(), classes.max() + _SIZE_STEP_CM, _SIZE_STEP_CM)
    # A count of none says something of the crop only if the tree is known to bear.
    bears = (years["crop_min"] > 0).groupby(years["tree"]).cummax() & (years["crop_min"] == years["crop_max"])
    records = {
        "seeds": (years["crop_min"] / years["effort"]).where(bears),
        "mature": years["reproductive"].where(years["reproductive"] >= 0),
    }
    plain = {}
    for rate, values in records.items():
        plain[f"{rate}_stems"] = "diameter_cm", values.groupby(classes).count().reindex(sizes, fill_value=0)
        plain[f"{rate}_observed"] = "diameter_cm", values.groupby(classes).mean().reindex(sizes)
    diameter = xr.DataArray(sizes, {"diameter_cm": sizes})
    seeds = posterior["mean_crop"] * (diameter / REFERENCE_DIAMETER_CM) ** posterior["size_effect"]
    mature = mature_share(posterior, diameter)
    seeds.attrs = {"units": "yr-1", "long_name": "mean seeds of a mature, seed-bearing tree"}
    mature.attrs = {"units": "1", "long_name": "probability of being mature"}
    return xr.Dataset({"seeds": seeds, "mature": mature}, plain).transpose("chain", "draw", "diameter_cm")


def _dispersal(u: Floats) -> xr.Dataset:
    squared = _DISTANCES_M**2
    kernel = summary("kernel", "distance_m", kernel_2dt(squared, u), "m-2", "share of a crop on each m²")
    within = summary(
        "within", "distance_m", squared / (u + squared), "1", "share of a crop that falls nearer"
    )
    return kernel.merge(within).assign_coords(distance_m=_DISTANCES_M)


def _crops(study: FecundityStudy, latent: xr.Dataset) -> xr.Dataset:
    years, seeds = study.tree_years, latent["seeds"]
    numbered = latent[["seeds"]].assign_coords(draw=latent["number"][0].to_numpy())
    kept = thin_each_chain(numbered, _KEPT_DRAWS)["seeds"]
    labels = _tree_labels(
        study, "tree_year", years["tree"], year=years["year"], diameter_cm=years["diameter"]
    )
    crops = summary("seeds", "tree_year", seeds.to_numpy().reshape(-1, len(years)), "yr-1", "the tree's crop")
    crops["seeds"] = kept.assign_attrs(crops["seeds_mean"].attrs)
    crops["mature"] = (
        latent["mature"].mean(["chain", "draw"]).assign_attrs(long_name="probability of being mature")
    )
    return crops.assign_coords(labels.variables)


def _trees(study: FecundityStudy, seeds: Floats) -> xr.Dataset:
    """Each tree's mean crop over all of its plot's years of trapping, whether it stood in them or not."""
    years, trees = study.tree_years, study.trees
    trapped = years["plot_year"].isin(study.columns["plot_year"])
    seasons = trees["plot"].map(study.columns.groupby("plot")["year"].nunique())
    mean = np.bincount(years["tree"], seeds * trapped) / seasons
    greatest = years.groupby("tree")["diameter"].max()
    return _tree_labels(
        study, "tree", trees.index, **trees[["x", "y"]], diameter_cm=greatest, seeds_mean=mean
    )


def _totals(draws: Floats, owner: pd.Series, owners: int) -> Floats:
    return np.array([np.bincount(owner, draw, owners) for draw in draws])


def _masting(study: FecundityStudy, seeds: Floats, background_share: Floats) -> tuple[xr.Dataset, xr.Dataset]:
    """The yearly crop of each plot's mapped trees, and how it varies among the years that were counted."""
    years, plot_years = study.tree_years, study.plot_years
    totals = _totals(seeds, years["plot_year"], len(plot_years))
    counted = plot_years.index.isin(
        [*study.columns["plot_year"], *years.dropna(subset="effort")["plot_year"]]
    )
    variation, lag = np.full((2, len(seeds), len(study.plots)), np.nan)
    for plot, rows in plot_years[counted].groupby("plot"):
        if len(rows) >= _LEAST_YEARS:
            crops = totals[:, rows.index]
            deviations = crops - crops.mean(axis=1, keepdims=True)
            products = (deviations[:, 1:] * deviations[:, :-1])[:, np.diff(rows["year"]) == 1]
            # A draw in which no mapped tree ever bears has no variation.
            variation[:, plot] = crops.std(axis=1, ddof=1) / (crops.mean(axis=1) + 1e-300)
            lag[:, plot] = products.sum(axis=1) / ((deviations**2).sum(axis=1) + 1e-300)
    names = np.array(study.plots, object)
    by_year = columns_along(
        "plot_year", plot=names[plot_years["plot"]], year=plot_years["year"], counted=counted
    )
    by_plot = [
        summary("variation", "plot", variation, "1", "coefficient of variation of the crop among years"),
        summary("lag", "plot", lag, "1", "correlation of the crop with the previous year's"),
        summary("background", "plot", background_share, "1", "share of trapped seed from off the map"),
    ]
    return (
        by_year.merge(summary("seeds", "plot_year", totals, "yr-1", "crop of all the mapped trees")),
        xr.merge(by_plot, combine_attrs="override").drop_attrs(deep=False).assign_coords(plot=names),
    )


def _forecast(study: FecundityStudy, seeds: Floats) -> tuple[xr.Dataset, xr.Dataset]:
    rows = study.tree_years.iloc[standing_rows(study)]
    labels = _tree_labels(study, "tree", rows["tree"], year=rows["year"] + 1)
    totals = _totals(seeds, rows["plot"], len(study.plots))
    by_plot = summary("next_seeds", "plot", totals, "yr-1", "forecast crop of all the mapped trees")
    return (
        summary("seeds", "tree", seeds, "yr-1", "forecast crop").assign_coords(labels.variables),
        by_plot.merge(columns_along("plot", next_year=rows.groupby("plot")["year"].max() + 1)),
    )
