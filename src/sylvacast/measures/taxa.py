"""The species of one inventory, as the rows of fitted tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.measures.species import WOODLAND, group_of, known
from sylvacast.numerics.jit import Ints


@dataclass(frozen=True)
class Taxa:
    """Each Jenkins group has a row, which serves its species without records. The `recorded` ones follow."""

    codes: Ints  # of the species that FIA knows by another code
    stand_ins: Ints  # FIA's code for each of those
    recorded: Ints

    @classmethod
    def of(cls, fia_codes: pd.Series) -> Self:
        """From FIA's code for each of the inventory's, before any is recorded."""
        other = fia_codes[fia_codes != fia_codes.index]
        return cls(other.index.to_numpy(np.int64), other.to_numpy(np.int64), np.empty(0, np.int64))

    @property
    def size(self) -> int:
        return WOODLAND + len(self.recorded)

    @property
    def group(self) -> Ints:
        """The Jenkins group of each row."""
        return np.append(np.arange(1, WOODLAND + 1), group_of(self.fia_codes(self.recorded)))

    def fia_codes(self, species: Ints) -> Ints:
        found = pd.Index(self.codes).get_indexer(species)
        return known(np.where(found < 0, species, np.append(self.stand_ins, 0)[found]))

    def rows(self, species: Ints) -> Ints:
        found = pd.Index(self.recorded).get_indexer(species)
        rows = found + WOODLAND
        rows[found < 0] = group_of(self.fia_codes(species[found < 0])) - 1
        return rows
