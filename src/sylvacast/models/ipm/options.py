"""The keys of an `ipm` fit."""

from typing import ClassVar, Literal, Self

from pydantic import Field, StrictInt, model_validator

from sylvacast.models.base import MAX_TAXA, FitOptions
from sylvacast.models.ipm.pseudo.options import PseudoOptions
from sylvacast.options import Name, Options

MAX_BINS = 10_000


class Link(Options):
    """A `taxon` of this fit, and the taxon of a `stand` fit that informs it; by default, of the same name.

    The sds are of log rates between sites. The defaults are about those of plots and periods together, in
    the median species of Minnesota.
    """

    taxon: Name
    stand: Name | None = None
    growth_sd: float = Field(0.4, ge=0.01, le=10)
    mortality_sd: float = Field(0.8, ge=0.01, le=10)


class IpmOptions(PseudoOptions, FitOptions):
    """Without a `method`, it is "remeasured" where plots are revisited and "pseudo" where they are not.

    Without `variables`, they are the default climate variables, or none if there is no climate.
    """

    joins_top_and_taxa: ClassVar[bool] = True
    method: Literal["remeasured", "pseudo"] | None = None
    variables: tuple[str, ...] | None = Field(None, max_length=4)
    bins: StrictInt = Field(5, ge=1, le=20)
    link: tuple[Link, ...] = Field((), max_length=MAX_TAXA)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.variables or ()

    @model_validator(mode="after")
    def _climate_space_is_usable(self) -> Self:
        if len(set(self.columns)) < len(self.columns):
            raise ValueError(f"`variables` is {list(self.columns)}; expected each name once.")
        if (count := self.bins ** len(self.columns)) > MAX_BINS:
            raise ValueError(f"`bins` and `variables` make {count:,} bins; expected at most {MAX_BINS:,}.")
        return self
