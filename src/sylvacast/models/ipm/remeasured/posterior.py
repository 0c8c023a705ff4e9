"""The posterior of one rate, in coordinates in which it is close to a standard normal.

Less their prior mean, period effects are Normal(0, τ² R). Neither the centred nor the non-centred form suits
them all, as some are well measured and others not at all. So they are rotated to the axes on which prior
and likelihood are both diagonal, and each is standardised by its approximate posterior given τ. The other
parameters are standardised given them, and the skew is taken out of each log standard deviation. The
map's Jacobian is included, so the posterior is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sylvacast.models.ipm.remeasured.likelihood import Records, log_likelihood, normal_nodes
from sylvacast.numerics.jit import Floats, jit

_SKEW_SCALE = 1.6


class Prior(NamedTuple):
    """The normal prior of the coefficients, and the gamma priors of σ, s and τ."""

    mean: Floats
    precision: Floats
    sd_shape: float
    sd_rates: Floats


@jit
def typical_period_sd(prior: Prior) -> float:
    return prior.sd_shape / prior.sd_rates[2]


class Standardised(NamedTuple):
    """A position is: the coefficients and two log sds, the period axes, and τ."""

    records: Records
    prior: Prior
    offset: Floats
    matrix: Floats
    axis_score: Floats
    axis_information: Floats
    usual_log_sds: Floats
    period_map: Floats  # log(τ / typical) = [0] + [1] · skew([2] · position)


@jit
def density_without_periods(parameters: Floats, gradient: Floats, records: Records, prior: Prior) -> float:
    """The log likelihood, plus every prior but that of the period effects."""
    value = log_likelihood(parameters, gradient, records)
    scales = prior.mean.size
    departure = parameters[:scales] - prior.mean
    penalty = np.dot(prior.precision, departure)
    gradient[:scales] -= penalty
    for j in range(scales, scales + 2):
        scaled = prior.sd_rates[j - scales] * np.exp(parameters[j])
        value += prior.sd_shape * parameters[j] - scaled
        gradient[j] += prior.sd_shape - scaled
    return value - 0.5 * np.dot(departure, penalty)


@jit
def _skew(t: float) -> tuple[float, float, float]:
    """A map that makes a normal `t` like the log of an sd that the data only bound above.

    Returns its value, its slope, and the slope of the log of that.
    """
    t /= _SKEW_SCALE
    length = np.sqrt(1 + t * t)
    falling = (length - t) ** 2
    value, slope = (2 * np.arcsinh(t) + (1 - falling) / 2) / 3, (2 + falling) / (3 * length)
    bend = -2 * falling / (length * (2 + falling)) - t / length**2
    return value * _SKEW_SCALE, slope, bend / _SKEW_SCALE


@jit
def _log_ratio(t: float, period_map: Floats) -> tuple[float, float, float]:
    """log(τ / typical), with its slopes as in `_skew`."""
    centre, height, rate = period_map[0], period_map[1], period_map[2]
    value, slope, bend = _skew(rate * t)
    return centre + height * value, height * rate * slope, rate * bend


def _period_map(score: Floats, information: Floats, prior: Prior) -> Floats:
    """The map under which τ is nearest to a standard normal, were the likelihood of the axes normal.

    Many areas pin τ down, perhaps far from the typical. A chain left to find that takes tiny steps.
    """

    def log_density(log_ratio: Floats) -> Floats:
        sd = typical_period_sd(prior) * np.exp(log_ratio.clip(-50, 10))[:, None]
        shrinkage = 1 / (1 + information * sd**2)
        evidence = 0.5 * (np.log(shrinkage) + shrinkage * (score * sd) ** 2).sum(axis=1)
        return evidence + prior.sd_shape * log_ratio - prior.sd_rates[2] * sd[:, 0]

    def as_map(free: Floats) -> Floats:
        rate = 2 * special.expit(free[2])
        return np.array([free[0], np.exp(free[1]) / rate, rate])

    def divergence(free: Floats) -> float:
        log_ratio, slope, _ = np.transpose([_log_ratio(node, as_map(free)) for node in nodes])
        return -float(weights @ (log_density(log_ratio) + np.log(slope)))

    (nodes, weights), grid = normal_nodes(11), np.linspace(-8, 3, 221)
    start = np.array([grid[log_density(grid).argmax()], -1.0, 0.0])
    settings = {"initial_simplex": start + 0.3 * np.eye(4, 3), "xatol": 0.01, "fatol": 1e-3}
    bounds = [(-10, 5), (-6, 2), (-5, 5)]
    return as_map(
        optimize.minimize(divergence, start, method="Nelder-Mead", bounds=bounds, options=settings).x
    )


@jit
def unpack(position: Floats, data: Standardised) -> tuple[Floats, float, Floats, Floats]:
    """The likelihood's parameters, τ, the period effects along their axes, and the sds before `_skew`."""
    first_axis = position.size - 1 - data.axis_score.size
    period_sd = typical_period_sd(data.prior) * np.exp(_log_ratio(position[-1], data.period_map)[0])
    precision = data.axis_information + 1 / period_sd**2
    rotated = position[:-1].copy()
    rotated[first_axis:] = data.axis_score / precision + rotated[first_axis:] / np.sqrt(precision)
    parameters = data.offset + np.dot(data.matrix, rotated)
    unskewed = parameters[first_axis - 2 : first_axis] - data.usual_log_sds
    for j in range(2):
        parameters[first_axis - 2 + j] = data.usual_log_sds[j] + _skew(unskewed[j])[0]
    return parameters, period_sd, rotated[first_axis:], unskewed


@jit
def density(position: Floats, gradient: Floats, data: Standardised) -> float:
    parameters, period_sd, axes, unskewed = unpack(position, data)
    slope = np.empty(parameters.size)
    value = density_without_periods(parameters, slope, data.records, data.prior)
    for j in range(2):
        _, jacobian, bend = _skew(unskewed[j])
        value += np.log(jacobian)
        slope[data.prior.mean.size + j] = slope[data.prior.mean.size + j] * jacobian + bend
    gradient[:-1] = np.dot(slope, data.matrix)
    log_ratio, jacobian, bend = _log_ratio(position[-1], data.period_map)
    value += data.prior.sd_shape * log_ratio - data.prior.sd_rates[2] * period_sd + np.log(jacobian)
    by_log_sd = data.prior.sd_shape - data.prior.sd_rates[2] * period_sd
    for j in range(axes.size):
        i = position.size - 1 - axes.size + j
        shrinkage = 1 / (1 + data.axis_information[j] * period_sd**2)
        variance, standard = shrinkage * period_sd**2, axes[j] / period_sd
        value += 0.5 * (np.log(shrinkage) - standard**2)
        by_axis = gradient[i] - standard / period_sd
        gradient[i] = by_axis * np.sqrt(variance)
        by_log_sd += (
            shrinkage - 1 + standard**2 + by_axis * shrinkage * (axes[j] + data.axis_score[j] * variance)
        )
    gradient[-1] = by_log_sd * jacobian + bend
    return value


def standardise(
    records: Records, prior: Prior, mode: Floats, curvature: Floats, root: Floats
) -> Standardised:
    """The coordinates for a `mode`, found at the typical τ, and the `curvature` there.

    That leaves out the period prior. `root` is a square root of R.
    """
    first = mode.size - len(root)
    variances, directions = np.linalg.eigh(curvature[:first, :first])
    spread = directions / np.sqrt(np.maximum(variances, 1e-3))
    response = -spread @ spread.T @ curvature[:first, first:]
    marginal = curvature[first:, first:] + curvature[first:, :first] @ response
    information, axes = np.linalg.eigh(root.T @ marginal @ root)
    information = np.maximum(information, 0)
    score = (information + typical_period_sd(prior) ** -2) * (axes.T @ np.linalg.solve(root, mode[first:]))
    matrix = np.block([[spread, response @ root @ axes], [np.zeros((len(root), first)), root @ axes]])
    offset = np.concatenate([mode[:first] - response @ mode[first:], np.zeros(len(root))])
    return Standardised(
        records,
        prior,
        offset,
        matrix,
        score,
        information,
        mode[first - 2 : first].copy(),
        _period_map(score, information, prior),
    )
