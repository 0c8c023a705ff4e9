"""The list of the files that a run wrote, by which they are told from a user's and from another run's."""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from sylvacast.store.folder import Folder

FILE = ".sylvacast-files.json"


class Stamp(NamedTuple):
    size: int
    crc32: int

    @classmethod
    def of(cls, content: bytes) -> Self:
        return cls(len(content), zlib.crc32(content))


def stamps(folder: Folder, names: Iterable[str]) -> dict[str, Stamp]:
    """The stamp of each of these files, by its path from `folder`."""
    return dict(folder.each(lambda name: (name, Stamp.of(folder.read(name) or b"")), names))


@dataclass(frozen=True)
class Manifest:
    """A run's `files`. Until they are all in place, `replacing` lists those of the run before."""

    files: Mapping[str, Stamp]
    replacing: Mapping[str, Stamp] | None = None

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        """None if the folder has no manifest that can be read."""
        try:
            lists = json.loads(folder.read(FILE) or b"")
            return cls(**{part: {name: Stamp(*each) for name, each in lists[part].items()} for part in lists})
        except (ValueError, TypeError, AttributeError):
            return None

    def write(self, folder: Folder) -> None:
        lists = {part: files for part, files in vars(self).items() if files is not None}
        folder.write(FILE, json.dumps(lists).encode())

    def within(self, store: str) -> dict[str, Stamp]:
        """The files of one store, by their paths from its root."""
        start = f"{store}/"
        return {name.removeprefix(start): each for name, each in self.files.items() if name.startswith(start)}
