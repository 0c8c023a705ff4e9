"""The yearly gains and losses of a measure: as observed, and as projected."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sylvacast.report import style
from sylvacast.report.course import Z90
from sylvacast.report.estimates import Estimates
from sylvacast.report.measures import CARBON, Shown
from sylvacast.report.parts import Panels, Part, Table
from sylvacast.report.words import number, plus

_COMPONENTS = {
    "growth": "Growth\nof surviving stems",
    "ingrowth": "Ingrowth\nof new stems",
    "mortality": "Deaths\ninto dead wood",
    "harvest": "Harvest\ninto products and residues",
    "land_use": "Land use\nto and from forest",
}
ON_FOREST = ("growth", "ingrowth", "mortality", "harvest")
NAMES = {"growth": "growth", "ingrowth": "ingrowth", "mortality": "deaths", "harvest": "harvest"}
_COLOURS = {"growth": style.GREEN, "ingrowth": style.GOLD, "mortality": style.ORANGE, "harvest": style.BLUE}
_LEAST_SHOWN = 0.03  # of the largest component
_NONE = pd.DataFrame(columns=["year", "component", "mean", "q05", "q95"])

Observed = Mapping[str, tuple[float, float]]


def net(observed: Observed) -> float:
    """The change on land that stayed forest."""
    return sum(observed[name][0] for name in ON_FOREST if name in observed)


def _scale(
    estimates: Estimates, measure: Shown, observed: Observed, projected: pd.DataFrame
) -> tuple[float, str]:
    values = [*projected["mean"], *(estimate for estimate, _ in observed.values())]
    size, unit = estimates.units.scaled(measure, max(map(abs, values)))
    return size, f"{unit} a year"


def table(estimates: Estimates, measure: Shown, projected: pd.DataFrame = _NONE) -> list[Part]:
    """`projected` has this measure's rows of `budget.csv`, for all species in the baseline."""
    if not (observed := estimates.budget(measure)) and projected.empty:
        return []
    size, unit = _scale(estimates, measure, observed, projected)
    columns, caption = {}, [f"{measure.title} of all species. Losses are negative."]
    if observed:
        columns["Observed"] = {name: _observed(*np.divide(each, size)) for name, each in observed.items()}
        columns["Observed"]["net"] = plus(net(observed) / size, 3)
        caption.append("Observed: between the plots' last two visits, ± one standard error.")
    if len(projected := projected[projected["component"].isin(ON_FOREST)]):
        first, last = projected["year"].min(), projected["year"].max()
        rows = projected[projected["year"] == first]
        cells = (_projected(*row) for row in rows[["q05", "mean", "q95"]].to_numpy() / size)
        columns[str(first)] = dict(zip(rows["component"], cells, strict=True))
        columns[str(first)]["net"] = plus(rows["mean"].sum() / size, 3)
        means = projected.groupby("component")["mean"].mean() / size
        if last > first:
            columns[f"{first} to {last}"] = {
                name: plus(each, 3) for name, each in (*means.items(), ("net", means.sum()))
            }
        caption.append("Then the baseline's means, with the first year's 90% interval.")
    caption += ["Stems of every sampled size count."] * (measure.name == CARBON.name)
    *parts, land_use = _COMPONENTS.items()
    labels = dict([*parts, ("net", "Net change\non land that stays forest"), land_use])
    cells_by_row = pd.DataFrame(columns).reindex(list(labels)).dropna(how="all").rename(labels)
    return [Table(cells_by_row.rename_axis(f"{measure.title}\n{unit}").reset_index(), " ".join(caption))]


def _observed(estimate: float, error: float) -> str:
    return plus(estimate, 3) + f"\n± {number(error, 2)}" * bool(error > 0 and np.isfinite(error))


def _projected(low: float, mean: float, high: float) -> str:
    """Means add up to the change, and medians do not: that of a year's harvest can be near none."""
    return plus(mean, 3) + f"\n{plus(low)} to {plus(high)}" * bool(low != high)


def chart(estimates: Estimates, measure: Shown, projected: pd.DataFrame) -> Panels:
    """Each component's size through the forecast, after what the plots have shown."""
    observed = estimates.budget(measure)
    size, unit = _scale(estimates, measure, observed, projected)
    made, axes = style.panel(f"{measure.title} gained and lost, {unit}", height=2.6, width=5.2)
    first, last = projected["year"].min(), projected["year"].max()
    gap, key = 0.12 * max(last - first, 1), {}
    for position, (name, colour) in enumerate(_COLOURS.items()):
        rows, sign = projected[projected["component"] == name], 1 if "growth" in name else -1
        estimate, error = observed.get(name, (0, 0))
        if max([abs(estimate), *rows["mean"].abs()]) < _LEAST_SHOWN * projected["mean"].abs().max():
            continue
        key[NAMES[name]] = colour
        low, mean, high = sign * rows[["q05", "mean", "q95"]].to_numpy().T / size
        axes.fill_between(rows["year"], low, high, color=colour, alpha=0.11, linewidth=0)
        axes.plot(rows["year"], mean, "-" if last > first else "o", color=colour)
        if name in observed:
            x, reach = first - gap * (1.3 - 0.2 * position), Z90 * np.nan_to_num(error) / size
            axes.plot([x, x], sign * estimate / size + np.array([-reach, reach]), color=colour, linewidth=1)
            axes.plot(x, sign * estimate / size, "o", color=colour, markersize=4.5)
    years = MaxNLocator(5, steps=[1, 2, 5, 10], integer=True).tick_values(first, last + 0.1)
    ticks = [first - gap] * bool(observed) + [year for year in years if first <= year <= last]
    axes.xaxis.set_ticks(ticks)
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda year, _: f"{year:.0f}" if year >= first else "observed")
    )
    axes.set(xlim=(first - gap * (1.7 if observed else 0.1), last + 0.1), ylim=(0, None))
    caption = (
        "The forest gains while growth exceeds deaths and harvest together. Means and 90% intervals of "
        "single years in the baseline"
        + ", after those observed between the plots' last two visits"
        * bool(observed)
    )
    return Panels([made], f"{caption}.", key)
