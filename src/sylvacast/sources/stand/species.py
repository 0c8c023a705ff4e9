"""Species' names, genera and traits.

The genus is the first word of a name. In a MASTIF code such as `pinuTaed` it is the first four letters, which
are spelt out for common temperate genera. Any other code is its own genus, unless the table of species says
otherwise. `Pinus taeda` and `pinuTaed` are one species. Seed known only to genus is named `Pinus`, `Pinus
sp.` or `pinuUNKN`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from sylvacast.sources.stand.folder import StandFolder
from sylvacast.sources.tables import Column
from sylvacast.store.variables.stand import species_code

MASTIF_CODE = re.compile(r"([a-z]{4})[A-Z][A-Za-z]+")
_NO_EPITHET = re.compile(r"(?:unkn|unknown| spp?\.?)$", re.IGNORECASE)
# What the four letters of a MASTIF code stand for in temperate forests. A species table can say otherwise.
_GENERA = {
    genus[:4].casefold(): genus
    for genus in re.findall(
        r"\w+",
        """Abies Acer Aesculus Ailanthus Alnus Amelanchier Betula Calocedrus Carpinus Carya Castanea Celtis
        Cercis Cornus Diospyros Fagus Fraxinus Ilex Juglans Juniperus Larix Liquidambar Liriodendron Magnolia
        Morus Nyssa Ostrya Oxydendrum Picea Pinus Platanus Populus Prunus Pseudotsuga Quercus Robinia Salix
        Sassafras Sorbus Thuja Tilia Tsuga Ulmus""",
    )
}
_COLUMNS = (
    Column("species", "text"),
    Column("latin", "text", required=False, aliases=("scientific_name",)),
    Column("genus", "text", required=False),
    Column("seeds_per_fruit", "float", required=False, aliases=("seedsPerFruit",)),
)


def read_traits(folder: StandFolder) -> pd.DataFrame:
    """The `latin` name, `genus` and `seeds_per_fruit` of the species that the folder describes, by name."""
    if "species" not in folder.files:
        columns: dict[str, list] = {"latin": [], "genus": [], "seeds_per_fruit": []}
        return pd.DataFrame(columns, index=pd.Index([], dtype="string"))
    # In ForestGEO's table `sp` is the code, and `Species` the epithet.
    coded = "sp" in map(str.casefold, folder.header(folder.file("species")))
    sheet = folder.read("species", [replace(_COLUMNS[0], name="sp") if coded else _COLUMNS[0], *_COLUMNS[1:]])
    sheet.rows = sheet.rows.rename(columns={"sp": "species"})
    sheet.key_on(["species"], "species")
    sheet.refuse(sheet.rows["seeds_per_fruit"] <= 0, "seeds_per_fruit", "a positive number")
    return sheet.rows.set_index("species")


def spell_out(names: Iterable[str], traits: pd.DataFrame) -> dict[str, str]:
    """By each way to write a species, in lower case, its Latin name if that is known, else its first."""
    spellings: dict[str, str] = {}
    for name, latin in traits["latin"].dropna().items():
        spellings[str(name).casefold()] = spellings[latin.casefold()] = latin
    for name in names:
        spellings.setdefault(name.casefold(), name)
    return spellings


def genus_of(name: str) -> str:
    """The genus in a name such as "Pinus taeda" or "pinuTaed". Any other code is its own genus."""
    if code := MASTIF_CODE.fullmatch(name):
        return _GENERA.get(code[1]) or code[1]
    return name.split()[0].capitalize() if " " in name else name


def unify(names: Iterable[str]) -> dict[str, str]:
    """One spelling for each name: the first of those that differ only in case, spacing or by being a code."""
    spellings: dict[str, str] = {}
    first: dict[str, str] = {}
    for name in names:
        plain = " ".join(name.split())
        code = species_code(plain)
        # Two full names can share a code, as Quercus macrocarpa and Q. macranthera do.
        other = first.setdefault(code, plain)
        shares_code = " " in plain and " " in other
        spellings[name] = first.setdefault(plain.casefold(), plain) if shares_code else other
        first.setdefault(plain.casefold(), spellings[name])
    return spellings


def describe(names: list[str], traits: pd.DataFrame) -> pd.DataFrame:
    """The table of species. Seeds named `UNKN` alone belong to the only genus, if there is just one."""
    table = traits[~traits.index.duplicated()].reindex(names).assign(name=names)
    genus = table["genus"].astype(object).where(table["genus"].notna(), table["name"].map(genus_of))
    genus = genus.map(unify(genus))
    nameless = table["name"].str.casefold().isin(["unkn", "unknown"])
    if genus[~nameless].nunique() == 1:
        genus[nameless] = genus[~nameless].iloc[0]
    vague = table["name"].str.contains(_NO_EPITHET) | (table["name"].str.casefold() == genus.str.casefold())
    return table.assign(genus=genus, genus_only=vague)
