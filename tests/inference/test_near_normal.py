import numpy as np
from known_densities import assert_distributed_as, log_gamma, normal
from scipy import stats

from sylvacast.inference.chain import Target
from sylvacast.inference.near_normal import NearNormalChain


def run(target, size, draws):
    chains = [
        NearNormalChain.warm_up(target, rng.uniform(-2, 2, size), rng).draw(rng, draws)
        for rng in np.random.default_rng(0).spawn(4)
    ]
    return np.array([positions for positions, _ in chains]), chains[0][1]


def test_a_normal_of_other_scales_is_learnt_and_costs_about_one_gradient_a_draw():
    scales = np.linspace(0.4, 2.5, 30)
    positions, reports = run(Target(normal, np.diag(scales**-2)), 30, 1000)
    assert_distributed_as(((positions / scales) ** 2).sum(axis=-1), stats.chi2(30))
    assert reports["n_steps"].mean() < 1.5


def test_what_departs_from_the_normal_is_sampled_exactly():
    shapes = np.array([[1.5, 3.0, 10.0]])
    positions, _ = run(Target(log_gamma, shapes), 3, 5000)
    for i, shape in enumerate(shapes[0]):
        assert_distributed_as(positions[..., i], stats.loggamma(shape))


def test_a_resumed_chain_equals_an_unbroken_one():
    target = Target(log_gamma, np.array([[2.0, 5.0]]))
    chain = NearNormalChain.warm_up(target, np.zeros(2), np.random.default_rng(0))
    resumed = NearNormalChain.resume(target, chain.state)
    np.testing.assert_array_equal(*(each.draw(np.random.default_rng(1), 50)[0] for each in (chain, resumed)))


def test_a_chain_that_is_stuck_in_a_tail_begins_again():
    target, rng = Target(log_gamma, np.array([[3.0]])), np.random.default_rng(0)
    _, reports = NearNormalChain(target, np.array([20.0]), np.zeros(1), np.ones(1), 64.0).draw(rng, 20)
    assert reports["diverging"].all()
    positions, reports = NearNormalChain.warm_up(target, np.array([20.0]), rng).draw(rng, 200)
    assert not reports["diverging"].any()
    assert abs(positions.mean() - stats.loggamma(3).mean()) < stats.loggamma(3).std()
