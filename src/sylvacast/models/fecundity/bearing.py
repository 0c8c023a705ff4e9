"""Which trees bear seed in which years: the active set of the density, and its Metropolis step."""

import numpy as np

from sylvacast.models.fecundity.crops import log_crops, plot_shape, seed_shares
from sylvacast.models.fecundity.density import FecundityData
from sylvacast.models.fecundity.design import Block, Crops, Scalar, Trees
from sylvacast.models.shared.counts import POISSON, count_term
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.shared.rain import LEAST_RAIN, PlotShapes, compiled_kernel_2dt, log_likelihood_change
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit


def first_bearing(trees: Trees, status: MaturationStatus) -> Ints:
    """Each tree's first row with a crop; the row after its last if it has none."""
    return np.where(status.female, status.onset, trees.tree_row[1:])


def pack(full_data: FecundityData, status: MaturationStatus) -> tuple[Ints, FecundityData]:
    """The coordinates that are active under `status`, and the data of the tree-years that bear seed."""
    _, trees, crops, at = full_data[:4]
    first = first_bearing(trees, status)
    years = trees.tree_row[1:] - first
    bears = years > 0
    chosen, tree_row = np.flatnonzero(bears), np.append(0, years[bears].cumsum())
    rows = np.arange(tree_row[-1]) + np.repeat(first[bears] - tree_row[:-1], years[bears])
    traps = np.repeat(trees.blocks.traps, trees.blocks.trees)
    plot_tree = np.searchsorted(chosen, trees.plot_tree)
    packed = Trees(
        blocks=PlotShapes.of(np.diff(plot_tree), trees.blocks.traps, trees.blocks.columns),
        plot_tree=plot_tree,
        tree_row=tree_row,
        tree_species=trees.tree_species[chosen],
        squared_distance=trees.squared_distance[np.repeat(bears, traps)],
        predictors=trees.predictors.take(rows, axis=1),
        row_plot_year=trees.row_plot_year[rows],
        row_slot=trees.row_slot[rows],
    )
    new_row = np.full(trees.row_slot.size, -1)
    new_row[rows] = np.arange(rows.size)
    counted = np.flatnonzero(new_row[crops.row] >= 0)
    crops = Crops(new_row[crops.row[counted]], *(values[counted] for values in crops[1:]))
    on = np.concatenate([np.arange(at[Block.TREE]), at[Block.TREE] + chosen, at[Block.TREE_YEAR] + rows])
    at = np.append(at[: Block.TREE_YEAR], at[Block.TREE] + np.cumsum([chosen.size, rows.size]))
    return on, full_data._replace(trees=packed, crops=crops, at=at)


@jit
def crops_if_bearing(position: Floats, full_data: FecundityData) -> tuple[Floats, Floats]:
    """Each row's relative crop, and the log likelihood ratio of its crop count if it bears seed or not."""
    trees, crops = full_data.trees, full_data.crops
    log_crop, _ = log_crops(position, full_data.at, full_data.design, trees)
    log_ratios = np.zeros(log_crop.size)
    for k, row in enumerate(crops.row):
        log_mean = crops.log_effort[k] + log_crop[row] + full_data.work.level[trees.row_plot_year[row]]
        log_ratios[row] = np.inf if crops.fruits[k] > 0 else count_term(0.0, log_mean, crops.omega[k])[0]
    for row in range(log_crop.size):
        log_crop[row] = vector.exp(log_crop[row])
    return log_crop, log_ratios


@jit
def accept_statuses(
    position: Floats,
    full_data: FecundityData,
    crop: Floats,
    log_ratios: Floats,
    scale: Floats,
    status: MaturationStatus,
    proposed: MaturationStatus,
    rng: np.random.Generator,
) -> None:
    """Independence Metropolis steps, tree by tree, to statuses that were drawn given the records alone.

    The acceptance ratio therefore involves only the counts. A cell's mean is `scale` times the workspace's
    `rain`, which is updated to match.
    """
    design, trees, rain = full_data.design, full_data.trees, full_data.work.rain
    shares, u = seed_shares(position, full_data.at, design), np.exp(position[Scalar.LOG_U])
    omega = POISSON + (position[Scalar.COUNT_SD] * design.used[Scalar.COUNT_SD]) ** 2
    pair = 0
    for plot in range(trees.plot_tree.size - 1):
        (channels, slots), traps = (
            plot_shape(design, plot),
            design.plot_trap[plot + 1] - design.plot_trap[plot],
        )
        kernel = np.empty(traps)
        cells, amounts = np.empty(channels * slots, np.int64), np.empty(channels * slots)
        for tree in range(trees.plot_tree[plot], trees.plot_tree[plot + 1]):
            end, pair = trees.tree_row[tree + 1], pair + traps
            old = status.onset[tree] if status.female[tree] else end
            new = proposed.onset[tree] if proposed.female[tree] else end
            sign, log_ratio, changes = 1.0 if new < old else -1.0, 0.0, 0
            for row in range(min(old, new), max(old, new)):
                log_ratio += sign * log_ratios[row]
                for channel in range(channels if trees.row_slot[row] >= 0 else 0):
                    share = shares[design.plot_channel[plot] + channel, trees.tree_species[tree]]
                    column = design.plot_column[plot] + channel * slots + trees.row_slot[row]
                    cells[changes], amounts[changes] = design.column_cell[column], sign * share * crop[row]
                    changes += share > 0.0
            if changes:
                squared_distance = trees.squared_distance[pair - traps : pair]
                for j in range(traps):
                    kernel[j] = compiled_kernel_2dt(squared_distance[j], u)
            for k in range(changes):
                here = slice(cells[k], cells[k] + traps)
                log_ratio += log_likelihood_change(
                    full_data.counts[here], scale[here], rain[here], kernel, amounts[k], omega
                )
            if old == new or log_ratio > -rng.standard_exponential():
                status.onset[tree], status.female[tree] = proposed.onset[tree], proposed.female[tree]
                for k in range(changes):
                    changed = rain[cells[k] :]
                    for j in range(traps):
                        changed[j] = max(changed[j] + amounts[k] * kernel[j], LEAST_RAIN)
