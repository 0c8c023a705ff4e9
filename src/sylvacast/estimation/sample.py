"""Samples of visits, with their strata and weights.

The current sample is that of FIA's current evaluations. Without one, it is each plot's latest visit, unless
that is over 10 years before the last of its state or inventory. For tidy tables the limit is one and a half
usual intervals, if that is longer.

Of FIA's plots only the base grid is then used, since it samples evenly. The other plots inform the rates
alone. Beside states that have evaluations, each plot of the base grid stands for 5,937 acres, in rows with a
blank `evalid`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.numerics.jit import Bools, Floats, Ints

STALE_YEARS = 10
NO_EVALUATION = -1
_FRAMES = 3


class Sample(NamedTuple):
    """The fields are those of `Land`."""

    strata: pd.DataFrame
    plots: pd.DataFrame
    adjustment: Floats
    expanded: bool

    @classmethod
    def current(cls, inventory: Inventory) -> "Sample":
        """The current evaluations. Where there is none, each plot's latest visit."""
        visit = latest_visits(inventory)
        if not inventory.sample:
            return cls.latest(inventory, visit)
        sample, state = cls.stratified(inventory.strata, inventory.sample), _states(inventory)
        visit = visit[~np.isin(state[visit], state[sample.plots.query("visit_index >= 0")["visit_index"]])]
        if not visit.size:
            return sample
        return sample.joined(cls.simple(inventory, visit, inventory.visits["base_grid"].attrs["plot_ha"]))

    @classmethod
    def latest(cls, inventory: Inventory, visit: Ints) -> "Sample":
        """One visit to each plot, which stands for its `area_ha` if it has one."""
        area, plot = inventory.plots.get("area_ha"), inventory.visits["plot_index"].to_numpy()[visit]
        return cls.simple(inventory, visit, None if area is None else area.to_numpy()[plot])

    @classmethod
    def simple(cls, inventory: Inventory, visit: Ints, expansion: Floats | float | None = None) -> "Sample":
        share = inventory.visits["forest_share"].to_numpy()[visit]
        plots = pd.DataFrame({"visit_index": visit, "forest_share": share, "stratum": 0})
        plots["expansion"] = 1.0 if expansion is None else expansion
        strata = pd.DataFrame({"evalid": [NO_EVALUATION], "inflation": 1.0})
        frames = max(_FRAMES, len(inventory.design.nested))
        return cls(strata, plots, np.ones((1, frames)), expansion is not None)

    @classmethod
    def stratified(cls, strata: xr.Dataset, sample: xr.Dataset) -> "Sample":
        """Post-stratification gives a stratum the variance A² / n · (W + (1 − W) / n) · s².

        A and n are the area and the number of plots of its estimation unit, W is its weight, and s² the
        variance among its plots (Bechtold and Patterson 2005, equation 4.14).
        """
        rows = strata.drop_vars("adjustment").to_dataframe().reset_index(drop=True)
        stratum = sample["stratum_index"].to_numpy()
        count = np.bincount(stratum, minlength=len(rows))
        n = np.bincount(rows["estimation_unit"], count)[rows["estimation_unit"]]
        factor = rows["unit_area"] ** 2 / n * (rows["weight"] + (1 - rows["weight"]) / n)
        inflation = (factor / (rows["expansion"] ** 2 * count)).fillna(1.0)
        plots = {name: sample[name].to_numpy() for name in ("visit_index", "forest_share")}
        plots |= {"stratum": stratum, "expansion": rows["expansion"].to_numpy()[stratum]}
        described = pd.DataFrame({"evalid": rows["evalid"], "inflation": inflation})
        return cls(described, pd.DataFrame(plots), strata["adjustment"].to_numpy(), True)

    def joined(self, other: "Sample") -> "Sample":
        plots = other.plots.assign(stratum=other.plots["stratum"] + len(self.strata))
        return self._replace(
            strata=pd.concat([self.strata, other.strata], ignore_index=True),
            plots=pd.concat([self.plots, plots], ignore_index=True),
            adjustment=np.vstack([self.adjustment, other.adjustment]),
        )

    def without(self, evalids: Ints) -> "Sample":
        dropped = self.strata["evalid"].isin(evalids).to_numpy()
        return self._replace(plots=self.plots[~dropped[self.plots["stratum"]]])

    def keeping(self, kept: Bools) -> "Sample":
        """Some of the plots. They stand for the rest of their stratum, and for any stratum left empty."""
        stratum, expansion = self.plots["stratum"], self.plots["expansion"]
        reweighted = expansion[kept]
        for group in stratum, stratum.map(self.strata["evalid"]):
            factor = expansion.groupby(group).sum() / reweighted.groupby(group[kept]).sum()
            reweighted = reweighted * group[kept].map(factor.replace(np.inf, np.nan)).fillna(1.0)
        return self._replace(plots=self.plots[kept].assign(expansion=reweighted))


def _states(inventory: Inventory) -> np.ndarray:
    return inventory.plots["state"].to_numpy()[inventory.visits["plot_index"].to_numpy()]


def latest_visits(inventory: Inventory, until: float = np.inf) -> Ints:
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
    visits = visits[visits["year"] <= until]
    is_latest = ~visits["plot_index"].duplicated(keep="last")
    is_recent = visits["year"] >= visits.groupby("state")["year"].transform("max") - stale
    return visits.index[is_latest & is_recent].to_numpy(np.int64)
