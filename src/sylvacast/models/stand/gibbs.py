"""The part of a chain that has no gradient: maturation, sex, and the counts that are censored."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.inference.slicing import slice_step
from sylvacast.models.shared import maturation
from sylvacast.models.shared.columns import floats, ints, starts
from sylvacast.models.shared.counts import exceedances
from sylvacast.models.shared.maturation import Records, Status
from sylvacast.models.stand.density import Data
from sylvacast.models.stand.onsets import accept_statuses
from sylvacast.models.stand.parameters import MATURITY, Prior
from sylvacast.models.stand.seeds import MATURE_DIAMETER_CM, MATURE_LIGHT, Bearing
from sylvacast.models.stand.study import Study
from sylvacast.numerics.jit import Bools, Floats, Ints

_SWEEPS = 4  # over the trees and the curve, between orbits
_SLICE_WIDTH = 12.0  # in rough standard deviations


@dataclass(frozen=True)
class Maturity:
    """The records of reproduction, by tree-year, and the priors of what they tell.

    Its `rates` are the three parameters of the curve, the detection and the female share.
    """

    records: Records
    row: Ints
    source: Ints  # -1 if the tree-year feeds no trap
    dioecious: Bools  # by tree
    curve: Floats  # the priors' means, standard deviations, lower and upper bounds
    axes: Floats  # along which the curve's parameters are about independent and standard
    detection: float  # both parameters of a beta prior
    female_share: float

    @classmethod
    def of(cls, study: Study, named: dict[str, list[Prior]], *, published: bool) -> Self:
        years, trees = study.years, study.trees
        dioecious = study.species["dioecious"].to_numpy(bool)[trees["species"]]
        records = maturation.read_records(
            years, starts(years["tree"], len(trees)), ints(trees["sex"]), dioecious
        )
        source = np.full(len(years), -1)
        source[study.trapping.sources["tree_year"]] = study.trapping.sources.index
        priors = [named.get(name, [Prior(0.0, 0.0)])[0] for name in MATURITY]
        curve = np.array([(prior.mean, prior.sd, prior.lower, prior.upper) for prior in priors]).T
        axes = np.diag([3.0, 0.25, 1.5]) / np.sqrt(len(trees)) * (curve[1] > 0)
        sexes = 4.0 if published else maturation.sex_prior(males_recorded=records.males_recorded)
        return cls(
            records,
            ints(years["row"]),
            source,
            dioecious,
            curve,
            axes,
            0.002 * len(years) if published else 1.0,
            sexes,
        )

    def start(self, data: Data, rng: np.random.Generator) -> tuple[Floats, Status]:
        """From the records alone, with a curve that differs between chains."""
        mean, sd, lower, upper = self.curve
        curve = np.where(
            sd > 0, np.clip(rng.normal((0.0, 0.12, 0.1), (0.3, 0.02, 0.03)), lower + 1e-3, upper - 1e-3), mean
        )
        rates = np.append(curve, (0.5, 0.5))
        for _ in range(50):
            status = maturation.draw_status(
                self.records, self.chance(curve := rates[:3], data), rates[3], rates[4], rng
            )
            rates = self._draw_rates(curve, status, data, rng)
        return rates, status

    def chance(self, curve: Floats, data: Data) -> Floats:
        """Of being mature, by tree-year."""
        first_light = np.repeat(data.paths.light[: self.dioecious.size], np.diff(self.records.start))
        return chance_mature(curve, data.paths.diameter[self.row], first_light)

    def bearing(self, rates: Floats, status: Status, counts: Floats, weight: Floats) -> Bearing:
        start, lengths = self.records.start, np.diff(self.records.start)
        mature = np.arange(self.row.size) >= np.repeat(status.onset, lengths)
        immature, fed = np.empty(self.row.size), self.source >= 0
        immature[self.row] = np.arange(self.row.size) < np.repeat(
            status.onset + (status.onset > start[:-1]), lengths
        )
        below = np.where(status.onset > start[:-1], self.row[status.onset - 1], -1)
        above = np.where(status.onset < start[1:], self.row[status.onset % self.row.size], -1)
        bears = floats((mature & np.repeat(status.female, lengths))[fed])
        youth = np.add.reduceat((weight * immature)[self.row], start[:-1])
        return Bearing(rates[:3].copy(), below, above, immature, youth, bears, counts, exceedances(counts))

    def update(
        self,
        rates: Floats,
        status: Status,
        values: Floats,
        latent: Floats,
        data: Data,
        rng: np.random.Generator,
    ) -> Floats:
        """New rates. `status` and the shocks in `latent` change in place, and every tree's growth is kept."""
        for _ in range(_SWEEPS):
            proposed = maturation.draw_status(
                self.records, self.chance(rates[:3], data), rates[3], rates[4], rng
            )
            accept_statuses(
                values, latent, data, self.records.start, self.row, self.source, status, proposed, rng
            )
            rates = self._draw_rates(rates[:3], status, data, rng)
        return rates

    def _draw_rates(self, curve: Floats, status: Status, data: Data, rng: np.random.Generator) -> Floats:
        brackets = maturation.onset_brackets(self.records, status, data.paths.diameter[self.row])
        brackets[0, brackets[0] < 1e-20] = -1e30
        light, (mean, sd, lower, upper) = data.paths.light[: self.dioecious.size], self.curve

        def density(move: Floats) -> float:
            moved = curve + self.axes @ move
            if ((moved <= lower) | (moved >= upper))[sd > 0].any():
                return -np.inf
            prior = -0.5 * (((moved - mean)[sd > 0] / sd[sd > 0]) ** 2).sum()
            return prior + maturation.onset_log_likelihood(chance_mature(moved, brackets, light))

        curve = curve + self.axes @ slice_step(density, np.zeros(3), np.full(3, _SLICE_WIDTH), rng)
        (hits, misses), female = (
            maturation.count_detections(self.records, status),
            status.female[self.dioecious],
        )
        detection = rng.beta(self.detection + hits, self.detection + misses)
        share = rng.beta(self.female_share + female.sum(), self.female_share + (~female).sum())
        return np.append(curve, (detection, share))


def chance_mature(curve: Floats, diameter: Floats, light: Floats) -> Floats:
    odds = curve[0] + curve[1] * (diameter - MATURE_DIAMETER_CM) + curve[2] * (light - MATURE_LIGHT)
    return 1.0 / (1.0 + np.exp(-odds.clip(-700.0, 700.0)))  # several times faster than SciPy's expit
