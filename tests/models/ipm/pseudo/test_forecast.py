import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special, stats

from sylvacast.models.ipm import pseudo
from sylvacast.models.ipm.forecast import SIZE_CLASS_EDGES_CM, Future, Stands, measures_of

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


def forecaster(fit, **parts):
    return pseudo.forecaster("Acer", (316, 318), fit, parts)


def setting(plots, climates, draws=1, species=316):
    """Each plot is a dict of stems per hectare by diameter, and is its own group."""
    index, first = np.arange(len(plots)), np.cumsum([0, *map(len, plots)])
    diameter, per_ha = np.array([stem for plot in plots for stem in plot.items()]).T
    stands = Stands(
        index, index, first, np.broadcast_to(species, first[-1]), diameter, per_ha, np.ones(index.size)
    )
    climate = np.pad(np.array(climates, dtype=float), ((0, 0), (0, 1)))[..., None]
    weight = np.ones((draws, index.size))
    return stands, Future(np.full(index.size, 2020), climate, 1.0, weight, index, index.size), SEED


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
        now = np.exp(effect) * (special.expit(odds) * grown + rates["recruitment"] * now.sum() * recruits)
    recorded = np.round(2.54 + 0.254 * (np.arange(lower.size) // 20), 3)
    return now @ measures_of(recorded), np.histogram(recorded, [*SIZE_CLASS_EDGES_CM, np.inf], weights=now)[0]


def assert_matches(sums, expected, group=0):
    np.testing.assert_allclose(sums.measures[0, 0, group, -1], expected[0], rtol=4e-3)


@pytest.mark.parametrize(
    ("mean", "sd", "years"), [(0.3, 0.2, 1), (0.3, 0.2, 30), (0.03, 0.04, 40), (0, 0.4, 9)]
)
def test_a_projection_is_the_product_of_its_kernels_on_a_fine_mesh(mean, sd, years):
    rates, climate = RATES | {"growth_mean": mean, "growth_sd": sd}, np.resize([COLD, WARM, WARM], years)
    sums = forecaster(stored(rates, 0.03)).project(*setting([STEMS], [climate]))
    expected = product_of_kernels(STEMS, [(rates, 0.03 * z) for z in climate])
    assert_matches(sums, expected)
    np.testing.assert_allclose(sums.sizes[0, 0], expected[1], atol=2e-3 * expected[1].sum())


def test_cold_cold_warm_is_not_warm_cold_cold():
    model = forecaster(stored(RATES, 0.03), bin01=stored(HARSH, draws=3, seed=2))
    sums = model.project(*setting([STEMS, STEMS], [[COLD, COLD, WARM], [WARM, COLD, COLD]]))
    cold, warm = (HARSH, 0.0), (RATES, 0.03)
    assert_matches(sums, product_of_kernels(STEMS, [cold, cold, warm]), 0)
    assert_matches(sums, product_of_kernels(STEMS, [warm, cold, cold]), 1)
    assert not np.allclose(*sums.measures[0, 0, :, -1], rtol=0.01)


def test_no_stem_leaves_at_either_end_in_fifty_years():
    rates = RATES | {"survival_odds": 1e15, "recruitment": 0.0, "growth_mean": 0.0, "growth_sd": 0.6}
    sums = forecaster(stored(rates, 0.0)).project(*setting([{2.794: 185.0, 250.0: 15.0}], [[COLD] * 50]))
    np.testing.assert_allclose(sums.measures[0, 0, 0, :, [0, 2]].sum(axis=0), 200.0)
    assert sums.sizes.sum() == pytest.approx(200.0) and sums.sizes.min() >= 0


@pytest.mark.parametrize("years", [0, 2])
def test_step_0_is_the_taxons_own_stems_as_measured(years):
    model = forecaster(stored(RATES | {"process_sd": 0.1}, 0.03, draws=4))
    arguments = setting([STEMS, {20.0: 15.0}], [[COLD] * years] * 2, 4, [316, 318, 12, 316, 316, 318, 12])
    own = np.array([stem for stem in STEMS.items() if stem[0] != 11.938])
    sums = model.project(*arguments)
    for measures in (sums.measures, model.resurvey(*arguments)):
        np.testing.assert_allclose(measures[:, 0, 0, 0], [own[:, 1] @ measures_of(own[:, 0])] * 4, rtol=1e-14)
        assert not measures[:, 0, 1].any()
    np.testing.assert_allclose(sums.sizes[:, 0].sum(axis=1), sums.measures[:, 0, 0, -1, [0, 2]].sum(axis=1))


def test_stands_without_the_taxon_add_nothing():
    sums = forecaster(stored(RATES, 0.0)).project(*setting([STEMS], [[COLD]], species=12))
    assert sums.measures.shape == (1, 1, 1, 2, 3) and not sums.measures.any()


def test_chunks_share_their_errors_whatever_their_seeds():
    model = forecaster(stored(RATES | {"process_sd": 0.05, "misfit_sd": 0.01}, 0.03, draws=50))
    plots, climates = [STEMS, {20.0: 15.0}], [[COLD, WARM, WARM], [COLD, COLD, WARM]]
    whole = model.project(*setting(plots, climates, 50))
    chunks = [
        model.project(*setting([plot], [climate], 50)[:2], np.random.SeedSequence(seed))
        for seed, (plot, climate) in enumerate(zip(plots, climates, strict=True))
    ]
    np.testing.assert_allclose(whole.measures, np.concatenate([each.measures for each in chunks], axis=2))
    np.testing.assert_allclose(whole.sizes, sum(each.sizes for each in chunks))


def test_every_draw_is_carried_with_its_own_weight():
    recruitment = np.linspace(0.0, 0.1, 20_000)
    stands, future, _ = setting([STEMS], [[COLD]], recruitment.size)
    model = forecaster(
        stored(RATES | {"recruitment": recruitment, "crowding_effect": 0.0}, 0.0, recruitment.size)
    )
    sums = model.project(stands, future._replace(weight=1 + recruitment[:, None]), SEED)
    expected = (1 + recruitment) * (30 / 31 + recruitment) * sum(STEMS.values())
    np.testing.assert_allclose(sums.sizes[:, 0].sum(axis=1), expected)


def test_process_error_keeps_the_mean_and_adds_up_as_a_random_walk():
    arguments = setting([STEMS], [[COLD] * 9], 20_000)
    plain, noisy = (
        forecaster(stored(RATES | {"process_sd": sd}, 0.0, 20_000)).project(*arguments).measures[:, 0, 0, -1]
        for sd in (0.0, 0.1)
    )
    np.testing.assert_allclose((noisy / plain).mean(axis=0), 1.0, atol=0.01)
    np.testing.assert_allclose(np.log(noisy / plain).std(axis=0), 0.3, atol=0.01)


def test_the_fitted_misfit_fades():
    arguments = setting([STEMS], [[COLD] * 30])
    plain, shifted = (forecaster(stored(RATES, 0.0, misfit=each)).project(*arguments) for each in (0.0, 0.02))
    drift = np.diff(np.log(shifted.measures / plain.measures)[0, 0, 0, :, 0])
    np.testing.assert_allclose(drift, 0.02 * 0.9 ** np.arange(1, 31))


def test_a_resurvey_scatters_about_the_projection():
    model, arguments = forecaster(stored(RATES, 0.0, 20_000)), setting([STEMS], [[COLD] * 5], 20_000)
    expected, found = model.project(*arguments).measures[0, 0, 0], model.resurvey(*arguments)[:, 0, 0, -1]
    np.testing.assert_allclose(found.mean(axis=0), expected[-1], rtol=0.02)
    variance = 5 * np.array([2.0, 0.1, 30.0]) * (expected[0] + expected[-1]) / 2
    np.testing.assert_allclose(found.var(axis=0), variance, rtol=0.06)
