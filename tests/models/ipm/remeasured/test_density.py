import pickle

import numpy as np
import pytest
from gradients import assert_gradient_matches
from scipy import special, stats

from sylvacast.models.ipm.remeasured import cutting, posterior, vital_rates


def plain_log_posterior(regression, parameters, period_sd, events):
    """From the equations: every plot effect on a fine grid, every interval effect by the gamma integral."""
    records = regression.records
    coefficients, log_sds, periods = np.split(parameters, regression.prior.mean.size + np.array([0, 2]))
    sd, interval_sd = np.exp(log_sds)
    design = np.vstack([records.record_design, records.interval_design[:, records.record_interval]])
    log_rate = coefficients @ design + periods[records.interval_cell[records.record_interval]]
    expected = np.bincount(records.record_interval, records.exposure * np.exp(log_rate))
    total, shape = np.bincount(records.record_interval, events), interval_sd**-2

    effect = np.linspace(-8, 8, 801)[:, None] * sd - sd**2 / 2
    by_interval = shape * np.log(shape) + special.gammaln(shape + total) - special.gammaln(shape)
    by_interval = by_interval + total * effect - (shape + total) * np.log(shape + expected * np.exp(effect))
    by_plot = np.array([np.bincount(records.interval_plot, row) for row in by_interval])
    likelihood = (
        events @ log_rate + special.logsumexp(by_plot - (effect / sd + sd / 2) ** 2 / 2, axis=0).sum()
    )

    prior = stats.multivariate_normal(regression.prior.mean, np.linalg.inv(regression.prior.precision))
    period_prior = stats.multivariate_normal(cov=period_sd**2 * regression.root @ regression.root.T)
    sds, rates = np.array([sd, interval_sd, period_sd]), regression.prior.sd_rates
    on_log_sds = (stats.gamma.logpdf(sds, regression.prior.sd_shape, scale=1 / rates) + np.log(sds)).sum()
    return likelihood + prior.logpdf(coefficients) + period_prior.logpdf(periods) + on_log_sds


def log_jacobian(data, position):
    def mapped(x):
        parameters, period_sd = posterior.unpack(x, data)[:2]
        return np.append(parameters, np.log(period_sd))

    columns = [mapped(position + s) - mapped(position - s) for s in 1e-5 * np.eye(position.size)]
    return np.linalg.slogdet(columns)[1]


@pytest.mark.parametrize("name", vital_rates.RATES)
def test_density_follows_the_equations(problem, name):
    regression, target = problem.regressions[name], problem.targets[name]
    records = regression.records
    # Any events with the stored sums have the same likelihood.
    sums = np.vstack(
        [records.record_design, records.record_interval == np.arange(regression.cell.size)[:, None]]
    )
    totals = np.append(records.event_sums, records.interval_events)
    events = sums.T @ np.linalg.lstsq(sums @ sums.T, totals)[0]
    gaps = []
    for position in np.random.default_rng(0).normal(0, 0.7, (4, target.data.offset.size + 1)):
        plain = plain_log_posterior(regression, *posterior.unpack(position, target.data)[:2], events)
        gaps.append(target.evaluate(position)[0] - plain - log_jacobian(target.data, position))
    assert np.ptp(gaps) < 0.05  # what the quadrature leaves, over 250 plots


def test_cutting_density_follows_the_equations(problem):
    target = problem.targets["cut"]
    cut, at_risk, own_share, mean, precision = target.data
    gaps = []
    for x in np.random.default_rng(0).normal(size=(3, cutting.SIZE)):
        chance = special.expit(
            x[:4, None] + x[4] * own_share + np.exp(x[5]) * cutting.SEVERITIES[:, None, None]
        )
        by_severity = (cut * np.log(chance) + (at_risk - cut) * np.log1p(-chance)).sum(axis=1)
        prior = stats.multivariate_normal.logpdf(x, mean, np.linalg.inv(precision))
        gaps.append(target.evaluate(x)[0] - special.logsumexp(by_severity, axis=0).sum() - prior)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("name", [*vital_rates.RATES, "cut"])
def test_gradient_equals_finite_differences(problem, name):
    target = problem.targets[name]
    size = cutting.SIZE if name == "cut" else target.data.offset.size + 1
    assert_gradient_matches(
        target, np.random.default_rng(1).normal(size=size), rtol=1e-4, atol=1e-4, step=1e-4
    )


def test_the_curvature_by_periods_is_the_curvature_by_single_shifts(problem):
    regression = problem.regressions["mortality"]
    mode, shifts = regression.mode, 1e-5 * np.eye(regression.mode.size)
    plain = np.array([regression._slope(mode)[1] - regression._slope(mode + s)[1] for s in shifts]) / 1e-5
    assert min(regression.cells) > 1
    np.testing.assert_allclose(regression._curvature(), (plain + plain.T) / 2, rtol=1e-3, atol=1e-2)


def test_many_precise_areas_still_leave_their_spread_near_a_standard_normal():
    information = np.full(200, 1e4)
    effects = np.random.default_rng(1).normal(0, 0.5, 200)
    prior = posterior.Prior(np.zeros(1), np.eye(1), 2.0, np.array([2.0, 2.0, 7.0]))
    period_map = posterior._period_map(effects * information, information, prior)
    low, middle, high = (posterior._log_ratio(t, period_map)[0] for t in (-1.0, 0.0, 1.0))
    assert posterior.typical_period_sd(prior) * np.exp(middle) == pytest.approx(effects.std(), rel=0.03)
    assert (high - low) / 2 == pytest.approx(400**-0.5, rel=0.1)


def test_a_problem_travels_between_workers_without_its_kernels(problem):
    assert b"numba" not in pickle.dumps(problem)
