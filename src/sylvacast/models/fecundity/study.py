"""One taxon's trees, traps and counts, as labelled tables that index one another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import NotEnoughData
from sylvacast.models.base import Taxon
from sylvacast.models.fecundity.options import FecundityOptions
from sylvacast.models.shared.covariates import covariates_at, is_yearly
from sylvacast.models.shared.off_map import MapEdges, map_edges
from sylvacast.models.shared.rain import LEAST_SEEDS, LEAST_TRAPS, MOST_PAIRS
from sylvacast.models.shared.taxa import named_species, table
from sylvacast.store.variables.stand import Sex

UNIDENTIFIED = -1  # the `species` of seeds known only to genus
LEAST_TREES = 5
_TRAPS_PER_HELD_OUT = 5


@dataclass(frozen=True)
class FecundityStudy:
    """A column named after a table holds positions in it. Every table is in order of plot.

    A channel is a type of seed that a plot records. A column is a year of a channel, and has a cell for each
    of the plot's traps. A cell that was not counted has an `exposure` of 0.
    """

    plots: list[str]
    species: pd.DataFrame
    trees: pd.DataFrame
    tree_years: pd.DataFrame
    covariates: pd.DataFrame
    traps: pd.DataFrame
    plot_years: pd.DataFrame
    channels: pd.DataFrame
    columns: pd.DataFrame
    cells: pd.DataFrame
    edges: MapEdges
    yearly: list[bool]  # by covariate: whether it is one of plots and years
    notes: list[str]

    def seed_types(self) -> list[str]:
        """By channel."""
        names = [*self.species["name"]]
        names.append("unidentified" if len(names) > 1 else names[0])
        return [names[species] for species in self.channels["species"]]

    def channel_names(self) -> list[str]:
        """The plot, and the type of seed if the study has several."""
        types = self.seed_types()
        plots = [self.plots[plot] for plot in self.channels["plot"]]
        return plots if len(set(types)) == 1 else list(map("{}, {}".format, plots, types))


def select_study(inputs: xr.DataTree, taxon: Taxon, options: FecundityOptions) -> FecundityStudy:
    species, trees, years, traps, seeds = (
        table(inputs, group) for group in ("species", "trees", "tree_years", "traps", "seeds")
    )
    members = species.index[species["name"].isin(taxon.members)]
    dioecious = {*named_species(species, options.dioecious, "dioecious").index}
    dioecious.update(trees.loc[trees["sex"] == Sex.MALE, "species_index"])
    trees = trees[trees["species_index"].isin(members)]
    years = years[years["tree_index"].isin(trees.index)]
    species = species.assign(dioecious=species.index.isin(dioecious)).loc[np.unique(trees["species_index"])]
    plots = pd.Index(np.unique(trees["plot_index"]))
    names = [str(name) for name in inputs["stand/plots"]["name"].to_numpy()[plots]]
    notes: list[str] = []

    seeds = seeds[seeds["species_index"].isin(members)]
    seeds = seeds.assign(
        plot=plots.get_indexer(traps["plot_index"].to_numpy()[seeds["trap_index"]]),
        species=species.index.get_indexer(seeds["species_index"]),
    )
    # Trees can be known only to genus too, but such seed is not theirs alone.
    seeds.loc[seeds["species_index"].isin(species.index[species["genus_only"]]), "species"] = UNIDENTIFIED
    if strays := seeds.loc[seeds["plot"] < 0, "count_min"].sum():
        notes.append(f"{strays:,.0f} seeds fell on plots with no tree of this taxon, and are not used.")
    years = years.assign(tree=trees.index.get_indexer(years["tree_index"]))
    trees = trees.assign(
        plot=plots.get_indexer(trees["plot_index"]), species=species.index.get_indexer(trees["species_index"])
    ).reset_index(drop=True)
    seeds = _sort_into_channels(seeds[seeds["plot"] >= 0], trees, names, notes)
    traps = traps.loc[np.unique(seeds["trap_index"])]
    seeds["trap"] = traps.index.get_indexer(seeds["trap_index"])
    traps = traps.assign(plot=plots.get_indexer(traps["plot_index"])).reset_index(drop=True)
    _require_enough(trees, traps, seeds)

    covariates = covariates_at(inputs, options.covariates, years["tree_index"], years["year"], notes)
    years = _settle_crops(years.join(trees[["plot", "species"]], on="tree"), species, notes)
    plot_years = _distinct(pd.concat([years, seeds]), ["plot", "year"])
    channels = _distinct(seeds, ["plot", "species"])
    columns = channels.reset_index(names="channel").merge(_distinct(seeds, ["plot", "year"]), on="plot")
    for rows in years, columns:
        rows["plot_year"] = pd.MultiIndex.from_frame(plot_years).get_indexer(
            pd.MultiIndex.from_frame(rows[["plot", "year"]])
        )
    cells = columns.reset_index(names="column").merge(
        traps["plot"].reset_index().rename(columns={"index": "trap"})
    )
    cells = cells.merge(seeds, how="left").fillna({"exposure": 0.0, "count_min": 0.0, "count_max": 0.0})
    cells["held_out"] = _hold_out(cells, taxon.part)
    species = species.reset_index(drop=True)
    tables = species, trees, years, covariates, traps, plot_years, channels, columns, cells
    yearly = [is_yearly(inputs, name) for name in covariates]
    return FecundityStudy(names, *tables, map_edges(inputs, traps), yearly, notes)


def _distinct(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows[keys].astype(np.int64).drop_duplicates().sort_values(keys, ignore_index=True)


def _sort_into_channels(
    seeds: pd.DataFrame, trees: pd.DataFrame, plots: list[str], notes: list[str]
) -> pd.DataFrame:
    """Counts by the types that each plot really tells apart.

    Seeds of a species without trees on the plot join the unidentified ones. Where there are any of those,
    a species that was never identified on the plot is taken to be among them.
    """
    tables = []
    for plot, rows in seeds.groupby("plot"):
        mapped = rows["species"].isin(trees.loc[trees["plot"] == plot, "species"])
        found = rows.groupby("species_index")["count_max"].transform("max") > 0
        if (found & ~mapped).any():
            keep = found
            if _labelling_changed(rows, mapped):
                mapped[:] = False
                notes.append(
                    f"On {plots[plot]}, nearly all seeds were identified to species in some years and nearly "
                    "none in others. All are taken as unidentified."
                )
        else:
            keep = mapped if mapped.any() else rows["species"] == UNIDENTIFIED
        rows = rows.assign(species=rows["species"].where(mapped, UNIDENTIFIED))[keep]
        rows["types"] = rows.groupby("species")["species_index"].transform("nunique")
        tables.append(rows)
    rows = pd.concat(tables) if tables else seeds.assign(types=1)
    by_cell = rows.assign(exposure=rows["area"] * rows["active"]).groupby(
        ["plot", "species", "year", "trap_index"]
    )
    cells = by_cell[["count_min", "count_max"]].sum().join(by_cell["exposure"].mean())
    return cells[by_cell.size() >= by_cell["types"].first()].reset_index()


def _labelling_changed(rows: pd.DataFrame, identified: pd.Series) -> bool:
    """Whether no one share of identified seed can describe all of a plot's years."""
    seeds = rows["count_min"].groupby(rows["year"]).sum()
    share = ((rows["count_min"] * identified).groupby(rows["year"]).sum() / seeds)[seeds >= LEAST_SEEDS]
    return bool(share.min() < 0.1 and share.max() > 0.9)


def _require_enough(trees: pd.DataFrame, traps: pd.DataFrame, seeds: pd.DataFrame) -> None:
    near_traps = trees.dropna(subset=["x", "y"])["plot"].isin(traps["plot"]).sum()
    for found, least, what in (
        (seeds["count_min"].sum(), LEAST_SEEDS, "seeds in traps"),
        (len(traps), LEAST_TRAPS, "traps"),
        (near_traps, LEAST_TREES, "mapped trees on plots with traps"),
    ):
        if found < least:
            raise NotEnoughData(f"{found:.0f} {what}; at least {least} are needed")
    if (pairs := (trees["plot"].value_counts() * traps["plot"].value_counts()).sum()) > MOST_PAIRS:
        raise NotEnoughData(f"{pairs:,.0f} pairs of a tree and a trap; the limit is {MOST_PAIRS:,}")


def _settle_crops(years: pd.DataFrame, species: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add `effort`, the fruits counted for each seed borne: NaN without a count that can be used."""
    effort = years["crop_fraction"] / species["seeds_per_fruit"].to_numpy()[years["species"]]
    if unusable := (years["crop_min"].notna() & effort.isna()).sum():
        notes.append(f"{unusable:,} crop counts are not used, since their species has no seeds per fruit.")
    return years.assign(effort=effort).reset_index(drop=True)


def _hold_out(cells: pd.DataFrame, part: str) -> pd.Series:
    """Every fifth trap, or the last year of each plot that has three or more."""
    counted = cells["exposure"] > 0
    if not part:
        return counted & False
    years = cells.groupby("plot")["year"]
    last_year = (cells["year"] == years.transform("max")) & (years.transform("nunique") >= 3)
    held_out = counted & (last_year if part == "years" else cells["trap"] % _TRAPS_PER_HELD_OUT == 2)
    if not held_out.any() or cells.loc[~held_out, "count_min"].sum() < LEAST_SEEDS:
        raise NotEnoughData(f"too few {part} to hold some out")
    return held_out
