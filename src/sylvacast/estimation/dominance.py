"""How much of the forest's basal area each species holds."""

import numpy as np
import pandas as pd

from sylvacast.estimation.land import Land
from sylvacast.estimation.stems import condition_of_records
from sylvacast.inventory import Inventory
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.store.variables.inventory import Status


def basal_area_by_species(inventory: Inventory) -> pd.DataFrame:
    """By species code, the current total of its `trees`, and of all its tagged `stems`, in m²."""
    land = Land.current(inventory)
    weight = np.zeros((inventory.conditions.sizes["condition"] + 1, land.adjustment.shape[1]))
    of_parts = land.adjustment[land.of_parts("stratum")] * land.of_parts("expansion")[:, None]
    np.add.at(weight, land.parts["condition_index"].to_numpy(), of_parts)
    sums = []
    for chunk in inventory.chunks():
        block = chunk.load()
        own = condition_of_records(block)
        trees = block.trees[["species", "status", "diameter", "per_ha", "frame"]].to_dataframe()
        trees["condition"] = np.where(own < 0, -1, own + chunk.first["conditions"])
        trees = trees[trees["status"] == Status.ALIVE]
        stems = trees["per_ha"] * weight[trees["condition"], trees["frame"]]
        stems *= basal_area(trees["diameter"].to_numpy())
        areas = pd.DataFrame({"trees": stems * (trees["diameter"] >= TREE_DIAMETER_CM), "stems": stems})
        sums.append(areas.groupby(trees["species"]).sum())
    return pd.concat(sums).groupby(level=0).sum()
