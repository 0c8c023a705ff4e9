"""Single trees, the years that they shared, and how they differ."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sylvacast.analysis.population import pooled
from sylvacast.models.stand.intervals import CM_PER_MM_OF_RING
from sylvacast.models.stand.vital_rates import VitalRates
from sylvacast.report import style
from sylvacast.report.chapters.stand.taxon import DIAMETER, TITLES, TaxonResults, label_axis, mark
from sylvacast.report.parts import Bullets, Panels, Part, Table
from sylvacast.report.words import cell, percent, phrase, short
from sylvacast.store.variables.stand import LEVEL_MARK

_SHOWN, _MOST_REGIONS = 3, 3
_STATES = {
    "diameter": "diameter (cm)",
    "increment": "growth (cm a year)",
    "light": "exposed crown (m²)",
    "seeds": "seeds a year",
}
_SPREADS = {
    "growth_tree_sd": "Growth: sd of tree effects",
    "growth_sd": "Growth: sd of the yearly shock to the residual",
    "growth_lag": "Growth: autocorrelation of the residual",
    "growth_spread": "Growth: the power of diameter that scales these sds",
    "growth_year_sd": "Growth: sd of year effects",
    "growth_plot_sd": "Growth: sd of plot effects",
    "seed_tree_sd": "Seeds: sd of tree effects",
    "seed_sd": "Seeds: sd of the yearly residual",
    "seed_year_sd": "Seeds: sd of year effects",
    "tree_correlation": "Correlation of growth and seeds, among trees",
    "yearly_correlation": "Correlation of growth and seeds, among a tree's years",
}


def _chosen(taxon: TaxonResults) -> list[int]:
    """A large cored tree, a middling one without cores and one that died, each with a long series."""
    trees = taxon.years.groupby("tree").agg(
        years=("year", "size"), cm=("diameter", "max"), dies=("dies", "any")
    )
    cored, chosen = taxon["trees"]["cored"].to_numpy()[trees.index], list[int]()
    for kind in cored, ~cored & ~trees["dies"], trees["dies"], *[trees["years"] > 0] * _SHOWN:
        if len(rest := trees[kind & ~trees.index.isin(chosen)]):
            long = rest[rest["years"] >= rest["years"].quantile(0.75)].sort_values("cm", kind="stable")
            chosen.append(long.index[int(len(long) * (0.5 if chosen else 0.8))])
    return chosen[:_SHOWN]


def histories(taxon: TaxonResults) -> list[Part]:
    latent, chosen = taxon["latent"], _chosen(taxon)
    panels = [_history(taxon, tree, state) for state in _STATES if state in latent for tree in chosen]
    caption = (
        "Three trees, with 90% intervals, chosen by their records and not for their fit. † marks one that "
        "died. Level bars are mean growth between censuses."
    )
    key = {"model": style.GREEN, "measured": style.INK}
    if "cores" in taxon.parts:
        caption += " Rings are scaled to growth in diameter, of which they show only a share."
        key["rings"] = style.ORANGE
    return [Panels(panels, caption, key)]


def _history(taxon: TaxonResults, tree: int, state: str) -> Figure:
    year, about = taxon.years.loc[taxon.years["tree"] == tree, "year"], taxon["trees"].isel(tree=tree)
    name = short(str(about["label"].item()), 9) + "†" * bool(about["first_dead"] >= 0)
    made, axes = style.panel(f"{name}: {_STATES[state]}", height=1.7)
    q05, q50, q95 = (taxon["latent"][f"{state}_{q}"].to_numpy()[year.index] for q in ("q05", "q50", "q95"))
    style.band(axes, year, q05, q50, q95)

    def measured(kind: str, column: str) -> pd.Series:
        observed = taxon["observed_data"]
        if kind not in observed.dims:
            return pd.Series(dtype=float)
        values = pd.Series(observed[f"{kind}_{column}"], observed[f"{kind}_tree_year"].to_numpy())
        return values[values.index.isin(year.index)].rename(year).sort_index()

    taped = measured("census", "diameter")
    if state == "diameter":
        mark(axes, taped.index, taped)
    elif state == "light":
        areas = measured("crown_area", "value")
        mark(axes, areas.index, areas)
    elif state == "increment":
        axes.hlines(np.diff(taped) / np.diff(taped.index), taped.index[:-1], taped.index[1:], style.INK, lw=1)
        if len(rings := measured("ring", "width")):
            scale = CM_PER_MM_OF_RING / float(taxon["posterior"]["ring_share"].median())
            axes.plot(rings * scale, ".", color=style.ORANGE, markersize=3)
    if state != "diameter":
        low, high = min(axes.dataLim.y0, 0.0), max(axes.dataLim.y1, float(state == "seeds"))
        label_axis(axes, state)
        axes.set_ylim(low - 0.03 * high, 1.08 * high)
    _by_year(axes, year)
    return made


def trajectories(taxon: TaxonResults) -> list[Part]:
    if (rows := taxon.table("trajectories").dropna(axis=1, how="all")).empty:
        return []
    trees, panels = [own for _, own in rows.groupby(["plot", "tree"])], []
    lit = rows.groupby(["plot", "tree"])["light"].mean().rank(pct=True) if "light" in rows else 0.4
    for rate in (rate for rate in ("growth", "mature", "seeds") if rate in rows):
        made, axes = style.panel(TITLES[rate], DIAMETER, height=2.4)
        lines = [own[["diameter_cm", rate]].to_numpy() for own in trees]
        axes.add_collection(LineCollection(lines, colors=style.GREEN, linewidths=0.2 + 1.2 * lit, alpha=0.5))
        axes.set_xlim(0, 1.03 * rows["diameter_cm"].max())
        label_axis(axes, rate)
        panels.append(made)
    caption = f"The posterior means of {len(trees)} trees, year by year."
    return [Panels(panels, caption + " Thicker lines have more light." * ("light" in rows))]


def _by_year(axes: Axes, years: pd.Series) -> None:
    axes.set_xlim(years.min() - 0.5, years.max() + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def years(taxon: TaxonResults) -> list[Part]:
    rows = taxon["years"].to_dataframe()
    rows["region"] = rows["plot"].map(taxon["constant_data"]["region"].to_series())
    regions, panels = list(rows.groupby("region")), []
    rates = [rate for rate in ("growth", "seeds") if f"{rate}_q50" in rows]
    for rate in rates:
        for region, here in regions[:_MOST_REGIONS]:
            ends = np.exp(
                here.groupby("year")[[f"{rate}_{q}" for q in ("q05", "q50", "q95")]].mean().dropna()
            )
            if ends.empty:
                continue
            title = f"{rate.capitalize()}, over that of a usual year" + f": {short(region, 30)}" * bool(
                region
            )
            made, (axes,) = style.figure(height=2.0, width=5.6)
            known = (here.groupby("year")["rings"].sum()[ends.index] > 0) | (rate == "seeds")
            for which, colour in (known, style.GREEN), (~known, style.GREY):
                low, middle, high = ends[which].to_numpy().T
                axes.vlines(ends.index[which], low, high, colour, alpha=0.5)
                axes.plot(ends.index[which], middle, "o", color=colour, markersize=3)
            axes.axhline(1, color=style.PALE, linewidth=1, zorder=0)
            axes.set_title(title)
            label_axis(axes, "factor", log=rate == "seeds")
            _by_year(axes, ends.index.to_series())
            panels.append(made)
    caption = (
        "What all trees shared, weather included, with 90% intervals. A grey year has no ring, so censuses "
        "give only the mean of the years between them."
    )
    if len(regions) > _MOST_REGIONS:
        caption += f" These are the first {_MOST_REGIONS} of {len(regions)} regions."
    return [Panels(panels, caption), *_weather(taxon)]


def _weather(taxon: TaxonResults) -> list[Part]:
    posterior = taxon["posterior"]
    effects = [
        f"{label if LEVEL_MARK in label else f'One standard deviation more of {label}'} changes {rate} by "
        f"{phrase(np.expm1(draws), say=percent)}."
        for rate, prefix in (("growth", "growth"), ("seeds", "seed"), ("the risk of death", "risk"))
        for name, dim in ((f"{prefix}_weather", "covariate"), (f"{prefix}_covariate", "attribute"))
        if name in posterior
        for label, draws in zip(posterior[dim].to_numpy(), posterior[name].transpose(dim, ...), strict=True)
    ]
    return [Bullets(effects)] if effects else []


def differences(taxon: TaxonResults) -> list[Part]:
    posterior, vital_rates = taxon["posterior"], VitalRates.of(taxon.groups)
    lead = np.exp(
        2 * 1.2816 * vital_rates["growth_tree_sd"]
    )  # the ninth decile of a lognormal over its first
    text = (
        "Of trees alike in species, size and light, one at the fastest tenth keeps growing "
        f"{phrase(lead, 'times')} as fast as one at the slowest tenth."
    )
    if "tree_correlation" in posterior:
        low, high = np.quantile(posterior["tree_correlation"], [0.05, 0.95])
        how = (
            "also bear more" if low > 0 else "bear less" if high < 0 else "bear neither clearly more nor less"
        )
        text += f" Fast growers {how} seed."
    rows = [(what, cell(posterior[name])) for name, what in _SPREADS.items() if name in posterior]
    caption = "Standard deviations (sd) are of natural logarithms: 0.7 is a typical factor of two."
    parts: list[Part] = [text, Table(pd.DataFrame(rows, columns=["", "Estimate"]), caption)]
    if "seed_effect" in (trees := taxon["trees"]):
        made, axes = style.panel("Tree effect on ln seeds", "tree effect on ln growth", height=2.6)
        growth, seeds = (pooled(trees[name])[-1] for name in ("growth_effect", "seed_effect"))
        axes.scatter(growth, seeds, 7, style.PALE, linewidths=0)
        axes.scatter(trees["growth_effect_mean"], trees["seed_effect_mean"], 7, style.GREEN, linewidths=0)
        caption = (
            "Each tree's means shrink towards zero where little is known. One draw shows the true spread."
        )
        parts.append(Panels([made], caption, {"one draw": style.PALE, "means": style.GREEN}))
    return parts
