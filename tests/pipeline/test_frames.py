import tomllib

import fsspec
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sylvacast
from sylvacast.options import TableInput
from sylvacast.pipeline.frames import loaded, loaded_inputs, located
from sylvacast.pipeline.inputs import input_groups, read_pipeline
from sylvacast.sources.tables import Column, read_header, read_table


def frames_in(folder):
    return {
        file.name.partition(".")[0]: pd.read_csv(file, dtype={"tree": str, "trap": str})
        for file in folder.glob("*.csv*")
    }


def groups_of(pipeline):
    with loaded(pipeline) as options:
        return input_groups(read_pipeline(options))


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
        assert read_header(options.project.scenarios["dry"].climate[0].path) == ["year"]


def read_frame(frame, *columns, **options):
    with located({"table": frame}) as table:
        return read_table(table["table"], columns, TableInput(path="table", **options))


def test_a_frame_is_never_written_as_text(monkeypatch):
    monkeypatch.delattr(pd.core.generic.NDFrame, "to_csv")
    floats, keys = np.random.default_rng(0).lognormal(0, 30, 1000), 2**62 + np.arange(1000)
    found = read_frame(pd.DataFrame({"x": floats, "cn": keys}), Column("x", "float"), Column("cn", "int"))
    assert found["x"].tolist() == floats.tolist()
    assert found["cn"].tolist() == keys.tolist()


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        (pd.Series([7, None, 8]), "int", [7, 8]),
        (pd.Series([7, None, 8]), "text", ["7", "8"]),
        (pd.Series([7, None, 8], dtype="Int8"), "float", [7, 8]),
        (pd.Series([7.5, None, 8], dtype="Float64"), "float", [7.5, 8]),
        (pd.Series([7.5, None, 8], dtype="float64[pyarrow]"), "float", [7.5, 8]),
        (pd.Series([12.7, None, 8], dtype="float32"), "float", [12.7, 8]),
        (pd.Series([" 7,5", "NA", 8]), "float", [7.5, 8]),
        (pd.Series(["a", None, "b\nc"], dtype="category"), "text", ["a", "b\nc"]),
        (pd.to_datetime(pd.Series(["2001-07-15", None, "2002-01-01"])), "text", ["2001-07-15", "2002-01-01"]),
    ],
)
def test_columns_of_any_dtype(values, kind, expected):
    frame = values.to_frame("x")
    found = read_frame(frame, Column("x", kind))["x"]
    assert found.to_dict() == dict(zip([2, 4], expected, strict=True))
    assert frame["x"].equals(values)


@pytest.mark.parametrize(
    ("value", "kind", "message"),
    [(1.5, "int", "'1.5'; expected a whole"), (np.inf, "float", "'inf'"), (1.04e17, "int", ".*every digit")],
)
def test_a_bad_cell_of_a_frame_is_named_by_its_line(value, kind, message):
    with pytest.raises(sylvacast.InputError, match=f"^the frame table, line 3, column x: found {message}"):
        read_frame(pd.DataFrame({"x": [1, value]}, index=[9, 9]), Column("x", kind))


def test_a_frame_has_units_headings_and_codes():
    columns = Column("diameter_cm", "float", units="cm"), Column("status", "text")
    options = {"columns": {"diameter_cm": "DBH"}, "codes": {"status": {"alive": 1, "dead": 2}}}
    for frame in {"DBH (in)": [10, 0.5], "status": [1, 2]}, {"DBH": ["in", 10, 0.5], "status": [None, 1, 2]}:
        found = read_frame(pd.DataFrame(frame), *columns, **options)
        assert found.to_dict("list") == {"diameter_cm": [25.4, 1.27], "status": ["alive", "dead"]}


def test_inputs_are_checked_without_a_pipeline(counts):
    with loaded_inputs({"seedlings": {"path": counts, "unlisted": "zero"}}) as inputs:
        assert read_header(inputs.seedlings.path) == list(counts)
    with (
        pytest.raises(sylvacast.InputError, match="unknown key 'seedling'"),
        loaded_inputs({"seedling": counts}),
    ):
        pass
