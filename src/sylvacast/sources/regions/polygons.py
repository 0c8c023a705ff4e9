"""The polygons of a GeoJSON file, a GeoPackage or a shapefile."""

import json
import re
import shutil
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import pyogrio
import shapely

from sylvacast.errors import InputError
from sylvacast.options import UTF8, TableInput
from sylvacast.sources.archives import zip_members
from sylvacast.sources.files import (
    NAME_THE_ENCODING,
    ZIP_MAGIC,
    filesystem,
    first_bytes,
    open_bytes,
    open_packed,
    open_text,
    open_zip,
)
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.places import NAD83

FORMATS = "a GeoJSON file, a GeoPackage or a shapefile"
_SHAPEFILE_MAGIC = b"\0\0\x27\x0a"
_GEOPACKAGE_MAGIC = b"SQLite format 3\0"
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")


def read_polygons(
    location: str, columns: list[str | None], reading: Reading, encoding: str | None
) -> gpd.GeoDataFrame:
    """The file's polygons, made valid, in NAD83 degrees. `encoding` overrules a shapefile's own."""
    try:
        with TemporaryDirectory() as scratch:
            path = _copied(_file_of_shapes(location), Path(scratch), encoding)
            features = _read_layer(location, path, {name.casefold() for name in columns if name}, encoding)
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(
            f"{location}: found {error.object!r:.60}, which is not {error.encoding} text. {NAME_THE_ENCODING}"
        ) from None
    except (OSError, RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{location}: cannot be read as {FORMATS}: {error}") from error
    polygons = features[features.geom_type.isin(["Polygon", "MultiPolygon"]) & ~features.is_empty]
    if polygons.empty:
        found = ", ".join(features.geom_type.dropna().unique()) or "no shapes"
        raise InputError(f"{location}: found {found}; expected polygons.")
    if features.crs is None or not (features.crs.is_geographic or features.crs.is_projected):
        raise InputError(f"{location}: no coordinate reference system. A shapefile needs its .prj file.")
    reading.counts.update(
        features=len(features), set_aside_features_not_polygons=len(features) - len(polygons)
    )
    if others := len(features) - len(polygons):
        reading.notes.append(f"Features of the regions file without a polygon ({others:,}) are set aside.")
    shapes = (polygons.geometry if features.crs.is_projected else _unwrapped(polygons.geometry)).make_valid()
    if features.crs.is_projected:  # a long edge that is straight on the file's map is a curve in degrees
        shapes = shapes.segmentize(shapes.length.to_numpy() / 200 + 1)
    shapes = shapes.to_crs(NAD83)
    if not (np.abs(shapes.total_bounds) <= [360, 90, 360, 90]).all():
        raise InputError(
            f"{location}: coordinates such as {polygons.total_bounds[0]:.0f}, {polygons.total_bounds[1]:.0f} "
            f"do not fit the file's coordinate system, {features.crs.name}. Save it with the right one."
        )
    return polygons.set_geometry(_unwrapped(shapes).make_valid()).reset_index(drop=True)


def _unwrapped(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Shapes in degrees, in which a polygon that crosses 180° runs on past -180° and not round the globe."""

    def unwrapped(shape: shapely.Geometry) -> shapely.Geometry:
        parts = shapely.get_parts(shapely.get_parts(shape))  # a collection can hold multipolygons
        crossing = np.array([_crosses_180(part) for part in parts], bool)
        if not crossing.any():
            return shape
        parts[crossing] = shapely.transform(parts[crossing], lambda xy: xy - [360, 0] * (xy[:, :1] > 0))
        return shapely.union_all(shapely.make_valid(parts))

    wide = shapes.bounds.eval("maxx - minx") > 180
    return shapes.mask(wide, shapes[wide].map(unwrapped)) if wide.any() else shapes


def _crosses_180(part: shapely.Geometry) -> bool:
    """Whether an edge spans over half the globe. A box round nearly all of it is meant as it is drawn."""
    lon = shapely.get_coordinates(shapely.get_exterior_ring(part))[:, 0]
    longest = np.abs(np.diff(lon)).max(initial=0)
    return bool(180 < longest <= 360 and np.abs(lon).max() <= 180 and (lon.size > 5 or longest < 358))


def _read_layer(location: str, path: str, columns: set[str], encoding: str | None) -> gpd.GeoDataFrame:
    """The only layer with shapes, or else the only layer of polygons that has `columns`."""
    names = gpd.list_layers(path).dropna()["name"]
    layers = [_features(path, name, encoding) for name in names]
    if len(layers) > 1:
        layers = [
            layer
            for layer in layers
            if (layer.geom_type.str.contains("Polygon")).any()
            and columns <= set(layer.columns.str.casefold())
        ]
    if len(layers) != 1:
        found = ", ".join(names) or "none"
        raise InputError(f"{location}: expected one layer of polygons with the columns named; found {found}.")
    return layers[0]


def _features(path: str, layer: str, encoding: str | None) -> gpd.GeoDataFrame:
    """GDAL recodes a shapefile that states its encoding, but would take any other for Latin-1."""
    if not path.endswith(".shp") or (encoding is None and pyogrio.read_info(path)["encoding"] == "UTF-8"):
        return gpd.read_file(path, layer=layer)

    def decoded(value: object) -> object:
        return value.encode("latin-1").decode(encoding or UTF8) if isinstance(value, str) else value

    # Latin-1 keeps every byte for Python to decode, as GDAL has other names for the encodings.
    features = gpd.read_file(path, encoding="ISO-8859-1").rename(columns=decoded)
    for name in features.select_dtypes(["object", "string"]):
        features[name] = features[name].map(decoded)
    return features


def _file_of_shapes(location: str) -> str:
    """The one file of shapes in a zip or a folder, or else `location` itself."""
    system, path = filesystem(location)
    if not location.startswith(("http:", "https:")) and system.isdir(path):
        names = [PurePosixPath(name).name for name in system.ls(path, detail=False)]
    else:
        with open_packed(location) as stream:
            if not first_bytes(stream).startswith(ZIP_MAGIC):
                return location
        with open_zip(location) as archive:
            names = zip_members(archive)
    names = [name for name in names if re.search(r"(?i)\.(shp|gpkg|geojson|json)$", name)]
    if len(names) != 1:
        raise InputError(f"{location}: expected {FORMATS} in it; found {', '.join(names) or 'none'}.")
    return f"{location}/{names[0]}"


def _copied(location: str, scratch: Path, encoding: str | None) -> str:
    """A local copy, named for its format. Left to guess, GDAL would also follow files that point to URLs."""
    with open_bytes(location) as stream:
        start = first_bytes(stream)
    if start == _GEOPACKAGE_MAGIC:
        return _copy(location, scratch / "regions.gpkg")
    if not start.startswith(_SHAPEFILE_MAGIC):
        (copy := scratch / "regions.geojson").write_text(json.dumps(_geojson(location, encoding)))
        return f"GeoJSON:{copy}"
    stem, suffix = re.split(r"(?i)(?=\.shp)(?!.+\.shp)|$", location)[:2]
    for companion in _COMPANIONS:
        spelled = (companion.upper() if suffix.startswith(".SHP") else companion) + suffix[4:]
        try:
            _copy(stem + spelled, scratch / f"regions{companion}")
        except InputError as error:
            if companion in (".shx", ".dbf") or not str(error).endswith("no such file."):
                raise InputError(f"{error} A shapefile needs its .shx, .dbf and .prj files.") from None
    return _copy(location, scratch / "regions.shp")


def _copy(location: str, target: Path) -> str:
    with open_bytes(location) as stream, target.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return str(target)


def _geojson(location: str, encoding: str | None) -> object:
    try:
        with open_text(location, TableInput(path=location, encoding=encoding or UTF8)) as text:
            content = json.loads(text.read(), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{location}: cannot be read as {FORMATS}. As JSON, line {error.lineno}: {error.msg}."
        ) from None
    crs = content.get("crs") if isinstance(content, dict) else None
    if isinstance(crs, dict) and str(crs.get("type")).casefold() in ("link", "url"):
        raise InputError(f"{location}: found a link to its coordinate system; expected the system's name.")
    return content
