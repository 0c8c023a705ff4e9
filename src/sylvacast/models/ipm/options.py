"""The keys of an `ipm` fit."""

from typing import Literal

from pydantic import Field, StrictInt

from sylvacast.models.base import FitOptions
from sylvacast.models.ipm.pseudo.options import PseudoOptions
from sylvacast.store.variables.places import CLIMATE


class IpmOptions(PseudoOptions, FitOptions):
    """Without a `method`, it is "remeasured" where plots are revisited and "pseudo" where they are not."""

    method: Literal["remeasured", "pseudo"] | None = None
    variables: tuple[str, ...] = Field(tuple(CLIMATE), min_length=1, max_length=4)
    bins: StrictInt = Field(5, ge=1, le=20)
