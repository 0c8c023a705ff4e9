"""What every model provides, so that one pipeline can run them all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr
from pydantic import Field, StrictInt, model_validator

from sylvacast.inference.chain import State
from sylvacast.options import Location, Name, Options

MAX_DRAWS = 100_000
MAX_DRAWS_OF_ALL_CHAINS = 1_000_000
MAX_TAXA = 5000


class FitOptions(Options):
    """The keys of every `[fit.NAME]` table. Each model adds its own."""

    joins_top_and_taxa: ClassVar[bool] = False
    model: str = ""
    source: Location | None = Field(None, alias="from", exclude=True)
    taxa: tuple[Name | StrictInt, ...] | None = Field(None, min_length=1, max_length=MAX_TAXA)
    top: StrictInt | None = Field(None, ge=1, le=MAX_TAXA)
    chains: StrictInt = Field(4, ge=1, le=64)
    draws: StrictInt | None = Field(None, ge=8, le=MAX_DRAWS)
    max_draws: StrictInt = Field(8000, ge=8, le=MAX_DRAWS)

    @model_validator(mode="after")
    def _one_choice_of_taxa(self) -> Self:
        if self.taxa and self.top and not self.joins_top_and_taxa:
            raise ValueError("both `taxa` and `top` are given; expected one of them.")
        return self

    @model_validator(mode="after")
    def _a_stored_fit_is_taken_as_it_is(self) -> Self:
        if self.source and (others := self.model_fields_set - {"source", "model"}):
            raise ValueError(f"found `{min(others)}` beside `from`, which takes a stored fit as it is.")
        return self

    @property
    def columns(self) -> Sequence[str]:
        """The covariates that may be columns of an inventory's plots."""
        return ()

    @model_validator(mode="after")
    def _draws_fit_in_memory(self) -> Self:
        if self.chains * (draws := self.draws or self.max_draws) > MAX_DRAWS_OF_ALL_CHAINS:
            raise ValueError(
                f"found {self.chains} chains of {draws:,} draws; "
                f"expected at most {MAX_DRAWS_OF_ALL_CHAINS:,} draws in all."
            )
        return self


@dataclass(frozen=True)
class Taxon:
    """What one posterior describes.

    `members` are the data's own species codes. `size` counts its records, so that long fits start first.
    A `part` names a further fit to some of the taxon's data, stored as the fit `<fit>_<part>`.
    """

    name: str
    members: tuple[Any, ...]
    size: int
    part: str = ""
    pooled: bool = False  # all that the other taxa leave out


class Batch(NamedTuple):
    """The next draws of one chain. Each dataset has a `draw` dimension.

    `posterior` holds the population-level parameters, all of which must meet the stopping rule; one that is
    set and not sampled has the attribute `fixed`. `latent` holds thinned draws of latent states, if any.
    """

    posterior: xr.Dataset
    stats: xr.Dataset
    state: State
    latent: xr.Dataset | None = None


class Problem(Protocol):
    """One taxon's data as plain arrays. It is sent between workers and shared by chains, so never changes."""

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        """Carry a chain on from `state`. Without one, start a chain and warm it up."""

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """The groups to store beside `posterior`, `sample_stats` and `latent`, given as (chain, draw) here.

        `observed_data` is required, and `prior` usual. In a group `rates`, each variable is a rate of
        `rates.csv` with dimensions (chain, draw, diameter_cm). A group `latent` replaces the given one.
        The attribute `notes` of `observed_data`, a list of sentences, is shown in the report.
        """


class Pooling(NamedTuple):
    """A first stage that all the taxa of a fit share, whichever they are.

    `summarise(inputs, options, share)` is a task for each of `shares`, and `combine` takes all their results.
    """

    shares: int
    summarise: Callable[[xr.DataTree, Any, int], Any]
    combine: Callable[[Sequence[Any]], Any]

    def of(self, inputs: xr.DataTree, options: FitOptions) -> Any:
        """The whole stage, in this process."""
        return self.combine([self.summarise(inputs, options, share) for share in range(self.shares)])


@dataclass(frozen=True)
class Model:
    """A model's entry in the registry. Both functions take `inputs.zarr`, opened lazily.

    `taxa(inputs, options)` lists what to fit. It raises `InputError` for an unknown name, or for data that
    contradict the options. `prepare(inputs, taxon, options)` raises `NotEnoughData` to skip a taxon.

    So that a finished fit can be reused, `prepare` is shown only the named `inputs`, and neither `taxa` nor
    `top`. A fit that builds on others gets a fourth argument: a list of their taxa and stored groups.
    Raise `version` with any change that alters draws or results. `effort` is the rough cost of a record,
    beside that of an inventory's, by which long fits start first. Fits of `few_records` in all are over
    before worker processes could start.

    `settle(inputs, options)` fills in the options that depend on the data. `reads(path, options)` may narrow
    what a fit is shown to single variables. A model that `projects` serves `[project]`, `[hindcast]` and
    `from`, and its `rivals(options)` are further fits, by name, against which a hindcast scores it. If
    `pooling(options)` gives a first stage, `prepare` gets its result as `pool`.
    """

    options: type[FitOptions]
    inputs: tuple[str, ...]
    taxa: Callable[[xr.DataTree, Any], Sequence[Taxon]]
    prepare: Callable[..., Problem]
    first_draws: int = field(default=500, kw_only=True)
    version: int = field(default=1, kw_only=True)
    effort: float = field(default=1.0, kw_only=True)
    few_records: int = field(default=0, kw_only=True)
    settle: Callable[[xr.DataTree, Any], Any] = field(default=lambda _, options: options, kw_only=True)
    reads: Callable[[str, Any], bool] | None = field(default=None, kw_only=True)
    projects: bool = field(default=False, kw_only=True)
    rivals: Callable[[Any], Mapping[str, FitOptions]] = field(default=lambda _: {}, kw_only=True)
    pooling: Callable[[Any], Pooling | None] = field(default=lambda _: None, kw_only=True)
