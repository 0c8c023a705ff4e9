"""Seed from beyond the map, where the forest goes on with trees like the mapped ones.

    background[j,t,m] = off_map_density[m] · exp(background_year[p,t]) · like[t,m] · off_map_share[j]

`like` is the relative crop that a m² of the map is expected to bear. It comes from the mapped trees' basal
area, species and share that is mature, at their mean size and covariates weighted by basal area.
"""

import numpy as np

from sylvacast.models.fecundity.crops import block
from sylvacast.models.fecundity.design import Block, FecundityDesign, Scalar
from sylvacast.models.shared.off_map import off_map_shares
from sylvacast.models.shared.rain import Singles
from sylvacast.numerics.jit import Floats, Ints, jit


@jit
def off_map_crops(
    position: Floats, at: Ints, design: FecundityDesign, shares: Floats, mature_share: Floats
) -> Floats:
    """The relative crop of a m² beyond the map, as (column, species)."""
    species, slopes = block(position, at, Block.SPECIES), block(position, at, Block.SLOPES)
    relative = np.exp(species - np.dot(species, design.species_weight))
    sd = position[Scalar.BACKGROUND_SD] * design.used[Scalar.BACKGROUND_SD]
    crops = np.empty(design.like_stock.shape)
    for column, channel in enumerate(design.column_channel):
        log_crop = position[at[Block.BACKGROUND] + channel]
        log_crop += sd * position[at[Block.BACKGROUND_YEAR] + design.column_plot_year[column]]
        for k in range(slopes.size):
            log_crop += slopes[k] * design.like_predictors[column, k]
        crop = np.exp(log_crop) * mature_share[channel]
        for s in range(species.size):
            crops[column, s] = crop * design.like_stock[column, s] * shares[channel, s] * relative[s]
    return crops


@jit
def trap_shares(design: FecundityDesign, u: float) -> tuple[Floats, Floats]:
    """By trap, the kernel's mass off the map, and its derivative. Trees without positions count as off it."""
    share, slope = off_map_shares(design.trap_edges, u)
    for trap, placed in enumerate(design.trap_placed):
        share[trap], slope[trap] = 1.0 - placed * (1.0 - share[trap]), placed * slope[trap]
    return share, slope


@jit
def add_background(design: FecundityDesign, crops: Floats, trap_share: Floats, rain: Floats) -> None:
    for column in range(len(crops)):
        cells = rain[design.column_cell[column] : design.column_cell[column + 1]]
        crop, share = crops[column].sum(), trap_share[design.column_trap[column] :]
        for j in range(cells.size):
            cells[j] += crop * share[j]


@jit
def background_backward(
    position: Floats,
    gradient: Floats,
    at: Ints,
    design: FecundityDesign,
    crops: Floats,
    trap_share: Floats,
    trap_slope: Floats,
    grad_rain: Singles,
) -> Floats:
    """Adds to `gradient`, and returns the gradient with respect to each ln share, as (channel, species)."""
    grad_log_share, used = np.zeros(design.shares.shape), design.used[Scalar.BACKGROUND_SD]
    for column, channel in enumerate(design.column_channel):
        grads = grad_rain[design.column_cell[column] : design.column_cell[column + 1]]
        share, slope = trap_share[design.column_trap[column] :], trap_slope[design.column_trap[column] :]
        grad_crop = grad_log_u = 0.0
        for j in range(grads.size):
            grad_crop += grads[j] * share[j]
            grad_log_u += grads[j] * slope[j]
        crop = crops[column].sum()
        grad, deviation = grad_crop * crop, at[Block.BACKGROUND_YEAR] + design.column_plot_year[column]
        gradient[Scalar.LOG_U] += grad_log_u * crop
        gradient[at[Block.BACKGROUND] + channel] += grad
        gradient[deviation] += grad * used * position[Scalar.BACKGROUND_SD]
        gradient[Scalar.BACKGROUND_SD] += grad * used * position[deviation]
        for k in range(design.like_predictors.shape[1]):
            gradient[at[Block.SLOPES] + k] += grad * design.like_predictors[column, k]
        for s, weight in enumerate(design.species_weight):
            grad_log_share[channel, s] += grad_crop * crops[column, s]
            gradient[at[Block.SPECIES] + s] += grad_crop * crops[column, s] - grad * weight
    return grad_log_share
