"""The land that a projection describes: which visits it starts from, and what area each stands for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.models.ipm.forecast import Stands
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.fia import ACRE_HA, BASE_GRID_ACRES
from sylvacast.store.variables.inventory import Status

STALE_YEARS = 10
CHUNK_STANDS = 500


@dataclass(frozen=True)
class Land:
    """Visits in order of region. `region` counts from 0, and is `len(regions)` outside all of them.

    `area` is hectares of forest where FIA's expansions are present, and otherwise each plot's share of
    forest. `adjustment` turns stems per hectare of plot into stems per hectare of forest, by frame.
    """

    visit_index: Ints
    area: Floats
    adjustment: Floats
    region: Ints
    regions: tuple[str, ...]
    expanded: bool

    def chunks(self) -> list["Land"]:
        """Pieces of a fixed size, so that no result depends on the number of workers."""
        pieces = np.array_split(np.arange(self.area.size), -(-self.area.size // CHUNK_STANDS))
        return [
            Land(
                self.visit_index[i],
                self.area[i],
                self.adjustment[i],
                self.region[i],
                self.regions,
                self.expanded,
            )
            for i in pieces
        ]

    def by_region(self, values: Floats | None = None) -> Floats:
        """Sums of `values`, or counts of stands, over all the land and then over each region."""
        sums = np.bincount(self.region, values, len(self.regions) + 1)
        return np.concatenate([[sums.sum()], sums[:-1]])


def current_land(inputs: xr.DataTree) -> Land:
    """The forest of FIA's evaluations. A state without one has the latest visits to its base grid."""
    fia = inputs["fia"]
    visits = fia["visits"].to_dataset().to_dataframe()
    visits["state"] = fia["plots"]["state"].to_numpy()[visits["plot_index"]]
    if "sample" not in fia.children:
        return visited_land(inputs, _latest_forest(visits))
    sample = fia["sample"].to_dataset().to_dataframe().query("visit_index >= 0")
    others = _latest_forest(visits[~visits["state"].isin(visits["state"].to_numpy()[sample["visit_index"]])])
    sample = sample.query("forest_share > 0")
    strata = fia["strata"].to_dataset().isel(stratum=sample["stratum_index"].to_numpy())
    share = np.append(sample["forest_share"], visits["forest_share"].to_numpy()[others])
    expansion = np.append(strata["expansion"], np.full(others.size, BASE_GRID_ACRES * ACRE_HA))
    adjustment = np.vstack([strata["adjustment"], np.ones((others.size, 3))]) / share[:, None]
    return _land(
        inputs, np.append(sample["visit_index"], others), expansion * share, adjustment, expanded=True
    )


def _latest_forest(visits: pd.DataFrame) -> Ints:
    """The latest visit to each plot of the base grid, if it found forest within the longest cycle."""
    if "base_grid" in visits:  # stores of the first release lack it
        visits = visits[visits["base_grid"]]
    is_latest = ~visits["plot_index"].duplicated(keep="last")
    is_recent = visits["year"] >= visits.groupby("state")["year"].transform("max") - STALE_YEARS
    return visits.index[is_latest & is_recent & (visits["forest_share"] > 0)].to_numpy(np.int64)


def visited_land(inputs: xr.DataTree, visit_index: Ints) -> Land:
    """The forest on the plots of these visits themselves."""
    share = inputs["fia/visits"]["forest_share"].to_numpy()[visit_index]
    return _land(inputs, visit_index, share, np.ones(3) / share[:, None], expanded=False)


def _land(
    inputs: xr.DataTree, visit_index: Ints, area: Floats, adjustment: Floats, *, expanded: bool
) -> Land:
    region, names = np.zeros(visit_index.size, np.int64), pd.Index([], dtype=str)
    if "regions" in inputs.children:
        plot_index = inputs["fia/visits"]["plot_index"].to_numpy()[visit_index]
        stored = inputs["regions"]["region_index"].to_numpy()[plot_index]
        present = np.unique(stored[stored >= 0])
        names = inputs["regions"]["region"].to_index()[present]
        region = np.where(stored >= 0, np.searchsorted(present, stored), present.size)
    order = np.lexsort((visit_index, region))
    return Land(visit_index[order], area[order], adjustment[order], region[order], tuple(names), expanded)


def stands_of(fia: xr.DataTree, land: Land) -> Stands:
    """The living stems of `land`. Only the records of its own visits are read."""
    record_visit = fia["trees"]["visit_index"].to_numpy()
    is_wanted = np.isin(np.arange(fia["visits"].sizes["visit"]), land.visit_index)
    records = np.flatnonzero(is_wanted[record_visit])
    trees = fia["trees"].to_dataset()[["species", "status", "diameter", "per_ha", "frame"]]
    stems = trees.isel(record=records if records.size else slice(0)).to_dataframe()
    stems["stand"] = pd.Index(land.visit_index).get_indexer(record_visit[records])
    stems = stems[stems["status"] == Status.ALIVE].sort_values("stand", kind="stable")
    return Stands(
        plot_index=fia["visits"]["plot_index"].to_numpy()[land.visit_index].astype(np.int64),
        visit_index=land.visit_index.astype(np.int64),
        first_stem=np.searchsorted(stems["stand"], np.arange(land.visit_index.size + 1)),
        species=np.array(stems["species"], np.int64),
        diameter=np.array(stems["diameter"]),
        per_ha=stems["per_ha"].to_numpy() * land.adjustment[stems["stand"], stems["frame"]],
        forest_share=fia["visits"]["forest_share"].to_numpy()[land.visit_index],
    )
