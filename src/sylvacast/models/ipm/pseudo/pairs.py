"""The start and end plots of each bin-year, and the weights with which their residuals are summed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from sylvacast.errors import NotEnoughData
from sylvacast.models.ipm.pseudo.visits import NO_PAIRS, Visits
from sylvacast.numerics.jit import Bools, Floats, Ints

LEAST_PLOTS = 15  # that hold the taxon, and each of its size classes
# A working model of the errors. It only chooses weights: a wrong one costs precision, and biases nothing.
_PLOT_MEMORY = 0.96  # correlation of one plot's counts a year apart
_PROCESS_SHARE = 1e-4  # variance of a bin-year's own error, over the variance between plots
_LEAST_CONTRAST = 0.05  # of a standardised covariate between pairs


@dataclass(frozen=True)
class Pairs:
    """Plots of one bin-year and tenure, some visited at its start and some at its end.

    `start` and `end` turn values of visits into means of pairs.
    """

    bin: Ints
    year: Ints
    start: sparse.csr_array  # (pair, visit)
    end: sparse.csr_array

    @classmethod
    def of(cls, survey: Visits, only_bin: int | None = None, *, by_tenure: bool = True) -> Self:
        tenure = survey.tenure() if by_tenure else np.zeros_like(survey.plot)
        shape = (survey.year.max() + 1, len(survey.climate.centroid), tenure.max() + 1)
        starts, ends = (
            np.where(
                label >= 0 if only_bin is None else label == only_bin,
                np.ravel_multi_index((year, label, tenure), shape, mode="clip"),
                -1,
            )
            for label, year in ((survey.bin_ahead, survey.year), (survey.bin_behind, survey.year - 1))
        )
        keys = np.intersect1d(starts[starts >= 0], ends)
        if not keys.size:
            raise NotEnoughData(NO_PAIRS)

        def averaging(key: Ints) -> sparse.csr_array:
            visit = np.flatnonzero(np.isin(key, keys))
            pair = np.searchsorted(keys, key[visit])
            forest = np.bincount(pair, survey.share[visit])
            return sparse.csr_array((1 / forest[pair], (pair, visit)), shape=(keys.size, key.size))

        year, label, _ = np.unravel_index(keys, shape)
        return cls(label, year, averaging(starts), averaging(ends))

    def require_plots(self, survey: Visits) -> None:
        found = np.unique(survey.plot[self.visits[survey.total[self.visits] > 0]]).size
        if found < LEAST_PLOTS:
            raise NotEnoughData(
                f"it lives on {found} of the paired plots, and the pseudo-IPM needs {LEAST_PLOTS}"
            )

    def where(self, kept: Bools) -> "Pairs":
        return Pairs(self.bin[kept], self.year[kept], self.start[kept], self.end[kept])

    @property
    def visits(self) -> Ints:
        """Those that start or end a pair."""
        return np.union1d(self.start.indices, self.end.indices).astype(np.int64)

    @property
    def bin_years(self) -> sparse.csr_array:
        """Which pairs share a process error, as (bin-year, pair)."""
        _, row = np.unique(self.year * (self.bin.max() + 1) + self.bin, return_inverse=True)
        return sparse.csr_array((np.ones(row.size), (row, np.arange(row.size))))

    def weights(self, survey: Visits, covariates: Floats) -> Floats:
        """Weights (pair, contrast): one set for the mean residual, then one for each covariate that varies.

        These are the weights of generalised least squares. A plot ends one pair, starts the next and returns
        years later, so they are chosen to make its own abundance cancel. No tree enters into them.
        """
        change = (self.end - self.start) @ sparse.diags_array(survey.share)
        same_bin_year = self.bin_years.T @ self.bin_years
        covariance = change @ _same_plot(survey) @ change.T + _PROCESS_SHARE * same_bin_year
        centred = covariates - covariates.mean(axis=0)
        directions, spread, _ = np.linalg.svd(centred, full_matrices=False)
        contrasts = [np.ones(self.bin.size), *directions.T[spread > _LEAST_CONTRAST * self.bin.size**0.5]]
        weights = np.stack([cg(covariance, contrast, rtol=1e-10)[0] for contrast in contrasts], axis=-1)
        return weights / np.abs(weights).sum(axis=0)


def _same_plot(survey: Visits) -> sparse.csr_array:
    """The working correlation between visits."""
    visits = np.arange(survey.plot.size)
    member = sparse.csr_array((np.ones(visits.size), (visits, survey.plot)))
    one, other = (member @ member.T).nonzero()
    return sparse.csr_array((_PLOT_MEMORY ** np.abs(survey.year[one] - survey.year[other]), (one, other)))
