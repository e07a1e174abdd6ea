"""NumPy's entry-by-entry functions that are written in the elementwise operations."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._core.active import plain
from .._core.dispatch import RULES, implements, on_plain_values
from .._core.operands import operand_from
from .elementwise import DIVIDE, MAXIMUM, MINIMUM, WHERE, is_boolean, where


@implements(np.clip)
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if high is None:
        return a.copy() if low is None else MAXIMUM(a, low)
    return MINIMUM(a if low is None else MAXIMUM(a, low), high)


@implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max
    x = WHERE(x == np.inf, largest if posinf is None else posinf, x)
    x = WHERE(x == -np.inf, -largest if neginf is None else neginf, x)
    return WHERE(np.isnan(x), nan, x)


@implements(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = operand_from(a), operand_from(b)
    with np.errstate(invalid="ignore"):
        return ((np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b)) | (a == b)


@implements(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """Each function sees all of `x`, so that no shape depends on the data."""
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    if len(funclist) - len(conditions) not in (0, 1):
        raise ValueError("np.piecewise needs a function for each condition, and at most one more.")
    with np.errstate(all="ignore"):
        choices = [each(x) if callable(each) else each for each in funclist]
    default = choices.pop() if len(choices) > len(conditions) else 0.0
    return _select(conditions[::-1], choices[::-1], default + np.zeros(np.shape(x)))


def _bitwise(ufunc: Any, logical: Any) -> None:
    def rule(*args: Any) -> Any:
        return logical(*args) if all(map(is_boolean, args)) else on_plain_values(ufunc, args, {})

    RULES[ufunc] = rule


_bitwise(np.bitwise_and, np.logical_and)
_bitwise(np.bitwise_or, np.logical_or)
_bitwise(np.bitwise_xor, np.logical_xor)
_bitwise(np.invert, np.logical_not)
RULES[np.fabs] = lambda x: np.absolute(1.0 * x)
RULES[np.positive] = lambda x: x.copy()
RULES[np.reciprocal] = lambda x: DIVIDE(1.0, x)
RULES[np.heaviside] = lambda x, tie: WHERE(x == 0, tie, np.maximum(np.sign(x), 0.0))
RULES[np.fmax] = lambda a, b: MAXIMUM(WHERE(np.isnan(a), b, a), WHERE(np.isnan(b), a, b))
RULES[np.fmin] = lambda a, b: MINIMUM(WHERE(np.isnan(a), b, a), WHERE(np.isnan(b), a, b))
RULES[np.logaddexp2] = lambda a, b: (
    np.logaddexp(np.multiply(a, math.log(2)), np.multiply(b, math.log(2))) / math.log(2)
)
RULES[np.fmod] = lambda a, b: np.sign(a) * np.remainder(np.abs(a), np.abs(b))
RULES[np.copysign] = lambda a, b: np.abs(a) * WHERE(np.arctan2(b, -1.0) < 0, -1.0, 1.0)  # sees -0
RULES[np.radians] = RULES[np.deg2rad] = lambda x: x * (math.pi / 180)
RULES[np.degrees] = RULES[np.rad2deg] = lambda x: x * (180 / math.pi)
RULES[np.real] = lambda val: val
RULES[np.conjugate] = lambda x: x.copy()
RULES[np.iscomplexobj] = lambda x: False
RULES[np.result_type] = lambda *args: np.result_type(*map(plain, args))
RULES[np.isposinf] = lambda x: x == np.inf
RULES[np.isneginf] = lambda x: x == -np.inf
RULES[np.allclose] = lambda a, b, *args, **kwargs: np.all(_isclose(a, b, *args, **kwargs))
RULES[np.array_equal] = lambda a1, a2: np.shape(a1) == np.shape(a2) and np.all(np.equal(a1, a2))
