"""The share of a forecast that one task makes: some plots, which it reads, carries forward and adds up."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sylvacast.estimation.land import Land
from sylvacast.estimation.stems import living_stems
from sylvacast.estimation.stock import sums_by_taxon
from sylvacast.forecast.application import Application
from sylvacast.inventory import Chunk, Inventory
from sylvacast.models.ipm.forecast import Forecaster, Future, Stands, Sums
from sylvacast.models.ipm.intervals import is_revisit, trees_cut_by
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints

MOST_STANDS = 500
_TASK_BYTES = 4 * 10**8  # of its sums


@dataclass(frozen=True)
class Piece:
    """Indices count within `chunk`.

    `plots` has `plot_index`, `visit_index`, `identity`, `stratum` and the `area` of forest.
    `parts` has `stand`, `condition_index` and the `share` of that area. `target` is (part, grouping): a
    position in `cells`, or -1 for a part that competes but is not counted.
    """

    chunk: Chunk
    plots: pd.DataFrame
    parts: pd.DataFrame
    adjustment: Floats  # (part, frame): from stems per hectare of plot to stems per hectare of forest
    cells: Ints
    target: Ints

    @property
    def counted_shares(self) -> Floats:
        """Of each stand's forest."""
        return sum_by(self.parts["stand"].to_numpy(), self.parts["share"] * (self.target[:, 0] >= 0))

    def narrowed(self, forecaster: Forecaster) -> Forecaster:
        return forecaster.narrowed(self.plots["identity"].to_numpy())

    def stands(self, block: Inventory, application: Application) -> Stands:
        allometry, condition = application.valuation.allometry, self.parts["condition_index"].to_numpy()
        stems, values = living_stems(block, condition, self.adjustment, allometry, application.measures)
        effect, sd = (each[self.plots["plot_index"]] for each in allometry.plot_effects(block))
        visits = self.plots["visit_index"].to_numpy()
        plots = self.plots.assign(
            forest_share=block.visits["forest_share"].to_numpy()[visits],
            revisited=is_revisit(block)[visits],
            height_effect=effect,
            height_sd=sd,
        )
        stems = stems.assign(stand=self.parts["stand"].to_numpy()[stems["part"]])
        return Stands(plots, self.parts, stems, values, stems[~stems["tagged"]], trees_cut_by(block, visits))

    def by_target(self, values: Floats, weight: Floats) -> Floats:
        """`values` (part, …) times their stands' `weight` (stand, draw), as (target, …, draw)."""
        sums, weights = (
            np.empty((self.cells.size, *values.shape[1:], weight.shape[1])),
            weight[self.parts["stand"]],
        )
        for target in range(self.cells.size):
            inside = (self.target == target).any(axis=1)
            sums[target] = np.tensordot(values[inside], weights[inside], (0, 0))
        return sums

    def carry(
        self,
        stands: Stands,
        future: Future,
        application: Application,
        forecaster: Forecaster,
        seed: np.random.SeedSequence,
    ) -> Sums:
        """Every step, with the start as it was measured. Stems that have no rates stay as they are."""
        stems, sums = stands.stems, Sums.zeros(future, len(application.taxa), len(application.measures))
        followed = application.followed(stems) & (self.counted_shares[stems["stand"]] > 0)
        given = stands._replace(stems=stems[followed], values=stands.values[followed])
        forecaster.project(given, future, seed, sums)

        fixed = application.stay(stems)
        sums.stock[:, :, 0] = self.by_target(by_part(stands, application), future.weight)
        if fixed.any():
            held = by_part(stands._replace(stems=stems[fixed], values=stands.values[fixed]), application)
            sums.stock[:, :, 1:] += self.by_target(held, future.weight)[:, :, None]
            sums.last[:] += self.by_stand(held, application)[..., None]
        # Cutting all can round to just below nothing. The variance's replicate has negative weights.
        np.maximum(sums.stock, 0, out=sums.stock, where=(future.weight >= 0).all(axis=0))
        return sums

    def by_stand(self, values: Floats, application: Application) -> Floats:
        """`values` (part, taxon, measure), summed over taxa and over each stand's counted parts."""
        whole = values[:, application.counted].sum(axis=1) * (self.target[:, :1] >= 0)
        return np.column_stack([sum_by(self.parts["stand"].to_numpy(), each) for each in whole.T])


def by_part(stands: Stands, application: Application) -> Floats:
    """What was measured, per hectare of each plot's forest, as (part, taxon, measure)."""
    return sums_by_taxon(stands.stems, stands.values, len(stands.parts), application.taxa)[:, 1:]


def split(inventory: Inventory, land: Land, cell: Ints, target_bytes: int) -> list[Piece]:
    """The land in pieces of whole plots. `cell` is (part, grouping), and -1 for a part not counted."""
    member = land.parts["member"].to_numpy()
    wanted = np.flatnonzero(np.isin(member, member[cell[:, 0] >= 0]))
    members, first_part = np.unique(member[wanted], return_index=True)
    parts_of = np.split(wanted, first_part[1:])
    plots = land.plots.iloc[members]
    plots = plots.assign(
        area=plots["expansion"] * plots["forest_share"],
        identity=inventory.plots["identity"].to_numpy()[plots["plot_index"]],
    )
    pieces = []
    cells_of, plot_index = [cell[each] for each in parts_of], plots["plot_index"].to_numpy()
    blocks = [np.flatnonzero(chunk.holds(plot_index)) for chunk in inventory.chunks()]
    for stands in (run for block in blocks for run in _runs(block, cells_of, _TASK_BYTES // target_bytes)):
        own, rows = plots.iloc[stands].reset_index(drop=True), np.concatenate([parts_of[i] for i in stands])
        chunk = inventory.chunk(own["plot_index"].iloc[0], own["plot_index"].iloc[-1] + 1)
        stand = np.unique(member[rows], return_inverse=True)[1]
        parts = {
            "stand": stand,
            "condition_index": land.parts["condition_index"].to_numpy()[rows] - chunk.first["conditions"],
            "share": land.parts["area"].to_numpy()[rows] / own["area"].to_numpy()[stand],
        }
        adjustment = (land.adjustment[own["stratum"]] / own[["forest_share"]].to_numpy())[stand]
        own["plot_index"] -= chunk.first["plots"]
        own["visit_index"] -= chunk.first["visits"]
        cells = np.setdiff1d(cell[rows], [-1])
        target = np.where(cell[rows] < 0, -1, np.searchsorted(cells, cell[rows]))
        pieces.append(Piece(chunk, own, pd.DataFrame(parts), adjustment, cells, target))
    return pieces


def _runs(stands: Ints, cells: list[Ints], most_targets: int) -> Iterator[list[int]]:
    """The stands of one chunk, in groups as large as their limits allow. No result depends on the grouping.

    Stands of the same cells go together, since each task returns sums for every cell that it touches.
    """
    most = -(-stands.size // max(-(-stands.size // MOST_STANDS), 1))
    run, seen = list[int](), set[int]()
    for stand in sorted(stands.tolist(), key=lambda each: cells[each].max(axis=0).tolist()):
        own = set(cells[stand].ravel().tolist())
        if run and (len(seen | own) > max(most_targets, len(own)) or len(run) == most):
            yield sorted(run)
            run, seen = [], set()
        run.append(stand)
        seen |= own
    if run:
        yield sorted(run)
