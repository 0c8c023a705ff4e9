import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import stats
from scipy.special import expit
from seedling_fits import COWEETA, fitted, inputs_of, problem_of, sampled, saved

from sylvacast.errors import InputError, NotEnoughData
from sylvacast.inference.diagnostics import judge, parameter_table
from sylvacast.models.seedlings import MODEL, SeedlingsOptions, simulate
from sylvacast.models.seedlings.convolution import convolve
from sylvacast.store.schema import rows_of


@pytest.fixture(scope="module")
def coweeta():
    return fitted(COWEETA)


def written(folder, *lines):
    (folder / "counts.csv").write_text("\n".join(lines))
    return folder / "counts.csv"


def test_coweeta_matches_quadrature(coweeta):
    table = parameter_table(coweeta["posterior"])
    assert judge(table, coweeta["sample_stats"]).converged
    errors = (table["mean"] - [0.256, 0.200, 0.516, 1.75, 0.884, 0.342]).abs()
    rounding = np.array([1, 1, 1, 10, 1, 1]) * 0.0005
    assert (errors < 3.5 * table["sd"] / np.sqrt(table["ess_bulk"]) + rounding).all()
    np.testing.assert_allclose(table["sd"][:4], [0.053, 0.036, 0.077, 0.28], rtol=0.07)


def test_sensitivity_by_reweighting_equals_a_fit_under_that_prior(coweeta):
    refit = sampled(problem_of(COWEETA, priors={"f_new": {"alpha": 9}}))["posterior"]
    means = coweeta["sensitivity"]["mean"]
    for name in "p_old", "p_new", "f_new":
        reweighted = means.sel(assumption="f_new ~ Beta(9, 1)", parameter=name)
        assert float(reweighted) == pytest.approx(float(refit[name].mean()), abs=0.008)
    assert means.sel(assumption="f_new fixed at 0.9", parameter="p_new") > 0.28


def test_checks_find_that_coweeta_arrivals_are_not_poisson(coweeta):
    assert coweeta["predicted"]["new_dispersion"].min() > 2
    assert coweeta["survival"]["year"].values.tolist() == [1993, 1994, 1995, 1996]


@pytest.mark.parametrize(("tagged", "low", "high"), [(80, 0.93, 1.07), (0, 1.15, 3)])
def test_tags_add_nothing_only_to_a_tagged_survey(tmp_path, tagged, low, high):
    table = simulate(np.random.default_rng(1), quadrats=80, arrival_rate=3, tagged=tagged)
    groups = fitted(saved(table, tmp_path), 1500, 2, detection="perfect")
    ratio = groups["tagging"]["fitted_length"] / groups["tagging"]["tagged_length"]
    assert ((low < ratio) & (ratio < high)).all()
    for age in "old", "new":
        assert 0.7 < groups["predicted"][f"{age}_dispersion"].sel(quantile=0.5) < 1.3


def test_a_bad_year_shows_without_year_effects(tmp_path):
    shift = np.array([0.5, 0.5, -1.0, 0.0, 0.0])
    rates = {"p_old": expit(1 + shift), "p_new": expit(-1 + shift), "arrival_rate": 10, "first_old": 10}
    table = simulate(np.random.default_rng(2), quadrats=50, tagged=25, **rates)
    survival = fitted(saved(table, tmp_path), 300, 1, detection="perfect")["survival"]
    np.testing.assert_allclose(survival["p_old_by_year"].sel(quantile=0.5), rates["p_old"][:4], atol=0.05)


def test_minimal_detection_equals_a_plain_grid():
    table = pd.read_csv(COWEETA).pivot(index="quadrat", columns="year", values=["old", "new"])
    old, new = table["old"].to_numpy(), table["new"].to_numpy()
    raised = np.maximum(new[:, :-1], np.diff(old))
    p = np.linspace(0.0025, 0.9975, 200)
    log_mass = np.zeros((200, 200))
    for a, b, m in zip(old[:, :-1].flat, raised.flat, old[:, 1:].flat, strict=True):
        x = np.arange(a + 1)[:, None]
        log_mass += np.log(stats.binom.pmf(x, a, p).T @ stats.binom.pmf(m - x, b, p))
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()

    problem = problem_of(COWEETA, detection="minimal")
    exact, draws = problem.sampler, sampled(problem)["posterior"]
    for k, (name, axis) in enumerate({"p_old": exact.old, "p_new": exact.new}.items()):
        mean = mass.sum(axis=1 - k) @ p
        assert exact.mass.sum(axis=1 - k) @ axis.centres == pytest.approx(mean, abs=1e-7)
        assert float(draws[name].mean()) == pytest.approx(mean, abs=0.003)
    arrivals = (0.4 + raised.sum() + new[:, -1].sum()) / 300.1
    assert float(draws["arrival_rate"].mean()) == pytest.approx(arrivals, abs=0.004)


@pytest.mark.parametrize(("quadrats", "size", "tagged"), [(3, 5000, 0), (20, 10, 5)])
def test_the_grid_agrees_with_the_chain(tmp_path, quadrats, size, tagged):
    rates = {"arrival_rate": size, "first_old": size, "p_old": 0.7}
    table = simulate(np.random.default_rng(4), quadrats=quadrats, tagged=tagged, **rates)
    grid, chain = (
        sampled(problem_of(saved(table, tmp_path), detection=d))["posterior"] for d in ("minimal", "perfect")
    )
    for name in "p_old", "p_new":
        assert abs(grid[name].mean() - chain[name].mean()) < 0.1 * chain[name].std()
        assert float(grid[name].std() / chain[name].std()) == pytest.approx(1, abs=0.08)


def test_the_grid_resolves_a_rate_close_to_one(tmp_path):
    path = written(tmp_path, "quadrat,year,old,new", "A,1,5000,0", "A,2,5000,0")
    draws = sampled(problem_of(path, detection="minimal"))["posterior"]
    assert float(1 - draws["p_old"].mean()) == pytest.approx(1 / 5002, rel=0.06)
    assert float(draws["p_new"].std()) == pytest.approx(12**-0.5, rel=0.03)


def test_effects_and_slopes_are_recovered(tmp_path):
    rng = np.random.default_rng(5)
    light, patch = (stats.zscore(rng.normal(size=(40, 1))) for _ in range(2))
    mast = np.array([1.0, -1.0, 0.5, -0.5, 0.0])
    rates = {"arrival_rate": 20 * np.exp(0.4 * light + 0.5 * patch + mast), "p_old": expit(1 - 0.5 * light)}
    table = simulate(rng, quadrats=40, f_new=0.7, first_old=20, **rates).assign(Light=light.repeat(5))
    options = {"arrival_covariates": ["Light"], "survival_covariates": ["light"]}
    problem = problem_of(saved(table, tmp_path), arrival_effects=["quadrat", "year"], **options)
    groups = sampled(problem)
    found = parameter_table(groups["posterior"])
    assert judge(found, groups["sample_stats"]).converged
    truth = {"p_new": 0.3, "f_new": 0.7, "arrival_quadrat_sd": 0.5, "arrival_year_effect[1]": 1.0}
    truth |= {"arrival_slope[Light]": 0.4, "p_old_slope[light]": -0.5, "p_new_slope[light]": 0.0}
    found = found.set_index("parameter").loc[list(truth)]
    assert ((found["mean"] - pd.Series(truth)).abs() < 3 * found["sd"]).all()
    latent = problem.results(groups, rng)["latent"]
    assert list(latent.data_vars) == ["arrival_quadrat_effect"]
    assert np.corrcoef(latent["arrival_quadrat_effect"].mean(["chain", "draw"]), patch[:, 0])[0, 1] > 0.9


def test_a_chain_resumes_from_its_state():
    problem, rng = problem_of(COWEETA), np.random.default_rng(0)
    second = problem.sample(rng, 10, problem.sample(rng, 10, None).state)
    whole = problem.sample(np.random.default_rng(0), 20, None)
    np.testing.assert_array_equal(second.posterior["p_old"], whole.posterior["p_old"][10:])


def test_fixed_parameters_are_exact_and_marked():
    posterior = sampled(problem_of(COWEETA, fixed={"f_new": 0.9, "arrival_rate": 1.1}), 20, 1)["posterior"]
    fixed = {name for name in posterior if posterior[name].attrs.get("fixed")}
    assert fixed == {"f_new", "arrival_rate", "arrival_rate_times_f_new"}
    assert (posterior["f_new"] == 0.9).all()


@pytest.mark.parametrize("options", [{"detection": "perfect"}, {"fixed": {"f_new": 1}}])
def test_impossible_counts_are_named_with_the_options_that_explain_them(options):
    with pytest.raises(InputError) as error:
        MODEL.taxa(inputs_of(COWEETA), SeedlingsOptions(**options))
    message = str(error.value)
    assert message.splitlines()[1].strip() == "quadrat 2, year 1995 (line 9): found 1 old, expected at most 0"
    assert all(part in message for part in (COWEETA.name, 'detection = "estimated"', 'detection = "minimal"'))


def test_tags_can_make_a_count_impossible_and_minimal_detection_mends_it(tmp_path):
    path = written(tmp_path, "quadrat,year,old,new,old_survived", "A,1,5,1,", "A,2,4,0,1")
    with pytest.raises(InputError, match="found 4 old, expected at most 2"):
        problem_of(path, detection="perfect")
    counts = problem_of(path, detection="minimal").counts
    assert counts.new.tolist() == [3, 0]
    assert np.isfinite(convolve(counts.unresolved, np.array([[1.0], [1.0], [0.0]]))).all()


def test_a_skipped_year_or_a_blank_count_adds_no_transition(tmp_path):
    rows = ["A,1,1,0", "A,3,9,2", "A,4,3,", "A,5,8,1", "B,6,7,0"]
    counts = problem_of(written(tmp_path, "quadrat,year,old,new", *rows), detection="perfect").counts
    assert (counts.old.tolist(), counts.next_old.tolist(), counts.new.tolist()) == ([9], [3], [2, 0, 1, 0])


def test_taxa_are_species_or_genera_and_one_without_seedlings_is_skipped(tmp_path):
    seen = {"Acer rubrum": 1, "Acer saccharum": 5, "Nyssa sylvatica": 0}
    rows = [f"{name},A,{year},{count},{count}" for name, count in seen.items() for year in (1, 2)]
    inputs = inputs_of(written(tmp_path, "species,quadrat,year,old,new", *rows))
    assert [taxon.name for taxon in MODEL.taxa(inputs, SeedlingsOptions(top=1))] == ["Acer saccharum"]
    options = SeedlingsOptions(taxa=["acer", "Nyssa sylvatica"])
    maples, tupelo = MODEL.taxa(inputs, options)
    assert (maples.name, MODEL.prepare(inputs, maples, options).counts.old.tolist()) == ("Acer", [6])
    with pytest.raises(NotEnoughData, match="no seedling"):
        MODEL.prepare(inputs, tupelo, options)
    with pytest.raises(InputError, match="Did you mean 'Acer rubrum'"):
        MODEL.taxa(inputs, SeedlingsOptions(taxa=["Acer rubra"]))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ligth", "Did you mean 'light'"),
        ("canopy", "line 2, column canopy: found 'gap'"),
        ("light", "line 3, column light: found no value for 2"),
    ],
)
def test_a_bad_covariate_is_named(tmp_path, name, message):
    path = written(tmp_path, "quadrat,year,old,new,light,canopy", "A,1,1,1,3,gap", "A,2,1,1,,gap")
    with pytest.raises(InputError, match=message):
        MODEL.taxa(inputs_of(path), SeedlingsOptions(arrival_covariates=[name]))


@pytest.mark.parametrize(
    "options",
    [
        {"detection": "perfect", "fixed": {"f_new": 0.5}},
        {"arrival_effects": ["year", "year"]},
        {"fixed": {"p_old": 0.5, "p_new": 0.5, "f_new": 0.5, "arrival_rate": 1}},
        {"priors": {"p_old": {"alpha": 0}}},
    ],
)
def test_contradictory_options_are_refused(options):
    with pytest.raises(ValidationError):
        SeedlingsOptions(**options)


def test_year_effects_on_old_seedlings_leave_the_new_alone(tmp_path):
    p_old = np.array([0.9, 0.5, 0.7, 0.7])
    table = simulate(np.random.default_rng(0), years=4, p_old=p_old, arrival_rate=5, first_old=20, tagged=60)
    groups = fitted(saved(table, tmp_path), 200, 1, detection="perfect", old_survival_effects=["year"])
    rows = rows_of(groups["seedling_survival"]).set_index("parameter")
    old, new = rows.loc["p_old"], rows.loc["p_new"]
    assert list(rows) == ["year", "q05", "q50", "q95"]
    assert (abs(old["q50"] - p_old[:3]) < old["q95"] - old["q05"]).all()
    assert new["q50"].nunique() == 1


def test_counts_of_white_ash_agree_with_its_tags(real_data):
    posterior = sampled(problem_of(real_data / "seedlings/scbi_counts.csv.gz", "zero", taxa=["fram"]), 400, 1)
    for name, tagged, most_sd in ("p_old", 0.846, 0.02), ("p_new", 0.843, 0.1):
        draws = posterior["posterior"][name]
        assert abs(draws.mean() - tagged) < 3 * draws.std() < 3 * most_sd
