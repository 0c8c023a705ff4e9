"""Metropolis proposals that exchange the crops of two trees near one trap.

Either tree may have filled the trap, so the posterior is multimodal, and Hamiltonian trajectories do not
cross between its modes.
"""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from sylvacast.models.fecundity.crops import block, plot_shape, seed_shares
from sylvacast.models.fecundity.density import FecundityData
from sylvacast.models.fecundity.design import Block, Scalar
from sylvacast.models.fecundity.study import FecundityStudy
from sylvacast.models.shared.counts import POISSON
from sylvacast.models.shared.rain import LEAST_RAIN, compiled_kernel_2dt, log_likelihood_change
from sylvacast.numerics.jit import Floats, Ints, jit

_NEAREST = 5
_CHANCE_SEEDS = 3  # a catch this small is no sign of a source nearby


def swap_pairs(study: FecundityStudy) -> tuple[Ints, Floats]:
    """Rows of a plot and two trees that stand near one trap, and each pair's proposal weight.

    The two are of one species, have the same years and are seen only by traps. A pair is proposed more often
    if its trap once caught much of its plot's seed.
    """
    years, cells = study.tree_years.groupby("tree"), study.cells[~study.cells["held_out"]]
    totals = cells.groupby("column")["count_min"].transform("sum") + _CHANCE_SEEDS
    peaks = ((cells["count_min"] - _CHANCE_SEEDS) / totals).groupby(cells["trap"]).max()
    traps = study.traps.assign(peak=peaks).query("peak > 0")
    trees = study.trees.assign(first=years["year"].min(), last=years["year"].max())
    trees = trees[(years["effort"].count() == 0) & ~years["serotinous"].any()].dropna(subset=["x", "y"])
    weights: dict[tuple[int, ...], float] = {}
    for (plot, *_), alike in trees.groupby(["plot", "species", "first", "last"]):
        here = traps[traps["plot"] == plot]
        ranks = range(1, min(_NEAREST, len(alike)) + 1)
        _, nearest = KDTree(alike[["x", "y"]].to_numpy()).query(here[["x", "y"]].to_numpy(), ranks)
        for peak, near in zip(here["peak"], alike.index.to_numpy()[nearest], strict=True):
            for a, b in combinations(sorted(near), 2):
                weights[plot, a, b] = max(peak, weights.get((plot, a, b), 0.0))
    often = np.array(list(weights.values()), float)
    return np.array(list(weights), np.int64).reshape(-1, 3), often / max(often.sum(), 1e-300)


@jit
def swap_crops(
    position: Floats,
    full_data: FecundityData,
    crop: Floats,
    scale: Floats,
    first: Ints,
    pairs: Ints,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps that exchange two trees' effects, shifted so that their last crops change places.

    The proposal is its own inverse, and its Jacobian is 1. `first` is each tree's first bearing row. `crop`
    and the workspace's `rain` are updated to match.
    """
    design, trees, at, rain = full_data.design, full_data.trees, full_data.at, full_data.work.rain
    shares = seed_shares(position, at, design)
    u = np.exp(position[Scalar.LOG_U])
    tau = position[Scalar.TREE_SD]
    omega = POISSON + (position[Scalar.COUNT_SD] * design.used[Scalar.COUNT_SD]) ** 2
    tree_effects, shocks = block(position, at, Block.TREE), block(position, at, Block.TREE_YEAR)
    fixed = np.dot(block(position, at, Block.SLOPES), trees.predictors)
    for pair in range(len(pairs)):
        plot, a, b = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        start, end, apart = trees.tree_row[a], trees.tree_row[a + 1], trees.tree_row[b] - trees.tree_row[a]
        if first[a] == end or first[b] == end + apart:
            continue
        shift = fixed[end - 1 + apart] - fixed[end - 1]
        new_a, new_b = tree_effects[b] + shift / tau, tree_effects[a] - shift / tau
        log_ratio = 0.5 * (tree_effects[a] ** 2 + tree_effects[b] ** 2 - new_a**2 - new_b**2)

        (channels, slots), traps = plot_shape(design, plot), trees.blocks.traps[plot]
        near_a, near_b = _kernel(full_data, plot, a, u), _kernel(full_data, plot, b, u)
        change, traded = np.zeros((slots, traps)), np.empty((end - start, 2))
        for row in range(start, end):
            drift = np.exp(shift + fixed[row] - fixed[row + apart])
            traded[row - start, 0], traded[row - start, 1] = crop[row + apart] * drift, crop[row] / drift
            more_a = (traded[row - start, 0] - crop[row]) * (row >= first[a])
            more_b = (traded[row - start, 1] - crop[row + apart]) * (row + apart >= first[b])
            if trees.row_slot[row] >= 0:
                line = change[trees.row_slot[row]]
                for j in range(traps):
                    line[j] = more_a * near_a[j] + more_b * near_b[j]
        share = shares[design.plot_channel[plot] :, trees.tree_species[a]]
        for column in range(channels * slots):
            cell = design.column_cell[design.plot_column[plot] + column]
            here, line = slice(cell, cell + traps), change[column % slots]
            log_ratio += log_likelihood_change(
                full_data.counts[here], scale[here], rain[here], line, share[column // slots], omega
            )
        if log_ratio > -rng.standard_exponential():
            tree_effects[a], tree_effects[b] = new_a, new_b
            for row in range(start, end):
                shocks[row], shocks[row + apart] = shocks[row + apart], shocks[row]
                crop[row], crop[row + apart] = traded[row - start, 0], traded[row - start, 1]
            for column in range(channels * slots):
                changed = rain[design.column_cell[design.plot_column[plot] + column] :]
                line = change[column % slots]
                for j in range(traps):
                    changed[j] = max(changed[j] + share[column // slots] * line[j], LEAST_RAIN)


@jit
def _kernel(full_data: FecundityData, plot: int, tree: int, u: float) -> Floats:
    trees, blocks = full_data.trees, full_data.trees.blocks
    start = (tree - trees.plot_tree[plot]) * blocks.traps[plot]
    for earlier in range(plot):
        start += blocks.trees[earlier] * blocks.traps[earlier]
    kernel, squared_distance = np.empty(blocks.traps[plot]), trees.squared_distance[start:]
    for j in range(kernel.size):
        kernel[j] = compiled_kernel_2dt(squared_distance[j], u)
    return kernel
