"""Irreversible maturation and sex as latent states, observed with imperfect detection.

Trees' years are rows, in order of tree and then year. A tree's `onset` is the row of its first mature year;
if it never matures, the row after its last. With `mature[t]` the probability of being mature by row t,

    P(onset = t) = mature[t] − mature[t − 1]

An immature tree is never recorded as reproductive. A mature one is, with probability `detection` in each
year of record. If males are never recorded, only a female can be.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sylvacast.numerics.jit import Bools, Floats, Ints, jit
from sylvacast.store.variables.stand import Sex

_LEAST_PROBABILITY = 1e-30  # a floor for each onset, so that the log likelihood stays finite


class ReproductionRecords(NamedTuple):
    """The observations of each tree's reproduction and sex."""

    start: Ints  # each tree's first row, and one more for the end
    seen: Ints  # by row: 1 reproductive, 0 not, -1 no record
    latest: Ints  # the latest onset that any evidence allows
    sex: Ints  # a `Sex`. Every tree of a species that is not dioecious counts as female
    males_recorded: bool


class MaturationStatus(NamedTuple):
    """Each tree's latent state: the row of its first mature year, and whether it is female."""

    onset: Ints
    female: Bools


def read_records(years: pd.DataFrame, start: Ints, sex: Ints, dioecious: Bools) -> ReproductionRecords:
    """The records in a table of tree-years with the columns `tree`, `reproductive` and `crop_min`."""
    males_recorded, proofs = bool((sex == Sex.MALE).any()), years[years["reproductive"] == 1]
    latest, sex = start[1:].copy(), sex.copy()
    np.minimum.at(latest, proofs["tree"].to_numpy(), proofs.index.to_numpy())
    fruited = proofs.loc[(proofs["crop_min"] > 0) | (not males_recorded), "tree"]
    sex[fruited] = sex[~dioecious] = Sex.FEMALE
    return ReproductionRecords(start, np.array(years["reproductive"], np.int64), latest, sex, males_recorded)


def sex_prior(*, males_recorded: bool) -> float:
    """Both shapes of the female share's beta prior. Without male records the share is weakly identified."""
    return 1.0 if males_recorded else 20.0


def logistic_curve(diameter: Floats, median: Floats | float, steepness: Floats | float) -> Floats:
    """P(mature) = 1 / (1 + (median / D)^steepness)"""
    return special.expit(steepness * np.log(diameter / median))


def gamma_curve(diameter: Floats, mean: Floats | float, shape: Floats | float) -> Floats:
    """P(mature) = the gamma distribution function of D, with this mean and shape."""
    return special.gammainc(shape, diameter * shape / mean)


@jit
def draw_status(
    records: ReproductionRecords,
    mature: Floats,
    detection: float,
    female_share: float,
    rng: np.random.Generator,
) -> MaturationStatus:
    """Draw each tree's onset and sex given its records alone. `mature` must not fall within a tree."""
    trees = records.latest.size
    onset, female = np.empty(trees, np.int64), np.empty(trees, np.bool_)
    weights = np.empty((2, np.diff(records.start).max() + 1))
    for tree in range(trees):
        first, end, sex = records.start[tree], records.start[tree + 1], records.sex[tree]
        as_female = 0.0 if sex == Sex.MALE else female_share
        as_male = 0.0 if sex == Sex.FEMALE else 1.0 - female_share
        missed, total = 1.0, 0.0
        for row in range(end, first - 1, -1):
            if row < end and records.seen[row] == 0:
                missed *= 1.0 - detection
            if row <= records.latest[tree]:
                probability = _onset_probability(mature, first, end, row)
                weights[0, row - first] = probability * as_female * missed
                weights[1, row - first] = probability * as_male * (missed if records.males_recorded else 1.0)
                total += weights[0, row - first] + weights[1, row - first]
        left = total * rng.random()
        for choice in range(2 * (records.latest[tree] - first + 1)):
            if weights[choice % 2, choice // 2] > 0.0 or choice == 0:
                onset[tree], female[tree] = first + choice // 2, choice % 2 == 0
                left -= weights[choice % 2, choice // 2]
                if left < 0.0:
                    break
    return MaturationStatus(onset, female)


@jit
def _onset_probability(mature: Floats, first: int, end: int, row: int) -> float:
    return max(
        (mature[row] if row < end else 1.0) - (mature[row - 1] if row > first else 0.0), _LEAST_PROBABILITY
    )


def is_mature(records: ReproductionRecords, status: MaturationStatus) -> Bools:
    """By row, whether the tree is mature."""
    return np.arange(records.seen.size) >= np.repeat(status.onset, np.diff(records.start))


def onset_rows(records: ReproductionRecords, status: MaturationStatus) -> Ints:
    """Each tree's last immature row and its first mature row, as (2, tree). It is -1 where there is none."""
    onset, start = status.onset, records.start
    return np.where([onset > start[:-1], onset < start[1:]], [onset - 1, onset], -1)


def onset_log_likelihood(rows: Ints, mature: Floats) -> float:
    """The interval-censored log likelihood of the onsets, from P(mature) at their `onset_rows`."""
    before, after = np.where(rows >= 0, mature, [[0.0], [1.0]])
    return float(np.log(np.maximum(after - before, _LEAST_PROBABILITY)).sum())


@jit
def count_detections(records: ReproductionRecords, status: MaturationStatus) -> tuple[int, int]:
    """The numbers of detections and non-detections among the records of trees that were detectable."""
    hits = misses = 0
    for tree in range(status.onset.size):
        if status.female[tree] or records.males_recorded:
            for row in range(status.onset[tree], records.start[tree + 1]):
                hits += records.seen[row] == 1
                misses += records.seen[row] == 0
    return hits, misses
