"""Analyses of finished fits, on a model that costs nothing."""

import intake
import pandas as pd
import pytest
import xarray as xr

from sylvacast.analysis.base import Analysis
from sylvacast.errors import NotEnoughData

MADE = []


def centre(fit, rng):
    MADE.append(taxon := fit.attrs["taxon"])
    if taxon in ("elm", "yew"):
        raise {"elm": ValueError("it broke"), "yew": NotEnoughData("too few")}[taxon]
    found = {"centre": float(fit["posterior/position"].mean()), "luck": rng.random()}
    return {"summary": xr.Dataset(found)}, {"centres": pd.DataFrame([found])}


def roll(fits, rng):
    MADE.append("roll")
    return {"roll": xr.Dataset({"taxa": len(fits)})}, {"roll": pd.DataFrame({"taxon": list(fits)})}


@pytest.fixture(autouse=True)
def analyses(monkeypatch):
    MADE.clear()
    listed = [Analysis("centre", "toy", centre), Analysis("roll", "toy", roll, together=True)]
    monkeypatch.setattr("sylvacast.pipeline.analysing.ANALYSES", listed)


def test_analyses_are_stored_and_one_that_fails_costs_nothing_else(toy):
    results = toy.run(("red ash", "elm", "yew"))
    assert results.tables["analyses"].to_numpy().tolist() == [
        ["centre", "toy", "red ash", "ok", ""],
        ["centre", "toy", "elm", "failed", "ValueError: it broke"],
        ["centre", "toy", "yew", "skipped", "too few"],
        ["roll", "toy", "", "ok", ""],
    ]
    assert list(results.fitted("toy")) == list(results.tables["roll"]["taxon"]) == ["red ash", "elm", "yew"]
    mean = float(results.posterior["toy/red_ash/posterior/position"].mean())
    assert float(results.analysed("centre", "toy", "red ash")["summary/centre"]) == mean
    assert results.analysed("centre", "toy", "elm") is None
    assert list(results.tables["centres"]) == ["fit", "taxon", "centre", "luck"]
    store = xr.open_datatree(toy.out / "analysis.zarr", engine="zarr", consolidated=True)
    catalog = intake.open_catalog(str(toy.out / "catalog.yaml"))
    assert store["roll/toy/roll/taxa"] == catalog["analysis/roll/toy/roll"].read()["taxa"] == 3


def test_an_analysis_is_reused_when_its_fits_are(toy):
    first = toy.run(("ash",)).tables["centres"]
    MADE.clear()
    second = toy.run(("ash", "oak")).tables["centres"]
    assert sorted(MADE) == ["oak", "roll"]
    pd.testing.assert_frame_equal(first, second[:1])
    assert second["luck"].nunique() == 2
