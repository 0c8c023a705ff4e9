"""The log posterior and its gradient.

    log arrival = log arrival_rate + slopes · covariates + quadrat effect + year effect
    logit p     = logit p_old (or p_new) + slopes · covariates + quadrat effect + year effect
    new         ~ Poisson(arrival f_new)
    next old    = Binomial(old, p) + Binomial(new, q) + Poisson(arrival (1 − f_new) q)

Counts identify arrival_rate f_new and p_new / f_new far better than any of the three. So the logs of those
two are sampled, with logit p_new + logit f_new as the third coordinate, which runs along the remaining ridge.

The effects of a group are normal and sum to zero, so n of them are a Householder reflection of n − 1 free
`contrasts`. Those are partially centred: the sampled coordinate is a contrast's distance from its conditional
mean given the slopes, in conditional standard deviations. That is the non-centred parameterisation where data
are few, and the centred one where they are many.
"""

import math
from typing import NamedTuple

import numpy as np

from sylvacast.models.seedlings.convolution import convolve
from sylvacast.numerics.jit import Floats, Ints, jit
from sylvacast.numerics.vector import exp, log

# The first four values, on the log or logit scale; the first three also number the linear predictors.
ARRIVAL, OLD, NEW, FOUND = range(4)
SLOPES = 4  # then come the slopes, each group's log sd, and the contrasts


class SeedlingsData(NamedTuple):
    """Arrays over censuses, of which the first begin transitions, and what is needed to read a position."""

    new: Floats
    unresolved: Floats  # as in Counts
    resolved: Floats
    covariates: Floats  # (slope, census), standardised
    slope_predictor: Ints
    levels: Ints  # (group, census): the census's place among all the effects
    group_predictors: Ints  # (group, 2): the range of predictors to which it adds
    group_starts: Ints  # where each group begins among the effects, and where the last ends
    information: Floats  # roughly, the precision that the data give each contrast
    overlap: Floats  # (contrast, slope): how far a slope is confounded with a contrast
    origin: Floats  # the values at position 0
    free: Ints  # the value that each coordinate moves
    scale: Floats  # and by how much
    by_product: bool  # whether log(arrival_rate f_new) is sampled
    by_ratio: bool  # whether log(p_new / f_new) and the sum of their logits are
    priors: Floats  # (4, 2): shape and rate, then three times alpha and beta
    slope_scale: float
    effect_scale: float


@jit
def _log_expit(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@jit
def reflect(vector: Floats) -> None:
    """Apply the Householder reflection that swaps the last axis with the direction of equal elements."""
    unit = 1.0 / math.sqrt(vector.size)
    along = (vector.sum() * unit - vector[-1]) / (1.0 - unit)
    vector -= along * unit
    vector[-1] += along


@jit
def unpack(position: Floats, data: SeedlingsData) -> tuple[Floats, Floats, Floats]:
    """The values, contrasts and effects at a position. The last contrast of each group is zero."""
    values = data.origin.copy()
    for i in range(position.size):
        values[data.free[i]] += data.scale[i] * position[i]
    if data.by_ratio:
        half_ratio, middle = 0.5 * values[NEW], 0.5 * values[FOUND]
        apart = half_ratio + math.asinh(math.sinh(half_ratio) * math.exp(middle))
        values[NEW], values[FOUND] = middle + apart, middle - apart
    if data.by_product:
        values[ARRIVAL] -= _log_expit(values[FOUND])
    slopes, groups = data.slope_predictor.size, len(data.levels)
    contrasts, effects = np.zeros(data.information.size), np.zeros(data.information.size)
    for g in range(groups):
        sd = math.exp(values[SLOPES + slopes + g])
        for j in range(data.group_starts[g], data.group_starts[g + 1] - 1):
            shrinkage = 1.0 / (1.0 + sd * sd * data.information[j])
            contrasts[j] = sd * math.sqrt(shrinkage) * values[SLOPES + slopes + groups + j]
            for k in range(slopes):
                contrasts[j] -= (1.0 - shrinkage) * data.overlap[j, k] * values[SLOPES + k]
            effects[j] = contrasts[j]
        reflect(effects[data.group_starts[g] : data.group_starts[g + 1]])
    return values, contrasts, effects


@jit
def predictors(values: Floats, effects: Floats, data: SeedlingsData) -> Floats:
    """Each census's log arrival rate and its two logits of survival."""
    linear = np.empty((3, data.new.size))
    for row in range(3):
        linear[row] = values[row]
    for k, row in enumerate(data.slope_predictor):
        for i in range(data.new.size):
            linear[row, i] += values[SLOPES + k] * data.covariates[k, i]
    for g in range(len(data.levels)):
        for row in range(data.group_predictors[g, 0], data.group_predictors[g, 1]):
            for i in range(data.new.size):
                linear[row, i] += effects[data.levels[g, i]]
    return linear


@jit
def transition_rates(linear: Floats, found_logit: float, transitions: int) -> Floats:
    """The two odds of survival and the mean survivors of missed seedlings, as `convolve` takes them."""
    missed_share = math.exp(_log_expit(-found_logit))
    rates = np.empty((3, transitions))
    for i in range(transitions):
        odds = exp(linear[NEW, i])
        rates[0, i], rates[1, i] = exp(linear[OLD, i]), odds
        rates[2, i] = exp(linear[ARRIVAL, i]) * missed_share * odds / (1.0 + odds)
    return rates


@jit
def _log_likelihood(linear: Floats, found_logit: float, data: SeedlingsData) -> tuple[float, Floats, float]:
    """The log likelihood, less a constant, and its derivatives by `linear` and by `found_logit`."""
    transitions, log_found = data.unresolved.shape[1], _log_expit(found_logit)
    scores, total, counted_score, missed_score = np.zeros_like(linear), 0.0, 0.0, 0.0
    for i in range(data.new.size):
        counted = exp(linear[ARRIVAL, i] + log_found)
        total += data.new[i] * (linear[ARRIVAL, i] + log_found) - counted
        scores[ARRIVAL, i] = data.new[i] - counted
        counted_score += data.new[i] - counted

    rates = transition_rates(linear, found_logit, transitions)
    sums = convolve(data.unresolved, rates)
    for i in range(transitions):
        surplus = sums[2, i] - rates[2, i]
        total, missed_score = total + sums[0, i], missed_score + surplus
        scores[ARRIVAL, i] += surplus
        scores[OLD, i] = sums[1, i]
        scores[NEW, i] = data.unresolved[2, i] - sums[1, i] - sums[2, i] + surplus / (1.0 + rates[1, i])
    for age in range(2):
        for i in range(transitions):
            odds, tagged, survivors = rates[age, i], data.resolved[age, 0, i], data.resolved[age, 1, i]
            total += survivors * linear[OLD + age, i] - tagged * log(1.0 + odds)
            scores[OLD + age, i] += survivors - (tagged + data.unresolved[age, i]) * odds / (1.0 + odds)
    found = math.exp(log_found)
    return total, scores, counted_score * (1.0 - found) - missed_score * found


@jit
def _add_effects(
    values: Floats, contrasts: Floats, scores: Floats, grad_values: Floats, data: SeedlingsData
) -> float:
    """The log prior of the effects and their sds. All derivatives through them are added to `grad_values`."""
    slopes, groups = data.slope_predictor.size, len(data.levels)
    grad_contrasts, total = np.zeros(contrasts.size), 0.0
    for g in range(groups):
        for row in range(data.group_predictors[g, 0], data.group_predictors[g, 1]):
            for i in range(data.new.size):
                grad_contrasts[data.levels[g, i]] += scores[row, i]
        reflect(grad_contrasts[data.group_starts[g] : data.group_starts[g + 1]])
        at = SLOPES + slopes + g
        sd = math.exp(values[at])
        total += values[at] - 0.5 * (sd / data.effect_scale) ** 2
        grad_values[at] += 1.0 - (sd / data.effect_scale) ** 2
        for j in range(data.group_starts[g], data.group_starts[g + 1] - 1):
            own = SLOPES + slopes + groups + j
            shrinkage, standard = 1.0 / (1.0 + sd * sd * data.information[j]), contrasts[j] / sd
            width, grad_contrast = sd * math.sqrt(shrinkage), grad_contrasts[j] - standard / sd
            shift = width * values[own] - contrasts[j]
            total += 0.5 * (log(shrinkage) - standard * standard)
            grad_values[own] = grad_contrast * width
            grad_values[at] += (
                standard * standard
                + shrinkage
                - 1.0
                + grad_contrast * shrinkage * (width * values[own] - 2 * shift)
            )
            for k in range(slopes):
                grad_values[SLOPES + k] -= grad_contrast * (1.0 - shrinkage) * data.overlap[j, k]
    return total


@jit
def density(position: Floats, gradient: Floats, data: SeedlingsData) -> float:
    values, contrasts, effects = unpack(position, data)
    total, scores, found_score = _log_likelihood(predictors(values, effects, data), values[FOUND], data)
    grad_values = np.zeros(values.size)
    grad_values[FOUND] = found_score
    for row in range(3):
        grad_values[row] = scores[row].sum()
    for k, row in enumerate(data.slope_predictor):
        total -= 0.5 * (values[SLOPES + k] / data.slope_scale) ** 2
        along = -values[SLOPES + k] / data.slope_scale**2
        for i in range(data.new.size):
            along += scores[row, i] * data.covariates[k, i]
        grad_values[SLOPES + k] = along
    total += _add_effects(values, contrasts, scores, grad_values, data)

    shape, rate = data.priors[ARRIVAL, 0], data.priors[ARRIVAL, 1]
    total += shape * values[ARRIVAL] - rate * math.exp(values[ARRIVAL])
    grad_values[ARRIVAL] += shape - rate * math.exp(values[ARRIVAL])
    for row in range(OLD, FOUND + 1):
        if values[row] < np.inf:  # an f_new that is set to 1 has no prior
            alpha, beta = data.priors[row, 0], data.priors[row, 1]
            total += alpha * _log_expit(values[row]) + beta * _log_expit(-values[row])
            grad_values[row] += alpha - (alpha + beta) * math.exp(_log_expit(values[row]))
    dies, missed = math.exp(_log_expit(-values[NEW])), math.exp(_log_expit(-values[FOUND]))
    if data.by_product:
        grad_values[FOUND] -= grad_values[ARRIVAL] * missed
    if data.by_ratio:
        jacobian = dies + missed
        total -= math.log(jacobian)
        grad_new = (grad_values[NEW] + dies * (1.0 - dies) / jacobian) / jacobian
        grad_found = (grad_values[FOUND] + missed * (1.0 - missed) / jacobian) / jacobian
        grad_values[NEW], grad_values[FOUND] = grad_new - grad_found, missed * grad_new + dies * grad_found
    for i in range(position.size):
        gradient[i] = data.scale[i] * grad_values[data.free[i]]
    return total
