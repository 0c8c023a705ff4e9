"""Thinning of posterior draws."""

import numpy as np
import xarray as xr


def thin(draws: xr.Dataset, count: int) -> xr.Dataset:
    """`count` evenly spaced draws from all the chains, along `draw`. Some repeat if there are too few."""
    chain, draw = np.divmod(np.arange(count) * total_draws(draws) // count, draws.sizes["draw"])
    return draws.drop_vars(["chain", "draw"], errors="ignore").isel(
        chain=xr.Variable("draw", chain), draw=xr.Variable("draw", draw)
    )


def total_draws(draws: xr.Dataset) -> int:
    """The number of draws in all the chains."""
    return draws.sizes["chain"] * draws.sizes["draw"]


def thin_each_chain(draws: xr.Dataset, most: int) -> xr.Dataset:
    """`thin` applied to each chain apart, for groups that are stored by chain. No draw repeats."""
    one_chain = xr.Dataset({"position": (("chain", "draw"), [np.arange(draws.sizes["draw"])])})
    return draws.isel(draw=thin(one_chain, min(most, draws.sizes["draw"]))["position"].to_numpy())
