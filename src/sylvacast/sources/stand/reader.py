"""Joins the tables of one or more stands into the groups of `inputs.zarr/stand`."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.sources.entries import checking_entries
from sylvacast.sources.reading import Reading
from sylvacast.sources.stand import species
from sylvacast.sources.stand.assembly import StandTables, read_folder
from sylvacast.sources.stand.census import ESTIMATED, TREE
from sylvacast.sources.stand.covariates import named_values, with_covariates
from sylvacast.sources.stand.folder import StandFolder
from sylvacast.sources.stand.options import StandInput
from sylvacast.sources.stand.seeds import TRAP
from sylvacast.sources.stand.years import MOST_YEARS_BEYOND, fill_years
from sylvacast.store.schema import dataset
from sylvacast.store.variables import stand as layouts


def read_stand(options: Sequence[StandInput]) -> Reading:
    """Read stands. Each folder has its own maps, so a plot whose name recurs is given a number."""
    counts: Counter[str] = Counter()
    notes: list[str] = []
    stands, taken = list[StandTables](), set[str]()
    for number, entry in enumerate({entry.path: entry for entry in options}.values(), 1):
        with checking_entries(entry, notes):
            stand = read_folder(StandFolder(entry, counts, notes))
        names = {plot: f"{plot} ({number})" if plot in taken else plot for plot in stand.plots["plot"]}
        for table in stand:
            if "plot" in table:
                table["plot"] = table["plot"].map(names).astype("string")
            if "tree_id" in table:
                table["tree_id"] += sum(len(earlier.trees) for earlier in stands)
        taken.update(names.values())
        stands.append(stand)
    groups = _index(StandTables(*(pd.concat(tables) for tables in zip(*stands, strict=True))))
    _account(groups, counts, notes)
    return Reading(groups, +counts, notes)


def _index(tables: StandTables) -> dict[str, xr.Dataset]:
    """Replace labels by positions, in an order that does not depend on that of the files' rows."""
    trees, traps = tables.trees.sort_values(TREE), tables.traps.sort_values(TRAP)
    seeds, traits, sites = tables.seeds, tables.traits, tables.plots.sort_values("plot")
    plots = pd.Index(sites["plot"])
    spelling = species.unify(
        [*trees["species"].value_counts().index, *seeds["species"].unique(), *traits.index]
    )
    names = pd.Index(sorted({spelling[name] for name in {*trees["species"], *seeds["species"]}}))
    for table in trees, seeds:
        table["species_index"] = names.get_indexer(table["species"].map(spelling))
    for table, label in (trees, "tree"), (traps, "trap"):
        table["plot_index"], table["label"] = plots.get_indexer(table["plot"]), table[label]

    seeds = seeds.assign(trap_index=_positions(seeds, traps, TRAP), area=seeds["area_m2"])
    records, rings, crowns = (
        rows.assign(tree_index=pd.Index(trees["tree_id"]).get_indexer(rows["tree_id"])).sort_values(
            ["tree_index", "year"], kind="stable"
        )
        for rows in (tables.records, tables.rings, tables.crowns)
    )
    rings["core_index"] = rings.groupby(["tree_index", "core"]).ngroup()
    years = fill_years(records, trees, seeds.groupby("plot")["year"].agg(["min", "max"]).astype(float))
    years = years.assign(diameter=years["diameter_cm"], reproductive=years["reproductive"].fillna(-1))
    measured = records.assign(diameter=records["diameter_cm"], day=records["day"].fillna(-1))
    weather = tables.weather.assign(plot_index=plots.get_indexer(tables.weather["plot"]))
    weather = weather.sort_values(["plot_index", "year"])
    described = with_covariates(trees.assign(tree_index=range(len(trees))), sites, ["plot"])
    arrays = {
        "plots": sites.assign(name=sites["plot"]),
        "species": species.describe(list(names), traits.rename(index=spelling)),
        "trees": trees,
        "tree_years": years,
        "covariates": named_values(with_covariates(years, described, ["tree_index"])),
        "traps": traps,
        "seeds": seeds.sort_values(["trap_index", "year", "species_index"]),
        "censuses": measured.dropna(subset="diameter"),
        "rings": rings,
        "crowns": crowns.fillna({"crown_class": layouts.CrownClass.NONE}),
        "estimates": records.dropna(subset=list(ESTIMATED), how="all"),
        "weather": {**weather[["plot_index", "year"]], **named_values(weather)},
    }
    return {name: dataset(layout, arrays[name]) for name, layout in layouts.GROUPS.items()}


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
        diameters=groups["censuses"].sizes["measurement"],
        cores=len(np.unique(groups["rings"]["core_index"])),
        cored_trees=len(np.unique(groups["rings"]["tree_index"])),
        rings=groups["rings"].sizes["ring"],
        rings_of_width_0=int((groups["rings"]["width"] == 0).sum()),
        crowns=groups["crowns"].sizes["sighting"],
        estimates=groups["estimates"].sizes["estimate"],
        weather_records=groups["weather"].sizes["plot_year"],
        traps=groups["traps"].sizes["trap"],
        seed_counts=seeds.sizes["record"],
        seed_counts_censored=int((seeds["count_min"] < seeds["count_max"]).sum()),
        seeds=int(seeds["count_min"].sum()),
    )
    if counts["diameters_filled_in"] and counts["traps"] + counts["crop_counts"]:
        notes.append(
            f"{counts['diameters_filled_in']:,} yearly diameters were filled in: on a line between a tree's "
            f"censuses, and unchanged for up to {MOST_YEARS_BEYOND} years beyond them."
        )
    if counts["trees_without_position"] and counts["traps"]:
        notes.append(
            f"{counts['trees_without_position']:,} trees have no position. Their seed counts as background."
        )
