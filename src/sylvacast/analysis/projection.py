"""Regional projections: stands carried forward in chunks, and the chunks added up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.land import Land, stands_of
from sylvacast.analysis.scenarios import Scenario, scenario_climate
from sylvacast.inference.diagnostics import summarise
from sylvacast.models.ipm.forecast import MEASURES, SIZE_CLASS_EDGES_CM, Forecaster, Future, Sums
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.results import group_name
from sylvacast.store.schema import dataset
from sylvacast.store.variables.projection import CONTEXT, DENSITIES, TOTALS

_BALANCING_ROUNDS = 10


@dataclass(frozen=True)
class Outlook:
    """The years and scenarios of a projection, and the climate variables of its fit."""

    years: range
    scenarios: Mapping[str, Scenario]
    variables: tuple[str, ...]

    def climate(self, inputs: xr.DataTree, name: str, plot_index: Ints) -> Floats:
        """The climate of a scenario on some plots, as `Future` wants it."""
        scenario = self.scenarios[name]
        observed = inputs["climate"].to_dataset().load().isel(plot=plot_index)
        given = None
        if scenario.climate:
            given = inputs[f"scenarios/{group_name(name)}"].to_dataset().load().isel(plot=plot_index)
        years = range(self.years.start - 1, self.years.stop - 1)
        return scenario_climate(observed, self.variables, years, scenario, given)


def start_year(inputs: xr.DataTree, land: Land) -> int:
    """The year that the land's visits describe together, as FIA's moving average does: their mean."""
    return round(np.average(inputs["fia/visits"]["year"].to_numpy()[land.visit_index], weights=land.area))


def resampled_areas(land: Land, draws: int, rng: np.random.Generator) -> Floats:
    """Bayesian bootstrap weights, (draw, stand), which carry the error of having sampled these plots.

    They are balanced: each region keeps its area in every draw, and each stand keeps its own on average.
    """
    weight = rng.standard_exponential((draws, land.area.size))
    _, firsts, region = np.unique(land.region, return_index=True, return_inverse=True)
    for _ in range(_BALANCING_ROUNDS):
        weight *= land.area / weight.mean(axis=0)
        weight *= (np.add.reduceat(land.area, firsts) / np.add.reduceat(weight, firsts, axis=1))[:, region]
    return weight


class Chunk(NamedTuple):
    """The `Sums` of each scenario, for the regions that a chunk of land lies in."""

    regions: Ints
    scenarios: list[Sums]


def project_chunk(
    inputs: xr.DataTree, forecaster: Forecaster, land: Land, outlook: Outlook, seed: np.random.SeedSequence
) -> Chunk:
    stands = stands_of(inputs.children["fia"], land)
    regions, group = np.unique(land.region, return_inverse=True)
    weight = resampled_areas(land, forecaster.draws, np.random.default_rng(seed.generate_state(4)))
    start = np.full(group.size, outlook.years.start)
    sums = []
    for name, scenario in outlook.scenarios.items():
        climate = outlook.climate(inputs, name, stands.plot_index)
        future = Future(start, climate, scenario.harvest_times, weight, group, regions.size)
        sums.append(forecaster.project(stands, future, seed))
    return Chunk(regions, sums)


def assemble(
    inputs: xr.DataTree,
    fit: xr.DataTree,
    position: int,
    chunks: Sequence[Chunk],
    land: Land,
    outlook: Outlook,
) -> xr.Dataset:
    """The projection of the taxon at `position` among its forecaster's, whose stored groups are `fit`."""
    end_sizes = sum(np.array([sums.sizes[:, position] for sums in chunk.scenarios]) for chunk in chunks)
    scenarios, draws, _ = np.shape(end_sizes)
    sums = np.zeros((len(MEASURES), scenarios, len(land.regions) + 1, len(outlook.years), draws))
    for chunk in chunks:
        measures = np.array([each.measures[:, position] for each in chunk.scenarios])
        sums[:, :, chunk.regions] += measures.transpose(4, 0, 2, 3, 1)
    totals = np.concatenate([sums.sum(axis=2, keepdims=True), sums[:, :, :-1]], axis=2)
    area = land.by_region(land.area)

    stands = stands_of(inputs.children["fia"], land)
    stems = stands.per_ha * np.repeat(land.area, np.diff(stands.first_stem))
    stems *= np.isin(stands.species, fit.attrs["members"])
    size_class = np.searchsorted(SIZE_CLASS_EDGES_CM, stands.diameter, side="right") - 1
    to_come = np.array(outlook.years) - 1 > inputs["climate"].dataset["year"].values[-1]  # others were seen
    arrays = {
        **dict(zip(MEASURES, totals / area[:, None, None], strict=True)),
        **dict(zip(("trees", "basal_area_m2", "saplings"), totals, strict=True)),
        "live_trees": totals[0] + totals[2],
        "forest_ha": area,
        "plots": land.by_region(),
        "start_sizes": np.bincount(size_class, stems, SIZE_CLASS_EDGES_CM.size) / area[0],
        "end_sizes": end_sizes / area[0],
        "outside_climate": [
            _share_outside(outlook.climate(inputs, name, stands.plot_index), fit["constant_data"], land)
            * to_come
            for name in outlook.scenarios
        ],
    }
    return dataset({**DENSITIES, **CONTEXT, **(TOTALS if land.expanded else {})}, arrays).assign_coords(
        scenario=list(outlook.scenarios),
        region=["all", *land.regions],
        year=list(outlook.years),
        draw=np.arange(draws),
        diameter_cm=SIZE_CLASS_EDGES_CM,
    )


def _share_outside(climate: Floats, seen: xr.DataTree | xr.DataArray, land: Land) -> Floats:
    """The share of each region, (region, year), whose climate on the way into that year is beyond `seen`."""
    outside = (climate < seen["climate_low"].to_numpy()) | (climate > seen["climate_high"].to_numpy())
    areas = [land.by_region(land.area * year) for year in np.transpose(outside.any(axis=-1))]
    return np.transpose(areas / land.by_region(land.area))


def projection_table(projection: xr.Dataset) -> pd.DataFrame:
    """The rows of `projection.csv` for one taxon, from `scenario` on."""
    measures = [name for name, array in projection.items() if {"year", "draw"} <= set(array.dims)]
    draws = projection[measures].to_dataarray("measure").transpose("draw", "scenario", "region", "year", ...)
    columns = {name: (draws.dims[1:], values) for name, values in summarise(draws.to_numpy()).items()}
    table = xr.Dataset(columns, draws.isel(draw=0, drop=True).coords)
    return table.to_dataframe(draws.dims[1:]).reset_index()
