"""The same kernel applied to single trees, each with its own luck: what a crew would find on a plot."""

import numpy as np

from sylvacast.models.ipm.forecast import BASAL_AREA, SAPLINGS, TREES
from sylvacast.models.ipm.remeasured.mesh import THRESHOLD_CM, Mesh, increment_moments
from sylvacast.models.ipm.remeasured.periods import (
    MOST_LOG_GROWTH,
    MOST_RECRUITS,
    Dynamics,
    Interval,
    Setting,
    draw_interval,
    draw_plot_effects,
    new_interval,
)
from sylvacast.models.ipm.remeasured.terms import (
    GROWTH,
    MORTALITY,
    SAPLING_AREA,
    SAPLING_COUNT,
    TREE_AREA,
    TREE_COUNT,
)
from sylvacast.numerics.jit import Floats, Ints, inline, jit
from sylvacast.store.variables.fia import MICROPLOT_HA


@inline
def _basal_area(diameter: float) -> float:
    return np.pi * (diameter / 200.0) ** 2


@jit
def resurvey(
    dynamics: Dynamics, mesh: Mesh, setting: Setting, measures: Floats, rng: np.random.Generator
) -> None:
    """Add the steps after the first to `measures`."""
    draws, taxa, years = *dynamics.level.shape[:2], dynamics.years
    room = taxa * (np.diff(setting.first_stem).max() + MOST_RECRUITS * setting.cell.shape[1])
    now, (diameter, per_ha), (taxon_of, node) = (
        new_interval(dynamics),
        np.empty((2, room)),
        np.empty((2, room), np.int64),
    )
    for draw in range(draws):
        for stand in range(setting.group.size):
            count, weight = 0, setting.weight[draw, stand]
            for i in range(setting.first_stem[stand], setting.first_stem[stand + 1]):
                for taxon in range(taxa):
                    if setting.member[i, taxon]:
                        diameter[count], per_ha[count] = setting.diameter[i], setting.per_ha[i]
                        taxon_of[count], node[count] = taxon, setting.node[i]
                        count += 1
            draw_plot_effects(setting, stand, now.plot_effect, rng)
            for number in range(setting.cell.shape[1]):
                _take_stock(mesh, diameter[:count], per_ha, taxon_of, node, now)
                cut_year = draw_interval(dynamics, setting, draw, stand, number, now, rng)
                totals = measures[
                    draw, :, setting.group[stand], number * years + 1 : (number + 1) * years + 1
                ]
                _live(
                    dynamics,
                    mesh,
                    draw,
                    now,
                    cut_year,
                    diameter[:count],
                    per_ha,
                    taxon_of,
                    node,
                    weight,
                    totals,
                    rng,
                )
                each = 1 / (MICROPLOT_HA * setting.forest_share[stand])
                for taxon in range(taxa):
                    for _ in range(int(now.recruits[taxon])):
                        totals[taxon, int(rng.random() * years) :, SAPLINGS] += weight * each
                        node[count] = np.searchsorted(np.cumsum(dynamics.recruit_sizes[taxon]), rng.random())
                        diameter[count], per_ha[count], taxon_of[count] = (
                            mesh.diameter[node[count]],
                            each,
                            taxon,
                        )
                        count += 1


@jit
def _take_stock(
    mesh: Mesh, diameter: Floats, per_ha: Floats, taxon_of: Ints, node: Ints, now: Interval
) -> None:
    state, class_area = now.state, now.class_area
    state[:], class_area[:] = 0.0, 0.0
    for i in range(diameter.size):
        area, is_tree = per_ha[i] * _basal_area(diameter[i]), diameter[i] >= THRESHOLD_CM
        state[taxon_of[i], TREE_COUNT if is_tree else SAPLING_COUNT] += per_ha[i]
        state[taxon_of[i], TREE_AREA if is_tree else SAPLING_AREA] += area
        class_area[taxon_of[i], mesh.cut_class[node[i]]] += is_tree * area


@jit
def _live(
    dynamics: Dynamics,
    mesh: Mesh,
    draw: int,
    now: Interval,
    cut_year: int,
    diameter: Floats,
    per_ha: Floats,
    taxon_of: Ints,
    node: Ints,
    weight: float,
    totals: Floats,
    rng: np.random.Generator,
) -> None:
    """Carry each stem through one interval. A stem that is lost keeps its place, and stands for none."""
    level, offset, slope, size, nodes = (
        dynamics.level[draw],
        now.offset,
        now.slope,
        mesh.relative_size,
        mesh.diameter,
    )
    for i in range(diameter.size):
        taxon = taxon_of[i]
        for year in range(totals.shape[1] if per_ha[i] else 0):
            j = node[i]
            hazard = np.exp(
                level[taxon, MORTALITY, j] + offset[taxon, MORTALITY] + slope[taxon, MORTALITY] * size[j]
            )
            is_cut = year == cut_year and rng.random() < now.cut[taxon, mesh.cut_class[j]]
            if is_cut or rng.standard_exponential() < hazard:
                per_ha[i] = 0.0
                break
            log_growth = level[taxon, GROWTH, j] + offset[taxon, GROWTH] + slope[taxon, GROWTH] * size[j]
            growth = np.exp(min(log_growth, MOST_LOG_GROWTH))
            gain = increment_moments(growth, dynamics.linear[taxon], dynamics.square[taxon])[1]
            if rng.random() * gain < growth:
                diameter[i] += gain * rng.standard_exponential()
            while node[i] + 1 < nodes.size and 2 * diameter[i] > nodes[node[i]] + nodes[node[i] + 1]:
                node[i] += 1
            if diameter[i] >= THRESHOLD_CM:
                totals[taxon, year, TREES] += weight * per_ha[i]
                totals[taxon, year, BASAL_AREA] += weight * per_ha[i] * _basal_area(diameter[i])
            else:
                totals[taxon, year, SAPLINGS] += weight * per_ha[i]
