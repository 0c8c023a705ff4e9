"""A taxon's seed traps, their counts, and the tree-years that can have fed them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.models.shared.off_map import MapEdges, map_edges
from sylvacast.models.shared.rain import LEAST_SEEDS, LEAST_TRAPS, MOST_PAIRS
from sylvacast.models.shared.taxa import table

_LARGE_CM = 20.0


class Trapping(NamedTuple):
    """A column is a period with traps, and has a cell for each of its plot's traps; all in order of plot.

    A cell holds all of the taxon's seed, of whatever type. One that was not counted has an `exposure` of 0.
    `sources` are the years of mapped trees that lie in a column. `plots` are those with traps: their
    `large_trees`, and the taxon's basal area that is `unmapped`, over that which is mapped.
    """

    traps: pd.DataFrame
    columns: pd.DataFrame
    cells: pd.DataFrame
    sources: pd.DataFrame
    edges: MapEdges
    plots: pd.DataFrame


def select_trapping(
    inputs: xr.DataTree, members: pd.Index, trees: pd.DataFrame, years: pd.DataFrame, notes: list[str]
) -> Trapping:
    traps, seeds = table(inputs, "traps"), table(inputs, "seeds")
    mapped = trees.dropna(subset=["x", "y"])
    traps = traps.reset_index(names="trap_index").merge(mapped[["plot_index", "plot"]].drop_duplicates())
    seeds = seeds[seeds["species_index"].isin(members)].eval("exposure = area * active")
    found, seeds = seeds["count_min"].sum(), seeds[_is_whole(seeds)]
    counts = seeds.groupby(["trap_index", "year"], as_index=False).agg(
        exposure=("exposure", "mean"), count_min=("count_min", "sum"), count_max=("count_max", "sum")
    )
    counts = counts.merge(traps[["trap_index", "plot"]]).merge(
        years[["plot", "year", "period"]].drop_duplicates()
    )
    if counts["count_min"].sum() < LEAST_SEEDS or counts["trap_index"].nunique() < LEAST_TRAPS:
        counts = counts[:0]
    if unused := found - counts["count_min"].sum():
        notes.append(
            f"{unused:,.0f} seeds are not used: too few, in partial counts, or without mapped trees."
        )

    traps = traps[traps["trap_index"].isin(counts["trap_index"])].reset_index(drop=True)
    if (pairs := (mapped["plot"].value_counts() * traps["plot"].value_counts()).sum()) > MOST_PAIRS:
        raise NotEnoughData(f"{pairs:,.0f} pairs of a tree and a trap; the limit is {MOST_PAIRS:,}")
    columns = counts[["period", "plot", "year"]].drop_duplicates().sort_values("period", ignore_index=True)
    numbered = columns.reset_index(names="column")
    cells = numbered.merge(traps[["plot", "trap_index"]].reset_index(names="trap"))
    cells = cells.merge(counts, how="left").fillna(0.0)

    standing = years["tree"].isin(mapped.index) & ~years["serotinous"]
    sources = years[standing].reset_index(names="tree_year")
    sources = sources.merge(numbered[["column", "period"]])
    return Trapping(traps, columns, cells, sources, map_edges(inputs, traps), _plots(trees, years, traps))


def _plots(trees: pd.DataFrame, years: pd.DataFrame, traps: pd.DataFrame) -> pd.DataFrame:
    diameter, mapped = years.groupby("tree")["diameter"].mean(), trees[["x", "y"]].notna().all(axis=1)
    parts = {
        "large_trees": mapped & (diameter >= _LARGE_CM),
        "on": diameter**2 * mapped,
        "off": diameter**2 * ~mapped,
    }
    plots = pd.DataFrame(parts).groupby(trees["plot"]).sum().loc[np.unique(traps["plot"])]
    return plots[["large_trees"]].assign(unmapped=plots["off"] / plots["on"])


def _is_whole(seeds: pd.DataFrame) -> pd.Series:
    """Whether a row's trap and year have a count of every kind of seed that the trap ever caught."""
    caught = seeds.groupby(["trap_index", "species_index"])["count_max"].transform("max") > 0
    kinds, trap = seeds["species_index"].where(caught), seeds["trap_index"]
    return kinds.groupby([trap, seeds["year"]]).transform("count") == kinds.groupby(trap).transform("nunique")
