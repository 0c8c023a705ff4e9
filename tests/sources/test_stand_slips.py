"""Censuses with their owners' headings, spellings, units and slips."""

import numpy as np
import pandas as pd
import pytest
from stand_files import census, counted, read_files, values

from sylvacast.errors import InputError
from sylvacast.sources.stand import StandInput, read_stand
from sylvacast.sources.stand.dates import split_dates, stray_years


@pytest.fixture
def rows():
    return census()


def test_a_plot_tree_or_stem_under_two_spellings_is_one(tmp_path, rows):
    rows["stem"] = "1"
    rows.loc[rows["year"] == 2011, ["plot", "stem"]] = "Ridge", "01"
    rows.loc[[13, 26], "tree"] = "t-01", "T 2"
    reading = read_files(tmp_path, rows)
    assert counted(reading, "plots", "trees", "census_intervals") == [1, 12, 24]
    assert "'Ridge' on line 26 is read as 'RIDGE'" in reading.notes[0]


def test_labels_that_one_census_tells_apart_stay_apart(tmp_path, rows):
    rows["tree"] = rows["tree"].replace({"T1": "1.1", "T2": "1.10", "T3": "7a", "T4": "7A"})
    assert counted(read_files(tmp_path, rows), "trees", "census_intervals") == [12, 24]


def test_a_misspelt_plot_is_refused_until_a_code_joins_it(tmp_path, rows):
    rows.loc[rows["year"] == 2011, "plot"] = "RIGDE"
    with pytest.raises(InputError, match=r"line 26: the plot 'RIGDE' has one census, of trees that 'RIDGE'"):
        read_files(tmp_path, rows)
    assert read_files(tmp_path, rows, codes={"plot": {"RIDGE": "RIGDE"}}).counts["trees"] == 12


def test_maps_and_seeds_follow_the_census_s_spelling(tmp_path, rows):
    files = {
        "census.csv": rows,
        "traps.csv": "plot,trap,x,y,area\nridge,S1,3,4,0.5\n",
        "seeds.csv": "plot,trap,year,acerRubr\nRidge,s01,2006,3\nRidge,S1,2007,4\n",
    }
    assert counted(read_files(tmp_path, files), "plots", "traps", "seeds") == [1, 1, 7]


@pytest.mark.parametrize(
    ("year", "factor"),
    [(2011, 10), (2001, 10), (2006, 0.1), (2011, 1 / 2.54), (2001, 1 / 2.54), (2011, np.pi)],
)
def test_a_census_in_another_unit_is_refused(tmp_path, rows, year, factor):
    rows.loc[rows["year"] == year, "diam"] *= factor
    with pytest.raises(InputError, match=rf"census.csv, line \d+: .* in {year}.* in another unit"):
        read_files(tmp_path, rows)


def test_small_slow_trees_show_a_change_from_inches_and_a_plantation_does_not(tmp_path, rows):
    first = np.linspace(2, 8, 12)
    rows["diam"] = np.r_[first, 2.54 * first + 0.3, 2.54 * first + 0.6]
    with pytest.raises(InputError, match=r"in 2001 .* in another unit"):
        read_files(tmp_path, rows)
    rows["diam"] = np.r_[first, 8 + 1.5 * first, 15 + 1.8 * first]
    assert read_files(tmp_path, rows).counts["census_intervals"] == 24


def test_a_unit_that_changes_within_a_census_is_refused(tmp_path, rows):
    rows.loc[30:, "diam"] *= 10
    with pytest.raises(InputError, match="Of 12 remeasured stems, 6 change in that way"):
        read_files(tmp_path, rows)


@pytest.mark.parametrize(("factor", "unit"), [(10, "millimetres"), (0.01, "metres")])
def test_a_whole_census_in_another_unit_is_refused(tmp_path, rows, factor, unit):
    with pytest.raises(InputError, match=rf"census.csv, line \d+: .* Are they in {unit}"):
        read_files(tmp_path, rows.assign(diam=factor * rows["diam"]))


def test_positions_in_degrees_are_refused_unless_vouched_for(tmp_path, rows):
    rows = rows.assign(x=rows["x"] / 82_000 - 72.18, y=rows["y"] / 111_000 + 42.53)
    with pytest.raises(InputError, match=r"census.csv: .* If these are degrees"):
        read_files(tmp_path, rows)
    assert "If these are degrees" in read_files(tmp_path, rows, check_plausibility=False).notes[0]


@pytest.mark.parametrize(
    ("heading", "per_cm", "columns"),
    [
        ("DBH (in)", 1 / 2.54, {}),
        ("diameter_mm", 10, {}),
        ("D130", 10, {"diameter_mm": "D130"}),
        ("DHP (mm)", 10, {"diameter_cm": "DHP (mm)"}),
    ],
)
def test_a_stated_unit_is_converted(tmp_path, rows, heading, per_cm, columns):
    theirs = rows.assign(diam=per_cm * rows["diam"]).rename(columns={"diam": heading})
    found = values(read_files(tmp_path, theirs, columns=columns), "censuses", "diameter")
    np.testing.assert_allclose(sorted(found), sorted(rows["diam"]))


@pytest.mark.parametrize(("row", "factor"), [(3, 10), (15, 10), (27, 10), (27, 0.1)])
def test_a_slipped_decimal_point_is_set_aside_and_named(tmp_path, rows, row, factor):
    right = sorted(rows["diam"].drop(row))
    rows.loc[row, "diam"] *= factor
    reading = read_files(tmp_path, rows)
    assert sorted(values(reading, "censuses", "diameter")) == right
    assert f"census.csv, line {row + 2})" in reading.notes[0]


def test_a_giant_that_was_measured_once_is_set_aside(tmp_path, rows):
    rows.loc[36] = "RIDGE", "new", "Acer rubrum", 2011, 520, 1, 1
    reading = read_files(tmp_path, rows)
    assert max(values(reading, "censuses", "diameter")) == 45.5
    assert "520 cm for tree new" in reading.notes[0]


def test_a_row_in_the_wrong_century_is_set_aside_and_named(tmp_path, rows):
    rows.loc[4, "year"] = 1901
    reading = read_files(tmp_path, rows)
    assert min(values(reading, "tree_years", "year")) == 2001
    assert "1901 on line 6" in reading.notes[0]


def test_a_census_in_the_wrong_century_is_refused(tmp_path, rows):
    with pytest.raises(InputError, match=r"no visit between it and 1901 \(.*census.csv, line 2\)"):
        read_files(tmp_path, rows.replace({"year": {2001: 1901}}))


def test_a_year_is_stray_if_rare_and_either_distant_or_to_come():
    now = pd.Timestamp.now().year
    years = pd.Series([*[now - 60, now - 30, now] * 20, now - 28, now + 2, now - 160], dtype=float)
    assert years[stray_years(years)].tolist() == [now + 2, now - 160]


@pytest.mark.parametrize("dates", [("7/15/99", "7/15/03", "7/15/09"), (36356, 37817, 40009)])
def test_short_dates_and_a_spreadsheet_s_serial_numbers_are_read(tmp_path, rows, dates):
    rows["date"] = rows.pop("year").map(dict(zip((2001, 2006, 2011), dates, strict=True)))
    reading = read_files(tmp_path, rows)
    assert values(reading, "censuses", "year")[:3] == [1999, 2003, 2009]
    assert set(values(reading, "censuses", "day")) == {196}


def test_a_year_of_two_digits_is_in_the_last_hundred_years():
    assert split_dates(pd.Series(["7/15/69"], dtype="string"))[0].tolist() == [1969]


def test_a_date_whose_year_is_unclear_is_named(tmp_path, rows):
    with pytest.raises(InputError, match="line 2, column date: found '01-02-03'; expected a date whose year"):
        read_files(tmp_path, rows.drop(columns="year").assign(date="01-02-03"))


def test_all_missing_columns_are_listed_beside_the_unused(tmp_path, rows):
    columns = {"tree": "tree_id", "year": "when", "diameter_cm": "size", "species": "taxon"}
    theirs = rows.rename(columns=columns | {"diam": "size"})
    missing = (
        "'tree', 'year', 'diameter_cm' .*, 'species'; the unused headings are tree_id, taxon, when, size"
    )
    with pytest.raises(InputError, match=f"census.csv, line 1: expected the columns {missing}"):
        read_files(tmp_path, theirs)
    assert counted(read_files(tmp_path, theirs, columns=columns), "trees", "census_intervals") == [12, 24]


def test_plots_and_deaths_under_other_headings_are_not_overlooked(tmp_path, rows):
    rows["tree_status"] = np.where(rows.index >= 34, "dead", "alive")
    rows["plot"] = np.where(rows.index % 2, "east", "west")
    rows = rows.rename(columns={"plot": "stand_id", "x": "x_coord", "y": "y_coord"})
    with pytest.raises(InputError, match="unused headings are stand_id, x_coord, y_coord, tree_status"):
        read_files(tmp_path, rows)
    columns = {"plot": "stand_id", "status": "tree_status", "x": "x_coord", "y": "y_coord"}
    reading = read_files(tmp_path, rows, columns=columns)
    assert counted(reading, "plots", "deaths", "trees_without_position") == [2, 2, 0]
    ignored = read_files(tmp_path, rows, ignore=["stand_id", "tree_status"])
    assert counted(ignored, "plots", "deaths") == [1, 0]


def test_deaths_are_noticed_under_any_heading(tmp_path, rows):
    rows["remark"] = np.where(rows.index >= 34, "Dead", "")
    with pytest.raises(InputError, match='status = "remark"'):
        read_files(tmp_path, rows)


def test_a_status_may_have_a_remark_or_be_the_owner_s_code(tmp_path, rows):
    rows["status"] = "Live"
    rows.loc[32:, "status"] = "Live, insect damaged", "Dead, broken bole", "Standing dead", "Downed"
    with pytest.raises(InputError, match=r"line 37, column status: found 'Downed'.* codes ="):
        read_files(tmp_path, rows)
    assert read_files(tmp_path, rows, codes={"status": {"dead": "Downed"}}).counts["deaths"] == 3


def test_an_absent_tree_is_dead_if_the_input_says_so(tmp_path, rows):
    # T0 is gone by 2006 and T1 by 2011. T2 was only missed, and the other plot was never visited again.
    rows = pd.concat([rows.drop([12, 24, 25, 14]), rows[:2].assign(plot="VALLEY")])
    silent = read_files(tmp_path, rows)
    assert silent.counts["deaths"] == 0 and 'absent = "dead"' in silent.notes[0]
    reading = read_files(tmp_path, rows, absent="dead")
    assert values(reading, "trees", "first_dead") == [2006, 2011, *[-1] * 12]
    assert counted(reading, "deaths", "trees_lost_before_last_census") == [2, 0]


def test_a_census_that_was_cut_short_is_refused(tmp_path):
    rows = census(30).assign(status="alive")[:-15]
    rows.loc[60, "status"] = "dead"
    with pytest.raises(InputError, match=r"one of 15 live trees, of 30 .* census of 2011 .* cut short"):
        read_files(tmp_path, rows)
    assert read_files(tmp_path, rows, absent="unknown").counts["deaths"] == 1


@pytest.mark.parametrize(("encoding", "plot"), [("mac_roman", "Érable"), ("cp1250", "Białowieża")])
def test_an_encoding_is_named_and_never_guessed(tmp_path, rows, encoding, plot):
    assert values(read_files(tmp_path, rows.assign(plot=plot), encoding=encoding), "plots", "name") == [plot]
    with pytest.raises(InputError, match=r"census.csv.*encoding"):
        read_stand([StandInput(path=str(tmp_path))])
