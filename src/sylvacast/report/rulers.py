"""Axes' ticks, drawn quickly.

Matplotlib builds five artists for every tick, and measures each label three times. That is over half of the
cost of a small figure. A `Ruler` draws the same marks from the axis's own locator, formatter and first tick.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis, Tick
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import Bbox, IdentityTransform

_SLACK = 1e-6  # pixels by which a tick may lie beyond the end of its axis


@contextmanager
def quick_ticks(figure: Figure) -> Iterator[None]:
    """Within this, rulers stand in for the figure's axes' ticks, grid lines and labels."""
    with ExitStack() as undo:
        for axes in (each for each in figure.axes if each.axison):
            for axis in filter(_is_plain, (axes.xaxis, axes.yaxis)):
                undo.callback(axes.add_artist(Ruler(axis)).remove)
                undo.callback(axis.set_visible, True)
                axis.set_visible(False)
            for spine in axes.spines.values():  # to measure itself, a spine would build every tick
                undo.callback(spine.set_in_layout, spine.get_in_layout())
                spine.set_in_layout(False)
        yield


def _is_plain(axis: Axis) -> bool:
    """Whether it has no more than a ruler draws."""
    formatter = axis.get_major_formatter()
    formatter.set_locs(axis.get_majorticklocs())  # type: ignore[arg-type]
    is_labelled_as_usual = axis.get_label_position() in ("bottom", "left") or not axis.get_label_text()
    has_more = formatter.get_offset() or not isinstance(axis.get_minor_formatter(), NullFormatter)
    return axis.get_visible() and is_labelled_as_usual and not has_more


class Ruler(Artist):
    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis, self._along = axis, int(axis is axis.axes.yaxis)
        self.set_zorder(axis.get_zorder())
        self.set_clip_on(False)

    def draw(self, renderer: RendererBase) -> None:
        axis, major = self._axis, self._axis.get_majorticklocs()
        self._draw_marks(renderer, axis.majorTicks[0], major)
        if len(minor := axis.get_minorticklocs()):
            self._draw_marks(renderer, axis.minorTicks[0], minor)
        boxes = []
        for label in self._labels(major):
            label.draw(renderer)
            if axis.get_label_text():
                boxes.append(label.get_window_extent(renderer))
        if axis.get_label_text():
            self._title(renderer, boxes).draw(renderer)

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox:
        assert renderer is not None
        boxes = [each.get_window_extent(renderer) for each in self._labels(self._axis.get_majorticklocs())]
        if self._axis.get_label_text():
            corners = self._title(renderer, boxes).get_window_extent(renderer).get_points().copy()
            corners[:, self._along] = corners[:, self._along].mean()  # no margin can help a long title
            boxes.append(Bbox(corners))
        return Bbox.union([self._axis.axes.bbox, *boxes])

    def _pixels(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the ticks lie along the axis, and which of them are in view."""
        axes = self._axis.axes
        points = np.zeros((len(places), 2))
        points[:, self._along] = places
        transform = axes.get_yaxis_transform() if self._along else axes.get_xaxis_transform()
        pixels = transform.transform(points)[:, self._along]
        low, high = axes.bbox.get_points()[:, self._along]
        return pixels, (pixels >= low - _SLACK) & (pixels <= high + _SLACK)

    def _labels(self, places: np.ndarray) -> Iterator[Text]:
        """The first tick's label, moved to each place in turn."""
        tick, (_, seen) = self._axis.majorTicks[0], self._pixels(places)
        texts = self._axis.get_major_formatter().format_ticks(list(places))
        for label in filter(Text.get_visible, (tick.label1, tick.label2)):
            for place, text, is_seen in zip(places, texts, seen, strict=True):
                if text and is_seen:
                    (label.set_y if self._along else label.set_x)(place)
                    label.set_text(text)
                    yield label

    def _title(self, renderer: RendererBase, boxes: list[Bbox]) -> Text:
        """The axis's own label, moved clear of those of the ticks."""
        edge = Bbox.union([self._axis.axes.bbox, *boxes]).min[1 - self._along]
        title = self._axis.label
        (title.set_x if self._along else title.set_y)(edge - self._axis.labelpad * self.figure.dpi / 72)
        return title

    def _draw_marks(self, renderer: RendererBase, tick: Tick, places: np.ndarray) -> None:
        pixels, seen = self._pixels(places)
        low, high = self._axis.axes.bbox.get_points()[:, 1 - self._along]
        length = renderer.points_to_pixels(tick.tick1line.get_markersize())
        for line, ends in (
            (tick.gridline, (low, high)),
            (tick.tick1line, (low, low - length)),
            (tick.tick2line, (high, high + length)),
        ):
            if line.get_visible() and seen.any() and ends[0] != ends[1]:
                width = line.get_linewidth() if line is tick.gridline else line.get_markeredgewidth()
                self._draw_lines(renderer, line, width, pixels[seen], ends)

    def _draw_lines(
        self,
        renderer: RendererBase,
        like: Line2D,
        width: float,
        pixels: np.ndarray,
        ends: tuple[float, float],
    ) -> None:
        vertices = np.empty((2 * len(pixels), 2))
        vertices[:, self._along], vertices[:, 1 - self._along] = pixels.repeat(2), np.tile(ends, len(pixels))
        pen = renderer.new_gc()
        pen.set_foreground(to_rgba(like.get_color()))
        pen.set_linewidth(width)
        renderer.draw_path(pen, Path(vertices, [Path.MOVETO, Path.LINETO] * len(pixels)), IdentityTransform())
        pen.restore()
