"""Writing and opening Zarr stores, on a local disk or at an fsspec URL."""

import hashlib
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore

import sylvacast
from sylvacast.errors import InputError, RunStopped
from sylvacast.store.folder import FRESH, Folder, storage_errors
from sylvacast.store.manifest import Stamp

FORMAT_VERSION = 2
_CHUNK_VALUES = 2**18
_ROOT = "zarr.json"
_WRITING = {"zarr_format": 3, "consolidated": False, "write_empty_chunks": True}


def versions() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "sylvacast_version": sylvacast.__version__}


def create_group(url: str, attrs: Mapping[str, Any] | None = None) -> None:
    """An empty group, under which tasks may each write a tree of their own."""
    with storage_errors(url, "written"):
        zarr.open_group(_store(url), mode="a", zarr_format=3).attrs.update(attrs or {})


def write_tree(url: str, groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> None:
    """Write `groups`, by path, and last the root with `attrs` and the format version: the mark of a whole.

    The files are made in memory, since an object store is slow to answer Zarr's many small questions.
    """
    files: dict[str, Any] = {}
    tree = xr.DataTree.from_dict({path: _storable(group) for path, group in groups.items()})
    tree.attrs |= {**attrs, **versions()}
    tree.to_zarr(MemoryStore(files), mode="w", **_WRITING)  # type: ignore[call-overload]
    root, folder = files.pop(_ROOT), Folder(url)
    folder.write_all({name: content.to_bytes() for name, content in files.items()})
    folder.write(_ROOT, root.to_bytes())


def write_lazy_group(url: str, group: xr.Dataset) -> None:
    """Write a group of chunked arrays that is too large to hold. Whoever has a chunk writes it."""
    group = _storable(group)
    chunks = {
        name: array.chunk(dict(zip(array.dims, array.encoding["chunks"], strict=True)))
        for name, array in group.data_vars.items()
    }
    with storage_errors(url, "written"):
        group.assign(chunks).to_zarr(_store(url), mode="w", **_WRITING)  # type: ignore[call-overload]


def consolidate(url: str) -> None:
    """Gather a finished store's metadata. Groups added afterwards would be hidden."""
    with storage_errors(url, "written"), _consolidation_allowed():
        zarr.consolidate_metadata(_store(url))


def open_tree(url: str, stamps: Mapping[str, Stamp] | None = None) -> xr.DataTree:
    """A whole store or one tree of it. Arrays are read when they are used, and must then match `stamps`."""
    found = json.loads(Folder(url).read(_ROOT) or b"{}").get("attributes", {}).get("format_version")
    if found not in range(1, FORMAT_VERSION + 1):
        cause = "was not written to its end" if found is None else f"has format version {found}"
        raise InputError(f"{url} {cause}; this release reads versions 1 to {FORMAT_VERSION}.")
    with _consolidation_allowed():
        store: Any = _Checked(_store(url, read_only=True), stamps or {})
        return xr.open_datatree(store, engine="zarr", zarr_format=3, decode_timedelta=False)


def fingerprint(variable: xr.Variable) -> str:
    """A digest of a variable's shape, type and values, which are read a piece at a time."""
    digest = hashlib.sha256(f"{variable.dims}{variable.shape}".encode())
    starts = range(0, variable.shape[0], 4 * _CHUNK_VALUES) if variable.ndim else ()
    for piece in [variable[start : start + 4 * _CHUNK_VALUES] for start in starts] or [variable]:
        values = piece.to_numpy()
        is_text = values.dtype.kind in "OUT"
        digest.update(
            repr(values.tolist()).encode() if is_text else values.dtype.str.encode() + values.tobytes()
        )
    return digest.hexdigest()


class _Checked(WrapperStore[Store]):
    """A store that raises where Zarr would read another run's chunk, or a missing one as NaN or 0."""

    def __init__(self, store: Store, stamps: Mapping[str, Stamp]) -> None:
        super().__init__(store)
        self._stamps = stamps

    def _with_store(self, store: Store) -> "_Checked":
        return _Checked(store, self._stamps)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with storage_errors(f"{self._store}/{key}", "read"):
            content = await super().get(key, prototype, byte_range)
        stamp = self._stamps.get(key) if byte_range is None else None
        if stamp and (content is None or Stamp.of(content.to_bytes()) != stamp):
            raise RunStopped(
                f"{self._store}/{key} is not the file that belongs to these results: a later run has "
                "replaced it, or it is damaged. Open the results again. To keep two runs, give each a folder."
            )
        if content is None and re.search(r"(^|/)c(/\d+)*$", key):
            raise RunStopped(f"{self._store}/{key} is missing.")
        if content is not None and key.endswith(_ROOT):
            json.loads(content.to_bytes(), object_hook=self._refuse_zarr_2)
        return content

    def _refuse_zarr_2(self, node: dict[str, Any]) -> None:
        """A group's index may list Zarr 2 arrays, whose codecs include one that unpickles."""
        if node.get("zarr_format", 3) != 3:
            raise InputError(f"{self._store} holds something other than Zarr 3, so no run wrote it.")


def _store(url: str, *, read_only: bool = False) -> Store:
    if Folder(url).is_local:
        return LocalStore(url, read_only=read_only)
    return FsspecStore.from_url(url, storage_options=FRESH, read_only=read_only)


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
