"""Columns of tables as the plain, writable arrays that kernels take."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sylvacast.errors import NotEnoughData
from sylvacast.numerics.jit import Floats, Ints


def starts(owner: pd.Series, owners: int) -> Ints:
    """The offset at which each owner's rows begin in a sorted column, followed by the total."""
    return np.searchsorted(owner.to_numpy(), np.arange(owners + 1)).astype(np.int64)


def ints(values: ArrayLike) -> Ints:
    return np.array(values, np.int64, order="C")


def floats(values: ArrayLike) -> Floats:
    return np.array(values, float, order="C")


def log_exposures(exposure: pd.Series) -> Floats:
    """Log exposures. Where nothing was counted, the value is so low that a count of 0 is certain."""
    return floats(np.log(exposure.where(exposure > 0)).fillna(-200.0))


def standardise(values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Covariates scaled to mean 0 and standard deviation 1. A note on each scale is added to `notes`."""
    for name, column in values.items():
        if column.nunique() < 2:
            raise NotEnoughData(f"the covariate {name} does not vary")
        gaps = f" {column.isna().sum():,} missing values are set to the mean." if column.hasnans else ""
        notes.append(
            f"The effect of {name} is for a rise of {column.std():.3g}, its standard deviation, from its "
            f"mean of {round(column.mean(), 12) + 0.0:.3g}.{gaps}"
        )
    return ((values - values.mean()) / values.std()).fillna(0.0)
