"""The rows of `projection.csv`, `contrasts.csv`, `budget.csv` and the tables beside them, for one taxon."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.estimation.budget import COMPONENTS
from sylvacast.forecast.draws import area_budget, budget_of, density_budget, names_of
from sylvacast.forecast.projection import Outlook
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.forecast.variance import ROUNDING, as_density, variance_shares
from sylvacast.inference.diagnostics import SUMMARY, summarise
from sylvacast.measures import FOREST_AREA

Columns = dict[str, np.ndarray]
_MOST_SCENARIOS_YEARLY = 6


def projection_table(draws: xr.Dataset) -> pd.DataFrame:
    """`draws` has each measure by (scenario, cell, year, draw), and each cell's `region` and `domain`."""
    summaries = {}
    for name, array in draws.items():
        q25, q75 = np.quantile(np.sort(array.to_numpy()), [0.25, 0.75], axis=-1, overwrite_input=True)
        summaries[str(name)] = _summary(array.to_numpy()) | {"q25": q25, "q75": q75}
    return _tidy(summaries, scenario=draws["scenario"].values, cell=draws, year=draws["year"].values)


def contrast_table(draws: xr.Dataset) -> pd.DataFrame:
    """Paired differences from the first year, and from each earlier scenario."""
    scenarios, years = draws["scenario"].values, draws["year"].values
    few_years = draws
    if len(scenarios) > _MOST_SCENARIOS_YEARLY:  # pairs grow as the square
        few_years = draws.isel(year=(years % 10 == 0) | (years == years[-1]))
    tables = [_contrasts(draws, draws.isel(year=[0])).assign(against=START)]
    for position, name in enumerate(scenarios[:-1]):
        own = few_years if position else draws
        rows = _contrasts(own.isel(scenario=slice(position + 1, None)), own.isel(scenario=[position]))
        tables.append(rows.assign(against=name))
    return pd.concat(tables, ignore_index=True)


def _contrasts(draws: xr.Dataset, references: xr.Dataset) -> pd.DataFrame:
    summaries = {
        str(name): contrast_summary(array.to_numpy(), references[name].to_numpy())
        for name, array in draws.items()
    }
    return _tidy(summaries, scenario=draws["scenario"].values, cell=draws, year=draws["year"].values)


def contrast_summary(values: np.ndarray, reference: np.ndarray) -> Columns:
    """Of the difference over the last axis. A `share` is of the reference."""
    difference = values - reference
    difference[np.abs(difference) < ROUNDING * np.abs(reference)] = 0
    share = _summary(difference / np.where((reference > 0).all(axis=-1, keepdims=True), reference, np.nan))
    summary = _summary(difference) | {f"share_{q}": share[q] for q in ("q05", "q50", "q95")}
    return summary | {"p_positive": np.heaviside(difference, 0).mean(axis=-1)}


def variance_table(outlook: Outlook, draws: xr.Dataset, replicate: xr.Dataset, members: int) -> pd.DataFrame:
    """`draws` are of one scenario, and `replicate` has the gathered sums of its replicate."""
    area, names, summaries = replicate["area"].to_numpy(), names_of(outlook), {}
    for name, array in draws.items():
        again = area
        if name != FOREST_AREA:
            m, per_ha = names[str(name)]
            again = replicate["stock"].isel(measure=m).to_numpy()
            if per_ha:
                again = as_density(again, area, outlook.cells.reported["plots"].to_numpy(), members)
        summaries[str(name)] = variance_shares(array.to_numpy(), again, members)
    return _tidy(summaries, cell=draws, year=draws["year"].values)


def context_tables(stored: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables "sizes" and "outside_climate", from a taxon's group of `projection.zarr`."""
    first, last = stored["year"].to_numpy()[[0, -1]]
    start = stored["start_sizes"].to_dataframe("mean").assign(scenario=BASELINE, year=first)
    ends = stored["end_sizes"].transpose("scenario", "diameter_cm", "draw")
    index = pd.MultiIndex.from_product([ends.indexes["scenario"], ends.indexes["diameter_cm"]])
    end = pd.DataFrame({name: each.ravel() for name, each in _summary(ends.to_numpy()).items()}, index)
    return {
        "sizes": pd.concat([start.reset_index(), end.assign(year=last).reset_index()], ignore_index=True),
        "outside_climate": stored["outside_climate"].to_series().reset_index(name="share"),
    }


def budget_summary(outlook: Outlook, sums: xr.Dataset) -> xr.Variable:
    """Summaries of one scenario's gathered sums, for each of `names_of`. The draws are too many to keep."""
    summaries = []
    for m, per_ha in names_of(outlook).values():
        own = sums.isel(measure=m)
        budget = budget_of(own, outlook.application.measures[m])
        if per_ha:
            budget = density_budget(budget, own["stock"].to_numpy(), own["area"].to_numpy())
        summaries.append(list(_summary(budget[:, 1:]).values()))
    return xr.Variable(("reported", "summary", "cell", "later_year", "component"), np.array(summaries))


def budget_table(outlook: Outlook, sums: xr.Dataset, *, with_area: bool) -> pd.DataFrame:
    """`sums` has each scenario's `area`, and any `budget_summary` as `budget`."""
    summaries = {}
    if "budget" in sums:
        by_measure = sums["budget"].transpose("reported", "summary", "scenario", ...).values
        for name, values in zip(names_of(outlook), by_measure, strict=True):
            summaries[name] = dict(zip(SUMMARY, values, strict=True))
    if with_area:
        summaries[FOREST_AREA] = _summary(area_budget(sums["area"].to_numpy())[:, :, 1:])
    cells, years = outlook.cells.reported, outlook.years[1:]
    return _tidy(summaries, scenario=sums["scenario"].values, cell=cells, year=years, component=COMPONENTS)


def _summary(values: np.ndarray) -> Columns:
    return summarise(np.moveaxis(values, -1, 0))


def _tidy(summaries: Mapping[str, Columns], **axes: Any) -> pd.DataFrame:
    """A row for each combination of `axes` and measure. The axis `cell` gives its region and domain."""
    cells, first = axes["cell"], next(iter(summaries.values()))
    position = list(axes).index("year") + 1
    labels: list[tuple[str, Sequence[Any]]] = list((axes | {"cell": range(len(cells["region"]))}).items())
    labels.insert(position, ("measure", list(summaries)))
    index = pd.MultiIndex.from_product([each for _, each in labels], names=[name for name, _ in labels])
    columns = {
        name: np.stack([each[name] for each in summaries.values()], position).ravel() for name in first
    }
    rows = pd.DataFrame(columns, index).reset_index()
    cell = rows.pop("cell").to_numpy()
    return rows.assign(
        **{name: pd.Categorical(np.asarray(cells[name]))[cell] for name in ("region", "domain")}
    )
