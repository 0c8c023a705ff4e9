"""One taxon's stored results, and the ways in which all sections speak of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator
from numpy.typing import ArrayLike

from sylvacast.analysis.population import tree_years
from sylvacast.report import style
from sylvacast.report.parts import Part
from sylvacast.report.status import failure_cautions
from sylvacast.store.results import Results

DIAMETER = "diameter (cm)"
TITLES = {
    "growth": "Growth (cm a year)",
    "risk": "Deaths a year",
    "mature": "Share that is mature",
    "seeds": "Seeds a year",
}


@dataclass(frozen=True)
class TaxonResults:
    results: Results
    fit: str
    name: str
    groups: xr.DataTree

    def __getitem__(self, group: str) -> xr.Dataset:
        return self.groups.children[group].to_dataset()

    @property
    def parts(self) -> set[str]:
        """The kinds of evidence that were fitted, beside censuses."""
        return set(self["observed_data"].attrs["parts"])

    @cached_property
    def years(self) -> pd.DataFrame:
        return tree_years(self.groups)

    @cached_property
    def commonest(self) -> str:
        """The species whose predictions are drawn."""
        return str(self.years.groupby("species")["tree"].nunique().idxmax())

    def analysed(self, analysis: str, group: str = "") -> xr.Dataset | None:
        made = self.results.analysed(analysis, self.fit, self.name)
        found = None if made is None else made.children.get(group or analysis)
        return None if found is None else found.to_dataset()

    def table(self, name: str) -> pd.DataFrame:
        """This taxon's rows, which may be none."""
        rows = self.results.tables.get(name, pd.DataFrame({"fit": [], "taxon": []}))
        return rows[(rows["fit"] == self.fit) & (rows["taxon"] == self.name)]

    def failure(self, analysis: str) -> list[Part]:
        return [*failure_cautions(self.results, analysis, self.fit, self.name)]


def mark(axes: Axes, x: ArrayLike, y: ArrayLike) -> None:
    """Dots for what was measured."""
    axes.plot(x, y, "o", color=style.INK, markersize=3.5, clip_on=False)


def round_ticks(axis: Axis) -> None:
    """For a logarithmic axis, which would have one tick or none if it is short."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    subs = range(1, 10) if decades < 0.7 else (1, 2, 5) if decades < 2 else (1,)
    axis.set_major_locator(LogLocator(subs=tuple(subs), numticks=7))


def label_axis(axes: Axes, rate: str, *, log: bool = False) -> None:
    """Set the y axis for `rate`, once all is drawn."""
    if log:
        axes.set_yscale("log")
        round_ticks(axes.yaxis)
    else:
        axes.set_ylim(0, 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    if rate == "seeds":
        axes.yaxis.set_major_formatter(lambda y, _: EngFormatter(sep="")(y) if y >= 1 else f"{y:g}")
    elif rate in ("risk", "mature", "share"):
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:g}%"))
