"""Patterns in the fitted trees' histories: the decline before death, elevation, and lags."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sylvacast.analysis.histories import LEAST_YEARS
from sylvacast.report import style
from sylvacast.report.chapters.stand.taxon import TITLES, TaxonResults, label_axis
from sylvacast.report.parts import Panels, Part
from sylvacast.report.words import phrase

_BY_ELEVATION = TITLES | {"vigour": "Vigour"}


def _split(taxon: TaxonResults, group: str, *by: str) -> Iterator[tuple[Any, xr.DataArray]]:
    """The draws of a pattern, as (draw, row), for each value of its labels `by`."""
    if (found := taxon.analysed("histories", group)) is not None:
        for labels, rows in found.coords.to_dataset().to_dataframe().groupby(list(by), sort=False):
            yield labels, found["value"].isel(row=rows.index)


def _dots(axes: Axes, x: xr.DataArray, draws: xr.DataArray) -> None:
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    axes.vlines(x, low, high, style.GREEN, alpha=0.6)
    axes.plot(x, middle, "o", color=style.GREEN, markersize=4)


def decline(taxon: TaxonResults) -> list[Part]:
    parts: list[Part] = []
    panels = []
    for (rate,), draws in _split(taxon, "decline", "rate"):
        made, axes = style.panel(
            f"{rate.capitalize()}, as a share of survivors'", "years before last seen alive"
        )
        _dots(axes, draws["years_before"], draws)
        axes.axhline(1, color=style.GREY, linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        axes.invert_xaxis()
        label_axis(axes, "share")
        panels.append(made)
        if rate == "growth" and draws["years_before"][0] == 0:
            parts.append(
                f"When last seen alive, {int(draws['trees'][0]):,} trees that then died were growing at "
                f"{phrase(draws[:, 0], say='{:.0%}'.format)} of the rate of survivors like them."
            )
    caption = (
        "Trees that died, against survivors of the same species and size in the same year. Earlier years "
        "rest on fewer trees. Between censuses, the model's link from slow growth to death shapes this."
    )
    return [*parts, Panels(panels, caption)] if panels else []


def elevation(taxon: TaxonResults) -> list[Part]:
    panels = []
    for (rate,), draws in _split(taxon, "elevation", "rate"):
        made, axes = style.panel(_BY_ELEVATION[rate], "elevation (m)")
        _dots(axes, draws["elevation_m"], draws)
        label_axis(axes, rate)
        panels.append(made)
    caption = (
        "Means of each plot's trees, with 90% intervals for those trees alone. "
        "Plots also differ in their trees' sizes and light; "
        "vigour is growth with those aside, over that of all trees. The model has no term for elevation, so "
        "weak evidence shrinks the differences, and risk differs only through growth and size."
    )
    return [Panels(panels, caption)] if panels else []


def lags(taxon: TaxonResults) -> list[Part]:
    panels = []
    for (first, second), draws in _split(taxon, "lags", "first", "second"):
        title = f"{first.capitalize()} with {'itself' if first == second else second}"
        made, axes = style.panel(title, f"years by which {second} comes later", height=1.9)
        _dots(axes, draws["lag_years"], draws)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.set(ylim=(-1.05, 1.05), xticks=draws["lag_years"])
        panels.append(made)
    caption = (
        f"Correlations within trees followed for {LEAST_YEARS} years or more, without each tree's trend and "
        "what its plot shared in a year. Removing a trend lowers a rate's correlation with itself."
    )
    if "deaths" in taxon.parts:
        caption += " Risk is computed from growth, so the two are tied by assumption."
    if "cores" not in taxon.parts:
        caption += " Without cores they show the model's assumptions more than the trees."
    return [Panels(panels, caption)] if panels else taxon.failure("histories")
