"""The POP tables: the strata of each state's evaluations, and the visits that they sample."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from sylvacast.errors import InputError
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.evaluations import (
    Evaluation,
    choose_evaluations,
    of_change,
    other_years,
    read_evaluations,
)
from sylvacast.sources.fia.land import ConditionTables
from sylvacast.sources.fia.rows import Rows, declare, find, pick
from sylvacast.sources.fia.visits import NO_FOREST
from sylvacast.sources.reading import Reading
from sylvacast.store.schema import dataset
from sylvacast.store.variables.fia import ACRE_HA, Frame
from sylvacast.store.variables.inventory import CURRENT_EVALID, SAMPLE, STRATA

_NEEDED = ("POP_EVAL", "POP_STRATUM", "POP_PLOT_STRATUM_ASSGN")
_ADJUSTMENTS = ("ADJ_FACTOR_MICR", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MACR")  # in the order of Frame
_GREATEST_ADJUSTMENT = 10  # a stratum of which crews reached a tenth

_MEMBERS = [*declare("int", "STRATUM_CN PLT_CN"), *declare("int", "EVALID", required=False)]
_STRATA = [
    *declare("int", "CN EVALID"),
    *declare("int", "ESTN_UNIT_CN ESTN_UNIT P2POINTCNT", required=False),
    *declare("float", "EXPNS"),
    *declare("float", " ".join(_ADJUSTMENTS), required=False),
]


def add_population(
    database: Database,
    evalids: Collection[int],
    every_visit: Rows,
    visits: Rows,
    land: ConditionTables,
    reading: Reading,
) -> None:
    """Add the groups `strata` and `sample`, or a note that says why there are no totals."""
    if missing := [table for table in _NEEDED if table not in database]:
        if evalids:
            raise InputError(f"{database.location}: `evalids` needs {', '.join(missing)}; found none.")
        reading.notes.append(f"Without {', '.join(missing)}, there are no totals for an area.")
        return
    strata = database.read("POP_STRATUM", _STRATA).distinct("CN")
    members = _members(database, strata, every_visit, visits, land)
    if len(members) and not len(strata):
        raise InputError(f"{members.place(0)}: this plot has a stratum, but POP_STRATUM has no rows.")
    strata = strata.add(plots=np.bincount(members["stratum"] + 1, minlength=len(strata) + 1)[1:])
    states = np.unique(visits["STATECD"]).tolist()
    evaluations = [
        each for each in read_evaluations(database, evalids, members, strata) if each.state in states
    ]
    chosen = choose_evaluations(database.location, evaluations, evalids, states, reading)
    for state in sorted(set(states) - {evaluation.state for evaluation in chosen}):
        reading.notes.append(f"State {state} has no usable evaluation, so FIA's totals leave it out.")
    if not chosen:
        return

    def members_of(these: Collection[Evaluation]) -> Rows:
        return members.take(np.isin(members["evalid"], [each.evalid for each in these]))

    def add_groups(prefix: str, these: Collection[Evaluation], notes: list[str]) -> None:
        if not these:
            return
        own, end_years = members_of(these), {each.evalid: each.year for each in these}
        own_strata = strata.take(np.isin(strata["CN"], own["STRATUM_CN"]))
        groups = _groups(own_strata, own, end_years, visits, land, reading.groups["trees"], notes)
        reading.groups |= {prefix + name: group for name, group in groups.items()}

    current = members_of(chosen)
    _require_strata(members.take(members["evalid"] < 0), current, visits)
    _note_units_left_out(current, visits, reading)
    add_groups("", chosen, reading.notes)
    reading.counts["plots_in_evaluations"] = len(current)

    # A flaw in an evaluation that was not asked for costs only its own estimates.
    changes = of_change(evaluations, chosen, visits)
    for prefix, these in ("other_", other_years(evaluations, chosen, reading)), ("change_", changes):
        try:
            add_groups(prefix, these, [])
        except InputError:
            add_groups(prefix, [each for each in these if _has_weights(each, visits, land, reading)], [])
    if group := reading.groups.get("change_strata"):
        covered = {change.evalid: each.evalid for change, each in changes.items()}
        group["current_evalid"] = CURRENT_EVALID.label([covered[each] for each in group["evalid"].to_numpy()])


def _has_weights(evaluation: Evaluation, visits: Rows, land: ConditionTables, reading: Reading) -> bool:
    strata, members = evaluation.strata, evaluation.members
    strata = strata.take(strata["plots"] > 0)
    try:
        _groups(
            strata, members, {evaluation.evalid: evaluation.year}, visits, land, reading.groups["trees"], []
        )
    except InputError as error:
        reading.notes.append(f"Evaluation {evaluation.evalid} is left out. {str(error).rpartition('/')[2]}")
        return False
    return True


def _members(
    database: Database, strata: Rows, every_visit: Rows, visits: Rows, land: ConditionTables
) -> Rows:
    """The plots of every evaluation. One is `lost` if it may have forest, and its visit is not kept."""
    members = database.read("POP_PLOT_STRATUM_ASSGN", _MEMBERS).distinct("STRATUM_CN", "PLT_CN")
    stratum = find([members["STRATUM_CN"]], [strata["CN"]])
    visit, row = (find([members["PLT_CN"]], [among["CN"]]) for among in (visits, every_visit))
    treeless = (land.forest_share(members["PLT_CN"]) == 0) | (
        pick(every_visit["PLOT_STATUS_CD"], row) >= NO_FOREST
    )
    counties = np.column_stack([visits["UNITCD"], visits["COUNTYCD"]])
    county = np.unique(counties, axis=0, return_inverse=True)[1]
    return members.add(
        stratum=stratum,
        evalid=np.where(stratum < 0, members["EVALID"], pick(strata["EVALID"], stratum)),
        acres=pick(strata["EXPNS"], stratum, 0),
        visit_index=visit,
        plot=pick(every_visit["plot"], row),
        county=pick(county.ravel(), visit),
        forest_share=pick(visits["forest_share"], visit, 0),
        lost=(visit < 0) & ~treeless,
        absent=row < 0,
    )


def _require_strata(unplaced: Rows, members: Rows, visits: Rows) -> None:
    """A plot of an unknown stratum and evaluation, in a state with totals, may be missing from them."""
    states = pick(visits["STATECD"], members["visit_index"])
    missed = np.isin(pick(visits["STATECD"], unplaced["visit_index"], -2), states)
    missed &= ~np.isin(unplaced["plot"], members["plot"])
    unplaced.expect("STRATUM_CN", ~missed, "a CN of POP_STRATUM, which seems to be filtered or cut short")


def _note_units_left_out(members: Rows, visits: Rows, reading: Reading) -> None:
    plot_is_in = np.isin(visits["plot"], members["plot"])
    for state in np.unique(visits["STATECD"][plot_is_in]):
        own = visits["STATECD"] == state
        forested = visits["UNITCD"][own & (visits["forest_share"] > 0)]
        if units := ", ".join(map(str, np.setdiff1d(forested, visits["UNITCD"][own & plot_is_in]))):
            reading.notes.append(f"Totals cover only part of state {state}: they leave out UNITCD {units}.")


def _groups(
    strata: Rows,
    members: Rows,
    end_years: dict[int, int],
    visits: Rows,
    land: ConditionTables,
    trees: xr.Dataset,
    notes: list[str],
) -> dict[str, xr.Dataset]:
    stratum, visit = find([members["STRATUM_CN"]], [strata["CN"]]), members["visit_index"]
    plot_counts = np.bincount(stratum)
    strata.expect("EXPNS", strata["EXPNS"] >= 0, "the acres that one plot stands for")
    complete = (strata["P2POINTCNT"] < 0) | (strata["P2POINTCNT"] == plot_counts)
    if not complete.all():
        notes.append(
            f"{(~complete).sum()} strata do not have as many plots as their P2POINTCNT says. "
            "Totals cover the plots that are there, and will differ from FIA's."
        )

    forest = pick(visits["forest_share"], visit, 0)
    on_macroplot = np.nan_to_num(land.forest_share(members["PLT_CN"], macroplot_only=True))
    forest = np.fmax(forest, land.forest_share(members["PLT_CN"]))  # as given, even a hair over 1
    counted = np.zeros((len(visits) + 1, len(Frame)), bool)  # the last row is for visits set aside
    live = trees.per_ha.values > 0
    counted[trees.visit_index.values[live], trees.frame.values[live]] = True
    counted = counted[visit]
    counted[:, Frame.SUBPLOT] |= forest > on_macroplot
    counted[:, Frame.MACROPLOT] |= on_macroplot > 0
    for frame, name in zip(Frame, _ADJUSTMENTS, strict=True):
        needed = np.bincount(stratum, counted[:, frame]) > 0
        strata.expect(name, ~needed | (strata[name] > 0), f"a factor for the stratum's {frame.name.lower()}s")
        strata.expect(name, ~needed | (strata[name] <= _GREATEST_ADJUSTMENT), "a factor near 1")
    adjustment = np.nan_to_num(np.column_stack([strata[name] for name in _ADJUSTMENTS]))

    # FIA sets EXPNS to the unit's area times the stratum's weight, over its number of plots.
    expansion = strata["EXPNS"] * ACRE_HA
    units = np.column_stack([strata[name] for name in ("EVALID", "ESTN_UNIT", "ESTN_UNIT_CN")])
    unit = np.unique(units, axis=0, return_inverse=True)[1].ravel()
    area = expansion * plot_counts
    unit_area = np.bincount(unit, area)[unit]
    by_stratum = {
        "evalid": strata["EVALID"],
        "end_year": [end_years[evalid] for evalid in strata["EVALID"]],
        "estimation_unit": unit,
        "unit_area": unit_area,
        "weight": np.divide(area, unit_area, out=np.zeros_like(area), where=unit_area > 0),
        "expansion": expansion,
        "adjustment": adjustment,
    }
    by_member = {
        "visit_index": visit,
        "stratum_index": stratum,
        "forest_share": (forest - on_macroplot) * adjustment[stratum, Frame.SUBPLOT]
        + on_macroplot * adjustment[stratum, Frame.MACROPLOT],
    }
    return {"strata": dataset(STRATA, by_stratum), "sample": dataset(SAMPLE, by_member)}
