"""The keys of a stand fit."""

from typing import Literal

from pydantic import Field, StrictInt

from sylvacast.models.shared.options import MappedStandOptions

DataKind = Literal["cores", "crowns", "shade", "reproduction", "traps", "deaths"]


class StandOptions(MappedStandOptions):
    """What to fit, and how.

    `without` names evidence to leave out. `holdout` adds a fit that is judged on cores that it did not see.
    Rings are used from `ring_years` before a tree's first census.
    """

    priors: Literal["default", "clark2010"] = "default"
    without: tuple[DataKind, ...] = ()
    ring_years: StrictInt = Field(20, ge=0, le=200)

    __hash__ = MappedStandOptions.__hash__
