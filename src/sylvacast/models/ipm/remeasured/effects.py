"""The random effects of plots and periods, for places that the fit has seen and for those that it has not."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.models.ipm.forecast import substream
from sylvacast.models.ipm.remeasured.vital_rates import INGROWTH, PERIOD_PERSISTENCE, RATES, SHARED_BY_AREAS
from sylvacast.numerics.jit import Bools, Floats, Ints, Singles

_PERIODS = 1


@dataclass(frozen=True)
class PlaceEffects:
    """Arrays end in (rate, taxon) or (rate, taxon, draw)."""

    plots: pd.Index  # their identities
    plot_mean: Singles
    plot_sd: Singles
    prior_sd: Singles  # of a plot that was not fitted
    period_ends: Floats
    by_area: Mapping[str, Singles]  # (period, …)
    in_range: Mapping[str, Bools]  # of each taxon
    areas: int
    mean_of_areas: Singles
    period_sd: Singles
    seed: np.random.SeedSequence

    @classmethod
    def of(
        cls,
        fits: Sequence[xr.DataTree],
        draws: xr.Dataset,
        constants: xr.Dataset,
        inventory: Inventory,
        members: Sequence[Sequence[int]],
        seed: np.random.SeedSequence,
    ) -> Self:
        def by_rate(suffix: str) -> Singles:
            arrays = [draws[f"{name}_{suffix}"].transpose(..., "taxon", "draw") for name in RATES]
            return np.stack(arrays, axis=-3).astype(np.float32)

        def on_plots(name: str) -> Singles:
            return np.array([fit["latent"][name].to_numpy() for fit in fits], np.float32).T.copy()

        periods, areas = by_rate("period").swapaxes(0, 1), constants["area"].values.tolist()
        plots = pd.Index(fits[0]["latent"]["identity"].to_numpy())
        ranges = dict(zip(areas, constants["in_range"].to_numpy().T, strict=True))
        recorded = {
            str(area): np.array([rows["code"].isin(codes).any() for codes in members])
            for area, rows in inventory.tally.groupby("survey_unit")
        }
        # FIA's units are the same for everyone. A name in a user's own table may be any place.
        same_areas = inventory.source == "fia" or plots.isin(inventory.plots["identity"].to_numpy()).any()
        return cls(
            plots=plots,
            plot_mean=on_plots("plot_effect_mean"),
            plot_sd=on_plots("plot_effect_sd"),
            prior_sd=np.sqrt((by_rate("plot_sd") ** 2).mean(axis=-1)),
            period_ends=constants["period_end"].isel(taxon=0).to_numpy(),
            by_area=dict(zip(areas, periods, strict=True)),
            in_range={**recorded, **(ranges if same_areas else {})},
            areas=len(areas),
            mean_of_areas=periods.mean(axis=0),
            period_sd=by_rate("period_sd"),
            seed=seed,
        )

    def narrowed(self, identity: Ints, areas: Sequence[str]) -> Self:
        kept = self.plots.isin(identity)
        return replace(
            self,
            plots=self.plots[kept],
            plot_mean=self.plot_mean[kept],
            plot_sd=self.plot_sd[kept],
            by_area={area: self.by_area[area].copy() for area in areas if area in self.by_area},
        )

    def of_plot(self, identity: int, area: str, rng: np.random.Generator) -> Singles:
        """Draws from the plot's posterior, or else from the prior. A taxon recruits only within its range."""
        mean, sd = -(self.prior_sd**2) / 2, self.prior_sd
        if identity in self.plots:
            row = self.plots.get_loc(identity)
            mean, sd = self.plot_mean[row], self.plot_sd[row]
        effects = mean[..., None] + sd[..., None] * rng.standard_normal(self.period_sd.shape, np.float32)
        effects[INGROWTH, np.logical_not(self.in_range.get(area, np.zeros(sd.shape[1])))] = -np.inf
        return effects

    def of_periods(self, area: str, periods: int) -> Singles:
        """An area's effects in the fitted periods, and then their autoregression carried on.

        An area that was not fitted has, in the fitted periods, its distribution given those that were.
        """
        shape, fresh = self.period_sd.shape, np.sqrt(1 - PERIOD_PERSISTENCE**2)
        shared, own = (
            substream(self.seed, _PERIODS),
            substream(self.seed, _PERIODS, zlib.crc32(area.encode())),
        )
        if area in self.by_area:
            effects = list(self.by_area[area])
        else:
            weight = SHARED_BY_AREAS * self.areas / (1 + (self.areas - 1) * SHARED_BY_AREAS)
            noise = [own.standard_normal(shape)]
            while len(noise) < len(self.mean_of_areas):
                noise.append(PERIOD_PERSISTENCE * noise[-1] + fresh * own.standard_normal(shape))
            sd = self.period_sd * np.sqrt(1 - SHARED_BY_AREAS * weight)
            effects = list(weight * self.mean_of_areas + sd * np.array(noise))
        while len(effects) < periods:
            shock = np.sqrt(SHARED_BY_AREAS) * shared.standard_normal(shape)
            shock += np.sqrt(1 - SHARED_BY_AREAS) * own.standard_normal(shape)
            effects.append(PERIOD_PERSISTENCE * effects[-1] + fresh * self.period_sd * shock)
        return np.array(effects, np.float32)
