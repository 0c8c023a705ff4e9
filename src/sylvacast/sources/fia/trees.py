"""The TREE table: each stem's record at each visit, its fate, and its link to the record before."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.land import FOREST, Land
from sylvacast.sources.fia.ledger import count, flag, set_aside
from sylvacast.sources.fia.rows import NONE, Rows, declare, find, first_claims, pick
from sylvacast.sources.fia.units import refuse_metric
from sylvacast.sources.fia.visits import VISIT_KEY
from sylvacast.sources.reading import Reading
from sylvacast.sources.tables import Column
from sylvacast.store.schema import dataset
from sylvacast.store.variables.fia import (
    ACRE_HA,
    FRAME_HA,
    LEAST_DIAMETER_CM,
    SPECIES,
    TREE_DIAMETER_CM,
    TREES,
    Frame,
    Status,
)

_CM_PER_INCH = 2.54
_GREATEST_DIAMETER_CM = 1000  # wider than any tree in the United States
_GREATEST_PER_ACRE = 1200  # a sapling on a sixteenth of the microplots
_MACROPLOT_PER_ACRE = 1.5  # an expansion below this is a macroplot's
_CUTTING = range(80, 90)  # AGENTCD
_INGROWTH = 1  # RECONCILECD
_MOVED = 2  # DIACHECK

_COLUMNS = [
    *declare("int", "SPCD STATUSCD"),
    Column("DIA", "float", units="in"),
    *declare("float", "TPA_UNADJ", required=False),
    *declare("int", "CN PLT_CN PREV_TRE_CN SUBP TREE CONDID PREVCOND", required=False),
    *declare("int", "AGENTCD RECONCILECD DIACHECK DIAHTCD", required=False),
]
_SPECIES_COLUMNS = [
    *declare("int", "SPCD"),
    *declare("text", "GENUS SPECIES"),
    *declare("text", "COMMON_NAME", required=False),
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
    refuse_metric(rows)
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
    records = rows.distinct("visit", "SUBP", "TREE", "CN")
    count(reading, "set_aside_tree_records_duplicate", len(rows) - len(records))
    return records


def _need(rows: Rows, satisfied: NDArray[np.bool_], columns: str) -> None:
    if not satisfied.all():
        raise InputError(f"{rows.place(satisfied.argmin())}: expected the columns {columns}.")


def all_trees_left(records: Rows, visit_count: int) -> NDArray[np.bool_]:
    """For each visit, whether it has tree records and all of them are out of the sample."""
    left = records["STATUSCD"] == Status.LEFT_SAMPLE
    return _any(records["visit"], left, visit_count) & ~_any(records["visit"], ~left, visit_count)


def _any(visit: NDArray[np.intp], which: NDArray[np.bool_], visit_count: int) -> NDArray[np.bool_]:
    return np.bincount(visit[which], minlength=visit_count) > 0


def link_records(records: Rows, visits: Rows) -> Rows:
    """The records of `visits`, each with the same stem's record at the previous visit."""
    visit = find([records["visit"]], [visits["row"]])
    records = records.add(visit_index=visit)
    earlier_visit = visits["previous"][visit]
    previous = find([records["PREV_TRE_CN"]], [records["CN"]])
    by_number = ~records.has("CN", "PREV_TRE_CN")
    if by_number.any():
        stem = [records["SUBP"].clip(min=0), records["TREE"]]
        previous = np.where(by_number, find([earlier_visit, *stem], [visit, *stem]), previous)
    return records.add(
        previous=first_claims(np.where(pick(visit, previous) == earlier_visit, previous, NONE)),
        seen_before=(previous >= 0) | (records["PREV_TRE_CN"] > 0),
    )


def on_other_ground(records: Rows, visits: Rows) -> NDArray[np.bool_]:
    """Visits that only their plot number ties to one before, and that found none of its living trees."""
    visit = records["visit_index"]
    had_trees = pick(_any(visit, records["STATUSCD"] == Status.ALIVE, len(visits)), visits["previous"], False)
    found_one = _any(visit, records["previous"] >= 0, len(visits))
    return had_trees & ~found_one & ~visits.has("CN", "PREV_PLT_CN")


def trees_of(records: Rows, visits: Rows, land: Land, reading: Reading) -> xr.Dataset:
    visit = records["visit_index"]
    diameter = _diameters(records, reading)
    condition = land.status(visits["CN"][visit], records["CONDID"])
    on_forest = np.where(condition < 0, visits["forest_share"][visit] > 0, condition == FOREST)
    unmeasured = (records["STATUSCD"] == Status.ALIVE) & np.isnan(diameter)
    cut = (records["STATUSCD"] == Status.DEAD) & np.isin(records["AGENTCD"], _CUTTING)
    status = np.select([~on_forest | unmeasured, cut], [Status.LEFT_SAMPLE, Status.CUT], records["STATUSCD"])

    previous = records["previous"]
    kept = set_aside(
        reading,
        "tree_records",
        {
            "no_status": records["STATUSCD"] < 0,
            "no_species": records["SPCD"] < 0,
            "not_on_forest_land": ~on_forest & (previous < 0),
            "alive_without_diameter": unmeasured & (previous < 0),
        },
    )
    count(reading, "tree_records_censored_land_left_forest", (kept & ~on_forest).sum())
    count(reading, "tree_records_censored_alive_without_diameter", (kept & on_forest & unmeasured).sum())

    alive = status == Status.ALIVE
    due = kept & alive & np.isin(visit, visits["previous"])
    lost = due & ~np.isin(np.arange(len(records)), previous[kept])
    count(reading, "tree_records_alive_and_never_followed_up", lost.sum())
    frame = _frames(records, diameter, visits["MACRO_BREAKPOINT_DIA"][visit])
    point, earlier_point = records["DIAHTCD"], pick(records["DIAHTCD"], previous)
    moved = (records["DIACHECK"] == _MOVED) | ((point != earlier_point) & (point > 0) & (earlier_point > 0))
    arrays = {
        "visit_index": visit,
        "condition_index": records["condition_index"],
        "previous": pick(np.where(kept, np.cumsum(kept) - 1, NONE), previous),
        "species": records["SPCD"],
        "status": status,
        "diameter": diameter,
        "per_ha": _expansions(records, frame, status, np.isfinite(diameter), kept, reading),
        "frame": frame,
        "recruit": alive & (diameter < TREE_DIAMETER_CM) & _grew_in(records, visits, land),
        "comparable": ~moved,
    }
    return dataset(TREES, {name: array[kept] for name, array in arrays.items()})


def _diameters(records: Rows, reading: Reading) -> NDArray[np.float64]:
    diameter = np.round(records["DIA"].clip(-1, 1e6) * _CM_PER_INCH, 6)
    impossible = (diameter < LEAST_DIAMETER_CM) | (diameter > _GREATEST_DIAMETER_CM)
    sentence = "A DIA under 1 inch or over 10 m is taken as missing."
    flag(reading, "tree_records_impossible_diameter", records, impossible, sentence)
    return np.where(impossible, np.nan, diameter)


def _frames(
    records: Rows, diameter: NDArray[np.float64], breakpoint: NDArray[np.float64]
) -> NDArray[np.int8]:
    """The frame of each record; one without a diameter keeps that of the record before."""
    per_acre = records["TPA_UNADJ"]
    large = np.where(
        breakpoint > 0, records["DIA"] >= breakpoint, (per_acre > 0) & (per_acre < _MACROPLOT_PER_ACRE)
    )
    frame = np.select([diameter < TREE_DIAMETER_CM, large], [Frame.MICROPLOT, Frame.MACROPLOT], Frame.SUBPLOT)
    return np.where(np.isnan(diameter), pick(frame, records["previous"], Frame.SUBPLOT), frame)


def _expansions(
    records: Rows,
    frame: NDArray[np.int8],
    status: NDArray[np.int64],
    measured: NDArray[np.bool_],
    kept: NDArray[np.bool_],
    reading: Reading,
) -> NDArray[np.float64]:
    per_acre = records["TPA_UNADJ"]
    stated = (per_acre > 0) & (per_acre <= _GREATEST_PER_ACRE)
    lacking = kept & (status == Status.ALIVE) & ~stated & records.has("TPA_UNADJ")
    sentence = "Living trees with a missing or impossible TPA_UNADJ are expanded by the national design."
    flag(reading, "tree_records_without_expansion", records, lacking, sentence)
    per_ha = np.where(stated, per_acre / ACRE_HA, 1 / np.array(FRAME_HA)[frame])
    return np.where(measured & (status != Status.LEFT_SAMPLE), per_ha, 0)


def _grew_in(records: Rows, visits: Rows, land: Land) -> NDArray[np.bool_]:
    """Whether a stem is new since the previous visit, on land that was forest then."""
    visit = records["visit_index"]
    earlier_land = land.status(pick(visits["CN"], visits["previous"])[visit], records["PREVCOND"])
    return (
        ~records["seen_before"]
        & (visits["kept_share"][visit] > 0)
        & ((records["RECONCILECD"] == _INGROWTH) | (records["RECONCILECD"] < 0))
        & ((earlier_land == FOREST) | (earlier_land < 0))
    )


def species_of(database: Database, species: NDArray[np.int32], reading: Reading) -> xr.Dataset:
    """The names of every listed species, so that an absent one is told from a misspelt one.

    One that the list lacks keeps its trees, as an unknown.
    """
    listed = database.read("REF_SPECIES", _SPECIES_COLUMNS)
    codes = np.union1d(species, listed["SPCD"][(listed["SPCD"] >= 0) & (listed["GENUS"] != "")])
    row = find([codes], [listed["SPCD"]])
    genus, epithet, common = (pick(listed[name], row, "") for name in ("GENUS", "SPECIES", "COMMON_NAME"))
    unknown = genus == ""
    if unknown.any():
        count(reading, "tree_records_unknown_species", np.isin(species, codes[unknown]).sum())
        shown = ", ".join(map(str, codes[unknown][:10]))
        reading.notes.append(f"REF_SPECIES does not name SPCD {shown}. Such trees have the genus Unknown.")
    genus[unknown], epithet[unknown] = "Unknown", [f"SPCD{code}" for code in codes[unknown]]
    names = [f"{first} {second or 'spp.'}" for first, second in zip(genus, epithet, strict=True)]
    return dataset(SPECIES, {"code": codes, "genus": genus, "name": names, "common_name": common})
