"""Limits on size, and the checks that turn a user's values into clean numbers."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError

MAX_NAMES = 2_000
MAX_TRADES = 10_000
MAX_TRANCHE_QUOTES = 100
MAX_TENORS = 100
MAX_PILLARS = 1_000
MAX_YEARS = 100
MAX_PERIODS = 1_200
MAX_HOLIDAYS = 50_000
MAX_HAZARD = 1_000.0


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}.")


def check_choice(value: Any, choices: Collection[str | None], what: str) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def number(value: Any, what: str) -> float:
    """A finite float."""
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{what} is too large to be held as a number.")
    if np.ma.is_masked(value):
        raise InputError(f"{what} is masked; it must be a number.")
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise InputError(f"{what} must be a number, not {value!r:.60}.")
    if not math.isfinite(value):
        raise InputError(f"{what} is {value}; it must be a finite number.")
    return float(value)


def positive(value: Any, what: str) -> float:
    if number(value, what) <= 0:
        raise InputError(f"{what} must be above 0, not {value}.")
    return float(value)


def whole(value: Any, what: str, least: int) -> int:
    """An int; a float such as 1e5 will do."""
    if number(value, what) % 1 or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value}.")
    return int(value)


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def floats(values: Any, what: str) -> NDArray[Any]:
    """A float array that the caller owns, with NaN for a masked entry."""
    try:
        values = _unmasked(values)
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must hold numbers, in rows of equal length: {error}") from None


def _unmasked(values: Any) -> Any:
    """NumPy would take the number beneath a mask, also from a list of masked rows."""
    if isinstance(values, list | tuple):
        return [each if type(each) is float else _unmasked(each) for each in values]
    return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else values


def require(good: NDArray[Any], values: NDArray[Any], entry: Callable[..., str], rule: str) -> None:
    """Refuse the first of `values` that is not `good`, naming it by `entry(*index)`."""
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        raise InputError(f"{entry(*index)} is {values[index]:.10g}; {rule}.")


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def is_labelled(values: Any) -> bool:
    """True of a mapping and of a pandas Series or DataFrame."""
    return isinstance(values, Mapping) or hasattr(values, "keys")


def store(instance: Any, **fields: Any) -> None:
    """Replace the fields of a frozen dataclass with their checked forms."""
    vars(instance).update(fields)
