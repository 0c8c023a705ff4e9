"""A draw of the seed from off the map, given that from the mapped trees.

Where those swamp it, its logarithm has a long flat tail below a steep wall, which orbits cross slowly.
"""

import numpy as np

from sylvacast.inference.slicing import slice_step
from sylvacast.models.shared.counts import POISSON, count_log_likelihood
from sylvacast.models.shared.rain import LEAST_RAIN
from sylvacast.models.stand.density import Data, seed_years
from sylvacast.models.stand.parameters import P
from sylvacast.models.stand.prior_density import constrain
from sylvacast.numerics.jit import Floats

_WIDTH = np.array([10.0])


def redraw_background(head: Floats, data: Data, rng: np.random.Generator) -> None:
    """Change its coordinate of `head`, the position that `data` describes. The rain is kept true."""
    priors, traps, bearing = data.design.priors, data.design.traps, data.bearing
    at, values = priors.free == P.BACKGROUND, constrain(head, np.empty(head.size), priors)[1]
    by_column = traps.basal_area * np.exp(seed_years(values, priors, data.design.periods, traps))
    unit, omega = by_column.repeat(np.diff(traps.column_cell)), POISSON + values[P.COUNT_SD] ** 2
    from_trees = np.maximum(data.shed.rain - values[P.BACKGROUND] * unit, LEAST_RAIN)

    def log_density(coordinate: Floats) -> float:
        prior, tried, _ = constrain(np.where(at, coordinate, head), np.empty(head.size), priors)
        data.shed.rain[:] = from_trees + tried[P.BACKGROUND] * unit  # a slice ends on the draw that it keeps
        log_mean = traps.log_exposure + np.log(data.shed.rain)
        return prior + count_log_likelihood(bearing.counts, bearing.exceeding, log_mean, omega, 0 * unit)[0]

    head[at] = slice_step(log_density, head[at], _WIDTH, rng)
