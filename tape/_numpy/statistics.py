"""Variances, covariances, quantiles, and the reductions that skip NaN."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .elementwise import is_whole
from .reductions import axes_of, count_of, merge_last, reduction
from .registry import RULES, implements
from .shapes import moveaxis


@implements(np.var)
def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    squares = np.square(a - np.mean(a, axis, keepdims=True))
    return np.sum(squares, axis, keepdims=keepdims) / max(count_of(a, axes_of(a, axis)) - ddof, 0)


@implements(np.std)
def _std(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


@implements(np.average)
def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = operand_from(a), operand_from(weights)
    if a.shape != weights.shape:
        if axis is None or weights.shape != (a.shape[axis],):
            raise ValueError(f"Weights of shape {weights.shape} do not fit shape {a.shape}.")
        a, axis = moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@implements(np.cov)
def _cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    given = [operand_from(each) for each in (m, y) if each is not None]
    rows = np.vstack([each if rowvar else each.T for each in given])
    centred = rows - rows.mean(axis=1, keepdims=True)
    freedom = rows.shape[1] - (int(not bias) if ddof is None else ddof)
    return np.squeeze(centred @ centred.T / max(freedom, 0))


@implements(np.corrcoef)
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = np.atleast_2d(_cov(x, y, rowvar))
    deviations = np.sqrt(np.diagonal(covariance))
    return np.squeeze(covariance / deviations[:, None] / deviations)


@implements(np.quantile)
def _quantile(a: Any, q: Any, axis: Any = None, *, method: str = "linear") -> Any:
    a, q = operand_from(a), operand_from(q)
    if method != "linear" or isinstance(q, Active):
        raise TapeError("On Actives, a quantile takes plain levels and the method 'linear'.")
    if not np.all((q >= 0) & (q <= 1)):
        raise ValueError("Quantiles must be in the range [0, 1]")
    ordered = moveaxis(np.sort(merge_last(a, axes_of(a, axis))), -1, 0)
    position = np.multiply(q, len(ordered) - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    weight = np.reshape(position - below, np.shape(q) + (1,) * (ordered.ndim - 1))
    # The weights are never 0, which beside an infinite entry would give NaN.
    weight = np.where(weight == 0, 0.5, weight)
    between = (1 - weight) * ordered[below] + weight * ordered[above]
    return np.where(np.isnan(ordered[-1]), np.nan, between)


@implements(np.percentile)
def _percentile(a: Any, q: Any, axis: Any = None, *, method: str = "linear") -> Any:
    return _quantile(a, np.divide(q, 100), axis, method=method)


def without_nan(a: Any, fill: float) -> Any:
    return a if is_whole(a) else np.where(np.isnan(a), fill, a)


@implements(np.nanvar)
def _nanvar(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    squares = np.square(np.where(np.isnan(a), 0.0, a - np.nanmean(a, axis, keepdims=True)))
    freedom = np.sum(~np.isnan(a), axis, keepdims=keepdims) - ddof
    return np.sum(squares, axis, keepdims=keepdims) / np.where(freedom > 0, freedom, np.nan)


@implements(np.nanstd)
def _nanstd(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_nanvar(a, axis, ddof=ddof, keepdims=keepdims))


def _nan_extremum(reduce: Any, neutral: float) -> Any:
    def extremum(a: Any, axis: Any) -> Any:
        found = reduce(without_nan(a, neutral), axis)
        return found if is_whole(a) else np.where(np.all(np.isnan(a), axis), np.nan, found)

    return extremum


reduction(lambda a, axis: _quantile(a, 0.5, axis), np.median)
reduction(lambda a, axis: np.sum(without_nan(a, 0.0), axis), np.nansum)
reduction(lambda a, axis: np.nansum(a, axis) / np.sum(~np.isnan(a), axis), np.nanmean)
reduction(_nan_extremum(np.max, -np.inf), np.nanmax)
reduction(_nan_extremum(np.min, np.inf), np.nanmin)
reduction(lambda a, axis: np.prod(without_nan(a, 1.0), axis), np.nanprod)
RULES[np.nancumsum] = lambda a, axis=None: np.cumsum(without_nan(a, 0.0), axis)
RULES[np.nancumprod] = lambda a, axis=None: np.cumprod(without_nan(a, 1.0), axis)
