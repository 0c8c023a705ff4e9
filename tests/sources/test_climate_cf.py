import fsspec
import numpy as np
import pyproj
import pytest
import xarray as xr
from climate_files import ANNUAL, model, plots_at, read, values, written

from sylvacast.errors import InputError

PLOTS = plots_at((-71.4, 41.6), (-72.6, 41.4))
WINTER = [[2 + 2], [2 + 10]]  # the mean of months 1 to 3, in row 0 and column 2, and in row 1 and column 0


def expected(days=365):
    return [WINTER, [[3 * days]] * 2]


@pytest.mark.parametrize(
    ("calendar", "freq", "days"),
    [
        ("noleap", "D", 365),
        ("360_day", "D", 360),
        ("standard", "MS", 366),
        ("all_leap", "12h", 366),
        ("julian", "ME", 366),
    ],
)
def test_any_calendar_and_step(tmp_path, calendar, freq, days):
    file = written(model(2003, 2005, calendar, freq), tmp_path / "a.nc")
    np.testing.assert_allclose(values(file, PLOTS, 2004), expected(days))


def test_any_packing_of_the_same_values(tmp_path):
    data = model(2001, 2001, freq="D")
    data.to_netcdf(tmp_path / "four.nc", engine="h5netcdf")
    data.to_zarr(tmp_path / "unnamed", zarr_format=2)
    for name in data:
        for part in slice(45), slice(45, None):  # they divide February
            written(data[[name]].isel(time=part), tmp_path / f"parts/{name}_a_{part.start}.nc")
    fsspec.filesystem("memory").pipe_file("/cf/a.nc", written(data, tmp_path / "a.nc").read_bytes())
    fsspec.filesystem("memory").pipe_file("/cf/four.nc", (tmp_path / "four.nc").read_bytes())
    for path in (
        "memory://cf/four.nc",
        *(tmp_path / each for each in ("four.nc", "unnamed", "parts", "parts/*_a_*.nc")),
        written(
            data.transpose("lon", "time", "lat").expand_dims("height"), tmp_path / "stores/a.zarr"
        ).parent,
        written(data.isel(time=slice(None, None, -1)).rename(time="day", lat="Latitude"), tmp_path / "b.nc"),
        "memory://cf/a.nc",
    ):
        np.testing.assert_allclose(values(path, PLOTS, 2001), expected(), err_msg=str(path))


@pytest.mark.parametrize(
    ("heat", "rain"),
    [
        ("degF", "mm/day"),
        ("degrees Celsius", "mm month-1"),
        ("C", "inches"),
        ("Kelvin", "m s**-1"),
        ("°C", "kg/m^2"),
    ],
)
def test_units(tmp_path, heat, rain):
    data = model(2001, 2001, "360_day")
    celsius = data["tas"] - 273.15
    data["tas"] = {"degF": celsius * 1.8 + 32, "Kelvin": data["tas"]}.get(heat, celsius).assign_attrs(
        units=heat
    )
    amount = {"mm/day": 3, "inches": 90 / 25.4, "m s**-1": 0.003 / 86_400}.get(rain, 90)
    data["pr"] = xr.full_like(data["pr"], amount).assign_attrs(units=rain)
    np.testing.assert_allclose(values(written(data, tmp_path / "a.nc"), PLOTS, 2001), expected(360))


def test_a_month_stamped_at_its_end_goes_by_its_bounds(tmp_path):
    edges = 30.0 * np.arange(13)
    attrs = {"units": "days since 2001-01-01", "calendar": "360_day", "bounds": "edges"}
    data = model(2001, 2001).assign_coords(time=("time", edges[1:], attrs))
    data["edges"] = ("time", "end"), np.column_stack([edges[:-1], edges[1:]])
    np.testing.assert_allclose(values(written(data, tmp_path / "a.nc"), PLOTS, 2001), expected(360))


@pytest.mark.parametrize("lacking", [59, 365], ids=["29 February", "31 December"])
def test_a_leap_year_of_365_days_is_whole(tmp_path, lacking):
    file = written(model(2004, 2004, "standard", "D").drop_isel(time=lacking), tmp_path / "a.nc")
    np.testing.assert_allclose(values(file, PLOTS, 2004), expected())


def test_extremes_with_the_standard_name_of_the_mean_are_averaged(tmp_path):
    data = model(2001, 2001)
    for name, by, attrs in (
        ("a", 4, {"cell_methods": "time: maximum"}),
        ("b", -2, {"long_name": "Daily Minimum"}),
    ):
        data[name] = (data["tas"] + by).assign_attrs(attrs, units="K", standard_name="air_temperature")
    file = written(data.drop_vars("tas"), tmp_path / "a.nc")
    np.testing.assert_allclose(values(file, PLOTS, 2001)[0], np.add(WINTER, 1))
    np.testing.assert_allclose(values(file, PLOTS, 2001, columns={"tmean": "a"})[0], np.add(WINTER, 4))


@pytest.mark.parametrize("grid", ["lambert", "rotated", "curvilinear"])
def test_each_plot_takes_its_cell_on_any_grid(tmp_path, grid):
    mapping = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [25.0, 60.0]}
    mapping |= {"longitude_of_central_meridian": -100.0, "latitude_of_projection_origin": 42.5}
    proj, step, scale = "+proj=lcc +lat_1=25 +lat_2=60 +lon_0=-100 +lat_0=42.5 +ellps=WGS84", 30.0, 1000
    if grid == "rotated":
        mapping = {"grid_mapping_name": "rotated_latitude_longitude"}
        mapping |= {"grid_north_pole_latitude": 42.5, "grid_north_pole_longitude": 83.0}
        proj, step, scale = (
            "+proj=ob_tran +o_proj=longlat +o_lat_p=42.5 +lon_0=263 +ellps=WGS84",
            0.3,
            np.pi / 180,
        )
    proj = pyproj.Proj(proj)
    x, y = (at / scale + step * np.arange(size) for at, size in zip(proj(-73, 41), (9, 3), strict=True))
    data = model(2001, 2001, lon=x, lat=y).rename(lon="x", lat="y")
    if grid == "curvilinear":
        lon, lat = proj(*np.meshgrid(x * scale, y * scale), inverse=True)
        data = data.drop_vars(["x", "y"]).assign(
            nav_lon=(("y", "x"), lon, {"units": "degrees_east"}),
            nav_lat=(("y", "x"), lat, {"units": "degrees_north"}),
        )
    else:
        data["map"] = (), 0, mapping
        for name, attrs in {"x": {"units": "km"}, "y": {"units": "km"}}.items() if grid == "lambert" else ():
            data[name].attrs = attrs
        for name in "tas", "pr":
            data[name].attrs["grid_mapping"] = "map"
    rng = np.random.default_rng(0)
    column, row, off = (
        rng.integers(9, size=40),
        rng.integers(3, size=40),
        rng.uniform(-0.48, 0.48, (2, 40)) * step,
    )
    plots = plots_at(
        *zip(*proj((x[column] + off[0]) * scale, (y[row] + off[1]) * scale, inverse=True), strict=True)
    )
    file = written(data, tmp_path / "a.nc")
    np.testing.assert_allclose(values(file, plots, 2001, within_km=0)[0, :, 0], 2 + column + 10 * row)
    with pytest.raises(InputError, match=r"no data within 10 km .* It spans latitudes 4"):
        read(file, plots_at((-75, 41)), 2001)


def test_longitudes_wrap(tmp_path):
    file = written(model(2001, 2001, lon=np.arange(0, 360, 30.0)), tmp_path / "a.nc")
    found = values(file, plots_at((-14, 42), (-16, 42), (179, 42), (-179, 42)), 2001)
    np.testing.assert_allclose(found[0, :, 0], 2 + np.array([0, 11, 6, 6]))


def test_a_plot_in_the_sea_or_beside_a_station_takes_the_nearest_within_reach(tmp_path):
    data = model(2001, 2001)
    sea = data.map(lambda each: each.where((data["lon"] != 289) | (data["lat"] != 42), 1e20), keep_attrs=True)
    stations = data.stack(station=["lat", "lon"]).reset_index("station").drop_isel(station=2)
    for file, moved in (written(sea, tmp_path / "a.nc"), 1), (written(stations, tmp_path / "b.nc"), 2):
        reading = read(file, PLOTS, 2001, within_km=70)
        np.testing.assert_allclose(reading.groups[""]["tmean_jfm_c"], [[3], [12]])
        assert reading.counts["plots_given_nearest_cell"] == moved
        with pytest.raises(InputError, match=r"plot 44-1-1-1 .* within 10 km"):
            read(file, PLOTS, 2001)


def test_yearly_variables_are_read_by_name(tmp_path):
    data = xr.Dataset(
        {"snow_days": ("year", [40, 31]), "tmean_jfm_c": ("year", [270.15, 272.15], {"units": "K"})},
        {"year": [2001, 2002]},
    )
    found = values(written(data, tmp_path / "a.nc"), PLOTS, 2001, 2002, variables=list(data))
    np.testing.assert_allclose(found[:, 1], [[40, 31], [-3, -1]])


def test_where_chooses_along_a_dimension(tmp_path):
    data = model(2001, 2001)
    both = xr.concat([data.assign(tas=data["tas"].copy(data=data["tas"] - 5)), data], "run").assign_coords(
        run=["low", "high"]
    )
    file = written(both, tmp_path / "a.nc")
    np.testing.assert_allclose(values(file, PLOTS, 2001, where={"run": "High"}), expected())
    for where, cause in (
        ({}, "2 values along run"),
        ({"run": "mid"}, "only low, high"),
        ({"rn": 1}, "dimensions are run"),
    ):
        with pytest.raises(InputError, match=cause):
            read(file, PLOTS, 2001, where=where)


def with_attrs(name, **attrs):
    return lambda data: data.assign({name: data[name].drop_attrs(deep=False).assign_attrs(attrs)})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data.drop_isel(time=200), r"July 2001 \(2001-07\) has only 97% of its days"),
        (lambda data: data.isel(time=slice(334)), "no ppt for December 2001 .* covers 2001-01 to 2001-11"),
        (lambda data: data.where(data["time"] != data["time"][40]), "blank in its tmean of February 2001"),
        (lambda data: data.isel(time=slice(None, None, 7)), "steps of 7 days"),
        (lambda data: data.isel(time=[0, *range(365)]), "two values for one day of 2001"),
        (lambda data: data.drop_vars("pr"), "nothing that gives ppt_annual_mm.* The variables are tas"),
        (lambda data: data.assign(t2m=data["tas"]), "tas and t2m, each of which may be tmean"),
        (lambda data: data.drop_vars("time"), "no axis of time"),
        (lambda data: data.rename(lon="x", lat="y"), "no latitudes and no `grid_mapping`"),
        (
            lambda data: data.assign_coords(
                time=("time", np.arange(365), {"units": "moons since 2001-01-01"})
            ),
            "cannot read times",
        ),
        (with_attrs("tas"), "variable tas: found no `units`"),
        (with_attrs("tas", units="degC"), "found 27.* degC in January 2001"),
        (with_attrs("pr", units="W m-2"), "found the units 'W m-2'"),
        (with_attrs("pr", units="mm"), "comes to 0.01.* too dry"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, spoil, cause):
    file = written(spoil(model(2001, 2001, freq="D")), tmp_path / "a.nc")
    with pytest.raises(InputError, match=rf"a\.nc.*{cause}"):
        read(file, PLOTS, 2001)


def test_files_that_are_not_one_series_are_refused(tmp_path):
    written(model(2001, 2001), tmp_path / "rcp45.nc")
    for other, cause in (
        (model(2001, 2002), "rcp45.nc and .*rcp85.nc: found two"),
        (model(2002, 2002, "360_day"), "calendars"),
    ):
        written(other, tmp_path / "rcp85.nc")
        with pytest.raises(InputError, match=cause):
            read(tmp_path, PLOTS, 2001)
    with pytest.raises(InputError, match=r"no NetCDF file .* There are rcp45.nc, rcp85.nc"):
        read(tmp_path / "ssp*.nc", PLOTS, 2001)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_damaged_file_is_refused(tmp_path, engine):
    model(2001, 2001, freq="D").to_netcdf(file := tmp_path / "a.nc", engine=engine)
    whole = file.read_bytes()
    for content, cause in (
        (whole[:-3000], "cut short"),
        (whole[:50], "cut short"),
        (b"<html>Sign in", "begins b'<html>"),
    ):
        file.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read(file, PLOTS, 2001, variables=ANNUAL)
