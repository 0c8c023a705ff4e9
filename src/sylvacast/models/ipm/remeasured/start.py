"""A plot's measured stems, placed on the mesh, so that its projection starts at exactly what was measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sylvacast.inventory import PlotDesign
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.models.ipm.forecast import Future, Stands
from sylvacast.models.ipm.remeasured.groups import Group
from sylvacast.models.ipm.remeasured.mesh import Mesh
from sylvacast.models.ipm.remeasured.projection import MeshTables, PlotState
from sylvacast.models.ipm.remeasured.young import LargeSaplings
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints, Singles

_PRIOR_STEMS = 2.0  # with this many stems, half of their departure from the taxon's curve is the plot's


class Unmodelled(NamedTuple):
    """A plot's stems of no fitted taxon. They neither grow nor die of themselves."""

    part: Ints
    species: Ints
    diameter: Floats
    node: Ints  # the nearest
    per_ha: Floats
    values: Floats  # (stem, measure), per hectare
    stocking: Floats  # (stem, 4), per hectare


@dataclass(frozen=True)
class Starter:
    mesh: Mesh
    tables: MeshTables
    members: Sequence[Sequence[int]]
    design: PlotDesign  # of the plots
    small_stems: Floats  # (taxon, 2, node): see `small_stems`
    height_error: Singles  # (taxon, draw)
    large_saplings: LargeSaplings

    def of(self, stands: Stands) -> Iterator["Start"]:
        stems, edges = stands.stems, np.arange(len(stands.plots) + 1)
        part, diameter, per_ha = (stems[name].to_numpy() for name in ("part", "diameter", "per_ha"))
        member = np.column_stack([stems["species"].isin(codes) for codes in self.members])
        tree, area = diameter >= TREE_DIAMETER_CM, basal_area(diameter)
        stocking = np.column_stack([tree, tree * area, ~tree, ~tree * area])
        stocking, species = stocking * per_ha[:, None], stems["species"].to_numpy()
        node, above = self.mesh.place(diameter)
        first_part, first_stem = (np.searchsorted(rows["stand"], edges) for rows in (stands.parts, stems))
        share = stands.parts["share"].to_numpy()
        for stand in edges[:-1]:
            own = slice(*first_stem[stand : stand + 2])
            stem, taxon = np.nonzero(member[own])
            stem += own.start
            rest = own.start + np.flatnonzero(~member[own].any(axis=1))
            yield Start(
                self,
                slice(*first_part[stand : stand + 2]),
                share[first_part[stand] : first_part[stand + 1]],
                (part[stem] - first_part[stand], taxon),
                species[stem],
                diameter[stem],
                node[stem],
                above[stem],
                per_ha[stem],
                stands.values[stem],
                Unmodelled(
                    part[rest] - first_part[stand],
                    species[rest],
                    diameter[rest],
                    node[rest] + (above[rest] > 0.5),
                    per_ha[rest],
                    stands.values[rest] * per_ha[rest, None],
                    stocking[rest],
                ),
            )


@dataclass(frozen=True)
class Start:
    """One plot. A stem is listed once for each taxon that holds it."""

    starter: Starter
    parts: slice
    share: Floats
    population: tuple[Ints, Ints]  # the part and the taxon of each stem
    species: Ints
    diameter: Floats
    node: Ints
    above: Floats  # the share of the stem that goes on the next node
    per_ha: Floats
    values: Floats
    unmodelled: Unmodelled

    def state(
        self, future: Future, plot: Any, stand: int, target: Ints, rng: np.random.Generator
    ) -> PlotState:
        starter, tables, draws = self.starter, self.starter.tables, future.weight.shape[1]
        error = starter.height_error + np.float32(plot.height_sd) * rng.standard_normal(draws, np.float32)
        chances = rng.random((self.node.size, draws)) if future.single_trees else None
        weight = starter.large_saplings.weights(self.diameter, self.population[1])
        density = self._density(self.per_ha * weight, chances)
        used = (density.any(axis=-1) * np.arange(1, density.shape[2] + 1)).max(axis=-1)
        stems = np.zeros((*density.shape[:3], draws), np.float32)
        for population in zip(*np.nonzero(used), strict=True):
            stems[population][: used[population]] = density[population][: used[population]]

        measured, factor = self._calibration(plot.height_effect + plot.height_sd**2 / 2)
        factor = factor[..., None] * np.maximum(
            1 + starter.tables.elasticity[..., None] * error[:, None], 0.1
        )
        modelled = factor * (tables.values.mT @ density)
        for (part, taxon), count in self._unsampled(draws, rng):
            sizes = starter.large_saplings.sizes[taxon, : used[part, taxon]]
            stems[part, taxon, : sizes.size] += np.outer(sizes, count)
            modelled[part, taxon] += factor[part, taxon] * np.outer(
                sizes @ tables.values[taxon, : sizes.size], count
            )
        stocking = tables.stocking.T @ self._density(self.per_ha, None)  # as the fit saw it
        area = starter.design.area_ha(np.maximum(starter.mesh.recorded, starter.design.least_cm))
        return PlotState(
            stems=stems,
            used=used,
            stocking=np.broadcast_to(stocking, (*used.shape, 7, draws)).copy(),
            factor=factor,
            modelled=modelled,
            residual=measured[..., None] - modelled,
            waiting=np.zeros((*used.shape, draws), np.float32),
            stock=np.repeat(measured[..., None], draws, axis=-1),
            share=self.share,
            target=target,
            weight=future.weight[stand].astype(np.float32),
            one_stem=(1 / (area * plot.forest_share) if future.single_trees else area[:0]).astype(np.float32),
        )

    def _unsampled(self, draws: int, rng: np.random.Generator) -> Iterator[tuple[tuple[int, int], Singles]]:
        """Populations with small trees, and gamma draws of their large saplings that were not sampled."""
        saplings = self.starter.large_saplings
        mean = np.zeros((self.share.size, saplings.unsampled.size))
        np.add.at(mean, self.population, saplings.expected(self.diameter, self.population[1], self.per_ha))
        for part, taxon in np.argwhere(mean > 0).tolist():
            scale = saplings.dispersion[taxon]
            yield (part, taxon), rng.gamma(mean[part, taxon] / scale, scale, draws).astype(np.float32)

    def species_effects(self, effects: pd.DataFrame) -> Singles:
        """(rate, taxon, 1): the log of the mean factor on each taxon's rates, from its stems' species."""
        taxon, taxa = self.population[1], len(self.starter.members)
        factors = np.exp(effects.to_numpy()[effects.index.get_indexer(self.species)])
        sums = [np.bincount(taxon, self.per_ha * each, taxa) + 1e-9 for each in factors.T]
        return np.log(sums / (np.bincount(taxon, self.per_ha, taxa) + 1e-9))[..., None].astype(np.float32)

    def _density(self, per_ha: Floats, chances: Floats | None) -> Singles:
        """(part, taxon, node, draw or 1). With `chances`, each stem goes whole to one of its two nodes."""
        above = self.above[:, None] if chances is None else chances < self.above[:, None]
        small = self.starter.small_stems
        density = np.zeros((self.share.size, len(small), small.shape[2], above.shape[1]), np.float32)
        np.add.at(density, (*self.population, self.node), per_ha[:, None] * (1 - above))
        np.add.at(density, (*self.population, self.node + 1), per_ha[:, None] * above)
        if small.any():
            present = np.isin(np.arange(len(small)), self.population[1])
            wanted = present | np.array([len(codes) > 0 for codes in self.starter.members])
            usual = small[np.arange(len(small)), present.astype(int)] * wanted[:, None]
            density += self.share[:, None, None, None] * usual[..., None]
        return density

    def _calibration(self, height_effect: float) -> tuple[Singles, Singles]:
        """What was measured, and the factor on the taxon's curve, each (part, taxon, measure).

        The factor starts from the plot's effect on height, and leans towards what the population's own stems
        show. So it follows their species, height and cull, and any equation that the inventory itself used.
        """
        values, taxon, above = self.starter.tables.values, self.population[1], self.above[:, None]
        on_curve = (1 - above) * values[taxon, self.node] + above * values[taxon, self.node + 1]
        measured, expected, squares = np.zeros((3, self.share.size, len(values), values.shape[2]))
        np.add.at(measured, self.population, self.per_ha[:, None] * self.values)
        np.add.at(expected, self.population, self.per_ha[:, None] * on_curve)
        np.add.at(squares, self.population, (self.per_ha[:, None] * on_curve) ** 2)
        count = expected**2 / np.maximum(squares, 1e-30)
        trust = count / (count + _PRIOR_STEMS) * (self.starter.tables.elasticity != 0)
        usual = np.exp(self.starter.tables.elasticity * height_effect)
        ratio = np.minimum(measured / np.maximum(expected, 1e-30), 5 * usual)
        return measured.astype(np.float32), (usual + trust * (ratio - usual)).astype(np.float32)


def small_stems(group: Group, mesh: Mesh, least_cm: float) -> Floats:
    """The fit's mean stems per hectare below `least_cm`, (2, node): on plots without larger ones, and with.

    They stand in for those that another inventory is too coarse to have seen.
    """
    density = np.zeros((2, mesh.diameter.size))
    if least_cm <= mesh.recorded[0]:
        return density
    seen = group.observed.isel(stem=group.observed["species"].isin(group.fitted_codes).to_numpy())
    diameter, per_ha, interval = (seen[name].to_numpy() for name in ("diameter", "per_ha", "interval_index"))
    small = diameter < least_cm - 1e-3
    has_larger = sum_by(interval, ~small, seen.sizes["interval"]) > 0
    node = np.minimum(mesh.place(diameter[small] + 1e-3)[0], np.searchsorted(mesh.recorded, least_cm) - 1)
    np.add.at(density, (has_larger[interval[small]].astype(int), node), per_ha[small])
    return density / np.maximum(np.bincount(has_larger, minlength=2), 1)[:, None]
