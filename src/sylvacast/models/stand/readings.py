"""The likelihood of what was measured on trees: tapes, rings, crowns and users' own estimates.

Each function adds to the gradient as it goes. Errors of tapes and rings are Student's t, since a misread tag
or a scar makes a few of them very large.
"""

import numpy as np

from sylvacast.models.stand.growth import Paths, Slopes
from sylvacast.models.stand.layout import RING_FLOOR_CM, Evidence, Readings
from sylvacast.models.stand.parameters import P
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, jit

DEGREES = 4.0
CORE_UNIT = 0.2  # of a core's coordinate, in ln width


@jit
def _compare(readings: Readings, predicted: Floats, sd: float, degrees: float) -> tuple[float, float, Floats]:
    """The log likelihood, and its gradients for `sd` and for `predicted`. It is normal if `degrees` is 0."""
    value, share, own_sd = readings.value, readings.share, readings.own_sd
    total, by_sd, by_predicted = 0.0, 0.0, np.empty(predicted.size)
    for k in range(predicted.size):
        precision = 1.0 / (own_sd[k] + share[k] * sd)
        error = (value[k] - predicted[k]) * precision
        spread = 1.0 + error * error / DEGREES if degrees else 1.0
        pull = error / spread * (1.0 + 1.0 / DEGREES if degrees else 1.0)
        # DEGREES is 4, so one logarithm serves for both the scale and the spread.
        total += vector.log(precision / (spread * spread * np.sqrt(spread))) - (
            0.0 if degrees else 0.5 * error * error
        )
        by_predicted[k] = pull * precision
        by_sd += (pull * error - 1.0) * precision * share[k]
    return total, by_sd, by_predicted


@jit
def taped(evidence: Evidence, paths: Paths) -> Floats:
    """The true diameter at each census."""
    rows = evidence.tape.row
    return paths.diameter[rows] - evidence.ungrown * paths.increment[rows]


@jit
def ringed(values: Floats, cores: Floats, evidence: Evidence, paths: Paths) -> tuple[Floats, Floats]:
    """The centre of each ring's reading, and its derivative with respect to ln increment."""
    shown = values[P.RING_SHARE] * np.exp(CORE_UNIT * cores)
    width = shown[evidence.ring_core] * paths.increment[evidence.rings.row]
    centre, slope = np.empty(width.size), np.empty(width.size)
    for k in range(width.size):
        centre[k], slope[k] = vector.log(width[k] + RING_FLOOR_CM), width[k] / (width[k] + RING_FLOOR_CM)
    return centre, slope


@jit
def of_growth(
    values: Floats,
    cores: Floats,
    evidence: Evidence,
    paths: Paths,
    slopes: Slopes,
    by_values: Floats,
    by_cores: Floats,
) -> float:
    total, by_sd, pulls = _compare(evidence.tape, taped(evidence, paths), values[P.TAPE_SD], DEGREES)
    by_values[P.TAPE_SD] += by_sd
    for k, row in enumerate(evidence.tape.row):
        slopes.diameter[row] += pulls[k]
        slopes.growth[row] -= pulls[k] * evidence.ungrown[k] * paths.increment[row]

    of_estimates, _, pulls = _compare(evidence.increments, paths.increment[evidence.increments.row], 0.0, 0.0)
    for k, row in enumerate(evidence.increments.row):
        slopes.growth[row] += pulls[k] * paths.increment[row]
    if cores.size == 0:
        return total + of_estimates

    centre, slope = ringed(values, cores, evidence, paths)
    of_rings, by_sd, pulls = _compare(evidence.rings, centre, values[P.RING_SD], DEGREES)
    by_shown = np.zeros(cores.size)
    for k, row in enumerate(evidence.rings.row):
        slopes.growth[row] += pulls[k] * slope[k]
        by_shown[evidence.ring_core[k]] += pulls[k] * slope[k]
    by_values[P.RING_SD] += by_sd
    by_values[P.RING_SHARE] += by_shown.sum() / values[P.RING_SHARE]
    standard = CORE_UNIT * cores / values[P.CORE_SD]
    by_values[P.CORE_SD] += (np.dot(standard, standard) - cores.size) / values[P.CORE_SD]
    by_cores += CORE_UNIT * (by_shown - standard / values[P.CORE_SD])
    of_cores = -0.5 * np.dot(standard, standard) - cores.size * np.log(values[P.CORE_SD])
    return total + of_estimates + of_rings + of_cores


@jit
def class_edges(values: Floats) -> Floats:
    """The ln areas between the crown classes, and one far beyond each end."""
    low, span = values[P.CLASS_LOW], values[P.CLASS_SPAN]
    far = 100.0 * values[P.CLASS_SD] + 20.0
    return np.array([low - far, low, low + span * values[P.CLASS_MIDDLE], low + span, low + span + far])


@jit
def of_crowns(values: Floats, evidence: Evidence, paths: Paths, slopes: Slopes, by_values: Floats) -> float:
    total, by_sd, pulls = _compare(
        evidence.areas, paths.light[evidence.areas.row], values[P.CROWN_AREA_SD], 0.0
    )
    by_values[P.CROWN_AREA_SD] += by_sd
    for k, row in enumerate(evidence.areas.row):
        slopes.light[row] += pulls[k]
    if evidence.class_row.size == 0:
        return total

    # P(class) = logistic(a) − logistic(b) = logistic(a) · logistic(−b) · (1 − exp(b − a))
    sd, kind = values[P.CLASS_SD], evidence.crown_class
    edges, light = class_edges(values) / sd, paths.light[evidence.class_row] / sd
    over, under = edges[kind + 1] - light, light - edges[kind]
    for k in range(kind.size):
        above, below = 1.0 + vector.exp(-over[k]), 1.0 + vector.exp(-under[k])
        total -= vector.log(above * below)
        over[k], under[k] = 1.0 - 1.0 / above, 1.0 - 1.0 / below
    by_edges, counts, by_scale = np.zeros(5), np.zeros(4), 0.0
    for k, row in enumerate(evidence.class_row):
        by_edges[kind[k] + 1] += over[k]
        by_edges[kind[k]] -= under[k]
        counts[kind[k]] += 1.0
        slopes.light[row] += (under[k] - over[k]) / sd
        by_scale += (under[k] - over[k]) * light[k]
    for middle in 1, 2:
        gap = edges[middle + 1] - edges[middle]
        total += counts[middle] * np.log(-np.expm1(-gap))
        by_edges[middle + 1] += counts[middle] / np.expm1(gap)
        by_edges[middle] -= counts[middle] / np.expm1(gap)
    by_values[P.CLASS_SD] -= (by_scale + np.dot(by_edges[1:4], edges[1:4])) / sd
    by_values[P.CLASS_LOW] += by_edges[1:4].sum() / sd
    by_values[P.CLASS_SPAN] += (by_edges[2] * values[P.CLASS_MIDDLE] + by_edges[3]) / sd
    by_values[P.CLASS_MIDDLE] += by_edges[2] * values[P.CLASS_SPAN] / sd
    return total
