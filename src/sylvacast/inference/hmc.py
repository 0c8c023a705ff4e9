"""One transition of Hamiltonian Monte Carlo with a fixed trajectory length.

NUTS stops when most coordinates have made a U-turn. If thousands are nearly standard normal and a few
directions are much wider, that is too soon for the wide ones, which need a long trajectory.

A trajectory whose energy error is too large is repeated with half the step size. It is then accepted only if
the reverse trajectory fails at every larger step size too, which preserves detailed balance.

The integrator is either leapfrog, or the two-stage splitting scheme of Blanes, Casas and Sanz-Serna (2014).
That takes steps in pairs, with smaller outer momentum updates. It cancels the leading energy error on normal
coordinates, which is what limits the step size in high dimensions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from sylvacast.inference.nuts import Density, Transition
from sylvacast.numerics.jit import Floats, generic, specialise


class Integrator(NamedTuple):
    kick: float  # the first momentum update, as a share of the step
    max_energy_range: float = 50.0  # a trajectory whose energy varies more has diverged


LEAPFROG, TWO_STAGE = Integrator(0.5), Integrator((3 - 5**0.5) / 2)
_MAX_HALVINGS = 4

# The rows of a point in phase space. Momentum is in coordinates divided by their scale.
_POSITION, _GRADIENT, _MOMENTUM = range(3)


@generic
def _trajectory(
    density: Density,
    data: Any,
    scale: Floats,
    point: Floats,
    energy: float,
    step: float,
    steps: int,
    integrator: Integrator,
) -> tuple[float, float, int]:
    """Integrate `point` in place. Returns its log density, its energy (NaN if it diverged), and the steps."""
    position, gradient, momentum = point[_POSITION], point[_GRADIENT], point[_MOMENTUM]
    least, most, log_density, kick = energy, energy, 0.0, integrator.kick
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
        if not (abs(energy) < np.inf and most - least < integrator.max_energy_range):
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
    integrator: Integrator,
    log_uniform: float,
) -> Transition:
    log_density = density(start[_POSITION], start[_GRADIENT], data)
    energy = 0.5 * np.dot(start[_MOMENTUM], start[_MOMENTUM]) - log_density
    cost = 1
    for halvings in range(_MAX_HALVINGS + 1):
        end = start.copy()
        reached, end_energy, taken = _trajectory(
            density, data, scale, end, energy, step / 2**halvings, steps << halvings, integrator
        )
        cost += taken
        if np.isnan(end_energy):
            continue
        acceptance = 0.0 if halvings else min(1.0, np.exp(energy - end_energy))
        accepted = log_uniform < energy - end_energy
        for fewer in range(halvings):
            if accepted:
                _, back, taken = _trajectory(
                    density, data, scale, end.copy(), end_energy, -step / 2**fewer, steps << fewer, integrator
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

    The rows of `point` are a position, space for its gradient, and standard normal momenta. The first two are
    overwritten with those of the next draw. The acceptance rate is that of the full step size.
    """
    number, vector, data_type = numba.float64, numba.float64[::1], numba.typeof(data)
    density = numba.types.FunctionType(number(vector, vector, data_type))
    trajectory = number, numba.int64, numba.typeof(LEAPFROG)
    return specialise(_transition, (density, data_type, vector, number[:, ::1], *trajectory, number))
