"""The posterior as one chain samples it: its density, its Gibbs steps, and its starting point."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.inference.chain import State
from sylvacast.inference.nuts import Density
from sylvacast.inference.preconditioner import Surrogate, identity
from sylvacast.models.shared.columns import floats
from sylvacast.models.shared.counts import POISSON, draw_censored
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.stand import design as designs
from sylvacast.models.stand.background import redraw_background
from sylvacast.models.stand.density import StandData, StandDesign, log_density
from sylvacast.models.stand.effects import centre
from sylvacast.models.stand.gibbs import Maturity
from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.interweaving import MOVED, interweave
from sylvacast.models.stand.layout import CORED_GROWTH_UNIT, USUAL_TREE_SD, Local, Readings, local
from sylvacast.models.stand.measurements import ring_centres, true_diameters
from sylvacast.models.stand.mode_jumps import ModeJumps
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.parameters import REFERENCES, BoundedNormal, P, Segment
from sylvacast.models.stand.prior_density import SLOPE_MEAN, constrain, coordinates, segment
from sylvacast.models.stand.priors import lay_out_priors, settle_priors
from sylvacast.models.stand.residuals import stationary_sd
from sylvacast.models.stand.seeds import RainWorkspace, Reproduction
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Floats

# Traps observe only sums of crops, which leaves some directions wide and calls for longer trajectories.
_TRAJECTORY_LENGTH, _TRAJECTORY_LENGTH_WITH_TRAPS = 2.2, 3.5
_JUMP_SHARE = 1 / 3  # of iterations
_T_TO_NORMAL = 1.3  # scales a Student's t so that its curvature at the mode is its Fisher information


@dataclass(frozen=True)
class StandArrays:
    """A study, with the arrays and samplers that all chains share."""

    study: StandStudy
    named: dict[str, list[BoundedNormal]]
    design: StandDesign
    maturity: Maturity | None
    mode_jumps: ModeJumps

    @classmethod
    def of(cls, study: StandStudy, taxon: str, options: StandOptions) -> Self:
        named, published = settle_priors(study, taxon, options), options.priors == "clark2010"
        design = StandDesign(
            lay_out_priors(study, named, published=published),
            REFERENCES[options.priors]._replace(least_cm=study.least_cm),
            designs.local_starts(study),
            designs.lay_out_rows(study),
            designs.lay_out_periods(study),
            designs.lay_out_measurements(study),
            designs.lay_out_traps(study),
        )
        maturity = Maturity.of(study, named, published=published) if "mature_size" in named else None
        return cls(study, named, design, maturity, ModeJumps.of(study))


class Posterior:
    """A `Hierarchy`. A point holds the unconstrained global parameters, and then the segments of `Local`."""

    def __init__(self, arrays: StandArrays, state: State | None = None) -> None:
        design, rows, traps = arrays.design, len(arrays.study.years), arrays.design.traps
        self.arrays, self.n_global = arrays, design.priors.free.size
        self.density: Density = log_density
        self.owner, self._identity = designs.owners(arrays.study), identity(self.n_global + design.at[-1])
        self.trajectory_length = (
            _TRAJECTORY_LENGTH_WITH_TRAPS if traps.source_row.size else _TRAJECTORY_LENGTH
        )
        free, intercepts = design.priors.free, range(*design.priors.at[Segment.GROWTH_INTERCEPT :][:2])
        # If the effect of light rescales other coordinates, interweaving cannot change it alone.
        moved = [p for p in MOVED if p != P.GROWTH_LIGHT or not design.priors.scaled.size]
        self._moved, self._intercepts = (
            np.flatnonzero(np.isin(free, which)) for which in (moved, intercepts)
        )
        self._bounds = floats(arrays.study.trapping.cells[["count_min", "count_max"]])
        none, no_rows = np.empty(0), np.empty(0, np.int64)
        kernels = np.empty((2, traps.squared_distance.size), np.float32)
        self.data = StandData(
            design,
            Reproduction(
                np.zeros(3),
                no_rows,
                no_rows,
                np.zeros(rows),
                np.zeros(design.rows.cored.size),
                none,
                none,
                none,
            ),
            np.empty(design.at[-1]),
            Paths(*np.empty((len(Paths._fields), rows))),
            PathGradients(*np.empty((len(PathGradients._fields), rows))),
            RainWorkspace(np.empty(traps.source_row.size), np.empty(len(self._bounds)), *kernels),
            np.empty((2, rows)),
            False,
        )
        self.maturation_parameters, self.status = none, MaturationStatus(no_rows, np.empty(0, bool))
        if state is not None:
            self.restore(state)

    @property
    def state(self) -> dict[str, np.ndarray]:
        discrete = {
            "maturation": self.maturation_parameters,
            **self.status._asdict(),
            "counts": self.data.bearing.counts,
        }
        return {name: array for name, array in discrete.items() if array.size}

    def restore(self, state: State) -> None:
        if self.arrays.maturity:
            status = MaturationStatus(np.array(state["onset"]), np.array(state["female"]))
            self._set_maturation(
                np.array(state["maturation"]), status, np.array(state.get("counts", ()), float)
            )

    def values(self, point: Floats) -> Floats:
        return constrain(point[: self.n_global], np.empty(self.n_global), self.arrays.design.priors)[1]

    def standardised(self, point: Floats) -> Floats:
        """The local parameters as standard normals. Afterwards, `data` describes `point`."""
        self.gradient(point)
        return self.data.standard.copy()

    def moved(self, point: Floats, standard: Floats) -> Floats:
        """A copy of `point` whose `standardised` local parameters are `standard`."""
        design, (unconstrained, latent) = self.arrays.design, np.split(point, [self.n_global])
        immature_share = self.data.bearing.immature_share
        return np.append(
            unconstrained,
            centre(self.values(point), standard, latent, design.at, design.rows, immature_share),
        )

    def evaluate(self, point: Floats, data: StandData) -> tuple[float, Floats]:
        gradient = np.empty(point.size)
        return log_density(point, gradient, (self._identity, data)), gradient

    def gradient(self, point: Floats) -> Floats:
        return self.evaluate(point, self.data)[1]

    def surrogate(self, point: Floats) -> Surrogate:
        """The surrogate density for the preconditioner: residuals are zero, and seeds and deaths left out."""
        self.gradient(point := self._with_faster_growth(point))
        design, paths, measurements = self.data.design, self.data.paths, self.data.design.measurements
        rings, _ = ring_centres(
            self.values(point), local(point[self.n_global :], design.at, Local.CORE), measurements, paths
        )

        def exact(readings: Readings, value: Floats, wider: float = 1.0) -> Readings:
            return Readings(readings.row, value, wider * readings.share, wider * readings.own_sd)

        measurements = measurements._replace(
            tape=exact(measurements.tape, true_diameters(measurements, paths), _T_TO_NORMAL),
            rings=exact(measurements.rings, rings, _T_TO_NORMAL),
            increments=exact(measurements.increments, paths.increment[measurements.increments.row]),
            areas=exact(measurements.areas, paths.light[measurements.areas.row]),
            exposed_death=measurements.exposed_death[:0],
        )
        data = self.data._replace(design=design._replace(measurements=measurements), with_seeds=False)
        return point, lambda point: self.evaluate(point, data)[1]

    def _with_faster_growth(self, point: Floats) -> Floats:
        """`point`, with faster growth where a tree's censuses allow it, as curvature is highest there."""
        self.gradient(point)
        design, tree = self.arrays.design, self.arrays.study.censuses["tree"].to_numpy()
        seen, true = (
            pd.Series(diameter).groupby(tree).agg(["min", "max"]).diff(axis=1)["max"].to_numpy()
            for diameter in (
                design.measurements.tape.value,
                true_diameters(design.measurements, self.data.paths),
            )
        )
        shortfall, faster = np.log(np.clip(0.7 * seen / (true + 0.01), 1.0, 8.0)), point.copy()
        local(faster[self.n_global :], design.at, Local.MEAN)[:] += shortfall / USUAL_TREE_SD
        return faster

    def start(self, rng: np.random.Generator) -> Floats:
        """A starting point, with dispersed global parameters and growth near that which was measured."""
        study, design = self.arrays.study, self.arrays.design
        priors = design.priors
        growth = np.log(designs.rough_growth(study))
        tree = study.years["tree"].to_numpy()
        values = priors.constants.copy()
        spread = [p for p in P if p.name.endswith("_SD") and p in priors.free]
        values[spread] *= rng.uniform(0.75, 1.3, len(spread))
        segment(values, priors, Segment.GROWTH_INTERCEPT)[:] = growth.mean()
        segment(values, priors, Segment.RISK_SLOPE)[:] = SLOPE_MEAN
        for which in P.GROWTH_SIZE2, P.GROWTH_LIGHT, P.SEED_SIZE2, P.SEED_LIGHT:
            values[which] *= which not in priors.free
        values, latent = self.values(coordinates(priors, values)), np.zeros(design.at[-1])
        shocks = local(latent, design.at, Local.SHOCK)
        rows, lengths = study.years["row"].to_numpy(), np.bincount(tree)
        latent[design.at[Local.SEED] :] = rng.normal(0.0, 0.5, design.at[-1] - design.at[Local.SEED])
        cored_growth = np.zeros(latent.size)
        local(cored_growth, design.at, Local.SHOCK)[rows] = (
            growth / CORED_GROWTH_UNIT * design.rows.cored[tree]
        )

        def point() -> Floats:
            return self.moved(np.append(coordinates(priors, values), cored_growth), latent)

        for _ in range(3):  # growth depends on the diameters that it leads to
            self.gradient(point())
            miss = growth - (self.data.paths.growth - self.data.paths.residual)[rows]
            tree_mean = np.bincount(tree, miss) / lengths
            local(latent, design.at, Local.GROWTH)[:] += tree_mean / values[P.GROWTH_TREE_SD]
            shocks[rows] = 0.3 * (miss - tree_mean[tree]) / stationary_sd(values)
        if self.arrays.maturity:
            self.gradient(point())
            self._set_maturation(*self.arrays.maturity.start(self.data, rng), self._bounds[:, 0].copy())
        if len(self._bounds):
            self.gradient(point())
            expected = np.exp(design.traps.log_exposure) @ self.data.workspace.rain
            segment(values, priors, Segment.SEED_INTERCEPT)[:] += np.log(self._bounds[:, 0].sum() / expected)
        return point()

    def _set_maturation(
        self, maturation_parameters: Floats, status: MaturationStatus, counts: Floats
    ) -> None:
        assert self.arrays.maturity
        self.maturation_parameters, self.status = maturation_parameters, status
        bearing = self.arrays.maturity.bearing(
            maturation_parameters, status, counts, self.arrays.design.rows.weight
        )
        self.data = self.data._replace(bearing=bearing, with_seeds=True)

    def gibbs(self, point: Floats, rng: np.random.Generator) -> None:
        if self.arrays.mode_jumps.tree.size and rng.random() < _JUMP_SHARE:
            self.jump(point, rng)
        if self.arrays.maturity:
            latent = self.standardised(point)
            if P.BACKGROUND in self.arrays.design.priors.free:
                redraw_background(point[: self.n_global], self.data, rng)
            self._update_maturity(point, latent, rng)
        if not len(self._bounds):
            self.interweave(point, rng)

    def jump(self, point: Floats, rng: np.random.Generator) -> None:
        def density(point: Floats) -> float:
            return self.evaluate(point, self.data)[0]

        self.arrays.mode_jumps.jump(point, self.values(point), density, self.data, rng)

    def interweave(self, point: Floats, rng: np.random.Generator) -> None:
        self.gradient(point)
        interweave(point[: self.n_global], self._moved, self._intercepts, self.data, rng)
        # `moved` keeps the auxiliary part of z*, which was standard normal only at the old parameters.
        design, latent = self.arrays.design, point[self.n_global :]
        cored_growth = local(latent, design.at, Local.SHOCK)[design.rows.cored_row]
        rng.standard_normal(out=latent[design.at[Local.GROWTH] :])
        local(latent, design.at, Local.SHOCK)[design.rows.cored_row] = cored_growth
        point[:] = self.moved(point, self.data.standard)

    def _update_maturity(self, point: Floats, latent: Floats, rng: np.random.Generator) -> None:
        assert self.arrays.maturity
        values, counts, bounds = self.values(point), self.data.bearing.counts, self._bounds
        if (censored := bounds[:, 0] < bounds[:, 1]).any():
            mean = (np.exp(self.data.design.traps.log_exposure) * self.data.workspace.rain)[censored]
            omega = np.full(mean.size, POISSON + values[P.COUNT_SD] ** 2)
            counts[censored] = draw_censored(bounds[censored], mean, omega, rng)
        maturation_parameters = self.arrays.maturity.update(
            self.maturation_parameters, self.status, values, latent, self.data, rng
        )
        self._set_maturation(maturation_parameters, self.status, counts)
        point[:] = self.moved(point, latent)
