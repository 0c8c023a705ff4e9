import numpy as np
import pytest
import xarray as xr
from gradients import assert_gradient_matches
from remeasured_fits import OPTIONS, fit, stand_with
from scipy import stats

from sylvacast.errors import NotEnoughData
from sylvacast.models import ipm
from sylvacast.models.ipm.options import Link
from sylvacast.models.ipm.remeasured import posterior
from sylvacast.models.ipm.remeasured.link import Linked
from sylvacast.models.ipm.remeasured.vital_rates import knots_from

LINK = Link(taxon="Genus s1", stand="stand/X", growth_sd=0.3, mortality_sd=0.7)


@pytest.fixture(scope="module")
def linked(inputs, pool):
    options = OPTIONS.model_copy(update={"link": (LINK,)})
    return ipm.MODEL.prepare(
        inputs, ipm.MODEL.taxa(inputs, options)[0], options, [(None, stand_with())], pool
    ).whole


@pytest.mark.parametrize(("name", "site_sd"), [("growth", 0.3), ("mortality", 0.7)])
def test_the_link_multiplies_the_density_by_the_stands_likelihood(problem, linked, name, site_sd):
    rates = stand_with()["rates"].sel(diameter_cm=[10, 20, 40])
    logs = np.log(rates["growth"] if name == "growth" else -np.log(rates["survival"])).values.reshape(-1, 3)
    sites = site_sd**2 * np.array([[1, 0.8, 0.64], [0.8, 1, 0.8], [0.64, 0.8, 1]])
    regression, gaps = linked.regressions[name], []
    for shift in np.random.default_rng(0).normal(0, 0.2, (5, regression.mode.size)):
        parameters = regression.mode + shift
        with_link, without = (
            posterior.density_without_periods(parameters, np.empty(shift.size), regression.records, prior)
            for prior in (regression.prior, problem.regressions[name].prior)
        )
        stand = stats.multivariate_normal(parameters[2:5] - site_sd**2 / 2, np.cov(logs.T) + sites)
        gaps.append(with_link - without - stand.logpdf(logs.mean(axis=0)))
    assert np.ptp(gaps) < 1e-8

    target = linked.targets[name]
    assert target.data.prior is regression.prior
    position = np.random.default_rng(1).normal(size=target.data.offset.size + 1)
    assert_gradient_matches(target, position, rtol=1e-4, atol=1e-4, step=1e-4)


def test_the_other_rates_are_left_alone(problem, linked):
    for name in "ingrowth", "logging":
        np.testing.assert_array_equal(linked.regressions[name].mode, problem.regressions[name].mode)


def test_a_narrow_link_holds_the_region_to_the_stand(inputs, fits):
    taxon, unlinked = fits[0]
    options = OPTIONS.model_copy(update={"link": (LINK.model_copy(update={"growth_sd": 0.01}),)})
    tree = fit(inputs, taxon, 60, options, [(None, stand_with(growth=0.5, spread=0.002))])
    levels = tree["posterior"]["growth_level"].sel(knot_cm=tree["link"]["knot_cm"]).mean("draw")
    np.testing.assert_allclose(np.exp(levels), 0.5, rtol=0.1)
    assert np.exp(unlinked["posterior"]["growth_level"].mean("draw")).max() < 0.45
    assert tree["link"].attrs["stand"] == "stand/X"


def test_a_stand_speaks_only_of_the_sizes_and_rates_that_it_saw():
    stand = stand_with()
    stand["rates"] = stand["rates"].to_dataset().drop_vars("survival")
    stand["observed_data"] = xr.Dataset({"census_diameter": ("census", [11.0] * 19 + [27.0] * 20)})
    group = Linked.to(stand, LINK, knots_from(2.54)).group
    assert (group["rate"].values.tolist(), group["knot_cm"].values.tolist()) == (["growth"], [20])

    stand["observed_data"] = xr.Dataset({"census_diameter": ("census", [27.0] * 19)})
    with pytest.raises(NotEnoughData, match="no size with 20 measured diameters"):
        Linked.to(stand, LINK, knots_from(2.54))
