"""The living stems of a piece of land, with their measures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sylvacast.estimation.land import UNTAGGED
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
    trees, own = block.trees, condition_of_records(block)
    records = np.flatnonzero((trees["status"].to_numpy() == Status.ALIVE) & np.isin(own, condition))
    columns = {name: trees[name].to_numpy()[records] for name in ("species", "diameter", "per_ha", "frame")}
    stems = pd.DataFrame(columns).assign(condition=own[records], tagged=True)
    values = values_of(measures, allometry.measured(block, records))
    if block.saplings:
        counts, of_counts = untagged_stems(block, condition, allometry, measures)
        stems = pd.concat([stems, counts.assign(frame=UNTAGGED, tagged=False)], ignore_index=True)
        values = np.vstack([values, of_counts])

    # A condition can be in the sample twice, in the evaluations of two years.
    parts = pd.DataFrame({"condition": condition, "part": np.arange(condition.size)})
    stems = parts.merge(stems.reset_index(names="row"), on="condition")
    stems["per_ha"] *= adjustment[stems["part"], stems["frame"]]
    return stems[["part", "species", "diameter", "per_ha", "tagged"]], values[stems["row"]]


def untagged_stems(
    block: Inventory, condition: Ints, allometry: Allometry, measures: Sequence[Measure]
) -> tuple[pd.DataFrame, Floats]:
    """The counts of saplings in some conditions, each with its `condition`, and their values."""
    counts = block.saplings.to_dataframe()
    counts["condition"] = _first_forest(block)[counts.pop("visit_index")]
    counts = counts[counts["condition"].isin(condition)]
    expected = allometry.expected(counts["species"].to_numpy(), counts["diameter"].to_numpy())
    return counts, values_of(measures, expected)


def condition_of_records(block: Inventory) -> Ints:
    """A record that names no condition stands in its visit's first that is forest."""
    own = block.trees["condition_index"].to_numpy()
    return np.where(own < 0, _first_forest(block)[block.trees["visit_index"].to_numpy()], own)


def _first_forest(block: Inventory) -> Ints:
    forest = np.flatnonzero(block.conditions["forest"])[::-1]
    first = np.full(block.visits.sizes["visit"], -1)
    first[block.conditions["visit_index"].to_numpy()[forest]] = forest
    return first
