"""The risk of death, which falls with growth and changes with diameter.

    hazard = (by ln increment + by ln diameter) · exp(small_risk + covariates + census interval + plot)

Both hazards in the sum are quadratic B-splines of their values at the knots, and constant beyond them. So
they are monotone if those values are, and have a continuous gradient. Deaths are interval-censored: the
likelihood sums over the years between a tree's last record alive and its first record dead.
"""

import math

import numpy as np

from sylvacast.models.stand.layout import Exposures
from sylvacast.models.stand.parameters import GROWTH_KNOTS_CM, MIDDLE_KNOT, SMALL_KNOTS_CM, P, Segment
from sylvacast.models.stand.prior_density import PriorArrays, segment
from sylvacast.models.stand.regression import predict, predict_backward
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, inline, jit

# The slopes of ln hazard between knots are a tenth of the softplus of a line through an AR(1) series.
SLOPE_MEAN, _SLOPE_SD, _SLOPE_CORRELATION, _SLOPES = 1.0, 2.0, 0.4, 7
_FIRST_KNOT, _KNOTS_A_UNIT = (
    math.log(GROWTH_KNOTS_CM[0]),
    1 / math.log(GROWTH_KNOTS_CM[1] / GROWTH_KNOTS_CM[0]),
)


def slope_basis() -> Floats:
    """The matrix that turns standard normals into the slopes' departures from their mean."""
    corners = np.arange(_SLOPES)
    places = np.linspace(0, _SLOPES - 1, GROWTH_KNOTS_CM.size - 1)
    root = np.linalg.cholesky(_SLOPE_CORRELATION ** np.abs(corners - corners[:, None]))
    return _SLOPE_SD * np.maximum(1 - np.abs(places[:, None] - corners), 0.0) @ root


def halvings(size: Floats) -> Floats:
    """How often a ln diameter has halved below each of `SMALL_KNOTS_CM`, down to the next."""
    below = np.subtract.outer(np.log2(SMALL_KNOTS_CM), size / np.log(2)).clip(0.0)
    below[:-1] -= below[1:].copy()
    return below


@jit
def growth_hazards(level: float, slopes: Floats) -> Floats:
    hazards = np.zeros(slopes.size + 1)
    for k in range(slopes.size):
        hazards[k + 1] = hazards[k] + 0.1 * np.logaddexp(0.0, slopes[k])
    middle = hazards[MIDDLE_KNOT]
    for k in range(hazards.size):
        hazards[k] = level * np.exp(middle - hazards[k])
    return hazards


def hazard_spline(values: Floats, knots: Floats, logarithm: Floats) -> Floats:
    """The spline of each row of `values`, at the same row of `logarithm`."""
    place = (logarithm - np.log(knots[0])) / np.log(knots[1] / knots[0]) + np.zeros((len(values), 1))
    piece, along = np.divmod(np.clip(place + 0.5, 0.0, knots.size - 1e-9), 1.0)
    padded, piece = np.pad(values, ((0, 0), (1, 1)), "edge"), piece.astype(int)
    low, middle, high = (np.take_along_axis(padded, piece + k, axis=1) for k in range(3))
    return middle + (low - middle) * (1 - along) ** 2 / 2 + (high - middle) * along**2 / 2


@jit
def _pieces(values: Floats) -> Floats:
    """About each knot, the spline's coefficients of 1, t and t², for t from 0 to 1."""
    pieces = np.empty((values.size, 3))
    for k in range(values.size):
        low, high = values[max(k - 1, 0)], values[min(k + 1, values.size - 1)]
        pieces[k, 0], pieces[k, 1], pieces[k, 2] = (
            (low + values[k]) / 2,
            values[k] - low,
            (low + high) / 2 - values[k],
        )
    return pieces


@inline
def _locate(growth: float) -> tuple[np.uint64, float]:
    place = (growth - _FIRST_KNOT) * _KNOTS_A_UNIT + 0.5
    within = min(place, GROWTH_KNOTS_CM.size - 1e-9) if place > 0.0 else 0.0
    return np.uint64(within), within - np.floor(within)


@jit
def hazards(
    values: Floats, priors: PriorArrays, exposures: Exposures, growth: Floats
) -> tuple[Floats, Floats]:
    """Each exposure's yearly hazard, and the factor in it that does not depend on growth."""
    pieces = _pieces(growth_hazards(values[P.RISK_LEVEL], segment(values, priors, Segment.RISK_SLOPE)))
    by_growth, row = np.empty(growth.size), exposures.row
    for k in range(growth.size):
        piece, t = _locate(growth[k])
        by_growth[k] = pieces[piece, 0] + t * (pieces[piece, 1] + t * pieces[piece, 2])
    hazard, factor = predict(values, exposures.by_size), predict(values, exposures.log_factor)
    for k in range(factor.size):
        factor[k] = vector.exp(factor[k])
    for k in range(factor.size):
        hazard[k] = (hazard[k] + by_growth[np.uint64(row[k])]) * factor[k]
    return hazard, factor


@jit
def survival_log_likelihood(
    values: Floats,
    priors: PriorArrays,
    exposures: Exposures,
    growth: Floats,
    grad_growth: Floats,
    grad_values: Floats,
) -> float:
    """The log likelihood of the deaths and survivals. Adds to both gradients."""
    hazard, factor = hazards(values, priors, exposures, growth)
    death, survived = exposures.death, exposures.survived
    cumulative, grad, total = np.zeros(death[-1] + 1), np.empty(hazard.size), 0.0
    for k in range(hazard.size):
        total, grad[k] = total - survived[k] * hazard[k], -survived[k]
    for k, which in enumerate(exposures.dying):
        cumulative[death[k]] += exposures.dying_years[k] * hazard[which]
    for tree in range(cumulative.size):
        chance = max(1.0 - vector.exp(-cumulative[tree]), 1e-15)
        total, cumulative[tree] = total + vector.log(chance), 1.0 / chance - 1.0
    for k, which in enumerate(exposures.dying):
        grad[which] += exposures.dying_years[k] * cumulative[death[k]]

    weights = np.zeros(growth.size)
    for k in range(grad.size):
        hazard[k], factor[k] = grad[k] * hazard[k], grad[k] * factor[k]
        weights[np.uint64(exposures.row[k])] += factor[k]
    predict_backward(exposures.log_factor, hazard, grad_values)
    predict_backward(exposures.by_size, factor, grad_values)
    slopes = segment(values, priors, Segment.RISK_SLOPE)
    knots = growth_hazards(values[P.RISK_LEVEL], slopes)
    grad_knots = _spline_backward(_pieces(knots), growth, weights, grad_growth)
    whole, so_far = vector.dot(grad_knots, knots), 0.0
    grad_slopes = segment(grad_values, priors, Segment.RISK_SLOPE)
    for k in range(slopes.size):
        so_far += grad_knots[k] * knots[k]
        grad_slopes[k] += 0.1 * (so_far if k < MIDDLE_KNOT else so_far - whole) / (1.0 + np.exp(-slopes[k]))
    grad_values[P.RISK_LEVEL] += whole / values[P.RISK_LEVEL]
    return total


@jit
def _spline_backward(pieces: Floats, growth: Floats, weights: Floats, grad_growth: Floats) -> Floats:
    """The gradient of Σ weight · spline for the knots' values. Adds to that for `growth`."""
    knots = len(pieces)
    sums, grad_knots = np.zeros((knots, 3)), np.zeros(knots)
    for k in range(growth.size):
        piece, t = _locate(growth[k])
        sums[piece, 0] += weights[k]
        sums[piece, 1] += weights[k] * t
        sums[piece, 2] += weights[k] * t * t
        grad_growth[k] += weights[k] * _KNOTS_A_UNIT * (pieces[piece, 1] + 2.0 * t * pieces[piece, 2])
    for k in range(knots):
        ones, ts, squares = sums[k, 0], sums[k, 1], sums[k, 2]
        grad_knots[max(k - 1, 0)] += (ones + squares) / 2 - ts
        grad_knots[k] += ones / 2 + ts - squares
        grad_knots[min(k + 1, knots - 1)] += squares / 2
    return grad_knots
