"""Which taxon of a fit speaks for each species of an inventory."""

from collections.abc import Iterable, Mapping

import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.inventory import Inventory
from sylvacast.models.ipm import POOLED
from sylvacast.models.ipm.provenance import counterparts
from sylvacast.store.fit import Fit

_MOST_NAMED = 8


def match_species(fit: Fit, inventory: Inventory) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """The inventory's species codes of each taxon, and notes on species and sizes that are beyond the fit.

    Species match by scientific name, common name or FIA code. One that the fit never saw goes to a taxon that
    is its genus, or else to the pooled one.
    """
    species = inventory.species_table.query("present")
    largest = inventory.tally.groupby("code")["largest_cm"].max()
    known = pd.concat([_species_of(tree) for tree in fit.taxa.values()]).pipe(
        lambda rows: rows[~rows.index.duplicated()]
    )
    same = counterparts(inventory, known)
    unseen, members, beyond = same.isna(), {}, []
    for name, tree in fit.taxa.items():
        own = _species_of(tree).query("member")
        is_genus = name.casefold() in set(own["genus"].str.casefold())
        matched = same.isin(own.index) | (
            unseen & is_genus & (species["genus"].str.casefold() == name.casefold())
        )
        members[name] = species.index[matched]
    strangers = species.index[unseen].difference([code for codes in members.values() for code in codes])
    if POOLED in members:
        members[POOLED] = members[POOLED].union(strangers)
    for name, codes in members.items():
        seen = _species_of(fit.taxa[name]).query("member")["largest_cm"].max()
        if (found := largest.reindex(codes).max()) > seen:
            beyond.append(f"{name} ({found:.0f} cm, against {seen:.0f})")

    notes = []
    if strangers.size:
        rates = f"They take the rates of “{POOLED}”." if POOLED in members else "They have no rates."
        notes.append(f"The fit has not seen these species: {listed(species['name'][strangers])}. {rates}")
    if beyond:
        notes.append(
            f"Rates are extrapolated to stems larger than any that the fit has seen: {listed(beyond)}."
        )
    return {name: tuple(codes.tolist()) for name, codes in members.items()}, notes


def require_a_match(members: Mapping[str, tuple[int, ...]], inventory: Inventory) -> None:
    if not any(members.values()):
        names = listed(inventory.species_table.query("records > 0")["name"])
        raise InputError(f"the fit has none of the inventory's species ({names}); it has {listed(members)}.")


def listed(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _species_of(tree: xr.DataTree) -> pd.DataFrame:
    return tree.children["species"].to_dataset().to_dataframe()
