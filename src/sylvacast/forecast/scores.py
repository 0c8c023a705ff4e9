"""The scores of a hindcast, by which methods can be ranked."""

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.numerics.jit import Floats

TREND = "trend"
_KEYS = ["fit", "method", "measure", "cutoff"]
_COLUMNS = [
    *("fit", "method", "measure", "cells", "bias", "rmse", "rmse_no_change", "ratio", "coverage"),
    *("cutoff", "weighted_ratio", "crps"),
]


def crps(draws: Floats, observed: Floats) -> Floats:
    """The continuous ranked probability score, E|X − y| − E|X − X′| / 2, over the first axis of `draws`."""
    count = len(draws)
    ranks = 2 * np.arange(count) - count + 1
    return np.abs(draws - observed).mean(axis=0) - np.tensordot(ranks, np.sort(draws, axis=0), 1) / count**2


def scored_cells(predictions: pd.DataFrame, *, total: bool = False) -> pd.DataFrame:
    """The cells of the taxa, or of their `total`.

    Region `all` counts only where there is no other. Any method is right where a taxon never was.
    """
    cells = predictions[(predictions["taxon"] == ALL) == total]
    is_regional = cells["region"] != ALL
    cells = cells[is_regional == is_regional.groupby(cells["cutoff"].to_numpy()).transform("any")]
    return cells[(cells["start"] > 0) | (cells["observed"] > 0)]


def score_table(predictions: pd.DataFrame, *, total: bool = False) -> pd.DataFrame:
    """Scores over the `scored_cells`, for each fit, method, measure and cutoff.

    The method `trend` is added, on the cells of each fit's first method.
    """
    cells = scored_cells(predictions.reset_index(drop=True), total=total)
    first = cells[cells["method"] == cells.groupby(["fit", "cutoff"])["method"].transform("first")]
    # The CRPS of a single value is its absolute error.
    error = first["trend"] - first["observed"]
    trend = first.assign(method=TREND, mean=first["trend"], q05=np.nan, q95=np.nan, crps=error.abs())
    groups = pd.concat([cells, trend]).groupby(_KEYS, sort=False)
    rows = [dict(zip(_KEYS, names, strict=True)) | _scores(own) for names, own in groups]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _scores(cells: pd.DataFrame) -> dict[str, float]:
    error, change = cells["mean"] - cells["observed"], cells["start"] - cells["observed"]
    rmse, no_change = (np.sqrt((each**2).mean()) for each in (error, change))
    weighted = [np.sqrt(np.average(each**2, weights=cells["plots"])) for each in (error, change)]
    held = cells["observed"].between(cells["q05"], cells["q95"])
    return {
        "cells": len(cells),
        "bias": error.mean(),
        "rmse": rmse,
        "rmse_no_change": no_change,
        "ratio": rmse / no_change,
        "coverage": held[cells["q05"].notna()].mean(),
        "weighted_ratio": weighted[0] / weighted[1],
        "crps": cells["crps"].mean(),
    }
