"""Hamiltonian Monte Carlo for a posterior in which discrete states switch coordinates on and off.

A coordinate that is off is a standard normal on which nothing depends. It is drawn directly, and costs
nothing in the orbit.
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

_ORBIT_LENGTH = 14.0  # a standard normal takes 2π to come round
_MOST_STEPS = 200
# From a poor start, a long orbit gains enough speed to throw coordinates into far, minor modes.
_GENTLE_ORBITS = 60


@dataclass(frozen=True, kw_only=True)
class SwitchingTarget(Target):
    """`current()` gives the coordinates that are on, and the data of a density over those alone.

    `data` is any example of those data. `gibbs(position, rng)` runs before each orbit. It may change the
    whole position in place, and what is on, by any move that keeps the joint posterior.
    """

    gibbs: Callable[[Floats, np.random.Generator], None]
    current: Callable[[], tuple[Ints, Any]]

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        on, data = self.current()
        gradient, slopes = -position, np.empty(on.size)
        log_density = self.density(position[on], slopes, data)
        gradient[on] = slopes
        return log_density - 0.5 * float(position @ position - position[on] @ position[on]), gradient


class SwitchingChain(Chain):
    """A chain of long orbits under a diagonal metric. It shares the warm-up and state of `Chain`."""

    target: SwitchingTarget

    def __init__(self, target: SwitchingTarget, position: Floats, metric: Metric, step: float) -> None:
        self.target, self.position, self.metric, self.step = target, position.copy(), metric, step
        self.log_density, self.gradient = target.evaluate(self.position)
        self._transition = compile_transition(target.data)
        self._orbits = 0

    @classmethod
    def resume(cls, target: Target, state: State) -> Self:
        chain = super().resume(target, state)
        chain._orbits = _GENTLE_ORBITS
        return chain

    def advance(self, rng: np.random.Generator) -> Transition:
        self.target.gibbs(self.position, rng)
        on, data = self.target.current()
        point = np.empty((3, on.size))
        point[0], point[2] = self.position[on], rng.standard_normal(on.size)
        self._orbits = min(self._orbits + 1, _GENTLE_ORBITS)
        reach = (self._orbits / _GENTLE_ORBITS) ** 2
        steps = 1 + int(min(_ORBIT_LENGTH / self.step, _MOST_STEPS) * reach * rng.uniform(0.5, 1.5))
        step, log_uniform = self.step * rng.uniform(0.8, 1.2), -rng.standard_exponential()
        report: Transition = self._transition(
            self.target.density, data, self.metric.scale[on], point, step, steps, LEAPFROG, log_uniform
        )
        rng.standard_normal(out=self.position)
        np.negative(self.position, out=self.gradient)
        self.position[on], self.gradient[on], self.log_density = point[0], point[1], report.lp
        return report

    def statistics(self, reports: list[Transition]) -> xr.Dataset:
        return super().statistics(reports).drop_vars("tree_depth")
