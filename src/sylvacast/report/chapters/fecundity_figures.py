"""The figures of the fecundity chapter. Each takes one taxon's stored groups."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from sylvacast.models.shared.rain import kernel_2dt
from sylvacast.report import style
from sylvacast.report.parts import Panels, Picture

MOST_PLOTS = 12
SOURCES = {
    "tree_sd": "Tree effects",
    "tree_year_sd": "Tree-year residuals",
    "year_sd": "Year effects",
    "plot_year_sd": "Plot-year effects",
    "plot_sd": "Plot effects",
    "background_sd": "Background, among years",
    "trap_sd": "Trap effects",
    "count_sd": "Overdispersion of counts",
}
_MAP_PIXELS = 90
_MAP_MARGIN_M = 10.0
_COUNT_CLASSES = 12


def group_table(tree: xr.DataTree, group: str) -> pd.DataFrame:
    return tree[group].to_dataset().to_dataframe().reset_index()


def _short_numbers(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def schedules(tree: xr.DataTree) -> Panels:
    rates, dispersal = tree["rates"], tree["dispersal"]
    crop, crop_axes = style.panel("Seeds a year, of a bearing tree", "diameter (cm)")
    style.fan(crop_axes, rates["diameter_cm"], rates["seeds"])
    _short_numbers(crop_axes)
    mature, mature_axes = style.panel("Share of trees that are mature", "diameter (cm)")
    style.fan(mature_axes, rates["diameter_cm"], rates["mature"])
    reach, reach_axes = style.panel("Share of seed that has landed", "distance from the tree (m)")
    near = dispersal.to_dataset().where(
        lambda rows: rows["within_q50"] < max(0.97, rows["within_q50"][5]), drop=True
    )
    style.band(reach_axes, near["distance_m"], near["within_q05"], near["within_q50"], near["within_q95"])
    for axes in crop_axes, mature_axes, reach_axes:
        axes.set(xlim=(0, None), ylim=(0, None))
    caption = "Medians and intervals. The crop is a mean over trees and years; most crops are smaller."
    return Panels([crop, mature, reach], caption)


def variation(tree: xr.DataTree) -> Picture:
    names = [name for name in SOURCES if name in tree["posterior"]]
    low, middle, high = np.transpose(
        [np.quantile(tree["posterior"][name], [0.05, 0.5, 0.95]) for name in names]
    )
    made, (axes,) = style.figure(height=0.6 + 0.25 * len(names), width=5.4)
    style.intervals(axes, np.arange(len(names)), low, middle, high)
    axes.set_yticks(range(len(names)), [SOURCES[name] for name in names])
    axes.set(
        xlim=(0, None), ylim=(len(names) - 0.5, -0.5), xlabel="standard deviation of the natural logarithm"
    )
    return Picture(made, "Where the variation lies. A value of 0.7 is a typical factor of two, up or down.")


def crops_by_year(tree: xr.DataTree) -> Panels:
    plots, panels = group_table(tree, "plots").set_index("plot"), []
    years = group_table(tree, "plot_years")
    for plot, rows in list(years.groupby("plot", sort=False))[:MOST_PLOTS]:
        made, axes = style.panel(str(plot), height=1.8)
        counted, coming = rows[rows["counted"]], plots.loc[plot]
        axes.vlines(
            counted["year"], counted["seeds_q05"], counted["seeds_q95"], color=style.GREEN, alpha=0.45
        )
        axes.plot(rows["year"], rows["seeds_q50"].where(rows["counted"]), ".-", linewidth=1)
        axes.vlines(
            coming["next_year"], coming["next_seeds_q05"], coming["next_seeds_q95"], color=style.ORANGE
        )
        axes.plot(coming["next_year"], coming["next_seeds_q50"], ".", color=style.ORANGE)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        top = 1.3 * max(10, counted["seeds_q95"].max(), coming["next_seeds_q95"])
        axes.set(yscale="log", ylim=(top / 2000, top))
        axes.yaxis.set_minor_locator(NullLocator())
        _short_numbers(axes)
        panels.append(made)
    caption = (
        "Seeds borne by all the mapped trees of each plot, in thousands (k) or millions (M), on a log scale."
    )
    return Panels(panels, caption, {"estimated": style.GREEN, "forecast": style.ORANGE})


def shadows(tree: xr.DataTree) -> Panels:
    trees, counts = group_table(tree, "trees").dropna(subset=["x", "y"]), group_table(tree, "observed_data")
    background = tree["plots"]["background_mean"].to_series()
    u, panels = float(tree["posterior"]["u"].median()), []
    for plot, rows in list(counts.groupby("plot", sort=False))[:MOST_PLOTS]:
        seasons = rows.groupby(["trap", "x", "y", "year"]).agg({"count_min": "sum", "exposure": "mean"})
        totals = seasons.groupby(["trap", "x", "y"]).sum()
        traps = (totals["count_min"] / totals["exposure"]).reset_index(name="density")
        off_map = background[plot] * traps["density"].mean()
        panels.append(_shadow(str(plot), trees[trees["plot"] == plot], traps, u, off_map))
    caption = (
        "Seed shadows: the modelled seed rain, in seeds a m² a year. Squares are traps, coloured by their "
        "mean catch. Circles are trees, sized by diameter. Each plot has its own scale; axes are in metres."
    )
    return Panels(panels, caption)


def _shadow(plot: str, trees: pd.DataFrame, traps: pd.DataFrame, u: float, background: float) -> Figure:
    points = pd.concat([trees, traps])[["x", "y"]].to_numpy()
    side = np.ptp(points, axis=0).max() + 2 * _MAP_MARGIN_M
    corner = (points.min(axis=0) + points.max(axis=0) - side) / 2
    grid = (np.arange(_MAP_PIXELS) + 0.5) * side / _MAP_PIXELS
    rain = np.full((_MAP_PIXELS, _MAP_PIXELS), background)
    for x, y, seeds in trees[["x", "y", "seeds_mean"]].to_numpy() - [*corner, 0]:
        rain += seeds * kernel_2dt((grid - x) ** 2 + (grid[:, None] - y) ** 2, u)
    top = max(rain.max(), traps["density"].max(), 1e-3)
    floor = np.clip(rain.min(), top / 300, top / 12)
    scale = LogNorm(floor, top, clip=True)

    made, (axes,) = style.figure(height=2.5, width=style.PANEL_INCHES)
    image = axes.imshow(np.maximum(rain, floor), "YlGnBu", scale, origin="lower", extent=(0, side, 0, side))
    x, y = (trees[["x", "y"]].to_numpy() - corner).T
    sizes = trees["diameter_cm"] ** 2 * min(0.012, 1.5 / side)
    axes.scatter(x, y, s=sizes, c="none", edgecolors=style.ORANGE, linewidths=0.5)
    x, y = (traps[["x", "y"]].to_numpy() - corner).T
    colours = image.cmap(scale(np.maximum(traps["density"].to_numpy(), floor)))
    size = np.clip(500 / len(traps), 5, 16)
    axes.scatter(x, y, s=size, c=colours, marker="s", edgecolors=style.INK, linewidths=0.3)
    axes.set(title=plot, xlim=(0, side), ylim=(0, side))
    axes.grid(False)
    bar = made.colorbar(image, ax=axes, shrink=0.7, format="%g", ticks=LogLocator(subs=(1, 3)))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    return made


def predictions(tree: xr.DataTree, title: str, *, held_out: bool) -> Figure:
    """Counts against their expectation, in classes of the expectation."""
    counts = group_table(tree, "observed_data").assign(expected=tree["predicted"]["expected"].to_numpy())
    counts = counts[(counts["held_out"] == held_out) & (counts["count_min"] == counts["count_max"])]
    made, axes = style.panel(title, "expected count", height=2.6)
    by_class = counts.groupby(pd.cut(np.log1p(counts["expected"]), _COUNT_CLASSES), observed=True)
    expected, found = by_class["expected"].mean(), by_class["count_min"]
    top = 1.3 * max(expected.max(), found.quantile(0.95).max(), 2)
    axes.plot([0, top], [0, top], color=style.GREY, linewidth=0.8)
    axes.vlines(expected, found.quantile(0.05), found.quantile(0.95), color=style.GREEN, alpha=0.45)
    axes.plot(expected, found.mean(), "o", markersize=4, clip_on=False)
    for set_scale, axis in (axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis):
        set_scale("symlog", linthresh=1, linscale=0.4)
        axis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlim=(0, top), ylim=(0, top))
    return made
