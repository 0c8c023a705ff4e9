"""The mean growth in diameter, for the stems whose own growth was not measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.inventory import Inventory
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.inventory import Status

_CLASS_EDGES_CM = (7.62, 12.7, 17.78, 25.4, 38.1)
_PRIOR_STEMS = 10  # the weight of a size class's mean in that of one species


@dataclass(frozen=True)
class Increments:
    """The survivors' yearly growth, as its `sum` and `count` by species and size class."""

    sums: pd.DataFrame

    @classmethod
    def fit(cls, inventory: Inventory) -> Self:
        pieces = []
        for block in inventory.blocks():
            trees = block.trees
            previous, diameter = trees["previous"].to_numpy(), trees["diameter"].to_numpy()
            alive = trees["status"].to_numpy() == Status.ALIVE
            later = np.flatnonzero(alive & (previous >= 0) & alive[previous] & trees["comparable"].to_numpy())
            years = block.visits["interval"].to_numpy()[trees["visit_index"].to_numpy()[later]]
            before = diameter[previous[later]]
            growth = pd.Series((diameter[later] - before) / years)
            keys = [trees["species"].to_numpy()[later], _size_class(before)]
            pieces.append(growth.groupby(keys).agg(["sum", "count"]))
        return cls(pd.concat(pieces).groupby(level=[0, 1]).sum())

    def __call__(self, species: Ints, diameter: Floats) -> Floats:
        """Centimetres a year."""
        size = _size_class(diameter)
        of_size = self.sums.groupby(level=1).sum().reindex(size, fill_value=0)
        own = self.sums.reindex(pd.MultiIndex.from_arrays([species, size]), fill_value=0)
        mean = self.sums["sum"].sum() / max(self.sums["count"].sum(), 1)
        for sums in of_size, own:
            mean = (sums["sum"].to_numpy() + _PRIOR_STEMS * mean) / (sums["count"].to_numpy() + _PRIOR_STEMS)
        return np.maximum(mean, 0)


def _size_class(diameter: Floats) -> Ints:
    return np.searchsorted(_CLASS_EDGES_CM, diameter, side="right")
