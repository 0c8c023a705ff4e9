"""From draws to a table."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.inference import diagnostics
from sylvacast.inference.diagnostics import SUMMARY


def summarise(draws: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """The `mean`, `q05`, `q50` and `q95` over `draw`, and over `chain` if there is one.

    Add and subtract first, and summarise last: quantiles do not add. Lazy draws are computed here, and only
    their summaries are gathered.

    Returns
    -------
    A row for each combination of the other dimensions that has values. The variables of a Dataset are told
    apart by the column `measure`.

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
    if isinstance(draws, xr.DataArray):
        return _rows(_summary(draws).compute())
    summaries = xr.Dataset(
        {name: _summary(array) for name, array in draws.items() if "draw" in array.dims}
    ).compute()
    rows = pd.concat(
        [_rows(array).assign(measure=name) for name, array in summaries.items()], ignore_index=True
    )
    return rows[[*rows.columns.difference(["measure", *SUMMARY], sort=False), "measure", *SUMMARY]]


def _summary(draws: xr.DataArray) -> xr.DataArray:
    pooled = [dim for dim in ("chain", "draw") if dim in draws.dims]

    def summarised(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(*values.shape[: -len(pooled)], -1).astype(float, copy=False)
        return np.stack(list(diagnostics.summarise(np.moveaxis(flat, -1, 0)).values()), axis=-1)

    summary: xr.DataArray = xr.apply_ufunc(
        summarised,
        draws.chunk(dict.fromkeys(pooled, -1)) if draws.chunks else draws,
        input_core_dims=[pooled],
        output_core_dims=[["summary"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"summary": len(SUMMARY)}},
    )
    return summary.assign_coords(summary=list(SUMMARY))


def _rows(summary: xr.DataArray) -> pd.DataFrame:
    columns = summary.reset_coords(drop=True).to_dataset("summary")
    if not columns.dims:
        return pd.DataFrame([summary.to_series().to_dict()])
    return columns.to_dataframe(summary.dims[:-1]).dropna(how="all").reset_index()
