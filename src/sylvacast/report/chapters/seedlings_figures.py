"""The figures of the seedlings chapter. Each takes one taxon's stored groups."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sylvacast.inference.draws import thin, total_draws
from sylvacast.report import style
from sylvacast.report.parts import Panels, Picture
from sylvacast.report.words import short

_AGES = {"old": style.GREEN, "new": style.ORANGE}
_MOST_POINTS = 500
_MOST_QUADRAT_LABELS = 20
_OWN_COUNTS = (
    "The fit has no {0} effects on survival, so each {0} is judged from its own counts and a weak "
    "prior, with old and new seedlings shifted together."
)


def posteriors(tree: xr.DataTree, names: Sequence[str]) -> Panels:
    """Each parameter on the scale of its posterior, with the prior's density on the same scale."""
    panels = []
    for name in names:
        after, before = (tree[group][name].to_numpy().ravel() for group in ("posterior", "prior"))
        made, axes = style.panel(name.replace("_times_", " × "), height=1.5)
        edges = np.linspace(np.quantile(after, 0.0005), np.quantile(after, 0.9995), 33)
        axes.stairs(
            np.histogram(after, edges)[0] / after.size, edges, fill=True, color=style.GREEN, alpha=0.75
        )
        share = np.histogram(before, edges[::8])[0] / before.size / 8
        axes.stairs(share, edges[::8], baseline=None, color=style.INK, linewidth=1.2)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        panels.append(made)
    caption = "Posterior densities, each with its prior on the same scale."
    return Panels(panels, caption, {"posterior": style.GREEN, "prior": style.INK})


def ridges(tree: xr.DataTree) -> Panels:
    posterior, panels = (
        tree.children["posterior"].to_dataset()[["arrival_rate", "f_new", "p_new", "p_old"]].compute(),
        [],
    )
    shown = thin(posterior, min(_MOST_POINTS, total_draws(posterior)))
    for x, y in ("arrival_rate", "f_new"), ("arrival_rate", "p_new"), ("p_new", "p_old"):
        across, up = shown[x].to_numpy(), shown[y].to_numpy()
        made, axes = style.panel(f"{y} against {x}", x)
        axes.scatter(across, up, s=5, color=style.GREEN, alpha=0.35, linewidths=0)
        if x == "arrival_rate":
            rates = np.linspace(across.min(), across.max())
            product = float((posterior[x] * posterior[y]).mean())
            axes.plot(rates, product / rates, color=style.INK, linewidth=1, scaley=False)
        panels.append(made)
    return Panels(panels, "Draws from the posterior. Along each line, the product of the two is at its mean.")


def by_year(tree: xr.DataTree) -> Panels:
    survival, panels = tree["survival"], []
    years = survival["year"].to_numpy()
    for age, shade in _AGES.items():
        made, axes = style.panel(f"Survival of {age} seedlings", "from this year to the next")
        _rates(axes, years, tree, age, "year", shade)
        _year_ticks(axes, years)
        panels.append(made)
    return Panels(panels, _survival_caption(tree, "year"))


def by_quadrat(tree: xr.DataTree) -> Picture:
    survival = tree["survival"]
    names = survival["quadrat"].to_numpy()
    places = np.arange(names.size)
    made, panels = style.figure(2, 1, height=1.9, width=style.PAGE_INCHES, sharex=True)
    for axes, (age, shade) in zip(panels, _AGES.items(), strict=True):
        _rates(axes, places, tree, age, "quadrat", shade)
        axes.set_title(f"Survival of {age} seedlings")
    labelled = places[:: -(-names.size // _MOST_QUADRAT_LABELS)]
    labels = [short(name, 12) for name in names[labelled]]
    panels[1].set_xticks(labelled, labels, rotation=0 if max(map(len, labels)) <= 4 else 90)
    panels[1].set(xlabel="quadrat", xlim=(-1, names.size))
    blank = (
        " Quadrats that held no seedlings are blank." if (survival["at_risk_by_quadrat"] == 0).any() else ""
    )
    return Picture(made, _survival_caption(tree, "quadrat") + blank)


def _rates(axes: Axes, x: np.ndarray, tree: xr.DataTree, age: str, by: str, shade: str) -> None:
    shown = tree["survival"][f"at_risk_by_{by}"].to_numpy() > 0
    low, middle, high = tree["survival"][f"p_{age}_by_{by}"].to_numpy()[:, shown]
    crowded = x.size > 150
    axes.axhline(float(tree["posterior"][f"p_{age}"].median()), color=style.INK, linewidth=0.8)
    axes.vlines(x[shown], low, high, color=shade, alpha=0.5, linewidth=0.5 if crowded else 1.6)
    axes.scatter(x[shown], middle, s=3 if crowded else 16, color=shade, linewidths=0, zorder=3)
    axes.set_ylim(0, 1)


def _survival_caption(tree: xr.DataTree, by: str) -> str:
    pooled = tree["survival"][f"p_old_by_{by}"].attrs["pooled"]
    source = f"They follow the fitted {by} effects." if pooled else _OWN_COUNTS.format(by)
    return f"Medians and intervals by {by}, about the line of the overall rate. {source}"


def _year_ticks(axes: Axes, years: np.ndarray) -> None:
    axes.set_xticks(years[:: -(-years.size // 5)])
    axes.set_xlim(years[0] - 0.5, years[-1] + 0.5)


def predictions(tree: xr.DataTree) -> list[Panels]:
    observed, predicted = tree["observed_data"], tree["predicted"]
    years, size = observed["year"].to_numpy(), observed.sizes["transition"]
    counts = {
        "old": (observed["next_old"].to_numpy(), years[:size] + 1),
        "new": (observed["new"].to_numpy(), years),
    }
    totals, censuses, covered = [], [], []
    for age, (found, when) in counts.items():
        low, _, high = predicted[age].to_numpy()
        covered.append(f"{((low <= found) & (found <= high)).mean():.0%} of {age}")
        totals.append(_totals(predicted, age, found, when))
        censuses.append(_censuses(predicted[f"{age}_mean"].to_numpy(), found, age))
    return [
        Panels(
            totals,
            "Totals over all quadrats. Old seedlings are predicted from the counts of the year before.",
            {"counted": style.INK, "predicted, old": _AGES["old"], "predicted, new": _AGES["new"]},
        ),
        Panels(
            censuses,
            "Each census against its predicted mean; a larger dot is several alike. "
            f"The 90% predictive intervals hold {' and '.join(covered)} counts.",
        ),
    ]


def _totals(predicted: xr.DataTree | xr.DataArray, age: str, found: np.ndarray, when: np.ndarray) -> Figure:
    years = predicted[f"{age}_year"].to_numpy()
    low, _, high = predicted[f"{age}_total"].to_numpy()
    totals = np.array([found[when == year].sum() for year in years])
    unit, words = (1000, ", thousands") if high.max() >= 10_000 else (1, "")
    made, axes = style.panel(f"{age.capitalize()} seedlings{words}", "year")
    axes.bar(years, (high - low) / unit, 0.45, low / unit, color=_AGES[age], edgecolor=_AGES[age], alpha=0.45)
    axes.plot(years, totals / unit, "o", color=style.INK, markersize=4)
    axes.set_ylim(0, 1.08 * max(high.max(), totals.max(), 1) / unit)
    _year_ticks(axes, years)
    return made


def _censuses(mean: np.ndarray, found: np.ndarray, age: str) -> Figure:
    made, axes = style.panel(f"{age.capitalize()} seedlings counted", "predicted")
    top = max(mean.max(), found.max(), 1)
    cell = top / 50
    points, alike = np.unique([np.round(mean / cell) * cell, found], axis=1, return_counts=True)
    axes.plot([0, top], [0, top], color=style.INK, linewidth=0.8)
    axes.scatter(points[0], points[1], s=6 * np.sqrt(alike), color=_AGES[age], alpha=0.5, linewidths=0)
    return made
