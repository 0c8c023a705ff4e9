"""The risk of death, which falls with growth and rises with diameter, and is otherwise free.

    P(survive the next year) = exp(−hazard by ln increment) · exp(−hazard by ln diameter)

Each hazard is linear between its knots, and level beyond them. A tree that was found dead died in any of the
years since it was last seen alive, and these are summed over.
"""

import math

import numpy as np

from sylvacast.models.stand.growth import Paths, Slopes
from sylvacast.models.stand.layout import Evidence
from sylvacast.models.stand.parameters import DIAMETER_KNOTS_CM, GROWTH_KNOTS_CM, MIDDLE_KNOT, RISKLESS_KNOTS
from sylvacast.numerics.jit import Floats, inline, jit

# The logarithm of the first knot, and the knots in a unit of the logarithm.
_GROWTH = math.log(GROWTH_KNOTS_CM[0]), 1 / math.log(GROWTH_KNOTS_CM[1] / GROWTH_KNOTS_CM[0])
_SIZE = math.log(DIAMETER_KNOTS_CM[0]), 1 / math.log(DIAMETER_KNOTS_CM[1] / DIAMETER_KNOTS_CM[0])


@jit
def growth_hazards(level: float, slopes: Floats) -> Floats:
    fall = np.append(0.0, 0.1 * np.logaddexp(0.0, slopes).cumsum())
    return level * np.exp(fall[MIDDLE_KNOT] - fall)


@jit
def size_hazards(rises: Floats) -> Floats:
    return np.append(np.zeros(RISKLESS_KNOTS), rises.cumsum())


@inline
def _locate(x: float, scale: tuple[float, float], knots: int) -> tuple[int, float, float]:
    """The knot below `x`, how far `x` lies towards the next, and the derivative of that."""
    place = (x - scale[0]) * scale[1]
    within = min(place, knots - 1.000001) if place > 0.0 else 0.0
    return int(within), within - int(within), scale[1] if within == place else 0.0


@jit
def of_survival(
    level: float,
    steps: Floats,
    rises: Floats,
    evidence: Evidence,
    paths: Paths,
    slopes: Slopes,
    by_steps: Floats,
    by_rises: Floats,
) -> tuple[float, float]:
    """The log likelihood, and its derivative with respect to `level`. Adds to the other gradients."""
    by_growth, by_size = growth_hazards(level, steps), size_hazards(rises)
    rows, death, growth, size = evidence.exposed_row, evidence.exposed_death, paths.growth, paths.size
    survived, risked = rows.size - death.size, np.zeros(death.max() + 1)
    for k in range(death.size):
        a, along_a, _ = _locate(growth[rows[survived + k]], _GROWTH, by_growth.size)
        b, along_b, _ = _locate(size[rows[survived + k]], _SIZE, by_size.size)
        risked[death[k]] += by_growth[a] + along_a * (by_growth[a + 1] - by_growth[a])
        risked[death[k]] += by_size[b] + along_b * (by_size[b + 1] - by_size[b])
    weights = np.full(rows.size, -1.0)
    weights[survived:] = (1.0 / np.expm1(risked))[death]

    # The survivors' hazard is linear in the knots' values, so their weights on the knots give it.
    on_growth, on_size, total = (
        np.zeros(by_growth.size),
        np.zeros(by_size.size),
        np.log(-np.expm1(-risked)).sum(),
    )
    for part in slice(0, survived), slice(survived, rows.size):
        _spread(rows[part], weights[part], growth, _GROWTH, by_growth, on_growth, slopes.growth)
        _spread(rows[part], weights[part], size, _SIZE, by_size, on_size, slopes.size)
        if part.start == 0 and part.stop == survived:
            total += np.dot(on_growth, by_growth) + np.dot(on_size, by_size)

    on_log = on_growth * by_growth
    for k in range(steps.size):
        beyond = on_log[: k + 1].sum() if k < MIDDLE_KNOT else -on_log[k + 1 :].sum()
        by_steps[k] += 0.1 * beyond / (1.0 + np.exp(-steps[k]))
    for k in range(rises.size):
        by_rises[k] += on_size[RISKLESS_KNOTS + k :].sum()
    return total, on_log.sum() / level


@jit
def _spread(
    rows: np.ndarray,
    weights: Floats,
    x: Floats,
    scale: tuple[float, float],
    hazards: Floats,
    on_knots: Floats,
    on_x: Floats,
) -> None:
    # Four sets of sums, so that an addition seldom waits for the one before.
    sums = np.zeros((4, hazards.size, 2))
    for k in range(rows.size):
        row = np.uint64(rows[k])
        below, along, slope = _locate(x[row], scale, hazards.size)
        knot, lane = np.uint64(below), np.uint64(k & 3)
        sums[lane, knot, 0] += weights[k]
        sums[lane, knot, 1] += weights[k] * along
        on_x[row] += weights[k] * slope * (hazards[knot + np.uint64(1)] - hazards[knot])
    for below in range(hazards.size - 1):
        passed = sums[:, below, 1].sum()
        on_knots[below] += sums[:, below, 0].sum() - passed
        on_knots[below + 1] += passed
