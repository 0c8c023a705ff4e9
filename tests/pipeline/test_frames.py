import tomllib

import fsspec
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sylvacast
from sylvacast.pipeline.frames import loaded
from sylvacast.pipeline.inputs import input_groups, read_inputs


def frames_in(folder):
    return {
        file.name.partition(".")[0]: pd.read_csv(file, dtype={"tree": str, "trap": str})
        for file in folder.glob("*.csv*")
    }


def groups_of(pipeline):
    with loaded(pipeline) as options:
        return input_groups(read_inputs(options))


@pytest.fixture
def counts(small_region):
    return pd.read_csv(small_region / "coweeta_acer_rubrum.csv")


def test_frames_are_read_as_their_files_are(small_region, counts):
    pipeline = tomllib.loads((small_region / "demo.toml").read_text())
    pipeline["inputs"] = {
        "fia": frames_in(small_region / "fia"),
        "climate": small_region / "prism",
        "regions": {
            "path": gpd.read_file(small_region / "regions.geojson").set_index("NAME"),
            "name": "NAME",
        },
        "stand": [frames_in(small_region / "stand")],
        "seedlings": counts,
    }
    del pipeline["inputs"]["stand"][0]["core_trees"]
    found, expected = groups_of(pipeline), groups_of(small_region / "demo.toml")
    for name in "fia/trees", "fia/visits", "climate", "regions", "stand/censuses", "stand/seeds", "seedlings":
        xr.testing.assert_equal(found[name], expected[name])
    assert not fsspec.filesystem("memory").glob("/sylvacast-*")


def test_a_frame_is_fitted_and_its_fit_reused(counts, tmp_path, capsys):
    pipeline = {"seed": np.int64(3), "inputs": {"seedlings": counts}, "fit": {"seedlings": {"draws": 200}}}
    first = sylvacast.run(pipeline, tmp_path, workers=1).tables["parameters"].set_index("parameter")
    assert 0.2 < first.loc["p_old", "mean"] < 0.3
    sylvacast.run(pipeline, tmp_path, workers=1)
    assert "reused" in capsys.readouterr().err


def test_errors_name_the_frame_or_the_key(counts, small_region):
    fit = {"seedlings": {}}
    with pytest.raises(sylvacast.InputError, match=r"^the frame inputs/seedlings\b.*year"):
        sylvacast.check({"inputs": {"seedlings": counts.drop(columns="year")}, "fit": fit})
    with pytest.raises(sylvacast.InputError, match=r"^the pipeline: unknown key 'sead'.*'seed'"):
        sylvacast.check({"sead": 1, "inputs": {"seedlings": counts}, "fit": fit})
    regions = gpd.read_file(small_region / "regions.geojson").set_crs(None, allow_override=True)
    with pytest.raises(sylvacast.InputError, match=r"^the frame inputs/regions: found no coordinate"):
        sylvacast.check({"inputs": {"fia": small_region / "fia", "regions": regions}, "fit": {"ipm": {}}})


def test_a_scenario_may_be_a_frame_and_a_table_may_have_its_suffix(small_region):
    stand = {
        "census.csv": pd.read_csv(small_region / "stand/census.csv"),
        "trees": pd.read_csv(small_region / "stand/trees.csv"),
    }
    assert len(sylvacast.check({"inputs": {"stand": stand}, "fit": {"stand": {}}}).fits) == 1
    project = {"until": 2030, "scenarios": {"dry": {"climate": pd.DataFrame({"year": [2029]})}}}
    with loaded({"inputs": {"fia": "a", "climate": "b"}, "fit": {"ipm": {}}, "project": project}) as options:
        assert fsspec.filesystem("memory").cat(options.project.scenarios["dry"].climate) == b"year\n2029\n"
