"""Reading every input of a pipeline, and accounting for it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, RunStopped
from sylvacast.forecast.climate import RECENT_YEARS, recent_mean
from sylvacast.forecast.scenario import Project
from sylvacast.inventory.attributes import REGION
from sylvacast.numerics.jit import Bools
from sylvacast.pipeline.frames import name_frames
from sylvacast.pipeline.reading import Readers
from sylvacast.pipeline.spec import Inputs, Pipeline
from sylvacast.sources.climate import ClimateInput, as_ensemble, read_climate, read_future
from sylvacast.sources.fia import FiaInput
from sylvacast.sources.fia.reader import plot_headings
from sylvacast.sources.reading import Reading, Spread
from sylvacast.sources.regions import read_regions
from sylvacast.sources.seedlings import read_seedlings
from sylvacast.sources.stand import read_stand
from sylvacast.sources.tidy import read_tidy
from sylvacast.store.folder import Folder
from sylvacast.store.results import group_name

MAX_CLIMATE_LAG = 3


def read_pipeline(pipeline: Pipeline, readers: Readers | None = None) -> dict[str, Reading]:
    """The readings of `[inputs]` and of the scenarios' climates."""
    inputs, readers = pipeline.inputs, readers or Readers()
    covariates = [name for options in pipeline.fit.values() for name in options.columns]
    columns = [*pipeline.domains.columns, *(pipeline.project.columns if pipeline.project else ())]
    readings = read_inputs(inputs, list(dict.fromkeys(columns)), covariates, readers)
    if pipeline.project:
        inventory = readings["fia" if inputs.fia else "inventory"].groups
        climate = readings["climate"].groups[""] if inputs.climate else None
        readings |= read_scenarios(
            pipeline.project, climate, inputs.climate, inventory["plots"], inventory["visits"], readers
        )
    return readings


def read_inputs(
    inputs: Inputs, columns: Sequence[str], covariates: Sequence[str], readers: Readers
) -> dict[str, Reading]:
    """The readings, by their path in `inputs.zarr`.

    FIA's tables must also give these further `columns`, and give any of the `covariates` that PLOT has.
    """
    _check_reachable(inputs)
    if inputs.fia and covariates:
        columns = [*columns, *sorted(plot_headings(inputs.fia).intersection(map(str.upper, covariates)))]
    readings = _read_plots(inputs, columns, readers) if inputs.plots else {}
    if inputs.stand:
        readings["stand"] = read_stand(inputs.stand)
    if inputs.seedlings:
        readings["seedlings"] = read_seedlings(inputs.seedlings)
    for reading in readings.values():
        reading.notes[:] = map(name_frames, reading.notes)
    return readings


def _check_reachable(inputs: Inputs) -> None:
    """An object store that refuses us, or does not answer, must not pass for one without the files."""
    for _, entry in inputs:
        for source in entry if isinstance(entry, tuple) else filter(None, [entry]):
            if "://" in (source.path or "") and not source.path.startswith("http"):
                try:
                    Folder(source.path).holds("")
                except RunStopped as error:
                    raise InputError(str(error)) from None
                except (ImportError, ValueError):
                    continue  # its reader names the cause


def _read_plots(inputs: Inputs, columns: Sequence[str], readers: Readers) -> dict[str, Reading]:
    """The inventory, and the regions and climate of its plots."""
    assert inputs.plots
    if isinstance(inputs.plots, FiaInput):
        named = [inputs.regions.column] if inputs.regions and inputs.regions.column else []
        named += [name.upper() for name in columns if name.casefold() != REGION]
        readings = {
            "fia": readers.fia(inputs.plots, list({name.upper(): name for name in named[::-1]}.values()))
        }
    else:
        readings = {"inventory": read_tidy(inputs.plots)}
    plots, visits = (next(iter(readings.values())).groups[name] for name in ("plots", "visits"))
    had_forest = _had_forest(plots, visits)
    if not had_forest.any():
        raise InputError(f"{inputs.plots.path}: no visit found forest; expected at least one.")
    if inputs.regions:
        readings["regions"] = read_regions(inputs.regions, plots)
    if inputs.climate:
        # A year's growth is seen at the next year's visit, so the last year's own climate is never needed.
        years = range(int(visits["year"].min()) - 1, int(visits["year"].max()))
        spread = readers.spread(inputs.climate.path, had_forest.size)
        readings["climate"] = _read_past_climate(inputs.climate, plots, years, had_forest, spread)
        variables = inputs.climate.model_dump_json(include={"variables", "within_km"})
        readings["climate"].groups[""].attrs["definitions"] = variables
    return readings


def read_scenarios(
    project: Project,
    climate: xr.Dataset | None,
    source: ClimateInput | None,
    plots: xr.Dataset,
    visits: xr.Dataset,
    readers: Readers,
) -> dict[str, Reading]:
    """Each scenario's own climate, which follows on the observed `climate` that was read from `source`."""
    readings, needed = {}, _had_forest(plots, visits)
    for name, scenario in project.scenarios.items():
        if not scenario.climate or project.until <= visits["year"].max():
            continue
        if not (climate and source):
            raise InputError(
                f"scenario {name!r} gives a `climate`, but the inputs have none for it to follow on."
            )
        years = climate["year"].to_numpy()[-RECENT_YEARS:]
        recent = range(years[0], years[-1] + 1)
        try:
            members = [
                read_future(
                    each,
                    source,
                    climate,
                    recent,
                    project.until,
                    plots,
                    needed,
                    readers.spread(each.path, needed.size),
                )
                for each in scenario.climate
            ]
        except InputError as error:
            raise InputError(f"scenario {name!r}: {error}") from None
        readings[scenario_path(name)] = as_ensemble(members, climate, recent)
    return readings


def scenario_path(name: str) -> str:
    return f"scenarios/{group_name(name)}"


def _had_forest(plots: xr.Dataset, visits: xr.Dataset) -> Bools:
    forest = visits["plot_index"].to_numpy()[visits["forest_share"].to_numpy() > 0]
    return np.isin(np.arange(plots.sizes["plot"]), forest)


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
