"""Which of a tree's diameters can be compared with one another."""

import pandas as pd

_LEAST_JUMP_CM, _LEAST_GAIN_CM_A_YEAR, _TIMES_FAST_GROWTH, _LEAST_LOSS = 1.0, 1.5, 2.5, 0.05


def comparable(censuses: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each tree's longest series of diameters of one stem at one height; the earliest, of equal ones."""
    jumps, tree = _jumps(censuses), censuses["tree_index"]
    series = censuses.groupby([tree, "series", jumps.groupby(tree).cumsum()]).ngroup()
    longest = series[series.groupby(series).transform("size").groupby(tree).idxmax()]
    kept = censuses[series.isin(longest)]
    if jumps.any():
        notes.append(
            f"Changes of diameter that are too great to be growth start a new series: {jumps.sum():,}."
        )
    if dropped := len(censuses) - len(kept):
        notes.append(f"Diameters outside their tree's longest series are not used: {dropped:,}.")
    return kept


def _jumps(censuses: pd.DataFrame) -> pd.Series:
    """Gains far beyond the taxon's fast growers, and large losses: mostly a wrong digit or a wrong tag."""
    steps = censuses.groupby(["tree_index", "series"])
    change, years, own_sd = (
        steps["diameter"].diff(),
        steps["year"].diff(),
        censuses["diameter_sd"].fillna(0.0),
    )
    slack = _LEAST_JUMP_CM + 3.0 * (own_sd + own_sd.shift())
    fastest = max(_LEAST_GAIN_CM_A_YEAR, _TIMES_FAST_GROWTH * (change / years).quantile(0.9))
    return (change > slack + fastest * years) | (-change > slack + _LEAST_LOSS * steps["diameter"].shift())
