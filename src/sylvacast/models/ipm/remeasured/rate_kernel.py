"""The equations of `vital_rates.py` as one pass over the taxa and draws of a plot.

In NumPy they take some 250 passes, and longer than the projection itself. A test holds the two equal.
"""

from typing import NamedTuple, Self

import numpy as np

from sylvacast.inventory import PlotDesign
from sylvacast.models.ipm.remeasured.vital_rates import (
    CUT_CLASS_EDGES_CM,
    GROWTH,
    INGROWTH,
    LOGGING,
    MORTALITY,
    STAND_TERMS,
    IpmRates,
)
from sylvacast.numerics.jit import Ints, Singles, inline, jit
from sylvacast.numerics.lanes import (
    LANES,
    Lanes,
    any_lane,
    exp,
    if_above,
    lanes,
    load,
    log,
    row,
    set_row,
    store,
)

_CUT_CLASSES, _STAND_TERMS = CUT_CLASS_EDGES_CM.size, len(STAND_TERMS)
_TREES, _SAPLINGS, _CUT, _OWN_SHARE, _OWN_TREES, _OWN_SAPLINGS, _OWN_PRESENT, _OWN_CUT = range(8)
_OWN_CUT_BEFORE, _NO_HISTORY, _OPEN_NO_HISTORY, _OVERSTOCKED = range(8, _STAND_TERMS)


class Packed(NamedTuple):
    """Every coefficient, in the order in which the kernel reads them."""

    coefficients: (
        Singles  # (block of draws, taxon, row, lane): each rate's levels, effects and effects by size
    )
    term: Ints  # of each row: among `STAND_TERMS`, and then the covariates
    edges: Ints  # (rate, 4): the rows at which those three begin, and at which the last ends
    cutting: Singles  # (row, taxon, draw): the levels, the effect of `own_share` and the spread
    relative_size: Singles
    competes: Singles
    tree_ha: float
    recruit_ha: float
    most_basal_area: float

    @classmethod
    def of(
        cls, rates: IpmRates, covariates: list[str], competes: Singles, design: PlotDesign, most_area: float
    ) -> Self:
        rows, term, edges = list[Singles](), list[int](), []
        position = {name: j for j, name in enumerate([*STAND_TERMS, *covariates])}
        for rate in rates.coefficients.values():
            edges.append(len(rows) + np.cumsum([0, len(rate.level), len(rate.effect), len(rate.by_size)]))
            rows += [*rate.level, *rate.effect.values(), *rate.by_size.values()]
            term += [0] * len(rate.level) + [position[name] for name in (*rate.effect, *rate.by_size)]
        packed = np.array(np.broadcast_arrays(*rows), np.float32).reshape(len(rows), competes.size, -1, LANES)
        return cls(
            packed.transpose(2, 1, 0, 3).copy(),
            np.array(term),
            np.array(edges),
            np.array([*rates.cut_level, rates.cut_own_share, rates.cut_spread], np.float32),
            rates.coefficients["growth"].relative_size.astype(np.float32),
            competes,
            design.tree_ha,
            design.recruit_ha,
            most_area,
        )


class Plot(NamedTuple):
    """What the rates depend on. Arrays end in the draw."""

    stocking: Singles  # (taxon, 7, …)
    unmodelled: Singles  # (4, …)
    covariates: Singles  # (term, taxon, …), or with one draw for all
    effects: Singles  # (rate, taxon, …): the sum of the random effects
    wait: Singles  # a plot is logged if its yearly rate of loggings is above this
    harvest_times: Singles  # (taxon, 1)
    severity: Singles
    treated: Singles  # (taxon, …)
    cut_before: Singles


@jit
def fill_rates(
    packed: Packed, plot: Plot, by_size: Singles, ingrowth: Singles, cut: Singles, taken: Singles
) -> None:
    """Fill the log growth and log hazard `by_size` (2, knot, taxon, draw), and the rest as in `Drawn`."""
    (taxa, _, draws), stocking, competes = plot.stocking.shape, plot.stocking, packed.competes
    terms = np.empty((_STAND_TERMS + len(plot.covariates), LANES), np.float32)
    coefficients, term, edges = packed.coefficients, packed.term, packed.edges
    for d in range(0, draws, LANES):
        tree_area, sapling_area = load(plot.unmodelled, (1, d)), load(plot.unmodelled, (3, d))
        for t in range(taxa):
            tree_area += competes[t] * load(stocking, (t, 1, d))
            sapling_area += competes[t] * load(stocking, (t, 3, d))
        area = tree_area + sapling_area
        set_row(terms, _TREES, log(1 + tree_area / 10))
        set_row(terms, _SAPLINGS, log(1 + sapling_area / 5))
        set_row(terms, _OVERSTOCKED, log(max(area / packed.most_basal_area, 1)))
        per_area, openness = 1 / (area + 1), 1 / (1 + area / 5)

        # A logging is an event of the plot. Its rate is the mean of the taxa's, by their basal areas.
        rate, weights = lanes(0), lanes(1e-12)
        for t in range(taxa):
            own = load(stocking, (t, 1, d)) + load(stocking, (t, 3, d))
            if any_lane(own):
                at = d // LANES, t
                set_row(terms, _OWN_SHARE, own * per_area)
                level = load(coefficients, (*at, edges[LOGGING, 0], 0)) + load(plot.effects, (LOGGING, t, d))
                level += _sum(coefficients, at, term, edges[LOGGING, 1], edges[LOGGING, 2], terms)
                rate, weights = rate + competes[t] * own * exp(level), weights + competes[t] * own
        rate, all_taken = rate / weights, lanes(0)
        for t in range(taxa):
            held = load(stocking, (t, 0, d)) + load(stocking, (t, 2, d))
            logged = if_above(
                rate * plot.harvest_times[t, 0], load(plot.wait, (d,)), if_above(held, 0, 1, 0), 0
            )
            own, gone = load(stocking, (t, 1, d)), lanes(0)
            if any_lane(logged):
                own_share = (own + load(stocking, (t, 3, d))) * per_area
                shift = load(packed.cutting, (_CUT_CLASSES, t, d)) * own_share
                shift += load(packed.cutting, (_CUT_CLASSES + 1, t, d)) * load(plot.severity, (d,))
                for c in range(_CUT_CLASSES):
                    share = logged / (1 + exp(0 - load(packed.cutting, (c, t, d)) - shift))
                    store(cut, (c, t, d), share)
                    gone += share * load(stocking, (t, 3 + c, d)) * min(c, 1)
            gone += load(plot.treated, (t, d)) * (own - gone)
            store(taken, (t, d), gone)
            all_taken += competes[t] * gone
        set_row(terms, _CUT, all_taken / (tree_area + 1e-12))

        for t in range(taxa):
            own, saplings = load(stocking, (t, 1, d)), load(stocking, (t, 2, d)) * packed.recruit_ha
            before = load(plot.cut_before, (t, d))
            unknown = if_above(before, -1, 0, 1)  # it is NaN
            set_row(terms, _OWN_SHARE, (own + load(stocking, (t, 3, d))) * per_area)
            set_row(terms, _OWN_TREES, _log1p(own))
            set_row(terms, _OWN_SAPLINGS, _log1p(saplings / (1 + saplings * 0.1)))
            set_row(terms, _OWN_PRESENT, min(load(stocking, (t, 0, d)) * packed.tree_ha + saplings, 1))
            set_row(terms, _OWN_CUT, _log1p(load(taken, (t, d))))
            set_row(terms, _OWN_CUT_BEFORE, _log1p(if_above(before, 0, before, 0)))
            set_row(terms, _NO_HISTORY, unknown)
            set_row(terms, _OPEN_NO_HISTORY, unknown * openness)
            for j in range(len(plot.covariates)):
                varies = plot.covariates.shape[2] > 1
                value = load(plot.covariates, (j, t, d)) if varies else lanes(plot.covariates[j, t, 0])
                set_row(terms, _STAND_TERMS + j, value)
            at = d // LANES, t
            for r in range(GROWTH, INGROWTH + 1):
                shift = load(plot.effects, (r, t, d)) + _sum(
                    coefficients, at, term, edges[r, 1], edges[r, 2], terms
                )
                if r > MORTALITY:
                    store(ingrowth, (t, d), exp(load(coefficients, (*at, edges[r, 0], 0)) + shift))
                    continue
                slope = _sum(coefficients, at, term, edges[r, 2], edges[r, 3], terms)
                for knot in range(packed.relative_size.size):
                    level = load(coefficients, (*at, edges[r, 0] + knot, 0))
                    store(by_size, (r, knot, t, d), level + shift + packed.relative_size[knot] * slope)


@inline
def _sum(
    coefficients: Singles, at: tuple[int, int], term: Ints, first: int, end: int, terms: Singles
) -> Lanes:
    total = lanes(0)
    for j in range(first, end):
        total += load(coefficients, (*at, j, 0)) * row(terms, term[np.uint64(j)])
    return total


@inline
def _log1p(x: Lanes) -> Lanes:
    """Most taxa are absent from most plots."""
    return log(1 + x) if any_lane(x) else x
