"""Opens a NetCDF file or a Zarr store, lazily.

NetCDF files end in `.nc`, `.nc3`, `.nc4`, `.cdf` or `.netcdf`, and within a folder a store ends in `.zarr`.
Only the window around the plots is read, for the years needed, but a remote file in NetCDF 3 is fetched
whole.

Zarr reads a missing chunk as its fill value. If that is NaN, as xarray writes for floats, the chunk has no
data. Otherwise the loss is found only if the values are impossible.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import xarray as xr
from scipy.io import netcdf_file

from sylvacast.errors import InputError
from sylvacast.sources.files import filesystem, first_bytes, open_packed

ZARR = ".zarr"
_NETCDF = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")
_ZARR_METADATA = ("zarr.json", ".zgroup")
_HDF5, _CLASSIC = b"\x89HDF", (b"CDF\x01", b"CDF\x02")


def is_named_cf(location: str) -> bool:
    return location.rstrip("/").lower().endswith((*_NETCDF, ZARR))


def is_zarr(location: str) -> bool:
    if is_named_cf(location):
        return location.rstrip("/").lower().endswith(ZARR)
    system, root = filesystem(location)
    return not location.startswith("http") and any(system.isfile(f"{root}/{name}") for name in _ZARR_METADATA)


@contextmanager
def open_cf(location: str) -> Iterator[xr.Dataset]:
    """Values are masked and scaled; times are left as numbers. A failure to read is an InputError."""
    with ExitStack() as stack:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", xr.SerializationWarning)  # on loose attributes
                data = _open_zarr(location) if is_zarr(location) else _open_netcdf(location, stack)
            yield stack.enter_context(data)
        except InputError:
            raise
        except (OSError, ValueError, IndexError, RuntimeError) as error:
            raise InputError(f"{location}: the file is cut short or damaged ({error}).") from None


def _open_zarr(location: str) -> xr.Dataset:
    system, root = filesystem(location)
    if not any(system.exists(f"{root.rstrip('/')}/{name}") for name in _ZARR_METADATA):
        raise InputError(f"{location}: found no Zarr group there; expected a {' or '.join(_ZARR_METADATA)}.")
    # Consolidated metadata may be stale, but a web server cannot be listed.
    store, is_web = location if "://" in location else root, location.startswith(("http:", "https:"))
    return xr.open_dataset(store, engine="zarr", consolidated=is_web, decode_times=False, cache=False)


def _open_netcdf(location: str, stack: ExitStack) -> xr.Dataset:
    stream = stack.enter_context(open_packed(location))
    start = first_bytes(stream, 60)
    if start.startswith(_HDF5):
        return xr.open_dataset(stream, engine="h5netcdf", decode_times=False, cache=False)  # type: ignore[arg-type]
    if not start.startswith(_CLASSIC):
        remedy = "Convert it with `nccopy -k nc4`." if start[:3] == b"CDF" else "Download it again."
        raise InputError(f"{location}: the file begins {start!r}; expected NetCDF 3 or 4. {remedy}")
    system, path = filesystem(location)
    file = _ClassicFile(stream, mmap="local" in system.protocol and system.isfile(path))
    arrays = {name: (each.dimensions, each.data, each._attributes) for name, each in file.variables.items()}
    return xr.decode_cf(xr.Dataset(arrays), decode_times=False)


class _ClassicFile(netcdf_file):
    """The netCDF C library would read what a truncated file lacks as zeros, so SciPy reads this format."""

    def _read_att_array(self) -> dict[str, Any]:
        """Without attributes that would replace SciPy's own, as gridMET's `dimensions` does."""
        return {
            name: value.decode(errors="replace") if isinstance(value, bytes) else value
            for name, value in super()._read_att_array().items()
            if name not in ("data", "dimensions", "variables", "fp", "mode")
        }

    def __del__(self) -> None:
        """The stream is closed by its owner, and the memory map with its last array."""
