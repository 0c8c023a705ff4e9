import numpy as np
import pytest
import xarray as xr
from climate_files import model, plots_at, written

from sylvacast.errors import InputError
from sylvacast.forecast.scenario import Project, Scenario
from sylvacast.pipeline.inputs import read_scenarios
from sylvacast.pipeline.reading import Readers
from sylvacast.sources.climate import ClimateInput

PLOTS = plots_at((-71.4, 41.6), (-72.6, 41.4), (10.0, 50.0))  # the last never had forest
VISITS = xr.Dataset(
    {"plot_index": ("visit", [0, 1, 2]), "year": ("visit", [2020] * 3), "forest_share": ("visit", [1, 1, 0])}
)
TREND = np.arange(2005, 2020) - 2014.5  # 0 on average over the last ten years
OBSERVED = xr.Dataset(
    {
        "tmean_jfm_c": (("plot", "year"), np.add.outer([-1, -3, 0], TREND / 10), {"units": "degC"}),
        "ppt_annual_mm": (("plot", "year"), np.add.outer([1200, 1000, 0], TREND), {"units": "mm"}),
    },
    {"year": range(2005, 2020)},
)


def warming(first=2005, last=2022):
    """It warms 0.2 °C a year, and from 2021 it rains a tenth more."""
    data = model(first, last)
    data["tas"].values += 0.2 * (data["time"].dt.year.to_numpy() - 2014.5)[:, None, None]
    data["pr"].values[data["time"].dt.year > 2020] *= 1.1
    return data


def future(climate, until=2023, plots=PLOTS):
    project = Project(until=until, scenarios={"a": Scenario(climate=climate)})
    (reading,) = read_scenarios(
        project, OBSERVED, ClimateInput(path="past"), plots, VISITS, Readers()
    ).values()
    return reading.groups[""].isel(plot=[0, 1])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return str(written(warming(), tmp_path_factory.mktemp("model") / "a.nc"))


def test_a_models_change_is_applied_to_each_plots_own_climate(file):
    found = future(file)
    assert found["year"].values.tolist() == [2020, 2021, 2022]
    np.testing.assert_allclose(found["tmean_jfm_c"], np.add.outer([-1, -3], [1.1, 1.3, 1.5]))
    np.testing.assert_allclose(found["ppt_annual_mm"], np.outer([1200, 1000], [1, 1.1, 1.1]))


def test_model_and_observations_are_averaged_over_the_same_years(file, tmp_path):
    early = future({"path": file, "reference": [2005, 2009]})
    np.testing.assert_allclose(early["tmean_jfm_c"][0, 0], -1 - 0.75 + 0.2 * (2020 - 2007))
    late = future(written(warming(first=2015), tmp_path / "late.nc"))
    np.testing.assert_allclose(late["tmean_jfm_c"][0, 0], -1 + 0.25 + 0.2 * (2020 - 2017))


def test_without_delta_the_values_stand(file):
    found = future({"path": file, "delta": False})
    np.testing.assert_allclose(found.isel(year=0).to_dataarray(), [[5.1, 13.1], [1095, 1095]])


def test_each_member_has_its_own_change(file, tmp_path):
    (series := tmp_path / "b.csv").write_text(
        "year,tmean_jfm_c\n" + "".join(f"{year},{5 + 2 * (year > 2019)}\n" for year in range(2010, 2023))
    )
    found = future([file, {"path": str(series), "variables": ["tmean_jfm_c"]}])
    xr.testing.assert_equal(found.isel(member=0), future(file))
    np.testing.assert_allclose(found.isel(member=1, year=2).to_dataarray(), [[1, -1], [1200, 1000]])


def test_a_climate_that_misses_the_plots_or_years_is_refused(file, tmp_path):
    dry = warming().assign(pr=lambda data: data["pr"].copy(data=0 * data["pr"].to_numpy()))
    for arguments, cause in (
        ((file, 2030), "no tmean_jfm_c in 2023 .* covers 2005-01 to 2022-12.* in 2023 to 2029"),
        (
            (file, 2023, PLOTS.isel(plot=[0, 2, 1])),
            "no data within 10 km .* longitude 10.0000.* 1 of 3 plots",
        ),
        (
            ([file, written(warming(first=2016), tmp_path / "b.nc")],),
            r"b\.nc: no tmean_jfm_c in 2015 .* past years",
        ),
        (
            ({"path": file, "reference": [1971, 2000]},),
            "expected years of the observed climate, 2005 to 2019",
        ),
        (({"path": file, "variables": ["tmean_jfm"]},), "Did you mean 'tmean_jfm_c'"),
        ((written(dry, tmp_path / "dry.nc"),), "comes to 0"),
        ((tmp_path / "none.nc",), "no such file"),
        ((tmp_path / "none.zarr",), "no Zarr group"),
    ):
        with pytest.raises(InputError, match=f"scenario 'a': .*{cause}"):
            future(*arguments)


def test_any_variable_can_be_shifted():
    observed = OBSERVED.rename(tmean_jfm_c="heat", ppt_annual_mm="rain")
    found = Scenario(climate_add={"heat": 2}, climate_times={"rain": 0.5}).covariates(
        observed, range(2020, 2022)
    )
    np.testing.assert_allclose(found.to_dataarray()[:, 0], [[0, 1], [900, 600]])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"climate_add": {"tmean_jfm": 1}}, "not among `variables`. Did you mean 'tmean_jfm_c'"),
        ({"climate_add": {"tmean_jfm_c": 1}, "winter_temp_add": 1}, "shifted by two keys"),
        ({"climate_add": {"tmean_jfm_c": 40}}, "expected −30 to 30"),
        ({"climate_add": {"ppt_annual_mm": -1100}}, "a plot has only 1000"),
        ({"climate_times": {"tmean_jfm_c": 1.1}}, "a temperature"),
        ({"climate_times": {"ppt_annual_mm": 0}}, "greater than 0"),
        ({"climate_add": {"tmean_jfm_c": 1}, "climate": "a.nc"}, "both `climate` and a shift"),
        ({"climate": OBSERVED}, "found a Dataset; expected a path"),
        ({"climate": []}, "at least 1 item"),
        ({"climate": {"path": "a.nc", "variables": ["snow"]}}, "has none of its own"),
        ({"climate": {"path": "a.nc", "reference": [2010, 2005]}}, "the first year, then the last"),
    ],
)
def test_a_wrong_shift_or_climate_is_refused(keys, cause):
    fit = {"variables": list(OBSERVED), "method": "remeasured"}
    with pytest.raises(InputError, match=cause):
        Project(until=2030, scenarios={"a": Scenario(**keys)}).check_against(fit, OBSERVED.isel(plot=[0, 1]))
