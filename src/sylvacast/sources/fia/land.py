"""Which parts of each plot are forest: the COND table and its changes between visits.

Visits without forest are kept. The share of a plot that was forest at both visits comes from
`SUBP_COND_CHNG_MTRX`, by macroplot where `PROP_BASIS` is `MACR`. Without all of a visit's rows there, it is
the smaller of the two visits' shares. Forest that a crew could not reach has not changed its use.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.rows import Rows, declare, find, pick, with_further
from sylvacast.store.variables.fia import CONDITION_CODES

FOREST, NOT_SAMPLED = 1, 5  # COND_STATUS_CD
_SUBPLOT, _MACROPLOT = 1, 3  # SUBPTYP
_SUBPLOTS = 4

_CONDITIONS = [
    *declare("int", "PLT_CN CONDID COND_STATUS_CD"),
    *declare("float", "CONDPROP_UNADJ"),
    *declare("float", "BALIVE", required=False),
    *declare("text", "PROP_BASIS", required=False),
    *declare("int", " ".join(name for name in CONDITION_CODES if name != "CONDID"), required=False),
]
_CHANGE_KEY = "PLT_CN PREV_PLT_CN SUBP SUBPTYP CONDID PREVCOND"
_CHANGES = [*declare("int", _CHANGE_KEY), *declare("float", "SUBPTYP_PROP_CHNG")]


@dataclass(frozen=True)
class ConditionTables:
    """Questions about visits, which are given by their CN. A share is NaN where the tables are silent."""

    conditions: Rows
    changes: Rows

    @classmethod
    def read(cls, database: Database, columns: Sequence[str]) -> "ConditionTables":
        conditions = database.read("COND", with_further(_CONDITIONS, columns)).distinct("PLT_CN", "CONDID")
        share = conditions["CONDPROP_UNADJ"]
        conditions.expect("CONDPROP_UNADJ", ~((share < 0) | (share > 1.001)), "a share from 0 to 1")
        conditions = conditions.add(CONDPROP_UNADJ=np.nan_to_num(share))
        changes = database.read("SUBP_COND_CHNG_MTRX", _CHANGES)
        by_macroplot = np.isin(changes["PLT_CN"], conditions["PLT_CN"][conditions["PROP_BASIS"] == "MACR"])
        changes = changes.take(changes["SUBPTYP"] == np.where(by_macroplot, _MACROPLOT, _SUBPLOT))
        return cls(conditions, changes.distinct(*_CHANGE_KEY.split()))

    def status(self, visit: NDArray[np.int64], condition: NDArray[np.int64]) -> NDArray[np.int64]:
        """COND_STATUS_CD; -1 if it is unknown."""
        if not len(self.conditions):
            return np.full(len(visit), -1)
        row = find([visit, condition], [self.conditions["PLT_CN"], self.conditions["CONDID"]])
        return pick(self.conditions["COND_STATUS_CD"], row)

    def not_sampled(self, visit: NDArray[np.int64]) -> NDArray[np.bool_]:
        sampled = self.conditions["COND_STATUS_CD"] != NOT_SAMPLED
        return _sum_by_visit(visit, self.conditions, sampled) == 0

    def has_forest(self, visit: NDArray[np.int64]) -> NDArray[np.bool_]:
        return _sum_by_visit(visit, self.conditions, self.conditions["COND_STATUS_CD"] == FOREST) > 0

    def total_share(self, visit: NDArray[np.int64]) -> NDArray[np.float64]:
        return _sum_by_visit(visit, self.conditions, self.conditions["CONDPROP_UNADJ"])

    def share_not_sampled(self, visit: NDArray[np.int64]) -> NDArray[np.float64]:
        unseen = self.conditions["COND_STATUS_CD"] == NOT_SAMPLED
        return _sum_by_visit(visit, self.conditions, unseen * self.conditions["CONDPROP_UNADJ"])

    def basal_area(self, visit: NDArray[np.int64]) -> NDArray[np.float64]:
        """That of living trees on forest land, as COND states it, in square feet per acre of plot."""
        forest = self.conditions["COND_STATUS_CD"] == FOREST
        stated = self.conditions["CONDPROP_UNADJ"] * self.conditions["BALIVE"].clip(0, 1e6)
        return _sum_by_visit(visit, self.conditions, np.where(forest, stated, 0))

    def forest_share(self, visit: NDArray[np.int64], *, macroplot_only: bool = False) -> NDArray[np.float64]:
        counted = self.conditions["COND_STATUS_CD"] == FOREST
        if macroplot_only:
            counted &= self.conditions["PROP_BASIS"] == "MACR"
        return _sum_by_visit(visit, self.conditions, np.where(counted, self.conditions["CONDPROP_UNADJ"], 0))

    def share_that_stayed_forest(
        self, visit: NDArray[np.int64], condition: NDArray[np.int64] | None = None
    ) -> NDArray[np.float64]:
        """Of the whole plot, or of one CONDID of each visit."""
        changes = self.changes
        now = self.status(changes["PLT_CN"], changes["CONDID"])
        before = self.status(changes["PREV_PLT_CN"], changes["PREVCOND"])
        share = np.where((now == FOREST) & (before == FOREST), changes["SUBPTYP_PROP_CHNG"], 0)
        stayed = _sum_by_visit(visit, changes, np.where((now < 0) | (before < 0), np.nan, share))
        complete = np.abs(_sum_by_visit(visit, changes, changes["SUBPTYP_PROP_CHNG"]) - _SUBPLOTS) < 0.1
        if condition is not None:
            sums = pd.Series(share).groupby([changes["PLT_CN"], changes["CONDID"]]).sum()
            own = sums.reindex(pd.MultiIndex.from_arrays([visit, condition]), fill_value=0).to_numpy()
            stayed = np.where(np.isnan(stayed), np.nan, own)
        return np.where(complete, stayed / _SUBPLOTS, np.nan)


def _sum_by_visit(visit: NDArray[np.int64], rows: Rows, values: NDArray[np.generic]) -> NDArray[np.float64]:
    known, group = np.unique(rows["PLT_CN"], return_inverse=True)
    return pick(np.bincount(group, values.astype(float)), find([visit], [known]), np.nan)
