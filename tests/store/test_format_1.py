"""A folder that release 0.1.0 wrote still opens whole. `make_format_1.py` says how the sample was made."""

import inspect
import tarfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

import sylvacast
from sylvacast.report.page import render

MAPLE = "Acer rubrum"
OF_FITS = {
    "ipm": ["outlook", "overview", "maps", "scenarios", "hindcast", "growth_rates"],
    "pseudo": ["outlook", "overview", "maps", "hindcast"],
}
OF_TAXA = {
    "ipm": ["projection", "sizes", "climate_bins", "rates"],
    "pseudo": ["projection", "sizes", "rates", "parameters"],
    "seedlings": ["years", "variation", "checks", "parameters"],
}


def unpack(folder):
    archive = zipfile.ZipFile(Path(__file__).with_name("format_1.zip"))
    with archive, tarfile.open(fileobj=archive.open("out.tar"), mode="r|") as tar:
        tar.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A copy that sylvacast never opens, and so cannot change."""
    return unpack(tmp_path_factory.mktemp("stored"))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return sylvacast.open_results(unpack(tmp_path_factory.mktemp("opened")))


@pytest.mark.filterwarnings("ignore:(?s).*onsolidated metadata")
@pytest.mark.parametrize("store", ["inputs", "posterior", "projection"])
def test_every_group_and_array_holds_what_was_stored(stored, results, store):
    tree, root = getattr(results, store), zarr.open_group(stored / f"{store}.zarr", mode="r")
    nodes = {"": root, **dict(root.members(max_depth=None))}
    assert len(nodes) == len(list((stored / f"{store}.zarr").rglob("zarr.json")))
    for path, node in nodes.items():
        found = tree[path] if path else tree
        # xarray keeps these two to itself.
        attrs = {key: value for key, value in node.attrs.items() if key not in ("_FillValue", "coordinates")}
        assert {key: found.attrs.get(key) for key in attrs} == attrs, path
        if isinstance(node, zarr.Array):
            assert found.dims == (node.metadata.dimension_names or ()), path
            np.testing.assert_equal(found.to_numpy().tolist(), np.asarray(node[...]).tolist(), path)


def test_every_table_holds_what_was_stored(stored, results):
    files = {file.stem: file for file in stored.glob("tables/*.csv")}
    assert {"fits", "projection", "hindcast", "stock"} <= set(files) == set(results.tables)
    for name, file in files.items():
        found = results.tables[name].replace("", np.nan)
        pd.testing.assert_frame_equal(found, pd.read_csv(file), check_dtype=False, obj=name)


@pytest.mark.parametrize(
    ("name", "taxon", "fit"),
    [(name, (), fit) for fit, names in OF_FITS.items() for name in names]
    + [(name, (MAPLE,), fit) for fit, names in OF_TAXA.items() for name in names],
)
def test_each_figure_is_drawn(results, name, taxon, fit):
    figures = getattr(sylvacast.plot, name)(results, *taxon, fit=fit).figures
    assert any(axes.has_data() for figure in figures for axes in figure.axes)


def test_figures_of_other_models_say_that_the_run_has_no_such_fit(results):
    drawn = {name for names in (*OF_FITS.values(), *OF_TAXA.values()) for name in names}
    for name, plot in inspect.getmembers(sylvacast.plot, inspect.isfunction):
        if plot.__module__ == "sylvacast.plot" and name not in drawn:
            with pytest.raises(sylvacast.InputError, match="found no fit that gives this figure"):
                plot(results)


def test_the_report_has_every_chapter(results):
    page = render(results)
    assert "could not be written" not in page
    assert all(text in page for text in (results.title, "Abies balsamea", MAPLE, "warmer", "<img"))
    assert "Simulated data. Only the Coweeta" in page.partition("<h1>")[0]


def test_totals_of_two_states_add_with_their_variances(results):
    one = results.tables["stock"].assign(estimate=1e6)
    both = pd.concat([one.assign(evalid=91901, se=3e4), one.assign(evalid=442201, se=4e4)])
    combined = replace(results, tables={**results.tables, "stock": both}).current().tables["stock_combined"]
    assert combined[["estimate", "se"]].drop_duplicates().to_numpy().tolist() == [[2e6, 5e4]]
