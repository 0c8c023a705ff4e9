"""Where a taxon is heading if competition stays as it is: λ, the stable sizes and the elasticities.

The yearly kernel is K = T + r aᵀ: survival, harvest and growth in T, and recruits r for each m² of the
taxon's own basal area a. T is triangular, so the eigenvectors for a given λ are one pass over the mesh.
"""

import numpy as np
import xarray as xr

from sylvacast.inference.draws import thin
from sylvacast.measures import SIZE_CLASS_EDGES_CM, basal_area
from sylvacast.models.ipm.bins import ClimateBins
from sylvacast.models.ipm.forecast import DRAWS
from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.mean_kernel import Kernels
from sylvacast.models.ipm.remeasured.mesh import Mesh
from sylvacast.numerics.jit import Floats, jit
from sylvacast.store.schema import Layout, Variable, dataset

LEAST_PLOTS = 5
_BISECTIONS = 45

LAYOUT: Layout = {
    "growth_rate": Variable(("bin", "draw"), "float64", "yr-1", "the leading eigenvalue λ, with harvest"),
    "elasticity": Variable(
        ("bin", "draw", "rate"), "float64", "1", "of λ to staying, growing and recruiting"
    ),
    "stable_sizes": Variable(("bin", "draw", "diameter_cm"), "float32", "1", "share of stems in each class"),
    "tree_basal_area": Variable(("bin",), "float64", "m2 ha-1", "competition from trees of all species"),
    "sapling_basal_area": Variable(
        ("bin",), "float64", "m2 ha-1", "competition from saplings of all species"
    ),
    "bin_climate": Variable(("bin", "variable"), "float64", "", "mean climate of the bin"),
    "plots": Variable(("bin",), "int64", "", "plots of the bin that hold the taxon"),
    "plot_bin": Variable(
        ("plot",), "int32", "", "the plot's bin; -1 without the taxon, or in too small a bin"
    ),
}


def by_climate_bin(census: Census, posterior: xr.Dataset, constants: xr.Dataset, count: int) -> xr.Dataset:
    """Plots are binned by their mean climate. Each bin has the mean conditions of the taxon's stems in it."""
    intervals, mesh, draws = census.intervals, Mesh.of(census.design), thin(posterior, DRAWS)
    plot, held = intervals["plot"].to_numpy(), intervals["holds_taxon"].to_numpy()
    climate = census.plot_climate
    plot_bin = ClimateBins.spanning(climate[plot], count).locate(climate) + 1
    labels, plots = np.unique(plot_bin[np.unique(plot[held])], return_counts=True)
    kept = plots >= min(LEAST_PLOTS, int(plots.max()))
    labels, plots = labels[kept], plots[kept]
    kernels = Kernels(census, draws, constants, mesh)

    results, competition = [], []
    for label in labels:
        inside = held & (plot_bin[plot] == label)
        growth, survival, linear, square, recruits = kernels.of(inside)
        moves = mesh.moves(growth, linear, square)
        results.append(_analyse(np.ascontiguousarray(survival), *moves, recruits, basal_area(mesh.diameter)))
        areas = intervals.loc[inside, ["tree_basal_area", "sapling_basal_area"]].to_numpy()
        competition.append(kernels.weights(inside) @ areas)

    growth_rate, stable, elasticity = map(np.array, zip(*results, strict=True))
    shown = np.isin(np.arange(census.plots), plot[held]) & np.isin(plot_bin, labels)
    arrays = {
        "growth_rate": growth_rate,
        "elasticity": elasticity,
        "stable_sizes": stable @ mesh.size_classes,
        **dict(zip(("tree_basal_area", "sapling_basal_area"), np.transpose(competition), strict=True)),
        "bin_climate": [climate[shown & (plot_bin == label)].mean(axis=0) for label in labels],
        "plots": plots,
        "plot_bin": np.where(shown, plot_bin, -1),
    }
    coords = {"bin": labels, "rate": ["survival", "growth", "ingrowth"], "diameter_cm": SIZE_CLASS_EDGES_CM}
    return dataset(LAYOUT, arrays).assign_coords(coords).assign_coords(variable=constants["variable"])


@jit
def _analyse(
    survival: Floats, start: Floats, carry_on: Floats, recruits: Floats, area: Floats
) -> tuple[Floats, Floats, Floats]:
    draws, nodes = survival.shape
    growth_rate, stable, elasticity = np.empty(draws), np.empty((draws, nodes)), np.empty((draws, 3))
    for d in range(draws):
        stay, leave = survival[d] * (1 - start[d]), survival[d] * start[d]
        growth_rate[d], stable[d], elasticity[d] = eigen(stay, leave, carry_on[d], recruits[d], area)
    return growth_rate, stable, elasticity


@jit
def eigen(
    stay: Floats, leave: Floats, carry_on: Floats, recruits: Floats, area: Floats
) -> tuple[float, Floats, Floats]:
    """λ solves aᵀ (λ − T)⁻¹ r = 1, which falls as λ rises above the largest chance of staying."""
    stable, value = np.empty((2, stay.size))
    low, high = stay.max(), 2.0 + recruits.sum() * area.max()
    for _ in range(_BISECTIONS):
        rate, moving, parents = (low + high) / 2, 0.0, 0.0
        for j in range(stay.size):
            stable[j] = (recruits[j] + moving * (1 - carry_on[j])) / (rate - stay[j])
            moving = stable[j] * leave[j] + moving * carry_on[j]
            parents += stable[j] * area[j]
        low, high = (rate, high) if parents > 1 else (low, rate)
    onward = 0.0  # the reproductive value of a stem that is moving on from node j
    for j in range(stay.size - 1, -1, -1):
        value[j] = (area[j] + leave[j] * onward) / (rate - stay[j])
        onward = (1 - carry_on[j]) * value[j] + carry_on[j] * onward
    whole = rate * np.sum(value * stable)
    staying, recruiting = np.sum(value * stay * stable) / whole, np.sum(value * recruits) * parents / whole
    return rate, stable / stable.sum(), np.array([staying, 1 - staying - recruiting, recruiting])
