"""From the stored fits of a community to the projection of its plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory, PlotDesign
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.models.ipm.forecast import DRAWS, Future, Stands, Sums, counted_once, substream
from sylvacast.models.ipm.remeasured import vital_rates
from sylvacast.models.ipm.remeasured.effects import PlaceEffects
from sylvacast.models.ipm.remeasured.groups import by_group, groups_of
from sylvacast.models.ipm.remeasured.intervals import Dynamics
from sylvacast.models.ipm.remeasured.mesh import CELL_CM, LARGEST_CM, Mesh
from sylvacast.models.ipm.remeasured.past import with_mortality_of
from sylvacast.models.ipm.remeasured.periods import period_of
from sylvacast.models.ipm.remeasured.projection import MeshTables, add_end
from sylvacast.models.ipm.remeasured.schedule import Schedule
from sylvacast.models.ipm.remeasured.stand import Stand
from sylvacast.models.ipm.remeasured.start import Starter, small_stems
from sylvacast.models.ipm.remeasured.subsets import Subset, subsets_of
from sylvacast.models.ipm.remeasured.vital_rates import MORTALITY
from sylvacast.models.ipm.remeasured.young import CountedSaplings, LargeSaplings, last_cut
from sylvacast.models.ipm.statistics import nearest_statistic
from sylvacast.models.ipm.valuation import Valuation
from sylvacast.numerics.jit import Floats, Ints, Singles
from sylvacast.store.fit import Fit

_HEADROOM = 1.5  # the mesh reaches this far past the largest stem on record
_HEIGHTS, _RECORDS, _TREND = 2, 3, 4  # names of random streams


@dataclass(frozen=True)
class Community:
    """Groups of species that grow together. To the kernel, each is a taxon."""

    dynamics: Dynamics
    effects: PlaceEffects
    starter: Starter
    tables: MeshTables
    size_classes: Floats  # (node, class)
    record_variance: Floats  # (taxon, measure)
    valuation: Valuation
    trend_shock: Floats
    species_effects: pd.DataFrame  # by code, for growth and mortality
    counted: CountedSaplings

    def narrowed(self, identity: Ints) -> Self:
        return replace(self, effects=self.effects.narrowed(identity))

    def with_other_chance(self, seed: np.random.SeedSequence) -> Self:
        return replace(self, effects=replace(self.effects, seed=seed))

    def project(self, stands: Stands, future: Future, seed: np.random.SeedSequence, sums: Sums) -> None:
        dynamics, years = self.dynamics, self.dynamics.years
        firsts = np.arange(0, future.steps, years)
        midpoints = future.start_year[:, None] + 0.5 + firsts + years / 2
        period = period_of(midpoints, self.effects.period_ends)
        areas = self.effects.area_of[stands.plots["identity"]].tolist()
        past, ends = future.management.mortality_years, self.effects.period_ends
        by_area = {
            area: with_mortality_of(past, self.effects.of_periods(area, period.max() + 1), ends)
            for area in set(areas)
        }
        gain = self.valuation.height_gain(future.steps, self.trend_shock).astype(np.float32)
        on_nodes = np.zeros((*self.tables.values.shape[:2], future.weight.shape[1]))
        measure = [each.name.endswith("basal_area_m2") for each in self.valuation.measures].index(True)
        counts = np.flatnonzero([each.name in ("trees", "saplings") for each in self.valuation.measures])

        members, summed_as = self.starter.members, self.tables.summed_as
        regimes = tuple(by_group(each, summed_as, members) for each in future.management.regimes)
        management, counted = future.management._replace(regimes=regimes), self.counted.on(stands, members)
        cut_before = last_cut(stands, members)

        plots = enumerate(zip(stands.plots.itertuples(), self.starter.of(stands), strict=True))
        for position, (plot, start) in plots:
            for regime, target in management.of_plot(start.parts, future.target):
                rng = substream(seed, plot.identity)
                lasting = self.effects.of_plot(plot.identity, rng)
                lasting[: MORTALITY + 1] += start.species_effects(self.species_effects)
                heights = substream(seed, plot.identity, _HEIGHTS)
                state = start.state(future, plot, position, target, heights)
                subsets = [
                    Subset(code, own.state(future, plot, position, np.full_like(target, -1), heights))
                    for code, own in subsets_of(start, regime.selections)
                ]
                stand = Stand(
                    start, state, subsets, sums, position, dynamics, gain, measure, future.weight[position]
                )
                schedule = Schedule(stand, regime, seed, plot.identity)
                harvest_times = regime.harvest_times[:, None].astype(np.float32)
                taken = cut_before[position]
                for first, number in zip(firsts.tolist(), period[position], strict=True):
                    draw = partial(
                        dynamics.draw,
                        *stand.stocking(),
                        dynamics.covariate_terms(
                            future.mean_covariates(position, first, years), future.normal(position)
                        ),
                        lasting + by_area[areas[position]][number],
                        counted[position].after(first // years),
                        plot.forest_share,
                        harvest_times,
                        cut_before=taken,
                    )
                    taken = schedule.carry(first, draw, rng)
                add_end(self.tables, state, dynamics.competes, counts, sums.last[position], on_nodes)
        np.add.at(sums.sizes, summed_as, self.size_classes.T @ on_nodes)
        if future.single_trees:
            self._add_errors_of_records(
                sums.stock, future, substream(seed, stands.plots["identity"][0], _RECORDS)
            )

    def _add_errors_of_records(self, stock: Floats, future: Future, rng: np.random.Generator) -> None:
        """Crews also rename, drop and find stems. A gamma with that variance keeps the mean, and the sign."""
        intervals = np.arange(1, future.steps + 1)[:, None, None] / self.dynamics.years
        scale = np.maximum(self.record_variance[:, None, :, None] * intervals * future.weight.mean(), 1e-9)
        own = stock[:, : len(scale), 1:]
        own[:] = rng.gamma(own / scale, scale)


def forecaster(
    fit: Fit,
    members: Mapping[str, Sequence[int]],
    inventory: Inventory,
    valuation: Valuation,
    seed: np.random.SeedSequence,
    *,
    draws: int = DRAWS,
    cell_cm: float = CELL_CM,
) -> Community:
    groups, tally = groups_of(fit, members, inventory, draws), inventory.tally
    codes, summed_as = [each.codes for each in groups], np.array([each.taxon for each in groups])
    posterior, constants = (
        _joined([each.posterior for each in groups]),
        _joined([each.constants for each in groups]),
    )
    design = PlotDesign.from_dataset(next(iter(fit.taxa.values())).children["design"].to_dataset())
    of_taxa = [members[taxon] for taxon in fit.taxa]
    mesh = Mesh.of(design, max(LARGEST_CM, _HEADROOM * tally["largest_cm"].max()), cell_cm)
    dynamics = Dynamics.of(posterior, constants, design, counted_once(of_taxa)[summed_as])
    tables = _tables(mesh, dynamics, constants, valuation, codes, summed_as)
    height_sd = np.array([valuation.height_sd(each) for each in codes])
    starter = Starter(
        mesh,
        tables,
        codes,
        inventory.design,
        np.array([small_stems(each, mesh, inventory.design.least_cm) for each in groups]),
        (height_sd[:, None] * substream(seed, _HEIGHTS).standard_normal(draws)).astype(np.float32),
        LargeSaplings.of(constants, design, inventory.design, mesh),
    )
    nearest = [nearest_statistic(each) for each in valuation.measures]
    per_statistic = np.array([valuation.per_statistic(each) for each in of_taxa])
    of_records = np.array([each["constant_data"]["record_variance"] for each in fit.taxa.values()])
    species_effects = pd.concat([each.species_effects for each in groups])
    return Community(
        dynamics,
        PlaceEffects.of(groups, posterior, constants, inventory, seed),
        starter,
        tables,
        mesh.size_classes * (mesh.recorded >= inventory.design.least_cm)[:, None],
        of_records[:, nearest] * per_statistic,
        valuation,
        substream(seed, _TREND).standard_normal(draws),
        species_effects[~species_effects.index.duplicated()],
        CountedSaplings.of(constants, design, inventory.design),
    )


def _joined(groups: Sequence[xr.Dataset]) -> xr.Dataset:
    return xr.concat(groups, "taxon", data_vars="all", coords="minimal", compat="override", join="exact")


def _tables(
    mesh: Mesh,
    dynamics: Dynamics,
    constants: xr.Dataset,
    valuation: Valuation,
    members: Sequence[Sequence[int]],
    summed_as: Ints,
) -> MeshTables:
    values = np.array([valuation.curves(each, mesh.recorded) for each in members])
    tree, area, size_class = mesh.recorded >= TREE_DIAMETER_CM, basal_area(mesh.diameter), _cut_class(mesh)
    by_class = [area * (size_class == each) for each in range(1, vital_rates.CUT_CLASS_EDGES_CM.size)]
    recruits = np.array([mesh.recruit_sizes(excess) for excess in constants["recruit_excess"].to_numpy()])

    def single(array: np.ndarray) -> Singles:
        return np.ascontiguousarray(array, np.float32)

    return MeshTables(
        diameter=single(mesh.diameter),
        width=single(mesh.width),
        basis=single(vital_rates.size_basis(mesh.diameter, dynamics.knots)),
        cut_class=size_class,
        stocking=single(np.column_stack([tree, tree * area, ~tree, ~tree * area, *by_class])),
        values=single(values),
        first_node=(values > 0).argmax(axis=1),
        recruit_sizes=single(recruits),
        recruit_nodes=(recruits > 0).sum(axis=1),
        recruit_values=single(np.einsum("tj,tjm->tm", recruits, values)),
        elasticity=single(np.array([valuation.elasticity(each) for each in members])),
        linear=single(constants["linear"].to_numpy()),
        # Lasting differences between trees add up as k², not k. Each year carries its share of them.
        square=single(constants["square"].to_numpy() * dynamics.years),
        summed_as=summed_as,
    )


def _cut_class(mesh: Mesh) -> Ints:
    return vital_rates.cut_class(mesh.recorded + 1e-9)
