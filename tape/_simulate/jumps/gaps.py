"""For each kind of switch: its outcomes, and for each a gap that is zero where it changes.

A gap need only be right close to its zero, and only on one side of it. Its sign and its scale do
not matter.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checkpoints.discrete import DISCRETE_QUANTILE, distance_to_step
from ..._core.active import Active
from ..._core.operands import operand_from
from ..._numpy.ordering import ARGMAX, ARGSORT
from ..._numpy.views import on_tape

# It takes the node's result, its operands and its params, and gives pairs of outcomes and gaps.
Gaps = Callable[..., list[tuple[Any, Any]]]


def _from_whole(x: Any) -> Any:
    return x - np.rint(x)


def _nearer(first: Any, second: Any) -> Any:
    return np.where(np.abs(first) <= np.abs(second), first, second)


def _of_truth(y: Any, *operands: Any) -> list[tuple[Any, Any]]:
    floats = [x for x in map(operand_from, operands) if np.result_type(x).kind == "f"]
    return [(x != 0, x) for x in floats]


def _of_signs(*operands: Any) -> list[tuple[Any, Any]]:
    return [(x > 0, x) for x in operands if isinstance(x, Active)]


def _of_quotient(y: Any, a: Any, b: Any) -> list[tuple[Any, Any]]:
    return [(np.floor(a / b), _from_whole(a / b))]


def _of_largest(y: Any, x: Any) -> list[tuple[Any, Any]]:
    """The lead over the runner-up. An entry in a lasting tie never overtakes, and is left out."""
    is_first = np.arange(x.shape[-1]) == np.expand_dims(y, -1)
    first = np.sum(np.where(is_first, x, 0.0), axis=-1, keepdims=True)
    others = np.where(x < first, x, -np.inf)
    is_second = np.arange(x.shape[-1]) == np.expand_dims(ARGMAX(others), -1)
    return [(y, first[..., 0] - np.sum(np.where(is_second, others, 0.0), axis=-1))]


def _of_order(y: Any, x: Any) -> list[tuple[Any, Any]]:
    """The distance to the nearest other value, since a whole group of ties may be overtaken."""
    x = np.take_along_axis(x, ARGSORT(x), -1)
    is_step, end = x[..., :-1] < x[..., 1:], np.full((*x.shape[:-1], 1), np.inf)
    below = np.concatenate([-end, np.where(is_step, x[..., :-1], -np.inf)], -1)
    above = np.concatenate([np.where(is_step, x[..., 1:], np.inf), end], -1)
    below = np.maximum.accumulate(below, axis=-1)
    above = np.minimum.accumulate(above[..., ::-1], axis=-1)[..., ::-1]
    return [(y, _nearer(x - below, above - x))]


def _of_lookup(y: Any, table: Any, x: Any, side: str) -> list[tuple[Any, Any]]:
    knots = on_tape(np.concatenate([[-np.inf], table, [np.inf]]), y)
    return [(y, _nearer(x - knots[y], x - knots[y + 1]))]


def _each(names: str, gaps: Gaps) -> dict[str, Gaps]:
    return dict.fromkeys(names.split(), gaps)


GAPS: dict[str, Gaps] = {
    **_each(
        "less less_equal greater greater_equal equal not_equal step",
        lambda y, a, b: [(y, 1.0 * a - b)],
    ),
    **_each("logical_not logical_and logical_or logical_xor", _of_truth),
    **_each("floor ceil trunc to_integer", lambda y, x: [(y, _from_whole(x))]),
    **_each("floor_divide remainder", _of_quotient),
    "rint": lambda y, x: [(y, _from_whole(x + 0.5))],
    "rounded": lambda y, x, decimals: [(y, _from_whole(x * 10.0**decimals + 0.5))],
    "sign": lambda y, x: [(y, x)],
    "arctan2": lambda y, a, b: [(np.less(a, 0), a)],
    "argmax": _of_largest,
    "argmin": lambda y, x: _of_largest(y, -x),
    "argsort": _of_order,
    "searchsorted": _of_lookup,
    DISCRETE_QUANTILE.name: lambda y, *args, **params: [(y, distance_to_step(y, *args, **params))],
    # These are switches only where `hidden` finds that they may make a jump.
    **_each("absolute square multiply power sqrt log log2 log10", lambda y, *xs: _of_signs(*xs)),
    **_each("maximum minimum", lambda y, a, b: _of_signs(a - b)),
    **_each("arcsin arccos arccosh", lambda y, x: _of_signs(np.abs(x) - 1)),
    "log1p": lambda y, x: _of_signs(x + 1),
    "divide": lambda y, a, b: _of_signs(b),
}
