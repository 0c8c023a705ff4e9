"""Pooling a rate over species, from a normal approximation to each one's likelihood.

A species' coefficients and period effects are x[s] = common + own[s], with common ~ Normal(m, C) and
own[s] ~ Normal(0, K). C holds the weak prior and the period effects that species share. K holds the
differences between species. Both are set at the mode of their marginal posterior. A taxon's prior is then the
distribution of its x given all other species, so that its own data count once.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize, special

from sylvacast.models.ipm.remeasured.periods import Process
from sylvacast.models.ipm.remeasured.posterior import Prior
from sylvacast.models.ipm.remeasured.priors import Coefficients, RatePrior
from sylvacast.numerics.jit import Floats, Ints

TYPICAL_DIFFERENCE = 0.25  # between species, as a share of the weak prior's sd
SD_SHAPE = 5.0  # of the gamma from which a species' standard deviations come
_SDS_OF_PROCESS = 3


class Likelihood(NamedTuple):
    """log L ≈ score · x − x · information · x / 2, in the elements `seen` of x."""

    score: Floats
    information: Floats
    seen: Ints

    @classmethod
    def about(cls, point: Floats, slope: Floats, curvature: Floats, seen: Ints) -> Self:
        values, vectors = np.linalg.eigh(curvature[np.ix_(seen, seen)])
        information = (vectors * np.maximum(values, 0)) @ vectors.T
        return cls(slope[seen] + information @ point[seen], information, seen)

    def blurred(self, covariance: Floats) -> tuple["Likelihood", float]:
        """The likelihood of y, where x ~ Normal(y, covariance); and its log at y = 0."""
        own = covariance[np.ix_(self.seen, self.seen)]
        factors = linalg.lu_factor(np.eye(self.seen.size) + self.information @ own, check_finite=False)
        solved = linalg.lu_solve(factors, np.column_stack([self.score, self.information]), check_finite=False)
        value = self.score @ own @ solved[:, 0] - np.log(np.abs(np.diag(factors[0]))).sum()
        return Likelihood(solved[:, 0], solved[:, 1:], self.seen), value / 2


def _product(likelihoods: Sequence[Likelihood], size: int) -> Likelihood:
    score, information = np.zeros(size), np.zeros((size, size))
    for each in likelihoods:
        score[each.seen] += each.score
        information[np.ix_(each.seen, each.seen)] += each.information
    return Likelihood(score, information, np.arange(size))


class Hierarchy(NamedTuple):
    """The free parameters are the logs of the differences between species, and then the `Process`.

    Each sd has a Gamma(2) prior, and each share a beta prior. Their modes are the `usual` values.
    """

    weak: Coefficients
    usual: Process
    periods: int
    states: np.ndarray

    @property
    def _scales(self) -> int:
        return len(self.weak.parts) + _SDS_OF_PROCESS

    @property
    def start(self) -> Floats:
        sds = [TYPICAL_DIFFERENCE] * len(self.weak.parts) + list(self.usual[:_SDS_OF_PROCESS])
        return np.append(np.log(sds), special.logit(self.usual[_SDS_OF_PROCESS:]))

    def process(self, free: Floats) -> Process:
        sds, shares = np.exp(free[len(self.weak.parts) : self._scales]), special.expit(free[self._scales :])
        return Process(*sds.tolist(), *shares.tolist())

    def covariances(self, free: Floats) -> tuple[Floats, Floats]:
        """C and K."""
        shared, own = self.process(free).shared_and_own(self.periods, self.states)
        differences = np.tensordot(np.exp(2 * free[: len(self.weak.parts)]), self.weak.parts, 1)
        return linalg.block_diag(self.weak.covariance, shared), linalg.block_diag(differences, own)

    def log_posterior(self, free: Floats, likelihoods: Sequence[Likelihood]) -> tuple[float, Floats]:
        """With its gradient. The `likelihoods` are of x − m."""
        common, own = self.covariances(free)
        blurred, values = zip(*(each.blurred(own) for each in likelihoods), strict=True)
        whole, value = _product(blurred, len(common)).blurred(common)
        mean, variance = common @ whole.score, common - common @ whole.information @ common
        by_common, by_own = np.outer(whole.score, whole.score) - whole.information, np.zeros_like(own)
        for score, information, seen in blurred:
            block, residual = np.ix_(seen, seen), score - information @ mean[seen]
            by_own[block] += np.outer(residual, residual) - information
            by_own[block] += information @ variance[block] @ information
        slope, step = np.empty(free.size), 1e-6
        for j, shift in enumerate(step * np.eye(free.size)):
            moved_common, moved_own = self.covariances(free + shift)
            slope[j] = (
                (np.vdot(by_common, moved_common - common) + np.vdot(by_own, moved_own - own)) / 2 / step
            )
        prior, prior_slope = self._log_prior(free)
        return sum(values) + value + prior, slope + prior_slope

    def _log_prior(self, free: Floats) -> tuple[float, Floats]:
        ratio = (free - self.start)[: self._scales]
        share, usual = special.expit(free[self._scales :]), np.array(self.usual[_SDS_OF_PROCESS:])
        value = 2 * (ratio - np.exp(ratio)).sum() + 4 * (
            usual @ np.log(share) + (1 - usual) @ np.log1p(-share)
        )
        return value, np.append(2 - 2 * np.exp(ratio), 4 * (usual - share))


@dataclass(frozen=True)
class Pooled:
    """One rate, pooled. `evidence` is each species' likelihood of `common` − m."""

    hierarchy: Hierarchy
    free: Floats
    evidence: Sequence[Likelihood]

    @classmethod
    def of(cls, hierarchy: Hierarchy, likelihoods: Sequence[Likelihood]) -> Self:
        mean = np.append(hierarchy.weak.mean, np.zeros(hierarchy.periods * hierarchy.states.size))
        centred = [
            each._replace(score=each.score - each.information @ mean[each.seen]) for each in likelihoods
        ]
        at_start = hierarchy.log_posterior(hierarchy.start, centred)[0]

        def loss(free: Floats) -> tuple[float, Floats]:
            value, slope = hierarchy.log_posterior(free, centred)
            return at_start - value, -slope

        bounds = [(each - 8, each + 8) for each in hierarchy.start]
        settings = {"gtol": 0.05, "ftol": 1e-6, "maxiter": 100}
        free = optimize.minimize(
            loss, hierarchy.start, jac=True, method="L-BFGS-B", bounds=bounds, options=settings
        ).x
        own = hierarchy.covariances(free)[1]
        return cls(hierarchy, free, [each.blurred(own)[0] for each in centred])

    def given_others(self, left_out: Collection[int]) -> tuple[Floats, Floats]:
        """The mean and covariance of a taxon's x, given all species but those `left_out`."""
        common, own = self.hierarchy.covariances(self.free)
        others = [each for number, each in enumerate(self.evidence) if number not in left_out]
        whole = _product(others, len(common)).blurred(common)[0]
        mean, covariance = common @ whole.score, own + common - common @ whole.information @ common
        mean[: self.hierarchy.weak.mean.size] += self.hierarchy.weak.mean
        return mean, (covariance + covariance.T) / 2

    def rate_prior(self, left_out: Collection[int], effect_sds: Floats) -> RatePrior:
        """`effect_sds` are the plot and interval sds of the usual species."""
        (mean, covariance), process = self.given_others(left_out), self.hierarchy.process(self.free)
        size = self.hierarchy.weak.mean.size
        rates = np.sqrt(SD_SHAPE * (SD_SHAPE + 1)) / np.append(
            effect_sds, process.sd
        )  # keeps the mean square
        prior = Prior(mean[:size], np.linalg.inv(covariance[:size, :size]).astype(float), SD_SHAPE, rates)
        return RatePrior(prior, mean[size:], covariance[size:, size:] / process.sd**2, process)
