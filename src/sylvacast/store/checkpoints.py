"""Saved work. Each piece is one file, so it is either there or not, and checksums tell if it is damaged.

A file is a zip of NumPy arrays and one JSON description. Nothing in it is pickled.
"""

import errno
import io
import json
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import RunStopped
from sylvacast.store.folder import Folder

Condition = Literal["absent", "damaged", "whole"]
_DESCRIPTION = "contents.json"
_SUFFIX = ".npz"
_DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, ValueError, NotImplementedError)


class Damaged(RunStopped):
    pass


@dataclass(frozen=True)
class Work:
    """What a task made: groups and attributes for a store, rows for tables, and arrays for the next task."""

    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def tree(self) -> xr.DataTree:
        """The groups as they would be opened from a store."""
        return xr.DataTree.from_dict({"": xr.Dataset(attrs=dict(self.attrs)), **self.groups})


@dataclass(frozen=True)
class Checkpoint:
    """The place of one piece of work."""

    folder: Folder
    name: str

    @classmethod
    def all_in(cls, folder: Folder) -> list["Checkpoint"]:
        return [cls(folder, name.removesuffix(_SUFFIX)) for name in folder.names() if name.endswith(_SUFFIX)]

    @property
    def file(self) -> str:
        return self.name + _SUFFIX

    @property
    def url(self) -> str:
        return (self.folder / self.file).url

    def save(self, work: Work) -> None:
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            description = {
                "attrs": dict(work.attrs),
                "groups": {name: _pack_group(archive, group) for name, group in work.groups.items()},
                "tables": {
                    name: {column: _pack(archive, table[column].to_numpy()) for column in table}
                    for name, table in work.tables.items()
                },
                "arrays": {name: _pack(archive, array) for name, array in work.arrays.items()},
            }
            archive.writestr(_DESCRIPTION, json.dumps(description, default=lambda value: value.tolist()))
        self.folder.write(self.file, content.getvalue())

    def load(self, groups: Collection[str] | None = None) -> Work:
        """The work, with all its groups or only these. The others are not fetched."""
        with self._open() as archive:
            description = json.loads(archive.read(_DESCRIPTION))
            wanted = [name for name in description["groups"] if groups is None or name in groups]
            return Work(
                {name: _unpack_group(archive, description["groups"][name]) for name in wanted},
                description["attrs"],
                {
                    name: pd.DataFrame({column: _unpack(archive, entry) for column, entry in table.items()})
                    for name, table in description["tables"].items()
                },
                {name: _unpack(archive, entry) for name, entry in description["arrays"].items()},
            )

    def condition(self) -> Condition:
        if not self.folder.holds(self.file):
            return "absent"
        try:
            with self._open() as archive:
                archive.getinfo(_DESCRIPTION)
                return "damaged" if archive.testzip() else "whole"
        except Damaged:
            return "damaged"

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with self.folder.open(self.file) as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    yield archive
            except (*_DAMAGE, OSError) as error:
                if isinstance(error, OSError) and error.errno != errno.EINVAL:  # a seek to before the start
                    raise
                raise Damaged(f"{self.url} is damaged: {error}.") from None


def _pack(archive: zipfile.ZipFile, array: np.ndarray) -> str | dict[str, Any]:
    """The name of the member that now holds `array`; or, for text, the text itself."""
    array = np.asarray(array)
    if array.dtype.kind in "OT":
        return {"shape": array.shape, "values": array.ravel().tolist()}
    member = f"{len(archive.filelist)}.npy"
    with archive.open(member, "w", force_zip64=True) as file:
        np.lib.format.write_array(file, array, allow_pickle=False)
    return member


def _unpack(archive: zipfile.ZipFile, entry: str | dict[str, Any]) -> np.ndarray:
    if isinstance(entry, dict):
        return np.array(entry["values"], object).reshape(entry["shape"])
    return np.lib.format.read_array(io.BytesIO(archive.read(entry)), allow_pickle=False)


def _pack_group(archive: zipfile.ZipFile, group: xr.Dataset) -> dict[str, Any]:
    variables = {
        name: (variable.dims, _pack(archive, variable.to_numpy()), variable.attrs)
        for name, variable in group.variables.items()
    }
    return {"variables": variables, "coords": list(group.coords), "attrs": group.attrs}


def _unpack_group(archive: zipfile.ZipFile, description: Mapping[str, Any]) -> xr.Dataset:
    variables = {
        name: (dims, _unpack(archive, entry), attrs)
        for name, (dims, entry, attrs) in description["variables"].items()
    }
    return xr.Dataset(variables, attrs=description["attrs"]).set_coords(description["coords"])
