"""Which genera and species a fit covers."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError, suggest
from sylvacast.models.base import Taxon
from sylvacast.models.fecundity.options import FecundityOptions
from sylvacast.store.variables.stand import species_code

HELD_OUT = ("traps", "years")


def table(inputs: xr.DataTree, group: str) -> pd.DataFrame:
    """One group of the stored stand."""
    return inputs[f"stand/{group}"].to_dataset().to_dataframe().reset_index(drop=True)


def list_taxa(inputs: xr.DataTree, options: FecundityOptions) -> list[Taxon]:
    """The taxa that are named, or else each genus with trees and trapped seeds, the most recorded first."""
    species, trees, seeds = (table(inputs, group) for group in ("species", "trees", "seeds"))
    years = trees["species_index"].to_numpy()[inputs["stand/tree_years"]["tree_index"].to_numpy()]
    species["size"] = np.bincount(years, minlength=len(species))
    species["seeds"] = np.bincount(seeds["species_index"], seeds["count_min"], len(species))
    named_species(species, options.dioecious, "dioecious")
    known = [str(name) for name in inputs["stand/covariates"]["name"].to_numpy()]
    for name in options.covariates:
        if name not in known:
            hint = suggest(name, known) or f" They have: {', '.join(known) or 'none'}."
            raise InputError(f"covariates: the trees' records have no numeric column {name!r}.{hint}")

    if options.taxa:
        taxa = list(dict.fromkeys(_named_taxon(species, str(name)) for name in options.taxa))
    else:
        genera = species.groupby("genus")[["size", "seeds"]].sum().query("size > 0")
        # Without any seeds, each genus is listed so that it is reported as skipped.
        genera = genera.query("seeds > 0") if genera["seeds"].any() else genera
        ranked = genera.sort_values("size", ascending=False, kind="stable").index[: options.top]
        taxa = [_taxon(genus, species[species["genus"] == genus]) for genus in ranked]
    return taxa + [replace(taxon, part=part) for taxon in taxa for part in HELD_OUT if options.holdout]


def named_species(species: pd.DataFrame, names: Iterable[str], key: str) -> pd.DataFrame:
    """The rows of `species` that are named, themselves or by their genus."""
    chosen = pd.Series(False, species.index)
    for name in names:
        match = species["genus"].str.casefold() == name.casefold()
        if not match.any():
            match = species["name"].str.casefold() == name.casefold()
        if not match.any():
            match = species["name"].map(species_code) == species_code(name)
        if not match.any():
            genera = sorted(set(species["genus"]))
            hint = suggest(name, [*genera, *species["name"]]) or f" Its genera are {', '.join(genera[:20])}."
            raise InputError(f"{key}: the stand has no species or genus {name!r}.{hint}")
        chosen |= match
    return species[chosen]


def _named_taxon(species: pd.DataFrame, name: str) -> Taxon:
    members = named_species(species, [name], "taxa")
    genus = members["genus"].iloc[0]
    if genus.casefold() == name.casefold():
        return _taxon(genus, members)
    others = species[species["genus"] == genus].drop(members.index, errors="ignore")
    unidentified = others[(others["size"] == 0) | others["genus_only"]]
    if not others["size"].any():
        return _taxon(name, pd.concat([members, unidentified]))
    if unidentified["seeds"].any():
        raise InputError(
            f"taxa: {name!r} shares {unidentified['seeds'].sum():,.0f} unidentified seeds with others; "
            f"expected its genus, {genus!r}, whose fit gives each species its own fecundity."
        )
    return _taxon(name, members)


def _taxon(name: str, members: pd.DataFrame) -> Taxon:
    return Taxon(name, tuple(members["name"]), int(members["size"].sum()))
