"""The REF_SPECIES table: the name of each species code."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.ledger import count
from sylvacast.sources.fia.rows import declare, find, pick
from sylvacast.sources.reading import Reading
from sylvacast.store.schema import dataset
from sylvacast.store.variables.inventory import SPECIES

_COLUMNS = [
    *declare("int", "SPCD"),
    *declare("text", "GENUS SPECIES"),
    *declare("text", "COMMON_NAME", required=False),
]


def species_of(database: Database, species: NDArray[np.int32], reading: Reading) -> xr.Dataset:
    """The names of every listed species, so that an absent one is told from a misspelt one.

    One that the list lacks keeps its trees, as an unknown.
    """
    listed = database.read("REF_SPECIES", _COLUMNS)
    codes = np.union1d(species, listed["SPCD"][(listed["SPCD"] >= 0) & (listed["GENUS"] != "")])
    row = find([codes], [listed["SPCD"]])
    genus, epithet, common = (pick(listed[name], row, "") for name in ("GENUS", "SPECIES", "COMMON_NAME"))
    unknown = genus == ""
    if unknown.any():
        count(reading, "tree_records_unknown_species", np.isin(species, codes[unknown]).sum())
        shown = ", ".join(map(str, codes[unknown][:10]))
        reading.notes.append(f"REF_SPECIES does not name SPCD {shown}. Such trees have the genus Unknown.")
    genus[unknown], epithet[unknown] = "Unknown", [f"SPCD{code}" for code in codes[unknown]]
    names = [f"{first} {second or 'spp.'}" for first, second in zip(genus, epithet, strict=True)]
    return dataset(SPECIES, {"code": codes, "genus": genus, "name": names, "common_name": common})
