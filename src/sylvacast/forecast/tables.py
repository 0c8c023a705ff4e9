"""The rows of `projection.csv`, `contrasts.csv`, `budget.csv` and the tables beside them, for one taxon."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.estimation.budget import COMPONENTS
from sylvacast.forecast.draws import budget_of, names_of
from sylvacast.forecast.projection import Outlook
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.inference.diagnostics import SUMMARY, summarise

Columns = dict[str, np.ndarray]


def projection_table(draws: xr.Dataset) -> pd.DataFrame:
    """`draws` has each measure by (scenario, cell, year, draw), and each cell's `region` and `domain`."""
    summaries = {}
    for name, array in draws.items():
        q25, q75 = np.quantile(np.sort(array.to_numpy()), [0.25, 0.75], axis=-1, overwrite_input=True)
        summaries[str(name)] = _summary(array.to_numpy()) | {"q25": q25, "q75": q75}
    return _tidy(summaries, scenario=draws["scenario"].values, cell=draws, year=draws["year"].values)


def contrast_table(draws: xr.Dataset) -> pd.DataFrame:
    """Paired differences from the first year, and from the baseline. A `share` is of that reference."""
    scenarios, tables = draws["scenario"].values, []
    for against, kept in (START, slice(None)), (BASELINE, slice(1, None)):
        summaries = {}
        for name, array in draws.items():
            values = array.to_numpy()
            before = values[:, :, :1] if against == START else values[:1]
            difference = values[kept] - before
            share = _summary(difference / np.where((before > 0).all(axis=-1, keepdims=True), before, np.nan))
            summaries[str(name)] = _summary(difference) | {
                f"share_{q}": share[q] for q in ("q05", "q50", "q95")
            }
        rows = _tidy(summaries, scenario=scenarios[kept], cell=draws, year=draws["year"].values)
        tables.append(rows.assign(against=against))
    return pd.concat(tables, ignore_index=True)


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
    """Summaries of one scenario's gathered `stock`, `flows` and `area`. The draws are too many to keep."""
    stock, flows, area = (sums[name].to_numpy() for name in ("stock", "flows", "area"))
    summaries = []
    for m, per_ha in names_of(outlook).values():
        budget = budget_of(stock[..., m, :], flows[..., m, :], outlook.application.measures[m])[:, 1:]
        summaries.append(list(_summary(budget / area[:, None, None] if per_ha else budget).values()))
    return xr.Variable(("reported", "summary", "cell", "later_year", "component"), np.array(summaries))


def budget_table(outlook: Outlook, summary: xr.DataArray) -> pd.DataFrame:
    """`summary` is a `budget_summary` for each scenario."""
    by_measure = zip(
        names_of(outlook), summary.transpose("reported", "summary", "scenario", ...).values, strict=True
    )
    summaries = {name: dict(zip(SUMMARY, values, strict=True)) for name, values in by_measure}
    cells, years = outlook.cells.reported, outlook.years[1:]
    return _tidy(summaries, scenario=summary["scenario"].values, cell=cells, year=years, component=COMPONENTS)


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
