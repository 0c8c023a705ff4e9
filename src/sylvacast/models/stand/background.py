"""A Gibbs step for the background seed rain, which comes from trees outside the map.

Where the mapped trees dominate, the posterior of its logarithm has a long flat tail and a steep upper edge.
Hamiltonian trajectories mix slowly there, so it is slice sampled too.
"""

import numpy as np

from sylvacast.inference.slicing import slice_step
from sylvacast.models.shared.counts import POISSON, count_log_likelihood
from sylvacast.models.shared.rain import LEAST_RAIN
from sylvacast.models.stand.density import StandData, seed_years
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.prior_density import constrain
from sylvacast.numerics.jit import Floats

_WIDTH = np.array([10.0])


def redraw_background(unconstrained: Floats, data: StandData, rng: np.random.Generator) -> None:
    """Update the background in `unconstrained`, the position that `data` describes, and the rain to match."""
    priors, traps, bearing = data.design.priors, data.design.traps, data.bearing
    at = priors.free == P.BACKGROUND
    values = constrain(unconstrained, np.empty(unconstrained.size), priors)[1]
    by_column = traps.basal_area * np.exp(seed_years(values, priors, data.design.periods, traps))
    unit, omega = by_column.repeat(np.diff(traps.column_cell)), POISSON + values[P.COUNT_SD] ** 2
    from_trees = np.maximum(data.workspace.rain - values[P.BACKGROUND] * unit, LEAST_RAIN)

    def log_density(coordinate: Floats) -> float:
        prior, tried, _ = constrain(
            np.where(at, coordinate, unconstrained), np.empty(unconstrained.size), priors
        )
        data.workspace.rain[:] = (
            from_trees + tried[P.BACKGROUND] * unit
        )  # the last evaluation is the accepted one
        log_mean = traps.log_exposure + np.log(data.workspace.rain)
        return prior + count_log_likelihood(bearing.counts, bearing.exceeding, log_mean, omega, 0 * unit)[0]

    unconstrained[at] = slice_step(log_density, unconstrained[at], _WIDTH, rng)
