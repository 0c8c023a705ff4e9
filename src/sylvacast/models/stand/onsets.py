"""Changes to trees' onsets of maturity and their sex, judged by their growth and the seed counts."""

import numpy as np

from sylvacast.models.shared.counts import POISSON
from sylvacast.models.shared.maturation import Status
from sylvacast.models.shared.rain import LEAST_RAIN, gain
from sylvacast.models.stand.density import Data
from sylvacast.models.stand.layout import Own, Traps, own
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.wander import stationary_sd
from sylvacast.numerics.jit import Floats, Ints, jit


@jit
def accept_statuses(
    values: Floats,
    latent: Floats,
    data: Data,
    start: Ints,
    row: Ints,
    source: Ints,
    status: Status,
    proposed: Status,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps, tree by tree, to statuses that were drawn given the records of reproduction.

    That leaves growth and the counts to decide. Every increment is kept, so the shocks take up a change in
    the juvenile effect, and the crops follow the shocks. Crops and rain are kept true.
    """
    traps, crop, rain, kernel = data.design.traps, data.shed.crop, data.shed.rain, data.shed.kernel
    shocks, exposure = own(latent, data.design.at, Own.SHOCK), np.exp(traps.log_exposure)
    linked, omega = values[P.SEED_SD] * values[P.YEARLY_CORRELATION], POISSON + values[P.COUNT_SD] ** 2
    shifts, changes = np.empty(row.size), np.empty(row.size)
    for tree in range(start.size - 1):
        old, new, first, end = status.onset[tree], proposed.onset[tree], start[tree], start[tree + 1]
        if status.female[tree] == proposed.female[tree]:
            end = min(max(old, new) + 2, end) if old != new else old
        near, log_ratio, wander = kernel[traps.tree_pair[tree] :], 0.0, 0.0
        for year in range(min(old, new), end):
            # Growth follows last year's status, as this year's status follows growth.
            before, carried = max(year - 1, first), values[P.GROWTH_LAG] * wander
            wander = values[P.GROWTH_JUVENILE] * (1.0 * (before >= new) - 1.0 * (before >= old))
            shifts[year] = (wander - carried) / (
                values[P.GROWTH_SD] if year > first else stationary_sd(values)
            )
            log_ratio -= shifts[year] * (shocks[row[year]] + 0.5 * shifts[year])
            if source[year] >= 0:
                will = np.exp(linked * shifts[year]) if year >= new and proposed.female[tree] else 0.0
                changes[year] = crop[source[year]] * (
                    will - (1.0 if year >= old and status.female[tree] else 0.0)
                )
                if changes[year] != 0.0:
                    cells = _cells(traps, source[year])
                    log_ratio += gain(
                        data.bearing.counts[cells], exposure[cells], rain[cells], near, changes[year], omega
                    )
        if log_ratio > -rng.standard_exponential():
            status.onset[tree], status.female[tree] = new, proposed.female[tree]
            for year in range(min(old, new), end):
                shocks[row[year]] += shifts[year]
                if source[year] >= 0:
                    crop[source[year]] *= np.exp(linked * shifts[year])
                    here = rain[_cells(traps, source[year])]
                    for j in range(here.size):
                        here[j] = max(here[j] + changes[year] * near[j], LEAST_RAIN)


@jit
def _cells(traps: Traps, source: int) -> slice:
    column = traps.source_column[source]
    return slice(traps.column_cell[column], traps.column_cell[column + 1])
