"""Reading large inputs in pieces on the workers: a task for each state, and for each year of grids."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import getitem
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from sylvacast.pipeline.cluster import Cluster
from sylvacast.pipeline.flow import result_of
from sylvacast.sources.fia import FiaInput, parts, read_fia
from sylvacast.sources.reading import Reading, Spread
from sylvacast.store.folder import Folder

LEAST_PLOTS_TO_SPREAD = 1000


@dataclass(frozen=True)
class Readers:
    """The `cluster` reads what its workers can reach. This process reads the rest, piece by piece."""

    cluster: Cluster | None = None

    def fia(self, options: FiaInput, columns: Sequence[str]) -> Reading:
        """Read by workers, the tree records stay with them, and are lazy here."""
        states = parts.states_apart(options)
        pieces: list[Any]
        if cluster := self._reaching(options.path) if states else None:
            pieces = [cluster.submit("inputs", parts.read_part, options, columns, each) for each in states]
            found = [
                result_of(head) for head in [cluster.submit("inputs", getitem, each, 0) for each in pieces]
            ]
        else:
            pieces = [parts.read_part(options, columns, state) for state in states]
            found = [part for part, _ in pieces]
        if not (found and all(found)):
            return read_fia(options, columns=columns)

        variables = {name: each for part in found for name, each in part.no_records.items()}

        def column(piece: Any, part: parts.Part, before: Any, name: str) -> Any:
            if name not in part.no_records:
                blanks = dask.array.full if cluster else np.full
                return blanks(part.sizes["trees"], np.nan, dtype=variables[name].dtype)
            if not cluster:
                return _column(piece, name, before)
            lazy = dask.delayed(_column)(piece, name, dask.delayed(before, traverse=False))
            return dask.array.from_delayed(lazy, (part.sizes["trees"],), part.no_records[name].dtype)

        placed = list(zip(pieces, found, parts.offsets(found), strict=True))
        trees = {
            name: (variable.dims, np.concatenate([column(*each, name) for each in placed]), variable.attrs)
            for name, variable in variables.items()
        }
        return parts.join(found, xr.Dataset(trees))

    def spread(self, location: str, plots: int) -> Spread:
        """A `map` for work on the files at `location`."""

        def on_workers(task: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
            if plots < LEAST_PLOTS_TO_SPREAD or not (cluster := self._reaching(location)):
                return map(task, items)
            shared = cluster.submit("inputs", _itself, task)
            return map(result_of, [cluster.submit("inputs", _read_piece, shared, item) for item in items])

        return on_workers

    def _reaching(self, location: str) -> Cluster | None:
        cluster = self.cluster
        if not cluster or location.startswith("memory://"):
            return None
        if cluster.scheduler and "://" not in location:
            here = _listing(location)
            if any(
                there != here for there in cluster.client.run(_listing, location, on_error="return").values()
            ):
                cluster.say(f"The workers do not see {location}, so it is read here.")
                return None
        return cluster


def _column(read: tuple[Any, parts.Records], name: str, before: Any) -> Any:
    return parts.renumbered("trees", name, read[1][name], before)


def _listing(path: str) -> tuple[bool, list[str]]:
    return Folder(path).holds(""), Folder(path).names()


def _itself(value: Any) -> Any:
    return value


def _read_piece(task: Callable[[Any], Any], item: Any) -> Any:
    return task(item)
