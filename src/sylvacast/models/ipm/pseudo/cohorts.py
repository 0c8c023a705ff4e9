"""One taxon's stems on some plots, year by year. Arrays have draws on their last axis.

Survival and recruitment do not depend on size, so a plot's stems follow a scalar recursion. Their sizes come
from `sizes`, once for all plots that meet the same growth rates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sylvacast.measures import SIZE_CLASS_EDGES_CM, TREE_DIAMETER_CM
from sylvacast.models.ipm.pseudo import sizes
from sylvacast.models.ipm.pseudo.kernel import CELL_CM, recruitment, survival
from sylvacast.models.ipm.pseudo.parameters import (
    CROWDING,
    DECAY,
    GROWTH,
    GROWTH_SD,
    ODDS,
    RECRUIT_CROWDING,
    RECRUITMENT,
)
from sylvacast.models.ipm.statistics import SAPLINGS, STATISTICS, TREES
from sylvacast.numerics.jit import Floats, Ints, jit

GRID_CM = np.round(CELL_CM * np.arange(1, 1600), 3)
_STATISTIC_OF_CLASS = np.where(SIZE_CLASS_EDGES_CM < TREE_DIAMETER_CM, SAPLINGS, TREES)


@dataclass(frozen=True)
class Curves:
    """What a stem of the taxon adds to each measure."""

    values: Floats  # (size, measure), on `GRID_CM`
    tree_statistic: Ints  # of each measure: the one whose error its trees share
    least_cm: float

    def of(self, spread: sizes.Spread) -> tuple[Floats, Floats]:
        """The expected values of trees, and of saplings, each (measure, …)."""
        tree = self.at(np.maximum(spread.tree_cm, TREE_DIAMETER_CM)) * spread.tree
        return tree, self.at(np.maximum(spread.sapling_cm, self.least_cm)) * (1 - spread.tree)

    def at(self, diameter: Floats) -> Floats:
        return _interpolate(self.values, diameter.ravel()).reshape(-1, *diameter.shape)


@jit
def _interpolate(values: Floats, diameter: Floats) -> Floats:
    """Straight in the square of diameter, so that basal area is exact."""
    found = np.empty((values.shape[1], diameter.size))
    for i in range(diameter.size):
        cells = diameter[i] / CELL_CM
        j = min(max(int(cells + 1e-6), 1), len(values) - 1)
        above = max((cells * cells - j * j) / (2 * j + 1), 0.0)
        for m in range(values.shape[1]):
            found[m, i] = values[j - 1, m] + above * (values[j, m] - values[j - 1, m])
    return found


class Parts(NamedTuple):
    """Parts of plots that hold the taxon, and that use the same fit as each other in every step."""

    diameter: Floats  # the distinct ones
    stems: sparse.csr_array  # (part, diameter), per hectare of the plot's forest
    valued: list[sparse.csr_array]  # the same for each measure, times each stem's value over the curve's
    share: Floats  # of the taxon's stems on the plot
    stem_weight: Floats
    rates: list[tuple[Floats, Floats]]  # of each step: its fit's `theta`, and exp(misfit)
    bin_year: Ints  # (step, part): a row of `BinYears`


class BinYears(NamedTuple):
    """What the plots of each bin-year share."""

    climate: Floats  # (bin-year, draw): exp(z β)
    error: Floats  # (statistic, bin-year, draw): exp(process error)


class Cohorts:
    """The stems that were measured, and each year's recruits."""

    def __init__(self, parts: Parts, years: BinYears, curves: Curves) -> None:
        self.parts, self.years, self.curves, self.step = parts, years, curves, 0
        steps, shape = len(parts.rates), (parts.share.size, years.climate.shape[1])
        self.total = np.broadcast_to(parts.stems.sum(axis=1)[:, None], shape)
        self.surviving = np.ones(shape)  # share of the measured stems
        self.dying = np.zeros(shape)  # share of all stems, in the last step
        self.recruits = np.zeros((shape[1], shape[0], steps))  # alive now, as (draw, part, cohort)
        self.error = np.ones((len(STATISTICS), *shape))
        # Row 0 is the measured stems, and row i the recruits of step i.
        self.growth, self.variance, self.decay = np.zeros((3, steps + 1, shape[1]))

    def advance(self) -> None:
        step, parts, rows = self.step, self.parts, self.parts.bin_year[self.step]
        (theta, misfit), climate = parts.rates[step], self.years.climate[rows]
        crowding = np.maximum(self.total / parts.share[:, None] - parts.stem_weight[:, None], 0.0)
        self.dying = 1 - survival(crowding, theta[ODDS], theta[CROWDING])
        surviving = climate * (1 - self.dying)
        recruits = climate * recruitment(crowding, theta[RECRUITMENT], theta[RECRUIT_CROWDING]) * self.total
        self.surviving *= surviving
        self.recruits[..., :step] *= surviving.T[..., None]
        self.recruits[..., step] = recruits.T
        self.total = surviving * self.total + recruits
        self.growth[: step + 1] += theta[GROWTH]
        self.variance[: step + 1] += theta[GROWTH_SD] ** 2
        self.decay[step + 1] = theta[DECAY]
        self.error *= self.years.error[:, rows] * misfit[:, None]
        self.step += 1

    def measures(self) -> tuple[Floats, Floats]:
        """The stock, and the part of it that this year's recruits are, as (measure, part, draw)."""
        measured = self.curves.of(sizes.of_stems(self.parts.diameter, self.growth[0], self.variance[0]))
        young, recruits = self.curves.of(sizes.of_recruits(*self._young)), self.recruits[..., : self.step]
        errors = self.error[self.curves.tree_statistic], self.error[SAPLINGS]
        stock = newest = np.zeros(1)
        for old, new, error in zip(measured, young, errors, strict=True):
            values = np.stack([stems @ each for stems, each in zip(self.parts.valued, old, strict=True)])
            stock = stock + error * (values * self.surviving + (recruits @ new.T.copy()).T)
            newest = newest + error * new[:, -1, None] * recruits[..., -1].T
        return stock, newest

    def classes(self, weight: Floats) -> Floats:
        """The weighted sum of stems in each size class, as (class, draw)."""
        measured = sizes.stem_classes(self.parts.diameter, self.growth[0], self.variance[0])
        young = sizes.recruit_classes(*self._young)
        classes = np.empty((len(young), weight.shape[1]))
        for statistic in (SAPLINGS, TREES):
            rows, scale = statistic == _STATISTIC_OF_CLASS, weight * self.error[statistic]
            stems = self.parts.stems.T @ (scale * self.surviving)
            recruits = np.einsum("dsc,sd->cd", self.recruits[..., : self.step], scale)
            classes[rows] = (measured[rows] * stems).sum(axis=1) + (young[rows] * recruits).sum(axis=1)
        return classes

    @property
    def _young(self) -> tuple[float, Floats, Floats, Floats]:
        cohorts = slice(1, self.step + 1)
        return self.curves.least_cm, self.decay[cohorts], self.growth[cohorts], self.variance[cohorts]
