"""Equal-width bins of climate space, and climate on a common scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from sylvacast.numerics.jit import Floats, Ints


def climate_array(climate: xr.Dataset, variables: tuple[str, ...]) -> Floats:
    """The stored climate as (plot, year, variable)."""
    return np.stack([climate[name].to_numpy() for name in variables], axis=-1)


@dataclass(frozen=True)
class ClimateBins:
    """`count` equal bins along each variable, from its `low` to its `high`. The first varies slowest."""

    low: Floats
    high: Floats
    count: int

    @classmethod
    def spanning(cls, climate: Floats, count: int) -> Self:
        """The bins over all of `climate`, whose last axis is the variable. NaN is passed over."""
        rows = climate.reshape(-1, climate.shape[-1])
        return cls(np.nanmin(rows, axis=0), np.nanmax(rows, axis=0), count)

    def locate(self, climate: Floats) -> Ints:
        """The bin of each climate, from 0. One beyond the range falls in the nearest bin."""
        width = np.where(self.high > self.low, self.high - self.low, 1.0) / self.count
        steps = np.clip(np.nan_to_num((climate - self.low) // width), 0, self.count - 1).astype(np.int64)
        return np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), (self.count,) * self.low.size)
