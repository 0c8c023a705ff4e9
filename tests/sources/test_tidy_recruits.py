"""Designs, and the rule that tells recruits from ongrowth and from missed trees."""

import numpy as np
import pandas as pd
import pytest
from tidy_tables import HEADER, read, records, stand

from sylvacast.errors import InputError
from sylvacast.inventory import NestedPlot, PlotDesign

NESTED = [{"from_cm": 7, "area_m2": 80}, {"from_cm": 9, "area_m2": 200}, {"from_cm": 20, "area_m2": 500}]
GAUGE = [{"from_cm": 7, "baf": 1}]
MIXED = [{"from_cm": 7, "area_m2": 50}, {"from_cm": 10, "baf": 0.5}]


def sampled(design, seed, plots=400):
    """Two visits to a forest with a fast and a slow species, and the true recruits per hectare of each."""
    rng, design = np.random.default_rng(seed), PlotDesign(tuple(NestedPlot(**each) for each in design))
    count, within_ha = 400 * plots, 0.2
    fast = rng.random(count) < 0.4
    first = rng.exponential(7, count)
    second = first + rng.gamma(3, np.where(fast, 1.5, 0.6)) * (1 + first / 50)
    first, second, lives = first.round(1), second.round(1), rng.random(count) < 0.85
    stems = pd.DataFrame({"plot": rng.integers(plots, size=count), "tree": np.arange(count)})
    stems["species"] = np.where(fast, "Populus tremula", "Picea abies")
    circle = rng.uniform(0, within_ha, count)  # the area of the circle on which each stem stands
    before, after = circle < design.area_ha(first), lives & (circle < design.area_ha(second))
    trees = pd.concat(
        [
            stems.assign(year=2000, status="alive", diameter_cm=first)[before],
            stems.assign(year=2010, status="alive", diameter_cm=second)[after],
            stems.assign(year=2010, status="dead")[before & ~lives],
        ]
    )
    area = design.area_ha(trees["diameter_cm"])
    trees["per_ha"] = (1 / np.where(area > 0, area, np.nan)).round(2)
    recruited = lives & (first < design.least_cm) & (second >= design.least_cm)
    return trees, stems["species"][recruited].value_counts() / within_ha / plots


@pytest.mark.parametrize("design", [NESTED, GAUGE, MIXED], ids=["nested", "gauge", "mixed"])
def test_recruits_of_each_species_are_counted_without_bias(tmp_path, design):
    ratios, naive = [], []
    for seed in range(8):
        trees, truth = sampled(design, seed)
        reading = read(tmp_path, trees.drop(columns="per_ha"), design)
        found, plots = records(reading), reading.counts["kept_plots"]
        assert plots == 400
        ratios.append(found.groupby("name")["recruits_per_ha"].sum() / plots / truth)
        naive.append(found.query("year == 2010 and previous < 0")["per_ha"].sum() / plots / truth.sum())
    ratios = pd.DataFrame(ratios)
    assert ((ratios.mean() - 1).abs() < 4 * ratios.sem()).all()
    assert np.mean(naive) - 1 > 8 * ratios.sem().max()  # to count every new tree would fail


@pytest.mark.parametrize("design", [NESTED, GAUGE, MIXED], ids=["nested", "gauge", "mixed"])
def test_a_design_is_inferred_from_the_expansions(tmp_path, design):
    trees, _ = sampled(design, 0, plots=100)
    inferred, given = read(tmp_path, trees, ()), read(tmp_path, trees.drop(columns="per_ha"), design)
    found, true = (each.groups["design"].to_dataframe() for each in (inferred, given))
    pd.testing.assert_frame_equal(found, true, rtol=0.002)
    assert records(inferred)["recruit"].sum() == pytest.approx(records(given)["recruit"].sum(), abs=2)


def test_plots_of_different_areas_keep_their_own_expansions(tmp_path):
    trees = stand().assign(per_ha=lambda rows: rows["plot"].map({"P1": 25, "P2": 25, "P3": 50}))
    trees.loc[len(trees)] = ("P3", 99, 2010, "Acer rubrum", "alive", 14.0, 50)
    reading = read(tmp_path, trees, ())
    found = records(reading)
    assert found.groupby("plot")["per_ha"].unique().map(list).tolist() == [[25], [25], [50]]
    assert found["recruits_per_ha"].sum() == 50
    assert reading.groups["design"]["area_m2"].to_numpy().tolist() == [400]


def test_trees_that_an_enlarged_plot_takes_in_are_not_recruits(tmp_path):
    old = stand(plots=1).assign(per_ha=lambda rows: np.where(rows["year"] == 2000, 50, 25))
    ring = old[old["year"] == 2010].assign(tree=lambda rows: rows["tree"] + 100)
    assert not records(read(tmp_path, pd.concat([old, ring]), ()))["recruit"].any()


def test_a_new_tree_is_a_recruit_unless_it_is_too_large_or_on_a_larger_plot(tmp_path):
    design = [{"from_cm": 10, "area_m2": 100}, {"from_cm": 30, "area_m2": 1000}]
    new = pd.DataFrame({"tree": [91, 92, 93], "diameter_cm": [12.0, 28.0, 31.0]})
    new = new.assign(plot="P1", year=2010, species="Acer rubrum", status="alive")
    reading = read(tmp_path, pd.concat([stand(), new]), design)
    found = records(reading).query("year == 2010 and previous < 0")
    assert found[["recruit", "recruits_per_ha", "per_ha", "frame"]].to_numpy().tolist() == [
        [True, 100, 100, 0],
        [False, 0, 100, 0],
        [False, 0, 10, 1],
    ]
    assert [reading.counts[f"new_trees_{kind}"] for kind in ("missed_before", "ongrowth")] == [1, 1]


def test_stems_below_the_least_diameter_are_set_aside_and_never_die_of_it(tmp_path):
    rows = """A,1,2000,x,alive,9.0\nA,1,2005,x,alive,19.0\nA,2,2000,x,alive,10.1\nA,2,2005,x,alive,9.9
A,3,2000,x,alive,8.0\nA,3,2005,x,dead,\n"""
    reading = read(tmp_path, HEADER + rows, absent="dead")
    found = records(reading)
    assert found[["year", "status", "per_ha", "recruit"]].to_numpy().tolist() == [
        [2000, 1, 25, False],
        [2005, 1, 25, True],
        [2005, 0, 0, False],
    ]
    assert reading.counts["set_aside_tree_records_below_least_diameter"] == 2


@pytest.mark.parametrize("step", [0.1, 0.254, 0.5, 1, 2])
def test_the_step_is_that_of_the_diameters(tmp_path, step):
    trees = stand(years=[2000])
    trees["diameter_cm"] = (11 + step * np.random.default_rng(0).integers(60, size=len(trees))).round(3)
    assert read(tmp_path, trees).groups["design"]["step_cm"] == step


def test_without_a_design_or_expansions_both_are_named(tmp_path):
    with pytest.raises(InputError, match=r"expected a column 'per_ha'.*design = "):
        read(tmp_path, stand(), ())
