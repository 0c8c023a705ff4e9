"""The one reader of tables, delimited, in a workbook or in a data frame.

A frame has the declared columns under their declared names, and is indexed by the file's line numbers.
Integers are `Int64`, floats `float64` and text `string`; any cell may be missing. An optional column that
the file lacks is absent from the frame. Rows that are empty in all the declared columns are left out.

A reader passes on its input's options, for their `encoding`, `columns` and `codes`, and reads all its tables
within `entries.checking_entries`.
"""

import csv
import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.sources.cells import BadCell, convert, has_decimal_comma, recode, refuse_points_that_may_group
from sylvacast.sources.entries import seen
from sylvacast.sources.files import NAME_THE_ENCODING, open_text
from sylvacast.sources.frames import cells_of, frame_at, headings_of
from sylvacast.sources.headers import (
    DELIMITERS,
    SPACES,
    Column,
    Header,
    fields,
    find_header,
    locate,
    renamed,
    stated_units,
)
from sylvacast.sources.units import converted

PIECE_CHARACTERS = 1 << 22
MOST_LINE_CHARACTERS = 1 << 20
HEADER_WITHIN_LINES = 60
_COMMENT = ("# ", "```")
_DEFAULTS = TableInput(path=".")


def read_header(location: str | Path, options: TableInput | None = None) -> list[str]:
    """The names of a table's columns: ours where `options` gives their heading, else as the file has them."""
    if (frame := frame_at(str(location))) is not None:
        names = headings_of(frame)
    else:
        with open_text(str(location), options or _DEFAULTS) as text:
            names = find_header(_first_lines(text, str(location)), ()).names
    return [name for name in renamed(names, options) if name]


def read_table(
    location: str | Path, columns: Sequence[Column], options: TableInput | None = None
) -> pd.DataFrame:
    """The whole of a table. One with a header and no rows gives an empty frame."""
    return pd.concat(read_pieces(location, columns, options))


def read_pieces(
    location: str | Path, columns: Sequence[Column], options: TableInput | None = None
) -> Iterator[pd.DataFrame]:
    """A table in one or more pieces, each from a few megabytes of text."""
    location, options = str(location), options or _DEFAULTS
    if (frame := frame_at(location)) is not None:
        return _frame_pieces(frame, location, columns, options)
    return _file_pieces(location, columns, options)


def _frame_pieces(
    frame: pd.DataFrame, location: str, columns: Sequence[Column], options: TableInput
) -> Iterator[pd.DataFrame]:
    """A frame's rows are numbered as the lines of a CSV file."""
    names = headings_of(frame)
    positions = locate(columns, names, f"{location}, line 1", options)
    first_row = ["" if pd.isna([cell]).all() else str(cell) for cell in frame.head(1).to_numpy(object).flat]
    stated, has_units = stated_units(names, first_row, positions)
    rows = frame.iloc[int(has_units) :]
    cells = {
        column: cells_of(rows.iloc[:, at], column.kind == "text" or any(map(column.is_named, options.codes)))
        for column, at in positions.items()
    }
    index = pd.Index(np.arange(len(rows)) + 2 + has_units, name="line")
    yield in_declared_units(typed_frame(cells, index, location, ",", options), stated, location)


def _file_pieces(location: str, columns: Sequence[Column], options: TableInput) -> Iterator[pd.DataFrame]:
    with open_text(location, options) as text:
        lines = _first_lines(text, location)
        header = find_header(lines, columns, options)
        positions = locate(columns, header.names, f"{location}, line {header.line}", options)
        first_row = fields("".join(lines[header.line : header.line + 1]), header.delimiter)
        stated, has_units = stated_units(header.names, first_row, positions)
        start = header.line + has_units
        line, block = start + 1, "".join(lines[start:]) + _next_block(text, location)
        while True:
            split = _split_regular(block, header, positions.values(), line)
            cells, numbers, line = split or _split_any(
                block, text, header, positions.values(), line, location
            )
            index = pd.Index(numbers, name="line")
            frame = typed_frame(
                dict(zip(positions, cells, strict=True)), index, location, header.delimiter, options
            )
            yield in_declared_units(frame, stated, location)
            if not (block := _next_block(text, location)):
                return


def typed_frame(
    cells: dict[Column, pa.Array],
    index: pd.Index,
    location: str,
    delimiter: str = ",",
    options: TableInput | None = None,
) -> pd.DataFrame:
    """Columns of cells as a frame of their kinds. A bad cell is named by its label in `index`."""
    values, numbers = {}, [texts for column, texts in cells.items() if column.kind == "float"]
    has_commas = delimiter == ";" and any(map(has_decimal_comma, numbers))
    for column, texts in _recoded(cells, options or _DEFAULTS).items():
        try:
            if has_commas and column.kind == "float":
                refuse_points_that_may_group(texts)
            values[column.name] = convert(texts, column.kind, delimiter=delimiter)
        except BadCell as bad:
            raise InputError(
                f"{location}, {index.name} {index[bad.row]}, column {column.name}: {bad}."
            ) from None
    return pd.DataFrame(values, index=index).dropna(how="all")


def _recoded(cells: dict[Column, pa.Array], options: TableInput) -> dict[Column, pa.Array]:
    recoded = dict(cells)
    for (name, meanings), column in itertools.product(options.codes.items(), cells):
        if column.is_named(name):
            texts, found = recode(cells[column], meanings)
            seen().codes.setdefault(name, set()).update(found)
            # An empty cell may be a code, but an empty row stays empty.
            filled = (
                pc.not_equal(pc.utf8_trim_whitespace(each.cast(pa.string())).fill_null(""), "")
                for each in cells.values()
            )
            recoded[column] = pc.if_else(functools.reduce(pc.or_, filled), texts, cells[column])
    return recoded


def in_declared_units(frame: pd.DataFrame, stated: dict[Column, str], location: str) -> pd.DataFrame:
    for column, units in stated.items():
        try:
            if units:
                frame[column.name] = converted(frame[column.name], units, column.units)
        except ValueError as error:
            raise InputError(f"{location}, column {column.name}: {error}.") from None
    frame.attrs["stated_units"] = [column.name for column, units in stated.items() if units]
    return frame


def _read_line(text: IO[str], location: str) -> str:
    line = text.readline(MOST_LINE_CHARACTERS)
    if "\0" in line:
        raise InputError(
            f"{location}: found binary data; expected a table as text, such as CSV. {NAME_THE_ENCODING}"
        )
    if len(line) == MOST_LINE_CHARACTERS:
        raise InputError(f"{location}: found a line of over a million characters; expected a table.")
    return line


def _next_block(text: IO[str], location: str) -> str:
    return text.read(PIECE_CHARACTERS) + _read_line(text, location)


def _first_lines(text: IO[str], location: str) -> list[str]:
    lines = list(itertools.islice(iter(lambda: _read_line(text, location), ""), HEADER_WITHIN_LINES))
    if not any(line.strip(DELIMITERS + " \n") for line in lines):
        raise InputError(f"{location}: the file is empty; expected a table with a header.")
    return lines


# The wanted columns' cells, each row's line, and the line that comes next.
_Split = tuple[list[pa.Array], np.ndarray, int]


def _split_regular(block: str, header: Header, positions: Iterable[int], line: int) -> _Split | None:
    """The fast way, for a block in which every line is one row of the header's width."""
    last_line = block[block.rfind("\n", 0, -1) + 1 :]
    if last_line.count('"') % 2 or ('"' in block and f'{header.delimiter} "' in block):
        return None
    if header.delimiter == SPACES or block.startswith(("\ufeff", "# ")) or "\n# " in block:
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
    if any(pc.index(table[name], header.names[int(name)]).as_py() >= 0 for name in wanted[-2:]):
        return None  # the header may be repeated
    end = line + len(table)
    return [table[name].combine_chunks() for name in wanted], np.arange(line, end), end


def _rest_of_cell(text: IO[str], location: str) -> Iterator[str]:
    while line := _read_line(text, location):
        yield line
    raise csv.Error("the file ends inside this row")


def _is_aside(row: list[str], header: Header, width: int) -> bool:
    """Whether a row is a comment, or the header again, as where files were joined."""
    if len(row) < width or (row[0].startswith(_COMMENT) and not "".join(row[1:]).strip()):
        return row[0].startswith(_COMMENT)
    return all(cell.strip(' "\ufeff') == name for cell, name in zip(row, header.names, strict=False))


def _split_any(
    block: str, rest: IO[str], header: Header, positions: Iterable[int], line: int, location: str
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
        if not "".join(row).strip() or _is_aside(row, header, width):
            continue
        if len(row) < width or "".join(row[len(header.names) :]).strip():
            cause = (
                "Is the file cut short, or is this a note?"
                if len(row) < width
                else "Does a cell need quotes?"
            )
            raise InputError(f"{location}, line {number}: found {len(row)} cells; expected {width}. {cause}")
        numbers.append(number)
        for position, cells in columns:
            cells.append(row[position])
    arrays = [pa.array(cells, pa.string()) for _, cells in columns]
    return arrays, np.array(numbers, dtype=np.int64), line + reader.line_num
