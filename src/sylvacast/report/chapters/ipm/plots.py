"""The marks of a projection: fans, sizes, rates and comparisons of taxa."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sylvacast.forecast.scenario import BASELINE
from sylvacast.report import style
from sylvacast.report.chapters.ipm.climate import first_year_outside
from sylvacast.report.chapters.ipm.forecast import QUANTILES, Interval, TaxonForecast
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.measures import Shown
from sylvacast.report.parts import Panels
from sylvacast.report.units import Units

_SIZE_RANGE = 3e3  # from the fullest size class down to the emptiest that is shown
_RATES = {
    "growth": "Diameter growth, {} a year",
    "survival": "Natural deaths, % a year",
    "harvest": "Harvest, % a year",
}


def draw_fans(axes: Axes, forecast: TaxonForecast, measure: Shown, colours: Mapping[str, str]) -> None:
    """Every scenario of one measure. A line turns to dashes once it has left the fit's climate."""
    years = np.arange(forecast.years[0], forecast.years[1] + 1)
    for scenario, colour in colours.items():
        rows = forecast.by_year(measure, scenario)
        low, middle, high = rows[QUANTILES].to_numpy().T
        inside = (first_year_outside(forecast, scenario) or years[-1] + 1) - 1
        if scenario == BASELINE:
            axes.fill_between(years, rows["q25"], rows["q75"], color=colour, alpha=0.16, linewidth=0)
            style.band(axes, years, low, middle, high, colour)
            axes.lines[-1].set_zorder(3)
            continue
        # Edges only: two washes of colour would mix to mud.
        axes.plot(years, np.column_stack([low, high]), color=colour, linewidth=0.6, alpha=0.8)
        axes.plot(years[years <= inside], middle[years <= inside], color=colour)
        axes.plot(years[years >= inside], middle[years >= inside], color=colour, dashes=(2.5, 1.2))
    axes.set_xlim(years[0], years[-1])
    axes.set_ylim(0, axes.dataLim.y1 * 1.08 or 1)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))


def fan_panels(study: Study, forecast: TaxonForecast, remark: str = "") -> Panels:
    figures = []
    for measure in study.measures:
        made, axes = style.panel(f"{measure.title}, {study.units.density(measure)}")
        draw_fans(axes, forecast, measure, study.colours)
        figures.append(made)
    dashed = any(first_year_outside(forecast, scenario) for scenario in study.colours)
    caption = (
        f"{study.units.per_area.capitalize()} of forest: the median, in its 50% and 90% intervals."
        + (" Thin lines bound a scenario's 90% interval." * bool(study.alternatives))
        + (" Dashes: beyond the climate that the fit has seen." * dashed)
    )
    return Panels(figures, f"{caption} {remark}".strip(), study.colours)


def size_panel(forecast: TaxonForecast, colours: Mapping[str, str], units: Units) -> Figure:
    made, axes = style.panel(
        f"Stems per {units.area}, by size class", f"diameter, {units.length}", height=2.9
    )
    start, ends = forecast.start_sizes, forecast.sizes[forecast.sizes["year"] == forecast.years[1]]
    quantiles = np.array([ends.loc[ends["scenario"] == name, QUANTILES] for name in colours]).transpose(
        2, 0, 1
    )
    edges = start.index.to_numpy() * units.factor("cm")
    middles = draw_size_bars(axes, edges, start.to_numpy(), quantiles[1].max(axis=0))
    for position, colour in reversed(list(enumerate(colours.values()))):
        low, middle, high = quantiles[:, position]
        held = np.maximum.accumulate(high > 0)  # no line climbs from the classes below the least diameter
        if position == 0:
            style.band(axes, middles[held], low[held], middle[held], high[held], colour)
        else:
            axes.plot(middles[held], middle[held], color=colour)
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
        made, axes = style.panel(titles[str(rate)].format(units.length), f"diameter, {units.length}")
        diameter = rows["diameter_cm"] * units.factor("cm")
        style.band(axes, diameter, values[0], values[1], values[2], style.BLUE)
        axes.set_xlim(0, diameter.max())
        axes.set_ylim(min(values.min(), 0), max(values.max(), 0) * 1.08 or 1)
        figures.append(made)
    caption = "Yearly rates by size, at the data's mean conditions: median and 90% interval."
    return Panels(figures, f"{caption} {remark}".strip())


def comparison(
    title: str, labels: list[str], series: list[tuple[str, list[Interval]]], *, none: float = 0.0
) -> Figure:
    """A row for each label, with an interval from each (colour, intervals). About 0, they are percentages."""
    row = 0.16 + 0.06 * len(series)
    made, (axes,) = style.figure(height=0.75 + row * len(labels), width=4.2)
    made.suptitle(title, x=0.01, ha="left", size=9.5, weight="bold")
    axes.axvline(none, color=style.GREY, linewidth=0.8)
    for position, (colour, intervals) in enumerate(series):
        low, middle, high = np.transpose(intervals)
        offset = 0.6 * (position - (len(series) - 1) / 2) / len(series)
        style.intervals(axes, np.arange(len(labels)) + offset, low, middle, high, colour)
    axes.set_yticks(range(len(labels)), labels, color=style.INK)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if none == 0:
        axes.xaxis.set_major_formatter(FuncFormatter(_percent_tick))
    return made


def _percent_tick(share: float, _: int) -> str:
    value = round(100 * share, 6)
    return f"{value:+g}%".replace("-", "−") if value else "0"
