"""Which new stems grew past the least diameter since the previous visit.

A new stem is a recruit, or was missed before, or is ongrowth: it was large enough already, and has grown
onto a larger nested plot or into the reach of the angle gauge.

The fastest growth is 1.5 times the 99th percentile of the yearly growth of remeasured stems, or of the stem's
own species if that is greater. With no remeasured stem it is 2.5 cm a year.

- A stem that was recorded below the least diameter at the previous visit is a recruit.
- One on the smallest fixed plot is a recruit, unless it needed more than the fastest growth and more than 1
  cm a year, in which case it was missed.
- One on any other plot is ongrowth if it needed more than the fastest growth. Otherwise it is undecided.

The falls in the `per_ha` of survivors of the same sizes add up to an unbiased estimate of ongrowth. The
undecided stems that needed the most growth are ongrowth, up to that sum, and the rest are recruits, each with
its own `per_ha`. This is done over all plots and years together, and apart for each species that has 50
increments. So the total is right on average, but a single stem may be on the wrong side, and a small tree
that was missed passes for a recruit.
"""

import numpy as np
import pandas as pd

from sylvacast.inventory import PlotDesign
from sylvacast.sources.tidy.tables import Tables
from sylvacast.store.variables.inventory import Status

_FAST_QUANTILE, _BEYOND_FAST = 0.99, 1.5
_ALWAYS_POSSIBLE_CM_A_YEAR, _POSSIBLE_UNSEEN_CM_A_YEAR = 1.0, 2.5
_LEAST_INCREMENTS = 50  # for a species to be judged apart from the others
_SAME_AREA = 0.98


def find_recruits(stems: pd.DataFrame, visits: pd.DataFrame, design: PlotDesign, tables: Tables) -> pd.Series:
    interval = visits["interval"].to_numpy()[stems["visit"]]
    diameter, previous = stems["diameter_cm"], stems["previous"].to_numpy()
    alive = stems["status"] == Status.ALIVE
    new, survivor = alive & stems["new"] & np.isfinite(interval), alive & (previous >= 0)
    growth = ((diameter - diameter.to_numpy()[previous]) / interval).where(survivor & stems["comparable"])
    apart = growth.groupby(stems["species"]).transform("count") >= _LEAST_INCREMENTS
    group = stems["species"].where(apart, -1)
    fast = np.fmax(
        growth.groupby(group).transform("quantile", _FAST_QUANTILE), growth.quantile(_FAST_QUANTILE)
    )
    fastest = (_BEYOND_FAST * fast).fillna(_POSSIBLE_UNSEEN_CM_A_YEAR)
    needed = (diameter - design.least_cm) / interval

    # Only a stem on more than the smallest area can have been out of reach before.
    greatest = stems["per_ha"].groupby(visits["plot_index"].to_numpy()[stems["visit"]]).transform("max")
    larger = (stems["frame"] > 0) | bool(design.nested[0].baf) | (stems["per_ha"] < _SAME_AREA * greatest)
    missed = new & ~larger & ~stems["was_below"] & (needed > fastest.clip(lower=_ALWAYS_POSSIBLE_CM_A_YEAR))
    doubtful = larger & (needed <= fastest)
    ongrowth = (stems["per_ha"].to_numpy()[previous] - stems["per_ha"]).where(doubtful & survivor, 0)
    candidates = stems.assign(group=group, needed=needed)[new & doubtful & ~stems["was_below"]]
    recruit = new & (stems["was_below"] | (~larger & ~missed))
    recruit[candidates.index] = _beyond_ongrowth(candidates, ongrowth.groupby(group).sum())

    tables.counts["recruits"] += int(recruit.sum())
    tables.counts["new_trees_ongrowth"] += int((new & larger & ~recruit).sum())
    sentence = "New trees that are too large to have grown past the least diameter in time are not recruits."
    tables.flag("new_trees_missed_before", stems["line"][missed], sentence)
    return recruit


def _beyond_ongrowth(candidates: pd.DataFrame, ongrowth: pd.Series) -> pd.Series:
    """The new stems that needed the least growth, as many per hectare as `ongrowth` leaves unexplained.

    A survivor whose `per_ha` falls from 100 to 25 stood for 100 stems, and now for 25. The other 75 are in
    the sample as new stems. So the sum of those falls is an unbiased estimate of the ongrowth.
    """
    ordered = candidates.sort_values("needed", ascending=False, kind="stable")
    passed = ordered.groupby("group")["per_ha"].cumsum() - ordered["per_ha"] / 2
    return (passed > ordered["group"].map(ongrowth)).reindex(candidates.index)
