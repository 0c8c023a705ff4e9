"""The account of what was read, mended and set aside."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sylvacast.sources.fia.rows import Rows
from sylvacast.sources.reading import Reading


def count(reading: Reading, item: str, number: int | np.integer) -> None:
    if number:
        reading.counts[item] += int(number)


def flag(reading: Reading, item: str, rows: Rows, which: NDArray[np.bool_], sentence: str) -> None:
    """Count some rows, and tell the user where to find one of them."""
    count(reading, item, which.sum())
    if which.any():
        file_and_line = rows.place(which.argmax()).rpartition("/")[2]
        reading.notes.append(f"{sentence} Rows: {which.sum():,}, such as {file_and_line}.")


def set_aside(reading: Reading, what: str, reasons: Mapping[str, NDArray[np.bool_]]) -> NDArray[np.bool_]:
    """Count each row under the first reason that applies to it. Returns which rows are kept."""
    kept = np.ones_like(next(iter(reasons.values())))
    for reason, applies in reasons.items():
        count(reading, f"set_aside_{what}_{reason}", (kept & applies).sum())
        kept &= ~applies
    return kept
