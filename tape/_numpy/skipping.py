"""pandas' reductions, which pass over NaN. Each takes an array and an axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .statistics import without_nan

Reduction = Callable[..., Any]


def _filling(reduce: Reduction, neutral: float) -> Reduction:
    return lambda a, axis: reduce(without_nan(a, neutral), axis)


def _running(accumulate: Reduction, neutral: float) -> Reduction:
    return lambda a, axis: np.where(np.isnan(a), np.nan, accumulate(without_nan(a, neutral), axis))


def _var(a: Any, axis: int | None, ddof: float) -> Any:
    is_missing = np.isnan(a)
    squares = np.square(np.where(is_missing, 0.0, a - np.nanmean(a, axis, keepdims=True)))
    freedom = np.sum(~is_missing, axis) - ddof
    return np.sum(squares, axis) / np.where(freedom > 0, freedom, np.nan)


SKIPPING_NAN: dict[str, Reduction] = {
    "sum": np.nansum,
    "prod": _filling(np.prod, 1.0),
    "mean": np.nanmean,
    "max": np.nanmax,
    "min": np.nanmin,
    "var": _var,
    "std": lambda a, axis, ddof: np.sqrt(_var(a, axis, ddof)),
    "any": _filling(np.any, 0.0),
    "all": np.all,
    "argmax": _filling(np.argmax, -np.inf),
    "argmin": _filling(np.argmin, np.inf),
    "cumsum": _running(np.cumsum, 0.0),
    "cumprod": _running(np.cumprod, 1.0),
}
