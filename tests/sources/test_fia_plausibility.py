"""Tables with gaps, and values that contradict each other."""

import pytest
from fia_files import MICRO, SUBPLOT, Fiadb, read

from sylvacast.errors import InputError
from sylvacast.store.variables.fia import ACRE_HA
from sylvacast.store.variables.inventory import Status


def forest(plots=6, years=(2010, 2015, 2020)):
    """Eight trees on each plot, which grow half an inch between visits."""
    fia = Fiadb()
    for plot in range(plots):
        visit = fia.visit(plot, years[0])
        trees = [fia.tree(visit, 6.0 + number) for number in range(8)]
        for year in years[1:]:
            visit = fia.revisit(visit, year, REMPER=5.0)
            trees = [fia.again(tree, visit, tree["DIA"] + 0.5) for tree in trees]
    return fia


def one_stem(fia, inches, **cells):
    """A stem's records at successive visits. Each is a diameter, or a dict of cells."""
    visit = tree = None
    for number, each in enumerate(inches):
        own = {"inches": each} | cells if not isinstance(each, dict) else {"inches": None} | each
        visit = fia.revisit(visit, 2005 + 5 * number) if visit else fia.visit(year=2005)
        tree = fia.again(tree, visit, **own) if tree else fia.tree(visit, **own)
    return fia


@pytest.mark.parametrize("without", [(), ("PREV_PLT_CN", "COND")])
@pytest.mark.parametrize(("gap", "message"), [(slice(-8, None), "next visit"), (slice(1, 7), "PREV_TRE_CN")])
def test_missing_tree_records_are_refused(tmp_path, gap, message, without):
    fia = forest()
    del fia.tables["TREE"][gap]
    with pytest.raises(InputError, match=f"RI_TREE.csv, line .*{message}.*filtered or cut short"):
        fia.read(tmp_path, without=without)


def test_one_emptied_plot_is_refused_among_many(tmp_path):
    fia = forest(plots=120, years=(2010, 2015))
    del fia.tables["TREE"][-8:]
    with pytest.raises(InputError, match="8 of 960"):
        fia.read(tmp_path)


def test_a_file_that_stops_within_a_plot_is_refused(tmp_path):
    fia = forest(plots=120, years=(2010, 2015))
    del fia.tables["TREE"][-2:]
    with pytest.raises(InputError, match="2 of 960"):
        fia.read(tmp_path)


def test_a_visit_at_odds_with_its_basal_area_is_named_or_at_the_end_refused(tmp_path):
    fia = forest(plots=40, years=[2010])
    for row in fia.tables["COND"]:
        row["BALIVE"] = 25.1
    del fia.tables["TREE"][14:16]
    assert any("BALIVE" in note and "RI_PLOT.csv, line 3." in note for note in fia.read(tmp_path).notes)
    del fia.tables["TREE"][-2:]
    with pytest.raises(InputError, match=r"line 41: .*BALIVE.*cut short"):
        fia.read(tmp_path)


@pytest.mark.parametrize(("table", "link"), [("PLOT", "PREV_PLT_CN"), ("TREE", "PREV_TRE_CN")])
def test_a_column_of_links_that_was_left_blank_loses_no_remeasurement(tmp_path, table, link):
    fia = forest()
    for row in fia.tables["PLOT"]:
        row["KINDCD"] = 2 if row["PREV_PLT_CN"] else 1
    for row in fia.tables[table]:
        row[link] = None
    assert (fia.read(tmp_path).groups["trees"].previous >= 0).sum() == 6 * 8 * 2


def test_a_woodland_tree_that_lost_most_stems_keeps_its_diameter(tmp_path):
    stems = [{"inches": 25.0, "WDLDSTEM": 6}, {"inches": 5.5, "WDLDSTEM": 1}]
    trees = one_stem(Fiadb(), stems).read(tmp_path).groups["trees"]
    assert (trees.diameter / 2.54).values == pytest.approx([25.0, 5.5]) and not trees.comparable[1]


def test_one_lost_tree_is_named_and_is_no_death(tmp_path):
    fia = forest()
    del fia.tables["TREE"][-1]
    reading = fia.read(tmp_path)
    assert reading.counts["tree_records_alive_and_never_followed_up"] == 1
    assert any("RI_TREE.csv, line 137" in note for note in reading.notes)


@pytest.mark.parametrize(("without", "message"), [((), "BALIVE"), (["BALIVE"], "no tree record for this")])
def test_a_single_inventory_that_lacks_trees_is_refused(tmp_path, without, message):
    fia = forest(plots=40, years=[2010])
    for row in fia.tables["COND"]:
        row["BALIVE"] = 25.1
    assert fia.read(tmp_path, without=without).counts["kept_tree_records"] == 320
    del fia.tables["TREE"][100:]
    with pytest.raises(InputError, match=message):
        fia.read(tmp_path, without=without)


@pytest.mark.parametrize(("row", "message"), [(0, "no row of COND"), (-1, "add up to 0.6")])
def test_missing_conditions_are_refused_with_a_pointer_to_domains(tmp_path, row, message):
    fia = forest()
    fia.visit(99, conditions=[(1, 0.6), (1, 0.4)])
    del fia.tables["COND"][row]
    with pytest.raises(InputError, match=rf"RI_PLOT.csv, line .*{message}.*\[domains\]"):
        fia.read(tmp_path)


@pytest.mark.parametrize(
    ("inches", "right", "line"),
    [
        ([13.6, 136], [13.6, 13.6], 3),
        ([136, 14.0], [14.0, 14.0], 2),
        ([13.6, 43.6], [13.6, 13.6], 3),
        ([13.6, 1.4], [13.6, 13.6], 3),
        ([13.0, 136, 14.0], [13.0, 14.0, 14.0], 3),
        ([60.0, 6.1, 6.2], [6.1, 6.1, 6.2], 2),
    ],
)
def test_a_mistyped_diameter_is_named_and_replaced(tmp_path, inches, right, line):
    reading = one_stem(Fiadb(), inches, TPA_UNADJ=SUBPLOT).read(tmp_path)
    trees = reading.groups["trees"]
    assert (trees.diameter / 2.54).values == pytest.approx(right)
    assert not trees.comparable[1]
    assert any(f"RI_TREE.csv, line {line}" in note for note in reading.notes)


def test_a_sapling_typed_as_a_tree_stays_a_sapling_and_fast_growth_is_kept(tmp_path):
    typed = one_stem(Fiadb(), [1.2, 13.0], TPA_UNADJ=MICRO).read(tmp_path / "a").groups["trees"]
    grown = one_stem(Fiadb(), [1.2, 9.0]).read(tmp_path / "b").groups["trees"]
    assert [typed.diameter[1] / 2.54, typed.per_ha[1] * ACRE_HA] == pytest.approx([1.2, MICRO])
    assert grown.diameter[1] == pytest.approx(9 * 2.54) and grown.comparable[1]


def test_an_outsized_tree_that_was_seen_once_does_not_count(tmp_path):
    fia = forest(plots=30, years=[2010])
    fia.tables["TREE"][7]["DIA"] = 130
    reading = fia.read(tmp_path)
    assert reading.groups["trees"].diameter.max() == pytest.approx(13 * 2.54)
    assert any("RI_TREE.csv, line 9" in note for note in reading.notes)


@pytest.mark.parametrize(
    ("rows", "name", "factor"),
    [("last plot", "DIA", 2.54), (2010, "DIA", 2.54), (2020, "DIA", 25.4), (2020, "TPA_UNADJ", 1 / ACRE_HA)],
)
def test_units_that_change_part_way_are_refused(tmp_path, rows, name, factor):
    fia = forest()
    trees = fia.tables["TREE"]
    for row in trees[-8:] if rows == "last plot" else [row for row in trees if row["INVYR"] == rows]:
        row[name] *= factor
    with pytest.raises(InputError, match=f"RI_TREE.csv.* column {name}: .*expected (inches|trees per acre)"):
        fia.read(tmp_path)


@pytest.mark.parametrize(
    "cells", [{"MEASYEAR": 2105}, {"MEASYEAR": 2002}, {"INVYR": 2105}, {"INVYR": 1920, "MEASYEAR": None}]
)
def test_a_mistyped_year_is_refused_by_its_line(tmp_path, cells):
    fia = forest()
    fia.tables["PLOT"][4].update(cells)
    with pytest.raises(InputError, match=r"RI_PLOT.csv, line 6\b.*expected a year near"):
        fia.read(tmp_path)


@pytest.mark.parametrize("cells", [{"REMPER": 55}, {"REMPER": 0.01}, {"REMPER": -5}, {"MEASYEAR": 2023}])
def test_an_interval_that_contradicts_the_dates_is_named(tmp_path, cells):
    fia = forest()
    fia.tables["PLOT"][2].update(cells)
    reading = fia.read(tmp_path)
    assert reading.groups["visits"].interval[2] == 5
    assert any("RI_PLOT.csv, line 4" in note for note in reading.notes)


def test_no_record_of_death_stands_before_the_tree_is_found_alive(tmp_path):
    reading = one_stem(Fiadb(), [8.0, {"STATUSCD": 2}, {"STATUSCD": 2}, 9.0, {"STATUSCD": 2}]).read(tmp_path)
    assert (reading.groups["trees"].status == Status.DEAD).values.tolist() == [False] * 4 + [True]
    assert reading.counts["tree_records_revived"] == 1


def test_a_year_without_any_expansion_follows_the_design(tmp_path):
    fia = forest(plots=1)
    for row in fia.tables["TREE"][:9]:
        row["TPA_UNADJ"] = None
    per_acre = fia.read(tmp_path).groups["trees"].per_ha.values * ACRE_HA
    assert per_acre == pytest.approx([SUBPLOT] * 8 + [0] + [SUBPLOT] * 15)


def test_strata_cut_down_to_their_header_are_refused(tmp_path):
    fia = forest(plots=2, years=[2010])
    fia.evaluation(441001, 2010, {"visits": fia.tables["PLOT"], "EXPNS": 6000})
    file = fia.write(tmp_path) / "RI_POP_STRATUM.csv"
    file.write_text(file.read_text().splitlines()[0])
    with pytest.raises(InputError, match="POP_STRATUM has no rows"):
        read(tmp_path)
