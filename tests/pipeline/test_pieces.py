"""Work in pieces gives what the same work gives whole."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fia_files import Fiadb, as_inventory, stock_of

from sylvacast.inventory import Inventory
from sylvacast.models.ipm.remeasured.census import take_census
from sylvacast.pipeline import inputs, spec
from sylvacast.pipeline.cluster import Cluster
from sylvacast.pipeline.reading import Readers
from sylvacast.simulation.fiadb import write_fiadb
from sylvacast.simulation.forest import simulate
from sylvacast.simulation.inventory import simulated_inputs
from sylvacast.simulation.region import FOREST, NAMES, YEARS
from sylvacast.sources.fia import FiaInput, parts, read_fia


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("states"), np.random.default_rng(1)
    for postal, plots in (("WI", 12), ("MI", 20), ("MN", 15)):
        places = pd.DataFrame(
            {"UNITCD": 1 + np.arange(plots) % 2, "LAT": 45.1, "LON": rng.uniform(-91, -90, plots)}
        )
        write_fiadb(folder, places, simulate(FOREST, np.zeros((plots, 10)), rng), YEARS[:10], NAMES, postal)
    without_heights = folder / "MI_TREE.csv"  # a variable that only some states have
    pd.read_csv(without_heights, dtype=str).drop(columns="HT").to_csv(without_heights, index=False)
    return folder


def totals(reading):
    return stock_of(as_inventory(reading), maple=[316])


@pytest.mark.parametrize("keys", [{}, {"states": ["WI", "MI"], "evalids": [551401]}])
def test_states_read_apart_join_into_the_same_inventory(states, keys):
    options = FiaInput(path=str(states), **keys)
    assert len(parts.states_apart(options)) >= 2
    whole, joined = read_fia(options, columns=["INVYR"]), Readers().fia(options, ["INVYR"])
    assert (joined.counts, joined.notes) == (whole.counts, whole.notes)
    for name in ("plots", "visits", "conditions", "trees", "species"):
        xr.testing.assert_identical(joined.groups[name], whole.groups[name])
    pd.testing.assert_frame_equal(totals(joined), totals(whole))


def test_files_that_are_not_one_states_own_are_read_together(tmp_path):
    fia = Fiadb()
    for state in (27, 55):
        fia.tree(fia.visit(STATECD=state), 9.0)
    fia.write(tmp_path)
    for file in list(tmp_path.iterdir()):
        if "REF" not in file.name:
            for postal in ("MN", "WI"):
                (tmp_path / f"{postal}_{file.name.rpartition('_')[2]}").write_bytes(file.read_bytes())
            file.unlink()
    options = FiaInput(path=str(tmp_path))
    assert parts.states_apart(options) == [27, 55]
    assert Readers().fia(options, []).counts["kept_tree_records"] == 2


def test_workers_read_the_states_and_grids_into_the_same_store(states, small_region, toy, monkeypatch):
    monkeypatch.setattr("sylvacast.pipeline.reading.LEAST_PLOTS_TO_SPREAD", 1)
    given = f"fia = '{states}'\nclimate = '{small_region / 'prism'}'"
    expected = inputs.read_pipeline(spec.load(toy.write(inputs=given)))
    submit, tasks = Cluster.submit, []

    def noted(self, label, task, *arguments, **how):
        tasks.append(task.__name__)
        return submit(self, label, task, *arguments, **how)

    monkeypatch.setattr(Cluster, "submit", noted)
    results = toy.run(inputs=given)
    assert (tasks.count("read_part"), tasks.count("_read_piece")) == (3, 20)
    xr.testing.assert_identical(results.inputs["fia/trees"].to_dataset(), expected["fia"].groups["trees"])
    xr.testing.assert_equal(results.inputs["climate"].to_dataset(), expected["climate"].groups[""])
    pd.testing.assert_frame_equal(results.tables["inputs"], inputs.input_table(expected), check_dtype=False)


def test_a_census_is_the_same_in_blocks_of_any_size(monkeypatch):
    inventory = Inventory.from_tree(simulated_inputs(FOREST, 60, YEARS, np.random.default_rng(2)))
    arguments = inventory, (316,), ("tmean_jfm_c",)
    whole = take_census(*arguments)
    monkeypatch.setattr("sylvacast.inventory.inventory.BLOCK_RECORDS", 500)
    assert len(inventory.chunks()) > 3
    pieces = take_census(*arguments)
    for table in ("intervals", "terms", "stems"):
        pd.testing.assert_frame_equal(getattr(pieces, table), getattr(whole, table))
    np.testing.assert_allclose(pieces.record_variance, whole.record_variance)
    np.testing.assert_array_equal(pieces.recruit_diameters, whole.recruit_diameters)
