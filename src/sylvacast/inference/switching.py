"""Hamiltonian Monte Carlo within Gibbs, where discrete states decide which coordinates are active.

An inactive coordinate has a standard normal pseudo-prior, and nothing depends on it. It is drawn directly,
and costs nothing in the trajectory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from sylvacast.inference.chain import Chain, State, Target
from sylvacast.inference.hmc import LEAPFROG, compile_transition
from sylvacast.inference.metric import Metric
from sylvacast.inference.nuts import Transition
from sylvacast.numerics.jit import Floats, Ints

_TRAJECTORY_LENGTH = 14.0  # a standard normal has period 2π
_MOST_STEPS = 200
# The first trajectories are shorter, as from a poor start a long one can carry the chain to a minor mode.
_SHORTENED_TRAJECTORIES = 60


@dataclass(frozen=True, kw_only=True)
class SwitchingTarget(Target):
    """`current()` gives the active coordinates, and the data of a density over those alone.

    `data` is any example of those data. `gibbs(position, rng)` runs before each trajectory. It may change the
    whole position in place, and the active set, by any move that leaves the joint posterior invariant.
    """

    gibbs: Callable[[Floats, np.random.Generator], None]
    current: Callable[[], tuple[Ints, Any]]

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        active, data = self.current()
        gradient, grad_active = -position, np.empty(active.size)
        log_density = self.density(position[active], grad_active, data)
        gradient[active] = grad_active
        return log_density - 0.5 * float(position @ position - position[active] @ position[active]), gradient


class SwitchingChain(Chain):
    """A chain of long trajectories under a diagonal metric. It shares the warm-up and state of `Chain`."""

    target: SwitchingTarget

    def __init__(self, target: SwitchingTarget, position: Floats, metric: Metric, step: float) -> None:
        self.target, self.position, self.metric, self.step = target, position.copy(), metric, step
        self.log_density, self.gradient = target.evaluate(self.position)
        self._transition = compile_transition(target.data)
        self._trajectories = 0

    @classmethod
    def resume(cls, target: Target, state: State) -> Self:
        chain = super().resume(target, state)
        chain._trajectories = _SHORTENED_TRAJECTORIES
        return chain

    def advance(self, rng: np.random.Generator) -> Transition:
        self.target.gibbs(self.position, rng)
        active, data = self.target.current()
        point = np.empty((3, active.size))
        point[0], point[2] = self.position[active], rng.standard_normal(active.size)
        self._trajectories = min(self._trajectories + 1, _SHORTENED_TRAJECTORIES)
        length_factor = (self._trajectories / _SHORTENED_TRAJECTORIES) ** 2
        steps = 1 + int(
            min(_TRAJECTORY_LENGTH / self.step, _MOST_STEPS) * length_factor * rng.uniform(0.5, 1.5)
        )
        step, log_uniform = self.step * rng.uniform(0.8, 1.2), -rng.standard_exponential()
        report: Transition = self._transition(
            self.target.density, data, self.metric.scale[active], point, step, steps, LEAPFROG, log_uniform
        )
        rng.standard_normal(out=self.position)
        np.negative(self.position, out=self.gradient)
        self.position[active], self.gradient[active], self.log_density = point[0], point[1], report.lp
        return report

    def statistics(self, reports: list[Transition]) -> xr.Dataset:
        return super().statistics(reports).drop_vars("tree_depth")
