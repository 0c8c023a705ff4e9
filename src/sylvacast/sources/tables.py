"""The one reader of delimited tables.

A frame has the declared columns under their declared names, and is indexed by the file's line numbers.
Integers are `Int64`, floats `float64` and text `string`; any cell may be missing. An optional column that
the file lacks is absent from the frame. Rows that are empty in all the declared columns are left out.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from sylvacast.errors import InputError, suggest
from sylvacast.sources.cells import BadCell, Kind, convert
from sylvacast.sources.files import open_text

PIECE_CHARACTERS = 1 << 22
MOST_LINE_CHARACTERS = 1 << 20
HEADER_WITHIN_LINES = 60
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Column:
    """A column to read. Its name and aliases match in any case, and with spaces for underscores."""

    name: str
    kind: Kind
    required: bool = True
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]


def read_header(location: str | Path) -> list[str]:
    """The names of a table's columns, as the file spells them."""
    with open_text(str(location)) as text:
        return [name for name in _find_header(_first_lines(text, str(location)), ()).names if name]


def read_table(location: str | Path, columns: Sequence[Column]) -> pd.DataFrame:
    """The whole of a table. One with a header and no rows gives an empty frame."""
    return pd.concat(read_pieces(location, columns))


def read_pieces(location: str | Path, columns: Sequence[Column]) -> Iterator[pd.DataFrame]:
    """A table in one or more pieces, each from a few megabytes of text."""
    location = str(location)
    with open_text(location) as text:
        lines = _first_lines(text, location)
        header = _find_header(lines, columns)
        positions = locate(columns, header.names, f"{location}, line {header.line}")
        line, block = header.line + 1, "".join(lines[header.line :])
        block += _next_block(text, location)
        while True:
            split = _split_regular(block, header, positions.values(), line)
            cells, numbers, line = split or _split_any(
                block, text, header, positions.values(), line, location
            )
            index = pd.Index(numbers, name="line")
            yield typed_frame(dict(zip(positions, cells, strict=True)), index, location, header.delimiter)
            if not (block := _next_block(text, location)):
                return


def locate(columns: Sequence[Column], names: Sequence[str], place: str) -> dict[Column, int]:
    """The position among `names` of each column that is there. A name is preferred to its aliases."""
    folded = [_fold(name) for name in names]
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
            hint = suggest(column.name, (name for name in names if _fold(name) not in taken))
            raise InputError(f"{place}: expected a column {expected}; found {shown}.{hint}")
    return positions


def typed_frame(
    cells: dict[Column, pa.Array], index: pd.Index, location: str, delimiter: str = ","
) -> pd.DataFrame:
    """Columns of text as a frame of their kinds. A bad cell is named by its label in `index`."""
    values = {}
    for column, texts in cells.items():
        try:
            values[column.name] = convert(texts, column.kind, delimiter=delimiter)
        except BadCell as bad:
            raise InputError(
                f"{location}, {index.name} {index[bad.row]}, column {column.name}: {bad}."
            ) from None
    return pd.DataFrame(values, index=index).dropna(how="all")


def _fold(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def _spellings(column: Column) -> list[str]:
    return [_fold(name) for name in (column.name, *column.aliases)]


def _read_line(text: IO[str], location: str) -> str:
    line = text.readline(MOST_LINE_CHARACTERS)
    if "\0" in line:
        raise InputError(f"{location}: found binary data; expected a table as text, such as CSV.")
    if len(line) == MOST_LINE_CHARACTERS:
        raise InputError(f"{location}: found a line of over a million characters; expected a table.")
    return line


def _next_block(text: IO[str], location: str) -> str:
    return text.read(PIECE_CHARACTERS) + _read_line(text, location)


def _first_lines(text: IO[str], location: str) -> list[str]:
    lines = list(itertools.islice(iter(lambda: _read_line(text, location), ""), HEADER_WITHIN_LINES))
    if not any(line.strip(_DELIMITERS + " \n") for line in lines):
        raise InputError(f"{location}: the file is empty; expected a table with a header.")
    return lines


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return [
            field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def _find_header(lines: list[str], columns: Sequence[Column]) -> _Header:
    """The first line that names the most of `columns`; failing that, the first as wide as the table."""
    candidates = [
        _Header(number, delimiter, _fields(line, delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in _DELIMITERS
    ]
    candidates = [row for row in candidates if any(row.names)] or candidates
    wanted = {spelling for column in columns for spelling in _spellings(column)}
    matches = [len(wanted.intersection(map(_fold, row.names))) if wanted else 0 for row in candidates]
    if max(matches):
        return candidates[matches.index(max(matches))]
    shapes = Counter((row.delimiter, len(row.names)) for row in candidates if len(row.names) > 1)
    if not shapes:
        return candidates[0]
    delimiter, width = max(shapes, key=lambda shape: shapes[shape] * shape[1])
    rows = [row for row in candidates if row.delimiter == delimiter and len(row.names) >= width - 1]
    filled = [1 + sum(map(bool, row.names[1:])) for row in rows]  # a column of row labels may be unnamed
    return next(row for row, count in zip(rows, filled, strict=True) if count > max(filled) * 2 / 3)


# The wanted columns' cells, each row's line, and the line that comes next.
_Split = tuple[list[pa.Array], np.ndarray, int]


def _split_regular(block: str, header: _Header, positions: Iterable[int], line: int) -> _Split | None:
    """The fast way, for a block in which every line is one row of the header's width."""
    last_line = block[block.rfind("\n", 0, -1) + 1 :]
    if last_line.count('"') % 2 or ('"' in block and f'{header.delimiter} "' in block):
        return None
    wanted = [str(position) for position in positions]
    data = block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(len(header.names)))),
                use_threads=False,
                block_size=len(data) + 1,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=header.delimiter, ignore_empty_lines=False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=sorted(set(wanted)), column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    end = line + len(table)
    return [table[name].combine_chunks() for name in wanted], np.arange(line, end), end


def _rest_of_cell(text: IO[str], location: str) -> Iterator[str]:
    while line := _read_line(text, location):
        yield line
    raise csv.Error("the file ends inside this row")


def _split_any(
    block: str, rest: IO[str], header: _Header, positions: Iterable[int], line: int, location: str
) -> _Split:
    """The slow way, row by row. A quoted cell that runs past the block is finished from `rest`."""
    lines = re.findall(r"[^\n]*\n|[^\n]+", block)
    more = _rest_of_cell(rest, location)
    reader = csv.reader(itertools.chain(lines, more), delimiter=header.delimiter, skipinitialspace=True)
    width = max(position for position, name in enumerate(header.names, 1) if name)
    columns: list[tuple[int, list[str]]] = [(position, []) for position in positions]
    numbers = []
    while reader.line_num < len(lines):
        number = line + reader.line_num
        try:
            row = next(reader)
        except csv.Error as error:
            raise InputError(f"{location}, line {number}: {error}. Is a quote left open?") from None
        if not "".join(row).strip():
            continue
        if len(row) < width or "".join(row[len(header.names) :]).strip():
            cause = "Is the file cut short?" if len(row) < width else "Does a cell need quotes?"
            raise InputError(f"{location}, line {number}: found {len(row)} cells; expected {width}. {cause}")
        numbers.append(number)
        for position, cells in columns:
            cells.append(row[position])
    arrays = [pa.array(cells, pa.string()) for _, cells in columns]
    return arrays, np.array(numbers, dtype=np.int64), line + reader.line_num
