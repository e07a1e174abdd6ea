"""A numba number that holds several points at once, so a kernel reads as if written for one.

The recursion's loops are too short for LLVM's vectoriser to pay off. `Lanes` is an LLVM vector,
which the back end splits over whatever registers the machine has. It takes `+ - * /`, with
floats on either side, and lives in arrays whose last axis has length `WIDTH`.
"""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)  # allows fused multiply-adds, and no other liberty

_SMALLEST_EXPONENT = -400.0  # below it `exp` is zero, which keeps subnormal numbers rare
_MILLS_SCALE = 4.0


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="credit.Lanes")


Lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _widen(builder: Any, value: Any) -> Any:
    if isinstance(value, float):
        return ir.Constant(_VECTOR, [value] * WIDTH)
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _emit(builder: Any, instruction: str, a: Any, b: Any) -> Any:
    return getattr(builder, instruction)(_widen(builder, a), _widen(builder, b), flags=_FUSE)


def _define_operator(function: Any, instruction: str) -> None:
    operands = [(Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)]
    type_callable(function)(lambda _: lambda a, b: Lanes if (a, b) in operands else None)
    for pair in operands:
        lower_builtin(function, *pair)(
            lambda _, builder, signature, args: _emit(builder, instruction, *args)
        )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row], inbounds=True)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array.reshape(-1, WIDTH)[row]`, of a contiguous float64 array. Unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return Lanes(array, row), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """The counterpart of `load`; a float fills the row."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(_widen(builder, args[2]), address, align=8)

    return types.void(array, row, value), generate


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same float in every lane."""
    return Lanes(types.float64), lambda _, builder, signature, args: _widen(builder, args[0])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over lanes, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, half = args[0], WIDTH // 2
        while half:
            low = _shuffle(builder, vector, list(range(half)))
            vector = builder.fadd(low, _shuffle(builder, vector, list(range(half, 2 * half))))
            half //= 2
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(Lanes), generate


def _power_series(function: Any, degree: int, low: float, high: float) -> list[float]:
    fitted = Chebyshev.interpolate(function, degree, domain=[low, high])
    return [float(each) for each in fitted.convert(kind=Polynomial).coef]


def _horner(builder: Any, coefficients: list[float], x: Any) -> Any:
    result: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = _emit(builder, "fadd", _emit(builder, "fmul", result, x), coefficient)
    return result


def _exp(builder: Any, x: Any) -> Any:
    # Adding 1.5 × 2⁵² rounds to an integer and leaves it in the low bits.
    rounder = 1.5 * 2.0**52
    shifted = _emit(builder, "fadd", _emit(builder, "fmul", x, 1 / math.log(2)), rounder)
    power = _emit(builder, "fsub", shifted, rounder)
    rest = _emit(builder, "fsub", x, _emit(builder, "fmul", power, math.log(2)))
    mantissa = _horner(builder, _power_series(np.exp, 9, -0.35, 0.35), rest)
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS([52] * WIDTH))
    result = builder.bitcast(builder.add(builder.bitcast(mantissa, _INTEGERS), exponent), _VECTOR)
    vanishes = builder.fcmp_ordered("<", x, _widen(builder, _SMALLEST_EXPONENT))
    return builder.select(vanishes, _widen(builder, 0.0), result)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """The exponential to 12 digits, for x below 700."""
    return Lanes(Lanes), lambda _, builder, signature, args: _exp(builder, args[0])


def _scaled_mills_ratio(v: Any) -> Any:
    """(x + c) Φ(−x) / φ(x), which is nearly flat in v = (x − c) / (x + c)."""
    x = _MILLS_SCALE * (1 + v) / (1 - v)
    return (x + _MILLS_SCALE) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


@intrinsic
def normal_law(_: Any, x: Any) -> Any:
    """(Φ(x), Φ(−x), φ(x)), each to 11 digits of its own size while |x| < 28, and 0 or 1 beyond."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        negative = builder.fcmp_ordered("<", x, _widen(builder, 0.0))
        size = builder.select(negative, _emit(builder, "fsub", 0.0, x), x)
        exponent = _emit(builder, "fmul", _emit(builder, "fmul", x, -0.5), x)
        density = _emit(builder, "fmul", _exp(builder, exponent), 1 / math.sqrt(2 * math.pi))
        inverse = _emit(builder, "fdiv", 1.0, _emit(builder, "fadd", size, _MILLS_SCALE))
        v = _emit(builder, "fsub", 1.0, _emit(builder, "fmul", inverse, 2 * _MILLS_SCALE))
        ratio = _horner(builder, _power_series(_scaled_mills_ratio, 15, -1.0, 0.76), v)
        tail = _emit(builder, "fmul", _emit(builder, "fmul", density, inverse), ratio)
        body = _emit(builder, "fsub", 1.0, tail)
        below, above = builder.select(negative, tail, body), builder.select(negative, body, tail)
        return cgutils.pack_array(builder, [below, above, density])

    return types.UniTuple(Lanes, 3)(Lanes), generate
