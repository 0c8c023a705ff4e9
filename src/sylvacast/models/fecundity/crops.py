"""Trees' crops, relative to that of a reference tree in the same plot and year, and where their seed goes.

    ln crop[i,t] = species[i] + slopes · predictors[i,t] + τ z[i] + σ e[i,t] − (τ² + σ²) / 2

The paper's model lacks the last term, so its reference tree is the median one. `e` is AR(1) with variance 1.
It runs backwards in time, which is the same process, so that the years before a tree matures can be left out.
`f_backward` is the backward pass of `f`, and `grad_x` is the gradient of the log density with respect to `x`.
"""

import numpy as np

from sylvacast.models.fecundity.design import Block, FecundityDesign, Scalar, Trees
from sylvacast.models.shared.rain import Singles
from sylvacast.numerics.jit import Floats, Ints, jit


@jit
def block(position: Floats, at: Ints, which: Block) -> Floats:
    return position[at[which.value] : at[which.value + 1]]


@jit
def log_crops(position: Floats, at: Ints, design: FecundityDesign, trees: Trees) -> tuple[Floats, Floats]:
    """Each row's ln crop, and its `e`."""
    tau, sigma = position[Scalar.TREE_SD], position[Scalar.TREE_YEAR_SD]
    rho, innovation_sd = np.tanh(position[Scalar.ATANH_RHO]), 1.0 / np.cosh(position[Scalar.ATANH_RHO])
    species, tree_effects = block(position, at, Block.SPECIES), block(position, at, Block.TREE)
    shocks, slopes = block(position, at, Block.TREE_YEAR), block(position, at, Block.SLOPES)
    centre = np.dot(species, design.species_weight)
    centre += 0.0 if design.published else 0.5 * (tau * tau + sigma * sigma)
    log_crop, noise = np.empty(shocks.size), np.empty(shocks.size)
    for tree in range(tree_effects.size):
        level = species[trees.tree_species[tree]] + tau * tree_effects[tree] - centre
        row, first = np.uint64(trees.tree_row[tree + 1]), np.uint64(trees.tree_row[tree])
        carried, scale = 0.0, 1.0
        while row > first:
            row -= np.uint64(1)
            carried, scale = rho * carried + scale * shocks[row], innovation_sd
            noise[row], log_crop[row] = carried, level + sigma * carried
    for k in range(slopes.size):
        slope, predictor = slopes[k], trees.predictors[k]
        for i in range(log_crop.size):
            log_crop[i] += slope * predictor[i]
    return log_crop, noise


@jit
def log_crops_backward(
    position: Floats,
    gradient: Floats,
    at: Ints,
    design: FecundityDesign,
    trees: Trees,
    noise: Floats,
    grad_log_crop: Floats,
) -> None:
    tau, sigma = position[Scalar.TREE_SD], position[Scalar.TREE_YEAR_SD]
    rho, innovation_sd = np.tanh(position[Scalar.ATANH_RHO]), 1.0 / np.cosh(position[Scalar.ATANH_RHO])
    tree_effects, shocks = block(position, at, Block.TREE), block(position, at, Block.TREE_YEAR)
    grad_tree_effects, grad_shocks = block(gradient, at, Block.TREE), block(gradient, at, Block.TREE_YEAR)
    grad_species = block(gradient, at, Block.SPECIES)
    total = grad_rho = grad_tau = 0.0
    for tree in range(tree_effects.size):
        last = np.uint64(trees.tree_row[tree + 1] - 1)
        carried, grad_level = 0.0, grad_log_crop[last]
        for row in range(np.uint64(trees.tree_row[tree]), last):
            carried = rho * carried + grad_log_crop[row]
            grad_level += grad_log_crop[row]
            grad_shocks[row] += sigma * innovation_sd * carried
            grad_rho += carried * (innovation_sd * noise[row + np.uint64(1)] - rho * shocks[row])
        grad_shocks[last] += sigma * (rho * carried + grad_log_crop[last])
        grad_tree_effects[tree] += tau * grad_level
        grad_species[trees.tree_species[tree]] += grad_level
        grad_tau += tree_effects[tree] * grad_level
        total += grad_level
    gradient[Scalar.ATANH_RHO] += sigma * innovation_sd * grad_rho
    centring = 0.0 if design.published else total
    gradient[Scalar.TREE_SD] += grad_tau - tau * centring
    gradient[Scalar.TREE_YEAR_SD] += np.dot(noise, grad_log_crop) - sigma * centring
    for species in range(grad_species.size):
        grad_species[species] -= total * design.species_weight[species]
    for k in range(len(trees.predictors)):
        gradient[at[Block.SLOPES] + k] += np.dot(trees.predictors[k], grad_log_crop)


@jit
def seed_shares(position: Floats, at: Ints, design: FecundityDesign) -> Floats:
    """How much of each species' seed is recorded in each channel, as (channel, species)."""
    shares = design.shares.copy()
    for split, logit in enumerate(block(position, at, Block.IDENTIFIED)):
        species, own, unidentified = design.splits[split]
        shares[own, species] = 1.0 / (1.0 + np.exp(-logit))
        shares[unidentified, species] = 1.0 / (1.0 + np.exp(logit))
    return shares


@jit
def plot_shape(design: FecundityDesign, plot: int) -> tuple[int, int]:
    """The plot's numbers of channels and of years of trapping."""
    channels = design.plot_channel[plot + 1] - design.plot_channel[plot]
    return channels, (design.plot_column[plot + 1] - design.plot_column[plot]) // max(channels, 1)


@jit
def crops_by_column(crop: Floats, shares: Floats, design: FecundityDesign, trees: Trees) -> Singles:
    """The crops by tree and column, in the form that `seed_rain` takes."""
    sources, start = np.zeros(trees.blocks.sources, np.float32), 0
    for plot in range(trees.plot_tree.size - 1):
        channels, slots = plot_shape(design, plot)
        for tree in range(trees.plot_tree[plot], trees.plot_tree[plot + 1]):
            for channel in range(channels):
                share = shares[design.plot_channel[plot] + channel, trees.tree_species[tree]]
                for row in range(np.uint64(trees.tree_row[tree]), np.uint64(trees.tree_row[tree + 1])):
                    if trees.row_slot[row] >= 0:
                        sources[np.uint64(start + trees.row_slot[row])] = share * crop[row]
                start += slots
    return sources


@jit
def crops_by_column_backward(
    gradient: Floats,
    at: Ints,
    crop: Floats,
    shares: Floats,
    design: FecundityDesign,
    trees: Trees,
    grad_sources: Singles,
    grad_log_share: Floats,
) -> Floats:
    """The gradient with respect to each ln crop. That of the identified shares is added to `gradient`."""
    grad_log_crop, start = np.zeros(crop.size), 0
    for plot in range(trees.plot_tree.size - 1):
        _, slots = plot_shape(design, plot)
        for tree in range(trees.plot_tree[plot], trees.plot_tree[plot + 1]):
            for channel in range(design.plot_channel[plot], design.plot_channel[plot + 1]):
                share, total = shares[channel, trees.tree_species[tree]], 0.0
                for row in range(np.uint64(trees.tree_row[tree]), np.uint64(trees.tree_row[tree + 1])):
                    if trees.row_slot[row] >= 0:
                        slope = share * crop[row] * grad_sources[np.uint64(start + trees.row_slot[row])]
                        grad_log_crop[row] += slope
                        total += slope
                grad_log_share[channel, trees.tree_species[tree]] += total
                start += slots
    for split in range(len(design.splits)):
        species, own, other = design.splits[split]
        gradient[at[Block.IDENTIFIED] + split] += (
            grad_log_share[own, species] * shares[other, species]
            - grad_log_share[other, species] * shares[own, species]
        )
    return grad_log_crop
