"""Split Hamiltonian Monte Carlo, for posteriors that are close to an uncorrelated normal.

The method is that of Shahbaba, Lan, Johnson and Neal (2014). The dynamics of the normal approximation are a
rotation, which is solved exactly, so only the departure from normality limits the step size. A quarter period
gives a nearly independent draw. That costs two or three gradients where NUTS takes seven, and the tails mix
as fast as the bulk.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from sylvacast.inference import metric
from sylvacast.inference.chain import State, Target, statistics
from sylvacast.inference.nuts import Transition
from sylvacast.numerics.jit import Floats

_WINDOWS = (15, 15, 40, 60, 30)  # each but the last ends in a new normal approximation
_TARGET_ACCEPTANCE = 0.85
_MOST_STEPS = 64
_ATTEMPTS = 3
_SMALL_STEP_SHARE = 0.1  # of trajectories take steps a third as long, to leave regions of high curvature
_DIVERGENT_ENERGY = 1000.0


@dataclass
class NearNormalChain:
    """A position, the normal approximation, and the mean number of `steps` in a quarter period."""

    target: Target
    position: Floats
    centre: Floats
    scale: Floats
    steps: float

    def __post_init__(self) -> None:
        self.log_density, self.gradient = self.target.evaluate(self.position)

    @classmethod
    def warm_up(cls, target: Target, start: Floats, rng: np.random.Generator) -> Self:
        """An adapted chain.

        An early trajectory can throw a chain so far into a tail that every later one diverges. Its warm-up
        then ends with the most steps allowed, and is begun again from nearer the centre.
        """
        for attempt in range(_ATTEMPTS):
            chain = cls._adapted(target, start / 2**attempt, rng)
            if chain.steps < _MOST_STEPS:
                break
        return chain

    @classmethod
    def _adapted(cls, target: Target, start: Floats, rng: np.random.Generator) -> Self:
        """The first normal approximation is the standard normal."""
        chain = cls(target, start, np.zeros(start.size), np.ones(start.size), 4.0)
        for number, length in enumerate(_WINDOWS, 1):
            positions, gradients = np.empty((2, length, start.size))
            for i in range(length):
                shortfall = _TARGET_ACCEPTANCE - chain.advance(rng).acceptance_rate
                chain.steps = float(
                    np.clip(chain.steps * np.exp(1.5 * shortfall / (1 + i) ** 0.5), 1, _MOST_STEPS)
                )
                positions[i], gradients[i] = chain.position, chain.gradient
            if number < len(_WINDOWS) and (fitted := metric.estimate(positions, gradients, 0)):
                chain.scale = fitted.scale
                chain.centre = positions.mean(axis=0) + fitted.scale**2 * gradients.mean(axis=0)
        return chain

    @classmethod
    def resume(cls, target: Target, state: State) -> Self:
        return cls(target, state["position"], state["centre"], state["scale"], float(state["steps"]))

    @property
    def state(self) -> dict[str, np.ndarray]:
        return {name: np.array(getattr(self, name)) for name in ("position", "centre", "scale", "steps")}

    def advance(self, rng: np.random.Generator) -> Transition:
        steps = int(self.steps + rng.random()) * (3 if rng.random() < _SMALL_STEP_SHARE else 1)
        angle = rng.uniform(0.45, 0.65) * np.pi / steps
        cos, sin = np.cos(angle), np.sin(angle)
        standard = (self.position - self.centre) / self.scale
        momentum = rng.standard_normal(self.position.size)
        energy, gradient = float(momentum @ momentum) / 2 - self.log_density, self.gradient
        with np.errstate(all="ignore"):
            for _ in range(steps):
                momentum = momentum + angle / 2 * (self.scale * gradient + standard)
                standard, momentum = cos * standard + sin * momentum, cos * momentum - sin * standard
                position = self.centre + self.scale * standard
                log_density, gradient = self.target.evaluate(position)
                momentum = momentum + angle / 2 * (self.scale * gradient + standard)
            error = float(momentum @ momentum) / 2 - log_density - energy
        error = error if np.isfinite(error) else np.inf
        acceptance = np.exp(-max(error, 0.0))
        if rng.random() < acceptance:
            self.position, self.log_density, self.gradient = position, log_density, gradient
            energy += error
        return Transition(self.log_density, energy, acceptance, steps, 0, bool(error > _DIVERGENT_ENERGY))

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[Floats, xr.Dataset]:
        """The next positions, as (draw, coordinate), and their `sample_stats`."""
        reports, positions = zip(*((self.advance(rng), self.position) for _ in range(draws)), strict=True)
        return np.array(positions), statistics(reports, np.pi / 2 / self.steps).drop_vars("tree_depth")
