"""Seed rain under the 2Dt kernel, and its gradient, as matrix products plot by plot.

    rain[column, trap] = Σ_tree crops[tree, column] · K(distance[tree, trap])
    K(r) = u / (π (u + r²)²)

A column is a year, or a year of one type of seed. Each array is flat, with one plot's matrix after another.
The products are in single precision, which halves their cost and keeps six digits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, inline, jit

Singles = NDArray[np.float32]
LEAST_RAIN = 1e-12  # keeps the density finite where nothing could have shed a seed
LEAST_TRAPS, LEAST_SEEDS = 5, 20  # for a fit
MOST_PAIRS = 50_000_000  # of a tree and a trap on one plot


class PlotShapes(NamedTuple):
    """How many trees, traps and columns each plot has, and the sizes of the crops and the rain."""

    trees: Ints
    traps: Ints
    columns: Ints
    sources: int
    cells: int

    @classmethod
    def of(cls, trees: Ints, traps: Ints, columns: Ints) -> "PlotShapes":
        return cls(trees, traps, columns, int(trees @ columns), int(columns @ traps))


def mean_distance(u: Floats) -> Floats:
    """The mean distance that a seed travels (m), for `u` in m²."""
    return np.pi * np.sqrt(u) / 2


def kernel_2dt(squared_distance: Floats, u: Floats | float) -> Floats:
    """The share of a crop that lands on each m², at this squared distance (m²) from the tree."""
    return u / (np.pi * (u + squared_distance) ** 2)


compiled_kernel_2dt = inline(kernel_2dt)


@jit
def fill_kernel(squared_distance: Singles, u: float, kernel: Singles, grad_kernel: Singles) -> None:
    """Write K, and its derivative with respect to ln u."""
    scale, height, one, two = np.float32(u), np.float32(u / np.pi), np.float32(1.0), np.float32(2.0 * u)
    for pair in range(squared_distance.size):
        inverse = one / (scale + squared_distance[pair])
        value = height * inverse * inverse
        kernel[pair] = value
        grad_kernel[pair] = value * (one - two * inverse)


@jit
def seed_rain(blocks: PlotShapes, crops: Singles, kernel: Singles) -> Singles:
    """The seed rain from the crops, by column and trap."""
    rain = np.zeros(blocks.cells, np.float32)
    crop = pair = cell = 0
    for plot in range(blocks.trees.size):
        trees, traps, columns = blocks.trees[plot], blocks.traps[plot], blocks.columns[plot]
        if trees * traps * columns:
            sources, kernels = _matrix(crops, crop, trees, columns), _matrix(kernel, pair, trees, traps)
            np.dot(sources.T, kernels, _matrix(rain, cell, columns, traps))
        crop, pair, cell = crop + trees * columns, pair + trees * traps, cell + columns * traps
    return rain


@jit
def seed_rain_backward(blocks: PlotShapes, grad_rain: Singles, kernel: Singles) -> Singles:
    """The gradient with respect to the crops, by tree and column, from that with respect to the rain."""
    grad_crops = np.zeros(blocks.sources, np.float32)
    crop = pair = cell = 0
    for plot in range(blocks.trees.size):
        trees, traps, columns = blocks.trees[plot], blocks.traps[plot], blocks.columns[plot]
        if trees * traps * columns:
            kernels, grad_cells = (
                _matrix(kernel, pair, trees, traps),
                _matrix(grad_rain, cell, columns, traps),
            )
            np.dot(kernels, grad_cells.T, _matrix(grad_crops, crop, trees, columns))
        crop, pair, cell = crop + trees * columns, pair + trees * traps, cell + columns * traps
    return grad_crops


@jit
def _matrix(flat: Singles, start: int, rows: int, columns: int) -> Singles:
    return flat[start : start + rows * columns].reshape(rows, columns)


@jit
def log_likelihood_change(
    counts: Floats, scale: Floats, rain: Floats, kernel: np.ndarray, amount: float, omega: float
) -> float:
    """The change in one column's negative binomial log likelihood if a tree's crop rises by `amount`."""
    total = 0.0
    for j in range(counts.size):
        after = max(rain[j] + amount * kernel[j], LEAST_RAIN)
        dispersion_ratio = (1.0 + omega * scale[j] * after) / (1.0 + omega * scale[j] * rain[j])
        total += counts[j] * vector.log(after / rain[j]) - (counts[j] + 1.0 / omega) * vector.log(
            dispersion_ratio
        )
    return total
