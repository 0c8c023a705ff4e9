"""How far each tree is shaded by its mapped neighbours, of every species."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sylvacast.numerics.jit import Floats, Ints

RADIUS_M = 10.0
_USUAL_M2_PER_HA = 20.0
_OPEN_M2_PER_HA = 5.0  # added, so that a tree in the open has a finite index
_SLACK_YEARS = 3  # a census can take years, so a neighbour stands a little before and after its records


def chance_alive(trees: pd.DataFrame, year: Ints) -> Floats:
    """For each tree, along the last axis. A death is equally likely in each year in which it may lie."""
    last_alive, first_dead = trees["last_alive"].to_numpy(), trees["first_dead"].to_numpy()
    chance = (first_dead - year) / np.maximum(first_dead - last_alive, 1)
    return np.where(first_dead < 0, 1.0, chance.clip(0.0, 1.0))


def shade_index(xy: Floats, diameter: Floats, alive: Floats, focal: Ints) -> Floats:
    """The shade of some trees of one plot, as (focal, year), from all its diameters as (tree, year).

    It is the logarithm of the basal area within 10 m, in which a neighbour counts half if it is as large as
    the tree, and nearly in full if much larger. It is 0 at 20 m²/ha. An absent tree has a diameter of 0,
    and each counts by its chance of being `alive`.
    """
    pairs = KDTree(xy[focal]).sparse_distance_matrix(KDTree(xy), RADIUS_M, output_type="ndarray")
    pairs = pairs[focal[pairs["i"]] != pairs["j"]]
    overtopping = np.empty((focal.size, diameter.shape[1]))
    for year, squared in enumerate(diameter.T**2):
        own, other = squared[focal[pairs["i"]]], squared[pairs["j"]]
        counted = alive[pairs["j"], year] * other**2 / (other + own + 1e-9)
        overtopping[:, year] = np.bincount(pairs["i"], counted, focal.size)
    # Near an edge only part of the circle is mapped.
    margins = np.minimum(np.stack([xy[focal] - xy.min(axis=0), xy.max(axis=0) - xy[focal]]) / RADIUS_M, 1.0)
    beyond = (np.arccos(margins) - margins * np.sqrt(1 - margins**2)) / np.pi
    mapped = np.maximum((1 - beyond.sum(axis=0)).prod(axis=1, keepdims=True), 0.25)
    per_ha = overtopping / (4 * RADIUS_M**2 * mapped)
    return np.log((per_ha + _OPEN_M2_PER_HA) / (_USUAL_M2_PER_HA + _OPEN_M2_PER_HA))


def recorded_shade(trees: pd.DataFrame, records: pd.DataFrame, rows: pd.DataFrame) -> Floats:
    """The shade of `rows`, which have a `tree_index` and `year`, from the stored trees and tree-years.

    A year outside a plot's records has the shade of the nearest. A tree without a position has NaN.
    """
    shade = np.full(len(rows), np.nan)
    year, mapped = rows["year"].to_numpy(), trees.dropna(subset=["x", "y"])
    for _, here in mapped[mapped["plot_index"].isin(trees.loc[rows["tree_index"], "plot_index"])].groupby(
        "plot_index"
    ):
        place = here.index.get_indexer(rows["tree_index"])
        wanted = np.flatnonzero(place >= 0)
        if wanted.size:
            sizes = records[records["tree_index"].isin(here.index)].pivot(
                index="year", columns="tree_index", values="diameter"
            )
            sizes = sizes.reindex(range(sizes.index[0], sizes.index[-1] + 1), columns=here.index)
            standing = sizes.ffill(limit=_SLACK_YEARS).bfill(limit=_SLACK_YEARS)
            # A tree that died keeps its last size for as long as it may have lived.
            sizes = standing.fillna(sizes.ffill().loc[:, here["first_dead"] >= 0]).fillna(0.0)
            alive = chance_alive(here, sizes.index.to_numpy()[:, None]).T
            focal, which = np.unique(place[wanted], return_inverse=True)
            index = shade_index(here[["x", "y"]].to_numpy(), sizes.to_numpy().T, alive, focal)
            shade[wanted] = index[which, (year[wanted] - sizes.index[0]).clip(0, len(sizes) - 1)]
    return shade
