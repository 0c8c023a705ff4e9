"""The covariates of future years: the recent mean, shifted or replaced as a scenario says."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from sylvacast.errors import InputError

RECENT_YEARS = 10
TEMPERATURE, PRECIPITATION = "tmean_jfm_c", "ppt_annual_mm"


def recent_mean(climate: xr.Dataset) -> xr.Dataset:
    return climate.isel(year=slice(-RECENT_YEARS, None)).map(lambda each: each.mean("year"))


def carried_on(
    observed: xr.Dataset,
    years: range,
    given: xr.Dataset | None,
    add: Mapping[str, float],
    times: Mapping[str, float],
) -> xr.Dataset:
    """Observed years stand. Later ones are `given`, or else each plot's recent mean.

    Shifts grow in equal steps, and are whole in the last year.
    """
    last = int(observed["year"][-1])
    future = observed.reindex(year=list(years)).fillna(recent_mean(observed))
    if given is not None and (names := [name for name in observed if name in given]):
        future.update(xr.concat([observed[names], given[names]], "year").sel(year=list(years)))
    ramp = np.maximum(future["year"] - last, 0) / max(years[-1] - last, 1)
    for name, amount in add.items():
        future[name] = future[name] + ramp * amount
    for name, factor in times.items():
        future[name] = future[name] * (1 + ramp * (factor - 1))
    return future


def members_of(given: xr.Dataset | None) -> list[xr.Dataset | None]:
    """The climates of an ensemble; or else the one climate, which may be None."""
    if given is None or "member" not in given.dims:
        return [given]
    return [given.isel(member=member) for member in range(given.sizes["member"])]


def check_shifts(
    scenario: str, add: Mapping[str, float], times: Mapping[str, float], climate: xr.Dataset
) -> None:
    """Refuse shifts of the observed `climate` that have no physical meaning."""
    for name in (name for name in climate if name in add or name in times):
        units, amount = climate[name].attrs.get("units"), add.get(str(name), 0)
        if units == "degC" and name in times:
            raise InputError(f"scenario {scenario!r} multiplies {name}, a temperature; use `climate_add`.")
        if units == "degC" and abs(amount) > 30:
            raise InputError(f"scenario {scenario!r} adds {amount:g} °C to {name}; expected −30 to 30.")
        if (
            units in ("mm", "hPa")
            and amount < 0
            and -amount > (least := float(recent_mean(climate[[name]])[name].min()))
        ):
            raise InputError(
                f"scenario {scenario!r} takes {-amount:g} {units} from {name}, of which a plot has only "
                f"{least:.4g}; use `climate_times`."
            )
