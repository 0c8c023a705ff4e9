"""The plain arrays that the kernels read, and the layout of a chain's position.

A row is one of a tree's intervals. Rows are in order of tree and time.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sylvacast.models.shared.off_map import MapEdges
from sylvacast.models.shared.rain import PlotShapes
from sylvacast.models.stand.regression import Regression
from sylvacast.numerics.jit import Floats, Ints, Singles, jit

RING_FLOOR_CM = 0.01  # added to growth before its logarithm is taken, since a ring can be missing


class Local(IntEnum):
    """The segments of local parameters, which follow the global ones. From `LIGHT` on they are N(0, 1)."""

    CORE = 0
    START = 1
    GROWTH = 2
    LIGHT = 3
    DRIFT = 4
    VIGOUR = 5
    SEED = 6
    SEED_SHOCK = 7


class Lighting(NamedTuple):
    """The predictors of light, for some records."""

    regression: Regression
    tree: Ints
    decades: Floats  # from the middle of the tree's series


class Rows(NamedTuple):
    """Predictors and index arrays. They are by row unless a comment says otherwise."""

    tree: Ints
    regression: Regression
    lighting: Lighting
    first_year: Ints  # among the year effects
    years: Ints
    grows: Floats
    size: Floats  # ln diameter, from that at which the variances hold
    pair: Ints
    pairs: Ints  # (pair, 2): the years of the tree's previous row, or 0, and of this one
    unit: Floats  # cm; scales the sampler's coordinate, and is no part of the model
    first_lighting: Lighting  # by tree


class Readings(NamedTuple):
    """Measurements. The squared scale of their error is `known`, plus the square of `share` times an sd."""

    value: Floats
    share: Floats
    known: Floats
    degrees: float  # of Student's t
    mistaken: Floats = np.empty(0)  # the odds that each is a gross error, if any can be


class Censuses(NamedTuple):
    readings: Readings
    log_factor: Regression  # of the error's scale
    row: Ints
    to_come: Floats  # the years of the row's growth that came after the reading
    tree: Ints
    first: Ints  # by tree, its first reading
    first_guess: Floats
    first_unit: Floats


class Rings(NamedTuple):
    """Rings, and the user's own increments."""

    readings: Readings
    row: Ints
    core: Ints
    earlier: Ints  # the core's ring of the year before, or -1
    earlier_value: Floats
    increments: Readings
    increment_row: Ints


class Crowns(NamedTuple):
    areas: Readings
    area_lighting: Lighting
    crown_class: Ints
    census: Ints
    class_lighting: Lighting


class Exposures(NamedTuple):
    """An exposure is the years that share a row and a census interval."""

    row: Ints
    by_size: Regression
    log_factor: Regression
    survived: Floats  # years
    dying: Ints  # the exposures in which a tree may have died
    dying_years: Floats
    death: Ints  # for each of those, the number of the death


class Traps(NamedTuple):
    blocks: PlotShapes
    squared_distance: Singles  # by tree and trap, plot after plot
    tree_pair: Ints  # where each tree's distances begin
    regression: Regression  # by source
    lighting: Lighting
    log_alive: Floats
    source_slot: Ints  # among the crops of `blocks`
    source_row: Ints
    source_previous: Ints  # the row of the year before; the same in a tree's first year
    source_loading: Floats  # the correlation of the year's shock to growth with its row's
    source_column: Ints
    seasons: Regression  # by column
    column_cell: Ints
    density: Ints  # by column, where its plot's `off_map_density` lies among the parameters
    unmapped: Floats  # by column
    edges: MapEdges
    cell_trap: Ints
    log_exposure: Floats  # by cell


@jit
def local(latent: Floats, at: Ints, which: Local) -> Floats:
    """One segment of the local parameters, as a view."""
    return latent[at[which.value] : at[which.value + 1]]
