import numpy as np
import pandas as pd
import pytest
from fia_files import MACRO, MICRO, OAK, SUBPLOT, Fiadb, as_inventory, read, stock_of

from sylvacast.errors import InputError
from sylvacast.store.variables.fia import ACRE_HA


def totals(reading, **taxa):
    return stock_of(as_inventory(reading), **taxa).set_index(["taxon", "measure"])


def two_strata(scale=1):
    fia = Fiadb()
    lands = [[(1, 1.0)], [(1, 0.5), (2, 0.5)], [(1, 1.0)], [(2, 1.0)]]
    visits = [fia.visit(plot, conditions=land) for plot, land in enumerate(lands)]
    for visit in visits[0], visits[0], visits[1], visits[2]:
        fia.tree(visit, 10.0)
    strata = {"visits": visits[:2], "EXPNS": 300 * scale}, {"visits": visits[2:], "EXPNS": 100 * scale}
    fia.evaluation(441001, 2010, *strata)
    return fia


@pytest.mark.parametrize("scale", [1, 2])
def test_two_strata_worked_by_hand(tmp_path, scale):
    table = totals(two_strata(scale).read(tmp_path), oak=[OAK])
    variance = 800**2 / 4 * ((0.75 + 0.25 / 4) * 0.5 + (0.25 + 0.75 / 4) * 0.5)
    trees = table.loc["all", "trees"]
    assert [trees.estimate, trees.se] == pytest.approx(scale * SUBPLOT * np.array([1000, variance**0.5]))
    assert table.estimate["all", "forest_ha"] == pytest.approx(scale * 550 * ACRE_HA)
    assert table.estimate["all", "basal_area_m2"] == pytest.approx(trees.estimate * np.pi * 0.127**2)
    assert (table.loc["oak", ["estimate", "se"]] == 0).all(axis=None)


def three_frames(macro_factor):
    fia = Fiadb()
    visit = fia.visit(MACRO_BREAKPOINT_DIA=24)
    for inches, per_acre in (2.0, MICRO), (8.0, SUBPLOT), (30.0, MACRO):
        fia.tree(visit, inches, TPA_UNADJ=per_acre)
    factors = {"ADJ_FACTOR_MICR": 1.1, "ADJ_FACTOR_SUBP": 1.2, "ADJ_FACTOR_MACR": macro_factor}
    fia.evaluation(441001, 2010, {"visits": [visit], "EXPNS": 1} | factors)
    return fia


def test_each_frame_has_its_own_adjustment(tmp_path):
    estimate = totals(three_frames(1.3).read(tmp_path)).estimate["all"]
    assert estimate.saplings == pytest.approx(MICRO * 1.1)
    assert estimate.trees == pytest.approx(SUBPLOT * 1.2 + MACRO * 1.3)
    assert estimate.live_trees == pytest.approx(estimate.saplings + estimate.trees)


def test_a_missing_adjustment_is_reported(tmp_path):
    with pytest.raises(InputError, match="line 2, column ADJ_FACTOR_MACR: found nothing"):
        three_frames(None).read(tmp_path)


@pytest.mark.parametrize(("evalids", "chosen"), [([], [92201, 442101]), ([99801], [99801, 442101])])
def test_each_state_has_its_latest_evaluation_or_the_one_asked_for(tmp_path, evalids, chosen):
    fia = Fiadb()
    for evalid, year in (99801, 1998), (91901, 2019), (92201, 2022), (92303, 2023), (442101, 2021):
        visit = fia.visit(year=year, STATECD=evalid // 10_000)
        fia.tree(visit, 8.0)
        kind = "EXPGROW" if evalid % 100 == 3 else "EXPVOL"
        fia.evaluation(evalid, year, {"visits": [visit], "EXPNS": evalid}, kind=kind)
    table = totals(fia.read(tmp_path, evalids=evalids)).xs("trees", level="measure")
    assert table.evalid.tolist() == chosen
    assert table.estimate.tolist() == pytest.approx(SUBPLOT * np.array(chosen))


def test_an_evaluation_of_another_kind_is_refused(tmp_path):
    fia = two_strata()
    fia.evaluation(441000, 2010, {"visits": fia.tables["PLOT"], "EXPNS": 200}, kind="EXPALL")
    with pytest.raises(InputError, match="no EVALID 441000 of current volume or area"):
        fia.read(tmp_path, evalids=[441000])


def test_an_evaluation_that_lost_forest_plots_gives_no_totals_but_densities(tmp_path):
    fia = two_strata()
    fia.tables["PLOT"][0]["DESIGNCD"] = 101
    reading = fia.read(tmp_path)
    table = totals(reading)
    assert table.evalid.isna().all()
    assert table.index.get_level_values("measure").str.endswith("_per_ha").all()
    assert table.estimate["all", "trees_per_ha"] == pytest.approx(2 / 1.5 * SUBPLOT / ACRE_HA)
    assert any("441001 lacks 1 of its visits" in note for note in reading.notes)


@pytest.fixture(scope="module")
def rhode_island(real_data):
    return read(real_data / "fia/ri_2018")


def test_rhode_island_matches_the_published_totals(rhode_island):
    estimate = totals(rhode_island).estimate["all"]
    acres = estimate.forest_ha / ACRE_HA
    assert rhode_island.groups["sample"].sizes["member"] == 225
    assert round(estimate.live_trees) == 156_585_656
    assert (round(acres, 1), round(estimate.live_trees / acres, 2)) == (366_958.7, 426.71)


def test_the_variance_equals_a_plain_calculation_from_the_raw_tables(rhode_island, real_data):
    trees, members, strata, units = (
        pd.read_csv(real_data / f"fia/ri_2018/RI_{name}.csv.gz", low_memory=False)
        for name in ("TREE", "POP_PLOT_STRATUM_ASSGN", "POP_STRATUM", "POP_ESTN_UNIT")
    )
    live = trees[(trees.STATUSCD == 1) & (trees.DIA >= 5)].groupby("PLT_CN").TPA_UNADJ.sum()
    variance = 0
    for unit in units[units.EVALID == 441801].itertuples():
        own = strata[strata.ESTN_UNIT_CN == unit.CN]
        n = own.P2POINTCNT.sum()
        for stratum in own.itertuples():
            plots = members.PLT_CN[members.STRATUM_CN == stratum.CN]
            y = live.reindex(plots, fill_value=0) * stratum.ADJ_FACTOR_SUBP
            n_h, w_h = len(y), stratum.P1POINTCNT / unit.P1PNTCNT_EU
            of_mean = ((y**2).sum() - n_h * y.mean() ** 2) / (n_h * (n_h - 1))
            variance += unit.AREA_USED**2 / n * (w_h * n_h * of_mean + (1 - w_h) * n_h / n * of_mean)
    assert totals(rhode_island).se["all", "trees"] == pytest.approx(variance**0.5, rel=1e-7)


@pytest.mark.parametrize(("code", "percent"), [(None, 6.63), (12, 114), (43, 59.1), (68, 64.8)])
def test_sampling_errors_match_those_in_the_readme_of_rfia(rhode_island, code, percent):
    """rFIA prints the error of trees per acre, which is a ratio to the area of forest."""
    table = totals(rhode_island, taxon=[code]).loc["taxon" if code else "all"]
    error = table.se["live_trees_per_ha"] / table.estimate["live_trees_per_ha"]
    assert float(f"{100 * error:.3g}") == percent
