"""Gives each tree a row for every year in which it stood, between and beyond its censuses.

A tree that died or was cut ends in the year in which it was last seen alive. Any other that a later census
lacks stands until halfway to that census, and a new tree starts halfway from the census before. The trees of
a plot's first and last censuses stand for as long as its traps do, up to 15 years beyond their records.
"""

import numpy as np
import pandas as pd

from sylvacast.sources.stand.covariates import covariates_of

MOST_YEARS_BEYOND = 15
_KEPT = {"tree_index", "year", "diameter_cm", "reproductive", "serotinous"} | {
    f"crop_{part}" for part in ("min", "max", "fraction", "fraction_sd")
}


def fill_years(records: pd.DataFrame, trees: pd.DataFrame, trap_years: pd.DataFrame) -> pd.DataFrame:
    """Records by `tree_index` and `year`, without gaps. `trap_years` has each plot's `min` and `max`.

    Diameters and covariates are linear between a tree's records, and constant beyond them. A factor keeps
    its level until the next record. A tree that died or was cut ends in the year when it was last seen alive.
    """
    spans = pd.concat(
        _spans(rows, trap_years.reindex([plot]).iloc[0]) for plot, rows in records.groupby("plot")
    ).sort_index()
    last_alive = trees["last_alive"].to_numpy()
    spans["max"] = np.where(
        (trees["first_dead"] >= 0) | (trees["cut"] > 0), last_alive, np.maximum(spans["max"], last_alive)
    )
    lengths = (spans["max"] - spans["min"] + 1).to_numpy(int)
    years = np.arange(lengths.sum()) + np.repeat(
        spans["min"].to_numpy(int) - lengths.cumsum() + lengths, lengths
    )
    grid = pd.DataFrame({"tree_index": np.repeat(spans.index, lengths), "year": years})
    covariates = list(covariates_of(records))
    kept = [*(name for name in records if name in _KEPT), *covariates]
    filled = grid.merge(records[kept].astype({"year": int}), how="left", on=["tree_index", "year"])
    filled["measured"] = filled["diameter_cm"].notna()
    for column in ["diameter_cm", *covariates]:
        filled[column] = _interpolate(filled, column)
    filled["serotinous"] = _interpolate(filled, "serotinous") > 0.5
    return filled


def _spans(records: pd.DataFrame, trapped: pd.Series) -> pd.DataFrame:
    """The first and last year of each tree of one plot.

    A tree stands until halfway to the first census that lacks it, and likewise before its first record.
    The trees of the plot's first and last censuses stand for as long as its traps do, within a limit.
    """
    spans = records.groupby("tree_index")["year"].agg(["min", "max"]).astype(int)
    censuses = np.unique(records.loc[records["diameter_cm"].notna(), "year"].to_numpy(int))
    first, last = spans["min"].to_numpy(), spans["max"].to_numpy()
    before = np.r_[np.nan, censuses][np.searchsorted(censuses, first)]
    after = np.r_[censuses, np.nan][np.searchsorted(censuses, last, side="right")]
    start = np.where(np.isnan(before), np.fmin(first, trapped["min"]), first - (first - before - 1) // 2)
    end = np.where(np.isnan(after), np.fmax(last, trapped["max"]), last + (after - last - 1) // 2)
    spans["min"] = np.maximum(start, first - MOST_YEARS_BEYOND)
    spans["max"] = np.minimum(end, last + MOST_YEARS_BEYOND)
    return spans


def _interpolate(filled: pd.DataFrame, column: str) -> pd.Series:
    known = pd.DataFrame({"value": filled[column], "year": filled["year"].where(filled[column].notna())})
    by_tree = known.groupby(filled["tree_index"])
    earlier, later = by_tree.ffill(), by_tree.bfill()
    if not pd.api.types.is_numeric_dtype(filled[column]):
        return earlier["value"].astype("string").fillna(later["value"].astype("string"))
    share = (filled["year"] - earlier["year"]) / (later["year"] - earlier["year"])
    between = earlier["value"] + share * (later["value"] - earlier["value"])
    return between.fillna(earlier["value"]).fillna(later["value"])
