"""Fetches files over HTTP, resuming where a transfer broke off.

Bytes arrive in `NAME.part`. A broken transfer resumes from there, in the same run or a later one, unless the
file has changed on the server or the server cannot resume. A file takes its name only once its length, its
zip checksums, and its grid's name or table's header are right. Names that the server suggests are ignored.

A failed connection, a busy server or a damaged zip is tried 6 times, with waits that double from 0.5 seconds.
A server may ask for longer, up to 60. The count starts again whenever a transfer gains ground. The time-outs
are 15 seconds to connect and 120 between bytes.
"""

import re
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from pathlib import Path

import requests

from sylvacast.errors import InputError
from sylvacast.sources.download.content import (
    File,
    Interrupted,
    Refused,
    check_content,
    is_outdated,
    is_over_limit,
    is_whole,
    quote,
)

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


class _Absent(Refused):
    """The server has no such file."""


class Downloader(requests.Session):
    def __init__(self, out: str | Path, base_url: str, progress: Progress | None, pause: float = 0.0) -> None:
        if not re.match(r"https?://[^/]", base_url):
            raise InputError(f"{base_url}: expected a URL that starts with https:// or http://.")
        if "://" in str(out):
            raise InputError(f"{out}: downloads go to a local folder, not to a URL.")
        super().__init__()
        self.headers["Accept-Encoding"] = "identity"  # ranges and lengths then count the file's own bytes
        self.folder = Path(out).expanduser()
        self.progress = progress or (lambda name, size, total: None)
        self.pause = pause  # seconds between files
        self._has_asked = False

    def fetch(self, forms: Sequence[File], optional: bool = False) -> list[Path]:
        """The first of a file's forms that the folder has whole and current, or else the server has."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for file in forms:
                if is_whole(path := self.folder / file.name, file) and not is_outdated(path, file):
                    self.progress(file.name, path.stat().st_size, path.stat().st_size)
                    return [path]
            for file in forms:
                try:
                    self._fetch_patiently(file)
                except _Absent:
                    continue
                return [self.folder / file.name]
        except (Refused, requests.RequestException) as error:
            raise InputError(f"{file.url}: {error}") from None
        except OSError as error:
            raise InputError(f"{self.folder}: cannot write here ({error.strerror or error}).") from None
        if optional:
            return []
        others = "".join(f", nor {file.name}" for file in forms[1:])
        raise InputError(f"{forms[0].url}: the server has no such file (404){others}.")

    def _fetch_patiently(self, file: File) -> None:
        if self._has_asked and self.pause:
            time.sleep(self.pause)
        self._has_asked = True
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
                failure = Interrupted("the server timed out" if timed_out else "the connection failed")
            except Interrupted as error:
                failure = error
            if part.size > most and part.version:  # a try that got further does not count
                waits, most = iter(WAITS_SECONDS), part.size
            if (wait := next(waits, None)) is None:
                tries = len(WAITS_SECONDS) + 1
                raise Refused(f"{failure} (tried {tries} times). Run again to go on from here.")
            time.sleep(min(max(wait, failure.wait), LONGEST_WAIT_SECONDS))

    def _receive(self, file: File, part: "_Part") -> None:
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
                raise Interrupted("the server sent another part of the file than was asked for")
            length = "" if _is_encoded(response) else response.headers.get("Content-Length", "")
            size, total = start, start + int(length) if length.isdecimal() else None
            self.progress(file.name, size, total)
            with part.path.open("ab") as stream:
                for chunk in response.iter_content(1 << 16):
                    size += stream.write(chunk)
                    self.progress(file.name, size, total)
            if total not in (None, size):
                raise Interrupted(f"got {size:,} of {total:,} bytes")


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

    def finish(self, file: File) -> None:
        try:
            check_content(self.path, file)
        except (Refused, Interrupted):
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
    if response.status_code in _PASSING_STATUSES and not is_over_limit(start):
        wait = response.headers.get("Retry-After", "")
        raise Interrupted(problem, float(wait) if wait.isdecimal() else 0.0)
    raise Refused(f"{problem}: {quote(start)}")
