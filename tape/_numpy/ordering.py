"""Sorting, searching and interpolation, whose indices are recomputed on every replay."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active, plain
from .._core.operands import operand_from
from .._core.operation import STOP_GRADIENT, Operation
from .reductions import along_last_axis, axes_of, merge_last
from .registry import implements
from .views import on_tape


class Ranking(Operation):
    """Its result is an index, which jumps as the operands move."""

    jumps = True


def _first_attaining(x: Any, extreme: Any) -> Any:
    size = x.shape[-1]
    return np.min(np.where((x == extreme) | np.isnan(x), np.arange(size), size), axis=-1)


# All but SEARCHSORTED run along the last axis.
ARGSORT = Ranking("argsort", lambda x: np.argsort(x, kind="stable"))
ARGMAX = Ranking(
    "argmax",
    lambda x: np.argmax(x, axis=-1),
    expand=lambda x: _first_attaining(x, np.max(x, axis=-1, keepdims=True)),
)
ARGMIN = Ranking(
    "argmin",
    lambda x: np.argmin(x, axis=-1),
    expand=lambda x: _first_attaining(x, np.min(x, axis=-1, keepdims=True)),
)
SEARCHSORTED = Ranking("searchsorted", np.searchsorted)


@implements(np.argsort)
def _argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return along_last_axis(ARGSORT, a, axis)


@implements(np.sort)
def _sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    # The sorted values are continuous, so the order is no jump to warn of.
    return along_last_axis(lambda x: np.take_along_axis(x, ARGSORT(STOP_GRADIENT(x)), -1), a, axis)


# A sorted array is partitioned about every entry, and replay finds only the ranks that are used.
@implements(np.partition)
def _partition(a: Any, kth: Any, axis: int | None = -1) -> Any:
    np.partition(np.zeros(a.size if axis is None else a.shape[axis]), kth)  # checks kth
    return _sort(a, axis)


@implements(np.argpartition)
def _argpartition(a: Any, kth: Any, axis: int | None = -1) -> Any:
    np.partition(np.zeros(a.size if axis is None else a.shape[axis]), kth)
    return _argsort(a, axis)


def _arg_extremum(function: Any, operation: Operation) -> None:
    @implements(function)
    def rule(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
        axes = axes_of(a, axis)
        found = operation(merge_last(a, axes))
        return np.expand_dims(found, axes) if keepdims else found


_arg_extremum(np.argmax, ARGMAX)
_arg_extremum(np.argmin, ARGMIN)


@implements(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return SEARCHSORTED(a, v, side=side)


@implements(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins, side = operand_from(bins), "left" if right else "right"
    if bins[0] > bins[-1]:
        return len(bins) - SEARCHSORTED(bins[::-1], x, side=side)
    return SEARCHSORTED(bins, x, side=side)


@implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = map(operand_from, (x, xp, fp))
    if np.ndim(xp) != 1 or np.shape(xp) != np.shape(fp) or not len(xp):
        raise ValueError("xp and fp must be one-dimensional, not empty, and of the same length.")
    like = next(each for each in (x, xp, fp) if isinstance(each, Active))
    # A flat cell at each end. No x falls in a cell of no width, so a repeated knot is a step.
    before = np.maximum(np.arange(len(xp) + 1) - 1, 0)
    knots, heights = on_tape(1.0 * xp, like), on_tape(1.0 * fp, like)
    with np.errstate(all="ignore"):
        slopes = np.concatenate([[0.0], np.diff(heights) / np.diff(knots), [0.0]])
    has_step = not np.diff(plain(knots)).all()  # whose jump `simulate` must find
    # The slope does jump as a knot moves, which matters where it is differentiated in turn.
    table = (
        knots
        if has_step or (like._recording.order > 1 and like._recording.on_derivative)
        else STOP_GRADIENT(knots)
    )
    cell = SEARCHSORTED(table, x if has_step else STOP_GRADIENT(x), side="right")
    offset = np.clip(x, -1e300, 1e300) - knots[before][cell]
    result = heights[before][cell] + slopes[cell] * offset
    if left is not None:
        result = np.where(x < xp[0], left, result)
    return result if right is None else np.where(x > xp[-1], right, result)
