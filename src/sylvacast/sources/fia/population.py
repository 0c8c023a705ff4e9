"""The POP tables: one evaluation for each state, its strata and the visits that it samples."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.land import Land
from sylvacast.sources.fia.rows import Rows, declare, find, pick
from sylvacast.sources.reading import Reading
from sylvacast.store.schema import dataset
from sylvacast.store.variables.fia import ACRE_HA, SAMPLE, STRATA, Frame

_NEEDED = ("POP_EVAL", "POP_STRATUM", "POP_PLOT_STRATUM_ASSGN")
_ADJUSTMENTS = ("ADJ_FACTOR_MICR", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MACR")  # in the order of Frame
_CURRENT_VOLUME = 1  # the last two digits of such an EVALID

_EVALUATIONS = [*declare("int", "EVALID STATECD END_INVYR"), *declare("int", "CN", required=False)]
_TYPES = [*declare("int", "EVAL_CN"), *declare("text", "EVAL_TYP")]
_STRATA = [
    *declare("int", "CN EVALID"),
    *declare("int", "ESTN_UNIT_CN ESTN_UNIT P2POINTCNT", required=False),
    *declare("float", "EXPNS"),
    *declare("float", " ".join(_ADJUSTMENTS), required=False),
]


def add_population(
    database: Database, evalids: Collection[int], visits: Rows, land: Land, reading: Reading
) -> None:
    """Add the groups `strata` and `sample`, or a note that says why there are no totals."""
    if missing := [table for table in _NEEDED if table not in database]:
        if evalids:
            raise InputError(f"{database.location}: `evalids` needs {', '.join(missing)}; found none.")
        reading.notes.append(f"Without {', '.join(missing)}, there are no totals for an area.")
        return
    strata = database.read("POP_STRATUM", _STRATA).distinct("CN")
    members = database.read("POP_PLOT_STRATUM_ASSGN", declare("int", "STRATUM_CN PLT_CN"))
    members = members.distinct("STRATUM_CN", "PLT_CN")
    members = members.add(
        evalid=pick(strata["EVALID"], find([members["STRATUM_CN"]], [strata["CN"]])),
        visit_index=find([members["PLT_CN"]], [visits["CN"]]),
    )
    chosen = _choose(database, evalids, set(visits["STATECD"].tolist()), members["evalid"], reading)
    for evalid in list(chosen):
        if problem := _incomplete(members.take(members["evalid"] == evalid), land):
            if evalid in evalids:
                raise InputError(f"{database.location}: evaluation {evalid} {problem}. Choose another.")
            reading.notes.append(f"Evaluation {evalid} {problem}, so totals leave its state out.")
            del chosen[evalid]
    if chosen:
        members = members.take(np.isin(members["evalid"], list(chosen)))
        strata = strata.take(np.isin(strata["CN"], members["STRATUM_CN"]))
        reading.groups |= _groups(strata, members, chosen, visits, land, reading)
        reading.counts["plots_in_evaluations"] = len(members)


def _choose(
    database: Database,
    evalids: Collection[int],
    states: set[int],
    sampled: NDArray[np.int64],
    reading: Reading,
) -> dict[int, int]:
    """EVALID and END_INVYR of each state's evaluation: the one asked for, or the latest of current volume."""
    rows = database.read("POP_EVAL", _EVALUATIONS).distinct("EVALID")
    types = database.read("POP_EVAL_TYP", _TYPES)
    volume, area = (
        np.isin(rows["CN"], types["EVAL_CN"][types["EVAL_TYP"] == t]) for t in ("EXPVOL", "EXPCURR")
    )
    untyped = ~np.isin(rows["CN"], types["EVAL_CN"])
    table = pd.DataFrame(
        {
            "state": rows["STATECD"],
            "asked": np.isin(rows["EVALID"], list(evalids)),
            "volume": volume | (untyped & (rows["EVALID"] % 100 == _CURRENT_VOLUME)),
            "year": rows["END_INVYR"],
            "plots": pd.Series(sampled).value_counts().reindex(rows["EVALID"], fill_value=0).to_numpy(),
            "evalid": rows["EVALID"],
        }
    )
    current = table.volume | area | (table.asked & untyped)
    table = table[current & table.state.isin(states) & (table.plots > 0)]
    if unknown := set(evalids) - set(table.evalid):
        offered = ", ".join(map(str, table[table.volume].sort_values("year").evalid[-10:])) or "none"
        raise InputError(
            f"{database.location}: found no EVALID {min(unknown)} of current volume or area with plots in "
            f"the states read. The latest are: {offered}."
        )
    if table[table.asked].state.duplicated().any():
        raise InputError(f"{database.location}: found two `evalids` of one state; expected one for each.")
    best = table.sort_values(["state", "asked", "volume", "year", "plots", "evalid"]).groupby("state").last()
    for state in sorted(states - set(best.index)):
        reading.notes.append(f"State {state} has no evaluation of current volume, so totals leave it out.")
    return dict(zip(best.evalid.tolist(), best.year.tolist(), strict=True))


def _incomplete(members: Rows, land: Land) -> str:
    """Why the stored visits cannot give an evaluation's totals; nothing if they can."""
    lost = (members["visit_index"] < 0) & (land.forest_share(members["PLT_CN"]) != 0)
    return f"lacks {lost.sum()} of its visits, which are absent or set aside" if lost.any() else ""


def _groups(
    strata: Rows, members: Rows, end_years: dict[int, int], visits: Rows, land: Land, reading: Reading
) -> dict[str, xr.Dataset]:
    stratum, visit = find([members["STRATUM_CN"]], [strata["CN"]]), members["visit_index"]
    plot_counts = np.bincount(stratum)
    strata.expect("EXPNS", strata["EXPNS"] >= 0, "the acres that one plot stands for")
    complete = (strata["P2POINTCNT"] < 0) | (strata["P2POINTCNT"] == plot_counts)
    if not complete.all():
        reading.notes.append(
            f"{(~complete).sum()} strata do not have as many plots as their P2POINTCNT says. "
            "Totals cover the plots that are there, and will differ from FIA's."
        )

    forest = pick(visits["forest_share"], visit, 0)
    on_macroplot = np.nan_to_num(land.forest_share(members["PLT_CN"], macroplot_only=True))
    forest = np.fmax(forest, land.forest_share(members["PLT_CN"]))  # as given, even a hair over 1
    trees = reading.groups["trees"]
    counted = np.zeros((len(visits) + 1, len(Frame)), bool)  # the last row is for visits set aside
    live = trees.per_ha.values > 0
    counted[trees.visit_index.values[live], trees.frame.values[live]] = True
    counted = counted[visit]
    counted[:, Frame.SUBPLOT] |= forest > on_macroplot
    counted[:, Frame.MACROPLOT] |= on_macroplot > 0
    for frame, name in zip(Frame, _ADJUSTMENTS, strict=True):
        needed = np.bincount(stratum, counted[:, frame]) > 0
        strata.expect(name, ~needed | (strata[name] > 0), f"a factor for the stratum's {frame.name.lower()}s")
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
