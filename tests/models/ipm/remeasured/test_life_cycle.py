from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from remeasured_fits import stand_with, transitions

from sylvacast.analysis.life_cycle import Cycle, LifeCycle, analyse, seed_crop
from sylvacast.errors import NotEnoughData
from sylvacast.measures import basal_area
from sylvacast.models.ipm.remeasured.mean_kernel import Kernel
from sylvacast.models.ipm.remeasured.mesh import Mesh
from sylvacast.sources.fia.inventory import NATIONAL_DESIGN

MESH = Mesh.of(NATIONAL_DESIGN, 60, 1.016)
SIZES = np.arange(5.0, 105, 5)
YEARS = 6


@pytest.fixture(scope="module")
def cycle():
    size = MESH.diameter[None]
    kernel = Kernel(0.2 + size / 200, 0.98 - 0.1 / size, 0.05, 0.3, MESH.recruit_sizes(0.7)[None])
    return Cycle(MESH, kernel, size**2 * (size > 15), 3e-4 * kernel.recruits, YEARS)


def full_matrix(cycle):
    """Written out: a state for each node, and then one for each year that a seed has waited."""
    nodes, kernel = MESH.diameter.size, cycle.kernel
    matrix = np.zeros((nodes + YEARS - 1,) * 2)
    moves = MESH.moves(kernel.growth, kernel.linear, kernel.square)
    matrix[:nodes, :nodes] = transitions(*moves) * kernel.survival
    matrix[nodes, :nodes] = cycle.parents[0]
    matrix[nodes + 1 :, nodes:-1] = np.eye(YEARS - 2)
    matrix[:nodes, -1] = cycle.recruits[0]
    return matrix


def test_growth_rate_and_elasticities_are_those_of_the_full_matrix(cycle):
    matrix, nodes = full_matrix(cycle), MESH.diameter.size
    values, right = np.linalg.eig(matrix)
    top = values.real.argmax()
    left = np.linalg.eig(matrix.T)
    left = left.eigenvectors[:, left.eigenvalues.real.argmax()].real
    shares = np.outer(left, right[:, top].real) * matrix
    shares /= shares.sum()
    sapling, found = np.flatnonzero(MESH.diameter < 12.7), cycle.elasticities()
    assert cycle.growth_rate() == pytest.approx(values[top].real, abs=1e-10)
    assert found["seeds"] == pytest.approx(shares[nodes].sum(), rel=1e-3)
    assert found["sapling_survival"] == pytest.approx(shares[:nodes, sapling].sum(), rel=1e-3)
    assert found["tree_survival"] == pytest.approx(shares[:nodes, sapling.size : nodes].sum(), rel=1e-3)
    assert found["years"] == pytest.approx(-YEARS * np.log(values[top].real) * found["seeds"], rel=1e-3)
    faster = cycle.kernel._replace(growth=cycle.kernel.growth * 1.001)
    gain = np.linalg.eigvals(full_matrix(replace(cycle, kernel=faster))).real.max() / values[top].real - 1
    assert found["sapling_growth"] + found["tree_growth"] == pytest.approx(gain / 0.001, rel=0.01)


def test_the_share_that_reaches_tree_size_is_that_of_a_cohort(cycle):
    nodes, tree = MESH.diameter.size, MESH.diameter >= 12.7
    matrix, stems, reached = full_matrix(cycle)[:nodes, :nodes], cycle.kernel.recruits[0], 0.0
    for _ in range(1000):
        reached, stems = reached + stems[tree].sum(), matrix @ (stems * ~tree)
    assert cycle.reaching_tree_size() == pytest.approx(reached)


def bearing(seeds, **posterior):
    def by_size(values):
        return ("chain", "draw", "diameter_cm"), np.broadcast_to(values, (1, 4, SIZES.size))

    rates = xr.Dataset({"seeds": by_size(seeds), "mature": by_size(0.5)}, {"diameter_cm": SIZES})
    return xr.DataTree.from_dict({"rates": rates, "posterior": draws_of(u=1.0, **posterior)})


def draws_of(**values):
    named = {name: (("chain", "draw"), np.full((1, 4), value)) for name, value in values.items()}
    return xr.Dataset(named, {"chain": [0], "draw": range(4)})


@pytest.fixture(scope="module")
def analysed(inputs, fits):
    def make(seeds=1e5, p_new=0.2, **options):
        seedlings = xr.DataTree.from_dict({"posterior": draws_of(p_new=p_new, p_old=0.5)})
        crops = bearing(seeds * basal_area(SIZES))
        groups, _ = analyse(inputs, fits[0][1], crops, seedlings, LifeCycle(taxon="x", **options))
        return groups["draws"]

    return make


def test_calibration_cancels_what_comes_before_it_and_a_given_establishment_does_not(analysed):
    usual, other = analysed(), analysed(seeds=3e5, p_new=0.4, germination=0.1)
    np.testing.assert_allclose(other["growth_rate"], usual["growth_rate"])
    np.testing.assert_allclose(other["establishment"], usual["establishment"] / 3)
    np.testing.assert_allclose(usual["seeds_per_recruit"] * 0.2 * 0.2 * 0.5**2 * usual["establishment"], 1)

    given = analysed(establishment=float(usual["establishment"].max()) * 2)
    assert (given["growth_rate"] > usual["growth_rate"]).all()
    np.testing.assert_allclose(given["needed_establishment"], usual["establishment"])


def test_seeds_that_follow_basal_area_without_delay_give_the_plots_own_growth_rate(analysed, fits):
    draws = analysed(years=2, seedling_years=0)
    own = draws["growth_rate_by_ingrowth"]
    np.testing.assert_allclose(draws["growth_rate_by_years"].sel(years=1), own, atol=3e-4)
    by_bin = fits[0][1]["asymptotics"]["growth_rate"].mean("draw")
    assert by_bin.min() < own.mean() < by_bin.max()


def test_a_crop_counts_only_mature_females_and_needs_traps():
    crop = seed_crop(bearing(SIZES, female_share=0.4), np.array([2.54, 20, 150]))
    np.testing.assert_allclose(crop[0], [0, 4, 20])
    with pytest.raises(NotEnoughData, match="no seed traps"):
        seed_crop(stand_with(), SIZES)
