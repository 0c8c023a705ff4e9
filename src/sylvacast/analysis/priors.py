"""What the data have taught, against the prior."""

import xarray as xr

_LITTLE_NARROWER, _LITTLE_SHIFT = 0.7, 0.5  # in the prior's standard deviations


def hardly_moved(prior: xr.DataArray, posterior: xr.DataArray) -> bool:
    draws = ("chain", "draw")
    shift = abs(posterior.mean(draws) - prior.mean(draws)) / prior.std(draws)
    return bool(
        ((posterior.std(draws) > _LITTLE_NARROWER * prior.std(draws)) & (shift < _LITTLE_SHIFT)).all()
    )
