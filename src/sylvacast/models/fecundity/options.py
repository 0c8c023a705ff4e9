"""The keys of a fecundity fit."""

from typing import Literal

from pydantic import StrictBool

from sylvacast.models.base import FitOptions


class FecundityOptions(FitOptions):
    """What to fit, and how.

    `variant` is the default model, or that of Clark, LaDeau and Ibáñez (2004). `covariates` are columns of
    the trees' records. `dioecious` names species or genera with male and female trees, beyond those with a
    male on record. `holdout` adds two fits, which are judged on traps and on years that they did not see.
    """

    variant: Literal["default", "clark2004"] = "default"
    covariates: tuple[str, ...] = ()
    dioecious: tuple[str, ...] = ()
    holdout: StrictBool = False
