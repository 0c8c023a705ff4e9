"""The living stock through time.

With FIA's `POP_` tables, the history has every evaluation of volume, and its `year` is `END_INVYR`. Periodic
inventories, and evaluations whose plots are not all in the tables, are left out with a note.

Any other inventory gives each plot's latest visit as of several years. Going back from the last year, one is
listed whenever half of its visits differ from those of the year listed after it, if it has at least half of
today's plots. Its plots stand for today's area.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from sylvacast.estimation import timeline
from sylvacast.estimation.domains import ALL, Domains
from sylvacast.estimation.land import Land
from sylvacast.estimation.sample import NO_EVALUATION, Sample, latest_visits
from sylvacast.estimation.stock import Taxa, estimable, part_sums, stock_table
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.inventory.attributes import REGION
from sylvacast.measures import Measure
from sylvacast.numerics.jit import Floats

COLUMNS = ["evalid", "year", "taxon", "domain", "measure", "estimate", "se", "domain_name"]
_PLOTS_AT_ONCE = 100_000


def history_tables(
    inventory: Inventory, allometry: Allometry, taxa: Taxa, domains: Domains
) -> dict[str, pd.DataFrame]:
    """The stock, with its like for the other evaluations or years: the tables "history" and "timeline"."""
    measures, last = estimable(inventory), int(inventory.visits["year"].max())
    end_years = {
        evalid: year
        for strata in filter(None, (inventory.strata, inventory.other_strata))
        for evalid, year in zip(strata["evalid"].values, strata["end_year"].values, strict=True)
    }
    others = _other_evaluations(inventory, last) if end_years else _earlier_samples(inventory)
    pieces = []
    for year, sample in chain([(last, Sample.current(inventory))], others):
        land = Land.of(inventory, sample)
        if land.parts.empty:
            continue
        # Without counts of saplings, these years would not compare with the others.
        own = [each for each in measures if land.has_untagged or each.from_cm >= inventory.design.least_cm]
        sums = part_sums(inventory, allometry, land, taxa, own)
        rows = stock_table(domains.of(inventory, land, strict=False), sums, taxa, own).assign(region=ALL)
        if inventory.regions and len(rows):
            rows = pd.concat(
                [rows, _by_region(inventory, land, domains, sums[:, :1], own)], ignore_index=True
            )
        visited = rows["evalid"].fillna(NO_EVALUATION).map(_mean_years(inventory, land)).astype(float)
        pieces.append(rows.assign(year=year, visited=visited))
    if not (pieces := [each for each in pieces if len(each)]):
        return {"history": pd.DataFrame(columns=COLUMNS), "timeline": pd.DataFrame(columns=timeline.COLUMNS)}
    rows = pd.concat(pieces, ignore_index=True)
    rows["year"] = rows["evalid"].map(end_years).fillna(rows["year"]).astype(int)
    rows = rows.sort_values(["year", "evalid"], kind="stable", ignore_index=True)
    return {
        "history": rows.loc[rows["region"] == ALL, COLUMNS].reset_index(drop=True),
        "timeline": timeline.timeline_table(rows, pieces[0]["evalid"]),
    }


def _by_region(
    inventory: Inventory, land: Land, domains: Domains, sums: Floats, measures: Sequence[Measure]
) -> pd.DataFrame:
    """Of all species together."""
    partition = Domains(by=((REGION,),), where=domains.where).of(inventory, land, strict=False)
    rows = stock_table(partition, sums, {}, measures)
    regions = rows["domain"].map(
        {f"{REGION}={name}": name for name in inventory.regions["region"].to_numpy()}
    )
    return rows.assign(region=regions, domain=ALL)[regions.notna()]


def _mean_years(inventory: Inventory, land: Land) -> pd.Series:
    """Of each evaluation's visits, weighted by their areas of forest."""
    evalid, area = land.strata["evalid"].to_numpy()[land.of_parts("stratum")], land.parts["area"]
    years = inventory.visits["year"].to_numpy()[land.of_parts("visit_index")]
    return (area * years).groupby(evalid).sum() / area.groupby(evalid).sum()


def _other_evaluations(inventory: Inventory, last: int) -> Iterator[tuple[int, Sample]]:
    """Whole evaluations, a few states at a time, so that a nation's need not be held at once."""
    if not inventory.other_sample:
        return
    whole = Sample.stratified(inventory.other_strata, inventory.other_sample)
    evalids, plots = np.unique(whole.strata["evalid"].to_numpy()[whole.plots["stratum"]], return_counts=True)
    batch = plots.cumsum() // _PLOTS_AT_ONCE
    for number in np.unique(batch):
        yield last, whole.without(evalids[batch != number])


def _earlier_samples(inventory: Inventory) -> Iterator[tuple[int, Sample]]:
    """Each plot's latest visit as of some years: going back, whenever half of the visits are new to the list.

    A year with under half of today's plots is passed over. The plots of any other stand for today's area.
    """
    current = Sample.current(inventory)
    shown = current.plots["visit_index"].to_numpy()
    for year in np.unique(inventory.visits["year"])[-2::-1].tolist():
        visit = latest_visits(inventory, year)
        if 2 * visit.size >= len(current.plots) and np.isin(visit, shown).mean() <= 0.5:
            shown, sample = visit, Sample.latest(inventory, visit)
            expansion = sample.plots["expansion"]
            scale = current.plots["expansion"].sum() / expansion.sum() if sample.expanded else 1
            yield year, sample._replace(plots=sample.plots.assign(expansion=expansion * scale))
