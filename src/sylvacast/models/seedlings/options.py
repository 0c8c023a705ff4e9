"""The keys of a `[fit.NAME]` table whose model is `seedlings`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sylvacast.models.base import FitOptions
from sylvacast.options import Options

RATES = ("arrival_rate", "p_old", "p_new", "f_new")
Grouping = Literal["quadrat", "year"]
Positive = Annotated[float, Field(gt=0, le=1e9)]


class Beta(Options):
    alpha: Positive = 1.0
    beta: Positive = 1.0


class Gamma(Options):
    shape: Positive = 0.4
    rate: Positive = 0.1


class SeedlingsPriors(Options):
    """The two scales are of a half-normal on each sd of effects, and of a normal on each slope."""

    p_old: Beta = Beta()
    p_new: Beta = Beta()
    f_new: Beta = Beta()
    arrival_rate: Gamma = Gamma()
    effect_scale: Positive = 1.0
    slope_scale: Positive = 1.0


class Fixed(Options):
    p_old: float | None = Field(default=None, gt=0, lt=1)
    p_new: float | None = Field(default=None, gt=0, lt=1)
    f_new: float | None = Field(default=None, gt=0, le=1)
    arrival_rate: Positive | None = None


class SeedlingsOptions(FitOptions):
    detection: Literal["estimated", "perfect", "minimal"] = "estimated"
    arrival_effects: tuple[Grouping, ...] = ()
    survival_effects: tuple[Grouping, ...] = ()
    old_survival_effects: tuple[Grouping, ...] = ()
    arrival_covariates: tuple[str, ...] = Field((), max_length=50)
    survival_covariates: tuple[str, ...] = Field((), max_length=50)
    priors: SeedlingsPriors = SeedlingsPriors()
    fixed: Fixed = Fixed()

    @property
    def held(self) -> dict[str, float]:
        """The rates that are set and not sampled."""
        return self.fixed.model_dump(exclude_none=True) | (
            {} if self.detection == "estimated" else {"f_new": 1.0}
        )

    @property
    def terms(self) -> dict[str, tuple[str, ...]]:
        """The effects and covariates that are asked for, by key."""
        keys = [key for key in type(self).model_fields if key.endswith(("_effects", "_covariates"))]
        return {key: getattr(self, key) for key in keys if getattr(self, key)}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, names in self.terms.items():
            if len({name.casefold() for name in names}) < len(names):
                raise ValueError(f"`{key}` is {list(names)}; expected each name once.")
        if self.detection != "estimated" and (
            self.fixed.f_new not in (None, 1) or self.priors.f_new != Beta()
        ):
            raise ValueError(
                f'detection = "{self.detection}" sets f_new to 1; expected no other value or prior for it.'
            )
        if len(self.held) == len(RATES) and not self.terms:
            raise ValueError("every parameter is fixed; expected at least one to estimate.")
        return self
