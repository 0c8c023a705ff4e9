"""One PRISM grid: its values at some places."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.io import DatasetReader
from rasterio.windows import Window

from sylvacast.errors import InputError
from sylvacast.sources.archives import zip_members
from sylvacast.sources.climate.form import Floats
from sylvacast.sources.climate.options import NO_DATA
from sylvacast.sources.files import filesystem, open_packed, open_zip
from sylvacast.store.variables.places import KM_PER_DEGREE

# Left to guess, GDAL would also open formats that point to other files and to URLs.
_DRIVERS = {".bil": "EHdr", ".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid"}
RASTER_SUFFIXES = tuple(_DRIVERS)
MOST_GRID_CELLS = 250_000_000
_STRIP_ROWS = 256  # a window is about this tall, which bounds memory on the 800 m grids


class Sample(NamedTuple):
    values: Floats  # NaN where no cell with data is within reach
    moved: NDArray[np.bool_]  # the place's own cell has no data, so the value is the nearest cell's


def sample_grid(location: str, lon: Floats, lat: Floats, within_km: float) -> Sample:
    """The value of the cell under each place. `location` is a raster, a zip of one, or `grids.zip/member`."""
    sample = Sample(np.full(lon.size, np.nan), np.zeros(lon.size, dtype=bool))
    try:
        with _open_raster(location) as raster:
            located = np.flatnonzero(np.isfinite(lon) & np.isfinite(lat))
            column = (lon[located] - raster.transform.c) / raster.transform.a
            row = (lat[located] - raster.transform.f) / raster.transform.e
            strips = np.floor(row / _STRIP_ROWS)
            for strip in np.unique(strips):
                here, plots = strips == strip, located[strips == strip]
                sample.values[plots], sample.moved[plots] = _sample_window(
                    raster, row[here], column[here], lat[plots], within_km
                )
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{location}: cannot be read as a grid ({error.__cause__ or error}).") from None
    return sample


def _sample_window(
    raster: DatasetReader, row: Floats, column: Floats, lat: Floats, within_km: float
) -> Sample:
    """`row` and `column` count cells, with fractions, from the grid's corner."""
    height_km = raster.res[1] * KM_PER_DEGREE
    width_km = raster.res[0] * KM_PER_DEGREE * np.cos(np.radians(lat))
    reach = int(within_km / max(min(height_km, width_km.min()), 0.01)) + 1
    rows, columns = _near(row, reach, raster.height), _near(column, reach, raster.width)
    sample = Sample(np.full(row.size, np.nan), np.zeros(row.size, dtype=bool))
    if rows.start == rows.stop or columns.start == columns.stop:
        return sample
    cells = raster.read(1, window=Window.from_slices(rows, columns))
    cells = np.where((cells == NO_DATA) | (cells == raster.nodata), np.nan, cells)
    row, column = row - rows.start, column - columns.start
    inside = (row >= 0) & (row < cells.shape[0]) & (column >= 0) & (column < cells.shape[1])
    sample.values[inside] = cells[row[inside].astype(int), column[inside].astype(int)]
    for i in np.flatnonzero(np.isnan(sample.values)):
        around = _near(row[i], reach, cells.shape[0]), _near(column[i], reach, cells.shape[1])
        y, x = np.nonzero(np.isfinite(cells[around]))
        y, x = y + around[0].start, x + around[1].start
        km = np.hypot((y + 0.5 - row[i]) * height_km, (x + 0.5 - column[i]) * width_km[i])
        if (km <= within_km).any():
            sample.values[i], sample.moved[i] = cells[y[km.argmin()], x[km.argmin()]], True
    return sample


def _near(positions: Floats, reach: int, size: int) -> slice:
    first, last = int(np.floor(positions.min())), int(np.floor(positions.max()))
    return slice(min(max(first - reach, 0), size), min(max(last + reach + 1, 0), size))


@contextmanager
def _open_raster(location: str) -> Iterator[DatasetReader]:
    packed = re.fullmatch(r"(?i)(.*\.zip)(?:/(.+))?", location)
    if packed and filesystem(packed[1])[0].isdir(filesystem(packed[1])[1]):
        packed = None
    system, path = filesystem(packed[1] if packed else location)
    is_local = "local" in system.protocol
    with ExitStack() as stack:
        if packed:
            with open_packed(packed[1]) as stream:
                member, size = _raster_in(stream, packed[1], packed[2], location)
                if not is_local:
                    stream.seek(0)
                    path = stack.enter_context(rasterio.MemoryFile(stream.read(), ext=".zip")).name
            raster = stack.enter_context(
                rasterio.open(f"/vsizip/{{{path}}}/{member}", driver=_driver(member))
            )
        else:
            raster = stack.enter_context(
                rasterio.open(
                    Path(path) if is_local else path,
                    driver=_driver(path),
                    opener=None if is_local else system,
                )
            )
            size = system.size(path)
        if raster.width * raster.height > MOST_GRID_CELLS:
            raise InputError(
                f"{location}: found {raster.width:,} by {raster.height:,} cells; "
                f"expected at most {MOST_GRID_CELLS:,} in all."
            )
        whole = raster.width * raster.height * np.dtype(raster.dtypes[0]).itemsize
        if raster.driver == "EHdr" and size < whole:  # GDAL can read the missing part as zeros
            raise InputError(f"{location}: the grid is cut short: found {size:,} bytes; expected {whole:,}.")
        if raster.transform.is_identity or (raster.crs and not raster.crs.is_geographic):
            raise InputError(
                f"{location}: expected a grid in degrees of longitude and latitude, as PRISM's are."
            )
        yield raster


def _driver(name: str) -> str:
    return _DRIVERS[PurePosixPath(name).suffix.lower()]


def _raster_in(stream: IO[bytes], file: str, member: str | None, location: str) -> tuple[str, int]:
    """The name and size of the raster in a zip."""
    if not zipfile.is_zipfile(stream):
        stream.seek(0)
        start = stream.read(200).decode("ascii", "replace").strip()
        found = f"the text {start!r}" if start.isascii() and start.isprintable() else "a damaged file"
        raise InputError(f"{location}: found {found}; expected a zip. Download it again.")
    with open_zip(file) as archive:
        rasters = [name for name in zip_members(archive) if name.lower().endswith(RASTER_SUFFIXES)]
        rasters = [name for name in rasters if member in (None, name)]
        if len(rasters) != 1:
            raise InputError(f"{location}: found {len(rasters)} grids in this zip; expected one.")
        with archive.open(rasters[0]) as content:  # GDAL skips the checksum when it reads only a window
            while content.read(1 << 20):
                pass
        return rasters[0], archive.getinfo(rasters[0]).file_size
