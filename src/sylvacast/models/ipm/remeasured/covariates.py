"""The terms of climate variables, and of the plots' own numeric columns.

A climate variable has two. Its normal, a plot's mean over the years of the inventory, tells places apart.
Its anomaly tells times apart, and is all that a scenario changes. The fit sees only the mean anomaly of each
area and period. That has a random effect of its own, so a spell of weather counts once, however many plots
felt it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory, attributes
from sylvacast.models.ipm.remeasured.vital_rates import NORMAL
from sylvacast.numerics.jit import Bools, Floats, Ints


@dataclass(frozen=True)
class Covariates:
    variables: tuple[str, ...]
    is_climate: Bools
    yearly: Floats  # (plot, year, variable)
    years: Ints  # those of the normal
    normal: Floats  # (interval, variable)
    felt: Floats  # the mean over each interval
    mean: Floats  # of single years
    sd: Floats
    anomaly_sd: Floats

    @classmethod
    def of(
        cls, inventory: Inventory, variables: tuple[str, ...], starts: pd.DataFrame, ends: pd.DataFrame
    ) -> Self:
        """An interval's years run from that of its first visit to the one before its second."""
        covariates = attributes.covariates(inventory, variables)
        year, yearly = covariates["year"].to_numpy(), attributes.as_array(covariates, filled=True)
        last = ends["year"].to_numpy()[:, None] - 1
        within = (year >= np.minimum(starts["year"].to_numpy()[:, None], last)) & (year <= last)
        of_intervals, spanned = yearly[ends["plot_index"]], within.any(axis=0) | (not within.any())
        felt = np.where(within[..., None], of_intervals, 0).sum(axis=1) / within.sum(axis=1)[:, None]
        normal = of_intervals[:, spanned].mean(axis=1)
        seen, anomalies = of_intervals[within], (of_intervals - normal[:, None])[within]
        is_climate = np.array([name in inventory.climate for name in variables], bool)
        mean, sd = (seen.mean(axis=0), _sd(seen)) if within.any() else (yearly[0, 0], _sd(seen))
        return cls(variables, is_climate, yearly, year[spanned], normal, felt, mean, sd, _sd(anomalies))

    @property
    def series(self) -> Floats:
        """Each plot's climate, as (plot, value)."""
        return self.yearly[..., self.is_climate].reshape(len(self.yearly), -1)

    def terms(self, cell: Ints) -> dict[str, Floats]:
        """Of each interval, whose area and period is `cell`."""
        anomaly = pd.DataFrame(self.felt - self.normal).groupby(cell).transform("mean").to_numpy()
        normal, anomaly = (self.normal - self.mean) / self.sd, anomaly / self.anomaly_sd
        terms = dict(zip(self.variables, np.where(self.is_climate, anomaly, normal).T, strict=True))
        return terms | {self.variables[j] + NORMAL: normal[:, j] for j in np.flatnonzero(self.is_climate)}

    def scale(self, held: Bools) -> xr.Dataset:
        """What the terms were scaled by, and the range of the intervals that `held` a taxon."""
        felt = self.felt[held] if held.any() else self.mean[None]
        scale = {"mean": self.mean, "sd": self.sd, "low": felt.min(axis=0), "high": felt.max(axis=0)}
        scale["anomaly_sd"] = self.anomaly_sd
        named = {f"climate_{name}": ("variable", values) for name, values in scale.items()}
        years = {"normal_first_year": self.years.min(), "normal_last_year": self.years.max()}
        return xr.Dataset(named | years, {"variable": np.array(self.variables, object)})


def _sd(values: Floats) -> Floats:
    """By column, and 1 for one that does not vary."""
    sd = values.std(axis=0) if len(values) else np.zeros(values.shape[1])
    return np.where(sd > 1e-9, sd, 1.0)
