"""The log Gaussian Cox process of the paper (equations 5, 9 and 14), and its gradient.

    count[b] ~ Poisson(area[b] γ[b] exp(ε[b]))        γ = K × the start intensity
    cov(ε[a], ε[b]) = s² exp(−φ |x[a] − x[b]|)

for the size classes b of each bin-year. The errors ε have a tridiagonal precision Q. With `weight` W and
`pull` W y from a normal approximation to the counts, and with Q + W = L Lᵀ, the sampler's coordinates are

    u = Lᵀ ε − L⁻¹ W (y − log mean)

They are nearly standard normal whatever the parameters are, for many stems or for none. This is only a change
of variables: the posterior is exact for any W and y.
"""

import math
from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.pseudo import parameters as p
from sylvacast.models.ipm.pseudo.kernel import move_chances, recruit_means
from sylvacast.numerics.jit import Floats, jit
from sylvacast.numerics.vector import dot, exp, log

LEAST_INTENSITY = 1e-9  # stems per hectare in a class


class CoxData(NamedTuple):
    """Arrays over the classes and bin-years are (class, bin-year), so that loops vectorise."""

    counts: Floats
    log_area: Floats  # of the end plots, ha
    moved: Floats  # (move, class × bin-year): stems per hectare, had every one made that move
    classes: Floats  # (cell, class): 1 where the class holds the cell
    width_cm: float
    crowding: Floats  # (bin-year,): the start's stems per hectare
    z: Floats  # (bin-year, variable)
    weight: Floats
    pull: Floats
    priors: p.PseudoPriors
    centre: Floats  # the parameters' coordinates are `centre + root @ position[:size]`
    root: Floats


@jit
def _errors(
    log_mean: Floats,
    u: Floats,
    sd: float,
    rho: float,
    data: CoxData,
    by_mean: Floats,
    by_u: Floats,
    out: Floats,
) -> tuple[float, float, float]:
    """The log density of the counts and of `u`, and its slopes in `sd` and `rho`.

    Sets the slopes `by_mean` and `by_u`, and puts the log intensities in `out`. Rows are shifted by one, so
    that the first and last classes have neighbours, which are zero.
    """
    classes, pairs = u.shape
    scale = 1.0 / (sd * sd * (1.0 - rho * rho))
    beside = -rho * scale
    work = np.zeros((7, classes + 2, pairs))
    inverse, below, t, error, h, a, by_diagonal = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    inner = np.array([rho * rho * ((b > 0) + (b < classes - 1) - 1) for b in range(classes)])
    value = -pairs * (classes * math.log(sd) + 0.5 * (classes - 1) * math.log1p(-rho * rho))

    for b in range(classes):
        for i in range(pairs):
            pivot = scale * (1.0 + inner[b]) + data.weight[b, i] - below[b, i] ** 2
            inverse[b + 1, i] = 1.0 / math.sqrt(pivot)
            below[b + 1, i] = beside * inverse[b + 1, i]
            pull = data.pull[b, i] - data.weight[b, i] * log_mean[b, i]
            t[b + 1, i] = (pull - below[b, i] * t[b, i]) * inverse[b + 1, i]
    for b in range(classes, 0, -1):
        for i in range(pairs):
            error[b, i] = (t[b, i] + u[b - 1, i] - below[b, i] * error[b + 1, i]) * inverse[b, i]
    for b in range(classes):
        for i in range(pairs):
            out[b, i] = log_mean[b, i] + error[b + 1, i]
            expected, own = exp(out[b, i]), error[b + 1, i]
            prior = scale * (1.0 + inner[b]) * own + beside * (error[b, i] + error[b + 2, i])
            value += data.counts[b, i] * out[b, i] - expected - 0.5 * own * prior + log(inverse[b + 1, i])
            by_mean[b, i] = data.counts[b, i] - expected
        for i in range(pairs):
            prior = scale * (1.0 + inner[b]) * error[b + 1, i] + beside * (error[b, i] + error[b + 2, i])
            h[b + 1, i] = (by_mean[b, i] - prior - below[b, i] * h[b, i]) * inverse[b + 1, i]
            by_u[b, i] = h[b + 1, i]

    # Back through the two solves and the Cholesky factor, to the elements of Q.
    by_scale = by_inner = by_beside = 0.0
    for b in range(classes, 0, -1):
        on_diagonal = 0.0
        for i in range(pairs):
            a[b, i] = (h[b, i] - below[b, i] * a[b + 1, i]) * inverse[b, i]
            by_below = (
                -error[b + 1, i] * h[b, i] - a[b + 1, i] * t[b, i] - 2.0 * below[b, i] * by_diagonal[b + 1, i]
            )
            by_pivot = (
                -error[b, i] * h[b, i] - a[b, i] * t[b, i] - inverse[b, i] * (1.0 + by_below * below[b, i])
            )
            by_diagonal[b, i] = 0.5 * by_pivot * inverse[b, i]
            on_diagonal += by_diagonal[b, i] - 0.5 * error[b, i] ** 2
            by_beside += by_below * inverse[b, i] - error[b, i] * error[b + 1, i]
        for i in range(pairs):
            by_mean[b - 1, i] -= data.weight[b - 1, i] * a[b, i]
        by_scale += on_diagonal * (1.0 + inner[b - 1])
        by_inner += on_diagonal * scale * 2.0 * rho * ((b > 1) + (b < classes) - 1)
    by_log_scale = scale * (by_scale - rho * by_beside)
    by_sd = -(2.0 * by_log_scale + pairs * classes) / sd
    by_rho = (
        by_inner - scale * by_beside + (2.0 * by_log_scale + pairs * (classes - 1)) * rho / (1.0 - rho * rho)
    )
    return value, by_sd, by_rho


@jit
def log_joint(position: Floats, gradient: Floats, data: CoxData, log_intensity: Floats) -> float:
    """The log posterior. Also sets `log_intensity`, the log of each count's mean given its error."""
    size, (classes, pairs) = data.centre.size, data.counts.shape
    standard = np.array([data.centre[k] + dot(data.root[k], position[:size]) for k in range(size)])
    (theta, jacobian), slope = p.transform(standard, data.priors), np.zeros(size)
    chances = move_chances(theta[p.GROWTH], theta[p.GROWTH_SD])
    recruit = recruit_means(data.classes, theta[p.DECAY])
    sd, rho = theta[p.PROCESS], math.exp(-theta[p.PROCESS_DECAY] * data.width_cm)

    survival, born, offset = np.empty(pairs), np.empty(pairs), np.empty(pairs)
    for i in range(pairs):
        odds = theta[p.ODDS] * math.exp(-theta[p.CROWDING] * data.crowding[i])
        survival[i] = odds / (1.0 + odds)
        born[i] = (
            theta[p.RECRUITMENT] * math.exp(-theta[p.RECRUIT_CROWDING] * data.crowding[i]) * data.crowding[i]
        )
        offset[i] = dot(data.z[i], theta[p.CLIMATE :])
    work = np.zeros((5, classes, pairs))
    grown, intensity, log_mean, by_mean, by_grown = work[0], work[1], work[2], work[3], work[4]
    flat = grown.reshape(-1)
    for move in range(len(data.moved)):
        for k in range(flat.size):
            flat[k] += chances[0, move] * data.moved[move, k]
    for b in range(classes):
        for i in range(pairs):
            intensity[b, i] = max(survival[i] * grown[b, i] + born[i] * recruit[0, b], 0.0) + LEAST_INTENSITY
            log_mean[b, i] = log(intensity[b, i]) + offset[i] + data.log_area[b, i]

    u, by_u = position[size:].reshape(classes, pairs), gradient[size:].reshape(classes, pairs)
    value, slope[p.PROCESS], by_rho = _errors(log_mean, u, sd, rho, data, by_mean, by_u, log_intensity)
    slope[p.PROCESS_DECAY] = -by_rho * rho * data.width_cm

    by_survival, by_born, by_offset = np.zeros(pairs), np.zeros(pairs), np.zeros(pairs)
    for b in range(classes):
        by_recruit = 0.0
        for i in range(pairs):
            by_intensity = by_mean[b, i] / intensity[b, i]
            by_grown[b, i] = by_intensity * survival[i]
            by_survival[i] += by_intensity * grown[b, i]
            by_born[i] += by_intensity * recruit[0, b]
            by_offset[i] += by_mean[b, i]
            by_recruit += by_intensity * born[i]
        slope[p.DECAY] += by_recruit * recruit[1, b]
    for move in range(len(data.moved)):
        by_chance = dot(by_grown.reshape(-1), data.moved[move])
        slope[p.GROWTH] += by_chance * chances[1, move]
        slope[p.GROWTH_SD] += by_chance * chances[2, move]
    for i in range(pairs):
        by_log_odds = by_survival[i] * survival[i] * (1.0 - survival[i])
        slope[p.ODDS] += by_log_odds / theta[p.ODDS]
        slope[p.CROWDING] -= by_log_odds * data.crowding[i]
        slope[p.RECRUITMENT] += by_born[i] * born[i] / theta[p.RECRUITMENT]
        slope[p.RECRUIT_CROWDING] -= by_born[i] * born[i] * data.crowding[i]
        for v in range(data.z.shape[1]):
            slope[p.CLIMATE + v] += by_offset[i] * data.z[i, v]
    for k in range(size):
        gradient[k] = 0.0
        for j in range(size):
            gradient[k] += data.root[j, k] * (slope[j] * jacobian[j] - standard[j])
    return value - 0.5 * dot(standard, standard)


@jit
def log_density(position: Floats, gradient: Floats, data: CoxData) -> float:
    return log_joint(position, gradient, data, np.empty(data.counts.shape))
