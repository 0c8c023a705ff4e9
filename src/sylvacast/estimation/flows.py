"""What became of each stem between two visits, and what that adds to each component of change.

- A stem belongs to its condition at the later visit, or at the earlier one if its land is no longer forest.
- Up to the midpoint, a cut stem grows at the mean rate of survivors of its species and size. A dying one
  grows at 35% of that, which is the ratio in FIA's tables for Rhode Island. A sapling becomes a tree only if
  it was measured as one.
- A living stem with `RECONCILECD` 3 or 7, or a new dead one with code 3 or `PREV_STATUS_CD` 1, was missed
  before. It is grown backwards, and weighted by the plot of its earlier size. A survivor whose diameters are
  not comparable is grown backwards too.
- Land that either visit did not sample is not counted. Nor are other stems that were first seen dead, or
  stems that entered or left by another `RECONCILECD`.
- In tidy tables, or with neither `COND` nor `RECONCILECD`, no reason is given. `land_use` then also holds
  stems that left the sample, and new ones that are not recruits and would have needed over 1 cm a year to
  enter it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sylvacast.estimation.increments import Increments
from sylvacast.estimation.stems import condition_of_records
from sylvacast.inventory import Inventory, PlotDesign
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import Measure, values_of
from sylvacast.numerics.jit import Bools, Floats, Ints
from sylvacast.store.variables.inventory import Reconciled, Status

CHANGE, INGROWTH, MORTALITY, HARVEST, LAND_USE = range(5)
DYING_GROWTH = 0.35  # of a survivor's, as in FIA's own tables of growth, removals and mortality
_FASTEST_INGROWTH_CM_A_YEAR = 1.0


@dataclass(frozen=True)
class Flow:
    """Some stems' additions to a component, or to the whole change, over an interval."""

    component: int
    stems: pd.DataFrame  # with `condition`, `species` and `visit`, which is the later one
    frame: Ints
    values: Floats  # (stem, measure), per hectare of plot


def followed_stems(block: Inventory, visits: Ints) -> pd.DataFrame:
    """A row for each stem that lived at some time between these visits and those before them.

    `before` and `after` are its records, or -1; it has a `before` only if it was alive then. It belongs to
    its `condition` at the later visit, or to the earlier one if that is no longer forest.
    """
    trees = block.trees
    visit, previous, status = (trees[name].to_numpy() for name in ("visit_index", "previous", "status"))
    alive = (status == Status.ALIVE) & (trees["diameter"].to_numpy() > 0)
    later = np.full(block.visits.sizes["visit"], -1)
    later[block.visits["previous"].to_numpy()[visits]] = visits

    after = np.flatnonzero(np.isin(visit, visits))
    before = np.where(_pick(alive, previous[after], False), previous[after], -1)
    vanished = np.setdiff1d(np.flatnonzero(alive & (later[visit] >= 0)), before)
    before, after = np.append(before, vanished), np.append(after, np.full(vanished.size, -1))
    own, condition = np.where(after < 0, before, after), condition_of_records(block)
    on_forest = _pick(block.conditions["forest"].to_numpy(), _pick(condition, after, -1), False)
    stated = trees["reconciled"].to_numpy() if "reconciled" in trees else np.zeros(visit.size, np.int8)
    stems = pd.DataFrame(
        {
            "before": before,
            "after": after,
            "visit": np.where(after < 0, later[visit[own]], visit[own]),
            "condition": np.where(on_forest, condition[own], _pick(condition, before, -1)),
            "species": trees["species"].to_numpy()[own],
            "status": _pick(status, after, Status.LEFT_SAMPLE),
            "reconciled": _pick(stated, after, Reconciled.UNSTATED),
        }
    )
    stems["years"] = block.visits["interval"].to_numpy()[stems["visit"]]
    stems["reconciled"] = _inferred(block, stems)
    missed = (stems["reconciled"] == Reconciled.MISSED) & (trees["diameter"].to_numpy()[own] > 0)
    lived = (before >= 0) | _pick(alive, after, False) | missed
    compared = (stems["reconciled"] != Reconciled.NOT_COMPARED) & (stems["condition"] >= 0)
    return stems[lived & compared].reset_index(drop=True)


def _inferred(block: Inventory, stems: pd.DataFrame) -> Ints:
    """Without a stated reason, a stem that leaves, or cannot have grown in, counts as land use."""
    diameter, recruit, per_ha = (
        _pick(block.trees[name].to_numpy(), stems["after"].to_numpy(), 0)
        for name in ("diameter", "recruit", "per_ha")
    )
    edge = _edge_cm(block.design, diameter)
    too_large = (recruit == 0) & (diameter - edge > _FASTEST_INGROWTH_CM_A_YEAR * stems["years"])
    too_large &= (edge > 0) & (per_ha * block.design.area_ha(edge) > 0.9)
    new_forest = block.visits["kept_share"].to_numpy()[stems["visit"]] == 0
    moved = (stems["status"] == Status.LEFT_SAMPLE) | ((stems["before"] < 0) & (too_large | new_forest))
    usual = np.where(moved, Reconciled.LAND_USE, Reconciled.FOLLOWED)
    return np.where(stems["reconciled"] == Reconciled.UNSTATED, usual, stems["reconciled"])


@dataclass(frozen=True)
class _Sizes:
    """Stems at one time: the columns that `Allometry` gives, and how they are sampled."""

    tree: pd.DataFrame
    per_ha: Floats
    frame: Ints

    @property
    def diameter(self) -> Floats:
        return self.tree["diameter"].to_numpy()


@dataclass(frozen=True)
class Accounting:
    """Growth is not among the flows: it is what the other components leave of the change."""

    allometry: Allometry
    increments: Increments
    measures: Sequence[Measure]

    def flows(self, block: Inventory, visits: Ints) -> Iterator[Flow]:
        stems = followed_stems(block, visits)
        start, end = self._sizes(block, stems)
        alive, had_record = (stems["status"] == Status.ALIVE).to_numpy(), stems["before"].to_numpy() >= 0
        moved = (stems["reconciled"] == Reconciled.LAND_USE).to_numpy()

        def flow(component: int, which: Bools, sizes: _Sizes, sign: int) -> Flow:
            values = values_of(self.measures, sizes.tree[which]) * sizes.per_ha[which, None]
            return Flow(component, stems[which], sizes.frame[which], sign * values)

        yield flow(CHANGE, start.per_ha > 0, start, -1)
        yield flow(CHANGE, alive, end, +1)
        yield flow(LAND_USE, moved & had_record, start, -1)
        yield flow(LAND_USE, moved & alive, end, +1)
        yield flow(MORTALITY, ~moved & (stems["status"] == Status.DEAD).to_numpy(), end, -1)
        yield flow(HARVEST, ~moved & (stems["status"] == Status.CUT).to_numpy(), end, -1)
        yield from self._ingrowth(block, stems, start, end, ~moved)

    def _sizes(self, block: Inventory, stems: pd.DataFrame) -> tuple[_Sizes, _Sizes]:
        """Each stem at the earlier visit; and at the later one, or at the midpoint if it died or was cut."""
        start, end = (self._recorded(block, stems[name].to_numpy()) for name in ("before", "after"))
        species, status, design = stems["species"].to_numpy(), stems["status"].to_numpy(), block.design
        had_record, lost = stems["before"].to_numpy() >= 0, np.isin(status, [Status.DEAD, Status.CUT])
        share = np.select([status == Status.DEAD, status == Status.CUT], [DYING_GROWTH / 2, 1 / 2], 1)
        known = np.where(had_record, start.diameter, end.diameter)
        grown = self.increments(species, known) * share * stems["years"].to_numpy()

        # A stem without a comparable diameter at the earlier visit is grown backwards.
        missed = (stems["reconciled"] == Reconciled.MISSED).to_numpy()
        missed = missed & (~had_record | (start.frame == end.frame))
        least = np.where(lost, design.least_cm, _edge_cm(design, end.diameter))
        earlier = np.where(missed, np.fmax(end.diameter - grown, least), end.diameter)
        smaller = missed & (design.frame(earlier) < design.frame(end.diameter))
        per_ha = np.divide(1, design.area_ha(earlier), out=end.per_ha.copy(), where=smaller)
        frame = np.where(smaller, design.frame(earlier), end.frame)
        start = _either(missed, _Sizes(self._resized(end, species, earlier, missed), per_ha, frame), start)

        # A model alone moves no stem to a larger plot: one guessed sapling would count as a dozen trees.
        limit = np.array([*(each.from_cm for each in design.nested[1:]), np.inf])[
            design.frame(start.diameter)
        ]
        midpoint = start.diameter + grown
        midpoint = np.where(
            end.diameter >= limit, np.fmax(midpoint, limit), np.minimum(midpoint, limit - 1e-6)
        )
        at_loss = self._resized(start, species, midpoint, lost & had_record)
        end = _either(lost & had_record, _Sizes(at_loss, end.per_ha, end.frame), end)
        return start, _either(lost, _Sizes(end.tree, start.per_ha, start.frame), end)

    def _recorded(self, block: Inventory, records: Ints) -> _Sizes:
        given = np.flatnonzero(records >= 0)
        tree = self.allometry.measured(block, records[given]).set_axis(given).reindex(range(records.size))
        return _Sizes(
            tree, *(_pick(block.trees[name].to_numpy(), records, 0) for name in ("per_ha", "frame"))
        )

    def _resized(self, sizes: _Sizes, species: Ints, diameter: Floats, which: Bools) -> pd.DataFrame:
        """At its new diameter, a stem keeps its ratio to the mean tree."""
        old, new = (
            self.allometry.expected(species[which], each[which]).to_numpy()
            for each in (sizes.diameter, diameter)
        )
        values = sizes.tree.to_numpy(copy=True)
        values[which] = new * np.divide(values[which], old, out=np.ones_like(old), where=old > 0)
        return pd.DataFrame(values, columns=sizes.tree.columns)

    def _ingrowth(
        self, block: Inventory, stems: pd.DataFrame, start: _Sizes, end: _Sizes, followed: Bools
    ) -> Iterator[Flow]:
        """A stem's value as it crosses each measure's least diameter."""
        design, species = block.design, stems["species"].to_numpy()
        least = np.array([max(each.from_cm, design.least_cm) for each in self.measures])
        new, edge = followed & (start.per_ha == 0), _edge_cm(design, end.diameter)
        recruits = new * _pick(block.trees["recruits_per_ha"].to_numpy(), stems["after"].to_numpy(), 0)
        # On a fixed plot, a new stem was below the plot's least diameter. An angle gauge gains any size.
        guessed = end.diameter - self.increments(species, end.diameter) * stems["years"].to_numpy()
        earlier = np.where(new, np.where(edge > 0, np.nextafter(edge, 0), guessed), start.diameter)
        for limit in np.unique(least):
            per_ha = np.where(followed & (earlier < limit) & (end.diameter >= limit), end.per_ha, 0)
            frame = end.frame
            if limit == design.least_cm:
                per_ha, frame = recruits, np.zeros_like(frame)
            which = per_ha > 0
            crossing = self.allometry.expected(species[which], np.full(which.sum(), limit))
            values = values_of(self.measures, crossing) * (least == limit) * per_ha[which, None]
            yield Flow(INGROWTH, stems[which], frame[which], values)


def _either(which: Bools, chosen: _Sizes, other: _Sizes) -> _Sizes:
    tree = np.where(which[:, None], chosen.tree, other.tree)
    return _Sizes(
        pd.DataFrame(tree, columns=chosen.tree.columns),
        np.where(which, chosen.per_ha, other.per_ha),
        np.where(which, chosen.frame, other.frame),
    )


def _edge_cm(design: PlotDesign, diameter: Floats) -> Floats:
    """The least diameter of each stem's nested plot; 0 if its radius is variable."""
    edges = [0.0 if each.baf else each.from_cm for each in design.nested]
    return np.array(edges)[design.frame(diameter)]


def _pick(values: np.ndarray, index: Ints, default: int) -> np.ndarray:
    """`values[index]`, and `default` where the index is -1."""
    return np.append(values, default)[index]
