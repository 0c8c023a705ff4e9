"""The marks of a projection: fans, sizes, rates and comparisons of taxa."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator

from sylvacast.forecast.scenario import BASELINE
from sylvacast.report import course, style
from sylvacast.report.chapters.ipm.climate import years_outside
from sylvacast.report.chapters.ipm.forecast import QUANTILES, TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.course import MEASURED, Course
from sylvacast.report.measures import Shown
from sylvacast.report.parts import Panels
from sylvacast.report.units import Units
from sylvacast.report.words import short

_SIZE_RANGE = 3e3  # from the fullest size class down to the emptiest that is shown
_RATES = {
    "growth": "Diameter growth, {} a year",
    "survival": "Natural deaths, % a year",
    "harvest": "Harvest, % a year",
}


def how_to_read(shown: Course, shaded: str = BASELINE) -> str:
    whose = "the baseline" if shaded == BASELINE else f"“{shaded}”"
    lines = f"Lines are medians, and the shading is the 90% interval of {whose}."
    return f"{MEASURED} {lines}" if shown.past.size else lines


def key(shown: Course, colours: Mapping[str, str]) -> dict[str, str]:
    return {"measured": style.INK} | dict(colours) if shown.past.size else dict(colours)


def fan_panels(study: Study, forecast: TaxonForecast, measures: Sequence[Shown], remark: str = "") -> Panels:
    """Every scenario of some measures. A line turns to dashes once it has left the fit's climate."""
    dashed = years_outside(study, forecast)
    courses = [study.course(measure, forecast.taxon) for measure in measures]
    figures = [course.panel(each, study.lines, dashed) for each in courses if each.top]
    caption = (
        f"{remark} {how_to_read(courses[0])}"
        + " Dashes: beyond the climate that the fit has seen." * bool(dashed)
    )
    return Panels(figures, caption.strip(), key(courses[0], study.lines))


def size_panel(forecast: TaxonForecast, colours: Mapping[str, str], units: Units) -> Figure:
    made, axes = style.panel(f"Stems per {units.area}, by size class", f"diameter, {units.length}")
    start, ends = forecast.start_sizes, forecast.sizes[forecast.sizes["year"] == forecast.years[1]]
    values, scenarios = ends[QUANTILES].to_numpy(), ends["scenario"].to_numpy()
    quantiles = np.array([values[scenarios == name] for name in colours]).transpose(2, 0, 1)
    edges = start.index.to_numpy() * units.factor("cm")
    middles = draw_size_bars(axes, edges, start.to_numpy(), quantiles[1].max(axis=0))
    for position, colour in reversed(list(enumerate(colours.values()))):
        low, middle, high = quantiles[:, position]
        held = np.maximum.accumulate(high > 0)  # no line climbs from the classes below the least diameter
        if position == 0:
            style.band(axes, middles[held], low[held], middle[held], high[held], colour)
        else:
            axes.plot(middles[held], middle[held], color=colour, linewidth=1.1)
    return made


def draw_size_bars(axes: Axes, lower_edges: np.ndarray, bars: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Bars on a log scale that also has room for `later` values. Returns the middles of the classes."""
    edges = np.append(lower_edges, 2 * lower_edges[-1] - lower_edges[-2])
    either = np.fmax(bars, later)
    top = either.max() or 1.0
    shown = np.flatnonzero(either >= top / _SIZE_RANGE)
    axes.stairs(bars, edges, fill=True, color=style.PALE, alpha=0.7)
    axes.set_ylim(top / _SIZE_RANGE, top * 2)
    axes.set_yscale("log")
    axes.minorticks_off()
    axes.set_xlim(0, edges[min(int(shown.max(initial=0)) + 2, edges.size - 1)])
    return (edges[:-1] + edges[1:]) / 2


def rate_panels(rates: pd.DataFrame, remark: str, units: Units) -> Panels:
    figures = []
    titles = _RATES if "harvest" in set(rates["rate"]) else _RATES | {"survival": "Deaths and cuts, % a year"}
    for rate, rows in sorted(rates.groupby("rate"), key=lambda each: list(_RATES).index(str(each[0]))):
        values = rows[QUANTILES].to_numpy().T
        if rate in ("survival", "harvest"):
            values = 100 * (1 - values if rate == "survival" else values)
        if not values.any():
            continue
        made, axes = style.panel(
            titles[str(rate)].format({"in": "inches"}.get(units.length, units.length)),
            f"diameter, {units.length}",
        )
        diameter = rows["diameter_cm"] * units.factor("cm")
        style.band(axes, diameter, values[0], values[1], values[2], style.BLUE)
        axes.set_xlim(0, diameter.max())
        axes.set_ylim(min(values.min(), 0), max(values.max(), 0) * 1.08 or 1)
        figures.append(made)
    caption = "Yearly rates by size, at the data's mean conditions: median and 90% interval."
    return Panels(figures, f"{caption} {remark}".strip())


def comparison(
    title: str,
    labels: Sequence[str],
    intervals: Sequence[Sequence[float]],
    colour: str,
    unit: str,
    reach: tuple[float, float],
    *,
    none: float = 0.0,
) -> Figure:
    """A row for each label, with its median and interval. The axis spans `reach`."""
    left = 0.25 + 0.062 * max(map(len, labels))
    made, axes = style.panel(short(title, 52), unit, height=0.8 + 0.19 * len(labels), width=3.7, left=left)
    axes.axvline(none, color=style.GREY, linewidth=0.8)
    low, middle, high = np.transpose(intervals)
    style.intervals(axes, np.arange(len(labels)), low, middle, high, colour)
    axes.yaxis.set_major_locator(FixedLocator(range(len(labels))))
    axes.yaxis.set_major_formatter(FixedFormatter(labels))
    margin = 0.04 * (reach[1] - reach[0]) or 1
    axes.set(xlim=(reach[0] - margin, reach[1] + margin), ylim=(len(labels) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0, labelcolor=style.INK)
    axes.spines["left"].set_visible(False)
    return made
