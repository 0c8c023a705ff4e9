import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from gradients import assert_gradient_matches
from scipy import special, stats

from sylvacast import read_inventory
from sylvacast.errors import NotEnoughData
from sylvacast.inference.chain import Target
from sylvacast.inference.diagnostics import judge, parameter_table
from sylvacast.inventory.design import NestedPlot, PlotDesign
from sylvacast.models.base import Taxon
from sylvacast.models.ipm import pseudo
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.pseudo import cox_density
from sylvacast.models.ipm.pseudo.density import log_density, log_likelihood
from sylvacast.models.ipm.pseudo.moments import Moments
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.simulation import pseudo as simulation
from sylvacast.simulation.pseudo import FIRST_YEAR, SPECIES, TRUTH, inventory
from sylvacast.store.variables.fia import SUBPLOT_HA

TAXON = Taxon("Acer rubrum", (SPECIES,), 1000)
PAPER = IpmOptions(variables=("z",), bins=4, fixed={"survival": 0.5, "growth": 0.0})
FREE = IpmOptions(variables=("z",), bins=4, recruit_crowding=True)
COX = FREE.model_copy(update={"likelihood": "cox"})


def simulate(seed, **design):
    return simulation.simulate(np.random.default_rng(seed), **design)


def moments_of(inputs):
    return Moments.of(Visits.read(inputs, TAXON.members, ("z",), 4))


def fit(problem, chains=4, draws=500):
    rng = np.random.default_rng(0)
    batches = [problem.sample(each, draws, None) for each in rng.spawn(chains)]
    groups = {"posterior": xr.concat([batch.posterior for batch in batches], "chain")}
    groups["sample_stats"] = xr.concat([batch.stats for batch in batches], "chain")
    return groups | problem.results(groups, rng)


def verdict(groups):
    return judge(parameter_table(groups["posterior"]), groups["sample_stats"])


def assert_recovered(posterior, crowding=0.25):
    """Each truth is within three sds, and each sd below some share of the truth."""
    for name, most in {"crowding_effect": crowding, "recruitment": 0.05, "recruit_decay": 0.03}.items():
        assert abs(posterior[name].mean() - TRUTH[name]) < 3 * posterior[name].std() < 3 * most * TRUTH[name]


@pytest.fixture(scope="module")
def untidy():
    """Partly forested plots, saplings on a smaller area, and dead stems and another species to pass over."""
    inputs, rng = simulate(0, missing=0.5, plots_per_bin=15), np.random.default_rng(1)
    visits, trees = inputs.visits, inputs.trees
    visits["forest_share"] = visits["forest_share"].copy(data=rng.choice([0.4, 1.0], visits.sizes["visit"]))
    trees["per_ha"] = trees["per_ha"] * np.where(trees["diameter"] < 12.7, 5.0, 1.0)
    trees["status"] = trees["status"].copy(data=rng.choice([1, 2], trees.sizes["record"], p=[0.9, 0.1]))
    trees["species"] = trees["species"].copy(
        data=rng.choice([SPECIES, 12], trees.sizes["record"], p=[0.9, 0.1])
    )
    species = inputs.species.to_dataframe()
    species.loc[12] = "Abies", "Abies balsamea", "balsam fir"
    return replace(inputs, species=species.sort_index().to_xarray())


@pytest.fixture(scope="module")
def paper_fit():
    return fit(pseudo.prepare(simulate(1), TAXON, PAPER))


def plain_residuals(inputs, moments, theta):
    """Each pair's `end mean − K start mean`, stem by stem from the equations, summed with its weights."""
    odds, crowding, recruitment, delta1, mean, sd, decay, _, _, beta = theta
    visits, trees = inputs.visits.to_dataframe(), inputs.trees.to_dataframe()
    trees = trees[(trees.species == SPECIES) & (trees.status == 1)]
    z = inputs.climate["z"].to_numpy()
    lower = 2.54 + 0.254 * np.arange(len(moments.features))
    within = 0.254 * (np.arange(100) + 0.5) / 100
    below = stats.norm.cdf(0.254 * np.arange(-lower.size, lower.size)[:, None], within + mean, sd).mean(
        axis=1
    )
    recruits = np.diff(stats.expon.cdf(lower, 2.54, 1 / decay), append=1.0)
    now, later = np.zeros((2, len(visits), lower.size))
    for visit, stems in trees.groupby("visit_index"):
        plot, year, share = (visits[name][visit] for name in ("plot_index", "year", "forest_share"))
        others = stems.per_ha.sum() - np.average(stems.per_ha, weights=stems.per_ha)
        survival = special.expit(np.log(odds) - crowding * others / share)
        for diameter, per_ha in zip(stems.diameter, stems.per_ha, strict=True):
            cell = np.abs(lower - diameter).argmin()
            grown = np.diff(below[lower.size - cell + 1 :][: lower.size - 1], prepend=0.0, append=1.0)
            now[visit, cell] += per_ha
            later[visit] += per_ha * (
                survival * grown + recruitment * np.exp(-delta1 * others / share) * recruits
            )
        later[visit] *= np.exp(beta * (z[plot, year - FIRST_YEAR] - z[:, :-1].mean()) / z[:, :-1].std())

    total, pairs = 0.0, moments.pairs
    for start, end, weight, year, level in zip(
        pairs.start.toarray() > 0,
        pairs.end.toarray() > 0,
        moments.weights,
        pairs.year,
        pairs.bin,
        strict=True,
    ):
        assert set(visits.year[start]) == {year} and set(visits.year[end]) == {year + 1}
        assert set(z[visits.plot_index[start | end], year - FIRST_YEAR]) == {level}
        residual = now[end].sum(axis=0) / visits.forest_share[end].sum()
        residual -= later[start].sum(axis=0) / visits.forest_share[start].sum()
        total += weight * (residual @ moments.features)
    return total


def test_the_density_is_that_of_the_equations(untidy):
    data, moments = pseudo.prepare(untidy, TAXON, FREE).data, moments_of(untidy)
    errors, differences = data.errors, []
    for position in np.random.default_rng(0).normal(0, 0.7, (3, 10)):
        theta = data.priors.parameters(position)
        shape = errors.sampling + theta[7] ** 2 * errors.process + theta[8] ** 2 * errors.misfit
        freedom, scale = errors.plots + 1 - len(shape), np.sqrt(np.diag(errors.sampling))
        student = stats.multivariate_t(
            shape=shape / np.outer(scale, scale) * errors.plots / freedom, df=freedom
        )
        plain = (
            student.logpdf(plain_residuals(untidy, moments, theta) / scale)
            + stats.norm.logpdf(position).sum()
        )
        differences.append(Target(log_density, data).evaluate(position)[0] - plain)
    assert np.ptp(differences) < 1e-3


@pytest.mark.parametrize(("options", "part"), [(FREE, ""), (PAPER, ""), (FREE, "bin02")])
def test_the_gradient(untidy, options, part):
    problem = pseudo.prepare(untidy, Taxon("Acer rubrum", (SPECIES,), 1, part), options)
    for position in np.random.default_rng(0).normal(0, 1, (3, problem.mode.size)):
        assert_gradient_matches(Target(log_density, problem.data), position)


def plain_cox(inputs, theta, classes):
    """Counts and their means before error, as (class, bin-year), by the paper's equations 5 and 9 to 12."""
    odds, crowding, recruitment, delta1, mean, sd, decay, _, _, beta = theta
    visits, trees = inputs.visits.to_dataframe(), inputs.trees.to_dataframe()
    trees = trees[(trees.species == SPECIES) & (trees.status == 1)]
    trees = trees.assign(cell=np.round((trees.diameter - 2.54) / 0.254).astype(int))
    edges = 2.54 + 0.254 * np.arange(trees.cell.max() + 15)
    logs, z = np.log(edges / 2.54), inputs.climate["z"].to_numpy()
    middle, within = (logs[1:] + logs[:-1]) / 2, 0.254 * (np.arange(100) + 0.5) / 100
    spread = np.cov(middle[trees.cell], aweights=trees.per_ha, ddof=0) ** 0.5
    bounds = 2.54 * np.arange(2, classes + 1)
    below = stats.norm.cdf(bounds[:, None, None], edges[:-1, None] + within + mean, sd).mean(axis=-1)
    grow = np.diff(below, axis=0, prepend=0.0, append=1.0)
    recruits = np.diff(stats.expon.cdf(bounds, 2.54, 1 / decay), prepend=0.0, append=1.0)
    area = np.where(np.arange(classes) < 4, 1 / 5, 1.0) / trees.per_ha.min()
    counts, means = [], []
    for year, level in np.ndindex(8, 4):
        here = z[visits.plot_index, year] == level
        start, end = (visits[here & (visits.year == FIRST_YEAR + year + step)] for step in (0, 1))
        before, after = (trees[trees.visit_index.isin(each.index)] for each in (start, end))
        if before.empty or end.empty:
            continue
        centres, bandwidth = middle[before.cell, None], 0.9 * spread * len(before) ** -0.2
        smooth = sum(stats.norm.pdf(middle, side * centres, bandwidth) for side in (1, -1)) * np.diff(logs)
        gamma = before.per_ha.to_numpy() / smooth.sum(axis=1) @ smooth / start.forest_share.sum()
        total = gamma.sum()
        gamma = special.expit(np.log(odds) - crowding * total) * grow @ gamma
        gamma += recruitment * np.exp(-delta1 * total) * total * recruits
        climate = np.exp(beta * (level - z[:, :-1].mean()) / z[:, :-1].std())
        means.append(end.forest_share.sum() * area * climate * (gamma + cox_density.LEAST_INTENSITY))
        counts.append(np.bincount(after.cell // 10, minlength=classes))
    return np.transpose(counts), np.transpose(means)


def test_the_cox_density_is_that_of_the_papers_equations(untidy):
    data, rng, differences = pseudo.prepare(untidy, TAXON, COX).data, np.random.default_rng(0), []
    classes, pairs = data.counts.shape

    def evaluate(own, latent):
        position, log_means = np.r_[own, latent.ravel()], np.empty((classes, pairs))
        return cox_density.log_joint(position, np.empty_like(position), data, log_means), log_means

    for _ in range(3):
        own, latent = rng.normal(size=10), rng.normal(size=(classes, pairs))
        value, log_means = evaluate(own, latent)
        standard = data.centre + data.root @ own
        theta = data.priors.parameters(standard)
        counts, means = plain_cox(untidy, theta, classes)
        apart = 2.54 * np.abs(np.subtract.outer(range(classes), range(classes)))
        process = stats.multivariate_normal(cov=theta[7] ** 2 * np.exp(-theta[8] * apart))
        plain = stats.poisson.logpmf(counts, np.exp(log_means)).sum() + stats.norm.logpdf(standard).sum()
        plain += process.logpdf((log_means - np.log(means)).T).sum()
        # The errors are linear in the latent coordinates, so unit steps give the Jacobian.
        steps = [evaluate(own, latent + step[:, None])[1] - log_means for step in np.eye(classes)]
        differences.append(value - plain - np.linalg.slogdet(np.transpose(steps))[1].sum())
    assert np.ptp(differences) < 1e-3


@pytest.mark.parametrize("part", ["", "bin02"])
def test_the_cox_gradient(part):
    inputs = simulate(0, missing=0.5, plots_per_bin=12)
    inputs.trees["diameter"] = inputs.trees["diameter"].clip(max=10.16)
    data = pseudo.prepare(inputs, Taxon("Acer rubrum", (SPECIES,), 1, part), COX).data
    position = np.random.default_rng(0).normal(size=data.centre.size + data.counts.size)
    assert_gradient_matches(Target(cox_density.log_density, data), position)


def test_the_cox_process_recovers_the_papers_experiment_when_no_plot_is_missing():
    groups = fit(pseudo.prepare(simulate(1), TAXON, PAPER.model_copy(update={"likelihood": "cox"})), 1, 200)
    assert_recovered(groups["posterior"])
    assert not groups["constant_data"]["error_covariance"].any()
    assert_compared(groups)


def assert_compared(groups):
    """The tables agree with each other, and about nine in ten of their intervals hold what was observed."""
    sizes, totals = groups["bin_intensities"], groups["bin_abundance"]
    for name in "observed", "fitted":
        np.testing.assert_allclose(2.54 * sizes[name].sum("size"), totals[name])
    np.testing.assert_allclose(totals["observed"], totals["stems"] / totals["end_plots"] / SUBPLOT_HA)
    held = (sizes["q05"] - 1e-9 <= sizes["observed"]) & (sizes["observed"] <= sizes["q95"] + 1e-9)
    assert 0.8 < held.where(sizes["fitted"] > 0.3).mean() < 0.995
    assert groups["climate_bins"]["visits"].sum() == 8 * 400


def test_at_the_truth_residuals_have_no_bias_and_the_stated_variance_with_most_plots_missing():
    scores = []
    for seed in range(50):
        moments = moments_of(simulate(seed, missing=0.8, plots_per_bin=50))
        *kernel, beta = TRUTH.values()
        theta = np.array([*kernel[:3], 0.0, *kernel[3:], 0.0, 0.0, beta * moments.survey.climate.sd[0]])
        errors, residual = moments.errors(theta), np.empty(moments.features.shape[1])
        log_likelihood(theta, np.zeros(10), residual, moments.totals(), errors)
        scores.append(residual / np.sqrt(np.diag(errors.sampling)))
    assert np.abs(np.mean(scores, axis=0)).max() < 3.5 / np.sqrt(len(scores))
    assert np.std(scores) == pytest.approx(1.0, abs=0.15)


def test_the_papers_experiment_is_recovered(paper_fit):
    posterior = paper_fit["posterior"].copy()
    posterior["climate_effect"] = posterior["climate_effect"] / paper_fit["constant_data"]["climate_sd"]
    assert verdict(paper_fit).converged
    assert_compared(paper_fit)
    assert_recovered(posterior)
    assert abs(posterior["climate_effect"].mean() - 0.01) < 3 * posterior["climate_effect"].std() < 0.02


def test_fixed_rates_are_marked_and_the_prior_is_stored(paper_fit):
    posterior, prior = paper_fit["posterior"], paper_fit["prior"]
    assert {name for name in posterior if "fixed" in posterior[name].attrs} == {
        "survival_odds",
        "recruit_crowding",
        "growth_mean",
    }
    assert (posterior["survival_odds"] == 1).all() and (paper_fit["rates"]["growth"] == 0).all()
    assert set(prior) == set(posterior)
    assert prior["recruitment"].std() > 10 * posterior["recruitment"].std()


@pytest.mark.parametrize("options", [FREE, COX])
def test_a_chain_carries_on_in_another_process(untidy, options):
    problem, rng = pseudo.prepare(untidy, TAXON, options), np.random.default_rng(0)
    state = problem.sample(rng, 10, None).state
    here, there = (
        each.sample(np.random.default_rng(1), 20, state)
        for each in (problem, pickle.loads(pickle.dumps(problem)))
    )
    xr.testing.assert_identical(here.posterior, there.posterior)


def panels(plots, years, stems_of):
    """Plots that never change, a fifth of them visited each year. None from `stems_of` is no visit."""
    plot, t = np.array(
        [(i, t) for i in range(plots) for t in range(i % 5, years, 5) if stems_of(i, t) is not None]
    ).T
    visit = np.repeat(np.arange(plot.size), [stems_of(*each) for each in zip(plot, t, strict=True)])
    diameter = 2.54 + np.random.default_rng(0).exponential(10, visit.size)
    return inventory(
        plot, FIRST_YEAR + t, visit, diameter, np.full(visit.size, 15.0), np.zeros((plots, years))
    )


def test_newly_forested_plots_do_not_pass_for_deaths():
    inputs = panels(600, 15, lambda plot, t: 20 + plot % 7 if plot < 300 else 2 if t >= 5 else None)
    growth = fit(pseudo.prepare(inputs, TAXON, FREE), 1, 200)["posterior"]["population_growth"]
    assert growth.mean() == pytest.approx(1.0, abs=0.005)


def test_no_plot_need_be_visited_twice():
    inputs = panels(200, 5, lambda plot, t: 10 + plot % 7)
    assert verdict(fit(pseudo.prepare(inputs, TAXON, FREE))).converged


@pytest.mark.parametrize("options", [FREE, COX])
def test_a_taxon_of_saplings_alone_is_fitted(options):
    inputs = panels(100, 10, lambda plot, t: plot % 3)
    inputs.trees["diameter"] = xr.full_like(inputs.trees["diameter"], 3.048)
    groups = fit(pseudo.prepare(inputs, TAXON, options), 1, 20)
    assert groups["rates"]["diameter_cm"].to_numpy().tolist() == [5.0]
    assert np.isfinite(groups["constant_data"]["misfit"]).all()


def test_without_covariates_all_plots_share_one_bin_and_the_rates_are_recovered():
    inputs = replace(simulate(3), climate=xr.Dataset())
    groups = fit(pseudo.prepare(inputs, TAXON, PAPER.model_copy(update={"variables": ()})), 1, 200)
    posterior = groups["posterior"]
    assert "climate_effect" not in posterior
    assert np.unique(groups["observed_data"]["bin"]).size == 1
    assert_recovered(posterior, crowding=1 / 3)  # one bin has a quarter of the pairs of means


def test_the_rates_are_recovered_where_recruits_enter_at_another_least_diameter():
    """The kernel depends on size only through the least diameter, so larger stems have the same rates."""
    inputs, shift = simulate(1), 26 * 0.254
    inputs = replace(
        inputs,
        trees=inputs.trees.assign(diameter=(inputs.trees["diameter"] + shift).round(3)),
        design=PlotDesign((NestedPlot(from_cm=2.54 + shift, area_m2=1e4 * inputs.design.tree_ha),)),
    )
    groups = fit(pseudo.prepare(inputs, TAXON, PAPER), 1, 200)
    posterior = groups["posterior"]
    assert groups["rates"]["diameter_cm"][0] == 10
    assert_recovered(posterior)


def test_too_little_data_is_refused_with_the_reason():
    with pytest.raises(NotEnoughData, match="on 9 of the paired plots"):
        pseudo.prepare(panels(50, 10, lambda plot, t: int(plot < 9)), TAXON, FREE)
    with pytest.raises(NotEnoughData, match="consecutive years"):
        pseudo.prepare(panels(200, 10, lambda plot, t: None if plot % 5 else 3), TAXON, FREE)


def test_each_bin_that_holds_the_taxon_has_a_fit_of_its_own_pairs():
    inputs, options = simulate(2, missing=0.5), PAPER.model_copy(update={"by_bin": True, "bins": 6})
    assert pseudo.parts(inputs, TAXON, PAPER) == []
    parts = pseudo.parts(inputs, TAXON, options)
    assert [part.part for part in parts] == ["bin01", "bin03", "bin05", "bin06"]
    groups = fit(pseudo.prepare(inputs, parts[1], options), 1, 200)
    assert set(groups["observed_data"]["bin"].to_numpy()) == {3}
    assert "climate_effect" not in groups["posterior"]
    assert groups["posterior"]["recruitment"].mean() == pytest.approx(0.3, abs=0.05)


def test_red_maple_in_rhode_island(real_data):
    folder = real_data / "fia/ri"
    inputs = read_inventory(fia=folder, climate=folder / "plot_year_climate.csv.gz")
    groups = fit(pseudo.prepare(inputs, TAXON, IpmOptions(variables=tuple(inputs.climate))))
    assert verdict(groups).converged
    assert 0.15 < groups["rates"]["growth"].mean() < 0.5
    assert 0.95 < groups["rates"]["survival"].mean() < 0.99
