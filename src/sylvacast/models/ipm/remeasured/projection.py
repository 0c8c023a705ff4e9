"""The projection kernel: every taxon of one plot, in every draw, carried through one interval.

A population is one taxon in one part of the plot. Only the draws in which it has stems are computed.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.forecast import HARVEST, INGROWTH, MORTALITY
from sylvacast.models.ipm.remeasured.mesh import set_moves, step, step_single_trees
from sylvacast.numerics.jit import Floats, Ints, Singles, jit
from sylvacast.numerics.vector import exp_single

_BLOCK = 208  # draws at a time, so that the work stays in the processor's cache
_TRACE_PER_HA = 0.01  # fewer stems than this on a node do not make the mesh in use grow
_LEAST_STOCK = np.float32(1e-12)  # dividing by what is left of a dwindling stock would overflow
_ZERO, _ONE, _MOST_LOG_GROWTH, _MOST_HAZARD = np.array([0.0, 1.0, np.log(5.0), 10.0], np.float32)


class MeshTables(NamedTuple):
    """What holds for every plot."""

    diameter: Singles
    width: Singles
    basis: Singles  # (node, knot)
    cut_class: Ints
    stocking: Singles  # (node, 7): a stem's `Stocking`, and its basal area in each cut class of trees
    values: Singles  # (taxon, node, measure)
    first_node: Ints  # (taxon, measure): where the values begin
    recruit_sizes: Singles  # (taxon, node)
    recruit_nodes: Ints
    recruit_values: Singles  # (taxon, measure)
    elasticity: Singles  # (taxon, measure): to height
    linear: Singles  # of each taxon's variance of growth
    square: Singles
    summed_as: Ints  # each taxon here is a group of species, and adds to this taxon of the sums


class PlotState(NamedTuple):
    """One plot. Arrays begin (part, taxon), and end in the draw.

    A population's stock is `factor` times that of its stems on the mesh, plus `residual`. The residual is
    what the measured stems had beyond that, and it goes as they do.
    """

    stems: Singles  # (…, node, draw), per hectare of the plot's forest
    used: Ints  # how many nodes may hold stems
    stocking: Singles
    factor: Singles  # (…, measure, draw)
    modelled: Singles
    residual: Singles
    waiting: Singles  # (…, draw): recruits of this interval, which are not yet on the mesh
    stock: Singles  # (…, measure, draw): in the latest year, with those recruits
    share: Floats  # of each part
    target: Ints  # (part, grouping)
    weight: Floats
    one_stem: Singles  # see `step_single_trees`; empty for the expected state


class IntervalRates(NamedTuple):
    """The plot's rates from step `first`, for some `years` of an interval."""

    log_growth: Singles  # (knot, taxon, draw)
    log_hazard: Singles
    cut: Singles  # (class, taxon, draw): the share that a logging takes
    cut_year: Ints  # of each draw
    recruits: Singles  # (taxon, draw): per hectare and year
    height_gain: Singles  # (year, draw): since the start, in the log height of a tree of given diameter
    first: int
    years: int
    room: int  # the years of growth for which the mesh in use is widened
    closes: bool  # whether the interval ends with these years


@jit
def advance(
    tables: MeshTables,
    state: PlotState,
    now: IntervalRates,
    stock: Floats,
    flows: Singles,
    rng: np.random.Generator,
) -> None:
    """Carry `state` on, and add each year to `stock` and `flows`, which are those of `Sums`."""
    parts, taxa, nodes, _ = state.stems.shape
    work = np.empty((6, nodes * _BLOCK), np.float32)
    for part in range(parts):
        for taxon in range(taxa):
            own, arriving = state.stocking[part, taxon], now.recruits[taxon] + state.waiting[part, taxon]
            active = np.flatnonzero(own[0] + own[2] + arriving > 0)
            used = _nodes_needed(
                tables, state.stems[part, taxon], state.used[part, taxon], now, taxon, active
            )
            for first in range(0, active.size, _BLOCK):
                draws = active[first : first + _BLOCK]
                _advance_block(tables, state, now, stock, flows, rng, part, taxon, used, draws, work)
            if now.closes and arriving.max() > 0:
                used = max(used, tables.recruit_nodes[taxon])
            state.used[part, taxon] = used


@jit
def _nodes_needed(
    tables: MeshTables, stems: Singles, used: int, now: IntervalRates, taxon: int, active: Ints
) -> int:
    """Room for the largest stems to grow, in the draw in which they grow fastest."""
    if not used or not now.room:
        return used
    top = used - 1
    while top > 0 and stems[top].max() < _TRACE_PER_HA:
        top -= 1
    fastest = -np.inf
    for draw in active:
        log_growth = 0.0
        for knot in range(tables.basis.shape[1]):
            log_growth += tables.basis[top, knot] * now.log_growth[knot, taxon, draw]
        fastest = max(fastest, log_growth)
    reach = tables.diameter[top] + 3.0 + 2.0 * now.room * np.exp(min(fastest, _MOST_LOG_GROWTH))
    return min(max(used, np.searchsorted(tables.diameter, reach) + 2), tables.diameter.size)


@jit
def _advance_block(
    tables: MeshTables,
    state: PlotState,
    now: IntervalRates,
    stock: Floats,
    flows: Singles,
    rng: np.random.Generator,
    part: int,
    taxon: int,
    used: int,
    draws: Ints,
    work: Singles,
) -> None:
    count, measures = draws.size, tables.values.shape[2]
    recruits = _gather(now.recruits[taxon : taxon + 1], draws)[0] * np.float32(state.share[part])
    waiting = _gather(state.waiting[part, taxon : taxon + 1], draws)
    reached = max(used, tables.recruit_nodes[taxon] * (recruits.max() + waiting.max() > 0))
    all_stems = _gather(state.stems[part, taxon, :reached], draws)
    stems, values, size = all_stems[:used], tables.values[taxon, :used], used * count
    dying, start = work[0, :size].reshape(used, count), work[1, :size].reshape(used, count)
    carry_on, dead = work[2, :size].reshape(used, count), work[3, :size].reshape(used, count)
    flux = work[4, :size].reshape(used, count)
    if used:
        growth = work[5, :size].reshape(used, count)
        np.dot(tables.basis[:used], _gather(now.log_growth[:, taxon], draws), growth)
        np.dot(tables.basis[:used], _gather(now.log_hazard[:, taxon], draws), dying)
        _from_logs(work[5, :size], work[0, :size])
        set_moves(
            tables.diameter, tables.width, growth, tables.linear[taxon], tables.square[taxon], start, carry_on
        )

    at_start, modelled = (
        _gather(state.factor[part, taxon], draws),
        _gather(state.modelled[part, taxon], draws),
    )
    residual = _gather(state.residual[part, taxon], draws)
    weight = _gather(state.weight.reshape(1, -1), draws)[0]
    standing, moved = np.zeros((measures, count), np.float32), np.zeros((3, measures, count), np.float32)
    factor, gain = np.empty_like(at_start), _gather(now.height_gain, draws)
    for year in range(now.years):
        moved[:] = _ZERO
        for d in range(count):
            waiting[0, d] += recruits[d]
        for m in range(measures):
            for d in range(count):
                factor[m, d] = at_start[m, d] * (_ONE + tables.elasticity[taxon, m] * gain[year, d])
        if used:
            _harvest(tables, now, taxon, draws, year, stems, moved[HARVEST])
            if state.one_stem.size:
                step_single_trees(stems, dying, start, carry_on, dead, flux, state.one_stem, rng)
            else:
                step(stems, dying, start, carry_on, dead, flux)
            _combine(values, stems, standing)
            _combine(values, dead, moved[MORTALITY])
        else:
            standing[:] = _ZERO
        _calibrate(factor, modelled, residual, standing, moved)
        for m in range(measures):
            node, recruit = tables.first_node[taxon, m], tables.recruit_values[taxon, m]
            for d in range(count * (node < used)):
                moved[INGROWTH, m, d] = flux[node, d] * values[node, m] * factor[m, d]
            # Recruits were fitted as a crew finds them, so they join the mesh at the end. They count at once.
            for d in range(count):
                moved[INGROWTH, m, d] += recruits[d] * recruit * factor[m, d]
                standing[m, d] += waiting[0, d] * recruit * factor[m, d]
        for target in state.target[part]:
            if target >= 0:
                _add(stock[target, tables.summed_as[taxon], now.first + year], draws, standing, weight)
                for flow in range(3 if len(flows) else 0):
                    _add(
                        flows[target, tables.summed_as[taxon], now.first + year, flow],
                        draws,
                        moved[flow],
                        weight,
                    )

    if now.closes:
        for j in range(min(reached, tables.recruit_nodes[taxon])):
            for d in range(count):
                all_stems[j, d] += waiting[0, d] * tables.recruit_sizes[taxon, j]
        for m in range(measures):
            for d in range(count):
                modelled[m, d] += waiting[0, d] * tables.recruit_values[taxon, m] * factor[m, d]
        waiting[:] = _ZERO
    _scatter(waiting, draws, state.waiting[part, taxon : taxon + 1])
    _scatter(standing, draws, state.stock[part, taxon])
    _scatter(all_stems, draws, state.stems[part, taxon])
    _scatter(np.dot(tables.stocking[:reached].T, all_stems), draws, state.stocking[part, taxon])
    _scatter(modelled, draws, state.modelled[part, taxon])
    _scatter(residual, draws, state.residual[part, taxon])


@jit
def _combine(values: Singles, stems: Singles, sums: Singles) -> None:
    """valuesᵀ stems. Half of `values` is zero, and BLAS would spend as long again on copying `stems`."""
    (nodes, draws), sums[:] = stems.shape, _ZERO
    for m in range(len(sums)):
        for j in range(0, nodes - 3, 4):
            a, b, c, e = values[j, m], values[j + 1, m], values[j + 2, m], values[j + 3, m]
            if a + b + c + e > 0:
                for d in range(draws):
                    sums[m, d] += (
                        a * stems[j, d] + b * stems[j + 1, d] + c * stems[j + 2, d] + e * stems[j + 3, d]
                    )
        for j in range(nodes - nodes % 4, nodes):
            for d in range(draws):
                sums[m, d] += values[j, m] * stems[j, d]


@jit
def _from_logs(growth: Singles, hazard: Singles) -> None:
    """Turn log growth into growth, and the log hazard into the chance of dying."""
    for i in range(growth.size):
        growth[i] = exp_single(min(growth[i], _MOST_LOG_GROWTH))
    for i in range(hazard.size):
        hazard[i] = _ONE - exp_single(-min(exp_single(hazard[i]), _MOST_HAZARD))


@jit
def _harvest(
    tables: MeshTables, now: IntervalRates, taxon: int, draws: Ints, year: int, stems: Singles, taken: Singles
) -> None:
    values = tables.values[taxon]
    for d, draw in enumerate(draws):
        if now.cut_year[draw] == year and now.cut[0, taxon, draw] > 0:
            for j in range(len(stems)):
                cut = stems[j, d] * now.cut[tables.cut_class[j], taxon, draw]
                stems[j, d] -= cut
                for m in range(len(taken)):
                    taken[m, d] += cut * values[j, m]


@jit
def _calibrate(factor: Singles, modelled: Singles, residual: Singles, stock: Singles, moved: Singles) -> None:
    """Turn a year's sums over the mesh into the population's own, in place. See `PlotState`."""
    died, cut = moved[MORTALITY], moved[HARVEST]
    for m in range(len(stock)):
        for d in range(stock.shape[1]):
            scale = factor[m, d] / modelled[m, d] if modelled[m, d] > _LEAST_STOCK else _ZERO
            kept = min(_ONE - (died[m, d] + cut[m, d]) * scale, stock[m, d] * scale) if scale > 0 else _ONE
            died[m, d] *= factor[m, d] + residual[m, d] * scale
            cut[m, d] *= factor[m, d] + residual[m, d] * scale
            modelled[m, d] = stock[m, d] * factor[m, d]
            residual[m, d] *= kept
            stock[m, d] = max(modelled[m, d] + residual[m, d], _ZERO)


@jit
def _run_of(draws: Ints) -> tuple[bool, np.uint64]:
    """Whether the draws are consecutive, so that a loop over them vectorises; and the first."""
    return draws[-1] - draws[0] == draws.size - 1, np.uint64(draws[0])


@jit
def _gather(rows: np.ndarray, draws: Ints) -> np.ndarray:
    columns, (is_run, first) = np.empty((len(rows), draws.size), rows.dtype), _run_of(draws)
    for j in range(len(rows)):
        for d in range(draws.size):
            columns[j, d] = rows[j, first + np.uint64(d) if is_run else np.uint64(draws[d])]
    return columns


@jit
def _scatter(columns: Singles, draws: Ints, rows: Singles) -> None:
    is_run, first = _run_of(draws)
    for j in range(len(columns)):
        for d in range(draws.size):
            rows[j, first + np.uint64(d) if is_run else np.uint64(draws[d])] = columns[j, d]


@jit
def _add(sums: np.ndarray, draws: Ints, values: Singles, weight: Floats) -> None:
    is_run, first = _run_of(draws)
    for m in range(len(values)):
        if is_run:
            for d in range(draws.size):
                sums[m, first + np.uint64(d)] += weight[d] * values[m, d]
        else:
            for d in range(draws.size):
                if values[m, d]:
                    sums[m, np.uint64(draws[d])] += weight[d] * values[m, d]
