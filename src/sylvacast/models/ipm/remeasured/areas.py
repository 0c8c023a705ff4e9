"""Areas: the groups of plots that share lasting and period effects."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.schema import Layout, Variable, dataset

LEAST_SERIES_PLOTS = 30
LEAST_HALVED_PLOTS = 300
WIDEST_KM = 200.0
_KM_A_DEGREE = 111.2

LAYOUT: Layout = {
    "area_unit": Variable(("area",), "str", "", "the survey unit of the area"),
    "area_state": Variable(("area",), "str", "", "its state; empty outside FIA"),
    "area_lat": Variable(("area",), "float64", "degrees_north", "mean latitude of its plots, rounded"),
    "area_lon": Variable(("area",), "float64", "degrees_east", "mean longitude of its plots, rounded"),
}


def areas_of(inventory: Inventory, climate: Floats) -> tuple[Ints, xr.Dataset]:
    """Each plot's area, and the areas. `climate` is each plot's series, as (plot, value).

    An area is a survey unit, parted by the climate series that many of its plots share, and then halved while
    it is both wide and well sampled.
    """
    plots = inventory.plots[["survey_unit", "lat", "lon"]].to_dataframe().reset_index(drop=True)
    series = np.unique(climate, axis=0, return_inverse=True)[1].ravel()
    shared = plots.groupby(["survey_unit", series])["lat"].transform("size") >= LEAST_SERIES_PLOTS
    area, rows = np.empty(len(plots), np.int64), list[tuple[object, ...]]()
    for unit, own in plots.assign(series=np.where(shared, series, -1)).groupby("survey_unit", sort=False):
        parts = [half for _, each in own.groupby("series", sort=False) for half in _halved(each)]
        for number, part in enumerate(parts, 1):
            area[part.index] = len(rows)
            name = f"{unit}/{number}" if len(parts) > 1 else unit
            rows.append((name, unit, state_of(str(unit), inventory), *part[["lat", "lon"]].mean().round(1)))
    table = pd.DataFrame(rows, columns=["area", *LAYOUT])
    return area, dataset(LAYOUT, table).assign_coords(area=table["area"].to_numpy(object))


def state_of(unit: str, inventory: Inventory) -> str:
    return unit.partition("-")[0] if inventory.source == "fia" else ""


def _halved(plots: pd.DataFrame) -> list[pd.DataFrame]:
    km = _kilometres(plots["lat"], plots["lon"], plots["lat"].mean())
    extent = km.quantile(0.95) - km.quantile(0.05)
    if len(plots) < LEAST_HALVED_PLOTS or not extent.max() > WIDEST_KM:
        return [plots]
    along = km[extent.idxmax()]
    beyond = along > (along.median() if along.median() < along.max() else along.mean())
    return _halved(plots[~beyond]) + _halved(plots[beyond])


def _kilometres(lat: pd.Series, lon: pd.Series, at_lat: float) -> pd.DataFrame:
    return pd.DataFrame({"north": lat, "east": lon * np.cos(np.radians(at_lat))}) * _KM_A_DEGREE


def nearest_areas(inventory: Inventory, areas: xr.Dataset, *, same_units: bool) -> Ints:
    """For plots that were not fitted: the nearest fitted area, or else -1.

    If the survey units are known to be the fit's, it is the nearest in the plot's unit, however far.
    """
    plots = inventory.plots[["survey_unit", "lat", "lon"]].to_dataframe()
    north = plots[["lat"]].to_numpy() - areas["area_lat"].to_numpy()
    east = (plots[["lon"]].to_numpy() - areas["area_lon"].to_numpy()) * np.cos(
        np.radians(plots[["lat"]].to_numpy())
    )
    km = np.nan_to_num(np.hypot(north, east) * _KM_A_DEGREE, nan=1e9)
    same_unit = plots[["survey_unit"]].to_numpy(object) == areas["area_unit"].to_numpy().astype(object)
    km[~same_unit if same_units else km > WIDEST_KM] = np.inf
    return np.where(np.isfinite(km.min(axis=1)), km.argmin(axis=1), -1)
