"""What a projection asks of either method, and what it gets back."""

from typing import NamedTuple, Protocol

import numpy as np

from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.fia import LEAST_DIAMETER_CM, TREE_DIAMETER_CM

MEASURES = ("trees_per_ha", "basal_area_m2_per_ha", "saplings_per_ha")
TREES, BASAL_AREA, SAPLINGS = range(3)
# FIA's two-inch classes. The last holds every larger stem too.
SIZE_CLASS_EDGES_CM = np.round(LEAST_DIAMETER_CM + 5.08 * np.arange(21), 2)


def basal_area(diameter_cm: Floats) -> Floats:
    """The cross-section of a stem, in m²."""
    return np.pi * (diameter_cm / 200.0) ** 2


def measures_of(diameter_cm: Floats) -> Floats:
    """What one stem adds to each of `MEASURES`, as (stem, measure)."""
    is_tree = diameter_cm >= TREE_DIAMETER_CM
    return np.stack([is_tree, is_tree * basal_area(diameter_cm), ~is_tree], axis=-1)


class Stands(NamedTuple):
    """The living stems of some plots, at the visits from which they are projected."""

    plot_index: Ints  # of each stand, in the inputs
    visit_index: Ints
    first_stem: Ints  # stand i has the stems first_stem[i]:first_stem[i + 1]
    species: Ints
    diameter: Floats  # cm
    per_ha: Floats  # stems that the record stands for, per hectare of forest
    forest_share: Floats  # of each stand's plot


class Future(NamedTuple):
    """What happens to the stands, and how to add them up.

    `climate` is (stand, year, variable), with variables in the fit's order. Its years run from the one before
    `start_year` to the one before the last projected, so it has one more year than there are steps.
    """

    start_year: Ints  # of each stand
    climate: Floats
    harvest_times: float
    weight: Floats  # (draw, stand)
    group: Ints  # of each stand, from 0
    groups: int


class Sums(NamedTuple):
    """Per-hectare values times `weight`, summed over stands. Sums of different stands add."""

    measures: Floats  # (draw, taxon, group, step, measure); step 0 is the stands as they were measured
    sizes: Floats  # (draw, taxon, class): stems in each size class at the last step, over all groups


class Forecaster(Protocol):
    """Posterior draws of taxa that are projected together.

    A call's `seed` decides its chance events, so scenarios given the same one differ only by design.
    """

    @property
    def taxa(self) -> tuple[str, ...]: ...

    @property
    def draws(self) -> int: ...

    def project(self, stands: Stands, future: Future, seed: np.random.SeedSequence) -> Sums:
        """The expected state of the stands in each draw."""

    def resurvey(self, stands: Stands, future: Future, seed: np.random.SeedSequence) -> Floats:
        """`Sums.measures` as a crew would find them on these very plots, with the luck of single trees."""
