"""A run's inventory and its design-based tables, read once for the chapters that describe them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.estimation.plots import Use
from sylvacast.inventory import Inventory
from sylvacast.measures import FOREST_AREA
from sylvacast.report.maps import Atlas
from sylvacast.report.parts import Folded, Part, Table
from sylvacast.report.units import BY_NAME, Units
from sylvacast.report.words import counted, large, listed
from sylvacast.store.results import Results

FEW_PLOTS = 30
MOST_ROWS = 200


@dataclass(frozen=True)
class Estimates:
    results: Results
    _converted: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def units(self) -> Units:
        return BY_NAME[self.results.posterior.attrs.get("units", "metric")]

    @cached_property
    def inventory(self) -> Inventory:
        return Inventory.from_tree(self.results.inputs)

    @cached_property
    def atlas(self) -> Atlas:
        return Atlas.of(self.inventory)

    def table(self, name: str, *columns: str) -> pd.DataFrame:
        """A table in the report's units, or its `columns` without rows if the run lacks it."""
        if name not in self.results.tables:
            return pd.DataFrame(columns=columns)
        if name not in self._converted:
            self._converted[name] = self.units.converted(name, self.results.tables[name])
        return self._converted[name]

    def overall(self, name: str) -> pd.DataFrame:
        """A table of estimates by evaluation, with all the evaluations taken together."""
        several = self.table("stock", "evalid")["evalid"].nunique(dropna=False) > 1
        return self.table(
            name + "_combined" * several, "taxon", "domain", "domain_name", "measure", "estimate", "se"
        )

    @cached_property
    def stock(self) -> pd.DataFrame:
        """The `estimate` and `se`, by taxon, domain and measure."""
        return self.overall("stock").set_index(["taxon", "domain", "measure"])

    @property
    def has_totals(self) -> bool:
        """Whether areas are known."""
        return (ALL, ALL, FOREST_AREA) in self._amounts

    @cached_property
    def _amounts(self) -> dict[tuple[str, str, str], tuple[float, float]]:
        return dict(
            zip(self.stock.index, self.stock[["estimate", "se"]].to_numpy(float).tolist(), strict=True)
        )  # type: ignore[arg-type]

    def amount(self, measure: str, taxon: str = ALL, domain: str = ALL, *, unit: str = "") -> str:
        """An estimate, with its sampling error after a line break."""
        estimate, error = self._amounts.get((taxon, domain, measure), (np.nan, np.nan))
        share = f"\n± {error / estimate:.1%}" if estimate > 0 and np.isfinite(error) else ""
        return f"{large(estimate)} {unit}".strip() + share

    @cached_property
    def land(self) -> pd.DataFrame:
        """The `plots` and their years, by use, region and domain."""
        rows = self.table("land", "use", "region", "domain", "plots", "first_year", "last_year")
        return rows.set_index(["use", "region", "domain"])

    @cached_property
    def _plots(self) -> dict[tuple[str, str, str], int]:
        return self.land["plots"].to_dict()  # type: ignore[return-value]

    def plots(self, region: str = ALL, domain: str = ALL, use: Use = Use.COUNTED) -> int:
        return self._plots.get((use, region, domain), 0)

    def plots_remark(self, region: str = ALL, domain: str = ALL) -> str:
        count = self.plots(region, domain)
        return counted(count, "plot") + " ⚠ few" * (count < FEW_PLOTS)

    @cached_property
    def domains(self) -> dict[str, str]:
        """The heading of each domain but the whole: its name, over its label and its plots."""
        rows = self.stock.reset_index().drop_duplicates("domain")
        names = zip(rows["domain"], rows["domain_name"], strict=True)
        return {
            domain: f"{name}\n{f'{domain}, ' * (name != domain)}{self.plots_remark(domain=domain)}"
            for domain, name in names
            if domain != ALL
        }

    @cached_property
    def common_names(self) -> dict[str, str]:
        species = self.inventory.species.to_dataframe()
        species = species[species.index.isin(np.unique(self.inventory.trees["species"]))]
        single = species.drop_duplicates(["name", "common_name"]).drop_duplicates("name", keep=False)
        single = single[single["name"] != single["common_name"]]
        return dict(zip(single["name"], single["common_name"], strict=True))

    @property
    def restriction(self) -> str:
        """A sentence on `where`, if the run has one."""
        where = self.results.posterior.attrs.get("where", {})
        terms = " and ".join(f"{column} is {' or '.join(values)}" for column, values in where.items())
        return terms and f"Only forest where {terms} is counted."

    @property
    def source(self) -> str:
        """Where the areas come from, to follow "by"."""
        strata = self.inventory.strata
        if not strata:
            return "the areas that the plots stand for"
        ends = dict(zip(strata["evalid"].to_numpy(), strata["end_year"].to_numpy(), strict=True))
        named = listed(f"{evalid} (ending in {year})" for evalid, year in ends.items())
        others = self.table("stock", "evalid")["evalid"].isna().any()
        return (
            f"FIA's evaluation{'s' * (len(ends) > 1)} {named}"
            + ", and the latest visits in states that have none" * bool(others)
        )

    def notes(self, fit: str = "") -> list[str]:
        """Those of a fit's projection, or those on the measures."""
        rows = self.table("notes", "fit", "note")
        return list(rows.loc[rows["fit"] == fit, "note"])


def foldable_table(
    title: str, rows: list[dict[str, str]], caption: str, *, of: int = 0, unfolded: int = 16
) -> Part:
    """A table that is folded under `title` if it is long. It may show only the first `of` so many rows."""
    rest = f" These are the first {len(rows)} of {of:,}. The run's tables have all." * (of > len(rows))
    table = Table(pd.DataFrame(rows), caption + rest)
    return table if len(rows) <= unfolded else Folded(title, [table])
