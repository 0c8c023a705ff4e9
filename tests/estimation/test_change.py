"""The history and the observed budget, on plots small enough to work by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fia_files import MICRO, SUBPLOT, Fiadb

import sylvacast as sc
from sylvacast.api.inventories import allometry_of
from sylvacast.estimation.domains import Domains
from sylvacast.estimation.history import history_tables
from sylvacast.estimation.stock import stock_tables
from sylvacast.inventory import inventory as chunking
from sylvacast.store.variables.fia import ACRE_HA

FOREST, OTHER, UNSEEN = 1, 2, 5


def components(budget, measure, domain="all"):
    rows = budget.query("measure == @measure and domain == @domain")
    return rows.set_index("component")["estimate"].to_dict()


def only(**given):
    return pytest.approx(dict.fromkeys(("growth", "ingrowth", "mortality", "harvest", "land_use"), 0) | given)


def state(code=44, acres=100, change=True):
    """Two plots, five years apart. Half of the second is cleared."""
    fia = Fiadb()
    fia._keys = (key + code * 1000 for key in fia._keys)
    first, second = (fia.visit(plot, 2010, STATECD=code) for plot in (1, 2))
    later = fia.revisit(first, 2015), fia.revisit(second, 2015, [(FOREST, 0.5), (OTHER, 0.5)])
    for row, owner in zip(fia.tables["COND"], (40, 30, 40, 30, None), strict=True):
        row["OWNGRPCD"] = owner
    fia.again(fia.tree(first, 10.0), later[0], 11.0)
    fia.again(fia.tree(first, 4.5), later[0], 5.5)
    fia.again(fia.tree(first, 8.0), later[0], None, STATUSCD=2)
    fia.again(fia.tree(first, 4.9), later[0], None, STATUSCD=2, AGENTCD=80)
    fia.tree(later[0], 1.2, RECONCILECD=1)
    fia.again(fia.tree(second, 12.0), later[1], None, STATUSCD=3)
    fia.again(fia.tree(second, 9.0), later[1], None, CONDID=2)
    fia.again(fia.tree(second, 7.0), later[1], 7.5)
    fia.evaluation(code * 10_000 + 1001, 2010, {"visits": [first, second], "EXPNS": acres})
    fia.evaluation(code * 10_000 + 1501, 2015, {"visits": later, "EXPNS": acres})
    if change:
        fia.evaluation(code * 10_000 + 1503, 2015, {"visits": later, "EXPNS": acres}, kind="EXPGROW")
    return fia


def read(fia, folder):
    return sc.read_inventory(fia=fia.write(folder))


@pytest.mark.parametrize(("change", "evalid"), [(True, 441503), (False, 441501)])
def test_each_fate_has_its_component(tmp_path, change, evalid):
    budget = sc.observed_budget(read(state(change=change), tmp_path), by="OWNGRPCD")
    tree, sapling = SUBPLOT * 100 / 5, MICRO * 100 / 5
    assert set(budget["evalid"]) == {evalid}
    assert components(budget, "trees") == only(ingrowth=tree, mortality=-tree, harvest=-tree, land_use=-tree)
    assert components(budget, "saplings") == only(growth=-sapling, ingrowth=sapling, harvest=-sapling)
    assert components(budget, "trees", "OWNGRPCD=30") == only(harvest=-tree, land_use=-tree)
    assert components(budget, "trees_per_ha")["mortality"] == pytest.approx(-tree / (150 * ACRE_HA))
    assert components(budget, "basal_area_m2")["ingrowth"] == pytest.approx(tree * np.pi * 0.0635**2)


def test_the_components_sum_to_the_change_in_every_measure(tmp_path):
    inventory = read(state(), tmp_path)
    stock = sc.history(inventory).pivot(index="measure", columns="year", values="estimate")
    change = (
        ((stock[2015] - stock[2010]) / 5).drop("forest_ha").loc[lambda each: ~each.index.str.endswith("_ha")]
    )
    change = change.rename({name: f"live_{name}" for name in ("biomass_t", "carbon_t", "roots_t")})
    summed = sc.observed_budget(inventory).groupby("measure")["estimate"].sum()
    assert len(change) == 10
    assert summed[change.index].to_numpy() == pytest.approx(change.to_numpy())


@pytest.mark.parametrize(
    ("land_before", "cells", "expected"),
    [
        (FOREST, {"RECONCILECD": 1}, {"ingrowth": 1}),
        (FOREST, {"RECONCILECD": 3}, {}),
        (FOREST, {"RECONCILECD": 3, "STATUSCD": 2}, {"mortality": -1}),
        (FOREST, {"RECONCILECD": 4, "STATUSCD": 2}, {}),
        (FOREST, {"RECONCILECD": 8}, {}),
        (OTHER, {"RECONCILECD": 1}, {"land_use": 1}),
        (UNSEEN, {"RECONCILECD": 1}, {}),
    ],
)
def test_a_new_tree_counts_by_its_reason(tmp_path, land_before, cells, expected):
    fia = Fiadb()
    first = fia.visit(conditions=[(FOREST, 0.5), (land_before, 0.5)])
    later = fia.revisit(first, 2015)
    fia.again(fia.tree(first, 10.0), later, 10.5)
    fia.tree(later, 6.5, PREVCOND=2, **cells)
    fia.evaluation(441501, 2015, {"visits": [later], "EXPNS": 5 / SUBPLOT})
    assert components(sc.observed_budget(read(fia, tmp_path)), "trees") == only(**expected)


def test_states_together_and_in_chunks_give_what_they_give_apart(tmp_path, monkeypatch):
    states = {"CT_": state(9, 300), "MA_": state(25, 200, change=False), "RI_": state(44, 100)}
    apart = [sc.read_inventory(fia=fia.write(tmp_path / name, prefix=name)) for name, fia in states.items()]
    for name, fia in states.items():
        fia.tables["REF_SPECIES"] = state().tables["REF_SPECIES"]
        fia.write(tmp_path / "all", prefix=name)
    monkeypatch.setattr(chunking, "BLOCK_RECORDS", 8)
    together = sc.read_inventory(fia=tmp_path / "all")
    assert len(together.chunks()) > 3

    def counts(rows):
        return rows.query("measure in ['trees', 'saplings']").sort_values(
            "evalid", kind="stable", ignore_index=True
        )

    for estimate in sc.history, sc.observed_budget:
        expected = pd.concat([estimate(each, by="OWNGRPCD") for each in apart])
        pd.testing.assert_frame_equal(counts(estimate(together, by="OWNGRPCD")), counts(expected))

    given = together, allometry_of(together), {}, Domains(by=["OWNGRPCD"])
    timeline, keys = history_tables(*given)["timeline"], ["domain", "measure"]
    assert timeline["year"].unique().tolist() == [2010, 2015]
    ours = timeline.query("year == 2015").set_index(keys)[["estimate", "se"]]
    direct = stock_tables(*given)["stock_combined"].set_index(keys)[["estimate", "se"]]
    pd.testing.assert_frame_equal(ours.sort_index(), direct.sort_index(), atol=1e-4)


def test_a_plot_that_was_not_remeasured_is_stood_for_by_the_others(tmp_path):
    fia = Fiadb()
    first, new = fia.visit(1), fia.visit(2, 2015)
    later = fia.revisit(first, 2015)
    fia.again(fia.tree(first, 10.0), later, None, STATUSCD=2)
    fia.tree(new, 8.0)
    fia.evaluation(441501, 2015, {"visits": [later, new], "EXPNS": 5 / SUBPLOT})
    assert components(sc.observed_budget(read(fia, tmp_path)), "trees") == only(mortality=-2)


def test_a_flaw_in_an_earlier_evaluation_costs_only_its_rows(tmp_path):
    fia = state()
    fia.tables["POP_STRATUM"][0]["ADJ_FACTOR_MICR"] = None
    inventory = read(fia, tmp_path)
    assert set(sc.history(inventory)["evalid"]) == {441501}
    assert any("441001 is left out" in note and "ADJ_FACTOR_MICR" in note for note in inventory.notes)


def test_a_store_without_the_other_evaluations_still_has_a_history_and_a_budget(tmp_path):
    whole = read(state(), tmp_path)
    groups = ("other_strata", "other_sample", "change_strata", "change_sample")
    bare = replace(whole, trees=whole.trees.drop_vars("reconciled"), **dict.fromkeys(groups, xr.Dataset()))
    assert set(sc.history(bare)["evalid"]) == {441501}
    assert components(sc.observed_budget(bare), "trees") == components(sc.observed_budget(whole), "trees")
    assert not any(getattr(whole.until(2012), name) for name in groups)


def test_where_may_name_land_that_an_earlier_year_lacks_but_not_an_unknown_value(tmp_path):
    fia = state()
    fia.tables["COND"][2]["OWNGRPCD"] = 20
    inventory = read(fia, tmp_path)
    assert set(sc.history(inventory, where={"OWNGRPCD": 20})["year"]) == {2015}
    with pytest.raises(sc.InputError, match="no forest has OWNGRPCD = '10'"):
        sc.observed_budget(inventory, where={"OWNGRPCD": 10})


def tidy(design, years=(2000, 2010, 2020), plots=6, **tables):
    """Stems that grow, die, are cut and leave. Each is recorded from the design's least diameter on."""
    rng, rows = np.random.default_rng(0), []
    for plot, tree in np.ndindex(plots, 30):
        diameter, status = rng.uniform(4, 35), "alive"
        for year in years:
            if diameter >= design[0]["from_cm"]:
                rows.append((f"P{plot}", tree, year, "Acer rubrum", status, round(diameter, 1)))
                if status != "alive":
                    break
                status = rng.choice(["alive", "dead", "cut", "out"], p=[0.8, 0.1, 0.07, 0.03])
            diameter += rng.uniform(1, 5)
    trees = pd.DataFrame(rows, columns=["plot", "tree", "year", "species", "status", "diameter_cm"])
    area = {"saplings_area_m2": 40} if "saplings" in tables else {}
    return sc.read_inventory(inventory={"path": {"trees": trees, **tables}, "design": design, **area})


FIXED = [{"from_cm": 10, "area_m2": 400}]


def saplings(counts):
    rows = [(f"P{plot}", year, "Acer rubrum", 2.54, count) for (plot, year), count in counts.items()]
    return pd.DataFrame(rows, columns=["plot", "year", "species", "diameter_cm", "count"])


@pytest.mark.parametrize(
    ("design", "tables"),
    [
        (FIXED, {"saplings": saplings({(0, 2010): 3, (0, 2020): 5, (1, 2010): 4})}),
        ([{"from_cm": 7, "area_m2": 100}, {"from_cm": 20, "area_m2": 500}], {}),
        ([{"from_cm": 10, "baf": 2}], {}),
    ],
)
def test_the_budget_of_any_design_closes_on_its_history(design, tables):
    inventory = tidy(design, **tables)
    history, budget = sc.history(inventory), sc.observed_budget(inventory)
    assert history["evalid"].isna().all()
    stock = history.pivot(index="measure", columns="year", values="estimate")
    assert list(stock) == [2000, 2010, 2020]
    summed = budget.groupby("measure")["estimate"].sum()
    assert summed.to_numpy() == pytest.approx(((stock[2020] - stock[2010]) / 10).to_numpy())
    carbon = components(budget, "carbon_t_per_ha")
    assert min(carbon["ingrowth"], -carbon["mortality"], -carbon["harvest"]) > 0


def test_plots_that_were_visited_once_have_no_budget():
    inventory = tidy(FIXED, years=(2020,))
    assert sc.observed_budget(inventory).empty
    assert set(sc.history(inventory)["year"]) == {2020}


def test_visits_that_did_not_count_saplings_do_not_pass_for_having_none():
    counted = {(plot, 2020): 4 for plot in range(3)} | {(plot, 2010): 2 for plot in range(2)}
    visits = [(f"P{p}", year, int((p, year) in counted)) for p in range(6) for year in (2000, 2010, 2020)]
    visits = pd.DataFrame(visits, columns=["plot", "year", "saplings_counted"])
    inventory = tidy([{"from_cm": 12.7, "area_m2": 400}], saplings=saplings(counted), visits=visits)
    history = sc.history(inventory).query("measure == 'saplings_per_ha'")
    assert history.set_index("year")["estimate"].to_dict() == pytest.approx({2010: 500, 2020: 1000})
    assert components(sc.observed_budget(inventory), "saplings_per_ha") == only(growth=50)
