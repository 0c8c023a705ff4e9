from dataclasses import asdict

import fecundity_reference as reference
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sylvacast.models.fecundity import Survey, Truth, problem, simulate
from sylvacast.report.chapters.fecundity import chapter
from sylvacast.report.parts import Caution, Table
from sylvacast.store.datatrees import open_tree, write_tree
from sylvacast.store.results import Results

TRUTH = Truth(species_effect=(-0.4, 0.4), female_share=0.6, covariate_effect=0.4)
SURVEY = Survey(plots=2, trees=40, traps=25, years=5, side_m=90, crop_share=0.4)


def fit(inputs, draws, part=0, **options):
    """The groups that the pipeline would store for one chain."""
    prepared, rng = reference.problem_of(inputs, part, **options), np.random.default_rng(0)
    batch = prepared.sample(rng, draws, None)
    groups = {"posterior": batch.posterior, "sample_stats": batch.stats, "latent": batch.latent}
    groups = {name: group.expand_dims(chain=[0]) for name, group in groups.items()}
    return groups | prepared.results(groups, rng)


def chapter_of(folder, fits):
    """The chapter, from fits that have been through the store."""
    groups = {
        f"{name}/Arbor/{path}": group for name, stored in fits.items() for path, group in stored.items()
    }
    write_tree(str(folder), groups, {})
    table = pd.DataFrame({"fit": list(fits), "taxon": "Arbor", "status": "ok", "reason": ""})
    return chapter(Results("", xr.DataTree(), open_tree(str(folder)), None, {"fits": table}), "fecundity")


@pytest.fixture(scope="module")
def simulated():
    return simulate(TRUTH, SURVEY, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fitted(simulated):
    """Without every fifth trap."""
    return fit(simulated.inputs, 250, part=1, holdout=True, covariates=("light",))


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(problem, "WARM_UP", 40)


def test_the_truth_is_recovered_and_the_posterior_is_narrower_than_the_prior(fitted):
    posterior, prior = fitted["posterior"], fitted["prior"]
    for name, value in asdict(TRUTH).items():
        draws = posterior[name].squeeze("chain")
        if name == "off_map_density":  # about lognormal, and so skewed
            draws, value = np.log(draws), np.log(value)
        assert (abs(draws.mean("draw") - np.array(value)) < 3.5 * draws.std("draw")).all(), name
    for name in "u", "size_effect", "covariate_effect", "mature_diameter", "identified":
        assert posterior[name].std() < prior[name].std() / 3, name
    assert not fitted["sample_stats"]["diverging"].any()


def test_intervals_hold_the_trees_crops(simulated, fitted):
    crops, bearing = fitted["latent"], simulated.seeds > 0
    inside = (crops["seeds_q05"] <= simulated.seeds) & (simulated.seeds <= crops["seeds_q95"])
    assert 0.78 < inside[bearing].mean() < 0.97
    assert np.corrcoef(np.log1p(crops["seeds_mean"]), np.log1p(simulated.seeds))[0, 1] > 0.7


def test_held_out_traps_are_predicted_better_than_by_the_plot_year_mean(fitted):
    scores = fitted["scores"].to_dataframe()
    assert scores.loc["model", "log_score"] > scores.loc["plot-year mean", "log_score"] + 0.1
    assert 0.8 < scores.loc["model", "coverage"] < 0.98


def test_rates_and_forecasts_are_on_the_scale_of_the_true_crops(simulated, fitted):
    diameter, bearing = fitted["latent"]["diameter_cm"].to_numpy(), simulated.seeds > 0
    at_30_cm = (simulated.seeds / (diameter / 30) ** 2)[bearing].mean()
    assert fitted["rates"]["seeds"].sel(diameter_cm=30).median() == pytest.approx(at_30_cm, rel=0.35)
    assert fitted["rates"]["mature"].sel(diameter_cm=20).median() == pytest.approx(1 / (1 + 1.1**6), abs=0.2)
    usual = simulated.seeds.reshape(-1, SURVEY.years).mean(axis=1)
    assert np.corrcoef(fitted["forecast"]["seeds_q50"], usual)[0, 1] > 0.6
    assert 0.4 < fitted["forecast"]["seeds_q50"].sum() / usual.sum() < 1.5
    assert (fitted["forecast"]["year"] == 2016).all()


def test_a_chain_resumes_from_its_state_alone(brief):
    first, second = (reference.problem_of(reference.awkward_inputs()) for _ in range(2))
    state = first.sample(np.random.default_rng(0), 5, None).state
    kept = {name: values.copy() for name, values in state.items()}
    batches = [prepared.sample(np.random.default_rng(1), 5, state) for prepared in (first, second)]
    xr.testing.assert_identical(*(batch.posterior for batch in batches))
    np.testing.assert_equal(state, kept)
    assert np.ptp(batches[0].posterior["u"].to_numpy()) > 0


def test_the_chapter_gives_the_estimates_and_the_held_out_scores(tmp_path, simulated, fitted, brief):
    years = fit(simulated.inputs, 10, part=2, holdout=True)
    written = chapter_of(tmp_path, {"fecundity": fitted, "fecundity_traps": fitted, "fecundity_years": years})
    assert f"{float(fitted['posterior']['mean_distance'].median()):.1f} m" in written.findings[0]
    (scores,) = (part.rows for part in written.sections[-1].parts if isinstance(part, Table))
    assert list(scores["Predicted by"]) == [
        "model",
        "plot-year mean",
        "model",
        "plot mean",
        "plot-year mean, known afterwards",
    ]


def test_the_papers_variant_reports_the_papers_parameters(tmp_path, brief):
    inputs = simulate(
        Truth(off_map_density=0), Survey(plots=1, trees=15, traps=8, years=2), np.random.default_rng(0)
    ).inputs
    groups = fit(inputs, 10, variant="clark2004")
    paper = groups["posterior"]
    assert not {"off_map_density", "trap_sd", "count_sd", "year_sd"} & set(paper)
    spread = np.log(10) ** 2 * (paper["sigma2"] + paper["tau2"]) / 2
    np.testing.assert_allclose(
        10 ** paper["alpha0"] * 30 ** paper["size_effect"] * np.exp(spread), paper["mean_crop"]
    )
    written = chapter_of(tmp_path, {"fecundity": groups})
    assert not any(isinstance(part, Caution) for section in written.sections for part in section.parts)


def test_a_trees_seed_has_nested_bands_and_spreads_by_the_kernel(fitted):
    crops, rain = fitted["seed_schedules"], fitted["colonisation"]
    order = ["years_q05", "trees_q05", "parameters_q05", "median", "parameters_q95", "trees_q95", "years_q95"]
    for bands in crops, rain:
        assert (np.diff(bands[order].to_dataarray(), axis=0) >= 0).all()
    u, squared = float(fitted["posterior"]["u"].median()), rain["distance_m"] ** 2
    expected = crops["median"].sel(diameter_cm=25) * u / (np.pi * (u + squared) ** 2)
    np.testing.assert_allclose(rain["median"], expected, rtol=0.2)
    assert crops["median"].sel(diameter_cm=25).diff("species") > 0
