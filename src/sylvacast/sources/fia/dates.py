"""The dates of visits and the intervals between them, each checked against the others.

An interval is `REMPER`, or else the time between the dates of measurement, or else that between the `INVYR`s.
If `REMPER` is over 1.5 years from the time between the visits, or 4 years without `MEASYEAR`, the one that is
nearer to the difference in `INVYR` is used.

Tables are refused if a `MEASYEAR` is over 8 years from its `INVYR`, or if a few visits lie over 20 years from
the rest of their state's.
"""

import numpy as np
from numpy.typing import NDArray

from sylvacast.errors import InputError
from sylvacast.sources.fia.ledger import flag
from sylvacast.sources.fia.rows import Rows, pick
from sylvacast.sources.reading import Reading

OFF_PANEL = 9999  # INVYR
_YEARS = range(1900, 2200)
_MOST_YEARS_FROM_PANEL = 8
_SUSPECT_GAP, _IMPOSSIBLE_GAP = 20, 50  # years in which a state has no visit
_SHORTEST_INTERVAL = 0.1
_DATED_TOLERANCE, _UNDATED_TOLERANCE = 1.5, 4.0  # years between REMPER and the time elapsed


def dated(visits: Rows) -> Rows:
    """`visits` with the `year` and the decimal `time` of each."""
    visits.expect("INVYR", np.isin(visits["INVYR"], [*_YEARS, OFF_PANEL]), "a year of four digits")
    known = visits["MEASYEAR"] > 0
    visits.expect("MEASYEAR", np.isin(visits["MEASYEAR"], _YEARS) | ~known, "a year")
    year = np.where(known, visits["MEASYEAR"], visits["INVYR"])
    has_month = known & (visits["MEASMON"] >= 1) & (visits["MEASMON"] <= 12)
    return visits.add(year=year, time=year + np.where(has_month, (visits["MEASMON"] - 0.5) / 12, 0.5))


def refuse_stray_years(visits: Rows) -> None:
    """One mistyped year would move the start of a projection, and the years of climate that it needs."""
    year = visits["year"]
    if (far := np.abs(year - visits["INVYR"]) > _MOST_YEARS_FROM_PANEL).any():
        visits.expect("MEASYEAR", ~far, f"a year near its INVYR, {visits['INVYR'][far.argmax()]}")
    for state in np.unique(visits["STATECD"]):
        own = visits["STATECD"] == state
        years = np.unique(year[own])
        for last, gap in zip(years, np.diff(years), strict=False):
            stray = min(own & (year > last), own & (year <= last), key=np.count_nonzero)
            if gap > _IMPOSSIBLE_GAP or (gap > _SUSPECT_GAP and stray.sum() <= own.sum() / 10):
                row, others = stray.argmax(), year[own & ~stray]
                raise InputError(
                    f"{visits.place(row)}: found a visit in {year[row]}; expected a year near those of the "
                    f"state's other visits, {others.min()} to {others.max()}."
                )


def intervals(visits: Rows, previous: NDArray[np.intp], reading: Reading) -> NDArray[np.float64]:
    """REMPER, or else the time elapsed. If they disagree, the one nearer to the years between the panels."""
    stated, elapsed = visits["REMPER"], visits["time"] - pick(visits["time"], previous, np.nan)
    both_dated = (visits["MEASYEAR"] > 0) & (pick(visits["MEASYEAR"], previous) > 0)
    tolerance = np.where(both_dated, _DATED_TOLERANCE, _UNDATED_TOLERANCE)
    possible = stated >= _SHORTEST_INTERVAL
    disagree = (previous >= 0) & np.isfinite(stated) & (~possible | (np.abs(stated - elapsed) > tolerance))
    sentence = "Where REMPER contradicts the dates of the visits, the one that agrees with INVYR is used."
    flag(reading, "visits_impossible_interval", visits, disagree, sentence)
    panels = visits["INVYR"] - pick(visits["INVYR"], previous)
    trusted = possible & (~disagree | (np.abs(stated - panels) < np.abs(elapsed - panels)))
    return np.where(trusted, stated, elapsed)
