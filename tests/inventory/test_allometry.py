import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fia_files import Fiadb, read

from sylvacast.inventory import Inventory
from sylvacast.inventory import inventory as inventories
from sylvacast.inventory.allometry import COLUMNS, Allometry
from sylvacast.measures.heights import general_height
from sylvacast.measures.nsvb import CUBIC_FOOT_M3, FOOT_M, POUND_T, QUANTITIES, quantities
from sylvacast.pipeline.reading import Readers
from sylvacast.sources.fia import FiaInput
from sylvacast.sources.tidy import InventoryInput, read_tidy

PLOT_SD, TREE_SD = 0.1, 0.2
LEVELS = {"Acer rubrum": 0.3, "Abies balsamea": 0.0}
FIA_COLUMNS = ["VOLCFNET", "VOLCSNET", "DRYBIO_AG", "CARBON_AG", "DRYBIO_BG"]
FACTORS = np.array([CUBIC_FOOT_M3] * 2 + [POUND_T] * 3)


def inventory_of(reading):
    return Inventory.from_tree(xr.DataTree.from_dict({f"fia/{k}": v for k, v in reading.groups.items()}))


def living(inventory):
    return np.flatnonzero(inventory.trees["status"] == 1)


def all_measured(inventory):
    return Allometry.fit(inventory).measured(inventory, living(inventory))


def simulated(plots, stems=20, trend=0.0):
    """Two visits ten years apart. A stem keeps its residual."""
    random = np.random.default_rng(0)
    effect = random.normal(0, PLOT_SD, plots)
    first = pd.DataFrame(
        {"plot": np.arange(plots).repeat(stems), "tree": np.arange(plots * stems), "year": 2000}
    )
    first["species"] = random.choice(list(LEVELS), len(first))
    first["diameter_cm"] = (10 + random.exponential(12, len(first))).round(1)
    level = first["species"].map(LEVELS) + effect[first["plot"]] + random.normal(0, TREE_SD, len(first))
    second = first.assign(year=2010, diameter_cm=first["diameter_cm"] + 3)
    trees = pd.concat([first.assign(level=level), second.assign(level=level + 10 * trend)])
    trees["height_m"] = general_height(trees["diameter_cm"]) * np.exp(trees.pop("level"))
    return trees.sort_values(["plot", "year", "tree"], ignore_index=True), effect


def tidy(trees, folder):
    labels = {name: trees[name].map("p{:05}".format) for name in ("plot", "tree")}
    trees.assign(**labels).to_csv(folder / "trees.csv", index=False)
    return read_tidy(InventoryInput(path=str(folder), design=[{"from_cm": 10, "area_m2": 400}]))


def codes(inventory, *names):
    return inventory.species.to_dataframe().reset_index().set_index("name")["code"][list(names)].to_numpy()


@pytest.fixture(scope="module")
def forest(tmp_path_factory):
    trees, effect = simulated(300)
    inventory = inventory_of(tidy(trees, tmp_path_factory.mktemp("forest")))
    return inventory, Allometry.fit(inventory), effect


def test_the_height_model_recovers_its_parameters(forest):
    inventory, allometry, effect = forest
    assert allometry.heights.tree_sd == pytest.approx(TREE_SD, rel=4 / np.sqrt(2 * 6000))
    assert allometry.heights.plot_sd == pytest.approx(PLOT_SD, rel=4 * 1.2 / np.sqrt(2 * 300))
    mean, sd = allometry.plot_effects(inventory)
    assert np.std((mean - effect) / sd) == pytest.approx(1, abs=4 / np.sqrt(2 * 300))

    species = codes(inventory, *LEVELS)
    level_sd = allometry.level_sd(species)
    assert level_sd == pytest.approx(np.sqrt(1.1 * PLOT_SD**2 / 300 + TREE_SD**2 / 3000), rel=0.2)
    truth = np.log(general_height(20.0)) + np.array(list(LEVELS.values())) + TREE_SD**2 / 2
    assert (abs(np.log(allometry.expected(species, np.full(2, 20.0))["height"]) - truth) < 4 * level_sd).all()


def test_expected_trees_add_up_to_the_measured_ones(forest):
    """Median heights would give 2% too little."""
    inventory, allometry, _ = forest
    mean, sd = allometry.plot_effects(inventory)
    trees, plot = inventory.trees, inventory.visits["plot_index"].values[inventory.trees["visit_index"]]
    expected = allometry.expected(trees["species"].values, trees["diameter"].values, (mean + sd**2 / 2)[plot])
    assert expected.sum().values == pytest.approx(all_measured(inventory).sum().values, rel=0.001)


def test_expected_trees_rise_smoothly_far_beyond_the_data(forest):
    inventory, allometry, _ = forest
    diameter = np.geomspace(2.5, 250, 2000)
    for code in [*codes(inventory, *LEVELS), 833]:
        trees = allometry.expected(np.full(2000, code), diameter)
        assert tuple(trees) == COLUMNS and (trees.dtypes == np.float64).all()
        assert 2 < trees["height"].iloc[0] < 7 and 20 < trees["height"].iloc[-1] < 50
        steps = np.diff(np.log(trees["carbon"])) / np.diff(np.log(diameter))
        assert steps.min() > 1 and steps.max() < 4
        assert (trees["sawtimber"] <= trees["volume"]).all()


def test_the_fit_is_the_same_in_blocks_and_after_pickling(forest, monkeypatch):
    inventory, whole, _ = forest
    monkeypatch.setattr(inventories, "BLOCK_RECORDS", 2500)
    assert len(list(inventory.blocks())) == 5
    pieced = pickle.loads(pickle.dumps(Allometry.fit(inventory)))
    trees = codes(inventory, *LEVELS), np.array([15.0, 60.0])
    pd.testing.assert_frame_equal(pieced.expected(*trees), whole.expected(*trees), rtol=1e-9)
    assert pieced.notes == whole.notes


def test_a_stem_borrows_its_height_from_another_visit(forest):
    inventory, _, _ = forest
    truth = inventory.trees["height"].to_numpy()
    later = inventory.trees["previous"].to_numpy() >= 0
    partial = replace(inventory, trees=inventory.trees.assign(height=inventory.trees["height"].where(~later)))
    found = all_measured(partial)["height"].to_numpy()
    assert (found[~later] == truth[~later]).all()
    # It keeps 0.7 of a residual that here is wholly its own.
    assert np.std(np.log(found / truth)[later]) == pytest.approx(0.3 * TREE_SD, rel=0.15)


@pytest.mark.parametrize("trend", [0, 0.003])
def test_a_trend_in_height_is_measured_and_noted(trend, tmp_path):
    allometry = Allometry.fit(inventory_of(tidy(simulated(100, trend=trend)[0], tmp_path)))
    found, error = allometry.height_trend
    assert found == pytest.approx(trend, abs=0.0005) and error < 0.0005
    assert any("taller each year" in note for note in allometry.notes) == bool(trend)


def test_one_stand_with_a_few_heights_or_none(tmp_path):
    trees = simulated(1, stems=40)[0]
    trees["height_m"] = 1.5 * general_height(trees["diameter_cm"]).where(trees.index < 6)
    few = inventory_of(tidy(trees, tmp_path))
    none = inventory_of(tidy(trees.drop(columns="height_m"), tmp_path))
    ratios = [(each := all_measured(one))["height"] / general_height(each["diameter"]) for one in (few, none)]
    assert ratios[0].between(1.3, 1.55).all() and ratios[1].between(1, 1.01).all()
    allometry = Allometry.fit(none)
    assert (allometry.level_sd(codes(none, *LEVELS)) > 0.2).all()
    assert any("No tree has a height" in note for note in allometry.notes)


def test_heights_in_feet_and_slips_are_not_used(tmp_path):
    trees = simulated(10)[0]
    truth = trees["height_m"].copy()
    trees.loc[trees["year"] == 2010, "height_m"] /= FOOT_M
    trees.loc[trees["height_m"] > 130, "height_m"] = np.nan
    trees.loc[0, "height_m"] = 0.2
    reading = tidy(trees, tmp_path)
    assert reading.counts["set_aside_heights_other_units"] == trees["height_m"][trees["year"] == 2010].count()
    inventory = inventory_of(reading)
    found = all_measured(inventory)
    assert (found["height"] / truth).between(0.5, 2).all()
    assert "Heights that are impossible for their diameter are not used: 1." in Allometry.fit(inventory).notes


def test_notes_name_the_species_that_the_equations_lack(tmp_path):
    trees = simulated(2)[0]
    trees["species"] = np.array(["Pinus edulis", "Abies nordmanniana", "XYZ"])[trees["tree"] % 3]
    inventory = inventory_of(tidy(trees, tmp_path))
    allometry = Allometry.fit(inventory)
    notes = " ".join(allometry.notes)
    for text in "genus: Abies nordmanniana.", "hardwood: XYZ.", "no merchantable volume: Pinus edulis.":
        assert text in notes
    pinyon = allometry.expected(codes(inventory, "Pinus edulis"), np.array([30.0])).iloc[0]
    assert pinyon["volume"] == 0 < pinyon["carbon"]


def with_columns(fia, visit, inches, *values, **cells):
    return fia.tree(visit, inches, **dict(zip(FIA_COLUMNS, values, strict=True)) | cells)


def test_fias_own_values_are_used_and_their_blanks_are_zero(tmp_path):
    fia = Fiadb()
    visit = fia.visit()
    with_columns(fia, visit, 12.0, 20.1, 15.2, 900.3, 450.4, 170.5, HT=60, CULL=5)
    with_columns(fia, visit, 14.0, 9.0, None, 800.0, 400.0, 150.0, HT=60, CULL=60)
    with_columns(fia, visit, 2.0, None, None, 9.0, 4.5, 2.0, HT=20)
    inventory = inventory_of(fia.read(tmp_path))
    truth = [[20.1, 15.2, 900.3, 450.4, 170.5], [9, 0, 800, 400, 150], [0, 0, 9, 4.5, 2]] * FACTORS
    assert all_measured(inventory)[list(QUANTITIES)].to_numpy() == pytest.approx(truth, rel=1e-15)
    assert "cull" not in inventory.trees


def test_a_state_without_fias_values_has_the_equations_beside_one_with_them(tmp_path):
    first, second = Fiadb(), Fiadb()
    with_columns(first, first.visit(STATECD=9), 12.0, 20.1, 15.2, 900.3, 450.4, 170.5)
    visit = second.visit()
    second.add("PLOTGEOM", CN=visit["CN"], ECOSUBCD="221Ac")
    second.tree(visit, 12.0, HT=60, ACTUALHT=40, CR=30, CULL=10, ROUGHCULL=20, TREECLCD=3)
    first.write(tmp_path, prefix="CT_")
    inventory = inventory_of(Readers().fia(FiaInput(path=str(second.write(tmp_path))), ()))
    assert inventory.plots["ecodivision"].values.tolist() == ["", "220"]
    losses = {"actual_height": 40 * FOOT_M, "crown_ratio": 0.3, "cull": 0.1, "rough_cull": 0.2}
    computed = quantities(np.array([316]), 30.48, 60 * FOOT_M, division=220, **losses)[0] * [1, 0, 1, 1, 1]
    truth = np.array([[20.1, 15.2, 900.3, 450.4, 170.5] * FACTORS, computed])
    assert all_measured(inventory)[list(QUANTITIES)].to_numpy() == pytest.approx(truth, rel=1e-6)


def test_impossible_measurements_in_fia_tables_are_counted(tmp_path):
    fia = Fiadb()
    sound, metric = fia.visit(), fia.visit(plot=2, year=2011)
    for cells in {}, {}, {}, {"HT": 600}, {"HT": 1}, {"CULL": 250}:
        fia.tree(sound, 10.0, **{"HT": 60, "CULL": 0} | cells)
    for _ in range(60):
        fia.tree(metric, 10.0, HT=18)
    reading = fia.read(tmp_path)
    names = "set_aside_heights_impossible", "set_aside_heights_other_units", "tree_records_impossible_cull"
    assert [reading.counts[name] for name in names] == [2, 60, 1]
    found = all_measured(inventory_of(reading))
    assert found["height"].between(15, 20).all() and (found["volume"] > 0).all()


def test_rhode_island_from_the_equations_alone(real_data, tmp_path):
    source = real_data / "fia"
    published = inventory_of(read(source / "ri"))
    for path in source / "REF_SPECIES.csv", *(source / "ri").glob("RI_*"):
        if "TREE" not in path.name:
            (tmp_path / path.name).symlink_to(path)
    trees = pd.read_csv(source / "ri/RI_TREE.csv.gz", dtype=str, usecols=lambda name: name not in FIA_COLUMNS)
    trees.dropna(axis=1, how="all").to_csv(tmp_path / "RI_TREE.csv", index=False)
    computed = inventory_of(read(tmp_path))
    assert "carbon" in published.trees and "carbon" not in computed.trees

    per_ha = published.trees["per_ha"].values[living(published)]
    ratio = (per_ha @ all_measured(computed)) / (per_ha @ all_measured(published))
    assert ratio[["volume", "sawtimber", "biomass", "carbon"]].values == pytest.approx(1, abs=0.001)
    assert ratio["roots"] == pytest.approx(1, abs=0.06)
