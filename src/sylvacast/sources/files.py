"""Opens a location as text, whatever its packing.

A location is a path or an fsspec URL. A member of a zip is written `archive.zip/member.csv`, and a sheet of
a workbook `book.xlsx/Sheet`, and a data frame of R's `site.rda/trees`.
"""

import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from sylvacast.errors import InputError
from sylvacast.options import UTF8, TableInput
from sylvacast.sources.archives import MOST_NESTED_ZIPS, Unpacker, zip_members
from sylvacast.sources.r_files import R_ENDING, data_frames, frame_text, is_r_file
from sylvacast.sources.workbooks import WORKBOOK_MEMBER, sheet_names, sheet_text

ZIP_MAGIC = b"PK\x03\x04"
GZIP_MAGIC = b"\x1f\x8b"
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_UNKNOWN_SIZE = 1 << 30  # of a file whose server states none
NAME_THE_ENCODING = (
    'Set `encoding` for this input: a Windows spreadsheet needs encoding = "cp1252" for CSV in western '
    'languages, and encoding = "utf-16" for "Unicode text".'
)
_DAMAGE = (
    EOFError,
    NotImplementedError,
    UnicodeError,  # in the name of a zip's member
    gzip.BadGzipFile,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zlib.error,
)


class _Sheet(io.BytesIO):
    """A sheet or a data frame as CSV. It is UTF-8, whatever the encoding of the input's text files."""


def filesystem(location: str) -> tuple[Any, str]:
    """The fsspec file system that holds `location`, and the path within it."""
    if "://" not in location:
        return LocalFileSystem(), Path(location).absolute().as_posix()
    try:
        return url_to_fs(location, use_listings_cache=False)  # a worker outlives one run's files
    except (ImportError, ValueError) as error:
        raise InputError(f"{location}: cannot open this kind of URL ({error}).") from None


@contextmanager
def open_packed(location: str) -> Iterator[IO[bytes]]:
    """The bytes at `location` as they are stored. A failure to read them is an InputError."""
    with _reading(location) as stack:
        yield _open(location, stack)[0]


@contextmanager
def open_zip(location: str) -> Iterator[zipfile.ZipFile]:
    """The zip at `location`, if it keeps to the limits on expansion."""
    with _reading(location) as stack:
        stream, unpacker = _open(location, stack)
        yield unpacker.zip(stream)


@contextmanager
def _reading(location: str) -> Iterator[ExitStack]:
    try:
        with ExitStack() as stack:
            yield stack
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{location}: no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{location}: found a folder; expected a file.") from None
    except _DAMAGE as error:
        raise InputError(f"{location}: the file is cut short or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error.strerror or error}).") from None


def _open(location: str, stack: ExitStack, depth: int = 0) -> tuple[IO[bytes], Unpacker]:
    if depth > MOST_NESTED_ZIPS:
        raise InputError(f"{location}: found zips nested over {MOST_NESTED_ZIPS} deep. Unzip it first.")
    outer, member = _split(location, r"\.zip")
    if member is not None:
        stream, unpacker = _open(outer, stack, depth + 1)
        return stack.enter_context(unpacker.member(unpacker.zip(stream), member)), unpacker
    system, path = filesystem(location)
    file = stack.enter_context(system.open(path, "rb"))
    return file, Unpacker(location, getattr(file, "size", None) or _UNKNOWN_SIZE)


def _split(location: str, suffix: str) -> tuple[str, str | None]:
    """The file that ends in `suffix` and the name of a part of it; or the whole location, and None."""
    if inside := re.fullmatch(rf"(.*{suffix})/(.+)", location, re.IGNORECASE):
        system, path = filesystem(inside[1])
        if not system.isdir(path):
            return inside[1], inside[2]
    return location, None


def first_bytes(stream: IO[bytes], count: int = 16) -> bytes:
    start = stream.read(count)
    stream.seek(0)
    return start


def sheets_of(location: str) -> list[str]:
    """The names of the sheets of an Excel workbook."""
    with open_zip(location), open_packed(location) as stream:
        return sheet_names(stream.read(), location)


def frames_of(location: str) -> list[str]:
    """The names of the data frames in a file of R's."""
    with _reading(location) as stack:
        return list(data_frames(*_open(location, stack)))


@contextmanager
def open_bytes(location: str) -> Iterator[IO[bytes]]:
    """The bytes at `location`, unpacked if it is gzipped or a zip of one file. A sheet comes as CSV."""
    file, sheet = _split(location, rf"(?:\.xls[xm]|{R_ENDING})")
    with _reading(location) as stack:
        stream, unpacker = _open(file, stack)
        if is_r_file(file):
            stream = _Sheet(frame_text(data_frames(stream, unpacker), sheet, location).encode())
        for _ in range(MOST_NESTED_ZIPS):
            if not first_bytes(stream).startswith(ZIP_MAGIC):
                break
            archive = unpacker.zip(stream)
            if WORKBOOK_MEMBER in archive.namelist():
                stream.seek(0)
                stream = _Sheet(sheet_text(stream.read(), sheet, location).encode())
            else:
                stream = stack.enter_context(unpacker.member(archive, _only_member(archive, location)))
        if first_bytes(stream).startswith(GZIP_MAGIC):
            stream = stack.enter_context(unpacker.gzip(stream))
        if first_bytes(stream).startswith(_OLD_OFFICE_MAGIC):
            raise _other_workbook(location, "an .xls workbook, or one with a password")
        yield stream


def _other_workbook(location: str, found: str) -> InputError:
    return InputError(f"{location}: found {found}. Save it as CSV, or as a plain .xlsx workbook.")


def _only_member(archive: zipfile.ZipFile, location: str) -> str:
    names = zip_members(archive)
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise _other_workbook(location, "an office document of another kind, such as .ods or .xlsb")
    if len(names) != 1:
        raise InputError(
            f"{location}: found {len(names)} files in this zip; expected one. Name it as {location}/FILE."
        )
    return names[0]


@contextmanager
def open_text(location: str, options: TableInput | None = None) -> Iterator[IO[str]]:
    """The text at `location`, with every line ending as "\\n". Without `options` it has to be UTF-8."""
    with open_bytes(location) as stream:
        encoding = options.encoding if options and not isinstance(stream, _Sheet) else UTF8
        if encoding != UTF8 and first_bytes(stream).startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{location}: the file is marked as UTF-8, but `encoding` is {encoding}. "
                "Leave that key out, and save all the files of this input as UTF-8."
            )
        try:
            with io.TextIOWrapper(stream, encoding) as text:
                yield text
        except UnicodeError:
            advice = NAME_THE_ENCODING if options else "Save it as UTF-8."
            raise InputError(
                f"{location}{_undecodable_line(location, encoding)}: found bytes that are not "
                f"{encoding.removesuffix('-sig')} text. {advice}"
            ) from None


def _undecodable_line(location: str, encoding: str) -> str:
    with open_bytes(location) as stream, suppress(UnicodeError):
        text, line = io.TextIOWrapper(stream, encoding, "replace"), 1
        while block := text.read(1 << 20):
            before, replaced, _ = block.partition("\N{REPLACEMENT CHARACTER}")
            line += before.count("\n")
            if replaced:
                return f", line {line}"
    return ""
