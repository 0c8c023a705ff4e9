"""Diameters in centimetres, without those that no tree could have had.

- A `DIA` under 1 inch or over 10 m is taken as missing. So is one that was seen once, and is over three times
  its state's 99.9th percentile and twice its largest remeasured tree.
- A change is impossible if it is over fourfold and over 10 cm, beyond growth of 6 cm a year; or if it is over
  twofold and more than those two amounts together. The wrong diameter is the one that disagrees with a third
  visit or with `TPA_UNADJ`, or else the larger. It is replaced by the other, and gives no growth.
- Two diameters are not comparable if `DIACHECK` is 2, or if `DIAHTCD` or a woodland tree's number of stems
  changed. Otherwise a decline is kept as growth.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sylvacast.sources.fia.ledger import flag
from sylvacast.sources.fia.rows import Rows, pick
from sylvacast.sources.reading import Reading
from sylvacast.store.variables.fia import (
    ACRE_HA,
    LEAST_DIAMETER_CM,
    MICROPLOT_HA,
    SUBPLOT_HA,
    TREE_DIAMETER_CM,
)
from sylvacast.store.variables.inventory import Status

CM_PER_INCH = 2.54
_GREATEST_CM = 1000  # wider than any tree in the United States
_MOVED = 2  # DIACHECK
# Crews' own readings of a small stem differ up to threefold. A slipped decimal point is tenfold.
_JUMP_RATIO, _LARGE_JUMP_RATIO = 4, 2
_JUMP_CM = 10
_FASTEST_CM_A_YEAR = 6
_LEAST_STEMS_TO_COMPARE = 200


def diameters(records: Rows, visits: Rows, reading: Reading) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each record's diameter, and whether its change since the previous record is growth."""
    diameter = np.round(records["DIA"].clip(-1, 1e6) * CM_PER_INCH, 6)
    impossible = (diameter < LEAST_DIAMETER_CM) | (diameter > _GREATEST_CM)
    sentence = "A DIA under 1 inch or over 10 m is taken as missing."
    flag(reading, "tree_records_impossible_diameter", records, impossible, sentence)
    diameter[impossible] = np.nan

    previous = records["previous"]
    was_alive = pick(records["STATUSCD"], previous) == Status.ALIVE
    moved, other_stems = _changes_of_method(records)
    later = np.flatnonzero(was_alive & np.isfinite(diameter + pick(diameter, previous, np.nan)))
    pairs = np.stack([previous[later], later])
    alike = pairs[:, ~other_stems[later]]
    wrong, right = _jumps(records, diameter, alike, visits["interval"][records["visit_index"][alike[1]]])
    replaced = np.zeros(len(records), bool)
    replaced[wrong], diameter[wrong] = True, diameter[right]
    sentence = "A DIA that its stem could not have grown or shrunk to is replaced by that of its other visit."
    flag(reading, "tree_records_impossible_change", records, replaced, sentence)

    outsized = _outsized(records, diameter, pairs, visits["STATECD"][records["visit_index"]])
    sentence = "A DIA far beyond all others of its state, which no other visit confirms, is taken as missing."
    flag(reading, "tree_records_outsized_diameter", records, outsized, sentence)
    diameter[outsized] = np.nan
    return diameter, ~(moved | other_stems | replaced | pick(replaced, previous, False))


def _jumps(
    records: Rows, diameter: NDArray[np.float64], pairs: NDArray[np.intp], years: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Of each pair of records that cannot both be right, the wrong one and the right one.

    The wrong one disagrees with more of the stem's other records and with its expansion; or else is larger.
    """
    before, after = diameter[pairs]
    per_ha = records["TPA_UNADJ"] / ACRE_HA
    other_area = np.where(diameter < TREE_DIAMETER_CM, SUBPLOT_HA, MICROPLOT_HA)
    misplaced = np.abs(per_ha * other_area - 1) < 0.005
    fastest = _JUMP_CM + _FASTEST_CM_A_YEAR * years
    allowed = np.where((after > before) & ~misplaced[pairs].any(axis=0), fastest, _JUMP_CM)
    ratio = np.maximum(before / after, after / before)
    jumps = (ratio > _JUMP_RATIO) & (np.abs(after - before) > allowed)
    jumps |= (ratio > _LARGE_JUMP_RATIO) & (np.abs(after - before) > fastest)
    doubt = np.bincount(pairs.ravel(), np.tile(np.where(jumps, 1, -1), 2), len(records)) + misplaced
    first, second = pairs[:, jumps]
    first_is_wrong = np.where(
        doubt[first] == doubt[second], (before > after)[jumps], doubt[first] > doubt[second]
    )
    return np.where(first_is_wrong, first, second), np.where(first_is_wrong, second, first)


def _outsized(
    records: Rows, diameter: NDArray[np.float64], pairs: NDArray[np.intp], state: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Living stems of thrice their state's 99.9th percentile, and twice its largest remeasured stem."""
    outsized, confirmed = np.zeros((2, len(records)), bool)
    confirmed[pairs] = True
    living = (records["STATUSCD"] == Status.ALIVE) & np.isfinite(diameter)
    for code in pd.unique(state):
        own = living & (state == code)
        if own.sum() >= _LEAST_STEMS_TO_COMPARE:
            large = np.quantile(diameter[own], 0.999, method="lower")
            outsized |= own & (diameter > max(3 * large, 2 * diameter[own & confirmed].max(initial=0)))
    return outsized


def _changes_of_method(records: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether the point of measurement moved, and whether a woodland tree's DIA combines other stems."""
    previous, stated = records["previous"], records["PREV_WDLDSTEM"]
    points = records["DIAHTCD"], pick(records["DIAHTCD"], previous)
    stems = records["WDLDSTEM"], np.where(stated > 0, stated, pick(records["WDLDSTEM"], previous))
    moved, other_stems = ((now != then) & (now > 0) & (then > 0) for now, then in (points, stems))
    return moved | (records["DIACHECK"] == _MOVED), other_stems
