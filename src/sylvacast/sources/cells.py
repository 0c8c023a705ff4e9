"""Turns the text of a column's cells into integers, numbers or trimmed text."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

Kind = Literal["int", "float", "text"]

TOTAL = r"(grand |sub)?(totals?|sum):?"  # the label of a row that adds up the others
_MISSING_TEXT = ["", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "<NA>", "\\N"]
_MISSING_NUMBER = {text.casefold() for text in _MISSING_TEXT} | {".", "none"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks} '’\xa0\u202f]\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, marks in {".": ",", ",": "."}.items()
}
_FULL_WIDTH = re.compile("[０-９．＋－]")
_SPREADSHEET_DIGITS = 11  # longer integers are shown, and saved, rounded: 1.04E+14
_FLOAT_DIGITS = 15
_PANDAS_TYPES = {pa.int64(): pd.Int64Dtype(), pa.string(): pd.StringDtype("pyarrow")}


class BadCell(Exception):
    """A cell that is not of its column's kind. `row` counts from 0 among the cells given."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def convert(cells: pa.Array, kind: Kind, *, delimiter: str = ",") -> pd.api.extensions.ExtensionArray:
    """Cells as Int64, float64 or string values. `delimiter` hints at what a comma in a number means."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        if kind == "float" and not pc.any(pc.is_inf(cells)).as_py():
            return cells.cast(pa.float64(), safe=False).to_pandas().array
        if kind == "int" and pa.types.is_integer(cells.type):
            return cells.to_pandas(types_mapper=_PANDAS_TYPES.get).array
        # Some cell is at fault, and is named as it would be in a file.
        cells = pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string())
    cells = pc.utf8_trim_whitespace(cells)
    cells = pc.if_else(pc.is_in(cells, pa.array(_MISSING_TEXT)), pa.scalar(None, pa.string()), cells)
    values = cells if kind == "text" else _numbers(cells, kind, delimiter)
    return values.to_pandas(types_mapper=_PANDAS_TYPES.get).array


def recode(cells: pa.Array, meanings: Mapping[str, Sequence[str]]) -> tuple[pa.Array, set[str]]:
    """Text cells with each code replaced by its meaning, and the codes that were found.

    A cell that is no code as it stands may still be one in another case, or as `1.0` for `1`.
    """
    exact = {code: meaning for meaning, codes in meanings.items() for code in codes}
    alike: dict[str, list[str]] = {}
    for code in exact:
        alike.setdefault(_loosely(code), []).append(code)
    loose = {key: codes[0] for key, codes in alike.items() if len({exact[code] for code in codes}) == 1}
    distinct = pc.utf8_trim_whitespace(cells).fill_null("").dictionary_encode()
    texts = distinct.dictionary.to_pylist()
    codes = [text if text in exact else loose.get(_loosely(text)) for text in texts]
    values = [text if code is None else exact[code] for text, code in zip(texts, codes, strict=True)]
    return pa.array(values, pa.string()).take(distinct.indices), {code for code in codes if code is not None}


def has_decimal_comma(cells: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, r"\d,\d")).as_py())


def refuse_points_that_may_group(cells: pa.Array) -> None:
    """For a table with decimal commas, in a column that has none: `1.200` is then 1.2 or 1,200."""
    pointed = [text for text in cells.unique().to_pylist() if text and "." in text]
    if (
        pointed
        and all(_GROUPED[","].fullmatch(text.strip()) for text in pointed)
        and not has_decimal_comma(cells)
    ):
        cause = "a number without a point, which here could mark either decimals or thousands"
        raise BadCell(pc.index(cells, pointed[0]).as_py(), f"found {pointed[0]!r:.40}; expected {cause}")


def _loosely(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", unicodedata.normalize("NFKC", text).casefold())


def _numbers(cells: pa.Array, kind: Kind, delimiter: str) -> pa.Array:
    target = pa.int64() if kind == "int" else pa.float64()
    try:
        values = cells.cast(target)
        if not pc.any(pc.is_inf(values)).as_py():
            return values
    except pa.ArrowInvalid:
        pass
    distinct = cells.dictionary_encode()
    texts = distinct.dictionary.to_pylist()
    mark = _decimal_mark(texts, kind, delimiter)
    parse: Callable[[str], float] = _integer if kind == "int" else _float
    parsed = []
    for text in texts:
        try:
            parsed.append(None if text.casefold() in _MISSING_NUMBER else parse(_plain(text, mark)))
        except ValueError as expected:
            shown = text if len(text) <= 40 else text[:40] + "…"
            raise BadCell(pc.index(cells, text).as_py(), f"found {shown!r}; expected {expected}") from None
    return pa.array(parsed, target).take(distinct.indices)


def _decimal_mark(texts: list[str], kind: Kind, delimiter: str) -> str | None:
    """The mark that the column's own cells prove, else the one that goes with the delimiter, if any does."""
    if kind == "float" and not any("," in text for text in texts):
        return "."
    for mark, other in (".", ","), (",", "."):
        if any(mark in text and text != mark and _only_decimal(text, mark, other) for text in texts):
            return mark
    return "," if delimiter == ";" else "." if kind == "int" else None


def _only_decimal(text: str, mark: str, other: str) -> bool:
    return text.rfind(mark) > text.rfind(other) and not _GROUPED[other].fullmatch(text)


def _plain(text: str, mark: str | None) -> str:
    """A number without thousands separators, and with a decimal point."""
    text = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    text = re.sub("^[−–]", "-", text)
    if mark is None and "," in text:
        raise ValueError("a number without a comma, which here could mark either decimals or thousands")
    mark = mark or "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    elif mark == "," and "." in text:
        raise ValueError("a number with a decimal comma, like the others in this column")
    return text.replace(mark, ".")


def _float(text: str) -> float:
    if not _NUMBER.fullmatch(text) or math.isinf(value := float(text)):
        raise ValueError("a number")
    return value


def _integer(text: str) -> int:
    if not _NUMBER.fullmatch(text):
        raise ValueError("a whole number")
    value = Decimal(text)
    length = value.adjusted() + 1
    exact = length <= min(len(value.as_tuple().digits), _FLOAT_DIGITS)
    if "e" in text.lower() and length > _SPREADSHEET_DIGITS and not exact:
        raise ValueError("every digit of a whole number. A spreadsheet may have rounded it: use the original")
    if value != value.to_integral_value() or abs(value) >= 2**63:
        raise ValueError("a whole number of up to 18 digits")
    return int(value)
