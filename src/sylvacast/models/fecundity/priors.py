"""The priors of the global parameters, in the sampler's coordinates."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sylvacast.models.fecundity.design import REFERENCE_DIAMETER_CM, Block, Scalar
from sylvacast.models.fecundity.user_priors import Normal
from sylvacast.numerics.jit import Floats, Ints, jit

TRAP_SD = 0.5  # the scale of its half-normal prior; that of the other standard deviations is 1
MEAN, PRECISION, LOWER, UPPER = range(4)  # the rows of a table of priors
CURVE_PARAMETERS = ("mature_diameter", "mature_steepness")

_LN10 = math.log(10.0)


def normal_priors(at: Ints, given: Mapping[str, Normal], off_map_sd: Floats, *, published: bool) -> Floats:
    """A table of the priors of the coordinates before `Block.PLOT`. The precision is 0 if not normal."""
    priors = np.tile(Normal(0.0, 1.0), (at[Block.PLOT], 1))
    priors[Scalar.LOG_CROP], priors[Scalar.LOG_U] = given["reference_crop"], given["u"]
    priors[Scalar.TRAP_SD] = Normal(0.0, TRAP_SD)
    priors[at[Block.SLOPES]] = Normal(0.5, 1.0) if published else given["size_effect"]
    off_map = slice(at[Block.BACKGROUND], at[Block.IDENTIFIED])
    priors[off_map] = given["off_map_density"]
    if math.isnan(given["off_map_density"].sd):
        priors[off_map, 1] = off_map_sd
    priors[at[Block.IDENTIFIED] :, 1] = priors[Scalar.ATANH_RHO, 1] = np.inf
    if published:
        priors[: Scalar.PLOT_SD, 1] = np.inf
    priors[:, PRECISION] **= -2.0
    return np.array(priors.T, order="C")


@jit
def reflect(position: Floats, priors: Floats) -> Floats:
    """Reflect coordinates into their bounds, in place, and return the derivatives, which are ±1.

    The density is mirrored at each bound, so a trajectory that crosses one in effect bounces off it.
    """
    signs = np.ones(priors.shape[1])
    for i in range(signs.size):
        lower, upper = priors[LOWER, i], priors[UPPER, i]
        if position[i] < lower:
            position[i], signs[i] = 2.0 * lower - position[i], -1.0
        if position[i] > upper and lower > -np.inf:
            position[i] = lower + (position[i] - lower) % (2.0 * (upper - lower))
        if position[i] > upper:
            position[i], signs[i] = 2.0 * upper - position[i], -signs[i]
    return signs


@jit
def log_prior(position: Floats, gradient: Floats, at: Ints, normal: Floats, published: bool) -> float:
    """The log prior of everything but the partially centred effects. Overwrites `gradient`."""
    total = 0.0
    for i in range(normal.shape[1]):
        gradient[i] = -(position[i] - normal[MEAN, i]) * normal[PRECISION, i]
        total += 0.5 * gradient[i] * (position[i] - normal[MEAN, i])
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
    excess = (position[Scalar.LOG_CROP] - position[size] * log_size) / _LN10 - 2.0
    slope = -excess / (1000.0 * _LN10)
    gradient[Scalar.LOG_CROP] += slope
    gradient[size] -= slope * log_size
    gradient[Scalar.LOG_U] += 1.0 - 0.01 * u
    total = position[Scalar.LOG_U] - 0.01 * u - excess**2 / 2000.0
    for i in Scalar.TREE_SD.value, Scalar.TREE_YEAR_SD.value:
        rate = 0.01 * (_LN10 / position[i]) ** 2
        total -= 1.02 * np.log(abs(position[i])) + rate
        gradient[i] += (2.0 * rate - 1.02) / position[i]
    return total


def curve_log_prior(curve: Floats, normals: Sequence[Normal], *, published: bool) -> float:
    """The log prior of the maturation curve's log diameter and log shape."""
    if published:  # a ~ Gamma(0.2, 0.1) and b ~ Gamma(0.1, 1), where the mean is a / b
        log_a, log_b = curve[1], curve[1] - curve[0]
        return 0.2 * log_a - 0.1 * math.exp(log_a) + 0.1 * log_b - math.exp(log_b)
    return sum(
        -0.5 * ((value - mean) / sd) ** 2 if lower <= value <= upper else -math.inf
        for value, (mean, sd, lower, upper) in zip(curve, normals, strict=True)
    )


def block_log_prior(values: Floats, priors: Floats) -> float:
    """The log prior of some coordinates, from their columns of a table of priors."""
    inside = ((priors[LOWER] <= values) & (values <= priors[UPPER])).all()
    return -0.5 * float((values - priors[MEAN]) ** 2 @ priors[PRECISION]) if inside else -math.inf
