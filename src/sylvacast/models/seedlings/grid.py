"""The exact posterior of the two survival rates on a grid, for counts that miss no seedling.

The log likelihood is computed at Chebyshev nodes and carried to the grid by its interpolating polynomial. On
the logit scale it is so smooth that this loses nothing, and it takes a hundredth of the evaluations.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import betainc, expit, logit

from sylvacast.models.seedlings.convolution import convolve
from sylvacast.models.seedlings.options import Beta
from sylvacast.numerics.jit import Floats

_REACH = 10  # standard deviations of a logit


@dataclass(frozen=True)
class Axis:
    """Equal cells of one probability. `carry` takes values at the `nodes`, which are logits, to the cells."""

    edges: Floats
    nodes: Floats
    carry: Floats

    @classmethod
    def around(cls, centre: float, sd: float, *, cells: int, nodes: int) -> Self:
        """An axis that holds a posterior whose logit has about this centre and standard deviation."""
        edges = np.linspace(expit(centre - _REACH * sd), expit(centre + _REACH * sd), cells + 1)
        logits = logit((edges[:-1] + edges[1:]) / 2)
        middle, half = (logits[-1] + logits[0]) / 2, (logits[-1] - logits[0]) / 2
        points = chebpts1(nodes)
        carry = chebvander((logits - middle) / half, nodes - 1) @ np.linalg.inv(chebvander(points, nodes - 1))
        return cls(edges, middle + half * points, carry)

    def log_prior(self, prior: Beta) -> Floats:
        """The prior's log mass in each cell. That of an end cell is finite even if the density is not."""
        below = np.diff(betainc(prior.alpha, prior.beta, self.edges))
        above = -np.diff(betainc(prior.beta, prior.alpha, 1 - self.edges))
        mass = np.where(self.edges[1:] <= prior.alpha / (prior.alpha + prior.beta), below, above)
        return np.log(np.maximum(mass, 1e-300))


def log_likelihoods(transitions: Floats, weights: Floats, old: Axis, new: Axis) -> Floats:
    """(data set, old node, new node), where `weights` says how often each data set holds each transition."""
    counts, rates = np.ascontiguousarray(transitions), np.zeros(transitions.shape)
    table = np.empty((weights.shape[0], old.nodes.size, new.nodes.size))
    for i, j in np.ndindex(table.shape[1:]):
        rates[0], rates[1] = np.exp(old.nodes[i]), np.exp(new.nodes[j])
        table[:, i, j] = weights @ convolve(counts, rates)[0]
    return table


def cell_masses(at_nodes: Floats, old: Axis, new: Axis, log_prior: Floats) -> Floats:
    """The posterior mass of each cell, from one data set's log likelihood at the nodes."""
    log_mass = old.carry @ (at_nodes - at_nodes.max()) @ new.carry.T + log_prior
    mass = np.exp(np.maximum(log_mass - log_mass.max(), -700.0))
    return mass / mass.sum()
