"""A simulated forest as the models see it, by way of the real files and the real reader."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.simulation.fiadb import write_fiadb
from sylvacast.simulation.forest import Forest, simulate
from sylvacast.sources.fia import FiaInput, read_fia
from sylvacast.store.schema import dataset
from sylvacast.store.variables.places import CLIMATE


def simulated_inputs(forest: Forest, plots: int, years: range, rng: np.random.Generator) -> xr.DataTree:
    """The groups `fia` and `climate`. A species with the code 7 is named "Genus s7"."""
    shape = plots, len(years)
    warmth = rng.normal(0, 2, (plots, 1)) + rng.normal(0, 1, len(years))
    places = pd.DataFrame({"UNITCD": 1 + np.arange(plots) // 5 % 3, "LAT": 45.0, "LON": -90.0})
    names = {each.code: (f"Genus s{each.code}", "") for each in forest.species}
    with TemporaryDirectory() as folder:
        write_fiadb(Path(folder), places, simulate(forest, warmth, rng), years, names)
        groups = {f"fia/{name}": group for name, group in read_fia(FiaInput(path=folder)).groups.items()}
    warmth = warmth[groups["fia/plots"]["number"].to_numpy() - 1]  # the reader puts plots in its own order
    climate = dataset(CLIMATE, {"tmean_jfm_c": warmth - 5, "ppt_annual_mm": rng.normal(800, 100, shape)})
    climate = climate.assign_coords(year=list(years)).reindex(year=np.array(years) - 1, method="nearest")
    return xr.DataTree.from_dict(groups | {"climate": climate})
