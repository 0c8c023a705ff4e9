"""The plots behind the estimates: their number, their years and their basal area."""

from enum import StrEnum

import numpy as np
import pandas as pd

from sylvacast.estimation.domains import ALL, Domains, Partition
from sylvacast.estimation.land import Land
from sylvacast.estimation.stock import Taxa, estimable, part_sums
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry


class Use(StrEnum):
    """What became of a plot."""

    COUNTED = "counted"
    NOT_FOREST = "not_forest"
    NOT_IN_SAMPLE = "not_in_sample"
    OUTSIDE_WHERE = "outside_where"


def plot_tables(
    inventory: Inventory, allometry: Allometry, taxa: Taxa, domains: Domains
) -> dict[str, pd.DataFrame]:
    """The tables "land" and "stocking", or nothing where there is no forest."""
    land = Land.current(inventory)
    if land.parts.empty:
        return {}
    partition = domains.of(inventory, land)
    return {"land": _land(inventory, partition), "stocking": _stocking(inventory, allometry, partition, taxa)}


def _land(inventory: Inventory, partition: Partition) -> pd.DataFrame:
    """The plots that are counted, in each domain and each region; then those that are left out."""
    land, counted = partition.land, partition.counted
    visits = inventory.visits[["plot_index", "year", "forest_share"]].to_dataframe()
    parts = visits.iloc[land.of_parts("visit_index")[counted]].assign(region=ALL, domain=ALL, use=Use.COUNTED)
    names = np.array(partition.names, object)
    pieces = [
        parts.iloc[np.argsort(each)].assign(domain=names[np.sort(each)])
        for each in partition.index[counted].T
    ]
    pieces.append(parts.assign(region=_regions(inventory)[parts["plot_index"]]))

    others = visits.drop_duplicates("plot_index", keep="last")
    others = others[~others["plot_index"].isin(parts["plot_index"])]
    sampled = land.plots.loc[land.plots["forest_share"] == 0, "plot_index"]
    reasons = {
        Use.OUTSIDE_WHERE: others["plot_index"].isin(land.of_parts("plot_index")),
        Use.NOT_FOREST: others["plot_index"].isin(sampled) | (others["forest_share"] == 0),
    }
    use = np.select(list(reasons.values()), list(reasons), Use.NOT_IN_SAMPLE)
    pieces.append(others.assign(region=ALL, domain=ALL, use=use))
    return (
        pd.concat(pieces)
        .groupby(["region", "domain", "use"], sort=False, as_index=False)
        .agg(plots=("plot_index", "nunique"), first_year=("year", "min"), last_year=("year", "max"))
    )


def _stocking(inventory: Inventory, allometry: Allometry, partition: Partition, taxa: Taxa) -> pd.DataFrame:
    """Densities by region and by plot: a taxon's basal area, where it has any, and every measure of all."""
    land, counted = partition.land, partition.counted
    area, *others = measures = sorted(estimable(inventory), key=lambda each: each.units != "m2")
    values = part_sums(inventory, allometry, land, taxa, measures)
    labels = [(taxon, area.per_ha) for taxon in (ALL, *taxa)] + [(ALL, each.per_ha) for each in others]
    columns = pd.MultiIndex.from_tuples(labels, names=["taxon", "measure"])
    sums = pd.DataFrame(np.hstack([values[..., 0], values[:, 0, 1:]]), columns=columns)
    plot = land.of_parts("plot_index")[counted]
    tables = []
    for name, place in ("region", _regions(inventory)[plot]), ("plot_index", plot):
        means = (
            sums[counted].groupby(place).sum().div(land.parts["area"][counted].groupby(place).sum(), axis=0)
        )
        tables.append(means.rename_axis(name).melt(value_name="estimate", ignore_index=False))
    rows = pd.concat([each.reset_index() for each in tables], ignore_index=True)
    rows = rows[(rows["estimate"] > 0) | (rows["taxon"] == ALL)].astype({"plot_index": "Int64"})
    return rows[["taxon", "region", "plot_index", "measure", "estimate"]].fillna({"region": ""})


def _regions(inventory: Inventory) -> np.ndarray:
    """Of each plot; None outside every region."""
    if not inventory.regions:
        return np.full(inventory.plots.sizes["plot"], None)
    return np.array([*inventory.regions["region"].to_numpy(), None], object)[
        inventory.regions["region_index"]
    ]
