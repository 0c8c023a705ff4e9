import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.store import datatrees
from sylvacast.store.checkpoints import Checkpoint, Convergence, Work
from sylvacast.store.folder import Folder
from sylvacast.store.output import Output
from sylvacast.store.results import group_name


@given(st.text())
def test_any_name_is_one_safe_step_of_a_path(name):
    step = group_name(name)
    assert step
    assert not set(step) & set("/\\.{}: \0")
    assert not step.startswith("__")


def test_a_space_becomes_an_underscore():
    assert group_name("Acer rubrum") == "Acer_rubrum"


def test_zeros_gaps_and_text_survive_the_store(tmp_path):
    group = xr.Dataset({"count": ("trap", [0, 3, 0, np.nan]), "none": ("empty", [])}, {"trap": list("aé=d")})
    datatrees.write_tree(str(tmp_path / "a.zarr"), {"seeds": group}, {})
    xr.testing.assert_equal(datatrees.open_tree(str(tmp_path / "a.zarr"))["seeds"].to_dataset(), group)


@pytest.mark.parametrize(
    ("attrs", "cause"), [({}, "not written to its end"), ({"format_version": 99}, "version 99")]
)
def test_a_half_written_or_newer_store_is_refused(tmp_path, attrs, cause):
    datatrees.create_group(str(tmp_path / "a.zarr"), attrs)
    with pytest.raises(InputError, match=cause):
        datatrees.open_tree(str(tmp_path / "a.zarr"))


def test_text_is_never_a_formula_and_reads_back_the_same(tmp_path):
    table = pd.DataFrame({"region": ["=1+1", "'=x", "NA", "007", "-a"], "mean": [-1.0, 2, 3, 4, 5]})
    output = Output.at(tmp_path)
    output.write_table("t", table)
    assert (tmp_path / "tables/t.csv").read_text().splitlines()[1] == "'=1+1,-1"
    assert output.read_table("t").to_dict() == table.to_dict()


@pytest.mark.parametrize("text", ["a, b", 'a "b"', "a\nb", "a\rb", "é"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_any_text_reads_back_the_same(tmp_path, text, kind):
    table = pd.DataFrame({"region": pd.Series([text, "c"], dtype=kind), "a, b": [0.5, 2]})
    (output := Output.at(tmp_path)).write_table("t", table)
    assert output.read_table("t").to_dict() == table.to_dict()


def saved_work():
    group = xr.Dataset({"x": (("a", "b"), np.eye(2), {"units": "cm"})}, {"a": ["é", "=1"]}, {"n": np.int8(3)})
    table = pd.DataFrame({"name": ["x[1]", ""], "r_hat": [np.inf, np.nan]})
    state = {"step": np.array(0.5), "on": np.ones(2, bool)}
    return Work({"g": group}, {"t": table}, state, Convergence(8, np.inf, np.float64(1.5), "é"), 0.25)


def test_saved_work_reads_back_the_same_without_a_pickle(tmp_path):
    place, work = Checkpoint(Folder.at(tmp_path / "odd [1]*"), "work"), saved_work()
    assert place.condition() == "absent"
    place.save(work)
    found = place.load()
    xr.testing.assert_identical(found.groups["g"], work.groups["g"])
    assert (found.convergence, found.cpu_seconds) == (work.convergence, work.cpu_seconds)
    pd.testing.assert_frame_equal(found.tables["t"], work.tables["t"])
    np.testing.assert_equal(found.state, work.state)
    with np.load(place.url, allow_pickle=False) as members:
        assert all(len(np.atleast_1d(members[name])) for name in members)


@pytest.mark.parametrize(
    "group",
    [
        xr.Dataset({"none": (("a", "b"), np.empty((0, 2), object)), "one": np.float32(0.1), "word": "é"}),
        xr.Dataset({"gaps": ("a", np.array(["x", None], object))}, {"side": ("a", np.int8([1, 2]))}),
        pd.DataFrame({"name": ["x", "y"], "on": [True, False]}, pd.Index(["p", "q"], name="a")).to_xarray(),
        xr.Dataset({"lazy": ("a", np.arange(4, dtype="uint16"))}).chunk(2),
    ],
)
def test_saved_groups_keep_their_shapes_and_types(tmp_path, group):
    place = Checkpoint(Folder.at(tmp_path), "work")
    place.save(Work({"g": group, "other": xr.Dataset({"x": 1})}))
    (found,) = place.load(["g"]).groups.values()
    xr.testing.assert_identical(found, group.as_numpy())
    assert found.dtypes == group.as_numpy().dtypes


def test_work_in_the_layout_of_the_first_release_is_done_again(tmp_path):
    place = Checkpoint(Folder.at(tmp_path), "fit")
    with zipfile.ZipFile(place.url, "w") as archive:
        archive.writestr("contents.json", '{"attrs": {}, "groups": {}, "tables": {}, "arrays": {}}')
    assert place.condition() == "absent"


def test_no_flipped_or_missing_byte_of_saved_work_passes_for_other_values(tmp_path):
    place = Checkpoint(Folder.at(tmp_path), "work")
    place.save(Work(state={"x": np.arange(3.0)}))
    whole = place.folder.read(place.file)
    for at in range(len(whole)):
        place.folder.write(place.file, whole[:at])
        assert place.condition() == "damaged"
        place.folder.write(place.file, whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        assert place.condition() == "damaged" or place.load().state["x"].tolist() == [0, 1, 2]
