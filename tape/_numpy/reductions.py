"""Sums, products, means, extrema and their cumulative forms."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .._core.operands import operand_from
from .._core.operation import Operation
from .elementwise import CHAIN, add_up, as_entry_of, chain, is_whole
from .moves import BROADCAST, RESHAPE, Linear
from .registry import RULES, implements
from .shapes import moveaxis
from .views import untied

Axes = tuple[int, ...]


def _with_axes(reduced: Any, x: Any, axis: Axes) -> Any:
    """A reduction of `x`, shaped to broadcast against it."""
    if axis == tuple(range(len(axis))):
        return reduced
    return RESHAPE(reduced, shape=tuple(1 if a in axis else n for a, n in enumerate(x.shape)))


SUM = Linear(
    "sum",
    lambda x, axis: np.add.reduce(x, axis),
    lambda bar, y, operands, wanted, axis: (
        BROADCAST(_with_axes(bar, operands[0], axis), shape=operands[0].shape),
    ),
)


def _extremum(name: str, ufunc: Any) -> Operation:
    def shares(y: Any, x: Any, axis: Axes) -> Any:
        attains = x == _with_axes(y, x, axis)
        return attains * _with_axes(1.0 / SUM(attains, axis=axis), x, axis)  # ties share equally

    return Operation(
        name,
        lambda x, axis: ufunc.reduce(x, axis),
        lambda bar, y, operands, wanted, axis: (
            chain(_with_axes(bar, operands[0], axis), shares(y, operands[0], axis)),
        ),
        lambda tangents, y, operands, axis: SUM(
            chain(tangents[0], shares(y, operands[0], axis)), axis=axis
        ),
    )


MAX, MIN = _extremum("max", np.maximum), _extremum("min", np.minimum)


def _shifted(x: Any, first: float) -> Any:
    """Each entry's predecessor along the last axis."""
    return np.concatenate([np.full((*x.shape[:-1], 1), first), x], axis=-1)[..., :-1]


def _recur(factors: Any, terms: Any) -> Any:
    totals = np.array(terms, dtype=float)
    for step in range(1, totals.shape[-1]):
        totals[..., step] += CHAIN.evaluate(factors[..., step], totals[..., step - 1])
    return totals


def _recur_backward(factors: Any, bar: Any) -> Any:
    return RECURRENCE(_shifted(factors[..., ::-1], 0.0), bar[..., ::-1])[..., ::-1]


def _vjp_recurrence(bar: Any, y: Any, operands: Any, wanted: Any) -> tuple[Any, Any]:
    terms_bar = _recur_backward(operands[0], bar)
    return chain(terms_bar, _shifted(y, 0.0)) if wanted[0] else None, terms_bar


def _jvp_recurrence(tangents: Any, y: Any, operands: Any) -> Any:
    by_factors = None if tangents[0] is None else chain(tangents[0], _shifted(y, 0.0))
    return RECURRENCE(operands[0], add_up([by_factors, tangents[1]]))


# The next three run along the last axis. RECURRENCE is y[i] = terms[i] + factors[i] * y[i - 1],
# which differentiates a product without dividing by a factor that may be zero.
RECURRENCE: Operation = Operation("recurrence", _recur, _vjp_recurrence, _jvp_recurrence)
CUMSUM: Linear = Linear(
    "cumsum",
    lambda x: np.cumsum(x, axis=-1),
    lambda bar, y, operands, wanted: (CUMSUM(bar[..., ::-1])[..., ::-1],),
)
CUMPROD = Operation(
    "cumprod",
    lambda x: np.cumprod(x, axis=-1),
    lambda bar, y, operands, wanted: (chain(_recur_backward(operands[0], bar), _shifted(y, 1.0)),),
    lambda tangents, y, operands: RECURRENCE(operands[0], chain(tangents[0], _shifted(y, 1.0))),
)


def axes_of(a: Any, axis: Any) -> Axes:
    return (
        tuple(range(a.ndim)) if axis is None else tuple(sorted(normalize_axis_tuple(axis, a.ndim)))
    )


def reduction(reduce: Callable[..., Any], *functions: Any) -> Callable[..., Any]:
    def rule(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        axis = axes_of(a, axis)
        reduced = reduce(a, axis=axis)
        if keepdims:
            return reduced.reshape([1 if each in axis else n for each, n in enumerate(a.shape)])
        return reduced

    return implements(*functions)(rule)


def _folding(reduce: Callable[..., Any], ufunc: Any, neutral: float, *functions: Any) -> None:
    """A reduction by a ufunc, which also takes NumPy's `initial` and `where`."""
    plain_rule = reduction(reduce)

    @implements(*functions)
    def rule(
        a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None, where: Any = True
    ) -> Any:
        is_extremum = math.isinf(neutral)
        if initial is not None and is_whole(a):  # NumPy converts it to the result's type
            initial = as_entry_of(a if is_extremum else 0, initial)
        if where is not True:
            # Integers have no infinity to stand for an entry that is left out.
            uses_initial = is_extremum and initial is not None and is_whole(a)
            a = np.where(where, a, initial if uses_initial else neutral)
        reduced = plain_rule(a, axis, keepdims=keepdims)
        return reduced if initial is None else ufunc(reduced, initial)


def along_last_axis(function: Callable[[Any], Any], a: Any, axis: int | None) -> Any:
    if axis is None:
        return function(a if a.ndim == 1 else a.reshape(-1))
    return untied(moveaxis(function(moveaxis(a, axis, -1)), -1, axis))


def merge_last(a: Any, axis: Axes) -> Any:
    """`a` with the given axes merged into one, at the end."""
    kept = [n for each, n in enumerate(a.shape) if each not in axis]
    moved = moveaxis(a, axis, range(-len(axis), 0))
    return moved if len(axis) == 1 else moved.reshape(*kept, count_of(a, axis))


def count_of(a: Any, axis: Axes) -> int:
    return math.prod(a.shape[each] for each in axis)


def _product(a: Any, axis: Axes) -> Any:
    if not count_of(a, axis):
        return SUM(a, axis=axis) + 1
    return untied(CUMPROD(merge_last(a, axis))[..., -1])


def _running(ufunc: Any) -> Callable[[Any], Any]:
    """A running extremum, by doubling the span that each entry covers."""

    def accumulate(x: Any) -> Any:
        span, x = 1, x.copy()
        while span < x.shape[-1]:
            x = np.concatenate([x[..., :span], ufunc(x[..., span:], x[..., :-span])], axis=-1)
            span *= 2
        return x

    return accumulate


_folding(SUM, np.add, 0, np.sum)
_folding(_product, np.multiply, 1, np.prod)
_folding(MAX, np.maximum, -np.inf, np.max, np.amax)
_folding(MIN, np.minimum, np.inf, np.min, np.amin)
reduction(lambda a, axis: SUM(a, axis=axis) / count_of(a, axis), np.mean)
reduction(lambda a, axis: MAX(a, axis=axis) - MIN(a, axis=axis), np.ptp)
reduction(lambda a, axis: SUM(a.astype(bool), axis=axis), np.count_nonzero)
reduction(lambda a, axis: SUM(a.astype(bool), axis=axis) != 0, np.any)
reduction(lambda a, axis: SUM(np.logical_not(a), axis=axis) == 0, np.all)
RULES[np.cumsum] = lambda a, axis=None: along_last_axis(CUMSUM, a, axis)
RULES[np.cumprod] = lambda a, axis=None: along_last_axis(CUMPROD, a, axis)
RULES[np.trace] = lambda a, offset=0, axis1=0, axis2=1: np.sum(
    np.diagonal(a, offset, axis1, axis2), axis=-1
)


def _ufunc_methods(ufunc: Any, reduce: Any, accumulate: Callable[[Any], Any]) -> None:
    RULES[ufunc, "reduce"] = lambda a, axis=0, keepdims=False: reduce(a, axis, keepdims=keepdims)
    RULES[ufunc, "accumulate"] = lambda a, axis=0: along_last_axis(accumulate, a, axis)


def _outer(ufunc: Any) -> None:
    def rule(a: Any, b: Any) -> Any:
        a, b = operand_from(a), operand_from(b)
        return ufunc(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)

    RULES[ufunc, "outer"] = rule


_ufunc_methods(np.add, np.sum, CUMSUM)
_ufunc_methods(np.multiply, np.prod, CUMPROD)
_ufunc_methods(np.maximum, np.max, _running(np.maximum))
_ufunc_methods(np.minimum, np.min, _running(np.minimum))
_ufunc_methods(np.logical_or, np.any, lambda x: CUMSUM(x.astype(bool)) != 0)
_ufunc_methods(np.logical_and, np.all, lambda x: CUMSUM(np.logical_not(x)) == 0)
for _ufunc in (np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum):
    _outer(_ufunc)
