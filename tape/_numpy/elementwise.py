"""Operations that act entry by entry, each with its partial derivatives and native kernel."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import REQUIRE, Operation
from .registry import RULES, implements

Formula = Callable[..., Any]


class Elementwise(Operation):
    """`partials[i](y, *operands)` is the slope in operand i, or None if it has none.

    `kernel(k, *operands)` writes the native code, with `k` the `Math` of `_replay.native`. An
    operation that `jumps` is flat between jumps, which a pathwise derivative cannot see.
    """

    def __init__(
        self,
        name: str,
        evaluate: Formula,
        *partials: Formula | None,
        kernel: Formula | None = None,
        expand: Formula | None = None,
        jumps: bool = False,
    ) -> None:
        vjp, jvp = (self._vjp, self._jvp) if partials else (None, None)
        super().__init__(name, evaluate, vjp, jvp, expand=expand, takes_blocks=True)
        self.partials, self.kernel, self.jumps = partials, kernel, jumps

    def _vjp(self, bar: Any, y: Any, operands: Any, wanted: Any, **params: Any) -> list[Any]:
        return [
            chain(bar, partial(y, *operands, **params)) if is_wanted and partial else None
            for partial, is_wanted in zip(self.partials or (), wanted, strict=True)
        ]

    def _jvp(self, tangents: Any, y: Any, operands: Any, **params: Any) -> Any:
        return add_up(
            chain(tangent, partial(y, *operands, **params))
            for partial, tangent in zip(self.partials or (), tangents, strict=True)
            if partial and tangent is not None
        )


def add_up(terms: Any) -> Any:
    """The sum of the terms that are not None, or None."""
    total = None
    for term in terms:
        if term is not None:
            total = term if total is None else total + term
    return total


def chain(weight: Any, slope: Any) -> Any:
    """The chain rule's product, which is zero if either factor is, even beside ∞ or NaN."""
    if type(slope) is float and abs(slope) == 1.0:
        return weight if slope > 0 else -weight
    return CHAIN(weight, slope)


def _absorbing_product(a: Any, b: Any) -> Any:
    if isinstance(a, float) and isinstance(b, float):
        return float(a) * float(b) if a and b else 0.0
    with np.errstate(invalid="ignore"):
        product = np.multiply(a, b, dtype=float)
    if not product.ndim:
        return 0.0 if product != product and (a == 0 or b == 0) else product
    if np.isnan(product).any():
        product[(a == 0) | (b == 0)] = 0.0
    return product


def _step(a: Any, b: Any) -> Any:
    """1 where a > b, ½ at a tie, 0 below, and NaN where they cannot be compared."""
    if type(a) is float and type(b) is float:
        return 1.0 if a > b else 0.0 if a < b else 0.5 if a == b else math.nan
    return np.where(a > b, 1.0, np.where(a < b, 0.0, np.where(a == b, 0.5, np.nan)))


def _floor_divide(k: Any, a: Any, b: Any) -> Any:
    usual = k.call("rint", (a - k.modulo(a, b)) / b)
    by_infinity = k.where(a * b < 0.0, -1.0, 0.0) + a / b
    return k.where(b == 0.0, a / b, k.where(abs(b) == math.inf, by_infinity, usual))


def _ufunc(ufunc: Any, *partials: Formula | None, **options: Any) -> Elementwise:
    def in_float64(*values: Any) -> Any:  # NumPy would take the logarithm of a boolean in float16
        return ufunc(*values, dtype=float)

    only_floats = not any(signature[0] in "?l" for signature in ufunc.types)
    evaluate = in_float64 if only_floats else ufunc
    RULES[ufunc] = Elementwise(ufunc.__name__, evaluate, *partials, **options)
    return RULES[ufunc]


def _libm(ufunc: Any, name: str, *partials: Formula) -> None:
    _ufunc(ufunc, *partials, kernel=lambda k, *operands: k.libm(name, *operands))


CHAIN = Elementwise(
    "chain",
    _absorbing_product,
    lambda y, a, b: b,
    lambda y, a, b: a,
    kernel=lambda k, a, b: k.chain(a, b),
)
STEP = Elementwise(
    "step",
    _step,
    kernel=lambda k, a, b: k.where(a > b, 1.0, k.where(a < b, 0.0, k.where(a == b, 0.5, math.nan))),
    jumps=True,
)
WHERE = Elementwise(
    "where",
    np.where,
    None,
    lambda y, c, a, b: c,
    lambda y, c, a, b: np.logical_not(c),
    kernel=lambda k, c, a, b: k.where(c != 0.0, a, b),
)

ADD = _ufunc(np.add, lambda y, a, b: 1.0, lambda y, a, b: 1.0, kernel=lambda k, a, b: a + b)
SUBTRACT = _ufunc(
    np.subtract, lambda y, a, b: 1.0, lambda y, a, b: -1.0, kernel=lambda k, a, b: a - b
)
MULTIPLY = _ufunc(np.multiply, lambda y, a, b: b, lambda y, a, b: a, kernel=lambda k, a, b: a * b)
DIVIDE = _ufunc(
    np.divide, lambda y, a, b: 1.0 / b, lambda y, a, b: -y * (1.0 / b), kernel=lambda k, a, b: a / b
)
NEGATIVE = _ufunc(np.negative, lambda y, x: -1.0, kernel=lambda k, x: -x)
_ufunc(np.absolute, lambda y, x: STEP(x, 0.0) * 2.0 - 1.0, kernel=lambda k, x: abs(x))
_ufunc(np.square, lambda y, x: 2.0 * x, kernel=lambda k, x: x * x)
_ufunc(np.sqrt, lambda y, x: 0.5 / y, kernel=lambda k, x: k.call("sqrt", x))
POWER = _ufunc(
    np.power,
    lambda y, a, b: CHAIN(b, np.power(a, b - 1.0)),
    lambda y, a, b: CHAIN(y, np.log(a)),
    kernel=lambda k, a, b: k.power(a, b),
)
MAXIMUM = _ufunc(
    np.maximum,
    lambda y, a, b: STEP(a, b),
    lambda y, a, b: STEP(b, a),
    kernel=lambda k, a, b: k.where((a > b) | (a != a), a, b),
)
MINIMUM = _ufunc(
    np.minimum,
    lambda y, a, b: STEP(b, a),
    lambda y, a, b: STEP(a, b),
    kernel=lambda k, a, b: k.where((a < b) | (a != a), a, b),
)

_LOG_2, _LOG_10 = math.log(2), math.log(10)
_ufunc(np.exp, lambda y, x: y, kernel=lambda k, x: k.exp(x))
_ufunc(np.expm1, lambda y, x: np.exp(x), kernel=lambda k, x: k.expm1(x))
_ufunc(np.log, lambda y, x: _inside(x) / x, kernel=lambda k, x: k.log(x))
_ufunc(np.log1p, lambda y, x: _inside(1.0 + x) / (1.0 + x), kernel=lambda k, x: k.log1p(x))
_libm(np.exp2, "exp2", lambda y, x: y * _LOG_2)
_libm(np.log2, "log2", lambda y, x: _inside(x) / (x * _LOG_2))
_libm(np.log10, "log10", lambda y, x: _inside(x) / (x * _LOG_10))
_libm(np.cbrt, "cbrt", lambda y, x: 1.0 / (3.0 * y * y))
EXPIT: Elementwise = Elementwise(
    "expit",
    lambda x: np.exp(np.minimum(x, 0.0)) / (1.0 + np.exp(-np.abs(np.asarray(x, dtype=float)))),
    lambda y, x: y * EXPIT(-1.0 * x),
    kernel=lambda k, x: k.expit(x),
)
_ufunc(
    np.logaddexp,
    lambda y, a, b: EXPIT(a - b),
    lambda y, a, b: EXPIT(b - a),
    expand=lambda a, b: (
        np.maximum(a, b) + np.log1p(np.exp(np.where(a == b, 0.0, -np.abs(1.0 * a - b))))
    ),
)

_libm(np.sin, "sin", lambda y, x: np.cos(x))
_libm(np.cos, "cos", lambda y, x: -np.sin(x))
_libm(np.tan, "tan", lambda y, x: 1.0 + y * y)
_libm(np.arcsin, "asin", lambda y, x: 1.0 / np.sqrt((1.0 - x) * (1.0 + x)))
_libm(np.arccos, "acos", lambda y, x: -1.0 / np.sqrt((1.0 - x) * (1.0 + x)))
_libm(np.arctan, "atan", lambda y, x: 1.0 / (1.0 + x * x))
_libm(
    np.arctan2,
    "atan2",
    lambda y, a, b: b / np.hypot(a, b) / np.hypot(a, b),
    lambda y, a, b: -a / np.hypot(a, b) / np.hypot(a, b),
)
RULES[np.arctan2].jumps = True  # by a whole turn, across the negative axis
_libm(np.hypot, "hypot", lambda y, a, b: _share(a, y), lambda y, a, b: _share(b, y))
_libm(np.sinh, "sinh", lambda y, x: np.cosh(x))
_libm(np.cosh, "cosh", lambda y, x: np.sinh(x))
_ufunc(np.tanh, lambda y, x: 4.0 * EXPIT(2.0 * x) * EXPIT(-2.0 * x), kernel=lambda k, x: k.tanh(x))
_libm(np.arcsinh, "asinh", lambda y, x: 1.0 / np.hypot(x, 1.0))
_libm(np.arccosh, "acosh", lambda y, x: 1.0 / (np.sqrt(x - 1.0) * np.sqrt(x + 1.0)))
_libm(np.arctanh, "atanh", lambda y, x: _inside(1.0 - abs(x)) / ((1.0 - x) * (1.0 + x)))

LESS = _ufunc(np.less, kernel=lambda k, a, b: a < b, jumps=True)
_ufunc(np.less_equal, kernel=lambda k, a, b: a <= b, jumps=True)
_ufunc(np.greater, kernel=lambda k, a, b: a > b, jumps=True)
_ufunc(np.greater_equal, kernel=lambda k, a, b: a >= b, jumps=True)
_ufunc(np.equal, kernel=lambda k, a, b: a == b, jumps=True)
_ufunc(np.not_equal, kernel=lambda k, a, b: a != b, jumps=True)
_ufunc(np.isnan, kernel=lambda k, x: x != x)
_ufunc(np.isinf, kernel=lambda k, x: abs(x) == math.inf)
_ufunc(np.isfinite, kernel=lambda k, x: abs(x) < math.inf)
_ufunc(np.logical_not, kernel=lambda k, x: x == 0.0, jumps=True)
_ufunc(np.logical_and, kernel=lambda k, a, b: (a != 0.0) & (b != 0.0), jumps=True)
_ufunc(np.logical_or, kernel=lambda k, a, b: (a != 0.0) | (b != 0.0), jumps=True)
_ufunc(np.logical_xor, kernel=lambda k, a, b: (a != 0.0) ^ (b != 0.0), jumps=True)
_ufunc(np.sign, kernel=lambda k, x: k.where(x > 0.0, 1.0, k.where(x < 0.0, -1.0, x)), jumps=True)
_ufunc(np.floor, kernel=lambda k, x: k.call("floor", x), jumps=True)
_ufunc(np.ceil, kernel=lambda k, x: k.call("ceil", x), jumps=True)
_ufunc(np.trunc, kernel=lambda k, x: k.call("trunc", x), jumps=True)
_ufunc(np.rint, kernel=lambda k, x: k.call("rint", x), jumps=True)
_ufunc(np.floor_divide, kernel=_floor_divide, jumps=True)
_ufunc(
    np.remainder,
    lambda y, a, b: 1.0,
    lambda y, a, b: -np.floor_divide(a, b),
    kernel=lambda k, a, b: k.modulo(a, b),
    jumps=True,
)
TO_INTEGER = Elementwise(
    "to_integer",
    lambda x: np.asarray(x).astype(np.int64),
    kernel=lambda k, x: k.call("trunc", x),
    jumps=True,
)


_INSIDE = Elementwise(
    "inside",
    lambda margin: np.where(np.less(margin, 0), np.nan, 1.0),
    kernel=lambda k, margin: k.where(margin < 0.0, math.nan, 1.0),
)


def _inside(margin: Any) -> Any:
    """1, but NaN outside the domain, where a slope's formula would give a plausible number."""
    if type(margin) is float:  # as in a scalar loop's sweep, where NumPy would be ten times slower
        return math.nan if margin < 0 else 1.0
    return _INSIDE(margin)


def _share(side: Any, length: Any) -> Any:
    return CHAIN(side, np.divide(1.0, length))


def is_boolean(x: Any) -> bool:
    return dtype_of(x).kind == "b"


def dtype_of(x: Any) -> np.dtype[np.generic]:
    return x.dtype if isinstance(x, Active) else np.asarray(x).dtype


def is_whole(x: Any) -> bool:
    return type(x) is not float and dtype_of(x).kind != "f"


def as_entry_of(array: Any, value: Any) -> Any:
    """`value` in the type of `array`, as NumPy converts what it puts into one."""
    value, dtype = operand_from(value), dtype_of(array)
    if isinstance(value, Active) and value.dtype.kind == "f" and dtype.kind != "f":
        raise TapeError(
            f"Putting floats into an array of {dtype} would round them and lose their "
            "derivative. Start the array with dtype=float, or use .astype(int)."
        )
    return astype(value, dtype, copy=False)


def _whole_division(ufunc: np.ufunc) -> None:
    """By zero, integers give 0, where a replay's floats would give NaN or infinity."""
    operation = RULES[ufunc]

    def rule(a: Any, b: Any) -> Any:
        a, b = operand_from(a), operand_from(b)
        if is_whole(a) and is_whole(b) and (isinstance(b, Active) or not np.all(b)):
            return operation(a, WHERE(b == 0, 1, b)) * (b != 0)
        return operation(a, b)

    RULES[ufunc] = rule


_whole_division(np.floor_divide)
_whole_division(np.remainder)


@implements(np.float_power)
def _float_power(base: Any, exponent: Any) -> Any:
    return power(astype(operand_from(base), float, copy=False), exponent)


@implements(np.power)
def power(base: Any, exponent: Any) -> Any:
    """Small whole powers are far cheaper to replay as products."""
    if type(exponent) in (int, float) and isinstance(base, Active) and base.dtype.kind == "f":
        if exponent == 2:
            return RULES[np.square](base)
        if exponent in (3, 4):
            return RULES[np.square](base) * power(base, exponent - 2)
        if exponent == 1:
            return base.copy()
        if exponent == 0.5:
            return RULES[np.sqrt](base)
        if exponent == -1:
            return DIVIDE(1.0, base)
    return POWER(base, exponent)


@implements(np.where)
def where(condition: Any, x: Any = None, y: Any = None) -> Any:
    if x is None and y is None:
        return np.nonzero(astype(condition, bool))
    if x is None or y is None:
        raise ValueError("either both or neither of x and y should be given")
    condition = operand_from(condition)
    return WHERE(condition if is_boolean(condition) else astype(condition, bool), x, y)


@implements(np.astype)
def astype(x: Any, dtype: Any, *, copy: bool = True) -> Any:
    dtype = np.dtype(dtype)
    if not isinstance(x, Active):
        return np.asarray(x).astype(dtype)
    if dtype == x.dtype:
        return x.copy() if copy else x
    if dtype == np.float64:
        return MULTIPLY(x, 1.0)
    if dtype.kind == "b":
        return np.not_equal(x, 0)
    if dtype.kind == "i":
        whole = TO_INTEGER(x)
        if dtype.itemsize < 4:
            limits = np.iinfo(dtype)
            message = f"A value does not fit in {dtype}, where NumPy would wrap it. Use dtype=int."
            REQUIRE((whole >= limits.min) & (whole <= limits.max), error=TapeError, message=message)
        return whole
    raise TapeError(f"A tape holds float64, int64 and bool, and cannot convert to {dtype}.")
