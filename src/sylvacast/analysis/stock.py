"""FIA's design-based totals and their standard errors (Bechtold and Patterson 2005, chapter 4)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sylvacast.models.ipm.forecast import basal_area
from sylvacast.numerics.jit import Floats
from sylvacast.store.variables.fia import TREE_DIAMETER_CM
from sylvacast.store.variables.inventory import Status

COLUMNS = ["evalid", "taxon", "measure", "estimate", "se"]


def design_totals(fia: xr.DataTree, taxa: Mapping[str, Sequence[int]]) -> pd.DataFrame:
    """Totals of living stems on forest land, for each evaluation, for `all` species and for each taxon.

    `taxa` gives each taxon's species codes. Without FIA's population tables there are no rows.
    """
    if "strata" not in fia.children:
        return pd.DataFrame(columns=COLUMNS)
    strata, sample = (fia[name].to_dataset().compute() for name in ("strata", "sample"))
    trees = fia["trees"].to_dataset()[["visit_index", "species", "status", "diameter", "per_ha", "frame"]]
    stratum = sample.stratum_index.values
    members = pd.DataFrame({"visit_index": sample.visit_index.values}).reset_index(names="member")
    sampled = (trees.status.values == Status.ALIVE) & np.isin(trees.visit_index.values, members.visit_index)
    stems = trees.isel(record=sampled).to_dataframe().merge(members, on="visit_index")
    per_ha = stems.per_ha * strata.adjustment.values[stratum[stems.member], stems.frame]
    is_tree = stems.diameter >= TREE_DIAMETER_CM
    measures = {
        "live_trees": per_ha,
        "trees": per_ha * is_tree,
        "saplings": per_ha * ~is_tree,
        "basal_area_m2": per_ha * is_tree * basal_area(stems.diameter.to_numpy()),
    }

    by_plot = {("all", "forest_ha"): sample.forest_share.values}
    for taxon, codes in {"all": stems.species.unique(), **taxa}.items():
        belongs = stems.species.isin(codes)
        for measure, values in measures.items():
            by_plot[taxon, measure] = np.bincount(stems.member, values * belongs, minlength=len(members))
    evalids, evaluation = np.unique(strata.evalid.values, return_inverse=True)
    rows = []
    for (taxon, measure), values in by_plot.items():
        total, variance = (np.bincount(evaluation, part) for part in _by_stratum(values, stratum, strata))
        rows += [(e, taxon, measure, t, np.sqrt(v)) for e, t, v in zip(evalids, total, variance, strict=True)]
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("evalid", kind="stable", ignore_index=True)


def _by_stratum(values: Floats, stratum: NDArray[np.int32], strata: xr.Dataset) -> tuple[Floats, Floats]:
    """Each stratum's term of a total and of its variance, from per-hectare `values` on every plot.

        total    = Σ_h expansion_h Σ_i y_hi
        variance = Σ_h A² / n · (W_h + (1 − W_h) / n) · s²_h

    A and n are the area and the number of plots of the stratum's estimation unit, W_h is its weight and
    s²_h the sample variance of its plots, which is taken as 0 if it has only one.
    """
    size = strata.sizes["stratum"]
    plots = np.bincount(stratum, minlength=size)
    sums = np.bincount(stratum, values, minlength=size)
    squares = np.bincount(stratum, (values - sums[stratum] / plots[stratum]) ** 2, minlength=size)
    unit, weight = strata.estimation_unit.values, strata.weight.values
    n = np.bincount(unit, plots)[unit]
    factor = strata.unit_area.values**2 / n * (weight + (1 - weight) / n)
    return strata.expansion.values * sums, factor * squares / np.maximum(plots - 1, 1)
