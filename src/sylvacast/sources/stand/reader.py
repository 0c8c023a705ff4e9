"""Joins the tables of one or more stands into the groups of `inputs.zarr/stand`."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.options import InputOptions
from sylvacast.sources.reading import Reading
from sylvacast.sources.stand import maps, species
from sylvacast.sources.stand.census import COVARIATE, TRAITS, TREE, describe_trees, read_census
from sylvacast.sources.stand.folder import Folder
from sylvacast.sources.stand.seeds import AREA, TRAP, read_seeds
from sylvacast.sources.stand.years import MOST_YEARS_BEYOND, fill_years
from sylvacast.store.schema import dataset
from sylvacast.store.variables import stand as layouts

_SEED_COLUMNS = [*TRAP, "year", "species", "area_m2", "active", "count_min", "count_max"]


class StandInput(InputOptions):
    """A folder or zip of a stand's tables."""


class _Tables(NamedTuple):
    trees: pd.DataFrame
    records: pd.DataFrame
    traps: pd.DataFrame
    seeds: pd.DataFrame
    traits: pd.DataFrame


def read_stand(options: Sequence[StandInput]) -> Reading:
    """Read stands. Each folder has its own maps, so a plot whose name recurs is given a number."""
    counts: Counter[str] = Counter()
    notes: list[str] = []
    stands, taken = [], set[str]()
    for number, location in enumerate(dict.fromkeys(entry.path for entry in options), 1):
        stand = _read_folder(Folder(location, counts, notes))
        plots = {*stand.trees["plot"], *stand.traps["plot"]}
        names = {plot: f"{plot} ({number})" if plot in taken else plot for plot in plots}
        for table in stand.trees, stand.records, stand.traps, stand.seeds:
            table["plot"] = table["plot"].map(names).astype("string")
        taken.update(names.values())
        stands.append(stand)
    groups = _index(_Tables(*(pd.concat(tables) for tables in zip(*stands, strict=True))))
    _account(groups, counts, notes)
    return Reading(layouts.complete(groups), +counts, notes)


def _read_folder(folder: Folder) -> _Tables:
    census = read_census(folder)
    measured = census.rows.groupby(TREE)["diameter_cm"].transform("count")
    census.set_aside(measured == 0, "tree_records_of_trees_never_measured")
    if census.rows.empty:
        raise InputError(f"{census.location}: found no diameters; expected a row for each tree and census.")
    places = maps.read_map(folder, "trees", "tree", *TRAITS)
    traps = pd.DataFrame({name: [] for name in (*TRAP, "x", "y")})
    seeds = pd.DataFrame({name: [] for name in _SEED_COLUMNS})
    trapped = "seeds" in folder.files or "traps" in folder.files
    if trapped:
        trap_places = maps.read_map(folder, "traps", "trap", AREA)
        maps.choose_grids(places.rows, trap_places.rows, folder.notes)
    trees = describe_trees(census, places).reset_index()
    if trapped:
        if trees["x"].isna().all():
            census.refuse(census.rows["tree"].notna(), "tree", f"a plot and tree mapped in {places.location}")
        seeds = read_seeds(folder, trap_places, set(trees["species"]))
        traps = trap_places.rows.dropna(subset=["x", "y"])
    return _Tables(trees, census.rows, traps, seeds, species.read_traits(folder))


def _index(tables: _Tables) -> dict[str, xr.Dataset]:
    """Replace labels by positions, in an order that does not depend on that of the files' rows."""
    trees, records, traps, seeds, traits = tables
    trees, traps = trees.sort_values(TREE), traps.sort_values(TRAP)
    plots = pd.Index(sorted({*trees["plot"], *traps["plot"]}))
    spelling = species.unify(
        [*trees["species"].value_counts().index, *seeds["species"].unique(), *traits.index]
    )
    names = pd.Index(sorted({spelling[name] for name in {*trees["species"], *seeds["species"]}}))
    for table in trees, seeds:
        table["species_index"] = names.get_indexer(table["species"].map(spelling))
    for table, label in (trees, "tree"), (traps, "trap"):
        table["plot_index"], table["label"] = plots.get_indexer(table["plot"]), table[label]

    seeds = seeds.assign(trap_index=_positions(seeds, traps, TRAP), area=seeds["area_m2"])
    records = records.assign(tree_index=_positions(records, trees, TREE))
    years = fill_years(records, seeds.groupby("plot")["year"].agg(["min", "max"]).astype(float))
    years = years.assign(diameter=years["diameter_cm"], reproductive=years["reproductive"].fillna(-1))
    covariates = sorted(name for name in years if name.startswith(COVARIATE) and years[name].notna().any())
    trees = trees.assign(last_alive=records.groupby("tree_index")["year"].max().to_numpy(), first_dead=-1)
    measured = years[years["measured"]].assign(day=-1, diameter_sd=np.nan, series=0)
    return {
        "plots": dataset(layouts.PLOTS, pd.DataFrame({"name": plots, "region": "", "elevation": np.nan})),
        "censuses": dataset(layouts.CENSUSES, measured),
        "species": dataset(layouts.SPECIES, species.describe(list(names), traits.rename(index=spelling))),
        "trees": dataset(layouts.TREES, trees),
        "tree_years": dataset(layouts.TREE_YEARS, years),
        "covariates": dataset(
            layouts.COVARIATES,
            {"name": [name.removeprefix(COVARIATE) for name in covariates], "value": years[covariates]},
        ),
        "traps": dataset(layouts.TRAPS, traps),
        "seeds": dataset(layouts.SEEDS, seeds.sort_values(["trap_index", "year", "species_index"])),
    }


def _positions(rows: pd.DataFrame, among: pd.DataFrame, keys: list[str]) -> np.ndarray:
    return pd.MultiIndex.from_frame(among[keys]).get_indexer(pd.MultiIndex.from_frame(rows[keys]))


def _account(groups: dict[str, xr.Dataset], counts: Counter[str], notes: list[str]) -> None:
    trees, years, seeds = groups["trees"], groups["tree_years"], groups["seeds"]
    counts.update(
        plots=groups["plots"].sizes["plot"],
        trees=trees.sizes["tree"],
        trees_without_position=int((trees["x"] + trees["y"]).isnull().sum()),
        tree_years=years.sizes["tree_year"],
        diameters_filled_in=int((~years["measured"]).sum()),
        reproduction_records=int((years["reproductive"] >= 0).sum()),
        traps=groups["traps"].sizes["trap"],
        seed_counts=seeds.sizes["record"],
        seed_counts_censored=int((seeds["count_min"] < seeds["count_max"]).sum()),
        seeds=int(seeds["count_min"].sum()),
    )
    if counts["diameters_filled_in"]:
        notes.append(
            f"{counts['diameters_filled_in']:,} yearly diameters were filled in: on a line between a tree's "
            f"censuses, and unchanged for up to {MOST_YEARS_BEYOND} years beyond them."
        )
    if counts["trees_without_position"] and counts["traps"]:
        notes.append(
            f"{counts['trees_without_position']:,} trees have no position. Their seed counts as background."
        )
