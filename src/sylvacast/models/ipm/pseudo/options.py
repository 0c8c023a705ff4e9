"""The keys of an `ipm` fit that only `method = "pseudo"` reads."""

from typing import Literal

from pydantic import Field

from sylvacast.options import Options


class FixedRates(Options):
    """Yearly rates that are set and not estimated. `survival` is that of a stem with no neighbours."""

    survival: float | None = Field(default=None, gt=0, lt=1)
    recruitment: float | None = Field(default=None, gt=0, le=1)
    growth: float | None = Field(default=None, ge=0, le=1.5)


class PseudoOptions(Options):
    """`recruit_crowding` estimates δ1, by which crowding lowers recruitment. Otherwise it is 0."""

    likelihood: Literal["moments", "cox"] = "moments"
    recruit_crowding: bool = False
    by_bin: bool = False
    fixed: FixedRates = FixedRates()
