"""The library as its users call it: one small fit, applied to its own plots and to others."""

import doctest
import importlib
import shutil
import warnings
from dataclasses import replace

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import sylvacast as sc
from sylvacast.models.ipm.remeasured.young import LargeSaplings

TAXA = ["red maple", "balsam fir"]
DIMS = ("scenario", "taxon", "region", "domain", "year", "draw")
FIXED_PLOT = [{"from_cm": 10, "area_m2": 400}]


@pytest.fixture(scope="module", autouse=True)
def client():
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        yield client


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    files = sc.simulate(tmp_path_factory.mktemp("region"), plots=80).parent
    regions = {"path": files / "regions.geojson", "name": "NAME"}
    return {"fia": files / "fia", "climate": files / "prism", "regions": regions}


@pytest.fixture(scope="module")
def inventory(inputs):
    return sc.read_inventory(**inputs)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("fit")


@pytest.fixture(scope="module")
def fit(inventory, out):
    return sc.fit(inventory, taxa=TAXA, out=out, progress=False)


@pytest.fixture(scope="module")
def forecast(fit, inventory):
    scenarios = {"no_harvest": sc.Scenario(harvest_times=0), "same": {"forest_loss": 0}}
    return sc.project(fit, inventory, until=2032, scenarios=scenarios, by=["OWNGRPCD"], budget=True).compute()


def stand(species=("Acer rubrum", "balsam fir"), largest_cm=40, design=FIXED_PLOT):
    trees = pd.DataFrame({"plot": "home", "tree": range(24), "year": 2024})
    trees = trees.assign(species=np.resize(species, 24), diameter_cm=np.linspace(21, largest_cm, 24).round(1))
    return sc.read_inventory(inventory={"path": {"trees": trees}, "design": design})


def projected(*arguments, **keys):
    """The forecast, and all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = sc.project(*arguments, **keys)
    said = [str(each.message) for each in caught if each.category is UserWarning]
    assert said == forecast.attrs["notes"]
    return forecast, " ".join(said)


def test_a_forecast_is_lazy_and_labelled(fit, inventory):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        forecast = sc.project(fit, inventory, until=2030, by=["OWNGRPCD"])
    assert forecast["carbon_t"].dims == DIMS
    assert all(array.chunks and array.attrs["units"] for array in forecast.data_vars.values())
    assert forecast["domain"].values.tolist() == ["all", "OWNGRPCD=30", "OWNGRPCD=40"]
    assert forecast["taxon"].values.tolist() == ["Acer rubrum", "Abies balsamea", "other species"]


def test_a_scenario_is_paired_with_the_baseline(forecast):
    xr.testing.assert_equal(*(forecast.sel(scenario=name, drop=True) for name in ("baseline", "same")))
    carbon = forecast["carbon_t"].sum("taxon")
    gain = sc.summarise(carbon.sel(scenario="no_harvest") - carbon.sel(scenario="baseline"))
    assert list(gain) == ["region", "domain", "year", "mean", "q05", "q50", "q95"]
    whole = gain.query("region == 'all' and domain == 'all'").set_index("year")
    assert (whole.iloc[0, 2:] == 0).all()
    assert whole["q05"][2032] > 0
    assert not forecast["carbon_t_budget"].sel(scenario="no_harvest", component="harvest").fillna(0).any()


def test_the_first_year_is_the_estimate_and_the_second_does_not_jump(forecast, inventory):
    stock = sc.estimate(inventory, by=["OWNGRPCD"], taxa=TAXA).set_index(["taxon", "domain", "measure"])
    land = forecast.sel(scenario="baseline", region="all")
    for name in "trees", "saplings", "basal_area_m2", "volume_m3", "sawtimber_m3", "carbon_t", "roots_t":
        means = land[name].mean("draw")
        for domain in means["domain"].values:
            start = means.sel(domain=domain).isel(year=0)
            assert float(start.sum()) == pytest.approx(stock["estimate"]["all", domain, name], rel=1e-9)
            maple = stock["estimate"]["Acer rubrum", domain, name]
            assert float(start.sel(taxon="Acer rubrum")) == pytest.approx(maple, rel=1e-9)
        if name not in ("trees", "saplings"):
            # Any gap between the measured stems and the taxon's curve would show as the first year's growth.
            growth = land[f"{name}_budget"].sel(domain="all", component="growth").sum("taxon").mean("draw")
            assert float(growth[1]) == pytest.approx(float(growth[2]), rel=0.05), name


def test_every_budget_closes_in_every_draw(forecast):
    assert_budgets_close(forecast)
    for name in [name for name in forecast if name.endswith("_budget")]:
        assert forecast[name].sel(component=["mortality", "harvest"]).max() <= 0


def test_saplings_that_grow_out_become_trees(fit, inventory, monkeypatch):
    """Growth is what the rest leave, so this holds only if the other components are right."""
    # The start is as measured. Its usual blend of saplings differs from the count that is reported.
    monkeypatch.setattr(LargeSaplings, "weights", lambda _, diameter, __: 1 + 0 * diameter)
    monkeypatch.setattr(LargeSaplings, "expected", lambda _, diameter, *__: 0 * diameter)
    budgets = [f"{name}_budget" for name in ("saplings", "trees", "live_trees", "carbon_t")]
    forecast = sc.project(fit, inventory, until=2029, budget=True)[budgets].isel(year=slice(1, None))
    mean = forecast.sel(scenario="baseline", region="all", domain="all").mean("draw").compute()
    grown_out = -mean["saplings_budget"].sel(component="growth")
    np.testing.assert_allclose(grown_out, mean["trees_budget"].sel(component="ingrowth"), rtol=1e-3)
    recruits = mean["saplings_budget"].sel(component="ingrowth")
    np.testing.assert_allclose(recruits, mean["live_trees_budget"].sel(component="ingrowth"), rtol=1e-3)
    assert (mean["carbon_t_budget"].sel(component="growth") > 0).all()


def assert_budgets_close(forecast):
    for name in [name for name in forecast if f"{name}_budget" in forecast]:
        budget = forecast[f"{name}_budget"].isel(year=slice(1, None)).sum("component", skipna=False)
        np.testing.assert_allclose(
            budget, forecast[name].diff("year"), atol=1e-12 * float(forecast[name].max())
        )


def test_loss_of_forest_agrees_with_clearing_hectares_at_random(fit, inventory, forecast):
    scenarios = {"built": {"forest_loss": [0.01, {"share": 0.05, "where": {"OWNGRPCD": "Private"}}]}}
    built = sc.project(fit, inventory, until=2032, scenarios=scenarios, by=["OWNGRPCD"], budget=True)
    names = [name + end for name in ("carbon_t", "carbon_t_per_ha", "forest_ha") for end in ("", "_budget")]
    built = built[names].sel(scenario="built", region="all").compute()
    assert_budgets_close(built)

    # Every hectare of an owner grows as in the baseline, until the year in which it is cleared.
    owners, hectares = forecast["domain"].values[1:], 10**6
    fixed = forecast.sel(scenario="baseline", region="all", domain=owners, taxon="Acer rubrum").mean("draw")
    rng, standing, years = np.random.default_rng(0), np.full(2, hectares), fixed["year"].values
    for year in years[1:]:
        before, standing = standing, standing - rng.binomial(standing, 0.01)
        standing[1] -= rng.binomial(standing[1], 0.05)
        then, now = fixed.sel(year=year - 1), fixed.sel(year=year)
        found = built.sel(domain="all", year=year, taxon="Acer rubrum").mean("draw")
        for name in "forest_ha", "carbon_t":
            error = 4 * 0.5 / np.sqrt(hectares) * float(then[name].sum())
            assert found[name] == pytest.approx(standing / hectares @ now[name].values, abs=error)
            budget = standing / hectares @ now[f"{name}_budget"].values
            budget[-1] = (standing - before) / hectares @ then[name].values
            np.testing.assert_allclose(found[f"{name}_budget"], budget, rtol=4 / np.sqrt(0.01 * hectares))
    assert not sc.contrast(
        xr.concat(
            [built.sel(domain=owners), forecast.sel(scenario="baseline", region="all", domain=owners)[names]],
            "scenario",
        )["carbon_t_per_ha"],
        "built",
    )[["mean", "q05", "q95", "p_positive"]].any(axis=None)


def test_the_observed_change_of_land_goes_on(fit, real_data):
    island = sc.read_inventory(fia=real_data / "fia/ri")
    forecast, _ = projected(fit, island, until=2025, scenarios={"on": {"forest_trend": True}}, budget=True)
    names = [name + end for name in ("carbon_t", "carbon_t_per_ha", "forest_ha") for end in ("", "_budget")]
    going_on = forecast[names].sel(scenario="on").compute()
    assert_budgets_close(going_on)
    first = going_on.isel(year=1).sel(component="land_use").sum("taxon").squeeze()

    current = island.sample["visit_index"].to_numpy()
    visits = island.visits.to_dataframe()
    now = visits.iloc[current].assign(ha=island.strata["expansion"].values[island.sample["stratum_index"]])
    now = now[now["previous"] >= 0]
    before = visits["forest_share"].to_numpy()[now["previous"]]
    lost = now["ha"] @ ((before - now["kept_share"]) / now["interval"]) / (now["ha"] @ before)
    gained = now["ha"] @ ((now["forest_share"] - now["kept_share"]) / now["interval"])
    share = first["forest_ha_budget"] / going_on["forest_ha"].isel(year=0).squeeze()
    # A ratio's bootstrap mean differs from it by less than the Monte Carlo error.
    expected = gained / (now["ha"] @ now["forest_share"]) - lost
    assert float(share.mean()) == pytest.approx(expected, abs=4 * float(share.std()) / np.sqrt(400))
    observed = sc.observed_budget(island).set_index(["measure", "component"]).loc["live_carbon_t", "land_use"]
    assert float(first["carbon_t_budget"].mean()) == pytest.approx(observed["estimate"], abs=observed["se"])


def test_the_sources_of_variance_are_those_that_redrawing_shows(fit, inventory, forecast, monkeypatch):
    rows = sc.variance(fit, inventory, until=2032).query("taxon == 'all' and region == 'all'")
    rows = rows.set_index(["measure", "year"])
    assert (rows["sample"].xs(forecast["year"].values[0], level="year").dropna() == 1).all()
    assert not rows["climate"].any()

    monkeypatch.setattr(
        "sylvacast.forecast.bootstrap.Bootstrap.weights", lambda _, plots, __: np.ones((plots.size, 400))
    )
    end = {"scenario": "baseline", "region": "all", "domain": "all", "year": 2032}
    unweighted = sc.project(fit, inventory, until=2032)["carbon_t_per_ha"].sel(end).sum("taxon").compute()
    carbon, found = forecast["carbon_t_per_ha"].sel(end).sum("taxon"), rows.loc["carbon_t_per_ha", 2032]
    assert found["sd"] == pytest.approx(float(carbon.std()))
    sample, rest = float((carbon - unweighted).var()), float(unweighted.var())
    odds = found["sample"] / (found["parameters"] + found["chance"])
    assert np.log(odds) == pytest.approx(np.log(sample / rest), abs=4 * np.sqrt(2 / 100 + 2 / 300 + 4 / 400))
    assert found["chance"] > found["parameters"] / 4 > 0


def test_regrouping_and_rechunking_leave_the_totals(fit, inputs, forecast, monkeypatch):
    monkeypatch.setattr("sylvacast.forecast.pieces.MOST_STANDS", 30)
    unmapped = sc.read_inventory(fia=inputs["fia"], climate=inputs["climate"])
    regrouped = sc.project(fit, unmapped, until=2032, by=[["UNITCD", "OWNGRPCD"]])["carbon_t"].compute()
    before = forecast["carbon_t"].sel(scenario=["baseline"], region=["all"])
    np.testing.assert_allclose(regrouped.sel(domain="all"), before.sel(domain="all"), rtol=1e-12)
    private = ["UNITCD=1&OWNGRPCD=40", "UNITCD=2&OWNGRPCD=40"]
    expected = before.sel(domain="OWNGRPCD=40")
    np.testing.assert_allclose(regrouped.sel(domain=private).sum("domain"), expected, rtol=1e-12)
    only = sc.project(fit, unmapped, until=2032, where={"OWNGRPCD": 40})["carbon_t"].sel(domain="all")
    np.testing.assert_allclose(only, expected, rtol=1e-12)
    regions = forecast["carbon_t"].drop_sel(region="all").sum("region")
    np.testing.assert_allclose(regions, forecast["carbon_t"].sel(region="all"), rtol=1e-12)


def test_a_fit_opens_from_its_posterior_alone(out, fit, inventory, forecast, tmp_path):
    shutil.copytree(out / "posterior.zarr", tmp_path / "posterior.zarr")
    assert list(sc.open_results(out).fit("ipm").taxa) == list(fit.taxa)
    again = sc.project(sc.open_fit(tmp_path), sc.open_inventory(out), until=2032)["trees"]
    np.testing.assert_allclose(
        again, forecast["trees"].sel(scenario=["baseline"], domain=["all"]), rtol=1e-12
    )
    with pytest.raises(sc.InputError, match=r"no fit 'ipn'.*Did you mean 'ipm'"):
        sc.open_fit(out, "ipn")


def test_a_stored_fit_is_resumed(inventory, fit, out, capsys):
    sc.fit(inventory, taxa=TAXA, out=out)
    assert capsys.readouterr().err.count("ok, reused") == 3


def test_a_stand_of_ones_own(fit):
    mine = stand()
    forecast, said = projected(fit, mine, until=2044)
    assert "no tagged stems of 2.54 to 10 cm" in said
    assert "take the fit's mean" in said
    assert "saplings_per_ha" not in forecast
    assert "carbon_t" not in forecast  # a stand has no area
    whole = forecast.sum("taxon").squeeze().compute()
    stock = sc.estimate(mine).set_index("measure")["estimate"]
    for name in forecast:
        np.testing.assert_allclose(whole[name].sel(year=2024), stock[name], rtol=1e-9)
    # The inventory's plots hold 5 to 40 m² a hectare, and their trees die at 1 to 3% a year.
    area = whole["basal_area_m2_per_ha"]
    assert 0.5 < area.sel(year=2044).median() / area.sel(year=2024).mean() < 1.5
    assert not forecast["trees_per_ha"].sel(taxon="other species").any()


def test_a_plot_that_was_fitted_keeps_its_effects_and_another_draws_them(fit, inventory):
    strangers = replace(inventory, plots=inventory.plots.assign(identity=inventory.plots["identity"] + 1))
    spreads = []
    for plots in inventory, strangers:
        forecast = sc.project(
            fit, plots, until=2025, by="PLOT", where={"PLOT": list(range(1, 21))}, budget=True
        )
        own = forecast.sel(region="all", taxon="Acer rubrum", year=2025).drop_sel(domain="all")
        growth = own["basal_area_m2_per_ha_budget"].sel(component="growth")
        spreads.append(float(np.log(growth.where(growth > 0)).std("draw").mean()))
    assert spreads[0] < 0.8 * spreads[1]


def test_what_is_beyond_the_fit_is_said(fit):
    mine = stand(
        ("ACER RUBRUM", "Ginkgo biloba"), largest_cm=240, design=[{"from_cm": 10, "area_m2": 10_000}]
    )
    forecast, said = projected(fit, mine, until=2026)
    assert "has not seen these species: Ginkgo biloba. They take the rates of “other species”" in said
    assert "larger than any that the fit has seen: Acer rubrum (230 cm" in said
    start = forecast["trees_per_ha"].isel(year=0, draw=0).squeeze().to_series()
    assert start.to_dict() == pytest.approx({"Acer rubrum": 12, "Abies balsamea": 0, "other species": 12})


def test_a_climate_beyond_the_fit_is_held_at_its_edge(fit, inventory):
    ends = []
    for warmer in 15, 30:
        climate = inventory.climate.assign(tmean_jfm_c=inventory.climate["tmean_jfm_c"] + warmer)
        forecast, said = projected(fit, replace(inventory, climate=climate), until=2027, where={"UNITCD": 1})
        assert "On 80 of 80 plots, tmean_jfm_c is beyond the range" in said
        ends.append(forecast["carbon_t"].sel(region="all", year=2027).mean("draw").values)
    np.testing.assert_allclose(*ends, rtol=1e-4)


def test_a_stand_that_gives_its_expansions_has_trees():
    trees = pd.DataFrame({"plot": 1, "tree": range(4), "year": 2024, "species": "red maple", "per_ha": 25})
    mine = sc.read_inventory(inventory={"path": {"trees": trees.assign(diameter_cm=[13.4, 18, 25, 31])}})
    assert sc.estimate(mine).set_index("measure")["estimate"]["trees_per_ha"] == pytest.approx(100)


def test_a_covariate_of_tidy_plots_is_fitted_and_a_stock_is_mapped(client, tmp_path):
    rng = np.random.default_rng(1)
    plots = pd.DataFrame({"plot": range(40), "site (index)": rng.normal(size=40), "wet": [True, False] * 20})
    plots = plots.assign(lat=45 + plots["plot"] / 100, lon=-72.0)
    first = (
        plots[["plot"]].merge(pd.DataFrame({"tree": range(15)}), how="cross").assign(species="Acer rubrum")
    )
    first = first.assign(year=2010, diameter_cm=rng.uniform(10, 40, len(first)).round(1))
    growth = (
        10
        * 0.3
        * np.exp(0.4 * plots["site (index)"].to_numpy()[first["plot"]])
        * rng.gamma(8, 1 / 8, len(first))
    )
    trees = pd.concat([first, first.assign(year=2020, diameter_cm=(first["diameter_cm"] + growth).round(1))])
    source = {"path": {"trees": trees, "plots": plots}, "design": FIXED_PLOT}
    pipeline = {
        "inputs": {"inventory": source},
        "domains": {"where": {"wet": True}},
        "fit": {"ipm": {"variables": ["site (index)"], "draws": 100, "chains": 1}},
    }
    run = sc.run(pipeline, tmp_path, scheduler=client, progress=False)
    effect = run.fit().taxa["Acer rubrum"]["posterior"]["growth_effect"].sel(growth_term="site (index)")
    truth = 0.4 * plots["site (index)"].std(ddof=0)
    assert float(effect.mean()) == pytest.approx(truth, abs=4 * float(effect.std()))
    assert effect.std() < 0.05
    points = gpd.read_file(tmp_path / "maps.gpkg", layer="plots")
    stock = run.tables["stock"].query("taxon == 'all'").set_index("measure")["estimate"]
    assert len(points) == 20
    assert points["carbon_t_per_ha_start"].mean() == pytest.approx(stock["carbon_t_per_ha"])


def test_a_design_of_large_trees_has_its_own_measures(fit):
    forecast, _ = projected(fit, stand(design=[{"from_cm": 20, "baf": 2}]), until=2026)
    assert "trees_per_ha" not in forecast
    area = forecast["stem_basal_area_m2_per_ha"].sum("taxon").mean("draw").squeeze().values
    assert area[0] == pytest.approx(48)
    assert area[1] == pytest.approx(48, rel=0.05)


def test_the_pseudo_ipm_projects_too(inventory):
    fit = sc.fit(inventory, taxa=TAXA[:1], method="pseudo", variables=[], progress=False)
    forecast = sc.project(fit, inventory, until=2027, by=["OWNGRPCD"])
    assert forecast["carbon_t"].dims == DIMS
    assert forecast["carbon_t"].chunks
    carbon = forecast["carbon_t"].sel(region="all").mean("draw").squeeze().compute()
    stock = sc.estimate(inventory, taxa=TAXA[:1]).set_index(["taxon", "measure"])["estimate"]
    assert float(carbon.sel(domain="all")[0]) == pytest.approx(stock["Acer rubrum", "carbon_t"], rel=1e-9)
    np.testing.assert_allclose(carbon.drop_sel(domain="all").sum("domain"), carbon.sel(domain="all"))
    with pytest.raises(sc.InputError, match="scales harvest"):
        sc.project(fit, inventory, until=2027, scenarios={"none": sc.Scenario(harvest_times=0)})
    with pytest.raises(sc.InputError, match=r"none of the inventory's species \(Ginkgo biloba\)"):
        sc.project(fit, stand(["Ginkgo biloba"]), until=2027)


def test_the_first_year_has_the_design_based_error(fit, real_data):
    """Rhode Island has strata, plots without forest, and plots that are split between owners."""
    island = sc.read_inventory(fia=real_data / "fia/ri")
    forecast, _ = projected(fit, island, until=2025, by=["OWNGRPCD"])
    start = forecast[["carbon_t", "forest_ha"]].isel(year=0).sum("taxon").squeeze().compute()
    stock = sc.estimate(island, by=["OWNGRPCD"]).set_index(["measure", "domain"])
    for name, draws in start.items():
        expected = stock.loc[name].loc[draws["domain"].values]
        np.testing.assert_allclose(draws.mean("draw"), expected["estimate"], rtol=1e-9)
        # Four standard errors of the sd of 400 draws, which are a little heavier in the tails than normal.
        np.testing.assert_allclose(draws.std("draw"), expected["se"], rtol=4 * np.sqrt(3 / 4 / 400))


def test_a_pipeline_applies_a_stored_fit_and_gives_what_the_library_does(
    out, inputs, forecast, client, tmp_path
):
    pipeline = {
        "inputs": inputs,
        "domains": {"by": ["OWNGRPCD"]},
        "fit": {"ipm": {"from": out}},
        "project": {
            "until": 2032,
            "scenarios": {"no_harvest": {"harvest_times": 0}, "built": {"forest_loss": 0.01}},
        },
    }
    run = sc.run(pipeline, tmp_path, scheduler=client, progress=False)
    assert (run.tables["fits"]["cpu_seconds"] == 0).all()
    carbon = forecast["carbon_t"].drop_sel(scenario="same").sum("taxon")
    keys, summary = ["scenario", "region", "domain", "year"], ["mean", "q05", "q50", "q95"]

    def agree(table, draws, query=""):
        rows = run.tables[table].query(f"taxon == 'all' and measure == 'carbon_t' {query}")
        rows = rows[rows["scenario"] != "built"]
        expected = sc.summarise(draws).set_index(keys).loc[pd.MultiIndex.from_frame(rows[keys])]
        assert len(rows) >= 50
        np.testing.assert_allclose(rows[summary], expected[summary], rtol=1e-5, atol=1e-6)

    agree("projection", carbon)
    agree("contrasts", carbon - carbon.isel(year=0), "and against == 'start'")
    agree("contrasts", carbon - carbon.sel(scenario="baseline"), "and against == 'baseline'")
    deaths = forecast["carbon_t_budget"].sel(component="mortality").sum("taxon")
    agree("budget", deaths, "and component == 'mortality'")

    cell = ["taxon", *keys[:-1], "measure"]
    levels = run.tables["projection"].set_index([*cell, "year"])["mean"]
    changes = levels.groupby(cell).diff().dropna().sort_index()
    budgets = run.tables["budget"].groupby([*cell, "year"])["mean"].sum()
    assert changes.index.equals(budgets.index)
    assert ((changes - budgets).abs() <= 1e-5 * levels.groupby(cell).transform("max")[changes.index]).all()
    area = levels.xs(("built", "forest_ha"), level=("scenario", "measure")).unstack()
    np.testing.assert_allclose(area.iloc[:, -1] / area.iloc[:, 0], 0.99**10, rtol=1e-5)
    shares = run.tables["variance"].query("year == 2032 and region == 'all'").set_index("scenario")
    assert set(shares.index) == {"baseline"}
    np.testing.assert_allclose(shares[["parameters", "chance", "sample"]].dropna().sum(axis=1), 1, rtol=1e-5)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for said in ">−10%</td>", "uncertainty comes from":
        assert said in page
    assert "against “no_harvest”" in page

    regions, plots = (gpd.read_file(tmp_path / "maps.gpkg", layer=name) for name in ("regions", "plots"))
    row = regions.query("taxon == 'all' and scenario == 'baseline' and region == 'Northwest'").iloc[0]
    mean = carbon.sel(scenario="baseline", region="Northwest", domain="all").mean("draw")
    assert [row["carbon_t_start"], row["carbon_t_end"]] == pytest.approx(mean.values[[0, -1]])
    assert row.geometry.contains(plots.geometry).any()
    # Every simulated plot stands for the same area.
    density = forecast["carbon_t_per_ha"].sel(scenario="baseline", region="all", domain="all").sum("taxon")
    on_plots = plots.query("scenario == 'baseline'")[["carbon_t_per_ha_start", "carbon_t_per_ha_end"]].mean()
    assert on_plots.tolist() == pytest.approx(density.mean("draw").values[[0, -1]], rel=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, plots: sc.project(fit, plots, until=2020), "expected a year after the last visit"),
        (lambda fit, plots: sc.project(plots, fit, until=2030), "fit: found a Inventory"),
        (lambda fit, plots: sc.project(fit, plots, until=2030, by=["OWNGRP"]), "Did you mean 'OWNGRPCD'"),
        (lambda fit, plots: sc.estimate(plots, where={"OWNGRPCD": 10}), "no forest has OWNGRPCD = '10'"),
        (lambda fit, plots: sc.Scenario(harvest_time=0), "Did you mean 'harvest_times'"),
        (lambda fit, plots: sc.Scenario(forest_loss=3), r"forest_loss.*found 3.*less than 1"),
        (
            lambda fit, plots: sc.project(fit, plots, until=2030, scenarios={"a": {"forest_trend": True}}),
            "no plot gained or lost",
        ),
        (lambda fit, plots: sc.fit(plots, tops=3), "Did you mean 'top'"),
        (lambda fit, plots: sc.fit(plots, variables=["ppt_anual_mm"]), "Did you mean 'ppt_annual_mm'"),
        (lambda fit, plots: sc.fit(stand(), taxa=["Acer"], progress=False), "no taxon could be fitted"),
        (lambda fit, plots: sc.read_inventory(climate="x"), "expected `fia` or `inventory`"),
        (lambda fit, plots: sc.summarise(xr.DataArray([1.0])), "the dimension `draw`"),
    ],
)
def test_a_wrong_call_says_why(fit, inventory, call, message):
    with pytest.raises(sc.InputError, match=message):
        call(fit, inventory)


@pytest.mark.parametrize(
    "module", sorted({sc._HOMES[name] for name in sc._HOMES if ".api." in sc._HOMES[name]})
)
def test_the_docstrings_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted
    assert not failed
