"""The stored stand as tables, and its species and genera by name."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, suggest
from sylvacast.models.base import Taxon
from sylvacast.store.variables.stand import species_code


def table(inputs: xr.DataTree, group: str) -> pd.DataFrame:
    """One group of the stored stand."""
    return inputs[f"stand/{group}"].to_dataset().to_dataframe().reset_index(drop=True)


def tallied_species(inputs: xr.DataTree) -> pd.DataFrame:
    """The species, each with its number of tree-years as `size`, and of trapped `seeds`."""
    species, seeds = table(inputs, "species"), table(inputs, "seeds")
    years = inputs["stand/trees"]["species_index"].to_numpy()[inputs["stand/tree_years"]["tree_index"]]
    species["size"] = np.bincount(years, minlength=len(species))
    species["seeds"] = np.bincount(seeds["species_index"], seeds["count_min"], len(species))
    return species


def require_columns(names: Iterable[str], group: xr.DataTree, owner: str) -> None:
    """Refuse covariates that are not among the `name`s of a group."""
    known = [str(name) for name in group["name"].to_numpy()]
    for name in names:
        if name not in known:
            hint = suggest(name, known) or f" They have: {', '.join(known) or 'none'}."
            raise InputError(f"covariates: {owner} have no numeric column {name!r}.{hint}")


def named_species(species: pd.DataFrame, names: Iterable[str], key: str) -> pd.DataFrame:
    """The rows of `species` that are named, themselves or by their genus."""
    chosen = pd.Series(False, species.index)
    for name in names:
        match = species["genus"].str.casefold() == name.casefold()
        if not match.any():
            match = species["name"].str.casefold() == name.casefold()
        if not match.any():
            match = species["name"].map(species_code) == species_code(name)
            match &= ~species["name"].str.contains(" ") | (" " not in name)  # two full names can share a code
        if not match.any():
            genera = sorted(set(species["genus"]))
            hint = suggest(name, [*genera, *species["name"]]) or f" Its genera are {', '.join(genera[:20])}."
            raise InputError(f"{key}: the stand has no species or genus {name!r}.{hint}")
        chosen |= match
    return species[chosen]


def named_taxon(species: pd.DataFrame, name: str) -> Taxon:
    members = named_species(species, [name], "taxa")
    genus = members["genus"].iloc[0]
    if genus.casefold() == name.casefold():
        return taxon_of(genus, members)
    others = species[species["genus"] == genus].drop(members.index, errors="ignore")
    unidentified = others[(others["size"] == 0) | others["genus_only"]]
    if not others["size"].any():
        return taxon_of(name, pd.concat([members, unidentified]))
    if unidentified["seeds"].any():
        raise InputError(
            f"taxa: {name!r} shares {unidentified['seeds'].sum():,.0f} unidentified seeds with others; "
            f"expected its genus, {genus!r}, whose fit gives each species its own fecundity."
        )
    return taxon_of(name, members)


def taxon_of(name: str, members: pd.DataFrame) -> Taxon:
    return Taxon(name, tuple(members["name"]), int(members["size"].sum()))
