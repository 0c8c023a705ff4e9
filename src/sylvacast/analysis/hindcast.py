"""Hindcasts: what was known by a cutoff year, what it predicts, and what was then found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.analysis.land import Land, stands_of
from sylvacast.analysis.scenarios import Scenario, scenario_climate
from sylvacast.inference.diagnostics import summarise
from sylvacast.models.base import Taxon
from sylvacast.models.ipm import POOLED
from sylvacast.models.ipm.forecast import MEASURES, Forecaster, Future, measures_of
from sylvacast.models.ipm.intervals import same_ground
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints


def known_by(inputs: xr.DataTree, cutoff: int) -> xr.DataTree:
    """The inventory and climate as they stood at the end of `cutoff`."""
    fia = inputs["fia"]
    kept_visits = fia["visits"]["year"].to_numpy() <= cutoff
    kept_records = kept_visits[fia["trees"]["visit_index"].to_numpy()]
    visits = fia["visits"].to_dataset().load().isel(visit=kept_visits)
    trees = fia["trees"].to_dataset().load().isel(record=kept_records)
    visits["previous"] = _renumber(visits["previous"], kept_visits)
    trees["visit_index"] = _renumber(trees["visit_index"], kept_visits)
    trees["previous"] = _renumber(trees["previous"], kept_records)
    groups = {"fia/visits": visits, "fia/trees": trees}
    groups |= {f"fia/{name}": fia.children[name].to_dataset() for name in ("plots", "species")}
    return xr.DataTree.from_dict(groups | {"climate": _climate_by(inputs, cutoff)})


def _renumber(index: xr.DataArray, kept: np.ndarray) -> xr.DataArray:
    # The appended entry is where an index of -1 lands.
    return index.copy(data=np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[index].astype(index.dtype))


def _climate_by(inputs: xr.DataTree, cutoff: int) -> xr.Dataset:
    return inputs["climate"].to_dataset().load().sel(year=slice(None, cutoff - 1))


def revisits(fia: xr.DataTree, cutoff: int, until: int | None) -> pd.DataFrame:
    """For each plot's last visit by `cutoff`: the `end`, its last one by `until`, and the `years` between.

    A plot is followed only while the same ground stays in the sample.
    """
    visits = fia.children["visits"].to_dataset().to_dataframe()
    later = visits[same_ground(fia) & (visits["year"] > cutoff) & (visits["year"] <= (until or np.inf))]
    is_known = (visits["year"] <= cutoff).to_numpy()
    origin: dict[int, tuple[int, float]] = {}
    for visit, previous, interval in later[["previous", "interval"]].itertuples():
        if is_known[previous] or previous in origin:
            start, years = origin.get(previous, (previous, 0.0))
            origin[visit] = start, years + interval
    rows = [(start, end, max(round(years), 1)) for end, (start, years) in origin.items()]
    table = pd.DataFrame(rows, columns=["start", "end", "years"], dtype=np.int64)
    return table.drop_duplicates("start", keep="last").set_index("start")


@dataclass(frozen=True)
class Trial:
    """The cutoff, the years for which to carry each starting visit, and the fit's climate variables."""

    cutoff: int
    years: Mapping[int, int]
    variables: tuple[str, ...]


def predict_chunk(
    inputs: xr.DataTree, forecaster: Forecaster, land: Land, trial: Trial, seed: np.random.SeedSequence
) -> Floats:
    """Sums of what a crew would find, (draw, taxon, region, measure). Later climate is not known either."""
    stands = stands_of(inputs.children["fia"], land)
    start = inputs["fia/visits"]["year"].to_numpy()[land.visit_index].astype(np.int64)
    horizon = np.array([trial.years[visit] for visit in land.visit_index])
    years = range(start.min() - 1, start.max() + horizon.max())
    known = _climate_by(inputs, trial.cutoff).isel(plot=stands.plot_index)
    climate = scenario_climate(known, trial.variables, years, Scenario(), None)
    own_years = (start - start.min())[:, None] + np.arange(horizon.max() + 1)
    climate = np.take_along_axis(climate, own_years[..., None], axis=1)

    pairs, group = np.unique(np.column_stack([land.region, horizon]), axis=0, return_inverse=True)
    weight = np.tile(land.area, (forecaster.draws, 1))
    found = forecaster.resurvey(stands, Future(start, climate, 1.0, weight, group.ravel(), len(pairs)), seed)
    sums = np.zeros((*found.shape[:2], len(land.regions) + 1, len(MEASURES)))
    for index, (region, step) in enumerate(pairs):
        sums[:, :, region] += found[:, :, index, step]
    return sums


def hindcast_table(
    fia: xr.DataTree,
    taxa: Sequence[Taxon],
    sums: Floats,
    land: Land,
    end_visit: Mapping[int, int],
) -> pd.DataFrame:
    """The rows of `hindcast.csv` from `taxon` on, and the `plots` in each mean."""
    area = land.by_region(land.area)[:, None]
    predicted = np.concatenate([sums.sum(axis=2, keepdims=True), sums[:, :, :-1]], axis=2) / area
    ends: Ints = np.array([end_visit[visit] for visit in land.visit_index])
    share = fia["visits"]["forest_share"].to_numpy()[ends]
    later = replace(land, visit_index=ends, adjustment=np.ones(3) / share[:, None])
    columns = {
        "start": _measured(fia, land, taxa) / area,
        "observed": _measured(fia, later, taxa) / area,
        **summarise(predicted),
        "plots": np.broadcast_to(land.by_region()[:, None].astype(int), predicted.shape[1:]),
    }
    labels = [[taxon.name for taxon in taxa], ["all", *land.regions], MEASURES]
    index = pd.MultiIndex.from_product(labels, names=["taxon", "region", "measure"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
    return table[table["taxon"] != POOLED]


def _measured(fia: xr.DataTree, land: Land, taxa: Sequence[Taxon]) -> Floats:
    """Sums over the land's own visits, (taxon, region, measure)."""
    stands = stands_of(fia, land)
    stand = np.repeat(np.arange(land.area.size), np.diff(stands.first_stem))
    values = measures_of(stands.diameter).T * stands.per_ha * land.area[stand]
    sums = [
        [land.by_region(sum_by(stand, value * own, land.area.size)) for value in values]
        for own in (np.isin(stands.species, taxon.members) for taxon in taxa)
    ]
    return np.swapaxes(sums, 1, 2)


def scored_cells(predictions: pd.DataFrame) -> pd.DataFrame:
    """Region `all` counts only where there is no other. Any method is right where a taxon never was."""
    regional = predictions[predictions["region"] != "all"]
    cells = regional if len(regional) else predictions
    return cells[(cells["start"] > 0) | (cells["observed"] > 0)]


def score_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """Errors and coverage over the `scored_cells`, for each fit, method and measure, and for "no change"."""
    rows = []
    for names, cell in scored_cells(predictions).groupby(["fit", "method", "measure"], sort=False):
        error, change = cell["mean"] - cell["observed"], cell["start"] - cell["observed"]
        rmse, no_change = (np.sqrt((each**2).mean()) for each in (error, change))
        coverage = cell["observed"].between(cell["q05"], cell["q95"]).mean()
        rows.append((*names, len(cell), error.mean(), rmse, no_change, rmse / no_change, coverage))
    columns = ["fit", "method", "measure", "cells", "bias", "rmse", "rmse_no_change", "ratio", "coverage"]
    return pd.DataFrame(rows, columns=columns)
