from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from climate_files import model, written
from remeasured_fits import as_measured, sure_of_warming
from single_trees import Trees, simulate

import sylvacast as sc
from sylvacast.inventory import Inventory
from sylvacast.models.ipm.forecast import DRAWS, member_of_draw
from sylvacast.models.ipm.remeasured.forecaster import Community
from sylvacast.models.ipm.remeasured.intervals import Dynamics
from sylvacast.store.fit import Fit

MEASURES = ["trees_per_ha", "basal_area_m2_per_ha", "saplings_per_ha"]
LAST_OBSERVED = 2018


@pytest.fixture(scope="module")
def project(inputs, fits):
    """The ten years after the last visit, on the plot that has most stems."""
    whole, fitted = (
        Inventory.from_tree(inputs),
        Fit.of("ipm", (sure_of_warming(as_measured(tree)) for _, tree in fits)),
    )
    stems = np.bincount(whole.visits["plot_index"].to_numpy()[whole.trees["visit_index"]], minlength=250)
    inventory = replace(
        whole,
        plots=whole.plots.assign(chosen=("plot", (np.arange(250) == stems.argmax()).astype(int))),
        climate=whole.climate.assign_attrs(definitions="{}"),
    )

    def forecast(**climates):
        scenarios = {name: {"climate": climate} for name, climate in climates.items()}
        made = sc.project(fitted, inventory, until=2029, scenarios=scenarios, where={"chosen": 1})
        return made[MEASURES].to_dataarray().squeeze(drop=True)

    return forecast


def stepped(degrees, rain=1.0):
    """A model whose climate changes at once, after the observed years."""
    data = model(2009, 2028, lon=(269.0, 270.0), lat=(45.0, 46.0))
    later = data["time"].dt.year > LAST_OBSERVED
    data["tas"].values[later] += degrees
    data["pr"].values[later] *= rain
    return data


def test_no_change_is_the_baseline_and_each_draw_is_its_members(project, tmp_path):
    years = pd.Series(range(2009, 2029))
    series = pd.DataFrame(
        {"year": years, "tmean_jfm_c": 2.0 - 3 * (years > LAST_OBSERVED), "ppt_annual_mm": 900}
    )
    members = {"same": stepped(0), "warm": written(stepped(4, 0.8), tmp_path / "a.nc"), "cold": series}
    found = project(**members, ensemble=list(members.values())).compute(scheduler="synchronous")
    np.testing.assert_array_equal(found.sel(scenario="same"), found.sel(scenario="baseline"))
    own = xr.DataArray(np.array(list(members))[member_of_draw(3)], dims="draw")
    alone = found.sel(scenario=own).transpose(..., "draw")
    np.testing.assert_allclose(found.sel(scenario="ensemble"), alone, rtol=1e-6)  # single precision
    area = found.sel(variable=MEASURES[1], taxon="Genus s1", year=2029).mean("draw")
    assert area.sel(scenario="cold") < area.sel(scenario="same") < area.sel(scenario="warm")


def test_an_ensemble_agrees_with_a_simulation_of_single_trees(project, monkeypatch):
    changes, plots, intervals = np.array([6.0, -4.0]), [], []
    forecast = project(it=[stepped(each) for each in changes])
    start = int(forecast["year"][0])
    forecast = forecast.sel(year=start + 10)
    found = forecast.sel(scenario="it").compute(scheduler="synchronous").to_numpy()

    # The trees meet the baseline's effects and climate, and a change that is worked out here.
    def carry(self, stands, *others, project=Community.project):
        plots.append((self, stands.stems))
        project(self, stands, *others)

    def draw(self, stocking, unmodelled, climate, *others, draw=Dynamics.draw, **keys):
        years = start + self.years * len(intervals) + np.arange(self.years)
        warming = np.mean(years > LAST_OBSERVED) * np.resize(changes, DRAWS)
        warmer = climate | {"tmean_jfm_c": climate["tmean_jfm_c"] + np.float32(warming / self.anomaly_sd[0])}
        intervals.append(deepcopy(((unmodelled, warmer, *others), keys)))
        return draw(self, stocking, unmodelled, climate, *others, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(Community, "project", carry)
        patch.setattr(Dynamics, "draw", draw)
        usual = forecast.sel(scenario="baseline").compute(scheduler="synchronous").to_numpy()
    trees = Trees(*plots[0], forecast["taxon"].values.tolist(), DRAWS, np.random.default_rng(0))
    gaps = found - simulate(trees, intervals[:2], {}, start)
    for member in slice(0, None, 2), slice(1, None, 2):
        gap = gaps[..., member]
        # The mesh's own error is under a percent of the stock.
        allowed = 4 * gap.std(axis=-1) / np.sqrt(gap.shape[-1]) + 0.01 * usual.mean(axis=-1)
        assert (abs(gap.mean(axis=-1)) < allowed).all(), gap.mean(axis=-1) / allowed
        assert (abs((found - usual)[..., member].mean(axis=-1)) > 2 * allowed).any()
