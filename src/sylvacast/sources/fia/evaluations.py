"""Which of a state's evaluations give its totals: the latest that cover it, with no land counted twice.

Each state uses its evaluation of current volume, by `POP_EVAL_TYP`, with the latest `END_INVYR`; of two, the
one with more plots. Some states are evaluated in parts, so an evaluation is judged by the plots that it
covers. Parts that share no plot are added, as in Alaska. An earlier evaluation of the whole state replaces
later parts that leave some of it out, as in Texas. One that includes forest plots of another design is passed
over, with a note.

An evaluation is refused if `PLOT` or `POP_STRATUM` lacks one of its plots or strata, or if it has over 1%
fewer plots than `P2POINTCNT` says. It is also refused if a unit's `EXPNS` add up to over 2% more or less than
`AREA_USED` in `POP_ESTN_UNIT`, or if an adjustment factor is over 10. Such a flaw in an evaluation of another
year, or of change, only leaves that evaluation out.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sylvacast.errors import InputError
from sylvacast.sources.fia.database import Database
from sylvacast.sources.fia.rows import Rows, declare, find
from sylvacast.sources.reading import Reading

_CURRENT_VOLUME, _CHANGE = 1, 3  # the last two digits of such an EVALID
_AREA_TOLERANCE = 0.05  # evaluations of the same land differ by less
_UNIT_TOLERANCE = 0.02
_SHORTEST_CYCLE = 5

_EVALUATIONS = [*declare("int", "EVALID STATECD END_INVYR"), *declare("int", "CN", required=False)]
_UNITS = [*declare("int", "CN EVALID", required=False), *declare("float", "AREA_USED", required=False)]
_TYPES = [*declare("int", "EVAL_CN"), *declare("text", "EVAL_TYP")]


@dataclass(frozen=True, eq=False)
class Evaluation:
    evalid: int
    state: int
    year: int
    of_volume: bool
    of_area: bool
    of_change: bool
    members: Rows
    strata: Rows
    units: Rows

    @property
    def acres(self) -> float:
        return float(np.nansum(self.members["acres"]))

    def kept(self, name: str) -> np.ndarray:
        """A column of the members whose visits are kept."""
        return np.asarray(self.members[name][self.members["visit_index"] >= 0])

    def overlaps(self, other: "Evaluation") -> bool:
        """They share a plot; or they are a cycle apart on like land, as when plots were numbered anew."""
        return bool(
            np.isin(self.kept("plot"), other.kept("plot")).any()
            or (
                abs(self.year - other.year) >= _SHORTEST_CYCLE
                and abs(self.acres - other.acres) <= _AREA_TOLERANCE * self.acres
                and np.isin(self.kept("county"), other.kept("county")).mean() > 0.5
            )
        )

    def exceeds(self, parts: Sequence["Evaluation"]) -> bool:
        """Whether it has more land than `parts` together, and forest on plots that they lack."""
        beyond = ~np.isin(self.kept("plot"), np.concatenate([part.members["plot"] for part in parts]))
        forest = self.kept("acres") * self.kept("forest_share")
        more_land = self.acres > (1 + _AREA_TOLERANCE) * sum(part.acres for part in parts)
        return bool(more_land and forest[beyond].sum() > _AREA_TOLERANCE * forest.sum())


def choose_evaluations(
    location: str,
    evaluations: Sequence[Evaluation],
    evalids: Collection[int],
    states: Sequence[int],
    reading: Reading,
) -> list[Evaluation]:
    """For each state, the evaluations asked for, or else its latest of current volume."""
    offered = [each for each in evaluations if each.of_volume or each.of_area]
    if unknown := set(evalids) - {each.evalid for each in offered}:
        latest = ", ".join([str(each.evalid) for each in offered if each.of_volume][:10]) or "none"
        raise InputError(
            f"{location}: found no EVALID {min(unknown)} of current volume or area with plots in "
            f"the states read. The latest are: {latest}."
        )
    chosen = []
    for state in states:
        own = [each for each in offered if each.state == state]
        if asked := [each for each in own if each.evalid in evalids]:
            _check_asked(location, asked)
            chosen += asked
        else:
            chosen += _latest_usable([each for each in own if each.of_volume] or own, reading)
    return chosen


def read_evaluations(
    database: Database, evalids: Collection[int], members: Rows, strata: Rows
) -> list[Evaluation]:
    """Those of volume, area or change: the latest first, and of those the one with most plots."""
    rows = database.read("POP_EVAL", _EVALUATIONS).distinct("EVALID")
    types = database.read("POP_EVAL_TYP", _TYPES)
    units = database.read("POP_ESTN_UNIT", _UNITS)
    units = units.take(~pd.Index(units["CN"]).duplicated())
    volume, area, change = (
        np.isin(rows["CN"], types["EVAL_CN"][types["EVAL_TYP"] == t])
        for t in ("EXPVOL", "EXPCURR", "EXPGROW")
    )
    untyped = ~np.isin(rows["CN"], types["EVAL_CN"])
    volume |= untyped & (rows["EVALID"] % 100 == _CURRENT_VOLUME)
    area |= untyped & np.isin(rows["EVALID"], list(evalids))
    change |= untyped & (rows["EVALID"] % 100 == _CHANGE)
    members_of = pd.Series(members["evalid"]).groupby(members["evalid"]).indices
    found = []
    for row in np.flatnonzero(volume | area | change):
        evalid, state, year = (int(rows[name][row]) for name in ("EVALID", "STATECD", "END_INVYR"))
        own = members.take(np.asarray(members_of.get(evalid, []), np.intp))
        own_strata, own_units = (each.take(each["EVALID"] == evalid) for each in (strata, units))
        if len(own) or len(own_strata):
            kinds = bool(volume[row]), bool(area[row]), bool(change[row])
            found.append(Evaluation(evalid, state, year, *kinds, own, own_strata, own_units))
    return sorted(found, key=lambda each: (each.year, len(each.members), each.evalid), reverse=True)


def other_years(
    evaluations: Sequence[Evaluation], chosen: Sequence[Evaluation], reading: Reading
) -> list[Evaluation]:
    """The evaluations of volume that the kept visits can give, beside the `chosen`."""
    others = [each for each in evaluations if each.of_volume and each not in chosen]
    usable = list(filter(_is_usable, others))
    if left_out := sorted(each.evalid for each in others if each not in usable):
        reading.notes.append(
            f"The history leaves out EVALID {', '.join(map(str, left_out))}, whose plots are of a periodic "
            "inventory or are not all in the tables."
        )
    return usable


def of_change(
    evaluations: Sequence[Evaluation], chosen: Sequence[Evaluation], visits: Rows
) -> dict[Evaluation, Evaluation]:
    """The evaluations of change, each with that of the `chosen` whose land and year it has."""
    found: dict[Evaluation, Evaluation] = {}
    for current in chosen:
        alike = [
            each
            for each in evaluations
            if each.of_change
            and (each.state, each.year) == (current.state, current.year)
            and each not in found
            and each.overlaps(current)
            and each.acres <= (1 + _AREA_TOLERANCE) * current.acres
            and _is_usable(each)
            and (visits["previous"][each.kept("visit_index")] >= 0).any()
        ]
        if alike:
            found[max(alike, key=lambda each: each.acres)] = current
    return found


def _is_usable(evaluation: Evaluation) -> bool:
    try:
        _require_whole(evaluation)
    except InputError:
        return False
    return not _unusable(evaluation)


def _check_asked(location: str, asked: Sequence[Evaluation]) -> None:
    for number, evaluation in enumerate(asked):
        _require_whole(evaluation)
        if problem := _unusable(evaluation):
            raise InputError(f"{location}: evaluation {evaluation.evalid} {problem}. Choose another.")
        for other in filter(evaluation.overlaps, asked[:number]):
            raise InputError(
                f"{location}: the `evalids` {other.evalid} and {evaluation.evalid} cover the same land; "
                "expected one for each state, or for each part of it."
            )


def _latest_usable(offered: Sequence[Evaluation], reading: Reading) -> list[Evaluation]:
    if offered:
        _require_whole(offered[0])  # with a gap, it could pass for a part of the state
    chosen = _covering(offered)
    for evaluation in chosen:
        _require_whole(evaluation)
        if problem := _unusable(evaluation):
            reading.notes.append(f"Evaluation {evaluation.evalid} {problem}, so it gives no totals.")
            rest = [each for each in offered if each is not evaluation and each.kept("plot").size]
            return _latest_usable(rest, reading)
    return chosen


def _covering(offered: Sequence[Evaluation]) -> list[Evaluation]:
    """The latest, with any of other parts of the state. An earlier one of the whole replaces its parts."""
    chosen = list(offered[:1])
    for evaluation in offered[1:]:
        if evaluation.kept("plot").size:
            parts = list(filter(evaluation.overlaps, chosen))
            if not parts or evaluation.exceeds(parts):
                chosen = [*(each for each in chosen if each not in parts), evaluation]
    return chosen


def _unusable(evaluation: Evaluation) -> str:
    """Why the kept visits cannot give an evaluation's totals; nothing if they can."""
    lost = evaluation.members["lost"].sum()
    return f"lacks {lost} of its visits, which are set aside" if lost else ""


def _require_whole(evaluation: Evaluation) -> None:
    """Refuse an evaluation whose plots or strata are not all in the tables."""
    members, strata = evaluation.members, evaluation.strata
    advice = "filtered or cut short? Give the whole table, choose other `evalids`, or remove the POP tables."
    for gap, column, table in (
        (members["lost"] & members["absent"], "PLT_CN", "PLOT"),
        (members["stratum"] < 0, "STRATUM_CN", "POP_STRATUM"),
    ):
        if gap.any():
            row = gap.argmax()
            raise InputError(
                f"{members.place(row)}, column {column}: found {members[column][row]}, which {table} lacks. "
                f"Evaluation {evaluation.evalid} misses {gap.sum():,} of its {len(members):,} plots. "
                f"Was {table} {advice}"
            )
    short = (strata["P2POINTCNT"] - strata["plots"]).clip(min=0)
    if not len(members) or short.sum() > 0.01 * len(members):
        row = short.argmax()
        raise InputError(
            f"{strata.place(row)}: found {strata['plots'][row]} plots in this stratum; expected "
            f"{max(strata['P2POINTCNT'][row], 1)}. Evaluation {evaluation.evalid} has {len(members):,} plots "
            f"and lacks {short.sum() or 'them all'}. Was POP_PLOT_STRATUM_ASSGN {advice}"
        )
    if (strata["ESTN_UNIT_CN"] >= 0).all():
        _require_areas(evaluation.units, strata)


def _require_areas(units: Rows, strata: Rows) -> None:
    """The strata add up to the areas of their estimation units."""
    unit, stated = find([strata["ESTN_UNIT_CN"]], [units["CN"]]), units["AREA_USED"]
    found = np.bincount(unit + 1, strata["EXPNS"] * strata["plots"], len(units) + 1)[1:]
    # A small unit may have no plots, so one without any is judged against the whole.
    allowed = _UNIT_TOLERANCE * np.where(found > 0, stated, np.nansum(stated))
    if (wrong := np.abs(found - stated) > allowed).any():
        row = wrong.argmax()
        raise InputError(
            f"{units.place(row)}, column AREA_USED: found {stated[row]:,.0f} acres, but this unit's plots "
            f"stand for {found[row]:,.0f} by EXPNS. Is POP_STRATUM whole, and in acres?"
        )
