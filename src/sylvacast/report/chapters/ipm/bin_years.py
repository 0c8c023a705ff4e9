"""A pseudo-IPM's bins, and its bin-years as fitted and as observed (Gelfand et al. 2013, Figures 4 to 7)."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sylvacast.report import style
from sylvacast.report.chapters.ipm.asymptotics import variable_name
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.parts import Folded, Panels, Part
from sylvacast.report.words import number

_ACROSS = 3  # panels
_MOST_LABELLED = 6  # bins along an axis
_KEY = {"observed": style.INK, "fitted": style.GREEN}
_COMPARED = ["observed", "fitted", "q05", "q95"]


def parts(study: Study, taxon: str) -> list[Part]:
    found = [part for subject in (bins, intensities, abundance) for part in subject(study, taxon)]
    return [Folded("Each year and bin, fitted and observed", found)] if found else []


def bins(study: Study, taxon: str) -> list[Part]:
    if (rows := study.table("climate_bins", taxon)).empty:
        return []
    axes = [own for _, own in rows.groupby("variable", sort=False)]
    caption = (
        f"The visits that found the taxon, in each bin of {study.covariates}. A plot moves between bins "
        "from year to year."
    )
    if len(axes) == 2 and len(axes[0]) <= _MOST_LABELLED**2:
        return [
            Panels(
                [_grid(*axes)], f"{caption} A bin's number is at its corner, and a blank one has no plots."
            )
        ]
    made, bars = style.panel("Visits that found it", "bin")
    bars.bar(axes[0]["bin"], axes[0]["occupied"], color=style.GREEN)
    bars.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return [Panels([made], caption)]


def _grid(across: pd.DataFrame, up: pd.DataFrame) -> Figure:
    side = round(len(across) ** 0.5)
    made, (axes,) = style.figure(height=3.4, width=4.2)
    scale = LogNorm(1, max(across["occupied"].max(), 2))
    shades = across["occupied"].clip(lower=1).where(across["visits"] > 0).to_numpy().reshape(side, side).T
    axes.pcolormesh(shades, norm=scale, cmap="YlGn", edgecolors="white", linewidth=1)
    for label, found in across.loc[across["visits"] > 0, ["bin", "occupied"]].to_numpy(int):
        x, y = divmod(label - 1, side)
        ink = "white" if scale(max(found, 1)) > 0.6 else style.INK
        axes.text(x + 0.07, y + 0.93, str(label), size=6.5, va="top", color=ink)
        axes.text(x + 0.5, y + 0.42, f"{found:,}", ha="center", va="center", color=ink)
    for axis, rows in (axes.xaxis, across), (axes.yaxis, up):
        edges = np.linspace(rows["low"].min(), rows["high"].max(), side + 1)
        axis.set_ticks(range(side + 1), map(number, edges))
        axis.set_label_text(variable_name(rows["variable"].iloc[0]))
    axes.set_title("Visits that found it")
    axes.grid(False)
    return made


def intensities(study: Study, taxon: str) -> list[Part]:
    if (totals := study.table("bin_abundance", taxon)).empty:
        return []
    rows, units = study.table("bin_intensities", taxon), study.units
    shown = totals[totals["year"].isin(_years(totals, 2))].sort_values(
        ["year", "stems"], ascending=[True, False]
    )
    figures = []
    for label, year, plots in shown.groupby("year").head(_ACROSS)[["bin", "year", "end_plots"]].to_numpy(int):
        own = rows[(rows["bin"] == label) & (rows["year"] == year)]
        size = own["diameter_cm"].to_numpy() * units.factor("cm")
        size = size + np.diff(size[:2]).sum() / 2
        observed, fitted, low, high = own[_COMPARED].to_numpy().T / units.factor("ha") / units.factor("cm")
        made, axes = style.panel(f"Bin {label} in {year}, {plots} plots", f"diameter, {units.length}")
        style.band(axes, size, low, fitted, high)
        axes.plot(size, observed, "o", color=style.INK, markersize=2.5)
        # Saplings outnumber large trees a thousandfold, and many classes are empty.
        least = observed[observed > 0].min(initial=max(high.max(), 1e-3))
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.4)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:,g}")
        axes.set_ylim(bottom=0)
        figures.append(made)
    caption = (
        f"Stems {units.per_area} and {units.length} of diameter, on a log scale, in the fullest bins. "
        "The fitted line is the plots of the year before, carried one year on. Its band is the 90% interval "
        "of what this year's plots might hold."
    )
    return [Panels(figures, caption, _KEY)]


def abundance(study: Study, taxon: str) -> list[Part]:
    if (rows := study.table("bin_abundance", taxon)).empty:
        return []
    figures = []
    for year in _years(rows, _ACROSS):
        own = rows[rows["year"] == year]
        observed, fitted, low, high = own[_COMPARED].to_numpy().T / study.units.factor("ha")
        made, axes = style.panel(f"Stems {study.units.per_area}, {year}", "bin")
        places = np.arange(len(own))
        axes.vlines(places, low, high, color=style.GREEN, alpha=0.5)
        axes.plot(places, fitted, "_", color=style.GREEN, markersize=8)
        axes.plot(places, observed, "o", color=style.INK, markersize=3)
        step = -(-len(own) // 10)
        axes.set_xticks(places[::step], own["bin"][::step].astype(int))
        axes.set(xlim=(-0.6, len(own) - 0.4), ylim=(0, None))
        figures.append(made)
    held = rows["observed"].between(rows["q05"], rows["q95"])
    caption = (
        "Stems of all sizes in each bin, with the 90% interval of what its plots might hold. Over all years, "
        f"the intervals hold {held.sum():,} of the {len(rows):,} observed values ({held.mean():.0%})."
    )
    return [Panels(figures, caption, _KEY)]


def _years(totals: pd.DataFrame, count: int) -> list[int]:
    """In each of `count` runs of years, the one in which most stems were found."""
    stems = totals.groupby("year")["stems"].sum()
    runs = np.array_split(stems.index, min(count, len(stems)))
    return [int(stems[run].idxmax()) for run in runs]
