"""`[inputs] climate`, and the yearly variables that it can ask for."""

import calendar
import itertools
import re
import time
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from sylvacast.errors import InputError, suggest
from sylvacast.options import ClimateSource, Options, TableInput
from sylvacast.store.schema import Variable
from sylvacast.store.variables.places import CLIMATE

PrismName = Literal["ppt", "tmean", "tmin", "tmax", "tdmean", "vpdmin", "vpdmax"]
PRISM_VARIABLES = {  # units and meaning
    "ppt": ("mm", "precipitation"),
    "tmean": ("degC", "temperature"),
    "tmin": ("degC", "daily minimum temperature"),
    "tmax": ("degC", "daily maximum temperature"),
    "tdmean": ("degC", "dew point"),
    "vpdmin": ("hPa", "daily minimum vapour pressure deficit"),
    "vpdmax": ("hPa", "daily maximum vapour pressure deficit"),
}
RANGES = {"degC": (-60.0, 55.0), "mm": (0.0, 15_000.0), "hPa": (0.0, 150.0)}
NO_DATA = -9999.0
PROVISIONAL_MONTHS = 6
_RESERVED = {"plot", "year", "statecd", "unitcd", "countycd"}


def is_provisional(year: int, month: int, fetched: float) -> bool:
    """Whether PRISM had yet to revise a month's grid at the POSIX time `fetched`."""
    then = time.gmtime(fetched)
    return (then.tm_year - year) * 12 + then.tm_mon - month <= PROVISIONAL_MONTHS


class ClimateVariable(Options):
    """The mean or sum of some months of a PRISM variable. In a table, it is the column of its name."""

    prism: PrismName | None = None
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(default=tuple(range(1, 13)), min_length=1)
    summary: Literal["mean", "sum"] | None = None

    @field_validator("months")
    @classmethod
    def _need_order_of_time(cls, months: tuple[int, ...]) -> tuple[int, ...]:
        if sum((later - earlier) % 12 or 12 for earlier, later in itertools.pairwise(months)) > 11:
            raise ValueError("expected each month once, in order of time, as in [6, 7, 8] or [12, 1, 2]")
        return months

    @property
    def is_sum(self) -> bool:
        return self.summary == "sum" if self.summary else self.prism == "ppt"

    def periods(self, year: int) -> list[tuple[int, int]]:
        """The year and month of each term. A season that crosses New Year belongs to the year of its end."""
        return [(year - (month > self.months[-1]), month) for month in self.months]

    def declaration(self, name: str) -> Variable:
        if name in CLIMATE:
            return CLIMATE[name]
        if self.prism is None:
            return Variable(("plot", "year"), "float64", "", name)
        units, meaning = PRISM_VARIABLES[self.prism]
        months = ", ".join(calendar.month_abbr[month] for month in self.months)
        return Variable(
            ("plot", "year"), "float64", units, f"{'total' if self.is_sum else 'mean'} {meaning} of {months}"
        )


DEFAULT_VARIABLES = {
    "tmean_jfm_c": ClimateVariable(prism="tmean", months=(1, 2, 3)),
    "ppt_annual_mm": ClimateVariable(prism="ppt"),
}


class ClimateInput(ClimateSource):
    variables: dict[str, ClimateVariable] = Field(default=DEFAULT_VARIABLES, min_length=1, max_length=50)

    def for_scenario(self, entry: str | TableInput) -> "ClimateInput":
        """A scenario's climate, which is read with these options but for those that it sets itself."""
        own = {"path": entry} if isinstance(entry, str) else entry.model_dump(exclude_unset=True)
        own = {key: value for key, value in own.items() if key in ClimateInput.model_fields}
        names = own.pop("variables", None) or self.variables
        if unknown := [name for name in names if name not in self.variables]:
            raise InputError(
                f"{own['path']}: `variables` has {unknown[0]!r}, but the observed climate has only "
                f"{', '.join(self.variables)}.{suggest(unknown[0], self.variables)}"
            )
        fresh = {"credit": None, "where": {}, "variables": {name: self.variables[name] for name in names}}
        return self.model_construct(set(own), **dict(self) | fresh | own)

    @field_validator("variables", mode="before")
    @classmethod
    def _accept_names_alone(cls, entry: Any) -> Any:
        is_names = isinstance(entry, list | tuple) and all(isinstance(name, str) for name in entry)
        return {name: {} for name in entry} if is_names else entry

    @field_validator("variables")
    @classmethod
    def _check_names(cls, variables: dict[str, ClimateVariable]) -> dict[str, ClimateVariable]:
        for name, variable in variables.items():
            if not re.fullmatch(r"[A-Za-z]\w{0,99}", name, re.ASCII) or name.casefold() in _RESERVED:
                raise ValueError(f"{name!r} cannot name a variable; expected a word such as 'tmax_summer'")
            if name in DEFAULT_VARIABLES and variable not in (ClimateVariable(), DEFAULT_VARIABLES[name]):
                raise ValueError(
                    f"{name!r} has a fixed meaning: write `{name} = {{}}`, or choose another name"
                )
        return {name: DEFAULT_VARIABLES.get(name, variable) for name, variable in variables.items()}
