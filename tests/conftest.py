import gc
import os
from dataclasses import replace
from pathlib import Path

import dask
import pytest
from hypothesis import settings

import sylvacast
from sylvacast.cli import main

REAL_DATA = Path(
    os.environ.get("SYLVACAST_TEST_DATA", Path(__file__).parents[1] / "../shared/data")
).resolve()

# Folders and files: first those without samplers, then those whose models the demo compiles first, and then
# the longest, so that the two processes end together.
ORDER = (
    *("sources", "estimation", "inventory", "measures", "store", "test_fuzz"),
    *("test_faults", "test_flow", "test_workers", "test_deploy", "test_spec", "test_pieces", "test_mistakes"),
    *("numerics", "inference", "stand", "analysis", "test_cluster"),
    *("test_run", "api", "remeasured", "fecundity", "seedlings", "pseudo", "pipeline"),
)

# As on a run's own cluster. Dask's profilers walk the stack a hundred times a second.
UNWATCHED = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("long", deadline=None, max_examples=500, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests go to one process, as do all that read the demo, so that each fixture is built once.

    The demo goes first and compiles every model. Meanwhile the other process takes tests that do not.
    """
    turn = {}
    for item in items:
        reads_demo = "demo_folder" in item.fixturenames or item.path.stem == "test_browser"
        file = f"{item.path.parent.name}_{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group("demo" if reads_demo else file))
        own = item.path.stem if item.path.stem in ORDER else item.path.parent.name
        turn[item] = -1 if reads_demo else ORDER.index(own) if own in ORDER else len(ORDER)
    items.sort(key=turn.get)


@pytest.fixture(scope="module", autouse=True)
def _own_dask_settings():
    """Workers that share this process make default clients, which can leave Dask's setting behind."""
    with dask.config.set(UNWATCHED, scheduler=None):
        yield


@pytest.fixture(scope="module", autouse=True)
def _quick_garbage_collection():
    """Every run collects garbage, and would search all that has been imported and compiled."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public data sets, which the repository does not carry."""
    if not REAL_DATA.is_dir():
        pytest.skip("the real data sets are absent; set SYLVACAST_TEST_DATA to their folder")
    return REAL_DATA


@pytest.fixture(scope="session")
def small_stand_fit():
    """A short fit of a simulated stand with every kind of data, and with some cores held out."""
    from stand_fits import TINY, fitted, prepared, simulated

    inputs = simulated(0, replace(TINY, years=9), female_share=0.6, risk_level=0.05).inputs
    return fitted(prepared(inputs, "cores", covariates=("rain",), holdout=True), 20, chains=1)


@pytest.fixture(scope="session")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder), "--workers", "1"]) == 0  # two would both compile
    return folder


@pytest.fixture(scope="session")
def demo_run(demo_folder):
    return sylvacast.open_results(demo_folder)
