"""Figures as images that travel inside the page."""

import base64
import io
import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

from sylvacast.report.rulers import quick_ticks

_MOST_VECTOR_MARKS = 600
_PIXELS_PER_INCH = 108
_POINTS, _RASTER_DPI = 72, 200  # an inch
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FONTS = re.compile(r"'DejaVu Sans',[^;\"]*sans-serif")
_FINE_DIGITS = re.compile(r"(?<=\d\.\d\d)\d+")


class Image(NamedTuple):
    url: str
    width: int
    height: int
    title: str


def label_log_axes(figure: Figure) -> None:
    """Matplotlib writes a log scale's labels as mathematics, which the theme turns off."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatter):
            axis.set_minor_formatter(NullFormatter())


def image_of(figure: Figure) -> Image:
    """An SVG whose text stays text, so that the reader's own fonts show names in any script."""
    label_log_axes(figure)
    for marks in (marks for axes in figure.axes for marks in axes.collections):
        if max(len(marks.get_paths()), len(marks.get_offsets())) > _MOST_VECTOR_MARKS:  # type: ignore[arg-type]
            marks.set_rasterized(True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)Glyph .* missing|Matplotlib currently does not support")
        svg = _drawn(figure)
    svg = _FONTS.sub("Helvetica, Arial, sans-serif", _NOT_XML.sub("\ufffd", svg[svg.index("<svg") :]))
    svg = re.sub(r'<path d="[^"]*"', lambda path: " ".join(_FINE_DIGITS.sub("", path[0]).split()), svg)
    encoded = base64.b64encode(re.sub(r">\n\s*<", "><", svg).encode()).decode()
    width, height = (round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    title = figure.get_suptitle() or "; ".join(filter(None, (axes.get_title("left") for axes in figure.axes)))
    return Image(f"data:image/svg+xml;base64,{encoded}", width, height, title)


def _drawn(figure: Figure) -> str:
    """As by `savefig`, which would draw a figure that has a layout twice."""
    canvas, dpi, (width, height) = figure.canvas, figure.dpi, figure.get_size_inches()
    svg = io.StringIO()
    vectors = _Renderer(_POINTS * width, _POINTS * height, svg, image_dpi=_RASTER_DPI, metadata=_NO_METADATA)
    try:
        figure.set_dpi(_POINTS)
        _Canvas(figure, vectors)
        with quick_ticks(figure):
            figure.draw(MixedModeRenderer(figure, width, height, _RASTER_DPI, vectors))  # type: ignore[arg-type]
        vectors.finalize()
    finally:
        figure.set_canvas(canvas)
        figure.set_dpi(dpi)
    return svg.getvalue()


class _Canvas(FigureCanvasSVG):
    """Gives the layout the renderer that will draw, in place of a new one for each measurement."""

    def __init__(self, figure: Figure, renderer: RendererSVG) -> None:
        super().__init__(figure)
        self._renderer = renderer

    def get_renderer(self) -> RendererSVG:
        return self._renderer


class _Renderer(RendererSVG):
    """Figures share most of their labels, so each is measured once."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        return _extent(s, prop.copy(), ismath)


@lru_cache(maxsize=4096)
def _extent(text: str, font: FontProperties, is_math: Any) -> tuple[float, float, float]:
    return text_to_path.get_text_width_height_descent(text, font, is_math)
