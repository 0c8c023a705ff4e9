"""The posterior density of the summed residuals, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from sylvacast.models.ipm.pseudo.kernel import move_chances, recruit_means
from sylvacast.models.ipm.pseudo.parameters import (
    CLIMATE,
    CROWDING,
    DECAY,
    GROWTH,
    GROWTH_SD,
    MISFIT,
    ODDS,
    PROCESS,
    RECRUIT_CROWDING,
    RECRUITMENT,
    PseudoPriors,
    transform,
)
from sylvacast.numerics.jit import Floats, jit
from sylvacast.numerics.vector import dot


class Totals(NamedTuple):
    """Weighted sums over visits, from which each moment is predicted without going back to the trees."""

    observed: Floats  # (moment,): over the end plots
    survivors: Floats  # (bin, node, moment × move): over the start plots, had every stem made that move
    parents: Floats  # (bin, node, moment): stems of the start plots
    features: Floats  # (cell, moment): what one stem adds
    nodes: Floats  # the crowdings between which the rates are interpolated
    z: Floats  # (bin, variable)


class Errors(NamedTuple):
    """The residuals have the covariance `sampling + process_sd² process + misfit_sd² misfit`."""

    sampling: Floats
    process: Floats
    misfit: Floats
    plots: float  # the effective number from which `sampling` was estimated


class MomentData(NamedTuple):
    totals: Totals
    errors: Errors
    priors: PseudoPriors


@jit
def _invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place, and return its log determinant. NaN if it is not one."""
    size, log_determinant = len(matrix), 0.0
    for k in range(size):
        pivot = matrix[k, k]
        log_determinant += np.log(pivot)
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_determinant


@jit
def _score(residual: Floats, errors: Errors, theta: Floats, slope: Floats, by_moment: Floats) -> float:
    """The log likelihood of `residual`: Student's t, since the covariance is itself an estimate.

    Sets `slope` for the two error scales, and `by_moment`, the slope in each predicted moment.
    """
    size = residual.size
    precision = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            lasting = theta[MISFIT] ** 2 * errors.misfit[i, j]
            precision[i, j] = errors.sampling[i, j] + theta[PROCESS] ** 2 * errors.process[i, j] + lasting
    log_determinant = _invert(precision)
    for i in range(size):
        by_moment[i] = dot(precision[i], residual)
    distance = dot(by_moment, residual)
    trust = (errors.plots + 1.0) / (errors.plots + distance)
    for i in range(size):
        for j in range(size):
            surprise = trust * by_moment[i] * by_moment[j] - precision[i, j]
            slope[PROCESS] += theta[PROCESS] * surprise * errors.process[i, j]
            slope[MISFIT] += theta[MISFIT] * surprise * errors.misfit[i, j]
    for i in range(size):
        by_moment[i] *= trust
    return -0.5 * (log_determinant + (errors.plots + 1.0) * np.log1p(distance / errors.plots))


@jit
def log_likelihood(theta: Floats, slope: Floats, residual: Floats, totals: Totals, errors: Errors) -> float:
    """Also adds the gradient in `theta` to `slope`, and sets `residual` to observed less predicted."""
    bins, nodes, size = totals.survivors.shape
    chances = move_chances(theta[GROWTH], theta[GROWTH_SD])
    recruit = recruit_means(totals.features, theta[DECAY])
    moments, moves = residual.size, chances.shape[1]
    survival, recruitment, climate = np.empty(nodes), np.empty(nodes), np.empty(bins)
    for n in range(nodes):
        odds = theta[ODDS] * math.exp(-theta[CROWDING] * totals.nodes[n])
        survival[n] = odds / (1.0 + odds)
        recruitment[n] = theta[RECRUITMENT] * math.exp(-theta[RECRUIT_CROWDING] * totals.nodes[n])

    moved, born = np.zeros(size), np.zeros(moments)
    for b in range(bins):
        climate[b] = math.exp(dot(totals.z[b], theta[CLIMATE:]))
        for n in range(nodes):
            for m in range(moments):
                born[m] += climate[b] * recruitment[n] * totals.parents[b, n, m]
            factor, row = climate[b] * survival[n], totals.survivors[b, n]
            for i in range(size):
                moved[i] += factor * row[i]
    for m in range(moments):
        grown = dot(moved[m * moves : (m + 1) * moves], chances[0])
        residual[m] = totals.observed[m] - grown - born[m] * recruit[0, m]

    by_moment, by_born, by_moved = np.empty(moments), np.empty(moments), np.empty(size)
    value = _score(residual, errors, theta, slope, by_moment)

    for m in range(moments):
        by_born[m] = by_moment[m] * recruit[0, m]
        slope[DECAY] += by_moment[m] * born[m] * recruit[1, m]
        for j in range(moves):
            by_moved[m * moves + j] = by_moment[m] * chances[0, j]
            slope[GROWTH] += by_moment[m] * moved[m * moves + j] * chances[1, j]
            slope[GROWTH_SD] += by_moment[m] * moved[m * moves + j] * chances[2, j]
    for b in range(bins):
        on_log_climate = 0.0
        for n in range(nodes):
            on_log_survival = climate[b] * survival[n] * dot(totals.survivors[b, n], by_moved)
            on_log_recruitment = climate[b] * recruitment[n] * dot(totals.parents[b, n], by_born)
            on_log_climate += on_log_survival + on_log_recruitment
            slope[RECRUITMENT] += on_log_recruitment / theta[RECRUITMENT]
            slope[RECRUIT_CROWDING] -= on_log_recruitment * totals.nodes[n]
            slope[ODDS] += on_log_survival * (1.0 - survival[n]) / theta[ODDS]
            slope[CROWDING] -= on_log_survival * (1.0 - survival[n]) * totals.nodes[n]
        for v in range(totals.z.shape[1]):
            slope[CLIMATE + v] += on_log_climate * totals.z[b, v]
    return value


@jit
def log_density(position: Floats, gradient: Floats, data: MomentData) -> float:
    """The log posterior at a position, on which the prior is standard normal."""
    (theta, jacobian), slope = transform(position, data.priors), np.zeros(position.size)
    value = log_likelihood(theta, slope, np.empty(data.totals.observed.size), data.totals, data.errors)
    for i in range(position.size):
        gradient[i] = slope[i] * jacobian[i] - position[i]
    return value - 0.5 * dot(position, position)
