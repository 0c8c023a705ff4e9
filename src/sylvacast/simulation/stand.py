"""A simulated stand, written as MASTIF's tables."""

from pathlib import Path

import numpy as np
import xarray as xr

from sylvacast.models.fecundity import Survey, Truth, simulate
from sylvacast.models.fecundity.taxa import table

DEMO_TRUTH = Truth()
_DEMO_SURVEY = Survey(plots=3, trees=35, traps=25, years=8)


def write_stand(folder: Path, rng: np.random.Generator) -> None:
    """Write a small stand of one species, with seed traps and the parameters of `DEMO_TRUTH`."""
    write_tables(folder, simulate(DEMO_TRUTH, _DEMO_SURVEY, rng).inputs, ["liriTuli"])


def write_tables(folder: Path, inputs: xr.DataTree, codes: list[str]) -> None:
    """Write the inputs that `simulate` gave, with these codes for their species and types of seed."""
    plots, names = inputs["stand/plots"]["name"].to_numpy(), np.array(codes)
    trees, traps = (
        table(inputs, f"{kind}s")
        .rename(columns={"label": kind})
        .assign(plot=lambda rows: plots[rows["plot_index"]])
        for kind in ("tree", "trap")
    )
    trees = trees.assign(
        species=names[trees["species_index"]], sex=np.array(["", "female", "male"])[trees["sex"]]
    )
    years = table(inputs, "tree_years").join(trees, on="tree_index")
    census = years[["plot", "tree", "species", "year"]].assign(
        diam=years["diameter"],
        repr=years["reproductive"].astype("Int64").replace(-1, None),
        cropCount=years["crop_min"].astype("Int64"),
        cropFraction=years["crop_fraction"],
        cropFractionSd=years["crop_fraction_sd"],
    )
    seeds = table(inputs, "seeds").join(traps, on="trap_index")
    seeds = seeds.assign(kind=names[seeds["species_index"]], count=seeds["count_min"].astype(int))
    counts = seeds.pivot(index=["plot", "trap", "year", "area", "active"], columns="kind", values="count")
    tables = {
        "treeData": census.dropna(axis=1, how="all"),
        "xytree": trees[["plot", "tree", "x", "y", *(["sex"] if trees["sex"].any() else [])]],
        "seedData": counts.reset_index(),
        "xytrap": traps[["plot", "trap", "x", "y"]],
        "seedTraits": table(inputs, "species").assign(
            species=names, seedsPerFruit=lambda rows: rows["seeds_per_fruit"]
        )[["species", "seedsPerFruit"]],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False, na_rep="NA")
