"""A linear block preconditioner that brings a hierarchical posterior close to a standard normal.

A position holds the global parameters, then local ones that each belong to one block, such as an individual,
and then any others. The data constrain a few directions in each block, and correlate them with the global
parameters. The preconditioner rescales those directions, regresses them on the global parameters, and whitens
the global parameters. With w the sampler's coordinates,

    global = centre + root · w_global
    block  = w_block + Σ_k ((axis_scale_k − 1) (axis_k · w_block) + shear_k · (global − centre)) axis_k

The map is linear, so a poor preconditioner slows the sampler but does not bias it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sylvacast.numerics.jit import Floats, Ints, jit

Gradient = Callable[[Floats], Floats]
Surrogate = tuple[Floats, Gradient]

_DIFFERENCE_STEP = 1e-6
_GLOBAL_STEP = 0.1  # in standard deviations; wide enough to smooth over kinks and single-precision noise
_FIRST_SCALE = 0.03
_MOST_RESCALING = 6.0  # the most that one update may widen the global parameters
_LEAST_CURVATURE = 0.02
# An axis is kept if its |log curvature| exceeds the first, or it adds the second to the global curvature.
_LEAST_LOG_CURVATURE = 0.4
_LEAST_COUPLING = 0.005


class Preconditioner(NamedTuple):
    """The terms of the map above."""

    centre: Floats
    root: Floats
    order: Ints  # for each of the sampler's coordinates, the model's; blocks are contiguous
    block_start: Ints
    block_axis: Ints  # each block's first axis, and then the end
    axes: NDArray[np.float32]  # unit vectors, concatenated
    axis_scale: Floats
    linked: Ints  # the global parameters on which any block depends
    shear: NDArray[np.float32]  # (axis, linked)


def initial(centre: Floats, owner: Ints, size: int) -> Preconditioner:
    """A preconditioner that only scales the global parameters. `owner` is each local parameter's block."""
    n_global, order = centre.size, np.arange(size)
    order[n_global : n_global + owner.size] = n_global + np.argsort(owner, kind="stable")
    start = n_global + np.append(0, np.bincount(owner).cumsum())
    none, root = np.empty((0, 0), np.float32), _FIRST_SCALE * np.eye(n_global)
    return Preconditioner(
        centre.copy(), root, order, start, 0 * start, none.ravel(), np.empty(0), order[:0], none
    )


def identity(size: int) -> Preconditioner:
    return initial(np.zeros(1), np.empty(0, np.int64), size)._replace(root=np.eye(1))


@jit
def to_model(preconditioner: Preconditioner, position: Floats) -> Floats:
    """Map a position from the sampler's coordinates to the model's."""
    offset = preconditioner.root @ position[: preconditioner.centre.size]
    moved = position.copy()
    model = np.empty(position.size)
    _scale_and_shift(preconditioner, moved, preconditioner.axis_scale, _shift(preconditioner, offset))
    moved[: offset.size] = preconditioner.centre + offset
    for i in range(model.size):
        model[np.uint64(preconditioner.order[i])] = moved[i]
    return model


@jit
def pull_back(preconditioner: Preconditioner, grad_model: Floats, gradient: Floats) -> None:
    """Write the gradient in the sampler's coordinates, given that in the model's."""
    for i in range(gradient.size):
        gradient[i] = grad_model[np.uint64(preconditioner.order[i])]
    along = _scale_and_shift(
        preconditioner, gradient, preconditioner.axis_scale, np.zeros(preconditioner.axis_scale.size)
    )
    grad_global = grad_model[: preconditioner.centre.size].copy()
    if preconditioner.shear.size:
        for k, term in enumerate(along.astype(np.float32) @ preconditioner.shear):
            grad_global[preconditioner.linked[k]] += term
    gradient[: grad_global.size] = grad_global @ preconditioner.root


def from_model(preconditioner: Preconditioner, model: Floats) -> Floats:
    """The inverse of `to_model`."""
    position = model[preconditioner.order]
    offset = model[: preconditioner.centre.size] - preconditioner.centre
    _scale_and_shift(
        preconditioner,
        position,
        1 / preconditioner.axis_scale,
        -_shift(preconditioner, offset) / preconditioner.axis_scale,
    )
    position[: offset.size] = np.linalg.solve(preconditioner.root, offset)
    return position


@jit
def _shift(preconditioner: Preconditioner, offset: Floats) -> Floats:
    if preconditioner.shear.size == 0:
        return np.zeros(preconditioner.axis_scale.size)
    return (preconditioner.shear @ offset[preconditioner.linked].astype(np.float32)).astype(np.float64)


@jit
def _scale_and_shift(
    preconditioner: Preconditioner, vector: Floats, axis_scale: Floats, shift: Floats
) -> Floats:
    """Scale and shift `vector` in place along each axis. Returns its former projections on the axes."""
    along, at = np.empty(axis_scale.size), 0
    for block in range(preconditioner.block_start.size - 1):
        part = vector[preconditioner.block_start[block] : preconditioner.block_start[block + 1]]
        for k in range(preconditioner.block_axis[block], preconditioner.block_axis[block + 1]):
            axis, total = preconditioner.axes[at : at + part.size], 0.0
            for i in range(part.size):
                total += axis[i] * part[i]
            along[k], at = total, at + part.size
        at -= part.size * (preconditioner.block_axis[block + 1] - preconditioner.block_axis[block])
        for k in range(preconditioner.block_axis[block], preconditioner.block_axis[block + 1]):
            axis, move = preconditioner.axes[at : at + part.size], (axis_scale[k] - 1.0) * along[k] + shift[k]
            for i in range(part.size):
                part[i] += move * axis[i]
            at += part.size
    return along


def estimate(
    old: Preconditioner,
    points: Sequence[Floats],
    gradient: Gradient,
    surrogate: Callable[[Floats], Surrogate],
) -> Preconditioner:
    """The preconditioner for the posterior around `points`, which are in the model's coordinates.

    `surrogate(point)` gives a nearby point and the gradient of a surrogate density, in which blocks are
    conditionally independent and the data equal their predictions at that point. The negative Hessian of the
    surrogate approximates the Fisher information, and is positive semidefinite.
    """
    surrogates = [surrogate(point) for point in points[-3:]]
    preconditioner = _find_axes(old._replace(centre=points[-1][: old.centre.size].copy()), surrogates)
    return _whiten_globals(preconditioner, points, gradient)


def _find_axes(preconditioner: Preconditioner, surrogates: Sequence[Surrogate]) -> Preconditioner:
    """Take the eigenvectors of each block's Hessian as its axes, and keep those that matter."""
    start, sizes = preconditioner.block_start[:-1], np.diff(preconditioner.block_start)
    # Blocks are independent, so perturbing all at once gives a column of every block's Hessian.
    columns = _hessian_rows(
        [preconditioner.order[start[sizes > i] + i] for i in range(sizes.max())], preconditioner, surrogates
    )
    cross_terms = -_hessian_rows(range(preconditioner.centre.size), preconditioner, surrogates)
    linked = np.flatnonzero(
        cross_terms[:, preconditioner.block_start[0] : preconditioner.block_start[-1]].any(axis=1)
    )
    cross_terms, root = cross_terms[linked], preconditioner.root[linked]
    axes, scales, shears = [], [], []
    for first, size in zip(start, sizes, strict=True):
        block = columns[:size, first : first + size].astype(float)
        curvatures, directions = np.linalg.eigh((block + block.T) / 2)
        curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
        shear = (cross_terms[:, first : first + size] @ directions / curvatures).T
        coupling = curvatures * ((shear @ root) ** 2).sum(axis=1)
        kept = (np.abs(np.log(curvatures)) > _LEAST_LOG_CURVATURE) | (coupling > _LEAST_COUPLING)
        axes.append(directions.T[kept].ravel().astype(np.float32))
        scales.append(curvatures[kept] ** -0.5)
        shears.append(shear[kept].astype(np.float32))
    return preconditioner._replace(
        block_axis=np.append(0, np.cumsum([axis_scale.size for axis_scale in scales])),
        axes=np.concatenate(axes),
        axis_scale=np.concatenate(scales),
        linked=linked,
        shear=np.ascontiguousarray(np.concatenate(shears)),
    )


def _hessian_rows(
    perturbations: Sequence[Ints | int], preconditioner: Preconditioner, surrogates: Sequence[Surrogate]
) -> NDArray[np.float32]:
    """The negative Hessian times each set's indicator, by finite differences, in the sampler's order."""
    rows = np.zeros((len(perturbations), preconditioner.order.size), np.float32)
    for point, gradient in surrogates:
        base = gradient(point)
        for coordinates, row in zip(perturbations, rows, strict=True):
            perturbed = point.copy()
            perturbed[coordinates] += _DIFFERENCE_STEP
            row += (base - gradient(perturbed))[preconditioner.order] / (_DIFFERENCE_STEP * len(surrogates))
    return rows


def _whiten_globals(
    preconditioner: Preconditioner, points: Sequence[Floats], gradient: Gradient
) -> Preconditioner:
    """Update `root` so that the mean Hessian of the global parameters at `points` becomes the identity."""
    n_global, change = preconditioner.centre.size, np.empty(preconditioner.order.size)
    curvature = np.zeros((n_global, n_global))
    for point in points:
        position, base = from_model(preconditioner, point), gradient(point)
        for j, column in enumerate(curvature):
            perturbed = position.copy()
            perturbed[j] += _GLOBAL_STEP
            pull_back(preconditioner, base - gradient(to_model(preconditioner, perturbed)), change)
            column += change[:n_global] / (_GLOBAL_STEP * len(points))
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    rescaling = (vectors * np.maximum(np.abs(values), _MOST_RESCALING**-2) ** -0.5) @ vectors.T
    return preconditioner._replace(root=preconditioner.root @ rescaling)
