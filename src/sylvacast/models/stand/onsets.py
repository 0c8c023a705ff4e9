"""The Metropolis step that accepts or rejects each tree's proposed year of maturation and sex."""

import numpy as np

from sylvacast.models.shared.counts import POISSON
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.shared.rain import LEAST_RAIN, log_likelihood_change
from sylvacast.models.stand.density import StandData
from sylvacast.models.stand.layout import Local, Traps, local
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.residuals import stationary_sd
from sylvacast.numerics.jit import Floats, Ints, jit


@jit
def accept_statuses(
    values: Floats,
    latent: Floats,
    data: StandData,
    start: Ints,
    row: Ints,
    source: Ints,
    status: MaturationStatus,
    proposed: MaturationStatus,
    rng: np.random.Generator,
) -> None:
    """Independence Metropolis steps, tree by tree, to statuses that were drawn given the records alone.

    The acceptance ratio therefore involves only growth and the seed counts. Increments are held fixed, so the
    shocks absorb any change in the juvenile effect, and the crops change with the shocks. The crops and seed
    rain in `data` are updated to match.
    """
    traps = data.design.traps
    crop = data.workspace.crop
    rain = data.workspace.rain
    kernel = data.workspace.kernel
    shocks, exposure = local(latent, data.design.at, Local.SHOCK), np.exp(traps.log_exposure)
    linked, omega = values[P.SEED_SD] * values[P.YEARLY_CORRELATION], POISSON + values[P.COUNT_SD] ** 2
    shifts, changes = np.empty(row.size), np.empty(row.size)
    for tree in range(start.size - 1):
        old, new, first, end = status.onset[tree], proposed.onset[tree], start[tree], start[tree + 1]
        if status.female[tree] == proposed.female[tree]:
            end = min(max(old, new) + 2, end) if old != new else old
        near, log_ratio, residual = kernel[traps.tree_pair[tree] :], 0.0, 0.0
        for year in range(min(old, new), end):
            # Growth depends on last year's status, because this year's status depends on growth.
            before, carried = max(year - 1, first), values[P.GROWTH_LAG] * residual
            residual = values[P.GROWTH_JUVENILE] * (1.0 * (before >= new) - 1.0 * (before >= old))
            shifts[year] = (residual - carried) / (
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
                    log_ratio += log_likelihood_change(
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
