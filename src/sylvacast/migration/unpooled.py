"""A remeasured fit of format 1, in the terms of today's model. It still forecasts as it was fitted."""

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory
from sylvacast.models.ipm.remeasured import areas, regeneration, summaries
from sylvacast.models.ipm.remeasured.periods import Process
from sylvacast.store.schema import dataset

# Its period effects were AR(1) alone, with set correlations, and each taxon's were independent.
_PROCESS = Process(0.0, 1.0, 0.0, 0.6, 0.5, 0.0, 0.0, 0.0)


def groups_of_remeasured(
    tree: xr.DataTree, inventory: Inventory, species: xr.Dataset
) -> dict[str, xr.Dataset]:
    """Its areas were the survey units, and all its species were one group."""
    observed, latent, constants = (
        tree.children[name].to_dataset() for name in ("observed_data", "latent", "constant_data")
    )
    units, years = constants["area"].values.tolist(), inventory.visits["year"].to_numpy()
    places = {"area_unit": units, "area_state": [areas.state_of(each, inventory) for each in units]}
    places |= dict.fromkeys(("area_lat", "area_lon"), [np.nan] * len(units))
    process = pd.DataFrame([_PROCESS] * constants.sizes["rate"]).rename_axis(
        index="rate", columns="parameter"
    )
    constants = constants.assign(dataset(areas.LAYOUT, places)).assign(regeneration.uninformed())
    diameter, nothing = observed["diameter"].to_numpy(), np.zeros(species.sizes["code"])
    groups = {
        "group": species["member"].to_numpy() - 1,
        "growth_effect": nothing,
        "mortality_effect": nothing,
    }
    return {
        "observed_data": observed.assign(
            per_ha=("stem", 1 / inventory.design.area_ha(diameter + 1e-3)),
            species=("stem", np.full(diameter.size, tree.attrs["members"][0])),
        ),
        "latent": latent.assign(
            identity=inventory.plots["identity"],
            plot_area=("plot", pd.Index(units).get_indexer(inventory.plots["survey_unit"].to_numpy())),
        ),
        "constant_data": constants.assign(
            process=xr.DataArray(process).drop_vars("rate"),
            most_basal_area=np.inf,
            uses_history=False,
            climate_anomaly_sd=constants["climate_sd"],
            normal_first_year=years.min(),
            normal_last_year=years.max(),
        ),
        "species": species.assign(dataset(summaries.SPECIES_GROUPS, groups)),
    }
