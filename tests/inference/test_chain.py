import numpy as np
import pytest
import xarray as xr
from known_densities import assert_distributed_as, cliff, funnel, log_gamma, normal
from scipy import stats

from sylvacast.inference.chain import Chain, Target
from sylvacast.inference.diagnostics import judge, parameter_table

NO_DATA = np.zeros((1, 1))


def run(target, size, draws, warm_up=400):
    chains = []
    for rng in np.random.default_rng(1).spawn(4):
        chains.append(Chain.warm_up(target, rng.uniform(-1, 1, size), rng, warm_up).draw(rng, draws))
    positions, reports = zip(*chains, strict=True)
    return np.array(positions), xr.concat(reports, "chain")


def verdict(positions, reports):
    return judge(parameter_table(xr.Dataset({"x": (("chain", "draw", "i"), positions)})), reports)


def test_a_badly_scaled_and_correlated_normal_costs_a_few_steps_a_draw():
    axes = stats.ortho_group.rvs(20, random_state=0) * np.logspace(-1, 1, 20)
    root = np.logspace(-3, 2, 20)[:, None] * axes
    positions, reports = run(Target(normal, np.linalg.inv(root @ root.T)), 20, 1500)
    whitened = positions @ np.linalg.inv(root).T
    assert_distributed_as((whitened**2).sum(axis=-1), stats.chi2(20))
    assert_distributed_as(whitened[..., 0], stats.norm())
    assert verdict(positions, reports).converged
    assert reports["n_steps"].mean() < 12


def test_skewed_densities():
    shapes = np.array([[0.3, 1.0, 20.0]])
    positions, _ = run(Target(log_gamma, shapes), 3, 5000)
    for i, shape in enumerate(shapes[0]):
        assert_distributed_as(positions[..., i], stats.loggamma(shape))


def test_the_neck_of_a_centred_funnel_is_reached():
    for draws in 25_000, 100_000:  # a long stay in the neck takes many draws to even out
        positions, reports = run(Target(funnel, NO_DATA), 10, draws, warm_up=1000)
        if converged := verdict(positions[..., :1], reports).converged:
            break
    assert_distributed_as(positions[..., 0], stats.norm(0, 3))
    assert positions[..., 0].min() < -8
    assert converged


def test_an_undefined_density_is_a_divergence_and_never_a_draw():
    positions, reports = run(Target(cliff, NO_DATA), 2, 4000)
    assert_distributed_as(positions[..., 0], stats.truncnorm(-np.inf, 1))
    assert "diverged" in verdict(positions, reports).reason


def test_a_resumed_chain_equals_an_unbroken_one():
    target = Target(normal, np.array([[50.0, 49.0], [49.0, 50.0]]))
    chain = Chain.warm_up(target, np.ones(2), np.random.default_rng(0), 200)
    resumed = Chain.resume(target, chain.state)
    first, second = (each.draw(np.random.default_rng(1), 50)[0] for each in (chain, resumed))
    np.testing.assert_array_equal(first, second)


def test_a_start_outside_the_support_is_refused():
    with pytest.raises(FloatingPointError, match="where the chain starts"):
        Chain.warm_up(Target(cliff, NO_DATA), np.full(2, 2.0), np.random.default_rng(0), 100)
