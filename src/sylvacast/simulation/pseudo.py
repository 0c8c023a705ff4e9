"""The experiment of section 5.1 of Gelfand, Ghosh and Clark (2013), as an inventory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sylvacast.inventory import Inventory
from sylvacast.inventory.indexing import indexed
from sylvacast.models.ipm.pseudo.kernel import cell_of, recorded_diameter, survival
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.sources.fia.inventory import NATIONAL_DESIGN
from sylvacast.store.schema import Layout, Variable, dataset
from sylvacast.store.variables import inventory as variables
from sylvacast.store.variables.fia import LEAST_DIAMETER_CM, SUBPLOT_HA, TREE_DIAMETER_CM, Frame
from sylvacast.store.variables.inventory import Status

SPECIES = 316
FIRST_YEAR = 2005
# The paper counts stems per plot, and its β is per unit of z.
TRUTH = {
    "survival_odds": 1.0,
    "crowding_effect": 0.01 * SUBPLOT_HA,
    "recruitment": 0.3,
    "growth_mean": 0.0,
    "growth_sd": 0.25,
    "recruit_decay": 0.1,
    "climate_effect": 0.01,
}
_TRANSITION = np.array(
    [[0.7, 0.2, 0.07, 0.03], [0.2, 0.7, 0.03, 0.07], [0.07, 0.03, 0.7, 0.2], [0.03, 0.07, 0.2, 0.7]]
)
_YEARS = 9  # the paper fits nine of its ten
_MEAN_STEMS = 30


def simulate(rng: np.random.Generator, *, missing: float = 0.0, plots_per_bin: int = 100) -> Inventory:
    """Plots of one species under `TRUTH`, with the share `missing` of each bin left out each year.

    The one climate variable is "z", from 0 to 3. Each visit is a fresh Poisson draw from its plot's
    intensity, on one area for all sizes. Stems are drawn cohort by cohort, so no mesh is involved.
    """
    z = np.empty((len(_TRANSITION) * plots_per_bin, _YEARS), dtype=np.int64)
    z[:, 0] = np.arange(len(z)) // plots_per_bin
    for t in range(1, _YEARS):
        z[:, t] = (rng.random((len(z), 1)) > _TRANSITION.cumsum(axis=1)[z[:, t - 1], :-1]).sum(axis=1)
    visited = np.zeros(z.shape, dtype=bool)
    for t, level in np.ndindex(_YEARS, len(_TRANSITION)):
        in_bin = rng.permutation(np.flatnonzero(z[:, t] == level))
        visited[in_bin[round(missing * in_bin.size) :], t] = True

    plot, time = np.nonzero(visited)
    counts = rng.poisson(_cohorts(rng.gamma(2.0, _MEAN_STEMS / 2.0, len(z)), z)[plot, time])
    visit, cohort = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    recruit = LEAST_DIAMETER_CM + rng.exponential(1 / TRUTH["recruit_decay"], visit.size)
    born = np.where(cohort > 0, recruit, _first_diameters(rng, len(z), plot[visit]))
    age = time[visit] - cohort
    diameter = born + rng.normal(age * TRUTH["growth_mean"], age**0.5 * TRUTH["growth_sd"])
    return inventory(plot, FIRST_YEAR + time, visit, diameter, np.full(visit.size, 1 / SUBPLOT_HA), z)


def _cohorts(first: Floats, z: Ints) -> Floats:
    """Expected stems as (plot, year, cohort). Cohort 0 was there at the start."""
    cohorts, centred = np.zeros((*z.shape, _YEARS)), z - z[:, :-1].mean()
    cohorts[:, 0, 0] = first
    for t in range(1, _YEARS):
        total, climate = cohorts[:, t - 1].sum(axis=1), np.exp(TRUTH["climate_effect"] * centred[:, t - 1])
        surviving = survival(total / SUBPLOT_HA, TRUTH["survival_odds"], TRUTH["crowding_effect"])
        cohorts[:, t] = (climate * surviving)[:, None] * cohorts[:, t - 1]
        cohorts[:, t, t] = climate * TRUTH["recruitment"] * total
    return cohorts


def _first_diameters(rng: np.random.Generator, plots: int, plot: Ints) -> Floats:
    """Like the stems of FIA plots, with which the paper starts: a quarter are saplings, and stands differ."""
    sapling = rng.random(plot.size) < rng.beta(1.0, 3.0, plots)[plot]
    small = LEAST_DIAMETER_CM + (TREE_DIAMETER_CM - LEAST_DIAMETER_CM) * rng.beta(1.0, 1.8, plot.size)
    return np.where(sapling, small, TREE_DIAMETER_CM + rng.exponential(rng.gamma(6.0, 1.7, plots)[plot]))


def inventory(plot: Ints, year: Ints, visit: Ints, diameter: Floats, per_ha: Floats, z: Ints) -> Inventory:
    """Untagged living stems on plots of FIA's design. `z` (plot, year) acts on that year."""
    visited, plot = np.unique(plot, return_inverse=True)  # an inventory has no plot without a visit
    z = z[visited]
    visits: dict[str, ArrayLike] = {"plot_index": plot, "year": year, "time": year + 0.5}
    visits |= {"previous": -1, "interval": np.nan, "forest_share": 1.0, "kept_share": 0.0}
    trees: dict[str, ArrayLike] = {"visit_index": visit, "condition_index": visit, "per_ha": per_ha}
    trees |= {"diameter": recorded_diameter(cell_of(diameter, LEAST_DIAMETER_CM), LEAST_DIAMETER_CM)}
    trees |= {"frame": np.where(per_ha > 2 / SUBPLOT_HA, Frame.MICROPLOT, Frame.SUBPLOT), "previous": -1}
    trees |= {"species": SPECIES, "status": Status.ALIVE, "recruit": False, "comparable": False}
    species = {"code": [SPECIES], "genus": ["Acer"], "name": ["Acer rubrum"], "common_name": ["red maple"]}
    plots = {"name": np.arange(len(z)).astype(str), "survey_unit": "", "lat": np.nan, "lon": np.nan}
    conditions = {"visit_index": np.arange(plot.size), "forest": True, "share": 1.0}

    def group(layout: Layout, columns: Mapping[str, Any], rows: int) -> xr.Dataset:
        return dataset(layout, {name: np.broadcast_to(values, rows) for name, values in columns.items()})

    groups = {
        "plots": group(variables.PLOTS, plots, len(z)),
        "visits": group(variables.VISITS, visits, plot.size),
        "conditions": group(variables.CONDITIONS, conditions, plot.size),
        "trees": group(variables.TREES, trees, visit.size),
        "species": dataset(variables.SPECIES, species),
    }
    climate = {"z": Variable(("plot", "year"), "float64", "1", "climate level").label(z)}
    groups = {f"inventory/{name}": each for name, each in indexed(groups, NATIONAL_DESIGN).items()}
    groups["climate"] = xr.Dataset(climate, {"year": FIRST_YEAR - 1 + np.arange(z.shape[1])})
    return Inventory.from_tree(xr.DataTree.from_dict(groups))
