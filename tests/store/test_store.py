import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.store import trees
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
    trees.write_tree(str(tmp_path / "a.zarr"), {"seeds": group}, {})
    xr.testing.assert_equal(trees.open_tree(str(tmp_path / "a.zarr"))["seeds"].to_dataset(), group)


@pytest.mark.parametrize(
    ("attrs", "cause"), [({}, "not written to its end"), ({"format_version": 99}, "version 99")]
)
def test_a_half_written_or_newer_store_is_refused(tmp_path, attrs, cause):
    trees.create_group(str(tmp_path / "a.zarr"), attrs)
    with pytest.raises(InputError, match=cause):
        trees.open_tree(str(tmp_path / "a.zarr"))


def test_text_is_never_a_formula_and_reads_back_the_same(tmp_path):
    table = pd.DataFrame({"region": ["=1+1", "'=x", "NA", "007", "-a"], "mean": [-1.0, 2, 3, 4, 5]})
    output = Output.at(tmp_path)
    output.write_table("t", table)
    assert (tmp_path / "tables/t.csv").read_text().splitlines()[1] == "'=1+1,-1.0"
    assert output.read_tables()["t"].to_dict() == table.to_dict()
