"""The cell of each plot, on a grid of any kind.

- With axes of latitude and longitude, from −180 or from 0, a plot takes the cell that holds it, by the axes'
  bounds if there are any.
- With `x` and `y` and a `grid_mapping`, such as a Lambert grid or a rotated pole, it does so in that
  projection.
- With latitudes and longitudes in two dimensions, it takes the cell with the nearest centre.
- With stations, or one point, it takes the nearest within `within_km`.
- With no coordinates, all the plots take the one series.
"""

from collections.abc import Hashable
from typing import NamedTuple

import cf_xarray  # noqa: F401  (the accessor `cf`)
import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sylvacast.errors import InputError
from sylvacast.sources.climate.cf.variables import in_units
from sylvacast.sources.climate.form import Floats, on_sphere
from sylvacast.sources.climate.raster import MOST_GRID_CELLS
from sylvacast.store.variables.places import KM_PER_DEGREE

Ints = NDArray[np.int64]
_GEOGRAPHIC = {"longitude": ("lon", "longitude"), "latitude": ("lat", "latitude")}
_PROJECTED = {
    "X": ("projection_x_coordinate", "grid_longitude", "x", "rlon"),
    "Y": ("projection_y_coordinate", "grid_latitude", "y", "rlat"),
}


class Window(NamedTuple):
    """The part of a grid that is near the plots. Its cells are numbered as they lie in memory."""

    slices: dict[Hashable, slice]
    centres: Floats  # (cell, 3), as `on_sphere` gives them
    own: Ints  # the cell under each plot, or -1
    extent: str


def window_of(data: xr.Dataset, array: xr.DataArray, lon: Floats, lat: Floats, km: float) -> Window | None:
    """`array` is one step of time. None if it has no place, and so holds for a whole region."""
    x, y = (_coordinate(data, array, key, names) for key, names in _GEOGRAPHIC.items())
    if x is not None and y is not None:
        if x.ndim == y.ndim == 1 and x.dims != y.dims:
            return _on_axes(data, x, y, pyproj.CRS("EPSG:4326"), lon, lat, km)
        return _on_points(*xr.broadcast(x, y), lon, lat, km)
    x, y = (_coordinate(data, array, key, names) for key, names in _PROJECTED.items())
    if x is None or y is None or not x.ndim == y.ndim == 1:
        return None
    mapping = data.get(str(array.attrs.get("grid_mapping")))
    if mapping is None:
        raise InputError(f"found the axes {x.name} and {y.name}, but no latitudes and no `grid_mapping`.")
    try:
        crs = pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"cannot read the grid mapping {mapping.name} ({error}).") from None
    return _on_axes(data, x, y, crs, lon, lat, km)


def _coordinate(
    data: xr.Dataset, array: xr.DataArray, key: str, names: tuple[str, ...]
) -> xr.DataArray | None:
    """By its CF attributes, or else by its name. A rotated pole's axes may be in degrees east too."""
    data = data.set_coords(list(data.data_vars))
    stated = [*(data.cf.coordinates | data.cf.axes).get(key, ())]
    stated += [each for name in names for each in data.cf.standard_names.get(name, ())]
    for name in [*stated, *(name for name in data.variables if str(name).lower() in names)]:
        is_rotated = key in _GEOGRAPHIC and str(data[name].attrs.get("standard_name")).startswith("grid_")
        if set(data[name].dims) <= set(array.dims) and not is_rotated:
            return data[name].reset_coords(drop=True)
    return None


def _on_axes(
    data: xr.Dataset, x: xr.DataArray, y: xr.DataArray, crs: pyproj.CRS, lon: Floats, lat: Floats, km: float
) -> Window:
    """A grid with an axis for each of the two coordinates of `crs`."""
    _check_size(x.size * y.size)
    earth = crs.source_crs if crs.is_derived and crs.source_crs else crs
    to_grid = pyproj.Transformer.from_crs(earth, crs, always_xy=True)
    slices, centres, own, ends = {}, [], [], []
    for axis, at in zip((x, y), to_grid.transform(lon, lat), strict=True):
        scale, reach = 1.0, km / KM_PER_DEGREE
        if crs.is_projected:
            unit = crs.axis_info[0].unit_conversion_factor
            metres = in_units(np.ones(1), str(axis.attrs.get("units", f"{unit} m")), "m", "", np.ones(1))
            scale, reach = metres[0] / unit, 2000 * km / unit  # doubled, for the projection's distortion
        elif axis is x:
            reach /= np.cos(np.radians(np.abs(lat).max().clip(max=89)))
        bounds = data.get(str(axis.attrs.get("bounds")))
        values = axis.to_numpy().astype(float) * scale
        limits = bounds.to_numpy() * scale if bounds is not None and bounds.shape == (axis.size, 2) else None
        part, index = _along(values, limits, at, reach, wraps=axis is x and not crs.is_projected)
        slices[axis.dims[0]] = part
        centres.append(values[part])
        own.append(index)
        ends.append(values[np.linspace(0, values.size - 1, 50).astype(int)])

    def degrees(axes: list[Floats]) -> tuple[Floats, Floats]:
        across, up = np.meshgrid(*axes)
        return to_grid.transform(across.ravel(), up.ravel(), direction="INVERSE")

    cell = np.where(np.minimum(*own) < 0, -1, own[1] * centres[0].size + own[0])
    return Window(dict(reversed(slices.items())), on_sphere(*degrees(centres)), cell, _extent(*degrees(ends)))


def _along(
    centres: Floats, bounds: Floats | None, at: Floats, reach: float, wraps: bool
) -> tuple[slice, Ints]:
    """The cells of one axis that are near the plots, and among those the one that holds each, or -1."""

    def apart(first: Floats, second: Floats) -> Floats:
        return np.abs((first - second + 180) % 360 - 180 if wraps else first - second)

    def nearest(among: Floats, to: Floats) -> tuple[Floats, Ints]:
        among, to = (each % 360 % 360 if wraps else each for each in (among, to))  # twice, for −1e−20
        return KDTree(among[:, None], boxsize=360 if wraps else None).query(to[:, None])

    if bounds is not None:
        half = apart(bounds[:, 0], bounds[:, 1]) / 2
        centres = bounds[:, 0] + half * np.sign(
            (bounds[:, 1] - bounds[:, 0] + 180) % 360 - 180 if wraps else bounds[:, 1] - bounds[:, 0]
        )
    else:  # half the way to the further neighbour, unless that lies beyond a gap in the grid
        gaps = np.pad(apart(centres[1:], centres[:-1]), 1, "edge") if centres.size > 1 else np.zeros(2)
        half = np.minimum(np.maximum(gaps[1:], gaps[:-1]) / 2, np.minimum(gaps[1:], gaps[:-1]))
    at = np.nan_to_num(at, posinf=1e12, neginf=1e12)  # a place that the projection cannot show
    distance, index = nearest(centres, at)
    near = np.union1d(index, np.flatnonzero(nearest(at, centres)[0] <= reach))
    inside = distance <= half[index] * (1 + 1e-4)
    return slice(near[0], near[-1] + 1), np.where(inside, index - near[0], -1)


def _on_points(x: xr.DataArray, y: xr.DataArray, lon: Floats, lat: Floats, km: float) -> Window:
    """A curvilinear grid, a list of stations, or one point. Only a grid's cells have an extent."""
    _check_size(x.size)
    every = x.to_numpy(), y.to_numpy()
    if not (is_known := np.isfinite(every[0]) & np.isfinite(every[1])).any():
        raise InputError("the latitudes and longitudes are all blank.")
    parts = tuple(slice(0, size) for size in x.shape)
    if x.ndim == 2:
        # Thinned cells find the window without a tree of a whole continent's.
        stride = max(int(np.sqrt(x.size)) // 300, 1)
        rows, columns = np.nonzero(is_known[::stride, ::stride])
        thinned = on_sphere(*(each[rows * stride, columns * stride] for each in every))
        distance, index = KDTree(thinned).query(on_sphere(lon, lat))
        near = np.union1d(index, np.flatnonzero(KDTree(on_sphere(lon, lat)).query(thinned)[0] <= km))
        parts = tuple(
            slice(max(each[near].min() - 2, 0) * stride, (each[near].max() + 3) * stride)
            for each in (rows, columns)
        )
    shape = every[0][parts].shape
    centres = on_sphere(*(np.ravel(each[parts]) for each in every))
    own = np.full(lon.size, -1)
    if x.ndim == 2 and min(shape) > 1:
        known = np.flatnonzero(np.isfinite(centres).all(axis=1))
        distance, index = KDTree(centres[known]).query(on_sphere(lon, lat))
        sides = np.array(np.gradient(centres.reshape(*shape, 3), axis=(0, 1))).reshape(2, -1, 3)[
            :, known[index]
        ]
        half_diagonal = np.linalg.norm([sides[0] + sides[1], sides[0] - sides[1]], axis=-1).max(axis=0) / 2
        own = np.where(distance <= half_diagonal * 1.01, known[index], -1)
    return Window(dict(zip(x.dims, parts, strict=True)), centres, own, _extent(*every))


def with_data(window: Window, has_data: NDArray[np.bool_], lon: Floats, lat: Floats, km: float) -> Ints:
    """Each plot's own cell, or else the nearest that has data within `km`, or else -1."""
    usable = has_data & np.isfinite(window.centres).all(axis=1)
    cell = np.where((window.own >= 0) & usable[window.own], window.own, -1)
    if (lacking := cell < 0).any() and (others := np.flatnonzero(usable)).size:
        distance, index = KDTree(window.centres[others]).query(on_sphere(lon[lacking], lat[lacking]))
        cell[lacking] = np.where(distance <= max(km, 0.02), others[index], -1)  # coordinates are rounded
    return cell


def _check_size(cells: int) -> None:
    if not 0 < cells <= MOST_GRID_CELLS:
        raise InputError(f"found {cells:,} cells; expected 1 to {MOST_GRID_CELLS:,}.")


def _extent(lon: Floats, lat: Floats) -> str:
    lon, lat = (np.ma.masked_invalid(each) for each in ((lon + 180) % 360 - 180, lat))
    return f"latitudes {lat.min():.2f} to {lat.max():.2f} and longitudes {lon.min():.2f} to {lon.max():.2f}"
