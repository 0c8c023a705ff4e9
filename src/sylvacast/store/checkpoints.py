"""Saved work. Each piece is one file, so it is either there or not, and checksums tell if it is damaged.

A file is NumPy's `.npz`: the arrays, and xarray's description of the groups as JSON. Nothing is pickled.
"""

import errno
import io
import json
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.npyio import NpzFile

from sylvacast.errors import RunStopped
from sylvacast.store.folder import Folder

Condition = Literal["absent", "damaged", "whole"]
_DESCRIPTION = "description"
_ARRAY, _TEXT = "$array", "$text"
_SUFFIX = ".npz"
_DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, ValueError, NotImplementedError)


class Damaged(RunStopped):
    pass


@dataclass(frozen=True)
class Convergence:
    """How a fit stood after `draws` of each chain. `reason` says each way in which it had not converged."""

    draws: int
    min_ess: float
    max_r_hat: float
    reason: str

    @property
    def status(self) -> str:
        return "unconverged" if self.reason else "ok"


@dataclass(frozen=True)
class Work:
    """What a task made: groups for a store and rows for tables, each by name.

    A batch of a chain also has the `state` from which the next carries on, and a fit its `convergence`.
    """

    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    state: Mapping[str, np.ndarray] = field(default_factory=dict)
    convergence: Convergence | None = None
    cpu_seconds: float = 0.0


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
        arrays: dict[str, Any] = {}

        def refer(array: np.ndarray | np.generic) -> Any:
            if isinstance(array, np.generic):
                return array.item()
            if array.dtype.kind in "OT":  # NumPy would pickle these
                return {_TEXT: array.tolist(), "shape": array.shape}
            arrays[name := str(len(arrays))] = array
            return {_ARRAY: name}

        parts = {
            "convergence": work.convergence and vars(work.convergence),
            "cpu_seconds": work.cpu_seconds,
            "tables": {name: {c: rows[c].to_numpy() for c in rows} for name, rows in work.tables.items()},
            "state": {name: np.asarray(array) for name, array in work.state.items()},
        }
        # Each group is a JSON text of its own, so that it can be read without the others' arrays.
        groups = {name: json.dumps(_described(each), default=refer) for name, each in work.groups.items()}
        arrays[_DESCRIPTION] = json.dumps(parts | {"groups": groups}, default=refer).encode()
        np.savez(content := io.BytesIO(), **arrays)
        self.folder.write(self.file, content.getvalue())

    def load(self, groups: Collection[str] | None = None) -> Work:
        """The work, with all its groups or only these. The others are not fetched."""
        with self._open() as archive:
            parse = partial(json.loads, object_hook=partial(_resolve, archive))
            parts = parse(archive[_DESCRIPTION].item())
            wanted = [name for name in parts["groups"] if groups is None or name in groups]
            return Work(
                {name: xr.Dataset.from_dict(parse(parts["groups"][name])) for name in wanted},
                {name: pd.DataFrame(columns) for name, columns in parts["tables"].items()},
                parts["state"],
                parts["convergence"] and Convergence(**parts["convergence"]),
                parts["cpu_seconds"],
            )

    def condition(self) -> Condition:
        if not self.folder.holds(self.file):
            return "absent"
        try:
            with self._open() as archive:
                if _DESCRIPTION not in archive:  # release 0.1.0 wrote another layout
                    return "absent" if "contents.json" in archive else "damaged"
                return "whole" if archive.zip and not archive.zip.testzip() else "damaged"
        except Damaged:
            return "damaged"

    @contextmanager
    def _open(self) -> Iterator[NpzFile]:
        with self.folder.open(self.file) as file:
            try:
                with NpzFile(file, allow_pickle=False) as archive:
                    yield archive
            except (*_DAMAGE, OSError) as error:
                if isinstance(error, OSError) and error.errno != errno.EINVAL:  # a seek to before the start
                    raise
                raise Damaged(f"{self.url} is damaged: {error}.") from None


def _described(group: xr.Dataset) -> dict[str, Any]:
    return group.as_numpy().to_dict(data="array")


def _resolve(archive: NpzFile, node: dict[str, Any]) -> Any:
    """The array that a node of the description stands for, or else the node."""
    if _TEXT in node:
        return np.array(node[_TEXT], object).reshape(node["shape"])
    return archive[node[_ARRAY]] if _ARRAY in node else node
