"""From draws to a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.forecast.scenario import BASELINE
from sylvacast.forecast.variance import ROUNDING
from sylvacast.inference import diagnostics
from sylvacast.inference.diagnostics import SUMMARY


def summarise(draws: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """The `mean`, `q05`, `q50` and `q95` over `draw`, and over `chain` if there is one.

    Add and subtract first, and summarise last: quantiles do not add. Lazy draws are computed here, and only
    their summaries are gathered.

    Returns
    -------
    pandas.DataFrame
        A row for each combination of the other dimensions that has values. The variables of a Dataset are
        told apart by the column `measure`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> import sylvacast as sc
    >>> draws = xr.DataArray([np.arange(101.0)], {"year": [2050]}, ("year", "draw"))
    >>> sc.summarise(draws)
       year  mean  q05   q50   q95
    0  2050  50.0  5.0  50.0  95.0
    """
    if not isinstance(draws, xr.DataArray | xr.Dataset) or "draw" not in draws.dims:
        raise InputError("summarise: expected a DataArray or a Dataset with the dimension `draw`.")
    return _table(draws, SUMMARY)


def contrast(draws: xr.DataArray | xr.Dataset, scenario: str, against: str = BASELINE) -> pd.DataFrame:
    """The paired difference between two scenarios of a forecast, as `summarise` gives it.

    Returns
    -------
    pandas.DataFrame
        The summary of `scenario` minus `against`, and `p_positive`: the share of draws in which it is above
        0.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> import sylvacast as sc
    >>> carbon = np.arange(101.0)
    >>> draws = xr.DataArray([carbon, 2 * carbon - 25], {"scenario": ["cut", "uncut"]}, ("scenario", "draw"))
    >>> sc.contrast(draws, "uncut", "cut").round(2)
       mean   q05   q50   q95  p_positive
    0  25.0 -20.0  25.0  70.0        0.74
    """
    if not isinstance(draws, xr.DataArray | xr.Dataset) or not {"scenario", "draw"} <= set(draws.dims):
        raise InputError(
            "contrast: expected a DataArray or a Dataset with the dimensions `scenario`, `draw`."
        )
    known = draws["scenario"].values.tolist()
    for name in scenario, against:
        if name not in known:
            raise InputError(
                f"contrast: found no scenario {name!r}; there are: {', '.join(map(str, known))}."
            )
    reference: Any = draws.sel(scenario=against, drop=True)
    difference = draws.sel(scenario=scenario, drop=True) - reference
    difference = xr.where(abs(difference) < ROUNDING * abs(reference), 0, difference)
    return _table(difference, (*SUMMARY, "p_positive"))


def _table(draws: xr.DataArray | xr.Dataset, columns: Sequence[str]) -> pd.DataFrame:
    if isinstance(draws, xr.DataArray):
        return _rows(_summary(draws, columns).compute())
    summaries = xr.Dataset(
        {name: _summary(array, columns) for name, array in draws.items() if "draw" in array.dims}
    ).compute()
    rows = pd.concat(
        [_rows(array).assign(measure=name) for name, array in summaries.items()], ignore_index=True
    )
    return rows[[*rows.columns.difference(["measure", *columns], sort=False), "measure", *columns]]


def _summary(draws: xr.DataArray, columns: Sequence[str]) -> xr.DataArray:
    pooled = [dim for dim in ("chain", "draw") if dim in draws.dims]

    def summarised(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(*values.shape[: -len(pooled)], -1).astype(float, copy=False)
        found = diagnostics.summarise(np.moveaxis(flat, -1, 0))
        found["p_positive"] = np.heaviside(flat, 0).mean(axis=-1)
        return np.stack([found[name] for name in columns], axis=-1)

    summary: xr.DataArray = xr.apply_ufunc(
        summarised,
        draws.chunk(dict.fromkeys(pooled, -1)) if draws.chunks else draws,
        input_core_dims=[pooled],
        output_core_dims=[["summary"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"summary": len(columns)}},
    )
    return summary.assign_coords(summary=list(columns))


def _rows(summary: xr.DataArray) -> pd.DataFrame:
    columns = summary.reset_coords(drop=True).to_dataset("summary")
    if not columns.dims:
        return pd.DataFrame([summary.to_series().to_dict()])
    return columns.to_dataframe(summary.dims[:-1]).dropna(how="all").reset_index()
