import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from remeasured_fits import transitions

from sylvacast.inventory import PlotDesign
from sylvacast.inventory.design import NestedPlot
from sylvacast.measures import SIZE_CLASS_EDGES_CM, basal_area, size_class
from sylvacast.models.ipm.remeasured.asymptotics import eigen
from sylvacast.models.ipm.remeasured.mesh import Mesh, step, step_single_trees
from sylvacast.sources.fia.inventory import NATIONAL_DESIGN

MESH = Mesh.of(NATIONAL_DESIGN)
NODES = MESH.diameter.size
DESIGNS = {2.54: NATIONAL_DESIGN} | {
    least: PlotDesign((NestedPlot(from_cm=least, area_m2=400),)) for least in (9.05, 12.7, 20.0)
}


def moves(growth, linear=0.25, square=0.5, mesh=MESH):
    return mesh.moves(np.full((1, mesh.diameter.size), growth), linear, square)


def grown(node, years, *chances):
    return np.linalg.matrix_power(transitions(*chances), years)[:, node]


@given(st.floats(1e-4, 5), st.floats(0, 2), st.floats(0, 3), st.sampled_from(list(DESIGNS.values())))
def test_no_stem_leaves_the_mesh_or_turns_negative(growth, linear, square, design):
    stems = grown(slice(None), 50, *moves(growth, linear, square, Mesh.of(design)))
    np.testing.assert_allclose(stems.sum(axis=0), 1, rtol=0, atol=1e-12)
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
    node, above = MESH.place(diameter)
    shares = np.eye(NODES)[node] * (1 - above[:, None]) + np.eye(NODES)[node + 1] * above[:, None]
    np.testing.assert_allclose(shares @ (MESH.recorded >= 12.7), [0, 0, 1, 1, 1], atol=1e-9)
    np.testing.assert_allclose(shares @ basal_area(MESH.diameter), basal_area(diameter))


@pytest.mark.parametrize(("least", "first_edge"), [(2.54, 2.413), (9.05, 9.05), (12.7, 12.65), (20.0, 19.95)])
def test_a_mesh_begins_where_its_design_does(least, first_edge):
    """A stem is sampled once its rounded diameter reaches the limit."""
    mesh = Mesh.of(DESIGNS[least])
    assert first_edge < mesh.diameter[0] < first_edge + 0.13
    assert (np.diff(mesh.diameter) > 0).all() and mesh.diameter[-1] >= 200
    assert mesh.recorded.min() >= least
    np.testing.assert_allclose(mesh.size_classes.sum(axis=1), 1)
    assert mesh.size_classes[0].argmax() == size_class(np.array(least))
    assert not mesh.size_classes[:, : np.searchsorted(SIZE_CLASS_EDGES_CM, least, "right") - 1].any()
    recruits = mesh.recruit_sizes(0.7)
    assert recruits.sum() == pytest.approx(1)
    assert recruits @ mesh.diameter - mesh.diameter[0] == pytest.approx(0.7, rel=0.01)


def test_one_cell_of_a_mesh_from_9_cm_ends_where_trees_begin():
    mesh = Mesh.of(DESIGNS[9.05])
    last = np.flatnonzero(mesh.recorded < 12.7)[-1]
    assert mesh.diameter[last : last + 2].mean() == pytest.approx(12.65)
    np.testing.assert_allclose(mesh.width[: last + 1], 3.6 / (last + 1))


@pytest.mark.parametrize("least", [9.05, 20.0])
def test_on_other_meshes_stems_keep_their_basal_area_and_gain_what_is_expected(least):
    mesh, diameter = Mesh.of(DESIGNS[least]), least + np.array([0.3, 3.6, 21.0, 130.0])
    node, above = mesh.place(diameter)
    squares = mesh.diameter**2
    np.testing.assert_allclose(squares[node] * (1 - above) + squares[node + 1] * above, diameter**2)
    expected = (mesh.diameter + 0.3) ** 2 + 0.25 * 0.3 + 0.5 * 0.3**2
    np.testing.assert_allclose((squares @ transitions(*moves(0.3, mesh=mesh)))[:-1], expected[:-1])


def test_single_trees_have_the_expected_step_as_their_mean():
    draws, first = 4000, np.zeros((NODES, 1))
    first[[0, 38, 39, 60]] = [[3.0], [1.0], [2.0], [5.0]]
    chances = np.full(NODES, 0.2), *(each[0] for each in moves(0.4))
    expected, found = np.zeros((3, NODES)), np.zeros((3, NODES, draws))
    expected[0], found[0] = first[:, 0], first
    step(expected[0], *chances, *expected[1:])
    in_draws = (np.tile(each[:, None], draws) for each in chances)
    step_single_trees(found[0], *in_draws, *found[1:], np.ones(NODES), np.random.default_rng(0))
    np.testing.assert_array_equal(found[0].sum(axis=0) + found[1].sum(axis=0), first.sum())
    for mean, counts in zip(expected, found, strict=True):
        # Each count is a sum of independent events, so its variance is at most its mean.
        total = mean * draws
        assert (np.abs(counts.sum(axis=1) - total) < 4 * np.sqrt(total) + 2).all()


def test_eigen_analysis_equals_that_of_the_whole_matrix():
    (start,), (carry_on,) = chances = moves(0.3)
    survival, area = 0.985 - MESH.diameter / 2000, basal_area(MESH.diameter)
    recruits = 3 * MESH.recruit_sizes(0.7)
    surviving = transitions(*chances) * survival
    kernel = surviving + np.outer(recruits, area)
    (values, right), (left_values, left) = np.linalg.eig(kernel), np.linalg.eig(kernel.T)
    stable, value = np.abs(right[:, values.real.argmax()]), np.abs(left[:, left_values.real.argmax()])
    sensitivity = np.outer(value, stable) / (value @ stable) / values.real.max()
    parts = np.diag(np.diag(surviving)), np.tril(surviving, -1), np.outer(recruits, area)

    rate, sizes, elasticity = eigen(survival * (1 - start), survival * start, carry_on, recruits, area)
    assert rate == pytest.approx(values.real.max(), abs=1e-8)
    np.testing.assert_allclose(sizes, stable / stable.sum(), atol=1e-7)
    np.testing.assert_allclose(elasticity, [(sensitivity * part).sum() for part in parts], atol=1e-6)
