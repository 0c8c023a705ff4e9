"""A block preconditioner that brings a hierarchical posterior close to a standard normal.

A position holds the global parameters, then local ones that each belong to one block, such as an individual,
and then any others. Given the global parameters, each block is taken to be normal. Its mean is linear in
them, and so is the logarithm of its scale along each axis, which removes the funnels of variance
parameters. With w the sampler's coordinates,

    δ      = root · w_global
    global = centre + δ
    block  = block_centre + Σ_k (exp(f(log_scale_k · δ)) · w_k + shear_k · δ) axis_k

f(t) = t / √(1 + t²) limits the extrapolation. The axes whiten the block, and are rotated so that the variance
parameters act on them one by one, as far as can be. The density includes the Jacobian, so a poor
preconditioner slows the sampler but does not bias it.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, Singles, jit

Gradient = Callable[[Floats], Floats]

_DIFFERENCE_STEP = 1e-4
_GLOBAL_STEP = 0.1  # in standard deviations; wide enough to smooth over kinks and single-precision noise
_FIRST_SCALE = 0.03
_MOST_RESCALING = 6.0  # the most that one update may widen the global parameters
_LEAST_CURVATURE = 0.15
_MOST_LOG_SCALE = 0.4  # its standard deviation
_SWEEPS, _MOST_ROTATED = 3, 16  # of Jacobi rotations, in blocks up to this size
_LEAST_COUPLING = 1e-4  # below this, a cross derivative is rounding error


class Preconditioner(NamedTuple):
    """The terms of the map above."""

    centre: Floats
    root: Floats
    order: Ints  # for each of the sampler's coordinates, the model's; blocks are contiguous
    block_start: Ints
    block_centre: Floats
    axes: Singles  # each block's, concatenated
    duals: Singles  # the rows of their inverse
    linked: Ints  # the global parameters on which the blocks' means depend
    shear: Singles  # (linked, axis)
    scaling: Ints  # those on which their scales depend
    log_scale: Singles  # (scaling, axis)


def identity(size: int) -> Preconditioner:
    none, order = np.empty((0, 0), np.float32), np.arange(size)
    return Preconditioner(
        centre=np.zeros(1),
        root=np.eye(1),
        order=order,
        block_start=np.ones(1, np.int64),
        block_centre=np.empty(0),
        axes=none.ravel(),
        duals=none.ravel(),
        linked=order[:0],
        shear=none,
        scaling=order[:0],
        log_scale=none,
    )


def initial(n_global: int, owner: Ints, size: int) -> Preconditioner:
    """What the first `estimate` starts from. `owner` is each local parameter's block."""
    order = np.arange(size)
    order[n_global : n_global + owner.size] = n_global + np.argsort(owner, kind="stable")
    start = n_global + np.append(0, np.bincount(owner).cumsum())
    return identity(size)._replace(root=_FIRST_SCALE * np.eye(n_global), order=order, block_start=start)


@jit
def to_model(preconditioner: Preconditioner, position: Floats) -> tuple[Floats, Floats, float]:
    """The point in the model's coordinates, each axis's scale and slope of f, and the log Jacobian."""
    offset = preconditioner.root @ position[: preconditioner.centre.size]
    along, scale, log_jacobian = _shift_and_scale(preconditioner, offset)
    moved, model, first = position.copy(), np.empty(position.size), offset.size
    for k in range(along.size):
        along[k] += scale[0, k] * position[first + k]
        moved[first + k] = preconditioner.block_centre[k]
    for k in range(first):
        moved[k] = preconditioner.centre[k] + offset[k]
    at, axes, start = np.uint64(0), preconditioner.axes, preconditioner.block_start
    for block in range(start.size - 1):
        begin, size = np.uint64(start[block]), np.uint64(start[block + 1] - start[block])
        for k in range(start[block] - first, start[block + 1] - first):
            move = along[np.uint64(k)]
            for i in range(size):
                moved[begin + np.uint64(i)] += move * axes[at + np.uint64(i)]
            at += size
    for i in range(model.size):
        model[np.uint64(preconditioner.order[i])] = moved[i]
    return model, scale, log_jacobian


@jit
def pull_back(
    preconditioner: Preconditioner, position: Floats, scale: Floats, grad_model: Floats, gradient: Floats
) -> None:
    """Write the gradient in the sampler's coordinates, Jacobian included, given that in the model's."""
    for i in range(gradient.size):
        gradient[i] = grad_model[np.uint64(preconditioner.order[i])]
    along, first = (
        _project(preconditioner.axes, preconditioner.block_start, gradient),
        preconditioner.centre.size,
    )
    grad_shift, grad_log_scale = np.empty(along.size, np.float32), np.empty(along.size, np.float32)
    for k in range(along.size):
        gradient[first + k], grad_shift[k] = scale[0, k] * along[k], along[k]
        grad_log_scale[k] = (scale[0, k] * along[k] * position[first + k] + 1.0) * scale[1, k]
    grad_global = grad_model[:first].copy()
    for which, slopes, grad in (
        (preconditioner.linked, preconditioner.shear, grad_shift),
        (preconditioner.scaling, preconditioner.log_scale, grad_log_scale),
    ):
        if slopes.size:
            for k, term in enumerate(slopes @ grad):
                grad_global[which[k]] += term
    for k, term in enumerate(grad_global @ preconditioner.root):
        gradient[k] = term


def from_model(preconditioner: Preconditioner, model: Floats) -> Floats:
    """The inverse of `to_model`."""
    position, blocks = model[preconditioner.order], slice(*preconditioner.block_start[[0, -1]])
    offset = model[: preconditioner.centre.size] - preconditioner.centre
    shift, scale, _ = _shift_and_scale(preconditioner, offset)
    position[blocks] -= preconditioner.block_centre
    position[blocks] = (_project(preconditioner.duals, preconditioner.block_start, position) - shift) / scale[
        0
    ]
    position[: offset.size] = np.linalg.solve(preconditioner.root, offset)
    return position


def gradient_at(preconditioner: Preconditioner, position: Floats, gradient: Gradient) -> Floats:
    """The gradient in the sampler's coordinates, from a function that gives it in the model's."""
    (point, scale, _), pulled = to_model(preconditioner, position), np.empty(position.size)
    pull_back(preconditioner, position, scale, gradient(point), pulled)
    return pulled


@jit
def _shift_and_scale(preconditioner: Preconditioner, offset: Floats) -> tuple[Floats, Floats, float]:
    size, log_jacobian = preconditioner.block_centre.size, 0.0
    moves = _product(offset, preconditioner.linked, preconditioner.shear, size)
    logs = _product(offset, preconditioner.scaling, preconditioner.log_scale, size)
    shift, scale = np.empty(size), np.empty((2, size))
    for k in range(size):
        limit = 1.0 / np.sqrt(1.0 + np.float64(logs[k]) ** 2)
        shift[k], scale[0, k], scale[1, k] = moves[k], vector.exp(limit * logs[k]), limit**3
        log_jacobian += limit * logs[k]
    return shift, scale, log_jacobian


@jit
def _product(offset: Floats, which: Ints, slopes: Singles, size: int) -> Singles:
    chosen = np.empty(which.size, np.float32)
    for k in range(which.size):
        chosen[k] = offset[which[k]]
    return chosen @ slopes if slopes.size else np.zeros(size, np.float32)


@jit
def _project(axes: Singles, start: Ints, ordered: Floats) -> Floats:
    """The products of every axis with a vector in the sampler's order."""
    at = np.uint64(0)
    along = np.empty(start[-1] - start[0])
    for block in range(start.size - 1):
        begin, size = np.uint64(start[block]), np.uint64(start[block + 1] - start[block])
        for k in range(start[block] - start[0], start[block + 1] - start[0]):
            total = 0.0
            for i in range(size):
                total += axes[at + np.uint64(i)] * ordered[begin + np.uint64(i)]
            along[np.uint64(k)], at = total, at + size
    return along


def estimate(
    old: Preconditioner,
    centre: Floats,
    points: Sequence[Floats],
    scaling: Ints,
    gradient: Gradient,
    surrogate: Gradient,
) -> Preconditioner:
    """The preconditioner for the posterior around `points`, whose mean is `centre`.

    `surrogate` is the gradient of a density in which blocks are conditionally independent, and whose negative
    Hessian at `centre` approximates the Fisher information. `scaling` lists the variance parameters.
    """
    n_global, inside = old.block_start[0], old.order[old.block_start[0] : old.block_start[-1]]
    first, sizes = old.block_start[:-1] - n_global, np.diff(old.block_start)
    # Blocks of one size are worked on together, as (block, coordinate).
    batches = [first[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]

    def derivatives(point: Floats, perturbations: Sequence[Ints | int]) -> Floats:
        base, rows = surrogate(point)[inside], np.empty((len(perturbations), inside.size))
        for coordinates, row in zip(perturbations, rows, strict=True):
            perturbed = point.copy()
            perturbed[coordinates] += _DIFFERENCE_STEP
            row[:] = (surrogate(perturbed)[inside] - base) / _DIFFERENCE_STEP
        return rows

    def hessians(point: Floats) -> list[Floats]:
        # Blocks are independent, so perturbing all at once gives a column of every block's Hessian.
        columns = derivatives(point, [inside[first[sizes > i] + i] for i in range(sizes.max())])
        blocks = (columns[: batch.shape[1], batch].transpose(1, 0, 2) for batch in batches)
        return [-(block + block.transpose(0, 2, 1)) / 2 for block in blocks]

    cross_terms = derivatives(centre, range(n_global))
    linked = np.flatnonzero(np.abs(cross_terms).max(axis=1) > _LEAST_COUPLING)
    sds = np.maximum(np.linalg.norm(old.root, axis=1), np.std([point[:n_global] for point in points], axis=0))
    changed = [
        hessians(centre + _GLOBAL_STEP * sds[which] * (np.arange(centre.size) == which)) for which in scaling
    ]
    shear, log_scale = np.empty((linked.size, inside.size)), np.empty((scaling.size, inside.size))
    (axes, duals), axis_start = (
        np.empty((2, sizes @ sizes), np.float32),
        np.repeat((sizes**2).cumsum() - sizes**2, sizes),
    )
    for number, (batch, hessian) in enumerate(zip(batches, hessians(centre), strict=True)):
        curvatures, vectors = np.linalg.eigh(hessian)
        own = vectors.transpose(0, 2, 1) / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))[..., None]
        changes = np.array([hessian - each[number] for each in changed]).reshape(-1, *hessian.shape)
        changes = own @ changes @ own.transpose(0, 2, 1) / (2 * _GLOBAL_STEP)
        if scaling.size and batch.shape[1] <= _MOST_ROTATED:
            _diagonalise(changes, own)
        log_scale[:, batch] = np.diagonal(changes, axis1=2, axis2=3) / sds[scaling, None, None]
        shear[:, batch] = (own @ cross_terms[:, batch][linked].transpose(1, 2, 0)).transpose(2, 0, 1)
        places = axis_start[batch[:, :1]] + np.arange(batch.shape[1] ** 2)
        axes[places], duals[places] = (
            each.reshape(places.shape) for each in (own, np.linalg.inv(own).transpose(0, 2, 1))
        )
    log_scale /= np.maximum(np.linalg.norm(old.root[scaling].T @ log_scale, axis=0) / _MOST_LOG_SCALE, 1.0)
    preconditioner = old._replace(
        centre=centre[:n_global].copy(),
        block_centre=centre[inside],
        axes=axes,
        duals=duals,
        linked=linked,
        shear=shear.astype(np.float32),
        scaling=scaling,
        log_scale=log_scale.astype(np.float32),
    )
    return _whiten_globals(preconditioner, points, gradient)


def _diagonalise(matrices: Floats, axes: Floats) -> None:
    """Rotate each block's `axes`, and its symmetric `matrices` with them, to make those nearly diagonal.

    This is the joint diagonalisation of Cardoso and Souloumiac (1996). `matrices` is (matrix, block, i, j).
    """
    for p, q in _SWEEPS * list(combinations(range(axes.shape[1]), 2)):
        apart, shared = matrices[..., p, p] - matrices[..., q, q], 2 * matrices[..., p, q]
        angle = np.arctan2(2 * (apart * shared).sum(axis=0), (apart**2 - shared**2).sum(axis=0)) / 4
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        for rows in matrices, matrices.swapaxes(2, 3), axes:
            one, two = rows[..., p, :], rows[..., q, :]
            rows[..., p, :], rows[..., q, :] = cos * one + sin * two, cos * two - sin * one


def _whiten_globals(
    preconditioner: Preconditioner, points: Sequence[Floats], gradient: Gradient
) -> Preconditioner:
    """Update `root` so that the mean Hessian of the global parameters at `points` becomes the identity."""
    n_global = preconditioner.centre.size
    curvature = np.zeros((n_global, n_global))
    for point in points:
        position = from_model(preconditioner, point)
        base = gradient_at(preconditioner, position, gradient)
        for j, column in enumerate(curvature):
            perturbed = position.copy()
            perturbed[j] += _GLOBAL_STEP
            change = base - gradient_at(preconditioner, perturbed, gradient)
            column += change[:n_global] / (_GLOBAL_STEP * len(points))
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    rescaling = (vectors * np.maximum(np.abs(values), _MOST_RESCALING**-2) ** -0.5) @ vectors.T
    return preconditioner._replace(root=preconditioner.root @ rescaling)
