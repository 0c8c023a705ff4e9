"""The data frames of R's `.rda`, `.RData` and `.rds` files, as the CSV text that R itself would write."""

import bz2
import functools
import gzip
import lzma
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from sylvacast.errors import InputError, suggest
from sylvacast.sources.archives import Unpacker
from sylvacast.sources.frames import cells_of

R_ENDING = r"\.(?:rda|rdata|rds)"
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_UNPACKED = re.compile(rb"(RD[XAB][23]\r?\n)?[XAB]\r?\n")


def is_r_file(location: str) -> bool:
    return re.search(f"{R_ENDING}$", location, re.IGNORECASE) is not None


def without_r_copies(files: Sequence[str], kind_of: Callable[[str], str | None]) -> list[str]:
    """`files` without those of R whose kind of table is there in another format too."""
    others = {kind_of(file) for file in files if not is_r_file(file)}
    return [file for file in files if not is_r_file(file) or kind_of(file) not in others]


def data_frames(stream: IO[bytes], unpacker: Unpacker) -> dict[str, pd.DataFrame]:
    """By name. The file is unpacked here, where its size is limited."""
    start = stream.read(8)
    stream.seek(0)
    opener = next((each for magic, each in _PACKINGS.items() if start.startswith(magic)), None)
    content = (opener(stream) if opener else stream).read(unpacker.most_bytes + 1)
    unpacker.allow(len(content))
    if not _UNPACKED.match(content):
        raise InputError(f"{unpacker.location}: expected a file written by R's save or saveRDS.")
    if not (frames := _parse(content, unpacker.location)):
        raise InputError(
            f"{unpacker.location}: found no data frame in this file of R's; expected one or more."
        )
    return frames


def frame_text(frames: Mapping[str, pd.DataFrame], name: str | None, location: str) -> str:
    """The frame `name`, or else the only one."""
    if name is None and len(frames) > 1:
        raise InputError(
            f"{location}: found the data frames {', '.join(frames)}; expected one table. "
            f"Name it, as in {location}/{next(iter(frames))}."
        )
    if name is not None and name not in frames:
        raise InputError(f"{location}: no such data frame; found {', '.join(frames)}.{suggest(name, frames)}")
    frame = frames[name or next(iter(frames))]
    cells = pd.DataFrame(
        {key: cells_of(values, True).to_pylist() for key, values in frame.items()}, frame.index
    )
    return cells.to_csv(index=not isinstance(frame.index, pd.RangeIndex), lineterminator="\n")


@functools.lru_cache(maxsize=1)  # readers look at the header first, and parsing is slow
def _parse(content: bytes, location: str) -> dict[str, pd.DataFrame]:
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", module="rdata"
            )  # of classes, such as a tibble's, that add nothing
            warnings.filterwarnings("error", "Exception while decoding")
            found = rdata.conversion.convert(
                rdata.parser.parse_data(content), classes, default_encoding="utf-8"
            )
    except Exception as error:  # rdata has no error of its own
        raise InputError(
            f"{location}: cannot be read as data of R's ({str(error)[:200]}). Save its tables with write.csv."
        ) from None
    return _frames_in(found, "data")


def _frames_in(found: Any, name: str) -> dict[str, pd.DataFrame]:
    """An object that is a data frame, or those among the members of a named list."""
    if isinstance(found, dict):
        return {
            key: frame for own, each in found.items() for key, frame in _frames_in(each, str(own)).items()
        }
    return {name: found} if isinstance(found, pd.DataFrame) else {}


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").strftime("%Y-%m-%d").array


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Only the day is kept, as it was in the column's own time zone."""
    times = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True)
    return times.tz_convert(str(attributes.get("tzone", [""])[0]) or "UTC").strftime("%Y-%m-%d").array
