"""One transition of the No-U-Turn sampler, with a step that shrinks where the posterior is narrow.

Orbits double until they turn back (Hoffman and Gelman 2014), and a point is chosen in proportion to its
density. A step whose energy error is too large is retaken as 2, 4, 8 ... smaller ones, as in WALNUTS
(Bou-Rabee, Carpenter, Kleppe and Liu 2025). It counts only if the way back would be split in the same
way, which keeps the chain reversible. So the neck of a funnel is entered, where plain NUTS diverges.

A density is a kernel `density(position, gradient, data) -> log density` that overwrites `gradient`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sylvacast.inference.metric import Metric, stretch_in_place
from sylvacast.numerics.jit import Floats, generic, jit
from sylvacast.numerics.vector import dot

Density = Callable[[Floats, Floats, Any], float]

MAX_DEPTH = 10
_MAX_HALVINGS = 7
_ENERGY_TOLERANCE = 1.5

# The rows of a point in phase space. Momentum and force are in the metric's round coordinates.
_POSITION, _GRADIENT, _MOMENTUM, _FORCE = range(4)
# The rows of a stretch of orbit: the momenta at its two ends, and the sum of all its momenta.
_FIRST, _LAST, _SUM = range(3)
_TAKEN, _IRREVERSIBLE, _DIVERGED = range(3)


class Transition(NamedTuple):
    """What a transition reports, under ArviZ's names."""

    lp: float
    energy: float
    acceptance_rate: float
    n_steps: int
    tree_depth: int
    diverging: bool


@jit
def _copy(source: Floats, target: Floats) -> None:
    """Several times as fast as assigning to a slice, which checks for overlap."""
    flat_source, flat_target = source.reshape(-1), target.reshape(-1)
    for i in range(flat_source.size):
        flat_target[i] = flat_source[i]


@jit
def _set_force(point: Floats, metric: Metric) -> None:
    for i in range(point.shape[1]):
        point[_FORCE, i] = point[_GRADIENT, i] * metric.scale[i]
    stretch_in_place(metric, point[_FORCE])


@jit
def _energy(point: Floats, log_density: float) -> float:
    return 0.5 * dot(point[_MOMENTUM], point[_MOMENTUM]) - log_density


@generic
def _leapfrog(density: Density, data: Any, metric: Metric, point: Floats, span: float, steps: int) -> float:
    """Move `point` through the time `span` in equal steps, and return its log density."""
    position, momentum, force = point[_POSITION], point[_MOMENTUM], point[_FORCE]
    step, log_density = span / steps, 0.0
    for _ in range(steps):
        for i in range(position.size):
            momentum[i] += 0.5 * step * force[i]
            force[i] = momentum[i]  # borrowed for the velocity
        stretch_in_place(metric, force)
        for i in range(position.size):
            position[i] += step * metric.scale[i] * force[i]
        log_density = density(position, point[_GRADIENT], data)
        if not abs(log_density) < np.inf:
            return np.nan
        _set_force(point, metric)
        for i in range(position.size):
            momentum[i] += 0.5 * step * force[i]
    return log_density


@generic
def _advance(
    density: Density, data: Any, metric: Metric, point: Floats, log_density: float, span: float, spare: Floats
) -> tuple[int, float, float, int]:
    """Move `point` through `span` in as few steps as keep its energy.

    Returns the outcome, the new log density, how well one whole step kept the energy, and the steps taken.
    """
    energy = _energy(point, log_density)
    _copy(point, spare)
    acceptance, cost = 0.0, 0
    for halvings in range(_MAX_HALVINGS + 1):
        log_density = _leapfrog(density, data, metric, point, span, 1 << halvings)
        cost += 1 << halvings
        reached = _energy(point, log_density)
        if halvings == 0 and not np.isnan(reached):
            acceptance = np.exp(-abs(reached - energy))
        if abs(reached - energy) <= _ENERGY_TOLERANCE:
            for fewer in range(halvings):
                _copy(point, spare)
                back = _leapfrog(density, data, metric, spare, -span, 1 << fewer)
                cost += 1 << fewer
                if abs(_energy(spare, back) - reached) <= _ENERGY_TOLERANCE:
                    return _IRREVERSIBLE, log_density, acceptance, cost
            return _TAKEN, log_density, acceptance, cost
        _copy(spare, point)
    return _DIVERGED, log_density, acceptance, cost


@jit
def _join(earlier: Floats, later: Floats) -> bool:
    """Extend `earlier` by `later`. True if the whole turns back, or either part with the other's near end."""
    a = b = c = d = e = f = 0.0
    for i in range(earlier.shape[1]):
        whole = earlier[_SUM, i] + later[_SUM, i]
        head = earlier[_SUM, i] + later[_FIRST, i]
        tail = earlier[_LAST, i] + later[_SUM, i]
        a += whole * earlier[_FIRST, i]
        b += whole * later[_LAST, i]
        c += head * earlier[_FIRST, i]
        d += head * later[_FIRST, i]
        e += tail * earlier[_LAST, i]
        f += tail * later[_LAST, i]
        earlier[_SUM, i] = whole
        earlier[_LAST, i] = later[_LAST, i]
    return min(a, b, c, d, e, f) <= 0.0


@generic
def transition(
    density: Density,
    data: Any,
    metric: Metric,
    position: Floats,
    gradient: Floats,
    log_density: float,
    step: float,
    rng: np.random.Generator,
) -> Transition:
    """Overwrite `position` and its `gradient` with those of the next draw."""
    size = position.size
    ends, spare, candidate = np.empty((2, 4, size)), np.empty((4, size)), np.empty((2, size))
    orbit, parts = np.empty((3, size)), np.empty((MAX_DEPTH + 1, 3, size))
    _copy(position, ends[0, _POSITION])
    _copy(gradient, ends[0, _GRADIENT])
    for i in range(size):
        ends[0, _MOMENTUM, i] = orbit[_SUM, i] = rng.standard_normal()
    _set_force(ends[0], metric)
    _copy(ends[0], ends[1])
    end_log_density = np.full(2, log_density)
    energy = _energy(ends[0], log_density)
    log_weight, acceptance, taken, cost, depth, outcome, turned = -energy, 0.0, 0, 0, 0, _TAKEN, False

    while depth < MAX_DEPTH and not turned:
        side = int(rng.random() < 0.5)
        point, span = ends[side], step if side else -step
        _copy(ends[1 - side, _MOMENTUM], orbit[_FIRST])
        _copy(point[_MOMENTUM], orbit[_LAST])
        new_weight, new_log_density, new_energy, open_parts = -np.inf, 0.0, 0.0, 0
        for leaf in range(1 << depth):
            outcome, end_log_density[side], accepted, steps = _advance(
                density, data, metric, point, end_log_density[side], span, spare
            )
            acceptance, taken, cost = acceptance + accepted, taken + 1, cost + steps
            if outcome != _TAKEN:
                break
            leaf_energy = _energy(point, end_log_density[side])
            new_weight = np.logaddexp(new_weight, -leaf_energy)
            if rng.random() < np.exp(-leaf_energy - new_weight):
                _copy(point[:2], candidate)
                new_log_density, new_energy = end_log_density[side], leaf_energy
            for row in range(3):
                _copy(point[_MOMENTUM], parts[open_parts, row])
            open_parts += 1
            carry = leaf  # as in binary counting, each trailing one closes a pair of equal parts
            while carry & 1 and not turned:
                open_parts, carry = open_parts - 1, carry >> 1
                turned = _join(parts[open_parts - 1], parts[open_parts])
            if turned:
                break
        if turned or outcome != _TAKEN:
            break
        if rng.random() < np.exp(new_weight - log_weight):
            _copy(candidate[_POSITION], position)
            _copy(candidate[_GRADIENT], gradient)
            log_density, energy = new_log_density, new_energy
        log_weight, depth = np.logaddexp(log_weight, new_weight), depth + 1
        turned = _join(orbit, parts[0])
    return Transition(log_density, energy, acceptance / taken, cost, depth, outcome == _DIVERGED)
