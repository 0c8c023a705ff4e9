"""Finds a table's header among its first lines, and the wanted columns in it."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sylvacast.errors import InputError, suggest
from sylvacast.options import TableInput
from sylvacast.sources.cells import Kind
from sylvacast.sources.entries import seen
from sylvacast.sources.units import is_unit, same_unit

DELIMITERS = ",;\t|"
SPACES = " "  # the last resort, since names and titles have spaces too
_IN_BRACKETS = re.compile(r"([^(\[]*[^(\[_])_?[(\[]([^()\[\]]+)[)\]]")
_BREAST_HEIGHT = re.compile(r"(at )?(1[.,][34]\d? ?m|13\d ?cm|4[.,]5 ?ft)")
_AS_SUFFIX = re.compile(r"(.*[^_.,])[_.,]+([^_.,]+)\.?")


@dataclass(frozen=True)
class Column:
    """A column to read. Its name and aliases match in any case, and with spaces for underscores.

    A column with `units` is converted from any that its heading, as in `DIA (cm)` or `dia_mm`, or a
    row of units states.
    """

    name: str
    kind: Kind
    required: bool = True
    aliases: tuple[str, ...] = ()
    units: str = ""

    def is_named(self, name: str) -> bool:
        return fold(name) in _spellings(self)


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    names: list[str]


def locate(
    columns: Sequence[Column], names: Sequence[str], place: str, options: TableInput | None = None
) -> dict[Column, int]:
    """The position among `names` of each column that is there.

    A heading that `options` gives for a column comes first, then the column's name, then its aliases.
    """
    headings = [_split(name) for name in names]
    given = options.columns if options else {}
    positions, record = {}, seen()
    record.headings.update(names)
    for column in columns:
        record.names.update((column.name, *column.aliases))
        for ours, theirs in given.items():
            if _is_meant(column, ours, columns, [*names, *given]) and (found := _headed(theirs, headings)):
                positions[column] = _only(found, theirs, names, place)
                record.columns.add(ours)
    claimed = set(positions.values())
    free = {at: heading for at, heading in enumerate(headings) if at not in claimed}
    for column in columns:
        if column not in positions and (found := next(filter(None, _candidates(column, free)), [])):
            positions[column] = _only(found, column.name, names, place)
    if missing := [column for column in columns if column.required and column not in positions]:
        unused = [name for at, name in enumerate(names) if name and at not in positions.values()]
        raise InputError(f"{place}: {_explain_missing(missing, unused, options)}")
    return {column: positions[column] for column in columns if column in positions}


def renamed(names: Sequence[str], options: TableInput | None) -> list[str]:
    """`names` with ours in place of the headings that `options` gives. One that ours displaces is blank."""
    headings = [_split(name) for name in names]
    given = options.columns.items() if options else ()
    ours = {at: name for name, theirs in given for at in _headed(theirs, headings)}
    displaced = set(map(fold, ours.values()))
    return [ours.get(at, "" if fold(name) in displaced else name) for at, name in enumerate(names)]


class _Heading(NamedTuple):
    """A folded heading: whole, and as a name with the units that follow it, if any do."""

    whole: str
    name: str
    units: str = ""
    bracketed: bool = False


def _split(heading: str) -> _Heading:
    whole = fold(heading)
    if found := _IN_BRACKETS.fullmatch(whole):
        return _Heading(whole, found[1], found[2].replace("_", " "), bracketed=True)
    if (found := _AS_SUFFIX.fullmatch(whole)) and is_unit(found[2]):
        return _Heading(whole, found[1], found[2])
    return _Heading(whole, whole)


def _is_meant(column: Column, ours: str, columns: Sequence[Column], names: Sequence[str]) -> bool:
    """Whether a key of `columns` means this column. An alias does only where nothing has a better claim."""
    return fold(ours) == fold(column.name) or (
        column.is_named(ours)
        and fold(column.name) not in map(fold, names)
        and all(fold(other.name) != fold(ours) for other in columns)
    )


def _headed(theirs: str, headings: Sequence[_Heading]) -> list[int]:
    """Where a heading is `theirs`, or failing that, `theirs` with something in brackets."""
    theirs = fold(theirs)
    exact = [at for at, heading in enumerate(headings) if heading.whole == theirs]
    return exact or [
        at for at, heading in enumerate(headings) if heading.bracketed and heading.name == theirs
    ]


def _candidates(column: Column, headings: dict[int, _Heading]) -> Iterator[list[int]]:
    """The positions of the headings that may be `column`, from the best match to the worst."""
    for spelling in _spellings(column):
        yield [
            at
            for at, heading in headings.items()
            if heading.whole == spelling or (column.units and heading.bracketed and heading.name == spelling)
        ]
    for stem in _stems(column):
        yield [
            at
            for at, heading in headings.items()
            if heading.name == stem and (heading.bracketed or is_unit(heading.units, like=column.units))
        ]


def _only(found: list[int], name: str, names: Sequence[str], place: str) -> int:
    if len(found) > 1:
        shown = ", ".join(names[at][:30] for at in found[:20])
        raise InputError(f"{place}: found {len(found)} columns {name!r} ({shown}); expected one.")
    return found[0]


def _explain_missing(missing: list[Column], unused: list[str], options: TableInput | None) -> str:
    given = options.columns.items() if options else ()
    spellings = [
        [*(theirs for ours, theirs in given if column.is_named(ours)), column.name, *column.aliases]
        for column in missing
    ]
    expected = ", ".join(" or ".join(map(repr, each)) for each in spellings)
    shown = ", ".join(name[:40] for name in unused[:40]) + (", …" if len(unused) > 40 else "")
    found = f"the unused headings are {shown}" if unused else "no heading is unused"
    hints = "".join(dict.fromkeys(suggest(each[0], unused) for each in spellings))
    return (
        f"expected {'a column' if len(missing) == 1 else 'the columns'} {expected}; {found}.{hints} "
        f'Name your own headings with `columns`, as in columns = {{ {missing[0].name} = "HEADING" }}.'
    )


def stated_units(
    names: Sequence[str], first_row: Sequence[str], positions: dict[Column, int]
) -> tuple[dict[Column, str], bool]:
    """The units that a table states for each column, if any, and whether its first row is one of units."""
    below = _row_of_units(first_row, positions)
    in_headings = {column: _units_in(names[at], column) for column, at in positions.items()}
    if any(in_headings[column] and not same_unit(in_headings[column], below[column]) for column in below):
        below = {}  # the two statements disagree, so the row is left to be refused as data
    return in_headings | below, bool(below)


def _units_in(name: str, column: Column) -> str:
    """The units that the heading `name` states for `column`, if it does."""
    heading = _split(name)
    if not column.units or heading.whole == fold(column.name):
        return ""
    # Breast height, as in `D (1.3 m)`, is no unit. Other numbers may be a scale, as in `(0.1 mm)`.
    in_brackets = heading.bracketed and not _BREAST_HEIGHT.fullmatch(heading.units)
    return heading.units if in_brackets or is_unit(heading.units, like=column.units) else ""


def fold(name: str) -> str:
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().strip("\ufeff").casefold())


def _row_of_units(cells: Sequence[str], positions: dict[Column, int]) -> dict[Column, str]:
    """What the line below the header states, if it has nothing but units in the columns of numbers."""
    stated = {
        column: cells[at]
        for column, at in positions.items()
        if column.kind != "text" and at < len(cells) and cells[at].strip("-–—")
    }
    return stated if all(column.units and is_unit(cell) for column, cell in stated.items()) else {}


def _spellings(column: Column) -> list[str]:
    return [fold(name) for name in (column.name, *column.aliases)]


def _stems(column: Column) -> list[str]:
    """The names that units may follow: `diameter`, for `diameter_cm`."""
    return [_split(spelling).name for spelling in _spellings(column)] if column.units else []


def fields(line: str, delimiter: str) -> list[str]:
    try:
        return [
            field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def find_header(lines: list[str], columns: Sequence[Column], options: TableInput | None = None) -> Header:
    """The first line that names the most of `columns`; failing that, the first as wide as the table."""
    candidates, spaced = (_as_headers(lines, delimiters) for delimiters in (DELIMITERS, SPACES))
    if all(len(row.names) < 2 for row in candidates):
        candidates += spaced
    wanted = {spelling for column in columns for spelling in _spellings(column)}
    wanted.update(stem for column in columns for stem in _stems(column))
    wanted.update(map(fold, options.columns.values()) if options and columns else ())
    named, named_by_spaces = (
        [
            sum(each.whole in wanted or each.name in wanted for each in set(map(_split, row.names)))
            for row in rows
        ]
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
        Header(number, delimiter, fields(line, delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in delimiters
    ]
    return [row for row in rows if any(row.names)] or rows
