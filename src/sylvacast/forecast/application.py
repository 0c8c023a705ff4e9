"""A fit, applied to one inventory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.forecast.matching import listed, match_species, require_a_match
from sylvacast.inventory import Inventory, PlotDesign, attributes
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import Measure, measures_from
from sylvacast.models import ipm
from sylvacast.models.ipm.forecast import Forecaster, counted_once
from sylvacast.models.ipm.valuation import Valuation
from sylvacast.numerics.jit import Bools, Floats
from sylvacast.store.fit import Fit

UNMODELLED = "unmodelled species"
_NEGLIGIBLE_EXCESS = 0.05  # of a covariate's fitted range


@dataclass(frozen=True)
class Application:
    """All that a task needs to know of the two, but for the draws and the plots.

    `taxa` has the inventory's species codes of each. If they are `complete`, they hold every species, and
    those without rates come last, as `UNMODELLED`.
    """

    taxa: Mapping[str, tuple[int, ...]]
    complete: bool
    least_cm: float  # of the fit
    valuation: Valuation
    covariates: xr.Dataset  # the mean, low and high of the fit's, by taxon and variable
    normal_years: slice
    notes: tuple[str, ...]

    @classmethod
    def of(cls, fit: Fit, inventory: Inventory, allometry: Allometry) -> Self:
        if fit.model != "ipm":
            raise InputError(
                f"the fit {fit.name!r} is of the model {fit.model}; only an `ipm` projects plots."
            )
        taxa, notes = match_species(fit, inventory)
        require_a_match(taxa, inventory)
        records, complete = inventory.species_table["records"], fit.options["method"] == "remeasured"
        recorded = inventory.species_table.query("present").index
        rest = recorded.difference([code for codes in taxa.values() for code in codes])
        if complete and rest.size:
            taxa[UNMODELLED] = tuple(rest.tolist())
            names = listed(inventory.species_table["name"][rest])
            notes.append(f"These species have no rates, and stay as they were measured: {names}.")

        fitted = PlotDesign.from_dataset(
            next(iter(fit.taxa.values())).children["design"].to_dataset()
        ).least_cm
        sampled = inventory.design.least_cm
        names_of_scale = ["climate_mean", "climate_low", "climate_high"]
        scales = [tree.children["constant_data"].to_dataset()[names_of_scale] for tree in fit.taxa.values()]
        notes += _on_least_diameters(fitted, sampled, complete)
        if lacking := [
            name for name in fit.options["variables"] if not attributes.has_covariate(inventory, name)
        ]:
            notes.append(f"The inventory has no {' or '.join(lacking)}, so its plots take the fit's mean.")
        if doubtful := [name for name, status in fit.status.items() if status != "ok"]:
            notes.append(f"These taxa's fits did not converge: {listed(doubtful)}.")
        valuation = Valuation(measures_from(max(fitted, sampled)), allometry, records[records > 0], sampled)
        if not (counted := counted_once(list(taxa.values()))).all():
            within = listed(name for name, once in zip(taxa, counted, strict=True) if not once)
            notes.append(f"These taxa lie within others, so leave them out of a sum over taxa: {within}.")
        constants = next(iter(fit.taxa.values()))["constant_data"]
        years = slice(
            *(int(constants[f"normal_{end}_year"]) if complete else None for end in ("first", "last"))
        )
        covariates = xr.concat(scales, "taxon").compute()
        made = cls(taxa, complete, fitted, valuation, covariates, years, tuple(notes))
        return replace(made, notes=(*notes, *made._on_covariates(inventory)))

    def _on_covariates(self, inventory: Inventory) -> list[str]:
        forested = np.unique(inventory.visits["plot_index"].to_numpy()[inventory.visits["forest_share"] > 0])
        observed = self.observed_covariates(inventory, int(inventory.visits["year"].max()))
        width = self.covariates["climate_high"].max("taxon") - self.covariates["climate_low"].min("taxon")
        far = np.abs(self.excess(observed)[forested]) > _NEGLIGIBLE_EXCESS * width.to_numpy()
        return [
            f"On {count:,} of {forested.size:,} plots, {name} is beyond the range that the fit has seen. "
            "They take the rates of the nearest end of that range."
            for name, count in zip(observed, far.sum(axis=0), strict=True)
            if count
        ]

    def excess(self, observed: xr.Dataset) -> Floats:
        """How far each plot's mean lies beyond the fitted range, as (plot, variable).

        It is taken off before projecting, since a log-linear effect has no support out there.
        """
        low, high = self.covariates["climate_low"].min("taxon"), self.covariates["climate_high"].max("taxon")
        usual = attributes.as_array(observed).mean(axis=1)
        return usual - usual.clip(low.to_numpy(), high.to_numpy())

    def normals(self, observed: xr.Dataset) -> Floats:
        """Each plot's mean over the fit's years, or over all if it has none of them, less its `excess`."""
        within = observed.sel(year=self.normal_years)
        return attributes.as_array(within if within.sizes["year"] else observed).mean(axis=1) - self.excess(
            observed
        )

    @property
    def measures(self) -> tuple[Measure, ...]:
        return self.valuation.measures

    @property
    def counted(self) -> Bools:
        """The taxa whose sum holds each stem once."""
        return counted_once(list(self.taxa.values()))

    def followed(self, stems: pd.DataFrame) -> Bools:
        """The stems that the fit would have seen, and that therefore compete."""
        return (stems["tagged"] & (stems["diameter"] >= self.least_cm)).to_numpy()

    def stay(self, stems: pd.DataFrame) -> Bools:
        """The stems that have no rates."""
        return ~self.followed(stems) | stems["species"].isin(self.taxa.get(UNMODELLED, ())).to_numpy()

    def forecaster(self, fit: Fit, inventory: Inventory, seed: np.random.SeedSequence) -> Forecaster:
        return ipm.forecaster(fit, self.taxa, inventory, self.valuation, seed)

    def observed_covariates(self, block: Inventory, last_year: int) -> xr.Dataset:
        """The fit's covariates on a chunk's plots, up to `last_year`. What is unknown is the fit's mean."""
        means = self.covariates["climate_mean"].mean("taxon").to_series()
        found = attributes.covariates(
            block, [name for name in means.index if attributes.has_covariate(block, name)]
        )
        found = (
            found.sel(year=slice(None, last_year))
            if block.climate
            else found.isel(year=[0]).assign_coords(year=[last_year])
        )
        blank = xr.DataArray(
            np.full((found.sizes["plot"], found.sizes["year"]), np.nan), dims=("plot", "year")
        )
        return xr.Dataset(
            {name: found.get(name, blank).fillna(mean) for name, mean in means.items()}, found.coords
        )


def _on_least_diameters(fitted: float, sampled: float, imputes: bool) -> list[str]:
    if sampled < fitted:
        return [f"The fit has no rates below {fitted:g} cm, so smaller stems stay as they were measured."]
    if sampled > fitted:
        lacking = f"The inventory has no tagged stems of {fitted:g} to {sampled:g} cm, which the fit follows."
        usual = (
            "Each plot is given the mean number of the fit's plots, and they count once they reach that size."
        )
        return [f"{lacking} {usual if imputes else 'So ingrowth will be too low.'}"]
    return []
