"""Refuses tables that were filtered or cut short, which show as gaps between one table and another.

FIA's own tables have a few such gaps, about one tree in a thousand. Those are counted and named instead.
These are the limits:

- Living trees must have a record at the next visit, and `PREV_TRE_CN` must name a record. The gaps may not
  pass 1% of a state's trees (at least 5) or 10% of a year's (at least 20). Nor may a forest plot that had 5
  trees have no record, or the plot at which a file ends lack 2 trees.
- A visit that may have forest must have rows in `COND`, and their shares must add up to 1.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia.land import FOREST, ConditionTables
from sylvacast.sources.fia.ledger import flag
from sylvacast.sources.fia.rows import Rows, pick
from sylvacast.sources.fia.visits import NO_FOREST
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.inventory import Status

_WHOLE_COND = (
    "Was COND filtered or cut short? Give the whole table, and choose owners or forest types with [domains]."
)
WHOLE_TREE = "Was TREE filtered or cut short? Give the whole table, with every species and its dead trees."
_SHARE_TOLERANCE = 0.02
_LEAST_TREES = 5


def require_conditions(visits: Rows, land: ConditionTables) -> None:
    """Every visit that may have forest has conditions, and their shares make up the plot."""
    total = land.total_share(visits["CN"])
    if (absent := np.isnan(total) & (visits["PLOT_STATUS_CD"] != NO_FOREST)).any():
        raise InputError(
            f"{visits.place(absent.argmax())}: found no row of COND for this visit; expected its conditions. "
            f"Visits without any: {absent.sum():,} of {len(visits):,}. {_WHOLE_COND}"
        )
    forested = (visits["PLOT_STATUS_CD"] == FOREST) | land.has_forest(visits["CN"])
    if (partial := forested & (np.abs(total - 1) > _SHARE_TOLERANCE)).any():
        row = partial.argmax()
        raise InputError(
            f"{visits.place(row)}: this visit's CONDPROP_UNADJ in COND add up to {total[row]:.3g}; "
            f"expected 1. Such visits: {partial.sum():,} of {len(visits):,}. {_WHOLE_COND}"
        )


def require_followed_trees(
    records: Rows, visits: Rows, replaced: NDArray[np.bool_], land: ConditionTables, reading: Reading
) -> None:
    """Crews account for every living tree at the next visit, and a record's PREV_TRE_CN names another."""
    visit, previous = records["visit_index"], visits["previous"]
    recorded = np.bincount(visit, minlength=len(visits)) > 0
    remeasured = (previous >= 0) & (visits["forest_share"] > 0) & ~(replaced & recorded)
    remeasured &= (visits["DESIGNCD"] == visits["DESIGNCD"][previous]) & ~visits["microplot_moved"]
    following = np.full(len(visits), -1)
    following[previous[remeasured]] = np.flatnonzero(remeasured)
    next_visit = following[visit]

    due = (next_visit >= 0) & (records["STATUSCD"] == Status.ALIVE) & (records["DIA"] > 0)
    due &= records["on_forest"] & ~records["uncounted"]
    lost = due & ~np.isin(np.arange(len(records)), records["previous"])
    emptied = ~recorded & land.has_forest(visits["CN"])
    emptied &= np.bincount(next_visit[lost], minlength=len(visits)) >= _LEAST_TREES
    cut_off = ends_a_file(records, visits) & (np.bincount(next_visit[lost], minlength=len(visits)) > 1)
    if (gap := _too_many(lost, due, next_visit, visits) | (lost & (emptied | cut_off)[next_visit])).any():
        row = gap.argmax()
        raise InputError(
            f"{records.place(row)}: this living tree has no record at its plot's next visit, in "
            f"{visits['year'][next_visit[row]]}; expected one, alive or dead. Trees that vanish so: "
            f"{lost.sum():,} of {due.sum():,}. {WHOLE_TREE}"
        )
    sentence = "Living trees with no record at their plot's next visit count as neither survivors nor deaths."
    flag(reading, "tree_records_alive_and_never_followed_up", records, lost, sentence)

    claims = remeasured[visit] & (records["PREV_TRE_CN"] > 0) & records.has("CN")
    dangling = claims & ~np.isin(records["PREV_TRE_CN"], records["CN"])
    if (gap := _too_many(dangling, claims, visit, visits)).any():
        row = gap.argmax()
        raise InputError(
            f"{records.place(row)}, column PREV_TRE_CN: found {records['PREV_TRE_CN'][row]}, "
            f"which is no record's CN. Such records: {dangling.sum():,} of {claims.sum():,}. {WHOLE_TREE}"
        )


def ends_a_file(records: Rows, visits: Rows) -> NDArray[np.bool_]:
    """The visits of each file's last tree record, where a file that was cut short has its gap."""
    last = pd.Series(records["_line"]).groupby(records["_file"]).idxmax().to_numpy(np.intp)
    return np.isin(np.arange(len(visits)), records["visit_index"][last])


def _too_many(
    missing: NDArray[np.bool_], among: NDArray[np.bool_], visit: NDArray[np.intp], visits: Rows
) -> NDArray[np.bool_]:
    """The `missing` records that are over 1% of their state's, or over 10% of one of its years'."""
    due, absent = (pd.Series(np.bincount(visit[each], minlength=len(visits))) for each in (among, missing))
    excessive = np.zeros(len(visits), bool)
    for keys, share, least in (["STATECD"], 0.01, _LEAST_TREES), (["STATECD", "year"], 0.1, 4 * _LEAST_TREES):
        whole, part = (each.groupby([visits[key] for key in keys]).transform("sum") for each in (due, absent))
        excessive |= ((part >= least) & (part > share * whole)).to_numpy()
    return np.asarray(missing & pick(excessive, visit, False))
