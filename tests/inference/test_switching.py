import numpy as np
import pytest
from scipy import special, stats

from sylvacast.inference.hmc import LEAPFROG, TWO_STAGE, compile_transition
from sylvacast.inference.slicing import slice_step
from sylvacast.inference.switching import SwitchingChain, SwitchingTarget
from sylvacast.numerics.jit import generic


@generic
def observed_sum(position, gradient, data):
    """Standard normals, whose sum is seen as data[0] with standard deviation data[1]."""
    total, miss = 0.0, data[0]
    for value in position:
        total, miss = total - 0.5 * value**2, miss - value
    for i in range(position.size):
        gradient[i] = miss / data[1] ** 2 - position[i]
    return total - 0.5 * (miss / data[1]) ** 2


@generic
def quartic(position, gradient, data):
    gradient[0] = -4 * position[0] ** 3
    return -(position[0] ** 4)


def test_a_switch_is_on_as_often_as_its_evidence_says():
    data, on = np.array([2.5, 0.7]), [False]

    def gibbs(position, rng):
        without, including = stats.norm.logpdf(data[0], np.cumsum(position), data[1])
        on[0] = rng.random() < special.expit(including - without)

    target = SwitchingTarget(observed_sum, data, gibbs=gibbs, current=lambda: (np.arange(1 + on[0]), data))
    rng = np.random.default_rng(0)
    chain = SwitchingChain.warm_up(target, np.zeros(2), rng, 200, max_rank=0)
    draws = np.array([(chain.advance(rng).diverging, on[0], chain.position[1]) for _ in range(6000)])
    share = special.expit(np.diff(stats.norm.logpdf(2.5, 0, np.sqrt([1.49, 2.49])))).item()
    assert draws.mean(axis=0) == pytest.approx([0, share, share * 2.5 / 2.49], abs=0.04)


@pytest.mark.parametrize("integrator", [LEAPFROG, TWO_STAGE, TWO_STAGE._replace(max_energy_range=3.0)])
def test_trajectories_that_are_retaken_with_smaller_steps_keep_the_distribution(integrator):
    """Exact draws must stay exact, with a step so long that many trajectories diverge."""
    rng, data, distribution = np.random.default_rng(0), np.zeros(1), stats.gennorm(4)
    transition = compile_transition(data)
    points = np.stack([distribution.rvs(40_000, rng), np.zeros(40_000), rng.standard_normal(40_000)], axis=1)[
        ..., None
    ].copy()
    start = points[:, 0, 0].copy()
    reports = [
        transition(quartic, data, np.ones(1), point, 1.1, 4, integrator, np.log(rng.random()))
        for point in points
    ]
    retaken = np.array([report.acceptance_rate == 0 for report in reports]) & (points[:, 0, 0] != start)
    assert retaken.mean() > 0.2
    assert stats.kstest(points[:, 0, 0], distribution.cdf).pvalue > 0.01


def test_a_trajectory_that_no_step_saves_diverges_and_stays_put():
    point, data = np.array([[3.0], [0.0], [1.0]]), np.zeros(1)
    assert compile_transition(data)(quartic, data, np.ones(1), point, 100.0, 4, LEAPFROG, -1.0).diverging
    assert point[0, 0] == 3.0


@pytest.mark.parametrize("width", [1.5, 30.0])
def test_slice_sampling_keeps_a_skewed_distribution_at_any_width(width):
    rng, distribution = np.random.default_rng(0), stats.gumbel_r()
    draws = distribution.rvs((3000, 2), rng)
    for _ in range(3):
        draws = [slice_step(lambda x: -(x + np.exp(-x)).sum(), x, np.full(2, width), rng) for x in draws]
    assert stats.kstest(np.ravel(draws), distribution.cdf).pvalue > 0.01
