"""Regions crossed with domains: the cells over which a forecast is summed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.estimation.domains import ALL, Partition
from sylvacast.inventory import Inventory
from sylvacast.numerics.jit import Ints

MOST_CELLS = 20_000


@dataclass(frozen=True)
class Cells:
    """Tasks add to `summed` cells, which do not overlap in region. Each goes into one or two `reported` ones.

    Only cells with forest are listed. The first is the region `all` and the domain `all`.
    """

    regions: tuple[str, ...]
    domains: tuple[str, ...]
    reported: pd.DataFrame  # `region`, `domain`, and the number of `plots`
    rows: list[list[int]]  # of each summed cell, in `reported`

    @classmethod
    def of(cls, inventory: Inventory, partition: Partition) -> tuple[Self, Ints]:
        """The cells, and the summed ones of each part, as (part, grouping) with -1 for none."""
        land, counted, domains = partition.land, partition.counted, partition.names
        region, regions = np.zeros(counted.size, np.int64), [ALL]  # 0 also stands for outside every region
        if inventory.regions:
            stored = inventory.regions["region_index"].to_numpy()[land.of_parts("plot_index")]
            present = np.setdiff1d(stored[counted], [-1])
            region = np.where(stored >= 0, np.searchsorted(present, stored) + 1, 0)
            regions += inventory.regions["region"].to_numpy()[present].tolist()
        if len(regions) * len(domains) > MOST_CELLS:
            raise InputError(
                f"by: found {len(domains):,} domains in {len(regions):,} regions; a projection takes at most "
                f"{MOST_CELLS:,} combinations. Cross fewer columns, or choose some land with `where`."
            )
        code = (region[:, None] * len(domains) + partition.index)[counted]
        summed, cell = np.unique(code), np.full(partition.index.shape, -1)
        cell[counted] = np.searchsorted(summed, code)
        reported = np.union1d(summed, summed % len(domains))
        member = np.repeat(land.parts["member"].to_numpy()[counted], code.shape[1])
        visited = pd.DataFrame({"member": np.tile(member, 2), "code": np.append(code, code % len(domains))})
        table = {
            "region": np.array(regions, object)[reported // len(domains)],
            "domain": np.array(domains, object)[reported % len(domains)],
            "plots": visited.groupby("code")["member"].nunique().to_numpy(),
        }
        rows = [np.searchsorted(reported, np.unique([each, each % len(domains)])).tolist() for each in summed]
        return cls(tuple(regions), domains, pd.DataFrame(table), rows), cell

    def add(self, total: np.ndarray, summed: Ints, values: np.ndarray) -> None:
        """Add a task's `values`, whose first axis is its `summed` cells, to the `total` of reported cells."""
        for cell, value in zip(summed, values, strict=True):
            for row in self.rows[cell]:
                total[row] += value
