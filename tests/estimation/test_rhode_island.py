"""Estimates from FIA's own tables, held to EVALIDator's figures and to a plain calculation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import sylvacast as sc

ACRE_HA, FOOT_M, POUND_T = 0.404685642, 0.3048, 0.00045359237
TON_T = 2000 * POUND_T


@cache
def table(folder, name):
    return pd.read_csv(folder / f"RI_{name}.csv.gz", low_memory=False)


@pytest.fixture(scope="module")
def folder(real_data):
    return real_data / "fia/ri"


@pytest.fixture(scope="module")
def inventory(folder):
    return sc.read_inventory(fia=folder)


@pytest.fixture(scope="module")
def published(real_data):
    """By EVALIDator's attribute: the figure, and then any other of that attribute, as they are printed."""
    rows = pd.read_csv(real_data / "fia/evalidator_ri_2024.csv", dtype=str)
    return rows.groupby(rows["evalidator_attribute"].fillna(rows["quantity"]))["published"].agg(list)


@pytest.fixture(scope="module")
def results(real_data, tmp_path_factory):
    pipeline = real_data.parent / "pipelines/rhode_island_stock.toml"
    return sc.run(pipeline, out=tmp_path_factory.mktemp("run") / "out", workers=1)


def assert_prints(value, printed):
    """Up to seven digits, beyond which the tables' own rounding shows."""
    half_a_digit = 0.5 * 10.0 ** -len(printed.partition(".")[2])
    assert value == pytest.approx(float(printed), abs=half_a_digit, rel=1e-7)


def test_the_pipeline_gives_evalidators_stock(results, published):
    stock = results.tables["stock"].set_index(["domain", "measure"])
    whole, private = stock.loc["all"], stock.loc["OWNGRPCD=40"]
    assert set(stock["evalid"]) == {442401}
    assert_prints(whole.estimate["forest_ha"] / ACRE_HA, published["2"][0])
    for attribute, measure, unit in [
        ("4", "live_trees", 1),
        ("1004", "live_basal_area_m2", FOOT_M**2 * np.pi / 576 / 0.005454),
        ("574171", "volume_m3", FOOT_M**3),
        ("net sawlog volume (VOLCSNET)", "sawtimber_m3", FOOT_M**3),
        ("10", "biomass_t", TON_T),
    ]:
        row = whole.loc[f"{measure}_per_ha"]
        ours = row.estimate * ACRE_HA / unit, 100 * row.se / row.estimate
        for value, printed in zip(ours, published[attribute], strict=False):
            assert_prints(value, printed)
    assert round(whole.estimate["volume_m3"] / FOOT_M**3) == 960_434_623
    assert round(whole.estimate["carbon_t"] / POUND_T) == 28_102_013_583
    assert round(private.estimate["carbon_t"] / POUND_T) == 19_699_747_020
    assert round(private.estimate["forest_ha"] / ACRE_HA, 1) == 263_282.8


def test_the_pipelines_tables_agree(results):
    stock, history, budget = (results.tables[name] for name in ("stock", "history", "observed_budget"))
    assert ",".join(history) == "evalid,year,taxon,domain,measure,estimate,se,domain_name"
    assert ",".join(budget) == "evalid,taxon,domain,measure,component,estimate,se,domain_name"
    current = history.query("evalid == 442401").drop(columns="year").reset_index(drop=True)
    pd.testing.assert_frame_equal(current, stock)
    assert history["year"].unique().tolist() == list(range(2005, 2025))
    timeline = results.tables["timeline"].query("region == 'all'")
    assert timeline["estimate"].tolist() == history["estimate"].tolist()
    assert 2020.5 < timeline["year"].max() < 2021.5  # the visits of 2018 to 2024
    names = results.tables["domains"].set_index("domain")["domain_name"]
    assert names[["OWNGRPCD=40", "COUNTYCD=7"]].tolist() == ["Private", "Providence"]
    totals = budget.query("measure == 'carbon_t'").pivot(
        index="domain", columns="component", values="estimate"
    )
    for column in "OWNGRPCD", "COUNTYCD", "FORTYPCD":
        assert totals.filter(like=column, axis=0).sum().to_numpy() == pytest.approx(
            totals.loc["all"].to_numpy()
        )


def test_timberland(inventory, published):
    stock = sc.estimate(inventory, where={"RESERVCD": "Not reserved", "SITECLCD": [1, 2, 3, 4, 5, 6]})
    assert_prints(stock.set_index("measure").estimate["forest_ha"] / ACRE_HA, published["3"][0])


def test_periodic_evaluations_are_left_out_with_a_note(inventory):
    assert any("history leaves out EVALID 448502, 449802" in note for note in inventory.notes)


def test_change_is_within_5_percent_of_evalidators(inventory, published):
    budget = sc.observed_budget(inventory, taxa=["Pinus strobus"])
    assert set(budget["evalid"]) == {442403}
    per_acre = budget.set_index(["taxon", "measure", "component"])["estimate"].sort_index() * ACRE_HA
    trees, biomass = per_acre["all", "trees_per_ha"], per_acre["all", "biomass_t_per_ha"] / TON_T
    assert_prints(-trees["mortality"], published["901"][0])
    assert_prints(-per_acre["Pinus strobus", "trees_per_ha", "mortality"], published["901"][1])
    assert_prints(-trees["harvest"], published["913"][0])
    ours = [biomass[["growth", "ingrowth", "mortality"]].sum(), -biomass["mortality"], -biomass["harvest"]]
    assert ours == pytest.approx([float(published[each][0]) for each in ("2635", "2637", "2649")], rel=0.05)


def test_losses_follow_fias_own_accounting_in_2018(real_data):
    folder = real_data / "fia/ri_2018"
    plots = plain_plots(folder, 441803)
    stems = table(folder, "TREE_GRM_COMPONENT").merge(plots, on="PLT_CN")
    midpoint = stems["TRE_CN"].map(table(folder, "TREE_GRM_MIDPT").set_index("TRE_CN")["DRYBIO_AG"])
    budget = sc.observed_budget(sc.read_inventory(fia=folder)).set_index(["measure", "component"])["estimate"]
    for component, code, column in ("mortality", "MORT", "TPAMORT"), ("harvest", "CUT", "TPAREMV"):
        own = stems["SUBP_COMPONENT_AL_FOREST"].str.startswith(code)
        yearly = own * stems[f"SUBP_{column}_UNADJ_AL_FOREST"] * stems["EXPNS"] * stems["ADJ_FACTOR_SUBP"]
        assert -budget["trees", component] == pytest.approx(yearly.sum(), rel=1e-5)
        assert -budget["biomass_t", component] == pytest.approx((yearly * midpoint).sum() * POUND_T, rel=0.05)


def plain_plots(folder, evalid):
    strata = table(folder, "POP_STRATUM").query("EVALID == @evalid")
    members = table(folder, "POP_PLOT_STRATUM_ASSGN")[["STRATUM_CN", "PLT_CN"]]
    strata = strata[["CN", "ESTN_UNIT_CN", "EXPNS", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MICR"]]
    return members.merge(strata.rename(columns={"CN": "STRATUM_CN"}))


def plain_estimates(folder, evalid, column):
    """Area and carbon by a column, with their errors by Bechtold and Patterson's equation 4.14."""
    plots = plain_plots(folder, evalid).set_index("PLT_CN")
    parts = table(folder, "COND").query("COND_STATUS_CD == 1").join(plots, "PLT_CN", "inner")
    own = (
        parts[column]
        if column in parts
        else parts["PLT_CN"].map(table(folder, "PLOT").set_index("CN")[column])
    )
    trees = table(folder, "TREE")[["PLT_CN", "CONDID", "STATUSCD", "DIA", "TPA_UNADJ", "CARBON_AG"]]
    trees = trees.query("STATUSCD == 1").join(plots, "PLT_CN", "inner")
    adjustment = trees["ADJ_FACTOR_SUBP"].where(trees["DIA"] >= 5, trees["ADJ_FACTOR_MICR"])
    carbon = (
        (trees["CARBON_AG"] * trees["TPA_UNADJ"] * adjustment).groupby([trees.PLT_CN, trees.CONDID]).sum()
    )
    values = {
        "forest_ha": parts["CONDPROP_UNADJ"] * parts["ADJ_FACTOR_SUBP"] * ACRE_HA,
        "carbon_t": parts.join(carbon.rename("own"), ["PLT_CN", "CONDID"])["own"] * POUND_T,
    }
    unit = plots.groupby("ESTN_UNIT_CN")["EXPNS"]
    area, n, stratum = unit.transform("sum"), unit.transform("size"), plots.groupby("STRATUM_CN")["EXPNS"]
    weight = stratum.transform("sum") / area
    factor = (area**2 / n * (weight + (1 - weight) / n)).groupby(plots["STRATUM_CN"]).first()
    labels = own.map(lambda value: f"{column}={'unknown' if pd.isna(value) else f'{value:g}'}")
    found = {}
    for measure, value in values.items():
        y = value.groupby([parts["PLT_CN"], labels]).sum().unstack().reindex(plots.index).fillna(0)
        found[measure] = pd.DataFrame(
            {"estimate": plots["EXPNS"] @ y, "se": np.sqrt(factor @ y.groupby(plots["STRATUM_CN"]).var())}
        )
    return pd.concat(found).sort_index()


# Owners split plots. The plot's columns change between visits. The others have blanks.
COLUMNS = ["OWNGRPCD", "MEASYEAR", "RDDISTCD", "DSTRBCD1", "TRTYR1"]


@pytest.mark.parametrize(("name", "evalid"), [("ri", 441201), ("ri_2018", 441801)])
def test_other_evaluations_and_domains_match_a_plain_calculation(real_data, name, evalid):
    folder = real_data / "fia" / name
    history = sc.history(sc.read_inventory(fia={"path": folder, "evalids": [evalid]}), by=COLUMNS)
    for each in evalid, 441501:
        expected = pd.concat([plain_estimates(folder, each, column) for column in COLUMNS]).sort_index()
        ours = history.query("evalid == @each and domain != 'all' and measure in ['forest_ha', 'carbon_t']")
        ours = ours.set_index(["measure", "domain"])[["estimate", "se"]].sort_index()
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-6, check_names=False)
