import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from sylvacast.models.shared import rain


@given(st.floats(5, 5000))
def test_the_kernel_holds_every_seed_at_the_stated_mean_distance(u):
    moments = [
        integrate.quad(lambda r, k=k: 2 * np.pi * r**k * rain.kernel_2dt(r**2, u), 0, np.inf)[0]
        for k in (1, 2)
    ]
    assert moments == pytest.approx([1, rain.mean_distance(u)])


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=4))
def test_rain_and_its_transpose_are_each_plots_product_even_if_some_are_empty(shapes):
    rng = np.random.default_rng(0)
    crops, kernels, slopes = (
        [rng.random((shape[a], shape[b]), np.float32) for shape in shapes]
        for a, b in ((0, 2), (0, 1), (2, 1))
    )
    blocks = rain.PlotShapes.of(*np.array(shapes).T.copy())

    def flat(matrices):
        return np.concatenate([matrix.ravel() for matrix in matrices])

    fallen = flat(crop.T @ kernel for crop, kernel in zip(crops, kernels, strict=True))
    traced = flat(kernel @ slope.T for kernel, slope in zip(kernels, slopes, strict=True))
    np.testing.assert_allclose(rain.seed_rain(blocks, flat(crops), flat(kernels)), fallen, rtol=1e-5)
    np.testing.assert_allclose(
        rain.seed_rain_backward(blocks, flat(slopes), flat(kernels)), traced, rtol=1e-5
    )
