"""A diagonal plus low-rank metric (inverse mass matrix), estimated from draws and their gradients.

The estimate minimises the Fisher divergence from a standard normal, as nutpie's does. For a normal posterior
it is exact as soon as the draws span the space, long before their sample covariance is accurate.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.numerics.jit import Floats, jit

_LEAST_AXIS_SCALE = 1.5  # a direction whose scale is within this factor of 1 is not worth its cost
_RIDGE = 1e-5


class Metric(NamedTuple):
    """The map `diag(scale) (I + D.T diag(axis_scale − 1) D)`, where D holds the orthonormal `directions`."""

    scale: Floats
    directions: Floats
    axis_scale: Floats


def diagonal(scale: Floats) -> Metric:
    return Metric(scale, np.empty((0, scale.size)), np.empty(0))


@jit
def scale_axes(metric: Metric, vector: Floats) -> None:
    """Apply the low-rank factor of the metric to `vector`, in place."""
    directions = metric.directions
    for k in range(metric.axis_scale.size):
        along = 0.0
        for i in range(vector.size):
            along += directions[k, i] * vector[i]
        along *= metric.axis_scale[k] - 1.0
        for i in range(vector.size):
            vector[i] += along * directions[k, i]


def estimate(positions: Floats, gradients: Floats, max_rank: int) -> Metric | None:
    """The metric for these draws, with a low-rank part of at most `max_rank`; None if they never moved."""
    positions, gradients = positions - positions.mean(axis=0), gradients - gradients.mean(axis=0)
    position_sd, gradient_sd = positions.std(axis=0), gradients.std(axis=0)
    if not (position_sd > 0).all():
        return None
    scale = np.sqrt(position_sd / np.where(gradient_sd > 0, gradient_sd, 1 / position_sd))
    if max_rank == 0:
        return diagonal(scale)

    positions, gradients = positions / scale, gradients * scale
    basis = np.linalg.qr(np.vstack([positions, gradients]).T)[0]
    covariance, precision = (_scatter(rows @ basis) for rows in (positions, gradients))
    root, inverse_root = _power(precision, 0.5), _power(precision, -0.5)
    variances, axes = np.linalg.eigh(inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root)
    axis_scale = np.sqrt(np.maximum(variances, _RIDGE**2))
    distortion = np.abs(np.log(axis_scale))
    kept = np.argsort(-distortion)[:max_rank]
    kept = kept[distortion[kept] > np.log(_LEAST_AXIS_SCALE)]
    return Metric(scale, np.ascontiguousarray((basis @ axes[:, kept]).T), axis_scale[kept])


def _scatter(rows: Floats) -> Floats:
    return rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1])


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, _RIDGE**2) ** exponent) @ vectors.T
