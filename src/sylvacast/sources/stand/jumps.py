"""Changes of diameter that no stem can make, and which of the diameters is to blame.

A tree that shrinks a little is kept, as an error of the tape (`census_intervals_shrinking`). These diameters
are set aside and named (`set_aside_diameters_impossible`):

- one above, or below, both its neighbours by over 3 cm and a quarter of the larger, if they agree;
- a first or last one that is about tenfold off, or implies a gain of over 5 cm a year, if the stem's others
  agree or if it dwarfs the stand's;
- a lone giant, which is a tree's only diameter, over 200 cm and three times those of nearly all others.

Any other loss of over 3 cm and a quarter, or gain of over 5 cm a year, begins a new series and is named
(`impossible_changes_of_diameter`).
"""

import numpy as np
import pandas as pd

from sylvacast.sources.stand.fields import CensusStatus
from sylvacast.sources.stand.folder import Sheet, StandFolder, number_of, place_of, some

# A change is impossible if it is above this growth, or if it loses both this share and this length.
_MOST_GROWTH_CM_A_YEAR = 5.0
_MOST_SHARE_LOST, _MOST_CM_LOST = 0.25, 3.0
# A slipped decimal point is impossible at a lower growth.
_TENFOLD, _MOST_TENFOLD_CM_A_YEAR = (7.0, 14.0), 3.0
_GIANT = 3.0  # times the largest of the others
_LEAST_GIANT_CM, _TREES_TO_JUDGE = 200, 10


def impossible(rows: pd.DataFrame, run: str, lag: int = 1) -> pd.Series:
    """Whether no stem could have come to each diameter from the one `lag` rows before in its `run`."""
    diameter = rows["diameter_cm"]
    growth = diameter.diff(lag) / rows["year"].diff(lag).astype(float)
    tenfold = (diameter > _TENFOLD[0] * diameter.shift(lag)) & (growth > _MOST_TENFOLD_CM_A_YEAR)
    lost = _far_above(diameter.shift(lag), diameter)
    return ((growth > _MOST_GROWTH_CM_A_YEAR) | tenfold | lost) & (rows[run].diff(lag) == 0)


def wrong_diameters(rows: pd.DataFrame) -> pd.Series:
    """The diameters that the rest of their stem's, or of the stand's, show to be wrong.

    `rows` are in order of tree and year. `own_stem` numbers the stems, and `run` their tape heights.
    """
    slip = _between_neighbours(rows)
    return slip | _at_an_end(rows[~slip]).reindex(rows.index, fill_value=False)


def _between_neighbours(rows: pd.DataFrame) -> pd.Series:
    """Diameters far above, or far below, both their neighbours, where those agree with each other."""
    before, own, after = (rows["diameter_cm"].shift(lag) for lag in (1, 0, -1))
    peak, trough = (
        _far_above(own, before) & _far_above(own, after),
        _far_above(before, own) & _far_above(after, own),
    )
    agree = _next(~impossible(rows, "run", 2) & (rows["run"].diff(2) == 0))
    slip = (peak | trough) & agree
    return slip & ~_previous(slip)


def _at_an_end(rows: pd.DataFrame) -> pd.Series:
    """Diameters that agree with no neighbour, and are shown to be the wrong side of a jump.

    A stem that breaks and sprouts again does lose most of its diameter, so a loss alone shows nothing.
    """
    diameter = rows["diameter_cm"]
    jump = impossible(rows, "own_stem")
    step = (rows["own_stem"].diff() == 0) & ~jump
    confirmed = step | _next(step)
    ratio = diameter / diameter.shift()
    tenfold = jump & np.maximum(ratio, 1 / ratio).between(*_TENFOLD)
    mistyped = tenfold | (jump & (ratio > 1))
    outvoted = (mistyped & _previous(confirmed)) | _next(mistyped & confirmed)

    higher = (jump & (ratio > 1)) | _next(jump & (ratio < 1))
    largest = diameter[confirmed | ~higher].max()
    giant = higher & (diameter > np.where(tenfold | _next(tenfold), 1, _GIANT) * largest)
    return ~confirmed & (outvoted | giant)


def _previous(flags: pd.Series) -> pd.Series:
    return flags.shift(fill_value=False)


def _next(flags: pd.Series) -> pd.Series:
    return flags.shift(-1, fill_value=False)


def _far_above(high: pd.Series, low: pd.Series) -> pd.Series:
    return high - low > np.maximum(_MOST_SHARE_LOST * high, _MOST_CM_LOST)


def lone_giants(live: pd.DataFrame, tree: list[str]) -> pd.Series:
    """Whether each diameter is the only one of its `tree`, and dwarfs those of nearly all the others."""
    by_tree = live.groupby(tree)["diameter_cm"]
    usual = by_tree.min().quantile(0.999, interpolation="lower")
    giant = live["diameter_cm"] > max(_LEAST_GIANT_CM, _GIANT * usual)
    return giant & (by_tree.transform("size") == 1) & (by_tree.ngroups >= _TREES_TO_JUDGE)


def blank_lone_giants(census: Sheet, folder: StandFolder) -> None:
    rows = census.rows
    live = rows[(rows["status"] == CensusStatus.ALIVE) & rows["diameter_cm"].notna()]
    giants = live[lone_giants(live, ["plot", "tree"]) & folder.options.check_plausibility]
    report_set_aside(giants, folder)
    rows.loc[giants.index, "diameter_cm"] = np.nan


def report_set_aside(wrong: pd.DataFrame, folder: StandFolder) -> None:
    folder.counts["set_aside_diameters_impossible"] += len(wrong)
    if len(wrong):
        named = [
            f"{row['diameter_cm']:g} cm for tree {row['tree']} in {row['year']:g} ({place_of(row)})"
            for _, row in wrong.sort_values("diameter_cm", ascending=False, kind="stable").iterrows()
        ]
        folder.notes.append(
            f"Set aside {number_of(len(wrong), 'diameter')} that cannot be right: {some(named, '; ')}."
        )


def report_kept(rows: pd.DataFrame, jump: pd.Series, folder: StandFolder) -> None:
    if jump.any():
        jumps = rows.assign(before=rows["diameter_cm"].shift(), size=rows["diameter_cm"].diff().abs())[jump]
        named = [
            f"tree {row['tree']} from {row['before']:g} to {row['diameter_cm']:g} cm ({place_of(row)})"
            for _, row in jumps.sort_values("size", ascending=False, kind="stable").iterrows()
        ]
        folder.notes.append(
            f"Left {number_of(len(named), 'impossible change')} of diameter out of growth: "
            f"{some(named, '; ')}."
        )
