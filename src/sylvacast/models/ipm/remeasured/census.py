"""From an inventory to one taxon's intervals between visits, and what became of its stems in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sylvacast.inventory import Inventory, PlotDesign
from sylvacast.measures import TREE_DIAMETER_CM, basal_area
from sylvacast.models.ipm.intervals import same_ground
from sylvacast.models.ipm.remeasured import regeneration, vital_rates
from sylvacast.models.ipm.remeasured.areas import areas_of
from sylvacast.models.ipm.remeasured.bookkeeping import record_changes
from sylvacast.models.ipm.remeasured.covariates import Covariates
from sylvacast.models.ipm.remeasured.periods import PERIOD_YEARS, period_of
from sylvacast.models.ipm.remeasured.vital_rates import STAND_TERMS, Stocking
from sylvacast.numerics.jit import Bools, Floats, Ints
from sylvacast.store.variables.inventory import Status

MOST_SHRINKAGE_CM = 2.54
MOST_GROWTH_CM_A_YEAR = 5.0
DENSEST_QUANTILE = 0.995  # of the plots' basal areas: a stand beyond it is overstocked ...
CLOSED_FOREST_M2_PER_HA = 45.0  # ... but none below this, so that an inventory of young stands can mature
LEAST_LOGGINGS_BEFORE = 20  # with fewer that were followed by another interval, no plot's history is used
_STEM_COLUMNS = ["interval", "tree", "species", "diameter", "per_ha", "fate", "change"]


@dataclass(frozen=True)
class Census:
    """`intervals` are in order of plot, and `stems`, the taxon's living ones at each start, in theirs.

    An interval has `plot`, `area`, `period`, `years`, `logged`, `holds_taxon`, `recruit_ha`, `recruits`,
    the `tree_basal_area`, `sapling_basal_area` and `own_basal_area` at its start, the interval `before` it,
    and the columns of `regeneration.tally`.
    A stem has `interval`, `tree`, `species`, `diameter`, `per_ha`, `fate` and `change`, NaN if not seen.
    """

    intervals: pd.DataFrame
    terms: pd.DataFrame  # of each interval: the stand terms, then those of the covariates
    plot_climate: Floats  # (plot, variable): the mean of all years
    stems: pd.DataFrame
    recruit_diameters: Floats
    implausible_changes: int
    record_variance: Floats
    places: xr.Dataset  # the areas
    plot_area: Ints
    in_range: Bools  # of each area: whether any stem of the taxon is on record there
    period_ends: Floats
    most_basal_area: float
    identity: Ints  # of each plot
    climate_scale: xr.Dataset
    design: PlotDesign

    @property
    def plots(self) -> int:
        return self.identity.size

    @property
    def knots(self) -> Floats:
        return vital_rates.knots_from(self.design.least_cm)

    @property
    def uses_history(self) -> bool:
        return not self.terms["no_history"].all()

    @property
    def areas(self) -> list[str]:
        return self.places["area"].values.tolist()

    @property
    def states(self) -> np.ndarray:
        return self.places["area_state"].to_numpy()


def take_census(inventory: Inventory, members: tuple[int, ...], variables: tuple[str, ...]) -> Census:
    return take_censuses(inventory, [members], variables)[0]


def take_censuses(
    inventory: Inventory, taxa: Sequence[tuple[int, ...]], variables: tuple[str, ...]
) -> list[Census]:
    """One for each of these sets of species, from one pass over the records."""
    visits, design = inventory.visits.to_dataframe(), inventory.design
    starts, ends = _intervals(visits)
    stand, tallies = _tally(inventory, taxa)
    *others, share_cut = stand.everyone.T
    everyone, plot = Stocking(*others), ends["plot_index"].to_numpy()
    crowded = np.quantile(np.append(everyone.tree_area + everyone.sapling_area, 0), DENSEST_QUANTILE)
    most_area = max(float(crowded), CLOSED_FOREST_M2_PER_HA)
    # Where the sampled ground changed, and no table says how, a new sapling may be an old one.
    countable = stand.same_ground[ends.index] | (ends["kept_share"] < 1)
    covariates = Covariates.of(inventory, variables, starts, ends)
    area, places = areas_of(inventory, covariates.series)
    midpoint = (ends["time"] - ends["interval"] / 2).to_numpy()
    latest = midpoint.max(initial=0.0)
    periods = int((latest - midpoint.min(initial=latest)) // PERIOD_YEARS) + 1
    period_ends = latest - PERIOD_YEARS * np.arange(periods)[::-1]
    before = ends.index.get_indexer(starts.index)
    has_history = (before >= 0) & (stand.logged[before[before >= 0]].sum() >= LEAST_LOGGINGS_BEFORE)
    common = pd.DataFrame(
        {
            "plot": plot,
            "area": area[plot],
            "period": period_of(midpoint, period_ends),
            "years": ends["interval"].to_numpy(),
            "before": before,
            "logged": stand.logged,
            "recruit_ha": (design.recruit_ha * ends["kept_share"] * countable).to_numpy(),
            "tree_basal_area": everyone.tree_area,
            "sapling_basal_area": everyone.sapling_area,
        }
    )
    of_covariates = covariates.terms((common["period"] * places.sizes["area"] + common["area"]).to_numpy())

    def census(tally: _Tally) -> Census:
        own = tally.own
        *mine, own_share_cut = _state(own, len(ends)).T
        stocking = Stocking(*mine)
        intervals = common.join(tally.regeneration).assign(
            holds_taxon=np.bincount(own["interval"], own["fate"] != Status.LEFT_SAMPLE, len(ends)) > 0,
            recruits=tally.recruits[ends.index],
            own_basal_area=stocking.tree_area + stocking.sapling_area,
        )
        terms = vital_rates.stand_terms(stocking, everyone, design, most_area) | of_covariates
        terms |= vital_rates.cutting_terms(stocking, own_share_cut, share_cut)
        cut = own[(own["fate"] == Status.CUT) & (own["diameter"] >= TREE_DIAMETER_CM)]
        cut = np.bincount(cut["interval"], cut["per_ha"] * basal_area(cut["diameter"].to_numpy()), len(ends))
        terms |= vital_rates.history_terms(np.where(has_history, cut[before], np.nan), everyone)
        years = intervals["years"].to_numpy()[own["interval"]]
        implausible = (own["change"] < -MOST_SHRINKAGE_CM) | (own["change"] > MOST_GROWTH_CM_A_YEAR * years)
        own = own.assign(change=own["change"].mask(implausible))
        return Census(
            intervals=intervals,
            terms=pd.DataFrame(terms, columns=[*STAND_TERMS, *of_covariates]),
            plot_climate=covariates.yearly.mean(axis=1),
            stems=own.loc[own["fate"] != Status.LEFT_SAMPLE, _STEM_COLUMNS],
            recruit_diameters=tally.recruit_diameters,
            implausible_changes=int(implausible.sum()),
            record_variance=tally.record_variance,
            places=places,
            plot_area=area,
            in_range=np.bincount(area[visits["plot_index"]], tally.recorded, places.sizes["area"]) > 0,
            period_ends=period_ends,
            most_basal_area=most_area,
            identity=inventory.plots["identity"].to_numpy(),
            climate_scale=covariates.scale(intervals["holds_taxon"].to_numpy()),
            design=design,
        )

    return [census(each) for each in tallies]


def _intervals(visits: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The visits that start and end each."""
    ends = visits[(visits["previous"] >= 0) & (visits["kept_share"] > 0)]
    return visits.loc[ends["previous"]], ends


class _Stand(NamedTuple):
    """Sums over all species."""

    everyone: Floats  # by interval
    logged: Bools
    same_ground: Bools  # by visit


class _Tally(NamedTuple):
    """All that a census needs of one taxon's records."""

    own: pd.DataFrame
    regeneration: pd.DataFrame
    record_variance: Floats
    recorded: Ints  # by visit
    recruits: Floats  # in stems of the smallest plot
    recruit_diameters: Floats


def _tally(inventory: Inventory, taxa: Sequence[tuple[int, ...]]) -> tuple[_Stand, list[_Tally]]:
    of_stand, of_taxa = [], [list[tuple[Any, ...]]() for _ in taxa]
    intervals = records = 0
    for block in inventory.blocks():
        visits, trees = block.visits.to_dataframe(), block.trees.to_dataframe()
        starts, ends = _intervals(visits)
        stems, followed = _follow_stems(trees, starts), same_ground(block)
        logged = np.bincount(stems["interval"], stems["fate"] == Status.CUT, len(starts)) > 0
        of_stand.append((_state(stems, len(starts)), logged, followed))
        for members, pieces in zip(taxa, of_taxa, strict=True):
            mine, recorded = stems[stems["species"].isin(members)], trees[trees["species"].isin(members)]
            arrived = (recorded["recruits_per_ha"] * block.design.recruit_ha).round(9)
            pieces.append(
                (
                    mine.assign(interval=mine["interval"] + intervals, tree=mine["tree"] + records),
                    regeneration.tally(block, members, mine, starts, ends, followed),
                    record_changes(visits, trees, followed, members, block.design),
                    *(np.bincount(recorded["visit_index"], each, len(visits)) for each in (None, arrived)),
                    recorded.loc[recorded["recruit"], "diameter"].to_numpy(),
                )
            )
        intervals, records = intervals + len(starts), records + len(trees)

    def joined(pieces: list[tuple[Any, ...]]) -> _Tally:
        own, young, changes, *arrays = zip(*pieces, strict=True)
        squares, amounts = np.sum(changes, axis=0)
        stems, by_interval = (pd.concat(each, ignore_index=True) for each in (own, young))
        return _Tally(stems, by_interval, squares / np.maximum(amounts, 1e-9), *map(np.concatenate, arrays))

    return _Stand(*map(np.concatenate, zip(*of_stand, strict=True))), [joined(each) for each in of_taxa]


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
