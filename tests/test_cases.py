"""Small inventories that have tripped other tools, followed from their files to what is fitted or summed."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr
from fia_files import MAPLE, SUBPLOT, Fiadb, read

from sylvacast import estimate
from sylvacast.inventory import Inventory
from sylvacast.models.ipm.remeasured.census import take_census
from sylvacast.sources.regions import RegionsInput, read_regions
from sylvacast.store.variables.fia import ACRE_HA
from sylvacast.store.variables.inventory import Status

WEST, EAST = shapely.box(-73, 41, -72, 42), shapely.box(-72, 41, -71, 42)


def inventory_of(fia, folder, polygons=None, **options):
    groups = {
        f"fia/{name}": group for name, group in read(fia.write(folder, prefix=""), **options).groups.items()
    }
    years = np.arange(2005, 2025)
    warmth = np.tile(years - 2000.0, (groups["fia/plots"].sizes["plot"], 1))
    groups["climate"] = xr.Dataset({"warmth": (("plot", "year"), warmth)}, {"year": years})
    if polygons:
        features = [
            {"type": "Feature", "properties": {"NAME": name}, "geometry": shape.__geo_interface__}
            for name, shape in polygons.items()
        ]
        (folder / "r.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        regions = read_regions(RegionsInput(path=str(folder / "r.geojson")), groups["fia/plots"])
        groups["regions"] = regions.groups[""].assign_attrs(notes=regions.notes)
    return Inventory.from_tree(xr.DataTree.from_dict(groups))


def census_of(inventory):
    return take_census(inventory, (MAPLE,), ("warmth",))


def trees_by_region(inventory):
    """The total over every plot, then that of each region."""
    trees = estimate(inventory, by="region").query("measure == 'trees'")
    return trees.groupby("domain")["estimate"].sum().to_dict()


def test_two_deaths_in_ten_are_sized_and_weighted_from_the_first_visit(tmp_path):
    fia = Fiadb()
    first = fia.visit()
    second = fia.revisit(first, 2015)
    for inches in range(6, 16):
        died = inches in (7, 12)
        fia.again(fia.tree(first, inches), second, None if died else inches + 0.5, STATUSCD=1 + died)
    census = census_of(inventory_of(fia, tmp_path))
    assert len(census.stems) == 10
    assert census.stems.loc[census.stems["fate"] == Status.DEAD, "diameter"].tolist() == [17.78, 30.48]
    basal_area = np.sum(np.pi * (np.arange(6, 16) * 0.0127) ** 2) * SUBPLOT / ACRE_HA
    assert census.intervals["tree_basal_area"].item() == pytest.approx(basal_area)


def test_a_cut_tree_is_no_death_and_size_classes_add_up(tmp_path):
    fia = Fiadb()
    first = fia.visit()
    second = fia.revisit(first, 2015)
    for inches, status in (2.0, 1), (4.9, 1), (5.0, 1), (20.0, 1), (9.0, 2), (16.0, 3):
        fia.again(fia.tree(first, inches), second, inches if status == 1 else None, STATUSCD=status)
    fia.evaluation(441501, 2015, {"visits": [second], "EXPNS": 1})
    inventory = inventory_of(fia, tmp_path)
    stems = census_of(inventory).stems
    lost = stems[stems["fate"] != Status.ALIVE].set_index("fate")["diameter"]
    assert lost.to_dict() == {Status.DEAD: 22.86, Status.CUT: 40.64}
    stock = estimate(inventory).set_index("measure")["estimate"]
    assert stock["trees"] == pytest.approx(2 * SUBPLOT)
    assert stock["saplings"] + stock["trees"] == pytest.approx(stock["live_trees"])


def test_three_visits_on_a_border_are_two_intervals_and_count_once(tmp_path):
    fia = Fiadb()
    visit = fia.visit(LON=-72)
    tree = fia.tree(visit, 9.0)
    for year in 2015, 2020:
        visit = fia.revisit(visit, year, LON=-72)
        tree = fia.again(tree, visit, tree["DIA"] + 0.5)
    fia.evaluation(442001, 2020, {"visits": [visit], "EXPNS": 100})
    inventory = inventory_of(fia, tmp_path, {"West": WEST, "East": EAST})
    assert census_of(inventory).intervals["years"].tolist() == [5, 5]
    assert list(trees_by_region(inventory).values()) == pytest.approx([100 * SUBPLOT] * 2)


def two_states():
    """Connecticut's plot is blurred into the east, where Rhode Island's lies."""
    fia = Fiadb()
    for state, year, lon, acres in (9, 2021, -71.99, 300), (44, 2023, -71.5, 100):
        visit = fia.visit(year=year, STATECD=state, LON=lon)
        fia.tree(visit, 9.0)
        fia.evaluation(state * 10_000 + year % 100 * 100 + 1, year, {"visits": [visit], "EXPNS": acres})
    return fia


def test_one_polygon_over_two_states_of_different_years_has_one_total(tmp_path):
    inventory = inventory_of(two_states(), tmp_path, {"East": EAST})
    assert trees_by_region(inventory) == pytest.approx({"all": 400 * SUBPLOT, "region=East": 400 * SUBPLOT})
    assert inventory.strata["end_year"].values.tolist() == [2021, 2023]


def test_a_state_follows_its_code_and_a_polygon_the_blurred_place(tmp_path):
    inventory = inventory_of(two_states(), tmp_path, {"West": WEST, "East": EAST}, states=["CT"])
    assert trees_by_region(inventory) == pytest.approx({"all": 300 * SUBPLOT, "region=East": 300 * SUBPLOT})
    assert "blurred" in inventory.regions.attrs["notes"][0]


TWO_THREADS = """
from concurrent.futures import ThreadPoolExecutor
from seedling_fits import COWEETA, problem_of, sampled

def draws(detection):
    return sampled(problem_of(COWEETA, detection=detection), draws=200, chains=1)["posterior"]

fits = ["estimated", "minimal"]
together = list(ThreadPoolExecutor(2).map(draws, fits))
assert all(each.identical(draws(fit)) for each, fit in zip(together, fits))
"""


def test_two_fits_on_two_threads_match_the_serial_ones_under_numbas_workqueue():
    variables = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    subprocess.run([sys.executable, "-c", TWO_THREADS], cwd=Path(__file__).parent, env=variables, check=True)
