"""What a projected stem adds to each measure, given only its taxon and its diameter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import Measure, basal_area, values_of
from sylvacast.numerics.jit import Floats

_TYPICAL_CM = 30.0
_MOST_SPECIES = 20
_NUDGE = 0.1
_TREND_SD = 0.003  # the prior of a yearly trend in log height
_TREND_HALF_LIFE = 20  # years


@dataclass(frozen=True)
class Valuation:
    """A taxon's stem is the mean of its commonest species, weighted by their `records`.

    Stems below `least_cm` add nothing, since the inventory would not have sampled them.
    """

    measures: tuple[Measure, ...]
    allometry: Allometry
    records: pd.Series  # by species code
    least_cm: float

    def curves(self, members: Sequence[int], diameter: Floats, height_effect: Floats | float = 0.0) -> Floats:
        """The values as (size, measure)."""
        mix = self._mix(members)
        species, sizes = np.repeat(mix.index.to_numpy(), diameter.size), np.tile(diameter, len(mix))
        effects = np.resize(height_effect, sizes.size)
        values = values_of(self.measures, self.allometry.expected(species, sizes, effects))
        curves = np.tensordot(mix.to_numpy(), values.reshape(len(mix), diameter.size, -1), 1)
        return curves * (diameter >= self.least_cm)[:, None]

    def elasticity(self, members: Sequence[int]) -> Floats:
        """d log value / d log height, for each measure."""
        usual, taller = self.curves(members, self._typical.repeat(2), np.array([0.0, _NUDGE]))
        return np.log(np.divide(taller, usual, out=np.ones_like(usual), where=usual > 0)) / _NUDGE

    def height_sd(self, members: Sequence[int]) -> float:
        """The uncertainty of the taxon's log height."""
        mix = self._mix(members)
        return float(mix @ self.allometry.level_sd(mix.index.to_numpy()))

    def height_gain(self, steps: int, shock: Floats) -> Floats:
        """The gain in log height at a given diameter by each step, (step, draw), given standard normal draws.

        The inventory's trend goes on and fades. How much lasts is unknown, so half of it counts as error.
        """
        trend, error = self.allometry.height_trend
        if not np.isfinite(error):
            return np.zeros((steps, shock.size))
        shrunk = trend / (1 + (error / _TREND_SD) ** 2)
        yearly = shrunk + np.hypot(error / np.hypot(1, error / _TREND_SD), shrunk / 2) * shock
        return np.outer(np.cumsum(0.5 ** (np.arange(steps) / _TREND_HALF_LIFE)), yearly.clip(-0.01, 0.01))

    def per_statistic(self, members: Sequence[int]) -> Floats:
        """Each measure over its nearest statistic, in a typical stem."""
        ratio = self.curves(members, self._typical)[0] / basal_area(self._typical)
        return np.where([each.is_count for each in self.measures], 1.0, ratio)

    @property
    def _typical(self) -> Floats:
        return np.array([max(_TYPICAL_CM, self.least_cm)])

    def _mix(self, members: Sequence[int]) -> pd.Series:
        """A taxon that the inventory lacks is like the inventory's stems in general."""
        own = self.records[self.records.index.isin(members)]
        common = (own if own.any() else self.records).nlargest(_MOST_SPECIES)
        return common[common > 0] / common.sum()
