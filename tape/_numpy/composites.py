"""NumPy's entry-by-entry functions that are written in the elementwise operations."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from .._core.active import plain
from .._core.errors import TapeError
from .._core.operands import operand_from
from .elementwise import DIVIDE, MAXIMUM, MINIMUM, WHERE, as_entry_of, is_boolean, is_whole, where
from .registry import RULES, implements, on_plain_values


@implements(np.clip)
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if high is None:
        return a.copy() if low is None else MAXIMUM(a, low)
    return MINIMUM(a if low is None else MAXIMUM(a, low), high)


@implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if is_whole(a) and decimals >= 0:
        return a.copy()
    if decimals < 0:
        rounded = np.rint(a / 10.0**-decimals) * 10.0**-decimals
        return rounded.astype(int) if is_whole(a) else rounded
    return np.rint(a * 10.0**decimals) / 10.0**decimals


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if is_whole(x):
        return x.copy()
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
    x = operand_from(x)
    is_several = isinstance(condlist, list | tuple) or np.ndim(condlist) > np.ndim(x)
    conditions = list(condlist) if is_several else [condlist]
    if len(funclist) - len(conditions) not in (0, 1):
        raise ValueError("np.piecewise needs a function for each condition, and at most one more.")
    with np.errstate(all="ignore"):
        choices = [each(x) if callable(each) else each for each in funclist]
        if np.ndim(x):
            _check_pieces(plain(x), conditions, funclist, choices)
    choices = [as_entry_of(x, each) for each in choices]
    default = choices.pop() if len(choices) > len(conditions) else False
    return _select(conditions[::-1], choices[::-1], default + np.zeros_like(plain(x)))


def _check_pieces(x: Any, conditions: list[Any], functions: Any, choices: list[Any]) -> None:
    """NumPy shows each function only its own entries, which must make no difference."""
    masks = [np.broadcast_to(plain(operand_from(each)), x.shape) != 0 for each in conditions]
    masks.append(~np.any(masks, axis=0))
    for mask, function, choice in zip(masks, functions, choices, strict=False):
        agrees = True
        if callable(function) and mask.any():
            with contextlib.suppress(ValueError, IndexError):  # it fits the whole array only
                found = np.broadcast_to(plain(choice), x.shape)[mask]
                agrees = np.allclose(found, plain(function(x[mask])), equal_nan=True)
        if not agrees:
            raise TapeError(
                "On Actives, each function of np.piecewise sees the whole array, so it must act "
                "entry by entry. Apply this one to x[condition] yourself."
            )


@implements(np.reciprocal)
def _reciprocal(x: Any) -> Any:
    if is_whole(x):
        raise TapeError("np.reciprocal of integers rounds toward zero. Write 1 / x, or 1 // x.")
    return DIVIDE(1.0, x)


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
