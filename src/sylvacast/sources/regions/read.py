"""Puts each plot in a region, and gives each region a name of its own."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sylvacast.errors import InputError, suggest
from sylvacast.options import Encoding, InputOptions, Location
from sylvacast.sources.reading import Reading
from sylvacast.sources.regions import counties
from sylvacast.sources.regions.polygons import read_polygons
from sylvacast.store.schema import dataset
from sylvacast.store.variables.places import KM_PER_DEGREE, REGIONS

EVERY_PLOT = "all"  # the region of the output tables that holds every plot
CODES_WITHIN_A_STATE = {"COUNTYCD", "UNITCD"}
_TURNS = np.array([0, -360, 360])  # a polygon's longitudes may run on past 180°


class RegionsInput(InputOptions):
    """`[inputs] regions`: a file of polygons, a column of the plot table, or both."""

    path: Location | None = None  # type: ignore[assignment]
    name: str | None = None
    column: str | None = None
    encoding: Encoding | None = None
    within_km: float = Field(default=2.0, ge=0, le=50)

    @model_validator(mode="after")
    def _need_a_source(self) -> Self:
        if self.path is None and self.column is None:
            raise ValueError("expected `path` (a file of polygons), `column` (of the plot table), or both")
        if self.path is None and self.name is not None:
            raise ValueError("`name` is a column of the regions file, so it needs `path`")
        return self


class _Region(NamedTuple):
    name: str
    suffix: str  # tells it from others of its name
    shape: shapely.Geometry | None


def read_regions(options: RegionsInput, plots: xr.Dataset) -> Reading:
    """The regions that hold a plot, in order of name, and the region of each plot."""
    reading = Reading({})
    if options.column is None:
        regions, index = _by_location(options, plots, reading)
    else:
        regions, index = _by_column(options, options.column, plots, reading)
    names = _unique_names(regions)
    order = sorted(range(len(names)), key=names.__getitem__)
    arrays = {
        "region": [names[i] for i in order],
        "outline": _outlines([regions[i].shape for i in order]),
        "region_index": np.where(index < 0, -1, np.argsort(order)[index]),
    }
    reading.groups[""] = dataset(REGIONS, arrays)
    if options.path is None:  # the names are then the column's codes, which the report may know
        reading.groups[""].attrs["column"] = options.column
    reading.counts.update(regions=len(regions), plots=int((index >= 0).sum()))
    reading.counts = +reading.counts
    if left := int((index < 0).sum()):
        reading.notes.append(f"{left:,} of {index.size:,} plots are in no region, and count only in 'all'.")
    return reading


def _by_location(
    options: RegionsInput, plots: xr.Dataset, reading: Reading
) -> tuple[list[_Region], NDArray[np.intp]]:
    lon, lat = plots["lon"].values, plots["lat"].values
    located = np.isfinite(lon) & np.isfinite(lat)
    if not located.any():
        raise InputError(
            f"{options.path}: regions by location need LAT and LON, and the plots have none. "
            'Name a column that the plot table and this file share, as in `column = "COUNTYCD"`.'
        )
    features = read_polygons(str(options.path), [options.name], reading, options.encoding)
    names = features[_name_column(options, features)].map(_text)
    points = np.where(located, shapely.points(lon + _TURNS[:, None], lat), np.array(None))
    tree = shapely.STRtree(features.geometry.to_numpy())
    point, feature = tree.query(points.ravel(), predicate="intersects")
    plot, feature = np.unique([point % lon.size, feature], axis=1)
    if not plot.size:
        west, south, east, north = features.total_bounds
        raise InputError(
            f"{options.path}: no plot lies in any polygon. The polygons span longitude {west:.2f} to "
            f"{east:.2f} and latitude {south:.2f} to {north:.2f}; the plots, {np.nanmin(lon):.2f} to "
            f"{np.nanmax(lon):.2f} and {np.nanmin(lat):.2f} to {np.nanmax(lat):.2f}."
        )
    chosen = (
        pd.Series(feature).groupby(plot).min().reindex(range(lon.size), fill_value=-1).to_numpy(copy=True)
    )
    if (coded := counties.by_code(features, plots, chosen)) is not None:
        _account_for_codes(reading, chosen, coded)
        chosen = coded
    else:
        outside = np.flatnonzero(located & (chosen < 0))
        chosen[outside] = [_nearest(tree, lon[i], lat[i], options.within_km) for i in outside]
        moved = int((chosen[outside] >= 0).sum())
        reading.counts.update(
            plots_in_several_regions=int((np.bincount(plot) > 1).sum()),
            plots_given_nearest_region=moved,
            set_aside_plots_outside_regions=outside.size - moved,
            set_aside_plots_without_coordinates=int((~located).sum()),
        )
        _note_locations(reading, options, is_blurred="state" in plots)
    index, held = pd.factorize(np.where(chosen < 0, np.nan, chosen), sort=True)
    suffixes = _suffixes(features)
    return [_Region(names[i], suffixes[i], features.geometry[i]) for i in held.astype(int)], index


def _account_for_codes(reading: Reading, located: NDArray[np.intp], coded: NDArray[np.intp]) -> None:
    moved = int((coded != located).sum())
    reading.counts.update(
        plots_placed_by_county_code=moved, set_aside_plots_outside_regions=int((coded < 0).sum())
    )
    reading.notes.append(
        f"The regions are counties, so each plot is placed by its {counties.COLUMN}. FIA's blurred "
        f"coordinates would have placed {moved:,} of them otherwise."
    )


def _note_locations(reading: Reading, options: RegionsInput, *, is_blurred: bool) -> None:
    if is_blurred:
        reading.notes.append(
            "Plots are placed in regions by FIA's public coordinates, which are blurred by up to 1.6 km "
            "and sometimes swapped within a county. A plot near a border may be on the wrong side "
            "of it."
        )
    if shared := reading.counts["plots_in_several_regions"]:
        reading.notes.append(f"Plots in several polygons ({shared:,}) count once, in the file's first.")
    if moved := reading.counts["plots_given_nearest_region"]:
        reading.notes.append(
            f"Plots outside every polygon but within {options.within_km:g} km of one ({moved:,}) count in "
            "the nearest. That suits a coast; for borders on land, set `within_km = 0`."
        )


def _nearest(tree: shapely.STRtree, lon: float, lat: float, within_km: float) -> int:
    """The polygon nearest to a place, or -1 if none is within reach."""
    km = KM_PER_DEGREE * np.array([np.cos(np.radians(lat)), 1.0])
    places = shapely.points(lon + _TURNS, lat)
    turn, near = tree.query(places, predicate="dwithin", distance=within_km / km[0])
    turn, near = turn[near.argsort()], np.sort(near)
    around = [
        shapely.transform(shape, lambda xy, east=east: (xy - [east, lat]) * km)
        for shape, east in zip(tree.geometries[near], lon + _TURNS[turn], strict=True)
    ]
    distance = shapely.distance(np.array(around, object), shapely.Point(0, 0))
    return int(near[distance.argmin()]) if (distance <= within_km).any() else -1


def _suffixes(features: gpd.GeoDataFrame) -> pd.Series:
    """What tells features apart whatever their order: the first column of unique values, or their place."""
    for column in _attributes(features):
        values = features[column].map(_text)
        if values.is_unique and values.str.len().between(1, 24).all():
            return values
    return pd.Series([f"{point.y:.2f}, {point.x:.2f}" for point in features.representative_point()])


def _by_column(
    options: RegionsInput, column: str, plots: xr.Dataset, reading: Reading
) -> tuple[list[_Region], NDArray[np.intp]]:
    # A heading that could not name a stored array is in the attribute `column`.
    known = {str(name): array for name, array in plots.items()}
    known |= {array.attrs["column"]: array for array in plots.values() if "column" in array.attrs}
    labels = pd.Series(known[_find(column, list(known), "the plot table")].values).map(_text)
    if not (filled := labels != "").any():
        raise InputError(f"the plot table: column {column!r} is empty; expected each plot's region.")
    repeats = column.upper() in CODES_WITHIN_A_STATE and np.unique(plots.get("state", 0)).size > 1
    if options.path is not None:
        of_plots = counties.plot_codes(plots) if column.upper() == counties.COLUMN else None
        wanted = [options.name, column if of_plots is None else None]
        features = read_polygons(options.path, wanted, reading, options.encoding)
        if of_plots is not None and (fips := counties.feature_codes(features, of_plots)) is not None:
            labels, keys = pd.Series(of_plots).map("{:05}".format), fips.map("{:05}".format)
        elif repeats:
            raise InputError(
                f"{options.path}: {column} repeats between states, so it cannot join this file to the plots "
                "of several. Counties need STATEFP and COUNTYFP, or GEOID. Leave out `column` to place the "
                "plots by location."
            )
        else:
            keys = features[_find(column, _attributes(features), options.path)].map(_text)
    elif repeats:
        labels = plots["state"].to_series().astype(str) + "-" + labels.map(_code)
    index, codes = pd.factorize(labels.map(_code).where(filled), sort=True)
    spelled = labels.groupby(index).min()  # "0101" rather than "101"
    regions = [_Region(spelled[i], spelled[i], None) for i in range(len(codes))]
    reading.counts["set_aside_plots_without_region"] = int((~filled).sum())
    if options.path is None:
        return regions, index

    names = features[_name_column(options, features)].map(_text)
    rows_of = keys.groupby(keys.map(_code)).indices
    if len(absent := [spelled[i] for i, code in enumerate(codes) if code not in rows_of]) == len(codes):
        raise InputError(
            f"{options.path}: column {column!r} holds none of the plots' values. The file has "
            f"{', '.join(keys[:3])}; the plots have {', '.join(absent[:3])}."
        )
    for i, code in enumerate(codes):
        if (rows := rows_of.get(code)) is not None:
            key, shape = keys[rows].min(), shapely.union_all(features.geometry[rows].to_numpy())
            regions[i] = _Region(names[rows[0]] if names[rows].nunique() == 1 else key, key, shape)
    if absent:
        reading.counts["regions_without_outline"] = len(absent)
        reading.notes.append(f"The regions file lacks {column} {', '.join(absent)}, so maps leave them out.")
    return regions, index


def _text(value: object) -> str:
    absent = pd.api.types.is_scalar(value) and pd.isna(value)  # a GeoJSON property can be a list
    return "" if absent else re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", str(value)).strip())


def _code(text: str) -> str:
    """One spelling of a code, whether or not it was ever stored as a number."""
    return re.sub(r"^0+(?=\d+$)", "", text)


def _attributes(features: gpd.GeoDataFrame) -> list[str]:
    return list(features.columns.drop(features.geometry.name))


def _find(column: str, known: list[str], source: str) -> str:
    for name in [column, *known]:
        if name in known and name.casefold() == column.casefold():
            return name
    raise InputError(f"{source}: no column {column!r}.{suggest(column, known)} It has: {', '.join(known)}.")


def _name_column(options: RegionsInput, features: gpd.GeoDataFrame) -> str:
    known = _attributes(features)
    joined = [name for name in known if name.casefold() == (options.column or "").casefold()]
    if wanted := options.name or next(iter(joined), None):
        return _find(wanted, known, str(options.path))
    if len(likely := [name for name in known if name.casefold() == "name"] or known) == 1:
        return likely[0]
    raise InputError(f"{options.path}: set `name` to the column that names regions, of: {', '.join(known)}.")


def _unique_names(regions: list[_Region]) -> list[str]:
    uses = Counter([EVERY_PLOT, "", *(region.name for region in regions)])
    taken = set(uses)
    names = []
    for region in regions:
        name = region.name
        if uses[name] > 1:
            name = f"{name or 'unnamed'} ({'region' if region.suffix == name else region.suffix})"
            while name in taken:
                name += "+"
            taken.add(name)
        names.append(name)
    return names


def _outlines(shapes: list[shapely.Geometry | None]) -> list[str]:
    """WKT that is true to a thousandth of the width of the map."""
    drawn = [shape for shape in shapes if shape is not None]
    if not drawn:
        return [""] * len(shapes)
    west, south, east, north = shapely.total_bounds(drawn)
    tolerance = min(max(east - west, north - south) / 1000, 0.02)
    return ["" if s is None else shapely.to_wkt(s.simplify(tolerance), rounding_precision=5) for s in shapes]
