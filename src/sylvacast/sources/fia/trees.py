"""The TREE table: each stem's record at each visit, its fate, and its link to the record before.

- A tree has died if its `STATUSCD` is 2, with or without a diameter. It was cut if that is 3, or if it is 2
  with an `AGENTCD` of 80 to 89.
- A tree has left the sample, and is not a death, if its `STATUSCD` is 0, if its land is no longer sampled
  forest, if it is alive without a diameter, or if it is dead and a later visit finds it alive.
- A living tree with a blank `TPA_UNADJ` counts for nothing, as in FIA's totals. The plot design gives the
  expansion if no tree of that state and year has one, or if it is over four times that of the tree's size.
- A recruit is a living stem with no earlier record, on land that was forest at the previous visit. It is a
  sapling with `RECONCILECD` 1 or none, or it grew through that size on the microplot (`RECONCILECD` 2). Where
  `MICROPLOT_LOC` changed, it needs the code.
- Each record keeps the `SPCD` that its crew gave it. A code that `REF_SPECIES` lacks gets the genus
  `Unknown`.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia import measurements
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.designs import is_national_expansion
from sylvacast.sources.fia.diameters import CM_PER_INCH, diameters
from sylvacast.sources.fia.land import FOREST, NOT_SAMPLED, ConditionTables
from sylvacast.sources.fia.ledger import count, flag, set_aside
from sylvacast.sources.fia.reconciling import reconciled
from sylvacast.sources.fia.rows import NONE, Rows, declare, find, first_claims, pick
from sylvacast.sources.fia.units import refuse_metric
from sylvacast.sources.fia.visits import VISIT_KEY
from sylvacast.sources.reading import Reading
from sylvacast.sources.tables import Column
from sylvacast.store.schema import dataset
from sylvacast.store.variables.fia import ACRE_HA, FRAME_HA, TREE_DIAMETER_CM, Frame
from sylvacast.store.variables.inventory import RECONCILED, TREES, Status

_GREATEST_PER_ACRE = 1200  # a sapling on a sixteenth of the microplots
_GREATEST_EXCESS = 4.1  # over the design's expansion: a tree tallied on one subplot of the four
_MACROPLOT_PER_ACRE = 1.5  # an expansion below this is a macroplot's
_CUTTING = range(80, 90)  # AGENTCD
_INGROWTH, _THROUGH_GROWTH = 1, 2  # RECONCILECD

_COLUMNS = [
    *declare("int", "SPCD STATUSCD"),
    Column("DIA", "float", units="in"),
    *declare("float", "TPA_UNADJ", required=False),
    *declare("int", "CN PLT_CN PREV_TRE_CN SUBP TREE CONDID PREVCOND", required=False),
    *declare("int", "AGENTCD RECONCILECD DIACHECK DIAHTCD WDLDSTEM PREV_WDLDSTEM", required=False),
    *declare("int", "PREV_STATUS_CD", required=False),
    *measurements.COLUMNS,
]


def read_records(database: Database, visits: Rows, reading: Reading) -> Rows:
    """Every distinct tree record, with the row of `visits` that it belongs to."""
    rows = database.read("TREE", _COLUMNS + declare("int", " ".join(VISIT_KEY), required=False))
    reading.counts["tree_records"] = len(rows)
    by_cn = rows.has("PLT_CN") & visits.has("CN").any()
    _need(rows, by_cn | rows.has(*VISIT_KEY), f"PLT_CN (and CN in the plot table), or {', '.join(VISIT_KEY)}")
    numbered = rows.has("SUBP", "TREE")
    _need(rows, rows.has("CN", "PREV_TRE_CN") | numbered, "CN and PREV_TRE_CN, or SUBP and TREE")
    rows.expect("STATUSCD", rows["STATUSCD"] <= max(Status), "0, 1, 2 or 3")
    rows.expect("SPCD", rows["SPCD"] < 2**31, "a species code")
    has_cn = rows["CN"] >= 0
    rows.expect("CN", has_cn | numbered, "the record's key")
    rows.expect("TREE", has_cn | (rows["TREE"] >= 0), "the tree's number")

    visit = find([rows["PLT_CN"]], [visits["CN"]])
    if not by_cn.all():
        by_key = find([rows[name] for name in VISIT_KEY], [visits[name] for name in VISIT_KEY])
        visit = np.where(by_cn, visit, by_key)
    sentence = "Tree records whose visit is not in the plot table are set aside."
    flag(reading, "set_aside_tree_records_no_such_visit", rows, visit < 0, sentence)
    rows = rows.add(visit=visit).without(*VISIT_KEY).take(visit >= 0)
    refuse_metric(rows, visits)
    records = rows.distinct("visit", "SUBP", "TREE", "CN")
    count(reading, "set_aside_tree_records_duplicate", len(rows) - len(records))
    del rows  # the largest thing in memory
    return measurements.with_measurements(records, visits, reading)


def _need(rows: Rows, satisfied: NDArray[np.bool_], columns: str) -> None:
    if not satisfied.all():
        raise InputError(f"{rows.place(satisfied.argmin())}: expected the columns {columns}.")


def _any(visit: NDArray[np.intp], which: NDArray[np.bool_], visit_count: int) -> NDArray[np.bool_]:
    return np.bincount(visit[which], minlength=visit_count) > 0


def link_records(records: Rows, visits: Rows, land: ConditionTables) -> Rows:
    """The records of `visits`, each with the same stem's record at the previous visit."""
    visit = find([records["visit"]], [visits["row"]])
    records = records.add(visit_index=visit)
    earlier_visit = visits["previous"][visit]
    previous = find([records["PREV_TRE_CN"]], [records["CN"]])
    unfilled = ~np.isin(records["_file"], records["_file"][records["PREV_TRE_CN"] > 0])
    by_number = ~records.has("CN", "PREV_TRE_CN") | (unfilled & records.has("SUBP", "TREE"))
    if by_number.any():
        stem = [records["SUBP"].clip(min=0), records["TREE"]]
        previous = np.where(by_number, find([earlier_visit, *stem], [visit, *stem]), previous)
    land_status = land.status(visits["CN"][visit], records["CONDID"])
    return records.add(
        land_status=land_status,
        on_forest=np.where(land_status < 0, visits["forest_share"][visit] > 0, land_status == FOREST),
        uncounted=_uncounted(records, visits),
        previous=first_claims(np.where(pick(visit, previous) == earlier_visit, previous, NONE)),
        seen_before=(previous >= 0) | (records["PREV_TRE_CN"] > 0),
    )


def _uncounted(records: Rows, visits: Rows) -> NDArray[np.bool_]:
    """Living trees that FIA's totals leave out, by a blank TPA_UNADJ where others of their year have one."""
    visit, living = records["visit_index"], records["STATUSCD"] == Status.ALIVE
    stated = pd.Series(_any(visit, living & (records["TPA_UNADJ"] > 0), len(visits)))
    in_use = stated.groupby([visits["STATECD"], visits["year"]]).transform("any").to_numpy(bool)
    blank = np.nan_to_num(records["TPA_UNADJ"]) == 0
    return np.asarray(living & blank & in_use[visit] & records.has("TPA_UNADJ"))


def on_other_ground(records: Rows, visits: Rows) -> NDArray[np.bool_]:
    """Visits that found none of the trees before, and that lack either the link or the same plot number."""
    visit = records["visit_index"]
    had_trees = pick(_any(visit, records["STATUSCD"] == Status.ALIVE, len(visits)), visits["previous"], False)
    found_one = _any(visit, records["previous"] >= 0, len(visits))
    renumbered = visits["PLOT"] != visits["PLOT"][visits["previous"]]
    return np.asarray(had_trees & ~found_one & (renumbered | ~visits["linked"]))


def trees_of(records: Rows, visits: Rows, land: ConditionTables, reading: Reading) -> xr.Dataset:
    visit, previous, on_forest = records["visit_index"], records["previous"], records["on_forest"]
    diameter, comparable = diameters(records, visits, reading)
    unmeasured = (records["STATUSCD"] == Status.ALIVE) & np.isnan(diameter)
    uncounted = records["uncounted"] & on_forest & ~unmeasured
    sentence = "Living trees with a blank TPA_UNADJ add nothing to FIA's totals, and count for nothing here."
    flag(reading, "tree_records_without_expansion", records, uncounted, sentence)
    kept = set_aside(
        reading,
        "tree_records",
        {
            "no_status": records["STATUSCD"] < 0,
            "no_species": records["SPCD"] < 0,
            "not_on_forest_land": ~on_forest & (previous < 0),
            "alive_without_diameter": unmeasured & (previous < 0),
            "alive_without_expansion": uncounted & (previous < 0),
        },
    )
    unseen = records["land_status"] == NOT_SAMPLED
    count(reading, "tree_records_censored_land_left_forest", (kept & ~on_forest & ~unseen).sum())
    count(reading, "tree_records_censored_land_not_sampled", (kept & unseen).sum())
    count(reading, "tree_records_censored_alive_without_diameter", (kept & on_forest & unmeasured).sum())

    censored = ~on_forest | unmeasured | uncounted | _wrongly_dead(records, reading)
    cut = (records["STATUSCD"] == Status.DEAD) & np.isin(records["AGENTCD"], _CUTTING)
    status = np.select([censored, cut], [Status.LEFT_SAMPLE, Status.CUT], records["STATUSCD"])
    alive = status == Status.ALIVE
    frame = _frames(records, diameter, visits["MACRO_BREAKPOINT_DIA"][visit])
    per_ha = _expansions(records, frame, kept & alive, reading)
    arrays = {
        "visit_index": visit,
        "condition_index": records["condition_index"],
        "previous": pick(np.where(kept, np.cumsum(kept) - 1, NONE), previous),
        "species": records["SPCD"],
        "status": status,
        "diameter": diameter,
        "per_ha": np.where(np.isfinite(diameter) & (status != Status.LEFT_SAMPLE), per_ha, 0),
        "frame": frame,
        "recruit": alive & _grew_in(records, diameter, visits, land),
        "comparable": comparable,
    }
    stems = dataset(TREES, {name: array[kept] for name, array in arrays.items()})
    stems["reconciled"] = RECONCILED.label(reconciled(records, visits, land, status, comparable)[kept])
    return stems.assign(measurements.measurements_of(records, diameter, kept))


def _wrongly_dead(records: Rows, reading: Reading) -> NDArray[np.bool_]:
    """The records of a death or a cutting that a later visit disproves by finding the stem alive."""
    previous, dead = records["previous"], records["STATUSCD"] >= Status.DEAD
    revived = (records["STATUSCD"] == Status.ALIVE) & pick(dead, previous, False)
    sentence = "Trees that were recorded as dead and later found alive do not count as deaths."
    flag(reading, "tree_records_revived", records, revived, sentence)
    wrong, earlier = np.zeros(len(records), bool), previous[revived]
    while earlier.size:
        wrong[earlier] = True
        earlier = previous[earlier][pick(dead, previous[earlier], False)]
    return wrong


def _frames(
    records: Rows, diameter: NDArray[np.float64], breakpoint: NDArray[np.float64]
) -> NDArray[np.int8]:
    """The frame of each record; one without a diameter keeps that of the record before."""
    per_acre = records["TPA_UNADJ"]
    large = np.where(
        breakpoint > 0,
        diameter >= np.round(breakpoint.clip(0, 1e6) * CM_PER_INCH, 6),
        (per_acre > 0) & (per_acre < _MACROPLOT_PER_ACRE),
    )
    frame = np.select([diameter < TREE_DIAMETER_CM, large], [Frame.MICROPLOT, Frame.MACROPLOT], Frame.SUBPLOT)
    return np.where(np.isnan(diameter), pick(frame, records["previous"], Frame.SUBPLOT), frame)


def _expansions(
    records: Rows, frame: NDArray[np.int8], living: NDArray[np.bool_], reading: Reading
) -> NDArray[np.float64]:
    """Stems per hectare, by TPA_UNADJ if it is possible, and otherwise by the national design."""
    per_acre, by_design = records["TPA_UNADJ"], ACRE_HA / np.array(FRAME_HA)[frame]
    stated = (per_acre > 0) & (per_acre <= _GREATEST_PER_ACRE)
    if is_national_expansion(per_acre[stated]).sum() > 0.9 * stated.sum():
        stated &= (per_acre <= _GREATEST_EXCESS * by_design) | (frame == Frame.MACROPLOT)
    sentence = (
        "Living trees with a TPA_UNADJ that does not fit their size are expanded by the national design."
    )
    impossible = living & ~stated & np.isfinite(per_acre)
    flag(reading, "tree_records_impossible_expansion", records, impossible, sentence)
    return np.where(stated, per_acre / ACRE_HA, 1 / np.array(FRAME_HA)[frame])


def _grew_in(
    records: Rows, diameter: NDArray[np.float64], visits: Rows, land: ConditionTables
) -> NDArray[np.bool_]:
    """Whether a stem is new on a microplot since the previous visit, on land that was forest then."""
    visit, reason = records["visit_index"], records["RECONCILECD"]
    earlier_land = land.status(pick(visits["CN"], visits["previous"])[visit], records["PREVCOND"])
    ingrowth = (reason == _INGROWTH) | ((reason < 0) & ~visits["microplot_moved"][visit])
    return np.asarray(
        ~records["seen_before"]
        & (visits["kept_share"][visit] > 0)
        & ((ingrowth & (diameter < TREE_DIAMETER_CM)) | (reason == _THROUGH_GROWTH))
        & ((earlier_land == FOREST) | (earlier_land < 0))
    )
