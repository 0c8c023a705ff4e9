"""The keys that the fits to mapped stands have in common."""

from typing import Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from sylvacast.models.base import FitOptions
from sylvacast.options import Options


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


class MappedStandOptions(FitOptions):
    """`plots` names those to fit. `covariates` are columns of the tables of trees, plots or years.

    `prior` changes priors, by the name of a taxon, a species or `all`, and then of a parameter. `dioecious`
    names species or genera with male and female trees, beyond those with a male on record.
    """

    plots: tuple[str | StrictInt, ...] | None = Field(None, min_length=1)
    covariates: tuple[str, ...] = ()
    prior: dict[str, dict[str, PriorOptions]] = Field(default_factory=dict)
    dioecious: tuple[str, ...] = ()
    holdout: StrictBool = False

    def __hash__(self) -> int:
        return hash(self.model_dump_json())
