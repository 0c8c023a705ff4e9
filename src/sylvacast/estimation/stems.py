"""The living stems of a piece of land, with their measures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.measures import Measure, values_of
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.inventory import Status


def living_stems(
    block: Inventory, condition: Ints, adjustment: Floats, allometry: Allometry, measures: Sequence[Measure]
) -> tuple[pd.DataFrame, Floats]:
    """The stems in some conditions of a loaded chunk, and their values as (stem, measure).

    `adjustment` is (condition, frame). The stems are in order of `part`, which is a position in `condition`.
    They have `species`, `diameter`, `per_ha` of plot, and whether they are `tagged`.
    """
    trees, conditions = block.trees, block.conditions
    forest = np.flatnonzero(conditions["forest"])[::-1]
    first_forest = np.full(block.visits.sizes["visit"], -1)
    first_forest[conditions["visit_index"].to_numpy()[forest]] = forest
    parts = pd.DataFrame({"condition": condition, "part": np.arange(condition.size)})

    own = trees["condition_index"].to_numpy()
    own = np.where(own < 0, first_forest[trees["visit_index"].to_numpy()], own)
    records = np.flatnonzero((trees["status"].to_numpy() == Status.ALIVE) & np.isin(own, condition))
    columns = {name: trees[name].to_numpy()[records] for name in ("species", "diameter", "per_ha", "frame")}
    stems = pd.DataFrame(columns).assign(condition=own[records], tagged=True)
    values = values_of(measures, allometry.measured(block, records))
    if block.saplings:
        counts = block.saplings.to_dataframe()
        counts = counts.assign(condition=first_forest[counts.pop("visit_index")], frame=0, tagged=False)
        counts = counts[counts["condition"].isin(condition)]
        expected = allometry.expected(counts["species"].to_numpy(), counts["diameter"].to_numpy())
        stems = pd.concat([stems, counts], ignore_index=True)
        values = np.vstack([values, values_of(measures, expected)])

    # A condition can be in the sample twice, in the evaluations of two years.
    stems = parts.merge(stems.reset_index(names="row"), on="condition")
    stems["per_ha"] *= adjustment[stems["part"], stems["frame"]]
    return stems[["part", "species", "diameter", "per_ha", "tagged"]], values[stems["row"]]
