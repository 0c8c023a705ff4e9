"""A Gibbs step for the paper's regression, with every crop held fixed.

Poisson counts pin down the larger crops, so trajectories through non-centred effects hardly move the
variances. This step is the centred half of an interweaving scheme (Yu and Meng 2011). It integrates out the
tree effects, updates the intercept, size effect, variances and autocorrelation, and then redraws the effects.
"""

import numpy as np

from sylvacast.inference.slicing import slice_step
from sylvacast.models.fecundity.crops import block, log_crops
from sylvacast.models.fecundity.density import FecundityData
from sylvacast.models.fecundity.design import Block, Scalar
from sylvacast.models.fecundity.priors import log_prior
from sylvacast.numerics.jit import Floats

_WIDTH = 40.0  # of a slice, times the root of the number of trees or tree-years that inform it


def redraw_regression(position: Floats, data: FecundityData, rng: np.random.Generator) -> None:
    """Update `position` in place. It and `data` hold only the trees and years that bear seed."""
    design, trees, _, at = data[:4]
    if not trees.row_slot.size:
        return
    free = [Scalar.LOG_CROP, at[Block.SLOPES], Scalar.TREE_SD, Scalar.TREE_YEAR_SD, Scalar.ATANH_RHO]
    size, first, last = trees.predictors[0], trees.tree_row[:-1], trees.tree_row[1:] - 1
    tree = np.repeat(np.arange(first.size), last + 1 - first)
    intercept, slope, tau, sigma, _ = position[free]
    effects = tau * block(position, at, Block.TREE)[tree] + sigma * log_crops(position, at, design, trees)[1]
    held, scratch = intercept + slope * size + effects, np.empty(position.size)

    def whiten(values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The shocks without tree effects and their change with a tree's `z`; its precision and score."""
        intercept, slope, tau, sigma, atanh_rho = values
        rho, scale, residual = np.tanh(atanh_rho), np.cosh(atanh_rho), held - intercept - slope * size
        shocks, unit = (residual - rho * np.roll(residual, -1)) * scale, np.full(size.size, (1 - rho) * scale)
        shocks[last], unit[last] = residual[last], 1.0
        shocks, unit = shocks / sigma, unit * (tau / sigma)
        return shocks, unit, 1 + np.add.reduceat(unit**2, first), np.add.reduceat(unit * shocks, first)

    def log_density(values: Floats) -> float:
        position[free] = values  # the last evaluation is the accepted one
        shocks, _, precision, score = whiten(values)
        jacobian = (size.size - first.size) * np.log(np.cosh(values[4])) - size.size * np.log(abs(values[3]))
        misfit = shocks @ shocks + (np.log(precision) - score**2 / precision).sum()
        return log_prior(position, scratch, at, data.priors, design.published) + jacobian - 0.5 * misfit

    width = _WIDTH / np.sqrt([first.size] * 3 + [size.size * 4] * 2)
    for _ in range(4):
        slice_step(log_density, position[free], width, rng)
    shocks, unit, precision, score = whiten(position[free])
    z = block(position, at, Block.TREE)[:] = rng.normal(score / precision, precision**-0.5)
    block(position, at, Block.TREE_YEAR)[:] = shocks - unit * z[tree]
