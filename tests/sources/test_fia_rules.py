"""What becomes of each kind of visit and tree record."""

import numpy as np
import pytest
from fia_files import MACRO, SUBPLOT, Fiadb

from sylvacast.errors import InputError
from sylvacast.store.variables.fia import (
    LEAST_DIAMETER_CM,
    MACROPLOT_HA,
    MICROPLOT_HA,
    SUBPLOT_HA,
    TREE_DIAMETER_CM,
)
from sylvacast.store.variables.inventory import Status

ALIVE, DEAD, CUT, LEFT = Status.ALIVE, Status.DEAD, Status.CUT, Status.LEFT_SAMPLE
NON_FOREST, NOT_SAMPLED, HALF_FOREST = [(2, 1.0)], [(5, 1.0)], [(1, 0.5), (2, 0.5)]
LINKS = ("PREV_PLT_CN", "PREV_TRE_CN", "PLT_CN", "COND")


@pytest.fixture
def fia():
    return Fiadb()


def column(reading, path):
    group, name = path.split(".")
    return reading.groups[group][name].values.tolist()


@pytest.mark.parametrize("without", [(), LINKS])
def test_deaths_without_a_diameter_are_linked_to_the_first_visit(fia, tmp_path, without):
    first = fia.visit()
    second = fia.revisit(first, 2015)
    for number in range(10):
        tree = fia.tree(first, 8.0)
        fia.again(tree, second, None, STATUSCD=2) if number < 2 else fia.again(tree, second, 8.5)
    reading = fia.read(tmp_path, without=without)
    assert column(reading, "trees.status")[10:] == [DEAD] * 2 + [ALIVE] * 8
    assert column(reading, "trees.previous") == [-1] * 10 + list(range(10))
    assert column(reading, "trees.per_ha")[:12] == pytest.approx([1 / SUBPLOT_HA] * 10 + [0, 0])


@pytest.mark.parametrize(
    ("cells", "status"),
    [
        ({"STATUSCD": 3}, CUT),
        ({"STATUSCD": 2, "AGENTCD": 80}, CUT),
        ({"STATUSCD": 2, "AGENTCD": 10}, DEAD),
        ({"STATUSCD": 0}, LEFT),
        ({"STATUSCD": 1}, LEFT),
        ({"STATUSCD": 1, "DIA": -7}, LEFT),
        ({"STATUSCD": 2, "CONDID": 2}, LEFT),
        ({"STATUSCD": 3, "CONDID": 2}, LEFT),
    ],
)
def test_the_fate_of_a_tree_without_a_later_diameter(fia, tmp_path, cells, status):
    first = fia.visit()
    fia.again(fia.tree(first, 8.0), fia.revisit(first, 2015, HALF_FOREST), None, **cells)
    reading = fia.read(tmp_path)
    assert column(reading, "trees.status") == [ALIVE, status]
    assert column(reading, "trees.previous") == [-1, 0]


def test_cleared_and_newly_forested_plots_give_no_deaths_or_recruits(fia, tmp_path):
    forest, field = fia.visit(1), fia.visit(2, conditions=NON_FOREST)
    fia.again(fia.tree(forest, 8.0), fia.revisit(forest, 2015, NON_FOREST), None, STATUSCD=2, AGENTCD=80)
    fia.tree(fia.revisit(field, 2015), 1.2, RECONCILECD=1)
    reading = fia.read(tmp_path)
    assert column(reading, "trees.status") == [ALIVE, LEFT, ALIVE]
    assert not any(column(reading, "trees.recruit"))
    assert column(reading, "visits.forest_share") == [1, 0, 0, 1]
    assert column(reading, "visits.kept_share") == [0, 0, 0, 0]
    assert reading.counts["remeasurements_no_longer_forest"] == 1
    assert reading.counts["remeasurements_newly_forest"] == 1
    assert any("forest at both visits" in note for note in reading.notes)


@pytest.mark.parametrize(
    ("inches", "cells", "recruit"),
    [
        (1.2, {"RECONCILECD": 1, "PREVCOND": 1}, True),
        (1.2, {}, True),
        (1.2, {"RECONCILECD": 3}, False),
        (1.2, {"RECONCILECD": 1, "PREVCOND": 2}, False),
        (1.2, {"RECONCILECD": 1, "STATUSCD": 2}, False),
        (1.2, {"PREV_TRE_CN": 99}, False),
        (5.0, {"RECONCILECD": 1}, False),
        (5.6, {"RECONCILECD": 2}, True),
    ],
)
def test_only_true_ingrowth_is_a_recruit(fia, tmp_path, inches, cells, recruit):
    first = fia.visit(conditions=HALF_FOREST)
    fia.tree(first, 1.1)
    fia.tree(fia.revisit(first, 2015), inches, **cells)
    assert column(fia.read(tmp_path), "trees.recruit") == [False, recruit]


def test_the_change_matrix_gives_the_share_that_stayed_forest(fia, tmp_path):
    first = fia.visit(conditions=HALF_FOREST)
    second = fia.revisit(first, 2015, HALF_FOREST)
    fia.tree(first, 8.0)
    for subplot, (before, now) in enumerate([(1, 1), (1, 2), (2, 1), (2, 2)], 1):
        for kind in 1, 2:
            cells = {"SUBP": subplot, "SUBPTYP": kind, "PREVCOND": before, "CONDID": now}
            links = {"PLT_CN": second["CN"], "PREV_PLT_CN": first["CN"]}
            fia.add("SUBP_COND_CHNG_MTRX", **cells, **links, SUBPTYP_PROP_CHNG=1)
    assert column(fia.read(tmp_path / "a"), "visits.kept_share") == [0, 0.25]
    assert column(fia.read(tmp_path / "b", without=["SUBP_COND_CHNG_MTRX"]), "visits.kept_share") == [0, 0.5]


@pytest.mark.parametrize(
    ("without", "interval", "years"),
    [((), 4.2, [2011, 2015]), (["REMPER"], 4.25, [2011, 2015]), (["REMPER", "MEASYEAR"], 5, [2010, 2015])],
)
def test_the_interval_comes_from_the_best_source(fia, tmp_path, without, interval, years):
    first = fia.visit(year=2010, MEASYEAR=2011, MEASMON=4)
    fia.revisit(first, 2015, REMPER=4.2)
    fia.tree(first, 8.0)
    reading = fia.read(tmp_path, without=without)
    assert column(reading, "visits.interval") == pytest.approx([np.nan, interval], nan_ok=True)
    assert column(reading, "visits.year") == years


def test_three_visits_are_two_intervals_of_one_plot(fia, tmp_path):
    first = fia.visit()
    fia.tree(first, 8.0)
    fia.revisit(fia.revisit(first, 2015), 2020)
    reading = fia.read(tmp_path)
    assert column(reading, "visits.previous") == [-1, 0, 1]
    assert column(reading, "visits.plot_index") == [0, 0, 0]


@pytest.mark.parametrize("without", [(), LINKS])
@pytest.mark.parametrize(
    ("cells", "reason"),
    [({"conditions": NOT_SAMPLED}, "not_sampled"), ({"DESIGNCD": 101}, "other_design")],
)
def test_nothing_links_to_or_across_a_visit_set_aside(fia, tmp_path, cells, reason, without):
    first = fia.visit()
    second = fia.revisit(first, 2015, **cells)
    third = fia.revisit(second, 2020)
    fia.again(fia.again(fia.tree(first, 2.0), second, 2.1), third, 2.2)
    fia.tree(third, 1.1)
    reading = fia.read(tmp_path, without=without)
    assert column(reading, "visits.previous") == [-1, -1]
    assert column(reading, "trees.previous") == [-1, -1, -1]
    assert not any(column(reading, "trees.recruit"))
    assert reading.counts[f"set_aside_visits_{reason}"] == 1
    assert reading.counts[f"set_aside_tree_records_{reason}"] == 1


@pytest.mark.parametrize(
    ("cells", "without"),
    [({"KINDCD": 3}, ()), ({"PREV_PLT_CN": None}, ()), ({"PLOT": 2}, ()), ({}, ["PREV_PLT_CN"])],
)
def test_a_visit_to_other_ground_remeasures_nothing(fia, tmp_path, cells, without):
    first = fia.visit()
    fia.tree(first, 8.0)
    fia.tree(fia.revisit(first, 2015, **cells), 1.5)
    reading = fia.read(tmp_path, without=without)
    assert column(reading, "visits.previous") == [-1, -1]
    assert not any(column(reading, "trees.recruit"))


def test_without_any_status_a_plot_whose_trees_all_left_was_not_sampled(fia, tmp_path):
    first = fia.visit()
    fia.again(fia.tree(first, 8.0), fia.revisit(first, 2015), None, STATUSCD=0)
    assert fia.read(tmp_path, without=["COND", "PLOT_STATUS_CD"]).counts["set_aside_visits_not_sampled"] == 1


@pytest.mark.parametrize("without", [(), ["TPA_UNADJ"], ["MACRO_BREAKPOINT_DIA"]])
def test_each_size_has_its_frame_and_expansion(fia, tmp_path, without):
    visit = fia.visit(MACRO_BREAKPOINT_DIA=24)
    for inches in 1.0, 4.9, 5.0:
        fia.tree(visit, inches)
    fia.tree(visit, 24.0, TPA_UNADJ=MACRO)
    reading = fia.read(tmp_path, without=without)
    assert column(reading, "trees.diameter")[::2] == [LEAST_DIAMETER_CM, TREE_DIAMETER_CM]
    assert column(reading, "trees.frame") == [0, 0, 1, 2]
    areas = np.array([MICROPLOT_HA, MICROPLOT_HA, SUBPLOT_HA, MACROPLOT_HA])
    assert column(reading, "trees.per_ha") == pytest.approx(1 / areas)


@pytest.mark.parametrize(
    ("cells", "comparable"), [({}, True), ({"DIACHECK": 2}, False), ({"DIAHTCD": 2}, False)]
)
def test_a_decline_is_kept_and_a_moved_point_is_marked(fia, tmp_path, cells, comparable):
    first = fia.visit()
    fia.again(fia.tree(first, 1.4, DIAHTCD=1), fia.revisit(first, 2015), 1.1, **cells)
    reading = fia.read(tmp_path)
    assert column(reading, "trees.diameter") == [3.556, 2.794]
    assert column(reading, "trees.comparable")[1] == comparable


@pytest.mark.parametrize(
    ("cells", "item", "kept", "note"),
    [
        ({"DIA": -9999}, "values_no_data_code", 1, "empty cells in TREE"),
        ({"DIA": 0.3}, "tree_records_impossible_diameter", 1, "RI_TREE.csv, line 3"),
        ({"DIA": 999.9}, "tree_records_impossible_diameter", 1, "RI_TREE.csv, line 3"),
        ({"TPA_UNADJ": None}, "tree_records_without_expansion", 1, "RI_TREE.csv, line 3"),
        ({"TPA_UNADJ": 6018.046}, "tree_records_impossible_expansion", 2, "RI_TREE.csv, line 3"),
        ({"PLT_CN": 5}, "set_aside_tree_records_no_such_visit", 1, "RI_TREE.csv, line 3"),
        ({"SPCD": 4242}, "tree_records_unknown_species", 2, "SPCD 4242"),
    ],
)
def test_wrong_values_are_counted_and_pointed_out(fia, tmp_path, cells, item, kept, note):
    visit = fia.visit()
    fia.tree(visit, 8.0)
    fia.tree(visit, 8.0, **cells)
    reading = fia.read(tmp_path)
    assert reading.counts[item] == 1
    assert column(reading, "trees.per_ha") == pytest.approx([1 / SUBPLOT_HA] * kept)
    assert any(note in sentence for sentence in reading.notes)


@pytest.mark.parametrize(
    ("table", "name", "value"),
    [("TREE", "STATUSCD", 7), ("PLOT", "INVYR", 10), ("PLOT", "PLOT", None), ("COND", "CONDPROP_UNADJ", 50)],
)
def test_values_that_cannot_be_worked_round_are_refused(fia, tmp_path, table, name, value):
    fia.tree(fia.visit(), 8.0)
    fia.tables[table][0][name] = value
    with pytest.raises(InputError, match=f"RI_{table}.csv, line 2, column {name}: found"):
        fia.read(tmp_path)


@pytest.mark.parametrize(
    ("cells", "per_acre", "kept"),
    [
        ({"KINDCD": 1, "DESIGNCD": 553}, SUBPLOT, True),
        ({"DESIGNCD": 240}, SUBPLOT, True),
        ({"KINDCD": 0, "DESIGNCD": 1}, SUBPLOT, False),
        ({"KINDCD": 1, "DESIGNCD": 240}, 10.7, False),
    ],
)
def test_a_design_is_judged_by_its_kind_and_its_expansions(fia, tmp_path, cells, per_acre, kept):
    fia.tree(fia.visit(1), 8.0)
    fia.tree(fia.visit(2, **cells), 8.0, TPA_UNADJ=per_acre)
    assert fia.read(tmp_path).counts["kept_visits"] == 1 + kept


@pytest.mark.parametrize("cells", [{"COUNTYCD": 1}, {"UNITCD": 2}, {"COUNTYCD": 9, "PLOT": 5001}])
def test_a_recoded_plot_is_one_plot_under_its_latest_key(fia, tmp_path, cells):
    first = fia.visit()
    second = fia.revisit(first, 2015, **cells)
    fia.again(fia.tree(first, 8.0), second, 8.5)
    reading = fia.read(tmp_path)
    assert column(reading, "trees.previous") == [-1, 0]
    assert column(reading, "plots.county") == [second["COUNTYCD"]]


def test_saplings_on_a_microplot_that_moved_are_no_recruits(fia, tmp_path):
    second = fia.revisit(fia.visit(MICROPLOT_LOC="CENTER"), 2015, MICROPLOT_LOC="OFFSET")
    fia.tree(second, 3.0)
    assert column(fia.read(tmp_path), "trees.recruit") == [False]


@pytest.mark.parametrize(("stems", "comparable"), [(2, True), (3, False)])
def test_a_woodland_diameter_is_comparable_only_over_the_same_stems(fia, tmp_path, stems, comparable):
    first = fia.visit()
    fia.again(fia.tree(first, 9.0, WDLDSTEM=2), fia.revisit(first, 2020), 11.0, WDLDSTEM=stems)
    assert column(fia.read(tmp_path), "trees.comparable")[1] == comparable


def test_forest_that_a_crew_could_not_reach_has_not_changed_its_use(fia, tmp_path):
    first = fia.visit(conditions=HALF_FOREST)
    fia.tree(first, 8.0)
    fia.revisit(fia.revisit(first, 2015, [(5, 0.5), (2, 0.5)]), 2020, HALF_FOREST)
    counts = fia.read(tmp_path).counts
    assert counts["remeasurements_no_longer_forest"] == counts["remeasurements_newly_forest"] == 0
    assert counts["remeasurements_forest_not_sampled"] == 2
