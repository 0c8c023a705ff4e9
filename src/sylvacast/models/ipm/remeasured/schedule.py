"""Carrying a plot through an interval, with stops in the years in which a scenario acts on it.

Outbreaks, cuts and planting come at the end of their year, in that order.
"""

from collections import defaultdict
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from sylvacast.models.ipm.forecast import HARVEST, MORTALITY, substream
from sylvacast.models.ipm.management import Cut, Planted, Prescription, Regime
from sylvacast.models.ipm.remeasured.intervals import Drawn
from sylvacast.models.ipm.remeasured.projection import IntervalRates
from sylvacast.models.ipm.remeasured.stand import Stand
from sylvacast.models.ipm.remeasured.thinning import shares_cut
from sylvacast.numerics.jit import Bools, Singles

_TREATMENTS = 5  # the name of a random stream


class Schedule:
    """One plot under one regime."""

    def __init__(self, stand: Stand, regime: Regime, seed: np.random.SeedSequence, identity: int) -> None:
        self.stand, self.diebacks, self.years = stand, regime.diebacks, stand.dynamics.years
        self.steps, draws = stand.height_gain.shape
        self.parts = range(stand.state.share.size)
        self.due = [
            (each, each.due(substream(seed, identity, _TREATMENTS, key).random((2, draws)), self.steps))
            for key, each in regime.prescriptions
        ]
        self.plantings: dict[int, list[tuple[int, Planted, Bools]]] = defaultdict(list)
        self.stops = {self.steps}.union(
            *(np.flatnonzero(each.dying).tolist() for each in self.diebacks),
            *(np.flatnonzero(due.any(axis=1)).tolist() for _, due in self.due),
        )

    def carry(self, first: int, draw: Callable[..., Drawn], rng: np.random.Generator) -> Singles:
        """The interval after step `first`, whose `taken` it returns. `draw` takes `treated` and `rng`."""
        stand, step, end = self.stand, first, min(first + self.years, self.steps)
        again = deepcopy(rng) if self.due else rng  # a treatment draws the same chances once more
        treated = np.zeros(stand.state.waiting.shape[1:], np.float32)
        rates = usual = fitted = draw(treated=treated, rng=rng)
        while step < end:
            share, planted = self._treat(step), self._plant(step)
            if share is not None:
                treated = treated + share * (1 - treated)
                before, fitted = fitted, draw(treated=treated, rng=deepcopy(again))
                # The interval's recruits all arrive, however late the cut.
                extra = (fitted.recruits - before.recruits) * (self.years / (first + self.years - step))
                rates = usual._replace(
                    log_growth=after_cut(usual.log_growth, fitted.log_growth, self.years),
                    log_hazard=after_cut(usual.log_hazard, fitted.log_hazard, self.years),
                    recruits=np.maximum(rates.recruits + extra, 0),
                )
            stop = min(end, *(each for each in self.stops if each > step))
            now = IntervalRates(
                *rates[:3],
                cut_year=rates.cut_year - (step - first),
                recruits=rates.recruits,
                height_gain=stand.height_gain[step:stop],
                first=step + 1,
                years=stop - step,
                room=(end - step) * (step == first or planted or share is not None),
                closes=stop == end,
            )
            stand.advance(now, rng)
            step = stop
            self._die(step)
        if end == self.steps:
            self._treat(end)
            self._plant(end)
        return fitted.taken

    def _die(self, step: int) -> None:
        for each in self.diebacks:
            for part in self.parts if each.dying[step] else ():
                share = np.full(self.stand.state.stems.shape[2:], each.dying[step])
                self.stand.remove(part, each.stems, share, step, MORTALITY)

    def _treat(self, step: int) -> Singles | None:
        """The share of each taxon's trees that is cut, by basal area, if any is."""
        if not (due := [(each, draws[step]) for each, draws in self.due if draws[step].any()]):
            return None
        dynamics, (trees, before, *_) = self.stand.dynamics, self.stand.stocking()[0]
        for prescription, draws in due:
            for part in self.parts:
                self._enter(part, prescription, draws, step)
        share = np.maximum(before - self.stand.stocking()[0][1], 0) / np.maximum(before, 1e-12)
        # The mesh holds traces of trees where a real plot would most often have none, and so no cut.
        share *= np.minimum(dynamics.competes @ trees * dynamics.design.tree_ha, 1)
        return share if share.any() else None

    def _enter(self, part: int, prescription: Prescription, draws: Bools, step: int) -> None:
        density = self.stand.basal_area(part) / self.stand.state.share[part]
        draws = draws & (density > prescription.least) & (density < prescription.most)
        if not draws.any():
            return
        if prescription.cut:
            self._cut(part, prescription.cut, draws, step)
        if planted := prescription.planted:
            self.plantings[step + planted.delay].append((part, planted, draws))
            self.stops.add(step + planted.delay)

    def _cut(self, part: int, cut: Cut, draws: Bools, step: int) -> None:
        stand = self.stand
        share = np.ones(stand.state.stems.shape[2:])
        if cut.leaves:
            excess = stand.basal_area(part) - cut.leaves * stand.state.share[part]
            share = shares_cut(stand.area_by_node(part, cut.stems, step), excess, cut.order)
        stand.remove(part, cut.stems, share * draws, step, HARVEST)

    def _plant(self, step: int) -> bool:
        for planting in self.plantings[step]:
            self.stand.plant(*planting, step)
        return bool(self.plantings[step])


def after_cut(usual: Singles, fitted: Singles, years: int) -> Singles:
    """A log rate in the years after a cut, from its `fitted` mean over an interval that holds the cut.

    On average (years + 1) / 2 of the years follow the cut, and they bear the whole of the difference.
    A fall is scaled as a logarithm, so that the rate stays positive.
    """
    change, scale = fitted - usual, np.float32(2 * years / (years + 1))
    return usual + np.where(change > 0, np.log1p(scale * np.expm1(change.clip(0, 20))), scale * change)
