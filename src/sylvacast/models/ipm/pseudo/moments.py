"""The dozen or so sums of residuals that the likelihood sees, and their three sources of error.

A pair's residual is `end mean − K start mean`. It is linear in both sets of plots, so its mean is 0 at the
true kernel, however noisy the start. A moment is one feature of it, such as the stems of a size class,
summed over the pairs with one set of weights.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from sylvacast.measures import TREE_DIAMETER_CM
from sylvacast.models.ipm.pseudo import kernel
from sylvacast.models.ipm.pseudo.density import Errors, Totals
from sylvacast.models.ipm.pseudo.pairs import LEAST_PLOTS, Pairs
from sylvacast.models.ipm.pseudo.starts import Starts
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.models.ipm.statistics import BASAL_AREA, SAPLINGS, TREES, statistics_of
from sylvacast.numerics.jit import Floats

_CLASS_EDGES_CM = (TREE_DIAMETER_CM, 20.32, 5.08, 30.48)  # in the order in which they are tried
_NODES = 12
_TREND_DEGREE = 3


class MeasureErrors(NamedTuple):
    """Covariances of the means over `STATISTICS` of log errors that have the variance 1."""

    process: Floats
    misfit: Floats
    misfit_with_moments: Floats  # (measure, moment)


@dataclass(frozen=True)
class Moments:
    survey: Visits
    pairs: Pairs
    z: Floats  # (bin, variable); no variables in the fit of one bin
    features: Floats  # (cell, moment)
    weights: Floats  # (pair, moment)

    @classmethod
    def of(cls, survey: Visits, only_bin: int | None = None) -> Self:
        """The mean residual of each size class and of basal area, then contrasts for saplings and for trees.

        The contrasts are against climate, which tells β, and against time, over which crowding changes.
        """
        pairs = Pairs.of(survey, only_bin)
        pairs.require_plots(survey)
        z = survey.climate.z if only_bin is None else survey.climate.z[:, :0]
        time = (pairs.year - pairs.year.mean()) / max(pairs.year.std(), 1.0)
        mean, *contrasts = pairs.weights(survey, np.column_stack([z[pairs.bin], time])).T

        diameter = survey.diameter
        edges = _class_edges(survey, pairs, diameter)
        fine: list[np.ndarray] = [(low <= diameter) & (diameter < high) for low, high in pairwise(edges)]
        coarse = [np.ones(diameter.size)]
        if TREE_DIAMETER_CM in edges:
            measures = statistics_of(diameter).T
            fine.append(measures[BASAL_AREA])
            coarse = [measures[SAPLINGS], measures[TREES]]
        chosen = [(feature, mean) for feature in fine]
        if only_bin is None:
            chosen += [(feature, contrast) for contrast in contrasts for feature in coarse]
        features, weights = (np.column_stack(each).astype(float) for each in zip(*chosen, strict=True))
        return cls(survey, pairs, z, features, weights)

    def totals(self) -> Totals:
        survey, bins = self.survey, np.unique(self.pairs.bin)
        start_weight, total = self.pairs.start.T @ self.weights, survey.total
        nodes, basis = _interpolation(survey.crowding)
        moved = kernel.after_moves(self.features)
        survivors = np.empty((bins.size, _NODES, self.features.shape[1], len(moved)))
        parents = np.empty((bins.size, _NODES, self.features.shape[1]))
        for row, label in enumerate(bins):
            visits = np.flatnonzero((survey.bin_ahead == label) & (total > 0))
            stems = survey.stems[visits].T
            parents[row] = (total[visits] * basis[visits].T) @ start_weight[visits]
            for m, weight in enumerate(start_weight[visits].T):
                survivors[row, :, m] = (moved[..., m] @ (stems @ (weight[:, None] * basis[visits]))).T
        observed = (self.weights * (self.pairs.end @ (survey.stems @ self.features))).sum(axis=0)
        z = np.ascontiguousarray(self.z[bins])
        return Totals(observed, survivors.reshape(bins.size, _NODES, -1), parents, self.features, nodes, z)

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.survey.stems, self.survey.crowding, self.z[self.survey.bin_ahead])

    def errors(self, theta: Floats) -> Errors:
        """The covariances near `theta`. That of sampling is the scatter of what whole plots add."""
        survey, pairs = self.survey, self.pairs
        ends = (pairs.end.T @ self.weights) * self._departures(survey.stems @ self.features)
        starts = (pairs.start.T @ self.weights) * self._departures(self.starts.ahead(theta, self.features))
        by_plot = np.zeros((survey.plot[-1] + 1, ends.shape[1]))
        np.add.at(by_plot, survey.plot, ends - starts)
        process, misfit = self._log_errors
        sampling = by_plot.T @ by_plot
        sampling += 1e-9 * np.diag(np.diag(sampling + process))  # features can be collinear on a few plots
        leverage = np.einsum("pm,mp->p", by_plot, np.linalg.solve(sampling, by_plot.T))
        plots = max(leverage.sum() ** 2 / max(leverage @ leverage, 1e-12), len(sampling))
        return Errors(sampling, process, misfit, float(plots))

    def measure_errors(self) -> MeasureErrors:
        diameter = self.survey.diameter
        diameter[-1] = max(diameter[-1], TREE_DIAMETER_CM)  # trees to come take the largest stems' error
        shares = statistics_of(diameter) * (self._profiles.sum(axis=0)[:, None] + 1e-9)
        whole, misfit = (
            root.T @ (shares / np.maximum(shares.sum(axis=0), 1e-30))
            for root in (self._size_root, self._misfit_root)
        )
        return MeasureErrors(whole.T @ whole, misfit.T @ misfit, misfit.T @ self._misfit_loading)

    @cached_property
    def _profiles(self) -> sparse.csr_array:
        """Stems per hectare of forest, as (pair, cell)."""
        return (self.pairs.start + self.pairs.end) @ self.survey.stems / 2

    @cached_property
    def _size_root(self) -> Floats:
        """A root of the correlation of log errors between two sizes: the smaller over the larger."""
        diameter = self.survey.diameter
        return np.tril(np.sqrt(np.diff(diameter**2, prepend=0.0)) / diameter[:, None])

    @cached_property
    def _misfit_root(self) -> Floats:
        """The same, less its mean over stems. That mean could not be told from q + Δ."""
        return self._size_root - np.average(self._size_root, axis=0, weights=self._profiles.sum(axis=0))

    @cached_property
    def _misfit_loading(self) -> Floats:
        return self._misfit_root.T @ (self.features * (self._profiles.T @ self.weights))

    @cached_property
    def _log_errors(self) -> tuple[Floats, Floats]:
        """The covariance of the sums under log errors of variance 1: one a bin-year, and one for all."""
        loadings = np.stack(
            [
                (
                    self.pairs.bin_years * weight @ self._profiles @ (feature[:, None] * self._size_root)
                ).ravel()
                for feature, weight in zip(self.features.T, self.weights.T, strict=True)
            ]
        )
        return loadings @ loadings.T, self._misfit_loading.T @ self._misfit_loading

    def _departures(self, values: Floats) -> Floats:
        """Values of visits, less their smooth trend in time. A pair's own mean is too noisy to take away."""
        survey, used = self.survey, self.pairs.visits
        years = np.unique(survey.year[used])
        time = 2 * (survey.year - years[0]) / np.ptp(years) - 1
        trend = survey.share[:, None] * chebyshev.chebvander(time, min(years.size // 3, _TREND_DEGREE))
        return values - trend @ np.linalg.lstsq(trend[used], values[used], rcond=1e-8)[0]


def _class_edges(survey: Visits, pairs: Pairs, diameter: Floats) -> list[float]:
    """As many size classes as leave enough plots in each to estimate its variance."""
    stems, plot = survey.stems[pairs.visits], survey.plot[pairs.visits]

    def plots_between(low: float, high: float) -> int:
        return np.unique(plot[stems @ ((low <= diameter) & (diameter < high)).astype(float) > 0]).size

    edges = [0.0, np.inf]
    for edge in _CLASS_EDGES_CM:
        finer = sorted([*edges, edge])
        if all(plots_between(low, high) >= LEAST_PLOTS for low, high in pairwise(finer)):
            edges = finer
    return edges


def _interpolation(crowding: Floats) -> tuple[Floats, Floats]:
    """Chebyshev nodes, and the weights (visit, node) that give any smooth function of crowding from them."""
    points, half = chebyshev.chebpts1(_NODES), max(crowding.max(), 1.0) / 2
    at_visits, at_nodes = (chebyshev.chebvander(x, _NODES - 1) for x in (crowding / half - 1, points))
    return half * (points + 1), at_visits @ np.linalg.inv(at_nodes)
