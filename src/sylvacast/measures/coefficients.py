"""The coefficients of FIA's national equations, chosen by species, ecological division and stand origin.

They are those of the species in its division, or else of the species, or else of its group (Jenkins and
others 2003). Planted slash and loblolly pine have their own. Without `STDORGCD`, a stand is natural.
"""

import re
from functools import cache

import numpy as np
import pandas as pd

from sylvacast.measures.species import FIRST_HARDWOOD, WOODLAND, listed, shipped
from sylvacast.numerics.jit import Floats, Ints

NO_DIVISION = 0
_MOUNTAINS = 1000
_ECOREGION = re.compile(r"(M?)([1-4]\d)\d")
# The equations leave woodland species out. They take those of cedars and larches, or of mixed hardwoods.
_WOODLAND_SOFTWOOD_GROUP, _WOODLAND_HARDWOOD_GROUP = 1, 8
_COLUMNS = ["model", "a", "a1", "b", "b1", "c", "c1", "alpha", "beta"]


def division_of(ecoregion: str) -> str:
    """The division of an ecological subsection, section or province: "M330" of "M331Dm". Else empty."""
    found = _ECOREGION.match(ecoregion.strip().upper())
    return f"{found[1]}{found[2]}0" if found else ""


def division_codes(ecoregions: np.ndarray) -> Ints:
    """Divisions as numbers: 220 for "220", 1330 for "M330", and `NO_DIVISION` for a blank."""
    index, names = pd.factorize(ecoregions)
    divisions = [division_of(str(name)) for name in names]
    codes = [int(each[-3:]) + _MOUNTAINS * (each[0] == "M") if each else NO_DIVISION for each in divisions]
    return np.array([*codes, NO_DIVISION])[index]


class Coefficients:
    """Those of some trees. Each table is searched once for each kind of tree, not for each tree."""

    def __init__(self, species: Ints, division: Ints, planted: np.ndarray) -> None:
        self.kind, keys = pd.factorize(_key(species, division, planted))
        self._species, rest = np.divmod(keys, 4 * _MOUNTAINS)
        self._division, self._planted = np.divmod(rest, 2)
        self._traits = listed().loc[self._species]

    def trait(self, name: str) -> Floats:
        """A column of the list of species, for each tree."""
        return self._traits[name].to_numpy()[self.kind]

    def table(self, number: int) -> dict[str, Floats]:
        """The row of table S`number` for each kind: of the division, else the species, else its group."""
        keys, rows = _table(number)
        group = self._traits["group"].to_numpy()
        softwood = self._species < FIRST_HARDWOOD
        stand_in = np.where(softwood, _WOODLAND_SOFTWOOD_GROUP, _WOODLAND_HARDWOOD_GROUP)
        row = keys.get_indexer(-np.where(group == WOODLAND, stand_in, group))
        for division in NO_DIVISION, self._division:
            found = keys.get_indexer(_key(self._species, division, self._planted))
            row = np.where(found < 0, row, found)
        return dict(zip(_COLUMNS, rows[row].T, strict=True))


def _key(species: Ints, division: Ints | int, planted: np.ndarray) -> Ints:
    return (species.astype(np.int64) * 2 * _MOUNTAINS + division) * 2 + planted


@cache
def _table(number: int) -> tuple[pd.Index, Floats]:
    """The rows of species, then those of groups, whose keys are negative."""
    own, groups = shipped(f"S{number}a"), shipped(f"S{number}b")
    either = own[own["STDORGCD"].isna()]
    own = pd.concat([own.fillna({"STDORGCD": 0}), either.assign(STDORGCD=1)])
    keys = _key(own["SPCD"].to_numpy(), division_codes(own["DIVISION"].to_numpy()), own["STDORGCD"] == 1)
    rows = pd.concat([own, groups]).reindex(columns=_COLUMNS).to_numpy(float)
    return pd.Index(np.append(keys, -groups["JENKINS_SPGRPCD"])), rows
