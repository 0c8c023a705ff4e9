import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from climate_files import model, written

import sylvacast
from sylvacast.cli import main
from sylvacast.models.ipm.pseudo import prepare
from sylvacast.pipeline import execution

BOTH_METHODS = """
[fit.ipm]
top = 1
chains = 2
max_draws = 600

[fit.bins]
model = "ipm"
method = "pseudo"
taxa = ["red maple"]
by_bin = true
bins = 2
chains = 1
draws = 30

[project]
until = 2030
"""
QUICK = "[fit.ipm]\nmethod = 'pseudo'\ndraws = 20\nchains = 2\n"


@pytest.mark.usefixtures("no_report")
def test_results_are_identical_on_one_worker_on_two_and_on_threads(pipeline, tmp_path, scheduler):
    file = pipeline(BOTH_METHODS)
    script = tmp_path / "unguarded.py"  # as users write them, with no `if __name__` guard
    script.write_text(
        f"import sylvacast\nsylvacast.run({str(file)!r}, {str(tmp_path / 'one')!r}, workers=1)\n"
    )
    subprocess.run([sys.executable, script], check=True)
    one = sylvacast.open_results(tmp_path / "one")
    assert one.posterior["ipm/Abies_balsamea/posterior"].sizes["draw"] == 600
    assert one.tables["fits"]["fit"].str.startswith("bins_bin").any()
    assert "failed" not in set(one.tables["fits"]["status"])
    for name, cluster in (("two", {"workers": 2}), ("threads", {"scheduler": scheduler})):
        other = sylvacast.run(file, tmp_path / name, progress=False, **cluster)
        xr.testing.assert_identical(one.posterior, other.posterior)
        xr.testing.assert_identical(one.projection, other.projection)


def test_a_failed_or_skipped_taxon_costs_no_other_its_result(pipeline, tmp_path, scheduler, monkeypatch):
    def spoiled(inputs, taxon, options):
        if taxon.name == "Quercus":
            raise RuntimeError("out of acorns")
        return prepare(inputs, taxon, options)

    monkeypatch.setattr("sylvacast.models.ipm.pseudo.prepare", spoiled)
    file = pipeline(QUICK + "taxa = [316, 'Quercus', 'Tsuga canadensis']\n[project]\nuntil = 2030")
    with (file.parent / "fia/REF_SPECIES.csv").open("a") as species:
        species.write("261,Tsuga,canadensis,eastern hemlock\n")
    assert main(["run", str(file), "--out", str(tmp_path / "out"), "--scheduler", scheduler]) == 1

    results = sylvacast.open_results(tmp_path / "out")
    fits = results.tables["fits"].set_index("taxon")
    assert fits["status"].tolist() == ["unconverged", "failed", "skipped"]
    assert "out of acorns" in fits.loc["Quercus", "reason"]
    assert "no living stem" in fits.loc["Tsuga canadensis", "reason"]
    projection = results.tables["projection"]
    assert set(projection["taxon"]) == {"Acer rubrum", "all"}
    assert set(projection.query("taxon == 'all'")["measure"]) == {"forest_ha"}
    assert results.projection["ipm/Acer_rubrum"].sizes["draw"] == 400


@pytest.mark.usefixtures("no_report")
def test_a_new_run_replaces_the_old_one_only_when_it_is_whole(pipeline, tmp_path, scheduler, monkeypatch):
    out = tmp_path / "out"
    sylvacast.run(pipeline(QUICK + "taxa = [316]\n[project]\nuntil = 2030"), out, scheduler=scheduler)
    file = pipeline(QUICK + "taxa = [12]")
    with monkeypatch.context() as patch:
        patch.setattr(execution, "render", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            sylvacast.run(file, out, scheduler=scheduler)
    assert list(sylvacast.open_results(out).posterior["ipm"]) == ["Acer_rubrum"]
    results = sylvacast.run(file, out, scheduler=scheduler)
    assert list(results.posterior["ipm"]) == ["Abies_balsamea"]
    assert results.projection is None


def test_without_a_fit_a_run_gives_the_stock(pipeline, tmp_path, scheduler):
    tables = sylvacast.run(pipeline("[domains]\nby = 'UNITCD'"), tmp_path / "out", scheduler=scheduler).tables
    assert tables["fits"].empty
    whole, *units = tables["stock"].query("measure == 'trees'")["estimate"]
    assert len(units) > 1 and sum(units) == pytest.approx(whole)


def test_out_may_be_a_url(pipeline, scheduler):
    results = sylvacast.run(pipeline(QUICK + "taxa = [316]"), "memory://runs/first", scheduler=scheduler)
    assert results.posterior["ipm/Acer_rubrum/posterior"]["growth_mean"].notnull().all()


@pytest.mark.usefixtures("no_report")
def test_doubled_expansions_double_totals_and_leave_densities(pipeline, tmp_path, scheduler):
    file = pipeline(QUICK + "taxa = [316]\n[project]\nuntil = 2030")
    single = sylvacast.run(file, tmp_path / "single", scheduler=scheduler).projection["ipm/Acer_rubrum"]
    strata = file.parent / "fia/XX_POP_STRATUM.csv"
    pd.read_csv(strata).eval("EXPNS = 2 * EXPNS").to_csv(strata, index=False)
    double = sylvacast.run(file, tmp_path / "double", scheduler=scheduler).projection["ipm/Acer_rubrum"]
    np.testing.assert_allclose(double["trees"], 2 * single["trees"])
    np.testing.assert_allclose(double["trees_per_ha"], single["trees_per_ha"])


@pytest.mark.usefixtures("no_report")
def test_a_file_of_future_years_equals_the_same_shift(pipeline, tmp_path, scheduler):
    scenarios = "[project]\nuntil = 2030\nscenarios.shift.winter_temp_add = 6\n"
    text = "[fit.ipm]\ntop = 1\ndraws = 20\nchains = 1\n" + scenarios
    file = pipeline(text)
    inputs = sylvacast.check(file).data
    recent = (
        inputs["climate"]
        .to_dataset()
        .isel(year=slice(-10, None))
        .mean("year")
        .merge(inputs["fia/plots"].to_dataset())
        .to_dataframe()
    )
    recent = recent.rename(
        columns={"state": "STATECD", "unit": "UNITCD", "county": "COUNTYCD", "number": "PLOT"}
    )
    future = recent.merge(pd.Series(range(2024, 2030), name="year"), how="cross")
    future.eval("tmean_jfm_c = tmean_jfm_c + year - 2023").to_csv(file.parent / "future.csv", index=False)

    written(model(2014, 2029).isel(lon=0, lat=0, drop=True), file.parent / "unchanging.zarr")
    text += "scenarios.file.climate = 'future.csv'\n"
    file = pipeline(text + "scenarios.both.climate = ['future.csv', 'unchanging.zarr']")
    fir = sylvacast.run(file, tmp_path / "out", scheduler=scheduler).projection["ipm/Abies_balsamea"]
    baseline, shift, given, both = fir["basal_area_m2_per_ha"]
    # A plot's mesh reaches as far as its fastest draw, so other draws round differently in single precision.
    np.testing.assert_allclose(both, given.where(given["draw"] % 2 == 0, baseline), rtol=1e-5)
    np.testing.assert_allclose(given, shift)
    assert not np.allclose(shift, baseline)
    outside = fir["outside_climate"].sel(region="all", year=2030)
    assert outside.sel(scenario="baseline") < 0.1 < 0.5 < outside.sel(scenario="shift")


@pytest.mark.usefixtures("no_report")
def test_a_hindcast_depends_on_no_later_measurement_and_on_no_other_cutoff(pipeline, tmp_path, scheduler):
    file = pipeline("[fit.ipm]\ntaxa = [316]\ndraws = 20\nchains = 1\n[hindcast]\ncutoff = 2014")
    before = sylvacast.run(file, tmp_path / "before", scheduler=scheduler).tables["hindcast"]
    visits, trees = (pd.read_csv(file.parent / f"fia/XX_{name}.csv", dtype=str) for name in ("PLOT", "TREE"))
    later = trees["PLT_CN"].isin(visits.loc[visits["MEASYEAR"] > "2014", "CN"]) & (
        trees["DIA"].astype(float) > 5
    )
    trees.loc[later, "DIA"] = (trees.loc[later, "DIA"].astype(float) + 1).round(1).astype(str)
    trees.to_csv(file.parent / "fia/XX_TREE.csv", index=False)
    for grid in (file.parent / "prism").glob("prism_tmean*01.zip"):
        grid.write_bytes(grid.with_name(re.sub("01.zip", "03.zip", grid.name)).read_bytes())
    file.write_text(file.read_text().replace("cutoff = 2014", "cutoff = [2019, 2014]"))
    tables = sylvacast.run(file, tmp_path / "after", scheduler=scheduler).tables
    refits = {f"ipm_hindcast_{year}{rival}" for year in (2014, 2019) for rival in ("", "_pseudo")}
    assert set(tables["fits"]["fit"]) == {"ipm", *refits}
    assert set(tables["hindcast_scores"].groupby(["method", "measure"])["cutoff"].agg(tuple)) == {
        (2014, 2019)
    }
    after, scored = tables["hindcast"].query("cutoff == 2014"), ["observed", "crps"]
    pd.testing.assert_frame_equal(before.drop(columns=scored), after.drop(columns=scored))
    assert after["observed"].sum() > before["observed"].sum()


def test_rhode_island_runs_on_unchanged_datamart_tables(real_data, tmp_path, scheduler):
    file = real_data.parent / "pipelines/rhode_island_pseudo.toml"
    results = sylvacast.run(file, tmp_path / "out", scheduler=scheduler)
    assert results.tables["fits"]["status"].tolist() == ["ok", "ok"]
    assert "could not be written" not in (tmp_path / "out/report.html").read_text()
    stock = results.tables["stock"].set_index(["taxon", "measure"])["estimate"]
    start = results.projection["ipm/Acer_rubrum"]["live_trees"].sel(scenario="baseline", region="all")[0]
    assert float(start.mean()) == pytest.approx(stock["Acer rubrum", "live_trees"], rel=1e-6)
