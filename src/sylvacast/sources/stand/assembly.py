"""Reads all the files of one stand, and ties each row to a tree."""

from typing import NamedTuple

import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.stand import jumps, maps, species, stems, units
from sylvacast.sources.stand.absences import settle_absences
from sylvacast.sources.stand.census import TRAITS, TREE, describe_trees, read_census
from sylvacast.sources.stand.cores import read_rings
from sylvacast.sources.stand.covariates import with_covariates
from sylvacast.sources.stand.fields import CensusStatus
from sylvacast.sources.stand.folder import Sheet, StandFolder
from sylvacast.sources.stand.forestgeo import forestgeo_files, read_forestgeo
from sylvacast.sources.stand.labels import UNUSED_TREE, Labels
from sylvacast.sources.stand.lives import lives
from sylvacast.sources.stand.plots import describe_plots, read_weather
from sylvacast.sources.stand.seeds import AREA, TRAP, read_seeds
from sylvacast.sources.stand.sightings import gather_crowns, read_sightings

_SEED_COLUMNS = [*TRAP, "year", "species", "area_m2", "active", "count_min", "count_max"]


class StandTables(NamedTuple):
    """A stand. `tree_id` counts its trees from 0, and `records` has a row for each live tree and census."""

    plots: pd.DataFrame
    trees: pd.DataFrame
    records: pd.DataFrame
    rings: pd.DataFrame
    crowns: pd.DataFrame
    traps: pd.DataFrame
    seeds: pd.DataFrame
    traits: pd.DataFrame
    weather: pd.DataFrame


def read_folder(folder: StandFolder) -> StandTables:
    files = forestgeo_files(folder)
    census = read_forestgeo(folder, files) if files else read_census(folder)
    folder.plots = sorted(census.rows["plot"].unique())
    units.check_diameters(census, folder)
    jumps.blank_lone_giants(census, folder)
    listed = census.rows
    labels = _choose_trees(census, folder)
    live = Sheet(census.location, census.rows[census.rows["status"] == CensusStatus.ALIVE], folder.counts)
    stems.follow_stems(live)
    records = stems.number_series(live.rows, folder)

    places = maps.read_map(folder, "trees", "tree", *TRAITS, census=census)
    trees = describe_trees(live, places).rename_axis("tree_id")
    traps, seeds = _read_traps(folder, live, places, trees)
    units.check_map(trees, traps, records, folder)
    traits = species.read_traits(folder)
    names = species.spell_out([*trees["species"].unique(), *seeds["species"].unique()], traits)
    latin = {name: names[name.casefold()] for name in traits["latin"].dropna().index}
    for table in trees, seeds:
        table["species"] = table["species"].replace(latin)

    last_census = trees["plot"].map(census.rows.groupby("plot")["year"].max())
    sightings = read_sightings(folder, labels, last_census)
    if (census.rows["stem"] == "").all():
        sightings["stem"] = pd.Series(dtype="string")
    trees = trees.join(
        [lives(census.rows, sightings, folder.counts), stems.first_stems(census.rows, records)]
    )
    settle_absences(trees, listed, folder, complete=bool(files))
    lost = (trees["first_dead"] < 0) & (trees["last_alive"] < last_census)
    folder.counts["trees_lost_before_last_census"] += int(lost.sum())
    rings = read_rings(folder, labels, trees, names)
    units.check_rings(rings, records, folder)
    plots = sorted({*trees["plot"], *traps["plot"]})
    return StandTables(
        plots=describe_plots(folder, plots, [places.rows, census.rows, traps]),
        trees=with_covariates(trees.reset_index(), places.rows, TREE),
        records=records,
        rings=rings,
        crowns=gather_crowns(records, sightings, trees, folder),
        traps=traps,
        seeds=seeds,
        traits=traits.rename(index=latin),
        weather=read_weather(folder, plots),
    )


def _choose_trees(census: Sheet, folder: StandFolder) -> Labels:
    """Keep the trees that were measured alive, and number them in `tree_id`."""
    rows = census.rows
    everyone = rows.assign(
        living=rows["status"].isin([CensusStatus.ALIVE, CensusStatus.STEM_GONE]),
        measured=(rows["status"] == CensusStatus.ALIVE) & rows["diameter_cm"].notna(),
    ).groupby(TREE)
    trees = everyone[["living", "measured"]].any().reset_index()
    if not trees["measured"].any():
        raise InputError(
            f"{census.location}: found no diameters of live trees; expected a row for each tree and census."
        )
    trees["tree_id"] = (trees["measured"].cumsum() - 1).where(trees["measured"], UNUSED_TREE)
    own = trees.iloc[everyone.ngroup()]
    rows["tree_id"] = own["tree_id"].to_numpy()
    census.counts["set_aside_trees_never_alive"] += int((~trees["living"]).sum())
    census.set_aside(~own["living"], "tree_records_of_trees_never_alive")
    census.set_aside(census.rows["tree_id"] == UNUSED_TREE, "tree_records_of_trees_never_measured")
    census.set_aside(census.rows["status"].isna(), "tree_records_of_unknown_status")
    return Labels(trees, folder.named_plots)


def _read_traps(
    folder: StandFolder, census: Sheet, places: Sheet, trees: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The traps and their seeds. `trees` are put on the same grid."""
    if "seeds" not in folder.files and "traps" not in folder.files:
        traps = pd.DataFrame({name: [] for name in (*TRAP, "x", "y", "region", "elevation")})
        maps.choose_grids(trees, trees.iloc[:0].copy(), folder.notes)
        return traps, pd.DataFrame({name: [] for name in _SEED_COLUMNS})
    trap_places = maps.read_map(folder, "traps", "trap", AREA)
    maps.choose_grids(trees, trap_places.rows, folder.notes)
    if trees["x"].isna().all():
        where = places.location if "trees" in folder.files else "trees.csv, or by columns x and y here"
        census.refuse(census.rows["tree"].notna(), "tree", f"a plot and tree mapped in {where}")
    if (strange := ~trap_places.rows["plot"].isin(trees["plot"])).all():
        trap_places.refuse(strange, "plot", "a plot of the census")
    seeds = read_seeds(folder, trap_places, set(trees["species"]))
    return trap_places.rows.dropna(subset=["x", "y"]), seeds.copy()
