"""Forecasts of many species, some of them rare."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from remeasured_fits import FOREST, OPTIONS, fit

import sylvacast as sc
from sylvacast.inventory import Inventory
from sylvacast.models import ipm
from sylvacast.models.ipm.remeasured import community, regeneration
from sylvacast.models.ipm.remeasured.areas import areas_of, nearest_areas
from sylvacast.simulation.forest import Species
from sylvacast.simulation.inventory import simulated_inputs
from sylvacast.store.fit import Fit

AREA = "basal_area_m2_per_ha"
PLAIN = OPTIONS.model_copy(update={"variables": (), "top": None})
SPECIES = [
    Species(1, stems=500),
    Species(2, peak_growth=0.6, least_mortality=0.005, stems=300),
    Species(3, peak_growth=0.1, least_mortality=0.05, stems=300),
    Species(4, peak_growth=0.7, stems=4, recruits=0.05),
    Species(5, peak_growth=0.1, stems=4, recruits=0.05),
]


@pytest.fixture(scope="module")
def mixed():
    inputs = simulated_inputs(
        replace(FOREST, species=SPECIES), 120, range(2000, 2015), np.random.default_rng(0)
    )
    whole = Inventory.from_tree(inputs)
    inventory = replace(whole, plots=whole.plots.assign(tenth=("plot", np.arange(120) % 10)))
    return inventory, ipm.MODEL.pooling(PLAIN).of(inputs, PLAIN)


def fitted(mixed, *taxa):
    inputs, options = mixed[0].to_tree(), PLAIN.model_copy(update={"taxa": taxa})
    trees = (fit(inputs, each, 400, options, pool=mixed[1]) for each in ipm.MODEL.taxa(inputs, options))
    return Fit.of("ipm", trees)


@pytest.fixture(scope="module")
def few(mixed):
    return fitted(mixed, 1)


@pytest.fixture(scope="module")
def many(mixed):
    return fitted(mixed, 3, 2, 4)


def total(fit, inventory, until, **keys):
    forecast = sc.project(fit, inventory, until=until, **keys)[AREA].sum("taxon").sel(year=until)
    return forecast.compute(scheduler="synchronous").to_numpy().ravel()


def test_the_total_does_not_depend_on_which_taxa_are_named(mixed, few, many):
    one, other = (total(each, mixed[0], 2050, where={"tenth": [0, 1]}) for each in (few, many))
    assert abs((one - other).mean()) < 4 * (one - other).std() / np.sqrt(
        one.size / 2
    )  # chains are not independent


def test_unnamed_species_have_their_own_rates(few):
    tree = few.taxa[ipm.POOLED]
    species = tree["species"].to_dataset().to_dataframe()
    assert species["group"][[1, 4, 5]].tolist() == [-1, 2, 2]
    growth = (
        np.exp(tree["group_posterior"]["growth_level"].sel(knot_cm=20)).mean(["chain", "draw"]).to_numpy()
    )
    assert growth[species["group"][2]] > 4 * growth[species["group"][3]]
    assert species["growth_effect"][4] > 0 > species["growth_effect"][5]


def test_a_species_too_rare_to_fit_alone_borrows_from_the_others(mixed, many):
    tree = many.taxa["Genus s4"]
    assert tree["observed_data"].sizes["stem"] < community.LEAST_RECORDS
    effect = tree["posterior"]["ingrowth_effect"].sel(ingrowth_term=["trees", "saplings", "own_trees"])
    assert effect.std("draw").max() < 1.9  # the weak prior's is 2
    level = tree["posterior"]["growth_level"].sel(knot_cm=20)
    assert abs(level.mean() - np.log(SPECIES[3].growth(20.0))) < 3.5 * level.std()


def test_no_draw_runs_away_even_without_competition_or_natural_death(mixed, few):
    trees = [tree.copy(deep=True) for tree in few.taxa.values()]
    for draws in (tree[name] for tree in trees for name in ("posterior", "group_posterior") if name in tree):
        for name in "growth_effect", "growth_by_size", "ingrowth_effect":
            draws[name].values[:] = 0
        draws["logging_level"].values[:] = -60
    limit = trees[0]["constant_data"]["most_basal_area"].item()
    area = total(Fit.of("ipm", trees), mixed[0], 2300, where={"tenth": 0})
    assert 0.7 * limit < np.median(area) < area.max() < 1.5 * limit


def test_a_rise_in_mortality_goes_on_into_the_forecast(fits, inputs):
    """Where the fit has found that such runs last, and not where it has found that they end."""
    deaths, whole = {}, Inventory.from_tree(inputs)
    inventory = replace(whole, plots=whole.plots.assign(few=("plot", np.arange(250) // 5)))
    for persistence, rise in (0.95, 1.0), (0.05, 1.0), (0.95, 0.0):
        tree = fits[0][1].copy(deep=True)
        tree["constant_data"]["process"].loc["mortality"][:4] = [0.01, 0.1, 0.01, persistence]
        tree["posterior"]["mortality_period"].values[:] = 0
        tree["posterior"]["mortality_period"][{"period": -1}] = rise
        with pytest.warns(UserWarning, match="no rates"):
            forecast = sc.project(Fit.of("ipm", [tree]), inventory, until=2025, where={"few": 0}, budget=True)
        own = forecast.isel(taxon=0).sel(year=2025).compute(scheduler="synchronous")
        deaths[persistence, rise] = (own["trees_budget"].sel(component="mortality") / own["trees"]).median()
    assert deaths[0.95, 1.0] / deaths[0.95, 0.0] == pytest.approx(np.exp(0.9), rel=0.15)
    assert deaths[0.05, 1.0] / deaths[0.95, 0.0] == pytest.approx(1, rel=0.15)


def test_plots_are_logged_as_often_as_they_were(mixed, many):
    census = ipm.MODEL.prepare(
        mixed[0].to_tree(), ipm.MODEL.taxa(mixed[0].to_tree(), PLAIN)[0], PLAIN, pool=mixed[1]
    )
    seen = census.whole.census.intervals["logged"]
    forecast = sc.project(many, mixed[0], until=2017, by="name", where={"tenth": [0, 1, 2]}, budget=True)
    cut = forecast[f"{AREA}_budget"].sel(component="harvest").drop_sel(domain="all").sum(["taxon", "year"])
    found = (cut < 0).mean().compute(scheduler="synchronous")
    assert found == pytest.approx(seen.mean(), abs=2 * seen.sem())


def test_counted_saplings_foretell_recruits_as_far_as_they_did():
    rng, plots = np.random.default_rng(0), 4000
    counted = rng.gamma(1, 2, plots)
    first = pd.DataFrame({"counted": counted, "before": -1, "recruits": rng.poisson(0.3 * counted + 0.4)})
    second = pd.DataFrame({"counted": np.nan, "before": np.arange(plots), "recruits": rng.poisson(1, plots)})
    intervals = pd.concat([first, second], ignore_index=True).assign(recruit_ha=0.04, years=10)
    found = regeneration.of_counts(intervals, np.ones(2 * plots))
    error = 4 / 0.9 / np.sqrt(plots)  # the residual sd is about 1, and the prediction's too
    np.testing.assert_allclose(found["count_weight"], [0.6, 0, 0], atol=error)
    np.testing.assert_allclose(found["count_yield"] * 0.4, [0.3, 0, 0], atol=error / 2)


def test_large_saplings_are_redrawn_about_the_ongrowth_that_subplots_find(problem):
    census, constants = problem.census, problem.constants
    stems, intervals = census.stems, census.intervals
    large = stems["per_ha"][stems["diameter"].between(0.6 * 12.7, 12.69)].sum()
    redrawn = (
        constants["sampled_weight"] * large + constants["unsampled"].sum() * intervals["small_trees"].sum()
    )
    crossed = stems["per_ha"][(stems["diameter"] < 12.69) & (stems["diameter"] + stems["change"] > 12.69)]
    assert 0 < constants["sampled_weight"] < 0.9
    # The default of no difference has the weight of 20 stems.
    ratio = (intervals["ongrowth"].sum() + 20 * crossed.mean()) / (crossed.sum() + 20 * crossed.mean())
    assert redrawn / large == pytest.approx(ratio, rel=0.02)


def test_areas_follow_units_climate_series_and_distance(inputs):
    whole, rng = Inventory.from_tree(inputs), np.random.default_rng(0)
    plots = {"survey_unit": np.repeat(["a", "b"], [1200, 100]).astype(object), "lat": np.full(1300, 46.0)}
    plots["lon"] = np.append(rng.uniform(-80, -60, 1200), np.full(100, -90.0))
    inventory = replace(
        whole, source="inventory", plots=xr.Dataset({k: ("plot", v) for k, v in plots.items()})
    )
    series = np.append(rng.random(1200), np.repeat([1.0, 2.0], 50))[:, None]
    area, areas = areas_of(inventory, series)
    assert np.bincount(area).tolist() == [150] * 8 + [50] * 2
    assert (np.diff(areas["area_lon"][:8]) > 1.5).all()
    elsewhere = inventory.plots.isel(plot=[0, 1]).assign(lon=("plot", [-62.0, 10.0]))
    assert nearest_areas(replace(inventory, plots=elsewhere), areas, same_units=False).tolist() == [7, -1]
