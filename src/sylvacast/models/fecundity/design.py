"""A study as the plain arrays that the kernels read, and the layout of a chain's position."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sylvacast.models.fecundity.study import UNIDENTIFIED, FecundityStudy
from sylvacast.models.shared.columns import floats, ints, log_exposures, starts
from sylvacast.models.shared.rain import PlotShapes, Singles
from sylvacast.numerics.jit import Floats, Ints

REFERENCE_DIAMETER_CM = 30.0
_FAR_M2 = 1e14  # the squared distance of a tree without a position
_TYPICAL_OMEGA = 0.1  # tunes the sampler's parameterisation; it is no part of the model
_CROP_ERROR = (0.1, 0.2, 1.0)  # the least, usual and most relative error of a counted fraction


class Block(IntEnum):
    """The segments of a position. From `PLOT` on they are standardised random effects."""

    SCALARS = 0
    SLOPES = 1  # of ln diameter, then of each covariate
    SPECIES = 2
    BACKGROUND = 3  # by channel, ln off_map_density
    IDENTIFIED = 4  # by split, as a logit
    PLOT = 5
    YEAR = 6
    PLOT_YEAR = 7
    BACKGROUND_YEAR = 8
    TRAP = 9
    TREE = 10
    TREE_YEAR = 11


class Scalar(IntEnum):
    """The first block. Standard deviations are sampled with a sign, so that a chain can pass through 0."""

    LOG_CROP = 0
    LOG_U = 1
    ATANH_RHO = 2
    TREE_SD = 3
    TREE_YEAR_SD = 4
    PLOT_SD = 5
    YEAR_SD = 6
    PLOT_YEAR_SD = 7
    BACKGROUND_SD = 8
    TRAP_SD = 9
    COUNT_SD = 10


class FecundityDesign(NamedTuple):
    """The constant arrays. One named `a_b` gives each a's b, or the offsets of each a's range of b."""

    published: bool  # the model and priors of the paper
    used: Floats  # by scalar: 0 for a standard deviation that this model or these data lack, else 1
    species_weight: Floats
    shares: Floats  # (channel, species): how much of a species' seed a channel gets, where that is known
    splits: Ints  # (split, 3): a species, its own channel, and its plot's channel of unidentified seed
    plot_channel: Ints
    plot_trap: Ints
    plot_column: Ints
    plot_year_plot: Ints
    plot_year_year: Ints
    column_plot_year: Ints
    column_channel: Ints
    column_trap: Ints
    column_cell: Ints
    log_exposure: Floats  # by cell
    guess: Floats  # by cell: a rough log seed rain, from the counts alone
    weight: Floats  # by cell: about the precision of that guess
    column_weight: Floats
    trap_weight: Floats
    trap_edges: Singles  # (trap, direction): the squared distance to the edge of the map
    trap_placed: Floats  # the share of its plot's basal area that has a position
    like_stock: Floats  # (column, species): seed-bearing trees a m² of map, if all were mature
    like_predictors: Floats  # (column, slope): their means, weighted by basal area


class Trees(NamedTuple):
    """Trees and their years, as rows: all of them, or just those that bear seed."""

    blocks: PlotShapes
    plot_tree: Ints
    tree_row: Ints
    tree_species: Ints
    squared_distance: Singles  # by tree and trap, plot after plot
    predictors: Floats  # (slope, row)
    row_plot_year: Ints
    row_slot: Ints  # the place of its year among its plot's years of trapping; -1 if it feeds no trap


class Crops(NamedTuple):
    """Fruits counted on trees."""

    row: Ints
    fruits: Floats
    log_effort: Floats
    omega: Floats
    guess: Floats
    weight: Floats


def lay_out(study: FecundityStudy, *, published: bool) -> FecundityDesign:
    plots, cells, columns = len(study.plots), study.cells, study.columns
    exposure = cells["exposure"].mask(cells["held_out"], 0.0)
    fitted = _fit_margins(cells, exposure)
    weight = fitted / (1 + _TYPICAL_OMEGA * fitted)
    years, plot_year_year = np.unique(study.plot_years["year"], return_inverse=True)
    used = np.ones(len(Scalar))
    used[Scalar.PLOT_SD] = plots > 1
    used[Scalar.YEAR_SD] = len(years) < len(study.plot_years)
    used[Scalar.PLOT_SD :] *= not published
    shares, splits = _share_out(study)
    plot_trap = starts(study.traps["plot"], plots)
    stock, predictors = _like_trees(study)
    basal, years_plot = basal_areas(study), study.tree_years["plot"]
    unplaced = study.trees[["x", "y"]].isna().any(axis=1).to_numpy()[study.tree_years["tree"]]
    placed = 1 - np.bincount(years_plot, basal * unplaced) / (np.bincount(years_plot, basal) + 1e-300)
    return FecundityDesign(
        published=published,
        used=used,
        species_weight=np.bincount(study.tree_years["species"]) / len(study.tree_years),
        shares=shares,
        splits=splits,
        plot_channel=starts(study.channels["plot"], plots),
        plot_trap=plot_trap,
        plot_column=starts(columns["plot"], plots),
        plot_year_plot=ints(study.plot_years["plot"]),
        plot_year_year=plot_year_year.astype(np.int64),
        column_plot_year=ints(columns["plot_year"]),
        column_channel=ints(columns["channel"]),
        column_trap=plot_trap[columns["plot"]],
        column_cell=starts(cells["column"], len(columns)),
        log_exposure=log_exposures(exposure),
        guess=floats(np.log((fitted / exposure).where(fitted > 0, 1.0))),
        weight=floats(weight),
        column_weight=floats(np.bincount(cells["column"], weight)),
        trap_weight=floats(np.bincount(cells["trap"], weight)),
        trap_edges=study.edges.squared_distance,
        trap_placed=placed[study.traps["plot"]],
        like_stock=floats(stock * (not published) / study.edges.area[plot_trap[columns["plot"]], None]),
        like_predictors=floats(predictors),
    )


def basal_areas(study: FecundityStudy) -> Floats:
    """By row, in reference trees, if the tree sheds seed when mature. Half of dioecious trees do."""
    years = study.tree_years
    shedding = np.where(study.species["dioecious"], 0.5, 1.0)[years["species"]] * ~years["serotinous"]
    return floats(shedding * (years["diameter"] / REFERENCE_DIAMETER_CM) ** 2)


def _like_trees(study: FecundityStudy) -> tuple[Floats, Floats]:
    """By column: how many trees of the mean size give each species' basal area, and their predictors.

    Each plot has one more reference tree, so that seed can arrive where no mapped tree bears. A year of
    trapping without records of trees has the stand of the nearest year with them.
    """
    years, plot_years, basal = study.tree_years, study.plot_years, basal_areas(study)
    stock = np.zeros((len(plot_years), len(study.species)))
    np.add.at(stock, (years["plot_year"], years["species"]), basal)
    sums = np.transpose([np.bincount(years["plot_year"], basal * x, len(stock)) for x in _predictors(study)])
    predictors = sums / (stock.sum(axis=1, keepdims=True) + 1e-300)
    predictors[:, 0] = sums[:, 0] / (stock.sum(axis=1) + 1)
    present = pd.crosstab(study.trees["plot"], study.trees["species"], normalize="index").to_numpy()
    stock = (stock + present[plot_years["plot"]]) * np.exp(-2 * predictors[:, :1])
    recorded = np.unique(years["plot_year"])
    place = (plot_years["plot"] * 1e6 + plot_years["year"]).to_numpy()
    nearest = recorded[KDTree(place[recorded, None]).query(place[study.columns["plot_year"], None])[1]]
    return stock[nearest], predictors[nearest]


def _predictors(study: FecundityStudy) -> Floats:
    sizes = np.log(study.tree_years["diameter"] / REFERENCE_DIAMETER_CM)
    return floats(np.vstack([sizes, study.covariates.to_numpy(float).T]))


def _fit_margins(cells: pd.DataFrame, exposure: pd.Series) -> pd.Series:
    """Counts smoothed to exposure × column effect × trap effect, by iterative proportional fitting."""
    counts, fitted = cells["count_min"] * (exposure > 0), exposure
    for margin in [cells["column"], cells["trap"]] * 5:
        fitted = fitted * (np.bincount(margin, counts) / (np.bincount(margin, fitted) + 1e-300))[margin]
    return fitted


def _share_out(study: FecundityStudy) -> tuple[Floats, Ints]:
    shares, splits = np.zeros((len(study.channels), len(study.species))), []
    for _, channels in study.channels.groupby("plot"):
        channel_of = dict(zip(channels["species"], channels.index, strict=True))
        unidentified = channel_of.pop(UNIDENTIFIED, None)
        if unidentified is not None:
            shares[unidentified] = 1.0
            splits += [(species, own, unidentified) for species, own in channel_of.items()]
        for species, own in channel_of.items():
            shares[own, species] = 1.0
    return shares, np.array(splits, np.int64).reshape(-1, 3)


def all_trees(study: FecundityStudy) -> Trees:
    trees, years, traps = study.trees, study.tree_years, study.traps
    distances = []
    for plot, here in trees.groupby("plot"):
        gaps = here[["x", "y"]].to_numpy()[:, None] - traps.loc[traps["plot"] == plot, ["x", "y"]].to_numpy()
        distances.append(np.fmin((gaps**2).sum(axis=-1), _FAR_M2).ravel())
    trapped = study.columns.drop_duplicates("plot_year")
    slots = trapped.groupby("plot").cumcount().set_axis(trapped["plot_year"])
    plot_starts = [starts(rows["plot"], len(study.plots)) for rows in (trees, traps, study.columns)]
    return Trees(
        blocks=PlotShapes.of(*map(np.diff, plot_starts)),
        plot_tree=plot_starts[0],
        tree_row=starts(years["tree"], len(trees)),
        tree_species=ints(trees["species"]),
        squared_distance=np.concatenate(distances).astype(np.float32),
        predictors=_predictors(study),
        row_plot_year=ints(years["plot_year"]),
        row_slot=ints(years["plot_year"].map(slots).mask(years["serotinous"]).fillna(-1)),
    )


def all_crops(study: FecundityStudy) -> Crops:
    """The crop counts, each at its lower bound."""
    rows = study.tree_years.dropna(subset="effort")
    least, usual, most = _CROP_ERROR
    omega = floats((rows["crop_fraction_sd"] / rows["crop_fraction"]).fillna(usual).clip(least, most) ** 2)
    count, log_effort = floats(rows["crop_min"]), np.log(floats(rows["effort"]))
    guess = np.log(np.maximum(count, 1.0)) - log_effort
    return Crops(ints(rows.index), count, log_effort, omega, guess, count / (1 + omega * count))


def block_starts(design: FecundityDesign, trees: Trees) -> Ints:
    """Where each `Block` of a position begins, and where the last ends."""
    plot_years = design.plot_year_plot.size
    sizes = (
        len(Scalar),
        len(trees.predictors),
        design.species_weight.size,
        len(design.shares),
        len(design.splits),
        design.plot_trap.size - 1,
        design.plot_year_year.max() + 1,
        plot_years,
        plot_years,
        design.trap_weight.size,
        trees.tree_species.size,
        trees.row_slot.size,
    )
    return np.cumsum(np.array([0, *sizes]))
