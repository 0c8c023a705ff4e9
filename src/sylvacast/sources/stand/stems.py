"""One diameter for each tree and year, in series within which diameters can be compared.

The largest live stem is followed for as long as it lives, and the others are set aside
(`set_aside_tree_records_of_other_stems`). A new series begins when the largest that is left takes over
(`changes_of_stem`), or when the height of measurement changes by over 10 cm
(`changes_of_measurement_height`). A live tree without a diameter counts as seen alive
(`live_records_without_diameter`).
"""

import numpy as np
import pandas as pd

from sylvacast.sources.stand import jumps
from sylvacast.sources.stand.folder import Sheet, StandFolder

_STEM = ["tree_id", "stem"]
# A height that is read again to within this is the same mark.
_SAME_HEIGHT_M = 0.1
_CLEARLY_THICKER = 2.0


def follow_stems(live: Sheet) -> None:
    """Keep the rows of a tree's largest stem for as long as it lives, then of the largest that is left."""
    rows = live.rows.reset_index(drop=True)
    rows["lives_until"] = rows.groupby(_STEM)["visit"].transform("max")
    several = rows[rows.groupby("tree_id")["stem"].transform("nunique") > 1]
    live.counts["trees_with_several_live_stems"] += several["tree_id"].nunique()
    several = several.sort_values(
        ["tree_id", "visit", "diameter_cm", "stem"], ascending=[True, True, False, True]
    )
    columns = [several[name].tolist() for name in ("tree_id", "visit", "stem", "lives_until", "diameter_cm")]
    other = np.zeros(len(rows), bool)
    current, followed, until, last_visit = -1, None, -np.inf, None
    for row, tree, visit, stem, lives_until, diameter in zip(several.index, *columns, strict=True):
        if (tree, visit) != last_visit and (tree != current or visit > until):
            # A stem without a diameter is followed for this visit only.
            current, followed, until = tree, stem, lives_until if diameter > 0 else visit
        other[row], last_visit = stem != followed, (tree, visit)
    live.set_aside(pd.Series(other), "tree_records_of_other_stems")
    live.set_aside(live.rows.duplicated(["tree_id", "year"], keep="last"), "tree_records_twice_in_a_year")


def number_series(records: pd.DataFrame, folder: StandFolder) -> pd.DataFrame:
    """`records` in order, with a `series` for each diameter, and without diameters that cannot be right."""
    counts = folder.counts
    records = records.sort_values(["tree_id", "year"], ignore_index=True)
    counts["live_records_without_diameter"] += int(records["diameter_cm"].isna().sum())
    rows = records.dropna(subset="diameter_cm")
    rows = rows.assign(height_m=rows["height_m"].where(rows["height_m"] > 0))
    rows["height_m"] = rows.groupby(_STEM)["height_m"].ffill()
    new_stem = _changed(rows, "tree_id") | _changed(rows, "stem")
    moved = ~new_stem & (rows["height_m"].diff().abs().round(3) > _SAME_HEIGHT_M)
    counts["changes_of_stem"] += int((new_stem & ~_changed(rows, "tree_id")).sum())
    counts["changes_of_measurement_height"] += int(moved.sum())
    rows["run"] = (new_stem | moved).cumsum()

    wrong = jumps.wrong_diameters(rows.assign(own_stem=new_stem.cumsum()))
    jumps.report_set_aside(rows[wrong], folder)
    rows = rows[~wrong]
    jump = jumps.impossible(rows, "run")
    jumps.report_kept(rows, jump, folder)
    starts = _changed(rows, "run") | jump
    counts["impossible_changes_of_diameter"] += int(jump.sum())
    counts["census_intervals"] += int((~starts).sum())
    counts["census_intervals_shrinking"] += int((~starts & (rows["diameter_cm"].diff() < 0)).sum())
    return records.assign(
        diameter_cm=rows["diameter_cm"], series=starts.groupby(rows["tree_id"]).cumsum() - 1
    )


def _changed(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows[column].ne(rows[column].shift()).fillna(True).astype(bool)


def first_stems(census: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """Each tree's `first_stem`, the year in which it was `replaced`, and whether it is `clearly_main`."""
    measured = records.dropna(subset="diameter_cm")
    first = measured.groupby("tree_id")["stem"].first()
    later = measured[measured["stem"] != measured["tree_id"].map(first)]
    is_first = (census["stem"] == census["tree_id"].map(first)).astype(bool)
    own, others = (
        census["diameter_cm"].where(side).groupby(census["tree_id"]) for side in (is_first, ~is_first)
    )
    return pd.DataFrame(
        {
            "first_stem": first,
            "replaced": later.groupby("tree_id")["year"].min(),
            "clearly_main": ~(own.max() < _CLEARLY_THICKER * others.max()),
        }
    )
