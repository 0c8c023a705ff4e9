"""What the fits of one taxon share, whichever their likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy import optimize

from sylvacast.inference.chain import State
from sylvacast.models.base import Batch
from sylvacast.models.ipm.pseudo import comparisons, kernel, records
from sylvacast.models.ipm.pseudo import parameters as p
from sylvacast.models.ipm.pseudo.classes import SizeClasses
from sylvacast.models.ipm.pseudo.pairs import Pairs
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.models.ipm.statistics import statistics_of
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout, dataset

_PRIOR_DRAWS = 2000
_KERNELS, _REPLICATES = 25, 12  # the draws, and the surveys for each, behind a predictive interval
_DRAWS = ("chain", "draw")


@dataclass(frozen=True, kw_only=True)
class PseudoProblem(ABC):
    layout: ClassVar[Layout] = p.POSITIVE
    survey: Visits
    pairs: Pairs
    priors: p.PseudoPriors
    mode: Floats
    variables: tuple[str, ...]  # of the bins. A fit of one bin has no effects of them
    mean_crowding: float  # around a stem
    error_covariance: Floats  # of the measures' yearly log errors in a forecast, for a variance of 1
    provenance: Mapping[str, xr.Dataset] = field(default_factory=dict)

    @abstractmethod
    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch: ...

    @abstractmethod
    def _bin_years(self) -> Pairs:
        """A pair for each bin-year of the fit."""

    @abstractmethod
    def _expected(self, pairs: Pairs, theta: Floats, features: Floats) -> Floats:
        """`features` (cell, feature) of each pair's start a year later."""

    @abstractmethod
    def _replicates(self, pairs: Pairs, theta: Floats, expected: Floats, rng: np.random.Generator) -> Floats:
        """What the end plots might hold, given `expected` (draw, pair, class). Their sum is a last class."""

    @abstractmethod
    def _misfit(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """The lasting log error, as (draw, measure)."""

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        survey, posterior = self.survey, draws["posterior"].transpose(*_DRAWS, ...)
        theta = np.dstack([posterior[name] for name in (*self.layout, "climate_effect") if name in posterior])
        rows = theta.reshape(-1, theta.shape[-1])
        first = 5 * np.ceil(survey.design.least_cm / 5)
        largest = survey.diameter[survey.stems[self.pairs.visits].indices.max()]
        diameters = np.arange(first, max(largest, first) + 1e-6, 5.0)
        rates = {"growth": theta[..., p.GROWTH], "survival": self._survival(theta)}
        rates = {name: np.repeat(rate[..., None], diameters.size, axis=-1) for name, rate in rates.items()}
        misfit = self._misfit(rows, rng).reshape(*theta.shape[:2], -1)
        drawn = dataset(records.DRAWN, {"misfit": misfit, "error_seed": rng.integers(2**53)})
        fitted = self._expected(self.pairs, self.priors.parameters(self.mode), statistics_of(survey.diameter))
        return {
            "observed_data": records.observed_data(survey, self.pairs, fitted),
            "prior": self._label(rng.standard_normal((1, _PRIOR_DRAWS, self.mode.size)), _DRAWS),
            "rates": dataset(records.RATES, rates, _DRAWS).assign_coords(diameter_cm=diameters),
            "constant_data": records.constant_data(survey, self.error_covariance, self.variables).merge(
                drawn
            ),
            **self._comparisons(rows[np.linspace(0, len(rows) - 1, _KERNELS).astype(int)], rng),
            **self.provenance,
        }

    def _comparisons(self, theta: Floats, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        pairs, classes = self._bin_years(), SizeClasses.of(self.survey)
        expected = np.array([self._expected(pairs, each, classes.members) for each in theta])
        found = self._replicates(pairs, theta.repeat(_REPLICATES, 0), expected.repeat(_REPLICATES, 0), rng)
        return comparisons.groups(self.survey, pairs, classes, expected.mean(axis=0), found, self.variables)

    def _survival(self, theta: Floats) -> Floats:
        return kernel.survival(self.mean_crowding, theta[..., p.ODDS], theta[..., p.CROWDING])

    def population_growth(self, theta: Floats) -> Floats:
        recruits = kernel.recruitment(
            self.mean_crowding, theta[..., p.RECRUITMENT], theta[..., p.RECRUIT_CROWDING]
        )
        return self._survival(theta) + recruits

    def _label(self, positions: Floats, leading: tuple[str, ...]) -> xr.Dataset:
        theta = self.priors.parameters(positions)
        draws = dataset(self.layout, {name: theta[..., i] for i, name in enumerate(self.layout)}, leading)
        for name, spread in zip(self.layout, self.priors.spread, strict=True):
            if spread == 0:
                draws[name].attrs["fixed"] = 1
        draws["population_growth"] = p.POPULATION_GROWTH.label(self.population_growth(theta), leading)
        if self.mode.size == p.CLIMATE:
            return draws
        draws["climate_effect"] = p.CLIMATE_EFFECT.label(theta[..., p.CLIMATE :], leading)
        return draws.assign_coords(variable=np.array(self.variables, dtype=object))


def find_mode(evaluate: Callable[[Floats], tuple[float, Floats]], start: Floats) -> Floats:
    def loss(position: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(position)
        return -value, -gradient

    return np.array(optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x)
