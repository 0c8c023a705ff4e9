"""The likelihood of what was measured on trees: diameters, rings, crowns and users' own estimates.

Each function also adds to the gradient. Errors of diameters and rings follow Student's t, since a scar or a
burl makes a few of them large. A wrong digit or tag is a gross error, which says nothing of precision.
"""

import numpy as np

from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.layout import RING_FLOOR_CM, Censuses, Crowns, Readings, Rings
from sylvacast.models.stand.light import light_backward, light_of
from sylvacast.models.stand.parameters import P, Segment
from sylvacast.models.stand.prior_density import PriorArrays, segment
from sylvacast.models.stand.regression import predict, predict_backward
from sylvacast.numerics import vector
from sylvacast.numerics.jit import Floats, Ints, jit

DEGREES, NORMAL = 4.0, 1e7  # a t with so many degrees is normal, to rounding error
MISTAKEN, MISTAKE_CM = 0.002, 3.0  # the odds and the scale of a gross error in a diameter
CORE_UNIT = 0.2  # of a core's coordinate, in ln width


@jit
def error_log_likelihood(readings: Readings, predicted: Floats, sd: Floats) -> float:
    """Overwrites `predicted` with the gradient with respect to it, and `sd` with that for its logarithm."""
    value, share, known, degrees, mistaken = readings
    total = 0.0
    for k in range(predicted.size):
        free = (share[k] * sd[k]) ** 2
        precision, error = 1.0 / (known[k] + free), value[k] - predicted[k]
        spread = 1.0 + error * error * precision / degrees
        usual = 0.5 * (vector.log(precision) - (degrees + 1.0) * vector.log(spread))
        predicted[k] = (1.0 + 1.0 / degrees) * error * precision / spread
        sd[k] = (predicted[k] * error - 1.0) * precision * free
        if mistaken.size and mistaken[k]:
            spread = 1.0 + (error / MISTAKE_CM) ** 2 / DEGREES
            gross = mistaken[k] / (MISTAKE_CM * spread * spread * np.sqrt(spread))
            either = vector.exp(usual) + gross
            pull = (1.0 + 1.0 / DEGREES) * error / (MISTAKE_CM**2 * spread)
            predicted[k] += gross / either * (pull - predicted[k])
            sd[k] -= gross / either * sd[k]
            usual = vector.log(either)
        total += usual
    return total


@jit
def true_diameters(censuses: Censuses, start: Floats, grows: Floats, increment: Floats) -> Floats:
    """The true diameter at each census. `start` is the coordinate of each tree's first."""
    true, grown, total = np.empty(censuses.row.size), np.empty(increment.size), 0.0
    for k in range(increment.size):
        grown[k] = total = total + grows[k] * increment[k]
    for k in range(true.size):
        row = np.uint64(censuses.row[k])
        true[k] = grown[row] - censuses.to_come[k] * increment[row]
    offset = np.empty(start.size)
    for i in range(start.size):
        offset[i] = (
            censuses.first_guess[i] + censuses.first_unit[i] * start[i] - true[np.uint64(censuses.first[i])]
        )
    for k in range(true.size):
        true[k] += offset[np.uint64(censuses.tree[k])]
    return true


@jit
def tape_sds(values: Floats, censuses: Censuses) -> Floats:
    sd, usual = predict(values, censuses.log_factor), values[P.TAPE_SD]
    for k in range(sd.size):
        sd[k] = usual * vector.exp(sd[k])
    return sd


@jit
def census_log_likelihood(
    values: Floats,
    start: Floats,
    censuses: Censuses,
    grows: Floats,
    increment: Floats,
    grad_increment: Floats,
    grad_values: Floats,
    grad_start: Floats,
) -> float:
    grad, grad_log_sd = true_diameters(censuses, start, grows, increment), tape_sds(values, censuses)
    total = error_log_likelihood(censuses.readings, grad, grad_log_sd)
    predict_backward(censuses.log_factor, grad_log_sd, grad_values)
    grad_values[P.TAPE_SD] += grad_log_sd.sum() / values[P.TAPE_SD]
    grad_offset, grad_grown, later = np.zeros(start.size), np.zeros(increment.size), 0.0
    for k in range(grad.size):
        grad_offset[np.uint64(censuses.tree[k])] += grad[k]
    for i in range(start.size):
        grad[np.uint64(censuses.first[i])] -= grad_offset[i]
        grad_start[i] += censuses.first_unit[i] * grad_offset[i]
    for k in range(grad.size):
        row = np.uint64(censuses.row[k])
        grad_grown[row] += grad[k]
        grad_increment[row] -= censuses.to_come[k] * grad[k]
    for k in range(increment.size - 1, -1, -1):
        later += grad_grown[k]
        grad_increment[k] += grows[k] * later
    return total


@jit
def ring_centres(values: Floats, cores: Floats, rings: Rings, increment: Floats) -> tuple[Floats, Floats]:
    """The location of each ring's measurement distribution, and its derivative by ln increment."""
    shown, centre, slope = np.empty(cores.size), np.empty(rings.row.size), np.empty(rings.row.size)
    for core in range(cores.size):
        shown[core] = values[P.RING_SHARE] * np.exp(CORE_UNIT * cores[core])
    for k in range(slope.size):
        slope[k] = shown[np.uint64(rings.core[k])] * increment[np.uint64(rings.row[k])]
    for k in range(slope.size):
        centre[k], slope[k] = vector.log(slope[k] + RING_FLOOR_CM), slope[k] / (slope[k] + RING_FLOOR_CM)
    return centre, slope


@jit
def given_earlier_ring(values: Floats, rings: Rings, centre: Floats) -> tuple[Floats, Floats]:
    """Each ring's location and scale. A side of a stem grows faster or slower than the rest for years."""
    lag, predicted, sd = values[P.RING_LAG], centre.copy(), np.full(centre.size, values[P.RING_SD])
    for k, earlier in enumerate(rings.earlier):
        if earlier < 0:
            sd[k] /= np.sqrt(1.0 - lag * lag)
        else:
            predicted[k] += lag * (rings.earlier_value[k] - centre[earlier])
    return predicted, sd


@jit
def ring_log_likelihood(
    values: Floats,
    cores: Floats,
    rings: Rings,
    paths: Paths,
    grad_paths: PathGradients,
    grad_values: Floats,
    grad_cores: Floats,
) -> float:
    grad = np.empty(rings.increment_row.size)
    for k, row in enumerate(rings.increment_row):
        grad[k] = paths.increment[row]
    total = error_log_likelihood(rings.increments, grad, np.zeros(grad.size))
    for k, row in enumerate(rings.increment_row):
        grad_paths.increment[row] += grad[k]
    if cores.size == 0:
        return total

    centre, slope = ring_centres(values, cores, rings, paths.increment)
    grad_predicted, grad_log_sd = given_earlier_ring(values, rings, centre)
    total += error_log_likelihood(rings.readings, grad_predicted, grad_log_sd)
    grad, grad_shown, lag = grad_predicted.copy(), np.zeros(cores.size), values[P.RING_LAG]
    for k, earlier in enumerate(rings.earlier):
        if earlier < 0:
            grad_values[P.RING_LAG] += grad_log_sd[k] * lag / (1.0 - lag * lag)
        else:
            grad_values[P.RING_LAG] += grad_predicted[k] * (rings.earlier_value[k] - centre[earlier])
            grad[earlier] -= lag * grad_predicted[k]
    for k in range(grad.size):
        grad_paths.growth[np.uint64(rings.row[k])] += grad[k] * slope[k]
        grad_shown[np.uint64(rings.core[k])] += grad[k] * slope[k]
    grad_values[P.RING_SD] += grad_log_sd.sum() / values[P.RING_SD]
    grad_values[P.RING_SHARE] += grad_shown.sum() / values[P.RING_SHARE]
    sd = values[P.CORE_SD]
    for core in range(cores.size):
        standard = CORE_UNIT * cores[core] / sd
        total -= 0.5 * standard**2
        grad_values[P.CORE_SD] += (standard**2 - 1.0) / sd
        grad_cores[core] += CORE_UNIT * (grad_shown[core] - standard / sd)
    return total - cores.size * np.log(sd)


@jit
def class_edges(values: Floats, priors: PriorArrays) -> Floats:
    """By census, the cutpoints between crown classes in ln area, with a distant one added at each end."""
    effects, middle = segment(values, priors, Segment.CLASS_CENSUS), values[P.CLASS_MIDDLE]
    effects = effects if effects.size else np.zeros(3)
    censuses, far = effects.size // 3, 100.0 * values[P.CLASS_SD] + 20.0
    edges = np.empty((censuses, 5))
    for k in range(censuses):
        edges[k, 1] = values[P.CLASS_LOW] + effects[k]
        edges[k, 2] = edges[k, 1] + values[P.CLASS_SPAN] * middle * np.exp(effects[censuses + k])
        edges[k, 3] = edges[k, 2] + values[P.CLASS_SPAN] * (1.0 - middle) * np.exp(effects[2 * censuses + k])
        edges[k, 0], edges[k, 4] = edges[k, 1] - far, edges[k, 3] + far
    return edges


@jit
def between_log_likelihood(over: Floats, under: Floats) -> float:
    """Σ ln(logistic(over) · logistic(under)). Overwrites both with the gradient.

    A logistic variable lies between a and b with probability logistic(b) · logistic(−a) · (1 − exp(a − b)).
    """
    total = 0.0
    for k in range(over.size):
        above, below = 1.0 + vector.exp(-over[k]), 1.0 + vector.exp(-under[k])
        total -= vector.log(above * below)
        over[k], under[k] = 1.0 - 1.0 / above, 1.0 - 1.0 / below
    return total


@jit
def crown_log_likelihood(
    values: Floats,
    priors: PriorArrays,
    latent: Floats,
    at: Ints,
    crowns: Crowns,
    grad_values: Floats,
    grad_latent: Floats,
) -> float:
    """The log likelihood of crown areas (lognormal) and crown classes (ordered logistic)."""
    grad = light_of(values, latent, at, crowns.area_lighting)
    grad_log_sd = np.full(grad.size, values[P.CROWN_AREA_SD])
    total = error_log_likelihood(crowns.areas, grad, grad_log_sd)
    light_backward(values, latent, at, crowns.area_lighting, grad, grad_values, grad_latent)
    grad_values[P.CROWN_AREA_SD] += grad_log_sd.sum() / max(values[P.CROWN_AREA_SD], 1e-300)
    if crowns.census.size == 0:
        return total

    light, edges = light_of(values, latent, at, crowns.class_lighting), class_edges(values, priors)
    over, under, precision = np.empty(light.size), np.empty(light.size), 1.0 / values[P.CLASS_SD]
    for k in range(light.size):
        census, kind = np.uint64(crowns.census[k]), np.uint64(crowns.crown_class[k])
        over[k] = (edges[census, kind + np.uint64(1)] - light[k]) * precision
        under[k] = (light[k] - edges[census, kind]) * precision
    total += between_log_likelihood(over, under)
    grad_edges, counts, grad_log_precision = np.zeros(edges.shape), np.zeros(edges.shape), 0.0
    for k in range(light.size):
        census, kind = np.uint64(crowns.census[k]), np.uint64(crowns.crown_class[k])
        grad_edges[census, kind + np.uint64(1)] += over[k] * precision
        grad_edges[census, kind] -= under[k] * precision
        counts[census, kind] += 1.0
        under[k] = (under[k] - over[k]) * precision
        grad_log_precision += under[k] * light[k]
    light_backward(values, latent, at, crowns.class_lighting, under, grad_values, grad_latent)
    grad_effects, middle = segment(grad_values, priors, Segment.CLASS_CENSUS), values[P.CLASS_MIDDLE]
    grad_effects = grad_effects if grad_effects.size else np.zeros(3)
    for k in range(len(edges)):
        grad_above = 0.0  # of all the edges above a gap
        for j in 2, 1:
            gap, grad_above = edges[k, j + 1] - edges[k, j], grad_above + grad_edges[k, j + 1]
            total += counts[k, j] * np.log(-np.expm1(-gap * precision))
            grad_log_gap = gap * (grad_above + counts[k, j] * precision / np.expm1(gap * precision))
            grad_effects[j * len(edges) + k] += grad_log_gap
            grad_values[P.CLASS_SPAN] += grad_log_gap / values[P.CLASS_SPAN]
            grad_values[P.CLASS_MIDDLE] += grad_log_gap / (middle + 1.0 - j)
            grad_log_precision += grad_log_gap
        grad_low = grad_above + grad_edges[k, 1]
        grad_effects[k] += grad_low
        grad_values[P.CLASS_LOW] += grad_low
        grad_log_precision += grad_low * edges[k, 1]
    grad_values[P.CLASS_SD] -= grad_log_precision * precision
    return total
