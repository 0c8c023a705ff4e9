"""Ratios of observed to predicted totals, by species and smooth in diameter.

They take a median height to a mean one, and a sound tree to one with the usual cull and broken top. A ratio
of totals keeps totals unbiased on the natural scale, whatever the distribution of the errors.

The mean tree is the sound tree of the median height, times such a ratio. There is one for height, and one for
each of volume, sawtimber, biomass, carbon and roots. Each is shrunk from species to group to inventory.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from sylvacast.measures.species import WOODLAND
from sylvacast.measures.taxa import Taxa
from sylvacast.numerics.jit import Floats, Ints

_RANGE_CM = 2.5, 250.0  # beyond it, a ratio is constant
_SPLINES = 18  # quadratic, and evenly spaced in log diameter
_PRIOR_RECORDS = 20  # at which a species' own ratio and its group's have equal weight
_SMOOTHING_RECORDS = 100  # likewise, a size's own ratio and its neighbour's


def _basis(row: Ints, diameter: Floats, rows: int) -> csr_array:
    """Each tree's weight on each (row, spline). A tree's weights sum to 1."""
    if not len(row):
        return csr_array((0, rows * _SPLINES))
    place = np.interp(np.log(diameter), np.log(_RANGE_CM), [2, _SPLINES])
    basis = BSpline.design_matrix(place, np.arange(_SPLINES + 3.0), 2, extrapolate=True)
    columns = basis.indices + np.repeat(row * _SPLINES, 3)
    return csr_array((basis.data, columns, basis.indptr), shape=(len(row), rows * _SPLINES))


def ratio_sums(
    row: Ints, diameter: Floats, observed: Floats, predicted: Floats, weight: Floats, rows: int
) -> Floats:
    """The sufficient statistics of (tree, quantity) arrays, as (3, row, quantity, spline). They add up."""
    basis, counted = _basis(row, diameter, rows).T, (predicted > 0) * weight[:, None]
    sums = np.stack([basis @ (counted * each) for each in (1, observed, predicted)])
    return sums.reshape(3, rows, _SPLINES, -1).mT


@dataclass(frozen=True)
class Ratios:
    coefficients: Floats  # (row of the Taxa, quantity, spline)

    @classmethod
    def ones(cls, rows: int, quantities: int) -> Self:
        return cls(np.ones((rows, quantities, _SPLINES)))

    @classmethod
    def fit(cls, sums: Floats, taxa: Taxa) -> Self:
        """A species is shrunk towards its group, a group towards the inventory, and that towards 1."""
        groups = np.stack([sums[:, taxa.group == group + 1].sum(axis=1) for group in range(WOODLAND)], axis=1)
        whole = _shrunk(sums.sum(axis=1), 1.0)
        return cls(_shrunk(sums, _shrunk(groups, whole)[taxa.group - 1]))

    def __call__(self, row: Ints, diameter: Floats) -> Floats:
        """As (tree, quantity)."""
        rows, quantities, _ = self.coefficients.shape
        return _basis(row, diameter, rows) @ self.coefficients.mT.reshape(-1, quantities)


def _shrunk(sums: Floats, parent: Floats | float) -> Floats:
    """`parent` times a factor with a random-walk prior over size, which is flat where there are no trees."""
    count, observed, predicted = sums
    predicted = predicted * parent
    steps = np.diff(np.eye(_SPLINES), axis=0)
    system = _SMOOTHING_RECORDS * steps.T @ steps + (count[..., None] + 1e-6) * np.eye(_SPLINES)
    factor = np.linalg.solve(system, (count * _over(observed, predicted) + 1e-6)[..., None])[..., 0]
    # Smoothing weighs trees alike, but a total is mostly of the large ones.
    factor *= _over(observed.sum(-1, keepdims=True), (factor * predicted).sum(-1, keepdims=True))
    records = count.sum(-1, keepdims=True)
    return parent * (1 + (factor - 1) * records / (records + _PRIOR_RECORDS))


def _over(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.ones_like(numerator), where=denominator > 0)
