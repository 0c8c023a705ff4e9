"""Stands with known parameters and every kind of data, written straight from the equations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sylvacast.models.shared.off_map import map_edges, off_map_shares
from sylvacast.models.shared.rain import kernel_2dt
from sylvacast.models.shared.surveys import SEX_RECORDED, scatter
from sylvacast.models.stand.design import tape_share
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.layout import RING_FLOOR_CM
from sylvacast.models.stand.measurements import DEGREES
from sylvacast.models.stand.shade import shade_index
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import dataset
from sylvacast.store.variables import stand as layouts
from sylvacast.store.variables.stand import Sex

FIRST_YEAR = 2001
_TRAP_M2 = 0.5


@dataclass(frozen=True, kw_only=True)
class Truth:
    """Parameters, under the posterior's names; near those of the paper's oaks where it has them.

    There is a species for each `growth_intercept`, and one yearly covariate, `rain`. The hazard of death is
    `risk_level` at 0.1 cm of growth, scales as growth to the `risk_power`, and rises by `old_risk` to 100 cm.
    `growth_by_year` and `seed_by_year` are further effects, by species and year.
    `light_intercept` is in the first year's mean shade. A fit's is in that of all years, so it can differ.
    `growth_spread` scales the variation from that at the geometric mean of the first diameters.
    """

    genus: str = "Arbor"
    growth_intercept: tuple[float, ...] = (-1.5, -1.3)
    growth_size: float = 0.1
    growth_size2: float = -0.05
    growth_large: float = -0.4
    growth_light: float = 0.15
    growth_juvenile: float = -0.1
    growth_weather: float = 0.08
    growth_lag: float = 0.3
    growth_sd: float = 0.23
    growth_tree_sd: float = 0.32
    growth_spread: float = 0.0
    growth_year_sd: float = 0.12
    tape_sd: float = 0.1
    ring_share: float = 0.88
    ring_sd: float = 0.12
    ring_lag: float = 0.0
    core_sd: float = 0.15
    light_intercept: float = 1.8
    light_size: float = 1.5
    light_shade: float = -0.8
    light_sd: float = 0.8
    light_drift_sd: float = 0.0
    crown_area_sd: float = 0.3
    class_sd: float = 0.4
    class_low: float = 0.0
    class_span: float = float(np.log(60.0))
    class_middle: float = 0.55
    seed_intercept: tuple[float, ...] = (6.8, 7.2)
    seed_size: float = 1.5
    seed_size2: float = -0.18
    seed_light: float = 0.13
    seed_lag: float = -0.09
    seed_weather: float = 0.3
    seed_sd: float = 0.47
    seed_tree_sd: float = 0.58
    seed_year_sd: float = 0.7
    tree_correlation: float = 0.2
    yearly_correlation: float = 0.0
    u: float = 30.0
    off_map_density: float = 1.0
    count_sd: float = 0.3
    mature_intercept: float = 0.0
    mature_size: float = 0.15
    mature_light: float = 0.2
    detection: float = 0.4
    female_share: float | None = None
    risk_level: float = 0.025
    risk_power: float = -1.0
    old_risk: float = 0.01
    growth_by_year: Floats | None = None
    seed_by_year: Floats | None = None

    def hazard(self, increment: Floats, diameter: Floats | float) -> Floats:
        old = self.old_risk * np.interp(np.log10(diameter), (1.4, 2.0), (0.0, 1.0))
        return self.risk_level * (increment / 0.1) ** self.risk_power + old


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Square plots with this many trees and traps each; by default, the size of the paper's study of oaks.

    Shares are of trees (`cored`), and of trees at a census (the others).
    """

    plots: int = 9
    trees: int = 256
    traps: int = 45
    years: int = 10
    interval: int = 3
    side_m: float = 100.0
    cored: float = 0.15
    classed: float = 0.7
    crown_measured: float = 0.1
    inspected: float = 0.7


class SimulatedStand(NamedTuple):
    """The inputs, as `inputs.zarr` would hold them, and the true state of every tree in every year."""

    inputs: xr.DataTree
    states: xr.Dataset


def simulate(truth: Truth, survey: Survey, rng: np.random.Generator) -> SimulatedStand:
    trees = scatter(survey.plots, survey.side_m, survey.trees, 0.0, rng)
    traps = scatter(survey.plots, survey.side_m, survey.traps, 0.15, rng)
    trees["species_index"] = rng.integers(len(truth.growth_intercept), size=len(trees))
    rain = rng.standard_normal(survey.years)
    rain = (rain - rain.mean()) / rain.std(ddof=1)
    states = _true_states(truth, survey, trees, rain, rng)
    visits = _censuses(truth, survey, states, rng)

    years = pd.RangeIndex(FIRST_YEAR, FIRST_YEAR + survey.years, name="year")
    last_alive, visited = visits.groupby("tree_index")["year"].max(), np.append(years[:: survey.interval], -1)
    trees = trees.assign(
        last_alive=last_alive, first_dead=visited[np.searchsorted(visited[:-1], last_alive + 1)]
    )
    sexed = visits["reproductive"].eq(1).groupby(visits["tree_index"]).any() & (
        rng.random(len(trees)) < SEX_RECORDED
    )
    trees["sex"] = np.where(states["female"], Sex.FEMALE, Sex.MALE) * (
        sexed & (truth.female_share is not None)
    )
    names = [f"{truth.genus} species{letter}" for letter in "ABCDEFGH"[: len(truth.growth_intercept)]]
    species = pd.DataFrame({"name": names + [truth.genus] * (len(names) > 1), "genus": truth.genus})
    plots = pd.DataFrame({"name": [f"P{plot + 1:02}" for plot in range(survey.plots)], "region": ""})
    plot, year = np.divmod(np.arange(survey.plots * survey.years), survey.years)
    tables = {
        "plots": plots.assign(elevation=np.linspace(600.0, 1400.0, survey.plots).round()),
        "species": species.assign(genus_only=species["name"] == truth.genus, seeds_per_fruit=np.nan),
        "trees": trees,
        "tree_years": _fill(visits),
        "censuses": visits.assign(day=-1, diameter_sd=np.nan, series=0),
        "rings": _rings(truth, survey, states, trees.index[trees["first_dead"] < 0], rng),
        "crowns": visits[(visits["crown_class"] >= 0) | visits["crown_area"].notna()],
        "traps": traps,
        "seeds": _trap_counts(truth, survey, trees, traps, states, rng).assign(
            species_index=len(species) - 1
        ),
        "weather": {"name": ["rain"], "plot_index": plot, "year": years[year], "value": rain[year, None]},
    }
    groups = layouts.complete({name: dataset(layouts.GROUPS[name], rows) for name, rows in tables.items()})
    return SimulatedStand(
        xr.DataTree.from_dict({f"stand/{name}": group for name, group in groups.items()}), states
    )


def _pair(correlation: float, size: int, rng: np.random.Generator) -> Floats:
    return rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], size).T


def _true_states(
    truth: Truth, survey: Survey, trees: pd.DataFrame, rain: Floats, rng: np.random.Generator
) -> xr.Dataset:
    """Every tree's true states. A dead tree's latent growth continues unobserved, as it does in the model."""
    t, size, species = truth, len(trees), trees["species_index"].to_numpy()
    vigour, fertility = _pair(t.tree_correlation, size, rng)
    lit, drift = rng.normal(0, [[t.light_sd], [t.light_drift_sd]], (2, size))
    growth_year, seed_year = rng.normal(0, [[t.growth_year_sd], [t.seed_year_sd]], (2, survey.years))
    growth_year += t.growth_weather * rain - growth_year.mean()
    seed_year += t.seed_weather * rain - seed_year.mean()
    female, threshold = rng.random(size) < (t.female_share or 1.0), rng.random(size)
    diameter, alive = np.exp(rng.uniform(np.log(4), np.log(70), size)).round(1), np.ones(size, bool)
    stationary, years, (growth, residual) = (
        t.growth_sd / np.sqrt(1 - t.growth_lag**2),
        [],
        np.zeros((2, size)),
    )
    typical = np.exp(np.log(diameter).mean())
    for year in range(survey.years):
        spread = (diameter / typical) ** t.growth_spread
        x, (shock, seed_shock) = np.log(diameter / 20), _pair(t.yearly_correlation, size, rng)
        shade = _shade(trees, diameter, alive)
        if year == 0:
            usual_shade = shade.mean()
        light = t.light_intercept + t.light_size * x + t.light_shade * (shade - usual_shade) + lit
        light += drift * (year - (survey.years - 1) / 2) / 10
        if year == 0:
            odds = t.mature_intercept + t.mature_light * (light - np.log(10))
            mature_at = 20 + (special.logit(threshold) - odds) / t.mature_size
        level = (
            np.array(t.growth_intercept)[species]
            + spread * t.growth_tree_sd * vigour
            - (spread * stationary) ** 2 / 2
        )
        level += t.growth_size * x + t.growth_size2 * x**2 + t.growth_light * (light - np.log(10))
        level += t.growth_large * np.log(np.maximum(diameter / 30, 1.0)) ** 2
        level += t.growth_juvenile * (diameter < mature_at)
        level += 0.0 if t.growth_by_year is None else t.growth_by_year[species, year]
        residual = t.growth_lag * residual + (t.growth_sd if year else stationary) * shock
        earlier, growth = growth, level + growth_year[year] + spread * residual
        crop = np.array(t.seed_intercept)[species] + t.seed_tree_sd * fertility + t.seed_sd * seed_shock
        crop += t.seed_size * x + t.seed_size2 * x**2 + t.seed_light * (light - np.log(10)) + seed_year[year]
        crop += t.seed_lag * ((earlier if year else growth) - np.log(0.2))
        crop += 0.0 if t.seed_by_year is None else t.seed_by_year[species, year]
        hazard, diameter = t.hazard(np.exp(growth), diameter), diameter + np.exp(growth) * (year > 0)
        mature = diameter >= mature_at
        seeds = np.exp(crop - (t.seed_sd**2 + t.seed_tree_sd**2) / 2) * (mature & female & alive)
        now = {"diameter": diameter, "increment": np.exp(growth), "light": np.exp(light), "seeds": seeds}
        years.append(now | {"mature": mature, "alive": alive})
        alive = alive & (rng.random(size) < np.exp(-hazard))
    states = {name: (("tree", "year"), np.stack([year[name] for year in years], 1)) for name in years[0]}
    effects = {
        "female": ("tree", female),
        "seed_year": ("year", seed_year),
        "growth_year": ("year", growth_year),
    }
    return xr.Dataset(states | effects, {"year": FIRST_YEAR + np.arange(survey.years)})


def _shade(trees: pd.DataFrame, diameter: Floats, alive: np.ndarray) -> Floats:
    shade = np.empty(len(trees))
    for _, here in trees.groupby("plot_index"):
        standing, everyone = diameter[here.index, None], np.arange(len(here))
        shade[here.index] = shade_index(
            here[["x", "y"]].to_numpy(), standing, alive[here.index, None], everyone
        )[:, 0]
    return shade


def _censuses(truth: Truth, survey: Survey, states: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
    """The records of each live tree at each census."""
    rows = states.isel(year=slice(None, None, survey.interval)).to_dataframe(["tree", "year"]).query("alive")
    rows, size = rows.reset_index(names=["tree_index", "year"]), len(rows)
    error = truth.tape_sd * tape_share(rows["diameter"].to_numpy()) * rng.standard_t(DEGREES, size)
    classed, measured, inspected = rng.random((3, size)) < [
        [survey.classed],
        [survey.crown_measured],
        [survey.inspected],
    ]
    edges = truth.class_low + truth.class_span * np.array([0.0, truth.class_middle, 1.0])
    kind = np.searchsorted(edges, np.log(rows["light"]) + rng.logistic(0, truth.class_sd, size))
    return rows.assign(
        diameter=(rows["diameter"] + error).round(2).clip(lower=0.5),
        crown_class=np.where(classed, kind, -1),
        crown_area=(rows["light"] * rng.lognormal(0, truth.crown_area_sd, size)).round(3).where(measured),
        reproductive=np.where(inspected, rows["mature"] & (rng.random(size) < truth.detection), -1),
    )


def _fill(visits: pd.DataFrame) -> pd.DataFrame:
    """The years from each tree's first visit to its last, as the reader fills them in."""
    span = visits.groupby("tree_index")["year"].agg(["min", "max"])
    rows = span.loc[span.index.repeat(span["max"] - span["min"] + 1)].reset_index()
    rows = rows.assign(year=rows["min"] + rows.groupby("tree_index").cumcount()).merge(visits, how="left")
    return rows.assign(
        measured=rows["diameter"].notna(),
        diameter=rows["diameter"].interpolate(),
        reproductive=rows["reproductive"].fillna(-1),
        serotinous=False,
        **dict.fromkeys(("crop_min", "crop_max", "crop_fraction", "crop_fraction_sd"), np.nan),
    )


def _rings(
    truth: Truth, survey: Survey, states: xr.Dataset, living: pd.Index, rng: np.random.Generator
) -> pd.DataFrame:
    """Two cores from each of some trees that live at the last census."""
    cored = living[rng.random(living.size) < survey.cored].to_numpy()
    shown = truth.ring_share * rng.lognormal(0, truth.core_sd, (cored.size, 1, 2))
    width = states["increment"].to_numpy()[cored, :, None] * shown + RING_FLOOR_CM
    error = truth.ring_sd * rng.standard_t(DEGREES, width.shape)
    error[:, 0] /= np.sqrt(1 - truth.ring_lag**2)
    for each in range(1, width.shape[1]):
        error[:, each] += truth.ring_lag * error[:, each - 1]
    width = width * np.exp(error) - RING_FLOOR_CM
    tree, year, side = np.indices(width.shape).reshape(3, -1)
    rings = pd.DataFrame(
        {"tree_index": cored[tree], "year": FIRST_YEAR + year, "core_index": 2 * tree + side}
    )
    return rings.assign(width=(width.ravel() / CM_PER_MM_OF_RING).clip(0.0, 50.0).round(3))


def _trap_counts(
    truth: Truth,
    survey: Survey,
    trees: pd.DataFrame,
    traps: pd.DataFrame,
    states: xr.Dataset,
    rng: np.random.Generator,
) -> pd.DataFrame:
    rain = np.empty((len(traps), survey.years))
    places = {
        f"stand/{name}": xr.Dataset(rows[["plot_index", "x", "y"]])
        for name, rows in (("trees", trees), ("traps", traps))
    }
    edges = map_edges(xr.DataTree.from_dict(places), traps)
    beyond = truth.off_map_density * off_map_shares(edges.squared_distance, float(truth.u))[0] / edges.area
    for plot, here in traps.groupby("plot_index"):
        near = trees[trees["plot_index"] == plot]
        squared = ((here[["x", "y"]].to_numpy()[:, None] - near[["x", "y"]].to_numpy()) ** 2).sum(axis=-1)
        reach = kernel_2dt(squared, truth.u) + beyond[here.index, None]
        rain[here.index] = reach @ states["seeds"].to_numpy()[near.index]
    count = rng.poisson(
        _TRAP_M2 * rain * rng.gamma(truth.count_sd**-2, truth.count_sd**2, rain.shape)
    ).ravel()
    trap, year = np.indices(rain.shape).reshape(2, -1)
    seeds = pd.DataFrame({"trap_index": trap, "year": FIRST_YEAR + year})
    return seeds.assign(area=_TRAP_M2, active=1.0, count_min=count, count_max=count)
