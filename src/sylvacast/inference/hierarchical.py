"""Hamiltonian Monte Carlo within Gibbs for hierarchical models, with an adaptive block preconditioner."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from sylvacast.inference import metric
from sylvacast.inference import preconditioner as preconditioners
from sylvacast.inference.chain import State
from sylvacast.inference.hmc import TWO_STAGE, compile_transition
from sylvacast.inference.nuts import Density, Transition
from sylvacast.inference.preconditioner import Gradient, Preconditioner
from sylvacast.numerics.jit import Floats, Ints

# Each window starts with a new preconditioner. The first two skip the Metropolis correction, which would
# reject every proposal from a start that is too near the mode.
_WINDOWS = (12, 25, 40, 60, 100)
_UNADJUSTED_WINDOWS = 2
_LAST_WINDOW = 140
_PRECONDITIONER_POINTS = 8
_TARGET_ACCEPTANCE = 0.83
_MOST_STEPS = 300
# In regions of high curvature every proposal is rejected, so a small energy error halves the step size.
_INTEGRATOR = TWO_STAGE._replace(max_energy_range=3.0)
_MOST_LOCAL_SCALE = 1.2  # the warm-up draws may have missed a block's region of highest curvature


class Hierarchy(Protocol):
    """A posterior. `density` takes a preconditioned position, and the pair `(preconditioner, data)`."""

    density: Density
    data: Any
    owner: Ints  # the block of each local parameter
    n_global: int
    scaling: Ints  # the global parameters that set the scales of local ones
    trajectory_length: float  # the mean integration time; a standard normal has period 2π

    def gradient(self, point: Floats) -> Floats:
        """The gradient of the log density. Here and below, points are in the model's coordinates."""

    def surrogate(self, point: Floats) -> Gradient:
        """The surrogate density that `preconditioner.estimate` describes."""

    def gibbs(self, point: Floats, rng: np.random.Generator) -> None:
        """The Gibbs step before each trajectory, which may change `point` and `data` in place."""


@dataclass
class HierarchicalChain:
    """A `point` in the model's coordinates, with its preconditioner, diagonal metric and step size."""

    target: Hierarchy
    point: Floats
    preconditioner: Preconditioner
    scale: Floats
    step: float

    def __post_init__(self) -> None:
        self._transition = compile_transition((self.preconditioner, self.target.data))

    @classmethod
    def warm_up(cls, target: Hierarchy, start: Floats, rng: np.random.Generator) -> Self:
        preconditioner = preconditioners.initial(target.n_global, target.owner, start.size)
        chain, points = cls(target, start, preconditioner, np.ones(start.size), 0.05), [start]
        for number, length in enumerate(_WINDOWS):
            recent = points[len(points) // 2 :]
            chosen = recent[:: -(-len(recent) // _PRECONDITIONER_POINTS)]
            centre = np.mean(recent, axis=0)
            chain.preconditioner = preconditioners.estimate(
                chain.preconditioner,
                centre,
                chosen,
                target.scaling if number >= _UNADJUSTED_WINDOWS else target.scaling[:0],
                target.gradient,
                target.surrogate(centre),
            )
            if number >= _UNADJUSTED_WINDOWS:
                chain._rescale(recent)
            points = chain._tune(rng, length, (number + 1) / len(_WINDOWS), number >= _UNADJUSTED_WINDOWS)
        chain._rescale(points)
        chain._tune(rng, _LAST_WINDOW, 1.0, True)
        return chain

    @classmethod
    def resume(cls, target: Hierarchy, state: State) -> Self:
        preconditioner = Preconditioner(
            *(np.array(state[name], order="C") for name in Preconditioner._fields)
        )
        return cls(
            target, np.array(state["point"]), preconditioner, np.array(state["scale"]), float(state["step"])
        )

    @property
    def state(self) -> dict[str, np.ndarray]:
        return {
            "point": self.point,
            "scale": self.scale,
            "step": np.array(self.step),
            **self.preconditioner._asdict(),
        }

    def advance(
        self, rng: np.random.Generator, length_factor: float = 1.0, adjusted: bool = True
    ) -> Transition:
        target, phase = self.target, np.empty((3, self.point.size))
        self.point = self.point.copy()
        target.gibbs(self.point, rng)
        phase[0], phase[2] = (
            preconditioners.from_model(self.preconditioner, self.point),
            rng.standard_normal(self.point.size),
        )
        steps = 2 + 2 * int(
            min(length_factor * target.trajectory_length / self.step, _MOST_STEPS) * rng.uniform(0.25, 0.75)
        )
        step = self.step * rng.uniform(0.8, 1.2)
        integrator, log_uniform = (
            (_INTEGRATOR, -rng.standard_exponential()) if adjusted else (TWO_STAGE, -np.inf)
        )
        report: Transition = self._transition(
            target.density,
            (self.preconditioner, target.data),
            self.scale,
            phase,
            step,
            steps,
            integrator,
            log_uniform,
        )
        self.point = preconditioners.to_model(self.preconditioner, phase[0])[0]
        return report

    def _tune(
        self, rng: np.random.Generator, iterations: int, length_factor: float, adjusted: bool
    ) -> list[Floats]:
        """Adapt the step size to the target acceptance rate, and return the points visited."""
        points, log_steps = [], []
        for i in range(iterations):
            surplus = self.advance(rng, length_factor, adjusted).acceptance_rate - _TARGET_ACCEPTANCE
            self.step *= np.exp((1.0 if adjusted else 0.3) * surplus / (2 + i) ** 0.6)
            points.append(self.point)
            log_steps.append(np.log(self.step))
        self.step = float(np.exp(np.mean(log_steps[min(iterations // 2, 30) :])))
        return points

    def _rescale(self, points: list[Floats]) -> None:
        positions, gradients = np.empty((2, len(points), self.point.size))
        for position, gradient, point in zip(positions, gradients, points, strict=True):
            position[:] = preconditioners.from_model(self.preconditioner, point)
            gradient[:] = preconditioners.gradient_at(self.preconditioner, position, self.target.gradient)
        if fitted := metric.estimate(positions, gradients, 0):
            self.scale = fitted.scale
            in_blocks = self.scale[self.preconditioner.block_start[0] : self.preconditioner.block_start[-1]]
            np.minimum(in_blocks, _MOST_LOCAL_SCALE, out=in_blocks)
