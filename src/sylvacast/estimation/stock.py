"""The living stock: every measure, by taxon and domain."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from sylvacast.estimation.domains import ALL, Domains, Partition
from sylvacast.estimation.land import NO_EVALUATION, Land
from sylvacast.estimation.stems import living_stems
from sylvacast.estimation.totals import design_estimates
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import FOREST_AREA, Measure, measures_from
from sylvacast.numerics.jit import Floats

COLUMNS = ["evalid", "taxon", "domain", "measure", "estimate", "se", "domain_name"]
Taxa = Mapping[str, Sequence[int]]


def estimable(inventory: Inventory) -> tuple[Measure, ...]:
    """The measures that the tagged stems and the counts of saplings can give."""
    least = inventory.design.least_cm
    if inventory.saplings:
        least = min(least, inventory.saplings["diameter"].to_numpy().min(initial=least))
    return measures_from(least)


def part_sums(
    inventory: Inventory, allometry: Allometry, land: Land, taxa: Taxa, measures: Sequence[Measure]
) -> Floats:
    """What each part stands for, as (part, taxon, measure). The first taxon is all species."""
    sums = np.zeros((len(land.parts), 1 + len(taxa), len(measures)))
    condition, plot = land.parts["condition_index"].to_numpy(), land.of_parts("plot_index")
    adjustment = land.adjustment[land.of_parts("stratum")] * land.of_parts("expansion")[:, None]
    for chunk in inventory.chunks():
        own = np.flatnonzero(chunk.holds(plot))
        if not own.size:
            continue
        within = condition[own] - chunk.first["conditions"]
        stems, values = living_stems(chunk.load(), within, adjustment[own], allometry, measures)
        for taxon, codes in enumerate([stems["species"], *taxa.values()]):
            weight = stems["per_ha"] * stems["species"].isin(codes)
            shape = own.size, len(stems)
            sums[own, taxon] = (
                sparse.csr_array((weight, (stems["part"], np.arange(len(stems)))), shape) @ values
            )
    return sums


def stock_tables(
    inventory: Inventory, allometry: Allometry, taxa: Taxa, domains: Domains
) -> dict[str, pd.DataFrame]:
    """The table "stock"; and "stock_combined", for all the evaluations together, if there are several."""
    land, measures = Land.current(inventory), estimable(inventory)
    if land.parts.empty:
        return {"stock": pd.DataFrame(columns=COLUMNS)}
    partition, sums = domains.of(inventory, land), part_sums(inventory, allometry, land, taxa, measures)
    tables = {"stock": stock_table(partition, sums, taxa, measures)}
    if land.strata["evalid"].nunique() > 1:
        tables["stock_combined"] = stock_table(partition, sums, taxa, measures, combined=True)
    return tables


def stock_table(
    partition: Partition, sums: Floats, taxa: Taxa, measures: Sequence[Measure], *, combined: bool = False
) -> pd.DataFrame:
    """The rows of `stock.csv`, from `part_sums`. Totals are given where areas are known."""
    found = design_estimates(partition, sums.reshape(len(sums), -1), combined=combined)
    columns = [(taxon, each) for taxon in (ALL, *taxa) for each in measures]
    labels = {"per_ha": [(taxon, each.per_ha) for taxon, each in columns]}
    if partition.land.expanded:
        labels = {"total": [*((taxon, each.name) for taxon, each in columns), (ALL, FOREST_AREA)], **labels}

    def stacked(suffix: str) -> pd.Series:
        wide = pd.concat(
            [found[kind + suffix].iloc[:, : len(names)] for kind, names in labels.items()], axis=1
        )
        wide.columns = pd.MultiIndex.from_tuples(sum(labels.values(), []), names=["taxon", "measure"])  # noqa: RUF017
        return wide.stack(["taxon", "measure"], future_stack=True)

    rows = pd.DataFrame({"estimate": stacked(""), "se": stacked("_se")}).reset_index()
    order = pd.Index([ALL, *taxa]).get_indexer(rows["taxon"])
    rows = rows.iloc[np.lexsort((order, rows["evalid"]))].reset_index(drop=True)
    rows["evalid"] = rows["evalid"].astype("Int64").mask(rows["evalid"] == NO_EVALUATION)
    rows["domain_name"] = rows["domain"].map(dict(zip(partition.names, partition.meanings, strict=True)))
    return rows[COLUMNS[combined:]]
