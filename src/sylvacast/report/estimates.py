"""A run's inventory and its design-based tables, read once for the chapters that describe them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL
from sylvacast.estimation.names import names_of
from sylvacast.estimation.plots import Use
from sylvacast.inventory import Inventory, attributes
from sylvacast.measures import FOREST_AREA
from sylvacast.measures.species import english_names
from sylvacast.numerics.jit import Floats
from sylvacast.report.course import NO_PAST, Course
from sylvacast.report.maps import Atlas
from sylvacast.report.measures import Shown
from sylvacast.report.parts import Folded, Part, Table
from sylvacast.report.units import BY_NAME, Units
from sylvacast.report.words import counted, large, listed, titled
from sylvacast.store.results import Results

FEW_PLOTS = 30
MOST_ROWS = 200
_COLUMNS = {
    **dict.fromkeys(("OWNGRPCD", "OWNCD"), "the owner"),
    **dict.fromkeys(("FORTYPCD", "FLDTYPCD"), "the forest type"),
    **{"COUNTYCD": "the county", "UNITCD": "the survey unit", "STATECD": "the state", "RESERVCD": "the land"},
    **{"STDSZCD": "the stand size", "STDORGCD": "the stand's origin", "SITECLCD": "the site class"},
}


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

    def rows(self, name: str, **wanted: Any) -> pd.DataFrame:
        """As `table`, where each column has its `wanted` value, or one of a list. Put the rarest first.

        A projection's tables can have millions of rows, so only these are converted.
        """
        rows = self.results.tables.get(name, pd.DataFrame(columns=list(wanted)))
        for column, value in wanted.items():
            rows = rows[rows[column].isin(value) if isinstance(value, list) else rows[column] == value]
        return self.units.converted(name, rows)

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
    def _past(self) -> tuple[Floats, Mapping[Any, np.ndarray]]:
        keys = ["measure", "taxon", "region", "domain"]
        rows = self.table("timeline", *keys, "year", "estimate", "se").drop_duplicates(
            [*keys, "year"], keep="last"
        )
        return rows[["year", "estimate", "se"]].to_numpy(float), rows.groupby(keys, sort=False).indices

    def course(self, measure: Shown, taxon: str = ALL, region: str = ALL, domain: str = ALL) -> Course:
        """As the inventory measured it."""
        values, rows = self._past
        own = rows.get((measure.key, taxon, region, domain))
        past = NO_PAST if own is None else values[own][values[own, 0].argsort()]
        return Course(measure.title, self.units.of(measure), past)

    @cached_property
    def _budget(self) -> dict[tuple[str, str], dict[str, tuple[float, float]]]:
        rows, found = self.overall("observed_budget"), {}  # type: ignore[var-annotated]
        for row in rows[rows["domain"] == ALL].itertuples():
            found.setdefault((row.taxon, row.measure), {})[row.component] = row.estimate, row.se
        return found

    def budget(self, measure: Shown, taxon: str = ALL) -> dict[str, tuple[float, float]]:
        """Each observed component, a year, with its standard error."""
        # Where the observed measure is of trees alone, the one that also has the saplings matches the stock.
        whole = self._budget.get((taxon, f"live_{measure.key}")) if measure.unit == "t" else None
        return whole or self._budget.get((taxon, measure.key), {})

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
        """The name of each domain but the whole."""
        rows = self.stock.reset_index().drop_duplicates("domain").query("domain != @ALL")
        is_shared = rows["domain_name"].duplicated(keep=False)
        names = rows["domain_name"].mask(is_shared, rows["domain_name"] + " (" + rows["domain"] + ")")
        return dict(zip(rows["domain"], names, strict=True))

    @cached_property
    def _region_names(self) -> Mapping[str, str]:
        column = self.inventory.regions.attrs.get("column")
        return names_of(self.inventory, column) if column else {}

    def land_name(self, region: str = ALL, domain: str = ALL) -> str:
        names = [self._region_names.get(region, region)] * (region != ALL)
        return ", ".join(names + [self.domains.get(domain, domain)] * (domain != ALL)) or "All forest"

    def land_cell(self, region: str = ALL, domain: str = ALL) -> str:
        """For a table: the name, over the number of plots."""
        return f"{self.land_name(region, domain)}\n{self.plots_remark(region, domain)}"

    @cached_property
    def _own_common_names(self) -> dict[str, str]:
        species = self.inventory.species.to_dataframe()
        species = species[species.index.isin(np.unique(self.inventory.trees["species"]))]
        single = species.drop_duplicates(["name", "common_name"]).drop_duplicates("name", keep=False)
        return dict(zip(single["name"], single["common_name"], strict=True))

    def spoken(self, taxon: str) -> str:
        """A taxon's common name, by the inventory or else by FIA; or its own, if it has none."""
        if taxon == ALL:
            return "all species"
        name = self._own_common_names.get(taxon) or english_names().get(taxon.casefold(), taxon)
        return name.removesuffix(" spp.") if name != taxon else taxon

    def taxon_cell(self, taxon: str) -> str:
        """For a table: the common name, over the scientific one."""
        name = self.spoken(taxon)
        return titled(name) + f"\n{taxon}" * (taxon not in (name, ALL))

    def condition(self, where: Mapping[str, Sequence[str]]) -> str:
        """Such as "the owner is Private"."""
        terms = []
        for column, values in where.items():
            spelt = attributes.labels(self.inventory, column)[0]
            names = names_of(self.inventory, spelt)
            subject = _COLUMNS.get(spelt.upper(), column) if names else column
            terms.append(f"{subject} is {' or '.join(names.get(each, each) for each in values)}")
        return listed(terms)

    @property
    def restriction(self) -> str:
        """A sentence on `where`, if the run has one."""
        terms = self.condition(self.results.posterior.attrs.get("where", {}))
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
