"""Changes between visits that are not demography: stems renamed, dropped, or found after being missed."""

import numpy as np
import pandas as pd

from sylvacast.models.ipm.forecast import measures_of
from sylvacast.numerics.jit import Bools, Floats
from sylvacast.store.variables.fia import TREE_DIAMETER_CM
from sylvacast.store.variables.inventory import Status

_FASTEST_SAPLING_CM_A_YEAR = 1.5


def record_changes(
    visits: pd.DataFrame, trees: pd.DataFrame, followed: Bools, members: tuple[int, ...]
) -> Floats:
    """For each measure, the sum of squares of such changes at the `followed` visits, and the measure's sum.

    Their ratio is the variance on one plot in one interval, per unit of the measure.
    """
    visit, previous, diameter = (trees[name].to_numpy() for name in ("visit_index", "previous", "diameter"))
    own, status = trees["species"].isin(members).to_numpy(), trees["status"].to_numpy()
    alive, linked = status == Status.ALIVE, previous >= 0
    per_ha = trees["per_ha"].to_numpy() / np.maximum(visits["forest_share"].to_numpy()[visit], 1e-9)
    value = np.nan_to_num(measures_of(diameter)) * (per_ha * alive)[:, None]

    could_have_grown = TREE_DIAMETER_CM + _FASTEST_SAPLING_CM_A_YEAR * visits["interval"].to_numpy()[visit]
    is_new = trees["recruit"].to_numpy() | ((diameter >= TREE_DIAMETER_CM) & (diameter < could_have_grown))
    was_own = linked & own[previous] & alive[previous]
    gained = own & ~was_own & (linked | ~is_new)
    lost = was_own & ((status == Status.LEFT_SAMPLE) | (alive & ~own))
    change = value * gained[:, None] - value[previous] * lost[:, None]
    squares = [(np.bincount(visit, each, len(visits))[followed] ** 2).sum() for each in change.T]
    return np.array([squares, value[own & followed[visit]].sum(axis=0)])
