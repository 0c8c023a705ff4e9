"""Lives simulated from a stand fit, from a 1 cm sapling for 200 years, beside the stand that was measured.

Deaths are not simulated. Each tree is weighted by its survival probability, which lowers Monte Carlo error.
Common random numbers: every posterior draw uses the same ones, so draws differ by their parameters alone.

The fitted curve of growth by size already holds the vigour of the trees that survived to each size, and a
simulation selects for vigour again. Vigour, crown and shade drift, which limits that. Lowering the curve to
match the stand is no cure: slower saplings die more, so the survivors are selected harder still.

Outside the diameters that the fit saw, a tree has the light, growth, crop and risk of the nearest of them.
None matures below the smallest: the logistic curve never reaches zero, and would have saplings bear.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy import special

from sylvacast.analysis.base import Analysed
from sylvacast.analysis.population import Population, tally_by_size
from sylvacast.errors import NotEnoughData
from sylvacast.inference.diagnostics import summarise
from sylvacast.models.shared.groups import columns_along
from sylvacast.numerics.jit import Floats

SAPLING_CM, YEARS, GROWN_CM = 1.0, 200, 25.0
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_DRAWS, _CLASSES, _YEARS_APART = 100, 8, 5
# The correlation of a tree's own effects falls to 1/e in so many years, or with so much gain in ln diameter.
VIGOUR_YEARS, VIGOUR_GAIN = 50.0, 1.0
_MOST_SMALLEST_CM = 12.5
MEASURES = {
    "lifespan": ("yr", f"mean years that a sapling lives, of the first {YEARS}"),
    "alive_at_end": ("1", f"share of saplings alive after {YEARS} years"),
    "share_grown": ("1", f"share of saplings that reach {GROWN_CM:g} cm"),
    "age_grown": ("yr", f"their mean age at {GROWN_CM:g} cm"),
    "share_mature": ("1", "share of saplings that reach maturity"),
    "age_mature": ("yr", "their mean age at maturity"),
    "diameter_mature": ("cm", "their mean diameter at maturity"),
    "lifetime_seeds": ("1", "mean seeds of a sapling's life; of a female, in a dioecious species"),
    "years_below": ("1", "share of the years lived below the smallest diameter seen"),
    "years_above": ("1", "share of the years lived above the largest diameter seen"),
}
_CURVES = {
    "alive": ("1", "share of saplings still alive"),
    "diameter": ("cm", "diameter of those alive"),
    "mature": ("1", "share of those alive that are mature"),
    "seeds": ("yr-1", "mean crop of those alive"),
    "growth": ("cm yr-1", "mean growth in the simulated years spent in this class"),
    "share": ("1", "this class's share of the simulated years spent in any"),
    "observed_growth": ("cm yr-1", "mean growth between censuses"),
    "observed_share": ("1", "share of the trees last seen alive"),
    "observed_trees": ("1", "trees whose growth was measured in this class"),
}


class Year(NamedTuple):
    """A year of every life, as (draw, tree). `alive` is the probability of having lived to grow in it."""

    alive: Floats
    diameter: Floats  # after the year's growth
    increment: Floats
    mature: np.ndarray
    seeds: Floats  # expected, over seasons


def lives(fit: xr.DataTree, rng: np.random.Generator, trees: int = 512) -> Analysed:
    population = Population.of(fit, _DRAWS)
    if (smallest := population.size_range[0]) > _MOST_SMALLEST_CM:
        raise NotEnoughData(f"the smallest tree is {smallest:.0f} cm, so the lives of saplings are unknown")
    edges = np.linspace(*population.size_range, _CLASSES + 1)
    each = [
        _summed(population, live(population, species, trees, rng), edges).merge(
            _observed(fit, population.years[population.years["species"] == name], edges)
        )
        for species, name in enumerate(population.species)
    ]
    group = xr.concat(each, "species").assign_coords(
        species=population.species, diameter_cm=(edges[:-1] + edges[1:]) / 2, quantile=list(QUANTILES)
    )
    for name in group:
        group[name].attrs = dict(zip(("units", "long_name"), (MEASURES | _CURVES)[str(name)], strict=True))
    rows = [
        {"species": species, "measure": name, **summarise(group[name].sel(species=species).to_numpy())}
        for species in population.species
        for name in MEASURES
        if name in group
    ]
    group.attrs = {"smallest_cm": edges[0], "largest_cm": edges[-1]}
    tables = {"lives": pd.DataFrame(rows), "cored_ages": _cored_ages(fit, population.years, group)}
    return {"lives": group}, {name: table for name, table in tables.items() if len(table)}


def _cored_ages(fit: xr.DataTree, years: pd.DataFrame, lives: xr.Dataset) -> pd.DataFrame:
    """Trees whose cores give their age, when last seen, beside the simulated lives of that age."""
    trees, latent = fit.children["trees"], fit.children["latent"]
    last = years.groupby("tree").tail(1)
    origin = trees["origin"].to_numpy()[last["tree"]] if "origin" in trees else np.nan
    last = last.assign(age=(last["year"] - origin).round()).query("age > 0")
    if last.empty:
        return last
    table = last[["species", "plot"]].assign(
        tree=trees["label"].to_numpy()[last["tree"]], age=last["age"], diameter_cm=last["diameter"]
    )
    like = lives.sel(species=xr.DataArray(last["species"].to_numpy(object), dims="tree"))
    like = like.sel(age=xr.DataArray(last["age"].to_numpy(), dims="tree"), method="nearest")
    table = table.assign(
        **{
            f"predicted_q{100 * q:02.0f}": like["diameter"].sel(quantile=q).to_numpy()
            for q in (0.05, 0.5, 0.95)
        }
    )
    if "mature" in latent:
        table = table.assign(
            mature=latent["mature"].to_numpy()[last.index],
            predicted_mature=like["mature"].mean("draw").to_numpy(),
        )
    return table


def live(population: Population, species: int, trees: int, rng: np.random.Generator) -> Iterator[Year]:
    """Each year of the lives of `trees` saplings."""
    vital_rates, span = population.vital_rates, np.ptp(population.years["year"])
    vigour, fertile, light_effect, drift, shaded, maturity_effect = special.ndtri(
        scipy.stats.qmc.Sobol(6, seed=rng).random(trees)
    ).T
    shared, threshold = vital_rates["tree_correlation"], special.ndtr(maturity_effect)
    fertility = vital_rates["seed_tree_sd"] * (shared * vigour + np.sqrt(1 - shared**2) * fertile)
    crop_factor = population.mean_season * np.exp(fertility + vital_rates["seed_sd"] ** 2 / 2)
    diameter, alive = np.full((vital_rates.draws, trees), SAPLING_CM), np.ones((vital_rates.draws, trees))
    mature, residual = np.zeros(alive.shape, bool), vital_rates.stationary_sd * rng.standard_normal(trees)
    earlier, before = None, diameter.clip(*population.size_range)
    for age in range(YEARS):
        size, (season, shock, *changes) = (
            diameter.clip(*population.size_range),
            rng.standard_normal((5, trees)),
        )
        # A tree that outgrows its neighbours meets others, so its standing changes with its size too.
        kept, before = np.exp(-1 / VIGOUR_YEARS - np.log(size / before) / VIGOUR_GAIN), size
        vigour, light_effect, shaded = (
            kept * effect + np.sqrt(1 - kept**2) * change
            for effect, change in zip((vigour, light_effect, shaded), changes, strict=True)
        )
        decades = (min(age, span) - span / 2) / 10  # a crown drifts for no longer than the study lasted
        light = population.light(size, shaded) + vital_rates["light_sd"] * light_effect
        light += vital_rates["light_drift_sd"] * drift * decades
        residual = vital_rates["growth_lag"] * residual + vital_rates["growth_sd"] * shock
        growth = vital_rates.growth(species, size, light, 1.0 - mature)
        growth += vital_rates.spread(size) * (vital_rates["growth_tree_sd"] * vigour + residual)
        growth += np.sqrt(population.growth_year_variance) * season
        growth = np.minimum(growth, population.fastest(size))
        diameter, seeds = diameter + (increment := np.exp(growth)), 0 * alive
        if "mature_size" in vital_rates:
            mature = mature | (vital_rates.mature(diameter, light) > threshold) & (
                diameter >= population.size_range[0]
            )
        if "seed_intercept" in vital_rates:
            median = vital_rates.seeds(species, size, light, growth if earlier is None else earlier)
            seeds = mature * np.exp(median) * crop_factor
        yield Year(alive, diameter, increment, mature, seeds)
        earlier = growth
        if "risk_by_growth" in vital_rates:
            alive = alive * (1 - vital_rates.risk(size, growth))


def _summed(population: Population, years: Iterator[Year], edges: Floats) -> xr.Dataset:
    """The measures by draw, and the curves by age and by class of size."""
    vital_rates, places = population.vital_rates, _CLASSES + 2
    spent, grown = np.zeros((2, vital_rates.draws * places))
    # For each milestone: the trees that reach it, and the sums of their ages and diameters.
    milestones, passed = np.zeros((2, 3, vital_rates.draws)), np.zeros((2, 1, 1), bool)
    alive, seeds, mature, diameters = [], [], [], []
    for age, year in enumerate(years, 1):
        place = np.digitize(year.diameter - year.increment / 2, edges) + places * np.c_[: vital_rates.draws]
        spent += np.bincount(place.ravel(), year.alive.ravel(), spent.size)
        grown += np.bincount(place.ravel(), (year.alive * year.increment).ravel(), spent.size)
        before, passed = passed, np.array([year.diameter >= GROWN_CM, year.mature])
        new = year.alive * (passed & ~before)
        milestones += np.stack([new.mean(-1), age * new.mean(-1), (new * year.diameter).mean(-1)], axis=1)
        alive.append(year.alive.mean(axis=1))
        seeds.append((year.alive * year.seeds).mean(axis=1))
        mature.append((year.alive * year.mature).mean(axis=1))
        if age % _YEARS_APART == 0:
            weights = year.alive + np.finfo(float).tiny
            diameters.append(np.quantile(year.diameter, QUANTILES, weights=weights, method="inverted_cdf"))

    spent, grown = spent.reshape(-1, places), grown.reshape(-1, places)
    ages, by_age = np.arange(_YEARS_APART, YEARS + 1, _YEARS_APART), ("draw", "age")
    (share_grown, age_grown, _), (share_mature, *at_maturity) = milestones
    found: dict[str, tuple[tuple[str, ...], Floats]] = {
        "diameter": (("age", "quantile"), np.array(diameters)),
        "growth": (("draw", "diameter_cm"), _ratio(grown, spent)[:, 1:-1]),
        "share": (("draw", "diameter_cm"), _ratio(spent[:, 1:-1], spent[:, 1:-1].sum(1, keepdims=True))),
    }
    measures = {"share_grown": share_grown, "age_grown": _ratio(age_grown, share_grown)}
    measures |= {"years_below": spent[:, 0] / spent.sum(1), "years_above": spent[:, -1] / spent.sum(1)}
    if "risk_by_growth" in vital_rates:
        found["alive"] = by_age, np.transpose(alive)[:, ages - 1]
        measures |= {"lifespan": np.sum(alive, axis=0), "alive_at_end": alive[-1]}
    if "mature_size" in vital_rates:
        found["mature"] = by_age, _ratio(np.transpose(mature), np.transpose(alive))[:, ages - 1]
        means = _ratio(np.array(at_maturity), share_mature)
        measures |= {"share_mature": share_mature, "age_mature": means[0], "diameter_mature": means[1]}
    if "seed_intercept" in vital_rates:
        found["seeds"] = by_age, _ratio(np.transpose(seeds), np.transpose(alive))[:, ages - 1]
        measures["lifetime_seeds"] = np.sum(seeds, axis=0)
    return xr.Dataset(found | {name: (("draw",), each) for name, each in measures.items()}, {"age": ages})


def _observed(fit: xr.DataTree, years: pd.DataFrame, edges: Floats) -> xr.Dataset:
    tally = tally_by_size(fit, years, edges)[["growth", "share", "trees"]].add_prefix("observed_")
    return columns_along("diameter_cm", **tally)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)
