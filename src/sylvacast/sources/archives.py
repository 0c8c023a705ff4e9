"""Zips and gzips, and how far they may expand."""

import gzip
import io
import zipfile
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any

from sylvacast.errors import InputError

MOST_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 64 << 20
MOST_MEMBERS = 100_000
MOST_NESTED_ZIPS = 3


def zip_members(archive: zipfile.ZipFile) -> list[str]:
    """The files of a zip, without those that operating systems leave in it."""
    names = (name for name in archive.namelist() if name and not name.endswith("/"))
    return sorted(name for name in names if not PurePosixPath(name).name.startswith("."))


@dataclass(frozen=True)
class Unpacker:
    """Opens what is packed in one stored file. Its size bounds every layer, so layers do not multiply."""

    location: str
    stored_bytes: int

    def zip(self, stream: IO[bytes]) -> zipfile.ZipFile:
        """Python reads no more of a member than the zip declares, so the declared sizes can be trusted."""
        archive = zipfile.ZipFile(stream)
        if (count := len(archive.infolist())) > MOST_MEMBERS:
            raise InputError(
                f"{self.location}: found {count:,} files in this zip; expected at most {MOST_MEMBERS:,}."
            )
        self.allow(sum(entry.file_size for entry in archive.infolist()))
        return archive

    def member(self, archive: zipfile.ZipFile, name: str) -> IO[bytes]:
        try:
            return archive.open(name)
        except KeyError:
            raise FileNotFoundError(name) from None
        except RuntimeError as error:  # a password, or a compression that Python lacks
            raise InputError(f"{self.location}: cannot be unpacked ({error}). Unzip it first.") from None

    def gzip(self, stream: IO[bytes]) -> IO[bytes]:
        """The last four bytes state the size, unless the file is cut short. Unpacking tells which it is."""
        stream.seek(-4, io.SEEK_END)
        stated = int.from_bytes(stream.read(4), "little")
        stream.seek(0)
        unpacked = io.BufferedReader(_CountedGzip(stream, self))
        while stated > self.most_bytes and unpacked.read(1 << 20):
            pass
        unpacked.seek(0)
        return unpacked

    @property
    def most_bytes(self) -> int:
        return max(ALWAYS_ALLOWED_BYTES, MOST_EXPANSION * self.stored_bytes)

    def allow(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > (most := self.most_bytes):
            raise InputError(
                f"{self.location}: {self.stored_bytes:,} bytes unpack to more than {most:,}; expected at "
                f"most {MOST_EXPANSION} times as many. If you trust the file, unpack it first."
            )


class _CountedGzip(io.RawIOBase):
    """A gzip may understate its size, so it is measured as it is read."""

    def __init__(self, stream: IO[bytes], unpacker: Unpacker) -> None:
        self._file, self._unpacker = gzip.GzipFile(fileobj=stream, mode="rb"), unpacker

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(buffer)
        self._unpacker.allow(self._file.tell())
        return count
