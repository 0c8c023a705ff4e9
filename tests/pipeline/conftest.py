import shutil

import pytest
from toy_model import Toy, thread_cluster

import sylvacast

INPUTS = """
[inputs]
fia = "fia"
climate = "prism"
regions = { path = "regions.geojson", name = "NAME" }
"""


@pytest.fixture(scope="session")
def small_region(tmp_path_factory):
    return sylvacast.simulate(tmp_path_factory.mktemp("region"), plots=80).parent


@pytest.fixture
def pipeline(small_region, tmp_path):
    """Writes a pipeline file beside a copy of the small region, which a test may spoil."""
    folder = shutil.copytree(small_region, tmp_path / "in")

    def write(text, inputs=INPUTS):
        (folder / "pipeline.toml").write_text(inputs + text, encoding="utf-8")
        return folder / "pipeline.toml"

    return write


@pytest.fixture(scope="module")
def scheduler():
    """An existing cluster whose two threads share this process, so that a test can break a model."""
    with thread_cluster(2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the figures is much of a small run's time."""
    monkeypatch.setattr("sylvacast.pipeline.execution.render", lambda results: "")


@pytest.fixture
def toy(tmp_path, scheduler, monkeypatch):
    return Toy(tmp_path, scheduler, monkeypatch)
