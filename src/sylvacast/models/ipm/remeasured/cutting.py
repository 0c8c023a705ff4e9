"""The posterior of `IpmRates.share_cut`. The severity of each logging is summed out."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize

from sylvacast.inference.chain import Target
from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.pooling import Likelihood
from sylvacast.models.ipm.remeasured.priors import independent
from sylvacast.models.ipm.remeasured.vital_rates import CUT_CLASS_EDGES_CM, SEVERITIES, cut_class
from sylvacast.numerics.jit import Floats, jit
from sylvacast.numerics.vector import exp, log
from sylvacast.store.schema import Layout, Variable, dataset
from sylvacast.store.variables.inventory import Status

CLASSES = CUT_CLASS_EDGES_CM.size
SIZE = CLASSES + 2
WEAK = independent([0.0] * (SIZE - 1) + [0.7], [3.0] * (SIZE - 1) + [0.5])  # the last is the log spread

LAYOUT: Layout = {
    "cut_level": Variable(("cut_class_cm",), "float64", "1", "logit of the share cut in a median logging"),
    "cut_own_share": Variable((), "float64", "1", "effect on it of the taxon's share of the stand"),
    "cut_spread": Variable((), "float64", "1", "sd of that logit between loggings"),
}


class Loggings(NamedTuple):
    """Stems as (class, logging). One that died counts as half a stem left standing."""

    cut: Floats
    at_risk: Floats
    own_share: Floats
    prior_mean: Floats
    prior_precision: Floats


def target(census: Census, prior: tuple[Floats, Floats] = (WEAK.mean, WEAK.covariance)) -> Target:
    """`prior` is a mean and a covariance."""
    logged = np.flatnonzero(census.intervals["logged"] & census.intervals["holds_taxon"])
    stems = census.stems[census.stems["interval"].isin(logged)]
    cell = cut_class(stems["diameter"].to_numpy()), np.searchsorted(logged, stems["interval"])
    cut, at_risk = np.zeros((2, CLASSES, logged.size))
    np.add.at(cut, cell, (stems["fate"] == Status.CUT).to_numpy())
    np.add.at(at_risk, cell, np.where(stems["fate"] == Status.DEAD, 0.5, 1))
    own_share = census.terms["own_share"].to_numpy()[logged]
    return Target(density, Loggings(cut, at_risk, own_share, prior[0], np.linalg.inv(prior[1]).astype(float)))


def likelihood(census: Census) -> Likelihood:
    """Its normal approximation, about the mode under the weak prior."""
    weak, step = target(census), 1e-5

    def loss(position: Floats) -> tuple[float, Floats]:
        value, slope = weak.evaluate(position)
        return -value, -slope

    bounds = [(each - 9, each + 3) if j == SIZE - 1 else (-20, 20) for j, each in enumerate(WEAK.mean)]
    mode = optimize.minimize(loss, WEAK.mean, jac=True, method="L-BFGS-B", bounds=bounds).x
    slope, precision = -loss(mode)[1], weak.data.prior_precision
    curvature = np.array([slope + loss(mode + shift)[1] for shift in step * np.eye(SIZE)]) / step
    slope += precision @ (mode - WEAK.mean)
    return Likelihood.about(mode, slope, (curvature + curvature.T) / 2 - precision, np.arange(SIZE))


@jit
def density(position: Floats, gradient: Floats, data: Loggings) -> float:
    spread, own_share = np.exp(position[-1]), data.own_share
    weight = np.zeros((SEVERITIES.size, own_share.size))
    residual = np.empty((SEVERITIES.size, CLASSES, own_share.size))
    shift = position[CLASSES] * own_share
    shifted_odds, cut, at_risk = np.exp(shift), data.cut, data.at_risk
    for k in range(SEVERITIES.size):
        for c in range(CLASSES):
            level = position[c] + spread * SEVERITIES[k]
            usual_odds = exp(level)
            for e in range(own_share.size):
                odds = usual_odds * shifted_odds[e]
                weight[k, e] += cut[c, e] * (level + shift[e]) - at_risk[c, e] * log(1.0 + odds)
                residual[k, c, e] = cut[c, e] - at_risk[c, e] * odds / (1.0 + odds)

    gradient[:] = np.dot(data.prior_precision, data.prior_mean - position)
    value = 0.5 * np.dot(gradient, position - data.prior_mean)
    largest, total = weight[0].copy(), np.zeros(own_share.size)
    for k in range(SEVERITIES.size):
        for e in range(own_share.size):
            largest[e] = max(largest[e], weight[k, e])
    for k in range(SEVERITIES.size):
        for e in range(own_share.size):
            weight[k, e] = exp(weight[k, e] - largest[e])
            total[e] += weight[k, e]
    value += np.sum(largest + np.log(total))
    weight /= total
    for k in range(SEVERITIES.size):
        for c in range(CLASSES):
            by_level = by_effect = 0.0
            for e in range(own_share.size):
                by_level += weight[k, e] * residual[k, c, e]
                by_effect += weight[k, e] * residual[k, c, e] * own_share[e]
            gradient[c] += by_level
            gradient[CLASSES] += by_effect
            gradient[-1] += by_level * spread * SEVERITIES[k]
    return value


def label(positions: Floats, least_cm: float) -> xr.Dataset:
    arrays = dict(
        zip(LAYOUT, (positions[:, :CLASSES], positions[:, -2], np.exp(positions[:, -1])), strict=True)
    )
    edges = np.append(least_cm if least_cm < CUT_CLASS_EDGES_CM[1] else 0.0, CUT_CLASS_EDGES_CM[1:])
    return dataset(LAYOUT, arrays, ("draw",)).assign_coords(cut_class_cm=edges)
