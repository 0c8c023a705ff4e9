"""A fit by the paper's own likelihood."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import optimize

from sylvacast.errors import NotEnoughData
from sylvacast.inference.chain import Chain, State, Target
from sylvacast.models.base import Batch
from sylvacast.models.ipm.pseudo import kernel
from sylvacast.models.ipm.pseudo.classes import WIDTH_CM, SizeClasses
from sylvacast.models.ipm.pseudo.cox_density import CoxData, log_density, log_joint
from sylvacast.models.ipm.pseudo.pairs import Pairs
from sylvacast.models.ipm.pseudo.parameters import CLIMATE, COX_POSITIVE, PROCESS, PROCESS_DECAY, PseudoPriors
from sylvacast.models.ipm.pseudo.problem import PseudoProblem, find_mode
from sylvacast.models.ipm.pseudo.starts import Starts
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.models.ipm.statistics import STATISTICS
from sylvacast.numerics.jit import Floats
from sylvacast.store.schema import Layout

_WARM_UP = 200
_THINNING = 2  # successive draws are antithetic, so their spread mixes more slowly than their mean
_REFITS, _NEWTON_STEPS = 4, 5


@dataclass(frozen=True, kw_only=True)
class CoxProblem(PseudoProblem):
    """The process error stays out of the forecast, which is the paper's deterministic γ."""

    layout: ClassVar[Layout] = COX_POSITIVE
    data: CoxData
    starts: Starts

    @classmethod
    def of(
        cls, survey: Visits, priors: PseudoPriors, variables: tuple[str, ...], only_bin: int | None = None
    ) -> Self:
        pairs = Pairs.of(survey, only_bin, by_tenure=False)
        pairs.require_plots(survey)
        pairs = pairs.where(pairs.start @ survey.total > 0)
        if not pairs.bin.size:
            raise NotEnoughData("no bin-year starts with a stem of it")
        z = np.ascontiguousarray(survey.climate.z[pairs.bin, : len(variables) * (only_bin is None)])
        starts = Starts(start_intensities(survey, pairs), pairs.start @ survey.total, z)
        classes, ends, size = SizeClasses.of(survey), pairs.end.sign(), CLIMATE + z.shape[1]
        counts = np.ascontiguousarray((ends @ survey.counts @ classes.members).T)
        moved = (starts.stems @ kernel.after_moves(classes.members)).mT
        data = CoxData(
            counts,
            np.log(np.outer(classes.area_ha, ends @ survey.share)),
            np.ascontiguousarray(moved).reshape(len(moved), -1),
            classes.members,
            WIDTH_CM,
            starts.crowding,
            z,
            *_normal_approximation(counts, np.log(counts + 0.1)),
            priors,
            np.zeros(size),
            np.eye(size),
        )
        data = _centred(data)
        return cls(
            survey=survey,
            pairs=pairs,
            priors=priors,
            mode=data.centre,
            variables=variables,
            mean_crowding=float(np.average(starts.crowding, weights=pairs.start.sign() @ survey.total)),
            error_covariance=np.zeros((len(STATISTICS),) * 2),
            data=data,
            starts=starts,
        )

    def sample(self, rng: np.random.Generator, draws: int, state: State | None) -> Batch:
        target, size = Target(log_density, self.data), self.mode.size
        if state is None:
            start = np.r_[rng.uniform(-2, 2, size), rng.standard_normal(self.data.counts.size)]
            chain = Chain.warm_up(target, start, rng, _WARM_UP, max_rank=0)
        else:
            chain = Chain.resume(target, state)
        positions, reports = np.empty((draws, size)), []
        for position in positions:
            steps = [chain.advance(rng) for _ in range(_THINNING)]
            reports.append(steps[-1]._replace(diverging=any(step.diverging for step in steps)))
            position[:] = self.mode + self.data.root @ chain.position[:size]
        return Batch(self._label(positions, ("draw",)), chain.statistics(reports), chain.state)

    def _bin_years(self) -> Pairs:
        return self.pairs

    def _expected(self, pairs: Pairs, theta: Floats, features: Floats) -> Floats:
        return self.starts.ahead(theta, features)

    def _replicates(self, pairs: Pairs, theta: Floats, expected: Floats, rng: np.random.Generator) -> Floats:
        sd, rho = theta[:, PROCESS, None], np.exp(-WIDTH_CM * theta[:, PROCESS_DECAY, None])
        errors = sd[..., None] * rng.standard_normal(expected.shape)
        for b in range(1, errors.shape[-1]):
            errors[..., b] = rho * errors[..., b - 1] + np.sqrt(1 - rho**2) * errors[..., b]
        area = np.exp(self.data.log_area.T)
        found = rng.poisson(area * np.maximum(expected, 0) * np.exp(errors)) / area
        return np.dstack([found, found.sum(axis=-1)])

    def _misfit(self, theta: Floats, rng: np.random.Generator) -> Floats:
        return np.zeros((len(theta), len(STATISTICS)))


def start_intensities(survey: Visits, pairs: Pairs) -> Floats:
    """Kernel estimates (pair, cell): normal in log diameter, and reflected at the least diameter.

    The bandwidth is Silverman's, from the pair's number of stems and the spread of all the taxon's.
    """
    edges = np.log(np.append(survey.diameter, survey.diameter[-1] + kernel.CELL_CM) / survey.diameter[0])
    middle, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    spread = np.sqrt(np.cov(middle, aweights=survey.stems.sum(axis=0), ddof=0))
    stems = pairs.start.sign() @ survey.counts.sum(axis=1)
    intensities = (pairs.start @ survey.stems).toarray()
    for row, bandwidth in zip(intensities, 0.9 * np.maximum(spread, 0.1) * stems**-0.2, strict=True):
        cells = np.flatnonzero(row)
        near = sum(
            np.exp(-0.5 * ((middle + side * middle[cells, None]) / bandwidth) ** 2) for side in (1, -1)
        )
        row[:] = row[cells] / (near @ widths) @ near * widths
    return intensities


def _normal_approximation(counts: Floats, log_mean: Floats) -> tuple[Floats, Floats]:
    """The Poisson log likelihood to second order about `log_mean`, as `CoxData.weight` and `pull`."""
    weight = np.exp(log_mean)
    return weight, weight * log_mean + counts - weight


def _centred(data: CoxData) -> CoxData:
    """`data` with coordinates that the Laplace approximation makes standard normal."""
    size, log_mean = data.centre.size, np.empty(data.counts.shape)
    position, gradient = np.zeros((2, size + data.counts.size))

    def marginal(standard: Floats) -> tuple[float, Floats]:
        return log_joint(position, gradient, data._replace(centre=standard), log_mean), gradient[:size].copy()

    mode = data.centre
    for _ in range(_REFITS):
        mode = find_mode(marginal, mode)
        for _ in range(_NEWTON_STEPS):
            marginal(mode)
            # A step up from a low mean can overshoot by far.
            weight, pull = _normal_approximation(
                data.counts, np.minimum(log_mean, np.log(data.weight + 1e-30) + 2)
            )
            data = data._replace(weight=weight, pull=pull)
    hessian = optimize.approx_fprime(mode, lambda at: -marginal(at)[1], 1e-5)
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    return data._replace(
        centre=mode, root=np.ascontiguousarray(axes / np.sqrt(np.maximum(curvatures / 2, 0.5)))
    )
