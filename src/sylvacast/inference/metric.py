"""The linear map under which a posterior looks round, learnt from draws and their gradients.

The estimate minimises the Fisher divergence from a standard normal, as nutpie's does. For a normal
posterior it is exact as soon as the draws span the space, long before their covariance is.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.numerics.jit import Floats, jit

_LEAST_STRETCH = 1.5  # a direction nearer to round than this is not worth its cost
_RIDGE = 1e-5


class Metric(NamedTuple):
    """The map `diag(scale) (I + directions.T diag(stretch − 1) directions)`, with orthonormal directions."""

    scale: Floats
    directions: Floats
    stretch: Floats


def diagonal(scale: Floats) -> Metric:
    return Metric(scale, np.empty((0, scale.size)), np.empty(0))


@jit
def stretch_in_place(metric: Metric, vector: Floats) -> None:
    directions = metric.directions
    for k in range(metric.stretch.size):
        along = 0.0
        for i in range(vector.size):
            along += directions[k, i] * vector[i]
        along *= metric.stretch[k] - 1.0
        for i in range(vector.size):
            vector[i] += along * directions[k, i]


def estimate(positions: Floats, gradients: Floats, max_rank: int) -> Metric | None:
    """The metric for these draws, with at most `max_rank` stretched directions; None if they never moved."""
    positions, gradients = positions - positions.mean(axis=0), gradients - gradients.mean(axis=0)
    spread, slope = positions.std(axis=0), gradients.std(axis=0)
    if not (spread > 0).all():
        return None
    scale = np.sqrt(spread / np.where(slope > 0, slope, 1 / spread))
    if max_rank == 0:
        return diagonal(scale)

    positions, gradients = positions / scale, gradients * scale
    basis = np.linalg.qr(np.vstack([positions, gradients]).T)[0]
    covariance, precision = (_scatter(rows @ basis) for rows in (positions, gradients))
    root, inverse_root = _power(precision, 0.5), _power(precision, -0.5)
    variances, axes = np.linalg.eigh(inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root)
    stretch = np.sqrt(np.maximum(variances, _RIDGE**2))
    distortion = np.abs(np.log(stretch))
    kept = np.argsort(-distortion)[:max_rank]
    kept = kept[distortion[kept] > np.log(_LEAST_STRETCH)]
    return Metric(scale, np.ascontiguousarray((basis @ axes[:, kept]).T), stretch[kept])


def _scatter(rows: Floats) -> Floats:
    return rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1])


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, _RIDGE**2) ** exponent) @ vectors.T
