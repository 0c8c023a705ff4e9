"""The land that a sample of visits stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints

STALE_YEARS = 10
NO_EVALUATION = -1
_FRAMES = 3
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
        if not inventory.sample:
            visit = _latest_visits(inventory)
            area = inventory.plots.get("area_ha")
            if area is None:
                return cls.of_visits(inventory, visit)
            expansion = area.to_numpy()[inventory.visits["plot_index"].to_numpy()[visit]]
            return cls._of(inventory, *_simple_sample(inventory, visit, expansion), expanded=True)

        strata, plots, adjustment = _stratified_sample(inventory.strata, inventory.sample)
        state = _states(inventory)
        visit = _latest_visits(inventory)
        visit = visit[~np.isin(state[visit], state[plots.query("visit_index >= 0")["visit_index"]])]
        if visit.size:
            more = _simple_sample(inventory, visit, inventory.visits["base_grid"].attrs["plot_ha"])
            plots = pd.concat([plots, more[1].assign(stratum=len(strata))])
            strata, adjustment = pd.concat([strata, more[0]]), np.vstack([adjustment, more[2]])
        return cls._of(inventory, strata, plots, adjustment, expanded=True)

    @classmethod
    def of_evaluations(cls, inventory: Inventory, strata: xr.Dataset, sample: xr.Dataset) -> Self:
        return cls._of(inventory, *_stratified_sample(strata, sample), expanded=True)

    @classmethod
    def of_visits(cls, inventory: Inventory, visit: Ints) -> Self:
        """The forest on the plots of these visits themselves."""
        return cls._of(inventory, *_simple_sample(inventory, visit, 1.0), expanded=False)

    @classmethod
    def _of(
        cls,
        inventory: Inventory,
        strata: pd.DataFrame,
        plots: pd.DataFrame,
        adjustment: Floats,
        *,
        expanded: bool,
    ) -> Self:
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
        kept = parts[["member", "condition_index", "area"]]
        return cls(strata.reset_index(drop=True), plots, adjustment, kept, expanded)

    def of_parts(self, column: str) -> np.ndarray:
        """A column of `plots`, for each part."""
        return self.plots[column].to_numpy()[self.parts["member"]]

    def mean_year(self, inventory: Inventory) -> int:
        """The year that the visits describe together, as FIA's moving average does."""
        years = inventory.visits["year"].to_numpy()[self.of_parts("visit_index")]
        return round(np.average(years, weights=self.parts["area"]))


_Sample = tuple[pd.DataFrame, pd.DataFrame, Floats]


def _stratified_sample(strata: xr.Dataset, sample: xr.Dataset) -> _Sample:
    """Post-stratification gives a stratum the variance A² / n · (W + (1 − W) / n) · s².

    A and n are the area and the number of plots of its estimation unit, W is its weight, and s² the variance
    among its plots (Bechtold and Patterson 2005, equation 4.14).
    """
    rows = strata.drop_vars("adjustment").to_dataframe()
    stratum = sample["stratum_index"].to_numpy()
    count = np.bincount(stratum, minlength=len(rows))
    n = np.bincount(rows["estimation_unit"], count)[rows["estimation_unit"]]
    factor = rows["unit_area"] ** 2 / n * (rows["weight"] + (1 - rows["weight"]) / n)
    inflation = (factor / (rows["expansion"] ** 2 * count)).fillna(1.0)
    plots = {name: sample[name].to_numpy() for name in ("visit_index", "forest_share")}
    plots |= {"stratum": stratum, "expansion": rows["expansion"].to_numpy()[stratum]}
    described = pd.DataFrame({"evalid": rows["evalid"], "inflation": inflation})
    return described, pd.DataFrame(plots), strata["adjustment"].to_numpy()


def _simple_sample(inventory: Inventory, visit: Ints, expansion: Floats | float) -> _Sample:
    share = inventory.visits["forest_share"].to_numpy()[visit]
    plots = pd.DataFrame({"visit_index": visit, "forest_share": share, "stratum": 0, "expansion": expansion})
    frames = max(_FRAMES, len(inventory.design.nested))
    return pd.DataFrame({"evalid": [NO_EVALUATION], "inflation": 1.0}), plots, np.ones((1, frames))


def _states(inventory: Inventory) -> np.ndarray:
    return inventory.plots["state"].to_numpy()[inventory.visits["plot_index"].to_numpy()]


def _latest_visits(inventory: Inventory) -> Ints:
    """The latest visit to each plot of the even sample, unless the plot seems to have been given up.

    That is judged against the state's last year, or the inventory's: by ten years, or by a whole cycle of
    visits if that is longer.
    """
    visits = inventory.visits[["plot_index", "year", "interval"]].to_dataframe()
    visits["state"] = _states(inventory) if inventory.source == "fia" else 0
    if "base_grid" in inventory.visits:
        visits = visits[inventory.visits["base_grid"].to_numpy()]
    stale: float = STALE_YEARS
    if inventory.source != "fia":
        stale = np.fmax(stale, 1.5 * visits["interval"].median()) if visits["interval"].count() else np.inf
    is_latest = ~visits["plot_index"].duplicated(keep="last")
    is_recent = visits["year"] >= visits.groupby("state")["year"].transform("max") - stale
    return visits.index[is_latest & is_recent].to_numpy(np.int64)
