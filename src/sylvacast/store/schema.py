"""Declarations of variables, which both label arrays and document them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Variable:
    """One stored array. A `dtype` of "str" is text of any length; `units` is empty where none apply."""

    dims: tuple[str, ...]
    dtype: str
    units: str
    description: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.description} | ({"units": self.units} if self.units else {})

    def label(self, values: ArrayLike, leading: tuple[str, ...] = ()) -> xr.Variable:
        """`values` with this variable's type and attributes, and `leading` dimensions before its own."""
        array = np.asarray(values, dtype=object if self.dtype == "str" else self.dtype)
        return xr.Variable(leading + self.dims, array, self.attrs)


Layout = Mapping[str, Variable]


def dataset(layout: Layout, arrays: Mapping[str, Any], leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Every variable of `layout`, labelled, from a dict or a data frame that holds them by name."""
    return xr.Dataset({name: variable.label(arrays[name], leading) for name, variable in layout.items()})


def as_table(group: xr.Dataset) -> xr.Dataset:
    """A group of a fit that a run also writes as the table of its name, with a row for each cell."""
    return group.assign_attrs(table_columns=[str(name) for name in group.data_vars])


def rows_of(group: xr.Dataset) -> pd.DataFrame:
    """The rows of `as_table`. Dimensions that have labels come first."""
    rows = group.to_dataframe().reset_index()
    return rows[[*(name for name in rows if name in group.indexes), *group.attrs["table_columns"]]]
