"""The unit in which fits are planned."""

from dataclasses import dataclass

from sylvacast.models.base import FitOptions, Taxon


@dataclass(frozen=True)
class Job:
    """One posterior to draw: a taxon of a `[fit]` table, or of its refit on the visits up to `cutoff`.

    It begins when the jobs `after` have ended, and its model's `prepare` is handed their results.
    """

    table: str
    options: FitOptions
    taxon: Taxon
    refit: str = ""
    cutoff: int | None = None
    after: tuple["Job", ...] = ()

    @property
    def fit(self) -> str:
        """The name in the store and the tables."""
        return "_".join(filter(None, [self.table, self.refit, self.taxon.part]))

    @property
    def label(self) -> str:
        return f"{self.fit}, {self.taxon.name}"
