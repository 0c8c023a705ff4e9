"""Futures of climate and harvest."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Self

import pandas as pd
import xarray as xr
from pydantic import Field, StrictBool, field_validator, model_validator

from sylvacast.errors import InputError, suggest
from sylvacast.forecast.climate import PRECIPITATION, TEMPERATURE, carried_on, check_shifts
from sylvacast.forecast.rules import (
    MOST_RULES,
    ForestLosses,
    Harvest,
    HarvestTimes,
    Outbreak,
    Rule,
    Span,
    Treatment,
    Year,
)
from sylvacast.options import FutureClimate, Name, Options, PublicOptions
from sylvacast.store.results import group_name

BASELINE = "baseline"
START = "start"


class Scenario(PublicOptions):  # type: ignore[metaclass]
    """One future. It takes the keys of `[project.scenarios.NAME]`; with none, recent conditions go on.

    Parameters
    ----------
    winter_temp_add
        °C added to `tmean_jfm_c`, in equal steps until the whole is reached in the last year.
    precip_times
        Factor on `ppt_annual_mm`, reached in the same way.
    climate_add, climate_times
        The same for any of the fit's variables, by name, as in `{"tmax_summer": 2}`.
    climate
        In place of shifts: a climate model's output, or a list of them, which is an ensemble.
    harvest_times
        Factor on how often plots are logged; or a list of tables with `times`, and `taxa` or `where`.
    treatments
        Tables of thinning, cutting and planting. They add to the fitted harvest.
    outbreaks
        Tables with `start` and `kills`, and optional `years`, `taxa`, `from_cm`, `to_cm` and `where`.
    mortality_as_in
        A first and a last past year, whose mortality goes on.
    forest_loss
        The share of the forest's area that is cleared each year; or tables with `share` and `where`.
    forest_trend
        Whether the gains and losses of forest between the plots' last two visits go on.

    Examples
    --------
    >>> import sylvacast as sc
    >>> sc.Scenario(winter_temp_add=2, harvest_times=0).shifted
    ['tmean_jfm_c']
    """

    winter_temp_add: float = Field(default=0.0, ge=-30, le=30)
    precip_times: float = Field(default=1.0, gt=0, le=10)
    climate_add: dict[Name, float] = Field(default={})
    climate_times: dict[Name, Annotated[float, Field(gt=0, le=10)]] = Field(default={})
    climate: tuple[FutureClimate, ...] | None = Field(default=None, min_length=1, max_length=100)
    harvest_times: HarvestTimes = 1.0
    treatments: tuple[Treatment, ...] = Field(default=(), max_length=MOST_RULES)
    outbreaks: tuple[Outbreak, ...] = Field(default=(), max_length=MOST_RULES)
    mortality_as_in: Span | None = None
    forest_loss: ForestLosses = ()
    forest_trend: StrictBool = False

    @field_validator("climate", mode="before")
    @classmethod
    def _need_locations(cls, climate: Any) -> Any:
        for each in climate if isinstance(climate, list | tuple) else [climate]:
            if isinstance(each, pd.DataFrame | xr.Dataset):
                raise ValueError(
                    f"found a {type(each).__name__}; expected a path. For data in memory, give `project` "
                    'a plain mapping in place of this Scenario, as in {"climate": data}.'
                )
        return climate

    @model_validator(mode="after")
    def _one_source_of_climate(self) -> Self:
        if self.climate and self.shifted:
            raise ValueError("both `climate` and a shift are given; expected one of them.")
        named = [TEMPERATURE] * (self.winter_temp_add != 0) + [PRECIPITATION] * (self.precip_times != 1)
        for name, count in Counter([*named, *self.climate_add, *self.climate_times]).items():
            if count > 1:
                raise ValueError(f"{name} is shifted by two keys; expected one.")
        return self

    @property
    def changes_land(self) -> bool:
        return self.forest_trend or any(each.share for each in self.forest_loss)

    @property
    def members(self) -> int:
        """How many climates the draws are shared among, as `member_of_draw` tells."""
        return len(self.climate or [None])

    @property
    def additions(self) -> dict[str, float]:
        amounts = {TEMPERATURE: self.winter_temp_add} | self.climate_add
        return {name: amount for name, amount in amounts.items() if amount != 0}

    @property
    def factors(self) -> dict[str, float]:
        factors = {PRECIPITATION: self.precip_times} | self.climate_times
        return {name: factor for name, factor in factors.items() if factor != 1}

    @property
    def rules(self) -> dict[str, Rule]:
        """Its treatments, outbreaks and changes of harvest, by their keys."""
        harvest: tuple[Rule, ...] = ()
        if self.harvest_times != 1:
            times = self.harvest_times
            harvest = times if isinstance(times, tuple) else (Harvest(times=times),)
        kinds = {"treatments": self.treatments, "outbreaks": self.outbreaks, "harvest_times": harvest}
        return {f"{key}.{i}": rule for key, rules in kinds.items() for i, rule in enumerate(rules)}

    @property
    def needs_remeasured(self) -> bool:
        return bool(self.rules or self.mortality_as_in)

    @property
    def shifted(self) -> list[str]:
        """The climate variables that the scenario shifts."""
        return [*self.additions, *self.factors]

    def covariates(self, observed: xr.Dataset, years: range, given: xr.Dataset | None = None) -> xr.Dataset:
        """The covariates of `years`, by plot, with one member of the climate as `given`."""
        return carried_on(observed, years, given, self.additions, self.factors)


class Project(Options):
    """The table `[project]`."""

    until: Year
    scenarios: dict[Name, Scenario] = Field(default={}, max_length=50)
    variance: tuple[Name, ...] | None = Field(default=None, max_length=51)

    @model_validator(mode="after")
    def _names_are_free(self) -> Self:
        if self.scenarios.get(BASELINE, Scenario()) != Scenario():
            raise ValueError("`baseline` is the recent climate going on; give this scenario another name.")
        paths = Counter(group_name(name).casefold() for name in self.all_scenarios)
        if shared := [name for name in self.all_scenarios if paths[group_name(name).casefold()] > 1]:
            raise ValueError(f"the scenarios {shared} differ only in case or spacing; rename one.")
        if unknown := [name for name in self.variance or () if name not in self.all_scenarios]:
            hint = suggest(unknown[0], list(self.all_scenarios))
            raise ValueError(f"`variance` has {unknown[0]!r}, which is not a scenario.{hint}")
        return self

    @property
    def decomposed(self) -> list[str]:
        """The scenarios whose variance is split by source: unless stated, the baseline and any ensemble."""
        usual = [BASELINE, *(name for name, each in self.scenarios.items() if each.members > 1)]
        return list(dict.fromkeys(usual if self.variance is None else self.variance))

    @property
    def all_scenarios(self) -> dict[str, Scenario]:
        return {BASELINE: Scenario(), **self.scenarios}

    @property
    def columns(self) -> list[str]:
        """Those by which the scenarios choose land."""
        scenarios = self.scenarios.values()
        lands = [rule.where for each in scenarios for rule in each.rules.values()]
        lands += [rule.where for each in scenarios for rule in each.forest_loss]
        return list(dict.fromkeys(name for where in lands for name in where))

    def check_against(self, fit: Mapping[str, Any], climate: xr.Dataset) -> None:
        """Refuse a scenario that changes what a fit with these options knows nothing of."""
        for name, scenario in self.scenarios.items():
            if unused := set(scenario.shifted) - set(fit["variables"]):
                hint = suggest(min(unused), fit["variables"])
                raise InputError(
                    f"scenario {name!r} shifts {min(unused)}, which is not among `variables`.{hint}"
                )
            check_shifts(name, scenario.additions, scenario.factors, climate)
            if any(
                not set(each.variables or climate) & set(fit["variables"]) for each in scenario.climate or ()
            ):
                raise InputError(f"scenario {name!r} gives a `climate`, but `variables` has none of its own.")
            if scenario.harvest_times != 1 and fit["method"] == "pseudo":
                raise InputError(
                    f'scenario {name!r} scales harvest, which only method = "remeasured" estimates.'
                )
            if scenario.needs_remeasured and fit["method"] == "pseudo":
                raise InputError(
                    f'scenario {name!r} cuts, plants or kills stems, which needs method = "remeasured". '
                    "Without remeasured trees, take such a fit `from` another run."
                )
