"""The posterior of `IpmRates.share_cut`. The severity of each logging is summed out."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sylvacast.inference.chain import Target
from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.vital_rates import CUT_CLASS_EDGES_CM, SEVERITIES, cut_class
from sylvacast.numerics.jit import Floats, jit
from sylvacast.numerics.vector import exp, log
from sylvacast.store.schema import Layout, Variable, dataset
from sylvacast.store.variables.inventory import Status

CLASSES = CUT_CLASS_EDGES_CM.size
SIZE = CLASSES + 2
LOGIT_SD = 3.0
LOG_SPREAD_MEAN, LOG_SPREAD_SD = 0.7, 0.5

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


def target(census: Census) -> Target:
    logged = np.flatnonzero(census.intervals["logged"] & census.intervals["holds_taxon"])
    stems = census.stems[census.stems["interval"].isin(logged)]
    cell = cut_class(stems["diameter"].to_numpy()), np.searchsorted(logged, stems["interval"])
    cut, at_risk = np.zeros((2, CLASSES, logged.size))
    np.add.at(cut, cell, (stems["fate"] == Status.CUT).to_numpy())
    np.add.at(at_risk, cell, np.where(stems["fate"] == Status.DEAD, 0.5, 1))
    return Target(density, Loggings(cut, at_risk, census.terms["own_share"].to_numpy()[logged]))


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

    standard = (position[-1] - LOG_SPREAD_MEAN) / LOG_SPREAD_SD
    value = -0.5 * (standard**2 + np.sum(position[:-1] ** 2) / LOGIT_SD**2)
    gradient[:-1] = -position[:-1] / LOGIT_SD**2
    gradient[-1] = -standard / LOG_SPREAD_SD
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
