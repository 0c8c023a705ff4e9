"""Thinning of posterior draws."""

import numpy as np
import xarray as xr


def thin(draws: xr.Dataset, count: int) -> xr.Dataset:
    """`count` evenly spaced draws from all the chains, along `draw`. Some repeat if there are too few."""
    chains, each = draws.sizes["chain"], draws.sizes["draw"]
    chain, draw = np.divmod(np.arange(count) * chains * each // count, each)
    return draws.drop_vars(["chain", "draw"], errors="ignore").isel(
        chain=xr.Variable("draw", chain), draw=xr.Variable("draw", draw)
    )
