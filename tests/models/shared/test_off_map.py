import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sylvacast.models.shared.off_map import map_edges, off_map_shares
from sylvacast.models.shared.rain import kernel_2dt


def edges_of(trees, traps):
    trees, traps = (
        pd.DataFrame(points, columns=["x", "y"]).assign(plot_index=0) for points in (trees, traps)
    )
    inputs = xr.DataTree.from_dict({"stand/trees": trees.to_xarray(), "stand/traps": traps.to_xarray()})
    return map_edges(inputs, traps)


def test_the_share_off_the_map_is_what_the_kernel_leaves_off_it():
    grid = np.stack(np.meshgrid(np.arange(0.5, 80), np.arange(0.5, 30)), -1).reshape(-1, 2)
    traps, utm = np.array([[40.0, 15.0], [3.0, 4.0], [70.0, 28.0]]), [672_000, 3_982_000]
    edges = edges_of(grid + utm, traps + utm)
    share, slope = off_map_shares(edges.squared_distance, 250.0)
    on_map = kernel_2dt(((grid - traps[:, None]) ** 2).sum(axis=-1), 250.0).sum(axis=1)
    np.testing.assert_allclose(share, 1 - on_map, atol=0.01)
    np.testing.assert_allclose(edges.area, 2400, rtol=0.01)
    above, below = (off_map_shares(edges.squared_distance, 250.0 * np.exp(step))[0] for step in (0.01, -0.01))
    np.testing.assert_allclose(slope, (above - below) / 0.02, rtol=1e-3)


def test_a_few_random_trees_give_the_area_of_their_plot():
    rng = np.random.default_rng(0)
    areas = [edges_of(rng.uniform(0, 100, (25, 2)), [[50.0, 50.0]]).area[0] for _ in range(40)]
    assert np.mean(areas) == pytest.approx(10_000, rel=0.08)


def test_a_transect_is_nearly_all_edge():
    edges = edges_of([[0.0, 0.0], [np.nan, np.nan], [50.0, 0.0]], [[20.0, 0.0]])
    assert 0.9 < off_map_shares(edges.squared_distance, 250.0)[0][0] < 1
