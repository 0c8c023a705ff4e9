"""Moving up to 16 of some `active` draws between arrays that end in the draw and arrays of (row, lane).

An array's other indices are a tuple `before` the row's, and one `after` it. Lanes without a draw hold 0.
"""

from typing import Any, NamedTuple

import numpy as np

from sylvacast.numerics.jit import Ints, Reals, Singles, inline, jit
from sylvacast.numerics.lanes import LANES, Lanes, accumulate, any_lane, lane, load, row, set_row, store

Index = tuple[int, ...]


class Block(NamedTuple):
    first: int  # among the active draws
    size: int
    run: int  # the first draw, if 16 follow one another and so move as one; or else -1


@inline
def block_of(active: Ints, first: int) -> Block:
    size = min(active.size - first, LANES)
    is_run = size == LANES and active[first + LANES - 1] - active[first] == LANES - 1
    return Block(first, size, active[first] if is_run else -1)


@jit
def aligned(size: int) -> Singles:
    """An empty array in which no lanes straddle two cache lines."""
    memory = np.empty(size + LANES, np.float32)
    first = -np.int64(memory.ctypes.data // 4) % LANES
    return memory[first : first + size]


@inline
def take(array: Singles, before: Index, active: Ints, block: Block, scratch: Singles) -> Lanes:
    if block.run >= 0:
        return load(array, (*before, block.run))
    set_row(scratch, 0, 0)
    for each in range(block.size):
        scratch[0, each] = array[(*before, active[block.first + each])]
    return row(scratch, 0)


@inline
def gather(
    array: Singles, before: Index, after: Index, rows: int, active: Ints, block: Block, to: Singles
) -> None:
    if block.run >= 0:
        for j in range(rows):
            set_row(to, j, load(array, (*before, j, *after, block.run)))
        return
    for j in range(rows):
        set_row(to, j, 0)
    for each in range(block.size):
        draw = active[block.first + each]
        for j in range(rows):
            to[j, each] = array[(*before, j, *after, draw)]


@inline
def scatter(
    rows: Singles, low: int, high: int, active: Ints, block: Block, array: Singles, before: Index
) -> None:
    if block.run >= 0:
        for j in range(low, high):
            store(array, (*before, j, block.run), row(rows, j))
        return
    for each in range(block.size):
        draw = active[block.first + each]
        for j in range(np.uint64(low), np.uint64(high)):
            array[(*before, j, draw)] = rows[j, each]


@inline
def add(sums: Reals, before: Index, active: Ints, block: Block, value: Lanes) -> None:
    if not any_lane(value):
        return
    if block.run >= 0:
        accumulate(sums, (*before, block.run), value)
        return
    for each in range(block.size):
        draw: Any = np.uint64(active[np.uint64(block.first + each)])
        sums[(*before, draw)] += lane(value, each)
