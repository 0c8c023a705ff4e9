"""Futures of climate and harvest."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from sylvacast.errors import InputError
from sylvacast.forecast.rules import MOST_RULES, Harvest, HarvestTimes, Outbreak, Rule, Span, Treatment, Year
from sylvacast.options import Name, Options, PublicOptions, TableInput
from sylvacast.store.results import group_name

BASELINE = "baseline"
START = "start"
RECENT_YEARS = 10
TEMPERATURE, PRECIPITATION = "tmean_jfm_c", "ppt_annual_mm"


class Scenario(PublicOptions):  # type: ignore[metaclass]
    """One future. It takes the keys of `[project.scenarios.NAME]`; with none, recent conditions go on.

    Parameters
    ----------
    winter_temp_add
        °C added to `tmean_jfm_c`, in equal steps until the whole is reached in the last year.
    precip_times
        Factor on `ppt_annual_mm`, reached in the same way.
    climate
        In place of those two: a climate input for every projected year.
    harvest_times
        Factor on how often plots are logged; or a list of tables with `times`, and `taxa` or `where`.
    treatments
        Tables of thinning, cutting and planting. They add to the fitted harvest.
    outbreaks
        Tables with `start` and `kills`, and optional `years`, `taxa`, `from_cm`, `to_cm` and `where`.
    mortality_as_in
        A first and a last past year, whose mortality goes on.

    Examples
    --------
    >>> import sylvacast as sc
    >>> sc.Scenario(winter_temp_add=2, harvest_times=0).shifted
    ['tmean_jfm_c']
    """

    winter_temp_add: float = Field(default=0.0, ge=-30, le=30)
    precip_times: float = Field(default=1.0, gt=0, le=10)
    climate: TableInput | None = None
    harvest_times: HarvestTimes = 1.0
    treatments: tuple[Treatment, ...] = Field(default=(), max_length=MOST_RULES)
    outbreaks: tuple[Outbreak, ...] = Field(default=(), max_length=MOST_RULES)
    mortality_as_in: Span | None = None

    @model_validator(mode="after")
    def _one_source_of_climate(self) -> Self:
        if self.climate and self.shifted:
            raise ValueError("both `climate` and a shift are given; expected one of them.")
        return self

    @property
    def members(self) -> int:
        """How many climates the draws are shared among, as `member_of_draw` tells."""
        return 1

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
        return [TEMPERATURE] * (self.winter_temp_add != 0) + [PRECIPITATION] * (self.precip_times != 1)

    def covariates(self, observed: xr.Dataset, years: range, given: xr.Dataset | None = None) -> xr.Dataset:
        """The covariates of `years`, by plot.

        Observed years stand. Later ones are `given`, or else each plot's recent mean, with shifts that grow
        in equal steps and are whole in the last year.
        """
        last = int(observed["year"][-1])
        future = observed.reindex(year=list(years)).fillna(recent_mean(observed))
        if given is not None:
            names = [name for name in observed if name in given]
            future.update(
                xr.concat([observed[names], given[names]], "year").sel(year=list(years)) if names else {}
            )
        ramp = np.maximum(future["year"] - last, 0) / max(years[-1] - last, 1)
        if self.winter_temp_add != 0:
            future[TEMPERATURE] = future[TEMPERATURE] + ramp * self.winter_temp_add
        if self.precip_times != 1:
            future[PRECIPITATION] = future[PRECIPITATION] * (1 + ramp * (self.precip_times - 1))
        return future


def recent_mean(climate: xr.Dataset) -> xr.Dataset:
    return climate.isel(year=slice(-RECENT_YEARS, None)).map(lambda each: each.mean("year"))


class Project(Options):
    """The table `[project]`."""

    until: Year
    scenarios: dict[Name, Scenario] = Field(default={}, max_length=50)

    @model_validator(mode="after")
    def _names_are_free(self) -> Self:
        if self.scenarios.get(BASELINE, Scenario()) != Scenario():
            raise ValueError("`baseline` is the recent climate going on; give this scenario another name.")
        paths = Counter(group_name(name).casefold() for name in self.all_scenarios)
        if shared := [name for name in self.all_scenarios if paths[group_name(name).casefold()] > 1]:
            raise ValueError(f"the scenarios {shared} differ only in case or spacing; rename one.")
        return self

    @property
    def all_scenarios(self) -> dict[str, Scenario]:
        return {BASELINE: Scenario(), **self.scenarios}

    @property
    def columns(self) -> list[str]:
        """Those by which the scenarios choose land."""
        rules = (rule for scenario in self.scenarios.values() for rule in scenario.rules.values())
        return list(dict.fromkeys(name for rule in rules for name in rule.where))

    def check_against(self, fit: Mapping[str, Any], climate: Iterable[Hashable]) -> None:
        """Refuse a scenario that changes what a fit with these options knows nothing of."""
        for name, scenario in self.scenarios.items():
            if unused := set(scenario.shifted) - set(fit["variables"]):
                raise InputError(f"scenario {name!r} shifts {min(unused)}, which is not among `variables`.")
            if scenario.climate and not set(climate) & set(fit["variables"]):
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
