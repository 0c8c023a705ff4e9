"""The integral projection: every taxon of a plot carried forward together, on the mesh."""

import numpy as np

from sylvacast.models.ipm.forecast import BASAL_AREA, SAPLINGS, TREES
from sylvacast.models.ipm.remeasured.mesh import Mesh, set_moves, step
from sylvacast.models.ipm.remeasured.periods import (
    MOST_LOG_GROWTH,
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
from sylvacast.numerics.jit import Floats, Ints, jit
from sylvacast.numerics.vector import exp
from sylvacast.store.variables.fia import MICROPLOT_HA

_TRACE_PER_HA = 0.01  # fewer stems than this on a node do not make the mesh in use grow


@jit
def project(
    dynamics: Dynamics,
    mesh: Mesh,
    setting: Setting,
    measures: Floats,
    sizes: Floats,
    rng: np.random.Generator,
) -> None:
    """Add the steps after the first to `measures`, and the last step's stems on each node to `sizes`."""
    draws, taxa, _, nodes = dynamics.level.shape
    now, stems, used = new_interval(dynamics), np.empty((taxa, nodes)), np.empty(taxa, np.int64)
    work, recruit_sizes = np.empty((4, nodes)), dynamics.recruit_sizes
    recruit_nodes = (recruit_sizes > 0).sum(axis=1)
    growth, survival, start, carry_on = work[0], work[1], work[2], work[3]
    cut, arriving, years = now.cut, now.recruits, dynamics.years
    stems[:], used[:] = 0.0, 0
    for draw in range(draws):
        for stand in range(setting.group.size):
            weight, group = setting.weight[draw, stand], setting.group[stand]
            _plant(setting, stand, stems, used)
            draw_plot_effects(setting, stand, now.plot_effect, rng)
            for number in range(setting.cell.shape[1]):
                _take_stock(mesh, stems, used, now)
                cut_year = draw_interval(dynamics, setting, draw, stand, number, now, rng)
                first = number * years + 1
                for taxon in range(taxa):
                    if used[taxon] or arriving[taxon]:
                        totals = measures[draw, taxon, group, first : first + years]
                        recruits = arriving[taxon] / (MICROPLOT_HA * setting.forest_share[stand])
                        own = stems[taxon]
                        if used[taxon]:
                            used[taxon] = _set_rates(
                                dynamics, mesh, draw, taxon, now, own, used[taxon], growth, survival
                            )
                            linear, square = dynamics.linear[taxon], dynamics.square[taxon]
                            set_moves(mesh, growth[: used[taxon]], linear, square, start, carry_on)
                            _carry(
                                mesh,
                                own[: used[taxon]],
                                survival,
                                start,
                                carry_on,
                                cut[taxon],
                                cut_year,
                                weight,
                                totals,
                            )
                        if recruits:
                            _recruit(
                                recruit_sizes[taxon, : recruit_nodes[taxon]],
                                recruits / years,
                                own,
                                weight,
                                totals,
                            )
                            used[taxon] = max(used[taxon], recruit_nodes[taxon])
            for taxon in range(taxa):
                for j in range(used[taxon]):
                    sizes[draw, taxon, j] += weight * stems[taxon, j]


@jit
def _plant(setting: Setting, stand: int, stems: Floats, used: Ints) -> None:
    for taxon in range(used.size):
        for j in range(used[taxon]):
            stems[taxon, j] = 0.0
        used[taxon] = 0
    member = setting.member
    for i in range(setting.first_stem[stand], setting.first_stem[stand + 1]):
        node, above, per_ha = setting.node[i], setting.share_above[i], setting.per_ha[i]
        for taxon in range(used.size):
            if member[i, taxon]:
                stems[taxon, node] += per_ha * (1 - above)
                stems[taxon, node + 1] += per_ha * above
                used[taxon] = max(used[taxon], node + 2)


@jit
def _take_stock(mesh: Mesh, stems: Floats, used: Ints, now: Interval) -> None:
    state, class_area, adds, cut_class = now.state, now.class_area, mesh.state, mesh.cut_class
    class_area[:] = 0.0
    for taxon in range(used.size):
        for part in (TREE_COUNT, TREE_AREA, SAPLING_COUNT, SAPLING_AREA):
            total = 0.0
            for j in range(used[taxon]):
                total += stems[taxon, j] * adds[part, j]
            state[taxon, part] = total
        running, current = 0.0, 0
        for j in range(used[taxon]):
            if cut_class[j] != current:
                class_area[taxon, current], running, current = running, 0.0, cut_class[j]
            running += stems[taxon, j] * adds[TREE_AREA, j]
        class_area[taxon, current] = running


@jit
def _set_rates(
    dynamics: Dynamics,
    mesh: Mesh,
    draw: int,
    taxon: int,
    now: Interval,
    stems: Floats,
    used: int,
    growth: Floats,
    survival: Floats,
) -> int:
    """Fill `growth` and `survival`. Returns how many nodes are needed."""
    size, diameter = mesh.relative_size, mesh.diameter
    level, offset, slope = (
        dynamics.level[draw, taxon, GROWTH],
        now.offset[taxon, GROWTH],
        now.slope[taxon, GROWTH],
    )
    top = used - 1
    while top > 0 and stems[top] < _TRACE_PER_HA:
        top -= 1
    reach = diameter[top] + 3.0 + 4.0 * dynamics.years * exp(level[top] + offset + slope * size[top])
    used = min(max(used, np.searchsorted(diameter, reach) + 2), diameter.size)
    for j in range(used):
        growth[j] = exp(min(level[j] + offset + slope * size[j], MOST_LOG_GROWTH))
    level = dynamics.level[draw, taxon, MORTALITY]
    offset, slope = now.offset[taxon, MORTALITY], now.slope[taxon, MORTALITY]
    for j in range(used):
        survival[j] = exp(level[j] + offset + slope * size[j])
    for j in range(used):
        survival[j] = exp(-min(survival[j], 10.0))
    return used


@jit
def _carry(
    mesh: Mesh,
    stems: Floats,
    survival: Floats,
    start: Floats,
    carry_on: Floats,
    cut: Floats,
    cut_year: int,
    weight: float,
    totals: Floats,
) -> None:
    adds = mesh.state
    for year in range(len(totals)):
        if year == cut_year and cut[0] > 0:
            for j in range(stems.size):
                stems[j] *= 1 - cut[mesh.cut_class[j]]
        step(stems, survival, start, carry_on)
        trees = area = saplings = 0.0
        for j in range(stems.size):
            trees += stems[j] * adds[TREE_COUNT, j]
            area += stems[j] * adds[TREE_AREA, j]
            saplings += stems[j] * adds[SAPLING_COUNT, j]
        totals[year, TREES] += weight * trees
        totals[year, BASAL_AREA] += weight * area
        totals[year, SAPLINGS] += weight * saplings


@jit
def _recruit(sizes: Floats, yearly: float, stems: Floats, weight: float, totals: Floats) -> None:
    """Recruits were fitted as a crew finds them, so they join the mesh at the end. They count at once."""
    if yearly > 0:
        for year in range(len(totals)):
            totals[year, SAPLINGS] += weight * yearly * (year + 1)
        for j in range(sizes.size):
            stems[j] += yearly * len(totals) * sizes[j]
