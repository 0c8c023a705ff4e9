"""Why a stem enters or leaves the sample between two visits, by FIA's accounting of change."""

import numpy as np
from numpy.typing import NDArray

from sylvacast.sources.fia.land import FOREST, NOT_SAMPLED, ConditionTables
from sylvacast.sources.fia.rows import Rows, pick
from sylvacast.store.variables.inventory import Reconciled, Status

_GREW_IN, _MISSED_ALIVE, _CRUISER_ERROR = (1, 2), 3, 7  # RECONCILECD


def reconciled(
    records: Rows,
    visits: Rows,
    land: ConditionTables,
    status: NDArray[np.int64],
    comparable: NDArray[np.bool_],
) -> NDArray[np.int64]:
    """The `Reconciled` of each record, given its stored `status`."""
    visit, previous, reason = records["visit_index"], records["previous"], records["RECONCILECD"]
    was_alive, now = pick(status, previous) == Status.ALIVE, records["land_status"]
    earlier = visits["previous"][visit]
    then = land.status(pick(visits["CN"], earlier), records["PREVCOND"])
    had_no_forest = (then < 0) & (pick(visits["forest_share"], earlier, 1) == 0)
    then = np.where(was_alive, FOREST, then)
    lived_unrecorded = np.where(
        status == Status.ALIVE,
        (reason == _CRUISER_ERROR) | (previous >= 0),
        (previous < 0) & (records["PREV_STATUS_CD"] == Status.ALIVE),
    )
    cases = [
        ((now < 0) & (reason < 0), Reconciled.UNSTATED),
        ((now == NOT_SAMPLED) | (then == NOT_SAMPLED), Reconciled.NOT_COMPARED),
        ((now > FOREST) | (then > FOREST) | had_no_forest, Reconciled.LAND_USE),
        (status == Status.LEFT_SAMPLE, Reconciled.NOT_COMPARED),
        (was_alive & (status == Status.ALIVE) & ~comparable, Reconciled.MISSED),
        (was_alive, Reconciled.FOLLOWED),
        (lived_unrecorded | (reason == _MISSED_ALIVE), Reconciled.MISSED),
        (np.isin(reason, _GREW_IN), Reconciled.FOLLOWED),
        (reason < 0, Reconciled.UNSTATED),
    ]
    conditions, choices = zip(*cases, strict=True)
    return np.select(conditions, choices, Reconciled.NOT_COMPARED)
