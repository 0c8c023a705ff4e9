"""A projection as a lazy Dataset. Nothing is computed until a part of it is asked for."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.estimation.budget import COMPONENTS
from sylvacast.forecast.draws import AREA_ATTRS, area_budget, attrs_of, budget_of, density_budget, names_of
from sylvacast.forecast.pieces import Piece
from sylvacast.forecast.projection import LAND, Outlook, Projection, of_piece
from sylvacast.forecast.stored import reduce, reported_taxa, variance_rows
from sylvacast.forecast.variance import SOURCES
from sylvacast.inventory import Inventory
from sylvacast.measures import FOREST_AREA, Measure
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.store.fit import Fit

_DIMS = ("scenario", "taxon", "region", "domain", "year", "draw")
_BUDGET_DIMS = (*_DIMS[:-1], "component", "draw")
_whole = partial(dask.delayed, traverse=False, pure=False)


class _Tasks:
    """The delayed chunks of a plan's scenarios, which share its pieces and the fit's draws."""

    def __init__(
        self, plan: Projection, fit: Fit, inventory: Inventory, climates: Mapping[str, xr.Dataset]
    ) -> None:
        self.plan, self.climates, self.pieces = plan, climates, [_whole(piece) for piece in plan.pieces]
        forecaster = _whole(plan.outlook.application.forecaster(fit, inventory, plan.outlook.seed))
        self.narrowed = [_whole(Piece.narrowed)(piece, forecaster) for piece in self.pieces]

    def of(self, name: str, outlook: Any) -> list[Any]:
        scenario = _whole(self.plan.scenarios[name])
        given = (_whole(of_piece(self.climates.get(name), piece)) for piece in self.plan.pieces)
        return [
            _whole(_project)(outlook, piece, own, scenario, climate)
            for piece, own, climate in zip(self.pieces, self.narrowed, given, strict=True)
        ]


def computed_variance(
    plan: Projection, fit: Fit, inventory: Inventory, climates: Mapping[str, xr.Dataset]
) -> pd.DataFrame:
    """The table of every scenario and taxon. Only the rows are gathered."""
    outlook, tasks, tables = plan.outlook, _Tasks(plan, fit, inventory, climates), {}
    shared, replicate = _whole(outlook), _whole(outlook.replicate())
    for name, scenario in plan.scenarios.items():
        runs = tasks.of(name, shared), tasks.of(name, replicate)
        for position, taxon in enumerate(reported_taxa(outlook)):
            sums = (_whole(_reduced)(shared, position, chunks) for chunks in runs)
            tables[taxon, name] = _whole(variance_rows)(shared, taxon, *sums, scenario.members)
    rows = pd.concat(dask.compute(*tables.values()), keys=list(tables), names=["taxon", "scenario"])
    labels = ["taxon", "scenario", "region", "domain", "year", "measure"]
    return rows.reset_index()[[*labels, "sd", *SOURCES]]


def _reduced(outlook: Outlook, position: int, chunks: Sequence[Mapping[str, xr.Dataset]]) -> xr.Dataset:
    taxon = (each[str(position)] for each in chunks if str(position) in each)
    return reduce(outlook, taxon, (each[LAND] for each in chunks))


def lazy_dataset(
    plan: Projection, fit: Fit, inventory: Inventory, climates: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """A task for each scenario and chunk of plots, and a block for each scenario, taxon and measure."""
    outlook, application = plan.outlook, plan.outlook.application
    shared, tasks = _whole(outlook), _Tasks(plan, fit, inventory, climates)
    shape = len(outlook.cells.regions), len(outlook.cells.domains), len(outlook.years)
    sums, areas = [], []
    for name in plan.scenarios:
        chunks = tasks.of(name, shared)
        areas.append(_whole(Outlook.gather)(shared, [chunk[LAND] for chunk in chunks]))
        sums.append(
            [
                _whole(Outlook.gather)(
                    shared, [_whole(_of_measure)(chunk, len(application.taxa), m) for chunk in chunks]
                )
                for m in range(len(application.measures))
            ]
        )

    def array(block: Callable[..., np.ndarray], m: int, per_ha: bool, *last: int) -> Any:
        blocks = [
            [
                dask.array.from_delayed(
                    _whole(block)(shared, own[m], taxon, area if per_ha else None), (*shape, *last), float
                )
                for taxon in range(len(application.taxa))
            ]
            for own, area in zip(sums, areas, strict=True)
        ]
        return dask.array.stack([dask.array.stack(each) for each in blocks])

    def of_land(block: Callable[..., np.ndarray], *last: int) -> Any:
        blocks = (_whole(block)(shared, each) for each in areas)
        return dask.array.stack([dask.array.from_delayed(each, (*shape, *last), float) for each in blocks])

    arrays: dict[str, Any] = {}
    for name, (m, per_ha) in names_of(outlook).items():
        attrs = attrs_of(application.measures[m], per_ha)
        arrays[name] = _DIMS, array(_stock, m, per_ha, DRAWS), attrs
        if outlook.budget:
            budget = array(partial(_budget, application.measures[m]), m, per_ha, len(COMPONENTS), DRAWS)
            arrays[f"{name}_budget"] = _BUDGET_DIMS, budget, _yearly(attrs)
    if outlook.expanded:
        arrays[FOREST_AREA] = (_DIMS[0], *_DIMS[2:]), of_land(_area, DRAWS), AREA_ATTRS
        if outlook.budget:
            dims, budget = (_DIMS[0], *_BUDGET_DIMS[2:]), of_land(_area_budget, len(COMPONENTS), DRAWS)
            arrays[f"{FOREST_AREA}_budget"] = dims, budget, _yearly(AREA_ATTRS)
    labels = (
        plan.scenarios,
        application.taxa,
        outlook.cells.regions,
        outlook.cells.domains,
        outlook.years,
        range(DRAWS),
    )
    coords = {dim: list(each) for dim, each in zip(_DIMS, labels, strict=True)}
    coords |= {"component": list(COMPONENTS)} if outlook.budget else {}
    forecast = xr.Dataset(arrays, coords, {"notes": list(application.notes)})
    return forecast.assign_coords(counted=("taxon", application.counted))


def _yearly(attrs: Mapping[str, str]) -> dict[str, str]:
    return {"long_name": f"change in {attrs['long_name']}", "units": f"{attrs['units']} yr-1"}


def _project(outlook: Outlook, *arguments: Any) -> dict[str, xr.Dataset]:
    return outlook.project(*arguments)[0]


def _of_measure(groups: Mapping[str, xr.Dataset], taxa: int, measure: int) -> xr.Dataset:
    """A copy, so that the rest of the task's result can be let go."""
    names = [name for name in ("stock", "flows", "land_use") if name in groups["0"]]
    own: Sequence[xr.Dataset] = [groups[str(taxon)][names].isel(measure=measure) for taxon in range(taxa)]
    return xr.concat(own, "taxon", data_vars="all").transpose("cell", ...)


def _stock(outlook: Outlook, sums: xr.Dataset, taxon: int, land: xr.Dataset | None) -> np.ndarray:
    stock = sums["stock"].to_numpy()[:, taxon]
    if land is None:
        return _crossed(outlook, stock)
    return _crossed(outlook, stock / land["area"].to_numpy(), np.nan)


def _budget(
    measure: Measure, outlook: Outlook, sums: xr.Dataset, taxon: int, land: xr.Dataset | None
) -> np.ndarray:
    own = sums.isel(taxon=taxon)
    budget = budget_of(own, measure)
    if land is None:
        return _crossed(outlook, budget)
    return _crossed(outlook, density_budget(budget, own["stock"].to_numpy(), land["area"].to_numpy()), np.nan)


def _area(outlook: Outlook, land: xr.Dataset) -> np.ndarray:
    return _crossed(outlook, land["area"].to_numpy())


def _area_budget(outlook: Outlook, land: xr.Dataset) -> np.ndarray:
    return _crossed(outlook, area_budget(land["area"].to_numpy()))


def _crossed(outlook: Outlook, values: np.ndarray, without_forest: float = 0.0) -> np.ndarray:
    """From values by cell to those by region and domain."""
    cells = outlook.cells
    crossed = np.full((len(cells.regions), len(cells.domains), *values.shape[1:]), without_forest)
    region = pd.Index(cells.regions).get_indexer(cells.reported["region"])
    crossed[region, pd.Index(cells.domains).get_indexer(cells.reported["domain"])] = values
    return crossed
