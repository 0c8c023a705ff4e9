"""Which species of an inventory a name stands for."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from sylvacast.errors import InputError, suggest
from sylvacast.estimation.dominance import basal_area_by_species
from sylvacast.inventory import Inventory
from sylvacast.models.base import FitOptions, Taxon

POOLED = "other species"
DEFAULT_TOP = 20
LEAST_RECORDS = 200  # of living stems, for a species to be fitted without being asked for


def chosen_taxa(inventory: Inventory, options: FitOptions) -> list[Taxon]:
    """The taxa named; or the `top` species by records; or else those with most basal area."""
    species = inventory.species_table
    if options.taxa:
        return list(dict.fromkeys(_named(species, name) for name in options.taxa))
    records = species.groupby("name")["records"].sum().sort_values(ascending=False, kind="stable")
    names = records.index[records >= (1 if options.top else LEAST_RECORDS)]
    if names.empty:
        raise InputError(f"no species has {LEAST_RECORDS} records of living stems; name some with `taxa`.")
    if not options.top:
        areas = (
            basal_area_by_species(inventory)
            .reindex(species.index, fill_value=0)
            .groupby(species["name"])
            .sum()
        )
        names = areas.loc[names].sort_values(["trees", "stems"], ascending=False).index
    return [_taxon(name, species[species["name"] == name]) for name in names[: options.top or DEFAULT_TOP]]


def pooled_taxon(species: pd.DataFrame, taxa: Sequence[Taxon]) -> list[Taxon]:
    """All the species that `taxa` leave out, as one; or nothing if there are none."""
    rest = _taxon(POOLED, species.drop([code for taxon in taxa for code in taxon.members]))
    return [replace(rest, pooled=True)] if rest.size else []


def _named(species: pd.DataFrame, asked: str | int) -> Taxon:
    text = " ".join(str(asked).replace("_", " ").split())
    if text.isdecimal() and int(text) in species.index:
        found = species.loc[[int(text)]]
        return _variety(species, found)
    for column in ("name", "genus"):
        found = species[species[column].str.casefold() == text.casefold()]
        if len(found):
            return _taxon(found[column].iloc[found["records"].argmax()], found)
    if len(found := species[species["common_name"].str.casefold() == text.casefold()]):
        return _variety(species, found)
    present = species[species["records"] > 0]
    hint = suggest(text, [*present["name"], *present["genus"], *present["common_name"]])
    raise InputError(f"taxa: {asked!r} is no species, genus, common name or code of REF_SPECIES.{hint}")


def _variety(species: pd.DataFrame, found: pd.DataFrame) -> Taxon:
    """Varieties share their species' name, so one that has others beside it adds its common name or code."""
    code = found["records"].idxmax()
    name, common = found["name"][code], found["common_name"][code]
    others = species.drop(found.index).query("records > 0")
    if not (others["name"] == name).any():
        return _taxon(name, found)
    return _taxon(
        f"{name} ({common if common and common not in set(others['common_name']) else code})", found
    )


def _taxon(name: str, species: pd.DataFrame) -> Taxon:
    present = species[species["present"]]
    return Taxon(name, tuple(map(int, present.index)), int(present["records"].sum()))
