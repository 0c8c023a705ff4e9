"""Data frames that stand for files.

Each has a location, at which an empty file lets it be found in a folder like any other table. The table
reader then takes its cells from the frame itself.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import fsspec
import pandas as pd
import pyarrow as pa

_FRAMES: dict[str, pd.DataFrame] = {}
_EXACT_BELOW = 2**53


@contextmanager
def memory_folder() -> Iterator[str]:
    """A folder in memory, which is forgotten after the block, with the frames in it."""
    folder = f"memory://sylvacast-{uuid.uuid4().hex}"
    try:
        yield folder
    finally:
        for location in list(_FRAMES):
            if location.startswith(folder):
                del _FRAMES[location]
        if (memory := fsspec.filesystem("memory")).exists(folder):
            memory.rm(folder, recursive=True)


def put_frame(frame: pd.DataFrame, location: str) -> None:
    """Let `frame` stand at `location`, within a `memory_folder`."""
    fsspec.filesystem("memory").pipe_file(location, b"")
    _FRAMES[location] = frame


def frame_at(location: str) -> pd.DataFrame | None:
    return _FRAMES.get(location)


def headings_of(frame: pd.DataFrame) -> list[str]:
    """The levels of a heading are joined, so that a pivot's ("old", 1993) is `old_1993`."""
    levels = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    return ["_".join(map(str, name)).strip().rstrip("_") for name in levels]


def cells_of(values: pd.Series, as_text: bool) -> pa.Array:
    """A column's numbers as they are, if they are wanted and safe to take so. Anything else, as text."""
    if values.dtype.kind == "f":
        known = values.dropna().astype(float)
        if ((known % 1 == 0) & (known.abs() < _EXACT_BELOW)).all():
            values = values.astype("Int64")  # integers, which pandas makes floats beside a missing value
    # Narrower floats go by their decimals, or 12.7 would fall below a threshold of 12.7.
    if as_text or not (values.dtype.kind == "i" or str(values.dtype).lower() == "float64"):
        return _array(values.astype(str).where(values.notna()).astype(object), pa.string())
    return _array(values, pa.int64() if values.dtype.kind == "i" else pa.float64())


def _array(values: pd.Series, kind: pa.DataType) -> pa.Array:
    cells = pa.array(values, kind, from_pandas=True)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
