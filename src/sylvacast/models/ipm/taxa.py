"""Which species of an inventory a name stands for."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from sylvacast.errors import InputError, suggest
from sylvacast.estimation.dominance import basal_area_by_species
from sylvacast.inventory import Inventory
from sylvacast.measures.species import english_names
from sylvacast.models.base import FitOptions, Taxon

POOLED = "other species"
DEFAULT_TOP = 20
LEAST_RECORDS = 200  # of living stems, for a species to be fitted without being asked for
_MOST_OFFERED = 6


def chosen_taxa(inventory: Inventory, options: FitOptions) -> list[Taxon]:
    """The taxa named, and the `top` species by records; or else the species with most basal area."""
    species = inventory.species_table
    named = list(dict.fromkeys(named_taxon(species, name) for name in options.taxa or ()))
    if named and not options.top:
        return named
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
    leading = (_taxon(name, species[species["name"] == name]) for name in names[: options.top or DEFAULT_TOP])
    taken = {code for taxon in named for code in taxon.members}
    return named + [taxon for taxon in leading if taken.isdisjoint(taxon.members)]


def pooled_taxon(species: pd.DataFrame, taxa: Sequence[Taxon]) -> list[Taxon]:
    """All the species that `taxa` leave out, as one; or nothing if there are none."""
    rest = _taxon(POOLED, species.drop([code for taxon in taxa for code in taxon.members]))
    return [replace(rest, pooled=True)] if rest.size else []


def named_taxon(species: pd.DataFrame, asked: str | int) -> Taxon:
    """By its code, its scientific name or its common name; or a genus, such as "Quercus" or "oak"."""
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
    english = species["name"].str.casefold().map(english_names()).fillna("")
    if len(found := species[(english.str.casefold() == text.casefold()) & species["present"]]):
        return _taxon(found["name"].iloc[found["records"].argmax()], found)
    singular = {text.casefold(), text.casefold().removesuffix("s"), text.casefold().removesuffix("es")}
    genera = {genus: _english_genus(genus) for genus in species["genus"].unique()}
    if genus := next((genus for genus, names in genera.items() if singular & names), None):
        return _taxon(genus, species[species["genus"] == genus])

    # Many a common name, such as "aspen" or "cedar", is of part of a genus, or of several.
    present = species.assign(common=species["common_name"].where(species["common_name"] != "", english))
    present = present[present["records"] > 0].sort_values("records", ascending=False)
    alike = present[present["common"].str.casefold().str.split(r"[ -]").str[-1].isin(singular)]
    if len(alike) == 1 and alike["common"].item().casefold().split()[-1] in singular:
        return _variety(species, alike)
    hint = suggest(text, [*present["name"], *present["genus"], *present["common"]])
    if len(alike):
        hint = f" These plots have {', '.join(map(repr, alike['common'].unique()[:_MOST_OFFERED]))}."
    raise InputError(f"taxa: {asked!r} is no species, genus, common name or code of REF_SPECIES.{hint}")


def _english_genus(genus: str) -> set[str]:
    """FIA gives some genera two names, as in "cottonwood and poplar"."""
    return set(re.split(" and |/", english_names().get(genus.casefold(), "").casefold())) - {""}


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
