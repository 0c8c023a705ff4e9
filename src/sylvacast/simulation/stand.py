"""A simulated stand, written as tidy tables and Tucson files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.models.shared.taxa import table
from sylvacast.models.stand import Survey, Truth, simulate
from sylvacast.store.variables.stand import CrownClass

DEMO_TRUTH = Truth(genus="Acer", growth_intercept=(-1.3,), seed_intercept=(7.0,))
_DEMO_SURVEY = Survey(plots=2, trees=60, traps=25, years=9, interval=2, side_m=60.0, cored=0.4)
_TREE_YEAR = ["tree_index", "year"]
_BREAST_HEIGHT_M = 1.3
_END_OF_MICROMETRES = -9999


def write_stand(folder: Path, rng: np.random.Generator) -> None:
    """Write a small stand of red maple, with every kind of data and the parameters of `DEMO_TRUTH`."""
    write_tables(folder, simulate(DEMO_TRUTH, _DEMO_SURVEY, rng).inputs, ["acerRubr"])


def write_tables(folder: Path, inputs: xr.DataTree, codes: Sequence[str] | None = None) -> None:
    """Write the groups under `stand` as the files from which they would be read.

    `codes` replace the names of the species, and imply their genera. Rings are rounded to 0.001 mm.
    """
    plots = table(inputs, "plots").rename(columns={"name": "plot"})
    species = table(inputs, "species").rename(columns={"name": "species"})
    if codes is not None:
        species = species.assign(species=list(codes), genus=None)
    trees, traps = (
        table(inputs, f"{kind}s").rename(columns={"label": kind}).join(plots["plot"], on="plot_index")
        for kind in ("tree", "trap")
    )
    trees = trees.join(species["species"], on="species_index")
    trees["sex"] = trees["sex"].map({1: "female", 2: "male"})
    seeds = table(inputs, "seeds").join(traps, on="trap_index").join(species["species"], on="species_index")
    rings = table(inputs, "rings").join(trees[["plot", "tree"]], on="tree_index")
    rings["core"] = [f"C{core + 1:05}" for core in rings["core_index"]]
    weather = inputs["stand/weather"]
    years = pd.DataFrame({"plot": plots["plot"].to_numpy()[weather["plot_index"]], "year": weather["year"]})
    tables = {
        "plots": plots.replace({"region": {"": None}}),
        "species": species[["species", "genus", "seeds_per_fruit"]],
        "trees": trees[["plot", "tree", "species", "x", "y", "sex"]],
        "census": _census(inputs, trees),
        "core_trees": rings[["core", "plot", "tree"]].drop_duplicates(),
        "traps": traps[["plot", "trap", "x", "y"]] if len(seeds) else pd.DataFrame(),
        "seeds": seeds[["plot", "trap", "year", "species", "area", "active"]].join(_bounds(seeds, "count")),
        "weather": years.join(_named_values(weather)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if len(rows):
            rows.dropna(axis=1, how="all").to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    if len(rings):
        (folder / "cores.rwl").write_text("".join(_tucson_rows(rings)))


def _census(inputs: xr.DataTree, trees: pd.DataFrame) -> pd.DataFrame:
    """A row for each year in which something was recorded of a tree."""
    measured, crowns = table(inputs, "censuses"), table(inputs, "crowns")
    dates = pd.to_datetime(measured["year"].astype(str)) + pd.to_timedelta(measured["day"] - 1, unit="D")
    measured = measured[[*_TREE_YEAR, "diameter_sd"]].assign(
        diameter_cm=measured["diameter"],
        date=dates.where(measured["day"] > 0),
        hom=(_BREAST_HEIGHT_M + measured["series"] / 5).round(1) if measured["series"].any() else np.nan,
    )
    words = {kind.value: kind.name.lower() for kind in CrownClass if kind != CrownClass.NONE}
    crowns["crown_class"] = crowns["crown_class"].map(words)
    estimates = table(inputs, "estimates").rename(
        columns={"increment": "increment_mean", "light": "light_mean"}
    )
    rows = pd.concat(
        [part.set_index(_TREE_YEAR) for part in (measured, crowns, estimates, _reproduction(inputs))], axis=1
    )
    covariates = _named_values(inputs["stand/covariates"]).set_axis(
        pd.MultiIndex.from_frame(table(inputs, "tree_years")[_TREE_YEAR])
    )
    rows = pd.concat([rows, covariates.drop(columns=rows.columns, errors="ignore")], axis=1).dropna(how="all")
    ends = [pd.MultiIndex.from_arrays([trees.index, trees[end]]) for end in ("last_alive", "first_dead")]
    rows = rows.reindex(rows.index.union(ends[0]).union(ends[1])).rename_axis(_TREE_YEAR).reset_index()
    own = trees.iloc[rows["tree_index"]].reset_index(drop=True)
    alive, dead = rows["year"].between(0, own["last_alive"]), rows["year"] == own["first_dead"].replace(-1, 0)
    head = own[["plot", "tree"]].assign(year=rows["year"], status=np.where(alive, "alive", "dead"))
    return head.join(rows.drop(columns=_TREE_YEAR)[alive])[alive | dead]


def _reproduction(inputs: xr.DataTree) -> pd.DataFrame:
    years = table(inputs, "tree_years")
    return (
        years[[*_TREE_YEAR, "crop_fraction", "crop_fraction_sd"]]
        .join(_bounds(years, "crop").rename(columns={"crop": "crop_count"}))
        .assign(
            reproductive=years["reproductive"].astype("Int64").mask(years["reproductive"] < 0),
            serotinous=years["serotinous"].astype("Int64") if years["serotinous"].any() else np.nan,
        )
    )


def _bounds(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """A count where it is exact, and elsewhere its bounds, of which an infinite one is left empty."""
    least, most = rows[f"{name}_min"], rows[f"{name}_max"].replace(np.inf, np.nan)
    exact = least == most
    columns = {name: least.where(exact), f"{name}_min": least.mask(exact), f"{name}_max": most.mask(exact)}
    return pd.DataFrame(columns).astype("Int64")


def _named_values(group: xr.DataTree | xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame(group["value"].to_numpy(), columns=group["name"].to_numpy().tolist())


def _tucson_rows(rings: pd.DataFrame) -> Iterator[str]:
    """A core that lacks some years is written as several series of one name."""
    rings = rings.sort_values(["core", "year"])
    for (core, _), series in rings.groupby([rings["core"], rings["year"].diff().ne(1).cumsum()]):
        values = [*(series["width"] * 1000).round().astype(int), _END_OF_MICROMETRES]
        year = int(series["year"].iloc[0])
        while values:
            decade, values = values[: 10 - year % 10], values[10 - year % 10 :]
            yield f"{core:<8}{year:>4}{''.join(f'{value:>6}' for value in decade)}\n"
            year += len(decade)
