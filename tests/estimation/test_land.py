import numpy as np
import pytest
import xarray as xr
from fia_files import SUBPLOT, Fiadb, as_inventory, stock_of

from sylvacast.estimation.land import Land
from sylvacast.forecast.bootstrap import Bootstrap
from sylvacast.forecast.hindcast import Hindcast
from sylvacast.forecast.scenario import Scenario
from sylvacast.store.variables.fia import ACRE_HA


def test_unequal_strata_and_a_half_forested_plot(tmp_path):
    fia = Fiadb()
    whole, half = fia.visit(plot=1), fia.visit(plot=2, conditions=[(1, 0.5), (2, 0.5)])
    field = fia.visit(plot=3, conditions=[(2, 1.0)])
    fia.tree(whole, 10.0)
    fia.tree(half, 10.0)
    fia.evaluation(441001, 2010, {"visits": [whole], "EXPNS": 1000}, {"visits": [half, field], "EXPNS": 3000})
    inventory = as_inventory(fia.read(tmp_path))
    land = Land.current(inventory)
    assert land.parts["area"].sum() == pytest.approx(2500 * ACRE_HA)
    assert stock_of(inventory).set_index("measure")["estimate"]["trees"] == pytest.approx(4000 * SUBPLOT)

    # Each stratum keeps its land in every draw. How much of that is forest is part of the sampling error.
    plots = land.plots
    identity, stratum = (
        inventory.plots["identity"].to_numpy()[plots["plot_index"]],
        plots["stratum"].to_numpy(),
    )
    weight = Bootstrap.of(inventory, land, np.random.SeedSequence(0)).weights(identity, stratum)
    np.testing.assert_allclose(plots["expansion"] @ weight, 7000 * ACRE_HA)
    np.testing.assert_allclose(weight.mean(axis=1), 1)
    assert weight[0].std() < 1e-9 < 0.5 < weight[1].std()


def test_without_an_evaluation_each_plot_starts_from_its_latest_recent_visit(tmp_path):
    fia = Fiadb()
    fia.tree(fia.visit(plot=1, year=2003), 9.0)  # dropped from the inventory long ago
    first = fia.visit(plot=2)
    fia.again(fia.tree(first, 9.0), fia.revisit(first, 2015), 9.5)
    stock = stock_of(as_inventory(fia.read(tmp_path))).set_index("measure")["estimate"]
    assert stock["trees_per_ha"] == pytest.approx(SUBPLOT / ACRE_HA)
    assert stock["basal_area_m2_per_ha"] / stock["trees_per_ha"] == pytest.approx(np.pi * (9.5 * 0.0127) ** 2)


def test_a_hindcast_follows_a_plot_while_its_ground_stays_the_same(tmp_path):
    fia = Fiadb()
    for plot, last in ((1, [(1, 1.0)]), (2, [(1, 0.5), (2, 0.5)])):
        visit = fia.visit(plot=plot, year=2005)
        tree = fia.tree(visit, 9.0)
        for year, conditions in ((2010, [(1, 1.0)]), (2015, [(1, 1.0)]), (2021, last)):
            visit = fia.revisit(visit, year, conditions)
            tree = fia.again(tree, visit, 9.0)
    inventory = as_inventory(fia.read(tmp_path))
    assert Hindcast(cutoff=2012).revisits(inventory).reset_index().to_numpy().tolist() == [
        [1, 3, 11],
        [5, 6, 5],
    ]
    assert Hindcast(cutoff=2012, until=2016).revisits(inventory)["years"].tolist() == [5, 5]


def test_shifts_grow_in_equal_steps_from_the_recent_mean():
    values = ("plot", "year"), [[100.0] * 5 + [8.0, 12.0] * 5]
    observed = xr.Dataset({"tmean_jfm_c": values, "ppt_annual_mm": values}, {"year": range(2005, 2020)})
    scenario = Scenario(winter_temp_add=4, precip_times=0.6)
    climate = scenario.covariates(observed, range(2019, 2024)).to_dataarray()
    np.testing.assert_allclose(climate.isel(plot=0), [[12, 11, 12, 13, 14], [12, 9, 8, 7, 6]])
