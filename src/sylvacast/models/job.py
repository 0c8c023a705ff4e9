"""The unit in which fits are planned."""

from dataclasses import dataclass, field, replace

import xarray as xr

from sylvacast.models.base import FitOptions, Taxon
from sylvacast.store.fit import Role


@dataclass(frozen=True)
class Job:
    """One posterior to draw: a taxon of a `[fit]` table, or of its refit on the visits up to `cutoff`.

    It begins when the jobs `after` have ended, and its model's `prepare` is handed their results. One with a
    `source`, which is a taxon of a stored fit, takes its draws from there. One that is `dated` has its cutoff
    in its name.
    """

    table: str
    options: FitOptions
    taxon: Taxon
    cutoff: int | None = None
    after: tuple["Job", ...] = ()
    rival: str = ""
    source: xr.DataTree | None = field(default=None, compare=False)
    dated: bool = False

    @property
    def role(self) -> Role:
        if self.cutoff is not None:
            return Role.RIVAL if self.rival else Role.HINDCAST
        return Role.PART if self.taxon.part else Role.MAIN

    @property
    def group(self) -> str:
        """The name of the fit that it is projected with."""
        refit = "hindcast" * (self.cutoff is not None) + f"_{self.cutoff}" * self.dated
        return "_".join(filter(None, [self.table, refit, self.rival]))

    @property
    def undated(self) -> "Job":
        """Seeds and saved work go by its names, so that no cutoff's results depend on the others."""
        return replace(self, dated=False)

    @property
    def fit(self) -> str:
        """The name in the store and the tables."""
        return "_".join(filter(None, [self.group, self.taxon.part]))

    @property
    def label(self) -> str:
        return f"{self.fit}, {self.taxon.name}"
