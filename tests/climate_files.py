"""Plots and small CF data sets for the tests of climate."""

import numpy as np
import xarray as xr

from sylvacast.sources.climate import ClimateInput, read_climate

ANNUAL = {"tmean_annual": {"prism": "tmean"}}


def plots_at(*places, state=44):
    """From (lon, lat)."""
    lon, lat = np.array(places, float).T
    columns = {
        "state": state,
        "unit": 1,
        "county": 1,
        "number": np.arange(lon.size) + 1,
        "lon": lon,
        "lat": lat,
    }
    return xr.Dataset({name: ("plot", np.broadcast_to(each, lon.shape)) for name, each in columns.items()})


def read(path, plots, first, last=None, **options):
    return read_climate(ClimateInput(path=str(path), **options), plots, range(first, (last or first) + 1))


def values(*arguments, **options):
    """As (variable, plot, year)."""
    return read(*arguments, **options).groups[""].to_dataarray().to_numpy()


def model(first, last, calendar="noleap", freq="MS", lon=(287.0, 288.0, 289.0), lat=(42.0, 41.0)):
    """`tas` is the month's number in °C, plus 1 a column and 10 a row. It rains 3 mm a day."""
    time = xr.date_range(
        f"{first}-01-01", f"{last + 1}-01-01", freq=freq, calendar=calendar, use_cftime=True
    )[:-1]
    tas = np.array(time.month)[:, None, None] + 10.0 * np.arange(len(lat))[:, None] + np.arange(len(lon))
    dims = "time", "lat", "lon"
    return xr.Dataset(
        {
            "tas": (dims, tas + 273.15, {"units": "K"}),
            "pr": (dims, np.full(tas.shape, 3 / 86_400), {"units": "kg m-2 s-1"}),
        },
        {"time": time, "lat": list(lat), "lon": list(lon)},
    )


def written(data, path):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".zarr":
        data.to_zarr(path, consolidated=False)
    else:
        data.to_netcdf(path, engine="scipy")  # the quickest
    return path
