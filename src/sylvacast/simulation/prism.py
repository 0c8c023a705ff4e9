"""A simulated climate grid, written as PRISM ships them."""

import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np
import rasterio
from numpy.typing import ArrayLike

from sylvacast.sources.climate.options import NO_DATA
from sylvacast.store.variables.places import NAD83


def write_prism_month(
    folder: str | Path,
    variable: str,
    year: int,
    month: int,
    values: ArrayLike,
    transform: rasterio.Affine,
    *,
    style: Literal["bil", "geotiff"],
) -> Path:
    """Write a zip named and packed as PRISM's are. `values` is (row, column), north first; NaN is no data."""
    stem, suffix, driver = {
        "bil": (f"PRISM_{variable}_stable_4kmM3_{year}{month:02}_bil", ".bil", "EHdr"),
        "geotiff": (f"prism_{variable}_us_25m_{year}{month:02}", ".tif", "GTiff"),
    }[style]
    cells = np.nan_to_num(np.asarray(values, dtype=np.float32), nan=NO_DATA)
    height, width = cells.shape
    target = Path(folder, stem + ".zip")
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch, zipfile.ZipFile(target, "w") as archive:
        path = Path(scratch, stem + suffix)
        with rasterio.open(
            path, "w", driver, width, height, 1, NAD83, transform, "float32", NO_DATA
        ) as raster:
            raster.write(cells, 1)
        for file in sorted(Path(scratch).iterdir()):  # undated, so that equal grids give equal bytes
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes(), zipfile.ZIP_DEFLATED)
    return target
