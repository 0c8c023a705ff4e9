"""Species' names, genera and codes."""

import re

import numpy as np
import pandas as pd
import xarray as xr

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
# In an English name the first word is no genus: red maple and red oak have nothing in common.
_ENGLISH = re.compile(
    r"(?i)\b(red|white|black|yellow|green|blue|gr[ae]y|silver|common|sweet|wild|mountain|swamp|other|unknown"
    r"|(nor|sou)thern|(ea|we)stern|american|european|alder|apple|ash|aspen|beech|birch|box|buckeye|cedar"
    r"|cherry|chestnut|cypress|elder|elm|fig|fir|gum|hawthorn|hazel|hemlock|hickory|holly|hornbeam|juniper"
    r"|larch|laurel|lime|linden|locust|maple|oak|palm|pine|plum|poplar|spruce|sycamore|tree|tupelo|walnut"
    r"|willow|yew|\w+wood|\w+berry)\b"
)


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
    respelt = usual_spellings(labels.map(names))
    table["name"] = names.map(lambda name: respelt.get(name, name))
    tables.counts["species_respelt"] += len(respelt)
    if respelt:
        pairs = ", ".join(f"{rare!r} as {usual!r}" for rare, usual in sorted(respelt.items())[:5])
        tables.notes.append(f"Species under several spellings are read as one, such as {pairs}.")

    numeric = pd.to_numeric(distinct.where(distinct.str.fullmatch(r"[0-9]{1,5}") & named).astype(object))
    species = table.assign(code=numeric).sort_values(["name", "code"]).groupby("name").first()
    own = species["code"].isna() | species["code"].duplicated()
    species["code"] = species["code"].mask(own, FIRST_OWN_CODE - 1 + own.cumsum()).astype(int)
    species["genus"] = species["genus"].where(species["genus"].notna(), species.index.map(_genus))
    species["common_name"] = species["common_name"].where(species["common_name"].notna(), "")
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
    if not (found := _BINOMIAL.fullmatch(name)) or _ENGLISH.search(f"{found[1]} {found[2]}"):
        return name
    return _AUTHORITY.sub("", f"{found[1].capitalize()} {found[2].lower()}{found[3] or ''}")


def _genus(name: str) -> str:
    return name if " " in name and _ENGLISH.search(name) else genus_of(name)
