from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from remeasured_fits import as_measured
from single_trees import Trees, simulate

import sylvacast as sc
from sylvacast.errors import InputError
from sylvacast.inventory import Inventory
from sylvacast.models.ipm import POOLED
from sylvacast.models.ipm.forecast import DRAWS, Sums
from sylvacast.models.ipm.remeasured.forecaster import Community
from sylvacast.models.ipm.remeasured.intervals import Dynamics
from sylvacast.models.ipm.remeasured.past import with_mortality_of
from sylvacast.models.ipm.remeasured.vital_rates import MORTALITY
from sylvacast.store.fit import Fit

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not seen|Rates are extrapolated")

START, NAMED = 2017, "Genus s1"
AREA = "basal_area_m2_per_ha"
MEASURES = ["trees_per_ha", AREA, "saplings_per_ha"]
THIN = {"start": 2020, "to_m2_per_ha": 8}
CLEAR = {"start": 2020, "to_m2_per_ha": 0, "from_cm": 0}


@pytest.fixture(scope="module")
def inventory(inputs):
    """Plots have a `tag`, which counts from the one that is best stocked with both species.

    Every other stem of the second is a third species, so that the pooled taxon holds two.
    """
    whole = Inventory.from_tree(inputs)
    trees = whole.trees.to_dataframe().join(
        whole.visits[["plot_index", "year"]].to_dataframe(), "visit_index"
    )
    trees = trees.query("status == 1 and year >= 2015").eval("area = per_ha * diameter**2")
    lesser = trees.pivot_table("area", "plot_index", "species", "sum").min(axis=1, skipna=False)
    rank = (-lesser.reindex(range(250)).fillna(0)).rank(method="first").astype(int) - 1
    code = whole.trees["species"]
    third = whole.species.isel(code=[-1]).assign_coords(code=[3])
    third = third.assign(name=("code", np.array(["Genus s3"], object)))
    return replace(
        whole,
        plots=whole.plots.assign(tag=("plot", rank.to_numpy())),
        trees=whole.trees.assign(species=code.where((code != 2) | (np.arange(code.size) % 2), 3)),
        species=xr.concat([whole.species, third], "code"),
    )


@pytest.fixture(scope="module")
def fitted(fits):
    """The simulated forest does not respond to a cut but through competition, so here the fit is made to."""
    trees = [as_measured(tree) for _, tree in fits]
    for tree in trees:
        for rate, term in ("growth", "cut"), ("mortality", "cut"), ("ingrowth", "own_cut"):
            tree["posterior"][f"{rate}_effect"].loc[{f"{rate}_term": term}] += 0.5
    return Fit.of("ipm", trees)


def projected(fitted, inventory, scenarios, plots=4, until=START + 10, names=MEASURES, **keys):
    """A domain for each of the first few plots."""
    where = {"tag": list(range(plots))}
    forecast = sc.project(fitted, inventory, until=until, scenarios=scenarios, by="tag", where=where, **keys)
    return forecast[names or list(forecast)].isel(region=0).compute(scheduler="synchronous")


def calls_of(monkeypatch, owner, name):
    """Copies of the arguments of each call."""
    calls, method = [], getattr(owner, name)

    def recorded(self, *arguments, **keys):
        calls.append((self, *deepcopy((arguments, keys))))
        return method(self, *arguments, **keys)

    monkeypatch.setattr(owner, name, recorded)
    return calls


@pytest.mark.parametrize(
    "scenario",
    [
        {"treatments": [THIN | {"order": "below", "above_m2_per_ha": 10, "every": 4}]},
        {"treatments": [THIN | {"order": "above", "start": 2022}]},
        {"treatments": [THIN | {"order": "even", "taxa": [NAMED]}]},
        {"treatments": [{"start": 2019, "from_cm": 25.4}]},
        {"treatments": [CLEAR | {"every": 5, "plant": {"taxon": POOLED, "per_ha": 900}}]},
        {"outbreaks": [{"start": 2019, "years": 6, "kills": 0.8, "taxa": [NAMED]}]},
        {"outbreaks": [{"start": 2022, "kills": 0.6, "from_cm": 20.32}]},
        {"harvest_times": [{"times": 20, "taxa": [NAMED]}]},
        {
            "outbreaks": [{"start": 2019, "years": 3, "kills": 0.7, "taxa": ["3"], "from_cm": 12.7}],
            "treatments": [{"start": 2023, "from_cm": 25.4, "taxa": ["2"]}],
        },
    ],
    ids=["below", "above", "even", "limit", "rotation", "outbreak", "storm", "harvest", "within a taxon"],
)
def test_each_kind_agrees_with_a_simulation_of_single_trees(fitted, inventory, scenario, monkeypatch):
    projects, draws = calls_of(monkeypatch, Community, "project"), calls_of(monkeypatch, Dynamics, "draw")
    forecast = sc.project(fitted, inventory, until=START + 10, scenarios={"it": scenario}, where={"tag": 0})
    usual, found = (
        forecast[MEASURES].sel(scenario=name, year=START + 10).to_dataarray().compute(scheduler="synchronous")
        for name in ("baseline", "it")
    )
    usual, found, names = usual.squeeze().values, found.squeeze().values, forecast["taxon"].values.tolist()
    community, (stands, *_), _ = projects[0]
    times = np.float32([[20 if "harvest_times" in scenario and name == NAMED else 1] for name in names])
    intervals = [((*arguments[1:-1], times), keys) for _, arguments, keys in draws[:2]]
    trees = Trees(community, stands.stems, names, DRAWS, np.random.default_rng(0))
    gap = found - simulate(trees, intervals, scenario, forecast["year"].values[0])
    # The mesh's own error is under a percent of the stock.
    allowed = 4 * gap.std(axis=-1) / np.sqrt(DRAWS) + 0.01 * usual.mean(axis=-1)
    assert (abs(gap.mean(axis=-1)) < allowed).all(), gap.mean(axis=-1) / allowed
    assert (abs((found - usual).mean(axis=-1)) > 5 * allowed).any()


def test_rules_that_do_nothing_give_the_baseline_draw_for_draw(fitted, inventory):
    scenarios = {
        "no deaths": {"outbreaks": [{"start": 2019, "years": 5, "kills": 0}]},
        "no such stems": {"outbreaks": [{"start": 2019, "years": 5, "kills": 1, "from_cm": 900}]},
        "none of a species": {"outbreaks": [{"start": 2019, "kills": 1, "taxa": 3, "from_cm": 900}]},
        "no land": {"treatments": [THIN | {"share": 0}]},
        "no such stands": {"treatments": [THIN | {"every": 1, "above_m2_per_ha": 900}]},
        "open enough": {"treatments": [THIN | {"every": 3, "to_m2_per_ha": 900, "order": "below"}]},
        "same harvest": {"harvest_times": [{"times": 1, "taxa": [NAMED], "where": {"tag": 1}}]},
    }
    forecast = projected(
        fitted, inventory, scenarios, names=[AREA, "carbon_t", "carbon_t_budget"], budget=True
    )
    for name in scenarios:
        xr.testing.assert_equal(*(forecast.sel(scenario=each, drop=True) for each in (name, "baseline")))


def test_a_treatment_acts_only_in_its_year_and_on_its_land(fitted, inventory):
    rule = THIN | {"above_m2_per_ha": 12, "order": "below", "where": {"tag": [0, 1, 2]}}
    scenarios = {str(year): {"treatments": [rule | {"start": year}]} for year in (2020, 2022, 2027)}
    forecast = projected(fitted, inventory, scenarios, names=[AREA, f"{AREA}_budget"], budget=True)
    usual = forecast.sel(scenario="baseline", drop=True)
    for year in map(int, scenarios):
        found = forecast.sel(scenario=str(year), drop=True)
        for same in {"year": slice(None, year - 1)}, {"domain": "tag=3"}:
            xr.testing.assert_equal(found.sel(same), usual.sel(same))
        then = {"year": year, "domain": ["tag=0", "tag=1", "tag=2"]}
        before, change = usual[AREA].sel(then).sum("taxon"), (found - usual).sel(then).sum("taxon")
        assert (before > 12).any()
        np.testing.assert_allclose(change[AREA], (8 - before).where(before > 12, 0), atol=1e-3)
        booked = change[f"{AREA}_budget"]
        np.testing.assert_allclose(booked.sel(component="harvest"), change[AREA], atol=1e-4)
        np.testing.assert_allclose(booked.drop_sel(component="harvest"), 0, atol=1e-4)


def test_another_condition_of_a_treated_plot_is_untouched(fitted, inventory, monkeypatch):
    calls = calls_of(monkeypatch, Community, "project")
    projected(fitted, inventory, {"it": {"treatments": [THIN | {"where": {"tag": 0}}]}}, plots=1)
    community, (stands, future, seed, empty), _ = next(
        each for each in calls if len(each[1][1].management.regimes) > 1
    )
    stems = stands.stems.assign(part=np.arange(len(stands.stems)) * 2 // len(stands.stems))
    halves = stands._replace(parts=pd.DataFrame({"stand": 0, "share": [0.5, 0.5]}), stems=stems)
    stocks = []
    for regimes in [0, 0], [1, 0]:
        management = future.management._replace(regime_of_part=np.array(regimes))
        own = future._replace(target=np.array([[0], [1]]), targets=2, management=management)
        community.project(halves, own, seed, sums := Sums.zeros(own, 2, empty.stock.shape[3]))
        stocks.append(sums.stock)
    np.testing.assert_array_equal(stocks[1][1], stocks[0][1])
    area = stocks[1][0, :, 2020 - future.start_year[0], 1].sum(axis=0) / future.weight[0]
    assert area.max() == pytest.approx(8 * 0.5, rel=1e-4)


def test_a_share_of_the_land_is_cut_and_a_rotation_is_spread_over_its_years(fitted, inventory):
    rules = {"all": CLEAR, "some": CLEAR | {"share": 0.3}, "spread": CLEAR | {"every": 4, "stagger": True}}
    forecast = projected(fitted, inventory, {name: {"treatments": each} for name, each in rules.items()})
    bare = (forecast.to_dataarray().sum(["variable", "taxon"]) < 1e-9).drop_sel(domain="all")
    error = 4 * np.sqrt(0.25 / (4 * DRAWS))
    assert bare.sel(scenario="all", year=2020).all()
    assert bare.sel(scenario="some", year=2020).mean() == pytest.approx(0.3, abs=error)
    spread = bare.sel(scenario="spread", year=slice(2020, 2027))
    first = spread.argmax("year").values
    np.testing.assert_allclose(np.bincount(first.ravel()) / first.size, [0.25] * 4, atol=error)
    assert spread.isel(year=spread.argmax("year") + 4).all()


def test_deaths_and_plantings_are_booked_as_such(fitted, inventory):
    scenarios = {
        "storm": {"outbreaks": {"start": 2020, "kills": 0.75, "taxa": 1}},
        "planted": {"treatments": {"start": 2018, "plant": {"taxon": NAMED, "per_ha": 500, "after": 2}}},
    }
    names = ["live_trees_per_ha", "live_trees_per_ha_budget"]
    forecast = projected(fitted, inventory, scenarios, until=2020, names=names, budget=True)
    usual = forecast.sel(scenario="baseline", drop=True)
    assert not (forecast - usual).sel(year=2019).to_dataarray().any()
    change = (forecast - usual).sel(year=2020)
    assert not change.sel(taxon=POOLED).to_dataarray().any()
    stock, booked = (change[name].sel(taxon=NAMED) for name in names)
    storm = -0.75 * usual[names[0]].sel(year=2020, taxon=NAMED)
    for name, component, expected in ("storm", "mortality", storm), ("planted", "ingrowth", 500):
        for found in stock, booked.sel(component=component):
            np.testing.assert_allclose(found.sel(scenario=name), expected, rtol=1e-4, atol=1e-2)


def test_species_without_rates_are_cut_too(fitted, inventory):
    alone = replace(fitted, taxa={NAMED: fitted.taxa[NAMED]})
    scenarios = {"thin": {"treatments": THIN | {"to_m2_per_ha": 2}}, "clear": {"treatments": CLEAR}}
    with pytest.warns(UserWarning, match="no rates|beyond the range|has not seen"):
        area = projected(alone, inventory, scenarios)[AREA]
    unmodelled = area.sel(taxon="unmodelled species", domain="all")
    assert (unmodelled.sel(scenario="baseline") > 1).any()
    np.testing.assert_allclose(unmodelled.sel(scenario="clear", year=slice(2020, None)), 0, atol=1e-9)
    whole = area.sel(year=2020).sum("taxon").drop_sel(domain="all")
    np.testing.assert_allclose(
        whole.sel(scenario="thin"), whole.sel(scenario="baseline").clip(max=2), atol=1e-3
    )


def test_mortality_as_in_past_years_is_the_mean_rate_of_their_periods():
    effects = np.random.default_rng(0).normal(size=(5, 4, 2, 3)).astype(np.float32)
    changed = with_mortality_of((2003, 2007), effects, np.array([2005.0, 2010.0, 2015.0]))
    expected = 0.4 * np.exp(effects[0, MORTALITY]) + 0.6 * np.exp(effects[1, MORTALITY])
    np.testing.assert_allclose(np.exp(changed[:, MORTALITY]), [expected] * 5, rtol=1e-5)
    np.testing.assert_array_equal(np.delete(changed, MORTALITY, 1), np.delete(effects, MORTALITY, 1))


def test_a_deadly_period_goes_on_if_it_is_asked_for(fitted, inventory):
    tree = fitted.taxa[NAMED].copy(deep=True)
    tree["posterior"]["mortality_period"][{"period": 0}] += np.log(3)
    scenarios = {"early": {"mortality_as_in": [2002, 2005]}, "late": {"mortality_as_in": [2015, 2018]}}
    name = "trees_per_ha_budget"
    deadly = replace(fitted, taxa={**fitted.taxa, NAMED: tree})
    deaths = [
        projected(each, inventory, scenarios, until=2020, names=[name], budget=True)[name]
        .sel(taxon=NAMED, domain="all", component="mortality")
        .isel(year=1)
        .median("draw")
        for each in (deadly, fitted)
    ]
    ratio = (deaths[0] / deaths[1]).sel(scenario=["early", "late"])
    np.testing.assert_allclose(ratio, [3, 1], rtol=0.05)  # a yearly chance is a little less than its hazard


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ({"outbreaks": {"start": 2020, "kills": 1.2}}, "kills: found 1.2"),
        ({"outbreaks": {"start": 2020, "kills": 1, "taxa": "Genus s11"}}, "outbreaks.0: .*Did you mean"),
        ({"outbreaks": {"start": 2017, "kills": 1}}, "`start` is 2017; expected .* 2018 to 2027"),
        ({"outbreaks": {"start": 2020, "kills": 1, "from_cm": 30, "to_cm": 20}}, "`to_cm` is 20"),
        ({"treatments": THIN | {"start": 2028}}, "`start` is 2028"),
        ({"treatments": THIN | {"share": 2}}, "share: found 2"),
        ({"treatments": THIN | {"order": "low"}}, "order: found 'low'"),
        ({"treatments": THIN | {"where": {"tag": 999}}}, "no forest has tag = '999'"),
        ({"treatments": THIN | {"where": {"tog": 1}}}, "no column 'tog'"),
        ({"treatments": THIN | {"end": 2025}}, "`end` needs `every`"),
        ({"treatments": {"start": 2020}}, "neither cuts nor plants"),
        ({"treatments": {"start": 2020, "order": "below"}}, "`order` needs `to_m2_per_ha`"),
        ({"treatments": THIN | {"plant": {"taxon": "Genus", "per_ha": 9}}}, "not fitted as a taxon"),
        ({"harvest_times": -1}, "harvest_times: found -1"),
        ({"harvest_times": [{"taxa": NAMED}]}, "harvest_times.0.times: this key is required"),
        ({"mortality_as_in": [2010, 2005]}, "a first and a last year"),
        ({"mortality_as_in": [1970, 1980]}, "has mortality only within"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_cause(fitted, inventory, scenario, cause):
    with pytest.raises(InputError, match=cause):
        sc.project(fitted, inventory, until=2027, scenarios={"wrong": scenario})
