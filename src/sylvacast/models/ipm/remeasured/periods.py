"""How a rate differs between areas and changes in time. For a species in area a and period t,

    period[a, t] = lasting[a] + persistent[a, t] + passing[a, t]

`persistent` is AR(1) in time, and `passing` is new in every period. Each part is correlated between areas,
more so within a state, and between species.
"""

from typing import NamedTuple

import numpy as np

from sylvacast.numerics.jit import Floats, Ints

PERIOD_YEARS = 5


class Process(NamedTuple):
    """The first three are standard deviations of the log rate, and the rest are shares."""

    lasting_sd: float
    persistent_sd: float
    passing_sd: float
    persistence: float  # the correlation of one period's persistent part with the next
    across_areas: float  # of the variance in time, what all areas share
    within_state: float  # of the rest, and of the lasting variance, what a state's areas share
    lasting_across_species: float
    across_species: float

    @property
    def sd(self) -> float:
        return float(np.linalg.norm(self[:3]))

    @property
    def scales_in_space(self) -> tuple[float, float, float]:
        """The shares of the variance in time that belong to all areas, to a state and to one area."""
        rest = 1 - self.across_areas
        return self.across_areas, rest * self.within_state, rest * (1 - self.within_state)

    def covariances(self, periods: int, states: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Of the three parts of one species' effects, flattened from (period, area)."""
        same_state, same_area = states[:, None] == states, np.eye(states.size)
        everywhere, in_state, in_area = self.scales_in_space
        in_space = everywhere + in_state * same_state + in_area * same_area
        lasting = self.within_state * same_state + (1 - self.within_state) * same_area
        lag = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
        return (
            np.kron(np.full(lag.shape, self.lasting_sd**2), lasting),
            np.kron(self.persistent_sd**2 * self.persistence**lag, in_space),
            np.kron(self.passing_sd**2 * (lag == 0), in_space),
        )

    def shared_and_own(self, periods: int, states: np.ndarray) -> tuple[Floats, Floats]:
        """The covariance of what all species share, and that of what is one species' own."""
        lasting, persistent, passing = self.covariances(periods, states)
        shared = self.lasting_across_species * lasting + self.across_species * (persistent + passing)
        return shared, lasting + persistent + passing - shared


def period_of(midpoint: Floats, period_ends: Floats) -> Ints:
    """The period in which an interval's midpoint falls. Those after the last fitted one count on from it."""
    return np.maximum(np.ceil((midpoint - period_ends[0]) / PERIOD_YEARS - 1e-9), 0).astype(np.int64)
