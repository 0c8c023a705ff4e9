"""Stands and seed traps with known parameters, written straight from the equations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.models.fecundity.design import REFERENCE_DIAMETER_CM
from sylvacast.models.shared.maturation import logistic_curve
from sylvacast.models.shared.rain import kernel_2dt
from sylvacast.models.shared.surveys import SEX_RECORDED, scatter
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import dataset
from sylvacast.store.variables import stand as layouts
from sylvacast.store.variables.stand import Sex

_FIRST_YEAR = 2011
_TRAP_M2 = 0.5
_FOREST_WIDTH = 8.0  # beyond the map, in median distances of dispersal. Under 2% of seed comes from further
_SEEDS_PER_FRUIT = 80.0
_CROP_FRACTION, _CROP_ERROR = 0.5, 0.2


@dataclass(frozen=True, kw_only=True)
class Truth:
    """Parameters, under the posterior's names. The forest goes on beyond the map, and there its
    trees' crops are multiplied by `off_map_density`, which may be given by plot.

    With several `species_effect`s, seeds that are not `identified` are known only to genus. With a
    `female_share` the trees are dioecious. The one covariate is called `light`.
    """

    reference_crop: float = 6000.0
    size_effect: float = 2.0
    covariate_effect: float = 0.0
    species_effect: tuple[float, ...] = (0.0,)
    u: float = 150.0
    tree_sd: float = 0.6
    tree_year_sd: float = 0.5
    autocorrelation: float = 0.3
    plot_sd: float = 0.3
    year_sd: float = 0.8
    plot_year_sd: float = 0.4
    off_map_density: float | tuple[float, ...] = 1.0
    background_sd: float = 0.2
    trap_sd: float = 0.2
    count_sd: float = 0.3
    identified: float = 0.4
    mature_diameter: float = 22.0
    mature_steepness: float = 6.0
    detection: float = 0.8
    female_share: float | None = None


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Square plots, with this many trees and traps each, and the shares of tree-years that are looked at."""

    plots: int = 3
    trees: int = 40
    traps: int = 30
    years: int = 8
    side_m: float = 100.0
    status_share: float = 0.3
    crop_share: float = 0.0


class SimulatedTraps(NamedTuple):
    """The inputs, as `inputs.zarr` would hold them, and the true crop of each tree-year."""

    inputs: xr.DataTree
    seeds: Floats


def simulate(truth: Truth, survey: Survey, rng: np.random.Generator) -> SimulatedTraps:
    trees = _scatter_forest(truth, survey, rng)
    traps = scatter(survey.plots, survey.side_m, survey.traps, 0.1, rng)
    trees["species_index"] = rng.integers(len(truth.species_effect), size=len(trees))
    shape = (len(trees), survey.years)
    growth = rng.gamma(4.0, 0.1, (len(trees), 1)) * np.arange(survey.years)
    diameter = (np.exp(rng.uniform(np.log(8), np.log(70), (len(trees), 1))) + growth).round(1)
    mature = rng.random((len(trees), 1)) < logistic_curve(
        diameter, truth.mature_diameter, truth.mature_steepness
    )
    female = rng.random(len(trees)) < (1.0 if truth.female_share is None else truth.female_share)
    light = rng.standard_normal(shape)

    level = np.exp(
        rng.normal(np.log(truth.reference_crop), truth.plot_year_sd, (survey.plots, survey.years))
        + rng.normal(0, truth.plot_sd, (survey.plots, 1))
        + rng.normal(0, truth.year_sd, survey.years)
    )
    relative = _relative_crops(truth, trees, diameter, light, rng)
    seeds = level[trees["plot_index"]] * relative * (mature & female[:, None])
    beyond = np.reshape(truth.off_map_density, (-1, 1)) * rng.lognormal(0, truth.background_sd, level.shape)
    seeds *= np.where(trees[["mapped"]], 1.0, beyond[trees["plot_index"]])
    caught = _catch(truth, trees, traps, seeds, rng)
    mapped = slice(survey.plots * survey.trees)
    trees, female = trees[mapped].copy(), female[mapped]
    diameter, mature, light, seeds = diameter[mapped], mature[mapped], light[mapped], seeds[mapped]

    years = _observe_trees(truth, survey, mature, seeds, rng).assign(diameter=diameter.ravel())
    sexed = years["reproductive"].eq(1).groupby(years["tree_index"]).any() & (
        rng.random(len(trees)) < SEX_RECORDED
    )
    trees["sex"] = np.where(female, Sex.FEMALE, Sex.MALE) * (sexed & (truth.female_share is not None))
    names = [f"Arbor species{letter}" for letter in "ABCDEFGH"[: len(truth.species_effect)]]
    names += ["Arbor"] * (len(names) > 1)
    species = pd.DataFrame({"name": names, "genus": "Arbor", "seeds_per_fruit": _SEEDS_PER_FRUIT})
    species["genus_only"] = species["name"] == "Arbor"
    plots = pd.DataFrame({"name": [f"P{plot + 1:02}" for plot in range(survey.plots)]})
    groups = {
        "plots": dataset(layouts.PLOTS, plots.assign(region="", elevation=np.nan)),
        "species": dataset(layouts.SPECIES, species),
        "trees": dataset(layouts.TREES, trees.assign(last_alive=years["year"].max(), first_dead=-1)),
        "tree_years": dataset(layouts.TREE_YEARS, years),
        "covariates": dataset(layouts.COVARIATES, {"name": ["light"], "value": light.reshape(-1, 1)}),
        "traps": dataset(layouts.TRAPS, traps),
        "seeds": dataset(layouts.SEEDS, caught),
        "censuses": dataset(layouts.CENSUSES, years.assign(day=-1, diameter_sd=np.nan, series=0)),
    }
    groups = layouts.complete(groups)
    return SimulatedTraps(
        xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()}), seeds.ravel()
    )


def _scatter_forest(truth: Truth, survey: Survey, rng: np.random.Generator) -> pd.DataFrame:
    """The trees of every map, followed by those around them at the same density."""
    margin = _FOREST_WIDTH * np.sqrt(truth.u)
    side = survey.side_m + 2 * margin
    mapped = scatter(survey.plots, survey.side_m, survey.trees, 0.0, rng)
    around = scatter(survey.plots, side, round(survey.trees * (side / survey.side_m) ** 2), 0.0, rng)
    around[["x", "y"]] -= margin
    around = around[~(around["x"].between(0, survey.side_m) & around["y"].between(0, survey.side_m))]
    return pd.concat([mapped.assign(mapped=True), around.assign(mapped=False)], ignore_index=True)


def _relative_crops(
    truth: Truth, trees: pd.DataFrame, diameter: Floats, light: Floats, rng: np.random.Generator
) -> Floats:
    noise, rho = rng.standard_normal(diameter.shape), truth.autocorrelation
    for year in range(1, noise.shape[1]):
        noise[:, year] = rho * noise[:, year - 1] + np.sqrt(1 - rho**2) * noise[:, year]
    effects, mapped = np.array(truth.species_effect)[trees["species_index"]], trees["mapped"]
    tree_effects = effects - effects[mapped].mean() + rng.normal(0, truth.tree_sd, len(trees))
    yearly = truth.size_effect * np.log(diameter / REFERENCE_DIAMETER_CM) + truth.covariate_effect * light
    variance = truth.tree_sd**2 + truth.tree_year_sd**2
    return np.exp(tree_effects[:, None] + yearly + truth.tree_year_sd * noise - variance / 2)


def _counts(mean: Floats, sd: float, rng: np.random.Generator) -> Floats:
    return rng.poisson(mean * rng.gamma(sd**-2, sd**2, mean.shape) if sd else mean).astype(float)


def _observe_trees(
    truth: Truth, survey: Survey, mature: np.ndarray, seeds: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    tree, year = np.divmod(np.arange(seeds.size), survey.years)
    visited, counted = rng.random((2, seeds.size)) < [[survey.status_share], [survey.crop_share]]
    seen = np.where(visited & ~counted, mature.ravel() & (rng.random(seeds.size) < truth.detection), -1)
    fruits = np.where(
        counted, _counts(seeds.ravel() * _CROP_FRACTION / _SEEDS_PER_FRUIT, _CROP_ERROR, rng), np.nan
    )
    fraction = np.where(counted, _CROP_FRACTION, np.nan)
    return pd.DataFrame({"tree_index": tree, "year": _FIRST_YEAR + year}).assign(
        measured=True,
        reproductive=np.where(fruits > 0, 1, seen),
        serotinous=False,
        crop_min=fruits,
        crop_max=fruits,
        crop_fraction=fraction,
        crop_fraction_sd=fraction * _CROP_ERROR,
    )


def _catch(
    truth: Truth,
    trees: pd.DataFrame,
    traps: pd.DataFrame,
    seeds: Floats,
    rng: np.random.Generator,
) -> pd.DataFrame:
    kinds = len(truth.species_effect)
    shares = np.hstack([truth.identified * np.eye(kinds), np.full((kinds, 1), 1 - truth.identified)])
    shares = shares if kinds > 1 else np.ones((1, 1))
    rain = []
    for plot, here in traps.groupby("plot_index"):
        near = trees[trees["plot_index"] == plot]
        squared = ((here[["x", "y"]].to_numpy()[:, None] - near[["x", "y"]].to_numpy()) ** 2).sum(axis=-1)
        sources = seeds[near.index, :, None] * shares[near["species_index"], None]
        rain.append(np.tensordot(kernel_2dt(squared, truth.u), sources, 1))
    mean = _TRAP_M2 * np.concatenate(rain) * np.exp(rng.normal(0, truth.trap_sd, (len(traps), 1, 1)))
    trap, year, kind = np.indices(mean.shape).reshape(3, -1)
    count = _counts(mean, truth.count_sd, rng).ravel()
    return pd.DataFrame({"trap_index": trap, "year": _FIRST_YEAR + year, "species_index": kind}).assign(
        area=_TRAP_M2, active=1.0, count_min=count, count_max=count
    )
