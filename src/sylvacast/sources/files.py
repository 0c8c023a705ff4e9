"""Opens a location as text, whatever its packing and encoding.

A location is a path or an fsspec URL. A member of a zip is written `archive.zip/member.csv`.
"""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from sylvacast.errors import InputError

ZIP_MAGIC = b"PK\x03\x04"
GZIP_MAGIC = b"\x1f\x8b"
_DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, UnicodeError)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("sylvacast.cp1252", _as_windows_text)


def filesystem(location: str) -> tuple[Any, str]:
    """The fsspec file system that holds `location`, and the path within it."""
    if "://" not in location:
        return LocalFileSystem(), Path(location).absolute().as_posix()
    try:
        return url_to_fs(location)
    except (ImportError, ValueError) as error:
        raise InputError(f"{location}: cannot open this kind of URL ({error}).") from None


def zip_members(archive: zipfile.ZipFile) -> list[str]:
    """The files of a zip, without those that operating systems leave in it."""
    names = (entry.filename for entry in archive.infolist() if not entry.is_dir())
    return sorted(name for name in names if not PurePosixPath(name).name.startswith("."))


@contextmanager
def open_packed(location: str) -> Iterator[IO[bytes]]:
    """The bytes at `location` as they are stored. A failure to read them is an InputError."""
    try:
        with ExitStack() as stack:
            yield _open_packed(location, stack)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{location}: no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{location}: found a folder; expected a file.") from None
    except _DAMAGE as error:
        raise InputError(f"{location}: the file is cut short or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error.strerror or error}).") from None


def _open_packed(location: str, stack: ExitStack) -> IO[bytes]:
    inside = re.fullmatch(r"(.*\.zip)/(.+)", location, re.IGNORECASE)
    if inside:
        system, path = filesystem(inside[1])
        if not system.isdir(path):
            archive = zipfile.ZipFile(_open_packed(inside[1], stack))
            return stack.enter_context(_open_member(archive, inside[2], location))
    system, path = filesystem(location)
    return stack.enter_context(system.open(path, "rb"))


def _open_member(archive: zipfile.ZipFile, name: str, location: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except KeyError:
        raise FileNotFoundError(name) from None
    except RuntimeError as error:  # a password, or a compression that Python lacks
        raise InputError(f"{location}: cannot be unpacked ({error}). Unzip it first.") from None


def first_bytes(stream: IO[bytes], count: int = 16) -> bytes:
    start = stream.read(count)
    stream.seek(0)
    return start


@contextmanager
def open_bytes(location: str) -> Iterator[IO[bytes]]:
    """The bytes at `location`, unpacked if it is gzipped or a zip of one file."""
    with open_packed(location) as stream, ExitStack() as stack:
        if first_bytes(stream).startswith(ZIP_MAGIC):
            archive = zipfile.ZipFile(stream)
            stream = stack.enter_context(_open_member(archive, _only_member(archive, location), location))
        if first_bytes(stream).startswith(GZIP_MAGIC):
            stream = stack.enter_context(gzip.open(stream))  # type: ignore[arg-type]
        yield stream


def _only_member(archive: zipfile.ZipFile, location: str) -> str:
    names = zip_members(archive)
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{location}: found a spreadsheet workbook; expected text. Save the sheet as CSV.")
    if len(names) != 1:
        raise InputError(
            f"{location}: found {len(names)} files in this zip; expected one. Name it as {location}/FILE."
        )
    return names[0]


@contextmanager
def open_text(location: str) -> Iterator[IO[str]]:
    """The text at `location`, from UTF-8, UTF-16 or Windows-1252, with every line ending as "\\n"."""
    with open_bytes(location) as stream:
        encoding = _encoding(first_bytes(stream))
        errors = "sylvacast.cp1252" if encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(stream, encoding, errors) as text:
            yield text


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, low, high in ("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2]):
        if high and all(low) and not any(high):
            return encoding
    return "utf-8-sig"
