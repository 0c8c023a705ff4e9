"""A plot's stems at the end of a year, from which some can be taken and to which some can be added."""

from dataclasses import dataclass

import numpy as np

from sylvacast.measures import size_class
from sylvacast.models.ipm.forecast import INGROWTH, Sums
from sylvacast.models.ipm.management import Planted, Selection
from sylvacast.models.ipm.remeasured.intervals import Dynamics
from sylvacast.models.ipm.remeasured.projection import (
    IntervalRates,
    MeshTables,
    PlotState,
    advance,
)
from sylvacast.models.ipm.remeasured.start import Start
from sylvacast.models.ipm.remeasured.subsets import Subset
from sylvacast.numerics.jit import Bools, Floats, Singles


@dataclass
class Stand:
    """Each change is made to `state`, and to the `sums` of its step, which the kernel has already added.

    Quantities are per hectare of the plot's forest. `area` is the position of basal area among the measures.
    """

    start: Start
    state: PlotState
    subsets: list[Subset]
    sums: Sums
    position: int  # among the stands
    dynamics: Dynamics
    height_gain: Singles  # (step, draw), from the first step
    area: int
    weight: Floats  # `state` has it in single precision

    def __post_init__(self) -> None:
        # Of each stem without rates, the share that is left in each draw.
        self._left = np.ones((self.start.unmodelled.part.size, self.state.weight.size))

    @property
    def tables(self) -> MeshTables:
        return self.start.starter.tables

    def stocking(self) -> tuple[Singles, Singles]:
        """That of the taxa, (7, taxon, draw), and of the stems without rates, (4, draw)."""
        unmodelled = self.start.unmodelled.stocking.T @ self._left
        return self.state.stocking.sum(axis=0).swapaxes(0, 1), unmodelled.astype(np.float32)

    def advance(self, now: IntervalRates, rng: np.random.Generator) -> None:
        for each in self.subsets:
            own = now._replace(recruits=now.recruits * each.share_of_recruits(self.state))
            advance(self.tables, each.state, own, self.sums.stock, self.sums.flows, rng)
        advance(self.tables, self.state, now, self.sums.stock, self.sums.flows, rng)

    def basal_area(self, part: int) -> Floats:
        others = self.start.unmodelled
        unmodelled = (others.values[:, self.area] * (others.part == part)) @ self._left
        return self.dynamics.competes @ self.state.stock[part, :, self.area] + unmodelled

    def area_by_node(self, part: int, chosen: Selection, step: int) -> Floats:
        """The basal area of the `chosen` stems, (node, draw)."""
        state, others = self.state, self.start.unmodelled
        area = np.zeros(state.stems.shape[2:])
        for taxon in self._present(part, (chosen.taxa | chosen.partly) & (self.dynamics.competes > 0)):
            used, waiting = state.used[part, taxon], self._waiting(part, taxon, step)[self.area]
            on_mesh = state.stems[part, taxon, :used] * self.tables.values[taxon, :used, self.area, None]
            whole = np.maximum(state.stock[part, taxon, self.area] - waiting, 0)
            of_mesh, of_waiting = self._named(part, taxon, chosen)
            area[:used] += on_mesh * _ratio(whole, on_mesh.sum(axis=0)) * of_mesh
            area[self._recruit_node(taxon)] += waiting * of_waiting
        area *= self._within(chosen)[:, None]
        rows = self._unmodelled(part, chosen)
        np.add.at(area, others.node[rows], others.values[rows, self.area, None] * self._left[rows])
        return area

    def remove(self, part: int, chosen: Selection, share: Floats, step: int, flow: int) -> None:
        """Take a `share` (node, draw) of the `chosen` stems."""
        on_mesh = (share * self._within(chosen)[:, None]).astype(np.float32)
        for taxon in self._present(part, chosen.taxa | chosen.partly):
            (of_mesh, of_waiting), node = self._named(part, taxon, chosen), self._recruit_node(taxon)
            shares = on_mesh[: self.state.used[part, taxon]] * of_mesh, on_mesh[node] * of_waiting
            self._remove_of_taxon(part, taxon, *shares, step, flow)
            for each in self.subsets:
                if each.is_in(chosen, taxon):
                    each.remove(self.tables, (part, taxon), on_mesh, node)
        if (rows := self._unmodelled(part, chosen)).any():
            self._remove_unmodelled(part, rows, share, step, flow)

    def plant(self, part: int, planted: Planted, draws: Bools, step: int) -> None:
        """Add stems at the sizes of recruits."""
        state, tables = self.state, self.tables
        count = (draws * planted.per_ha * state.share[part]).astype(np.float32)
        for taxon in np.flatnonzero(planted.taxa).tolist():
            sizes, value = tables.recruit_sizes[taxon, :, None], count * self._of_recruit(part, taxon, step)
            state.stems[part, taxon] += sizes * count
            state.stocking[part, taxon] += tables.stocking.T @ sizes * count
            state.used[part, taxon] = max(state.used[part, taxon], tables.recruit_nodes[taxon])
            state.modelled[part, taxon] += value
            self._set_stock(part, taxon, state.stock[part, taxon] + value, step, INGROWTH)

    def _remove_of_taxon(
        self, part: int, taxon: int, share: Singles, of_waiting: Singles, step: int, flow: int
    ) -> None:
        state, used = self.state, self.state.used[part, taxon]
        stems, stock = state.stems[part, taxon, :used], state.stock[part, taxon]
        taken = stems * share
        # Other draws are left alone, so that they do not even round differently.
        touched = taken.any(axis=0) | (state.waiting[part, taxon] * of_waiting > 0)
        if not touched.any():
            return
        values = self.tables.values[taxon, :used].T
        before, count = values @ stems, stems.sum(axis=0)
        stems -= taken
        # A measured stem can have a value where the mesh has none. That goes as the count does.
        kept = np.where(before > 0, _ratio(values @ stems, before), _ratio(stems.sum(axis=0), count))
        kept, waiting = np.where(touched, kept, 1), self._waiting(part, taxon, step)
        left = np.where(touched, np.maximum(stock - waiting, 0) * kept + waiting * (1 - of_waiting), stock)
        self._set_stock(part, taxon, left, step, flow)
        state.modelled[part, taxon] *= kept
        state.residual[part, taxon] *= kept
        state.waiting[part, taxon] *= 1 - of_waiting
        np.copyto(state.stocking[part, taxon], self.tables.stocking[:used].T @ stems, where=touched)

    def _remove_unmodelled(self, part: int, rows: Bools, share: Floats, step: int, flow: int) -> None:
        """The caller holds these stems as they were measured, so they are taken off every later step too."""
        others, taxon = self.start.unmodelled, self.tables.summed_as.max() + 1
        taken = self._left[rows] * share[others.node[rows]]
        self._left[rows] -= taken
        lost = others.values[rows].T @ taken
        self._record(part, taxon, -lost * self.weight, slice(step, None), flow)
        if self.state.target[part, 0] >= 0:
            self.sums.last[self.position] -= lost
            stems = others.per_ha[rows, None] * taken * self.state.weight
            np.subtract.at(self.sums.sizes[taxon], size_class(others.diameter[rows]), stems)

    def _set_stock(self, part: int, taxon: int, new: Singles, step: int, flow: int) -> None:
        """It rounds as the kernel does, so that a clear-cut leaves nothing in the sums."""
        stock, weight = self.state.stock[part, taxon], self.state.weight
        before, stock[:] = (stock * weight).astype(float), new
        self._record(part, self.tables.summed_as[taxon], stock * weight - before, slice(step, step + 1), flow)

    def _record(self, part: int, taxon: int, weighted: Floats, steps: slice, flow: int) -> None:
        targets = self.state.target[part]
        for target in targets[targets >= 0]:
            self.sums.stock[target, taxon, steps] += weighted
            if len(self.sums.flows):
                self.sums.flows[target, taxon, steps.start, flow] += np.abs(weighted)

    def _present(self, part: int, taxa: Bools) -> list[int]:
        held = (self.state.used[part] > 0) | self.state.waiting[part].any(axis=-1)
        return np.flatnonzero(taxa & held).tolist()

    def _named(self, part: int, taxon: int, chosen: Selection) -> tuple[Singles | float, Singles | float]:
        """The share that is of the `chosen` species: of each node in use, and of the waiting recruits."""
        if chosen.taxa[taxon]:
            return 1.0, 1.0
        stems = self.state.stems[part, taxon, : self.state.used[part, taxon]]
        waiting = self.state.waiting[part, taxon]
        own = [each.state for each in self.subsets if each.is_in(chosen, taxon)]
        on_mesh = sum((each.stems[part, taxon, : len(stems)] for each in own), 0 * stems)
        arrived = sum((each.waiting[part, taxon] for each in own), 0 * waiting)
        return _ratio(on_mesh, stems).clip(max=1), _ratio(arrived, waiting).clip(max=1)

    def _unmodelled(self, part: int, chosen: Selection) -> Bools:
        others = self.start.unmodelled
        sized = (others.diameter >= chosen.from_cm) & (others.diameter < chosen.to_cm)
        return (others.part == part) & np.isin(others.species, chosen.species) & sized

    def _within(self, chosen: Selection) -> Floats:
        edge = self.dynamics.design.edge_cm
        return self.start.starter.mesh.between(edge(chosen.from_cm), edge(chosen.to_cm))

    def _recruit_node(self, taxon: int) -> int:
        """Recruits that have yet to join the mesh share the fate of the median one."""
        return int(np.searchsorted(self.tables.recruit_sizes[taxon].cumsum(), 0.5))

    def _waiting(self, part: int, taxon: int, step: int) -> Singles:
        return self.state.waiting[part, taxon] * self._of_recruit(part, taxon, step)

    def _of_recruit(self, part: int, taxon: int, step: int) -> Singles:
        """What one adds to each measure, (measure, draw)."""
        trend = 1 + self.tables.elasticity[taxon, :, None] * self.height_gain[step - 1]
        return self.tables.recruit_values[taxon, :, None] * self.state.factor[part, taxon] * trend


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
