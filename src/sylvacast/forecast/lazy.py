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
from sylvacast.forecast.draws import AREA_ATTRS, attrs_of, budget_of, names_of
from sylvacast.forecast.pieces import Piece
from sylvacast.forecast.projection import LAND, Outlook, Projection, of_piece
from sylvacast.inventory import Inventory
from sylvacast.measures import FOREST_AREA, Measure
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.store.fit import Fit

_DIMS = ("scenario", "taxon", "region", "domain", "year", "draw")
_whole = partial(dask.delayed, traverse=False, pure=False)


def lazy_dataset(
    plan: Projection, fit: Fit, inventory: Inventory, climates: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """A task for each scenario and chunk of plots, and a block for each scenario, taxon and measure."""
    outlook, application = plan.outlook, plan.outlook.application
    shared, pieces = _whole(outlook), [_whole(piece) for piece in plan.pieces]
    forecaster = _whole(application.forecaster(fit, inventory, outlook.seed))
    narrowed = [_whole(Piece.narrowed)(piece, forecaster) for piece in pieces]
    shape = len(outlook.cells.regions), len(outlook.cells.domains), len(outlook.years)
    sums, areas = [], []
    for name, scenario in plan.scenarios.items():
        given = (_whole(of_piece(climates.get(name), piece)) for piece in plan.pieces)
        chunks = [
            _whole(_project)(shared, piece, own, _whole(scenario), climate)
            for piece, own, climate in zip(pieces, narrowed, given, strict=True)
        ]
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

    arrays: dict[str, Any] = {}
    for name, (m, per_ha) in names_of(outlook).items():
        attrs = attrs_of(application.measures[m], per_ha)
        arrays[name] = _DIMS, array(_stock, m, per_ha, DRAWS), attrs
        if outlook.budget:
            yearly = {"long_name": f"change in {attrs['long_name']}", "units": f"{attrs['units']} yr-1"}
            budget = array(partial(_budget, application.measures[m]), m, per_ha, len(COMPONENTS), DRAWS)
            arrays[f"{name}_budget"] = (*_DIMS[:-1], "component", "draw"), budget, yearly
    if outlook.expanded:
        blocks = [
            dask.array.from_delayed(_whole(_area)(shared, each), (*shape, DRAWS), float) for each in areas
        ]
        arrays[FOREST_AREA] = (_DIMS[0], *_DIMS[2:]), dask.array.stack(blocks), AREA_ATTRS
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


def _project(outlook: Outlook, *arguments: Any) -> dict[str, xr.Dataset]:
    return outlook.project(*arguments)[0]


def _of_measure(groups: Mapping[str, xr.Dataset], taxa: int, measure: int) -> xr.Dataset:
    """A copy, so that the rest of the task's result can be let go."""
    names = [name for name in ("stock", "flows") if name in groups["0"]]
    own: Sequence[xr.Dataset] = [groups[str(taxon)][names].isel(measure=measure) for taxon in range(taxa)]
    return xr.concat(own, "taxon", data_vars="all").transpose("cell", ...)


def _stock(outlook: Outlook, sums: xr.Dataset, taxon: int, land: xr.Dataset | None) -> np.ndarray:
    return _crossed(outlook, sums["stock"].to_numpy()[:, taxon], land)


def _budget(
    measure: Measure, outlook: Outlook, sums: xr.Dataset, taxon: int, land: xr.Dataset | None
) -> np.ndarray:
    stock, flows = (sums[name].to_numpy()[:, taxon] for name in ("stock", "flows"))
    return _crossed(outlook, budget_of(stock, flows, measure), land)


def _area(outlook: Outlook, land: xr.Dataset) -> np.ndarray:
    return _crossed(outlook, np.repeat(land["area"].to_numpy()[:, None], len(outlook.years), axis=1), None)


def _crossed(outlook: Outlook, values: np.ndarray, land: xr.Dataset | None) -> np.ndarray:
    """Values by region and domain, per hectare of `land` if given. Where there is no forest, 0 or NaN."""
    cells = outlook.cells
    if land is not None:
        values = values / np.expand_dims(land["area"].to_numpy(), tuple(range(1, values.ndim - 1)))
    crossed = np.full(
        (len(cells.regions), len(cells.domains), *values.shape[1:]), 0.0 if land is None else np.nan
    )
    region = pd.Index(cells.regions).get_indexer(cells.reported["region"])
    crossed[region, pd.Index(cells.domains).get_indexer(cells.reported["domain"])] = values
    return crossed
