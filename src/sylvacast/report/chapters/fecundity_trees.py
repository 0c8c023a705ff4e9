"""Single trees in the fecundity chapter: their crops, and how far those reach."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from sylvacast.models.fecundity.schedules import COLONIST_CM, SOURCES
from sylvacast.report import style
from sylvacast.report.parts import Panels, Part
from sylvacast.store.results import Results

_MOST_SPECIES, _WITH_INTERVALS, _DECADES = 8, 3, 5
_BANDS = (
    "The line is a median tree in a median year, weighted by the chance that it bears. From the inside, the "
    "90% bands add the parameters' uncertainty, differences among trees and plots, and those among years."
)


def _rows(results: Results, table: str, fit: str, taxon: str = "") -> pd.DataFrame:
    rows = results.tables.get(table, pd.DataFrame({"fit": [], "taxon": []}))
    rows = rows[(rows["fit"] == fit) & ((rows["taxon"] == taxon) | (not taxon))]
    if rows.empty:
        return rows
    alone = rows.groupby("taxon")["species"].transform("nunique") == 1  # its own name may be a code
    return rows.assign(species=rows["species"].mask(alone, rows["taxon"]))


def _log_scale(axes: Axes, top: float) -> None:
    axes.set(yscale="log", ylim=(top * 10**-_DECADES, 1.5 * top))
    axes.yaxis.set_minor_locator(NullLocator())
    if top * 10**-_DECADES > 0.1:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def _banded(title: str, label: str, x: pd.Series, rows: pd.DataFrame, top: float) -> Figure:
    made, axes = style.panel(title, label)
    for source in SOURCES:
        axes.fill_between(
            x, rows[f"{source}_q05"], rows[f"{source}_q95"], color=style.GREEN, alpha=0.16, lw=0
        )
    axes.plot(x, rows["median"], color=style.GREEN)
    _log_scale(axes, top)
    return made


def schedules(results: Results, fit: str, taxon: str) -> list[Part]:
    if (rows := _rows(results, "seed_schedules", fit, taxon)).empty:
        return []
    panels = [
        _banded(str(name), "diameter (cm)", own["diameter_cm"], own, rows["years_q95"].max())
        for name, own in list(rows.groupby("species"))[:_MOST_SPECIES]
    ]
    return [Panels(panels, f"One tree's seeds in one year, on a log scale. {_BANDS}")]


def colonisation(results: Results, fit: str, _: str = "") -> list[Part]:
    if (rows := _rows(results, "colonisation", fit)).empty:
        return []
    species, top = list(rows.groupby("species", sort=False))[:_MOST_SPECIES], rows["years_q95"].max()
    panels = [_banded(str(name), "distance (m)", own["distance_m"], own, top) for name, own in species]
    key = {str(name): style.colour(k) for k, (name, _) in enumerate(species) if len(species) > 1}
    if key:
        made, axes = style.panel("Species compared", "distance (m)")
        for name, own in species:
            axes.plot(own["distance_m"], own["median"], color=key[str(name)])
        _log_scale(axes, top)
        panels.insert(0, made)
    for made in panels:
        made.axes[0].set(xscale="log", xlim=(1, 100))
    caption = f"Colonisation: the seeds that a tree of {COLONIST_CM:g} cm puts on a m² in a year. {_BANDS}"
    return [Panels(panels, caption, key)]


def series(results: Results, fit: str, taxon: str) -> list[Part]:
    if (rows := _rows(results, "seed_series", fit, taxon)).empty:
        return []
    trees, panels = [own for _, own in rows.groupby(["plot", "tree"])], []
    for x, label in ("year", "year"), ("diameter_cm", "diameter (cm)"):
        made, axes = style.panel("Seeds of single trees", label, height=2.4)
        lines = [own.loc[own["mean"] > 0, [x, "mean"]].to_numpy() for own in trees]
        axes.add_collection(LineCollection(lines, colors=style.GREY, linewidths=0.4, alpha=0.35))
        for k, own in enumerate(trees[:: -(-len(trees) // _WITH_INTERVALS)] if x == "year" else ()):
            style.band(axes, own[x], own["q05"], own["mean"], own["q95"], style.colour(k))
        axes.autoscale_view()
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        _log_scale(axes, rows["q95"].max())
        panels.append(made)
    caption = f"The posterior mean crops of {len(trees)} bearing trees, with the 90% intervals of a few."
    return [Panels(panels, caption)]
