"""The likelihood of what was measured on trees: diameters, rings, crowns and users' own estimates.

Each function also adds to the gradient. Errors of diameters and rings follow Student's t, since a misread tag
or a scar makes a few of them very large.
"""

import numpy as np

from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.layout import RING_FLOOR_CM, Measurements, Readings
from sylvacast.models.stand.parameters import P
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, jit

DEGREES = 4.0
CORE_UNIT = 0.2  # of a core's coordinate, in ln width


@jit
def _error_log_likelihood(
    readings: Readings, predicted: Floats, sd: float, degrees: float
) -> tuple[float, float, Floats]:
    """The log likelihood, and its gradients for `sd` and for `predicted`. It is normal if `degrees` is 0."""
    value, share, own_sd = readings.value, readings.share, readings.own_sd
    total, grad_sd, grad_predicted = 0.0, 0.0, np.empty(predicted.size)
    for k in range(predicted.size):
        precision = 1.0 / (own_sd[k] + share[k] * sd)
        error = (value[k] - predicted[k]) * precision
        spread = 1.0 + error * error / DEGREES if degrees else 1.0
        score = error / spread * (1.0 + 1.0 / DEGREES if degrees else 1.0)
        # DEGREES is 4, so one logarithm serves for both the scale and the kernel of the t.
        total += vector.log(precision / (spread * spread * np.sqrt(spread))) - (
            0.0 if degrees else 0.5 * error * error
        )
        grad_predicted[k] = score * precision
        grad_sd += (score * error - 1.0) * precision * share[k]
    return total, grad_sd, grad_predicted


@jit
def true_diameters(measurements: Measurements, paths: Paths) -> Floats:
    """The true diameter at each census."""
    rows = measurements.tape.row
    return paths.diameter[rows] - measurements.ungrown * paths.increment[rows]


@jit
def ring_centres(
    values: Floats, cores: Floats, measurements: Measurements, paths: Paths
) -> tuple[Floats, Floats]:
    """The location of each ring's measurement distribution, and its derivative by ln increment."""
    shown = values[P.RING_SHARE] * np.exp(CORE_UNIT * cores)
    width = shown[measurements.ring_core] * paths.increment[measurements.rings.row]
    centre, slope = np.empty(width.size), np.empty(width.size)
    for k in range(width.size):
        centre[k], slope[k] = vector.log(width[k] + RING_FLOOR_CM), width[k] / (width[k] + RING_FLOOR_CM)
    return centre, slope


@jit
def growth_log_likelihood(
    values: Floats,
    cores: Floats,
    measurements: Measurements,
    paths: Paths,
    grad_paths: PathGradients,
    grad_values: Floats,
    grad_cores: Floats,
) -> float:
    total, grad_sd, grad_predicted = _error_log_likelihood(
        measurements.tape, true_diameters(measurements, paths), values[P.TAPE_SD], DEGREES
    )
    grad_values[P.TAPE_SD] += grad_sd
    for k, row in enumerate(measurements.tape.row):
        grad_paths.diameter[row] += grad_predicted[k]
        grad_paths.growth[row] -= grad_predicted[k] * measurements.ungrown[k] * paths.increment[row]

    estimate_term, _, grad_predicted = _error_log_likelihood(
        measurements.increments, paths.increment[measurements.increments.row], 0.0, 0.0
    )
    for k, row in enumerate(measurements.increments.row):
        grad_paths.growth[row] += grad_predicted[k] * paths.increment[row]
    if cores.size == 0:
        return total + estimate_term

    centre, slope = ring_centres(values, cores, measurements, paths)
    ring_term, grad_sd, grad_predicted = _error_log_likelihood(
        measurements.rings, centre, values[P.RING_SD], DEGREES
    )
    grad_shown = np.zeros(cores.size)
    for k, row in enumerate(measurements.rings.row):
        grad_paths.growth[row] += grad_predicted[k] * slope[k]
        grad_shown[measurements.ring_core[k]] += grad_predicted[k] * slope[k]
    grad_values[P.RING_SD] += grad_sd
    grad_values[P.RING_SHARE] += grad_shown.sum() / values[P.RING_SHARE]
    standard = CORE_UNIT * cores / values[P.CORE_SD]
    grad_values[P.CORE_SD] += (np.dot(standard, standard) - cores.size) / values[P.CORE_SD]
    grad_cores += CORE_UNIT * (grad_shown - standard / values[P.CORE_SD])
    core_term = -0.5 * np.dot(standard, standard) - cores.size * np.log(values[P.CORE_SD])
    return total + estimate_term + ring_term + core_term


@jit
def class_edges(values: Floats) -> Floats:
    """The cutpoints between crown classes in ln area, with a distant one added at each end."""
    low, span = values[P.CLASS_LOW], values[P.CLASS_SPAN]
    far = 100.0 * values[P.CLASS_SD] + 20.0
    return np.array([low - far, low, low + span * values[P.CLASS_MIDDLE], low + span, low + span + far])


@jit
def crown_log_likelihood(
    values: Floats, measurements: Measurements, paths: Paths, grad_paths: PathGradients, grad_values: Floats
) -> float:
    """The log likelihood of crown areas (lognormal) and crown classes (ordered logistic)."""
    total, grad_sd, grad_predicted = _error_log_likelihood(
        measurements.areas, paths.light[measurements.areas.row], values[P.CROWN_AREA_SD], 0.0
    )
    grad_values[P.CROWN_AREA_SD] += grad_sd
    for k, row in enumerate(measurements.areas.row):
        grad_paths.light[row] += grad_predicted[k]
    if measurements.class_row.size == 0:
        return total

    # P(class) = logistic(a) − logistic(b) = logistic(a) · logistic(−b) · (1 − exp(b − a))
    sd, kind = values[P.CLASS_SD], measurements.crown_class
    edges, light = class_edges(values) / sd, paths.light[measurements.class_row] / sd
    over, under = edges[kind + 1] - light, light - edges[kind]
    for k in range(kind.size):
        above, below = 1.0 + vector.exp(-over[k]), 1.0 + vector.exp(-under[k])
        total -= vector.log(above * below)
        over[k], under[k] = 1.0 - 1.0 / above, 1.0 - 1.0 / below
    grad_edges, counts, grad_scale = np.zeros(5), np.zeros(4), 0.0
    for k, row in enumerate(measurements.class_row):
        grad_edges[kind[k] + 1] += over[k]
        grad_edges[kind[k]] -= under[k]
        counts[kind[k]] += 1.0
        grad_paths.light[row] += (under[k] - over[k]) / sd
        grad_scale += (under[k] - over[k]) * light[k]
    for middle in 1, 2:
        gap = edges[middle + 1] - edges[middle]
        total += counts[middle] * np.log(-np.expm1(-gap))
        grad_edges[middle + 1] += counts[middle] / np.expm1(gap)
        grad_edges[middle] -= counts[middle] / np.expm1(gap)
    grad_values[P.CLASS_SD] -= (grad_scale + np.dot(grad_edges[1:4], edges[1:4])) / sd
    grad_values[P.CLASS_LOW] += grad_edges[1:4].sum() / sd
    grad_values[P.CLASS_SPAN] += (grad_edges[2] * values[P.CLASS_MIDDLE] + grad_edges[3]) / sd
    grad_values[P.CLASS_MIDDLE] += grad_edges[2] * values[P.CLASS_SPAN] / sd
    return total
