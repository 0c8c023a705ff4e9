"""Ring widths in the Tucson format (.rwl): a row for each decade of each series."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.files import open_text

# The marker that ends a series gives its unit.
_PER_MM = {999: 100, -9999: 1000}
_MISSING = -1
_MOST_LINE_CHARACTERS = 1000
_MOST_HEADER_LINES = 60
_FIXED = re.compile(r"(.{7})(-\d{4})(.+)|(.{8})((?=.{0,3}\d)[ \d-]{3}\d)(.+)", re.ASCII)
_FIELD = re.compile(r" *(-?\d+|\.)?", re.ASCII)
_SPACED = re.compile(r"\s*(\S+)\s+(-?\d{3,5})((?:\s+(?:-?\d{1,6}|\.)){1,11})", re.ASCII)
_STARTS_SPACED = re.compile(r"\s*\S+ +-?\d{4} ")
_STARTS_AS_DATA = re.compile(r"(.{8}\d{4}|\s*\S+\s+\d{4})\s+-?\d")


class _Row(NamedTuple):
    line: int
    name: str
    year: int
    values: list[int]

    @property
    def marker_at(self) -> int | None:
        """Where the row has what could be an end marker, with nothing after it but padding."""
        filled = [place for place, value in enumerate(self.values) if value not in (0, _MISSING)]
        return filled[-1] if filled and self.values[filled[-1]] in _PER_MM else None


def read_tucson(location: str) -> pd.DataFrame:
    """The `core`, `year` and `width_mm` of each ring, indexed by line. A missing ring has no width."""
    rings: dict[tuple[str, int], tuple[int, float]] = {}
    for series in _series(location):
        for row, year, width in _widths(series, location):
            earlier = rings.setdefault((row.name, year), (row.line, width))
            if earlier[0] != row.line:
                raise InputError(
                    f"{location}, lines {earlier[0]} and {row.line}: found two widths of series "
                    f"{row.name!r} for {year}; expected one. If these are two cores, rename one."
                )
    if not rings:
        raise InputError(f"{location}: found no ring widths; expected rows of a name, a year and widths.")
    table = pd.DataFrame([(*key, *ring) for key, ring in rings.items()])
    return table.set_axis(["core", "year", "line", "width_mm"], axis=1).set_index("line")


def _series(location: str) -> Iterator[list[_Row]]:
    """Runs of rows that have one name and follow on from each other."""
    series: list[_Row] = []
    for row in _rows(location):
        if series and not _continues(series[-1], row):
            if series[-1].name == row.name and series[-1].marker_at is None:
                last = series[-1]
                raise InputError(
                    f"{location}, lines {last.line} and {row.line}: series {row.name!r} goes on at "
                    f"{row.year}; expected {last.year + len(last.values)}, or an end marker before it."
                )
            yield series
            series = []
        series.append(row)
    if series:
        yield series


def _continues(last: _Row, row: _Row) -> bool:
    # A 999 that the next row follows on from is a ring, or a missing one.
    ended = last.marker_at is not None and last.values[last.marker_at] < 0
    return not ended and row.name == last.name and row.year == last.year + len(last.values)


def _widths(series: list[_Row], location: str) -> Iterator[tuple[_Row, int, float]]:
    last = series[-1]
    if (end := last.marker_at) is None:
        raise InputError(
            f"{location}, line {last.line}: series {last.name!r} stops without an end marker; expected 999 "
            "after widths in 0.01 mm, or -9999 after widths in 0.001 mm. Is the file cut short?"
        )
    marker = last.values[end]
    for row in series:
        for year, value in enumerate(row.values[: end if row is last else None], row.year):
            yield row, year, float("nan") if value < 0 or value == marker else value / _PER_MM[marker]


def _rows(location: str) -> Iterator[_Row]:
    headings = 0
    with open_text(location) as text:
        for number, line in enumerate(iter(lambda: text.readline(_MOST_LINE_CHARACTERS), ""), 1):
            too_long = len(line) == _MOST_LINE_CHARACTERS
            line = line.replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a \t\n")
            row = _fixed(line, number) or _spaced(line, number)
            if too_long or "\0" in line:
                raise InputError(f"{location}, line {number}: found no Tucson text; expected ring widths.")
            if not line or line.lstrip().startswith("#") or (row is None and "#" in line[:12]):
                continue
            if row:
                headings = 0
                yield row
            elif row := _fixed(line.partition("#")[0].rstrip(), number):
                yield row
            elif (headings := headings + 1) > _MOST_HEADER_LINES or not _is_heading(line):
                raise InputError(
                    f"{location}, line {number}: found {line[:80]!r}; expected a name, a year and up to "
                    "ten whole numbers."
                )


def _is_heading(line: str) -> bool:
    """Words, as in a header, and not a damaged row of widths."""
    words = line.split()
    numbers = sum(word.lstrip("-").isdigit() for word in words[1:])
    numbered = re.match(r"\S+\s+[123](\s|$)", line)
    return not _STARTS_AS_DATA.match(line) and bool(numbered or numbers <= (len(words) - 1) / 2)


def _fixed(line: str, number: int) -> _Row | None:
    match = _FIXED.fullmatch(line)
    if not match or "\t" in line or _STARTS_SPACED.match(line[:9]):
        return None
    name, year, rest = (part for part in match.groups() if part is not None)
    cells = [rest[start : start + 6] for start in range(0, min(len(rest), 60), 6)]
    if len(cells[-1]) < 6 or not all(map(_FIELD.fullmatch, [year, *cells])) or not name.strip():
        return None
    values = [_value(cell) for cell in cells]
    # Past the tenth field there may be an end marker, or a remark.
    if rest[60:].strip() in map(str, _PER_MM):
        values.append(int(rest[60:]))
    elif rest[60:61].strip():
        return None
    return _Row(number, name.strip(), int(year), values)


def _spaced(line: str, number: int) -> _Row | None:
    match = _SPACED.fullmatch(line)
    return match and _Row(number, match[1], int(match[2]), [_value(cell) for cell in match[3].split()])


def _value(cell: str) -> int:
    return _MISSING if cell.strip() in ("", ".") else int(cell)
