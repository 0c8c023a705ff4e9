"""One `ipm` fit of a run, read once for all the sections that describe it."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.application import UNMODELLED
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.inventory import PlotDesign
from sylvacast.models.ipm import POOLED
from sylvacast.report import measures, style
from sylvacast.report.chapters.ipm.forecast import CELL, CONTRASTS, LEVELS, Change, TaxonForecast
from sylvacast.report.course import MOST_LINES, NO_PAST, Course
from sylvacast.report.estimates import Estimates
from sylvacast.report.maps import Atlas
from sylvacast.report.measures import Shown
from sylvacast.report.units import Units
from sylvacast.report.words import listed, short, titled
from sylvacast.store.fit import Role
from sylvacast.store.results import Results
from sylvacast.store.variables.places import CLIMATE

_LONGEST_LABEL = 26
_TREND_YEARS = 30  # no trend is expected to last longer


@dataclass(frozen=True)
class Study:
    results: Results
    fit: str
    land: tuple[str, str] | None = None  # to read only this region and domain, in every measure
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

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
    def likelihood(self) -> str | None:
        return self._options.get("likelihood")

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

    def _cells(self, name: str, **wanted: Any) -> pd.DataFrame:
        """The rows of a region or of a domain, but not of both, unless that is `land`."""
        measures_shown = [
            *measures.PER_HA,
            *measures.TOTALS,
            measures.FOREST,
            *measures.FURTHER * bool(self.land),
        ]
        keys = [name for each in measures_shown for name in (each.name, each.per_ha)]
        if self.land:
            wanted |= {"region": [ALL, self.land[0]], "domain": [ALL, self.land[1]]}
        rows = self.estimates.rows(name, **wanted, measure=keys, fit=self.fit)
        return rows if self.land or rows.empty else rows[(rows["region"] == ALL) | (rows["domain"] == ALL)]

    @cached_property
    def _projected(self) -> dict[str, TaxonForecast]:
        if (rows := self._cells("projection")).empty:
            return {}
        years = int(rows["year"].min()), int(rows["year"].max())
        levels: dict[str, dict] = defaultdict(dict)
        values, order = rows[LEVELS].to_numpy(float), rows.groupby(["taxon", *CELL], sort=False).indices
        for (taxon, *cell), own in sorted(order.items(), key=lambda each: each[1][0]):  # type: ignore[misc]
            levels[taxon][tuple(cell)] = values[own]
        rows = self._cells("contrasts", year=[_trend_year(*years), years[1]], against=[START, BASELINE])
        contrasts: dict[str, dict] = defaultdict(dict)
        keys = zip(*(rows[key].tolist() for key in ("taxon", "against", "year", *CELL)), strict=True)
        for key, row in zip(keys, rows[CONTRASTS].to_numpy(float).tolist(), strict=True):
            contrasts[key[0]][key[1:]] = row
        sizes, outside = (
            dict(iter(self.table(name).groupby("taxon"))) for name in ("sizes", "outside_climate")
        )
        return {
            taxon: TaxonForecast(taxon, years, own, contrasts[taxon], sizes[taxon], outside[taxon])
            for taxon, own in levels.items()
            if taxon in sizes  # without a total of the taxa, `all` holds only the area of forest
        }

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

    @cached_property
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
        return measures.present(measures.PER_HA, self.keys)

    @cached_property
    def keys(self) -> list[str]:
        """The names of the measures that were projected."""
        return self.foremost[1].labels("measure")

    @cached_property
    def lead(self) -> Shown:
        """The measure of the headline."""
        return measures.offered(self.keys)[0]

    @property
    def trend_year(self) -> int:
        return _trend_year(*self.years)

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
        names = self.foremost[1].labels("scenario")
        return {name: style.colour(position) for position, name in enumerate(names)}

    @property
    def lines(self) -> dict[str, str]:
        """The colours of as many scenarios as one chart can show."""
        return dict(list(self.colours.items())[:MOST_LINES])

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
        return forecast.effect(measure.total if scenario in self.on_changing_land else measure, scenario)

    def is_measured(self, forecast: TaxonForecast) -> bool:
        """Whether the inventory's estimates are of the same stems."""
        return forecast.taxon != ALL or self.total_name == "All species"

    def course(self, measure: Shown, taxon: str, region: str = ALL, domain: str = ALL) -> Course:
        """The history, and the forecast in each scenario."""
        forecast, course = self._projected[taxon], self.estimates.course(measure, taxon, region, domain)
        course = course if self.is_measured(forecast) else course._replace(past=NO_PAST)
        if (BASELINE, region, domain, measure.key) not in forecast.levels:
            return course._replace(past=NO_PAST)
        changes = {name: forecast.change(measure, name, region, domain) for name in self.colours}
        return course._replace(
            years=np.arange(forecast.years[0], forecast.years[1] + 1.0),
            paths={name: forecast.levels[name, region, domain, measure.key][:, 1:] for name in self.colours},
            changes={name: (*each.amount, each.rise) for name, each in changes.items()},
        )

    @cached_property
    def _budget(self) -> pd.DataFrame:
        return self.estimates.rows(
            "budget", taxon=ALL, scenario=BASELINE, region=ALL, domain=ALL, fit=self.fit
        )

    def budget(self, measure: Shown) -> pd.DataFrame:
        """The rows of `budget.csv` for all species and all the land, in the baseline."""
        rows = self._budget.reindex(columns=["measure", "year", "component", "mean", "q05", "q95"])
        return rows[rows["measure"] == measure.key]

    def spoken(self, taxon: str) -> str:
        """The name for a sentence."""
        return self.total_name.lower() if taxon == ALL else self.estimates.spoken(taxon)

    def label(self, taxon: str) -> str:
        """The name for a figure."""
        return short(titled(self.spoken(taxon)), _LONGEST_LABEL) + (" (!)" if self.is_doubtful(taxon) else "")

    def cell(self, taxon: str) -> str:
        """The name for a table."""
        name = self.estimates.taxon_cell(taxon) if taxon in self.statuses else self.total_name
        return (
            name + (" " if "\n" in name else "\n") + "⚠ did not converge" if self.is_doubtful(taxon) else name
        )

    def is_doubtful(self, taxon: str) -> bool:
        """Whether the taxon, or any part of the total, did not converge."""
        taxa = [taxon] if taxon in self.statuses else list(self.forecasts)
        return any(self.statuses[each] == "unconverged" for each in taxa)

    @cached_property
    def named(self) -> dict[str, TaxonForecast]:
        return {name: each for name, each in self.forecasts.items() if name != POOLED and not each.is_empty}

    def table(self, name: str, taxon: str | None = None) -> pd.DataFrame:
        """This fit's rows of a table, which a run may lack."""
        if name not in self._tables:
            rows = self.estimates.table(name, "fit", "taxon")
            self._tables[name] = rows[rows["fit"] == self.fit]
        rows = self._tables[name]
        return rows if taxon is None else rows[rows["taxon"] == taxon]

    def overall(self, name: str, taxon: str, **wanted: Any) -> pd.DataFrame:
        """A taxon's rows for all the land."""
        return self.estimates.rows(name, **wanted, taxon=taxon, region=ALL, domain=ALL, fit=self.fit)

    def further(self, *roles: Role) -> pd.DataFrame:
        """The rows of `fits.csv` that have these roles in this fit's table."""
        fits = self.results.tables["fits"]
        return fits[(fits["table"] == self.fit) & fits["role"].isin([role.value for role in roles])]


def _trend_year(first: int, last: int) -> int:
    return min(last, first + _TREND_YEARS)
