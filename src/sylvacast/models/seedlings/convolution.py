"""The probability of next year's count, marginalised over the survivors of each class.

    total = Binomial(old, p) + Binomial(new, q) + Poisson(missed)

Term by term, that sum costs the square of the counts. But it is also the coefficient of z**total in

    G(z) = (1 − p + p z)**old (1 − q + q z)**new exp(missed (z − 1)),

which a discrete Fourier transform of G on a circle extracts. The circle's radius applies exponential tilting
to the three distributions until `total` is the mean of their sum (the saddle point), so that no digits cancel
even far in a tail. Then at most about 20 values of G matter, whatever the counts. The errors of aliasing and
of truncation are each below exp(−_DEPTH).
"""

import math

import numpy as np

from sylvacast.models.seedlings.angles import angle_of, cosine_and_sine
from sylvacast.numerics.jit import Floats, inline, jit
from sylvacast.numerics.vector import exp, log

_DEPTH = 27.0
_MOST_TILTS = 200
_BLOCK = 64
_TERMS, _SERIES_VARIANCE = 16, 50.0  # with these, the series errs no more than the transform does
_FALLING_TERMS = tuple(range(_TERMS - 2, -1, -2))
# The rows of the workspace, by their offsets. Constant offsets show the compiler that rows do not overlap.
(
    _OLD, _NEW, _TOTAL, _P, _Q, _MISSED, _RADIUS, _NODES, _LOG_SCALE,
    _STEP_COS, _STEP_SIN, _STEP_PHASE, _COS, _SIN, _LOG_SIZE, _PHASE, _CHANCE, _OLD_SHARE, _MISSED_SHARE,
    _OLD_POWER, _NEW_POWER, _END,
) = range(0, 22 * _BLOCK, _BLOCK)  # fmt: skip


@jit
def convolve(counts: Floats, rates: Floats) -> Floats:
    """Each transition's log probability and, given its total, the mean survivors of `old` and of `missed`.

    The rows of `counts` are old, new and total. Those of `rates` are p / (1 − p), q / (1 − q) and missed.
    An impossible transition gives NaN. It is fastest if neighbouring transitions are of like size.
    """
    size = counts.shape[1]
    result, work, series = np.empty((3, size)), np.empty(_END), np.empty((_TERMS, _BLOCK))
    for start in range(0, size, _BLOCK):
        width = min(_BLOCK, size - start)
        nodes, wide = _tilt_block(counts, rates, start, width, work)
        _start_block(work, width, nodes)
        if wide:
            _expand_block(work, width, series)
        for node in range(1, nodes + 1):
            _turn(work, width, node)
            if wide:
                _logs_by_series(work, width, series)
            else:
                _logs_directly(work, width)
            _add_node(work, width)
        for i in range(width):
            chance = work[_CHANCE + i]
            result[0, start + i] = work[_LOG_SCALE + i] + log(chance / work[_NODES + i])
            result[1, start + i] = work[_OLD + i] * work[_P + i] * work[_OLD_SHARE + i] / chance
            result[2, start + i] = work[_MISSED + i] * work[_MISSED_SHARE + i] / chance
    return result


@inline
def _tilt(old: float, new: float, total: float, r: float, s: float, missed: float) -> tuple[float, float]:
    """A radius that brings the mean within half a standard deviation of `total`, and the variance there.

    The mean is concave in the radius and convex in its inverse. So Newton's step, taken in the one from below
    and in the other from above, never overshoots.
    """
    radius = 1.0
    for _ in range(_MOST_TILTS):
        old_dies, new_dies = 1.0 / (1.0 + r * radius), 1.0 / (1.0 + s * radius)
        old_mean, new_mean = old * r * radius * old_dies, new * s * radius * new_dies
        gap = total - old_mean - new_mean - missed * radius
        variance = old_mean * old_dies + new_mean * new_dies + missed * radius
        if gap * gap <= 0.25 * variance + 1e-12:
            return radius, variance
        radius *= (variance + gap) / variance if gap > 0.0 else variance / (variance - gap)
    return np.nan, 0.0


@jit
def _tilt_block(counts: Floats, rates: Floats, start: int, width: int, work: Floats) -> tuple[int, bool]:
    """Load and tilt a block. Returns the nodes that matter on the half circle, and if the series serves."""
    needed, wide = 0.0, True
    for i in range(width):
        old, new, total = counts[0, start + i], counts[1, start + i], counts[2, start + i]
        r, s, missed = rates[0, start + i], rates[1, start + i], rates[2, start + i]
        radius, variance = _tilt(old, new, total, r, s, missed)
        work[_OLD + i], work[_NEW + i], work[_TOTAL + i] = old, new, total
        work[_P + i], work[_Q + i], work[_MISSED + i] = r, s, missed
        work[_RADIUS + i], work[_NODES + i] = radius, variance
        wide &= variance >= max(_SERIES_VARIANCE, (old + new) / 50.0)
    for i in range(width):
        variance = work[_NODES + i]
        # By Bernstein's inequality, totals that lie a whole circle of nodes away are negligible.
        reach = _DEPTH / 3 + math.sqrt(_DEPTH**2 / 9 + 2 * _DEPTH * variance)
        work[_NODES + i] = np.ceil(reach + 0.5 * math.sqrt(variance))
        # |G| ≤ exp(−2 variance sin²(angle / 2)), and arcsin(x) ≤ x + (π/2 − 1) x³.
        sine = min(1.0, math.sqrt(0.5 * _DEPTH / variance))
        needed = max(needed, work[_NODES + i] * (sine + (math.pi / 2 - 1) * sine**3) / math.pi)
    return int(needed + 1e-6 if needed < _DEPTH else _DEPTH), wide


@jit
def _start_block(work: Floats, width: int, nodes: int) -> None:
    """Replace odds by tilted chances, and start each sum with the node on the real axis."""
    for i in range(width):
        r, s, missed, radius = work[_P + i], work[_Q + i], work[_MISSED + i], work[_RADIUS + i]
        work[_LOG_SCALE + i] = (
            work[_OLD + i] * log((1.0 + r * radius) / (1.0 + r))
            + work[_NEW + i] * log((1.0 + s * radius) / (1.0 + s))
            + missed * (radius - 1.0)
            - work[_TOTAL + i] * log(radius)
        )
        work[_P + i], work[_Q + i] = r * radius / (1.0 + r * radius), s * radius / (1.0 + s * radius)
        work[_MISSED + i] = missed * radius
        work[_NODES + i] = max(work[_NODES + i], 2.0 * nodes + 1.0)
        step = math.pi / work[_NODES + i]
        work[_STEP_COS + i], work[_STEP_SIN + i] = cosine_and_sine(step)
        work[_STEP_PHASE + i] = (work[_OLD + i] + work[_NEW + i] - 2.0 * work[_TOTAL + i]) * step
        work[_COS + i], work[_SIN + i] = 1.0, 0.0
        work[_CHANCE + i] = work[_OLD_SHARE + i] = work[_MISSED_SHARE + i] = 1.0


@jit
def _expand_block(work: Floats, width: int, series: Floats) -> None:
    """The coefficients of `_logs_by_series`, from log(1 + i d tan h) and log cos h = −log(1 + tan² h) / 2."""
    for i in range(width):
        work[_OLD_POWER + i], work[_NEW_POWER + i] = work[_OLD + i], work[_NEW + i]
    for n in range(1, len(series) + 1):
        share, even = 1.0 / n, 1.0 - n % 2
        for i in range(width):
            work[_OLD_POWER + i] *= 2.0 * work[_P + i] - 1.0
            work[_NEW_POWER + i] *= 2.0 * work[_Q + i] - 1.0
            powers = work[_OLD_POWER + i] + work[_NEW_POWER + i]
            series[n - 1, i] = share * (powers - even * (work[_OLD + i] + work[_NEW + i]))


@jit
def _turn(work: Floats, width: int, node: int) -> None:
    """Move to the next node, z = exp(2ih), and start the log of G(z) / z**total with its simple parts.

    With c = cos h and s = sin h, a binomial's factor 1 − p + p z is exp(ih) (c + i (2p − 1) s).
    """
    for i in range(width):
        c = work[_COS + i] * work[_STEP_COS + i] - work[_SIN + i] * work[_STEP_SIN + i]
        s = work[_SIN + i] * work[_STEP_COS + i] + work[_COS + i] * work[_STEP_SIN + i]
        work[_COS + i], work[_SIN + i] = c, s
        work[_PHASE + i] = node * work[_STEP_PHASE + i] + 2.0 * work[_MISSED + i] * s * c
        work[_LOG_SIZE + i] = -2.0 * work[_MISSED + i] * s * s


@jit
def _logs_directly(work: Floats, width: int) -> None:
    """Add the log of c + i (2p − 1) s for each seedling. Two short loops run faster than one long one."""
    for i in range(width):
        p, q, c, s = work[_P + i], work[_Q + i], work[_COS + i], work[_SIN + i]
        old_angle, new_angle = angle_of(c, (2.0 * p - 1.0) * s), angle_of(c, (2.0 * q - 1.0) * s)
        work[_PHASE + i] += work[_OLD + i] * old_angle + work[_NEW + i] * new_angle
    for i in range(width):
        p, q, s = work[_P + i], work[_Q + i], work[_SIN + i]
        old_log, new_log = log(1.0 - 4.0 * p * (1.0 - p) * s * s), log(1.0 - 4.0 * q * (1.0 - q) * s * s)
        work[_LOG_SIZE + i] += 0.5 * (work[_OLD + i] * old_log + work[_NEW + i] * new_log)


@jit
def _logs_by_series(work: Floats, width: int, series: Floats) -> None:
    """The same in powers of tan h, which is small at every node that matters if the variance is large."""
    for i in range(width):
        tangent = work[_SIN + i] / work[_COS + i]
        square, odd, even = tangent * tangent, 0.0, 0.0
        for n in _FALLING_TERMS:
            odd, even = series[n, i] - odd * square, series[n + 1, i] - even * square
        work[_PHASE + i] += odd * tangent
        work[_LOG_SIZE + i] += even * square


@jit
def _add_node(work: Floats, width: int) -> None:
    """Add the terms at this node and at its conjugate to each sum."""
    for i in range(width):
        c, s, size = work[_COS + i], work[_SIN + i], 2.0 * exp(work[_LOG_SIZE + i])
        real, imaginary = cosine_and_sine(work[_PHASE + i])
        work[_CHANCE + i] += size * real
        # The two means take the same term times z / (1 − p + p z), and times z.
        rise = (2.0 * work[_P + i] - 1.0) * s
        without_one = (real * (c * c + s * rise) - imaginary * c * (s - rise)) / (c * c + rise * rise)
        work[_OLD_SHARE + i] += size * without_one
        work[_MISSED_SHARE + i] += size * (real * (c * c - s * s) - imaginary * 2.0 * s * c)
