import numpy as np
import pytest

from sylvacast.models.shared import maturation
from sylvacast.models.shared.maturation import Records, Status
from sylvacast.store.variables.stand import Sex

COPIES = 20_000


def copies_of(seen, latest, sex, males_recorded):
    start = np.arange(COPIES + 1) * len(seen)
    return Records(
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
    records = Records(
        np.array([0, 2, 4, 6]), np.array([1, 0, 0, 0, 0, 0]), np.array([0, 4, 6]), np.zeros(3, int), False
    )
    status = Status(np.array([0, 3, 6]), np.array([True, False, True]))
    brackets = maturation.onset_brackets(records, status, np.array([20.0, 21, 10, 20, 5, 10]))
    chances = maturation.logistic_curve(brackets, 20.0, 2.0)
    assert maturation.onset_log_likelihood(chances) == pytest.approx(np.log(0.5 * (0.5 - 0.2) * 0.8))
    assert maturation.count_detections(records, status) == (1, 1)
    assert maturation.count_detections(records._replace(males_recorded=True), status) == (1, 2)


def test_the_gamma_curve_is_exponential_at_shape_one():
    assert maturation.gamma_curve(np.array(10.0), 20.0, 1.0) == pytest.approx(1 - np.exp(-0.5))
