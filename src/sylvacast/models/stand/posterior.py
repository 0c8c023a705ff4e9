"""The posterior as one chain samples it: its density, its Gibbs steps, and its starting point."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from sylvacast.inference.chain import State
from sylvacast.inference.nuts import Density
from sylvacast.inference.preconditioner import Gradient, identity
from sylvacast.inference.slicing import slice_step
from sylvacast.models.shared.columns import floats
from sylvacast.models.shared.counts import POISSON, draw_censored
from sylvacast.models.shared.maturation import MaturationStatus
from sylvacast.models.stand.density import StandData, StandDesign, log_density
from sylvacast.models.stand.design import Designer, owners
from sylvacast.models.stand.gibbs import Maturity
from sylvacast.models.stand.groupings import Grouping, group
from sylvacast.models.stand.growth import PathGradients, Paths
from sylvacast.models.stand.layout import Lighting, Local, Readings, local
from sylvacast.models.stand.light import light_of
from sylvacast.models.stand.measurements import (
    NORMAL,
    error_log_likelihood,
    given_earlier_ring,
    ring_centres,
    tape_sds,
    true_diameters,
)
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.parameters import REFERENCES, BoundedNormal, P, Segment
from sylvacast.models.stand.prior_density import constrain, coordinates, segment
from sylvacast.models.stand.priors import lay_out_priors, settle_priors
from sylvacast.models.stand.seeds import RainWorkspace, Reproduction
from sylvacast.models.stand.study import StandStudy
from sylvacast.numerics.jit import Floats, Ints

# Traps observe only sums of crops, which leaves some directions wide and calls for longer trajectories.
_TRAJECTORY_LENGTH, _TRAJECTORY_LENGTH_WITH_TRAPS = 2.2, 3.5
_ODDS_WIDTH = np.array([10.0])
_TAPE_WIDTH, _CENSUS_WIDTH, _MOST_CENSUSES = 12.0, 4.0, 4  # of slices, and how many an iteration takes
_SCALING = (
    *(
        P.GROWTH_LAG,
        P.GROWTH_SD,
        P.GROWTH_TREE_SD,
        P.GROWTH_SPREAD,
        P.GROWTH_LIGHT,
        P.TAPE_SD,
        P.TAPE_CENSUS_SD,
    ),
    *(P.RING_SD, P.RING_LAG, P.CORE_SD, P.LIGHT_SD, P.LIGHT_DRIFT_SD, P.CROWN_AREA_SD, P.CLASS_SD),
)
# A normal with this many times a t's squared scale has its Fisher information. Beyond so many scales, an
# error counts as an outlier, and has less weight.
_T_TO_NORMAL, _OUTLIER_SCALES, _LEAST_WEIGHT = 1.4, 3.5, 0.25


@dataclass(frozen=True)
class StandArrays:
    """A study, with the arrays and samplers that all chains share."""

    study: StandStudy
    groupings: dict[Segment, Grouping]
    named: dict[str, list[BoundedNormal]]
    design: StandDesign
    lighting: Lighting  # by tree-year
    maturity: Maturity | None

    @classmethod
    def of(cls, study: StandStudy, taxon: str, options: StandOptions) -> Self:
        groupings, published = group(study), options.priors == "clark2010"
        named = settle_priors(study, groupings, taxon, options)
        typical = float(np.exp(np.log(study.censuses["diameter"].clip(lower=study.least_cm)).mean()))
        reference = REFERENCES[options.priors]._replace(least_cm=study.least_cm, spread_cm=typical)
        designer = Designer(
            study, groupings, lay_out_priors(study, groupings, named, published=published), reference
        )
        maturity = Maturity.of(study, named, published=published) if "mature_size" in named else None
        design = designer.design(drift="light_drift_sd" in named)
        return cls(study, groupings, named, design, designer.lighting(designer.years), maturity)


class Posterior:
    """A `Hierarchy`. A point holds the unconstrained global parameters, and then the segments of `Local`."""

    def __init__(self, arrays: StandArrays, state: State | None = None) -> None:
        design, priors, traps = arrays.design, arrays.design.priors, arrays.design.traps
        rows, trees = len(arrays.study.intervals), len(arrays.study.trees)
        self.arrays, self.n_global = arrays, priors.free.size + priors.information.size
        self.density: Density = log_density
        self.owner, self._identity = owners(arrays.study, design.at), identity(self.n_global + design.at[-1])
        self.scaling = np.flatnonzero(
            np.append(np.isin(priors.free, _SCALING), priors.effect_sd == P.TAPE_CENSUS_SD)
        )
        self.trajectory_length = (
            _TRAJECTORY_LENGTH_WITH_TRAPS if traps.source_row.size else _TRAJECTORY_LENGTH
        )
        self._bounds = floats(arrays.study.trapping.cells[["count_min", "count_max"]])
        none, kernels = np.empty(0), np.empty((2, traps.squared_distance.size), np.float32)
        self.data = StandData(
            design,
            Reproduction(0.0, none, none, np.zeros(rows), none, none, none),
            Paths(*np.empty((7, rows)), *np.empty((2, trees))),
            PathGradients(*map(np.empty, (rows, rows, rows, trees))),
            RainWorkspace(np.empty(traps.source_row.size), *np.empty((2, len(self._bounds))), *kernels),
            False,
        )
        self.maturation_parameters = none
        self.status = MaturationStatus(np.empty(0, np.int64), np.empty(0, bool))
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

    def local(self, point: Floats, which: Local) -> Floats:
        return local(point[self.n_global :], self.arrays.design.at, which)

    def light(self, point: Floats, lighting: Lighting) -> Floats:
        return light_of(self.values(point), point[self.n_global :], self.arrays.design.at, lighting)

    def true_diameters(self, point: Floats) -> Floats:
        """At each census. `data` must describe `point`."""
        design = self.arrays.design
        return true_diameters(
            design.censuses, self.local(point, Local.START), design.rows.grows, self.data.paths.increment
        )

    def evaluate(self, point: Floats, data: StandData) -> tuple[float, Floats]:
        gradient = np.empty(point.size)
        return log_density(point, gradient, (self._identity, data)), gradient

    def gradient(self, point: Floats) -> Floats:
        return self.evaluate(point, self.data)[1]

    def surrogate(self, point: Floats) -> Gradient:
        """The density for the preconditioner: errors are normal, as in Fisher scoring, and seeds left out."""
        self.gradient(point)
        design, values = self.data.design, self.values(point)
        censuses, rings = design.censuses, design.rings
        centres, _ = ring_centres(values, self.local(point, Local.CORE), rings, self.data.paths.increment)
        tapes = _as_normal(censuses.readings, self.true_diameters(point), tape_sds(values, censuses))
        design = design._replace(
            censuses=censuses._replace(readings=tapes),
            rings=rings._replace(
                readings=_as_normal(rings.readings, *given_earlier_ring(values, rings, centres))
            ),
        )
        data = self.data._replace(design=design, with_seeds=False)
        return lambda point: self.evaluate(point, data)[1]

    def start(self, rng: np.random.Generator) -> Floats:
        """A starting point, with dispersed global parameters and growth near that which was measured."""
        years, design, priors = self.arrays.study.years, self.arrays.design, self.arrays.design.priors
        increment = np.bincount(years["row"], years["weight"] * years["rough"])
        values, latent = priors.constants.copy(), rng.normal(0.0, 0.3, design.at[-1])
        spread = [p for p in P if p.name.endswith("_SD") and p in priors.free]
        values[spread] *= rng.uniform(0.75, 1.3, len(spread))
        intercepts = np.intersect1d(priors.free, range(*priors.at[Segment.GROWTH_INTERCEPT :][:2]))
        values[intercepts] = np.log(increment).mean()
        for which in P.GROWTH_SIZE2, P.GROWTH_LIGHT, P.SEED_SIZE2, P.SEED_LIGHT:
            values[which] *= which not in priors.free
        soft = increment / design.rows.unit
        local(latent, design.at, Local.GROWTH)[:] = soft + np.log(-np.expm1(-soft))

        def point() -> Floats:
            return np.append(coordinates(priors, values), latent)

        if self.arrays.maturity:
            light = self.light(point(), design.rows.first_lighting)
            self._set_maturation(*self.arrays.maturity.start(light, rng), self._bounds[:, 0].copy())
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
        bearing = self.arrays.maturity.bearing(maturation_parameters, status, counts)
        self.data = self.data._replace(bearing=bearing, with_seeds=True)

    def gibbs(self, point: Floats, rng: np.random.Generator) -> None:
        if self.arrays.design.priors.mixed.size and not len(self._bounds):
            self.interweave(point, rng)
        self.redraw_tape_errors(point, rng)
        if self.arrays.maturity:
            self._update_maturity(point, rng)

    def interweave(self, point: Floats, rng: np.random.Generator) -> None:
        """Slice sample the tree effects' share of the variance, given the increments.

        Its posterior can be flat or have two modes, and no one preconditioner suits all of it.
        """
        at = self.arrays.design.priors.mixed[2:3]

        def log_density(odds: Floats) -> float:
            point[at] = odds
            return self.evaluate(point, self.data)[0]

        point[at] = slice_step(log_density, point[at], _ODDS_WIDTH, rng)

    def redraw_tape_errors(self, point: Floats, rng: np.random.Generator) -> None:
        """Slice sample the scales of the censuses' errors, given the true diameters.

        Trajectories move them with the standardised errors held, so the two steps interweave.
        """
        priors, censuses = self.arrays.design.priors, self.arrays.design.censuses
        self.gradient(point)
        true, shared, scratch = self.true_diameters(point), point[: self.n_global], np.empty(self.n_global)

        def log_density(at: Ints, value: Floats) -> float:
            shared[at] = value
            log_prior, values, _ = constrain(shared, scratch, priors)
            return log_prior + error_log_likelihood(
                censuses.readings, true.copy(), tape_sds(values, censuses)
            )

        usual = np.flatnonzero(priors.free == P.TAPE_SD)
        by_census = priors.free.size + np.flatnonzero(priors.effect_sd == P.TAPE_CENSUS_SD)
        for at, width in (usual, _TAPE_WIDTH / np.sqrt(true.size)), (by_census, _CENSUS_WIDTH):
            for each in rng.permutation(at)[:_MOST_CENSUSES, None]:
                shared[each] = slice_step(partial(log_density, each), shared[each], np.array([width]), rng)

    def _update_maturity(self, point: Floats, rng: np.random.Generator) -> None:
        assert self.arrays.maturity
        self.gradient(point)
        values, counts, bounds, paths = (
            self.values(point),
            self.data.bearing.counts,
            self._bounds,
            self.data.paths,
        )
        if (censored := bounds[:, 0] < bounds[:, 1]).any():
            mean = (np.exp(self.data.design.traps.log_exposure) * self.data.workspace.rain)[censored]
            omega = np.full(mean.size, POISSON + values[P.COUNT_SD] ** 2)
            counts[censored] = draw_censored(bounds[censored], mean, omega, rng)
        light, vigour = self.light(point, self.arrays.design.rows.first_lighting), paths.vigour.copy()
        parameters = self.arrays.maturity.update(
            self.maturation_parameters, self.status, values, light, self.data, rng
        )
        self._set_maturation(parameters, self.status, counts)
        # The step held vigour fixed, while its conditional mean changed.
        self.evaluate(point, self.data._replace(with_seeds=False))
        self.local(point, Local.VIGOUR)[:] += (vigour - paths.vigour) / paths.vigour_sd


def _as_normal(readings: Readings, predicted: Floats, sd: Floats | float) -> Readings:
    error = readings.value - predicted
    weight = 1 / (1 + error**2 / (readings.known + (readings.share * sd) ** 2) / _OUTLIER_SCALES**2)
    wider = _T_TO_NORMAL / np.maximum(weight, _LEAST_WEIGHT)
    working = predicted + error * weight * wider / _T_TO_NORMAL
    return Readings(working, np.sqrt(wider) * readings.share, wider * readings.known, NORMAL)
