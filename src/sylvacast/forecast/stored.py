"""One taxon's projection as it is stored: its groups in `projection.zarr`, and its rows of the tables."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.estimation.domains import ALL
from sylvacast.forecast.draws import labelled, names_of
from sylvacast.forecast.projection import Outlook
from sylvacast.forecast.tables import (
    budget_summary,
    budget_table,
    context_tables,
    contrast_table,
    projection_table,
    variance_table,
)
from sylvacast.measures import FOREST_AREA, SIZE_CLASS_EDGES_CM
from sylvacast.store.schema import dataset
from sylvacast.store.variables.projection import AREA, CONTEXT


def reduce(outlook: Outlook, taxon: Iterable[xr.Dataset], land: Iterable[xr.Dataset]) -> xr.Dataset:
    """What is kept of one scenario: the sums of a taxon's groups of all the tasks, and of their `land`."""
    sums = outlook.gather(taxon).merge(outlook.gather(land))
    if "flows" in sums:
        sums["budget"] = budget_summary(outlook, sums)
    return sums.drop_vars(["flows", "land_use"], errors="ignore")


def reported_taxa(outlook: Outlook) -> list[str]:
    """The taxon `all` also carries the area of forest. If the taxa are not complete, it has nothing else."""
    return [*outlook.application.taxa, *[ALL] * (outlook.application.complete or outlook.expanded)]


def assemble(
    outlook: Outlook, taxon: str, scenarios: Mapping[str, xr.Dataset]
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    """From what `reduce` kept of each scenario."""
    sums = xr.concat(list(scenarios.values()), "scenario", data_vars="all").assign_coords(
        scenario=list(scenarios)
    )
    draws, area = labelled(outlook, sums), sums["area"].to_numpy()
    own, with_area = draws.drop_vars(FOREST_AREA, errors="ignore"), taxon == ALL and outlook.expanded
    tables = {
        "projection": projection_table(draws if with_area else own),
        "contrasts": contrast_table(draws if with_area else own),
        "budget": budget_table(outlook, sums, with_area=with_area),
    }
    if "stock" not in sums:
        return {}, tables

    whole = (outlook.cells.reported["domain"] == ALL).to_numpy()
    mean_area = area[0, :, 0].mean(axis=-1)
    arrays = {
        "plots": outlook.cells.reported["plots"][whole],
        "start_sizes": sums["start_sizes"][0] / mean_area[0],
        "end_sizes": sums["end_sizes"].to_numpy().mT / sums["end_area"].to_numpy()[..., None],
        "outside_climate": (sums["outside"] / mean_area[:, None]).isel(cell=whole),
        FOREST_AREA: mean_area[whole],
    }
    by_region = own.isel(cell=whole).drop_vars("domain").swap_dims(cell="region")
    context = dataset({**CONTEXT, **(AREA if outlook.expanded else {})}, arrays)
    groups = {"": by_region.merge(context.assign_coords(diameter_cm=SIZE_CLASS_EDGES_CM))}
    if not whole.all():
        # A density is a total over the area, so only one of the two is kept.
        kept = [name for name, (_, per_ha) in names_of(outlook).items() if per_ha != outlook.expanded]
        by_domain = draws[kept + [FOREST_AREA] * outlook.expanded].isel(cell=~whole).astype(np.float32)
        groups["domains"] = by_domain.rename(region="cell_region", domain="cell_domain")
    return groups, tables | context_tables(groups[""])


def variance_rows(
    outlook: Outlook, taxon: str, sums: xr.Dataset, replicate: xr.Dataset, members: int
) -> pd.DataFrame:
    """From what `reduce` kept of one scenario, and of its replicate."""
    draws = labelled(outlook, sums).drop_vars([FOREST_AREA] * (taxon != ALL), errors="ignore")
    return variance_table(outlook, draws, replicate, members)
