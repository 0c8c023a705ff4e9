"""One variable of one file, at the plots and by month."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.climate.cf import cells
from sylvacast.sources.climate.cf.opening import open_cf
from sylvacast.sources.climate.cf.times import time_of
from sylvacast.sources.climate.cf.variables import in_units
from sylvacast.sources.climate.form import Floats, name_period
from sylvacast.sources.climate.options import RANGES, ClimateInput
from sylvacast.sources.climate.where import matches
from sylvacast.sources.units import NO_DATA_CODES

_SLAB_VALUES = 2**24  # read at a time
_LEAST_FILL = 1e19  # files do not always declare their 1e20, or netCDF's own 9.97e36
_NEGLIGIBLE = 0.1  # models give slightly negative rain


class Request(NamedTuple):
    file: str
    name: str  # in the file
    units: str  # ours, or "" to take the values as they are
    step: str
    steps: pd.DataFrame  # those to read, by position


class Sample(NamedTuple):
    """`sums` are of amounts, or of means times their share of the month, so that files add up."""

    file: str
    row_of: dict[tuple[int, int], int]  # by year and month
    sums: Floats  # (row, place); the last place is NaN
    share: Floats  # of each row's month that the file holds
    place: cells.Ints  # of each plot, or -1
    moved: NDArray[np.bool_]
    extent: str  # empty for a series without a place


@contextmanager
def naming(file: str, name: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}{name and f', variable {name}'}: {error}") from None


def sample(options: ClimateInput, lon: Floats, lat: Floats, request: Request) -> Sample:
    with open_cf(request.file) as data, naming(request.file, request.name):
        data = _chosen(data, request.name, options.where)
        array, steps = data[request.name], request.steps
        time = next(iter(time_of(data, array).dims), None)
        located = np.flatnonzero(np.isfinite(lon) & np.isfinite(lat))
        # Any place serves to learn whether the file is a grid.
        at = (lon[located], lat[located]) if located.size else (np.zeros(1), np.zeros(1))
        window = cells.window_of(data, array.isel({time: 0} if time else {}), *at, options.within_km)
        if window and not located.size:
            raise InputError("a grid is read by latitude and longitude, and the plots have none.")
        slices = window.slices if window else {}
        _refuse_other_dimensions(array, [time, *slices])
        cut = array.variable.isel(slices)

        def read(positions: np.ndarray) -> Floats:
            """As (step, cell)."""
            is_run = positions[-1] - positions[0] + 1 == positions.size
            slab = cut.isel(
                {time: slice(positions[0], positions[-1] + 1) if is_run else positions} if time else {}
            )
            return slab.load().transpose(..., *slices).to_numpy().reshape(positions.size, -1)

        positions, moved = steps.index.to_numpy(), np.zeros(lon.size, bool)
        cell = np.full(lon.size, -1 if window else 0)
        if window:
            probes = np.unique(positions[[0, positions.size // 2, -1]])
            has_data = np.asarray(np.isfinite(_without_fills(read(probes))).any(axis=0))
            cell[located] = cells.with_data(window, has_data, *at, options.within_km)
            moved[located] = (cell[located] != window.own) & (cell[located] >= 0)
        used = np.unique(cell[cell >= 0])
        row, periods = pd.MultiIndex.from_frame(steps[["year", "month"]]).factorize()
        sums, count = (
            np.zeros((len(periods), used.size + 1)),
            max(_SLAB_VALUES // (len(window.centres) if window else 1), 1),
        )
        for first in range(0, positions.size * bool(used.size), count):
            part = slice(first, first + count)
            values = _without_fills(read(positions[part])[:, used])
            if request.units:
                stated = str(array.attrs.get("units", ""))
                values = in_units(values, stated, request.units, request.step, steps["days"].to_numpy()[part])
                values = _in_range(values, request.units, stated, steps.iloc[part])
            weight = 1.0 if request.units == "mm" else steps[["share"]].to_numpy()[part]
            np.add.at(sums[:, :-1], row[part], values * weight)
    sums[:, -1] = np.nan
    return Sample(
        request.file,
        {period: number for number, period in enumerate(periods)},
        sums,
        np.bincount(row, steps["share"]).astype(float),
        np.where(cell < 0, -1, np.searchsorted(used, cell)),
        moved,
        window.extent if window else "",
    )


def _chosen(data: xr.Dataset, name: str, where: Mapping[str, str | int]) -> xr.Dataset:
    """The part that `where` names by the labels of dimensions, such as one scenario of several."""
    for dimension, wanted in where.items():
        if dimension not in data[name].dims:
            known = ", ".join(map(str, data[name].dims))
            raise InputError(f"`where` has {dimension!r}, but the dimensions are {known}.")
        labels = _labels(data[dimension])
        if not (found := np.flatnonzero(matches(labels, wanted))).size:
            raise InputError(
                f"`where` has {dimension} = {wanted!r}, but there are only {', '.join(labels[:20])}."
            )
        data = data.isel({dimension: found[0] if found.size == 1 else found})
    return data


def _labels(coordinate: xr.DataArray) -> pd.Series:
    return pd.Series(
        [
            each.decode(errors="replace") if isinstance(each, bytes) else str(each)
            for each in coordinate.to_numpy()
        ]
    )


def _refuse_other_dimensions(array: xr.DataArray, known: list[Hashable]) -> None:
    for dimension, size in array.sizes.items():
        if dimension not in known and size != 1:
            raise InputError(
                f"found {size} values along {dimension}, which is neither time nor a known place. "
                f'Choose one, as in where = {{ {dimension} = "{"".join(_labels(array[dimension])[:1])}" }}.'
            )


def _without_fills(values: np.ndarray) -> Floats:
    is_code = np.isin(values, np.array(NO_DATA_CODES, np.result_type(values, np.float32)))
    return np.where(is_code | (np.abs(values) > _LEAST_FILL), np.nan, values.astype(float))


def _in_range(values: Floats, units: str, stated: str, steps: pd.DataFrame) -> Floats:
    low, high = (-95.0, 65.0) if units == "degC" else RANGES[units]  # a day is more extreme than a season
    if (wrong := np.argwhere((values < low - _NEGLIGIBLE) | (values > high))).size:
        when = name_period(*steps[["year", "month"]].iloc[wrong[0, 0]])
        raise InputError(
            f"found {values[tuple(wrong[0])]:g} {units} in {when}; expected {low:g} to {high:g}. "
            f"Are its `units`, {stated!r}, and its `_FillValue` right?"
        )
    return values.clip(min=low)
