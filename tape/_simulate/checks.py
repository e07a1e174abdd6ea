"""Checks on single numbers."""

from __future__ import annotations

import math
import numbers


def whole(number: object, name: str, least: int) -> int:
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if not isinstance(number, numbers.Integral) or isinstance(number, bool) or int(number) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, but is {number!r}.")
    return int(number)


def positive(number: object, name: str) -> float:
    if not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
        raise ValueError(f"{name} must be a positive number, but is {number!r}.")
    return float(number)
