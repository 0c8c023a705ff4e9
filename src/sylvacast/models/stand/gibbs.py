"""The stand model's maturation curve, and the Gibbs step for its trees' maturity and sex."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from sylvacast.models.shared import maturation
from sylvacast.models.shared.columns import floats, ints, starts
from sylvacast.models.shared.counts import exceedances
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.shared.maturation_sampler import CURVE, Curve, MaturationSampler
from sylvacast.models.stand.density import StandData
from sylvacast.models.stand.onsets import accept_statuses
from sylvacast.models.stand.parameters import MATURITY, BoundedNormal
from sylvacast.models.stand.seeds import MATURE_DIAMETER_CM, MATURE_LIGHT, Reproduction
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Floats, Ints

_SWEEPS, _STARTING_SWEEPS = 4, 50  # between trajectories, and before the first
_SLICE_WIDTHS = np.array([36.0, 3.0, 18.0])  # about 12 posterior standard deviations, times √trees


@dataclass(frozen=True)
class Maturity:
    """The shared sampler of maturation, and where its tree-years lie in this model's arrays."""

    sampler: MaturationSampler
    row: Ints  # by tree-year
    source: Ints  # by tree-year; -1 if it feeds no trap
    priors: Floats  # of the curve, as rows: means, standard deviations, lower and upper bounds

    @classmethod
    def of(cls, study: StandStudy, named: dict[str, list[BoundedNormal]], *, published: bool) -> Self:
        years, trees = study.years, study.trees
        dioecious = study.species["dioecious"].to_numpy(bool)[trees["species"]]
        records = maturation.read_records(
            years, starts(years["tree"], len(trees)), ints(trees["sex"]), dioecious
        )
        source = np.full(len(years), -1)
        source[study.trapping.sources["tree_year"]] = study.trapping.sources.index
        normals = [named.get(name, [BoundedNormal(0.0, 0.0)])[0] for name in MATURITY]
        priors = np.array([(prior.mean, prior.sd, prior.lower, prior.upper) for prior in normals]).T
        sampler = MaturationSampler(
            records,
            dioecious,
            log_prior=partial(_curve_log_prior, priors),
            slice_width=_SLICE_WIDTHS / np.sqrt(len(trees)) * (priors[1] > 0),
            detection_prior=0.002 * len(years) if published else 1.0,
            female_prior=4.0 if published else maturation.sex_prior(males_recorded=records.males_recorded),
        )
        return cls(sampler, ints(years["row"]), source, priors)

    def curve(self, data: StandData) -> Curve:
        """The maturation curve at the diameters and light that `data` now holds."""
        lengths = np.diff(self.sampler.records.start)
        diameter = data.paths.diameter[self.row]
        first_light = data.paths.light[: lengths.size].repeat(lengths)
        return lambda parameters, rows: probability_mature(parameters, diameter[rows], first_light[rows])

    def start(self, data: StandData, rng: np.random.Generator) -> tuple[Floats, MaturationStatus]:
        """Starting values from the records alone, beginning from a curve that differs between chains."""
        (mean, sd, lower, upper), curve = self.priors, self.curve(data)
        guess = np.clip(rng.normal((0.0, 0.12, 0.1), (0.3, 0.02, 0.03)), lower + 1e-3, upper - 1e-3)
        parameters = np.append(np.where(sd > 0, guess, mean), (0.5, 0.5))
        for _ in range(_STARTING_SWEEPS):
            status = self.sampler.propose(parameters, curve, rng)
            parameters = self.sampler.draw_parameters(parameters, status, curve, rng)
        return parameters, status

    def bearing(
        self, parameters: Floats, status: MaturationStatus, counts: Floats, weight: Floats
    ) -> Reproduction:
        """The discrete states, in the form in which the log density reads them."""
        records = self.sampler.records
        first, lengths = records.start[:-1], np.diff(records.start)
        immature = np.empty(self.row.size)  # growth depends on the status of the year before
        immature[self.row] = np.arange(self.row.size) < (status.onset + (status.onset > first)).repeat(
            lengths
        )
        rows = maturation.onset_rows(records, status)
        below, above = np.where(rows >= 0, self.row[rows], -1)
        bears = maturation.is_mature(records, status) & status.female.repeat(lengths)
        return Reproduction(
            curve=parameters[CURVE].copy(),
            below=below,
            above=above,
            immature=immature,
            immature_share=np.add.reduceat((weight * immature)[self.row], first),
            bears=floats(bears[self.source >= 0]),
            counts=counts,
            exceeding=exceedances(counts),
        )

    def update(
        self,
        parameters: Floats,
        status: MaturationStatus,
        values: Floats,
        latent: Floats,
        data: StandData,
        rng: np.random.Generator,
    ) -> Floats:
        """The next parameters. `status` and the shocks in `latent` change in place, and no increment does."""
        start, curve = self.sampler.records.start, self.curve(data)

        def accept(proposed: MaturationStatus) -> None:
            accept_statuses(values, latent, data, start, self.row, self.source, status, proposed, rng)

        for _ in range(_SWEEPS):
            parameters = self.sampler.sweep(parameters, status, curve, accept, rng)
        return parameters


def _curve_log_prior(priors: Floats, curve: Floats) -> float:
    free = priors[1] > 0
    (mean, sd, lower, upper), values = priors[:, free], curve[free]
    if ((values <= lower) | (values >= upper)).any():
        return -np.inf
    return -0.5 * (((values - mean) / sd) ** 2).sum()


def probability_mature(curve: Floats, diameter: Floats, light: Floats) -> Floats:
    odds = curve[0] + curve[1] * (diameter - MATURE_DIAMETER_CM) + curve[2] * (light - MATURE_LIGHT)
    return 1.0 / (1.0 + np.exp(-odds.clip(-700.0, 700.0)))  # several times faster than SciPy's expit
