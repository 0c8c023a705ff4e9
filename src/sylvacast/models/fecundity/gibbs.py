"""The part of a chain that has no gradient: maturation, sex, and the counts that are censored."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvacast.inference.chain import State
from sylvacast.inference.slicing import slice_step
from sylvacast.inference.switching import SwitchingTarget
from sylvacast.models.fecundity import priors
from sylvacast.models.fecundity.bearing import accept_statuses, crops_if_bearing, first_bearing, pack
from sylvacast.models.fecundity.crops import block
from sylvacast.models.fecundity.density import Data, log_density, workspace
from sylvacast.models.fecundity.design import (
    Block,
    Crops,
    Design,
    Scalar,
    Trees,
    all_crops,
    all_trees,
    block_starts,
    lay_out,
)
from sylvacast.models.fecundity.study import Study
from sylvacast.models.fecundity.swaps import rivals, swap_crops
from sylvacast.models.shared import maturation
from sylvacast.models.shared.columns import floats, ints
from sylvacast.models.shared.counts import POISSON, draw_censored, exceedances
from sylvacast.models.shared.maturation import Records, Status
from sylvacast.numerics.jit import Bools, Floats, Ints

_SWAPS = 100  # tried between orbits, at most
_SWEEPS = 3  # over the trees and the maturation curve, between orbits


@dataclass(frozen=True)
class Arrays:
    """A study, ready to sample."""

    design: Design
    trees: Trees
    crops: Crops
    records: Records
    dioecious: Bools  # by tree
    diameters: Floats  # the distinct values of a tree's greatest diameter so far, to the millimetre
    row_diameter: Ints
    seed_bounds: Floats  # (cell, 2)
    crop_bounds: Floats  # (crop count, 2)
    rivals: Ints
    rival_weight: Floats

    @classmethod
    def of(cls, study: Study, *, published: bool) -> Self:
        trees, crops, years, cells = all_trees(study), all_crops(study), study.tree_years, study.cells
        greatest = years.groupby("tree")["diameter"].cummax().round(1).clip(lower=0.1)
        diameters, row_diameter = np.unique(greatest, return_inverse=True)
        dioecious = study.species["dioecious"].to_numpy(bool)[trees.tree_species]
        return cls(
            lay_out(study, published=published),
            trees,
            crops,
            _records(study, trees.tree_row, dioecious),
            dioecious,
            diameters,
            row_diameter,
            floats(cells[["count_min", "count_max"]].mask(cells["held_out"], 0.0, axis=0)),
            floats(years.loc[crops.row, ["crop_min", "crop_max"]]),
            *rivals(study),
        )

    def mature(self, diameter: Floats, curve: Floats) -> Floats:
        """The chance of being mature, under a curve given as its log diameter and log shape."""
        family = maturation.gamma_curve if self.design.published else maturation.logistic_curve
        return family(diameter, *np.exp(curve))


def _records(study: Study, start: Ints, dioecious: Bools) -> Records:
    years = study.tree_years
    records = maturation.read_records(years, start, ints(study.trees["sex"]), dioecious)
    # A year's crop count already says whether fruit was seen.
    return records._replace(seen=ints(years["reproductive"].mask(years["effort"].notna(), -1)))


class Hidden:
    """One chain's discrete states, and the parameters that depend on nothing else.

    `rates` are the maturation curve's log diameter and log shape, the detection and the female share.
    """

    def __init__(self, arrays: Arrays, state: State) -> None:
        design, trees = arrays.design, arrays.trees
        self.arrays, self.rates = arrays, np.array(state["rates"])
        self.status = Status(np.array(state["onset"]), np.array(state["female"]))
        at, counts = block_starts(design, trees), np.array(state["counts"])
        self.everything = Data(
            design,
            trees,
            arrays.crops._replace(fruits=np.array(state["fruits"])),
            at,
            priors.normal_priors(at, published=design.published),
            counts,
            exceedances(counts),
            workspace(design, trees),
        )
        self.packed = pack(self.everything, self.status)
        self.target = SwitchingTarget(
            log_density, self.packed[1], gibbs=self.update, current=lambda: self.packed
        )
        self._censored = [
            np.flatnonzero(np.less(*ends.T)) for ends in (arrays.seed_bounds, arrays.crop_bounds)
        ]

    @classmethod
    def start(cls, arrays: Arrays, rng: np.random.Generator) -> Self:
        """States drawn from the records of reproduction alone, from a curve that differs between chains."""
        curve = rng.normal([priors.LOG_MATURE_DIAMETER[0], priors.LOG_STEEPNESS[0]], 0.3)
        mature = arrays.mature(arrays.diameters, curve)[arrays.row_diameter]
        status = maturation.draw_status(arrays.records, mature, 0.7, 0.5, rng)
        counts = {"counts": arrays.seed_bounds[:, 0], "fruits": arrays.crop_bounds[:, 0]}
        return cls(arrays, {"rates": np.append(curve, (0.7, 0.5)), **status._asdict(), **counts})

    @property
    def state(self) -> dict[str, np.ndarray]:
        counts = {"counts": self.everything.counts, "fruits": self.everything.crops.fruits}
        return {"rates": self.rates, **self.status._asdict(), **counts}

    def bearing(self) -> Bools:
        """By row, whether the tree has a crop."""
        trees = self.arrays.trees
        first = np.repeat(first_bearing(trees, self.status), np.diff(trees.tree_row))
        return np.arange(first.size) >= first

    def update(self, position: Floats, rng: np.random.Generator) -> None:
        """Draw all of these afresh, holding the effects of plot-years and traps where they are."""
        arrays, work = self.arrays, self.everything.work
        self.target.evaluate(position)
        level, trap, scale = work.level.copy(), work.trap.copy(), np.exp(work.log_mean) / work.rain
        self._impute(position, rng)
        crop, evidence = crops_if_bearing(position, self.everything)
        for _ in range(_SWEEPS):
            mature = arrays.mature(arrays.diameters, self.rates[:2])[arrays.row_diameter]
            proposed = maturation.draw_status(arrays.records, mature, self.rates[2], self.rates[3], rng)
            accept_statuses(position, self.everything, crop, evidence, scale, self.status, proposed, rng)
            self._update_rates(rng)
        tried = arrays.rivals[rng.random(len(arrays.rivals)) < _SWAPS * arrays.rival_weight]
        swap_crops(
            position, self.everything, crop, scale, first_bearing(arrays.trees, self.status), tried, rng
        )
        self.packed = pack(self.everything, self.status)
        # The pooled coordinates are measured from the rain, which has changed.
        self.target.evaluate(position)
        for which, shift, width in (
            (Block.PLOT_YEAR, level - work.level, work.level_width),
            (Block.TRAP, trap - work.trap, work.trap_width),
        ):
            if width.all():
                block(position, self.everything.at, which)[:] += shift / width

    def _update_rates(self, rng: np.random.Generator) -> None:
        arrays, records = self.arrays, self.arrays.records
        brackets = maturation.onset_brackets(records, self.status, arrays.diameters[arrays.row_diameter])

        def curve_density(curve: Floats) -> float:
            prior = priors.curve_log_prior(curve, published=arrays.design.published)
            return prior + maturation.onset_log_likelihood(arrays.mature(brackets, curve))

        width = np.array([6.0, 12.0]) / np.sqrt(records.latest.size)
        curve = slice_step(curve_density, self.rates[:2], width, rng)
        hits, misses = maturation.count_detections(records, self.status)
        female = self.status.female[arrays.dioecious]
        prior = maturation.sex_prior(males_recorded=records.males_recorded)
        shares = rng.beta(1 + hits, 1 + misses), rng.beta(prior + female.sum(), prior + (~female).sum())
        self.rates = np.append(curve, shares)

    def _impute(self, position: Floats, rng: np.random.Generator) -> None:
        arrays, data = self.arrays, self.everything
        cells, counted = self._censored
        if cells.size:
            omega = POISSON + (position[Scalar.COUNT_SD] * data.design.used[Scalar.COUNT_SD]) ** 2
            mean, omegas = np.exp(data.work.log_mean[cells]), np.full(cells.size, omega)
            data.counts[cells] = draw_censored(arrays.seed_bounds[cells], mean, omegas, rng)
            self.everything = data._replace(exceeding=exceedances(data.counts))
        if counted.size:
            mean = self.seeds(position)[data.crops.row[counted]] * np.exp(data.crops.log_effort[counted])
            data.crops.fruits[counted] = draw_censored(
                arrays.crop_bounds[counted], mean, data.crops.omega[counted], rng
            )

    def seeds(self, position: Floats) -> Floats:
        """Each row's crop, in seeds. `position` must be the last that was evaluated."""
        level = self.everything.work.level[self.arrays.trees.row_plot_year]
        return crops_if_bearing(position, self.everything)[0] * np.exp(level) * self.bearing()
