import itertools

import fecundity_reference as reference
import numpy as np
from scipy import special, stats

from sylvacast.models.fecundity import Survey, Truth, simulate
from sylvacast.models.fecundity.bearing import first_bearing
from sylvacast.models.fecundity.design import Block, Scalar
from sylvacast.models.fecundity.swaps import swap_crops
from sylvacast.models.shared.maturation_sampler import MaturationSampler


def test_a_change_of_status_leaves_every_effect_where_it_was():
    discrete, position, rng = reference.started(reference.problem_of(reference.awkward_inputs()))
    work, before = discrete.full_data.work, position.copy()
    discrete.target.evaluate(position)
    effects, bearing = np.append(work.level, work.trap), discrete.bearing()
    changed = False
    for _ in range(40):
        discrete.update(position, rng)
        changed |= (discrete.bearing() != bearing).any()
    discrete.target.evaluate(position)
    assert changed
    assert np.abs(position - before).max() > 0.01
    np.testing.assert_allclose(np.append(work.level, work.trap), effects, atol=1e-9)


def test_onsets_follow_their_exact_conditional(monkeypatch):
    """Three trees of doubtful maturity, two years, and every combination of their onsets."""
    survey = Survey(plots=1, trees=5, traps=5, years=2, side_m=30, status_share=0)
    inputs = simulate(Truth(reference_crop=1500, count_sd=0.5), survey, np.random.default_rng(1)).inputs.copy(
        deep=True
    )
    years = inputs["stand/tree_years"]
    years["diameter"][:] = [16, 24, 18, 22, 19, 26, 20, 21, 20, 21]
    years["reproductive"][:] = [-1, 0, -1, -1, -1, -1, 1, -1, 1, -1]
    years["crop_min"][2] = years["crop_max"][2] = 0
    years["crop_fraction"][2], years["crop_fraction_sd"][2] = 0.1, 0.02
    problem = reference.problem_of(inputs)
    discrete, position, rng = reference.started(problem)
    monkeypatch.setattr(MaturationSampler, "draw_parameters", lambda self, parameters, *_: parameters)
    monkeypatch.setattr("sylvacast.models.fecundity.gibbs._SWAPS", 0)
    position[Scalar.COUNT_SD], position[discrete.full_data.at[Block.BACKGROUND]] = 0.2, -2.0  # counts matter
    discrete.target.evaluate(position)
    effects = discrete.full_data.work.level.copy(), discrete.full_data.work.trap.copy()

    mature = 1 / (1 + (20 / years["diameter"].to_numpy()[:6].reshape(3, 2)) ** 5)
    prior = np.diff(mature, prepend=0, append=1)
    prior[0, :2] *= 0.6  # the first tree was missed, if mature
    states = np.array(list(itertools.product(range(3), repeat=3)))
    log_priors = np.log(prior[range(3), states]).sum(axis=1)
    bearings = [np.append(np.arange(2) >= state[:, None], [True] * 4) for state in states]
    likelihoods = [reference.log_likelihood(problem, position, bearing, *effects) for bearing in bearings]
    exact = special.softmax(log_priors + likelihoods)
    assert np.abs(exact - special.softmax(log_priors)).max() > 0.1

    visits = np.zeros(len(states))
    for _ in range(3000):
        discrete.update(position, rng)
        visits[(discrete.status.onset[:3] - [0, 2, 4]) @ [9, 3, 1]] += 1
    np.testing.assert_allclose(visits / visits.sum(), exact, atol=0.03)


def test_censored_counts_are_drawn_from_their_truncated_distribution():
    inputs = simulate(Truth(), reference.SMALL, np.random.default_rng(2)).inputs.copy(deep=True)
    inputs["stand/seeds"]["count_min"][0], inputs["stand/seeds"]["count_max"][0] = 3, np.inf
    years = inputs["stand/tree_years"]
    row = int(years["crop_min"].argmax("tree_year"))
    years["crop_min"][row], years["crop_max"][row] = 10, 50
    discrete, position, rng = reference.started(reference.problem_of(inputs))
    places, fruits = [], set()
    for _ in range(300):
        discrete.target.evaluate(position)
        omega = position[10] ** 2
        distribution = stats.nbinom(1 / omega, 1 / (1 + omega * np.exp(discrete.full_data.work.log_mean[0])))
        discrete.update(position, rng)
        count = discrete.full_data.counts[0]
        places.append((distribution.sf(count) + rng.random() * distribution.pmf(count)) / distribution.sf(2))
        fruits.add(discrete.full_data.crops.fruits[discrete.full_data.crops.row == row].item())
    assert stats.kstest(places, "uniform").pvalue > 0.01
    assert len(fruits) > 3
    assert 10 <= min(fruits) <= max(fruits) <= 50
    assert discrete.packed[1].exceeding.sum() == discrete.full_data.counts.sum()


def test_a_swap_is_accepted_as_often_as_the_posterior_says_and_undoes_itself():
    survey = Survey(plots=2, trees=12, traps=5, years=3, side_m=30)
    truth = Truth(reference_crop=800, species_effect=(0, 0))
    problem = reference.problem_of(simulate(truth, survey, np.random.default_rng(0)).inputs)
    discrete, position, rng = reference.started(problem)
    data, first, bearing = (
        discrete.full_data,
        first_bearing(problem.arrays.trees, discrete.status),
        discrete.bearing(),
    )
    discrete.target.evaluate(position)
    effects, scale = (
        (data.work.level.copy(), data.work.trap.copy()),
        np.exp(data.work.log_mean) / data.work.rain,
    )

    def log_density(point):
        return (
            reference.log_likelihood(problem, point, bearing, *effects)
            - 0.5 * (point[data.at[-3] :] ** 2).sum()
        )

    def tries(point, pair):
        crops, ends = reference.relative_crops(problem, point), np.tile(point, (200, 1))
        rain = reference.relative_rain(problem, point, crops * bearing)
        for end in ends:
            data.work.rain[:], crop = rain, crops.copy()
            swap_crops(end, data, crop, scale, first, pair[None], rng)
        np.testing.assert_allclose(crop, reference.relative_crops(problem, end))
        np.testing.assert_allclose(
            data.work.rain, reference.relative_rain(problem, end, crop * bearing), rtol=1e-5
        )
        return ends[(ends != point).any(axis=1)]

    chances = []
    for pair in problem.arrays.swap_pairs[::2]:
        if len(moved := tries(position, pair)):
            chances.append(min(1, np.exp(log_density(moved[0]) - log_density(position))))
            assert abs(len(moved) / 200 - chances[-1]) < 0.12
            assert np.allclose(tries(moved[0], pair), position)
    assert sum(0.15 < chance < 0.85 for chance in chances) >= 2
