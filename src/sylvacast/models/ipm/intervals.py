"""Which pairs of visits saw the same piece of forest."""

import numpy as np

from sylvacast.inventory import Inventory
from sylvacast.numerics.jit import Bools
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
