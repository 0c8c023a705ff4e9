import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydantic import ValidationError

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.sources.climate import ClimateInput, read_climate

YEARS = range(2000, 2002)
TABLE = """STATECD,UNITCD,COUNTYCD,PLOT,year,tmean_jfm_c,ppt_annual_mm,snow_days
27,1,3,8,2001,-4.5,840,31
27,1,3,7,2000,-6.0,700,40
27,1,3,7,2001,-5.0,750,30
27,1,3,8,2000,-5.5,820,41
"""


def keyed(keys):
    columns = zip(("state", "unit", "county", "number"), np.transpose(keys), strict=True)
    return xr.Dataset({name: ("plot", values) for name, values in columns})


@pytest.fixture
def read(tmp_path):
    def read(text, numbers=(7, 8), years=YEARS, needed=None, **options):
        (path := tmp_path / "climate.csv").write_text(text)
        plots = keyed([(27, 1, 3, number) for number in numbers])
        return read_climate(ClimateInput(path=str(path), **options), plots, years, needed)

    return read


def test_rows_land_on_their_plot_and_year(read):
    reading = read(TABLE, credit="NOAA nClimDiv")
    climate = reading.groups[""]
    assert climate.year.values.tolist() == [2000, 2001]
    assert climate.tmean_jfm_c.values.tolist() == [[-6, -5], [-5.5, -4.5]]
    assert climate.ppt_annual_mm.values.tolist() == [[700, 750], [820, 840]]
    assert climate.ppt_annual_mm.attrs == {"units": "mm", "long_name": "annual precipitation"}
    assert reading.notes == ["NOAA nClimDiv"]


def test_rows_set_aside_are_counted(read):
    extra = "27,1,3,7,2000,-6,700,40\n27,1,3,7,1999,-6,700,40\n27,1,5,7,2000,-1,900,40\n"
    reading = read("A title\n\n" + (TABLE + extra).replace(",", ";").replace(".", ","))
    assert reading.groups[""].identical(read(TABLE).groups[""])
    for reason in ("repeated", "other_years", "other_plots"):
        assert reading.counts[f"set_aside_rows_{reason}"] == 1


def test_only_needed_values_must_be_there(read):
    needed = np.array([[True, True, False], [True, False, False]])
    climate = read(TABLE, years=range(2000, 2003), needed=needed).groups[""]
    assert np.isnan(climate.tmean_jfm_c.values).tolist() == [[False, False, True]] * 2
    needed[1, 2] = True
    with pytest.raises(
        InputError, match=r"climate.csv: no tmean_jfm_c in 2002 for plot 27-1-3-8 .* 2000 to 2001"
    ):
        read(TABLE, years=range(2000, 2003), needed=needed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TABLE + "27,1,3,7,2000,-6.1,700,40\n",
            "lines 3 and 6: two different rows for plot 27-1-3-7 in 2000",
        ),
        (TABLE.replace("-6.0", "-9999"), "no tmean_jfm_c in 2000 .* line 3 .* -9999"),
        (TABLE.replace("-6.0", "41.2"), "line 3, column tmean_jfm_c: found 41.2.*Fahrenheit"),
        (TABLE.replace(",-", ",2"), "median is 24.5, too warm for its state.*Fahrenheit"),
        (TABLE.replace("0,3", ",3").replace("0,4", ",4"), "column ppt_annual_mm: .*inches"),
        (TABLE.replace("700", "-5"), "line 3, column ppt_annual_mm: found -5"),
        (TABLE.replace("700", ""), "no ppt_annual_mm in 2000 .* line 3 is empty"),
        (TABLE.replace(",2001,-5", ",,-5"), "line 4, column year: the cell is empty"),
        (TABLE.replace(",8,", ",9,"), "no row for that plot; it covers 1 of the 2 plots"),
        (TABLE.replace("27,", "55,"), "no row matches a plot.* 55-1-3-8"),
        (TABLE.replace("tmean_jfm_c", "tmean"), "expected a column 'tmean_jfm_c'"),
        (TABLE.splitlines()[0], "no rows"),
    ],
)
def test_wrong_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_other_columns_can_be_named(read):
    climate = read(TABLE, variables=["snow_days", "tmean_jfm_c"]).groups[""]
    assert list(climate) == ["snow_days", "tmean_jfm_c"]
    assert climate.snow_days.values.tolist() == [[40, 30], [41, 31]]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a/b": {}}, "cannot name a variable"),
        ({"year": {}}, "cannot name a variable"),
        ({"tmean_jfm_c": {"prism": "tmax"}}, "fixed meaning"),
        ({"x": {"months": [1, 1]}}, "each month once"),
        ({"x": {"months": [3, 2, 1]}}, "in order of time"),
        ({"x": {"months": [13]}}, "less than or equal to 12"),
    ],
)
def test_wrong_variables_are_refused(variables, message):
    with pytest.raises(ValidationError, match=message):
        ClimateInput(path="climate.csv", variables=variables)


@pytest.mark.parametrize(("distinct", "noted"), [(2, True), (20, False)])
def test_climate_by_area_is_pointed_out(read, distinct, noted):
    rows = [f"27,1,3,{plot},{year},-5,{700 + plot % distinct},0" for plot in range(20) for year in YEARS]
    notes = read("\n".join([TABLE.splitlines()[0], *rows]), numbers=range(20)).notes
    assert ("The 20 plots share only 2 climate series" in "".join(notes)) == noted
    assert len(notes) == noted


def test_the_real_minnesota_table(real_data):
    path = real_data / "fia/minnesota/plot_year_climate.csv.gz"
    table = pd.read_csv(path).set_index(["STATECD", "UNITCD", "COUNTYCD", "PLOT", "year"])
    expected = table["ppt_annual_mm"].unstack()
    reading = read_climate(ClimateInput(path=str(path)), keyed(expected.index.to_list()), range(1981, 2023))
    np.testing.assert_array_equal(reading.groups[""].ppt_annual_mm, expected)
    assert "4,152 plots share only 9 climate series" in reading.notes[0]


def test_own_headings_and_codes(read):
    theirs = TABLE.replace("year,tmean_jfm_c,ppt_annual_mm", "Jahr,Winter,rain_cm").replace("27,", "MN,")
    theirs = theirs.replace("0,3", ",3").replace("0,4", ",4")
    columns = {"year": "Jahr", "tmean_jfm_c": "Winter", "ppt_annual_mm": "rain_cm"}
    found = read(theirs, columns=columns, codes={"STATECD": {"27": ["MN"]}})
    assert found.groups[""].identical(read(TABLE).groups[""])
    with pytest.raises(InputError, match="no column 'yaer'"):
        read(TABLE, columns={"yaer": "year"})


def test_a_scenario_inherits_options_that_it_need_not_use(tmp_path):
    past = ClimateInput(path="past.csv", columns={"year": "Jahr"}, encoding="utf-16", credit="NOAA")
    path, plots = tmp_path / "future.csv", keyed([(27, 1, 3, 7)])
    own = TableInput(path=str(path), columns={"year": "an"}, encoding="utf-8")
    for entry, heading, encoding in (
        (str(path), "Jahr", "utf-16"),
        (str(path), "year", "utf-16"),
        (own, "an", "utf-8"),
    ):
        path.write_text(TABLE.replace("year", heading), encoding)
        reading = read_climate(past.for_scenario(entry), plots, YEARS)
        assert (reading.groups[""].ppt_annual_mm.values.tolist(), reading.notes) == ([[700, 750]], [])
    with pytest.raises(InputError, match="no column 'yaer'"):
        read_climate(
            past.for_scenario(
                TableInput(path=str(path), columns={"year": "an", "yaer": "an"}, encoding="utf-8")
            ),
            plots,
            YEARS,
        )


def test_an_impossible_year_is_named(read):
    with pytest.raises(InputError, match="line 2, column year: found 201,"):
        read(TABLE.replace("8,2001", "8,201"))
