"""One `ipm` fit of a run, read once for all the sections that describe it."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.models.ipm import POOLED
from sylvacast.report import style
from sylvacast.report.maps import Atlas
from sylvacast.report.words import number, percent, short
from sylvacast.store.results import Results, group_name

BASELINE = "baseline"
TREES, BASAL_AREA, SAPLINGS = "trees_per_ha", "basal_area_m2_per_ha", "saplings_per_ha"
MEASURES = {BASAL_AREA: "Basal area", TREES: "Trees", SAPLINGS: "Saplings"}
UNITS = {BASAL_AREA: "m²/ha", TREES: "per ha", SAPLINGS: "per ha"}
FEW_PLOTS = 30
_LONGEST_LABEL = 26
_TENFOLD = 9.0  # from here a percentage is hard to read


class Interval(NamedTuple):
    """A median within its 90% interval."""

    low: float
    middle: float
    high: float

    @classmethod
    def of(cls, draws: Any) -> Self:
        return cls(*map(float, np.quantile(draws, [0.05, 0.5, 0.95])))

    @property
    def sign(self) -> int:
        """1 or −1 where the interval is clear of zero, and otherwise 0."""
        return (self.low > 0) - (self.high < 0)


class Change(NamedTuple):
    """From one set of draws to another, draw by draw, so that the error they share cancels."""

    before: float
    after: float
    amount: Interval
    share: Interval  # NaN where there was none before

    @classmethod
    def between(cls, before: Any, after: Any) -> Self:
        before, after = np.asarray(before), np.asarray(after)
        share = Interval.of(after / before - 1) if (before > 0).all() else Interval(np.nan, np.nan, np.nan)
        return cls(float(before.mean()), float(np.median(after)), Interval.of(after - before), share)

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
class Outlook:
    """The projection of a taxon: all the land in every year, and each region in the first and last."""

    whole: xr.Dataset
    ends: xr.Dataset

    @classmethod
    def read(cls, stored: xr.Dataset) -> Self:
        ends = (
            stored[[*MEASURES, "plots"]]
            .isel(year=[0, -1])
            .assign(most_outside=stored["outside_climate"].max("year"))
        )
        return cls(stored.isel(region=0).load(), ends.isel(region=slice(1, None)).load())

    @classmethod
    def total(cls, outlooks: list[Self]) -> Self:
        def add(pieces: list[xr.Dataset]) -> xr.Dataset:
            stacked = xr.concat(pieces, "taxon", data_vars="all", coords="minimal", compat="override")
            shared = [
                name for name in ("plots", "forest_ha", "outside_climate", "most_outside") if name in stacked
            ]
            return stacked.sum("taxon", skipna=False).assign(stacked[shared].min("taxon"))

        return cls(add([each.whole for each in outlooks]), add([each.ends for each in outlooks]))

    @property
    def years(self) -> tuple[int, int]:
        return int(self.whole["year"][0]), int(self.whole["year"][-1])

    @property
    def regions(self) -> list[str]:
        return list(self.ends["region"].to_numpy())

    def _draws(self, measure: str, scenario: str, region: str | None) -> np.ndarray:
        values = self.whole[measure] if region is None else self.ends[measure].sel(region=region)
        return values.sel(scenario=scenario).to_numpy()

    def change(self, measure: str, scenario: str = BASELINE, region: str | None = None) -> Change:
        """From the first year to the last."""
        draws = self._draws(measure, scenario, region)
        return Change.between(draws[0], draws[-1])

    def effect(self, measure: str, scenario: str, region: str | None = None) -> Change:
        """From the baseline to `scenario`, in the last year."""
        return Change.between(*(self._draws(measure, name, region)[-1] for name in (BASELINE, scenario)))


@dataclass(frozen=True)
class Study:
    results: Results
    fit: str

    @cached_property
    def statuses(self) -> dict[str, str]:
        """Every taxon asked for, in the run's order."""
        rows = self.table("fits")
        return dict(zip(rows["taxon"], rows["status"], strict=True))

    @cached_property
    def fitted(self) -> dict[str, xr.DataTree]:
        return self.results.fitted(self.fit)

    @cached_property
    def method(self) -> str | None:
        return next((json.loads(fit.attrs["options"])["method"] for fit in self.fitted.values()), None)

    @cached_property
    def outlooks(self) -> dict[str, Outlook]:
        projection = self.results.projection
        stored = projection.children.get(group_name(self.fit)) if projection is not None else None
        return {
            taxon: Outlook.read(stored.children[group_name(taxon)].to_dataset())
            for taxon in self.fitted
            if stored is not None and group_name(taxon) in stored.children
        }

    @cached_property
    def total(self) -> Outlook | None:
        """The sum of taxa that were projected together, and so share their draws, if none is in another."""
        members = [code for taxon in self.outlooks for code in self.fitted[taxon].attrs["members"]]
        if self.method != "remeasured" or len(self.outlooks) < 2 or len(set(members)) < len(members):
            return None
        return Outlook.total(list(self.outlooks.values()))

    @property
    def total_name(self) -> str:
        return "All species" if len(self.outlooks) == len(self.statuses) else "All projected taxa"

    @cached_property
    def rows(self) -> dict[str, Outlook]:
        """The outlooks as a table lists them: the total first."""
        return ({self.total_name: self.total} if self.total else {}) | self.outlooks

    @property
    def foremost(self) -> tuple[str, Outlook]:
        """The total, or else the first taxon."""
        return next(iter(self.rows.items()))

    @cached_property
    def colours(self) -> dict[str, str]:
        """Of each scenario, the baseline first."""
        names = self.foremost[1].whole["scenario"].to_numpy()
        return {name: style.colour(position) for position, name in enumerate(names)}

    @property
    def alternatives(self) -> list[str]:
        return [name for name in self.colours if name != BASELINE]

    @cached_property
    def atlas(self) -> Atlas:
        return Atlas.of(self.results.inputs)

    @cached_property
    def common_names(self) -> dict[str, str]:
        species = self.results.inputs["fia"].children["species"].to_dataset().to_dataframe()
        species = species[species.index.isin(np.unique(self.results.inputs["fia/trees"]["species"]))]
        single = species.drop_duplicates(["name", "common_name"]).drop_duplicates("name", keep=False)
        return dict(zip(single["name"], single["common_name"], strict=True))

    def spoken(self, taxon: str) -> str:
        """The name for a sentence."""
        return self.common_names.get(taxon) or taxon

    def label(self, taxon: str) -> str:
        """The name for a figure."""
        return short(self.spoken(taxon), _LONGEST_LABEL) + (" (!)" if self.is_doubtful(taxon) else "")

    def cell(self, taxon: str) -> str:
        """The name for a table."""
        below = [self.common_names.get(taxon), "⚠ did not converge" if self.is_doubtful(taxon) else ""]
        return "\n".join(filter(None, [taxon, " ".join(filter(None, below))]))

    def is_doubtful(self, taxon: str) -> bool:
        """Whether the taxon, or any part of the total, did not converge."""
        taxa = [taxon] if taxon in self.statuses else list(self.outlooks)
        return any(self.statuses[each] == "unconverged" for each in taxa)

    @property
    def named(self) -> dict[str, Outlook]:
        return {taxon: outlook for taxon, outlook in self.outlooks.items() if taxon != POOLED}

    def table(self, name: str, taxon: str | None = None) -> pd.DataFrame:
        """This fit's rows of a table, which a run may lack."""
        rows = self.results.tables.get(name, pd.DataFrame(columns=["fit", "taxon"]))
        rows = rows[rows["fit"] == self.fit]
        return rows if taxon is None else rows[rows["taxon"] == taxon]

    def further(self, name: str, suffix: str) -> pd.DataFrame:
        """A table's rows of the fits `<fit>_<suffix>`, where `suffix` is a regular expression."""
        rows = self.results.tables[name]
        return rows[rows["fit"].astype(str).str.fullmatch(f"{re.escape(self.fit)}_(?:{suffix})")]
