"""Ring widths in the Tucson format (.rwl): a row for each decade of each series.

- Rows are read by their fixed columns, or else split at spaces or tabs. Headers and `#` comments are skipped.
- A series' end marker gives its unit: `999` is 0.01 mm and `-9999` is 0.001 mm. One without a marker takes
  the unit that all the others have. At the end of a file, which may be cut short, it is an error.
- Skipped years are missing, decades may be out of order, a repeated row is used once, and text after the
  widths is ignored. Each gets a note. The tree-ring data bank's `-noaa.txt` copies are passed over.
- Negative values, `.`, empty fields, and 999 within a series in 0.01 mm are missing
  (`set_aside_rings_missing`).
- A name may recur for other years. If the years overlap, the error gives both lines.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.sources.files import NAME_THE_ENCODING, open_text
from sylvacast.sources.stand.folder import some

# The marker that ends a series gives its unit.
_END_OF_MICROMETRES = -9999
_PER_MM = {999: 100, _END_OF_MICROMETRES: 1000}
_MISSING = -1
_MOST_LINE_CHARACTERS = 1000
_MOST_HEADER_LINES = 60
_FIXED = re.compile(r"(.{7})(-\d{4})(.+)|(.{8})((?=.{0,3}\d)[ \d-]{3}\d)(.+)", re.ASCII)
_FIELD = re.compile(r" *(-?\d+|\.)?", re.ASCII)
_SPACED = re.compile(r"\s*(\S+)\s+(-?\d{3,5})((?:\s+(?:-?\d{1,6}|\.)){1,11})", re.ASCII)
_STARTS_SPACED = re.compile(r"\s*\S+ +-?\d{4} ")
_STARTS_AS_DATA = re.compile(r"(.{8}\d{4}|\s*\S+\s+\d{4})\s+-?\d")
_REMARK = re.compile(r"(?<=\d)\s+[A-Za-z]{2}\S*$")

_Quirks = dict[str, list[int]]  # the lines that have each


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

    @property
    def marker(self) -> int | None:
        return None if (place := self.marker_at) is None else self.values[place]


def read_tucson(
    location: str, options: TableInput | None = None, notes: list[str] | None = None
) -> pd.DataFrame:
    """The `core`, `year` and `width_mm` of each ring, indexed by line. A missing ring has no width.

    What is irregular about the file, but can be read, is added to `notes`.
    """
    quirks: _Quirks = defaultdict(list)
    rows = [row for row in _lines(location, options, quirks) if isinstance(row, _Row)]
    every = [series for named in _by_name(rows, quirks) for series in _series(named, quirks)]
    markers = {series[-1].marker for series in every} - {None}
    rings: dict[tuple[str, int], tuple[int, float]] = {}
    for series in every:
        last, marker = series[-1], series[-1].marker
        if marker is None and len(markers) == 1 and last.line < rows[-1].line:
            quirks["a series has no end marker, and is read in the unit of the others"].append(last.line)
            (marker,) = markers
        if marker is None:
            raise InputError(
                f"{location}, line {last.line}: series {last.name!r} stops without an end marker; expected "
                "999 after widths in 0.01 mm, or -9999 after widths in 0.001 mm. Is the file cut short?"
            )
        for row, year, width in _widths(series, marker):
            earlier = rings.setdefault((row.name, year), (row.line, width))[0]
            if earlier != row.line:
                first, second = sorted((earlier, row.line))
                raise InputError(
                    f"{location}, lines {first} and {second}: found two widths of series {row.name!r} for "
                    f"{year}; expected one. If these are two cores, rename one."
                )
    if not rings:
        raise InputError(f"{location}: found no ring widths; expected rows of a name, a year and widths.")
    if notes is not None:
        notes += [f"{location}, line {some([*map(str, lines)])}: {quirk}." for quirk, lines in quirks.items()]
    table = pd.DataFrame([(*key, *ring) for key, ring in rings.items()])
    return table.set_axis(["core", "year", "line", "width_mm"], axis=1).set_index("line")


def read_heading(location: str, options: TableInput | None = None) -> list[str]:
    """The lines before the first row of widths."""
    lines = itertools.takewhile(
        lambda line: isinstance(line, str), _lines(location, options, defaultdict(list))
    )
    return list(map(str, lines))


def _by_name(rows: list[_Row], quirks: _Quirks) -> Iterator[list[_Row]]:
    """The rows of each name, in order of year."""
    named: dict[str, dict[tuple[int, ...], _Row]] = defaultdict(dict)
    previous = None
    for row in rows:
        if previous and row.name.casefold() == previous.name.casefold() and _runs_on(previous, row):
            row = row._replace(name=previous.name)
        if named[row.name].setdefault((row.year, *row.values), row) is not row:
            quirks["a row is repeated, and is used once"].append(row.line)
        elif previous and row.name == previous.name and row.year < previous.year and previous.marker is None:
            quirks["the decades of a series are out of order, and are read by their years"].append(row.line)
        previous = row
    for distinct in named.values():
        yield sorted(distinct.values(), key=lambda row: row.year)


def _runs_on(last: _Row, row: _Row) -> bool:
    """Whether `row` starts where `last` stops. A 999 before such a row is a ring, or a missing one."""
    return last.marker != _END_OF_MICROMETRES and row.year == last.year + len(last.values)


def _series(rows: list[_Row], quirks: _Quirks) -> Iterator[list[_Row]]:
    """The runs of one name's rows that end in a marker, and then any rows that are left."""
    series = [rows[0]]
    for last, row in itertools.pairwise(rows):
        if last.marker and not _runs_on(last, row):
            yield series
            series = []
        elif row.year > last.year + len(last.values):
            quirks["a series skips some years after this row, which are taken as missing"].append(last.line)
        series.append(row)
    yield series


def _widths(series: list[_Row], marker: int) -> Iterator[tuple[_Row, int, float]]:
    last = series[-1]
    for row in series:
        for year, value in enumerate(row.values[: last.marker_at if row is last else None], row.year):
            yield row, year, float("nan") if value < 0 or value == marker else value / _PER_MM[marker]


def _lines(location: str, options: TableInput | None, quirks: _Quirks) -> Iterator[_Row | str]:
    """The rows of widths, and as text the lines of headers."""
    headings = 0
    with open_text(location, options) as text:
        for number, line in enumerate(iter(lambda: text.readline(_MOST_LINE_CHARACTERS), ""), 1):
            if len(line) == _MOST_LINE_CHARACTERS or "\0" in line:
                raise InputError(
                    f"{location}, line {number}: found no Tucson text; expected ring widths. "
                    f"{NAME_THE_ENCODING}"
                )
            line = line.replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a \t\n")
            if not line or line.lstrip().startswith("#"):
                continue
            row = _fixed(line, number) or _spaced(line, number)
            if not row and "#" in line[:12]:
                continue
            row = row or _fixed(line.partition("#")[0].rstrip(), number)
            row = row or _fixed(_REMARK.sub("", line), number)
            if row and re.search("[A-Za-z]", line[12:].partition("#")[0]) and line[12:13].isspace():
                quirks["text after the widths is ignored"].append(number)
            headings = 0 if row else headings + 1
            if not row and (headings > _MOST_HEADER_LINES or not _is_heading(line)):
                raise InputError(
                    f"{location}, line {number}: found {line[:80]!r}; expected a name, a year and up to "
                    "ten whole numbers."
                )
            yield row or line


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
    elif rest[60:61].strip() and not rest[60].isalpha():
        return None
    elif not cells[-1].strip():  # a short row, padded out to its remark
        values = values[: (len(rest[:60].rstrip()) + 5) // 6]
    return _Row(number, name.strip(), int(year), values)


def _spaced(line: str, number: int) -> _Row | None:
    match = _SPACED.fullmatch(line)
    return match and _Row(number, match[1], int(match[2]), [_value(cell) for cell in match[3].split()])


def _value(cell: str) -> int:
    return _MISSING if cell.strip() in ("", ".") else int(cell)
