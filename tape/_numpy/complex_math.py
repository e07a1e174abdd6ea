"""Entry-by-entry functions of complex numbers, as formulas in their real and imaginary parts.

The arithmetic follows NumPy's step by step, even where a part is zero, because the sign of a zero
decides which side of a branch cut a number is on.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.operation import STOP_GRADIENT
from .complex import COMPLEX_RULES, for_complex, is_complex, pair, parts
from .elementwise import STEP, WHERE
from .registry import RULES

Pair = tuple[Any, Any]
_MOST_PRODUCTS = 100  # NumPy takes whole powers below this by multiplying


def _at_least(a: Any, b: Any) -> Any:
    """1 or 0. The formulas are continuous across it, so it is not a comparison that may jump."""
    return STEP(STEP(a, b), 0.25)


def _sign(x: Any) -> Any:
    """1 or -1, also for a zero."""
    with np.errstate(divide="ignore", over="ignore"):
        x = STOP_GRADIENT(x)
        return 2.0 * STEP(x + np.divide(1.0, x), 0.0) - 1.0


def _choose(condition: Any, first: Any, second: Any) -> Any:
    if isinstance(condition, float) or (type(condition) is np.ndarray and not condition.ndim):
        return first if condition else second
    return WHERE(condition, first, second)


def _times(z: Pair, w: Pair) -> Pair:
    (a, b), (c, d) = z, w
    return a * c - b * d, a * d + b * c


def _over(z: Pair, w: Pair) -> Pair:
    """Smith's division, which squares nothing and so does not overflow."""
    (a, b), (c, d) = z, w
    is_wide = 1.0 if type(d) is float and not d else _at_least(abs(c), abs(d))
    large, small = _choose(is_wide, c, d), _choose(is_wide, d, c)
    ratio = np.divide(small, large)
    scale = np.divide(1.0, large + small * ratio)
    left, right = a * ratio, b * ratio
    real = _choose(is_wide, a + right, left + b)
    imaginary = _choose(is_wide, b - left, right - a)
    return real * scale, imaginary * scale


def _exp(a: Any, b: Any) -> Pair:
    size = np.exp(a)
    return size * np.cos(b), size * np.sin(b)


def _expm1(a: Any, b: Any) -> Pair:
    return np.expm1(a) * np.cos(b) - 2.0 * np.sin(0.5 * b) ** 2, np.exp(a) * np.sin(b)


def _log(a: Any, b: Any) -> Pair:
    return np.log(np.hypot(a, b)), np.arctan2(b, a)


def _sqrt(a: Any, b: Any) -> Pair:
    """The larger part comes from a sum with no cancellation, and the other from their product."""
    is_right, side = _at_least(a, 0.0), _sign(b)
    larger = np.sqrt(0.5 * (np.hypot(a, b) + _choose(is_right, a, -a)))
    smaller = 0.5 * b / (larger + _at_least(0.0, larger))
    return _choose(is_right, larger, side * smaller), _choose(is_right, smaller, side * larger)


def _tanh(a: Any, b: Any) -> Pair:
    """In exp(-2|a|), since the hyperbolic functions overflow far out along a Fourier integral."""
    side = _sign(a)
    decay = np.exp(-2.0 * side * a)
    rise = -np.expm1(-2.0 * side * a)
    below = rise * rise + 4.0 * decay * np.cos(b) ** 2
    return side * rise * (1.0 + decay) / below, 2.0 * decay * np.sin(2.0 * b) / below


def _arcsin(a: Any, b: Any) -> Pair:
    """This and the next two are Kahan's formulas, whose cuts come from those of the roots."""
    (p, q), (r, s) = _sqrt(1.0 - a, -b), _sqrt(1.0 + a, b)
    return np.arctan2(a, p * r - q * s), np.arcsinh(p * s - q * r)


def _arccos(a: Any, b: Any) -> Pair:
    (p, q), (r, s) = _sqrt(1.0 - a, -b), _sqrt(1.0 + a, b)
    return 2.0 * np.arctan2(p, r), np.arcsinh(r * q - s * p)


def _arccosh(a: Any, b: Any) -> Pair:
    (p, q), (r, s) = _sqrt(a - 1.0, b), _sqrt(a + 1.0, b)
    return np.arcsinh(p * r + q * s), 2.0 * np.arctan2(q, r)


def _arctanh(a: Any, b: Any) -> Pair:
    real = 0.25 * np.log1p(4.0 * a / ((1.0 - a) ** 2 + b * b))
    return real, 0.5 * np.arctan2(2.0 * b, (1.0 - a) * (1.0 + a) - b * b)


def _turned(formula: Callable[[Any, Any], Pair]) -> Callable[[Any, Any], Pair]:
    """-i f(iz), which makes tan of tanh."""

    def turned(a: Any, b: Any) -> Pair:
        real, imaginary = formula(-b, a)
        return imaginary, -real

    return turned


def _whole_power(z: Pair, count: int) -> Pair:
    if count == 1:
        return z
    half = _whole_power(_times(z, z), count // 2)
    return _times(z, half) if count % 2 else half


@for_complex(np.power, np.float_power)
def _power(base: Any, exponent: Any) -> Any:
    z = parts(base)
    if issubclass(type(exponent), numbers.Real):
        if exponent == 0.5:
            return pair(*_sqrt(*z))
        if 0 < abs(exponent) < _MOST_PRODUCTS and exponent == int(exponent):
            product = _whole_power(z, abs(int(exponent)))
            return pair(*(product if exponent > 0 else _over((1.0, 0.0), product)))
    w, is_zero = parts(exponent), _at_least(0.0, np.hypot(*z))
    real, imaginary = _exp(*_times(w, _log(_choose(is_zero, 1.0, z[0]), z[1])))
    with np.errstate(all="ignore"):  # a power of zero is 0, 1, or has no value
        at_zero = _choose(_at_least(w[0], 0.0), _at_least(0.0, w[0]), math.nan)
    return pair(_choose(is_zero, at_zero, real), imaginary)


def _scaled(formula: Callable[[Any, Any], Pair], factor: float) -> Callable[[Any, Any], Pair]:
    return lambda a, b: _times(formula(a, b), (factor, 0.0))


_UNARY: dict[Any, Callable[[Any, Any], Pair]] = {
    np.negative: lambda a, b: (-a, -b),
    np.positive: lambda a, b: (a, b),
    np.conjugate: lambda a, b: (a, -b),
    np.square: lambda a, b: _times((a, b), (a, b)),
    np.reciprocal: lambda a, b: _over((1.0, 0.0), (a, b)),
    np.sqrt: _sqrt,
    np.exp: _exp,
    np.expm1: _expm1,
    np.exp2: lambda a, b: _exp(a * math.log(2), b * math.log(2)),
    np.log: _log,
    np.log1p: lambda a, b: _log(1.0 + a, b),
    np.log2: _scaled(_log, 1 / math.log(2)),
    np.log10: _scaled(_log, 1 / math.log(10)),
    np.sin: lambda a, b: (np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b)),
    np.cos: lambda a, b: (np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b)),
    np.tan: _turned(_tanh),
    np.sinh: lambda a, b: (np.sinh(a) * np.cos(b), np.cosh(a) * np.sin(b)),
    np.cosh: lambda a, b: (np.cosh(a) * np.cos(b), np.sinh(a) * np.sin(b)),
    np.tanh: _tanh,
    np.arcsin: _arcsin,
    np.arccos: _arccos,
    np.arctan: _turned(_arctanh),
    np.arcsinh: _turned(_arcsin),
    np.arccosh: _arccosh,
    np.arctanh: _arctanh,
}
_BINARY: dict[Any, Callable[[Pair, Pair], Pair]] = {
    np.add: lambda z, w: (z[0] + w[0], z[1] + w[1]),
    np.subtract: lambda z, w: (z[0] - w[0], z[1] - w[1]),
    np.multiply: _times,
    np.divide: _over,
}
_REAL_VALUED: dict[Any, Callable[[Any, Any], Any]] = {
    np.absolute: np.hypot,
    np.real: lambda a, b: a,
    np.imag: lambda a, b: b,
    np.isnan: lambda a, b: np.isnan(a) | np.isnan(b),
    np.isinf: lambda a, b: np.isinf(a) | np.isinf(b),
    np.isfinite: lambda a, b: np.isfinite(a) & np.isfinite(b),
    np.iscomplex: lambda a, b: b != 0,
    np.isreal: lambda a, b: b == 0,
    np.iscomplexobj: lambda a, b: True,
    np.isrealobj: lambda a, b: False,
}


def _past_zero(ufunc: np.ufunc) -> Callable[[Any], Any]:
    """`np.emath`'s version, whose result is complex if any entry is negative, as an `if` finds."""
    return lambda x: ufunc(x + 0j if np.any(STOP_GRADIENT(x) < 0) else x)


for _name in ("sqrt", "log"):
    RULES[getattr(np.emath, _name)] = _past_zero(getattr(np, _name))
    COMPLEX_RULES[getattr(np.emath, _name)] = getattr(np, _name)


def _register() -> None:
    def unary(formula: Callable[[Any, Any], Pair]) -> Callable[[Any], Any]:
        return lambda z: pair(*formula(*parts(z)))

    def binary(formula: Callable[[Pair, Pair], Pair]) -> Callable[[Any, Any], Any]:
        return lambda z, w: pair(*formula(parts(z), parts(w)))

    def real_valued(formula: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
        return lambda z: formula(*parts(z))

    COMPLEX_RULES.update({key: unary(each) for key, each in _UNARY.items()})
    COMPLEX_RULES.update({key: binary(each) for key, each in _BINARY.items()})
    COMPLEX_RULES.update({key: real_valued(each) for key, each in _REAL_VALUED.items()})


_register()


@for_complex(np.angle)
def _angle(z: Any, deg: bool = False) -> Any:
    real, imaginary = parts(z)
    angle = np.arctan2(imaginary, real)
    return np.degrees(angle) if deg else angle


@for_complex(np.equal)
def _equal(z: Any, w: Any) -> Any:
    (a, b), (c, d) = parts(z), parts(w)
    return np.logical_and(a == c, b == d)


@for_complex(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    gap = COMPLEX_RULES[np.subtract](a, b)
    return np.abs(gap) <= atol + rtol * np.abs(pair(*parts(b)) if is_complex(b) else b)


@for_complex(np.real_if_close)
def _real_if_close(a: Any, tol: float = 100) -> Any:
    """The result's type counts as a Python `if`."""
    limit = tol * np.finfo(float).eps if tol > 1 else tol
    return a.real if np.all(np.abs(a.imag) < limit) else a


RULES[np.real_if_close] = lambda a, tol=100: a
COMPLEX_RULES[np.not_equal] = lambda z, w: np.logical_not(_equal(z, w))
COMPLEX_RULES[np.allclose] = lambda *args, **kwargs: np.all(_isclose(*args, **kwargs))
RULES[np.angle] = _angle
RULES[np.imag] = lambda val: np.zeros_like(val)
RULES[np.isreal] = lambda x: np.ones_like(x, bool)
RULES[np.iscomplex] = lambda x: np.zeros_like(x, bool)
RULES[np.isrealobj] = lambda x: True
