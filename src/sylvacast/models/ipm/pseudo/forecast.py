"""Every posterior draw, carried forward on every plot.

Survival and recruitment do not depend on size, so a plot's stems follow a scalar recursion. Their sizes come
from `sizes`, once for all plots that meet the same growth rates. Arrays here have draws on their last axis.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import sparse

from sylvacast.models.ipm.bins import ClimateBins
from sylvacast.models.ipm.forecast import (
    MEASURES,
    SAPLINGS,
    SIZE_CLASS_EDGES_CM,
    TREES,
    Future,
    Stands,
    Sums,
    measures_of,
)
from sylvacast.models.ipm.pseudo import sizes
from sylvacast.models.ipm.pseudo.kernel import survival
from sylvacast.models.ipm.pseudo.parameters import (
    CLIMATE,
    CROWDING,
    DECAY,
    GROWTH,
    GROWTH_SD,
    MISFIT,
    ODDS,
    POSITIVE,
    PROCESS,
    RECRUITMENT,
)
from sylvacast.models.ipm.pseudo.records import bin_of_part, root
from sylvacast.models.ipm.pseudo.survey import Climate, mean_stem_weight
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.variables.fia import TREE_DIAMETER_CM

_SHARED = -1  # in place of a bin that has no fit of its own
_MISFIT_MEMORY = 0.9  # the correlation of the misfit from one projected year to the next
_BLOCK = 50_000  # stands times draws at a time, to stay in the processor's cache
_MEASURE_OF_CLASS = np.where(SIZE_CLASS_EDGES_CM < TREE_DIAMETER_CM, SAPLINGS, TREES)


@dataclass(frozen=True)
class _Fit:
    """The draws of the shared fit, or of one bin's."""

    theta: Floats  # (parameter, draw)
    misfit: Floats  # (measure, draw)
    error_root: Floats
    seed: int

    @classmethod
    def read(cls, fit: xr.DataTree, draws: int) -> Self:
        """`draws` evenly spaced draws, so that fits of different lengths can be run together."""
        posterior, constants = (fit.children[name].to_dataset() for name in ("posterior", "constant_data"))
        names = [name for name in (*POSITIVE, "climate_effect") if name in posterior]
        theta = np.vstack([_by_draw(posterior[name]) for name in names])
        misfit = _by_draw(constants["misfit"])
        kept = np.arange(draws) * theta.shape[1] // draws
        covariance = constants["error_covariance"].to_numpy()
        return cls(theta[:, kept], misfit[:, kept], root(covariance), int(constants["error_seed"].to_numpy()))

    def process_error(self, year: int, label: int) -> Floats:
        """The log error of a bin-year, as (measure, draw). Its exponential has the mean 1."""
        variance = (self.error_root**2).sum(axis=1, keepdims=True) * self.theta[PROCESS] ** 2
        return self.theta[PROCESS] * self._noise(0, year, label) - variance / 2

    def misfits(self, steps: int) -> Floats:
        """The misfit as (step, measure, draw). It drifts away from what the data showed."""
        path = [self.misfit]
        for step in range(steps):
            fresh = np.sqrt(1 - _MISFIT_MEMORY**2) * self.theta[MISFIT] * self._noise(1, step)
            path.append(_MISFIT_MEMORY * path[-1] + fresh)
        return np.array(path)[1:]

    def _noise(self, *key: int) -> Floats:
        return self.error_root @ np.random.default_rng([self.seed, *key]).standard_normal(self.misfit.shape)


def _by_draw(variable: xr.DataArray) -> Floats:
    values = variable.transpose(..., "chain", "draw").to_numpy()
    return values.reshape(-1, values.shape[-2] * values.shape[-1])


class _Plots(NamedTuple):
    """Stands that hold the taxon, and that use the same fit as each other in every step."""

    stand: Ints
    diameter: Floats  # the distinct ones
    stems: sparse.csr_array  # (stand, diameter), per hectare of forest
    stem_weight: Floats
    rates: list[tuple[Floats, Floats]]  # of each step: its fit's `theta`, and exp(misfit)
    bin_year: Ints  # (step, stand): a row of `_Years`


class _Years(NamedTuple):
    """What the plots of each bin-year share."""

    climate: Floats  # (bin-year, draw): exp(z β)
    error: Floats  # (measure, bin-year, draw): exp(process error)


class _Cohorts:
    """The stems of some plots in some draws: those that were measured, and each year's recruits."""

    def __init__(self, plots: _Plots, years: _Years, draws: slice) -> None:
        self.plots, self.years, self.draws, self.step = plots, years, draws, 0
        steps, shape = len(plots.rates), (plots.stand.size, draws.stop - draws.start)
        self.total = np.broadcast_to(plots.stems.sum(axis=1)[:, None], shape)
        self.surviving = np.ones(shape)  # share of the measured stems
        self.recruits = np.zeros((steps, *shape))  # alive now
        self.error = np.ones((len(MEASURES), *shape))
        # Row 0 is the measured stems, and row i the recruits of step i.
        self.growth, self.variance, self.decay = np.zeros((3, steps + 1, shape[1]))

    def advance(self) -> None:
        step, rows = self.step, self.plots.bin_year[self.step]
        theta, misfit = (each[:, self.draws] for each in self.plots.rates[step])
        climate = self.years.climate[rows, self.draws]
        crowding = np.maximum(self.total - self.plots.stem_weight[:, None], 0.0)
        surviving = climate * survival(crowding, theta[ODDS], theta[CROWDING])
        self.surviving *= surviving
        self.recruits[:step] *= surviving
        self.recruits[step] = climate * theta[RECRUITMENT] * self.total
        self.total = surviving * self.total + self.recruits[step]
        self.growth[: step + 1] += theta[GROWTH]
        self.variance[: step + 1] += theta[GROWTH_SD] ** 2
        self.decay[step + 1] = theta[DECAY]
        self.error *= self.years.error[:, rows, self.draws]
        self.error *= misfit[:, None]
        self.step += 1

    def measures(self) -> Floats:
        """As (measure, stand, draw)."""
        if not self.step:
            return (self.plots.stems @ measures_of(self.plots.diameter)).T[..., None] * self.surviving
        measured = sizes.stem_measures(self.plots.diameter, self.growth[0], self.variance[0])
        values = np.stack([self.plots.stems @ each for each in measured]) * self.surviving
        values += np.einsum("mcd,csd->msd", sizes.recruit_measures(*self._young), self.recruits[: self.step])
        return values * self.error

    def classes(self, weight: Floats) -> Floats:
        """The weighted sum of stems in each size class, as (class, draw)."""
        diameter = self.plots.diameter
        if self.step:
            measured = sizes.stem_classes(diameter, self.growth[0], self.variance[0])
        else:
            label = np.searchsorted(SIZE_CLASS_EDGES_CM[1:], diameter, side="right")
            measured = np.eye(SIZE_CLASS_EDGES_CM.size)[:, label, None] * np.ones(weight.shape[1])
        young = sizes.recruit_classes(*self._young)
        classes = np.empty((len(young), weight.shape[1]))
        for measure in (SAPLINGS, TREES):
            rows, scale = measure == _MEASURE_OF_CLASS, weight * self.error[measure]
            stems = self.plots.stems.T @ (scale * self.surviving)
            recruits = np.einsum("csd,sd->cd", self.recruits[: self.step], scale)
            classes[rows] = (measured[rows] * stems).sum(axis=1) + (young[rows] * recruits).sum(axis=1)
        return classes

    @property
    def _young(self) -> tuple[Floats, Floats, Floats]:
        cohorts = slice(1, self.step + 1)
        return self.decay[cohorts], self.growth[cohorts], self.variance[cohorts]


@dataclass(frozen=True)
class PseudoForecaster:
    taxa: tuple[str, ...]
    members: tuple[int, ...]
    climate: Climate
    plot_scatter: Floats
    shared: _Fit
    by_bin: Mapping[int, _Fit]

    @property
    def draws(self) -> int:
        return self.shared.theta.shape[1]

    def project(self, stands: Stands, future: Future, seed: np.random.SeedSequence) -> Sums:
        return self._run(stands, future, None)

    def resurvey(self, stands: Stands, future: Future, seed: np.random.SeedSequence) -> Floats:
        return self._run(stands, future, np.random.default_rng(seed)).measures

    def _run(self, stands: Stands, future: Future, luck: np.random.Generator | None) -> Sums:
        steps = future.climate.shape[1] - 1
        measures = np.zeros((future.groups, steps + 1, len(MEASURES), self.draws))
        classes = np.zeros((SIZE_CLASS_EDGES_CM.size, self.draws))
        weights = np.broadcast_to(future.weight, (self.draws, future.group.size))
        for cohorts in self._cohorts(stands, future):
            stand, draws = cohorts.plots.stand, cohorts.draws
            weight, start = np.ascontiguousarray(weights[draws, stand].T), cohorts.measures()
            groups, group = np.unique(future.group[stand], return_inverse=True)
            member = sparse.csr_array((np.ones(stand.size), (group, np.arange(stand.size))))
            values = start
            for step in range(steps + 1):
                if step:
                    cohorts.advance()
                    values = cohorts.measures()
                if step and luck:
                    exposure = step * (start + values) / 2 / stands.forest_share[stand, None]
                    values = _scattered(values, self.plot_scatter[:, None, None] * exposure, luck)
                for measure, value in enumerate(values):
                    measures[groups, step, measure, draws] += member @ (weight * value)
            classes[:, draws] += cohorts.classes(weight)
        return Sums(np.moveaxis(measures, -1, 0)[:, None], classes.T[:, None])

    def _cohorts(self, stands: Stands, future: Future) -> Iterator[_Cohorts]:
        kept = np.isin(stands.species, self.members)
        owner = np.repeat(np.arange(future.group.size), np.diff(stands.first_stem))[kept]
        holders, holder = np.unique(owner, return_inverse=True)
        if not holders.size:
            return
        diameter, column = np.unique(stands.diameter[kept], return_inverse=True)
        stems = sparse.csr_array((stands.per_ha[kept], (holder, column)))
        stem_weight = mean_stem_weight(holder, stands.per_ha[kept], holders.size)

        label = self.climate.bins.locate(future.climate[holders, :-1])
        year = future.start_year[holders, None].astype(np.int64) + np.arange(label.shape[1])
        keys, bin_year = np.unique(year * len(self.climate.centroid) + label, return_inverse=True)
        years = self._years(*np.divmod(keys, len(self.climate.centroid)))
        fits = {_SHARED: self.shared, **self.by_bin}
        misfits = {key: np.exp(fit.misfits(label.shape[1])) for key, fit in fits.items()}
        paths: dict[tuple[int, ...], list[int]] = {}
        for row, path in enumerate(np.where(np.isin(label, list(self.by_bin)), label, _SHARED).tolist()):
            paths.setdefault(tuple(path), []).append(row)
        for path, rows in paths.items():
            present = np.unique(stems[rows].indices)
            rates = [(fits[key].theta, misfits[key][step]) for step, key in enumerate(path)]
            own, met = stems[rows][:, present], bin_year.reshape(label.shape)[rows].T
            plots = _Plots(holders[rows], diameter[present], own, stem_weight[rows], rates, met)
            block = max(_BLOCK // max(len(rows), present.size), 16)
            for first in range(0, self.draws, block):
                yield _Cohorts(plots, years, slice(first, min(first + block, self.draws)))

    def _years(self, years: Ints, labels: Ints) -> _Years:
        effect = self.climate.z[labels] @ self.shared.theta[CLIMATE:]
        effect[np.isin(labels, list(self.by_bin))] = 0.0  # a bin's own rates already hold its climate
        error = np.empty((len(MEASURES), *effect.shape))
        for row, (year, label) in enumerate(zip(years.tolist(), labels.tolist(), strict=True)):
            error[:, row] = self.by_bin.get(label, self.shared).process_error(year, label)
        return _Years(np.exp(effect), np.exp(error, out=error))


def _scattered(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """A gamma draw, which cannot be negative."""
    scale = np.maximum(variance, 1e-12) / np.maximum(mean, 1e-12)
    return rng.gamma(np.maximum(mean, 0.0) / scale, scale)


def forecaster(
    taxon: str, members: tuple[int, ...], fit: xr.DataTree, parts: Mapping[str, xr.DataTree]
) -> PseudoForecaster:
    """`parts` holds the fits of single bins, by names such as "bin07". Other bins use `fit`."""
    stored = {name: array.to_numpy() for name, array in fit["constant_data"].to_dataset().items()}
    bins = ClimateBins(stored["climate_low"], stored["climate_high"], int(stored["bins_per_variable"]))
    climate = Climate(bins, stored["bin_climate"], stored["climate_mean"], stored["climate_sd"])
    draws = fit["posterior"].sizes["chain"] * fit["posterior"].sizes["draw"]
    by_bin = {bin_of_part(name): _Fit.read(part, draws) for name, part in parts.items()}
    shared = _Fit.read(fit, draws)
    return PseudoForecaster((taxon,), tuple(members), climate, stored["plot_scatter"], shared, by_bin)
