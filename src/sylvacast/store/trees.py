"""Writing and opening Zarr stores, on a local disk or at an fsspec URL."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr

import sylvacast
from sylvacast.errors import InputError

FORMAT_VERSION = 1
_CHUNK_VALUES = 2**18


def versions() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "sylvacast_version": sylvacast.__version__}


def create_group(url: str, attrs: Mapping[str, Any] | None = None) -> None:
    """An empty group, under which tasks may each write a tree of their own."""
    zarr.open_group(url, mode="a", zarr_format=3).attrs.update(attrs or {})


def write_tree(url: str, groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> None:
    """Write `groups`, by path, and then `attrs` with the format version, which mark the tree as whole."""
    tree = xr.DataTree.from_dict({path: _storable(group) for path, group in groups.items()})
    tree.to_zarr(url, mode="w", zarr_format=3, consolidated=False, write_empty_chunks=True)
    create_group(url, {**attrs, **versions()})


def consolidate(url: str) -> None:
    """Gather a finished store's metadata. Groups added afterwards would be hidden."""
    with _consolidation_allowed():
        zarr.consolidate_metadata(url)


def open_tree(url: str) -> xr.DataTree:
    """A whole store or one tree of it. Arrays are read when they are used."""
    attrs = zarr.open_group(url, mode="r").attrs
    found = attrs.get("format_version")
    if found != FORMAT_VERSION:
        cause = "was not written to its end" if found is None else f"has format version {found}"
        raise InputError(f"{url} {cause}; this release reads version {FORMAT_VERSION}.")
    with _consolidation_allowed():
        return xr.open_datatree(url, engine="zarr", decode_timedelta=False)


def fingerprint(groups: Iterable[xr.Dataset]) -> str:
    """A digest of the names and values of every variable."""
    digest = hashlib.sha256()
    for group in groups:
        for name in sorted(map(str, group.variables)):
            values = group[name].to_numpy()
            content = repr(values.tolist()).encode() if values.dtype.kind in "OUT" else values.tobytes()
            digest.update(f"{name}{values.shape}".encode() + content)
    return digest.hexdigest()


@contextmanager
def _consolidation_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="(?s).*onsolidated metadata")
        yield


def _storable(group: xr.Dataset) -> xr.Dataset:
    """`group` with text of any length, which Zarr 3 specifies, and cut into chunks of a few megabytes."""
    text = {name: array.astype(object) for name, array in group.variables.items() if array.dtype.kind == "U"}
    group = group.assign_coords({name: text.pop(name) for name in group.coords if name in text})
    group = group.assign(text).drop_encoding()
    for array in group.variables.values():
        chunks = np.maximum(array.shape, 1).astype(int)
        while chunks.prod() > _CHUNK_VALUES:
            first = np.flatnonzero(chunks > 1)[0]
            chunks[first] = (chunks[first] + 1) // 2
        array.encoding["chunks"] = tuple(map(int, chunks))
    return group
