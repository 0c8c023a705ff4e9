"""Holds each visit's trees to the basal area that COND states. This needs no second visit.

Tables are refused if a stocked visit has no tree record, or if over half of a state's forest visits (at least
21) have none. They are also refused if the trees fall short of `BALIVE` by half at over 2% of stocked visits
(at least 3), or by a tenth at most of them. Where `BALIVE` is otherwise exact, a tenth is enough at 2% of
them, or at the end of a file. Four times `BALIVE` at over 0.5% of them (at least 3) is refused as a wrong
unit. A single visit that is a tenth off is counted, and used as it was recorded.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia.completeness import WHOLE_TREE, ends_a_file
from sylvacast.sources.fia.land import ConditionTables
from sylvacast.sources.fia.ledger import flag
from sylvacast.sources.fia.rows import Rows
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.fia import ACRE_HA, MICROPLOT_HA, SUBPLOT_HA, TREE_DIAMETER_CM
from sylvacast.store.variables.inventory import Status

_LEAST_BASAL_AREA = 10  # square feet an acre
_TOLERANCE = 0.1


def require_stocked_forest(records: Rows, visits: Rows, land: ConditionTables, reading: Reading) -> None:
    """Refuse trees that do not bear out BALIVE, and forest that mostly has none. Name a few odd visits."""
    stated, found = land.basal_area(visits["CN"]), _basal_area(records, len(visits))
    stocked = stated > _LEAST_BASAL_AREA
    ratio = np.divide(found, stated, out=np.ones(len(visits)), where=stocked)
    forest = land.has_forest(visits["CN"])
    bare = forest & (np.bincount(records["visit_index"], minlength=len(visits)) == 0)

    def in_state(which: NDArray[np.bool_]) -> NDArray[np.int64]:
        return pd.Series(which).groupby(visits["STATECD"]).transform("sum").to_numpy(np.int64)

    def many(which: NDArray[np.bool_], share: float) -> NDArray[np.bool_]:
        return np.asarray(which & (in_state(which) > np.maximum(2, share * in_state(stocked))))

    short, excessive = ratio < 1 - _TOLERANCE, ratio > 1 + _TOLERANCE
    # Small differences mean something only in a state whose BALIVE is otherwise the exact sum.
    exact = in_state(stocked & (np.abs(ratio - 1) < 0.01)) > in_state(stocked) / 2
    gap = (stocked & bare) | many(ratio < 0.5, 0.02) | many(short, 0.5)
    gap |= exact & (many(short, 0.02) | (short & ends_a_file(records, visits)))
    for wrong, advice in (gap, WHOLE_TREE), (many(ratio > 4, 0.005), "Is DIA in inches throughout?"):
        if wrong.any():
            row = wrong.argmax()
            raise InputError(
                f"{visits.place(row)}: this visit's trees have {found[row]:.0f} square feet an acre; "
                f"expected {stated[row]:.0f}, by BALIVE in COND. Such visits: {wrong.sum():,} of "
                f"{stocked.sum():,}. {advice}"
            )
    if (wrong := bare & (in_state(bare) > np.maximum(20, in_state(forest) / 2))).any():
        raise InputError(
            f"{visits.place(wrong.argmax())}: found no tree record for this visit to forest. "
            f"Such visits: {bare.sum():,} of {forest.sum():,}. {WHOLE_TREE}"
        )
    sentence = "Some visits' trees do not add up to BALIVE in COND, so a record may be missing or mistyped."
    flag(reading, "visits_at_odds_with_basal_area", visits, exact & (short | excessive), sentence)


def _basal_area(records: Rows, visit_count: int) -> NDArray[np.float64]:
    """That of living trees as they are recorded, in square feet per acre of plot."""
    inches = np.nan_to_num(records["DIA"]).clip(0, 1e6)
    by_design = ACRE_HA / np.where(inches * 2.54 < TREE_DIAMETER_CM, MICROPLOT_HA, SUBPLOT_HA)
    per_acre = np.where(records["TPA_UNADJ"] > 0, records["TPA_UNADJ"].clip(max=1e6), by_design)
    counted = (records["STATUSCD"] == Status.ALIVE) & records["on_forest"] & ~records["uncounted"]
    each = counted * per_acre * np.pi * (inches / 24) ** 2
    return np.asarray(np.bincount(records["visit_index"], each, visit_count), float)
