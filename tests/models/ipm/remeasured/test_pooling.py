"""The first stage, held to plain algebra on the joint normal of all species."""

import numpy as np
import pytest
from scipy import linalg, stats

from sylvacast.models.ipm.remeasured.effects import Area, PlaceEffects, _present
from sylvacast.models.ipm.remeasured.periods import Process
from sylvacast.models.ipm.remeasured.pooling import Hierarchy, Likelihood, Pooled
from sylvacast.models.ipm.remeasured.priors import independent

STATES = np.array(["1", "1", "2"])
PROCESS = Process(0.3, 0.4, 0.2, 0.8, 0.4, 0.3, 0.6, 0.25)
USUAL = Process(0.3, 0.3, 0.3, 2 / 3, 0.5, 0.5, 0.5, 0.5)
HIERARCHY = Hierarchy(independent([1.0, -2.0], [2.0, 1.0]), USUAL, 3, STATES)


def covariance_by_the_equation(p, periods, same_species):
    cells = [(t, a) for t in range(periods) for a in range(STATES.size)]

    def between(t, a, u, b):
        near = 1 if a == b else p.within_state * (STATES[a] == STATES[b])
        in_time = p.persistent_sd**2 * p.persistence ** abs(t - u) + p.passing_sd**2 * (t == u)
        in_time *= (p.across_areas + (1 - p.across_areas) * near) * (same_species or p.across_species)
        return in_time + p.lasting_sd**2 * near * (same_species or p.lasting_across_species)

    return np.array([[between(*one, *other) for other in cells] for one in cells])


def joint(hierarchy, free, species):
    common, own = hierarchy.covariances(free)
    return np.kron(np.ones((species, species)), common) + np.kron(np.eye(species), own)


def measured(values, sds, seen):
    return Likelihood(values[seen] / sds[seen] ** 2, np.diag(sds[seen] ** -2), seen)


@pytest.fixture(scope="module")
def evidence():
    """Three species measured with error, each in most of its elements."""
    rng = np.random.default_rng(0)
    values, sds = rng.normal(size=(3, 11)), rng.uniform(0.1, 1, (3, 11))
    seen = np.array([np.arange(11) != 4 + species for species in range(3)])
    each = [measured(*own, np.flatnonzero(kept)) for *own, kept in zip(values, sds, seen, strict=True)]
    return each, values[seen], np.diag(sds[seen] ** 2), seen.ravel()


def test_the_covariance_of_period_effects_follows_its_equation():
    shared, own = PROCESS.shared_and_own(3, STATES)
    np.testing.assert_allclose(shared, covariance_by_the_equation(PROCESS, 3, False))
    np.testing.assert_allclose(shared + own, covariance_by_the_equation(PROCESS, 3, True))


def test_the_marginal_posterior_and_its_gradient(evidence):
    likelihoods, values, errors, seen = evidence
    gaps = []
    for free in HIERARCHY.start + np.random.default_rng(1).normal(0, 0.5, (3, 10)):
        value, slope = HIERARCHY.log_posterior(free, likelihoods)
        plain = stats.multivariate_normal.logpdf(
            values, cov=joint(HIERARCHY, free, 3)[seen][:, seen] + errors
        )
        sds, shares, usual = np.exp(free[:5]), 1 / (1 + np.exp(-free[5:])), np.array(USUAL[3:])
        plain += (stats.gamma.logpdf(sds, 2, scale=np.exp(HIERARCHY.start[:5]) / 2) + np.log(sds)).sum()
        plain += (stats.beta.logpdf(shares, 4 * usual, 4 - 4 * usual) + np.log(shares * (1 - shares))).sum()
        gaps.append(value - plain)
        moved = [
            [HIERARCHY.log_posterior(free + s * h, likelihoods)[0] for s in np.eye(10)] for h in (1e-5, -1e-5)
        ]
        np.testing.assert_allclose(slope, np.subtract(*moved) / 2e-5, rtol=1e-3, atol=1e-4)
    assert np.ptp(gaps) < 1e-8


def test_a_species_prior_is_its_distribution_given_the_others(evidence):
    likelihoods, values, errors, seen = evidence
    pooled = Pooled.of(HIERARCHY, likelihoods)
    mean, covariance = np.tile(np.append([1.0, -2.0], np.zeros(9)), 3), joint(HIERARCHY, pooled.free, 3)
    others = np.flatnonzero(seen)[10:]
    weights = linalg.solve(covariance[others][:, others] + errors[10:, 10:], covariance[others, :11]).T
    found = pooled.given_others([0])
    np.testing.assert_allclose(found[0], mean[:11] + weights @ (values[10:] - mean[others]), atol=1e-9)
    np.testing.assert_allclose(found[1], covariance[:11, :11] - weights @ covariance[others, :11], atol=1e-9)


def test_persistence_and_lasting_differences_are_recovered():
    assert recovered(0.2) < recovered(0.9)


def recovered(persistence):
    """With 12 species, 6 areas and 8 periods. The error is from the curvature of the posterior."""
    truth = Process(0.4, 0.4, 0.1, persistence, 0.3, 0.3, 0.3, 0.2)
    hierarchy, rng = (
        Hierarchy(independent([0.0], [1.0]), USUAL, 8, np.arange(6) // 3),
        np.random.default_rng(0),
    )
    free = np.append(np.log([0.25, *truth[:3]]), np.log(truth[3:]) - np.log1p(-np.array(truth[3:])))
    common, own = (rng.multivariate_normal(np.zeros(49), each, 12) for each in hierarchy.covariances(free))
    values = common[0] + own + rng.normal(0, 0.05, own.shape)
    likelihoods = [measured(each, np.full(49, 0.05), np.arange(49)) for each in values]
    found = Pooled.of(hierarchy, likelihoods).free
    slopes = np.array([hierarchy.log_posterior(found + s, likelihoods)[1] for s in 1e-3 * np.eye(9)])
    error = np.sqrt(np.diag(np.linalg.inv((hierarchy.log_posterior(found, likelihoods)[1] - slopes) / 1e-3)))
    assert (np.abs(found - free) < 4 * error)[[1, 2, 4]].all()
    return hierarchy.process(found).persistence


def test_the_past_and_its_continuation_are_one_process(monkeypatch):
    """Effects drawn from the prior in two areas, and carried on in those and a third, keep its covariance."""
    draws, rng = 20_000, np.random.default_rng(0)
    own, shared = (covariance_by_the_equation(PROCESS, 4, same) for same in (True, False))
    whole, fitted = np.block([[own, shared], [shared, own]]), np.add.outer([0, 12], [0, 1, 3, 4])
    past = rng.multivariate_normal(np.zeros(8), whole[fitted.ravel()][:, fitted.ravel()], draws)
    past = past.T.reshape(2, 2, 2, draws).transpose(1, 2, 0, 3)
    parts = [np.stack([each] * 4, -3) for each in _present(PROCESS, STATES, past, np.ones((2, 1)), rng)]
    areas = {
        a: Area(("", STATES[a], str(a)), None, parts[0][:, a], parts[1][a], parts[2][a]) for a in range(3)
    }
    effects = PlaceEffects(
        *[None] * 5, areas, None, [PROCESS] * 4, np.ones((4, 2, draws)), np.random.SeedSequence(0)
    )
    mortality = effects.of_periods(0, 4)[:, 1, 0]
    monkeypatch.setattr("sylvacast.models.ipm.remeasured.effects.TAIL", 1e9)  # normal shocks
    growth = np.stack([effects.of_periods(a, 4)[:, 0] for a in range(3)], axis=1).reshape(12, 2, draws)
    error = PROCESS.sd**2 * np.sqrt(2 / draws)
    np.testing.assert_allclose(np.cov(growth[:, 0]), own, atol=4.5 * error)
    # Shocks are shared between species as the process says.
    step = growth[9] - growth[6]
    assert np.corrcoef(step)[0, 1] == pytest.approx(PROCESS.across_species, abs=0.02 + 4 / np.sqrt(draws))
    far = 4 * (growth[9, 0] - growth[6, 0]).std()
    assert (np.abs(mortality[3] - mortality[2]) > far).mean() > 50 * 2 * stats.norm.sf(4)
