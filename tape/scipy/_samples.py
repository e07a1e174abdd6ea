"""The statistics of a sample that a Monte Carlo script reports."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._stand_ins import Function, floats


def _moment(a: Any, order: int, axis: int | None) -> Any:
    return np.mean((a - np.mean(a, axis, keepdims=True)) ** order, axis)


def _count(a: Any, axis: int | None) -> int:
    return a.size if axis is None else a.shape[axis]


def gmean(a: Any, axis: int | None = 0) -> Any:
    return np.exp(np.mean(np.log(floats(a)), axis))


def sem(a: Any, axis: int | None = 0, ddof: int = 1) -> Any:
    a = floats(a)
    return np.std(a, axis, ddof=ddof) / _count(a, axis) ** 0.5


def skew(a: Any, axis: int | None = 0, bias: bool = True) -> Any:
    a = floats(a)
    n, found = _count(a, axis), _moment(a, 3, axis) / _moment(a, 2, axis) ** 1.5
    return found if bias or n < 3 else found * (n * (n - 1)) ** 0.5 / (n - 2)


def kurtosis(a: Any, axis: int | None = 0, fisher: bool = True, bias: bool = True) -> Any:
    a = floats(a)
    n, excess = _count(a, axis), _moment(a, 4, axis) / _moment(a, 2, axis) ** 2 - 3.0
    if not bias and n > 3:
        excess = ((n + 1) * excess + 6.0) * (n - 1) / ((n - 2) * (n - 3))
    return excess if fisher else excess + 3.0


STATISTICS: dict[str, Function] = {each.__name__: each for each in (gmean, kurtosis, sem, skew)}
