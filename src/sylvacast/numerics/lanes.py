"""Sixteen single-precision numbers as one value of a kernel, held in the processor's vector registers.

The compiler vectorises only the innermost loop, through memory, and only if that loop is long. With lanes,
a recurrence or a sum over an outer loop stays in registers. They add, multiply and so on with each other and
with numbers, and `min` and `max` take them. Indices are neither checked nor wrapped.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from sylvacast.numerics.jit import inline

LANES = 16
Lanes = Any  # the annotation; where a function says so, a plain number does as well

_SINGLES, _WHOLES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_LN2 = math.log(2.0)
_EXP_SERIES = tuple(1.0 / math.factorial(n) for n in range(6, -1, -1))
_ATANH_SERIES = tuple(2.0 / n for n in range(9, 0, -2))
_ROUNDER = 1.5 * 2.0**23  # adding it leaves the nearest whole number in the low bits
_ONE_BITS, _SQRT_HALF_BITS = 0x3F800000, 0x3F3504F3
_intrinsic: Any = intrinsic  # its annotation counts the typing context, which callers do not pass


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _SINGLES)


_TYPE = _LanesType()


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _TYPE:
        return value
    first = builder.insert_element(
        _SINGLES(ir.Undefined), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, _WHOLES(0))


def _operation(emit: Callable[..., Any], result: Any = _TYPE) -> Any:
    """A function of lanes or numbers, which `emit(builder, *vectors)` writes in LLVM's instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
        return emit(builder, *(_as_lanes(context, builder, *each) for each in values))

    return _intrinsic(lambda _, *values: (result(types.StarArgTuple.from_types(values)), generate))


def _define(emit: Callable[..., Any], *names: Any) -> None:
    apply = _operation(emit)
    for name in names:
        overload(name)(lambda a, b: (lambda a, b: apply(a, b)) if _TYPE in (a, b) else None)


_define(lambda code, a, b: code.fadd(a, b, flags=["contract"]), operator.add, operator.iadd)
_define(lambda code, a, b: code.fsub(a, b, flags=["contract"]), operator.sub, operator.isub)
_define(lambda code, a, b: code.fmul(a, b, flags=["contract"]), operator.mul, operator.imul)
_define(lambda code, a, b: code.fdiv(a, b), operator.truediv)
_define(lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b), min)
_define(lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b), max)


def _any(code: Any, a: Any) -> Any:
    bits = code.bitcast(code.fcmp_unordered("!=", a, _SINGLES(0.0)), ir.IntType(LANES))
    return code.icmp_unsigned("!=", bits, ir.IntType(LANES)(0))


def _shifted(code: Any, a: Any) -> Any:
    return code.bitcast(
        code.add(code.shl(code.bitcast(a, _WHOLES), _WHOLES(23)), _WHOLES(_ONE_BITS)), _SINGLES
    )


def _exponent(code: Any, a: Any) -> Any:
    bits = code.sub(code.bitcast(a, _WHOLES), _WHOLES(_SQRT_HALF_BITS))
    return code.sitofp(code.ashr(bits, _WHOLES(23)), _SINGLES)


lanes = _operation(lambda _, a: a)  # a number in every lane
any_lane = _operation(_any, types.boolean)  # whether any is not 0
_choose = _operation(lambda code, a, b, yes, no: code.select(code.fcmp_ordered(">", a, b), yes, no))
_power_of_two = _operation(_shifted)  # of a whole number plus `_ROUNDER`
_nearest_log2 = _operation(_exponent)


def if_above(a: Lanes, b: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    """`yes` where a > b, and `no` elsewhere. It also takes plain numbers."""
    return yes if a > b else no


@overload(if_above, strict=False)
def _if_above(a: Any, b: Any, yes: Any, no: Any) -> Any:
    return (lambda a, b, yes, no: _choose(a, b, yes, no)) if _TYPE in (a, b) else if_above


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, kinds), (array, index) = signature.args[:2], arguments[:2]
    places = zip(cgutils.unpack_tuple(builder, index), kinds, strict=True)
    places_as_ints = [context.cast(builder, *each, types.intp) for each in places]
    first = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), places_as_ints
    )
    return builder.bitcast(first, ir.VectorType(context.get_value_type(kind.dtype), LANES).as_pointer())


def _holds_lanes(array: Any, index: Any, *dtypes: Any) -> bool:
    return bool(array.layout == "C" and array.dtype in dtypes and array.ndim == len(index))


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The element at `index`, a tuple, and the 15 after it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return (_TYPE(array, index), generate) if _holds_lanes(array, index, types.float32) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_lanes(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _pointer(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), generate) if _holds_lanes(array, index, types.float32) else None


@_intrinsic
def accumulate(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add lanes to an array of either precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _pointer(context, builder, signature, arguments)
        sums = builder.load(place, align=4)
        builder.store(builder.fadd(sums, builder.fpext(arguments[2], sums.type)), place, align=4)

    usable = _holds_lanes(array, index, types.float32, types.float64)
    return (types.void(array, index, _TYPE), generate) if usable else None


@_intrinsic
def lane(_: Any, value: Any, number: Any) -> Any:
    return types.float32(_TYPE, types.intp), lambda _, code, __, given: code.extract_element(*given)


def row(array: np.ndarray, j: int) -> Lanes:
    """Row j of an array of (row, lane); or, so that one kernel serves both, element j of a plain one."""
    return array[j]


def set_row(array: np.ndarray, j: int, value: Lanes) -> None:
    array[j] = value


@overload(row, strict=False)
def _row(array: Any, j: Any) -> Any:
    return row if array.ndim == 1 else lambda array, j: load(array, (j, 0))


@overload(set_row, strict=False)
def _set_row(array: Any, j: Any, value: Any) -> Any:
    return set_row if array.ndim == 1 else lambda array, j, value: store(array, (j, 0), value)


@inline
def exp(x: Lanes) -> Lanes:
    """e**x to 5 digits or more. It saturates outside ±80."""
    x = min(max(x, -80.0), 80.0)
    rounded = x * (1 / _LN2) + _ROUNDER
    rest, series = x - (rounded - _ROUNDER) * _LN2, lanes(_EXP_SERIES[0])
    for coefficient in _EXP_SERIES[1:]:
        series = series * rest + coefficient
    return series * _power_of_two(rounded)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm of an `x` between 1e-37 and 1e37, to 6 digits or more."""
    power = _nearest_log2(x)
    mantissa = x * _power_of_two(_ROUNDER - power)
    ratio, series = (mantissa - 1) / (mantissa + 1), lanes(_ATANH_SERIES[0])
    for coefficient in _ATANH_SERIES[1:]:
        series = series * (ratio * ratio) + coefficient
    return power * _LN2 + ratio * series
