"""The land that a sample of visits stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.estimation.sample import Sample
from sylvacast.inventory import Inventory
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Bools, Floats, Ints

UNTAGGED = -1  # the frame of counts of saplings
_MACROPLOT = 2


@dataclass(frozen=True)
class Land:
    """A stratified sample of plots, and their forest conditions, which are called its parts.

    Attributes
    ----------
    strata
        `evalid`, and `inflation`: the variance of the stratum's total over that of a simple random sample.
    plots
        One row for each plot of the sample, forest or not, in order of visit: `visit_index`, `plot_index`
        (both -1 for a visit that was set aside), `stratum`, `forest_share`, and the hectares that the plot
        stands for as `expansion`.
    adjustment
        (stratum, frame): the factor on stems per hectare that makes up for parts of plots not sampled.
        The last frame is `UNTAGGED`.
    parts
        In order of plot: `member`, which is its row of `plots`; `condition_index`; and `area` in hectares.
    expanded
        Whether areas are known. If not, every expansion is 1 and only densities have a meaning.
    """

    strata: pd.DataFrame
    plots: pd.DataFrame
    adjustment: Floats
    parts: pd.DataFrame
    expanded: bool

    @classmethod
    def current(cls, inventory: Inventory) -> Self:
        """The current evaluations. Where there is none, each plot's latest visit."""
        return cls.of(inventory, Sample.current(inventory))

    @classmethod
    def of_visits(cls, inventory: Inventory, visit: Ints) -> Self:
        """The forest on the plots of these visits themselves."""
        return cls.of(inventory, Sample.simple(inventory, visit))

    @classmethod
    def of(cls, inventory: Inventory, sample: Sample, saplings_counted: Bools | None = None) -> Self:
        """The visits that counted untagged saplings stand for those that did not."""
        strata, plots, adjustment, expanded = sample
        plots = plots.sort_values("visit_index", kind="stable", ignore_index=True)
        plots["plot_index"] = np.append(inventory.visits["plot_index"], -1)[plots["visit_index"]]
        conditions = inventory.conditions
        forest = np.flatnonzero(conditions["forest"])
        macroplot = conditions["macroplot"].to_numpy()[forest] if "macroplot" in conditions else False
        parts = pd.DataFrame(
            {
                "condition_index": forest,
                "visit_index": conditions["visit_index"].to_numpy()[forest],
                "share": np.maximum(conditions["share"].to_numpy()[forest], 1e-12),
                "frame": np.where(macroplot, _MACROPLOT, 1),
            }
        )
        members = plots[plots["forest_share"] * plots["expansion"] > 0].reset_index(names="member")
        parts = members.merge(parts, on="visit_index")
        share = parts["share"] * np.maximum(adjustment[parts["stratum"], parts["frame"]], 1e-12)
        share /= sum_by(parts["member"].to_numpy(), share)[parts["member"]]
        parts["area"] = parts["expansion"] * parts["forest_share"] * share
        counted = inventory.visits.get("saplings_counted") if saplings_counted is None else saplings_counted
        untagged = 1.0
        if counted is not None:
            area = parts["area"][np.asarray(counted)[parts["visit_index"]]].sum()
            untagged = parts["area"].sum() / area if area else 0.0
        adjustment = np.column_stack([adjustment, untagged * adjustment[:, 0]])
        return cls(strata, plots, adjustment, parts[["member", "condition_index", "area"]], expanded)

    @property
    def has_untagged(self) -> bool:
        return bool(self.adjustment[:, UNTAGGED].any())

    def of_parts(self, column: str) -> np.ndarray:
        """A column of `plots`, for each part."""
        return self.plots[column].to_numpy()[self.parts["member"]]

    def mean_year(self, inventory: Inventory) -> int:
        """The year that the visits describe together, as FIA's moving average does."""
        years = inventory.visits["year"].to_numpy()[self.of_parts("visit_index")]
        return round(np.average(years, weights=self.parts["area"]))
