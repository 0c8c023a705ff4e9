import numpy as np
import pytest

from sylvacast.models.shared import maturation
from sylvacast.models.shared.maturation import MaturationStatus, ReproductionRecords
from sylvacast.models.shared.maturation_sampler import MaturationSampler
from sylvacast.store.variables.stand import Sex

COPIES = 20_000


def copies_of(seen, latest, sex, males_recorded):
    start = np.arange(COPIES + 1) * len(seen)
    return ReproductionRecords(
        start, np.tile(seen, COPIES), start[:-1] + latest, np.full(COPIES, int(sex)), males_recorded
    )


@pytest.mark.parametrize(
    ("seen", "latest", "sex", "males_recorded", "females", "males"),
    [
        ([0, 0], 2, Sex.FEMALE, False, [0.2 * 0.3**2, 0.3 * 0.3, 0.5], [0, 0, 0]),
        ([0, 1], 1, Sex.MALE, True, [0, 0, 0], [0.2 * 0.3, 0.3, 0]),
        ([-1, 0], 2, Sex.UNKNOWN, True, [0.036, 0.054, 0.3], [0.024, 0.036, 0.2]),
        ([-1, 0], 2, Sex.UNKNOWN, False, [0.036, 0.054, 0.3], [0.08, 0.12, 0.2]),
    ],
)
def test_statuses_have_the_probabilities_worked_by_hand(seen, latest, sex, males_recorded, females, males):
    records = copies_of(seen, latest, sex, males_recorded)
    status = maturation.draw_status(records, np.tile([0.2, 0.5], COPIES), 0.7, 0.6, np.random.default_rng(0))
    found = np.bincount(status.onset - records.start[:-1] + 3 * ~status.female, minlength=6) / COPIES
    np.testing.assert_allclose(found, np.array(females + males) / sum(females + males), atol=0.012)


def test_onsets_and_detections_are_counted_by_tree():
    records = ReproductionRecords(
        np.array([0, 2, 4, 6]), np.array([1, 0, 0, 0, 0, 0]), np.array([0, 4, 6]), np.zeros(3, int), False
    )
    status = MaturationStatus(np.array([0, 3, 6]), np.array([True, False, True]))
    rows = maturation.onset_rows(records, status)
    mature = maturation.logistic_curve(np.array([20.0, 21, 10, 20, 5, 10])[rows], 20.0, 2.0)
    assert rows.tolist() == [[-1, 2, 5], [0, 3, -1]]
    assert maturation.onset_log_likelihood(rows, mature) == pytest.approx(np.log(0.5 * (0.5 - 0.2) * 0.8))
    assert maturation.is_mature(records, status).tolist() == [True, True, False, True, False, False]
    assert maturation.count_detections(records, status) == (1, 1)
    assert maturation.count_detections(records._replace(males_recorded=True), status) == (1, 2)


def test_the_gamma_curve_is_exponential_at_shape_one():
    assert maturation.gamma_curve(np.array(10.0), 20.0, 1.0) == pytest.approx(1 - np.exp(-0.5))


def test_sweeps_follow_the_posterior_that_quadrature_gives():
    """Trees of one year each. Given the curve and detection, a record is 1 with P(mature) · detection."""
    rng, diameter = np.random.default_rng(0), np.geomspace(5, 60, 40)
    seen = (rng.random(40) < 0.7 * maturation.logistic_curve(diameter, 20.0, 4.0)).astype(int)
    records = ReproductionRecords(
        np.arange(41), seen, np.arange(1, 41) - seen, np.full(40, Sex.FEMALE), False
    )

    def log_prior(curve):
        return -0.5 * (curve[0] - 3.0) ** 2 if curve[0] > 2.5 else -np.inf

    def curve(parameters, rows):
        return maturation.logistic_curve(diameter[rows], np.exp(parameters[0]), parameters[1])

    def accept(proposed):
        status.onset[:], status.female[:] = proposed

    sampler = MaturationSampler(records, np.zeros(40, bool), log_prior, np.array([1.5, 0.0]), 2.0, 5.0)
    draws = [np.array([3.0, 4.0, 0.5, 0.5])]
    status = sampler.propose(draws[0], curve, rng)
    for _ in range(6000):
        draws.append(sampler.sweep(draws[-1], status, curve, accept, rng))
    log_median, steepness, detection, female_share = np.transpose(draws)

    grid = np.meshgrid(np.arange(2.505, 5, 0.01), np.arange(0.0025, 1, 0.005))
    recorded = grid[1][..., None] * maturation.logistic_curve(diameter, np.exp(grid[0])[..., None], 4.0)
    mass = np.where(seen, recorded, 1 - recorded).prod(axis=-1)
    mass *= np.exp(-0.5 * (grid[0] - 3.0) ** 2) * grid[1] * (1 - grid[1])
    exact = [np.average(axis, weights=mass) for axis in grid]
    assert [log_median.mean(), detection.mean()] == pytest.approx(exact, abs=0.02)
    assert log_median.min() > 2.5
    assert (steepness == 4.0).all()
    assert female_share.var() == pytest.approx(1 / 44, rel=0.1)  # Beta(5, 5), as no tree is dioecious
