"""The part of a chain that has no gradient: maturation, sex, and the counts that are censored."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from sylvacast.inference.slicing import slice_step
from sylvacast.models.shared import maturation
from sylvacast.models.shared.columns import floats, ints, starts
from sylvacast.models.shared.counts import POISSON, exceedances
from sylvacast.models.shared.maturation import Records, Status
from sylvacast.models.shared.rain import LEAST_RAIN, gain
from sylvacast.models.stand.density import Data
from sylvacast.models.stand.design import Own, Traps, own
from sylvacast.models.stand.parameters import MATURITY, P, Prior
from sylvacast.models.stand.seeds import MATURE_DIAMETER_CM, MATURE_LIGHT, Bearing
from sylvacast.models.stand.study import Study
from sylvacast.models.stand.wander import stationary_sd
from sylvacast.numerics.jit import Bools, Floats, Ints, jit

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

    def bearing(self, rates: Floats, status: Status, counts: Floats) -> Bearing:
        start, lengths = self.records.start, np.diff(self.records.start)
        mature = np.arange(self.row.size) >= np.repeat(status.onset, lengths)
        immature, fed = np.empty(self.row.size), self.source >= 0
        immature[self.row] = np.arange(self.row.size) < np.repeat(
            status.onset + (status.onset > start[:-1]), lengths
        )
        below = np.where(status.onset > start[:-1], self.row[status.onset - 1], -1)
        above = np.where(status.onset < start[1:], self.row[status.onset % self.row.size], -1)
        bears = floats((mature & np.repeat(status.female, lengths))[fed])
        return Bearing(rates[:3].copy(), below, above, immature, bears, counts, exceedances(counts))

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
    return special.expit(
        curve[0] + curve[1] * (diameter - MATURE_DIAMETER_CM) + curve[2] * (light - MATURE_LIGHT)
    )


@jit
def accept_statuses(
    values: Floats,
    latent: Floats,
    data: Data,
    start: Ints,
    row: Ints,
    source: Ints,
    status: Status,
    proposed: Status,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps, tree by tree, to statuses that were drawn given the records of reproduction.

    That leaves growth and the counts to decide. Every increment is kept, so the shocks take up a change in
    the juvenile effect, and the crops follow the shocks. Crops and rain are kept true.
    """
    traps, crop, rain, kernel = data.design.traps, data.shed.crop, data.shed.rain, data.shed.kernel
    shocks, exposure = own(latent, data.design.at, Own.SHOCK), np.exp(traps.log_exposure)
    linked, omega = values[P.SEED_SD] * values[P.YEARLY_CORRELATION], POISSON + values[P.COUNT_SD] ** 2
    shifts, changes = np.empty(row.size), np.empty(row.size)
    for tree in range(start.size - 1):
        old, new, first, end = status.onset[tree], proposed.onset[tree], start[tree], start[tree + 1]
        if status.female[tree] == proposed.female[tree]:
            end = min(max(old, new) + 2, end) if old != new else old
        near, log_ratio, wander = kernel[traps.tree_pair[tree] :], 0.0, 0.0
        for year in range(min(old, new), end):
            # Growth follows last year's status, as this year's status follows growth.
            before, carried = max(year - 1, first), values[P.GROWTH_LAG] * wander
            wander = values[P.GROWTH_JUVENILE] * (1.0 * (before >= new) - 1.0 * (before >= old))
            shifts[year] = (wander - carried) / (
                values[P.GROWTH_SD] if year > first else stationary_sd(values)
            )
            log_ratio -= shifts[year] * (shocks[row[year]] + 0.5 * shifts[year])
            if source[year] >= 0:
                will = np.exp(linked * shifts[year]) if year >= new and proposed.female[tree] else 0.0
                changes[year] = crop[source[year]] * (
                    will - (1.0 if year >= old and status.female[tree] else 0.0)
                )
                if changes[year] != 0.0:
                    cells = _cells(traps, source[year])
                    log_ratio += gain(
                        data.bearing.counts[cells], exposure[cells], rain[cells], near, changes[year], omega
                    )
        if log_ratio > -rng.standard_exponential():
            status.onset[tree], status.female[tree] = new, proposed.female[tree]
            for year in range(min(old, new), end):
                shocks[row[year]] += shifts[year]
                if source[year] >= 0:
                    crop[source[year]] *= np.exp(linked * shifts[year])
                    here = rain[_cells(traps, source[year])]
                    for j in range(here.size):
                        here[j] = max(here[j] + changes[year] * near[j], LEAST_RAIN)


@jit
def _cells(traps: Traps, source: int) -> slice:
    column = traps.source_column[source]
    return slice(traps.column_cell[column], traps.column_cell[column + 1])
