"""One transition of the No-U-Turn sampler (NUTS), with a locally adaptive step size.

The trajectory doubles until it makes a U-turn (Hoffman and Gelman 2014), and the draw is chosen from it by
multinomial sampling. A step whose energy error is too large is repeated as 2, 4, 8 ... smaller ones, as in
WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025). It is valid only if the reverse step would be split in
the same way, which preserves detailed balance. So the chain enters the neck of a funnel, where plain NUTS
diverges.

A density is a kernel `density(position, gradient, data) -> log density` that overwrites `gradient`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sylvacast.inference.metric import Metric, scale_axes
from sylvacast.numerics.jit import Floats, generic, jit
from sylvacast.numerics.vector import dot

Density = Callable[[Floats, Floats, Any], float]

MAX_DEPTH = 10
_MAX_HALVINGS = 7
_ENERGY_TOLERANCE = 1.5

# The rows of a point in phase space. The last two are in the coordinates that the metric whitens.
_POSITION, _GRADIENT, _MOMENTUM, _WHITE_GRADIENT = range(4)
# The rows of a subtree: the momenta at its two ends, and the sum of all its momenta.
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
    """Copy by a loop, which is several times as fast as assigning to a slice, as that checks for overlap."""
    flat_source, flat_target = source.reshape(-1), target.reshape(-1)
    for i in range(flat_source.size):
        flat_target[i] = flat_source[i]


@jit
def _whiten_gradient(point: Floats, metric: Metric) -> None:
    for i in range(point.shape[1]):
        point[_WHITE_GRADIENT, i] = point[_GRADIENT, i] * metric.scale[i]
    scale_axes(metric, point[_WHITE_GRADIENT])


@jit
def _energy(point: Floats, log_density: float) -> float:
    return 0.5 * dot(point[_MOMENTUM], point[_MOMENTUM]) - log_density


@generic
def _leapfrog(density: Density, data: Any, metric: Metric, point: Floats, span: float, steps: int) -> float:
    """Integrate `point` over the time `span` in equal steps, and return its log density."""
    position, momentum, white_gradient = point[_POSITION], point[_MOMENTUM], point[_WHITE_GRADIENT]
    step, log_density = span / steps, 0.0
    for _ in range(steps):
        for i in range(position.size):
            momentum[i] += 0.5 * step * white_gradient[i]
            white_gradient[i] = momentum[i]  # reused to hold the velocity
        scale_axes(metric, white_gradient)
        for i in range(position.size):
            position[i] += step * metric.scale[i] * white_gradient[i]
        log_density = density(position, point[_GRADIENT], data)
        if not abs(log_density) < np.inf:
            return np.nan
        _whiten_gradient(point, metric)
        for i in range(position.size):
            momentum[i] += 0.5 * step * white_gradient[i]
    return log_density


@generic
def _advance(
    density: Density, data: Any, metric: Metric, point: Floats, log_density: float, span: float, spare: Floats
) -> tuple[int, float, float, int]:
    """Integrate `point` over `span` in the fewest steps that keep the energy error within tolerance.

    Returns the outcome, the new log density, the acceptance statistic of one full step, and the steps taken.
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
    """Extend the subtree `earlier` by `later`, and return whether the generalised U-turn criterion is met.

    It is applied to the joined tree, and to each subtree extended by the nearest point of the other.
    """
    a = b = c = d = e = f = 0.0
    for i in range(earlier.shape[1]):
        whole = earlier[_SUM, i] + later[_SUM, i]
        left = earlier[_SUM, i] + later[_FIRST, i]
        right = earlier[_LAST, i] + later[_SUM, i]
        a += whole * earlier[_FIRST, i]
        b += whole * later[_LAST, i]
        c += left * earlier[_FIRST, i]
        d += left * later[_FIRST, i]
        e += right * earlier[_LAST, i]
        f += right * later[_LAST, i]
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
    trajectory, subtrees = np.empty((3, size)), np.empty((MAX_DEPTH + 1, 3, size))
    _copy(position, ends[0, _POSITION])
    _copy(gradient, ends[0, _GRADIENT])
    for i in range(size):
        ends[0, _MOMENTUM, i] = trajectory[_SUM, i] = rng.standard_normal()
    _whiten_gradient(ends[0], metric)
    _copy(ends[0], ends[1])
    end_log_density = np.full(2, log_density)
    energy = _energy(ends[0], log_density)
    log_weight, acceptance, taken, cost, depth, outcome, turned = -energy, 0.0, 0, 0, 0, _TAKEN, False

    while depth < MAX_DEPTH and not turned:
        side = int(rng.random() < 0.5)
        point, span = ends[side], step if side else -step
        _copy(ends[1 - side, _MOMENTUM], trajectory[_FIRST])
        _copy(point[_MOMENTUM], trajectory[_LAST])
        new_weight, new_log_density, new_energy, open_subtrees = -np.inf, 0.0, 0.0, 0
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
                _copy(point[_MOMENTUM], subtrees[open_subtrees, row])
            open_subtrees += 1
            carry = leaf  # as in binary counting, each trailing one closes a pair of equal subtrees
            while carry & 1 and not turned:
                open_subtrees, carry = open_subtrees - 1, carry >> 1
                turned = _join(subtrees[open_subtrees - 1], subtrees[open_subtrees])
            if turned:
                break
        if turned or outcome != _TAKEN:
            break
        if rng.random() < np.exp(new_weight - log_weight):
            _copy(candidate[_POSITION], position)
            _copy(candidate[_GRADIENT], gradient)
            log_density, energy = new_log_density, new_energy
        log_weight, depth = np.logaddexp(log_weight, new_weight), depth + 1
        turned = _join(trajectory, subtrees[0])
    return Transition(log_density, energy, acceptance / taken, cost, depth, outcome == _DIVERGED)
