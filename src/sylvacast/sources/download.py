"""Fetches FIA's tables and PRISM's monthly grids into a folder that the readers take as it is."""

import re
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

import requests

from sylvacast.errors import InputError, suggest
from sylvacast.sources.climate.options import PRISM_VARIABLES
from sylvacast.sources.fia.states import STATE_CODES
from sylvacast.sources.files import zip_members
from sylvacast.sources.tables import read_header

FIA_URL = "https://apps.fs.usda.gov/fia/datamart/CSV"
PRISM_URL = "https://services.nacse.org/prism/data/get/us/4km"
FIA_TABLES = (
    "PLOT",
    "COND",
    "TREE",
    "SUBP_COND_CHNG_MTRX",
    "POP_EVAL",
    "POP_EVAL_TYP",
    "POP_ESTN_UNIT",
    "POP_STRATUM",
    "POP_PLOT_STRATUM_ASSGN",
)
OPTIONAL_FIA_TABLES = {"SUBP_COND_CHNG_MTRX"}
FIRST_PRISM_YEAR = 1895
TIMEOUT_SECONDS = (15.0, 120.0)  # to connect, and between bytes
WAITS_SECONDS = (0.5, 1.0, 2.0, 4.0, 8.0)
LONGEST_WAIT_SECONDS = 60.0
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_BROKEN_CONNECTION = (
    requests.ConnectionError,
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    requests.exceptions.ContentDecodingError,
)

Progress = Callable[[str, int, int | None], None]
"""Called with a file's name, its bytes so far, and its whole size if that is known."""


@dataclass(frozen=True)
class _File:
    """A file to fetch. Its name is always ours, never the server's."""

    url: str
    name: str
    member: str  # a pattern for the file that a zip must hold
    column: str = ""  # that a table must have


class _Refused(Exception):
    """Asking again would get the same answer."""


class _Absent(_Refused):
    """The server has no such file."""


class _Interrupted(Exception):
    """Asking again may work."""

    def __init__(self, problem: str, wait: float = 0.0) -> None:
        super().__init__(problem)
        self.wait = wait


def download_fia(
    states: Iterable[str], out: str | Path, *, base_url: str = FIA_URL, progress: Progress | None = None
) -> list[Path]:
    """Fetch the tables of some states, given by postal code, and the species list, from FIA's DataMart."""
    codes = _known([state.upper() for state in _listed(states)], STATE_CODES, "a state's postal code")

    def forms(table: str, column: str, *more: str) -> list[_File]:
        names = (f"{table}.zip", f"{table}.csv", *more)
        return [_File(f"{base_url.rstrip('/')}/{name}", name, rf"{table}\.csv", column) for name in names]

    with _Downloader(out, base_url, progress) as downloader:
        paths = []
        for code in codes:
            for table in FIA_TABLES:
                paths += downloader.fetch(forms(f"{code}_{table}", "CN"), table in OPTIONAL_FIA_TABLES)
        return paths + downloader.fetch(forms("REF_SPECIES", "SPCD", "FIADB_REFERENCE.zip"))


def download_prism(
    variables: Iterable[str],
    first_month: str,
    last_month: str,
    out: str | Path,
    *,
    base_url: str = PRISM_URL,
    progress: Progress | None = None,
) -> list[Path]:
    """Fetch the 4 km grids of each month from `first_month` to `last_month`, both given as "YYYY-MM"."""
    names = _known([variable.lower() for variable in _listed(variables)], PRISM_VARIABLES, "a PRISM variable")
    first, last = _month_number(first_month), _month_number(last_month)
    if first > last:
        raise InputError(f"the first month, {first_month}, comes after the last, {last_month}.")
    with _Downloader(out, base_url, progress) as downloader:
        paths = []
        for number in range(first, last + 1):
            date = f"{number // 12}{number % 12 + 1:02}"
            for name in names:
                url, member = (
                    f"{base_url.rstrip('/')}/{name}/{date}",
                    rf"prism_{name}_.*_{date}(_bil)?\.(tif|bil)",
                )
                paths += downloader.fetch([_File(url, f"prism_{name}_us_25m_{date}.zip", member)])
        return paths


def _listed(names: Iterable[str]) -> Iterable[str]:
    return [names] if isinstance(names, str) else names


def _known(names: list[str], known: Iterable[str], kind: str) -> list[str]:
    for name in names or [""]:
        if name not in known:
            raise InputError(
                f"found {name!r}; expected {kind}: {', '.join(sorted(known))}.{suggest(name, known)}"
            )
    return list(dict.fromkeys(names))


def _month_number(text: str) -> int:
    match = re.fullmatch(r"(\d{4})-(0?[1-9]|1[0-2])", text.strip())
    if not match or not FIRST_PRISM_YEAR <= int(match[1]) <= time.gmtime().tm_year:
        raise InputError(
            f"found {text!r}; expected a month as YYYY-MM, from {FIRST_PRISM_YEAR} to this year."
        )
    return int(match[1]) * 12 + int(match[2]) - 1


class _Downloader(requests.Session):
    def __init__(self, out: str | Path, base_url: str, progress: Progress | None) -> None:
        if not re.match(r"https?://[^/]", base_url):
            raise InputError(f"{base_url}: expected a URL that starts with https:// or http://.")
        if "://" in str(out):
            raise InputError(f"{out}: downloads go to a local folder, not to a URL.")
        super().__init__()
        self.headers["Accept-Encoding"] = "identity"  # ranges and lengths then count the file's own bytes
        self.folder = Path(out).expanduser()
        self.progress = progress or (lambda name, size, total: None)

    def fetch(self, forms: Sequence[_File], optional: bool = False) -> list[Path]:
        """The first of a file's forms that is whole in the folder, or else that the server has."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for file in forms:
                if _is_whole(path := self.folder / file.name, file):
                    self.progress(file.name, path.stat().st_size, path.stat().st_size)
                    return [path]
            for file in forms:
                try:
                    self._fetch_patiently(file)
                except _Absent:
                    continue
                return [self.folder / file.name]
        except (_Refused, requests.RequestException) as error:
            raise InputError(f"{file.url}: {error}") from None
        except OSError as error:
            raise InputError(f"{self.folder}: cannot write here ({error.strerror or error}).") from None
        if optional:
            return []
        others = "".join(f", nor {file.name}" for file in forms[1:])
        raise InputError(f"{forms[0].url}: the server has no such file (404){others}.")

    def _fetch_patiently(self, file: _File) -> None:
        part = _Part(self.folder / file.name)
        waits, most = iter(WAITS_SECONDS), part.size
        while True:
            try:
                self._receive(file, part)
                return part.finish(file)
            except requests.exceptions.SSLError:
                raise
            except _BROKEN_CONNECTION as error:
                timed_out = isinstance(error, requests.Timeout) or "timed out" in str(error)
                failure = _Interrupted("the server timed out" if timed_out else "the connection failed")
            except _Interrupted as error:
                failure = error
            if part.size > most and part.version:  # a try that got further does not count
                waits, most = iter(WAITS_SECONDS), part.size
            if (wait := next(waits, None)) is None:
                tries = len(WAITS_SECONDS) + 1
                raise _Refused(f"{failure} (tried {tries} times). Run again to go on from here.")
            time.sleep(min(max(wait, failure.wait), LONGEST_WAIT_SECONDS))

    def _receive(self, file: _File, part: "_Part") -> None:
        start = part.size if part.version else 0
        headers = {"Range": f"bytes={start}-", "If-Range": part.version} if start else {}
        with self.get(file.url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
            if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and start:
                return  # the part may be the whole file; its check will tell
            _check_status(response)
            if response.status_code != HTTPStatus.PARTIAL_CONTENT:
                start = 0
                part.restart(_version(response))
            elif not (
                response.headers.get("Content-Range", "").startswith(f"bytes {start}-")
                and _version(response) in ("", part.version)
            ):
                part.discard()
                raise _Interrupted("the server sent another part of the file than was asked for")
            length = "" if _is_encoded(response) else response.headers.get("Content-Length", "")
            size, total = start, start + int(length) if length.isdecimal() else None
            self.progress(file.name, size, total)
            with part.path.open("ab") as stream:
                for chunk in response.iter_content(1 << 16):
                    size += stream.write(chunk)
                    self.progress(file.name, size, total)
            if total not in (None, size):
                raise _Interrupted(f"got {size:,} of {total:,} bytes")


class _Part:
    """The bytes of a file that have arrived, and the server's label for their version."""

    def __init__(self, target: Path) -> None:
        self.target = target
        self.path = target.with_name(f"{target.name}.part")
        self._label = target.with_name(f"{target.name}.part.version")

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def version(self) -> str:
        return self._label.read_text("latin-1") if self._label.exists() else ""

    def restart(self, version: str) -> None:
        self.path.write_bytes(b"")
        self._label.write_text(version, "latin-1")

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._label.unlink(missing_ok=True)

    def finish(self, file: _File) -> None:
        try:
            _check_content(self.path, file)
        except (_Refused, _Interrupted):
            self.discard()
            raise
        self.path.replace(self.target)
        self.discard()


def _is_encoded(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity") != "identity"


def _version(response: requests.Response) -> str:
    """What If-Range can name: a strong ETag or a date. Empty if the transfer cannot be resumed."""
    tag = response.headers.get("ETag", "W/")
    version = response.headers.get("Last-Modified", "") if tag.startswith("W/") else tag
    return "" if _is_encoded(response) else version


def _check_status(response: requests.Response) -> None:
    if response.status_code in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
        return
    if response.status_code == HTTPStatus.NOT_FOUND:
        raise _Absent
    problem, start = f"the server answered {response.status_code}", next(response.iter_content(2000), b"")
    if response.status_code in _PASSING_STATUSES and not _is_over_limit(start):
        wait = response.headers.get("Retry-After", "")
        raise _Interrupted(problem, float(wait) if wait.isdecimal() else 0.0)
    raise _Refused(f"{problem}: {_quote(start)}")


def _is_whole(path: Path, file: _File) -> bool:
    try:
        _check_content(path, file)
    except (FileNotFoundError, _Refused, _Interrupted):
        return False
    return True


def _check_content(path: Path, file: _File) -> None:
    with path.open("rb") as stream:
        start = stream.read(2000)
    if not start:
        raise _Interrupted("the file came empty")
    if file.name.endswith(".zip"):
        if not start.startswith(b"PK"):
            raise _Refused(f"the server sent text in place of a zip: {_quote(start)}")
        if len(_checked_members(path, file)) > 1:
            return
    try:
        has_column = not file.column or file.column in map(str.upper, read_header(path))
    except InputError:
        has_column = False
    if not has_column:
        found = "" if start.startswith(b"PK") else f" It starts: {_quote(start)}"
        raise _Refused(f"expected a table with the column {file.column}.{found}")


def _checked_members(path: Path, file: _File) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            members, damaged = zip_members(archive), archive.testzip()
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise _Interrupted("the zip came cut short or damaged") from None
    if damaged:
        raise _Interrupted(f"{damaged!r} in the zip failed its checksum")
    if not any(re.fullmatch(f"(.*/)?{file.member}", member, re.IGNORECASE) for member in members):
        raise _Refused(f"the zip holds {members[:3]}, not the data that were asked for.")
    return members


def _is_over_limit(answer: bytes) -> bool:
    return b"tried to download the file" in answer


def _quote(answer: bytes) -> str:
    words = re.sub(r"<[^>]*>", " ", answer.decode(errors="replace")).split()
    advice = (
        " PRISM limits how often a file is fetched: try again tomorrow." if _is_over_limit(answer) else ""
    )
    return f"{' '.join(words)[:300]!r}.{advice}"
