"""The vital rates, and one year's kernel on a mesh of 0.1-inch cells.

    K(y, x) = [q(N) Normal(y − x; μ, σ²) + Δ(N) η exp(−η (y − L))] exp(z β)

A recorded diameter is rounded down, so its stem lies anywhere in the cell that starts there.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sylvacast.numerics.jit import Floats, Ints, jit

CELL_CM = 0.254
MOVES = np.arange(-10, 14)  # the cells by which a stem can move in a year


def cell_of(diameter_cm: ArrayLike, least_cm: float) -> Ints:
    """The cell of each diameter, from 0. One a rounding error below a cell belongs to it."""
    return np.maximum(_cells_below(diameter_cm) - _cells_below(least_cm), 0)


def recorded_diameter(cell: Ints, least_cm: float) -> Floats:
    return np.round(CELL_CM * (cell + _cells_below(least_cm)).astype(float), 3)


def _cells_below(diameter_cm: ArrayLike) -> Ints:
    return np.floor(np.asarray(diameter_cm) / CELL_CM + 1e-3).astype(np.int64)


def survival(crowding: Floats | float, odds: Floats | float, crowding_effect: Floats | float) -> Floats:
    """q(N) = logistic(log Q0 − Q1 N), with N the taxon's other stems per hectare."""
    crowded_odds = odds * np.exp(-crowding_effect * crowding)
    return np.asarray(crowded_odds / (1.0 + crowded_odds))


def recruitment(crowding: Floats | float, alone: Floats | float, crowding_effect: Floats | float) -> Floats:
    """Δ(N) = Δ0 exp(−δ1 N), for each living stem."""
    return np.asarray(alone * np.exp(-crowding_effect * crowding))


@jit
def move_chances(mean: float, sd: float) -> Floats:
    """The chance of each of `MOVES`, then its slopes in `mean` and in `sd`, as three rows.

    The normal is integrated over both cells, so the mean move is `mean` however small that is.
    The first and last moves take the tails.
    """
    at_most = np.zeros((3, MOVES.size + 1))
    at_most[0, -1] = 1.0
    shortfall_before = cdf_before = pdf_before = 0.0
    for j in range(MOVES.size):
        score = (MOVES[j] * CELL_CM - mean) / sd
        cdf = 0.5 * math.erfc(-score / math.sqrt(2.0))
        pdf = math.exp(-0.5 * score * score) / math.sqrt(2.0 * math.pi)
        shortfall = sd * (score * cdf + pdf)  # the mean of max(move − growth, 0)
        if j:
            at_most[0, j] = (shortfall - shortfall_before) / CELL_CM
            at_most[1, j] = (cdf_before - cdf) / CELL_CM
            at_most[2, j] = (pdf - pdf_before) / CELL_CM
        shortfall_before, cdf_before, pdf_before = shortfall, cdf, pdf
    chances = np.empty((3, MOVES.size))
    for row in range(3):
        for j in range(MOVES.size):
            chances[row, j] = at_most[row, j + 1] - at_most[row, j]
    return chances


@jit
def recruit_means(features: Floats, decay: float) -> Floats:
    """The mean of `features` (cell, feature) over recruits, and its slope in η. None is beyond the mesh."""
    means = np.zeros((2, features.shape[1]))
    ratio, beyond = math.exp(-decay * CELL_CM), 1.0
    for cell in range(features.shape[0]):
        for k in range(features.shape[1]):
            rise = features[cell, k] - (features[cell - 1, k] if cell else 0.0)
            means[0, k] += beyond * rise
            means[1, k] -= beyond * rise * cell * CELL_CM
        beyond *= ratio
        if beyond < 1e-15:
            break
    return means


def after_moves(features: Floats) -> Floats:
    """`features` (cell, feature) after each move, as (move, cell, feature). No stem leaves the mesh."""
    cells = np.arange(len(features))
    return features[np.clip(cells + MOVES[:, None], 0, cells[-1])]
