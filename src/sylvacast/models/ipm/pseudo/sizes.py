"""Where stems are after years of growth, in closed form.

Growth does not depend on size, so the product of any run of kernels adds one normal increment to a diameter.
There is no mesh to leave, to stall on or to smear over. A stem that falls below the least diameter stays in
the first class.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from sylvacast.measures import SIZE_CLASS_EDGES_CM, TREE_DIAMETER_CM
from sylvacast.models.ipm.pseudo.kernel import CELL_CM
from sylvacast.numerics.jit import Floats

_ROUNDING = CELL_CM / 2  # by which a true diameter exceeds its record, on average
_ROUNDING_VARIANCE = CELL_CM**2 / 12
_RECORDED_TREE = TREE_DIAMETER_CM - _ROUNDING
_INNER_EDGES = SIZE_CLASS_EDGES_CM[1:, None, None]
_TINY = 1e-12


class Spread(NamedTuple):
    """The chance that a stem is a tree, its root mean square diameter if so, and its diameter if not."""

    tree: Floats
    tree_cm: Floats
    sapling_cm: Floats

    @classmethod
    def of(cls, tree: Floats, tree_squares: Floats, mean: Floats) -> "Spread":
        tree_cm = np.sqrt(np.maximum(tree_squares / np.maximum(tree, _TINY), _RECORDED_TREE**2))
        return cls(tree, tree_cm, np.minimum(mean, TREE_DIAMETER_CM - CELL_CM))


def of_stems(diameter: Floats, growth: Floats, variance: Floats) -> Spread:
    """For a surviving stem, as (stem, draw)."""
    mean = diameter[:, None] + growth
    tree, _, squares = _tail_moments(mean, np.sqrt(variance + _ROUNDING_VARIANCE))
    return Spread.of(tree, squares, mean)


def of_recruits(least_cm: float, decay: Floats, growth: Floats, variance: Floats) -> Spread:
    """For a recruit, which began at the least diameter plus an exponential, as (cohort, draw)."""
    mean, sd, excess = least_cm - _ROUNDING + growth, np.sqrt(variance + _TINY), 1.0 / decay
    grown, sizes, squares = _tail_moments(mean, sd)
    lifted = _lifted(mean - _RECORDED_TREE, sd, decay)
    tree = grown + lifted
    # An exponential has no memory: a stem that it lifts past the threshold starts afresh there.
    sizes, squares = sizes + lifted * _RECORDED_TREE, squares + lifted * _RECORDED_TREE**2
    return Spread.of(tree, squares + 2 * excess * (sizes + excess * tree), mean + excess)


def stem_classes(diameter: Floats, growth: Floats, variance: Floats) -> Floats:
    """The chance of each size class, as (class, stem, draw)."""
    mean, sd = diameter[:, None] + _ROUNDING + growth, np.sqrt(variance + _ROUNDING_VARIANCE)
    return _between(ndtr((mean - _INNER_EDGES) / sd))


def recruit_classes(least_cm: float, decay: Floats, growth: Floats, variance: Floats) -> Floats:
    """The chance of each size class, as (class, cohort, draw)."""
    lead, sd = least_cm + growth - _INNER_EDGES, np.sqrt(variance + _TINY)
    return _between(ndtr(lead / sd) + _lifted(lead, sd, decay))


def _tail_moments(mean: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """E[1], E[d] and E[d²] over the part of a normal recorded diameter d that counts as a tree."""
    score = (mean - _RECORDED_TREE) / sd
    chance, edge = ndtr(score), sd * np.exp(-0.5 * np.minimum(score**2, 100.0)) / np.sqrt(2 * np.pi)
    return chance, mean * chance + edge, (mean**2 + sd**2) * chance + (mean + _RECORDED_TREE) * edge


def _lifted(lead: Floats, sd: Floats, decay: Floats) -> Floats:
    """The chance that Normal(lead, sd²) is below 0, but above it once an exponential is added."""
    return np.exp(decay * lead + 0.5 * (decay * sd) ** 2 + log_ndtr(-lead / sd - decay * sd))


def _between(beyond: Floats) -> Floats:
    return -np.diff(beyond, axis=0, prepend=1.0, append=0.0)
