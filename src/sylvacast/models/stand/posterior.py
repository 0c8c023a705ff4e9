"""One chain's view of the posterior: its density, its discrete states, and where it starts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sylvacast.inference.chain import State
from sylvacast.inference.frame import Guide, identity
from sylvacast.inference.nuts import Density
from sylvacast.models.shared.columns import floats
from sylvacast.models.shared.counts import POISSON, draw_censored
from sylvacast.models.shared.maturation import Status
from sylvacast.models.stand import design as designs
from sylvacast.models.stand.background import redraw_background
from sylvacast.models.stand.density import Data, Design, log_density
from sylvacast.models.stand.effects import centre
from sylvacast.models.stand.gibbs import Maturity
from sylvacast.models.stand.growth import Paths, Slopes
from sylvacast.models.stand.interweaving import MOVED, interweave
from sylvacast.models.stand.jumps import Suspects
from sylvacast.models.stand.layout import RINGED_UNIT, USUAL_TREE_SD, Own, Readings, own
from sylvacast.models.stand.options import StandOptions
from sylvacast.models.stand.parameters import REFERENCES, P, Prior, Run
from sylvacast.models.stand.prior_density import SLOPE_MEAN, constrain, coordinates, run
from sylvacast.models.stand.priors import lay_out_priors, settle_priors
from sylvacast.models.stand.readings import ringed, taped
from sylvacast.models.stand.seeds import Bearing, Shed
from sylvacast.models.stand.study import Study
from sylvacast.models.stand.wander import stationary_sd
from sylvacast.numerics.jit import Floats

# Crops, which traps see only in sums, leave wider directions.
_ORBIT_LENGTH, _ORBIT_LENGTH_WITH_TRAPS = 2.2, 3.5
_JUMP_SHARE = 1 / 3  # of iterations
_T_TO_NORMAL = 1.3  # widens a t's scale until the curvature at its centre is its information


@dataclass(frozen=True)
class Arrays:
    """A study, ready to sample."""

    study: Study
    named: dict[str, list[Prior]]
    design: Design
    maturity: Maturity | None
    suspects: Suspects

    @classmethod
    def of(cls, study: Study, taxon: str, options: StandOptions) -> Self:
        named, published = settle_priors(study, taxon, options), options.priors == "clark2010"
        design = Design(
            lay_out_priors(study, named, published=published),
            REFERENCES[options.priors]._replace(least_cm=study.least_cm),
            designs.own_starts(study),
            designs.lay_out_rows(study),
            designs.lay_out_periods(study),
            designs.lay_out_evidence(study),
            designs.lay_out_traps(study),
        )
        maturity = Maturity.of(study, named, published=published) if "mature_size" in named else None
        return cls(study, named, design, maturity, Suspects.of(study))


class Posterior:
    """A `Hierarchy`. A point is the free parameters' coordinates, and then the runs of `Own`."""

    def __init__(self, arrays: Arrays, state: State | None = None) -> None:
        design, rows, traps = arrays.design, len(arrays.study.years), arrays.design.traps
        self.arrays, self.head = arrays, design.priors.free.size
        self.density: Density = log_density
        self.owner, self._unframed = designs.owners(arrays.study), identity(self.head + design.at[-1])
        self.orbit_length = _ORBIT_LENGTH_WITH_TRAPS if traps.source_row.size else _ORBIT_LENGTH
        free, intercepts = design.priors.free, range(*design.priors.at[Run.GROWTH_INTERCEPT :][:2])
        # Where it scales light's parameters, light's effect cannot move with the increments held still.
        moved = [p for p in MOVED if p != P.GROWTH_LIGHT or not design.priors.scaled.size]
        self._moved, self._intercepts = (
            np.flatnonzero(np.isin(free, which)) for which in (moved, intercepts)
        )
        self._bounds = floats(arrays.study.trapping.cells[["count_min", "count_max"]])
        none, no_rows = np.empty(0), np.empty(0, np.int64)
        kernels = np.empty((2, traps.squared_distance.size), np.float32)
        self.data = Data(
            design,
            Bearing(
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
            Slopes(*np.empty((len(Slopes._fields), rows))),
            Shed(np.empty(traps.source_row.size), np.empty(len(self._bounds)), *kernels),
            np.empty((2, rows)),
            False,
        )
        self.rates, self.status = none, Status(no_rows, np.empty(0, bool))
        if state is not None:
            self.restore(state)

    @property
    def state(self) -> dict[str, np.ndarray]:
        discrete = {"rates": self.rates, **self.status._asdict(), "counts": self.data.bearing.counts}
        return {name: array for name, array in discrete.items() if array.size}

    def restore(self, state: State) -> None:
        if self.arrays.maturity:
            status = Status(np.array(state["onset"]), np.array(state["female"]))
            self._settle(np.array(state["rates"]), status, np.array(state.get("counts", ()), float))

    def values(self, point: Floats) -> Floats:
        return constrain(point[: self.head], np.empty(self.head), self.arrays.design.priors)[1]

    def standardised(self, point: Floats) -> Floats:
        """The runs of `Own`. Afterwards, `data` describes `point`."""
        self.gradient(point)
        return self.data.standard.copy()

    def moved(self, point: Floats, standard: Floats) -> Floats:
        """`point`, changed to have these `standardised` effects."""
        design, (head, latent) = self.arrays.design, np.split(point, [self.head])
        youth = self.data.bearing.youth
        return np.append(head, centre(self.values(point), standard, latent, design.at, design.rows, youth))

    def evaluate(self, point: Floats, data: Data) -> tuple[float, Floats]:
        gradient = np.empty(point.size)
        return log_density(point, gradient, (self._unframed, data)), gradient

    def gradient(self, point: Floats) -> Floats:
        return self.evaluate(point, self.data)[1]

    def idealised(self, point: Floats) -> Guide:
        self.gradient(point := self._hastened(point))
        design, paths, evidence = self.data.design, self.data.paths, self.data.design.evidence
        rings, _ = ringed(self.values(point), own(point[self.head :], design.at, Own.CORE), evidence, paths)

        def exact(readings: Readings, value: Floats, wider: float = 1.0) -> Readings:
            return Readings(readings.row, value, wider * readings.share, wider * readings.own_sd)

        evidence = evidence._replace(
            tape=exact(evidence.tape, taped(evidence, paths), _T_TO_NORMAL),
            rings=exact(evidence.rings, rings, _T_TO_NORMAL),
            increments=exact(evidence.increments, paths.increment[evidence.increments.row]),
            areas=exact(evidence.areas, paths.light[evidence.areas.row]),
            exposed_death=evidence.exposed_death[:0],
        )
        data = self.data._replace(design=design._replace(evidence=evidence), with_seeds=False)
        return point, lambda point: self.evaluate(point, data)[1]

    def _hastened(self, point: Floats) -> Floats:
        """`point`, with faster growth for trees whose tapes allow it: that is where they are stiffest."""
        self.gradient(point)
        design, tree = self.arrays.design, self.arrays.study.censuses["tree"].to_numpy()
        seen, true = (
            pd.Series(diameter).groupby(tree).agg(["min", "max"]).diff(axis=1)["max"].to_numpy()
            for diameter in (design.evidence.tape.value, taped(design.evidence, self.data.paths))
        )
        shortfall, hastened = np.log(np.clip(0.7 * seen / (true + 0.01), 1.0, 8.0)), point.copy()
        own(hastened[self.head :], design.at, Own.MEAN)[:] += shortfall / USUAL_TREE_SD
        return hastened

    def start(self, rng: np.random.Generator) -> Floats:
        """Parameters that differ between chains, and trees that grow about as they were seen to."""
        study, design = self.arrays.study, self.arrays.design
        priors, growth, tree = (
            design.priors,
            np.log(designs.rough_growth(study)),
            study.years["tree"].to_numpy(),
        )
        values = priors.constants.copy()
        spread = [p for p in P if p.name.endswith("_SD") and p in priors.free]
        values[spread] *= rng.uniform(0.75, 1.3, len(spread))
        run(values, priors, Run.GROWTH_INTERCEPT)[:] = growth.mean()
        run(values, priors, Run.RISK_SLOPE)[:] = SLOPE_MEAN
        for which in P.GROWTH_SIZE2, P.GROWTH_LIGHT, P.SEED_SIZE2, P.SEED_LIGHT:
            values[which] *= which not in priors.free
        values, latent = self.values(coordinates(priors, values)), np.zeros(design.at[-1])
        shocks = own(latent, design.at, Own.SHOCK)
        rows, lengths = study.years["row"].to_numpy(), np.bincount(tree)
        latent[design.at[Own.SEED] :] = rng.normal(0.0, 0.5, design.at[-1] - design.at[Own.SEED])
        ringed = np.zeros(latent.size)
        own(ringed, design.at, Own.SHOCK)[rows] = growth / RINGED_UNIT * design.rows.cored[tree]

        def point() -> Floats:
            return self.moved(np.append(coordinates(priors, values), ringed), latent)

        for _ in range(3):  # growth depends on the diameters that it leads to
            self.gradient(point())
            miss = growth - (self.data.paths.growth - self.data.paths.wander)[rows]
            lasting = np.bincount(tree, miss) / lengths
            own(latent, design.at, Own.GROWTH)[:] += lasting / values[P.GROWTH_TREE_SD]
            shocks[rows] = 0.3 * (miss - lasting[tree]) / stationary_sd(values)
        if self.arrays.maturity:
            self.gradient(point())
            self._settle(*self.arrays.maturity.start(self.data, rng), self._bounds[:, 0].copy())
        if len(self._bounds):
            self.gradient(point())
            expected = np.exp(design.traps.log_exposure) @ self.data.shed.rain
            run(values, priors, Run.SEED_INTERCEPT)[:] += np.log(self._bounds[:, 0].sum() / expected)
        return point()

    def _settle(self, rates: Floats, status: Status, counts: Floats) -> None:
        assert self.arrays.maturity
        self.rates, self.status = rates, status
        bearing = self.arrays.maturity.bearing(rates, status, counts, self.arrays.design.rows.weight)
        self.data = self.data._replace(bearing=bearing, with_seeds=True)

    def gibbs(self, point: Floats, rng: np.random.Generator) -> None:
        if self.arrays.suspects.tree.size and rng.random() < _JUMP_SHARE:
            self.jump(point, rng)
        if self.arrays.maturity:
            latent = self.standardised(point)
            if P.BACKGROUND in self.arrays.design.priors.free:
                redraw_background(point[: self.head], self.data, rng)
            self._update_maturity(point, latent, rng)
        if not len(self._bounds):
            self.interweave(point, rng)

    def jump(self, point: Floats, rng: np.random.Generator) -> None:
        def density(point: Floats) -> float:
            return self.evaluate(point, self.data)[0]

        self.arrays.suspects.jump(point, self.values(point), density, self.data, rng)

    def interweave(self, point: Floats, rng: np.random.Generator) -> None:
        self.gradient(point)
        interweave(point[: self.head], self._moved, self._intercepts, self.data, rng)
        # `moved` keeps a spare part of z*, which was standard normal only at the old parameters.
        design, latent = self.arrays.design, point[self.head :]
        ringed = own(latent, design.at, Own.SHOCK)[design.rows.cored_row]
        rng.standard_normal(out=latent[design.at[Own.GROWTH] :])
        own(latent, design.at, Own.SHOCK)[design.rows.cored_row] = ringed
        point[:] = self.moved(point, self.data.standard)

    def _update_maturity(self, point: Floats, latent: Floats, rng: np.random.Generator) -> None:
        assert self.arrays.maturity
        values, counts, bounds = self.values(point), self.data.bearing.counts, self._bounds
        if (censored := bounds[:, 0] < bounds[:, 1]).any():
            mean = (np.exp(self.data.design.traps.log_exposure) * self.data.shed.rain)[censored]
            omega = np.full(mean.size, POISSON + values[P.COUNT_SD] ** 2)
            counts[censored] = draw_censored(bounds[censored], mean, omega, rng)
        rates = self.arrays.maturity.update(self.rates, self.status, values, latent, self.data, rng)
        self._settle(rates, self.status, counts)
        point[:] = self.moved(point, latent)
