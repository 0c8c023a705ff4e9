"""A simulated region, cold in the north and wet in the east, in the real file formats."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from rasterio.transform import from_origin

from sylvacast.numerics.jit import Floats
from sylvacast.simulation.fiadb import write_fiadb
from sylvacast.simulation.forest import Forest, Species, simulate
from sylvacast.simulation.prism import write_prism_month

YEARS = range(2005, 2025)
NAMES = {
    12: ("Abies balsamea", "balsam fir"),
    316: ("Acer rubrum", "red maple"),
    375: ("Betula papyrifera", "paper birch"),
    833: ("Quercus rubra", "northern red oak"),
}
FOREST = Forest(
    [
        Species(12, peak_growth=0.3, least_mortality=0.025, recruits=22, stems=600, warmth_effect=-0.1),
        Species(316, peak_growth=0.33, least_mortality=0.009, recruits=14, stems=450, warmth_effect=0.06),
        Species(375, peak_growth=0.25, least_mortality=0.028, recruits=4, stems=200, warmth_effect=-0.04),
        Species(833, peak_growth=0.45, least_mortality=0.008, recruits=3, stems=260, warmth_effect=0.03),
    ]
)

_WEST, _NORTH, _CELL, _CELLS = -92.0, 47.0, 0.125, 24
_MONTHLY_C = -8 + 26 * np.sin(np.pi * np.arange(12) / 12) ** 2
_OUTLINES = {
    "Northwest": [(-92, 47), (-90.4, 46.9), (-90.6, 45.6), (-91.9, 45.4)],
    "Northeast": [(-90.4, 46.9), (-89.2, 46.5), (-89, 45.3), (-90.6, 45.6)],
    "Southwest": [(-91.9, 45.4), (-90.6, 45.6), (-90.2, 44), (-91.5, 44.3)],
    "Southeast": [(-90.6, 45.6), (-89, 45.3), (-89.3, 44.2), (-90.2, 44)],
}


def write_region(folder: Path, plots: int, rng: np.random.Generator) -> None:
    """Write the folders `fia` and `prism`, and `regions.geojson`."""
    shapes = [shapely.Polygon(corners) for corners in _OUTLINES.values()]
    regions = geopandas.GeoDataFrame({"NAME": list(_OUTLINES)}, geometry=shapes, crs="EPSG:4269")
    folder.mkdir(parents=True, exist_ok=True)
    regions.to_file(folder / "regions.geojson")

    lon, lat = (
        np.array([[_WEST], [_NORTH - _CELL * _CELLS]]) + rng.random((2, 4 * plots + 50)) * _CELL * _CELLS
    )
    inside = np.flatnonzero(shapely.contains_xy(shapely.union_all(shapes), lon, lat))[:plots]
    lon, lat = lon[inside].round(5), lat[inside].round(5)
    winters = _write_climate(folder / "prism", rng)
    winter = winters[1:, ((_NORTH - lat) // _CELL).astype(int), ((lon - _WEST) // _CELL).astype(int)].T
    records = simulate(FOREST, winter - winter.mean(), rng)
    places = pd.DataFrame({"UNITCD": np.where(lat > 45.5, 1, 2), "LAT": lat, "LON": lon})
    write_fiadb(folder / "fia", places, records, YEARS, NAMES)


def _write_climate(folder: Path, rng: np.random.Generator) -> Floats:
    """Write the months that the default variables need, and return the winter means, (year, row, column)."""
    south, east = np.mgrid[:_CELLS, :_CELLS] / _CELLS - 0.5
    grid, winters = from_origin(_WEST, _NORTH, _CELL, _CELL), []
    for year in range(YEARS.start - 1, YEARS.stop):
        style = "bil" if year < 2015 else "geotiff"
        temperature = _MONTHLY_C[:3, None, None] + 6 * south + rng.normal(0, 1.2)
        precipitation = 65 * (1 + 0.35 * east) * rng.gamma(8, 1 / 8, (12, 1, 1))
        for variable, months in (("tmean", temperature), ("ppt", precipitation)):
            for month, values in enumerate(months, 1):
                write_prism_month(folder, variable, year, month, values, grid, style=style)  # type: ignore[arg-type]
        winters.append(temperature.mean(axis=0))
    return np.array(winters)
