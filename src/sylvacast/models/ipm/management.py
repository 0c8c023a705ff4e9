"""A scenario's treatments, outbreaks and changes of harvest, in terms of steps, taxa and parts of plots."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from sylvacast.numerics.jit import Bools, Floats, Ints

Order = Literal["below", "above", "even"]


class Selection(NamedTuple):
    """The stems that a rule may take."""

    taxa: Bools  # the fitted taxa that it holds whole
    partly: Bools  # those of which it holds only some species
    species: tuple[int, ...]  # the codes of all of them, including those without rates
    from_cm: float
    to_cm: float


class Dieback(NamedTuple):
    stems: Selection
    dying: Floats  # the share that dies at each step


class Cut(NamedTuple):
    stems: Selection
    leaves: float  # m² a hectare, in the whole stand; with 0 it takes all of `stems`
    order: Order


class Planted(NamedTuple):
    taxa: Bools  # the taxon, and any that holds it
    species: int  # the code of its commonest
    per_ha: float
    delay: int  # in steps


class Prescription(NamedTuple):
    """It applies at `entries`, to stands whose basal area is over `least` and under `most`."""

    entries: range
    stagger: int  # each plot's entries come later by a random number of steps, less than this
    share: float
    least: float
    most: float
    cut: Cut | None
    planted: Planted | None

    def due(self, chances: Floats, steps: int) -> Bools:
        """(step, draw), from two uniform `chances` for each draw."""
        step = np.arange(steps + 1)[:, None]
        on_time = np.isin(step - (chances[0] * self.stagger).astype(int), self.entries)
        return on_time & (step < self.entries.stop) & (chances[1] < self.share)


class Regime(NamedTuple):
    """The rules that hold on some land. A prescription's key is its position in the scenario."""

    diebacks: tuple[Dieback, ...] = ()
    prescriptions: tuple[tuple[int, Prescription], ...] = ()
    harvest_times: Floats = np.ones(1)  # of each taxon

    @property
    def selections(self) -> list[Selection]:
        cuts = [each.cut for _, each in self.prescriptions if each.cut]
        return [each.stems for each in self.diebacks] + [each.stems for each in cuts]


class Management(NamedTuple):
    regimes: tuple[Regime, ...] = (Regime(),)
    regime_of_part: Ints | None = None  # without it, all land has the first
    mortality_years: tuple[int, ...] | None = None  # the first and the last

    def of_plot(self, parts: slice, target: Ints) -> Iterator[tuple[Regime, Ints]]:
        """The regimes on a plot, each with the targets of only the parts that it holds on.

        The parts of a plot share their rates. So that a rule cannot reach land beyond its own, the whole
        plot is projected under each regime. Parts keep their order, and so sums keep their rounding.
        """
        own = target[parts]
        if self.regime_of_part is None:
            yield from [(self.regimes[0], own)] * bool((own >= 0).any())
            return
        for regime, run in groupby(np.flatnonzero(own[:, 0] >= 0), self.regime_of_part[parts].__getitem__):
            yield self.regimes[regime], np.where(np.isin(np.arange(len(own)), list(run))[:, None], own, -1)
