import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sylvacast.models.ipm.pseudo import kernel
from sylvacast.models.ipm.pseudo.kernel import CELL_CM, MOVES


@given(st.floats(0.0, 0.8), st.floats(0.001, 0.4))
def test_no_stem_is_lost_and_the_mean_move_is_the_mean_growth(mean, sd):
    chances = kernel.move_chances(mean, sd)[0]
    assert chances.min() > -1e-12
    assert chances.sum() == pytest.approx(1.0)
    assert chances @ MOVES * CELL_CM == pytest.approx(mean, abs=1e-7)


def test_moves_are_the_normal_integrated_over_both_cells():
    start = (np.arange(2000) + 0.5) / 2000 * CELL_CM
    below = stats.norm.cdf(np.append(MOVES, MOVES[-1] + 1)[:, None] * CELL_CM, start + 0.1, 0.15).mean(axis=1)
    np.testing.assert_allclose(kernel.move_chances(0.1, 0.15)[0], np.diff(below), atol=1e-7)


def test_recruits_are_exponential_and_the_last_cell_takes_the_tail():
    below = stats.expon.cdf(np.arange(30) * CELL_CM, scale=1 / 0.4)
    np.testing.assert_allclose(kernel.recruit_means(np.eye(30), 0.4)[0], np.diff(below, append=1.0))


def test_each_tenth_of_an_inch_has_its_own_cell():
    tenths = np.arange(10, 1500)
    np.testing.assert_array_equal(kernel.cell_of(tenths / 10 * 2.54, 2.54), tenths - 10)
    np.testing.assert_array_equal(kernel.cell_of(np.float32(tenths / 10) * 2.54, 2.54), tenths - 10)


@pytest.mark.parametrize("least", [2.54, 9.05, 12.7])
def test_from_any_least_diameter_a_cell_begins_where_trees_do(least):
    assert kernel.cell_of(least, least) == 0
    assert kernel.recorded_diameter(kernel.cell_of(12.7, least), least) == 12.7
