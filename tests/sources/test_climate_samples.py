"""Real files, against values that are worked out from their raw arrays with no CF library."""

import h5py
import numpy as np
import pandas as pd
import pytest
from climate_files import ANNUAL, plots_at, read, values
from scipy.io import netcdf_file

from sylvacast.errors import InputError
from sylvacast.sources.climate.cf import form
from sylvacast.sources.climate.options import ClimateInput

SMOKIES, CASCADES = (-83.43, 35.06), (-121.99, 45.31)
NO_LEAP = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
VERMONT, PROVIDENCE, DULUTH = (-72.61, 44.27), (-71.42, 41.82), (-92.13, 46.81)


@pytest.fixture(scope="module")
def folder(real_data):
    return real_data / "climate"


def series_at(path, name, place=None, axes=("lon", "lat")):
    is_classic = path.read_bytes().startswith(b"CDF")
    with netcdf_file(path, mmap=False) if is_classic else h5py.File(path) as file:
        arrays = file.variables if is_classic else file
        if place is None:
            return arrays[name][:].astype(float)
        x, y = (
            np.abs((arrays[axis][:] - at + 180) % 360 - 180).argmin()
            for axis, at in zip(axes, place, strict=True)
        )
        return arrays[name][:, y, x].astype(float)


def winter(days, lengths):
    return np.mean([month.mean() for month in np.split(days, np.cumsum(lengths))[:3]]) - 273.15


@pytest.mark.parametrize(("model", "lengths"), [("CanESM2", NO_LEAP), ("HadGEM2-CC", [30] * 12)])
def test_days_over_vermont(folder, model, lengths):
    low, high, rain = (
        series_at(folder / f"future/{name}_day_{model}_rcp85_2095.nc", name, VERMONT)
        for name in ("tasmin", "tasmax", "pr")
    )
    found = values(folder / f"future/*_day_{model}_*.nc", plots_at(VERMONT), 2095)
    np.testing.assert_allclose(
        found.ravel(), [winter((low + high) / 2, lengths), rain.sum() * 86_400], rtol=1e-6
    )


@pytest.mark.parametrize(("name", "first"), [("1971-1972", 1971), ("rcp85_2070-2071", 2070)])
def test_a_point_without_coordinates_serves_every_plot(folder, name, first):
    file = folder / f"future/nex-gddp_inmcm4_{name}.nc"
    low, high, rain = (series_at(file, each).reshape(2, 365) for each in ("tasmin", "tasmax", "pr"))
    expected = [[winter(year, NO_LEAP) for year in (low + high) / 2], rain.sum(axis=1) * 86_400]
    found = values(file, plots_at(VERMONT, (np.nan, np.nan)), first, first + 1)
    np.testing.assert_allclose(found, np.stack([expected] * 2, axis=1), rtol=1e-6)


@pytest.mark.parametrize("name", ["A1B", "E1"])
def test_years_over_north_america(folder, name):
    file, plots = folder / f"future/{name}_north_america.nc", plots_at(PROVIDENCE, DULUTH)
    expected = [
        series_at(file, "air_temperature", at, ("longitude", "latitude")) - 273.15
        for at in (PROVIDENCE, DULUTH)
    ]
    np.testing.assert_allclose(values(file, plots, 1860, 2099, variables=ANNUAL)[0], expected, atol=1e-9)
    with pytest.raises(InputError, match="one tmean for each year, which cannot give a season"):
        read(file, plots, 2050, variables=["tmean_jfm_c"])


def test_cmip6_cells_reach_only_to_their_bounds(folder):
    """The sample keeps a few scattered cells of the model's grid."""
    file, place = folder / "future/tas_day_HadGEM3-GC31-MM_ssp585_2015-2019.nc", (-109.3, 21.2)
    expected = [winter(year, [30] * 12) for year in series_at(file, "tas", place).reshape(5, 360)]
    np.testing.assert_allclose(
        values(file, plots_at(place), 2015, 2019, variables=["tmean_jfm_c"])[0, 0], expected
    )
    with pytest.raises(InputError, match="no data within 10 km"):
        read(file, plots_at(PROVIDENCE), 2015, variables=["tmean_jfm_c"])


def test_observed_months(folder):
    file, place = folder / "observed/bcsd_obs_1999.nc", SMOKIES
    heat, rain = (series_at(file, name, place, ("longitude", "latitude")) for name in ("tas", "pr"))
    np.testing.assert_allclose(
        values(file, plots_at(place, state=37), 1999).ravel(), [heat[:3].mean(), rain.sum()]
    )


@pytest.mark.parametrize(
    ("file", "name", "prism", "year", "month", "scale", "offset"),
    [
        ("observed/gridmet_pr_2010-05-22.nc", "precipitation_amount", "ppt", 2010, 5, 0.1, 0),
        (
            "observed/gridmet_tmax_2010-05-22.nc",
            "daily_maximum_temperature",
            "tmax",
            2010,
            5,
            0.1,
            220 - 273.15,
        ),
        (
            "observed/gridmet_tmin_2010-05-22.nc",
            "daily_minimum_temperature",
            "tmin",
            2010,
            5,
            0.1,
            210 - 273.15,
        ),
        ("future/tas_day_MIROC6_ssp119_20150101.nc", "tas", "tmean", 2015, 1, 1, -273.15),
    ],
)
def test_one_day_is_read_but_makes_no_month(folder, file, name, prism, year, month, scale, offset):
    variables, plots = {"wanted": {"prism": prism, "months": [month]}}, plots_at(CASCADES)
    with pytest.raises(InputError, match="has only 3% of its days"):
        read(folder / file, plots, year, variables=variables)
    options = ClimateInput(path="sample", variables=variables)
    (sample,) = form.CfFiles(options, plots, range(year, year + 1), [str(folder / file)], map).samples[prism]
    (day,) = series_at(folder / file, name, CASCADES) * scale + offset
    assert day != 0
    assert sample.sums[0, 0] * (1 if prism == "ppt" else 31) == pytest.approx(day, abs=1e-4)


def test_daymets_lambert_grid(folder, tmp_path):
    """The sample's values were zeroed, so a copy has its cells numbered."""
    (file := tmp_path / "daymet.nc").write_bytes((folder / "observed/daymet_lcc_km.nc").read_bytes())
    with h5py.File(file, "r+") as data:
        x, y = data["x"][:], data["y"][:]
        data["prcp"][0] = 200 + np.arange(y.size)[:, None] + np.arange(x.size) / 1000
    # Snyder's equations for Lambert's conic on the ellipsoid, in km.
    lon, lat, e = -105.27, 40.01, np.sqrt(1 - (1 - 1 / 298.257223563) ** 2)
    phi = np.radians([25, 60, 42.5, lat])
    m = np.cos(phi) / np.sqrt(1 - (e * np.sin(phi)) ** 2)
    t = np.tan(np.pi / 4 - phi / 2) * ((1 + e * np.sin(phi)) / (1 - e * np.sin(phi))) ** (e / 2)
    n = np.log(m[0] / m[1]) / np.log(t[0] / t[1])
    rho, theta = 6378.137 * m[0] / n * (t / t[0]) ** n, n * np.radians(lon + 100)
    column, row = (
        np.abs(x - rho[3] * np.sin(theta)).argmin(),
        np.abs(y - rho[2] + rho[3] * np.cos(theta)).argmin(),
    )
    found = values(file, plots_at((lon, lat), state=8), 1980, variables=["ppt_annual_mm"])
    assert found.item() == pytest.approx(200 + row + column / 1000, abs=1e-4)


def yearly(months, low, high, rain):
    days = pd.to_datetime(months[["year", "month"]].assign(day=1)).dt.days_in_month
    heat = ((months[low] + months[high]) / 2)[months["month"] <= 3]
    return [heat.groupby(months["year"]).mean(), (months[rain] * days).groupby(months["year"]).sum()]


def test_each_plot_takes_the_series_of_its_state(folder):
    file = folder / "future/nex_dcp30_access1-0_states_monthly.csv.gz"
    table = pd.read_csv(file).query("scenario == 'rcp85'")
    expected = [
        yearly(table[table["state"] == name], "tmin_c", "tmax_c", "ppt_mm_per_day")
        for name in ("Rhode Island", "Minnesota")
    ]
    found = values(
        file, plots_at(PROVIDENCE, DULUTH, state=[44, 27]), 1950, 2099, where={"scenario": "rcp85"}
    )
    np.testing.assert_allclose(found, np.swapaxes(expected, 0, 1), atol=1e-9)


def test_the_viewers_own_download(folder):
    file = folder / "future/nccv_rhode_island_as_downloaded.csv.gz"
    headings = [
        f"RCP 4.5 {each}" for each in ("Min Temperature (C)", "Max Temperature (C)", "Precipitation (mm/day)")
    ]
    columns = dict(zip(("tmin_c", "tmax_c", "ppt_mm_per_day"), headings, strict=True))
    found = values(file, plots_at(PROVIDENCE), 1950, 2099, columns=columns)
    np.testing.assert_allclose(found[:, 0], yearly(pd.read_csv(file, skiprows=17), *headings), atol=1e-9)
    with pytest.raises(
        InputError, match=r"expected tmean_jfm_c, or tmean_c, or tmin_c and tmax_c.*RCP 8\.5 Min"
    ):
        read(file, plots_at(PROVIDENCE), 2050)
