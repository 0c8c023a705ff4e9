"""Hindcasts: what was known by a cutoff year, what it predicts, and what was then found."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.estimation.domains import ALL, Domains
from sylvacast.estimation.land import Land
from sylvacast.estimation.stock import part_sums
from sylvacast.forecast.application import UNMODELLED, Application
from sylvacast.forecast.cells import Cells
from sylvacast.forecast.pieces import Piece, split
from sylvacast.forecast.scenario import Scenario, Year
from sylvacast.inference.diagnostics import summarise
from sylvacast.inventory import Inventory, attributes
from sylvacast.inventory.allometry import Allometry
from sylvacast.models.ipm import POOLED
from sylvacast.models.ipm.forecast import DRAWS, Forecaster, Future
from sylvacast.models.ipm.intervals import same_ground
from sylvacast.numerics.jit import Floats
from sylvacast.numerics.seeds import stream
from sylvacast.options import Options
from sylvacast.store.fit import Fit


class Hindcast(Options):
    """The table `[hindcast]`."""

    cutoff: Year
    until: Year | None = None

    def revisits(self, inventory: Inventory) -> pd.DataFrame:
        """By a plot's last visit to the cutoff: the `end`, its last by `until`, and the `years` between.

        A plot is followed only while the same ground stays in the sample.
        """
        visits = inventory.visits[["year", "previous", "interval"]].to_dataframe()
        is_known, followed = (visits["year"] <= self.cutoff).to_numpy(), map(same_ground, inventory.blocks())
        later = visits[
            np.concatenate(list(followed)) & ~is_known & (visits["year"] <= (self.until or np.inf))
        ]
        origin: dict[int, tuple[int, float]] = {}
        for visit, previous, interval in later[["previous", "interval"]].itertuples():
            if is_known[previous] or previous in origin:
                start, years = origin.get(previous, (previous, 0.0))
                origin[visit] = start, years + interval
        if not origin:
            raise InputError(
                f"hindcast.cutoff: no plot was measured by {self.cutoff} and again afterwards; "
                f"the visits run from {visits['year'].min()} to {visits['year'].max()}."
            )
        rows = [(start, end, max(round(years), 1)) for end, (start, years) in origin.items()]
        table = pd.DataFrame(rows, columns=["start", "end", "years"], dtype=np.int64)
        return table.drop_duplicates("start", keep="last").set_index("start").sort_index()


@dataclass(frozen=True)
class Trial:
    """What every task of a hindcast shares. A task's cell is a region's, times `horizons`, plus the years."""

    application: Application
    cells: Cells
    cutoff: int
    horizons: int
    seed: np.random.SeedSequence

    def predict(self, piece: Piece, forecaster: Forecaster) -> Floats:
        """One task: sums of what a crew would find, as (region, taxon, measure, draw)."""
        block, application = _without_later_heights(piece.chunk.load(), self.cutoff), self.application
        start = block.visits["year"].to_numpy()[piece.plots["visit_index"]].astype(np.int64)
        cell, horizon = np.divmod(piece.cells, self.horizons)
        known = application.observed_covariates(block, self.cutoff - 1)
        years = range(start.min() - 1, start.max() + horizon.max())
        covariates = attributes.as_array(Scenario().covariates(known, years))
        covariates = (covariates - application.excess(known)[:, None])[piece.plots["plot_index"]]
        own_years = (start - start.min())[:, None] + np.arange(horizon.max() + 1)
        future = Future(
            start,
            np.take_along_axis(covariates, own_years[..., None], axis=1)[None],
            1.0,
            np.repeat(piece.plots[["area"]].to_numpy(), DRAWS, axis=1),
            piece.target,
            cell.size,
            single_trees=True,
        )
        stock = piece.carry(
            piece.stands(block, application), future, application, forecaster, self.seed
        ).stock
        found = stock[np.arange(cell.size), :, horizon]
        sums = np.zeros((len(self.cells.reported), *found.shape[1:]))
        self.cells.add(sums, cell, found)
        return sums


def _without_later_heights(block: Inventory, cutoff: int) -> Inventory:
    if "height" not in block.trees:
        return block
    is_known = block.visits["year"].to_numpy()[block.trees["visit_index"]] <= cutoff
    return replace(block, trees=block.trees.assign(height=block.trees["height"].where(is_known)))


@dataclass(frozen=True)
class Backtest:
    """The plan of a hindcast, with what was measured at both ends, as sums by (region, taxon, measure)."""

    trial: Trial
    pieces: list[Piece]
    area: Floats
    measured: dict[str, Floats]

    @classmethod
    def plan(cls, fit: Fit, inventory: Inventory, allometry: Allometry, options: Hindcast, seed: int) -> Self:
        """`allometry` is that of the whole inventory. The predictions use one that knows no later heights."""
        application = Application.of(fit, inventory, Allometry.fit(inventory.until(options.cutoff)))
        revisits = options.revisits(inventory)
        land = Land.of_visits(inventory, revisits.index.to_numpy())
        cells, cell = Cells.of(inventory, Domains().of(inventory, land))
        horizons, years = (
            revisits["years"].max() + 1,
            revisits["years"].to_numpy()[land.parts["member"], None],
        )

        def by_region(values: Floats, member: pd.Series) -> Floats:
            sums = np.zeros((len(cells.reported), *values.shape[1:]))
            cells.add(
                sums, pd.Series(cell[:, 0]).groupby(land.parts["member"]).first()[member].to_numpy(), values
            )
            return sums

        later = Land.of_visits(inventory, revisits["end"].to_numpy())
        measured = {}
        for name, ground in ("start", land), ("observed", later):
            sums = part_sums(inventory, allometry, ground, application.taxa, application.measures)[:, 1:]
            scale = (land.plots["forest_share"] / ground.plots["forest_share"]).to_numpy()[
                ground.parts["member"]
            ]
            measured[name] = by_region(sums * scale[:, None, None], ground.parts["member"])
        numbers = len(application.taxa) * horizons * len(application.measures) * DRAWS
        return cls(
            Trial(application, cells, options.cutoff, horizons, stream(seed, "hindcast", fit.name)),
            split(inventory, land, cell * horizons + years, 8 * numbers),
            by_region(land.parts["area"].to_numpy(), land.parts["member"]),
            measured,
        )

    def table(self, chunks: Iterable[Floats]) -> pd.DataFrame:
        """The rows of `hindcast.csv` from `taxon` on, and the `plots` in each mean."""
        application, regions, area = (
            self.trial.application,
            self.trial.cells.reported,
            self.area[:, None, None],
        )
        predicted = np.moveaxis(np.asarray(sum(chunks)), -1, 0) / area
        columns = {name: sums / area for name, sums in self.measured.items()} | summarise(predicted)
        columns["plots"] = np.broadcast_to(regions["plots"].to_numpy()[:, None, None], predicted.shape[1:])
        labels = [list(application.taxa), regions["region"], [each.per_ha for each in application.measures]]
        index = pd.MultiIndex.from_product(labels, names=["taxon", "region", "measure"])
        table = pd.DataFrame({name: each.swapaxes(0, 1).ravel() for name, each in columns.items()}, index)
        return table.drop([POOLED, UNMODELLED], level="taxon", errors="ignore").reset_index()


def scored_cells(predictions: pd.DataFrame) -> pd.DataFrame:
    """Region `all` counts only where there is no other. Any method is right where a taxon never was."""
    regional = predictions[predictions["region"] != ALL]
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
