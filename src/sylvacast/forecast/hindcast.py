"""Hindcasts: what was known by a cutoff year, what it predicts, and what was then found."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sylvacast.errors import InputError
from sylvacast.estimation.domains import ALL, Domains
from sylvacast.estimation.land import Land
from sylvacast.estimation.stock import part_sums
from sylvacast.forecast.application import UNMODELLED, Application
from sylvacast.forecast.cells import Cells
from sylvacast.forecast.pieces import Piece, split
from sylvacast.forecast.scenario import Scenario, Year
from sylvacast.forecast.scores import crps
from sylvacast.inference.diagnostics import summarise
from sylvacast.inventory import Inventory, attributes
from sylvacast.inventory.allometry import Allometry
from sylvacast.models.ipm import POOLED
from sylvacast.models.ipm.forecast import DRAWS, Forecaster, Future
from sylvacast.models.ipm.intervals import same_ground
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.numerics.seeds import stream
from sylvacast.options import Options
from sylvacast.store.fit import Fit

MOST_CUTOFFS = 20


class Hindcast(Options):
    """One cutoff, and the last year whose visits are scored."""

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


class Hindcasts(Options):
    """The table `[hindcast]`."""

    cutoff: tuple[Year, ...] = Field(min_length=1, max_length=MOST_CUTOFFS)
    until: Year | None = None

    @property
    def by_cutoff(self) -> dict[int, Hindcast]:
        return {year: Hindcast(cutoff=year, until=self.until) for year in sorted(self.cutoff)}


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
            np.repeat(piece.plots[["area"]].to_numpy(), DRAWS, axis=1),
            piece.target,
            cell.size,
            single_trees=True,
            normals=application.normals(known)[piece.plots["plot_index"]],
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
    """The plan of a hindcast.

    `measured` has the means at both ends, and those that the last trend leads to. Each is
    (region, taxon, measure), and its first taxon is all species.
    """

    trial: Trial
    pieces: list[Piece]
    area: Floats
    measured: dict[str, Floats]

    @classmethod
    def plan(cls, fit: Fit, inventory: Inventory, allometry: Allometry, options: Hindcast, seed: int) -> Self:
        """`allometry` is that of the whole inventory. The predictions use one that knows no later heights."""
        known = inventory.until(options.cutoff)
        application = Application.of(fit, inventory, Allometry.fit(known))
        revisits = options.revisits(inventory)
        start, end, years = (revisits.reset_index()[name].to_numpy() for name in ("start", "end", "years"))
        land = Land.of_visits(inventory, start)
        cells, cell = Cells.of(inventory, Domains().of(inventory, land))
        member, area = land.parts["member"].to_numpy(), land.parts["area"].to_numpy()
        inside = np.zeros((len(cells.reported), start.size))  # each plot's area in each region
        for summed, rows in enumerate(cells.rows):
            inside[rows] += np.bincount(member, area * (cell[:, 0] == summed), start.size)

        def means(values: Floats) -> Floats:
            return np.tensordot(inside / inside.sum(axis=1, keepdims=True), values, 1)

        measured = {
            name: means(_densities(inventory, allometry, visits, application))
            for name, visits in (("start", start), ("observed", end))
        }
        start_as_known = np.cumsum(inventory.visits["year"].to_numpy() <= options.cutoff)[start] - 1
        measured["trend"] = _last_trend(known, start_as_known, years, application, means)
        horizons = years.max() + 1
        numbers = len(application.taxa) * horizons * len(application.measures) * DRAWS
        return cls(
            Trial(application, cells, options.cutoff, horizons, stream(seed, "hindcast", fit.name)),
            split(inventory, land, cell * horizons + years[member, None], 8 * numbers),
            inside.sum(axis=1),
            measured,
        )

    def table(self, chunks: Iterable[Floats]) -> pd.DataFrame:
        """The rows of `hindcast.csv` from `taxon` on. Only taxa that hold every species have a total."""
        application, regions = self.trial.application, self.trial.cells.reported
        predicted = np.moveaxis(np.asarray(sum(chunks)), -1, 0) / self.area[:, None, None]
        total = predicted[:, :, application.counted].sum(axis=2, keepdims=True)
        predicted = np.concatenate([total, predicted], axis=2)
        columns = self.measured | summarise(predicted) | {"crps": crps(predicted, self.measured["observed"])}
        columns["plots"] = np.broadcast_to(regions["plots"].to_numpy()[:, None, None], predicted.shape[1:])
        labels = [[ALL, *application.taxa], regions["region"], [each.per_ha for each in application.measures]]
        index = pd.MultiIndex.from_product(labels, names=["taxon", "region", "measure"])
        table = pd.DataFrame({name: each.swapaxes(0, 1).ravel() for name, each in columns.items()}, index)
        unlisted = [POOLED, UNMODELLED] + [ALL] * (not application.complete)
        return (
            table.drop(unlisted, level="taxon", errors="ignore")
            .reset_index()
            .assign(cutoff=self.trial.cutoff)
        )


def _densities(inventory: Inventory, allometry: Allometry, visits: Ints, application: Application) -> Floats:
    """Per hectare of forest, as (visit, taxon, measure). The first taxon is all species."""
    land = Land.of_visits(inventory, visits)
    sums = part_sums(inventory, allometry, land, application.taxa, application.measures)
    densities = np.zeros((visits.size, *sums.shape[1:]))
    np.add.at(densities, land.parts["member"].to_numpy(), sums / land.of_parts("forest_share")[:, None, None])
    return densities


def _last_trend(
    known: Inventory, start: Ints, years: Ints, application: Application, means: Callable[[Floats], Floats]
) -> Floats:
    """Each cell's means, if their yearly change in the plots' last interval goes on. None falls below 0.

    Plots with no such interval take the trend of the others. Untagged saplings stay, as in the models.
    """
    allometry, tagged = application.valuation.allometry, replace(known, saplings=xr.Dataset())
    level = _densities(known, allometry, start, application)
    has_trend = np.concatenate([same_ground(block) for block in known.blocks()])[start]
    last = start[has_trend]
    previous, interval = (known.visits[name].to_numpy()[last] for name in ("previous", "interval"))
    after, before = (_densities(tagged, allometry, each, application) for each in (last, previous))
    change, elapsed = np.zeros_like(level), np.zeros(start.size)
    change[has_trend], elapsed[has_trend] = after - before, interval
    intervals_ahead = means(years.astype(float)) / np.where(means(elapsed) > 0, means(elapsed), np.inf)
    return np.maximum(means(level) + means(change) * intervals_ahead[:, None, None], 0)
