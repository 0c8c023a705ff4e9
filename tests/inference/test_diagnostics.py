import numpy as np
import pytest
import xarray as xr

from sylvacast.inference.diagnostics import judge, next_batch, parameter_table, summarise

DRAWS = np.random.default_rng(0).normal(size=(4, 1000))


def verdict(draws, diverging=0.0, **attrs):
    posterior = xr.Dataset({"good": (("chain", "draw"), np.resize(DRAWS[::-1], draws.shape))})
    posterior["x"] = ("chain", "draw"), draws, attrs
    return judge(
        parameter_table(posterior), xr.Dataset({"diverging": ("draw", np.arange(1000) < 1000 * diverging)})
    )


@pytest.mark.parametrize("draws", [DRAWS, DRAWS[:1]])
def test_independent_draws_have_converged(draws):
    assert verdict(draws).converged


@pytest.mark.parametrize(
    ("draws", "diverging", "reason"),
    [
        (DRAWS + np.array([[0.5], [0], [0], [0]]), 0, "R-hat of x"),
        (DRAWS[:1] + np.linspace(0, 2, 1000), 0, "R-hat of x"),
        (DRAWS[:, :50], 0, "fewer than 400"),
        (np.zeros_like(DRAWS), 0, "x has 0 effective"),
        (DRAWS, 0.005, "0.5% of steps diverged"),
    ],
)
def test_each_fault_is_named(draws, diverging, reason):
    assert reason in verdict(draws, diverging).reason


def test_a_fixed_parameter_is_not_a_stuck_one():
    assert verdict(np.zeros_like(DRAWS), fixed=1).converged


@pytest.mark.parametrize(("few", "method"), [(False, "linear"), (True, "weibull")])
@pytest.mark.parametrize("shape", [(1,), (2, 3), (19,), (40, 2, 5), (400, 0)])
def test_summaries_equal_numpys(shape, few, method):
    draws = np.random.default_rng(1).normal(size=shape).round(1)  # with ties
    expected = draws.mean(axis=0), *np.quantile(draws, [0.05, 0.5, 0.95], axis=0, method=method)
    found = summarise(draws, few=few)
    assert list(found) == ["mean", "q05", "q50", "q95"]
    np.testing.assert_allclose(list(found.values()), expected, atol=1e-14)


def test_a_missing_draw_spoils_only_its_own_summaries_and_infinite_ones_have_quantiles():
    draws = np.tile(np.arange(101.0)[:, None], 3)
    draws[7, 0], draws[90:, 1] = np.nan, np.inf
    expected = [[np.nan, np.inf, 50], [np.nan, 5, 5], [np.nan, 50, 50], [np.nan, np.inf, 95]]
    np.testing.assert_allclose(list(summarise(draws).values()), expected)


def test_batches_grow_and_stop_at_the_limit():
    assert [next_batch(drawn, 500, 2500) for drawn in (0, 500, 1500, 2250, 2500)] == [500, 500, 750, 250, 0]
