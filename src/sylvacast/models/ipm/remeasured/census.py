"""From an inventory to one taxon's intervals between visits, and what became of its stems in each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory, PlotDesign, attributes
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.models.ipm.intervals import same_ground
from sylvacast.models.ipm.remeasured import vital_rates
from sylvacast.models.ipm.remeasured.bookkeeping import record_changes
from sylvacast.models.ipm.remeasured.vital_rates import PERIOD_YEARS, STAND_TERMS, Stocking
from sylvacast.numerics.jit import Bools, Floats, Ints
from sylvacast.store.variables.inventory import Status

MOST_SHRINKAGE_CM = 2.54
MOST_GROWTH_CM_A_YEAR = 5.0
_STEM_COLUMNS = ["interval", "tree", "diameter", "per_ha", "fate", "change"]


@dataclass(frozen=True)
class Census:
    """`intervals` are in order of plot, and `stems`, the taxon's living ones at each start, in theirs.

    An interval has `plot`, `area`, `period`, `years`, `logged`, `holds_taxon`, `recruit_ha`, `recruits`,
    and the `tree_basal_area`, `sapling_basal_area` and `own_basal_area` at its start.
    A stem has `interval`, `tree`, `diameter`, `per_ha`, `fate` and `change`, which is NaN if not seen.
    """

    intervals: pd.DataFrame
    terms: pd.DataFrame  # of each interval: the stand terms, then climate in standard deviations
    plot_climate: Floats  # (plot, variable): the mean of all years
    stems: pd.DataFrame
    recruit_diameters: Floats
    implausible_changes: int
    record_variance: Floats
    areas: list[str]
    in_range: Bools  # of each area: whether any stem of the taxon is on record there
    period_ends: Floats
    identity: Ints  # of each plot
    climate_scale: xr.Dataset
    design: PlotDesign

    @property
    def plots(self) -> int:
        return self.identity.size

    @property
    def knots(self) -> Floats:
        return vital_rates.knots_from(self.design.least_cm)


def take_census(inventory: Inventory, members: tuple[int, ...], variables: tuple[str, ...]) -> Census:
    visits, design = inventory.visits.to_dataframe(), inventory.design
    starts, ends = _intervals(visits)
    tally = _tally(inventory, members)
    own = tally.own
    *mine, own_share_cut = _state(own, len(ends)).T
    *others, share_cut = tally.everyone.T
    stocking, everyone = Stocking(*mine), Stocking(*others)
    # Where the sampled ground changed, and no table says how, a new sapling may be an old one.
    countable = tally.same_ground[ends.index] | (ends["kept_share"] < 1)
    area, areas = pd.factorize(inventory.plots["survey_unit"].to_numpy())
    midpoint = (ends["time"] - ends["interval"] / 2).to_numpy()
    latest = midpoint.max(initial=0.0)
    periods = int((latest - midpoint.min(initial=latest)) // PERIOD_YEARS) + 1
    period_ends = latest - PERIOD_YEARS * np.arange(periods)[::-1]
    intervals = pd.DataFrame(
        {
            "plot": ends["plot_index"].to_numpy(),
            "area": area[ends["plot_index"]],
            "period": vital_rates.period_of(midpoint, period_ends),
            "years": ends["interval"].to_numpy(),
            "logged": tally.logged,
            "holds_taxon": np.bincount(own["interval"], own["fate"] != Status.LEFT_SAMPLE, len(ends)) > 0,
            "recruit_ha": (design.recruit_ha * ends["kept_share"] * countable).to_numpy(),
            "recruits": tally.recruits[ends.index],
            "tree_basal_area": everyone.tree_area,
            "sapling_basal_area": everyone.sapling_area,
            "own_basal_area": stocking.tree_area + stocking.sapling_area,
        }
    )
    covariates = attributes.covariates(inventory, variables)
    climate, scale = _interval_climate(covariates, starts, ends, intervals["holds_taxon"].to_numpy())
    standard = (climate - scale["climate_mean"].to_numpy()) / scale["climate_sd"].to_numpy()
    terms = vital_rates.stand_terms(stocking, everyone, design) | dict(
        zip(variables, standard.T, strict=True)
    )
    terms |= vital_rates.cutting_terms(stocking, own_share_cut, share_cut)

    years = intervals["years"].to_numpy()[own["interval"]]
    implausible = (own["change"] < -MOST_SHRINKAGE_CM) | (own["change"] > MOST_GROWTH_CM_A_YEAR * years)
    own = own.assign(change=own["change"].mask(implausible))
    return Census(
        intervals=intervals,
        terms=pd.DataFrame(terms, columns=[*STAND_TERMS, *variables]),
        plot_climate=attributes.as_array(covariates, filled=True).mean(axis=1),
        stems=own.loc[own["fate"] != Status.LEFT_SAMPLE, _STEM_COLUMNS],
        recruit_diameters=tally.recruit_diameters,
        implausible_changes=int(implausible.sum()),
        record_variance=tally.record_variance,
        areas=list(areas),
        in_range=np.bincount(area[visits["plot_index"]], tally.recorded, len(areas)) > 0,
        period_ends=period_ends,
        identity=inventory.plots["identity"].to_numpy(),
        climate_scale=scale,
        design=design,
    )


def _intervals(visits: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The visits that start and end each."""
    ends = visits[(visits["previous"] >= 0) & (visits["kept_share"] > 0)]
    return visits.loc[ends["previous"]], ends


class _Tally(NamedTuple):
    """All that a census needs of the tree records. Other taxa's stems are only summed."""

    own: pd.DataFrame
    record_variance: Floats
    everyone: Floats  # by interval
    logged: Bools
    same_ground: Bools  # by visit
    recorded: Ints
    recruits: Floats  # in stems of the smallest plot
    recruit_diameters: Floats


def _tally(inventory: Inventory, members: tuple[int, ...]) -> _Tally:
    own, changes, arrays = [], [], []
    intervals = records = 0
    for block in inventory.blocks():
        visits, trees = block.visits.to_dataframe(), block.trees.to_dataframe()
        starts, _ = _intervals(visits)
        stems = _follow_stems(trees, starts)
        mine = stems[stems["species"].isin(members)]
        own.append(mine.assign(interval=mine["interval"] + intervals, tree=mine["tree"] + records))
        intervals, records = intervals + len(starts), records + len(trees)
        followed = same_ground(block)
        changes.append(record_changes(visits, trees, followed, members, block.design))
        logged = np.bincount(stems["interval"], stems["fate"] == Status.CUT, len(starts)) > 0
        recorded = trees[trees["species"].isin(members)]
        arrived = (recorded["recruits_per_ha"] * block.design.recruit_ha).round(9)
        counts = (np.bincount(recorded["visit_index"], each, len(visits)) for each in (None, arrived))
        sizes = recorded.loc[recorded["recruit"], "diameter"].to_numpy()
        arrays.append((_state(stems, len(starts)), logged, followed, *counts, sizes))
    squares, amounts = np.sum(changes, axis=0)
    joined = map(np.concatenate, zip(*arrays, strict=True))
    return _Tally(pd.concat(own, ignore_index=True), squares / np.maximum(amounts, 1e-9), *joined)


def _follow_stems(trees: pd.DataFrame, starts: pd.DataFrame) -> pd.DataFrame:
    """Every stem alive at the start of an interval. One that was never found again has left the sample."""
    previous = trees["previous"].to_numpy()
    first_record = np.arange(len(trees))
    while (earlier := previous[first_record]).max(initial=-1) >= 0:
        first_record = np.where(earlier >= 0, earlier, first_record)
    interval = starts.index.get_indexer(trees["visit_index"])
    stems = trees.assign(interval=interval, tree=first_record)[
        (interval >= 0) & (trees["status"] == Status.ALIVE)
    ]
    later = trees[previous >= 0].set_index("previous").reindex(stems.index)
    seen_growing = (later["status"] == Status.ALIVE) & later["comparable"].eq(True)
    return stems.assign(
        per_ha=stems["per_ha"] / starts["forest_share"].to_numpy()[stems["interval"]],
        fate=later["status"].fillna(Status.LEFT_SAMPLE).astype(np.int8),
        change=(later["diameter"] - stems["diameter"]).where(seen_growing),
    ).sort_values("interval", kind="stable")


def _state(stems: pd.DataFrame, intervals: int) -> Floats:
    """Each interval's `Stocking`, and the share that was cut of the tree basal area that did not die."""
    diameter, per_ha, fate = (stems[name].to_numpy() for name in ("diameter", "per_ha", "fate"))
    tree, area = diameter >= TREE_DIAMETER_CM, per_ha * basal_area(diameter)
    values = [per_ha * tree, area * tree, per_ha * ~tree, area * ~tree]
    values += [area * tree * (fate == outcome) for outcome in (Status.CUT, Status.ALIVE)]
    *sums, cut, kept = (np.bincount(stems["interval"], value, intervals) for value in values)
    return np.column_stack([*sums, cut / np.maximum(cut + kept, 1e-12)])


def _interval_climate(
    covariates: xr.Dataset,
    starts: pd.DataFrame,
    ends: pd.DataFrame,
    held: np.ndarray,
) -> tuple[Floats, xr.Dataset]:
    """Each interval's mean climate; and, where the taxon grew, the scale of years and the range of means.

    An interval's years run from that of its first visit to the one before its second.
    """
    year, variables = covariates["year"].to_numpy(), np.array(list(covariates), object)
    yearly = attributes.as_array(covariates, filled=True)[ends["plot_index"]]
    last = ends["year"].to_numpy()[:, None] - 1
    within = (year >= np.minimum(starts["year"].to_numpy()[:, None], last)) & (year <= last)
    means = np.where(within[..., None], yearly, 0).sum(axis=1) / within.sum(axis=1)[:, None]
    seen = yearly[within & held[:, None]] if held.any() else np.zeros((1, len(variables)))
    spread = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 1.0)
    felt = means[held] if held.any() else seen
    scale = {"mean": seen.mean(axis=0), "sd": spread, "low": felt.min(axis=0), "high": felt.max(axis=0)}
    named = {f"climate_{name}": ("variable", values) for name, values in scale.items()}
    return means, xr.Dataset(named, {"variable": variables})
