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
from sylvacast.models.stand.onsets import TreeYears, accept_statuses
from sylvacast.models.stand.parameters import MATURITY, BoundedNormal
from sylvacast.models.stand.seeds import MATURE_DIAMETER_CM, MATURE_LIGHT, Reproduction
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Floats

_SWEEPS, _STARTING_SWEEPS = 4, 50  # between trajectories, and before the first
_CERTAIN = 100.0  # in log odds
_SLICE_WIDTHS = np.array([36.0, 3.0, 18.0])  # about 12 posterior standard deviations, times √trees


@dataclass(frozen=True)
class Maturity:
    """The shared sampler of maturation, and where its tree-years lie in this model's arrays."""

    sampler: MaturationSampler
    years: TreeYears
    diameter: Floats  # by tree-year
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
        places = TreeYears(records.start, ints(years["row"]), floats(years["weight"]), source)
        return cls(sampler, places, floats(years["diameter"]), priors)

    def curve(self, first_light: Floats) -> Curve:
        """The maturation curve, given each tree's light in its first year."""
        light = first_light.repeat(np.diff(self.years.start))
        return lambda parameters, rows: probability_mature(parameters, self.diameter[rows], light[rows])

    def start(self, first_light: Floats, rng: np.random.Generator) -> tuple[Floats, MaturationStatus]:
        """Starting values from the records alone, beginning from a curve that differs between chains."""
        (mean, sd, lower, upper), curve = self.priors, self.curve(first_light)
        guess = np.clip(rng.normal((0.0, 0.12, 0.1), (0.3, 0.02, 0.03)), lower + 1e-3, upper - 1e-3)
        parameters = np.append(np.where(sd > 0, guess, mean), (0.5, 0.5))
        for _ in range(_STARTING_SWEEPS):
            status = self.sampler.propose(parameters, curve, rng)
            parameters = self.sampler.draw_parameters(parameters, status, curve, rng)
        return parameters, status

    def bearing(self, parameters: Floats, status: MaturationStatus, counts: Floats) -> Reproduction:
        """The discrete states, in the form in which the log density reads them."""
        records = self.sampler.records
        first, lengths = records.start[:-1], np.diff(records.start)
        # Growth depends on last year's status, because this year's status depends on growth.
        immature = np.arange(self.diameter.size) < (status.onset + (status.onset > first)).repeat(lengths)
        rows, (intercept, size_slope, light_slope) = maturation.onset_rows(records, status), parameters[CURVE]
        odds = intercept + size_slope * (self.diameter[rows] - MATURE_DIAMETER_CM)
        below, above = np.where(rows >= 0, odds, [[-_CERTAIN], [_CERTAIN]])
        bears = maturation.is_mature(records, status) & status.female.repeat(lengths)
        return Reproduction(
            light_slope=float(light_slope),
            below=below,
            above=above,
            immature=floats(np.bincount(self.years.row, self.years.weight * immature)),
            bears=floats(bears[self.years.source >= 0]),
            counts=counts,
            exceeding=exceedances(counts),
        )

    def update(
        self,
        parameters: Floats,
        status: MaturationStatus,
        values: Floats,
        first_light: Floats,
        data: StandData,
        rng: np.random.Generator,
    ) -> Floats:
        """The next parameters. `status` and `data` change in place, and no increment does."""
        curve, design, counts = self.curve(first_light), data.design, data.bearing.counts

        def accept(proposed: MaturationStatus) -> None:
            accept_statuses(
                values,
                design.rows,
                design.traps,
                self.years,
                data.paths,
                data.workspace,
                counts,
                status,
                proposed,
                rng,
            )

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
