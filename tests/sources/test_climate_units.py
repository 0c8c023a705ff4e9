import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.climate import ClimateInput, read_climate
from sylvacast.sources.fia.states import STATE_CODES

KEY = {"STATECD": "state", "UNITCD": "unit", "COUNTYCD": "county", "PLOT": "number"}
RAIN, WINTER = "ppt_annual_mm", "tmean_jfm_c"
# In the order of NOAA's own state codes.
NOAA_STATES = (
    "AL AZ AR CA CO CT DE FL GA ID IL IN IA KS KY LA ME MD MA MI MN MS MO MT NE NV NH NJ NM NY NC ND OH OK "
    "OR PA RI SC SD TN TX UT VT VA WA WV WI WY HI AK"
)


@pytest.fixture
def read(tmp_path):
    def read(table, years=None, lon=np.nan):
        table.to_csv(path := tmp_path / "climate.csv", index=False)
        keys = table[list(KEY)].drop_duplicates()
        plots = xr.Dataset({name: ("plot", keys[column]) for column, name in KEY.items()})
        plots["lon"] = ("plot", np.full(len(keys), lon))
        years = years or range(table["year"].min(), table["year"].max() + 1)
        return read_climate(ClimateInput(path=str(path)), plots, years, np.False_).groups[""]

    return read


def invented(state, rain, winter, years=range(2001, 2023)):
    table = pd.MultiIndex.from_product([range(1, 7), years], names=["PLOT", "year"]).to_frame(index=False)
    rng = np.random.default_rng(0)
    weather = {RAIN: rain * rng.lognormal(0, 0.15, len(table)), WINTER: rng.normal(winter, 2, len(table))}
    return table.assign(STATECD=STATE_CODES[state], UNITCD=1, COUNTYCD=1, **weather)


WRONG_UNITS = {
    "inches": (RAIN, lambda mm: mm / 25.4),
    "centimetres": (RAIN, lambda mm: mm / 10),
    "Fahrenheit": (WINTER, lambda c: c * 1.8 + 32),
    "kelvins": (WINTER, lambda c: c + 273.15),
}


@pytest.mark.parametrize("place", [("RI", 1250, 0), ("MN", 700, -9), ("PA", 1000, -4), ("CO", 500, -5)])
@pytest.mark.parametrize("units", WRONG_UNITS)
@pytest.mark.parametrize("rows", ["year >= 2019", "year < 2012", "year == 2010", "PLOT == 2", "year > 0"])
def test_wrong_units_in_any_part_are_refused(read, place, units, rows):
    table, (name, spoil) = invented(*place), WRONG_UNITS[units]
    table.loc[table.eval(rows), name] = spoil(table[name])
    with pytest.raises(InputError, match=rf"line \d+, column {name}: .*{units}"):
        read(table)


def test_the_error_says_where_the_units_change(read):
    table = invented("RI", 1250, 0)
    table.loc[table["year"] >= 2019, RAIN] /= 25.4
    with pytest.raises(InputError, match=r"line 20, .* 6 of 6 plots, in 2019 to 2022"):
        read(table)
    assert read(table, range(2001, 2019))[RAIN].min() > 700


@pytest.mark.parametrize(
    ("state", "rain", "drought"),
    [
        ("CA", 60, [0, 8]),
        ("AZ", 85, [4]),
        ("CA", 700, [70]),
        ("TX", 600, [120]),
        ("MN", 600, [165, 300, 300]),
    ],
)
def test_deserts_and_droughts_are_read(read, state, rain, drought):
    table = invented(state, rain, 5)
    table.loc[5 : 4 + len(drought), RAIN] = drought
    np.testing.assert_array_equal(read(table)[RAIN].values.ravel(), table[RAIN])


def test_a_wet_coast_in_inches_does_not_pass_for_a_desert(read):
    table = invented("CA", 65, 9)
    assert read(table, lon=-116.5)[RAIN].max() < 100
    with pytest.raises(InputError, match="too dry for its region"):
        read(table, lon=-124.0)


def test_centuries_of_warming_are_read(read):
    table = invented("AK", 400, -18, range(2020, 2300))
    table[WINTER] += (table["year"] - 2020) * 0.09
    assert read(table)[WINTER].max() > 7


def by_year(months, places):
    """A table in which each place is a plot."""
    keys = [*places, "year"]
    rain = months.groupby(keys)["ppt_mm"].sum(min_count=12).rename(RAIN)
    winter = months[months["month"] <= 3].groupby(keys)["tmean_c"].mean().rename(WINTER)
    table = pd.concat([rain, winter], axis=1).reset_index()
    return table.assign(UNITCD=1, COUNTYCD=1, PLOT=table.groupby(places).ngroup())


def test_every_climate_division_is_read(read, real_data):
    table = by_year(pd.read_csv(real_data / "climate/nclimdiv_monthly.csv.gz"), ["CLIMDIV"])
    table["STATECD"] = [STATE_CODES[NOAA_STATES.split()[code // 100 - 1]] for code in table["CLIMDIV"]]
    assert read(table).sizes["plot"] >= 344


def test_real_rain_in_inches_from_2019_is_refused(read, real_data):
    table = pd.read_csv(real_data / "fia/ri/plot_year_climate.csv.gz")
    read(table)
    table.loc[table["year"] >= 2019, RAIN] /= 25.4
    with pytest.raises(InputError, match=r"inches.* in 2019"):
        read(table)
