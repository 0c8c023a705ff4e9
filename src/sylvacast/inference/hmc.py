"""One transition of Hamiltonian Monte Carlo along an orbit of a given length.

NUTS stops when most coordinates have turned back. Where thousands are nearly standard normal and a few
directions are much wider, that is far too soon for the wide ones. A long orbit crosses them.

An orbit that blows up is retaken with half the step. It then counts only if the way back would have blown up
with each coarser step too, which keeps the chain reversible.

A step is a kick, a drift and a kick. In `TWO_STAGE` steps, which come in pairs, the outer kicks are smaller
(Blanes, Casas and Sanz-Serna 2014). That cancels the leading error on normal coordinates, which limits
the step when there are very many.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from sylvacast.inference.nuts import Density, Transition
from sylvacast.numerics.jit import Floats, generic, specialise


class Scheme(NamedTuple):
    kick: float  # the first kick's share of a step
    blow_up: float = 50.0  # a range of energy along an orbit


LEAPFROG, TWO_STAGE = Scheme(0.5), Scheme((3 - 5**0.5) / 2)
_MAX_HALVINGS = 4

# The rows of a point in phase space. Momentum is in coordinates divided by their scale.
_POSITION, _GRADIENT, _MOMENTUM = range(3)


@generic
def _orbit(
    density: Density,
    data: Any,
    scale: Floats,
    point: Floats,
    energy: float,
    step: float,
    steps: int,
    scheme: Scheme,
) -> tuple[float, float, int]:
    """Move `point`. Returns its log density, its energy (NaN if the orbit blew up), and the steps taken."""
    position, gradient, momentum = point[_POSITION], point[_GRADIENT], point[_MOMENTUM]
    least, most, log_density, kick = energy, energy, 0.0, scheme.kick
    for taken in range(1, steps + 1):
        before, after = (kick, 1.0 - kick) if taken % 2 else (1.0 - kick, kick)
        for i in range(position.size):
            momentum[i] += before * step * scale[i] * gradient[i]
            position[i] += step * scale[i] * momentum[i]
        log_density, kinetic = density(position, gradient, data), 0.0
        for i in range(position.size):
            momentum[i] += after * step * scale[i] * gradient[i]
            kinetic += momentum[i] * momentum[i]
        energy = 0.5 * kinetic - log_density
        if kick == 0.5 or taken % 2 == 0:
            least, most = min(least, energy), max(most, energy)
        if not (abs(energy) < np.inf and most - least < scheme.blow_up):
            return log_density, np.nan, taken
    return log_density, energy, steps


@generic
def _transition(
    density: Density,
    data: Any,
    scale: Floats,
    start: Floats,
    step: float,
    steps: int,
    scheme: Scheme,
    log_uniform: float,
) -> Transition:
    log_density = density(start[_POSITION], start[_GRADIENT], data)
    energy = 0.5 * np.dot(start[_MOMENTUM], start[_MOMENTUM]) - log_density
    cost = 1
    for halvings in range(_MAX_HALVINGS + 1):
        end = start.copy()
        reached, end_energy, taken = _orbit(
            density, data, scale, end, energy, step / 2**halvings, steps << halvings, scheme
        )
        cost += taken
        if np.isnan(end_energy):
            continue
        acceptance = 0.0 if halvings else min(1.0, np.exp(energy - end_energy))
        accepted = log_uniform < energy - end_energy
        for fewer in range(halvings):
            if accepted:
                _, back, taken = _orbit(
                    density, data, scale, end.copy(), end_energy, -step / 2**fewer, steps << fewer, scheme
                )
                cost, accepted = cost + taken, np.isnan(back)
        if not accepted:
            return Transition(log_density, energy, acceptance, cost, 0, False)
        for row in _POSITION, _GRADIENT:
            for i in range(scale.size):
                start[row, i] = end[row, i]
        return Transition(reached, end_energy, acceptance, cost, 0, False)
    return Transition(log_density, energy, 0.0, cost, 0, True)


def compile_transition(data: Any) -> Callable[..., Transition]:
    """`transition(density, data, scale, point, step, steps, scheme, log_uniform)`, for this type of data.

    The rows of `point` are a position, room for its gradient, and standard normal momenta. The first two are
    overwritten with those of the next draw. The acceptance rate is that of the whole step, and the depth 0.
    """
    number, vector, data_type = numba.float64, numba.float64[::1], numba.typeof(data)
    density = numba.types.FunctionType(number(vector, vector, data_type))
    orbit = number, numba.int64, numba.typeof(LEAPFROG)
    return specialise(_transition, (density, data_type, vector, number[:, ::1], *orbit, number))
