"""The stored conditions: the parts of a plot that differ in land use, owner or stand."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sylvacast.sources.fia.land import FOREST, ConditionTables
from sylvacast.sources.fia.rows import NONE, Rows, find, pick
from sylvacast.store.schema import Variable, dataset
from sylvacast.store.variables.fia import CONDITION_CODES, CONDITIONS
from sylvacast.store.variables.inventory import KEPT_SHARE


def conditions_of(visits: Rows, land: ConditionTables, columns: Sequence[str]) -> xr.Dataset:
    """The rows of COND in order of visit, with `columns` as text. Without COND, one row for each visit."""
    if not len(land.conditions):
        share = visits["forest_share"]
        whole = {"forest": share > 0, "share": share, "macroplot": np.zeros(len(visits), bool)}
        return dataset(CONDITIONS, whole | {"visit_index": np.arange(len(visits))})
    visit = find([land.conditions["PLT_CN"]], [visits["CN"]])
    order = np.argsort(visit, kind="stable")[(visit < 0).sum() :]
    rows = land.conditions.take(order)
    arrays = {
        "visit_index": visit[order],
        "forest": rows["COND_STATUS_CD"] == FOREST,
        "share": rows["CONDPROP_UNADJ"],
        "macroplot": rows["PROP_BASIS"] == "MACR",
    }
    codes = {name: variable for name, variable in CONDITION_CODES.items() if rows.has(name).any()}
    conditions = dataset({**CONDITIONS, **codes}, rows.arrays | arrays)
    if len(land.changes):
        conditions["kept_share"] = KEPT_SHARE.label(
            land.share_that_stayed_forest(rows["PLT_CN"], rows["CONDID"])
        )
    for name in columns:
        if name not in codes:
            variable = Variable(("condition",), "str", "", f"{name} of the condition table")
            conditions[name] = variable.label(rows.texts(name.upper()).fillna(""))
    return conditions


def condition_of_records(records: Rows, conditions: xr.Dataset) -> NDArray[np.intp]:
    """The condition that each tree record names; or, if it names none, its visit's only forest condition."""
    visit, forest = conditions["visit_index"].to_numpy(), np.flatnonzero(conditions["forest"])
    alone = forest[np.bincount(visit[forest])[visit[forest]] == 1]
    only = pick(alone, find([records["visit_index"]], [visit[alone]]))
    if "CONDID" not in conditions:
        return only
    named = find([records["visit_index"], records["CONDID"]], [visit, conditions["CONDID"].to_numpy()])
    return np.where(records["CONDID"] == NONE, only, named)
