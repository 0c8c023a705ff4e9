"""Trigonometry as polynomials, which the compiler can vectorise. Each is good to 13 digits or more."""

import math

import numpy as np

from sylvacast.numerics.jit import inline

_TAN_EIGHTH_PI = math.tan(math.pi / 8)
_COSINE_AND_SINE_SERIES = tuple(
    ((-1) ** n / math.factorial(2 * n), (-1) ** n / math.factorial(2 * n + 1)) for n in range(9, -1, -1)
)
_ARCTAN_SERIES = tuple((1 / (4 * n + 1), 1 / (4 * n + 3)) for n in range(7, -1, -1))


@inline
def cosine_and_sine(angle: float) -> tuple[float, float]:
    half_turns = np.rint(angle * (1.0 / math.pi))
    rest = angle - half_turns * math.pi
    sign = 1.0 if half_turns == 2.0 * np.rint(0.5 * half_turns) else -1.0
    cosine = sine = 0.0
    for even, odd in _COSINE_AND_SINE_SERIES:
        cosine, sine = cosine * (rest * rest) + even, sine * (rest * rest) + odd
    return sign * cosine, sign * rest * sine


@inline
def angle_of(x: float, y: float) -> float:
    """The angle of the point (x, y), for a positive `x`."""
    height = abs(y)
    low, high = height < _TAN_EIGHTH_PI * x, x < _TAN_EIGHTH_PI * height
    rise = height if low else -x if high else height - x
    run = x if low else height if high else height + x
    base = 0.0 if low else math.pi / 2 if high else math.pi / 4
    slope = rise / run
    square, added, taken = slope * slope, 0.0, 0.0
    for plus, minus in _ARCTAN_SERIES:
        added, taken = added * (square * square) + plus, taken * (square * square) + minus
    angle = base + slope * (added - square * taken)
    return angle if y >= 0.0 else -angle
