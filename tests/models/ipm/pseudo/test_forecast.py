import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fia_files import MAPLE, MICRO, OAK, SUBPLOT, Fiadb, as_inventory
from scipy import ndimage, special, stats

import sylvacast as sc
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import SIZE_CLASS_EDGES_CM, measures_from
from sylvacast.models.ipm import pseudo
from sylvacast.models.ipm.forecast import Future, Stands, Sums, member_of_draw
from sylvacast.models.ipm.provenance import provenance
from sylvacast.models.ipm.statistics import STATISTICS, statistics_of
from sylvacast.models.ipm.valuation import Valuation
from sylvacast.store.fit import Fit
from sylvacast.store.variables.fia import ACRE_HA

MAPLES = MAPLE, 318
SEED = np.random.SeedSequence(0)
COLD, WARM = -1.0, 1.0
RATES = {
    "survival_odds": 30.0,
    "crowding_effect": 4e-4,
    "recruitment": 0.05,
    "growth_mean": 0.3,
    "growth_sd": 0.2,
    "recruit_decay": 0.4,
    "process_sd": 0.0,
    "misfit_sd": 0.0,
}
HARSH = RATES | {"survival_odds": 2.0, "growth_mean": 0.7, "recruit_decay": 2.0, "recruitment": 0.2}
STEMS = {3.556: 185.0, 7.366: 370.0, 11.938: 185.0, 12.446: 185.0, 12.7: 15.0, 30.48: 30.0}


@pytest.fixture(scope="module")
def inventory(tmp_path_factory):
    """Two maples and an oak on one plot, and an oak on another."""
    fia = Fiadb()
    fia.add("REF_SPECIES", SPCD=318, GENUS="Acer", SPECIES="saccharum", COMMON_NAME="sugar maple")
    mixed, oaks = fia.visit(plot=1), fia.visit(plot=2)
    for inches, species in (1.4, MAPLE), (4.9, 318), (4.7, OAK), (5.0, MAPLE), (12.0, 318):
        fia.tree(mixed, inches, SPCD=species)
    fia.tree(oaks, 8.0, SPCD=OAK)
    return as_inventory(fia.read(tmp_path_factory.mktemp("fia")))


@pytest.fixture(scope="module")
def project(inventory):
    """Carries plots forward, each a dict of stems per hectare by diameter, and each its own target."""
    measures = tuple(each for each in measures_from(2.54) if each.per_ha in STATISTICS)
    valuation = Valuation(measures, Allometry.fit(inventory), inventory.species_table["records"], 2.54)

    def carry(tree, plots, climates, *, parts=None, species=MAPLE, seed=SEED, **changes):
        index, draws = np.arange(len(plots)), tree["posterior"].sizes["draw"]
        owner = np.repeat(index, [len(plot) for plot in plots])
        diameter, per_ha = np.array([stem for plot in plots for stem in plot.items()]).T
        stems = {"stand": owner, "part": owner, "species": species, "diameter": diameter, "per_ha": per_ha}
        stands = Stands(
            pd.DataFrame({"identity": index, "forest_share": 1.0}),
            pd.DataFrame({"stand": index, "share": 1.0}),
            pd.DataFrame(stems),
            statistics_of(diameter),
        )
        climate = np.pad(np.array(climates, dtype=float), ((0, 0), (0, 1)))[..., None]
        weight = np.ones((index.size, draws))
        future = Future(np.full(index.size, 2020), climate[None], weight, index[:, None], index.size)
        future = future._replace(**changes)
        fit = Fit("ipm", {"Acer": tree.assign(provenance_of(inventory))}, {"Acer": parts or {}})
        sums = Sums.zeros(future, 1, len(measures))
        pseudo.forecaster(fit, {"Acer": MAPLES}, valuation, draws=draws).project(stands, future, seed, sums)
        return sums

    return carry


def provenance_of(inventory):
    return {name: xr.DataTree(group) for name, group in provenance(inventory, MAPLES).items()}


def stored(rates, beta=None, draws=1, misfit=0.0, seed=1):
    """A fit with two climate bins, whose mean climates are `COLD` and `WARM`."""
    posterior = {
        name: (("chain", "draw"), np.broadcast_to(value, (1, draws))) for name, value in rates.items()
    }
    if beta is not None:
        posterior["climate_effect"] = (("chain", "draw", "variable"), np.full((1, draws, 1), beta))
    limits = {"climate_low": -2.0, "climate_high": 2.0, "climate_mean": 0.0, "climate_sd": 1.0}
    constants = {name: ("variable", [value]) for name, value in limits.items()} | {
        "bins_per_variable": 2,
        "bin_climate": (("bin", "variable"), [[COLD], [WARM]]),
        "error_covariance": (("measure", "other_measure"), 0.5 + 0.5 * np.eye(3)),
        "plot_scatter": ("measure", [2.0, 0.1, 30.0]),
        "misfit": (("chain", "draw", "measure"), np.full((1, draws, 3), misfit)),
        "error_seed": seed,
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(posterior), "constant_data": xr.Dataset(constants)})


def product_of_kernels(stems, years):
    """The measures and size classes after `years` of (rates, z β), on a mesh 20 times as fine as FIA's."""
    width = 0.254 / 20
    lower = 2.54 + width * np.arange(12_000)
    now = sum(per_ha / 20 * (np.abs(lower + width / 2 - d - 0.127) < 0.127) for d, per_ha in stems.items())
    own = np.average(list(stems.values()), weights=list(stems.values()))
    for rates, effect in years:
        step = stats.norm.pdf(width * np.arange(-250, 251), rates["growth_mean"], rates["growth_sd"])
        grown = ndimage.convolve1d(now, step / step.sum(), mode="constant")
        grown[0] += now.sum() - grown.sum()
        odds = np.log(rates["survival_odds"]) - rates["crowding_effect"] * max(now.sum() - own, 0.0)
        recruits = np.diff(stats.expon.cdf(lower, 2.54, 1 / rates["recruit_decay"]), append=1.0)
        recruits *= np.exp(-rates.get("recruit_crowding", 0.0) * max(now.sum() - own, 0.0))
        now = np.exp(effect) * (special.expit(odds) * grown + rates["recruitment"] * now.sum() * recruits)
    recorded = np.round(2.54 + 0.254 * (np.arange(lower.size) // 20), 3)
    return now @ statistics_of(recorded), np.histogram(recorded, [*SIZE_CLASS_EDGES_CM, np.inf], weights=now)[
        0
    ]


def assert_matches(sums, expected, target=0):
    np.testing.assert_allclose(sums.stock[target, 0, -1, :, 0], expected[0], rtol=4e-3)


@pytest.mark.parametrize(
    ("mean", "sd", "years"), [(0.3, 0.2, 1), (0.3, 0.2, 30), (0.03, 0.04, 40), (0, 0.4, 9)]
)
def test_a_projection_is_the_product_of_its_kernels_on_a_fine_mesh(project, mean, sd, years):
    rates = RATES | {"growth_mean": mean, "growth_sd": sd, "recruit_crowding": 5e-4}
    climate = np.resize([COLD, WARM, WARM], years)
    sums = project(stored(rates, 0.03), [STEMS], [climate])
    expected = product_of_kernels(STEMS, [(rates, 0.03 * z) for z in climate])
    assert_matches(sums, expected)
    np.testing.assert_allclose(sums.sizes[0, :, 0], expected[1], atol=2e-3 * expected[1].sum())


def test_cold_cold_warm_is_not_warm_cold_cold(project):
    climates, parts = [[COLD, COLD, WARM], [WARM, COLD, COLD]], {"bin01": stored(HARSH, draws=3, seed=2)}
    sums = project(stored(RATES, 0.03), [STEMS, STEMS], climates, parts=parts)
    cold, warm = (HARSH, 0.0), (RATES, 0.03)
    assert_matches(sums, product_of_kernels(STEMS, [cold, cold, warm]), 0)
    assert_matches(sums, product_of_kernels(STEMS, [warm, cold, cold]), 1)
    assert not np.allclose(*sums.stock[:, 0, -1], rtol=0.01)


def test_no_stem_leaves_at_either_end_in_fifty_years(project):
    rates = RATES | {"survival_odds": 1e15, "recruitment": 0.0, "growth_mean": 0.0, "growth_sd": 0.6}
    sums = project(stored(rates, 0.0), [{2.794: 185.0, 250.0: 15.0}], [[COLD] * 50])
    np.testing.assert_allclose(sums.stock[0, 0, 1:, [0, 2]].sum(axis=0), 200.0)
    assert sums.sizes.sum() == pytest.approx(200.0) and sums.sizes.min() >= 0


def test_the_first_year_is_the_taxons_own_stems_as_measured(inventory):
    tree = stored(RATES | {"process_sd": 0.1}, 0.03, draws=4).assign(provenance_of(inventory))
    tree["constant_data"] = tree["constant_data"].to_dataset().assign_coords(variable=["z"])
    tree.attrs = {
        "model": "ipm",
        "status": "ok",
        "options": json.dumps({"method": "pseudo", "variables": ["z"]}),
    }
    plots = replace(inventory, plots=inventory.plots.assign(z=("plot", [COLD, COLD]), kind=("plot", [1, 2])))
    forecast = sc.project(Fit("ipm", {"Acer": tree}), plots, until=2012, by="kind")
    found = forecast[list(STATISTICS)].to_dataarray().squeeze().compute()
    per_ha = np.array([MICRO, MICRO, SUBPLOT, SUBPLOT]) / ACRE_HA
    own = per_ha @ statistics_of(np.array([3.556, 12.446, 12.7, 30.48]))
    np.testing.assert_allclose(found.sel(domain="kind=1", year=2010).T / own, 1, rtol=1e-12)
    assert found.sel(domain="kind=1", year=2012).std("draw").all()
    assert not found.sel(domain="kind=2").any()


def test_size_classes_hold_the_stems_of_the_last_year(project):
    sums = project(stored(RATES | {"process_sd": 0.1}, 0.03, draws=4), [STEMS], [[COLD] * 2])
    np.testing.assert_allclose(sums.sizes[0].sum(axis=0), sums.stock[0, 0, -1, [0, 2]].sum(axis=0))


def test_stands_without_the_taxon_add_nothing(project):
    sums = project(stored(RATES, 0.0), [STEMS], [[COLD]], species=OAK)
    assert not any(each.any() for each in sums)


def test_chunks_share_their_errors_whatever_their_seeds(project):
    tree = stored(RATES | {"process_sd": 0.05, "misfit_sd": 0.01}, 0.03, draws=50)
    plots, climates = [STEMS, {20.0: 15.0}], [[COLD, WARM, WARM], [COLD, COLD, WARM]]
    whole = project(tree, plots, climates)
    chunks = [
        project(tree, [plot], [climate], seed=np.random.SeedSequence(seed))
        for seed, (plot, climate) in enumerate(zip(plots, climates, strict=True))
    ]
    np.testing.assert_allclose(whole.stock, np.concatenate([each.stock for each in chunks]))
    np.testing.assert_allclose(whole.sizes, sum(each.sizes for each in chunks))


def test_every_draw_is_carried_with_its_own_weight(project):
    recruitment = np.linspace(0.0, 0.1, 20_000)
    tree = stored(RATES | {"recruitment": recruitment, "crowding_effect": 0.0}, 0.0, recruitment.size)
    sums = project(tree, [STEMS], [[COLD]], weight=1 + recruitment[None])
    expected = (1 + recruitment) * (30 / 31 + recruitment) * sum(STEMS.values())
    np.testing.assert_allclose(sums.sizes[0].sum(axis=0), expected)


def test_process_error_keeps_the_mean_and_adds_up_as_a_random_walk(project):
    plain, noisy = (
        project(stored(RATES | {"process_sd": sd}, 0.0, 20_000), [STEMS], [[COLD] * 9]).stock[0, 0, -1]
        for sd in (0.0, 0.1)
    )
    np.testing.assert_allclose((noisy / plain).mean(axis=1), 1.0, atol=0.01)
    np.testing.assert_allclose(np.log(noisy / plain).std(axis=1), 0.3, atol=0.01)


def test_the_fitted_misfit_fades(project):
    plain, shifted = (
        project(stored(RATES, 0.0, misfit=each), [STEMS], [[COLD] * 30]).stock[0, 0, 1:, 0, 0]
        for each in (0.0, 0.02)
    )
    np.testing.assert_allclose(np.diff(np.log(shifted / plain), prepend=0), 0.02 * 0.9 ** np.arange(1, 31))


def test_single_trees_scatter_about_the_projection(project):
    expected, found = (
        project(stored(RATES, 0.0, 20_000), [STEMS], [[COLD] * 5], single_trees=each).stock[0, 0, -1]
        for each in (False, True)
    )
    np.testing.assert_allclose(found.mean(axis=1), expected[:, 0], rtol=0.02)
    start = list(STEMS.values()) @ statistics_of(np.array(list(STEMS)))
    variance = 5 * np.array([2.0, 0.1, 30.0]) * (start + expected[:, 0]) / 2
    np.testing.assert_allclose(found.var(axis=1), variance, rtol=0.06)


def test_each_draw_of_an_ensemble_is_that_of_its_member_alone(project):
    rates = RATES | {"growth_mean": np.linspace(0.2, 0.5, 7), "process_sd": 0.1, "misfit_sd": 0.1}
    tree, parts = stored(rates, beta=0.1, draws=7), {"bin01": stored(HARSH, draws=7)}
    members = np.array([[COLD] * 4, [COLD, WARM, WARM, COLD], [WARM] * 4])[:, None, :, None]
    *alone, together = (
        project(tree, [STEMS], [[COLD] * 3], parts=parts, covariates=each, budget=True)
        for each in (*members[:, None], members)
    )
    for draw, member in enumerate(member_of_draw(3, 7)):
        for found, expected in zip(together[:4], alone[member][:4], strict=True):
            np.testing.assert_allclose(found[..., draw], expected[..., draw], rtol=1e-6)
    assert not np.allclose(alone[0].stock, alone[1].stock)
