import numpy as np
import pytest
from climate_files import plots_at, read, values

from sylvacast.errors import InputError

PLOTS = plots_at((-71.4, 41.6), (-92.1, 46.8), state=[44, 27])
MONTHS = "year,month,tmean_c,ppt_mm\n" + "".join(
    f"2004,{month},{month - 3},{10 * month}\n" for month in range(1, 13)
)
YEARS = (
    "state,run,year,tmean_jfm_c,ppt_annual_mm\nRI,a,2004,0,1200\nminnesota,a,2004,-9,700\n44,b,2004,1,1300\n"
)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "series.csv").write_text(text)
        return tmp_path / "series.csv"

    return write


def test_one_series_serves_every_plot(table):
    reading = read(table(MONTHS.replace("2004,2,", "2004,Feb,") + "2004,1,-2,10\n"), PLOTS, 2004)
    np.testing.assert_allclose(reading.groups[""].to_dataarray()[..., 0], [[-1, -1], [780, 780]])
    assert reading.counts["set_aside_rows_repeated"] == 1
    assert "climate by area" in reading.notes[0]


def test_headings_state_units(table):
    text = "Year,Month,tmin (F),tmax (F),ppt_mm_per_day\n" + "".join(
        f"2004,{month},23,50,2\n" for month in range(1, 13)
    )
    np.testing.assert_allclose(values(table(text), PLOTS, 2004)[:, 0, 0], [2.5, 2 * 366])


def test_plots_take_their_own_state_unless_one_is_chosen(table):
    np.testing.assert_allclose(values(table(YEARS), PLOTS, 2004, where={"run": "a"})[0, :, 0], [0, -9])
    np.testing.assert_allclose(values(table(YEARS), PLOTS, 2004, where={"state": 44})[0, :, 0], [1, 1])


def test_where_chooses_rows_of_a_plot_by_year_table(table):
    header = "STATECD,UNITCD,COUNTYCD,PLOT,year,run,tmean_jfm_c,ppt_annual_mm\n"
    file = table(header + "44,1,1,1,2004,1,0,1200\n44,1,1,1,2004,02,3,1200\n")
    assert values(file, PLOTS.isel(plot=[0]), 2004, where={"run": 2})[0].item() == 3


@pytest.mark.parametrize(
    ("text", "where", "cause"),
    [
        (MONTHS.replace("2004,7,4,70\n", ""), {}, "no row for July 2004 .* 2004-01 to 2004-06, 2004-08 to"),
        (MONTHS.replace(",70\n", ",-9999\n"), {}, "line 8 is empty, or has a code"),
        (MONTHS.replace("2004,7,", "2004,13,"), {}, "line 8, column month: found 13"),
        (MONTHS.replace("2004,7,", ",7,"), {}, "line 8, column year: the cell is empty"),
        (MONTHS.replace("7,4,", "7,277,"), {}, "line 8, column tmean_c: found 277"),
        (MONTHS.replace("0\n", "\n"), {}, "comes to 78, .* too dry"),
        (MONTHS.replace("ppt_mm", "rain"), {}, "expected ppt_annual_mm, or ppt_mm.* tmean_c, rain"),
        (YEARS, {}, "lines 2 and 4: two different rows for 2004"),
        (YEARS, {"run": "c"}, "run = 'c', but no row does. It has a, b"),
        (YEARS, {"run": "b"}, "no row for the plot's state, whose STATECD is 27"),
        (YEARS.replace("minnesota", "Minesota"), {"run": "a"}, "Line 3 has 'Minesota', which names no state"),
        (YEARS, {"run": "b", "state": "RI"}, "no row has all the values"),
        (YEARS.replace("-9,", "16,"), {"run": "a"}, "too warm for its state"),
    ],
    ids=lambda each: each[-30:] if isinstance(each, str) else "",
)
def test_a_wrong_series_is_refused_with_its_cause(table, text, where, cause):
    with pytest.raises(InputError, match=cause):
        read(table(text), PLOTS, 2004, where=where)
