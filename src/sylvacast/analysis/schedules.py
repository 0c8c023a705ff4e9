"""Growth, maturity, seeds and the risk of death against size and light, and where their variance lies.

The law of total variance splits it in the order of `SOURCES`: each part is conditional on the sources before
it. It is the variance of a rate's logarithm, or for maturity of the state itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sylvacast.analysis.base import Analysed
from sylvacast.analysis.population import Population
from sylvacast.inference.diagnostics import summarise
from sylvacast.numerics.jit import Floats

LIGHTS_M2 = {"low": 0.1, "high": 40.0}
SOURCES = ("parameters", "trees", "years", "process")
LIKE_SIZE, LIKE_LIGHT = 1.25, 3.0  # a tree within these factors counts as seen at a point of a schedule
_DRAWS, _SIZES, _STRATA = 200, 30, 40
_LEAST_RISK = 1e-9
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_MEANINGS = {
    "mean": "mean over trees and years",
    **{q: f"{int(q[1:])}% quantile of that mean, over the posterior" for q in ("q05", "q50", "q95")},
    "tree_year_q05": "5% quantile for one tree in one year",
    "tree_year_q95": "95% quantile for one tree in one year",
    **{f"variance_{source}": f"variance that is due to {source}" for source in SOURCES},
    "trees_seen": "trees of the fit that had about this size and light",
}
_UNITS = "growth: cm yr-1; mature: 1; seeds: yr-1, of a bearing tree; risk: yr-1"


class _Schedule(NamedTuple):
    """`mean` is (draw, size). `single` is values for single trees in single years, as (..., size)."""

    mean: Floats
    single: Floats
    variances: list[Floats]


def schedules(fit: xr.DataTree, rng: np.random.Generator) -> Analysed:
    population = Population.of(fit, _DRAWS)
    sizes = np.linspace(*population.size_range, _SIZES).round(2)
    lights = {"usual": population.light(sizes)}
    if "growth_light" in population.vital_rates:
        lights |= {name: np.full((1, sizes.size), np.log(area)) for name, area in LIGHTS_M2.items()}
    # Stratified sampling of the normal, with common random numbers across sizes, so that curves are smooth.
    chances = (
        np.arange(_STRATA)[:, None, None] + rng.random((_STRATA, population.vital_rates.draws, 1))
    ) / _STRATA
    tables = []
    for species, name in enumerate(population.species):
        for level, light in lights.items():
            seen = _trees_seen(population.years[population.years["species"] == name], sizes, light)
            for rate, found in _at(population, species, sizes, light, special.ndtri(chances)):
                labels = {"species": name, "rate": rate, "light": level, "diameter_cm": sizes}
                tables.append(pd.DataFrame(labels | _columns(found) | {"trees_seen": seen}))
    table = pd.concat(tables, ignore_index=True)
    group = table.set_index(["species", "rate", "light", "diameter_cm"]).to_xarray()
    for column, meaning in _MEANINGS.items():
        units = "1" if column.startswith(("variance", "trees")) else _UNITS
        group[column].attrs = {"long_name": meaning, "units": units}
    return {"schedules": group}, {"schedules": table}


def _at(
    population: Population, species: int, sizes: Floats, light: Floats, normals: Floats
) -> Iterator[tuple[str, _Schedule]]:
    vital_rates = population.vital_rates
    mature = vital_rates.mature(sizes, light)
    level = vital_rates.growth(species, sizes, light, 1 - mature)
    spread, of_maturity = (
        vital_rates.spread(sizes),
        vital_rates["growth_juvenile"] ** 2 * mature * (1 - mature),
    )
    among_trees = (spread * vital_rates["growth_tree_sd"]) ** 2 + of_maturity
    variances = [among_trees, population.growth_year_variance, (spread * vital_rates.stationary_sd) ** 2]
    growth = _lognormal(level, variances, normals)
    yield "growth", growth._replace(mean=_bounded_mean(level, variances, population.fastest(sizes)))
    if "mature_size" in vital_rates:
        parts = [mature.var(axis=0), (mature * (1 - mature)).mean(axis=0), 0 * sizes, 0 * sizes]
        yield "mature", _Schedule(mature, np.full(sizes.shape, np.nan), parts)
    if "seed_intercept" in vital_rates:
        yield "seeds", _seeds(population, species, sizes, light, normals)
    if "risk_by_growth" in vital_rates:
        single = np.array([vital_rates.risk(sizes, each) for each in np.log(growth.single)])
        yield "risk", _risk(population, sizes, level, variances, single)


def _lognormal(median: Floats, variances: list[Floats], normals: Floats) -> _Schedule:
    total = np.sum(np.broadcast_arrays(*variances), axis=0)
    parts = [median.var(axis=0), *(np.broadcast_to(each, median.shape).mean(axis=0) for each in variances)]
    return _Schedule(np.exp(median + total / 2), np.exp(median + np.sqrt(total) * normals), parts)


def _bounded_mean(median: Floats, variances: list[Floats], most: Floats) -> Floats:
    """The mean of a lognormal whose logarithm is held to `most`."""
    sd = np.sqrt(np.sum(np.broadcast_arrays(*variances), axis=0)).clip(1e-9)
    room = (most - median) / sd
    return np.exp(median + sd**2 / 2) * special.ndtr(room - sd) + np.exp(most) * special.ndtr(-room)


def _seeds(population: Population, species: int, sizes: Floats, light: Floats, normals: Floats) -> _Schedule:
    """The crop depends on last year's growth, so each variance of growth contributes to that of seeds."""
    vital_rates, own_years = population.vital_rates, population.seed_year_variance
    lag, fertility = vital_rates["seed_lag"], vital_rates["seed_tree_sd"]
    spread = vital_rates.spread(sizes)
    vigour = lag * spread * vital_rates["growth_tree_sd"]
    variances = [
        fertility**2 + vigour**2 + 2 * vital_rates["tree_correlation"] * fertility * vigour,
        own_years + lag**2 * population.growth_year_variance,
        vital_rates["seed_sd"] ** 2 + (lag * spread * vital_rates.stationary_sd) ** 2,
    ]
    median = vital_rates.seeds(species, sizes, light, vital_rates.growth(species, sizes, light, 0.0))
    crop = _lognormal(median, variances, normals)
    return crop._replace(mean=crop.mean * population.mean_season / np.exp(own_years / 2))


def _risk(
    population: Population, sizes: Floats, level: Floats, variances: list[Floats], single: Floats
) -> _Schedule:
    """Risk is nonlinear in growth, so each source is integrated by Gauss–Hermite quadrature."""
    shape = (_NODES.size,) * len(variances)
    spreads = [np.sqrt(each) for each in variances]
    risk = np.array(
        [
            population.vital_rates.risk(
                sizes, level + sum(_NODES[i] * sd for i, sd in zip(at, spreads, strict=True))
            )
            for at in np.ndindex(shape)
        ]
    ).reshape(*shape, *level.shape)

    def averaged(values: Floats) -> Floats:
        return values if values.ndim == level.ndim else averaged(np.tensordot(_WEIGHTS, values, 1))

    known, parts = np.log(risk.clip(_LEAST_RISK)), list[Floats]()
    for axis in reversed(range(len(shape))):
        mean = np.average(known, axis, _WEIGHTS, keepdims=True)
        parts.insert(0, averaged((known - mean) ** 2).mean(axis=0))
        known = mean.squeeze(axis)
    return _Schedule(averaged(risk), single, [known.var(axis=0), *parts])


def _columns(schedule: _Schedule) -> dict[str, Floats]:
    low, high = np.quantile(schedule.single.reshape(-1, schedule.mean.shape[1]), [0.05, 0.95], axis=0)
    parts = {f"variance_{source}": part for source, part in zip(SOURCES, schedule.variances, strict=True)}
    return summarise(schedule.mean) | {"tree_year_q05": low, "tree_year_q95": high} | parts


def _trees_seen(years: pd.DataFrame, sizes: Floats, light: Floats) -> list[int]:
    counts = []
    for size, level in zip(sizes, np.median(light, axis=0), strict=True):
        alike = np.abs(np.log(years["diameter"] / size)) <= np.log(LIKE_SIZE)
        if "light" in years:
            alike &= np.abs(np.log(years["light"]) - level) <= np.log(LIKE_LIGHT)
        counts.append(years.loc[alike, "tree"].nunique())
    return counts
