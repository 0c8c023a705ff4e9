"""The figures of the chapter on coexistence."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from sylvacast.analysis.coexistence.pairs import LEAST_PAIRS
from sylvacast.analysis.coexistence.traits import CROWNS_M2, GROWTHS_CM
from sylvacast.report import style
from sylvacast.report.chapters.coexistence.labels import RATES, SOURCES
from sylvacast.report.parts import Panels, Picture
from sylvacast.report.words import decimal, short

_MOST_SPECIES = 20
_LONGEST_NAME = 26
_TRAITS = {
    "Power of light": {"growth_light": "in growth", "seed_light": "in seeds"},
    "Deaths a year": {f"risk_{level}": f"growing {cm:g} cm" for level, cm in GROWTHS_CM.items()},
    "Half are mature at (cm)": {
        f"mature_cm_{level}": f"crown of {area:g} m²" for level, area in CROWNS_M2.items()
    }
    | {"mature_cm_usual": "in usual light"},
}


def statistics(means: pd.DataFrame, rate: str) -> pd.DataFrame:
    """Posterior means, with a row for each species and a column for each statistic."""
    return means[means["rate"] == rate].pivot_table("mean", "species", "statistic", sort=False)


def both(means: pd.DataFrame, rate: str, other: str) -> pd.Index:
    return statistics(means, rate).index.intersection(statistics(means, other).index, sort=False)


def gaps(overall: pd.DataFrame) -> Picture:
    rows = overall[overall["measure"] == "gap"]
    made, (axes,) = style.figure(height=1.1 + 0.45 * len(rows), width=6.0)
    y = np.arange(len(rows))
    for name, shift, colour, label in (
        ("", -0.2, style.GREEN, "found"),
        ("baseline_", 0.0, style.ORANGE, "if species were alike"),
        ("shuffled_", 0.2, style.GREY, "labels shuffled"),
    ):
        middle = rows[f"{name}q50" if name else "mean"]
        style.intervals(axes, y + shift, rows[f"{name}q05"], middle, rows[f"{name}q95"], colour, label)
    axes.set_yticks(y, [SOURCES[source] for source in rows["source"]])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Correlation within species, less that between")
    axes.set_title("The gap and its baselines")
    _upright_grid(axes)
    made.legend(loc="outside lower center", ncols=3)
    caption = "With 90% intervals. A gap counts only where it lies beyond what alike species would give."
    return Picture(made, caption)


def histograms(groups: xr.DataTree, sources: Sequence[str]) -> Panels:
    key, made = {"one species": style.GREEN, "different species": style.ORANGE}, []
    for source in sources:
        counts = groups[source]["pairs"].coarsen(correlation=4).sum().to_numpy()
        figure, axes = style.panel(SOURCES[source], "Correlation of two neighbours", height=1.8)
        own, enough = np.eye(len(counts), dtype=bool), counts.sum(axis=2) >= LEAST_PAIRS
        for cells, colour in zip((own, ~own), key.values(), strict=True):
            found = counts[cells & enough]
            density = (found / found.sum(axis=1, keepdims=True)).mean(axis=0)
            axes.stairs(density, np.linspace(-1, 1, density.size + 1), fill=True, color=colour, alpha=0.45)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        made.append(figure)
    return Panels(
        made, "How pairs of neighbours are spread. Each species, or pair of species, counts equally.", key
    )


def matrix(pairs: pd.DataFrame, source: str) -> Picture:
    rows = pairs[(pairs["source"] == source) & (pairs["measure"] == "correlation")]
    names = sorted(rows["species"].unique()[:_MOST_SPECIES])
    values = rows.pivot_table("mean", "species", "other").reindex(index=names, columns=names).to_numpy()
    side = 0.36 * max(len(names), 3)
    made, (axes,) = style.figure(height=side + 1.5, width=min(side + 2.6, style.PAGE_INCHES))
    axes.pcolormesh(values, cmap="BrBG", vmin=-1, vmax=1, edgecolors="white", linewidth=1)
    for row, column in np.argwhere(~np.isnan(values)):
        value = values[row, column]
        look = {
            "weight": "bold" if row == column else "normal",
            "color": "white" if abs(value) > 0.6 else style.INK,
        }
        axes.text(column + 0.5, row + 0.5, decimal(value), look, ha="center", va="center", size=7.5)
    ticks, labels = np.arange(len(names)) + 0.5, [short(name, _LONGEST_NAME) for name in names]
    axes.set_xticks(ticks, labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(ticks, labels)
    axes.invert_yaxis()
    axes.grid(False)
    axes.set_title(SOURCES[source])
    return Picture(made, "Mean correlations of neighbours, by species. A blank has too few pairs.")


def spreads(means: pd.DataFrame, rates: Sequence[str]) -> Picture:
    names = colours(means).keys()
    order = statistics(means, "growth").loc[list(names)].sort_values("mean").index
    made, panels = style.figure(1, len(rates), height=0.9 + 0.24 * len(order), sharey=True)
    for axes, rate in zip(panels, rates, strict=True):
        own = statistics(means, rate).reindex(order)
        style.intervals(axes, range(len(order)), own["lowest_trees"], own["mean"], own["highest_trees"])
        axes.set_yticks(range(len(order)), [short(name, _LONGEST_NAME) for name in order])
        axes.set_ylim(-0.6, len(order) - 0.4)
        axes.set_title(RATES[rate])
        _logarithmic(axes, "x")
        _upright_grid(axes)
    return Picture(made, "Species' means. The lines are not errors: they span 95% of the trees' own means.")


def trade_offs(means: pd.DataFrame, drawn: Sequence[tuple[str, str]]) -> Panels:
    key, made, shown = colours(means), [], set()
    for rates in drawn:
        figure, axes = _scatter(RATES[rates[1]], RATES[rates[0]])
        for species in both(means, *rates).intersection(list(key), sort=False):
            x, y = (statistics(means, rate).loc[species] for rate in rates)
            ends = ["lowest_trees", "highest_trees"]
            axes.plot(x[ends], [y["mean"]] * 2, [x["mean"]] * 2, y[ends], color=key[species], lw=1, alpha=0.6)
            axes.plot(x["mean"], y["mean"], "o", color=key[species], zorder=3)
            shown.add(species)
        _logarithmic(axes, "xy")
        axes.yaxis.set_inverted(rates[1].startswith("risk"))
        made.append(figure)
    caption = "Species' means, with lines that span 95% of their trees. Risk runs downward, so up is better."
    return Panels(made, caption, _only(key, shown))


def allocation(own: pd.DataFrame, key: dict[str, str]) -> Panels:
    key, rows = _only(key, own["species"]), own.set_index(["species", "statistic"])
    figure, axes = _scatter("Spread of ln seeds among trees", "Correlation of growth and seeds")
    for species, colour in key.items():
        r, spread = rows.loc[species, "among_trees"], rows.loc[species, "sd_ln_seeds"]
        style.intervals(axes, spread["mean"], r["q05"], r["mean"], r["q95"], colour)  # type: ignore[index]
    axes.axvline(0, color=style.PALE, linewidth=1)
    axes.set_xlim(-1, 1)
    return Panels([figure], "Each species, with the 90% interval of its correlation.", key)


def vectors(responses: pd.DataFrame, key: dict[str, str]) -> list[Panels]:
    """None if growth is the only rate."""
    key, made = _only(key, responses["species"]), []
    ends = responses[responses["species"].isin(key) & (responses["measure"] != "ln_ratio")]
    ends = ends.pivot_table("q50", ["species", "stage"], ["rate", "measure"])
    for across, up in combinations([rate for rate in ("growth", "seeds", "risk") if rate in ends], 2):
        figure, axes = _scatter(RATES[up], RATES[across])
        for (species, stage), row in ends[[across, up]].dropna().iterrows():  # type: ignore[misc]
            low, high = ((row[across, end], row[up, end]) for end in ("low", "high"))
            line = ":" if stage == "immature" else "-"
            axes.plot(*zip(low, high, strict=True), line, color=key[species], linewidth=1.3)
            axes.plot(*high, "o", color=key[species], markersize=4.5)
        _logarithmic(axes, "xy")
        made.append(figure)
    caption = "Posterior medians. Each line runs from shade to light, where it ends in a dot."
    caption += " Dotted lines are immature trees." * bool((responses["stage"] == "immature").any())
    return [Panels(made, caption, key)] if made else []


def traits(rows: pd.DataFrame) -> Picture:
    names, shown = sorted(rows["species"].unique()[:_MOST_SPECIES]), rows["trait"].unique()
    drawn = {title: own for title, own in _TRAITS.items() if own.keys() & set(shown)}
    made, panels = style.figure(1, len(drawn), height=1.4 + 0.35 * len(names), sharey=True)
    for axes, (title, own) in zip(panels, drawn.items(), strict=True):
        for k, trait in enumerate(trait for trait in own if trait in shown):
            found = rows[rows["trait"] == trait].set_index("species").reindex(names)
            y = np.arange(len(names)) + 0.2 * (k - 1)
            style.intervals(axes, y, found["q05"], found["q50"], found["q95"], style.colour(k), own[trait])
        axes.set_yticks(range(len(names)), [short(name, _LONGEST_NAME) for name in names])
        axes.set(ylim=(len(names) - 0.5, -0.7), title=title)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=2)
        _logarithmic(axes, "x" * ("risk_slow" in own))
        _upright_grid(axes)
    caption = "Medians and 90% intervals. Deaths are at each species' median size. A genus shares its slopes."
    return Picture(made, caption)


def _only(key: dict[str, str], species: Iterable[str]) -> dict[str, str]:
    return {name: key[name] for name in sorted(key.keys() & set(species))}


def colours(means: pd.DataFrame) -> dict[str, str]:
    """Of the species that are drawn: the most numerous."""
    names = sorted(means.groupby("species")["trees"].max().nlargest(_MOST_SPECIES).index)
    many = [to_hex(colormaps["tab20"](place)) for place in (*range(0, 20, 2), *range(1, 20, 2))]
    return dict(zip(names, style.COLOURS if len(names) <= len(style.COLOURS) else many, strict=False))


def _scatter(title: str, x_label: str) -> tuple[Figure, Axes]:
    figure, axes = style.panel(title, x_label, height=2.6)
    axes.set_position(axes.get_position().shrunk(0.94, 1).translated(0.05, 0))  # room for long numbers
    axes.set_title(title, x=-0.26, y=1.02)
    return figure, axes


def _logarithmic(axes: Axes, which: str) -> None:
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis, decades = getattr(axes, f"{name}axis"), np.ptp(np.log10(getattr(axes, f"get_{name}lim")()))
        steps = (
            (1, 2, 3, 5, 7)
            if decades < 0.7
            else (1, 2, 5)
            if decades < 1.5
            else (1, 3)
            if decades < 2.2
            else (1,)
        )
        axis.set_major_locator(LogLocator(subs=steps, numticks=6))
        axis.set_minor_locator(NullLocator())


def _upright_grid(axes: Axes) -> None:
    axes.grid(False)
    axes.grid(True, axis="x")
