import numpy as np
import pytest
import xarray as xr

from sylvacast.inference.draws import thin, thin_each_chain


def numbered(chains, each):
    values = np.arange(chains * each).reshape(chains, each)
    return xr.Dataset(
        {"a": (("chain", "draw"), values), "b": (("chain", "draw", "term"), np.dstack([values, -values]))},
        {"term": ["x", "y"]},
    )


@pytest.mark.parametrize("labels", [{}, {"chain": [0, 1], "draw": np.arange(6)}])
def test_draws_are_spread_evenly_over_the_chains_and_stay_paired(labels):
    kept = thin(numbered(2, 6).assign_coords(labels), 4)
    assert kept["a"].to_numpy().tolist() == [0, 3, 6, 9]
    assert kept["b"].dims == ("draw", "term")
    assert kept["b"].sel(term="y").to_numpy().tolist() == [0, -3, -6, -9]


def test_draws_repeat_if_there_are_too_few():
    assert thin(numbered(1, 2), 4)["a"].to_numpy().tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(("most", "kept"), [(3, [0, 2, 4]), (10, [0, 1, 2, 3, 4, 5])])
def test_chains_thinned_apart_keep_their_labels_and_repeat_no_draw(most, kept):
    thinned = thin_each_chain(numbered(2, 6).assign_coords(draw=10 * np.arange(6)), most)
    assert thinned["a"].to_numpy().tolist() == [kept, [6 + draw for draw in kept]]
    assert thinned["draw"].to_numpy().tolist() == [10 * draw for draw in kept]
