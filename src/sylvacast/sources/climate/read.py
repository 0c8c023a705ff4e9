"""Tells the forms of climate input apart, and holds each to the values that the fits need."""

import os
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np
import xarray as xr
from fsspec import AbstractFileSystem
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.climate.explorer import Explorer, is_export
from sylvacast.sources.climate.form import Form, name_years
from sylvacast.sources.climate.grids import Grids, find_grids
from sylvacast.sources.climate.options import ClimateInput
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
    Grids are sampled a year at a time, through `spread`.
    """
    needed = np.broadcast_to(True if needed is None else needed, (plots.sizes["plot"], len(years)))
    notes = [options.credit] if options.credit else []
    with checking_entries(options, notes):
        form = _open(options, plots, years, spread)
    values = {}
    for name in options.variables:
        values[name] = form.values(name)
        if (gaps := np.isnan(values[name]) & needed).any():
            raise _absent(form, name, gaps)
    form.account(list(values.values()))
    layout = {name: variable.declaration(name) for name, variable in options.variables.items()}
    year = xr.Variable("year", np.array(years, dtype="int32"), {"long_name": "calendar year"})
    counts = +form.reading.counts
    counts.update(plots=plots.sizes["plot"], years=len(years))
    return Reading({"": dataset(layout, values).assign_coords(year=year)}, counts, notes + form.reading.notes)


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


def _open(options: ClimateInput, plots: xr.Dataset, years: range, spread: Spread) -> Form:
    files = _files_in(options.path)
    if files is None:
        if grids := find_grids({options.path: None}):
            return Grids(options, plots, years, grids, spread)
        if is_export(options.path, options):
            return Explorer(options, plots, years, [options.path])
        return ClimateTable(options, plots, years)
    tables = [file for file in files if file.lower().endswith((".csv", ".tsv", ".csv.gz", ".txt", ".xlsx"))]
    if grids := find_grids(files):
        return Grids(options, plots, years, grids, spread)
    if exports := [file for file in tables if is_export(file, options)]:
        form = Explorer(options, plots, years, exports)
        form.reading.counts["set_aside_files_not_exports"] = len(files) - len(exports)
        return form
    found = ", ".join(PurePosixPath(file).name for file in list(files)[:3]) or "no files"
    raise InputError(
        f"{options.path}: found {found}{', …' if len(files) > 3 else ''} in this folder; expected "
        "PRISM Explorer exports, or grids named like PRISM_ppt_stable_4kmM3_200511_bil.zip or "
        "prism_ppt_us_25m_200511.zip. For a plot-by-year table, name the file itself."
    )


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
        if entry["type"] != "directory" and not (entry.get("islink") and system.isdir(path)):
            yield name, None if entry.get("islink") else entry["size"]
        elif os.path.realpath(path) not in seen:
            yield from ((f"{name}/{inner}", size) for inner, size in _walk(system, path, seen))
