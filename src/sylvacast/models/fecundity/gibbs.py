"""The Gibbs steps of the fecundity model: maturation, sex, censored counts and swaps of crops."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sylvacast.inference.chain import State
from sylvacast.inference.switching import SwitchingTarget
from sylvacast.models.fecundity import priors
from sylvacast.models.fecundity.bearing import accept_statuses, crops_if_bearing, first_bearing, pack
from sylvacast.models.fecundity.crops import block
from sylvacast.models.fecundity.density import FecundityData, log_density, workspace
from sylvacast.models.fecundity.design import (
    Block,
    Crops,
    FecundityDesign,
    Scalar,
    Trees,
    all_crops,
    all_trees,
    basal_areas,
    block_starts,
    lay_out,
)
from sylvacast.models.fecundity.interweaving import redraw_regression
from sylvacast.models.fecundity.study import FecundityStudy
from sylvacast.models.fecundity.swaps import swap_crops, swap_pairs
from sylvacast.models.fecundity.user_priors import Normal
from sylvacast.models.shared import maturation
from sylvacast.models.shared.columns import floats, ints
from sylvacast.models.shared.counts import POISSON, draw_censored, exceedances
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.shared.maturation_sampler import CURVE, MaturationSampler
from sylvacast.models.shared.off_map import off_map_prior_sd
from sylvacast.numerics.jit import Bools, Floats, Ints

_SWAPS = 100  # the most that are proposed between trajectories
_SWEEPS = 3  # of the maturation sampler, between trajectories
_SLICE_WIDTHS = np.array([18.0, 30.0])  # of the maturation curve's parameters, times √trees


@dataclass(frozen=True)
class FecundityArrays:
    """A study, as the arrays that all chains share."""

    design: FecundityDesign
    trees: Trees
    crops: Crops
    maturation: MaturationSampler
    diameters: Floats  # the distinct values of a tree's greatest diameter so far, to the millimetre
    row_diameter: Ints
    basal_share: Floats  # (channel, diameter), of its plot's basal area; the rest is one mature tree
    priors: Floats
    curve_priors: list[Normal]
    seed_bounds: Floats  # (cell, 2)
    crop_bounds: Floats  # (crop count, 2)
    swap_pairs: Ints
    swap_weight: Floats

    @classmethod
    def of(cls, study: FecundityStudy, given: Mapping[str, Normal], *, published: bool) -> Self:
        trees, crops, years, cells = all_trees(study), all_crops(study), study.tree_years, study.cells
        greatest = years.groupby("tree")["diameter"].cummax().round(1).clip(lower=0.1)
        diameters, row_diameter = np.unique(greatest, return_inverse=True)
        design, curve_priors = (
            lay_out(study, published=published),
            [given[n] for n in priors.CURVE_PARAMETERS],
        )
        basal, plot = np.zeros((len(study.plots), diameters.size)), study.channels["plot"].to_numpy()
        by_row = basal_areas(study) / years.groupby("plot")["year"].transform("nunique")
        np.add.at(basal, (years["plot"], row_diameter), by_row)
        by_tree = by_row.groupby(years["tree"]).sum()
        large_trees = basal.sum(axis=1) ** 2 / (np.bincount(study.trees["plot"], by_tree**2) + 1e-300)
        return cls(
            design,
            trees,
            crops,
            _maturation_sampler(study, trees, curve_priors, published=published),
            diameters,
            row_diameter,
            (basal / (basal.sum(axis=1, keepdims=True) + 1))[plot],
            priors.normal_priors(
                block_starts(design, trees), given, off_map_prior_sd(large_trees[plot]), published=published
            ),
            curve_priors,
            floats(cells[["count_min", "count_max"]].mask(cells["held_out"], 0.0, axis=0)),
            floats(years.loc[crops.row, ["crop_min", "crop_max"]]),
            *swap_pairs(study),
        )

    def mature(self, diameter: Floats, curve: Floats) -> Floats:
        """The probability of being mature, under a curve given as its log diameter and log shape."""
        family = maturation.gamma_curve if self.design.published else maturation.logistic_curve
        return family(diameter, *np.exp(curve))

    def curve(self, parameters: Floats, rows: Ints | slice) -> Floats:
        """The probability of being mature at some rows."""
        return self.mature(self.diameters, parameters)[self.row_diameter[rows]]

    def mature_share(self, curve: Floats) -> Floats:
        """By channel, the share of its plot's basal area that is expected to be mature."""
        return 1 - self.basal_share @ (1 - self.mature(self.diameters, curve))


def _maturation_sampler(
    study: FecundityStudy, trees: Trees, curve_priors: list[Normal], *, published: bool
) -> MaturationSampler:
    years, dioecious = study.tree_years, study.species["dioecious"].to_numpy(bool)[trees.tree_species]
    records = maturation.read_records(years, trees.tree_row, ints(study.trees["sex"]), dioecious)
    return MaturationSampler(
        # A year's crop count already says whether fruit was seen.
        records._replace(seen=ints(years["reproductive"].mask(years["effort"].notna(), -1))),
        dioecious,
        log_prior=partial(priors.curve_log_prior, normals=curve_priors, published=published),
        slice_width=_SLICE_WIDTHS / np.sqrt(dioecious.size),
        detection_prior=1.0,
        female_prior=maturation.sex_prior(males_recorded=records.males_recorded),
    )


class DiscreteStates:
    """One chain's discrete states, and the parameters that depend on nothing else.

    `maturation_parameters` are the curve's log diameter and log shape, the detection and the female share.
    """

    def __init__(self, arrays: FecundityArrays, state: State) -> None:
        design, trees = arrays.design, arrays.trees
        self.arrays, self.maturation_parameters = arrays, np.array(state["maturation"])
        self.status = MaturationStatus(np.array(state["onset"]), np.array(state["female"]))
        at, counts = block_starts(design, trees), np.array(state["counts"])
        self.full_data = FecundityData(
            design,
            trees,
            arrays.crops._replace(fruits=np.array(state["fruits"])),
            at,
            arrays.priors,
            counts,
            exceedances(counts),
            arrays.mature_share(self.maturation_parameters[CURVE]),
            workspace(design, trees),
        )
        self.packed = pack(self.full_data, self.status)
        self.target = SwitchingTarget(
            log_density, self.packed[1], gibbs=self.update, current=lambda: self.packed
        )
        self._censored = [
            np.flatnonzero(np.less(*ends.T)) for ends in (arrays.seed_bounds, arrays.crop_bounds)
        ]

    @classmethod
    def start(cls, arrays: FecundityArrays, rng: np.random.Generator) -> Self:
        """Starting states, drawn from the records alone under a curve that differs between chains."""
        curve = [prior._replace(sd=min(prior.sd, 0.3)).draw(rng, 1)[0] for prior in arrays.curve_priors]
        parameters = np.append(curve, (0.7, 0.5))
        status = arrays.maturation.propose(parameters, arrays.curve, rng)
        counts = {"counts": arrays.seed_bounds[:, 0], "fruits": arrays.crop_bounds[:, 0]}
        return cls(arrays, {"maturation": parameters, **status._asdict(), **counts})

    @property
    def state(self) -> dict[str, np.ndarray]:
        counts = {"counts": self.full_data.counts, "fruits": self.full_data.crops.fruits}
        return {"maturation": self.maturation_parameters, **self.status._asdict(), **counts}

    def bearing(self) -> Bools:
        """By row, whether the tree has a crop."""
        trees = self.arrays.trees
        first = np.repeat(first_bearing(trees, self.status), np.diff(trees.tree_row))
        return np.arange(first.size) >= first

    def update(self, position: Floats, rng: np.random.Generator) -> None:
        """Update all the discrete states, with the effects of plot-years and traps held fixed."""
        arrays, work = self.arrays, self.full_data.work
        priors.reflect(position, arrays.priors)
        self.target.evaluate(position)
        level, trap, scale = work.level.copy(), work.trap.copy(), np.exp(work.log_mean) / work.rain
        self._impute(position, rng)
        crop, log_ratios = crops_if_bearing(position, self.full_data)

        def accept(proposed: MaturationStatus) -> None:
            accept_statuses(position, self.full_data, crop, log_ratios, scale, self.status, proposed, rng)

        self._sweep(position, accept, rng)
        tried = arrays.swap_pairs[rng.random(len(arrays.swap_pairs)) < _SWAPS * arrays.swap_weight]
        swap_crops(
            position, self.full_data, crop, scale, first_bearing(arrays.trees, self.status), tried, rng
        )
        self.packed = pack(self.full_data, self.status)
        if arrays.design.published:
            active, data = self.packed
            redraw_regression(bearing := position[active], data, rng)
            position[active] = bearing
            return
        # The partially centred coordinates depend on the rain, so they shift to keep the effects fixed.
        self.target.evaluate(position)
        for which, shift, width in (
            (Block.PLOT_YEAR, level - work.level, work.level_width),
            (Block.TRAP, trap - work.trap, work.trap_width),
        ):
            if width.all():
                block(position, self.full_data.at, which)[:] += shift / width

    def _sweep(
        self, position: Floats, accept: Callable[[MaturationStatus], None], rng: np.random.Generator
    ) -> None:
        """Update maturation. Seed from off the map stays fixed, so `off_map_density` offsets the curve."""
        arrays, data = self.arrays, self.full_data
        off_map = slice(data.at[Block.BACKGROUND], data.at[Block.IDENTIFIED])
        held = position[off_map] + np.log(data.mature_share)

        def log_prior(curve: Floats) -> float:
            density = held - np.log(arrays.mature_share(curve))
            return arrays.maturation.log_prior(curve) + priors.block_log_prior(
                density, data.priors[:, off_map]
            )

        sampler = replace(arrays.maturation, log_prior=log_prior)
        for _ in range(_SWEEPS):
            self.maturation_parameters = sampler.sweep(
                self.maturation_parameters, self.status, arrays.curve, accept, rng
            )
        data.mature_share[:] = arrays.mature_share(self.maturation_parameters[CURVE])
        position[off_map] = held - np.log(data.mature_share)

    def _impute(self, position: Floats, rng: np.random.Generator) -> None:
        arrays, data = self.arrays, self.full_data
        cells, counted = self._censored
        if cells.size:
            omega = POISSON + (position[Scalar.COUNT_SD] * data.design.used[Scalar.COUNT_SD]) ** 2
            mean, omegas = np.exp(data.work.log_mean[cells]), np.full(cells.size, omega)
            data.counts[cells] = draw_censored(arrays.seed_bounds[cells], mean, omegas, rng)
            self.full_data = data._replace(exceeding=exceedances(data.counts))
        if counted.size:
            mean = self.seeds(position)[data.crops.row[counted]] * np.exp(data.crops.log_effort[counted])
            data.crops.fruits[counted] = draw_censored(
                arrays.crop_bounds[counted], mean, data.crops.omega[counted], rng
            )

    def seeds(self, position: Floats) -> Floats:
        """Each row's crop, in seeds. `position` must be the last that was evaluated."""
        level = self.full_data.work.level[self.arrays.trees.row_plot_year]
        return crops_if_bearing(position, self.full_data)[0] * np.exp(level) * self.bearing()
