"""Finds a table's header among its first lines, and the wanted columns in it."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sylvacast.errors import InputError, suggest
from sylvacast.sources.cells import Kind
from sylvacast.sources.units import is_unit

DELIMITERS = ",;\t|"
SPACES = " "  # the last resort, since names and titles have spaces too
_WITH_UNITS = re.compile(r"([^(\[]+)[(\[]([^()\[\]]+)[)\]]")


@dataclass(frozen=True)
class Column:
    """A column to read. Its name and aliases match in any case, and with spaces for underscores.

    A column with `units` is converted from any that its heading, as in `DIA (cm)`, or a row of units states.
    """

    name: str
    kind: Kind
    required: bool = True
    aliases: tuple[str, ...] = ()
    units: str = ""


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    names: list[str]


def locate(columns: Sequence[Column], names: Sequence[str], place: str) -> dict[Column, int]:
    """The position among `names` of each column that is there. A name is preferred to its aliases."""
    folded = [_parts(name, columns)[0] for name in names]
    positions = {}
    for column in columns:
        found = next((name for name in _spellings(column) if name in folded), None)
        if found is not None and folded.count(found) > 1:
            raise InputError(f"{place}: found {folded.count(found)} columns {column.name!r}; expected one.")
        if found is not None:
            positions[column] = folded.index(found)
        elif column.required:
            expected = " or ".join(map(repr, (column.name, *column.aliases)))
            shown = ", ".join(name[:30] for name in names[:20]) + (", …" if len(names) > 20 else "")
            taken = {spelling for other in columns for spelling in _spellings(other)}
            hint = suggest(column.name, (name for name in names if fold(name) not in taken))
            raise InputError(f"{place}: expected a column {expected}; found {shown}.{hint}")
    return positions


def stated_units(
    lines: list[str], header: Header, positions: dict[Column, int]
) -> tuple[dict[Column, str], int]:
    """The units that the file states for each column, if any, and how many lines come before the data."""
    below = _row_of_units(lines, header, positions)
    in_headings = {column: _parts(header.names[at], [column])[1] for column, at in positions.items()}
    if any(in_headings[column] for column in below):
        below = {}  # two statements may disagree, so the row is left to be refused as data
    return in_headings | below, header.line + bool(below)


def fold(name: str) -> str:
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().strip("\ufeff").casefold())


def _parts(heading: str, columns: Sequence[Column]) -> tuple[str, str]:
    """A heading's folded name, and apart from it the units, if it states some for a column that has them."""
    folded = fold(heading)
    if found := _WITH_UNITS.fullmatch(folded):
        name = found[1].rstrip("_")
        if any(column.units and name in _spellings(column) for column in columns):
            return name, found[2].replace("_", " ")
    return folded, ""


def _row_of_units(lines: list[str], header: Header, positions: dict[Column, int]) -> dict[Column, str]:
    """What the line below the header states, if it has nothing but units in the columns of numbers."""
    cells = _fields("".join(lines[header.line : header.line + 1]), header.delimiter)
    stated = {
        column: cells[at]
        for column, at in positions.items()
        if column.kind != "text" and at < len(cells) and cells[at].strip("-–—")
    }
    return stated if all(column.units and is_unit(cell) for column, cell in stated.items()) else {}


def _spellings(column: Column) -> list[str]:
    return [fold(name) for name in (column.name, *column.aliases)]


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return [
            field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def find_header(lines: list[str], columns: Sequence[Column]) -> Header:
    """The first line that names the most of `columns`; failing that, the first as wide as the table."""
    candidates, spaced = (_as_headers(lines, delimiters) for delimiters in (DELIMITERS, SPACES))
    if all(len(row.names) < 2 for row in candidates):
        candidates += spaced
    wanted = {spelling for column in columns for spelling in _spellings(column)}
    with_units = [column for column in columns if column.units]
    named, named_by_spaces = (
        [len(wanted.intersection(_parts(name, with_units)[0] for name in row.names)) for row in rows]
        for rows in ((candidates, spaced) if wanted else ((), ()))
    )
    if max(named, default=0) <= 1 < max(named_by_spaces, default=0):
        candidates, named = spaced, named_by_spaces
    if any(named):
        return candidates[named.index(max(named))]
    shapes = Counter((row.delimiter, len(row.names)) for row in candidates if len(row.names) > 1)
    if not shapes:
        return candidates[0]
    delimiter, width = max(shapes, key=lambda shape: shapes[shape] * shape[1])
    rows = [row for row in candidates if row.delimiter == delimiter and len(row.names) >= width - 1]
    filled = [1 + sum(map(bool, row.names[1:])) for row in rows]  # a column of row labels may be unnamed
    return next(row for row, count in zip(rows, filled, strict=True) if count > max(filled) * 2 / 3)


def _as_headers(lines: list[str], delimiters: str) -> list[Header]:
    rows = [
        Header(number, delimiter, _fields(line, delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in delimiters
    ]
    return [row for row in rows if any(row.names)] or rows
