"""Which evaluations give a state's totals, and what stands for the area without one."""

import pytest
from fia_files import Fiadb, as_inventory

from sylvacast.errors import InputError
from sylvacast.estimation.land import Land
from sylvacast.store.variables.fia import ACRE_HA, BASE_GRID_ACRES


def planted(fia, plots, year, **cells):
    visits = [fia.visit(plot, year, **cells) for plot in plots]
    for visit in visits:
        fia.tree(visit, 9.0)
    return visits


def evaluate(fia, evalid, visits, acres=1000):
    stratum = {"visits": visits, "EXPNS": acres, "P2POINTCNT": len(visits)}
    fia.evaluation(evalid, 2000 + evalid // 100 % 100, stratum)


def chosen(reading):
    return sorted(reading.groups["strata"].evalid.values.tolist())


def land_of(reading):
    return Land.current(as_inventory(reading))


def state_in_parts(evalids):
    """An EVALID that ends in 01 is of the whole state, in 11 of its east, and in 21 of its west."""
    fia = Fiadb()
    east, west = planted(fia, range(2), 2019), planted(fia, range(2, 6), 2019, UNITCD=2)
    for evalid in evalids:
        evaluate(fia, evalid, {1: east + west, 11: east, 21: west}[evalid % 100])
    return fia


@pytest.mark.parametrize(
    ("offered", "right"),
    [
        ([442101, 442311, 442211], [442101]),
        ([442101, 442311, 442221], [442221, 442311]),
        ([442001, 442101, 442011, 442021], [442101]),
        ([442311, 442211, 441921], [441921, 442311]),
    ],
)
def test_the_latest_evaluations_that_cover_the_state_are_chosen(tmp_path, offered, right):
    reading = state_in_parts(offered).read(tmp_path)
    assert chosen(reading) == right
    assert land_of(reading).parts["area"].sum() == pytest.approx(6000 * ACRE_HA)


def test_evalids_may_name_parts_but_no_land_twice(tmp_path):
    fia = state_in_parts([442101, 442311, 442221])
    assert any("leave out UNITCD 2" in note for note in fia.read(tmp_path, evalids=[442311]).notes)
    with pytest.raises(InputError, match="cover the same land"):
        fia.read(tmp_path, evalids=[442101, 442311])


def test_plots_that_were_numbered_anew_do_not_double_a_state(tmp_path):
    fia = Fiadb()
    evaluate(fia, 441001, planted(fia, range(4), 2010))
    evaluate(fia, 442001, planted(fia, range(100, 108), 2020), acres=500)
    assert chosen(fia.read(tmp_path)) == [442001]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (["PLOT", "COND"], "PLOT lacks"),
        (["POP_PLOT_STRATUM_ASSGN"], "found 3 plots in this stratum; expected 4"),
        (["POP_STRATUM"], "POP_STRATUM, which seems to be filtered"),
    ],
)
def test_an_evaluation_with_a_gap_is_refused(tmp_path, tables, message):
    fia = Fiadb()
    strata = [{"visits": planted(fia, range(n, n + 4), 2020), "EXPNS": 9, "P2POINTCNT": 4} for n in (0, 4)]
    fia.evaluation(442001, 2020, *strata)
    for table in tables:
        del fia.tables[table][-1]
    with pytest.raises(InputError, match=message):
        fia.read(tmp_path)


def test_a_state_without_an_evaluation_costs_another_nothing(tmp_path):
    fia = Fiadb()
    planted(fia, [1], 2020, STATECD=9)
    evaluate(fia, 442001, planted(fia, range(2), 2020), acres=2000)
    reading = fia.read(tmp_path)
    assert land_of(reading).parts["area"].to_numpy() / ACRE_HA == pytest.approx([BASE_GRID_ACRES, 2000, 2000])
    assert any("also include STATECD 9" in note for note in reading.notes)


@pytest.mark.parametrize(("first", "projected"), [(1, [0]), (3, [0, 1, 2])])
def test_without_an_evaluation_a_denser_grid_adds_no_weight(tmp_path, first, projected):
    fia = Fiadb()
    planted(fia, [1], 2020, INTENSITY=first)
    planted(fia, [2, 3], 2020, INTENSITY=2)
    planted(fia, [4], 2020, INTENSITY=1, SUBCYCLE=99)
    assert land_of(fia.read(tmp_path)).of_parts("visit_index").tolist() == projected
