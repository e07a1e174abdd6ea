"""Special functions with an order or a shape, in which their derivative has no closed form.

They are analytic in those arguments, so a central difference of twelfth order gives about twelve
digits of a first derivative and ten of a second. The slopes in their other arguments are formulas.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.errors import TapeError
from .._core.operands import Floats
from .._core.recording import Recording
from .._core.window import Window, recording_of
from .elementwise import Elementwise, Formula

Orders = tuple[int, ...]  # the number of an argument, once for each derivative in it

_OFFSETS = range(-6, 7)
_HIGHEST_ORDER = 3


class Differenced(Elementwise):
    """`slopes[i](*operands)` is the slope in operand i, or None where it takes differences.

    A probability gives its `complement` too, whose differences keep their digits near 1. Its
    shapes must be positive, while the order of any other function may have either sign.
    """

    def __init__(
        self,
        name: str,
        function: Formula,
        *slopes: Formula | None,
        complement: Formula | None = None,
    ) -> None:
        partials = (functools.partial(self._partial, number) for number in range(len(slopes)))
        super().__init__(name, self._evaluate, *partials)
        self._function, self._slopes, self._complement = function, slopes, complement

    def _partial(self, number: int, y: Any, *operands: Any, orders: Orders = ()) -> Any:
        if (slope := self._slopes[number]) is not None:
            return _derivative(slope, operands, orders)
        if len(orders) == _HIGHEST_ORDER:
            raise TapeError(f"{self.name} has at most three derivatives in its order or shapes.")
        return self(*operands, orders=tuple(sorted((*orders, number))))

    def _evaluate(self, *values: Any, orders: Orders = ()) -> Any:
        if not orders:
            return self._function(*values)
        arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in values))
        with np.errstate(all="ignore"):
            if self._complement is None:
                return _differences(self._function, arrays, orders, is_positive=False)[()]
            result, is_high = np.empty(arrays[0].shape), self._function(*arrays) > 0.5
            sides = (self._function, ~is_high, 1.0), (self._complement, is_high, -1.0)
            for function, chosen, sign in sides:
                if chosen.any():
                    entries = [each[chosen] for each in arrays]
                    result[chosen] = sign * _differences(function, entries, orders, True)
        return result[()]


def _derivative(formula: Formula, operands: Sequence[Any], orders: Orders) -> Any:
    """Of a formula that acts entry by entry, in forward mode."""
    if not orders:
        return formula(*operands)
    args = list(operands)
    with Window(recording_of(args) or Recording()) as window:
        varied = args[orders[0]] = window.input(args[orders[0]])
        result = _derivative(formula, args, orders[1:])
    return window.tangents([varied], [np.ones(varied.shape)], [result])[0]


def _differences(f: Formula, arrays: Sequence[Floats], orders: Orders, is_positive: bool) -> Floats:
    steps = {number: _step(f, arrays, number, is_positive) for number in sorted(set(orders))}
    total = np.zeros(arrays[0].shape)
    for point in itertools.product(*(_stencil(orders.count(number)) for number in steps)):
        moved, weight = list(arrays), 1.0
        for (number, step), (offset, factor) in zip(steps.items(), point, strict=True):
            moved[number], weight = arrays[number] + offset * step, weight * factor
        total += weight * f(*moved)
    return total / math.prod(steps[number] for number in orders)


def _step(f: Formula, arrays: Sequence[Floats], number: int, is_positive: bool) -> Floats:
    """Small beside the way to the domain's edge, and beside the scale on which log f changes."""
    x = arrays[number]
    widest = x / 40 if is_positive else np.maximum(np.abs(x), 2.0) / 40
    probe = widest / 64
    below, at, above = (
        np.log(np.abs(f(*arrays[:number], x + k * probe, *arrays[number + 1 :])))
        for k in (-1, 0, 1)
    )
    rate = np.maximum(np.abs(above - below) / 2, 3 * np.sqrt(np.abs(above - 2 * at + below)))
    step = np.where(np.isfinite(rate), np.minimum(widest, probe / (8 * rate)), probe)
    return np.exp2(np.floor(np.log2(step)))  # a power of two, so that x + step is exact


@functools.cache
def _stencil(order: int) -> list[tuple[int, float]]:
    """The offsets and weights for one derivative, from Lagrange's polynomials."""
    found = []
    for offset in _OFFSETS:
        others = [each for each in _OFFSETS if each != offset]
        coefficient = np.poly(others)[-1 - order] * math.factorial(order)
        found.append((offset, coefficient / math.prod(offset - each for each in others)))
    return [pair for pair in found if pair[1]]
