from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stand_fits import TINY, fitted, prepared, simulated

from sylvacast.analysis.rates import rate_table
from sylvacast.analysis.schedules import schedules
from sylvacast.errors import InputError, NotEnoughData
from sylvacast.models.stand import Survey, Truth
from sylvacast.models.stand.series import comparable
from sylvacast.models.stand.vital_rates import VitalRates

SURVEY = Survey(plots=2, trees=110, traps=20, side_m=70.0, cored=0.3, crown_measured=0.3)
NOTHING_BUT_TAPES = ("cores", "crowns", "shade", "reproduction", "traps", "deaths")


@pytest.fixture(scope="module")
def stand():
    return simulated(0, SURVEY, female_share=0.6, risk_level=0.05, ring_lag=0.5)


@pytest.fixture(scope="module")
def fit(stand):
    return fitted(prepared(stand.inputs, "cores", covariates=("rain",), holdout=True), 400, chains=1)


def test_the_truth_is_recovered_and_the_posterior_is_narrower_than_the_prior(fit):
    truth, posterior = asdict(Truth(female_share=0.6, ring_lag=0.5)), fit["posterior"].to_dataset()
    names = [name for name in truth if name in posterior]
    mean, sd = posterior.mean(["chain", "draw"]), posterior.std(["chain", "draw"])
    errors = np.hstack([(mean[name] - np.squeeze(truth[name])) / sd[name] for name in names])
    assert len(names) > 35
    assert abs(errors).max() < 4
    assert 0.5 < errors.std() < 1.4
    for name in "growth_light", "growth_sd", "tape_sd", "ring_share", "light_shade", "u", "detection":
        assert posterior[name].std() < 0.4 * fit["prior"][name].std(), name


@pytest.mark.parametrize("state", ["diameter", "increment", "light"])
def test_intervals_of_each_trees_history_hold_the_truth(stand, fit, state):
    latent, trees = fit["latent"].to_dataset(), fit["trees"]
    plot, label = (
        np.array([int(name.lstrip("P")) - 1 for name in trees[key].values]) for key in ("plot", "label")
    )
    tree = (plot * SURVEY.trees + label)[latent["tree_index"]]
    true = stand.states[state].to_numpy()[tree, latent["year"] - 2001]
    assert 0.8 < ((latent[f"{state}_q05"] < true) & (true < latent[f"{state}_q95"])).mean() < 0.95


def test_rates_match_the_simulated_trees(stand, fit):
    near = stand.states["alive"] & (abs(stand.states["diameter"] - 20) < 5)
    rates = fit["rates"].to_dataset().sel(diameter_cm=20).mean()
    assert rates["growth"] == pytest.approx(stand.states["increment"].where(near).mean().item(), rel=0.15)
    assert rates["mature"] == pytest.approx(stand.states["mature"].where(near).mean().item(), abs=0.2)
    # Traps tell the crop of all the trees far better than how it is shared among sizes.
    bearing = stand.states[["diameter", "seeds", "alive"]].to_dataframe().query("alive and seeds > 0")
    crops = fit["rates"]["seeds"].mean(["chain", "draw"])
    expected = np.interp(bearing["diameter"], crops["diameter_cm"], crops)
    assert expected.mean() == pytest.approx(bearing["seeds"].mean(), rel=0.4)
    hazard = Truth(risk_level=0.05).hazard(stand.states["increment"].where(near), 20.0).mean().item()
    assert 1 - rates["survival"] == pytest.approx(hazard, rel=0.5)


def test_risk_falls_with_growth_and_rises_with_size_in_large_trees(fit):
    vital_rates = VitalRates.of(fit)
    assert (np.diff(vital_rates.risk(np.array(20.0), np.linspace(-7, 2, 40))) <= 1e-12).all()
    assert (np.diff(vital_rates.risk(np.linspace(25, 150, 40), np.array(-1.0))) >= -1e-12).all()


def test_each_kind_of_data_is_checked_and_passes(fit):
    checks = fit["checks"].to_dataset().to_dataframe()
    kinds = {
        "census",
        "ring",
        "crown_class",
        "crown_area",
        "reproduction",
        "count",
        "count_by_covariates",
        "growth",
        "death",
    }
    assert set(checks["kind"]) == kinds
    assert checks["observed"].between(checks["q05"], checks["q95"]).mean() > 0.75


def test_rates_stand_beside_the_plain_means_of_the_sizes_that_were_seen(fit):
    rows, taped = rate_table(fit["rates"].to_dataset()), fit["observed_data"]["census_diameter"]
    growth = rows.query("rate == 'growth' and stems >= 30")
    assert len(growth) > 3
    assert growth["observed"].between(growth["q05"], growth["q95"]).mean() > 0.7
    assert rows["diameter_cm"].between(float(taped.min()) - 2.5, float(taped.max()) + 2.5).all()


@pytest.mark.parametrize("size", [10, 20, 40])
def test_the_schedule_of_new_trees_agrees_with_the_rate_of_those_seen(stand, fit, size):
    shares = fit["trees/species"].to_series().value_counts(normalize=True).to_xarray()
    growth = schedules(fit, np.random.default_rng(0))[0]["schedules"]["mean"].sel(
        rate="growth", light="usual"
    )
    near = stand.states["alive"] & (abs(np.log(stand.states["diameter"] / size)) < np.log(2) / 2)
    seen = stand.states["increment"].where(near).mean("year").to_series().dropna()
    rate = fit["rates/growth"].sel(diameter_cm=size).mean().item()
    assert growth.dot(shares).interp(diameter_cm=size).item() == pytest.approx(rate, abs=3 * seen.sem())


def test_diameters_ahead_hold_the_unseen_cores(fit):
    last = fit["diameters_ahead"].to_dataset().to_dataframe().groupby(["plot", "tree"]).tail(1)
    held = last["observed"].between(last["q05"], last["q95"])
    assert len(last) > 20
    assert held.mean() > 0.9 - 3 * np.sqrt(0.09 / len(last))
    assert (last["q95"] - last["q05"]).median() < 2 * (last["observed"] - last["start_cm"]).median()


def test_the_pointwise_log_likelihood_is_that_of_each_record(fit):
    terms, taped = fit["log_likelihood"], fit["observed_data"]["census_diameter"]
    assert terms["census"].shape[-1] == taped.size
    assert np.isfinite(terms["census"]).all() and (terms["survival"] <= 0).all()


def test_held_out_rings_are_predicted_better_than_by_interpolation(fit):
    scores = fit["scores"].to_dataset().to_dataframe()
    assert scores.loc["model", "rmse"] < scores.loc["interpolated_and_scaled", "rmse"]
    assert 0.8 < scores.loc["model", "coverage"] < 0.98
    assert not fit["trees"]["cored"][fit["latent"]["tree_index"][fit["held_out"]["tree_year"]]].any()


@pytest.mark.parametrize(
    "options",
    [
        {"without": NOTHING_BUT_TAPES},
        {"without": NOTHING_BUT_TAPES[1:]},
        {"without": ("crowns", "reproduction"), "priors": "clark2010"},
    ],
)
def test_any_subset_of_the_evidence_is_fitted(options):
    fit = fitted(prepared(simulated(risk_level=0.1).inputs, **options), 12, chains=1)
    parts = set(fit["observed_data"].attrs["parts"])
    assert parts == set(NOTHING_BUT_TAPES) - set(options["without"])
    for part, name in (
        ("cores", "ring_sd"),
        ("traps", "u"),
        ("deaths", "risk_by_growth"),
        ("crowns", "class_sd"),
    ):
        assert (name in fit["posterior"]) == (part in parts)
    assert 0.1 < fit["rates"]["growth"].sel(diameter_cm=20).mean() < 0.6


def test_the_last_interval_of_a_dead_tree_has_the_span_of_a_survivors():
    """Otherwise year effects could tell the dead from the living."""
    study = prepared(simulated(0, replace(TINY, interval=3, cored=0.0), risk_level=0.1).inputs).arrays.study
    assert study.intervals["unlived"].any()
    assert set(study.intervals.query("grows > 0")["years"]) == {3}


def test_a_chain_resumes_from_its_state_alone():
    problem = prepared(simulated().inputs)
    state = problem.sample(np.random.default_rng(0), 3, None).state
    first, second = (problem.sample(np.random.default_rng(1), 5, state) for _ in range(2))
    xr.testing.assert_identical(first.posterior, second.posterior)
    assert first.latent["number"][0] == 3


def test_priors_are_set_by_species():
    prior = {
        "arbor speciesB": {"growth_intercept": {"lower": 0.5}},
        "Arbor": {"tape_sd": {"mean": 0.3, "sd": 0}},
    }
    problem = prepared(simulated().inputs, prior=prior, without=NOTHING_BUT_TAPES)
    posterior = problem.sample(np.random.default_rng(0), 20, None).posterior
    assert list((posterior["growth_intercept"] > 0.5).all("draw")) == [False, True]
    assert (posterior["tape_sd"] == 0.3).all()
    assert posterior["tape_sd"].attrs["fixed"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"Arbr": {}}}, "'Arbr' is no taxon or species of this fit. Did you mean 'Arbor'"),
        ({"prior": {"all": {"tape": {}}}}, "no parameter 'tape'. Did you mean 'tape_sd'"),
        ({"prior": {"Arbor speciesA": {"u": {}}}}, "the species of a genus share u"),
        ({"prior": {"all": {"growth_lag": {"lower": 2}}}}, "growth_lag is left with no possible value"),
        ({"prior": {"all": {"growth_lag": {"mean": 1, "sd": 0}}}}, "growth_lag is fixed at 1; expected"),
        ({"prior": {"all": {"tape_sd": {"mean": -1, "sd": 0}}}}, "tape_sd is fixed at -1; expected"),
        ({"covariates": ("rian",)}, "no column 'rian' of numbers.* Did you mean 'rain'"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        prepared(simulated().inputs, **options)


def test_a_stand_seen_once_is_skipped():
    with pytest.raises(NotEnoughData, match="0 trees measured twice or cored"):
        prepared(simulated(0, replace(TINY, years=3, interval=5, cored=0.0)).inputs)


def test_a_wrong_digit_is_not_taken_for_growth():
    inputs = simulated().inputs.copy(deep=True)
    clean, censuses = prepared(inputs).arrays.study, inputs["stand/censuses"]
    tree = int(np.bincount(censuses["tree_index"]).argmax())
    rows = np.flatnonzero(censuses["tree_index"] == tree)
    censuses["diameter"][rows[1:]] += 10
    study = prepared(inputs).arrays.study
    assert list(study.censuses.query("tree_index == @tree")["year"]) == list(censuses["year"][rows[1:]])
    assert len(study.censuses) == len(clean.censuses) - 1
    assert "too great to be growth start a new series: 1." in " ".join(study.notes)
    assert study.trees.set_index("tree_index")["entered"][tree] == censuses["year"][rows[0]]


@pytest.mark.parametrize(("smallest", "least"), [(0.3, 1), (2.9, 3), (10.0, 5)])
def test_size_counts_from_where_the_censuses_begin(smallest, least):
    inputs = simulated().inputs.copy(deep=True)
    diameter = inputs["stand/censuses"]["diameter"].to_numpy()
    diameter *= smallest / np.quantile(diameter, 0.01)
    diameter[diameter.argmin()] = 0.1
    assert prepared(inputs).arrays.design.reference.least_cm == least


def test_the_stored_vital_rates_are_flat_below_the_least_diameter(fit):
    growth = VitalRates.of(fit).growth(0, np.array([1.0, 3.0, 8.0]), np.zeros(3), 0.0)
    assert (growth[:, 0] == growth[:, 1]).all() and (growth[:, 1] != growth[:, 2]).all()


@pytest.mark.parametrize("outlier", [46.0, 36.0])
def test_an_outlier_is_dropped_and_its_neighbours_kept(outlier):
    diameters = [40, 40.5, outlier, 41.5, 42]
    census = {"tree_index": 0, "series": 0, "year": range(2000, 2025, 5), "diameter_sd": np.nan}
    kept = comparable(pd.DataFrame(census | {"diameter": diameters}), [])
    assert list(kept["diameter"]) == [40, 40.5, 41.5, 42]


def test_a_count_that_lacks_a_kind_of_seed_is_missing():
    inputs = simulated().inputs.copy(deep=True)
    seeds = inputs["stand/seeds"].to_dataset()
    whole, dim = prepared(inputs).arrays.study.trapping.cells, seeds["year"].dims[0]
    other = seeds.assign(species_index=0 * seeds["species_index"])
    inputs["stand/seeds"] = xr.concat(
        [seeds, other.drop_isel({dim: int(other["count_min"].argmax(dim))})], dim
    )
    assert (
        prepared(inputs).arrays.study.trapping.cells["exposure"].gt(0).sum()
        == whole["exposure"].gt(0).sum() - 1
    )
