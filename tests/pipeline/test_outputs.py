"""What the demo writes, held to the contract."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import intake
import numpy as np
import pandas as pd
import pytest
from tidy_tables import stand

import sylvacast
from sylvacast.pipeline import spec

REPOSITORY = Path(__file__).parents[2]
SUMMARY = "mean,q05,q50,q95"
HEADERS = {
    "inputs": "input,item,count",
    "fits": "fit,taxon,status,reason,cpu_seconds,min_ess,max_r_hat",
    "parameters": f"fit,taxon,parameter,{SUMMARY},sd,ess_bulk,ess_tail,r_hat",
    "rates": f"fit,taxon,rate,diameter_cm,{SUMMARY}",
    "projection": f"fit,taxon,scenario,region,domain,year,measure,{SUMMARY}",
    "hindcast": f"fit,taxon,region,measure,start,observed,{SUMMARY},plots,cutoff",
    "growth_rates": f"fit,taxon,bin,plots,tree_basal_area,sapling_basal_area,measure,{SUMMARY}",
    "stock": "evalid,taxon,domain,measure,estimate,se",
    "contrasts": f"fit,taxon,scenario,against,region,domain,year,measure,{SUMMARY}",
    "budget": f"fit,taxon,scenario,region,domain,year,measure,component,{SUMMARY}",
}
WITHOUT_SYLVACAST = """
import sys
sys.modules["sylvacast"] = None
import arviz, intake, xarray
folder, group = sys.argv[1], "ipm/Acer_rubrum"
tree = xarray.open_datatree(f"{folder}/posterior.zarr", engine="zarr", consolidated=True)[group]
draws = tree["posterior"].to_dataset()
catalog = intake.open_catalog(f"{folder}/catalog.yaml")
xarray.testing.assert_identical(catalog[f"posterior/{group}/posterior"].read(), draws)
assert draws.attrs["seed"] == 1 and draws["growth_plot_sd"].attrs["units"] == "1"
assert {"options", "input_fingerprint", "sylvacast_version", "format_version"} <= set(tree.attrs)
assert {"sample_stats", "observed_data"} <= set(tree.children)
data = arviz.from_datatree(tree) if arviz.__version__ < "1" else tree
assert arviz.summary(data, var_names=["growth_level"])["r_hat"].astype(float).max() < 1.02
assert (catalog["fits"].read()["status"] == "ok").all()
assert catalog["projection/ipm/Acer_rubrum"].read()["trees_per_ha"].mean() > 0
assert catalog["inputs/fia/plots"].read().sizes["plot"] == 400
"""


def catalog(name):
    return intake.open_catalog(str(REPOSITORY / f"catalogs/{name}.yaml"))


@pytest.mark.parametrize("name", HEADERS)
def test_tables_begin_with_the_promised_columns(demo_folder, name):
    header, first, *_ = (demo_folder / f"tables/{name}.csv").read_text().splitlines()
    assert header.startswith(HEADERS[name])
    assert first


def test_every_fit_meets_the_stopping_rule(demo_run):
    assert set(demo_run.tables["fits"]["status"]) == {"ok"}
    parameters = demo_run.tables["parameters"]
    assert parameters["r_hat"].max() < 1.01
    assert parameters[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


def test_a_moved_run_opens_with_xarray_arviz_and_intake_alone(demo_folder, tmp_path):
    moved = shutil.copytree(demo_folder, tmp_path / "moved run")
    assert str(demo_folder) not in (moved / "catalog.yaml").read_text()
    subprocess.run([sys.executable, "-c", WITHOUT_SYLVACAST, moved], check=True)


def test_the_standing_catalogs_open_any_run(demo_folder):
    inputs, outputs = catalog("inputs"), catalog("outputs")
    run = str(demo_folder)
    assert inputs(run=run)["trees"].read()["diameter"].attrs["units"] == "cm"
    assert outputs(run=run, taxon="Acer_rubrum")["posterior"].read().sizes["chain"] == 4
    assert inputs(run=run)["design"].read()["from_cm"].values.tolist() == [2.54, 12.7]
    for name in "conditions", "strata", "sample":
        assert inputs(run=run)[name].read().data_vars
    projected = "projection", "contrasts", "budget", "variance"
    for name in *projected, "stock", "hindcast", "hindcast_scores", "growth_rates":
        assert len(outputs(run=run)[f"{name}_table"].read())


def test_the_examples_fit_one_inventory_and_project_another_which_the_catalogs_open(tmp_path, scheduler):
    trees, data = stand(plots=8), tmp_path / "data"
    counts = {"plot": ["P1"], "year": 2024, "species": "Acer rubrum", "diameter_cm": 5, "count": 3}
    for name, table in {
        "inventory/trees": trees,
        "inventory/plots": pd.DataFrame({"plot": trees["plot"].unique(), "soil": ["clay", "sand"] * 4}),
        "woodlot/trees": stand(plots=2, years=(2024,)),
        "woodlot/saplings": pd.DataFrame(counts),
    }.items():
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(data / f"{name}.csv", index=False)

    def run(name, out, old, new):
        text = (REPOSITORY / f"pipelines/{name}.toml").read_text(encoding="utf-8")
        (file := tmp_path / f"{name}.toml").write_text(text.replace(old, new), encoding="utf-8")
        return sylvacast.run(file, tmp_path / out, scheduler=scheduler)

    first = run(
        "own_inventory", "out/state", "top = 4", "top = 1\ndraws = 20\nchains = 1\n[domains]\nby = ['soil']"
    )
    second = run("apply_fit", "out/woodlot", "design =", "saplings_area_m2 = 40\ndesign =")
    growth = "ipm/Acer_rubrum/posterior/growth_level"
    np.testing.assert_array_equal(second.posterior[growth], first.posterior[growth])
    assert second.projection["ipm/Acer_rubrum"]["year"][[0, -1]].values.tolist() == [2024, 2050]

    woodlot = catalog("inputs")(run=str(tmp_path / "out/woodlot"), source="inventory")
    assert woodlot["trees"].read().sizes["record"] == 24
    assert woodlot["saplings"].read()["per_ha"].values.tolist() == pytest.approx([750])
    by_domain = catalog("outputs")(run=str(tmp_path / "out/state"))["projection_by_domain"].read()
    assert by_domain["cell_domain"].values.tolist() == ["soil=clay", "soil=sand"]


@pytest.mark.parametrize("file", sorted(REPOSITORY.glob("pipelines/*.toml")), ids=lambda file: file.name)
def test_a_copy_of_an_example_pipeline_finds_the_data_beside_it(file, tmp_path):
    (copy := tmp_path / file.name).write_text(file.read_text())
    pipeline = spec.load(copy)
    entries = [entry if isinstance(entry, tuple) else (entry,) for _, entry in pipeline.inputs]
    sources = [source for entry in entries for source in entry if source and source.path]
    assert pipeline.fit and sources
    assert {Path(source.path).parent for source in sources} == {tmp_path / "data"}


def test_projected_totals_start_from_the_stock_and_add_up(demo_run):
    maple = demo_run.projection["ipm/Acer_rubrum"].to_dataset()
    stock = demo_run.tables["stock"].query("domain == 'all'").set_index(["taxon", "measure"])
    start = maple["basal_area_m2"].sel(scenario="baseline", region="all").isel(year=0)
    assert float(start.mean()) == pytest.approx(
        stock.loc[("Acer rubrum", "basal_area_m2"), "estimate"], rel=1e-6
    )
    assert float(start.std()) == pytest.approx(stock.loc[("Acer rubrum", "basal_area_m2"), "se"], rel=0.15)
    # A region's area has sampling error too. Each draw has its own, and `forest_ha` is their mean.
    area = maple["trees"] / maple["trees_per_ha"]
    np.testing.assert_allclose(area / area.isel(scenario=0, year=0), 1)
    np.testing.assert_allclose(area.mean("draw") / maple["forest_ha"], 1)
    np.testing.assert_allclose(
        maple["trees"].drop_sel(region="all").sum("region"), maple["trees"].sel(region="all")
    )
    last = maple.sel(region="all").isel(year=-1)
    np.testing.assert_allclose(
        maple["end_sizes"].sum("diameter_cm"), last["trees_per_ha"] + last["saplings_per_ha"]
    )


def test_the_hindcast_beats_no_change_on_a_simulated_forest(demo_run):
    scores = demo_run.tables["hindcast_scores"].set_index(["method", "measure"])
    assert scores.loc[("remeasured", "basal_area_m2_per_ha"), "ratio"] < 0.7
    assert scores.loc["remeasured", "coverage"].mean() > 0.75
    assert "pseudo" in scores.index
    assert scores.loc["remeasured", "crps"].sum() < scores.loc["trend", "crps"].sum()


def test_the_hindcasts_total_holds_the_other_species_too(demo_run):
    cells = demo_run.tables["hindcast"].query("measure == 'live_trees_per_ha' and region == 'all'")
    cells = cells.set_index("taxon")[["start", "observed", "mean"]]
    rest = cells.loc["all"] - cells.drop("all").sum()
    assert (rest > 0).all()
    assert rest["mean"] == pytest.approx(rest["observed"], rel=0.25)
    assert set(demo_run.tables["hindcast_scores_total"]["method"]) == {"remeasured", "trend"}


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_nobody_reads_ends_a_command_quietly(demo_folder, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "sylvacast", "status", demo_folder]
    with os.fdopen(writer, "wb") as closed:
        settings = os.environ | {"PYTHONUNBUFFERED": unbuffered}
        ended = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, env=settings, check=False)
    assert (ended.returncode, ended.stderr) == (141, b"")
