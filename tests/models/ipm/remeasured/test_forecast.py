from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from remeasured_fits import FOREST, OPTIONS, as_measured, fit, sure_of_warming

import sylvacast as sc
from sylvacast.inventory import Inventory
from sylvacast.models import ipm
from sylvacast.models.ipm import remeasured
from sylvacast.models.ipm.forecast import Future
from sylvacast.models.ipm.remeasured.mesh import CELL_CM
from sylvacast.simulation.inventory import simulated_inputs
from sylvacast.store.fit import Fit

MEASURES = ["trees_per_ha", "basal_area_m2_per_ha", "saplings_per_ha"]
START = 2017  # the mean year of the latest visits


@pytest.fixture(scope="module")
def inventory(inputs):
    """The fitted plots. A `quarter` of them is enough for most tests."""
    whole = Inventory.from_tree(inputs)
    return replace(whole, plots=whole.plots.assign(quarter=("plot", np.arange(250) % 4)))


@pytest.fixture(scope="module")
def fitted(fits):
    return Fit.of("ipm", (tree for _, tree in fits))


@pytest.fixture(scope="module")
def usual(fitted, inventory):
    return ending(projected(fitted, inventory))


def projected(fitted, inventory, years=30, **keys):
    forecast = sc.project(fitted, inventory, until=START + years, **{"where": {"quarter": 0}} | keys)
    assert forecast["year"][0] == START
    found = forecast[MEASURES].to_dataarray("measure").squeeze(drop=True).compute(scheduler="synchronous")
    assert np.isfinite(found).all()
    return found


def ending(forecast):
    return forecast.isel(year=-1).mean("draw")


def changed(fitted, taxa, **shifts):
    """The fit, with something added to some of the parameters of these taxa."""
    trees = {name: tree.copy(deep=True) for name, tree in fitted.taxa.items()}
    for taxon in taxa:
        for name, shift in shifts.items():
            trees[taxon]["posterior"][name].values += shift
    return replace(fitted, taxa=trees)


def use_single_trees(monkeypatch):
    monkeypatch.setattr("sylvacast.forecast.projection.Future", partial(Future, single_trees=True))


def test_halving_the_cells_moves_thirty_years_by_under_a_percent(fitted, inventory, usual, monkeypatch):
    monkeypatch.setattr(remeasured, "forecaster", partial(remeasured.forecaster, cell_cm=CELL_CM / 2))
    fine = ending(projected(fitted, inventory))
    assert (fine != usual).all()
    np.testing.assert_allclose(usual, fine, rtol=0.01)


def test_without_death_harvest_or_recruits_every_stem_stays(fitted, inventory):
    fitted = Fit.of("ipm", map(as_measured, fitted.taxa.values()))
    still = changed(fitted, fitted.taxa, mortality_level=-60, ingrowth_level=-60, logging_level=-60)
    forecast = projected(still, inventory, years=203, where={"quarter": 0, "UNITCD": 1})
    stems = forecast.sel(measure=["trees_per_ha", "saplings_per_ha"]).sum("measure")
    np.testing.assert_allclose(stems / stems.isel(year=0), 1, rtol=1e-5)  # the kernel has single precision


def test_single_trees_agree_with_the_expected_kernel(fitted, inventory, monkeypatch):
    expected = projected(fitted, inventory, years=10, where=None)
    use_single_trees(monkeypatch)
    found = projected(fitted, inventory, years=10, where=None)
    # Through the first interval both have the same rates, so the means differ by Monte Carlo error alone.
    gap = (found - expected).sel(year=slice(START + 1, START + 5))
    assert (abs(gap.mean("draw")) < 4 * gap.std("draw") / np.sqrt(gap.sizes["draw"])).all()
    np.testing.assert_allclose(ending(expected), ending(found), rtol=0.025)


def test_a_twenty_year_forecast_matches_the_simulated_forest(fitted, inventory):
    """A far larger simulation of the same forest stands for the truth."""
    longer = Inventory.from_tree(simulated_inputs(FOREST, 2500, range(2000, 2040), np.random.default_rng(5)))
    trees = longer.trees.to_dataframe().query("status == 1 and diameter >= 12.7")
    cycle = (longer.visits["year"].to_numpy()[trees["visit_index"]] - 2015) // 5
    truth = trees.eval("area = per_ha * diameter**2").groupby(cycle)[["per_ha", "area"]].sum()
    forecast = projected(fitted, inventory, years=20, where=None).sum("taxon").mean("draw")
    change = forecast.isel(year=-1) / forecast.isel(year=0)
    np.testing.assert_allclose(change[:2], truth.loc[4] / truth.loc[0], rtol=0.1)


def test_scenarios_act_as_they_should(fitted, inventory):
    fitted = Fit.of("ipm", map(sure_of_warming, fitted.taxa.values()))
    scenarios = {"more": {"harvest_times": 3}, "none": {"harvest_times": 0}, "warm": {"winter_temp_add": 6}}
    area = ending(projected(fitted, inventory, scenarios=scenarios)).sel(measure=MEASURES[1])
    ratio = area / ending(projected(fitted, inventory)).sel(measure=MEASURES[1])
    assert (ratio.sel(scenario="baseline") == 1).all()
    assert (ratio.sel(scenario="more") < 1).all()
    assert (ratio.sel(scenario="none") > 1).all()
    assert ratio.sel(scenario="warm", taxon="Genus s1") > 1.1


def test_a_taxon_feels_the_growth_of_its_neighbours(fitted, inventory, usual):
    crowded = ending(projected(changed(fitted, [ipm.POOLED], growth_level=2.0), inventory))
    assert (crowded / usual).sel(taxon="Genus s1", measure=MEASURES[1]) < 0.95


def test_areas_beyond_a_taxons_range_neither_inform_nor_receive_its_ingrowth(inventory, fits, monkeypatch):
    beyond, taxon = inventory.plots["unit"].to_numpy() == 3, fits[1][0]
    trees = inventory.trees.copy(deep=True)
    plot = inventory.visits["plot_index"].to_numpy()[trees["visit_index"]]
    trees["species"].values[beyond[plot]] = 1
    holds = np.isin(np.arange(beyond.size), plot[trees["species"] == 2])
    kind = np.select([beyond, ~holds], ["outside", "empty"], "held").astype(object)
    ranged = replace(inventory, trees=trees, plots=inventory.plots.assign(kind=("plot", kind)))
    ingrowth = ipm.MODEL.prepare(ranged.to_tree(), taxon, OPTIONS).whole.regressions["ingrowth"]
    assert ingrowth.plots.tolist() == np.flatnonzero(~beyond).tolist()

    alone = Fit.of("ipm", [fit(ranged.to_tree(), taxon)])
    for _ in "expected", "single trees":
        with pytest.warns(UserWarning, match="no rates, and stay as they were measured: Genus s1"):
            saplings = ending(projected(alone, ranged, by="kind")).sel(taxon=taxon.name, measure=MEASURES[2])
        assert saplings.sel(domain="kind=outside") == 0 < saplings.sel(domain="kind=empty")
        use_single_trees(monkeypatch)


def test_a_taxon_within_another_is_not_counted_twice_as_competition(fitted, inventory):
    twice = replace(fitted, taxa={**fitted.taxa, "again": fitted.taxa["Genus s1"]})
    faster = changed(twice, ["again"], growth_level=1.0)
    before, after = (ending(projected(each, inventory, years=15)) for each in (twice, faster))
    xr.testing.assert_identical(after.drop_sel(taxon="again"), before.drop_sel(taxon="again"))
    assert (after / before).sel(taxon="again", measure=MEASURES[1]) > 1.2
