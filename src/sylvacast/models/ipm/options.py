"""The keys of an `ipm` fit."""

from typing import Literal, Self

from pydantic import Field, StrictInt, model_validator

from sylvacast.models.base import FitOptions
from sylvacast.models.ipm.pseudo.options import PseudoOptions
from sylvacast.store.variables.places import CLIMATE

MAX_BINS = 10_000


class IpmOptions(PseudoOptions, FitOptions):
    """Without a `method`, it is "remeasured" where plots are revisited and "pseudo" where they are not."""

    method: Literal["remeasured", "pseudo"] | None = None
    variables: tuple[str, ...] = Field(tuple(CLIMATE), min_length=1, max_length=4)
    bins: StrictInt = Field(5, ge=1, le=20)

    @model_validator(mode="after")
    def _climate_space_is_usable(self) -> Self:
        if len(set(self.variables)) < len(self.variables):
            raise ValueError(f"`variables` is {list(self.variables)}; expected each name once.")
        if (count := self.bins ** len(self.variables)) > MAX_BINS:
            raise ValueError(f"`bins` and `variables` make {count:,} bins; expected at most {MAX_BINS:,}.")
        return self
