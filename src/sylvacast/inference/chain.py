"""A chain of NUTS transitions: its warm-up, its draws, and the state from which it resumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numba
import numpy as np
import xarray as xr

from sylvacast.inference import metric as metrics
from sylvacast.inference.nuts import Density, Transition, transition
from sylvacast.numerics.jit import Floats, specialise

State = Mapping[str, np.ndarray]

_TARGET_ACCEPTANCE = 0.7  # of exp(−|energy error|), which is about 0.85 in the usual one-sided sense
_FIRST_WINDOW = 10


@dataclass(frozen=True)
class Target:
    """A log density and its data: an array, or a named tuple of arrays and numbers."""

    density: Density
    data: Any

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        gradient = np.empty_like(position)
        return self.density(position, gradient, self.data), gradient


class Chain:
    """The current position of a chain, with its metric and step size."""

    def __init__(self, target: Target, position: Floats, metric: metrics.Metric, step: float) -> None:
        self.target, self.position, self.metric, self.step = target, position.copy(), metric, step
        self.log_density, self.gradient = target.evaluate(self.position)
        if not np.isfinite(self.log_density + self.gradient.sum()):
            raise FloatingPointError("the density or its gradient is not finite where the chain starts")
        self._transition = _compile_transition(target.data, metric)

    @classmethod
    def warm_up(
        cls, target: Target, start: Floats, rng: np.random.Generator, iterations: int, *, max_rank: int = 50
    ) -> Self:
        """A chain adapted over `iterations` from `start`. `max_rank` limits its metric's low-rank part."""
        chain = cls(target, start, metrics.diagonal(np.ones(start.size)), 1.0)
        chain.step = 1.0 / max(1.0, np.abs(chain.gradient).max()) ** 0.5
        windows = _windows(iterations)
        for number, length in enumerate(windows, 1):
            positions, gradients = chain._tune_step(rng, length)
            if number < len(windows):
                # The low-rank part is estimated only in longer windows, once the chain is in the typical set.
                rank = max_rank if length > 2 * _FIRST_WINDOW else 0
                chain.metric = metrics.estimate(positions, gradients, rank) or chain.metric
        return chain

    @classmethod
    def resume(cls, target: Target, state: State) -> Self:
        metric = metrics.Metric(*(np.array(state[name], order="C") for name in metrics.Metric._fields))
        return cls(target, state["position"], metric, float(state["step"]))

    @property
    def state(self) -> dict[str, np.ndarray]:
        return {"position": self.position.copy(), "step": np.array(self.step), **self.metric._asdict()}

    def advance(self, rng: np.random.Generator) -> Transition:
        """Move to the next draw."""
        density, data = self.target.density, self.target.data
        report: Transition = self._transition(
            density, data, self.metric, self.position, self.gradient, self.log_density, self.step, rng
        )
        self.log_density = report.lp
        return report

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[Floats, xr.Dataset]:
        """The next positions, as (draw, coordinate), and their `sample_stats`."""
        positions, reports = np.empty((draws, self.position.size)), []
        for position in positions:
            reports.append(self.advance(rng))
            position[:] = self.position
        return positions, self.statistics(reports)

    def statistics(self, reports: list[Transition]) -> xr.Dataset:
        return statistics(reports, self.step)

    def _tune_step(self, rng: np.random.Generator, iterations: int) -> tuple[Floats, Floats]:
        """Adapt the step size by Robbins–Monro stochastic approximation, and average its later half."""
        positions, gradients = np.empty((2, iterations, self.position.size))
        log_steps = np.empty(iterations)
        for i in range(iterations):
            surplus = self.advance(rng).acceptance_rate - _TARGET_ACCEPTANCE
            self.step *= np.exp(2.0 * surplus / (1 + i) ** 0.6)
            positions[i], gradients[i], log_steps[i] = self.position, self.gradient, np.log(self.step)
        self.step = float(np.exp(log_steps[iterations // 2 :].mean()))
        return positions, gradients


def statistics(reports: Sequence[Transition], step: float) -> xr.Dataset:
    """The `sample_stats` of some transitions."""
    columns = dict(zip(Transition._fields, zip(*reports, strict=True), strict=True))
    columns["step_size"] = (step,) * len(reports)
    return xr.Dataset({name: ("draw", np.array(values)) for name, values in columns.items()})


def _windows(iterations: int) -> list[int]:
    """The lengths of the adaptation windows. Each ends in a new metric, but the last tunes only the step."""
    last = max(iterations // 6, _FIRST_WINDOW)
    windows, length = [_FIRST_WINDOW], _FIRST_WINDOW
    while sum(windows) + 2.5 * length + last <= iterations:
        windows.append(length)
        length = length * 3 // 2
    return [*windows, max(iterations - sum(windows) - last, _FIRST_WINDOW), last]


def _compile_transition(data: Any, metric: metrics.Metric) -> Callable[..., Transition]:
    """The transition, compiled for densities over this type of data.

    Numba can cache the result because the density is typed by its signature, and not by its identity.
    """
    number, vector, data_type = numba.float64, numba.float64[::1], numba.typeof(data)
    density = numba.types.FunctionType(number(vector, vector, data_type))
    generator = numba.typeof(np.random.default_rng(0))
    signature = (density, data_type, numba.typeof(metric), vector, vector, number, number, generator)
    return specialise(transition, signature)
