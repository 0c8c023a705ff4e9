"""Figures as images that travel inside the page."""

import base64
import io
import re
import warnings
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

_MOST_VECTOR_MARKS = 600
_PIXELS_PER_INCH = 108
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
    drawn = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(
            drawn, format="svg", dpi=200, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = drawn.getvalue()
    svg = _FONTS.sub("Helvetica, Arial, sans-serif", _NOT_XML.sub("\ufffd", svg[svg.index("<svg") :]))
    svg = re.sub(r'<path d="[^"]*"', lambda path: " ".join(_FINE_DIGITS.sub("", path[0]).split()), svg)
    encoded = base64.b64encode(re.sub(r">\n\s*<", "><", svg).encode()).decode()
    width, height = (round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    title = figure.get_suptitle() or "; ".join(filter(None, (axes.get_title("left") for axes in figure.axes)))
    return Image(f"data:image/svg+xml;base64,{encoded}", width, height, title)
