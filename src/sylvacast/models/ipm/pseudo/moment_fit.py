"""A fit by the default likelihood, of summed residuals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.inference.chain import Chain, State, Target
from sylvacast.models.base import Batch
from sylvacast.models.ipm.pseudo import records
from sylvacast.models.ipm.pseudo.classes import SizeClasses
from sylvacast.models.ipm.pseudo.density import MomentData, log_density, log_likelihood
from sylvacast.models.ipm.pseudo.moments import MeasureErrors, Moments
from sylvacast.models.ipm.pseudo.pairs import Pairs
from sylvacast.models.ipm.pseudo.parameters import CLIMATE, MISFIT, PROCESS, PseudoPriors
from sylvacast.models.ipm.pseudo.problem import PseudoProblem, find_mode
from sylvacast.models.ipm.pseudo.starts import Starts
from sylvacast.models.ipm.pseudo.visits import Visits
from sylvacast.numerics.jit import Floats

_WARM_UP = 400
_THINNING = 3  # a draw costs far more to project than to sample
_REFITS = 3


@dataclass(frozen=True, kw_only=True)
class MomentProblem(PseudoProblem):
    data: MomentData
    starts: Starts
    measure_errors: MeasureErrors

    @classmethod
    def of(
        cls, survey: Visits, priors: PseudoPriors, variables: tuple[str, ...], only_bin: int | None = None
    ) -> Self:
        """The sampling covariance depends a little on the kernel, so it is taken at the posterior mode."""
        moments = Moments.of(survey, only_bin)
        totals, mode = moments.totals(), np.zeros(CLIMATE + moments.z.shape[1])
        for _ in range(_REFITS):
            data = MomentData(totals, moments.errors(priors.parameters(mode)), priors)
            mode = find_mode(Target(log_density, data).evaluate, mode)
        used, measure_errors = moments.pairs.visits, moments.measure_errors()
        return cls(
            survey=survey,
            pairs=moments.pairs,
            priors=priors,
            mode=mode,
            variables=variables,
            mean_crowding=float(np.average(survey.crowding[used], weights=survey.total[used])),
            error_covariance=measure_errors.process,
            data=data,
            starts=moments.starts,
            measure_errors=measure_errors,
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

    def _bin_years(self) -> Pairs:
        pairs = Pairs.of(self.survey, by_tenure=False)
        return pairs.where(np.isin(pairs.bin, self.pairs.bin))

    def _expected(self, pairs: Pairs, theta: Floats, features: Floats) -> Floats:
        return pairs.start @ self.starts.ahead(theta, features)

    def _replicates(self, pairs: Pairs, theta: Floats, expected: Floats, rng: np.random.Generator) -> Floats:
        """The start and the end are both samples of plots, whose errors dwarf that of the process.

        Stems come in clumps, of the size that gives the variance between the plots of a bin-year. The
        start's clumps give a gamma posterior for their rate, from which the end's are drawn.
        """
        survey, members = self.survey, SizeClasses.of(self.survey).members
        ends, found = pairs.end.sign(), survey.stems @ np.column_stack([members, members.sum(axis=1)])
        means, share = pairs.end @ found, survey.share[:, None]
        scatter = (ends @ (found**2 / share) - (ends @ share) * means**2).sum(axis=0)
        least = 1 / SizeClasses.of(survey).area_ha
        clump = scatter / np.maximum((ends.sum(axis=1) - 1) @ means, 1e-12)
        clump = np.maximum(clump, np.append(least, least.min()))
        expected = np.maximum(np.dstack([expected, expected.sum(axis=-1)]), 0)
        before, after = pairs.start.sign() @ share, ends @ share
        rate = rng.gamma(before * expected / clump + 0.5) / before
        return rng.poisson(after * rate) * clump / after

    def _misfit(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """The misfit of each measure, given a draw's residuals. The sampler integrates it out."""
        errors = self.data.errors
        residuals = np.empty((len(theta), len(errors.sampling)))
        for row, residual in zip(theta, residuals, strict=True):
            log_likelihood(row.copy(), np.zeros(row.size), residual, self.data.totals, errors)
        process, misfit = (theta[:, scale, None, None] ** 2 for scale in (PROCESS, MISFIT))
        covariance = errors.sampling + process * errors.process + misfit * errors.misfit
        link = misfit * self.measure_errors.misfit_with_moments.T
        gain = np.linalg.solve(covariance, link).mT
        left = misfit * self.measure_errors.misfit - gain @ link
        noise = records.root(left) @ rng.standard_normal((*left.shape[:2], 1))
        return (gain @ residuals[..., None] + noise)[..., 0]
