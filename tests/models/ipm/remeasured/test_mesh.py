import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.models.ipm.forecast import basal_area
from sylvacast.models.ipm.remeasured.asymptotics import eigen
from sylvacast.models.ipm.remeasured.mesh import build_mesh, place, recruit_sizes, set_moves, step

MESH = build_mesh()
NODES = MESH.diameter.size


def moves(growth, linear=0.25, square=0.5):
    start, carry_on = np.empty((2, NODES))
    set_moves(MESH, np.full(NODES, growth), linear, square, start, carry_on)
    return start, carry_on


def grown(node, years, *chances):
    stems = np.eye(NODES)[node]
    for _ in range(years):
        step(stems, np.ones(NODES), *chances)
    return stems


@given(st.floats(1e-4, 5), st.floats(0, 2), st.floats(0, 3), st.integers(0, NODES - 1))
def test_no_stem_leaves_the_mesh_or_turns_negative(growth, linear, square, node):
    stems = grown(node, 50, *moves(growth, linear, square))
    assert stems.sum() == pytest.approx(1, abs=1e-12)
    assert stems.min() >= 0


@pytest.mark.parametrize("growth", [0.03, 0.2, 0.9])
def test_k_yearly_steps_have_the_mean_and_variance_fitted_over_k_years(growth):
    linear, square, years = 0.3, 0.25, 5
    stems, mean = grown(0, years, *moves(growth, linear, square * years)), years * growth
    gain = MESH.diameter - MESH.diameter[0]
    assert stems @ gain == pytest.approx(mean, rel=0.005)
    assert stems @ (gain - mean) ** 2 == pytest.approx(linear * mean + square * mean**2, rel=0.02)


def test_growth_far_smaller_than_a_cell_keeps_its_basal_area():
    node = np.searchsorted(MESH.diameter, 80)
    assert MESH.width[node] > 3
    expected = (MESH.diameter[node] + 3.0) ** 2 + 30 * (0.25 * 0.1 + 0.5 * 0.1**2)
    assert grown(node, 30, *moves(0.1)) @ MESH.diameter**2 == pytest.approx(expected, rel=1e-3)


def test_placing_stems_keeps_basal_area_and_which_are_trees():
    diameter = np.array([2.54, 12.446, 12.7, 33.3, 150.0])
    node, above = place(MESH, diameter)
    state = MESH.state[:, node] * (1 - above) + MESH.state[:, node + 1] * above
    np.testing.assert_allclose(state[0], [0, 0, 1, 1, 1], atol=1e-9)
    np.testing.assert_allclose(state[1] + state[3], basal_area(diameter))


def test_eigen_analysis_equals_that_of_the_whole_matrix():
    start, carry_on = moves(0.3)
    survival, area = 0.985 - MESH.diameter / 2000, basal_area(MESH.diameter)
    recruits = 3 * recruit_sizes(MESH, 0.7)
    transitions = np.column_stack([grown(j, 1, start, carry_on) for j in range(NODES)]) * survival
    kernel = transitions + np.outer(recruits, area)
    (values, right), (left_values, left) = np.linalg.eig(kernel), np.linalg.eig(kernel.T)
    stable, value = np.abs(right[:, values.real.argmax()]), np.abs(left[:, left_values.real.argmax()])
    sensitivity = np.outer(value, stable) / (value @ stable) / values.real.max()
    parts = np.diag(np.diag(transitions)), np.tril(transitions, -1), np.outer(recruits, area)

    rate, sizes, elasticity = eigen(survival * (1 - start), survival * start, carry_on, recruits, area)
    assert rate == pytest.approx(values.real.max(), abs=1e-8)
    np.testing.assert_allclose(sizes, stable / stable.sum(), atol=1e-7)
    np.testing.assert_allclose(elasticity, [(sensitivity * part).sum() for part in parts], atol=1e-6)
