"""The tree records of a loaded chunk, as the arrays that allometry works on."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from sylvacast.inventory.inventory import Inventory
from sylvacast.measures.coefficients import NO_DIVISION, division_codes
from sylvacast.measures.heights import impossible
from sylvacast.measures.nsvb import QUANTITIES
from sylvacast.measures.species import is_woodland
from sylvacast.measures.taxa import Taxa
from sylvacast.numerics.jit import Bools, Floats, Ints
from sylvacast.store.variables.inventory import Status


class Losses(IntEnum):
    """What a record tells of the wood that its tree has lost."""

    NOTHING = 0
    BROKEN_TOP = 1
    CULL = 2


@dataclass(frozen=True)
class Stems:
    """Each array covers all the records, and is made when first used."""

    block: Inventory
    taxa: Taxa

    def column(self, name: str, records: Ints | slice = slice(None)) -> Floats:
        """A variable of the trees, which is all NaN if the inventory lacks it."""
        if name not in self.block.trees:
            return np.full(self.diameter[records].shape, np.nan)
        return self.block.trees[name].to_numpy()[records].astype(float)

    def published(self, records: Ints | slice = slice(None)) -> Floats:
        """The `QUANTITIES` as the inventory's makers computed them, or NaN."""
        return np.column_stack([self.column(name, records) for name in QUANTITIES])

    @cached_property
    def diameter(self) -> Floats:
        return self.block.trees["diameter"].to_numpy()

    @cached_property
    def species(self) -> Ints:
        return self.block.trees["species"].to_numpy().astype(np.int64)

    @cached_property
    def plot(self) -> Ints:
        return self.block.visits["plot_index"].to_numpy()[self.block.trees["visit_index"].to_numpy()]

    @cached_property
    def time(self) -> Floats:
        return self.block.visits["time"].to_numpy()[self.block.trees["visit_index"].to_numpy()]

    @cached_property
    def living(self) -> Bools:
        return (self.block.trees["status"].to_numpy() == Status.ALIVE) & (self.diameter > 0)

    @cached_property
    def woodland(self) -> Bools:
        return is_woodland(self.taxa.fia_codes(self.species))

    @cached_property
    def height(self) -> Floats:
        """NaN where there is none, or it is impossible."""
        height = self.column("height")
        return np.where(impossible(height, self.diameter, self.woodland), np.nan, height)

    @cached_property
    def with_height(self) -> Ints:
        """The records that the height model learns from."""
        return np.flatnonzero(self.living & ~np.isnan(self.height))

    @cached_property
    def stem(self) -> Ints:
        """The first record of each record's stem."""
        previous = self.block.trees["previous"].to_numpy()
        first = np.where(previous < 0, np.arange(len(previous)), previous)
        for _ in range(len(first).bit_length()):
            if np.array_equal(earlier := first[first], first):
                break
            first = earlier
        return first

    @cached_property
    def heights_of_stem(self) -> Ints:
        """How often the height of each record's stem was measured."""
        return np.bincount(self.stem[self.with_height], minlength=len(self.stem))[self.stem]

    @cached_property
    def division(self) -> Ints:
        if "ecodivision" not in self.block.plots:
            return np.full(len(self.diameter), NO_DIVISION)
        return division_codes(self.block.plots["ecodivision"].to_numpy())[self.plot]

    @cached_property
    def planted(self) -> Bools:
        if "STDORGCD" not in self.block.conditions:
            return np.zeros(len(self.diameter), bool)
        origin = np.append(self.block.conditions["STDORGCD"].to_numpy(), -1)
        return (origin.astype(str) == "1")[self.block.trees["condition_index"].to_numpy()]

    @cached_property
    def losses(self) -> Ints:
        """The `Losses` of each record."""
        cull, volume, top = (~np.isnan(self.column(name)) for name in ("cull", "volume", "actual_height"))
        return np.select([cull | volume, top], [Losses.CULL, Losses.BROKEN_TOP], Losses.NOTHING)
