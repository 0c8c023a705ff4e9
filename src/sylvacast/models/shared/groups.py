"""Pieces of the groups that are stored with a fit."""

import numpy as np
import xarray as xr

from sylvacast.inference.diagnostics import summarise
from sylvacast.inference.draws import thin_each_chain
from sylvacast.numerics.jit import Floats

_POINTWISE_DRAWS = 250  # in each chain


def columns_along(dim: str, **columns: object) -> xr.Dataset:
    """A dataset whose variables are these columns, all along one dimension."""
    return xr.Dataset({name: (dim, np.asarray(values)) for name, values in columns.items()})


def summary(name: str, dim: str, draws: Floats, units: str, description: str) -> xr.Dataset:
    """The variables `name_mean`, `name_q05`, `name_q50` and `name_q95`, from draws that may be few."""
    attrs = {"units": units, "long_name": description}
    return xr.Dataset(
        {f"{name}_{key}": (dim, values, attrs) for key, values in summarise(draws, few=True).items()}
    )


def pointwise_draws(latent: xr.Dataset) -> xr.Dataset:
    """The draws from which a `log_likelihood` group is made, labelled by their `number` in the posterior."""
    return thin_each_chain(latent.assign_coords(draw=latent["number"][0].to_numpy()), _POINTWISE_DRAWS)
