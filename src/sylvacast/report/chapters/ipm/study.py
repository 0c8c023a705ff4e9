"""One `ipm` fit of a run, read once for all the sections that describe it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.application import UNMODELLED
from sylvacast.forecast.scenario import BASELINE
from sylvacast.inventory import PlotDesign
from sylvacast.models.ipm import POOLED
from sylvacast.report import measures, style
from sylvacast.report.chapters.ipm.forecast import Change, TaxonForecast
from sylvacast.report.estimates import Estimates
from sylvacast.report.maps import Atlas
from sylvacast.report.measures import Shown
from sylvacast.report.units import Units
from sylvacast.report.words import listed, short
from sylvacast.store.fit import Role
from sylvacast.store.results import Results
from sylvacast.store.variables.places import CLIMATE

_LONGEST_LABEL = 26


@dataclass(frozen=True)
class Study:
    results: Results
    fit: str

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.results)

    @property
    def units(self) -> Units:
        return self.estimates.units

    @property
    def atlas(self) -> Atlas:
        return self.estimates.atlas

    @cached_property
    def statuses(self) -> dict[str, str]:
        """Every taxon asked for, in the run's order."""
        rows = self.table("fits")
        return dict(zip(rows["taxon"], rows["status"], strict=True))

    @cached_property
    def fitted(self) -> dict[str, xr.DataTree]:
        return self.results.fitted(self.fit)

    @cached_property
    def _options(self) -> dict[str, Any]:
        return next((json.loads(fit.attrs["options"]) for fit in self.fitted.values()), {})

    @property
    def method(self) -> str | None:
        return self._options.get("method")

    @property
    def is_applied(self) -> bool:
        """Whether the fit was taken from another run, and so may describe other plots."""
        return self.fit in self.results.posterior.attrs.get("applied", ())

    @property
    def variables(self) -> list[str]:
        return self._options.get("variables", [])

    @cached_property
    def climate_variables(self) -> list[str]:
        """The fit's covariates that this run's climate gives."""
        return [name for name in self.variables if name in self.estimates.inventory.climate]

    @property
    def covariates(self) -> str:
        """Such as "climate and elevation"."""
        climate = {*CLIMATE, *self.climate_variables}
        return listed(dict.fromkeys("climate" if name in climate else name for name in self.variables))

    @cached_property
    def least_cm(self) -> float:
        """The least diameter that has rates."""
        design = next(iter(self.fitted.values())).children["design"]
        return PlotDesign.from_dataset(design.to_dataset()).least_cm

    @cached_property
    def _projected(self) -> dict[str, TaxonForecast]:
        levels = self.table("projection")
        shown = {name for each in (*measures.PER_HA, *measures.TOTALS) for name in (each.name, each.per_ha)}
        levels = levels[levels["measure"].isin(shown)] if len(levels) else levels
        tables = levels, *map(self.table, ["contrasts", "sizes", "outside_climate"])
        by_taxon = [dict(iter(rows.groupby("taxon", sort=False))) for rows in tables]
        return {taxon: TaxonForecast(*(each[taxon] for each in by_taxon)) for taxon in by_taxon[0]}

    @cached_property
    def forecasts(self) -> dict[str, TaxonForecast]:
        """Of the taxa that have rates."""
        return {taxon: self._projected[taxon] for taxon in self.fitted if taxon in self._projected}

    @property
    def unmodelled(self) -> TaxonForecast | None:
        return self._projected.get(UNMODELLED)

    @property
    def total(self) -> TaxonForecast | None:
        """Of taxa that were projected together, unless one of them is all that there is."""
        return self._projected.get(ALL) if len(self._projected) > 2 else None

    @property
    def total_name(self) -> str:
        is_whole = self.unmodelled or len(self.forecasts) == len(self.statuses)
        return "All species" if is_whole else "All projected taxa"

    @cached_property
    def rows(self) -> dict[str, TaxonForecast]:
        """The forecasts as a table lists them: the total first."""
        return ({self.total_name: self.total} if self.total else {}) | self.forecasts

    @property
    def foremost(self) -> tuple[str, TaxonForecast]:
        """The total, or else the first taxon."""
        return next(iter(self.rows.items()))

    @property
    def years(self) -> tuple[int, int]:
        return self.foremost[1].years

    @cached_property
    def measures(self) -> list[Shown]:
        """Those of the projection, with basal area first."""
        return measures.present(measures.PER_HA, set(self.foremost[1].levels["measure"].unique()))

    @property
    def basal_area(self) -> Shown:
        return self.measures[0]

    def definitions(self, shown: list[Shown]) -> str:
        return measures.definitions(
            shown, max(self.least_cm, self.estimates.inventory.design.least_cm), self.units.diameter
        )

    @cached_property
    def colours(self) -> dict[str, str]:
        """Of each scenario, the baseline first."""
        names = self.foremost[1].levels["scenario"].unique()
        return {name: style.colour(position) for position, name in enumerate(names)}

    @property
    def alternatives(self) -> list[str]:
        return [name for name in self.colours if name != BASELINE]

    @cached_property
    def on_changing_land(self) -> list[str]:
        """The scenarios that change the area of forest, if that is known."""
        assert self.results.projection is not None
        scenarios = self.results.projection.attrs["scenarios"] if self.estimates.has_totals else ()
        return [each["name"] for each in scenarios if {"forest_loss", "forest_trend"} & set(each)]

    def effect(self, forecast: TaxonForecast, measure: Shown, scenario: str) -> Change:
        """On all the land. A density would hide a change of area, so there it is that on the total."""
        return forecast.effect(measure, scenario, total=scenario in self.on_changing_land)

    def spoken(self, taxon: str) -> str:
        """The name for a sentence."""
        return self.estimates.common_names.get(taxon) or taxon

    def label(self, taxon: str) -> str:
        """The name for a figure."""
        return short(self.spoken(taxon), _LONGEST_LABEL) + (" (!)" if self.is_doubtful(taxon) else "")

    def cell(self, taxon: str) -> str:
        """The name for a table."""
        below = [self.estimates.common_names.get(taxon), "⚠ did not converge" * self.is_doubtful(taxon)]
        return "\n".join(filter(None, [taxon, " ".join(filter(None, below))]))

    def is_doubtful(self, taxon: str) -> bool:
        """Whether the taxon, or any part of the total, did not converge."""
        taxa = [taxon] if taxon in self.statuses else list(self.forecasts)
        return any(self.statuses[each] == "unconverged" for each in taxa)

    @property
    def named(self) -> dict[str, TaxonForecast]:
        return {name: each for name, each in self.forecasts.items() if name != POOLED and not each.is_empty}

    def table(self, name: str, taxon: str | None = None) -> pd.DataFrame:
        """This fit's rows of a table, which a run may lack."""
        rows = self.estimates.table(name, "fit", "taxon")
        rows = rows[rows["fit"] == self.fit]
        return rows if taxon is None else rows[rows["taxon"] == taxon]

    def overall(self, name: str, taxon: str) -> pd.DataFrame:
        """A taxon's rows for all the land."""
        rows = self.table(name, taxon)
        return rows[(rows["region"] == ALL) & (rows["domain"] == ALL)] if len(rows) else rows

    def further(self, *roles: Role) -> pd.DataFrame:
        """The rows of `fits.csv` that have these roles in this fit's table."""
        fits = self.results.tables["fits"]
        return fits[(fits["table"] == self.fit) & fits["role"].isin([role.value for role in roles])]
