"""What one tree can be expected to bear and to disperse, by source of variation: the paper's Figures 9 to 15.

As in the paper, a tree's crop is weighted by the chance that it is mature and bears. Three nested 90% bands
surround the median tree in the median year: for the parameters; with differences among trees and plots; and
with those among years too.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sylvacast.inference.diagnostics import SUMMARY
from sylvacast.inference.draws import thin, total_draws
from sylvacast.models.fecundity.design import REFERENCE_DIAMETER_CM
from sylvacast.models.shared.groups import columns_along
from sylvacast.models.shared.maturation import gamma_curve, logistic_curve
from sylvacast.models.shared.rain import kernel_2dt
from sylvacast.store.schema import as_table

COLONIST_CM = 25.0
SOURCES = {
    "parameters": (),
    "trees": ("tree_sd", "plot_sd"),
    "years": ("tree_year_sd", "year_sd", "plot_year_sd"),
}
_DISTANCES_M = np.geomspace(1, 100, 21).round(1)
_DRAWS, _NODES, _SERIES = 200, 50, 200


def mature_share(posterior: xr.Dataset, diameter: xr.DataArray | float) -> xr.DataArray:
    if "a" in posterior:
        return xr.apply_ufunc(gamma_curve, diameter, posterior["a"] / posterior["b"], posterior["a"])
    return xr.apply_ufunc(
        logistic_curve, diameter, posterior["mature_diameter"], posterior["mature_steepness"]
    )


def schedule_tables(
    posterior: xr.Dataset, species: pd.DataFrame, sizes: xr.DataArray
) -> dict[str, xr.Dataset]:
    """`seed_schedules`, in seeds a year by diameter; and `colonisation`, in seeds a m² by distance."""
    draws = thin(posterior, min(_DRAWS, total_draws(posterior)))
    labels = {"species": species["name"].to_numpy(object)}
    effect = draws.get("species_effect", xr.DataArray([0.0], dims="species")).assign_coords(labels)
    bearing = xr.where(
        xr.DataArray(species["dioecious"].to_numpy(), labels), draws.get("female_share", 1.0), 1.0
    )
    median = draws["reference_crop"] * np.exp(
        effect - (draws["tree_sd"] ** 2 + draws["tree_year_sd"] ** 2) / 2
    )

    def crop(diameter: xr.DataArray | float) -> xr.DataArray:
        by_size = (diameter / REFERENCE_DIAMETER_CM) ** draws["size_effect"]
        return median * bearing * by_size * mature_share(draws, diameter)

    distance = xr.DataArray(_DISTANCES_M, {"distance_m": _DISTANCES_M})
    return {
        "seed_schedules": _bands(draws, crop(sizes)),
        "colonisation": _bands(
            draws, crop(COLONIST_CM) * xr.apply_ufunc(kernel_2dt, distance**2, draws["u"])
        ),
    }


def _bands(draws: xr.Dataset, median: xr.DataArray) -> xr.Dataset:
    normals = xr.DataArray(special.ndtri((np.arange(_NODES) + 0.5) / _NODES), dims="node")
    bands, variance = {"median": median.median("draw")}, 0 * draws["u"]
    for source, sds in SOURCES.items():
        variance = variance + sum(draws[sd] ** 2 for sd in sds if sd in draws)
        ends = (median * np.exp(variance**0.5 * normals)).quantile([0.05, 0.95], ["draw", "node"])
        bands[f"{source}_q05"], bands[f"{source}_q95"] = ends.drop_vars("quantile")
    bands["mean"] = (median * np.exp(variance / 2)).mean("draw")
    return as_table(xr.Dataset(bands).transpose("species", ...))


def seed_series(crops: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The yearly crops of a random sample of the trees that more likely than not bore seed in some year."""
    rows = (
        crops.drop_dims(["chain", "draw"])
        .to_dataframe()
        .rename(columns=lambda name: name.removeprefix("seeds_"))
    )
    trees = rows.groupby(["plot", "label"], sort=False)
    tree = trees.ngroup().where(trees["q50"].transform("max") > 0)
    rows = rows[tree.isin(rng.permutation(tree.dropna().unique())[:_SERIES])].rename(
        columns={"label": "tree"}
    )
    return as_table(
        columns_along("row", **rows[["species", "plot", "tree", "year", "diameter_cm", *SUMMARY]])
    )
