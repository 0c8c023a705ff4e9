"""What the reader of tidy tables makes of trees that vanish, revive, jump or change their labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tidy_tables import HEADER, read, records, stand

from sylvacast.errors import InputError

THRICE = (2000, 2010, 2020)


def at(trees, plot=None, tree=None, year=None):
    wanted = {"plot": plot, "tree": tree, "year": year}
    return pd.concat([trees[key] == value for key, value in wanted.items() if value], axis=1).all(axis=1)


def history(folder, *rows, **options):
    """The records of one tree of the species x, beside another that keeps every visit in the table."""
    other = "".join(f"A,2,{year},y,alive,{year / 100}\n" for year in THRICE)
    reading = read(folder, HEADER + other + "".join(f"A,1,{row}\n" for row in rows), **options)
    return records(reading).query("name != 'y'")


def test_an_absent_tree_is_censored_unless_it_is_said_to_be_dead(tmp_path):
    trees = stand()
    trees = trees[~at(trees, "P2", 5, 2010)]
    censored, dead = read(tmp_path, trees), read(tmp_path, trees, absent="dead")
    assert (censored.counts["tree_records_censored_absent"], censored.counts["deaths"]) == (1, 0)
    assert (dead.counts["tree_records_censored_absent"], dead.counts["deaths"]) == (0, 1)
    found = records(dead)
    (death,) = found.query("status == 2").itertuples()
    assert (death.plot, death.year, found["diameter"][death.previous]) == ("P2", 2010, 22.8)


def test_an_absent_tree_that_returns_neither_died_nor_was_recruited(tmp_path):
    found = history(tmp_path, "2000,x,alive,10.2", "2020,x,alive,11", absent="dead")
    assert found[["status", "previous", "recruit"]].to_numpy().tolist() == [[1, -1, False]] * 2


@pytest.mark.parametrize("absent", [None, "dead"])
def test_a_tree_dies_once(tmp_path, absent):
    for rows in ["2010,x,dead,20", "2020,x,dead,19"], ["2020,x,dead,"]:
        assert history(tmp_path, "2000,x,alive,20", *rows, absent=absent)["status"].tolist() == [1, 2]


def test_a_table_of_the_living_alone_must_say_what_absence_means(tmp_path):
    trees = stand().drop(columns="status")
    trees = trees[~at(trees, tree=5, year=2010)]
    with pytest.raises(
        InputError, match=r'line 6: tree 5 of plot P1.*3 of 36.*only the living.*absent = "dead"'
    ):
        read(tmp_path, trees)
    assert read(tmp_path, trees, absent="dead").counts["deaths"] == 3
    assert read(tmp_path, trees, absent="unknown").counts["tree_records_censored_absent"] == 3


def test_a_table_that_was_cut_short_is_refused(tmp_path):
    trees = stand(plots=30)
    trees.loc[at(trees, tree=1, year=2010), "status"] = "dead"
    visits = {"visits": trees[["plot", "year"]].drop_duplicates()}
    with pytest.raises(InputError, match=r'24 of 360 living trees.*cut short.*absent = "dead"'):
        read(tmp_path, trees.sort_values("year", kind="stable")[:-24], tables=visits)
    for name, table in ("visits", visits["visits"]), ("plots", trees[["plot"]].drop_duplicates()):
        (tmp_path / name).mkdir()
        with pytest.raises(InputError, match="no tree of the last 20 plots"):
            read(tmp_path / name, trees[:240], tables={name: table})


def test_a_tree_that_lives_after_its_death_never_died(tmp_path):
    found = history(tmp_path, "2000,x,alive,20", "2010,x,dead,", "2020,x,alive,24")
    assert found[["status", "diameter", "comparable"]].to_numpy().tolist() == [
        [1, 20, True],
        [1, 22, False],
        [1, 24, False],
    ]


def test_a_small_tree_with_a_dead_ones_tag_is_a_recruit(tmp_path):
    found = history(tmp_path, "2000,x,alive,40", "2010,x,dead,", "2020,z,alive,10.5")
    assert found[["name", "status", "recruit"]].to_numpy().tolist() == [
        ["x", 1, False],
        ["x", 2, False],
        ["z", 1, True],
    ]


def test_a_slipped_decimal_point_is_neither_stock_nor_growth(tmp_path):
    found = history(tmp_path, "2000,x,alive,20", "2010,x,alive,220", "2020,x,alive,24")
    assert found[["diameter", "comparable"]].to_numpy().tolist() == [[20, True], [22, False], [24, False]]


def test_a_mistyped_first_diameter_makes_no_recruit_and_a_lone_giant_no_stock(tmp_path):
    found = history(tmp_path, "2000,x,alive,110", "2010,x,alive,12", "2020,x,alive,13")
    assert found[["diameter", "recruit"]].to_numpy().tolist() == [[12, False], [12, False], [13, False]]
    trees = stand(years=[2000])
    trees.loc[0, "diameter_cm"] = 345
    assert records(read(tmp_path, trees))["diameter"].max() == trees["diameter_cm"][1:].max()


def test_a_tree_has_its_last_species(tmp_path):
    found = history(tmp_path, "2000,z,alive,20", "2010,x,alive,21", "2020,,dead,")
    assert found["name"].tolist() == ["x"] * 3


@pytest.mark.parametrize(
    ("column", "value", "where"),
    [
        ("plot", "p 02", {"year": 2010}),
        ("tree", "03", {"tree": 3, "year": 2010}),
        ("year", 2011, {"tree": 3, "year": 2010}),
    ],
)
def test_another_spelling_or_a_visit_over_new_year_changes_nothing(tmp_path, column, value, where):
    trees = stand(years=THRICE).astype({"tree": object})
    plain = records(read(tmp_path, pd.concat([trees, trees[:2]])))
    trees.loc[at(trees, "P2", **where), column] = value
    pd.testing.assert_frame_equal(records(read(tmp_path, trees)), plain)
    assert len(plain) == len(trees)


@pytest.mark.parametrize(
    ("column", "change", "where", "message"),
    [
        ("diameter_cm", lambda cm: cm * 10, {"year": 2020}, "in another unit"),
        ("diameter_cm", lambda cm: cm / 2.54, {"year": 2000}, "in another unit"),
        ("diameter_cm", lambda cm: cm / 2.54, {"plot": "P2", "year": 2020}, "in another unit"),
        ("diameter_cm", lambda cm: cm * 10, {"plot": "P2"}, "plot P2 has a basal area of"),
        ("tree", lambda tree: 13 - tree, {"year": 2010}, "numbered afresh"),
        ("year", lambda _: 2102, {"plot": "P2", "year": 2020}, "plot P2 has a visit in 2102"),
        ("year", lambda _: 1910, {"plot": "P2", "tree": 3, "year": 2010}, "mistyped"),
        ("year", lambda _: 2015, {"plot": "P2", "tree": 3, "year": 2010}, "visit of plot P2 in 2015 has 1"),
        ("year", lambda _: 2024, {"plot": "P2", "tree": 3, "year": 2020}, "visit of plot P2 in 2024 has 1"),
        ("year", lambda _: 1990, {"plot": "P2", "tree": 3, "year": 2000}, "visit of plot P2 in 1990 has 1"),
    ],
)
def test_implausible_units_tags_and_years_are_refused(tmp_path, column, change, where, message):
    trees = stand(years=THRICE)
    trees.loc[at(trees, **where), column] = change(trees.loc[at(trees, **where), column])
    with pytest.raises(InputError, match=message):
        read(tmp_path, trees, absent="dead")
    assert any(
        message in note for note in read(tmp_path, trees, absent="dead", check_plausibility=False).notes
    )


@pytest.mark.parametrize("statuses", [["alive", "cut"], ["alive"]])
def test_a_lone_recruit_after_a_clear_cut_is_no_stray_row(tmp_path, statuses):
    trees = stand(plots=1).assign(status=lambda rows: np.where(rows["year"] == 2000, "alive", "cut"))
    trees.loc[len(trees)] = ("P1", 99, 2014, "Acer rubrum", "alive", 10.5)
    assert read(tmp_path, trees[trees["status"].isin(statuses)], absent="dead").counts["recruits"] == 1


def test_a_misspelt_plot_is_refused(tmp_path):
    trees = stand(plots=1).assign(plot=lambda rows: rows["year"].map({2000: "Harvard", 2010: "Havrard"}))
    with pytest.raises(InputError, match="spell them alike"):
        read(tmp_path, trees)


ROWS = st.dictionaries(
    st.tuples(
        st.sampled_from("AB"), st.sampled_from("123"), st.sampled_from(["2000", "2005", "2012", "2020"])
    ),
    st.tuples(
        st.sampled_from(["x", "x", "y", ""]),
        st.sampled_from(["alive", "alive", "", "dead", "cut", "out"]),
        st.sampled_from(["", "0", "9", "10", "11.5", "14", "22", "140"]),
    ),
    min_size=4,
)
DESIGNS = [[{"from_cm": 10, "area_m2": 100}, {"from_cm": 12, "area_m2": 400}], [{"from_cm": 10, "baf": 2}]]


@given(ROWS, st.sampled_from(["dead", "unknown"]), st.sampled_from(DESIGNS))
def test_any_history_keeps_to_the_layout(tmp_path_factory, rows, absent, design):
    text = HEADER + "A,9,2000,x,alive,20\n" + "".join(",".join(key + row) + "\n" for key, row in rows.items())
    reading = read(tmp_path_factory.mktemp("tidy"), text, design, absent=absent, check_plausibility=False)
    found, visits = records(reading), reading.groups["visits"].to_dataframe()
    living, later = found[found["status"] == 1], found[found["previous"] >= 0]
    earlier = found.loc[later["previous"]]
    assert found["visit_index"].is_monotonic_increasing
    assert ((living["diameter"] >= 10) & (living["per_ha"] > 0) & (living["species"] > 100_000)).all()
    assert np.isfinite(found[["per_ha", "recruits_per_ha"]]).all(axis=None)
    assert later["previous"].is_unique and (earlier["status"] == 1).all() and not later["recruit"].any()
    assert earlier["visit_index"].tolist() == visits["previous"][later["visit_index"]].tolist()
    assert earlier["species"].tolist() == later["species"].tolist()
