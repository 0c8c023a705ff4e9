"""Maps of a run's regions and plots, from whichever of outlines and coordinates it has."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from sylvacast.inventory import Inventory
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.report import style

MOST_LABELS = 16
_DETAIL = 1 / 300  # of the map's width
_SHADES = 24
_NO_VALUE = "#eef0ee"
_AMOUNT = LinearSegmentedColormap.from_list("amount", ["#f1f5df", "#8fc49c", style.GREEN])
_CHANGE = LinearSegmentedColormap.from_list(
    "change", ["#a8571c", "#e6b981", "#f6f3e8", "#8cc4b2", style.GREEN]
)


def amount_scale(values: pd.Series) -> ScalarMappable:
    return ScalarMappable(Normalize(0, _reach(values)), _AMOUNT)


def change_scale(values: pd.Series, none: float = 0.0) -> ScalarMappable:
    """Brown below the value that means no change, and green above it."""
    reach = _reach(values - none)
    return ScalarMappable(Normalize(none - reach, none + reach), _CHANGE)


def _reach(values: pd.Series) -> float:
    largest = values.abs().max()
    return float(largest) if 0 < largest < np.inf else 1.0


def map_panel(title: str) -> tuple[Figure, Axes]:
    made, axes = style.panel(title, height=2.9)
    axes.set_position((0.02, 0.15, 0.96, 0.75))
    axes.set_title("")
    made.suptitle(title, x=0.02, y=0.965, ha="left", size=9.5, weight="bold")
    return made, axes


@dataclass(frozen=True)
class Atlas:
    """Outlines by region, and each plot's place (plot, 2) and region. East and north have one scale."""

    outlines: Mapping[str, shapely.MultiPolygon]
    places: Floats
    region_of_plot: pd.Series

    @classmethod
    def of(cls, inventory: Inventory) -> Self:
        plots = inventory.plots
        places = np.column_stack([plots["lon"], plots["lat"]])
        names, shapes, index = np.array([], object), np.array([], object), np.full(len(places), -1)
        if regions := inventory.regions:
            names, index = regions["region"].to_numpy(), regions["region_index"].to_numpy()
            shapes = shapely.from_wkt([text or "POLYGON EMPTY" for text in regions["outline"].to_numpy()])
        known = np.vstack([places[np.isfinite(places).all(axis=1)], shapely.get_coordinates(shapes)])
        outlines = {}
        if len(known):

            def flatten(degrees: Floats) -> Floats:
                east = (degrees[:, 0] - known[0, 0] + 180) % 360 - 180  # the Aleutians cross the date line
                return np.column_stack([east * np.cos(np.radians(known[:, 1].mean())), degrees[:, 1]])

            places, detail = flatten(places), np.ptp(flatten(known), axis=0).max() * _DETAIL
            shapes = shapely.simplify(shapely.transform(shapes, flatten), detail)
            outlines = {
                name: _polygons(shape) for name, shape in zip(names, shapes, strict=True) if shape.area > 0
            }
        return cls(
            outlines, places, pd.Series([*names, None], dtype=object).iloc[index].reset_index(drop=True)
        )

    @property
    def has_places(self) -> bool:
        return bool(np.isfinite(self.places).all(axis=1).any())

    @property
    def is_blank(self) -> bool:
        return not (self.outlines or self.has_places)

    def draw_regions(
        self,
        axes: Axes,
        values: pd.Series,
        scale: ScalarMappable,
        labels: Mapping[str, str],
        hatched: Collection[str] = (),
    ) -> None:
        """Colour each region by its value; or, without outlines, each of its plots."""
        if not self.outlines:
            self.draw_plots(axes, self.region_of_plot.map(values).astype(float), scale)
            return
        size = 7 if axes.bbox.width / axes.figure.dpi < style.PANEL_INCHES else 9
        fills = scale.cmap.with_extremes(bad=_NO_VALUE)(scale.norm(values.reindex(list(self.outlines))))
        self._draw(axes, self.outlines, facecolor=fills, edgecolor=style.GREY, linewidth=0.5)
        self._draw(axes, hatched, facecolor="none", edgecolor="#7d8781", linewidth=0, hatch="///")
        for name, shape in self.outlines.items():
            if name in labels and len(self.outlines) <= MOST_LABELS:
                spot = _middle(shape)
                box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
                axes.text(spot.x, spot.y, labels[name], ha="center", va="center", size=size, bbox=box)
        _finish(axes, scale)

    def draw_plots(self, axes: Axes, values: pd.Series, scale: ScalarMappable, digits: int = 1) -> None:
        """Colour each plot, by its index; or, without coordinates, each region by the mean of its plots."""
        if not self.has_places:
            means = values.groupby(self.region_of_plot).mean().dropna()
            self.draw_regions(
                axes, means, scale, {str(name): f"{mean:.{digits}f}" for name, mean in means.items()}
            )
            return
        self._draw(axes, self.outlines, facecolor=_NO_VALUE, edgecolor=style.PALE, linewidth=0.5)
        shown = values.dropna().sort_values()
        index: Ints = shown.index.to_numpy()
        size = np.clip(3000 / max(len(self.places), 1), 1.5, 20)
        colours = scale.cmap(scale.norm(shown.to_numpy()))
        east, north = self.places[index].T
        axes.scatter(east, north, s=size, c=colours, edgecolors=style.GREY, linewidths=size / 60)
        axes.update_datalim(self.places[np.isfinite(self.places).all(axis=1)])
        _finish(axes, scale)

    @cached_property
    def _paths(self) -> dict[str, Path]:
        return {name: _path(shape) for name, shape in self.outlines.items()}

    def _draw(self, axes: Axes, regions: Collection[str], **look: Any) -> None:
        if paths := [path for name, path in self._paths.items() if name in regions]:
            axes.add_collection(PathCollection(paths, **look), autolim=False)
            axes.update_datalim(np.vstack([path.vertices for path in paths]))


def _path(shape: shapely.MultiPolygon) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))


def _polygons(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """In normal form, which winds holes against their shells: that is how a path knows them for holes."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.area > 0]).normalize()


def _middle(shape: shapely.MultiPolygon) -> shapely.Point:
    largest = max(shape.geoms, key=shapely.area)
    return largest.centroid if largest.contains(largest.centroid) else largest.representative_point()


def _finish(axes: Axes, scale: ScalarMappable) -> None:
    axes.set_axis_off()
    axes.margins(0.02)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    _colour_bar(axes, scale)


def _colour_bar(axes: Axes, scale: ScalarMappable) -> None:
    """Under the map. Matplotlib's own would cost as much again as the map."""
    edges, low, high = np.linspace(0.2, 0.8, _SHADES + 1), *scale.get_clim()
    boxes = [[(left, -0.07), (0.8, -0.07), (0.8, -0.035), (left, -0.035)] for left in edges[:-1]]
    shades = scale.cmap((np.arange(_SHADES) + 0.5) / _SHADES)
    bar = PolyCollection(boxes, facecolors=shades, linewidths=0, transform=axes.transAxes, clip_on=False)
    axes.add_collection(bar, autolim=False)
    for value in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high):
        if low <= value <= high:
            place, text = (
                0.2 + 0.6 * (value - low) / (high - low),
                f"{round(value, 10) + 0:,g}".replace("-", "−"),
            )
            axes.text(
                place,
                -0.085,
                text,
                transform=axes.transAxes,
                ha="center",
                va="top",
                size=8.5,
                color=style.GREY,
            )
