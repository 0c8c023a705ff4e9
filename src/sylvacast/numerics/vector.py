"""Arithmetic that the compiler can vectorise. The C library's `exp` and `log` cannot be."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sylvacast.numerics.jit import Floats, inline, jit

_LN2 = math.log(2.0)
_ONE_BITS = 0x3FF0000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_EXP_SERIES = tuple(1.0 / math.factorial(n) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / n for n in range(19, 0, -2))


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


_bits = _reinterpret(types.float64, types.int64)
_float = _reinterpret(types.int64, types.float64)


@inline
def exp(x: float) -> float:
    """e**x to 13 digits or more. It saturates outside ±700, and NaN stays NaN."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    whole = np.rint(x * (1.0 / _LN2))
    rest = x - whole * _LN2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * _float((_bits(whole + _ROUNDER) << 52) + _ONE_BITS)


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, finite `x`, to 13 digits or more. Anything else gives NaN."""
    exponent = np.int64(np.uint64(_bits(x) + (_ONE_BITS - _SQRT_HALF_BITS)) >> np.uint64(52))
    mantissa = _float(_bits(x) - (exponent << 52) + _ONE_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    power = _float(exponent | _TWO_TO_52_BITS) - (2.0**52 + 1023.0)
    return power * _LN2 + ratio * series if (x > 0.0) & (x < np.inf) else np.nan


@jit
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
