"""Equal-width bins of climate space."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.numerics.jit import Floats, Ints


@dataclass(frozen=True)
class ClimateBins:
    """`count` equal bins along each variable, from its `low` to its `high`. The first varies slowest.

    Without variables there is one bin.
    """

    low: Floats
    high: Floats
    count: int

    @classmethod
    def spanning(cls, climate: Floats, count: int) -> Self:
        """The bins over all of `climate`, whose last axis is the variable. NaN is passed over."""
        others = tuple(range(climate.ndim - 1))
        return cls(np.nanmin(climate, axis=others), np.nanmax(climate, axis=others), count)

    def locate(self, climate: Floats) -> Ints:
        """The bin of each climate, from 0. One beyond the range falls in the nearest bin."""
        width = np.where(self.high > self.low, self.high - self.low, 1.0) / self.count
        steps = np.clip(np.nan_to_num((climate - self.low) // width), 0, self.count - 1).astype(np.int64)
        return steps @ self.count ** np.arange(self.low.size)[::-1]
