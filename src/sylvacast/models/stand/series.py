"""Which of a tree's diameters can be compared with one another, and how they were rounded."""

import numpy as np
import pandas as pd

_LEAST_JUMP_CM, _LEAST_GAIN_CM_A_YEAR, _TIMES_FAST_GROWTH, _LEAST_LOSS = 1.0, 1.5, 2.5, 0.05
_SERIES = ["tree_index", "series"]
_STEPS_CM = (0.1, 0.254, 0.5, 1.0, 2.54)
_ON_STEP_CM, _LEAST_SHARE_ON_STEP, _LEAST_READINGS = 0.0051, 0.7, 10


def comparable(censuses: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each tree's longest series of diameters of one stem at one height; the earliest, of equal ones."""
    outliers = _outliers(censuses)
    sound = censuses[~outliers]
    jumps, tree = _losses(sound) | _gains(sound), sound["tree_index"]
    series = sound.groupby([*_SERIES, jumps.groupby(tree).cumsum()]).ngroup()
    longest = series[series.groupby(series).transform("size").groupby(tree).idxmax()]
    kept = sound[series.isin(longest)]
    counts = {
        "Diameters that those on both sides contradict are not used": outliers.sum(),
        "Changes of diameter that are too great to be growth start a new series": jumps.sum(),
        "Diameters outside their tree's longest series are not used": len(sound) - len(kept),
    }
    notes.extend(f"{text}: {count:,}." for text, count in counts.items() if count)
    return kept


def resolution(censuses: pd.DataFrame) -> pd.Series:
    """The step (cm) to which each diameter was rounded: the coarsest that it shares with most of its year."""
    diameter, year = censuses["diameter"], censuses["year"]
    found, enough = 0.0 * diameter, year.groupby(year).transform("size") >= _LEAST_READINGS
    for step in _STEPS_CM:
        on_step = (diameter - step * np.round(diameter / step)).abs() < _ON_STEP_CM
        share = on_step.groupby(year).transform("mean").where(enough, on_step.mean())
        found[on_step & (share >= _LEAST_SHARE_ON_STEP)] = step
    return found


def _tolerance(censuses: pd.DataFrame) -> pd.Series:
    own_sd = censuses["diameter_sd"].fillna(0.0)
    return _LEAST_JUMP_CM + 3.0 * (own_sd + own_sd.shift())


def _losses(censuses: pd.DataFrame) -> pd.Series:
    before = censuses.groupby(_SERIES)["diameter"].shift()
    return before - censuses["diameter"] > _tolerance(censuses) + _LEAST_LOSS * before


def _gains(censuses: pd.DataFrame) -> pd.Series:
    """Gains far beyond those of the taxon's fast growers, which are mostly a wrong digit or a wrong tag."""
    steps = censuses.groupby(_SERIES)
    gain, years = steps["diameter"].diff(), steps["year"].diff()
    fastest = max(_LEAST_GAIN_CM_A_YEAR, _TIMES_FAST_GROWTH * (gain / years).quantile(0.9))
    return gain > _tolerance(censuses) + fastest * years


def _outliers(censuses: pd.DataFrame) -> pd.Series:
    """Diameters at one end of a loss whose two neighbours agree with each other."""
    diameters, losses = censuses.groupby(_SERIES)["diameter"], _losses(censuses)
    agree = diameters.shift(-1) > diameters.shift() - _LEAST_JUMP_CM
    return (losses | losses.shift(-1, fill_value=False)) & agree
