"""The projection kernel: every taxon of one plot, in every draw, carried through one interval.

A population is one taxon in one part of the plot. Only the draws in which it has stems are computed, 16 at
a time: few enough for all of their work to stay in the processor's first cache.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.forecast import HARVEST, INGROWTH, MORTALITY
from sylvacast.models.ipm.remeasured.mesh import set_moves, step, step_single_trees
from sylvacast.models.ipm.remeasured.vital_rates import CUT_CLASS_EDGES_CM
from sylvacast.numerics.blocks import add, aligned, block_of, gather, scatter, take
from sylvacast.numerics.jit import Floats, Ints, Singles, inline, jit
from sylvacast.numerics.lanes import (
    LANES,
    Lanes,
    accumulate,
    any_lane,
    exp,
    if_above,
    lane,
    lanes,
    load,
    row,
    set_row,
    store,
)

_TRACE_PER_HA = 0.01  # fewer stems than this on a node do not make the mesh in use grow
_LEAST_STOCK = 1e-12  # dividing by what is left of a dwindling stock would overflow
_MOST_LOG_GROWTH, _MOST_HAZARD = np.log(5.0), 10.0
_CUT_CLASSES = CUT_CLASS_EDGES_CM.size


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
    weight: Singles
    one_stem: Singles  # see `step_single_trees`; empty for the expected state


class IntervalRates(NamedTuple):
    """The plot's rates from step `first`, for some `years` of an interval."""

    log_growth: Singles  # (knot, taxon, draw)
    log_hazard: Singles
    cut: Singles  # (class, taxon, draw): the share that a logging takes
    cut_year: Singles  # of each draw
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
    parts, taxa, nodes, draws = state.stems.shape
    rows = max(nodes, tables.values.shape[2], now.years, len(now.log_growth), 7)
    work, active = aligned(18 * rows * LANES).reshape(18, rows, LANES), np.empty(draws, np.int64)
    for part in range(parts):
        for taxon in range(taxa):
            own, waiting, count, recruited = state.stocking[part, taxon], state.waiting[part, taxon], 0, False
            for draw in range(draws):
                arriving = now.recruits[taxon, draw] + waiting[draw]
                active[count], recruited = draw, recruited | (arriving > 0)
                count += own[0, draw] + own[2, draw] + arriving > 0
            if count:
                used = _nodes_needed(
                    tables, state.stems[part, taxon], state.used[part, taxon], own, now, taxon
                )
                _advance_population(
                    tables, state, now, stock, flows, rng, part, taxon, used, active[:count], work
                )
                state.used[part, taxon] = max(used, tables.recruit_nodes[taxon] * (now.closes and recruited))


@jit
def add_end(
    tables: MeshTables, state: PlotState, competes: Singles, counts: Ints, last: Singles, on_nodes: Floats
) -> None:
    """Add the counted parts to the plot's `last` stock, and to the weighted stems `on_nodes` of each taxon.

    Those are scaled so that they add up to the measures `counts`, each of one range of size.
    """
    parts, taxa, measures, draws = state.modelled.shape
    excess = np.empty((counts.size, draws), np.float32)
    for part in range(parts):
        for taxon in range(taxa if state.target[part, 0] >= 0 else 0):
            for d in range(0, draws, LANES):
                for m in range(measures):
                    at = part, taxon, m, d
                    stock = load(state.modelled, at) + load(state.residual, at)
                    accumulate(last, (m, d), competes[taxon] * stock)
                for k, m in enumerate(counts):
                    at = part, taxon, m, d
                    ratio = load(state.residual, at) / max(load(state.modelled, at), _LEAST_STOCK)
                    store(excess, (k, d), max(ratio, -1))
            for j in range(state.used[part, taxon]):
                for d in range(0, draws, LANES):
                    stems = load(state.stems, (part, taxon, j, d))
                    if any_lane(stems):
                        scale = lanes(1)
                        for k, m in enumerate(counts):
                            scale += tables.values[taxon, j, m] * load(excess, (k, d))
                        accumulate(on_nodes, (taxon, j, d), stems * scale * load(state.weight, (d,)))


@inline
def _nodes_needed(
    tables: MeshTables, stems: Singles, used: int, stocking: Singles, now: IntervalRates, taxon: int
) -> int:
    """Room for the largest stems to grow, in the draw in which they grow fastest."""
    if not used or not now.room:
        return used
    top, most = used, lanes(0)
    while top > 0 and not any_lane(if_above(most, _TRACE_PER_HA, 1, 0)):
        top -= 1
        for d in range(0, stems.shape[1], LANES):
            most = max(most, load(stems, (top, d)))
    fastest = lanes(-np.inf)
    for d in range(0, stems.shape[1], LANES):
        log_growth = lanes(0)
        for knot in range(len(now.log_growth)):
            log_growth += tables.basis[top, knot] * load(now.log_growth, (knot, taxon, d))
        fastest = max(
            fastest, if_above(load(stocking, (0, d)) + load(stocking, (2, d)), 0, log_growth, -np.inf)
        )
    growth, fastest = 0.0, exp(min(fastest, _MOST_LOG_GROWTH))
    for each in range(LANES):
        growth = max(growth, lane(fastest, each))
    reach, node = tables.diameter[top] + 3.0 + 2.0 * now.room * growth, top
    while node < tables.diameter.size and tables.diameter[node] < reach:
        node += 1
    return min(max(used, node + 2), tables.diameter.size)


@inline
def _advance_population(
    tables: MeshTables,
    state: PlotState,
    now: IntervalRates,
    stock: Floats,
    flows: Singles,
    rng: np.random.Generator,
    part: int,
    taxon: int,
    used: int,
    active: Ints,
    work: Singles,
) -> None:
    stems, dying, start, carry_on, dead, flux = work[0], work[1], work[2], work[3], work[4], work[5]
    at_start, modelled, residual, standing, died, taken = (
        work[6],
        work[7],
        work[8],
        work[9],
        work[10],
        work[11],
    )
    log_growth, log_hazard, cut, gain, other, stocking = (
        work[12],
        work[13],
        work[14],
        work[15],
        work[16],
        work[17],
    )
    values, sizes, of_recruit = (
        tables.values[taxon],
        tables.recruit_sizes[taxon],
        tables.recruit_values[taxon],
    )
    measures, knots, summed_as = values.shape[1], len(now.log_growth), tables.summed_as[taxon]
    own, targets = (part, taxon), state.target[part]
    for first in range(0, active.size, LANES):
        block = block_of(active, first)
        recruits = take(now.recruits, (taxon,), active, block, other) * state.share[part]
        waiting, weight = (
            take(state.waiting, own, active, block, other),
            take(state.weight, (), active, block, other),
        )
        cut_year = take(now.cut_year, (), active, block, other)
        reached = max(used, tables.recruit_nodes[taxon] * any_lane(recruits + waiting))
        gather(state.stems, own, (), reached, active, block, stems)
        gather(state.factor, own, (), measures, active, block, at_start)
        gather(state.modelled, own, (), measures, active, block, modelled)
        gather(state.residual, own, (), measures, active, block, residual)
        gather(now.height_gain, (), (), now.years, active, block, gain)
        low = 0  # stems only grow, so the nodes below the least stay empty
        while low < used and not any_lane(row(stems, low)):
            low += 1
        if low < used:
            gather(now.log_growth, (), (taxon,), knots, active, block, log_growth)
            gather(now.log_hazard, (), (taxon,), knots, active, block, log_hazard)
            gather(now.cut, (), (taxon,), _CUT_CLASSES, active, block, cut)
            _rates_on_nodes(tables.basis, log_growth, log_hazard, low, used, flux, dying)
            set_moves(
                tables.diameter[low:],
                tables.width[low:],
                flux[low:used],
                tables.linear[taxon],
                tables.square[taxon],
                start[low:],
                carry_on[low:],
            )

        for year in range(now.years):
            waiting += recruits
            now_cut, cut_from = if_above(0.5, max(cut_year - year, year - cut_year), 1, 0), used
            if low < used and any_lane(now_cut * row(cut, 0)):
                cut_from = low
                for j in range(low, used):
                    set_row(dead, j, row(stems, j) * row(cut, tables.cut_class[j]) * now_cut)
                    set_row(stems, j, row(stems, j) - row(dead, j))
            _combine(values, dead, cut_from, used, taken)
            if low < used and state.one_stem.size:
                step_single_trees(
                    stems[low:used],
                    dying[low:],
                    start[low:],
                    carry_on[low:],
                    dead[low:used],
                    flux[low:used],
                    state.one_stem[low:],
                    rng,
                )
            elif low < used:
                step(stems[low:used], dying[low:], start[low:], carry_on[low:], dead[low:], flux[low:])
            _combine(values, stems, low, used, standing)
            _combine(values, dead, low, used, died)

            for m in range(measures):
                factor = row(at_start, m) * (1 + tables.elasticity[taxon, m] * row(gain, year))
                whole, lost = _calibrate(
                    factor, modelled, residual, m, row(standing, m), row(died, m) + row(taken, m)
                )
                # Recruits were fitted as a crew finds them, so they count now, but join the mesh last.
                recruit, node = of_recruit[m] * factor, tables.first_node[taxon, m]
                whole, entered = whole + waiting * recruit, recruits * recruit
                if low <= node < used:
                    entered += row(flux, node) * values[node, m] * factor
                set_row(standing, m, whole)
                if now.closes and year == now.years - 1:
                    set_row(modelled, m, row(modelled, m) + waiting * recruit)
                for each in range(targets.size):
                    at = targets[each], summed_as, now.first + year
                    if targets[each] >= 0:
                        add(stock, (*at, m), active, block, whole * weight)
                    if targets[each] >= 0 and len(flows):
                        add(flows, (*at, INGROWTH, m), active, block, entered * weight)
                        add(flows, (*at, MORTALITY, m), active, block, row(died, m) * lost * weight)
                        add(flows, (*at, HARVEST, m), active, block, row(taken, m) * lost * weight)

        if now.closes:
            for j in range(min(reached, tables.recruit_nodes[taxon])):
                set_row(stems, j, row(stems, j) + waiting * sizes[j])
            low, waiting = low * (not any_lane(waiting)), lanes(0)
        _combine(tables.stocking, stems, low, reached, stocking)
        set_row(other, 0, waiting)
        for each in range(block.size):
            state.waiting[part, taxon, active[first + each]] = other[0, each]
        scatter(stems, low, reached, active, block, state.stems, own)
        scatter(standing, 0, measures, active, block, state.stock, own)
        scatter(stocking, 0, tables.stocking.shape[1], active, block, state.stocking, own)
        scatter(modelled, 0, measures, active, block, state.modelled, own)
        scatter(residual, 0, measures, active, block, state.residual, own)


@inline
def _rates_on_nodes(
    basis: Singles,
    log_growth: Singles,
    log_hazard: Singles,
    low: int,
    used: int,
    growth: Singles,
    dying: Singles,
) -> None:
    """Fill the mean growth and the chance of dying. Short loops let the processor overlap their nodes."""
    for j in range(low, used):
        grows, dies = lanes(0), lanes(0)
        for knot in range(basis.shape[1]):
            grows += basis[j, knot] * row(log_growth, knot)
            dies += basis[j, knot] * row(log_hazard, knot)
        set_row(growth, j, grows)
        set_row(dying, j, dies)
    for j in range(low, used):
        set_row(growth, j, exp(min(row(growth, j), _MOST_LOG_GROWTH)))
        set_row(dying, j, min(exp(row(dying, j)), _MOST_HAZARD))
    for j in range(low, used):
        set_row(dying, j, 1 - exp(0 - row(dying, j)))


@inline
def _combine(values: Singles, stems: Singles, low: int, used: int, sums: Singles) -> None:
    """valuesᵀ stems, over some nodes. Five sums at a time fill the processor's pipeline."""
    last = values.shape[1] - 1
    for m in range(0, last + 1, 5):
        a = b = c = d = e = lanes(0)
        n, o, p, q = min(m + 1, last), min(m + 2, last), min(m + 3, last), min(m + 4, last)
        for j in range(low, used):
            here, at = row(stems, j), np.uint64(j)
            a, b = a + values[at, np.uint64(m)] * here, b + values[at, np.uint64(n)] * here
            c, d = c + values[at, np.uint64(o)] * here, d + values[at, np.uint64(p)] * here
            e += values[at, np.uint64(q)] * here
        set_row(sums, m, a)
        set_row(sums, n, b)
        set_row(sums, o, c)
        set_row(sums, p, d)
        set_row(sums, q, e)


@inline
def _calibrate(
    factor: Lanes, modelled: Singles, residual: Singles, m: int, standing: Lanes, gone: Lanes
) -> tuple[Lanes, Lanes]:
    """From a year's sums over the mesh: the population's own stock, and the factor on its losses.

    It carries `modelled` and `residual` on. See `PlotState`.
    """
    scale = if_above(row(modelled, m), _LEAST_STOCK, factor / row(modelled, m), 0)
    kept = if_above(scale, 0, min(1 - gone * scale, standing * scale), 1)
    on_losses = max(factor + row(residual, m) * scale, 0)
    set_row(modelled, m, standing * factor)
    set_row(residual, m, row(residual, m) * kept)
    return max(row(modelled, m) + row(residual, m), 0), on_losses
