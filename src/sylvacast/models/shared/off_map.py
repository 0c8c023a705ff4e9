"""Seed from trees beyond the map, where the forest is taken to go on.

    rain[trap] = off_map_density · (crops of the mapped trees, per m² of map) · off_map_share[trap]

The share is the 2Dt kernel's mass off the map. Its mass beyond a distance R is u / (u + R²), so the share is
the mean of that over the directions from the trap, with R the distance to the map's edge.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import ConvexHull

from sylvacast.models.shared.taxa import table
from sylvacast.numerics.jit import Floats, Singles, jit

_DIRECTIONS = 32
_STEM_M = 0.5  # the half-width of a point, which gives points in a line an area
_MOST_DILATION = 2.0  # in area
_PATCHINESS_SD = 0.6  # of ln density, between a map and the forest around it
_CROP_CV = 1.5  # among the trees of a plot


class MapEdges(NamedTuple):
    squared_distance: Singles  # (trap, direction), from the trap to the edge of its plot's map
    area: Floats  # by trap, of its plot's map, in m²


def map_edges(inputs: xr.DataTree, traps: pd.DataFrame) -> MapEdges:
    """The maps around `traps`, which have `plot_index`, `x` and `y`.

    A plot's map is the convex hull of all its traps and trees, of any species. The hull of n random points
    falls short of their region by about its v vertices' share, so it is dilated by n / (n − v) in area.
    """
    places = pd.concat([table(inputs, group)[["plot_index", "x", "y"]] for group in ("trees", "traps")])
    angles = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    distance, area = np.empty((len(traps), _DIRECTIONS)), np.empty(len(traps))
    by_plot = places.dropna().drop_duplicates().groupby("plot_index")
    for plot, rows in traps.groupby("plot_index").indices.items():
        points = by_plot.get_group(plot)[["x", "y"]].to_numpy()
        corners = _STEM_M * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        hull = ConvexHull((points[:, None] - points[0] + corners).reshape(-1, 2))
        inner = 1 - np.unique(hull.vertices // len(corners)).size / len(points)
        dilation = 1 / max(inner, 1 / _MOST_DILATION)
        centre = hull.points[hull.vertices].mean(axis=0)
        normals, offsets = hull.equations[:, :2], hull.equations[:, 2]
        from_centre = traps[["x", "y"]].to_numpy()[rows] - points[0] - centre
        gaps = -np.sqrt(dilation) * (normals @ centre + offsets) - from_centre @ normals.T
        approach = normals @ [np.cos(angles), np.sin(angles)]
        distance[rows] = 1 / (approach / gaps[:, :, None]).max(axis=1)
        area[rows] = dilation * hull.volume
    return MapEdges((distance**2).astype(np.float32), area)


@jit
def off_map_shares(squared_distance: Singles, u: float) -> tuple[Floats, Floats]:
    """By trap, the kernel's mass off the map, and its derivative with respect to ln u."""
    traps, directions = squared_distance.shape
    share, slope, scale = np.empty(traps), np.empty(traps), np.float32(u)
    for trap in range(traps):
        total = squares = np.float32(0.0)
        for direction in range(directions):
            beyond = scale / (scale + squared_distance[trap, direction])
            total += beyond
            squares += beyond * beyond
        share[trap], slope[trap] = total / directions, (total - squares) / directions
    return share, slope


def off_map_prior_sd(trees: Floats) -> Floats:
    """The prior sd of ln `off_map_density`, whose median is 1. A map of few large `trees` says less."""
    return np.sqrt(_PATCHINESS_SD**2 + _CROP_CV**2 / np.maximum(trees, 1.0))
