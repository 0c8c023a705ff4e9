"""A measure through time: the inventory's own estimates, running into the forecast."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sylvacast.forecast.scenario import BASELINE
from sylvacast.numerics.jit import Floats
from sylvacast.report import style
from sylvacast.report.words import scale_of

MOST_LINES = 6
Z90 = 1.645
MEASURED = (
    "Dots are the inventory's estimates with their 90% sampling intervals, at the mean year of their visits."
)
NO_PAST = np.empty((0, 3))


class Course(NamedTuple):
    """`past` has rows of year, estimate and standard error. A scenario's `paths` are its quantiles
    5, 50 and 95% by year, and its `changes` those of its change, with the chance of a rise.
    """

    title: str
    unit: str
    past: Floats
    years: Floats = np.empty(0)
    paths: Mapping[str, Floats] = {}
    changes: Mapping[str, tuple[float, float, float, float]] = {}

    @property
    def top(self) -> float:
        """The highest value of any interval."""
        highs = [self.past[:, 1] + Z90 * np.nan_to_num(self.past[:, 2]), *self.paths.values()]
        return max(float(np.nan_to_num(each).max(initial=0)) for each in highs)

    @property
    def scale(self) -> tuple[float, str]:
        """What values are divided by, and their unit then, such as "million t"."""
        size, word = scale_of(self.top)
        return size, f"{word} {self.unit}".strip()

    @property
    def heading(self) -> str:
        return ", ".join(filter(None, [self.title, self.scale[1]]))


def draw(axes: Axes, course: Course, colours: Mapping[str, str], dashed_from: Mapping[str, int] = {}) -> None:
    """The first scenario of `colours` within its 90% interval, and the medians of the others."""
    size, (years, estimate, error) = course.scale[0], course.past.T
    if years.size:
        reach = Z90 * np.nan_to_num(error)
        low, high = np.maximum(estimate - reach, 0) / size, (estimate + reach) / size
        bars = np.column_stack([low, high, low + np.nan]).ravel()  # one line is cheaper than many
        axes.plot(years.repeat(3), bars, color=style.GREY, linewidth=0.8, alpha=0.6)
        axes.plot(years, estimate / size, "o", color=style.INK, markersize=2.8, zorder=4, label="measured")
    for position, (scenario, colour) in enumerate(colours.items()):
        q05, q50, q95 = course.paths[scenario].T / size
        if position == 0:
            axes.fill_between(course.years, q05, q95, color=colour, alpha=0.17, linewidth=0)
        last = dashed_from.get(scenario, np.inf) - 1
        solid, layer = course.years <= last, 2 + (scenario == BASELINE)
        axes.plot(
            course.years[solid],
            q50[solid],
            label=scenario,
            linewidth=1.3 if position else 2,
            color=colour,
            zorder=layer,
        )
        if not solid.all():
            dashed = course.years >= last
            axes.plot(course.years[dashed], q50[dashed], dashes=(2.5, 1.2), linewidth=1.3, color=colour)
    every = np.append(years, course.years)
    margin = max(0.02 * np.ptp(every), 0.5)
    axes.set_xlim(every.min() - margin * bool(years.size), every.max() + margin * (not colours))
    axes.set_ylim(0, axes.dataLim.y1 * 1.08 or 1)
    is_wide = axes.bbox.width / axes.figure.dpi > style.PANEL_INCHES
    axes.xaxis.set_major_locator(MaxNLocator(7 if is_wide else 4, steps=[1, 2, 5, 10], integer=True))


def chart(course: Course, colours: Mapping[str, str], dashed_from: Mapping[str, int] = {}) -> Figure:
    """Half of the page wide."""
    made, axes = style.panel(course.heading, height=3.7, width=5.4)
    draw(axes, course, colours, dashed_from)
    return made


def panel(
    course: Course, colours: Mapping[str, str], dashed_from: Mapping[str, int] = {}, *, height: float = 2.2
) -> Figure:
    made, axes = style.panel(course.heading, height=height)
    draw(axes, course, colours, dashed_from)
    return made
