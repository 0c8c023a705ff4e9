"""Hamiltonian Monte Carlo for many individuals with shared parameters, in a `Frame` that it learns."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from sylvacast.inference import frame as frames
from sylvacast.inference import metric
from sylvacast.inference.chain import State
from sylvacast.inference.frame import Frame, Guide
from sylvacast.inference.hmc import TWO_STAGE, compile_transition
from sylvacast.inference.nuts import Density, Transition
from sylvacast.numerics.jit import Floats, Ints

# Each starts with a new frame. The first two take every orbit, as a start too near the mode would refuse all.
_WINDOWS = (12, 25, 40, 60, 100)
_UNADJUSTED_WINDOWS = 2
_LAST_WINDOW = 140
_FRAME_POINTS = 8
_TARGET_ACCEPTANCE = 0.83
_MOST_STEPS = 300
# One block in a stiff corner can have every orbit refused for as long as it stays there. Half steps get on.
_WARY = TWO_STAGE._replace(blow_up=3.0)
_WIDEST_IN_BLOCK = 1.2  # the frame allows for a block's stiffest state, which these draws may have missed


class Hierarchy(Protocol):
    """A posterior. `density` takes a position in a frame, and as its data the frame and `data`."""

    density: Density
    data: Any
    owner: Ints  # the block of each coordinate that follows the head
    head: int
    orbit_length: float  # the mean; a standard normal takes 2π to come round

    def gradient(self, point: Floats) -> Floats:
        """In the model's own coordinates, like all that follow."""

    def idealised(self, point: Floats) -> Guide:
        """See `frame.estimate`."""

    def gibbs(self, point: Floats, rng: np.random.Generator) -> None:
        """A move before each orbit, which may change the point and `data` in place."""


@dataclass
class HierarchicalChain:
    """A `point` in the model's coordinates, and the frame, scales and step that move it."""

    target: Hierarchy
    point: Floats
    frame: Frame
    scale: Floats
    step: float

    def __post_init__(self) -> None:
        self._transition = compile_transition((self.frame, self.target.data))

    @classmethod
    def warm_up(cls, target: Hierarchy, start: Floats, rng: np.random.Generator) -> Self:
        frame = frames.plain(start[: target.head], target.owner, start.size)
        chain, points = cls(target, start, frame, np.ones(start.size), 0.05), [start]
        for number, length in enumerate(_WINDOWS):
            recent = points[len(points) // 2 :]
            chosen = recent[:: -(-len(recent) // _FRAME_POINTS)]
            chain.frame = frames.estimate(chain.frame, chosen, target.gradient, target.idealised)
            if number >= _UNADJUSTED_WINDOWS:
                chain._rescale(recent)
            points = chain._tune(rng, length, (number + 1) / len(_WINDOWS), number >= _UNADJUSTED_WINDOWS)
        chain._rescale(points)
        chain._tune(rng, _LAST_WINDOW, 1.0, True)
        return chain

    @classmethod
    def resume(cls, target: Hierarchy, state: State) -> Self:
        frame = Frame(*(np.array(state[name], order="C") for name in Frame._fields))
        return cls(target, np.array(state["point"]), frame, np.array(state["scale"]), float(state["step"]))

    @property
    def state(self) -> dict[str, np.ndarray]:
        return {"point": self.point, "scale": self.scale, "step": np.array(self.step), **self.frame._asdict()}

    def advance(self, rng: np.random.Generator, reach: float = 1.0, adjusted: bool = True) -> Transition:
        target, phase = self.target, np.empty((3, self.point.size))
        self.point = self.point.copy()
        target.gibbs(self.point, rng)
        phase[0], phase[2] = frames.from_model(self.frame, self.point), rng.standard_normal(self.point.size)
        steps = 2 + 2 * int(
            min(reach * target.orbit_length / self.step, _MOST_STEPS) * rng.uniform(0.25, 0.75)
        )
        step = self.step * rng.uniform(0.8, 1.2)
        scheme, log_uniform = (_WARY, -rng.standard_exponential()) if adjusted else (TWO_STAGE, -np.inf)
        report: Transition = self._transition(
            target.density, (self.frame, target.data), self.scale, phase, step, steps, scheme, log_uniform
        )
        self.point = frames.to_model(self.frame, phase[0])
        return report

    def _tune(self, rng: np.random.Generator, iterations: int, reach: float, adjusted: bool) -> list[Floats]:
        """Steer the step to the target acceptance, and return the points visited."""
        points, log_steps = [], []
        for i in range(iterations):
            surplus = self.advance(rng, reach, adjusted).acceptance_rate - _TARGET_ACCEPTANCE
            self.step *= np.exp((1.0 if adjusted else 0.3) * surplus / (2 + i) ** 0.6)
            points.append(self.point)
            log_steps.append(np.log(self.step))
        self.step = float(np.exp(np.mean(log_steps[min(iterations // 2, 30) :])))
        return points

    def _rescale(self, points: list[Floats]) -> None:
        positions, gradients = np.empty((2, len(points), self.point.size))
        for position, gradient, point in zip(positions, gradients, points, strict=True):
            position[:] = frames.from_model(self.frame, point)
            frames.pull_back(self.frame, self.target.gradient(point), gradient)
        if fitted := metric.estimate(positions, gradients, 0):
            self.scale = fitted.scale
            in_blocks = self.scale[self.frame.block_start[0] : self.frame.block_start[-1]]
            np.minimum(in_blocks, _WIDEST_IN_BLOCK, out=in_blocks)
