"""FIA's tables as an inventory that any model can read."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from sylvacast.inventory import NestedPlot, PlotDesign
from sylvacast.inventory.indexing import indexed
from sylvacast.store.variables.fia import (
    ACRE_HA,
    BASE_GRID_ACRES,
    LEAST_DIAMETER_CM,
    MICROPLOT_HA,
    SUBPLOT_HA,
    TREE_DIAMETER_CM,
)
from sylvacast.store.variables.inventory import PLOTS, RECRUITS_PER_HA

# Macroplots begin at a size that differs between plots, so they are left to each record's expansion.
NATIONAL_DESIGN = PlotDesign(
    (
        NestedPlot(from_cm=LEAST_DIAMETER_CM, area_m2=MICROPLOT_HA * 1e4),
        NestedPlot(from_cm=TREE_DIAMETER_CM, area_m2=SUBPLOT_HA * 1e4),
    ),
    step_cm=0.254,
)
_COLUMNS = {
    "state": {"column": "STATECD"},
    "unit": {"column": "UNITCD", "within": "state"},
    "county": {"column": "COUNTYCD", "within": "state"},
    "number": {"column": "PLOT"},
}


def as_inventory(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """`groups` with the national design, and the names of plots and survey units."""
    plots, trees = groups["plots"], groups["trees"]
    keys = np.column_stack([plots[name].to_numpy() for name in _COLUMNS]).astype(str)
    plots = plots.assign({name: plots[name].assign_attrs(attrs) for name, attrs in _COLUMNS.items()}).assign(
        name=PLOTS["name"].label(["-".join(key) for key in keys]),
        survey_unit=PLOTS["survey_unit"].label(["-".join(key[:2]) for key in keys]),
    )
    # A recruit came from the microplot, even if it has since grown to the size of a tree.
    recruits = RECRUITS_PER_HA.label(trees["recruit"].to_numpy() / MICROPLOT_HA)
    visits = groups["visits"].copy()
    visits["base_grid"].attrs["plot_ha"] = BASE_GRID_ACRES * ACRE_HA
    trees = trees.assign(recruits_per_ha=recruits)
    return indexed({**groups, "plots": plots, "visits": visits, "trees": trees}, NATIONAL_DESIGN)
