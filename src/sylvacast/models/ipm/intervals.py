"""Which pairs of visits saw the same piece of forest, and what was cut between them."""

import numpy as np
import pandas as pd

from sylvacast.inventory import Inventory
from sylvacast.measures import TREE_DIAMETER_CM
from sylvacast.numerics.jit import Bools, Ints
from sylvacast.store.variables.inventory import Status

_TOLERATED_CHANGE = 0.1


def same_ground(block: Inventory) -> Bools:
    """For each visit, whether it remeasured the forest of the one before, give or take a tenth.

    That is judged by the share of the plot in forest at both, and by the stems that left the sample.
    """
    visits, trees = block.visits, block.trees
    previous, share, kept = (visits[name].to_numpy() for name in ("previous", "forest_share", "kept_share"))
    visit, before, status = (trees[name].to_numpy() for name in ("visit_index", "previous", "status"))
    living = np.bincount(visit, status == Status.ALIVE, share.size)
    was_alive = (before >= 0) & (status[before] == Status.ALIVE)
    followed = np.bincount(visit, was_alive & (status != Status.LEFT_SAMPLE), share.size)
    same_area = (kept > 0) & (kept >= (1 - _TOLERATED_CHANGE) * np.maximum(share, share[previous]))
    return (previous >= 0) & same_area & (followed >= (1 - _TOLERATED_CHANGE) * living[previous] - 1)


def is_revisit(block: Inventory) -> Bools:
    """For each visit, whether it ends an interval."""
    return (block.visits["previous"].to_numpy() >= 0) & (block.visits["kept_share"].to_numpy() > 0)


def trees_cut_by(block: Inventory, visits: Ints) -> pd.DataFrame:
    """Those that these `visits` found cut, as they last stood. `stand` is a position among the visits."""
    trees = block.trees[["visit_index", "previous", "status", "species", "diameter", "per_ha"]].to_dataframe()
    cut = trees[
        (trees["status"] == Status.CUT) & (trees["previous"] >= 0) & trees["visit_index"].isin(visits)
    ]
    stood = trees.iloc[cut["previous"]].assign(stand=pd.Index(visits).get_indexer(cut["visit_index"]))
    stood = stood[(stood["status"] == Status.ALIVE) & (stood["diameter"] >= TREE_DIAMETER_CM)]
    return stood.assign(
        per_ha=stood["per_ha"] / block.visits["forest_share"].to_numpy()[stood["visit_index"]]
    )
