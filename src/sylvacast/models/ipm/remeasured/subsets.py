"""Species that a scenario names, but that are only part of a fitted taxon.

Their stems stay in the taxon. A copy of them is carried along at the same rates, and neither counts nor
competes. It tells what share of each size they are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.management import Selection
from sylvacast.models.ipm.remeasured.projection import MeshTables, PlotState
from sylvacast.models.ipm.remeasured.start import Start
from sylvacast.numerics.jit import Singles


class Subset(NamedTuple):
    """Species that every rule treats alike. `code` is that of one of them."""

    code: int
    state: PlotState

    def is_in(self, chosen: Selection, taxon: int) -> bool:
        return bool(chosen.taxa[taxon] or self.code in chosen.species)

    def share_of_recruits(self, whole: PlotState) -> Singles:
        """Its share of each taxon's stems on the plot, (taxon, draw)."""
        own, everyone = (each.stocking[:, :, [0, 2]].sum(axis=(0, 2)) for each in (self.state, whole))
        return np.minimum(own / np.maximum(everyone, 1e-12), 1)

    def remove(
        self, tables: MeshTables, population: tuple[int, int], share: Singles, recruit_node: int
    ) -> None:
        stems = self.state.stems[population]
        stems *= 1 - share
        self.state.waiting[population] *= 1 - share[recruit_node]
        self.state.stocking[population] = tables.stocking.T @ stems


def subsets_of(start: Start, selections: Sequence[Selection]) -> Iterator[tuple[int, Start]]:
    """The code and the measured stems of each subset on a plot."""
    if not (partial := [each for each in selections if each.partly.any()]):
        return
    is_split = np.any([each.partly for each in partial], axis=0)[start.population[1]]
    named = np.column_stack([np.isin(start.species, each.species) & is_split for each in partial])
    measured = replace(start.starter, small_stems=0 * start.starter.small_stems)
    for kind in np.unique(named[named.any(axis=1)], axis=0):
        rows = (named == kind).all(axis=1)
        part, taxon = start.population
        own = {
            name: getattr(start, name)[rows]
            for name in ("species", "diameter", "node", "above", "per_ha", "values")
        }
        yield own["species"][0], replace(start, starter=measured, population=(part[rows], taxon[rows]), **own)
