"""Futures of climate and harvest."""

from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from sylvacast.models.ipm.bins import climate_array
from sylvacast.numerics.jit import Floats
from sylvacast.options import Options, TableInput

RECENT_YEARS = 10
TEMPERATURE, PRECIPITATION = "tmean_jfm_c", "ppt_annual_mm"


class Scenario(Options):
    """A `[project.scenarios.NAME]` table. With no keys, the recent climate and harvest go on."""

    winter_temp_add: float = Field(default=0.0, ge=-30, le=30)
    precip_times: float = Field(default=1.0, gt=0, le=10)
    climate: TableInput | None = None
    harvest_times: float = Field(default=1.0, ge=0, le=100)

    @model_validator(mode="after")
    def _one_source_of_climate(self) -> Self:
        if self.climate and self.shifted:
            raise ValueError("both `climate` and a shift are given; expected one of them.")
        return self

    @property
    def shifted(self) -> list[str]:
        """The climate variables that the scenario shifts."""
        return [TEMPERATURE] * (self.winter_temp_add != 0) + [PRECIPITATION] * (self.precip_times != 1)


def recent_mean(climate: xr.Dataset) -> xr.Dataset:
    return climate.isel(year=slice(-RECENT_YEARS, None)).mean("year")


def scenario_climate(
    observed: xr.Dataset,
    variables: tuple[str, ...],
    years: range,
    scenario: Scenario,
    given: xr.Dataset | None,
) -> Floats:
    """The climate of `years` as (plot, year, variable).

    Observed years stand. Later ones are `given`, or else each plot's recent mean, with shifts that grow in
    equal steps and are whole in the last year.
    """
    last_observed = int(observed["year"][-1])
    if given is not None:
        return climate_array(xr.concat([observed, given], "year").sel(year=list(years)), variables)
    climate = observed.reindex(year=list(years)).fillna(recent_mean(observed))
    ramp = np.maximum(climate["year"] - last_observed, 0) / max(years[-1] - last_observed, 1)
    if scenario.winter_temp_add != 0:
        climate[TEMPERATURE] = climate[TEMPERATURE] + ramp * scenario.winter_temp_add
    if scenario.precip_times != 1:
        climate[PRECIPITATION] = climate[PRECIPITATION] * (1 + ramp * (scenario.precip_times - 1))
    return climate_array(climate, variables)
