import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from sylvacast.inference.mixing import diagnose


@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9), (1, 400), (1, 51)])
def test_the_diagnostics_are_those_of_arviz(shape):
    rng = np.random.default_rng(0)
    series = [
        signal.lfilter([1], [1, -each], rng.standard_normal((5, *shape))) for each in (-0.6, 0, 0.7, 0.999)
    ]
    draws = np.concatenate([*series, series[2].round(), series[1] + np.arange(shape[0])[:, None]])
    found = diagnose(draws)
    np.testing.assert_allclose(found["ess_bulk"], array_stats.ess(draws, method="bulk"))
    np.testing.assert_allclose(found["ess_tail"], array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    if shape[0] == 1:
        draws = draws[..., : shape[1] // 2 * 2].reshape(len(draws), 2, -1)
    np.testing.assert_allclose(found["r_hat"], array_stats.rhat(draws))


def test_stuck_or_broken_chains_take_the_worst_values():
    draws = np.ones((2, 2, 50))
    draws[1, 0, 3] = np.nan
    assert {name: each.tolist() for name, each in diagnose(draws).items()} == {
        "ess_bulk": [0, 0],
        "ess_tail": [0, 0],
        "r_hat": [np.inf, np.inf],
    }
