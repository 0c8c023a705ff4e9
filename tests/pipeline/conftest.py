import shutil

import pytest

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
