"""A folder on a disk or in an object store, with the few operations that are safe on both."""

import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from sylvacast.errors import RunStopped

# fsspec remembers listings, and other processes write here too.
FRESH = {"use_listings_cache": False}
_PARALLEL_REQUESTS = 16
_READ_AHEAD_BYTES = 2**18
T = TypeVar("T")


@contextmanager
def storage_errors(url: str, verb: str) -> Iterator[None]:
    """Name the place and the cause when a disk or an object store gives out."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith(("botocore", "aiohttp")):
            raise
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise RunStopped(f"{url} cannot be {verb}: {cause.rstrip('.')}.") from error


@dataclass(frozen=True)
class Folder:
    """An absolute path or an fsspec URL. Names within it are never read as patterns."""

    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> Self:
        text = os.fspath(location)
        if text.startswith(("file://", "local://")):
            text = text.partition("://")[2]
        return cls(text.rstrip("/") if "://" in text else Path(text).expanduser().resolve().as_posix())

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @contextmanager
    def _using(self, name: str, verb: str) -> Iterator[tuple[Any, str]]:
        url = f"{self.url}/{name}" if name else self.url
        with storage_errors(url, verb):
            # fsspec would take `::` in a local path for a chain of URLs.
            yield (LocalFileSystem(), url) if self.is_local else fsspec.url_to_fs(url, **FRESH)

    def holds(self, name: str) -> bool:
        with self._using(name, "read") as (system, path):
            return bool(system.exists(path))

    def is_file(self, name: str) -> bool:
        with self._using(name, "read") as (system, path):
            return bool(system.isfile(path))

    def names(self) -> list[str]:
        """What lies directly in the folder. A file lists its own name."""
        with self._using("", "read") as (system, path), suppress(FileNotFoundError):
            entries = [entry for entry in system.ls(path, detail=False) if entry != f"{path}/"]
            return sorted({entry.rstrip("/").rpartition("/")[2] for entry in entries})
        return []

    def sizes(self) -> dict[str, int]:
        """The bytes of each file at any depth, by its path from here."""
        with self._using("", "read") as (system, path):
            files = system.find(path, detail=True).items()
            return {name[len(path) + 1 :]: file["size"] for name, file in files if name != path}

    def read(self, name: str) -> bytes | None:
        with self._using(name, "read") as (system, path), suppress(FileNotFoundError, NotADirectoryError):
            return bytes(system.cat_file(path))
        return None

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with (
            self._using(name, "read") as (system, path),
            system.open(path, block_size=_READ_AHEAD_BYTES) as file,
        ):
            yield file

    def write(self, name: str, content: bytes) -> None:
        """A reader finds the whole of the old content or the whole of the new."""
        with self._using(name, "written") as (system, path):
            if not self.is_local:
                system.pipe_file(path, content)
                return
            draft = Path(path).with_name(f".{uuid.uuid4().hex}")
            try:
                _write_new(draft, content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def write_all(self, files: Mapping[str, bytes]) -> None:
        self.each(lambda name: self.write(name, files[name]), files)

    def create(self, name: str, content: bytes) -> bool:
        """Write a file unless it exists. Of several processes that try, one is told True."""
        with self._using(name, "written") as (system, path):
            try:
                if self.is_local:
                    _write_new(Path(path), content)
                else:
                    system.pipe_file(path, content, mode="create")
            except OSError:  # object stores differ in how they refuse
                if not system.exists(path):
                    raise
                return False
        return True

    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""
        with self._using(name, "removed") as (system, path), suppress(FileNotFoundError):
            if not self.is_local:
                self.each(system.rm_file, system.find(path))
            elif Path(path).is_dir() and not Path(path).is_symlink():
                shutil.rmtree(path)
            else:
                Path(path).unlink()

    def clear(self, but: Collection[str] = ()) -> None:
        """Remove all that lies in the folder, but for these names."""
        for name in self.names():
            if name not in but:
                with suppress(RunStopped):  # a killed run's task may still be writing there
                    self.remove(name)

    def move(self, name: str, new_name: str) -> None:
        """Give a file another path from here."""
        with self._using(new_name, "written") as (system, path):
            origin = path.removesuffix(new_name) + name
            if self.is_local:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(origin, path)
            else:
                system.cp_file(origin, path)
                system.rm_file(origin)

    def take(self, name: str, source: "Folder", spent: "Folder") -> None:
        """Put the file or store `name` of `source` in place of this folder's, which may move to `spent`.

        A disk renames. An object store copies, and a Zarr store there has no root until it is whole.
        """
        with self._using(name, "written") as (system, path):
            if self.is_local:
                for each in (Path(spent.url, name), Path(path)):
                    each.parent.mkdir(parents=True, exist_ok=True)
                if Path(path).is_dir():
                    shutil.move(path, Path(spent.url, name))
                if source.holds(name):
                    shutil.move(Path(source.url, name), path)
                else:
                    Path(path).unlink(missing_ok=True)
                return
            origin = fsspec.url_to_fs(f"{source.url}/{name}", **FRESH)[1]
            new, old = (_files_at(system, top) for top in (origin, path))
            root = {"/zarr.json"}
            for files in (old & root, old - new - root):
                self.each(lambda file: system.rm_file(path + file), files)
            for files in (new - root, new & root):
                self.each(lambda file: system.cp_file(origin + file, path + file), files)

    def each(self, action: Callable[[str], T], names: Iterable[str]) -> list[T]:
        """`action` on each name: in turn on a disk, and many at once in an object store."""
        if self.is_local:
            return list(map(action, names))
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            return list(pool.map(action, names))


def _files_at(system: Any, top: str) -> set[str]:
    """The paths of the files below `top`, less `top` itself; or the empty path, if it is a file."""
    found = {file[len(top) :] for file in system.find(top)}
    return {file for file in found if file[:1] in ("", "/")}


def _write_new(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except OSError:
        path.unlink()
        raise
