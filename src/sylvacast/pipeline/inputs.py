"""Reading every input of a pipeline, and accounting for it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.scenarios import RECENT_YEARS, recent_mean
from sylvacast.errors import InputError, RunStopped
from sylvacast.numerics.jit import Bools
from sylvacast.pipeline.frames import name_frames
from sylvacast.pipeline.reading import Readers
from sylvacast.pipeline.spec import Pipeline
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.reading import Reading, Spread
from sylvacast.sources.regions import read_regions
from sylvacast.sources.seedlings import read_seedlings
from sylvacast.sources.stand import read_stand
from sylvacast.store.folder import Folder
from sylvacast.store.results import group_name

MAX_CLIMATE_LAG = 3


def read_inputs(pipeline: Pipeline, readers: Readers | None = None) -> dict[str, Reading]:
    """The readings, by their path in `inputs.zarr`."""
    _check_reachable(pipeline)
    readings: dict[str, Reading] = {}
    if pipeline.inputs.fia:
        readings |= _read_plots(pipeline, readers or Readers())
    if pipeline.inputs.stand:
        readings["stand"] = read_stand(pipeline.inputs.stand)
    if pipeline.inputs.seedlings:
        readings["seedlings"] = read_seedlings(pipeline.inputs.seedlings)
    for reading in readings.values():
        reading.notes[:] = map(name_frames, reading.notes)
    return readings


def _check_reachable(pipeline: Pipeline) -> None:
    """An object store that refuses us, or does not answer, must not pass for one without the files."""
    for _, entry in pipeline.inputs:
        for source in entry if isinstance(entry, tuple) else filter(None, [entry]):
            if "://" in (source.path or "") and not source.path.startswith("http"):
                try:
                    Folder(source.path).holds("")
                except RunStopped as error:
                    raise InputError(str(error)) from None
                except (ImportError, ValueError):
                    continue  # its reader names the cause


def _read_plots(pipeline: Pipeline, readers: Readers) -> dict[str, Reading]:
    """The inventory, and the regions and climate of its plots."""
    sources = pipeline.inputs
    assert sources.fia
    columns = [sources.regions.column] if sources.regions and sources.regions.column else []
    readings = {"fia": readers.fia(sources.fia, columns)}
    plots, visits = (readings["fia"].groups[name] for name in ("plots", "visits"))
    forest = visits.isel(visit=visits["forest_share"].to_numpy() > 0)
    if not forest.sizes["visit"]:
        raise InputError(f"{sources.fia.path}: no visit found forest; expected at least one.")
    if sources.regions:
        readings["regions"] = read_regions(sources.regions, plots)
    if not sources.climate:
        return readings

    had_forest = np.isin(np.arange(plots.sizes["plot"]), forest["plot_index"])
    # A year's growth is seen at the next year's visit, so the last year's own climate is never needed.
    first, last = int(visits["year"].min()), int(visits["year"].max())
    spread = readers.spread(sources.climate.path, had_forest.size)
    readings["climate"] = _read_past_climate(
        sources.climate, plots, range(first - 1, last), had_forest, spread
    )
    if (project := pipeline.project) and project.until > last:
        years = range(last, project.until)
        needed = np.outer(had_forest, np.ones(len(years), bool))
        for name, scenario in project.scenarios.items():
            if scenario.climate:
                source = sources.climate.for_scenario(scenario.climate)
                spread = readers.spread(source.path, had_forest.size)
                readings[f"scenarios/{group_name(name)}"] = read_climate(source, plots, years, needed, spread)
    return readings


def _read_past_climate(
    source: ClimateInput, plots: xr.Dataset, years: range, had_forest: Bools, spread: Spread
) -> Reading:
    """A climate file can lag the plots. The last few years, if wholly absent, take the recent mean."""
    required = np.arange(len(years)) < max(len(years) - MAX_CLIMATE_LAG, 1)
    reading = read_climate(source, plots, years, np.outer(had_forest, required), spread)
    climate = reading.groups[""]
    present = climate.to_dataarray().notnull().isel(plot=had_forest)
    covered = int(np.flatnonzero(present.any(["variable", "plot"]))[-1]) + 1
    if not present.isel(year=slice(covered)).all():
        read_climate(
            source, plots, years, np.outer(had_forest, np.arange(len(years)) < covered), spread
        )  # names the gap
    if absent := years[covered:]:
        reading.groups[""] = climate.fillna(recent_mean(climate.isel(year=slice(covered))))
        reading.counts["years_filled_with_recent_mean"] = len(absent)
        reading.notes.append(
            f"The climate ends in {absent[0] - 1}, before the last visits. Each plot's mean of the "
            f"{RECENT_YEARS} years up to then stands in for {', '.join(map(str, absent))}."
        )
    return reading


def input_groups(readings: Mapping[str, Reading]) -> dict[str, xr.Dataset]:
    """The groups of `inputs.zarr`. Each input's own group carries its `notes`."""
    groups = {}
    for name, reading in readings.items():
        groups[name] = reading.groups.get("", xr.Dataset()).assign_attrs(notes=reading.notes)
        groups |= {f"{name}/{path}": group for path, group in reading.groups.items() if path}
    return groups


def input_table(readings: Mapping[str, Reading]) -> pd.DataFrame:
    rows = [(name, *count) for name, reading in readings.items() for count in reading.counts.items()]
    return pd.DataFrame(rows, columns=["input", "item", "count"])
