"""The risk of death, a monotone function that falls with growth and rises with diameter.

    P(survive the next year) = exp(−hazard by ln increment) · exp(−hazard by ln diameter)

Each hazard is a quadratic B-spline of its values at the knots, and constant beyond them. So it is monotone if
those values are, and has a continuous gradient. Deaths are interval-censored: the likelihood sums over the
years between a tree's last record alive and its first record dead.
"""

import math

import numpy as np

from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.layout import Measurements
from sylvacast.models.stand.parameters import DIAMETER_KNOTS_CM, GROWTH_KNOTS_CM, MIDDLE_KNOT, RISKLESS_KNOTS
from sylvacast.numerics.jit import Floats, Ints, inline, jit

# The logarithm of the first knot, and the knots in a unit of the logarithm.
_GROWTH = math.log(GROWTH_KNOTS_CM[0]), 1 / math.log(GROWTH_KNOTS_CM[1] / GROWTH_KNOTS_CM[0])
_SIZE = math.log(DIAMETER_KNOTS_CM[0]), 1 / math.log(DIAMETER_KNOTS_CM[1] / DIAMETER_KNOTS_CM[0])


@jit
def growth_hazards(level: float, slopes: Floats) -> Floats:
    decline = np.append(0.0, 0.1 * np.logaddexp(0.0, slopes).cumsum())
    return level * np.exp(decline[MIDDLE_KNOT] - decline)


@jit
def size_hazards(rises: Floats) -> Floats:
    return np.append(np.zeros(RISKLESS_KNOTS), rises.cumsum())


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
def _locate(x: float, scale: tuple[float, float], knots: int) -> tuple[np.uint64, float]:
    place = (x - scale[0]) * scale[1] + 0.5
    within = min(place, knots - 1e-9) if place > 0.0 else 0.0
    return np.uint64(within), within - np.floor(within)


@jit
def _hazards(rows: Ints, x: Floats, scale: tuple[float, float], pieces: Floats, hazards: Floats) -> None:
    for k in range(rows.size):
        piece, t = _locate(x[np.uint64(rows[k])], scale, len(pieces))
        hazards[k] += pieces[piece, 0] + t * (pieces[piece, 1] + t * pieces[piece, 2])


@jit
def _hazards_backward(
    rows: Ints, weights: Floats, x: Floats, scale: tuple[float, float], pieces: Floats, grad_x: Floats
) -> Floats:
    """The gradient of Σ weight · hazard for the knots' values. Adds to that for `x`."""
    knots = len(pieces)
    sums = np.zeros((4, knots, 3))  # four accumulators, so that successive additions are independent
    for k in range(rows.size):
        row, lane = np.uint64(rows[k]), np.uint64(k & 3)
        piece, t = _locate(x[row], scale, knots)
        sums[lane, piece, 0] += weights[k]
        sums[lane, piece, 1] += weights[k] * t
        sums[lane, piece, 2] += weights[k] * t * t
        grad_x[row] += weights[k] * scale[1] * (pieces[piece, 1] + 2.0 * t * pieces[piece, 2])
    grad_knots = np.zeros(knots)
    for lane_sums in sums:
        for k in range(knots):
            ones, ts, squares = lane_sums[k, 0], lane_sums[k, 1], lane_sums[k, 2]
            grad_knots[max(k - 1, 0)] += (ones + squares) / 2 - ts
            grad_knots[k] += ones / 2 + ts - squares
            grad_knots[min(k + 1, knots - 1)] += squares / 2
    return grad_knots


@jit
def survival_log_likelihood(
    level: float,
    steps: Floats,
    rises: Floats,
    measurements: Measurements,
    paths: Paths,
    grad_paths: PathGradients,
    grad_steps: Floats,
    grad_rises: Floats,
) -> tuple[float, float]:
    """The log likelihood, and its derivative with respect to `level`. Adds to the other gradients."""
    growth_knots, size_knots = growth_hazards(level, steps), size_hazards(rises)
    growth_pieces = _pieces(growth_knots)
    size_pieces = _pieces(size_knots)
    rows = measurements.exposed_row
    death = measurements.exposed_death
    survived, hazards, cumulative = rows.size - death.size, np.zeros(death.size), np.zeros(death.size)
    _hazards(rows[survived:], paths.growth, _GROWTH, growth_pieces, hazards)
    _hazards(rows[survived:], paths.size, _SIZE, size_pieces, hazards)
    for k in range(death.size):
        cumulative[death[k]] += hazards[k]
    total, weights = 0.0, np.full(rows.size, -1.0)
    for tree in range(death.max() + 1):
        chance = -np.expm1(-cumulative[tree])
        total, cumulative[tree] = total + np.log(chance), 1.0 / chance - 1.0
    for k in range(death.size):
        weights[survived + k] = cumulative[death[k]]
        total -= cumulative[death[k]] * hazards[k]

    # Hazard is linear in the knots' values, so values · gradient is Σ weight · hazard, survivors included.
    grad_growth_knots = _hazards_backward(
        rows, weights, paths.growth, _GROWTH, growth_pieces, grad_paths.growth
    )
    grad_size_knots = _hazards_backward(rows, weights, paths.size, _SIZE, size_pieces, grad_paths.size)
    whole, so_far = np.dot(grad_growth_knots, growth_knots), 0.0
    for k in range(steps.size):
        so_far += grad_growth_knots[k] * growth_knots[k]
        grad_steps[k] += 0.1 * (so_far if k < MIDDLE_KNOT else so_far - whole) / (1.0 + np.exp(-steps[k]))
    for k in range(rises.size):
        grad_rises[k] += grad_size_knots[RISKLESS_KNOTS + k :].sum()
    return total + whole + np.dot(grad_size_knots, size_knots), whole / level
