"""The living stock: every measure, by taxon and domain."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from sylvacast.estimation.domains import ALL, Domains, Partition
from sylvacast.estimation.land import Land
from sylvacast.estimation.stems import living_stems
from sylvacast.estimation.tables import long_table
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import Measure, measures_from
from sylvacast.numerics.jit import Floats

COLUMNS = ["evalid", "taxon", "domain", "measure", "estimate", "se", "domain_name"]
Taxa = Mapping[str, Sequence[int]]


def estimable(inventory: Inventory) -> tuple[Measure, ...]:
    """The measures that the tagged stems and the counts of saplings can give."""
    least = inventory.design.least_cm
    if inventory.saplings and Land.current(inventory).has_untagged:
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
        sums[own] = sums_by_taxon(stems, values, own.size, taxa)
    return sums


def sums_by_taxon(stems: pd.DataFrame, values: Floats, parts: int, taxa: Taxa) -> Floats:
    """The stems' `values` times their `per_ha`, as (part, taxon, measure). The first taxon is all species."""
    part, species, per_ha = (stems[name].to_numpy() for name in ("part", "species", "per_ha"))
    weights = [per_ha, *(per_ha * np.isin(species, codes) for codes in taxa.values())]
    cells, shape = (part, np.arange(part.size)), (parts, part.size)
    return np.stack([sparse.csr_array((each, cells), shape) @ values for each in weights], axis=1)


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
    cells = {"taxon": [ALL, *taxa], "measure": [each.name for each in measures]}
    return long_table(partition, sums, cells, with_area=True, combined=combined)[COLUMNS[combined:]]
