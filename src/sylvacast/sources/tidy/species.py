"""Species' names, genera and codes.

Spellings that differ in case, spacing or authority are one species. The genus is the first word of a
binomial, or the genus of a common name on FIA's list. Any other name is its own genus. Species are numbered
from 100001, but a number stays if the table `species` names it and FIA uses it for that genus.
"""

import re
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.measures.species import listed as fia_species
from sylvacast.sources.spellings import positions_in, usual_spellings
from sylvacast.sources.stand.folder import optional
from sylvacast.sources.stand.species import genus_of
from sylvacast.sources.tables import Column
from sylvacast.sources.tidy.tables import SPECIES, Tables
from sylvacast.store.schema import dataset
from sylvacast.store.variables import inventory

FIRST_OWN_CODE = 100_001
UNKNOWN = "Unknown"
_COLUMNS = (
    SPECIES,
    *optional(
        Column("name", "text", aliases=("scientific_name", "latin")),
        Column("genus", "text"),
        Column("common_name", "text"),
    ),
)
_AUTHORITY = re.compile(r"(?<=[a-z]{4}) (\(.*|[A-Z][^ ]*\..*)")
_BINOMIAL = re.compile(r"([A-Za-z]{3,})[ _]([A-Za-z×.-]+)( .*)?")


def code_species(labels: pd.Series, tables: Tables) -> tuple[dict[str, int], xr.Dataset]:
    """The code of each of `labels`, which may repeat, and the group `species`."""
    listed = _read_listed(tables)
    distinct = pd.Index(labels.unique())
    rows = positions_in(listed.index, distinct.to_series())
    table = listed.reset_index(drop=True).reindex(rows).set_axis(distinct).astype(object)
    named = table["name"].notna() | table["common_name"].notna()
    if len(listed) and len(unnamed := distinct[~named & ~distinct.str.contains(" ")]):
        tables.notes.append(f"{tables.files['species']} does not name the species {', '.join(unnamed[:10])}.")
    written = table["name"].fillna(table["common_name"]).fillna(distinct.to_series().astype(object))
    names = written.map(_plain_name)
    respelt = usual_spellings(pd.Series(names.array.take(distinct.get_indexer(labels)), dtype="category"))
    table["name"] = names.map(lambda name: respelt.get(name, name))
    tables.counts["species_respelt"] += len(respelt)
    if respelt:
        pairs = ", ".join(f"{rare!r} as {usual!r}" for rare, usual in sorted(respelt.items())[:5])
        tables.notes.append(f"Species under several spellings are read as one, such as {pairs}.")

    numeric = pd.to_numeric(distinct.where(distinct.str.fullmatch(r"[0-9]{1,5}") & named).astype(object))
    species = table.assign(code=numeric).sort_values(["name", "code"]).groupby("name").first()
    species["genus"] = species["genus"].where(species["genus"].notna(), species.index.map(_genus))
    species["common_name"] = species["common_name"].where(species["common_name"].notna(), "")
    # A number that FIA gives to another genus is the user's own code.
    own = species["code"].map(fia_species()["genus"]) != species["genus"].str.casefold()
    own |= species["code"].duplicated()
    species["code"] = species["code"].mask(own, FIRST_OWN_CODE - 1 + own.cumsum()).astype(int)
    codes = dict(
        zip(distinct, species["code"].to_numpy()[species.index.get_indexer(table["name"])], strict=True)
    )
    return codes, dataset(inventory.SPECIES, species.reset_index().sort_values("code"))


def _read_listed(tables: Tables) -> pd.DataFrame:
    if "species" not in tables.files:
        return pd.DataFrame(columns=[column.name for column in _COLUMNS[1:]], index=np.array([], object))
    sheet = tables.read("species", _COLUMNS)
    sheet.key_on(["species"], "species")
    return sheet.rows.set_index("species")


def _plain_name(name: str) -> str:
    """A binomial as it is printed, without its authority. Any other name stays as it is."""
    name = " ".join(name.split())
    if not (found := _BINOMIAL.fullmatch(name)) or _is_english(name):
        return name
    return _AUTHORITY.sub("", f"{found[1].capitalize()} {found[2].lower()}{found[3] or ''}")


def _is_english(name: str) -> bool:
    """Whether a name ends as one of FIA's common names does, and starts with no genus of its list."""
    words, (genera, nouns) = name.casefold().replace("_", " ").replace("-", " ").split(), _vocabulary()
    return bool(words) and words[0] not in genera and words[-1] in nouns


@cache
def _vocabulary() -> tuple[set[str], set[str]]:
    table = fia_species()
    return set(table["genus"]), set(table["common_name"].str.split().str[-1].dropna()) - {"spp."}


def _genus(name: str) -> str:
    """The first word of an English name is no genus: red maple and red oak have nothing in common."""
    if not _is_english(name):
        return genus_of(name)
    table, folded = fia_species(), name.casefold().replace("-", " ").replace("_", " ")
    genera = table["genus"][table["common_name"].isin([folded, f"{folded} spp."])]
    return genera.iloc[0].capitalize() if len(genera) else name
