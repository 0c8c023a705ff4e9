"""What else an inventory says of the stems to come, beside its smallest tagged ones.

Counts of untagged saplings foretell recruits. And where saplings are tagged on a small nested plot, the small
trees of the large plot foretell the saplings that were not sampled. In both cases two predictions of one
count are blended, with the weight that fitted the past best.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory, PlotDesign
from sylvacast.measures import basal_area
from sylvacast.models.ipm.remeasured.bookkeeping import FASTEST_SAPLING_CM_A_YEAR
from sylvacast.numerics.jit import Bools, Floats
from sylvacast.store.schema import Layout, Variable, dataset
from sylvacast.store.variables.inventory import Status

# As shares of the diameter at which stems pass onto the second nested plot.
LARGE_SAPLING_EDGES = np.linspace(0.6, 1.0, 5)
SMALL_TREES_TO = 1.2
LAGS = 3  # intervals after a count of saplings
_PRIOR_STEMS = 20.0  # with this many stems, the data and the default have equal weight

LAYOUT: Layout = {
    "count_weight": Variable(("lag",), "float64", "1", "share of ingrowth foretold by counted saplings"),
    "count_yield": Variable(("lag",), "float64", "m-2 yr-1", "that ingrowth, per basal area counted"),
    "sampled_weight": Variable((), "float64", "1", "factor on the large saplings that were sampled"),
    "unsampled": Variable(("sapling_class",), "float64", "1", "further large saplings, for each small tree"),
    "unsampled_dispersion": Variable((), "float64", "ha-1", "variance of their number, over its mean"),
}
_UNINFORMED: dict[str, Any] = {
    "count_weight": np.zeros(LAGS),
    "count_yield": np.zeros(LAGS),
    "sampled_weight": 1.0,
    "unsampled": np.zeros(LARGE_SAPLING_EDGES.size - 1),
    "unsampled_dispersion": 1.0,
}


def threshold_cm(design: PlotDesign) -> float:
    """Where stems pass from a fixed plot onto a larger one; NaN if they never do."""
    nested = design.nested
    return nested[1].from_cm if len(nested) > 1 and nested[0].area_m2 else np.nan


def is_small_tree(diameter: Floats, design: PlotDesign) -> Bools:
    return (diameter >= threshold_cm(design)) & (diameter < SMALL_TREES_TO * threshold_cm(design))


def tally(
    block: Inventory,
    members: tuple[int, ...],
    stems: pd.DataFrame,
    starts: pd.DataFrame,
    ends: pd.DataFrame,
    followed: Bools,
) -> pd.DataFrame:
    """By interval, per hectare of forest, and NaN where unknown.

    They are the basal area of `counted` saplings and the `small_trees` at its start, and the `ongrowth`:
    stems that grew onto the second nested plot.
    """
    visits, limit = block.visits.sizes["visit"], threshold_cm(block.design)
    counted = np.full(visits, np.nan)
    if block.saplings:
        counts = block.saplings.to_dataframe()
        area = counts["per_ha"] * basal_area(counts["diameter"].to_numpy()) * counts["species"].isin(members)
        counted = np.bincount(counts["visit_index"], area, visits)
        counted = np.where(np.bincount(counts["visit_index"], minlength=visits) > 0, counted, np.nan)
    trees = {name: block.trees[name].to_numpy() for name in ("species", "status", "diameter", "previous")}
    own = np.flatnonzero(np.isin(trees["species"], members) & (trees["status"] == Status.ALIVE))
    visit, per_ha = (block.trees[name].to_numpy()[own] for name in ("visit_index", "per_ha"))
    beyond, previous = trees["diameter"][own] - limit, trees["previous"][own]
    in_reach = beyond < FASTEST_SAPLING_CM_A_YEAR * block.visits["interval"].to_numpy()[visit]
    is_new = (beyond >= 0) & np.where(previous >= 0, trees["diameter"][previous] < limit, in_reach)
    ongrowth = np.where(followed, np.bincount(visit, per_ha * is_new, visits), np.nan)
    small = stems["per_ha"] * is_small_tree(stems["diameter"].to_numpy(), block.design)
    return pd.DataFrame(
        {
            "counted": counted[starts.index] / starts["forest_share"].to_numpy(),
            "small_trees": np.bincount(stems["interval"], small, len(starts)),
            "ongrowth": ongrowth[ends.index] / ends["forest_share"].to_numpy(),
        }
    )


def blend(found: Floats, usual: Floats, other: Floats, stems: float) -> float:
    """The least-squares weight of `other` beside `usual`, each scaled to the total `found`.

    It is drawn towards 0 where that total is of few `stems`.
    """
    if not (stems > 0 and usual.sum() > 0 and other.sum() > 0):
        return 0.0
    usual, other = (each * found.sum() / each.sum() for each in (usual, other))
    gap = other - usual
    return (
        float(np.clip((found - usual) @ gap / max(gap @ gap, 1e-12), 0, 1)) * stems / (stems + _PRIOR_STEMS)
    )


def of_counts(intervals: pd.DataFrame, expected: Floats) -> dict[str, Floats]:
    """`expected` is the fitted number of recruits in each interval."""
    exposure, recruits = (intervals["recruit_ha"] * intervals["years"]).to_numpy(), intervals["recruits"]
    counted, before = intervals["counted"].to_numpy(), intervals["before"].to_numpy()
    weights, yields = np.zeros((2, LAGS))
    for lag in range(LAGS):
        known = np.isfinite(counted) & (expected > 0)
        found, foretold = recruits.to_numpy()[known], (counted * exposure)[known]
        weights[lag] = blend(found, expected[known], foretold, found.sum())
        yields[lag] = weights[lag] * found.sum() / max(foretold.sum(), 1e-12)
        counted = np.where(before >= 0, counted[before], np.nan)
    return {"count_weight": weights, "count_yield": yields}


def of_small_trees(intervals: pd.DataFrame, stems: pd.DataFrame, design: PlotDesign) -> dict[str, Floats]:
    """The best guess at a plot's large saplings, judged by the ongrowth that followed."""
    limit, known = threshold_cm(design), intervals["ongrowth"].notna().to_numpy()
    stems = stems[
        known[stems["interval"]] & stems["diameter"].between(LARGE_SAPLING_EDGES[0] * limit, limit, "left")
    ]
    crossed = stems["per_ha"] * (stems["diameter"] + stems["change"] >= limit - 1e-6)
    found, small = (intervals[name].to_numpy()[known] for name in ("ongrowth", "small_trees"))
    if not (crossed.sum() > 0 and found.sum() > 0 and small.sum() > 0):
        return {}
    chance = np.exp((stems["diameter"] - limit) / max(stems["change"].mean(), 0.1))
    sampled = np.bincount(stems["interval"], stems["per_ha"] * chance, len(intervals))[known]
    weight = blend(found, sampled, small, found.sum() * design.area_ha(limit))
    # The large plot finds more or fewer than the small one, beyond the chance of a small sample.
    doubt = _PRIOR_STEMS / design.recruit_ha
    ratio = (found.sum() + doubt) / (crossed.sum() + doubt)
    by_class = np.histogram(stems["diameter"] / limit, LARGE_SAPLING_EDGES, weights=stems["per_ha"])[0]
    foretold = found.sum() * (weight * small / small.sum() + (1 - weight) * sampled / sampled.sum())
    unsampled = weight * ratio * by_class
    # A sapling becomes ongrowth with this chance, so an error in ongrowth is one in more saplings.
    reaching = crossed.sum() / by_class.sum()
    return {
        "sampled_weight": (1 - weight) * ratio,
        "unsampled": unsampled / small.sum(),
        "unsampled_dispersion": ((found - foretold) ** 2).sum() / found.sum() / reaching,
    }


def constants(
    intervals: pd.DataFrame, stems: pd.DataFrame, design: PlotDesign, expected: Floats
) -> xr.Dataset:
    return dataset(
        LAYOUT, _UNINFORMED | of_counts(intervals, expected) | of_small_trees(intervals, stems, design)
    )


def uninformed() -> xr.Dataset:
    """The constants under which the tagged stems alone count."""
    return dataset(LAYOUT, _UNINFORMED)
