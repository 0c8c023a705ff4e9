"""The observed budget: yearly growth, ingrowth, mortality, harvest and change of land use.

It uses FIA's evaluation of change for the current year, such as 442403 beside 442401. Without one, it uses
the current visits that remeasure a plot, reweighted to stand for the others. Densities are per hectare that
was forest at both visits, so a domain with no such land has totals alone.

Of untagged saplings only the net change is known. It is under `growth`, or under `ingrowth` for `live_trees`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL, Domains
from sylvacast.estimation.flows import CHANGE, INGROWTH, Accounting, Flow
from sylvacast.estimation.increments import Increments
from sylvacast.estimation.land import UNTAGGED, Land
from sylvacast.estimation.remeasured import remeasured_land
from sylvacast.estimation.stems import untagged_stems
from sylvacast.estimation.stock import Taxa, estimable, sums_by_taxon
from sylvacast.estimation.tables import long_table
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import TREE_DIAMETER_CM, Measure
from sylvacast.numerics.jit import Floats, Ints

COMPONENTS = ("growth", "ingrowth", "mortality", "harvest", "land_use")
COLUMNS = ["evalid", "taxon", "domain", "measure", "component", "estimate", "se", "domain_name"]


def budget_measures(inventory: Inventory) -> tuple[Measure, ...]:
    """FIA reports the change in biomass of trees alone, without the saplings of its microplots.

    So under such a design, a measure of all stems gives its name to the trees, and is itself `live_<name>`.
    """
    measures = estimable(inventory)
    if TREE_DIAMETER_CM not in [each.from_cm for each in inventory.design.nested[1:]]:
        return measures
    of_trees = (replace(each, from_cm=each.from_cm or TREE_DIAMETER_CM) for each in measures)
    return (*of_trees, *(replace(each, name=f"live_{each.name}") for each in measures if not each.from_cm))


def budget_tables(
    inventory: Inventory, allometry: Allometry, taxa: Taxa, domains: Domains
) -> dict[str, pd.DataFrame]:
    """The table "observed_budget", which may be empty; and that of several evaluations together."""
    land, measures = remeasured_land(inventory), budget_measures(inventory)
    if land.parts.empty:
        return {"observed_budget": pd.DataFrame(columns=COLUMNS)}
    sums = _part_budgets(inventory, Accounting(allometry, Increments.fit(inventory), measures), land, taxa)
    partition = domains.of(inventory, land, strict=False)
    used = sums.any(axis=(1, 2, 3)) | (land.parts["area"].to_numpy() > 0)
    partition = replace(partition, counted=partition.counted & used)
    cells = {"taxon": [ALL, *taxa], "measure": [each.name for each in measures], "component": COMPONENTS}
    tables = {"observed_budget": long_table(partition, sums, cells)[COLUMNS]}
    if land.strata["evalid"].nunique() > 1:
        tables["observed_budget_combined"] = long_table(partition, sums, cells, combined=True)[COLUMNS[1:]]
    return tables


def budget_notes(budget: pd.DataFrame) -> list[str]:
    note = (
        "The observed budgets of biomass, carbon and roots are of trees of 12.7 cm and up, as FIA reports "
        "them. The measures live_biomass_t, live_carbon_t and live_roots_t include the saplings."
    )
    return [note] if (budget["measure"] == "live_biomass_t_per_ha").any() else []


def _part_budgets(inventory: Inventory, accounting: Accounting, land: Land, taxa: Taxa) -> Floats:
    """What each part stands for in a year, as (part, taxon, measure, component)."""
    measures = accounting.measures
    sums = np.zeros((len(land.parts), 1 + len(taxa), len(measures), len(COMPONENTS)))
    plot, visit = land.of_parts("plot_index"), land.of_parts("visit_index")
    yearly = land.of_parts("expansion") / inventory.visits["interval"].to_numpy()[visit]
    adjustment = land.adjustment[land.of_parts("stratum")] * yearly[:, None]
    for chunk in inventory.chunks():
        own = np.flatnonzero(chunk.holds(plot))
        if not own.size:
            continue
        block, visits = chunk.load(), np.unique(visit[own]) - chunk.first["visits"]
        conditions = pd.Index(land.parts["condition_index"].to_numpy()[own] - chunk.first["conditions"])
        for flow in (*accounting.flows(block, visits), *_untagged(block, visits, accounting)):
            part = conditions.get_indexer(flow.stems["condition"])
            weight = np.where(part < 0, 0, adjustment[own[part], flow.frame])
            stems = pd.DataFrame({"part": part.clip(min=0), "species": flow.stems["species"].to_numpy()})
            added = sums_by_taxon(stems.assign(per_ha=weight), flow.values, own.size, taxa)
            sums[own, :, :, flow.component] += added
    return _closed(sums, measures)


def _untagged(block: Inventory, visits: Ints, accounting: Accounting) -> Iterator[Flow]:
    """Untagged stems cannot be followed, so only their net change is known."""
    if not block.saplings:
        return
    previous, counted = (block.visits[name].to_numpy() for name in ("previous", "saplings_counted"))
    visits = visits[counted[visits] & counted[previous[visits]]]
    for sign, own in (1, visits), (-1, previous[visits]):
        conditions = np.flatnonzero(np.isin(block.conditions["visit_index"], own))
        stems, values = untagged_stems(block, conditions, accounting.allometry, accounting.measures)
        yield Flow(CHANGE, stems, np.full(len(stems), UNTAGGED), sign * values * stems[["per_ha"]].to_numpy())


def _closed(sums: Floats, measures: Sequence[Measure]) -> Floats:
    """Turn the change into growth. A count of all larger stems cannot grow: what is left is ingrowth."""
    sums[..., CHANGE] -= sums[..., INGROWTH:].sum(axis=-1)
    counts = [each.is_count and each.to_cm == np.inf for each in measures]
    sums[:, :, counts, INGROWTH] += sums[:, :, counts, CHANGE]
    sums[:, :, counts, CHANGE] = 0
    return sums
