"""One taxon's rows of the tables of a projection."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.numerics.jit import Floats
from sylvacast.report.measures import Shown
from sylvacast.report.words import chance, plus

QUANTILES = ["q05", "q50", "q95"]
CELL = ["scenario", "region", "domain", "measure"]
LEVELS = ["mean", *QUANTILES]
CONTRASTS = [*QUANTILES, *(f"share_{each}" for each in QUANTILES), "p_positive"]


class Interval(NamedTuple):
    """A median within its 90% interval."""

    low: float
    middle: float
    high: float

    @property
    def sign(self) -> int:
        """1 or −1 where the interval is clear of zero, and otherwise 0."""
        return int(self.low > 0) - int(self.high < 0)


def intervals(rows: pd.DataFrame, key: str) -> dict[Any, Interval]:
    """The summaries of a table, by its column `key`."""
    return dict(zip(rows[key], map(Interval._make, rows[QUANTILES].to_numpy(float).tolist()), strict=True))


class Change(NamedTuple):
    """A row of `contrasts.csv`, with the mean before it and the median after it."""

    before: float
    after: float
    amount: Interval
    share: Interval  # NaN where there was none before
    rise: float  # the chance of one

    @property
    def is_none(self) -> bool:
        return not (self.amount.low or self.amount.high)

    @property
    def chance(self) -> str:
        return "–" if self.is_none else chance(self.rise)

    def span(self, size: float = 1) -> str:
        return f"{plus(self.amount.low / size)} to {plus(self.amount.high / size)}"

    def cell(self, size: float = 1) -> str:
        """In the measure's units, divided by `size`."""
        return "0" if self.is_none else f"{plus(self.amount.middle / size)}\n{self.span(size)}"

    def cell_with_chance(self, size: float = 1) -> str:
        return "0" if self.is_none else f"{self.cell(size)} ({self.chance})"


@dataclass(frozen=True)
class TaxonForecast:
    """Its rows of `projection.csv`, `contrasts.csv`, `sizes.csv` and `outside_climate.csv`.

    `levels` has the `LEVELS` by year, for each `CELL`. `contrasts` has the `CONTRASTS`, for each reference,
    year and cell.
    """

    taxon: str
    years: tuple[int, int]
    levels: Mapping[tuple[str, ...], Floats]
    contrasts: Mapping[tuple[Any, ...], list[float]]
    sizes: pd.DataFrame
    outside: pd.DataFrame

    def labels(self, key: str) -> list[str]:
        """The values of one key of `CELL`."""
        return list(dict.fromkeys(cell[CELL.index(key)] for cell in self.levels))

    @cached_property
    def regions(self) -> list[str]:
        return [region for region in self.labels("region") if region != ALL]

    @cached_property
    def is_empty(self) -> bool:
        """A fit from another run can have a taxon that these plots lack."""
        return not any(each[:, -1].any() for each in self.levels.values())

    def end(self, measure: Shown) -> Interval:
        """On all the land, in the baseline's last year."""
        return Interval(*self.levels[BASELINE, ALL, ALL, measure.key][-1, 1:])

    def change(
        self, measure: Shown, scenario: str = BASELINE, region: str = ALL, domain: str = ALL, *, year: int = 0
    ) -> Change:
        """From the first year to the last, or to `year`."""
        cell = scenario, region, domain, measure.key
        return self._change(START, year or self.years[1], cell, self.levels[cell][0, 0])

    def effect(self, measure: Shown, scenario: str, region: str = ALL) -> Change:
        """From the baseline to `scenario`, in the last year."""
        land = region, ALL, measure.key
        return self._change(BASELINE, self.years[1], (scenario, *land), self.levels[BASELINE, *land][-1, 0])

    def _change(self, against: str, year: int, cell: tuple[str, ...], before: float) -> Change:
        row, after = self.contrasts[against, year, *cell], self.levels[cell][year - self.years[0], 2]
        return Change(before, after, Interval(*row[:3]), Interval(*row[3:6]), row[6])

    @cached_property
    def start_sizes(self) -> pd.Series:
        """Stems per hectare, by the lower edge of their class."""
        return self.sizes[self.sizes["year"] == self.years[0]].set_index("diameter_cm")["mean"]

    @cached_property
    def outside_by_year(self) -> pd.DataFrame:
        """The share of all the forest that is outside the fit's climate, with a column for each scenario."""
        rows = self.outside[self.outside["region"] == ALL]
        return rows.pivot(index="year", columns="scenario", values="share")
