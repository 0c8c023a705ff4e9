"""The land that a sample of remeasurements stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sylvacast.estimation.land import Land
from sylvacast.estimation.sample import Sample
from sylvacast.inventory import Inventory


def remeasured_land(inventory: Inventory) -> Land:
    """FIA's evaluations of change; and where there is none, the current visits that remeasure a plot.

    As in FIA's ratios, a part's area is that which was forest at both visits. The forest conditions of the
    earlier visits are parts of no area, which bear the stems of land that is no longer forest.
    """
    sample = Sample.current(inventory)
    previous = np.append(inventory.visits["previous"], 0)  # a visit that was set aside has no forest
    sample = sample.keeping(previous[sample.plots["visit_index"]] >= 0)
    if inventory.change_sample:
        change = Sample.stratified(inventory.change_strata, inventory.change_sample)
        change = change.keeping(
            (previous[change.plots["visit_index"]] >= 0) | (change.plots["forest_share"].to_numpy() == 0)
        )
        sample = change.joined(sample.without(inventory.change_strata["current_evalid"].to_numpy()))
    counted = None
    if "saplings_counted" in inventory.visits:
        counted = inventory.visits["saplings_counted"].to_numpy()
        counted = counted & counted[previous[:-1]]
    land = Land.of(inventory, sample, counted)
    later = land.parts.assign(area=land.parts["area"] * kept_shares(inventory, land))

    forest = np.flatnonzero(inventory.conditions["forest"])
    visit = land.plots["visit_index"].to_numpy()
    earlier = pd.DataFrame({"member": land.plots.index, "visit": previous[visit]})[visit >= 0].merge(
        pd.DataFrame({"condition_index": forest, "visit": inventory.conditions["visit_index"][forest]})
    )
    parts = pd.concat([later, earlier.drop(columns="visit").assign(area=0.0)])
    return replace(land, parts=parts.sort_values("member", kind="stable", ignore_index=True))


def kept_shares(inventory: Inventory, land: Land) -> np.ndarray:
    """The share of each part that was also forest at the previous visit."""
    visit, condition = land.of_parts("visit_index"), land.parts["condition_index"].to_numpy()
    kept, forest = (inventory.visits[name].to_numpy()[visit] for name in ("kept_share", "forest_share"))
    if "kept_share" not in inventory.conditions:
        return kept / forest
    own, share = (inventory.conditions[name].to_numpy()[condition] for name in ("kept_share", "share"))
    return np.where(np.isnan(own), kept / forest, own / np.maximum(share, 1e-12))
