"""The fit of one taxon, in all climate bins or in one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy import optimize

from sylvacast.errors import NotEnoughData
from sylvacast.inference.chain import Chain, State, Target
from sylvacast.inventory import Inventory
from sylvacast.models.base import Batch, Taxon
from sylvacast.models.ipm.options import IpmOptions
from sylvacast.models.ipm.provenance import provenance
from sylvacast.models.ipm.pseudo import records
from sylvacast.models.ipm.pseudo.density import MomentData, log_density, log_likelihood
from sylvacast.models.ipm.pseudo.kernel import survival
from sylvacast.models.ipm.pseudo.moments import MeasureErrors, Moments
from sylvacast.models.ipm.pseudo.parameters import (
    CLIMATE,
    CLIMATE_EFFECT,
    CROWDING,
    GROWTH,
    MISFIT,
    ODDS,
    POPULATION_GROWTH,
    POSITIVE,
    PROCESS,
    RECRUITMENT,
    PseudoPriors,
    stated_priors,
)
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import dataset

_WARM_UP = 400
_THINNING = 3  # a draw costs far more to project than to sample
_PRIOR_DRAWS = 2000
_REFITS = 3
_DRAWS = ("chain", "draw")


@dataclass(frozen=True)
class PseudoProblem:
    data: MomentData
    mode: Floats
    variables: tuple[str, ...]  # that have a climate effect
    mean_crowding: float  # around a stem
    sizes_cm: tuple[float, float]  # the least and the largest
    measure_errors: MeasureErrors
    observed: xr.Dataset
    constants: xr.Dataset
    provenance: Mapping[str, xr.Dataset] = field(default_factory=dict)

    @classmethod
    def of(cls, moments: Moments, priors: PseudoPriors, variables: tuple[str, ...]) -> Self:
        """The sampling covariance depends a little on the kernel, so it is taken at the posterior mode."""
        totals, mode = moments.totals(), np.zeros(CLIMATE + moments.z.shape[1])
        for _ in range(_REFITS):
            data = MomentData(totals, moments.errors(priors.parameters(mode)), priors)
            mode = _mode(Target(log_density, data), mode)
        survey, used = moments.survey, moments.pairs.visits
        measure_errors = moments.measure_errors()
        return cls(
            data,
            mode,
            variables[: moments.z.shape[1]],
            float(np.average(survey.crowding[used], weights=survey.total[used])),
            (survey.design.least_cm, float(survey.diameter[survey.stems[used].indices.max()])),
            measure_errors,
            records.observed_data(moments, priors.parameters(mode)),
            records.constant_data(survey, measure_errors.process, variables),
        )

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        target = Target(log_density, self.data)
        if state is None:
            chain = Chain.warm_up(target, self.mode + rng.uniform(-1, 1, self.mode.size), rng, _WARM_UP)
        else:
            chain = Chain.resume(target, state)
        positions, stats = chain.draw(rng, _THINNING * draws)
        kept = slice(_THINNING - 1, None, _THINNING)
        diverging = stats["diverging"].to_numpy().reshape(draws, _THINNING).any(axis=1)
        stats = stats.isel(draw=kept).assign(diverging=("draw", diverging))
        return Batch(self._label(positions[kept], ("draw",)), stats, chain.state)

    def results(self, draws: Mapping[str, xr.Dataset], rng: np.random.Generator) -> dict[str, xr.Dataset]:
        posterior = draws["posterior"].transpose(*_DRAWS, ...)
        names = [*POSITIVE, "climate_effect"] if self.variables else POSITIVE
        theta = np.dstack([posterior[name].to_numpy() for name in names])
        first = 5 * np.ceil(self.sizes_cm[0] / 5)
        diameters = np.arange(first, max(self.sizes_cm[1], first) + 1e-6, 5.0)
        rates = {"growth": theta[..., GROWTH], "survival": self._survival(theta)}
        rates = {name: np.repeat(rate[..., None], diameters.size, axis=-1) for name, rate in rates.items()}
        drawn = {"misfit": self._draw_misfit(theta, rng), "error_seed": rng.integers(2**53)}
        return {
            "observed_data": self.observed,
            "prior": self._label(rng.standard_normal((1, _PRIOR_DRAWS, self.mode.size)), _DRAWS),
            "rates": dataset(records.RATES, rates, _DRAWS).assign_coords(diameter_cm=diameters),
            "constant_data": self.constants.merge(dataset(records.DRAWN, drawn)),
            **self.provenance,
        }

    def _survival(self, theta: Floats) -> Floats:
        return survival(self.mean_crowding, theta[..., ODDS], theta[..., CROWDING])

    def _label(self, positions: Floats, leading: tuple[str, ...]) -> xr.Dataset:
        theta = self.data.priors.parameters(positions)
        draws = dataset(POSITIVE, {name: theta[..., i] for i, name in enumerate(POSITIVE)}, leading)
        for name, spread in zip(POSITIVE, self.data.priors.spread, strict=True):
            if spread == 0:
                draws[name].attrs["fixed"] = 1
        growth = self._survival(theta) + theta[..., RECRUITMENT]
        draws["population_growth"] = POPULATION_GROWTH.label(growth, leading)
        if not self.variables:
            return draws
        draws["climate_effect"] = CLIMATE_EFFECT.label(theta[..., CLIMATE:], leading)
        return draws.assign_coords(variable=np.array(self.variables, dtype=object))

    def _draw_misfit(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """The misfit of each measure, given a draw's residuals. The sampler integrates it out."""
        errors, rows = self.data.errors, theta.reshape(-1, theta.shape[-1])
        residuals = np.empty((len(rows), len(errors.sampling)))
        for row, residual in zip(rows, residuals, strict=True):
            log_likelihood(row.copy(), np.zeros(row.size), residual, self.data.totals, errors)
        process, misfit = (rows[:, scale, None, None] ** 2 for scale in (PROCESS, MISFIT))
        covariance = errors.sampling + process * errors.process + misfit * errors.misfit
        link = misfit * self.measure_errors.misfit_with_moments.T
        gain = np.linalg.solve(covariance, link).mT
        left = misfit * self.measure_errors.misfit - gain @ link
        noise = records.root(left) @ rng.standard_normal((*left.shape[:2], 1))
        return np.reshape(gain @ residuals[..., None] + noise, (*theta.shape[:2], -1))


def _mode(target: Target, start: Floats) -> Floats:
    def loss(position: Floats) -> tuple[float, Floats]:
        value, gradient = target.evaluate(position)
        return -value, -gradient

    return np.array(optimize.minimize(loss, start, jac=True, bounds=[(-10, 10)] * start.size).x)


def prepare(inventory: Inventory, taxon: Taxon, options: IpmOptions) -> PseudoProblem:
    survey = Visits.read(inventory, taxon.members, options.columns, options.bins)
    moments = Moments.of(survey, records.bin_of_part(taxon.part) if taxon.part else None)
    problem = PseudoProblem.of(moments, stated_priors(options.fixed), options.columns)
    return replace(problem, provenance=provenance(inventory, taxon.members))


def parts(inventory: Inventory, taxon: Taxon, options: IpmOptions) -> list[Taxon]:
    """With `by_bin`, a further fit for each climate bin in which a visit found the taxon."""
    if not options.by_bin:
        return []
    try:
        survey = Visits.read(inventory, taxon.members, options.columns, options.bins)
    except NotEnoughData:
        return []  # the shared fit gives the reason
    bins, visits = np.unique(
        survey.bin_ahead[(survey.bin_ahead >= 0) & (survey.total > 0)], return_counts=True
    )
    sizes = taxon.size * visits // max(int(visits.sum()), 1)
    return [
        replace(taxon, size=int(size), part=records.part_of_bin(label))
        for label, size in zip(bins, sizes, strict=True)
    ]
