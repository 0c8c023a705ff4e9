from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fia_files import MAPLE, Fiadb
from remeasured_fits import FOREST, OPTIONS, fit

from sylvacast.errors import NotEnoughData
from sylvacast.inventory import Inventory
from sylvacast.models import ipm
from sylvacast.models.base import Taxon
from sylvacast.models.ipm.remeasured.census import take_census
from sylvacast.simulation.inventory import simulated_inputs
from sylvacast.store.variables.inventory import Status


def assert_recovered(draws, truth):
    assert (np.abs(draws.mean(("chain", "draw")) - truth) < 3.5 * draws.std(("chain", "draw"))).all()


def test_growth_and_survival_by_size_are_recovered_where_plots_differ_and_trees_are_cut():
    species = replace(FOREST.species[0], warmth_effect=0)
    forest = replace(FOREST, species=[species], crowding=0, tree_sd=0, logging=0.04)
    inputs = simulated_inputs(forest, 500, range(2000, 2015), np.random.default_rng(1))
    rates = fit(inputs, Taxon("Genus s1", (1,), 1))["rates"].to_dataset().sel(diameter_cm=slice(40))
    assert_recovered(rates["growth"], species.growth(rates["diameter_cm"]))
    assert_recovered(rates["survival"], np.exp(-species.mortality(rates["diameter_cm"])))
    assert rates["growth"].std("draw").max() < 0.02
    assert rates["survival"].std("draw").max() < 0.004
    assert float(rates["harvest"].sel(diameter_cm=20).mean()) == pytest.approx(0.02, rel=0.3)


def test_climate_competition_and_plot_differences_are_recovered(fits):
    tree = fits[0][1]
    effect = tree["posterior"]["growth_effect"]
    per_degree = effect.sel(growth_term="tmean_jfm_c_normal") / tree["constant_data"]["climate_sd"][0].item()
    assert_recovered(per_degree, 0.08)
    assert per_degree.min() > 0
    # The plots share one series of 20 years, which says little however many they are.
    in_time = effect.sel(growth_term="tmean_jfm_c") / tree["constant_data"]["climate_anomaly_sd"][0].item()
    assert_recovered(in_time, 0.08)
    assert in_time.std() > 5 * per_degree.std()
    assert effect.sel(growth_term="trees").max() < 0
    assert_recovered(tree["posterior"]["growth_plot_sd"], FOREST.plot_sd)
    assert 0.1 < tree["constant_data"]["persistence"] < 0.5


def inputs_of(fia, folder):
    groups = {f"fia/{name}": group for name, group in fia.read(folder).groups.items()}
    years = np.arange(2005, 2020)
    values = ("plot", "year"), np.tile(years.astype(float), (groups["fia/plots"].sizes["plot"], 1))
    climate = xr.Dataset(dict.fromkeys(OPTIONS.variables, values), {"year": years})
    return xr.DataTree.from_dict(groups | {"climate": climate})


def test_each_fate_is_told_apart_over_the_true_interval(tmp_path):
    fia = Fiadb()
    first = fia.visit(year=2010, MEASYEAR=2011)
    second = fia.revisit(first, 2015, REMPER=4.2)
    for inches, status in ((9.5, 1), (None, 2), (None, 3), (None, 0), (20.0, 1)):
        fia.again(fia.tree(first, 9.0), second, inches, STATUSCD=status)
    fia.again(fia.tree(first, 1.4), second, 1.1)
    fia.tree(second, 1.2, RECONCILECD=1)
    fia.tree(second, 5.2, RECONCILECD=1)  # a sapling that was not sampled, and no recruit
    census = take_census(Inventory.from_tree(inputs_of(fia, tmp_path)), (MAPLE,), OPTIONS.variables)

    assert census.stems["fate"].value_counts().to_dict() == {Status.ALIVE: 3, Status.DEAD: 1, Status.CUT: 1}
    assert sorted(census.stems["change"].dropna()) == pytest.approx([-0.762, 1.27])
    assert census.implausible_changes == 1
    assert census.intervals[["years", "recruits", "logged"]].to_numpy().tolist() == [[4.2, 1, True]]
    assert census.climate_scale["climate_low"][0] == np.mean([2011, 2012, 2013, 2014])


def test_cleared_and_newly_forested_plots_are_neither_death_nor_ingrowth(tmp_path):
    fia = Fiadb()
    forest, field = fia.visit(plot=1), fia.visit(plot=2, conditions=[(2, 1.0)])
    fia.again(fia.tree(forest, 9.0), fia.revisit(forest, 2015, [(2, 1.0)]), None, STATUSCD=2)
    fia.tree(fia.revisit(field, 2015), 1.5, RECONCILECD=1)
    kept = fia.visit(plot=3)
    fia.again(fia.tree(kept, 9.0), fia.revisit(kept, 2015), 9.4)
    inputs = inputs_of(fia, tmp_path)
    census = take_census(Inventory.from_tree(inputs), (MAPLE,), OPTIONS.variables)
    assert census.stems["fate"].tolist() == [Status.ALIVE]
    assert census.intervals["recruits"].tolist() == [0]
    with pytest.raises(NotEnoughData, match="1 stems on 1 plots"):
        ipm.MODEL.prepare(inputs, Taxon("Acer rubrum", (MAPLE,), 3), OPTIONS)


def test_plot_effects_leave_the_mean_alone_even_when_their_spread_is_unknown():
    forest = replace(FOREST, species=[replace(FOREST.species[0], recruits=0.3)])
    inputs = simulated_inputs(forest, 40, range(2000, 2010), np.random.default_rng(0))
    tree = fit(inputs, Taxon("Genus s1", (1,), 1))
    assert tree["posterior"]["ingrowth_plot_sd"].std() > 0.4
    multiplier = np.exp(tree["latent"]["plot_effect_mean"] + tree["latent"]["plot_effect_sd"] ** 2 / 2)
    np.testing.assert_allclose(multiplier.mean("plot"), 1, atol=0.2)
