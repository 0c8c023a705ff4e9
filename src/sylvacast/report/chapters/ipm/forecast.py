"""One taxon's rows of the tables of a projection."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.scenario import BASELINE, START
from sylvacast.report.measures import Shown
from sylvacast.report.words import number, percent

QUANTILES = ["q05", "q50", "q95"]
_TENFOLD = 9.0  # from here a percentage is hard to read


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

    @property
    def span(self) -> str:
        if np.isnan(self.share.middle):
            return f"{number(self.amount.low, 2)} to {number(self.amount.high, 2)}, from none"
        if self.share.high >= _TENFOLD:
            return f"{percent(self.share.low)} to ×{number(1 + self.share.high, 2)}"
        return f"{percent(self.share.low).removesuffix('%')} to {percent(self.share.high)}"

    def cell(self, unclear: str = "no clear change") -> str:
        if self.before == self.amount.high == 0:
            return "–"
        size = (
            f"+{number(self.amount.middle, 2)}" if np.isnan(self.share.middle) else percent(self.share.middle)
        )
        return f"{size if self.amount.sign else unclear}\n{self.span}"


@dataclass(frozen=True)
class TaxonForecast:
    """Its rows of `projection.csv`, `contrasts.csv`, `sizes.csv` and `outside_climate.csv`."""

    levels: pd.DataFrame
    contrasts: pd.DataFrame
    sizes: pd.DataFrame
    outside: pd.DataFrame

    @cached_property
    def years(self) -> tuple[int, int]:
        return int(self.levels["year"].min()), int(self.levels["year"].max())

    @cached_property
    def regions(self) -> list[str]:
        return [region for region in self.levels["region"].unique() if region != ALL]

    @property
    def is_empty(self) -> bool:
        """A fit from another run can have a taxon that these plots lack."""
        return not self.levels["q95"].any()

    @cached_property
    def _whole(self) -> pd.DataFrame:
        return self.levels[(self.levels["region"] == ALL) & (self.levels["domain"] == ALL)]

    def by_year(self, measure: Shown, scenario: str) -> pd.DataFrame:
        """The density on all the land."""
        rows = self._whole
        return rows[(rows["measure"] == measure.per_ha) & (rows["scenario"] == scenario)]

    def total(self, measure: Shown) -> Interval:
        """On all the land, in the baseline's last year."""
        return Interval(*self._ends[self.years[1], BASELINE, ALL, ALL, measure.name][1:])

    @cached_property
    def _ends(self) -> Mapping[tuple, list[float]]:
        return _looked_up(self.levels[self.levels["year"].isin(self.years)], "year", ["mean", *QUANTILES])

    @cached_property
    def _contrasts(self) -> Mapping[tuple, list[float]]:
        last = self.contrasts[self.contrasts["year"] == self.years[1]]
        return _looked_up(last, "against", [*QUANTILES, *(f"share_{each}" for each in QUANTILES)])

    def change(
        self, measure: Shown, scenario: str = BASELINE, region: str = ALL, domain: str = ALL
    ) -> Change:
        """In the density, from the first year to the last."""
        cell = region, domain, measure.per_ha
        return self._change(START, scenario, cell, self._ends[self.years[0], scenario, *cell][0])

    def effect(self, measure: Shown, scenario: str, region: str = ALL, *, total: bool = False) -> Change:
        """From the baseline to `scenario`, in the last year: in the density, or in the `total`."""
        cell = region, ALL, measure.name if total else measure.per_ha
        return self._change(BASELINE, scenario, cell, self._ends[self.years[1], BASELINE, *cell][0])

    def _change(self, against: str, scenario: str, cell: tuple[str, str, str], before: float) -> Change:
        _, _, after, _ = self._ends[self.years[1], scenario, *cell]
        row = self._contrasts[against, scenario, *cell]
        return Change(before, after, Interval(*row[:3]), Interval(*row[3:]))

    @property
    def start_sizes(self) -> pd.Series:
        """Stems per hectare, by the lower edge of their class."""
        return self.sizes[self.sizes["year"] == self.years[0]].set_index("diameter_cm")["mean"]

    @cached_property
    def outside_by_year(self) -> pd.DataFrame:
        """The share of all the forest that is outside the fit's climate, with a column for each scenario."""
        return self.outside[self.outside["region"] == ALL].pivot_table("share", "year", "scenario")


def _looked_up(rows: pd.DataFrame, first: str, columns: list[str]) -> dict[tuple, list[float]]:
    keys = rows[[first, "scenario", "region", "domain", "measure"]].itertuples(index=False, name=None)
    return dict(zip(keys, rows[columns].to_numpy(float).tolist(), strict=True))
