"""A file to fetch, and whether what came is that file."""

import re
import time
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from sylvacast.errors import InputError
from sylvacast.sources.archives import Unpacker, zip_members
from sylvacast.sources.climate.options import is_provisional
from sylvacast.sources.tables import read_header

_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class File:
    """A file to fetch. Its name is always ours, never the server's."""

    url: str
    name: str
    member: str  # a pattern for the file that a zip must hold
    column: str = ""  # that a table must have
    month: tuple[int, int] | None = None  # the year and month of a grid, which PRISM revises


class Refused(Exception):
    """Asking again would get the same answer."""


class Interrupted(Exception):
    """Asking again may work."""

    def __init__(self, problem: str, wait: float = 0.0) -> None:
        super().__init__(problem)
        self.wait = wait


def is_whole(path: Path, file: File) -> bool:
    try:
        check_content(path, file)
    except (FileNotFoundError, Refused, Interrupted):
        return False
    return True


def is_outdated(path: Path, file: File) -> bool:
    """Whether a copy was provisional, and may have been revised. PRISM bars more than two requests a day."""
    fetched = path.stat().st_mtime
    return (
        file.month is not None
        and is_provisional(*file.month, fetched)
        and time.time() - fetched > _DAY_SECONDS
    )


def check_content(path: Path, file: File) -> None:
    with path.open("rb") as stream:
        start = stream.read(2000)
    if not start:
        raise Interrupted("the file came empty")
    if file.name.endswith(".zip"):
        if not start.startswith(b"PK"):
            raise Refused(f"the server sent text in place of a zip: {quote(start)}")
        if len(_checked_members(path, file)) > 1:
            return
    try:
        has_column = not file.column or file.column in map(str.upper, read_header(path))
    except InputError:
        has_column = False
    if not has_column:
        found = "" if start.startswith(b"PK") else f" It starts: {quote(start)}"
        raise Refused(f"expected a table with the column {file.column}.{found}")


def _checked_members(path: Path, file: File) -> list[str]:
    try:
        with path.open("rb") as stream, Unpacker(file.name, path.stat().st_size).zip(stream) as archive:
            members, damaged = zip_members(archive), archive.testzip()
    except InputError as error:
        raise Refused(str(error)) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise Interrupted("the zip came cut short or damaged") from None
    if damaged:
        raise Interrupted(f"{damaged!r} in the zip failed its checksum")
    if not any(re.fullmatch(f"(.*/)?{file.member}", member, re.IGNORECASE) for member in members):
        raise Refused(f"the zip holds {members[:3]}, not the data that were asked for.")
    return members


def is_over_limit(answer: bytes) -> bool:
    return b"tried to download the file" in answer


def quote(answer: bytes) -> str:
    words = re.sub(r"<[^>]*>", " ", answer.decode(errors="replace")).split()
    advice = " PRISM limits how often a file is fetched: try again tomorrow." if is_over_limit(answer) else ""
    return f"{' '.join(words)[:300]!r}.{advice}"
