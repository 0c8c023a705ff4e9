"""Regional projections: stands carried forward in chunks, and the chunks added up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.land import Land, stands_of
from sylvacast.analysis.scenarios import Scenario, scenario_climate
from sylvacast.inference.diagnostics import summarise
from sylvacast.models.ipm.forecast import MEASURES, SIZE_CLASS_EDGES_CM, Forecaster, Future
from sylvacast.numerics.groups import sum_by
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


def project_chunk(
    inputs: xr.DataTree,
    forecaster: Forecaster,
    land: Land,
    outlook: Outlook,
    scenario: str,
    seed: np.random.SeedSequence,
) -> list[xr.Dataset]:
    """For each taxon, the `Sums` of one scenario over the regions that a chunk of land lies in."""
    stands = stands_of(inputs.children["fia"], land)
    regions, group = np.unique(land.region, return_inverse=True)
    weight = resampled_areas(land, forecaster.draws, np.random.default_rng(seed.generate_state(4)))
    start = np.full(group.size, outlook.years.start)
    climate = outlook.climate(inputs, scenario, stands.plot_index)
    future = Future(start, climate, outlook.scenarios[scenario].harvest_times, weight, group, regions.size)
    sums = forecaster.project(stands, future, seed)
    dims = {"measures": ("draw", "region", "year", "measure"), "sizes": ("draw", "diameter_cm")}
    both = xr.Dataset({name: (("taxon", *dims[name]), getattr(sums, name).swapaxes(0, 1)) for name in dims})
    return [both.isel(taxon=i).assign_coords(region=regions) for i in range(both.sizes["taxon"])]


def start_sizes(fia: xr.DataTree, land: Land, members: Sequence[int]) -> Floats:
    """The stems of some species that were measured on `land`, by size class."""
    stands = stands_of(fia, land)
    stems = stands.per_ha * np.repeat(land.area, np.diff(stands.first_stem))
    size_class = np.searchsorted(SIZE_CLASS_EDGES_CM, stands.diameter, side="right") - 1
    return sum_by(size_class, stems * np.isin(stands.species, members), SIZE_CLASS_EDGES_CM.size)


def assemble(
    inputs: xr.DataTree,
    fit: xr.DataTree,
    chunks: Sequence[Iterable[xr.Dataset]],
    land: Land,
    outlook: Outlook,
) -> xr.Dataset:
    """The projection of the taxon whose stored groups are `fit`, from its `chunks` of each scenario."""
    sums, end_sizes = map(np.array, zip(*(_add_up(each, land) for each in chunks), strict=True))
    sums = sums.transpose(4, 0, 2, 3, 1)  # measure, scenario, region, year, draw
    totals = np.concatenate([sums.sum(axis=2, keepdims=True), sums[:, :, :-1]], axis=2)
    area = land.by_region(land.area)
    plot_index = inputs["fia/visits"]["plot_index"].to_numpy()[land.visit_index]
    to_come = np.array(outlook.years) - 1 > inputs["climate"].dataset["year"].values[-1]  # others were seen
    arrays = {
        **dict(zip(MEASURES, totals / area[:, None, None], strict=True)),
        **dict(zip(("trees", "basal_area_m2", "saplings"), totals, strict=True)),
        "live_trees": totals[0] + totals[2],
        "forest_ha": area,
        "plots": land.by_region(),
        "start_sizes": start_sizes(inputs.children["fia"], land, fit.attrs["members"]) / area[0],
        "end_sizes": end_sizes / area[0],
        "outside_climate": [
            _share_outside(outlook.climate(inputs, name, plot_index), fit["constant_data"], land) * to_come
            for name in outlook.scenarios
        ],
    }
    return dataset({**DENSITIES, **CONTEXT, **(TOTALS if land.expanded else {})}, arrays).assign_coords(
        scenario=list(outlook.scenarios),
        region=["all", *land.regions],
        year=list(outlook.years),
        draw=np.arange(sums.shape[-1]),
        diameter_cm=SIZE_CLASS_EDGES_CM,
    )


def _add_up(chunks: Iterable[xr.Dataset], land: Land) -> tuple[Floats, Floats]:
    """Measures by every region, and sizes. Only one chunk is held at a time."""
    measures = sizes = np.zeros(0)
    for chunk in chunks:
        if not measures.size:
            draws, _, *rest = chunk["measures"].shape
            measures, sizes = np.zeros((draws, len(land.regions) + 1, *rest)), np.zeros(chunk["sizes"].shape)
        measures[:, chunk["region"].to_numpy()] += chunk["measures"].to_numpy()
        sizes += chunk["sizes"].to_numpy()
    return measures, sizes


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
