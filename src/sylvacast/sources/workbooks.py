"""The sheets of an Excel workbook, as CSV text whose line numbers are the sheet's row numbers."""

import csv
import datetime
import functools
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from sylvacast.errors import InputError, suggest

WORKBOOK_MEMBER = "xl/workbook.xml"
MOST_CELLS = 20_000_000
_EXACT_BELOW = 1e15  # Excel keeps 15 digits
_NUMBER_CELL = re.compile(r"(^|,)-?[\d.]+(,|$)", re.MULTILINE)


def sheet_names(content: bytes, location: str) -> list[str]:
    with _opened(content, location) as book:
        return [sheet.title for sheet in book.worksheets]


@functools.lru_cache(maxsize=1)  # readers look at the header first, and parsing is slow
def sheet_text(content: bytes, name: str | None, location: str) -> str:
    """The sheet `name`; or else the only visible one with content, or the only one of those with numbers."""
    with _opened(content, location) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is not None:
            for title, sheet in sheets.items():
                if title.casefold() == name.casefold():
                    return _as_csv(sheet, location)
            raise InputError(f"{location}: no such sheet; found {', '.join(sheets)}.{suggest(name, sheets)}")
        visible = (title for title, sheet in sheets.items() if sheet.sheet_state == "visible")
        texts = {title: text for title in visible if (text := _as_csv(sheets[title], location)).strip()}
    tables = {title: text for title, text in texts.items() if _NUMBER_CELL.search(text)} or texts
    if len(tables) > 1:
        raise InputError(
            f"{location}: found the sheets {', '.join(tables)}; expected one table. "
            f"Name its sheet, as in {location}/{next(iter(tables))}."
        )
    return next(iter(tables.values()), "")


@contextmanager
def _opened(content: bytes, location: str) -> Iterator[Any]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and features that it would drop
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            with closing(book):
                yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged part
        raise InputError(f"{location}: cannot be read as an Excel workbook ({error}).") from None


def _as_csv(sheet: Any, location: str) -> str:
    sheet.reset_dimensions()  # the stated ones count cells that are only coloured, or are wrong
    rows, width, seen = [], 0, 0
    for cells in sheet.iter_rows(values_only=True):
        row = ["" if cell is None else _as_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width, seen = max(width, len(row)), seen + len(cells)
        if max(seen, len(rows) * max(width, 1)) > MOST_CELLS:
            raise InputError(
                f"{location}: sheet {sheet.title} spans over {MOST_CELLS:,} cells. Save it as CSV."
            )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    if isinstance(cell, int | float) and abs(cell) >= _EXACT_BELOW:
        return f"{cell:.14e}"  # so that a key which has lost its last digits is seen to have
    return " ".join(str(cell).splitlines())
