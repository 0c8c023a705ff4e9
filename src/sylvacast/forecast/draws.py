"""A projection's gathered sums as labelled draws of totals, densities and budgets."""

import numpy as np
import xarray as xr

from sylvacast.estimation.budget import COMPONENTS
from sylvacast.estimation.flows import LAND_USE
from sylvacast.forecast.projection import Outlook
from sylvacast.measures import FOREST_AREA, Measure
from sylvacast.models.ipm.forecast import HARVEST, INGROWTH, MORTALITY

AREA_ATTRS = {"long_name": "area of forest", "units": "ha"}


def names_of(outlook: Outlook) -> dict[str, tuple[int, bool]]:
    """The reported measures: for each, its position in the sums, and whether it is a density."""
    measures = list(enumerate(outlook.application.measures))
    densities = {each.per_ha: (position, True) for position, each in measures}
    return densities | {each.name: (position, False) for position, each in measures if outlook.expanded}


def attrs_of(measure: Measure, per_ha: bool) -> dict[str, str]:
    if not per_ha:
        return {"long_name": measure.description, "units": measure.units}
    units = "ha-1" if measure.units == "1" else f"{measure.units} ha-1"
    return {"long_name": f"{measure.description}, per hectare of forest", "units": units}


def budget_of(sums: xr.Dataset, measure: Measure) -> np.ndarray:
    """The `COMPONENTS`, (cell, year, component, draw), for the year that ends then; NaN for the first.

    `sums` has one taxon's and measure's `stock`, `flows` and any `land_use`. Growth is what the others leave
    of the change, so the budget closes in every draw.
    """
    stock, flows = sums["stock"].to_numpy(), sums["flows"].to_numpy()
    budget = _no_budget(stock)
    budget[..., 1, :] += flows[..., INGROWTH, :]
    budget[..., 2, :] -= flows[..., MORTALITY, :]
    budget[..., 3, :] -= flows[..., HARVEST, :]
    budget[..., LAND_USE, :] += np.asarray(sums.get("land_use", 0))
    # A count of all larger stems cannot grow, so what is left there is rounding error.
    rest = int(measure.is_count and measure.to_cm == np.inf)
    budget[..., rest, :] += np.diff(stock, axis=-2, prepend=np.nan) - budget.sum(axis=-2)
    return budget


def density_budget(budget: np.ndarray, stock: np.ndarray, area: np.ndarray) -> np.ndarray:
    """From the budget of the total. Land use moves a density only as far as that land is unlike the rest."""
    budget = budget / area[..., None, :]
    before, now = area[..., :-1, :], area[..., 1:, :]
    budget[..., 1:, LAND_USE, :] += stock[..., :-1, :] * (1 / now - 1 / before)
    return budget


def area_budget(area: np.ndarray) -> np.ndarray:
    budget = _no_budget(area)
    budget[..., 1:, LAND_USE, :] = np.diff(area, axis=-2)
    return budget


def _no_budget(stock: np.ndarray) -> np.ndarray:
    budget = np.zeros((*stock.shape[:-1], len(COMPONENTS), stock.shape[-1]))
    budget[..., 0, :, :] = np.nan
    return budget


def labelled(outlook: Outlook, sums: xr.Dataset) -> xr.Dataset:
    """Every measure by (scenario, cell, year, draw), from the gathered `area` and any `stock`."""
    measures, area, draws = outlook.application.measures, sums["area"], xr.Dataset()
    for name, (m, per_ha) in names_of(outlook).items() if "stock" in sums else ():
        total = sums["stock"].isel(measure=m)
        draws[name] = (total / area if per_ha else total).assign_attrs(attrs_of(measures[m], per_ha))
    if outlook.expanded:
        draws[FOREST_AREA] = area.assign_attrs(AREA_ATTRS)
    cells = {name: ("cell", outlook.cells.reported[name].to_numpy(object)) for name in ("region", "domain")}
    return draws.assign_coords(cells | {"year": list(outlook.years), "draw": np.arange(area.sizes["draw"])})
