"""A taxon's seed traps, their counts, and the tree-years that can have fed them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.models.shared.rain import LEAST_SEEDS, LEAST_TRAPS, MOST_PAIRS
from sylvacast.models.shared.taxa import table

_LEAST_HA = 0.1


class Trapping(NamedTuple):
    """A column is a period with traps, and has a cell for each of its plot's traps; all in order of plot.

    A cell holds all of the taxon's seed, of whatever type. One that was not counted has an `exposure` of 0.
    `sources` are the years of mapped trees that lie in a column. `basal_area` is by plot, in m²/ha.
    """

    traps: pd.DataFrame
    columns: pd.DataFrame
    cells: pd.DataFrame
    sources: pd.DataFrame
    basal_area: pd.Series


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

    # A tree that died is taken to have shed seed for half of the time in which it may have.
    until = trees["last"].where(trees["first_dead"] < 0, (trees["last_alive"] + trees["first_dead"]) // 2)
    standing = years["tree"].isin(mapped.index) & (years["year"] <= until.to_numpy()[years["tree"]])
    sources = years[standing & ~years["serotinous"]].reset_index(names="tree_year")
    sources = sources.merge(numbered[["column", "period"]])
    return Trapping(traps, columns, cells, sources, _basal_area(inputs, mapped))


def _basal_area(inputs: xr.DataTree, mapped: pd.DataFrame) -> pd.Series:
    """Of the taxon, over the rectangle that holds all of a plot's mapped trees."""
    corners = table(inputs, "trees").groupby("plot_index")[["x", "y"]]
    hectares = ((corners.max() - corners.min()).prod(axis=1) / 10_000).clip(lower=_LEAST_HA)
    diameter = table(inputs, "tree_years").groupby("tree_index")["diameter"].mean()
    per_ha = np.pi * (mapped["tree_index"].map(diameter) / 200) ** 2 / mapped["plot_index"].map(hectares)
    return per_ha.groupby(mapped["plot"]).sum()


def _is_whole(seeds: pd.DataFrame) -> pd.Series:
    """Whether a row's trap and year have a count of every kind of seed that the trap ever caught."""
    caught = seeds.groupby(["trap_index", "species_index"])["count_max"].transform("max") > 0
    kinds, trap = seeds["species_index"].where(caught), seeds["trap_index"]
    return kinds.groupby([trap, seeds["year"]]).transform("count") == kinds.groupby(trap).transform("nunique")
