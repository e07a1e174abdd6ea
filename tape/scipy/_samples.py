"""The statistics of a sample that a Monte Carlo script reports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.special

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


def zscore(a: Any, axis: int | None = 0, ddof: int = 0) -> Any:
    a = floats(a)
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


class Correlation(NamedTuple):
    statistic: Any
    pvalue: Any


def pearsonr(x: Any, y: Any) -> Correlation:
    x, y = floats(x), floats(y)
    if x.ndim != 1 or x.shape != y.shape or x.size < 3:
        raise ValueError("On Actives, x and y must be vectors of one length, of 3 or more.")
    r = np.clip(np.mean(zscore(x) * zscore(y)), -1.0, 1.0)
    return Correlation(r, scipy.special.betaincc(0.5, x.size / 2 - 1, r * r))


@dataclass(frozen=True)
class Regression:
    """As SciPy's result does, it unpacks to the first five."""

    slope: Any
    intercept: Any
    rvalue: Any
    pvalue: Any
    stderr: Any
    intercept_stderr: Any

    def __iter__(self) -> Iterator[Any]:
        return iter((self.slope, self.intercept, self.rvalue, self.pvalue, self.stderr))

    def __getitem__(self, key: int | slice) -> Any:
        return tuple(self)[key]


def linregress(x: Any, y: Any) -> Regression:
    x, y = floats(x), floats(y)
    r, pvalue = pearsonr(x, y)
    across, up = x - np.mean(x), y - np.mean(y)
    spread = across @ across
    slope = across @ up / spread
    error = np.sqrt(np.sum((up - slope * across) ** 2) / (x.size - 2) / spread)
    intercept = np.mean(y) - slope * np.mean(x)
    return Regression(slope, intercept, r, pvalue, error, error * np.sqrt(np.mean(x * x)))


STATISTICS: dict[str, Function] = {
    each.__name__: each for each in (gmean, kurtosis, linregress, pearsonr, sem, skew, zscore)
}
