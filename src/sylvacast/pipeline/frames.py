"""Pipelines and inputs that are given as mappings, in which a data frame may stand for a file."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import fsspec
import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.pipeline import spec
from sylvacast.sources.frames import memory_folder, put_frame

Source = str | os.PathLike[str] | Mapping[str, Any]
_FOLDER = re.compile(r"/inputs/(fia|inventory|stand(/\d+)?)$")
_IN_MEMORY = re.compile(r"memory://sylvacast-[0-9a-f]{32}/([\w/]+)(\.csv|\.gpkg|\.zarr)?")


@contextmanager
def loaded(source: Source) -> Iterator[spec.Pipeline]:
    """The pipeline of a file or a mapping."""
    if not isinstance(source, Mapping):
        yield spec.load(source)
        return
    with located(source) as table:
        yield spec.checked(table, name_of(source), ".")


@contextmanager
def loaded_inputs(keys: Mapping[str, Any]) -> Iterator[spec.Inputs]:
    """The keys of `[inputs]`, checked."""
    with located({"inputs": keys}) as table:
        yield spec.checked_keys(spec.Inputs, table["inputs"])


@contextmanager
def located(table: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """`table` with a location in place of each frame.

    The locations last as long as the block, in which errors name frames as their user knows them.
    """
    with memory_folder() as folder:
        try:
            yield _plain(table, folder)
        except InputError as error:
            raise InputError(name_frames(str(error))) from None


def name_frames(text: str) -> str:
    return _IN_MEMORY.sub(r"the frame \1", text)


def name_of(source: Source) -> str:
    return "the pipeline" if isinstance(source, Mapping) else os.fspath(source)


def _plain(value: Any, place: str) -> Any:
    """`value` as TOML would give it. A frame, or a mapping of frames, becomes a location at `place`."""
    if isinstance(value, pd.DataFrame):
        return _locate(value, place)
    if isinstance(value, xr.Dataset):
        value.drop_encoding().compute().to_zarr(
            location := f"{place}.zarr", consolidated=False, zarr_format=2
        )
        return location
    if isinstance(value, Mapping):
        framed = [isinstance(each, pd.DataFrame) for each in value.values()]
        plain = {
            str(key): _plain(each, place if key == "path" else f"{place}/{key}")
            for key, each in value.items()
        }
        if "path" in value or not any(framed) or not _FOLDER.search(place):
            return plain
        if not all(framed):
            raise InputError(f"{place}: found frames beside other values; expected only frames, or a folder.")
        return place
    if isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index):
        return [_plain(each, f"{place}/{number}") for number, each in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _locate(frame: pd.DataFrame, place: str) -> str:
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    if not (isinstance(frame, gpd.GeoDataFrame) and place.endswith("/regions")):
        put_frame(frame, location := f"{place.removesuffix('.csv')}.csv")
        return location
    if frame.crs is None:
        raise InputError(f"{place}: found no coordinate reference system. Give it one with set_crs().")
    frame.to_file(content := io.BytesIO(), driver="GPKG", layer="regions", index=False)
    fsspec.filesystem("memory").pipe_file(location := f"{place}.gpkg", content.getvalue())
    return location
