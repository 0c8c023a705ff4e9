"""Coordinates in which a hierarchical posterior looks round.

A position has a head of shared parameters, then coordinates that each belong to one block, such as an
individual, then a rest. Data fix a few directions in each block, and tie those to the head. A frame shrinks
those directions, carries them along with the head, and makes the head round:

    head  = centre + root · w_head
    block = w_block + Σ_k ((stretch_k − 1) (axis_k · w_block) + shear_k · (head − centre)) axis_k

The map is linear, so a poor frame would slow a sampler, but not bias it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sylvacast.numerics.jit import Floats, Ints, jit

Gradient = Callable[[Floats], Floats]
Guide = tuple[Floats, Gradient]

_NUDGE = 1e-6
_HEAD_NUDGE = 0.1  # in standard deviations: enough to see past kinks and single precision
_FIRST_WIDTH = 0.03
_MOST_WIDENING = 6.0  # of the head, from one frame to the next
_LEAST_CURVATURE = 0.02
_ROUND_ENOUGH = 0.4  # a log curvature that is not worth an axis,
_LEAST_DRAG = 0.005  # unless leaving it behind would add this much to the head's


class Frame(NamedTuple):
    centre: Floats
    root: Floats
    order: Ints  # for each coordinate of the frame, that of the model; blocks are contiguous
    block_start: Ints
    block_axis: Ints  # each block's first axis, and then the end
    axes: NDArray[np.float32]  # one after another
    stretch: Floats
    linked: Ints  # the part of the head that moves any block
    shear: NDArray[np.float32]  # (axis, linked)


def plain(centre: Floats, owner: Ints, size: int) -> Frame:
    """A frame without axes. `owner` numbers the block of each coordinate that follows the head."""
    head, order = centre.size, np.arange(size)
    order[head : head + owner.size] = head + np.argsort(owner, kind="stable")
    start = head + np.append(0, np.bincount(owner).cumsum())
    none, root = np.empty((0, 0), np.float32), _FIRST_WIDTH * np.eye(head)
    return Frame(centre.copy(), root, order, start, 0 * start, none.ravel(), np.empty(0), order[:0], none)


def identity(size: int) -> Frame:
    return plain(np.zeros(1), np.empty(0, np.int64), size)._replace(root=np.eye(1))


@jit
def to_model(frame: Frame, position: Floats) -> Floats:
    away, moved, model = frame.root @ position[: frame.centre.size], position.copy(), np.empty(position.size)
    _stretch(frame, moved, frame.stretch, _shift(frame, away))
    moved[: away.size] = frame.centre + away
    for i in range(model.size):
        model[np.uint64(frame.order[i])] = moved[i]
    return model


@jit
def pull_back(frame: Frame, by_model: Floats, gradient: Floats) -> None:
    """Write the gradient in the frame, from that in the model's coordinates."""
    for i in range(gradient.size):
        gradient[i] = by_model[np.uint64(frame.order[i])]
    along = _stretch(frame, gradient, frame.stretch, np.zeros(frame.stretch.size))
    by_head = by_model[: frame.centre.size].copy()
    if frame.shear.size:
        for k, pull in enumerate(along.astype(np.float32) @ frame.shear):
            by_head[frame.linked[k]] += pull
    gradient[: by_head.size] = by_head @ frame.root


def from_model(frame: Frame, model: Floats) -> Floats:
    position, away = model[frame.order], model[: frame.centre.size] - frame.centre
    _stretch(frame, position, 1 / frame.stretch, -_shift(frame, away) / frame.stretch)
    position[: away.size] = np.linalg.solve(frame.root, away)
    return position


@jit
def _shift(frame: Frame, away: Floats) -> Floats:
    if frame.shear.size == 0:
        return np.zeros(frame.stretch.size)
    return (frame.shear @ away[frame.linked].astype(np.float32)).astype(np.float64)


@jit
def _stretch(frame: Frame, vector: Floats, stretch: Floats, shift: Floats) -> Floats:
    """Stretch and shift `vector` along each axis. Returns how far along each it lay."""
    along, at = np.empty(stretch.size), 0
    for block in range(frame.block_start.size - 1):
        part = vector[frame.block_start[block] : frame.block_start[block + 1]]
        for k in range(frame.block_axis[block], frame.block_axis[block + 1]):
            axis, total = frame.axes[at : at + part.size], 0.0
            for i in range(part.size):
                total += axis[i] * part[i]
            along[k], at = total, at + part.size
        at -= part.size * (frame.block_axis[block + 1] - frame.block_axis[block])
        for k in range(frame.block_axis[block], frame.block_axis[block + 1]):
            axis, move = frame.axes[at : at + part.size], (stretch[k] - 1.0) * along[k] + shift[k]
            for i in range(part.size):
                part[i] += move * axis[i]
            at += part.size
    return along


def estimate(
    old: Frame, points: Sequence[Floats], gradient: Gradient, idealised: Callable[[Floats], Guide]
) -> Frame:
    """The frame that suits the posterior around `points`, which are in the model's coordinates.

    `idealised(point)` gives a point near it, and the gradient of a density in which blocks are independent
    given the head, and the data are just what that point predicts.
    Its curvature is their information, and is never negative.
    """
    guides = [idealised(point) for point in points[-3:]]
    frame = _find_axes(old._replace(centre=points[-1][: old.centre.size].copy()), guides)
    return _round_head(frame, points, gradient)


def _find_axes(frame: Frame, guides: Sequence[Guide]) -> Frame:
    start, sizes = frame.block_start[:-1], np.diff(frame.block_start)
    # Blocks are independent, so one nudge to each of them gives a column of every block's curvature.
    columns = _stiffness([frame.order[start[sizes > i] + i] for i in range(sizes.max())], frame, guides)
    pulls = -_stiffness(range(frame.centre.size), frame, guides)
    linked = np.flatnonzero(pulls[:, frame.block_start[0] : frame.block_start[-1]].any(axis=1))
    pulls, root = pulls[linked], frame.root[linked]
    axes, stretches, shears = [], [], []
    for first, size in zip(start, sizes, strict=True):
        block = columns[:size, first : first + size].astype(float)
        curvatures, directions = np.linalg.eigh((block + block.T) / 2)
        curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
        shear = (pulls[:, first : first + size] @ directions / curvatures).T
        drag = curvatures * ((shear @ root) ** 2).sum(axis=1)
        kept = (np.abs(np.log(curvatures)) > _ROUND_ENOUGH) | (drag > _LEAST_DRAG)
        axes.append(directions.T[kept].ravel().astype(np.float32))
        stretches.append(curvatures[kept] ** -0.5)
        shears.append(shear[kept].astype(np.float32))
    return frame._replace(
        block_axis=np.append(0, np.cumsum([stretch.size for stretch in stretches])),
        axes=np.concatenate(axes),
        stretch=np.concatenate(stretches),
        linked=linked,
        shear=np.ascontiguousarray(np.concatenate(shears)),
    )


def _stiffness(nudges: Sequence[Ints | int], frame: Frame, guides: Sequence[Guide]) -> NDArray[np.float32]:
    """How fast the gradient falls, in the frame's order, as each set of coordinates is raised."""
    rows = np.zeros((len(nudges), frame.order.size), np.float32)
    for point, gradient in guides:
        base = gradient(point)
        for raised, row in zip(nudges, rows, strict=True):
            nudged = point.copy()
            nudged[raised] += _NUDGE
            row += (base - gradient(nudged))[frame.order] / (_NUDGE * len(guides))
    return rows


def _round_head(frame: Frame, points: Sequence[Floats], gradient: Gradient) -> Frame:
    head, slopes = frame.centre.size, np.empty(frame.order.size)
    curvature = np.zeros((head, head))
    for point in points:
        position, base = from_model(frame, point), gradient(point)
        for j, column in enumerate(curvature):
            nudged = position.copy()
            nudged[j] += _HEAD_NUDGE
            pull_back(frame, base - gradient(to_model(frame, nudged)), slopes)
            column += slopes[:head] / (_HEAD_NUDGE * len(points))
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    widen = (vectors * np.maximum(np.abs(values), _MOST_WIDENING**-2) ** -0.5) @ vectors.T
    return frame._replace(root=frame.root @ widen)
