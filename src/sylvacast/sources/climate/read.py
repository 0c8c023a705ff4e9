"""Tells the forms of climate input apart, and holds each to the values that the fits need."""

import os
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
from fsspec import AbstractFileSystem
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.climate.cf.form import CfFiles
from sylvacast.sources.climate.cf.opening import ZARR, is_named_cf, is_zarr
from sylvacast.sources.climate.explorer import Explorer, is_export
from sylvacast.sources.climate.form import Floats, Form, name_years
from sylvacast.sources.climate.grids import Grids, find_grids
from sylvacast.sources.climate.options import ClimateInput
from sylvacast.sources.climate.series import Series, is_series
from sylvacast.sources.climate.table import ClimateTable, name_plot, plot_key
from sylvacast.sources.entries import checking_entries
from sylvacast.sources.files import filesystem
from sylvacast.sources.reading import Reading, Spread
from sylvacast.store.schema import dataset


def read_climate(
    options: ClimateInput,
    plots: xr.Dataset,
    years: range,
    needed: NDArray[np.bool_] | None = None,
    spread: Spread = map,
) -> Reading:
    """Each climate variable by plot and year.

    `needed` marks, by plot and year, the values that must be there: by default, all. Others may be NaN.
    Grids are sampled a year or a file at a time, through `spread`.
    """
    form, values = open_form(find_form(options, spread), options, plots, years), {}
    for name in options.variables:
        values[name] = form.values(name)
        require(form, name, values[name], np.asarray(True) if needed is None else needed)
    form.account(list(values.values()))
    return as_reading(form, values, years)


def open_form(kind: partial[Any], options: ClimateInput, plots: xr.Dataset, years: range) -> Form:
    notes = [options.credit] if options.credit else []
    with checking_entries(options, notes):
        form = kind(options, plots, years)
    form.reading.notes[:0] = notes
    return form


def as_reading(form: Form, values: dict[str, Floats], years: range) -> Reading:
    layout = {name: variable.declaration(name) for name, variable in form.options.variables.items()}
    year = xr.Variable("year", np.array(years, dtype="int32"), {"long_name": "calendar year"})
    counts = +form.reading.counts
    counts.update(plots=form.plots.sizes["plot"], years=len(years))
    return Reading({"": dataset(layout, values).assign_coords(year=year)}, counts, form.reading.notes)


def require(form: Form, name: str, values: Floats, needed: NDArray[np.bool_]) -> None:
    if (gaps := np.isnan(values) & needed).any():
        raise _absent(form, name, gaps)


def _absent(form: Form, name: str, gaps: NDArray[np.bool_]) -> InputError:
    columns = np.flatnonzero(gaps.any(axis=0))
    plot, year = int(gaps[:, columns[0]].argmax()), form.years[columns[0]]
    extent = (
        f" In all it is needed and absent for {gaps.any(axis=1).sum():,} of {len(gaps):,} plots, "
        f"in {name_years(form.years[column] for column in columns)}."
    )
    key = plot_key(form.plots)
    parts = f" ({'-'.join(key)})" if len(key) > 1 else ""
    return InputError(
        f"{form.options.path}: no {name} in {year} for plot {name_plot(form.plots, plot)}{parts}. "
        f"{form.why_absent(name, plot, year)}{extent if gaps.sum() > 1 else ''}"
    )


def find_form(options: ClimateInput, spread: Spread) -> partial[Any]:
    """The class that reads an input, with its files."""
    path = options.path
    if matching := _matching(path):
        return partial(CfFiles, files=matching, spread=spread)
    files = None if is_zarr(path) else _files_in(path)
    if files is None:
        if is_named_cf(path) or is_zarr(path):
            return partial(CfFiles, files=[path], spread=spread)
        if grids := find_grids({path: None}):
            return partial(Grids, grids=grids, spread=spread)
        if is_export(path, options):
            return partial(Explorer, files=[path])
        return partial(Series) if is_series(options) else partial(ClimateTable)
    tables = [file for file in files if file.lower().endswith((".csv", ".tsv", ".csv.gz", ".txt", ".xlsx"))]
    if grids := find_grids(files):
        return partial(Grids, grids=grids, spread=spread)
    if exports := [file for file in tables if is_export(file, options)]:
        return partial(Explorer, files=exports, others=len(files) - len(exports))
    if gridded := list(filter(is_named_cf, files)):
        return partial(CfFiles, files=gridded, spread=spread)
    found = ", ".join(PurePosixPath(file).name for file in list(files)[:3]) or "no files"
    raise InputError(
        f"{options.path}: found {found}{', …' if len(files) > 3 else ''} in this folder; expected "
        "NetCDF files, PRISM Explorer exports, or grids named like PRISM_ppt_stable_4kmM3_200511_bil.zip or "
        "prism_ppt_us_25m_200511.zip. For a plot-by-year table, name the file itself."
    )


def _matching(location: str) -> list[str]:
    """The NetCDF files and Zarr stores whose names match the last part of `location`, if that has a `*`."""
    folder, _, pattern = location.replace(os.sep, "/").rpartition("/")
    if "*" not in pattern:
        return []
    files = _files_in(f"{folder or '.'}/") or {}
    names = {file: PurePosixPath(file).name for file in filter(is_named_cf, files)}
    if matching := [file for file, name in names.items() if fnmatchcase(name, pattern)]:
        return matching
    found = (
        f"There are {', '.join(list(names.values())[:5])}{', …' * (len(names) > 5)}"
        if names
        else "There is none"
    )
    raise InputError(f"{location}: no NetCDF file or Zarr store has such a name. {found} in that folder.")


def _files_in(location: str) -> dict[str, int | None] | None:
    """The size of each file at any depth in a folder, without hidden ones. None if it is not a folder."""
    system, root = filesystem(location)
    try:
        if (location.startswith(("http:", "https:")) and not location.endswith("/")) or not system.isdir(
            root
        ):
            return None
        sizes = dict(_walk(system, root, set()))
    except OSError as error:
        raise InputError(f"{location}: cannot be listed ({error}).") from None
    return {f"{location.rstrip('/')}/{name}": sizes[name] for name in sorted(sizes)}


def _walk(system: AbstractFileSystem, folder: str, seen: set[str]) -> Iterator[tuple[str, int | None]]:
    """Unlike fsspec's own walk, this follows links, by which people share one copy of the grids."""
    seen.add(os.path.realpath(folder))
    for entry in system.ls(folder, detail=True):
        path, name = entry["name"].rstrip("/"), PurePosixPath(entry["name"]).name
        if name.startswith((".", "~$")) or not path.startswith(folder):  # a web page also links to its parent
            continue
        if name.lower().endswith(ZARR):
            yield name, None
        elif entry["type"] != "directory" and not (entry.get("islink") and system.isdir(path)):
            yield name, None if entry.get("islink") else entry["size"]
        elif os.path.realpath(path) not in seen:
            yield from ((f"{name}/{inner}", size) for inner, size in _walk(system, path, seen))
