"""The look that all figures share, and the marks that many of them use."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from sylvacast.report.parts import Panels

INK, GREY, PALE = "#1f2a24", "#66716b", "#c5ccc7"
GREEN, ORANGE, BLUE, PURPLE, GOLD = "#1b7560", "#d2601a", "#2f6db5", "#8b5aa5", "#b08a00"
COLOURS = (GREEN, ORANGE, BLUE, PURPLE, GOLD, "#c2477d", "#3aa6c9", "#7a5a3a")
PAGE_INCHES, PANEL_INCHES = 8.4, 2.8
MOST_PARAMETERS = 18

_IS_THEMED = ContextVar("is_themed", default=False)
_RC: Any = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "font.size": 9,
    "text.color": INK,
    "axes.prop_cycle": mpl.rcsetup.cycler("color", COLOURS),
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # fixed, so that nothing is measured to place it
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelsize": 8.5,
    "axes.labelcolor": GREY,
    "axes.edgecolor": PALE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.formatter.useoffset": False,
    "hatch.linewidth": 0.6,
    "grid.color": "#e9ece9",
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "sylvacast",
    **{f"{axis}tick.color": PALE for axis in "xy"},
    **{f"{axis}tick.labelcolor": GREY for axis in "xy"},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
}


@contextmanager
def theme() -> Iterator[None]:
    """The report's settings, in place of the user's own. Chapters are made and drawn within it."""
    if _IS_THEMED.get():  # resetting Matplotlib's settings costs as much as half a panel
        yield
        return
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_RC)
        token = _IS_THEMED.set(True)
        try:
            yield
        finally:
            _IS_THEMED.reset(token)


def figure(
    rows: int = 1, columns: int = 1, *, height: float = 2.6, width: float | None = None, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `height` is a row's, in inches; `shared` is `sharex` or `sharey`.

    A phone shrinks a wide figure. Several of `panel` in `Panels` stay legible there.
    """
    with theme():
        size = (width or min(PAGE_INCHES, 4.6 * columns), height * rows)
        made = Figure(figsize=size, layout="constrained")
        return made, list(made.subplots(rows, columns, squeeze=False, **shared).flat)


def panel(
    title: str, x_label: str = "", *, height: float = 2.2, width: float = PANEL_INCHES, left: float = 0.45
) -> tuple[Figure, Axes]:
    """One of `Panels`, with `left` inches for its labels. It has no y label, so the title gives the unit."""
    with theme():
        made = Figure(figsize=(width, height))
        bottom = (0.45 if x_label else 0.28) / height
        axes = made.add_axes((left / width, bottom, 1 - (left + 0.17) / width, 1 - bottom - 0.3 / height))
        axes.set_title(title, x=(0.055 - left) / (width - left - 0.17), y=1.02)
        axes.set_xlabel(x_label)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        return made, axes


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def band(
    axes: Axes,
    x: ArrayLike,
    low: ArrayLike,
    middle: ArrayLike,
    high: ArrayLike,
    colour: str = GREEN,
    label: str | None = None,
) -> None:
    """A line within its interval."""
    axes.fill_between(x, low, high, color=colour, alpha=0.16, linewidth=0)
    axes.plot(x, middle, color=colour, label=label)


def fan(axes: Axes, x: ArrayLike, draws: ArrayLike, colour: str = GREEN, label: str | None = None) -> None:
    """The median of `draws`, whose last axis runs along `x`, within its 50% and 90% intervals."""
    pooled = np.reshape(np.asarray(draws), (-1, np.size(x)))
    q05, q25, q50, q75, q95 = np.quantile(pooled, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.fill_between(x, q25, q75, color=colour, alpha=0.16, linewidth=0)
    band(axes, x, q05, q50, q95, colour, label)


def intervals(
    axes: Axes,
    y: ArrayLike,
    low: ArrayLike,
    middle: ArrayLike,
    high: ArrayLike,
    colour: str = GREEN,
    label: str | None = None,
) -> None:
    """A dot on a level line at each `y`."""
    axes.hlines(y, low, high, color=colour, linewidth=1.6, alpha=0.6)
    axes.plot(middle, y, "o", color=colour, markersize=4.5, label=label)


def prior_against_posterior(fit: xr.DataTree, names: Sequence[str] | None = None) -> Panels:
    """Each sampled number of the fit's variables `names`, or of all that have a prior, before and after."""
    prior, posterior = fit["prior"], fit["posterior"]
    figures: list[Figure] = []
    for name in names or [str(name) for name in posterior.data_vars if name in prior.data_vars]:
        before, after = (group[name].transpose(..., "chain", "draw") for group in (prior, posterior))
        for index in np.ndindex(after.shape[:-2]):
            if len(figures) < MOST_PARAMETERS and not after.attrs.get("fixed"):
                labels = ", ".join(str(after[d].values[i]) for d, i in zip(after.dims, index, strict=False))
                title = f"{name} [{labels}]" if labels else name
                figures.append(_two_histograms(title, before.values[index], after.values[index]))
    caption = "Each parameter before and after the data. Where the two agree, the data taught little."
    return Panels(figures, caption, {"prior": PALE, "posterior": GREEN})


def _two_histograms(title: str, prior: np.ndarray, posterior: np.ndarray) -> Figure:
    made, axes = panel(title, height=1.25)
    ends = [np.quantile(prior, [0.01, 0.97]), np.quantile(posterior, [0.002, 0.998])]
    edges = np.histogram_bin_edges(np.ravel(ends), 36)
    for draws, shade, alpha in ((prior, PALE, 0.9), (posterior, GREEN, 0.6)):
        counts, _ = np.histogram(draws, edges)
        axes.stairs(counts / max(int(counts.max()), 1), edges, fill=True, color=shade, alpha=alpha)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    return made
