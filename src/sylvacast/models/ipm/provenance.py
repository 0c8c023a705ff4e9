"""What a fit stores of its inventory, so that it can be applied to another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.store.schema import Layout, Variable, dataset
from sylvacast.store.variables.inventory import SPECIES

KNOWN_SPECIES: Layout = {
    **SPECIES,
    "member": Variable(("code",), "bool", "", "whether the species is part of this taxon"),
    "largest_cm": Variable(("code",), "float64", "cm", "its largest diameter on record"),
}


def provenance(inventory: Inventory, members: Sequence[int]) -> dict[str, xr.Dataset]:
    """The groups `design` and `species`, which lists every species on record."""
    blocks = (chunk.sliced.trees[["species", "diameter"]].to_dataframe() for chunk in inventory.chunks())
    largest = pd.concat(each.groupby("species")["diameter"].max() for each in blocks).groupby(level=0).max()
    species = inventory.species.to_dataframe().loc[np.union1d(largest.index, members).astype(int)]
    species = species.assign(member=species.index.isin(members), largest_cm=largest)
    return {"design": inventory.design.to_dataset(), "species": dataset(KNOWN_SPECIES, species.reset_index())}


def counterparts(inventory: Inventory, known: pd.DataFrame) -> pd.Series:
    """For each species of an inventory, its code among a fit's `known` ones, if it is there."""
    species = inventory.species_table.query("present")
    return pd.Series(
        {code: _counterpart(code, row, known) for code, row in species.iterrows()}, dtype="Int64"
    )


def _counterpart(code: int, row: pd.Series, known: pd.DataFrame) -> int | None:
    """Varieties share a name, and so the code is tried first."""
    if code in known.index and known["name"][code] == row["name"]:
        return code
    for text in filter(None, map(_plain, (row["name"], row["common_name"]))):
        for names in known["name"], known["common_name"], known.index.to_series().astype(str):
            if (found := names.map(_plain) == text).any():
                return int(found.idxmax())
    return None


def _plain(name: str) -> str:
    return " ".join(name.replace("_", " ").split()).casefold()
