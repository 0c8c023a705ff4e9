"""`maps.gpkg`: each region's and each plot's start, end and change, for a GIS."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import START
from sylvacast.inventory import Inventory
from sylvacast.store.variables.places import NAD83

_QUANTITIES = ("start", "end", "change", "change_q05", "change_q95")


def geopackage(inventory: Inventory, tables: Mapping[str, pd.DataFrame], plots: pd.DataFrame) -> bytes:
    """The layers `regions` and `plots`, as far as there are outlines and coordinates; or else nothing."""
    layers = {"regions": _regions(inventory, tables), "plots": _plots(inventory, plots)} if len(plots) else {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "maps.gpkg")
        for name, layer in layers.items():
            if len(layer):
                layer.to_file(file, driver="GPKG", layer=name, index=False)
        return file.read_bytes() if file.exists() else b""


def _regions(inventory: Inventory, tables: Mapping[str, pd.DataFrame]) -> gpd.GeoDataFrame:
    outlines = inventory.regions["outline"].to_series() if inventory.regions else pd.Series([], dtype=object)
    outlines, keys = outlines[outlines != ""], ["region", "fit", "scenario", "taxon", "measure"]
    levels, changes = (
        rows[(rows["domain"] == ALL) & rows["region"].isin(outlines.index)].astype(
            dict.fromkeys(keys, object)
        )
        for rows in (tables["projection"], tables["contrasts"][tables["contrasts"]["against"] == START])
    )
    if levels.empty:
        return gpd.GeoDataFrame()
    by_year, change = levels.groupby(keys, sort=False)["mean"], changes.groupby(keys, sort=False).last()
    columns = by_year.first(), by_year.last(), change["mean"], change["q05"], change["q95"]
    rows = _wide(pd.concat(columns, axis=1, keys=_QUANTITIES))
    shapes = gpd.GeoSeries.from_wkt(outlines).loc[rows["region"]].to_numpy()
    return gpd.GeoDataFrame(rows, geometry=shapes, crs=NAD83)


def _plots(inventory: Inventory, plots: pd.DataFrame) -> gpd.GeoDataFrame:
    """Of all the projected taxa together."""
    plots = plots.set_index(["plot_index", "fit", "scenario", "measure"])
    columns = plots["start"], plots["start"] + plots["mean"], plots["mean"], plots["q05"], plots["q95"]
    rows = _wide(pd.concat(columns, axis=1, keys=_QUANTITIES))
    index = rows.pop("plot_index")
    name, lat, lon = (inventory.plots[each].to_numpy()[index] for each in ("name", "lat", "lon"))
    rows.insert(0, "plot", name)
    return gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(lon, lat), crs=NAD83)[pd.notna(lat + lon)]


def _wide(rows: pd.DataFrame) -> pd.DataFrame:
    """A column such as `carbon_t_per_ha_change` for each measure and quantity."""
    measures = rows.index.unique("measure")
    wide = rows.unstack("measure").swaplevel(axis=1)[measures]
    return wide.set_axis(
        [f"{measure}_{quantity}" for measure, quantity in wide.columns], axis=1
    ).reset_index()
