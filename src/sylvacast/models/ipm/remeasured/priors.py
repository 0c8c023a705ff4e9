"""The priors of a rate before any species is seen. All are on the log scale of the rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sylvacast.models.ipm.remeasured.periods import Process
from sylvacast.models.ipm.remeasured.posterior import Prior
from sylvacast.models.ipm.remeasured.vital_rates import RateForm
from sylvacast.numerics.jit import Floats

LEVEL_SD = 2.5
SIZE_STEP_SD = 1.0  # between knots, a doubling of diameter
SIZE_BEND_SD = 0.6
BY_SIZE_SD = 0.5
STAND_SD = 2.0
COVARIATE_SD = 0.25  # for one standard deviation of the covariate
SD_SHAPE = 2.0
TYPICAL_EFFECT_SD = 1.0


class Coefficients(NamedTuple):
    """A normal prior, whose covariance is the sum of `parts`. Species differ by a multiple of each part."""

    mean: Floats
    parts: Floats  # (part, coefficient, coefficient)

    @property
    def covariance(self) -> Floats:
        return self.parts.sum(axis=0)


class RatePrior(NamedTuple):
    """The period effects are Normal(`period_mean`, τ² `period_correlation`)."""

    prior: Prior
    period_mean: Floats
    period_correlation: Floats
    process: Process


def independent(mean: Sequence[float], sds: Sequence[float]) -> Coefficients:
    return Coefficients(np.array(mean, float), np.array([np.diag(each) for each in np.diag(sds) ** 2]))


def coefficients(form: RateForm, levels: int, covariates: int) -> Coefficients:
    """In the order of the likelihood. The parts are the mean level, its shape in size, and each effect."""
    sds = [BY_SIZE_SD] * len(form.by_size) + [STAND_SD] * len(form.terms) + [COVARIATE_SD] * covariates
    effects = independent([0.0] * len(sds), sds)
    steps, bends = (
        np.diff(np.eye(levels), axis=0) / SIZE_STEP_SD,
        np.diff(np.eye(levels), 2, 0) / SIZE_BEND_SD,
    )
    of_level = [np.full((levels, levels), LEVEL_SD**2), np.linalg.pinv(steps.T @ steps + bends.T @ bends)]
    parts = [linalg.block_diag(each, 0 * effects.covariance) for each in of_level[:levels]]
    parts += [linalg.block_diag(np.zeros((levels, levels)), each) for each in effects.parts]
    return Coefficients(np.append(np.full(levels, np.log(form.typical)), effects.mean), np.array(parts))


def usual_process(form: RateForm) -> Process:
    """The mode of its prior."""
    sd = form.typical_change
    return Process(sd, sd, sd, 2 / 3, 0.5, 0.5, 0.5, 0.5)


def unpooled(form: RateForm, weak: Coefficients, periods: int, states: np.ndarray) -> RatePrior:
    process = usual_process(form)
    rates = SD_SHAPE / np.array([TYPICAL_EFFECT_SD, TYPICAL_EFFECT_SD, process.sd])
    prior = Prior(weak.mean, np.linalg.inv(weak.covariance).astype(float), SD_SHAPE, rates)
    correlation = np.sum(process.covariances(periods, states), axis=0) / process.sd**2
    return RatePrior(prior, np.zeros(len(correlation)), correlation, process)
