"""The keys of a scenario's treatments, outbreaks, changes of harvest and loss of forest."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    StrictInt,
    Tag,
    model_validator,
)

from sylvacast.estimation.domains import Where
from sylvacast.measures import TREE_DIAMETER_CM
from sylvacast.models.base import MAX_TAXA
from sylvacast.models.ipm.management import Order
from sylvacast.options import Name, Options

MOST_RULES = 50  # of each kind, in a scenario
Year = Annotated[StrictInt, Field(ge=1900, le=2300)]
Years = Annotated[StrictInt, Field(ge=1, le=400)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Times = Annotated[float, Field(ge=0, le=100)]
BasalArea = Annotated[float, Field(ge=0, le=1000, strict=True)]
Diameter = Annotated[float, Field(ge=0, le=1000, strict=True)]


class Rule(Options):
    """It holds for `taxa` on the land that meets `where`; by default, for all."""

    taxa: tuple[Name | StrictInt, ...] | None = Field(default=None, min_length=1, max_length=MAX_TAXA)
    where: Where = Field(default={}, max_length=50)


class Harvest(Rule):
    times: Times


class Event(Rule):
    """It acts on stems of `from_cm` and up, and under `to_cm`."""

    start: Year
    from_cm: Diameter = 0.0
    to_cm: Diameter | None = None

    @model_validator(mode="after")
    def _sizes_are_in_order(self) -> Self:
        if self.to_cm is not None and self.to_cm <= self.from_cm:
            raise ValueError(f"`to_cm` is {self.to_cm:g}; expected more than `from_cm`, {self.from_cm:g}.")
        return self


class Outbreak(Event):
    """Over `years`, it `kills` a share of the stems that would have lived."""

    years: Years = 1
    kills: Share


class Planting(Options):
    """Stems that reach the fit's least diameter, `after` some years."""

    taxon: Name | StrictInt
    per_ha: float = Field(ge=0, le=50_000, strict=True)
    after: StrictInt = Field(default=0, ge=0, le=100)


class Treatment(Event):
    """A cut, a planting or both, in `start` and then `every` so many years until `end`."""

    every: Years | None = None
    end: Year | None = None
    stagger: StrictBool = False
    share: Share = 1.0
    above_m2_per_ha: BasalArea | None = None
    below_m2_per_ha: BasalArea | None = None
    from_cm: Diameter = TREE_DIAMETER_CM
    to_m2_per_ha: BasalArea | None = None
    order: Order = "even"
    plant: Planting | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_diameter_limit_cuts_all_beyond_it(cls, table: Any) -> Any:
        if isinstance(table, dict) and "from_cm" in table and not {"to_m2_per_ha", "order"} & set(table):
            return table | {"to_m2_per_ha": 0}
        return table

    @model_validator(mode="after")
    def _can_be_carried_out(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True))
        above, below = self.above_m2_per_ha, self.below_m2_per_ha
        if self.to_m2_per_ha is None and (keys := given & {"taxa", "from_cm", "to_cm", "order"}):
            raise ValueError(f"`{min(keys)}` needs `to_m2_per_ha`, the basal area to leave; 0 cuts all.")
        if self.to_m2_per_ha is None and not self.plant:
            raise ValueError("it neither cuts nor plants; expected `to_m2_per_ha`, `from_cm` or `plant`.")
        if not self.every and (self.end or self.stagger):
            raise ValueError(f"`{'end' if self.end else 'stagger'}` needs `every`.")
        if self.end and self.end < self.start:
            raise ValueError(f"`end` is {self.end}; expected `start`, {self.start}, or later.")
        if below is not None and below <= (above or 0):
            raise ValueError(f"no stand is above {above or 0:g} and below {below:g} m² a hectare.")
        return self


def _first_and_last(years: tuple[int, ...]) -> tuple[int, ...]:
    if len(years) != 2 or years[0] > years[1]:
        raise ValueError(f"found {list(years)!r:.80}; expected a first and a last year, as in [2005, 2014].")
    return years


Span = Annotated[tuple[Year, ...], AfterValidator(_first_and_last)]
HarvestTimes = Annotated[
    # `explain` leaves tags with brackets out of a key's name.
    Annotated[Times, Tag("[number]")]
    | Annotated[tuple[Harvest, ...], Field(min_length=1, max_length=MOST_RULES), Tag("[rules]")],
    Discriminator(lambda value: "[rules]" if isinstance(value, list | tuple) else "[number]"),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]


class ForestLoss(Options):
    """Each year, a `share` of the forest that meets `where` is cleared."""

    share: float = Field(ge=0, lt=1, strict=True)
    where: Where = Field(default={}, max_length=50)


def _as_losses(value: Any) -> Any:
    """A number is a share of all the forest."""
    entries = value if isinstance(value, list | tuple) else [value]
    return [each if isinstance(each, dict | ForestLoss) else {"share": each} for each in entries]


ForestLosses = Annotated[tuple[ForestLoss, ...], BeforeValidator(_as_losses), Field(max_length=MOST_RULES)]
