"""The keys of a stand fit."""

from typing import Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from sylvacast.models.base import FitOptions
from sylvacast.options import Options

DataKind = Literal["cores", "crowns", "shade", "reproduction", "traps", "deaths"]


class PriorOptions(Options):
    """Changes to one parameter's prior. An `sd` of 0 fixes it at `mean`."""

    mean: float | None = Field(None, allow_inf_nan=False)
    sd: float | None = Field(None, ge=0)
    lower: float | None = None
    upper: float | None = None

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.lower is not None and self.upper is not None and not self.lower < self.upper:
            raise ValueError(f"`lower` is {self.lower} and `upper` is {self.upper}; expected lower < upper.")
        return self


class StandOptions(FitOptions):
    """What to fit, and how.

    `prior` changes priors, by the name of a taxon, a species or `all`, and then of a parameter. `covariates`
    are columns of the table of years. `without` names evidence to leave out. `holdout` adds a fit that is
    judged on cores that it did not see. Rings are used from `ring_years` before a tree's first census.
    """

    priors: Literal["default", "clark2010"] = "default"
    prior: dict[str, dict[str, PriorOptions]] = Field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    dioecious: tuple[str, ...] = ()
    without: tuple[DataKind, ...] = ()
    holdout: StrictBool = False
    ring_years: StrictInt = Field(20, ge=0, le=200)

    def __hash__(self) -> int:
        return hash(self.model_dump_json())
