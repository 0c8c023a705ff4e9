"""The keys of a fecundity fit."""

from typing import Literal, Self

from pydantic import model_validator

from sylvacast.models.shared.options import MappedStandOptions


class FecundityOptions(MappedStandOptions):
    """What to fit, and how.

    `variant` is the default model, or that of Clark, LaDeau and Ibáñez (2004). `holdout` adds two fits, which
    are judged on traps and on years that they did not see.
    """

    variant: Literal["default", "clark2004"] = "default"

    @model_validator(mode="after")
    def _the_paper_has_its_own_priors(self) -> Self:
        if self.prior and self.variant != "default":
            raise ValueError(f"found `prior` beside variant {self.variant!r}, which has the paper's priors.")
        return self
