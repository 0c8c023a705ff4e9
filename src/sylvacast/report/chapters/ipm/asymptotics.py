"""Where a taxon's rates lead in the long run: λ, the stable sizes and elasticities."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sylvacast.report import style
from sylvacast.report.chapters.ipm import climate, plots
from sylvacast.report.chapters.ipm.study import Interval, Study
from sylvacast.report.maps import change_scale, map_panel
from sylvacast.report.parts import Folded, Panels, Part, Section, Table
from sylvacast.report.words import number

_ELASTICITIES = {"survival": "staying", "growth": "growing", "ingrowth": "recruiting"}
_VARIABLES = {"tmean_jfm_c": "winter temperature, °C", "ppt_annual_mm": "precipitation, mm"}


def _stored(study: Study, taxon: str) -> xr.Dataset | None:
    group = study.fitted[taxon].children.get("asymptotics")
    return group.to_dataset() if group is not None and group.sizes["bin"] else None


def _commonest(bins: xr.Dataset) -> xr.Dataset:
    return bins.isel(bin=int(bins["plots"].to_numpy().argmax()))


def section(study: Study) -> list[Section]:
    rates = {
        taxon: Interval.of(_commonest(bins)["growth_rate"])
        for taxon in study.fitted
        if (bins := _stored(study, taxon)) is not None
    }
    if not rates:
        return []
    order = sorted(rates, key=lambda taxon: -rates[taxon].middle)
    series = [(style.BLUE, [rates[taxon] for taxon in order])]
    picture = plots.comparison("Population growth rate λ, a year", [*map(study.label, order)], series, none=1)
    text = (
        "λ is the factor by which a population would come to grow each year if its climate, its harvest "
        "and the competition around it stayed as they are. Above 1 it more than replaces itself; below 1 "
        "it dwindles. It is no forecast: competition changes, and today's sizes can carry basal area the "
        "other way for decades."
    )
    caption = "Each taxon in the bin of climate that holds most of its plots: median and 90% interval."
    return [Section("Which taxa replace themselves", [text, Panels([picture], caption)])]


def rate_map(study: Study, taxon: str) -> list[Figure]:
    bins = _stored(study, taxon)
    if bins is None or study.atlas.is_blank:
        return []
    medians = bins["growth_rate"].median("draw").to_series()
    values = pd.Series(bins["plot_bin"].to_numpy()).map(medians)
    made, axes = map_panel("Population growth rate λ")
    study.atlas.draw_plots(axes, values, change_scale(medians, 1), digits=3)
    return [made]


def map_legend(study: Study) -> str:
    return "λ is that of each plot's bin of climate" + (
        "." if study.atlas.has_places else ", averaged over the region's plots that hold the taxon."
    )


def taxon_parts(study: Study, taxon: str) -> list[Part]:
    bins = _stored(study, taxon)
    if bins is None:
        return []
    bins = bins.load()
    common = _commonest(bins)
    rate = Interval.of(common["growth_rate"])
    caption = (
        "λ in each bin of climate, with its 90% interval; a larger dot has more plots. In the commonest "
        f"bin it is {rate.middle:.3f} ({rate.low:.3f} to {rate.high:.3f}), among "
        f"{number(float(common['tree_basal_area']))} m²/ha of trees and "
        f"{number(float(common['sapling_basal_area']), 2)} of saplings. For that bin: the sizes at which "
        "the population would settle (▸ is all larger stems), and the shares of λ's response to a "
        f"proportional change in each rate. {climate.source_remark(study)}"
    )
    figures = [_by_bin(bins), _stable_sizes(study, taxon, common), _elasticities(common)]
    key = {"sizes measured, in all climates": style.PALE} if taxon in study.outlooks else {}
    return [
        Panels(figures, caption.strip(), key),
        Folded("λ and elasticities in every bin", [_bin_table(bins)]),
    ]


def _variable(name: object) -> str:
    return _VARIABLES.get(str(name), str(name))


def _by_bin(bins: xr.Dataset) -> Figure:
    first = bins["bin_climate"].isel(variable=0)
    made, axes = style.panel("λ by climate bin", _variable(first["variable"].item()))
    low, middle, high = bins["growth_rate"].quantile([0.05, 0.5, 0.95], "draw").to_numpy()
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.vlines(first, low, high, color=style.BLUE, linewidth=1.1, alpha=0.5)
    axes.scatter(
        first, middle, s=6 + 40 * bins["plots"] / bins["plots"].max(), color=style.BLUE, linewidths=0
    )
    axes.margins(0.08)
    return made


def _stable_sizes(study: Study, taxon: str, common: xr.Dataset) -> Figure:
    made, axes = style.panel("Stable sizes, % of stems", "diameter, cm")
    stable = common["stable_sizes"]
    low, middle, high = 100 * stable.quantile([0.05, 0.5, 0.95], "draw").to_numpy()
    today = np.zeros_like(middle)
    if taxon in study.outlooks:
        start = study.outlooks[taxon].whole["start_sizes"]
        stems = start.reindex_like(stable, method="nearest", tolerance=0.01, fill_value=0).to_numpy()
        today = 100 * stems / (stems.sum() or 1)
    middles = plots.draw_size_bars(axes, stable["diameter_cm"].to_numpy(), today, middle)
    style.band(axes, middles[:-1], low[:-1], middle[:-1], high[:-1], style.BLUE)
    # The last class has no upper edge, so it is no part of the curve.
    axes.vlines(middles[-1], low[-1], high[-1], color=style.BLUE, linewidth=1.1, alpha=0.5)
    axes.plot(middles[-1], middle[-1], ">", color=style.BLUE, markersize=4)
    return made


def _elasticities(common: xr.Dataset) -> Figure:
    made, axes = style.panel("Elasticity of λ, %")
    names = common["rate"].to_numpy()
    low, middle, high = 100 * common["elasticity"].quantile([0.05, 0.5, 0.95], "draw").to_numpy()
    axes.bar(range(len(names)), middle, 0.6, color=style.BLUE, alpha=0.45)
    axes.vlines(range(len(names)), low, high, color=style.BLUE)
    for position, (value, top) in enumerate(zip(middle, high, strict=True)):
        axes.text(position, top + 2, number(value, 2), ha="center", va="bottom", size=8.5)
    axes.set_xticks(range(len(names)), [_ELASTICITIES[name] for name in names])
    axes.set_ylim(0, 112)
    axes.set_yticks([0, 25, 50, 75, 100])
    return made


def _bin_table(bins: xr.Dataset) -> Table:
    rows = []
    for position in range(bins.sizes["bin"]):
        one = bins.isel(bin=position)
        rate, shares = Interval.of(one["growth_rate"]), one["elasticity"].transpose("rate", "draw")
        trees, saplings = float(one["tree_basal_area"]), float(one["sapling_basal_area"])
        means = "; ".join(map(number, one["bin_climate"].to_numpy()))
        row = {
            "Climate": f"{means}\n{int(one['plots']):,} plots",
            "Competition\nm²/ha": f"{number(trees)} + {number(saplings, 2)}",
            "λ": f"{rate.middle:.3f}\n{rate.low:.3f} to {rate.high:.3f}",
        }
        for name, draws in zip(shares["rate"].to_numpy(), 100 * shares.to_numpy(), strict=True):
            low, middle, high = (f"{value:.1f}" for value in Interval.of(draws))
            row[f"{_ELASTICITIES[name].capitalize()}\n%"] = f"{middle}\n{low} to {high}"
        rows.append(row)
    variables = "; ".join(map(_variable, bins["variable"].to_numpy()))
    return Table(
        pd.DataFrame(rows),
        f"Climate is the bin's mean ({variables}). Competition is the basal area of trees + saplings of all "
        "species. Medians, over their 90% intervals.",
    )
