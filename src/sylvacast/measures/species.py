"""FIA's list of species, and the entry of it that stands for a species of any inventory.

A species is sought by its code, its scientific name, its common name and then its genus. Failing those, it is
a general hardwood, or a general softwood if its name has a word such as "pine" or "fir". A missing wood
density is the median of the genus or the group.

NSVB leaves out woodland species, such as pinyon, juniper and mesquite, which are measured at the root collar.
They take the equations of cedars or of mixed hardwoods, with their own wood density, and have no merchantable
volume. Where the inventory has FIA's columns, those are used instead, and the mean tree is scaled to them.
"""

import re
from enum import IntEnum
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from sylvacast.numerics.jit import Bools, Ints

GENERAL_SOFTWOOD, GENERAL_HARDWOOD = 299, 998
FIRST_HARDWOOD = 300
WOODLAND = 10  # the last of the groups of Jenkins and others (2003), which count from 1
_MIXED_HARDWOODS = 8
_CONIFER = re.compile(r"\b(softwood|conifer|pine|fir|spruce|cedar|larch|hemlock|cypress|juniper|yew)s?\b")


class Match(IntEnum):
    SPECIES = 0
    GENUS = 1
    GENERAL = 2


def shipped(name: str) -> pd.DataFrame:
    with files("sylvacast").joinpath("data", "nsvb", f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={"DIVISION": str})


@cache
def listed() -> pd.DataFrame:
    """By FIA's code: the names, the Jenkins `group`, the wood's specific `gravity` and its `carbon` share."""
    table = shipped("species").set_index("SPCD")
    group = table["JENKINS_SPGRPCD"].fillna(_MIXED_HARDWOODS).astype(int)
    gravity = table["WOOD_SPGR_GREENVOL_DRYWT"]
    for kin in table["GENUS"], group:
        gravity = gravity.fillna(gravity.groupby(kin).transform("median"))
    names = {
        "genus": table["GENUS"],
        "name": table["GENUS"] + " " + table["SPECIES"],
        "common_name": table["COMMON_NAME"],
    }
    return pd.DataFrame({key: _folded(values) for key, values in names.items()}).assign(
        group=group, gravity=gravity, carbon=table["CARBON_RATIO_LIVE"]
    )


@cache
def english_names() -> dict[str, str]:
    """FIA's common name by folded scientific name: "white ash" for a species, and "ash" for a genus."""
    table = shipped("species").dropna(subset=["GENUS", "SPECIES", "COMMON_NAME"])
    is_genus = (table["SPECIES"] == "spp.") & table["COMMON_NAME"].str.endswith(" spp.")
    genera = (
        table["COMMON_NAME"][is_genus].str.removesuffix(" spp.").set_axis(_folded(table["GENUS"][is_genus]))
    )
    species = table["COMMON_NAME"].set_axis(_folded(table["GENUS"] + " " + table["SPECIES"]))
    names = pd.concat([genera, species])
    return {str(key): name for key, name in names[~names.index.duplicated()].items()}


def known(codes: Ints) -> Ints:
    """FIA's `codes`, with a general softwood or hardwood in place of any that the list lacks."""
    general = np.where((codes > 0) & (codes < FIRST_HARDWOOD), GENERAL_SOFTWOOD, GENERAL_HARDWOOD)
    return np.where(listed().index.get_indexer(codes) >= 0, codes, general)


def group_of(codes: Ints) -> Ints:
    """The Jenkins group of each of FIA's codes."""
    table = listed()
    return table["group"].to_numpy()[table.index.get_indexer(known(codes))]


def is_woodland(codes: Ints) -> Bools:
    return group_of(codes) == WOODLAND


def identify(species: pd.DataFrame) -> pd.DataFrame:
    """The `fia_code` that stands for each species, and how close the `match` is.

    `species` is indexed by code, with `genus`, `name` and `common_name`. The first to be found on FIA's list
    is taken: the code, the scientific name, the common name, the genus.
    """
    table, codes = listed(), species.index.to_series()
    genus, name, common = (_folded(species[key]) for key in ("genus", "name", "common_name"))
    binomial = name.str.split().str[:2].str.join(" ")
    exact = codes.where(codes.isin(table.index))
    for own, key in (name, "name"), (binomial, "name"), (common, "common_name"), (name, "common_name"):
        exact = exact.fillna(own.map(_first_by(table, key)))
    # FIA calls a genus "oak spp.", where others write "oak".
    of_genus = genus.map(_first_by(_typical_first(table), "genus"))
    for own in common, name:
        of_genus = of_genus.fillna((own + " spp.").map(_first_by(table, "common_name")))
    conifer = (name + " " + common).map(lambda text: bool(_CONIFER.search(text))).astype(bool)
    general = pd.Series(np.where(conifer, GENERAL_SOFTWOOD, known(codes.to_numpy())), species.index)
    match = np.select([exact.notna(), of_genus.notna()], [Match.SPECIES, Match.GENUS], Match.GENERAL)
    return pd.DataFrame({"fia_code": exact.fillna(of_genus).fillna(general).astype(int), "match": match})


def _folded(names: pd.Series) -> pd.Series:
    text = names.fillna("").astype(str).str.casefold()
    return text.str.replace(r"[\s_-]+", " ", regex=True).str.strip()


def _first_by(table: pd.DataFrame, key: str) -> pd.Series:
    codes = pd.Series(table.index, table[key].to_numpy())
    return codes[~codes.index.duplicated() & ~codes.index.isin(["", "tree", "unknown"])]


def _typical_first(table: pd.DataFrame) -> pd.DataFrame:
    """A genus's own entry comes first, then the timber species whose wood is nearest to its median."""
    order = pd.DataFrame(
        {
            "named": ~table["name"].str.endswith(" spp."),
            "woodland": table["group"] == WOODLAND,
            "distance": (table["gravity"] - table.groupby("genus")["gravity"].transform("median")).abs(),
        }
    )
    return table.loc[order.sort_values(list(order), kind="stable").index]
