"""Changes between visits that are not demography: stems renamed, dropped, or found after being missed."""

import numpy as np
import pandas as pd

from sylvacast.inventory import PlotDesign
from sylvacast.models.ipm.statistics import statistics_of
from sylvacast.numerics.jit import Bools, Floats
from sylvacast.store.variables.inventory import Status

FASTEST_SAPLING_CM_A_YEAR = 1.5


def record_changes(
    visits: pd.DataFrame, trees: pd.DataFrame, followed: Bools, members: tuple[int, ...], design: PlotDesign
) -> Floats:
    """For each statistic, the sum of squares of such changes at the `followed` visits, and its own sum.

    Their ratio is the variance on one plot in one interval, per unit of the statistic.
    """
    visit, previous, diameter = (trees[name].to_numpy() for name in ("visit_index", "previous", "diameter"))
    own, status = trees["species"].isin(members).to_numpy(), trees["status"].to_numpy()
    alive, linked = status == Status.ALIVE, previous >= 0
    per_ha = trees["per_ha"].to_numpy() / np.maximum(visits["forest_share"].to_numpy()[visit], 1e-9)
    value = np.nan_to_num(statistics_of(diameter)) * (per_ha * alive)[:, None]

    frame = design.frame(diameter)
    beyond = diameter - np.array([each.from_cm for each in design.nested])[frame]
    grew_onto_plot = (frame > 0) & (beyond < FASTEST_SAPLING_CM_A_YEAR * visits["interval"].to_numpy()[visit])
    is_new = trees["recruit"].to_numpy() | grew_onto_plot
    was_own = linked & own[previous] & alive[previous]
    gained = own & ~was_own & (linked | ~is_new)
    lost = was_own & ((status == Status.LEFT_SAMPLE) | (alive & ~own))
    change = value * gained[:, None] - value[previous] * lost[:, None]
    squares = [(np.bincount(visit, each, len(visits))[followed] ** 2).sum() for each in change.T]
    return np.array([squares, value[own & followed[visit]].sum(axis=0)])
