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


def geopackage(inventory: Inventory, tables: Mapping[str, pd.DataFrame], plots: pd.DataFrame | None) -> bytes:
    """The layers `regions` and `plots`, as far as there are outlines and coordinates; or else nothing.

    Without a projection of `plots`, they have only the start.
    """
    outlines = inventory.regions["outline"].to_series() if inventory.regions else pd.Series([], dtype=object)
    outlines = outlines[outlines != ""]
    if plots is not None and len(plots):
        by_region, by_plot = _projected_regions(tables), _projected_plots(plots)
    else:
        measured = tables["stocking"].rename(columns={"estimate": "start"})
        measured = measured[measured["taxon"] == ALL]
        by_region = measured[measured["plot_index"].isna()].set_index(["region", "measure"])[["start"]]
        by_plot = measured.dropna(subset="plot_index").set_index(["plot_index", "measure"])[["start"]]
    layers = {"plots": _points(inventory, _wide(by_plot))}
    if len(outlines):
        rows = _wide(by_region).pipe(lambda wide: wide[wide["region"].isin(outlines.index)])
        shapes = gpd.GeoSeries.from_wkt(outlines).loc[rows["region"]].to_numpy()
        layers = {"regions": gpd.GeoDataFrame(rows, geometry=shapes, crs=NAD83), **layers}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "maps.gpkg")
        for name, layer in layers.items():
            if len(layer):
                layer.to_file(file, driver="GPKG", layer=name, index=False)
        return file.read_bytes() if file.exists() else b""


def _projected_regions(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    keys, contrasts = ["region", "fit", "scenario", "taxon", "measure"], tables["contrasts"]
    levels, changes = (
        rows[rows["domain"] == ALL].astype(dict.fromkeys(keys, object)).groupby(keys, sort=False)
        for rows in (tables["projection"], contrasts[contrasts["against"] == START])
    )
    columns = (
        levels["mean"].first(),
        levels["mean"].last(),
        *(changes[name].last() for name in ("mean", "q05", "q95")),
    )
    return pd.concat(columns, axis=1, keys=_QUANTITIES)


def _projected_plots(plots: pd.DataFrame) -> pd.DataFrame:
    """Of all the projected taxa together."""
    plots = plots.set_index(["plot_index", "fit", "scenario", "measure"])
    columns = plots["start"], plots["start"] + plots["mean"], plots["mean"], plots["q05"], plots["q95"]
    return pd.concat(columns, axis=1, keys=_QUANTITIES)


def _points(inventory: Inventory, rows: pd.DataFrame) -> gpd.GeoDataFrame:
    index = rows.pop("plot_index").to_numpy(int)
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
