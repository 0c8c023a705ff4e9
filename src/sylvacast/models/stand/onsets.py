"""The Metropolis step that accepts or rejects each tree's proposed year of maturation and sex."""

from typing import NamedTuple

import numpy as np

from sylvacast.models.shared.counts import POISSON
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.shared.rain import LEAST_RAIN, log_likelihood_change
from sylvacast.models.stand.growth import Paths
from sylvacast.models.stand.layout import Rows, Traps
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.residuals import CARRY, PRECISION, transitions
from sylvacast.models.stand.seeds import RainWorkspace
from sylvacast.numerics.jit import Floats, Ints, jit


class TreeYears(NamedTuple):
    """Where the tree-years lie in the model's arrays."""

    start: Ints  # by tree
    row: Ints
    weight: Floats  # in the row's mean
    source: Ints  # -1 if it feeds no trap


@jit
def accept_statuses(
    values: Floats,
    rows: Rows,
    traps: Traps,
    years: TreeYears,
    paths: Paths,
    workspace: RainWorkspace,
    counts: Floats,
    status: MaturationStatus,
    proposed: MaturationStatus,
    rng: np.random.Generator,
) -> None:
    """Independence Metropolis steps, tree by tree, to statuses that were drawn given the records alone.

    The acceptance ratio therefore involves only growth and the seed counts. Increments and vigour are held
    fixed, so the shocks absorb any change in the juvenile effect, and the crops change with the shocks. The
    shocks, crops and seed rain are updated to match.
    """
    start, row, weight, source = years
    crop, rain, exposure = workspace.crop, workspace.rain, np.exp(traps.log_exposure)
    table = transitions(values[P.GROWTH_LAG], values[P.GROWTH_SD], 0.0, rows.pairs)
    linked, omega = values[P.SEED_SD] * values[P.YEARLY_CORRELATION], POISSON + values[P.COUNT_SD] ** 2
    shifts, factors, changes, reach = (
        np.empty(rows.tree.size),
        np.empty(row.size),
        np.empty(row.size),
        np.empty(rain.size),
    )
    for tree in range(start.size - 1):
        old, new, first, end = status.onset[tree], proposed.onset[tree], start[tree], start[tree + 1]
        if old == new and status.female[tree] == proposed.female[tree]:
            continue
        shifts[row[first] : row[end - 1] + 1] = 0.0
        for year in range(first, end):
            before = max(year - 1, first)
            shifts[row[year]] += weight[year] * (1.0 * (before >= new) - 1.0 * (before >= old))
        log_ratio = earlier = 0.0
        for k in range(row[first], row[end - 1] + 1):
            residual, pair = values[P.GROWTH_JUVENILE] * shifts[k] / paths.spread[k], rows.pair[k]
            shifts[k], earlier = (residual - table[pair, CARRY] * earlier) * table[pair, PRECISION], residual
            log_ratio -= shifts[k] * (paths.shock[k] + 0.5 * shifts[k])
        for year in range(first, end):
            k = source[year]
            if k >= 0:
                factors[year] = np.exp(linked * traps.source_loading[k] * shifts[row[year]])
                will = factors[year] if year >= new and proposed.female[tree] else 0.0
                changes[year] = crop[k] * (will - (1.0 if year >= old and status.female[tree] else 0.0))
                if changes[year] != 0.0:
                    cells = slice(
                        traps.column_cell[traps.source_column[k]],
                        traps.column_cell[traps.source_column[k] + 1],
                    )
                    for cell in range(cells.start, cells.stop):
                        reach[cell] = (
                            workspace.kernel[traps.tree_pair[tree] + cell - cells.start]
                            + workspace.beyond[cell]
                        )
                    log_ratio += log_likelihood_change(
                        counts[cells], exposure[cells], rain[cells], reach[cells], changes[year], omega
                    )
        if log_ratio > -rng.standard_exponential():
            status.onset[tree], status.female[tree] = new, proposed.female[tree]
            for k in range(row[first], row[end - 1] + 1):
                paths.shock[k] += shifts[k]
            for year in range(first, end):
                k = source[year]
                if k >= 0:
                    crop[k] *= factors[year]
                    column = traps.source_column[k]
                    for cell in range(
                        traps.column_cell[column], traps.column_cell[column + 1] if changes[year] else 0
                    ):
                        rain[cell] = max(rain[cell] + changes[year] * reach[cell], LEAST_RAIN)
