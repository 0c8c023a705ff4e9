"""What a projection asks of either method, and what it gets back."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from sylvacast.measures import SIZE_CLASS_EDGES_CM
from sylvacast.models.ipm.management import Management
from sylvacast.numerics.jit import Floats, Ints, Singles

DRAWS = 400
FLOWS = ("ingrowth", "mortality", "harvest")
INGROWTH, MORTALITY, HARVEST = range(3)


class Stands(NamedTuple):
    """Plots at the visits from which they are projected. A part is one of a plot's forest conditions.

    `plots` has `identity`, `forest_share`, `height_effect`, `height_sd` and whether it was `revisited`.
    `parts`, in order of `stand`, has each one's `share` of the plot's forest.
    `stems`, in order of `part`, has `stand`, `species`, `diameter` and `per_ha` of the plot's forest.
    """

    plots: pd.DataFrame
    parts: pd.DataFrame
    stems: pd.DataFrame
    values: Floats  # (stem, measure)
    untagged: pd.DataFrame | None = None  # counts of saplings, like `stems`, which are not projected
    cut: pd.DataFrame | None = None  # the trees that were cut since the visit before, as they were then


class Future(NamedTuple):
    """What happens to the stands, and how to add them up.

    `covariates` is (member, stand, year, variable), with variables in the fit's order. There is one member
    unless the climate is an ensemble, and `member_of_draw` tells which one a draw follows.
    Its years run from the one before `start_year` to the one before the last projected, so it has one more
    year than there are steps.
    """

    start_year: Ints  # of each stand
    covariates: Floats
    weight: Floats  # (stand, draw): the area of forest that a stand stands for
    target: Ints  # (part, grouping): the sums to which a part adds, or -1
    targets: int
    budget: bool = False
    single_trees: bool = False  # as a crew would find the plots, with demographic stochasticity
    management: Management = Management()
    normals: Floats | None = None  # (stand, variable); by default, the covariates of the first year

    @property
    def steps(self) -> int:
        return self.covariates.shape[2] - 1

    def normal(self, stand: int) -> Floats:
        return self.covariates[0, stand, 0] if self.normals is None else self.normals[stand]

    def mean_covariates(self, stand: int, first: int, years: int) -> Floats:
        """Their mean over the years of some steps, from step `first`, as (variable, draw or 1)."""
        means = self.covariates[:, stand, 1 + first : 1 + first + years].mean(axis=1)
        return means.T[:, member_of_draw(len(means), self.weight.shape[1])] if len(means) > 1 else means.T


class Sums(NamedTuple):
    """Per-hectare values times `weight`, summed over stands. Step 0, the start, is left to the caller."""

    stock: Floats  # (target, taxon, step, measure, draw)
    flows: Singles  # (target, taxon, step, flow, measure, draw), each positive; no targets without `budget`
    sizes: Floats  # (taxon, class, draw): stems in each size class at the last step
    last: Singles  # (stand, measure, draw): each stand's own last step, over all taxa and not weighted

    @classmethod
    def zeros(cls, future: Future, taxa: int, measures: int) -> Self:
        (stands, draws), steps = future.weight.shape, future.steps + 1
        return cls(
            np.zeros((future.targets, taxa, steps, measures, draws)),
            np.zeros((future.targets * future.budget, taxa, steps, len(FLOWS), measures, draws), np.float32),
            np.zeros((taxa, SIZE_CLASS_EDGES_CM.size, draws)),
            np.zeros((stands, measures, draws), np.float32),
        )


class Forecaster(Protocol):
    """Posterior draws of a fit's taxa, ready to be applied to the plots of one inventory."""

    def narrowed(self, identity: Ints) -> Self:
        """The same, with only what these plots need."""

    def with_other_chance(self, seed: np.random.SeedSequence) -> Self:
        """The same parameters in every draw, with the effects of future years drawn from `seed`."""

    def project(self, stands: Stands, future: Future, seed: np.random.SeedSequence, sums: Sums) -> None:
        """Add the stands' steps to `sums`.

        A plot's random numbers follow from `seed` and its identity alone. So scenarios have common random
        numbers, and no result depends on which plots are projected together.
        """


def member_of_draw(members: int, draws: int = DRAWS) -> Ints:
    """The member of a climate ensemble that each draw follows, on every plot and in every year.

    Members take turns, in the order of a scenario's `climate`, so each has its share of every chain. For a
    scenario it is `member_of_draw(scenario.members)`; without an ensemble, every draw has member 0.
    """
    return np.arange(draws) % members


def substream(seed: np.random.SeedSequence, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key)))


def counted_once(members: Sequence[Sequence[int]]) -> np.ndarray:
    """False for a taxon within another, as a species in its genus. Of two alike, the first counts."""
    sets = [set(each) for each in members]
    return np.array(
        [
            not (own and any(own < other or (own == other and j < i) for j, other in enumerate(sets)))
            for i, own in enumerate(sets)
        ]
    )
