"""Where a taxon's rates lead in the long run: λ, the stable sizes and elasticities."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sylvacast.report import style
from sylvacast.report.chapters.ipm import plots
from sylvacast.report.chapters.ipm.forecast import QUANTILES, Interval, intervals
from sylvacast.report.chapters.ipm.study import Study
from sylvacast.report.maps import change_scale, map_panel
from sylvacast.report.parts import Folded, Panels, Part, Section, Table
from sylvacast.report.words import number

_ELASTICITIES = {"survival": "staying", "growth": "growing", "ingrowth": "recruiting"}
_VARIABLES = {"tmean_jfm_c": "winter temperature, °C", "ppt_annual_mm": "precipitation, mm"}


def _bins(study: Study, taxon: str) -> pd.DataFrame:
    """The taxon's rows of `growth_rates.csv` for λ, by bin."""
    rows = study.table("growth_rates", taxon)
    return rows[rows["measure"] == "growth_rate"].set_index("bin") if len(rows) else rows


def _summaries(study: Study, taxon: str, label: object) -> dict[str, Interval]:
    """Of one bin, by measure."""
    rows = study.table("growth_rates", taxon)
    return intervals(rows[rows["bin"] == label], "measure")


def _origin(study: Study) -> str:
    return " λ is for the plots of the run that the fit was taken from." * study.is_applied


def section(study: Study) -> list[Section]:
    rates = {
        taxon: _summaries(study, taxon, bins["plots"].idxmax())["growth_rate"]
        for taxon in study.fitted
        if len(bins := _bins(study, taxon))
    }
    if not rates:
        return []
    order = sorted(rates, key=lambda taxon: -rates[taxon].middle)
    low, middle, high = np.transpose(shown := [rates[taxon] for taxon in order])
    # A rare taxon's wide interval runs off the axis, and does not squeeze the rest.
    reach = min(1, middle.min(), np.quantile(low, 0.25)), max(1, middle.max(), np.quantile(high, 0.75))
    labels = [*map(study.label, order)]
    picture = plots.comparison("Population growth rate λ", labels, shown, style.BLUE, "a year", reach, none=1)
    text = (
        "λ is the factor by which a population would come to grow each year if its site, its harvest "
        "and the competition around it stayed as they are. Above 1 it more than replaces itself; below 1 "
        "it dwindles. It is no forecast: competition changes, and today's sizes can carry basal area the "
        "other way for decades."
    )
    where = (
        f"in the bin of {study.covariates} that holds most" if study.variables else "at the mean conditions"
    )
    caption = f"Each taxon {where} of its plots: median and 90% interval.{_origin(study)}"
    return [Section("Which taxa replace themselves", [text, Panels([picture], caption)])]


def rate_map(study: Study, taxon: str) -> list[Figure]:
    if (bins := _bins(study, taxon)).empty or not study.variables or study.atlas.is_blank:
        return []
    # The fit may have been made on other plots, or on these in another order.
    groups = study.fitted[taxon].children
    fitted = pd.Series(groups["asymptotics"]["plot_bin"].to_numpy(), groups["latent"]["identity"].to_numpy())
    values = pd.Series(study.estimates.inventory.plots["identity"].to_numpy()).map(fitted).map(bins["q50"])
    if values.nunique() < 2:
        return []
    rates = study.table("growth_rates").query("measure == 'growth_rate'")["q50"]
    scale = change_scale(rates.clip(*rates.quantile([0.05, 0.95])), 1)
    made, axes = map_panel("Population growth rate λ")
    study.atlas.draw_plots(axes, values, scale, digits=3)
    return [made]


def map_legend(study: Study) -> str:
    return f"λ, on one scale for all species, is that of each plot's bin of {study.covariates}" + (
        "." if study.atlas.has_places else ", averaged over the region's plots that hold the taxon."
    )


def taxon_parts(study: Study, taxon: str) -> list[Part]:
    if (bins := _bins(study, taxon)).empty:
        return []
    label = bins["plots"].idxmax()
    common = _summaries(study, taxon, label)
    rate, opening, figures = common["growth_rate"], "λ is", []
    if has_bins := bool(study.variables) and len(bins) > 1:
        opening = (
            f"λ in each bin of {study.covariates}, with its 90% interval; a larger dot has more plots. "
            "In the commonest bin it is"
        )
        figures.append(_by_bin(bins, study.variables[0]))
    caption = (
        f"{opening} {rate.middle:.3f} ({rate.low:.3f} to {rate.high:.3f}), among "
        f"{number(bins['tree_basal_area'][label])} {study.units.basal_area} of trees and "
        f"{number(bins['sapling_basal_area'][label], 2)} of smaller stems. For that λ: the sizes at which "
        "the population would settle (▸ is all larger stems), and the shares of λ's response to a "
        f"proportional change in each rate.{_origin(study)}"
    )
    figures += [_stable_sizes(study, taxon, label), _elasticities(common)]
    key = {"sizes measured, on all plots": style.PALE} if _has_like_sizes(study, taxon) else {}
    table = [Folded("λ and elasticities in every bin", [_bin_table(study, taxon)])] if has_bins else []
    return [Panels(figures, caption.strip(), key), *table]


def variable_name(name: object) -> str:
    return _VARIABLES.get(str(name), str(name))


def _by_bin(bins: pd.DataFrame, variable: str) -> Figure:
    made, axes = style.panel("λ by bin", variable_name(variable))
    first, (low, middle, high) = bins[variable], bins[QUANTILES].to_numpy().T
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.vlines(first, low, high, color=style.BLUE, linewidth=1.1, alpha=0.5)
    axes.scatter(
        first, middle, s=6 + 40 * bins["plots"] / bins["plots"].max(), color=style.BLUE, linewidths=0
    )
    axes.margins(0.08)
    return made


def _has_like_sizes(study: Study, taxon: str) -> bool:
    """Shares of stems can be compared only from the same least diameter."""
    return taxon in study.forecasts and study.least_cm == study.estimates.inventory.design.least_cm


def _stable_sizes(study: Study, taxon: str, label: object) -> Figure:
    made, axes = style.panel("Stable sizes, % of stems", f"diameter, {study.units.length}")
    stable = study.table("stable_sizes", taxon)
    stable = stable[stable["bin"] == label]
    stable = stable[(stable["q95"] > 0).cummax()]  # from the least diameter up
    edges, (low, middle, high) = stable["diameter_cm"].to_numpy(), 100 * stable[QUANTILES].to_numpy().T
    today = np.zeros_like(middle)
    if _has_like_sizes(study, taxon):
        start = study.forecasts[taxon].start_sizes
        stems = start.reindex(edges, method="nearest", tolerance=0.01, fill_value=0).to_numpy()
        today = 100 * stems / (stems.sum() or 1)
    middles = plots.draw_size_bars(axes, edges * study.units.factor("cm"), today, middle)
    style.band(axes, middles[:-1], low[:-1], middle[:-1], high[:-1], style.BLUE)
    # The last class has no upper edge, so it is no part of the curve.
    axes.vlines(middles[-1], low[-1], high[-1], color=style.BLUE, linewidth=1.1, alpha=0.5)
    axes.plot(middles[-1], middle[-1], ">", color=style.BLUE, markersize=4)
    return made


def _elasticities(summaries: dict[str, Interval]) -> Figure:
    made, axes = style.panel("Elasticity of λ, %")
    names = list(_ELASTICITIES)
    low, middle, high = 100 * np.transpose([summaries[f"elasticity_{name}"] for name in names])
    axes.bar(range(len(names)), middle, 0.6, color=style.BLUE, alpha=0.45)
    axes.vlines(range(len(names)), low, high, color=style.BLUE)
    for position, (value, top) in enumerate(zip(middle, high, strict=True)):
        axes.text(position, top + 2, number(value, 2), ha="center", va="bottom", size=8.5)
    axes.set_xticks(range(len(names)), [_ELASTICITIES[name] for name in names])
    axes.set_ylim(0, 112)
    axes.set_yticks([0, 25, 50, 75, 100])
    return made


def _bin_table(study: Study, taxon: str) -> Table:
    rows = []
    by_bin: dict[object, dict[str, Interval]] = {}
    every = study.table("growth_rates", taxon)
    for (label, measure), interval in intervals(
        every.assign(key=list(zip(every["bin"], every["measure"], strict=True))), "key"
    ).items():
        by_bin.setdefault(label, {})[measure] = interval
    for label, one in _bins(study, taxon).to_dict("index").items():
        summaries = by_bin[label]
        rate, means = summaries["growth_rate"], "; ".join(number(one[name]) for name in study.variables)
        trees, saplings = one["tree_basal_area"], one["sapling_basal_area"]
        row = {
            "Bin": f"{means}\n{int(one['plots']):,} plots",
            f"Competition\n{study.units.basal_area}": f"{number(trees)} + {number(saplings, 2)}",
            "λ": f"{rate.middle:.3f}\n{rate.low:.3f} to {rate.high:.3f}",
        }
        for name, title in _ELASTICITIES.items():
            low, middle, high = (f"{100 * value:.1f}" for value in summaries[f"elasticity_{name}"])
            row[f"{title.capitalize()}\n%"] = f"{middle}\n{low} to {high}"
        rows.append(row)
    return Table(
        pd.DataFrame(rows),
        f"A bin is given by its means ({'; '.join(map(variable_name, study.variables))}). Competition is the "
        "basal area of trees + smaller stems of all species. Medians, over their 90% intervals.",
    )
