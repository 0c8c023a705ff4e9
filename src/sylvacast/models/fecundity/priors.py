"""The priors of the global parameters, in the sampler's coordinates."""

import math

import numpy as np

from sylvacast.models.fecundity.design import REFERENCE_DIAMETER_CM, Block, Scalar
from sylvacast.numerics.jit import Floats, Ints, jit

# Each is the mean and standard deviation of a normal. A standard deviation's prior is thus half-normal.
LOG_CROP = (math.log(3000.0), 3.0)
LOG_U = (math.log(250.0), 2.0)  # a mean distance of 25 m, within a factor of 7
SIZE_EFFECT = (2.0, 1.5)
TRAP_SD = (0.0, 0.5)
LOG_BACKGROUND = (math.log(5 / 10_000), 2.0)  # as the crops of 5 reference trees a hectare
LOG_MATURE_DIAMETER = (math.log(20.0), 1.0)
LOG_STEEPNESS = (math.log(5.0), 1.0)

_LN10 = math.log(10.0)


def normal_priors(at: Ints, *, published: bool) -> Floats:
    """The mean and precision of each coordinate before `Block.PLOT`; precision 0 where it is not normal."""
    priors = np.tile((0.0, 1.0), (at[Block.PLOT], 1))
    priors[Scalar.LOG_CROP], priors[Scalar.LOG_U], priors[Scalar.TRAP_SD] = LOG_CROP, LOG_U, TRAP_SD
    priors[at[Block.SLOPES]] = (0.5, 1.0) if published else SIZE_EFFECT
    priors[at[Block.BACKGROUND] : at[Block.IDENTIFIED]] = LOG_BACKGROUND
    priors[at[Block.IDENTIFIED] :, 1] = priors[Scalar.ATANH_RHO, 1] = np.inf
    if published:
        priors[: Scalar.PLOT_SD, 1] = np.inf
    return np.array([priors[:, 0], priors[:, 1] ** -2.0], order="C")


@jit
def log_prior(position: Floats, gradient: Floats, at: Ints, normal: Floats, published: bool) -> float:
    """The log prior of everything but the partially centred effects. Overwrites `gradient`."""
    total = 0.0
    for i in range(normal.shape[1]):
        gradient[i] = -(position[i] - normal[0, i]) * normal[1, i]
        total += 0.5 * gradient[i] * (position[i] - normal[0, i])
    for i in range(at[Block.IDENTIFIED], at[Block.PLOT]):
        total += _uniform(position, gradient, i, 0.5)
    total += _uniform(position, gradient, Scalar.ATANH_RHO.value, 1.0)
    for first, end in (Block.PLOT, Block.PLOT_YEAR), (Block.BACKGROUND_YEAR, Block.TRAP):
        total += _standard(position[at[first] : at[end]], gradient[at[first] : at[end]])
    total += _standard(position[at[Block.TREE] :], gradient[at[Block.TREE] :])
    return total + _published(position, gradient, at[Block.SLOPES]) if published else total


@jit
def _standard(position: Floats, gradient: Floats) -> float:
    total = 0.0
    for i in range(position.size):
        gradient[i] = -position[i]
        total -= 0.5 * position[i] * position[i]
    return total


@jit
def _uniform(position: Floats, gradient: Floats, i: int, scale: float) -> float:
    """A uniform prior on tanh(scale · x)."""
    gradient[i] = -2.0 * scale * np.tanh(scale * position[i])
    return -2.0 * np.log(np.cosh(scale * position[i]))


@jit
def _published(position: Floats, gradient: Floats, size: int) -> float:
    """α0 ~ Normal(2, 1000), u ~ Gamma(1, 0.01), and both log10 variances ~ InverseGamma(0.01, 0.01)."""
    log_size, u = math.log(REFERENCE_DIAMETER_CM), np.exp(position[Scalar.LOG_U])
    variance = position[Scalar.TREE_SD] ** 2 + position[Scalar.TREE_YEAR_SD] ** 2
    excess = (position[Scalar.LOG_CROP] - variance / 2 - position[size] * log_size) / _LN10 - 2.0
    slope = -excess / (1000.0 * _LN10)
    gradient[Scalar.LOG_CROP] += slope
    gradient[size] -= slope * log_size
    gradient[Scalar.LOG_U] += 1.0 - 0.01 * u
    total = position[Scalar.LOG_U] - 0.01 * u - excess**2 / 2000.0
    for i in Scalar.TREE_SD.value, Scalar.TREE_YEAR_SD.value:
        rate = 0.01 * (_LN10 / position[i]) ** 2
        total -= 1.02 * np.log(abs(position[i])) + rate
        gradient[i] += (2.0 * rate - 1.02) / position[i] - slope * position[i]
    return total


def curve_log_prior(curve: Floats, *, published: bool) -> float:
    """The log prior of the maturation curve's log diameter and log shape."""
    if published:  # a ~ Gamma(0.2, 0.1) and b ~ Gamma(0.1, 1), where the mean is a / b
        log_a, log_b = curve[1], curve[1] - curve[0]
        return 0.2 * log_a - 0.1 * math.exp(log_a) + 0.1 * log_b - math.exp(log_b)
    priors = zip(curve, (LOG_MATURE_DIAMETER, LOG_STEEPNESS), strict=True)
    return -0.5 * sum(((value - mean) / sd) ** 2 for value, (mean, sd) in priors)
