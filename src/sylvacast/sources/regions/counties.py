"""Joins FIA's plots to a file of counties by their federal (FIPS) codes."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

COLUMN = "COUNTYCD"
_PER_STATE = 1000
# The Census Bureau adds the year of a census to its headings, as in COUNTYFP20.
_COUNTY = r"COUNTYCD|(COUNTY|CNTY)_?(FP|FIPS)(\d\d)?"
_STATE = r"STATECD|STATE_?(FP|FIPS)(\d\d)?"
_BOTH = r"GEOID(\d\d)?|FIPS"
_LEAST_AGREEMENT = 0.7  # blurring moves far fewer plots out of even a small county


def plot_codes(plots: xr.Dataset) -> NDArray[np.int64] | None:
    """Each plot's state and county as one number, such as 44007; or None if the plots are not FIA's."""
    if "state" not in plots or "county" not in plots:
        return None
    return plots["state"].to_numpy().astype(np.int64) * _PER_STATE + plots["county"].to_numpy()


def feature_codes(features: gpd.GeoDataFrame, of_plots: NDArray[np.int64]) -> pd.Series | None:
    """The like for each feature, if the file has it. A file that names no state is of the plots' only one."""
    county, state, both = (_numbers(features, each) for each in (_COUNTY, _STATE, _BOTH))
    if county is not None and state is not None:
        return state * _PER_STATE + county % _PER_STATE
    for codes in both, county:
        if codes is not None and codes.between(_PER_STATE, 100 * _PER_STATE).all():
            return codes
    states = np.unique(of_plots // _PER_STATE)
    return states[0] * _PER_STATE + county if county is not None and states.size == 1 else None


def _numbers(features: gpd.GeoDataFrame, heading: str) -> pd.Series | None:
    for name in features.columns:
        if re.fullmatch(heading, str(name), re.IGNORECASE):
            numbers = pd.to_numeric(features[name].astype(str), errors="coerce")
            if np.isfinite(numbers).any():
                return numbers.where(np.isfinite(numbers), -_PER_STATE).astype(np.int64)
    return None


def by_code(
    features: gpd.GeoDataFrame, plots: xr.Dataset, located: NDArray[np.intp]
) -> NDArray[np.intp] | None:
    """Each plot's feature, if the features are whole counties. `located` has those that the plots lie in.

    Towns or forests may carry a county's code too, but most plots of that county then lie outside them.
    """
    if (own := plot_codes(plots)) is None or (codes := feature_codes(features, own)) is None:
        return None
    if not codes.is_unique:
        return None
    coded = pd.Index(codes).get_indexer(pd.Index(own))
    compared = (coded >= 0) & np.isfinite(plots["lon"].to_numpy())
    if not compared.any() or (coded == located)[compared].mean() < _LEAST_AGREEMENT:
        return None
    # A county that was renumbered since keeps the plots that lie in it.
    return np.where((coded >= 0) | np.isin(located, coded), coded, located)
