"""The exact posterior of the two survival rates on a grid, for counts that miss no seedling.

The log likelihood is smooth in the two logits. So it is computed at Chebyshev nodes, as many as it takes for
its series to converge, and that series is summed in the cells. This takes about a hundredth of the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import betainc, expit, logit

from sylvacast.models.seedlings.convolution import convolve
from sylvacast.models.seedlings.options import Beta
from sylvacast.numerics.jit import Floats

MOST_CELLS = 1500
_REACH = 10  # standard deviations
_NODES = (20, 30, 45, 70, 110)


@dataclass(frozen=True)
class Axis:
    """Equal cells of one probability."""

    edges: Floats

    @classmethod
    def around(cls, centre: float, sd: float, cells: int) -> Self:
        """An axis that holds a posterior whose logit has about this centre and standard deviation."""
        p = expit(centre)
        # A binomial's posterior is most nearly normal in the arcsine of its root, even close to 0 or 1.
        angles = np.arcsin(np.sqrt(p)) + np.array([-_REACH, _REACH]) * sd * np.sqrt(p * (1 - p)) / 2
        low, high = np.sin(angles.clip(0, np.pi / 2)) ** 2
        return cls(np.linspace(low, high, cells + 1))

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def log_prior(self, prior: Beta) -> Floats:
        """The prior's log mass in each cell. That of an end cell is finite even if the density is not."""
        below = np.diff(betainc(prior.alpha, prior.beta, self.edges))
        above = -np.diff(betainc(prior.beta, prior.alpha, 1 - self.edges))
        mass = np.where(self.edges[1:] <= prior.alpha / (prior.alpha + prior.beta), below, above)
        return np.log(np.maximum(mass, 1e-300))

    def chebyshev(self, nodes: int) -> tuple[Floats, Floats]:
        """The odds at this many nodes, and as many Chebyshev polynomials in each cell."""
        logits = logit(self.centres)
        middle, half = (logits[-1] + logits[0]) / 2, (logits[-1] - logits[0]) / 2
        return np.exp(middle + half * chebpts1(nodes)), chebvander((logits - middle) / half, nodes - 1)


def cells_for(covariance: Floats, fewest: int) -> int:
    """Cells enough that none is much wider than the ridge which a strong correlation makes."""
    spread = np.sqrt(covariance[0, 0] * covariance[1, 1] / np.linalg.det(covariance))
    return max(fewest, round(1.3 * _REACH * spread))


def cell_masses(
    transitions: Floats, repeats: Any, old: Axis, new: Axis, log_prior: Floats, *, tolerance: float
) -> Iterator[Floats]:
    """The posterior mass of each cell, for each data set, good to about `tolerance` in its log.

    `repeats`, a matrix that may be sparse, says how often each data set holds each of `transitions`.
    """
    counts, rates = np.ascontiguousarray(transitions), np.zeros(transitions.shape)
    for nodes in _NODES:
        (old_odds, old_terms), (new_odds, new_terms) = old.chebyshev(nodes), new.chebyshev(nodes)
        at_nodes = np.empty((repeats.shape[0], nodes, nodes))
        for i, j in np.ndindex(nodes, nodes):
            rates[0], rates[1] = old_odds[i], new_odds[j]
            at_nodes[:, i, j] = repeats @ convolve(counts, rates)[0]
        fit = np.linalg.inv(chebvander(chebpts1(nodes), nodes - 1))
        series = fit @ at_nodes @ fit.T
        if max(np.abs(series[:, -2:]).max(), np.abs(series[:, :, -2:]).max()) < tolerance:
            break
    for coefficients in series:
        log_mass = old_terms @ coefficients @ new_terms.T + log_prior
        mass = np.exp(np.maximum(log_mass - log_mass.max(), -100.0))
        yield mass / mass.sum()
