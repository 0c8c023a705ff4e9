"""The plain arrays that the kernels read, and the layout of a chain's position.

Kernels keep tree-years as rows: first every tree's first year, then every second year, and so on. Trees are
in order of falling length of series, so each step is a loop over contiguous memory, which vectorises.
"""

from enum import IntEnum
from typing import NamedTuple

from sylvacast.models.shared.rain import PlotShapes, Singles
from sylvacast.numerics.jit import Floats, Ints, jit

RING_FLOOR_CM = 0.01  # added to growth before its logarithm is taken, since a ring can be missing
# These scale the sampler's coordinates, and are no part of the model.
CORED_GROWTH_UNIT, USUAL_TREE_SD = 0.15, 0.4


class Local(IntEnum):
    """The segments of local parameters, which follow the global ones. From `GROWTH` on they are N(0, 1)."""

    CORE = 0
    START = 1
    MEAN = 2
    GROWTH = 3
    LIGHT = 4
    DRIFT = 5
    SHOCK = 6
    SEED = 7
    SEED_SHOCK = 8


class TreeYearRows(NamedTuple):
    """Predictors and index arrays of the tree-years. They are by row unless a comment says otherwise."""

    step_start: Ints
    period: Ints
    shade: Floats
    decades: Floats  # from the middle of the tree's series
    weight: Floats  # the row's share of the growth that its tree's censuses span
    cored_row: Ints
    cored_previous: Ints
    earlier_row: Ints  # of a cored tree's growth up to its first census
    earlier_tree: Ints
    tree_species: Ints
    back_calculated: Floats  # by tree: 1 if it has such rows
    cored: Floats  # by tree, 1 or 0
    centred: Floats  # by tree: the partial centring weight of its mean growth, from 0 to 1
    crown_unknown: Floats  # by tree: 1 if little is known of its crown, else 0
    start_guess: Floats  # by tree: about ln diameter in its first year or, if cored, at its first census
    start_width: Floats  # by tree: about the error of that, in units of `tape_sd` if `start_taped`
    start_taped: Floats


class Periods(NamedTuple):
    """Each period's year effects, each effect's share of the data, and the weather as (period, covariate)."""

    growth_year: Ints
    growth_weight: Floats
    seed_year: Ints  # by column
    seed_weight: Floats
    weather: Floats


class Readings(NamedTuple):
    """Measurements of some rows. The scale of their error is `own_sd`, plus `share` times a parameter."""

    row: Ints
    value: Floats
    share: Floats
    own_sd: Floats


class Measurements(NamedTuple):
    """The observations on trees, each tied to its row."""

    tape: Readings
    ungrown: Floats  # by tape reading: how much of the year's growth was still to come
    rings: Readings
    ring_core: Ints
    increments: Readings
    areas: Readings
    class_row: Ints
    crown_class: Ints
    exposed_row: Ints  # rows after which the tree was at risk: first those that it survived
    exposed_death: Ints  # for the rest, the death that may have followed


class Traps(NamedTuple):
    blocks: PlotShapes
    squared_distance: Singles  # by tree and trap, plot after plot
    tree_pair: Ints  # where each tree's distances begin
    source_slot: Ints  # among the crops of `blocks`
    source_row: Ints
    source_previous: Ints  # the row of the year before; the same in a tree's first year
    source_tree: Ints
    source_column: Ints
    column_period: Ints
    column_cell: Ints
    basal_area: Floats  # by column
    log_exposure: Floats  # by cell


@jit
def local(latent: Floats, at: Ints, which: Local) -> Floats:
    """One segment of the local parameters, as a view."""
    return latent[at[which.value] : at[which.value + 1]]
