"""An Active array with no axes, as `np.asarray(x)` makes of a number.

A function that takes a number or an array starts that way, and then indexes, masks and assigns.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active, ActiveFloat, wrap
from .._core.errors import TapeError
from .._core.operands import operand_from
from .complex import Complex
from .registry import HAS_LABELS, Method


class NoAxes(Active):
    """Unlike a scalar it can be indexed, and assignment changes it under all its names."""

    __slots__ = ()

    def _number(self) -> Any:
        return wrap(self._recording, self._node)

    def __getitem__(self, key: Any) -> Any:
        if key is ...:
            return self
        return self._number() if type(key) is tuple and not key else self._row()[_on_a_row(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        row = self._row()
        row[_on_a_row(key)] = value
        number = row[0]
        if number._recording is not self._recording:
            raise TapeError(
                "The body of a checkpoint, a scan or a solver assigns to an array from outside "
                "it. Return the new value instead, or work on a copy."
            )
        self._node, self._value = number._node, number._value

    def _row(self) -> Any:
        return self._number().reshape(1).copy()

    def copy(self, order: str = "C") -> Any:
        return without_axes(self._number())

    def fill(self, value: Any) -> None:
        self[...] = value

    def tolist(self) -> Any:
        return self._number()


def is_scalar(x: Active | Complex) -> bool:
    return not x.ndim and type(x) is not NoAxes


def as_number(x: Any) -> Any:
    """An Active array with no axes as a scalar, and anything else as it is."""
    return x[()] if type(x) is NoAxes else x


def without_axes(result: Any) -> Any:
    """For a function whose result in NumPy is an array, even where it has no axes."""
    if type(result) is not ActiveFloat:
        return result
    array = object.__new__(NoAxes)
    array._recording, array._node, array._value = result._recording, result._node, result._value
    return array


def _on_a_row(key: Any) -> Any:
    """The key that does the same to an array of shape (1,)."""
    if key is None or key is ... or (type(key) is tuple and not key):
        return ...
    if isinstance(key, Active | bool | np.bool_) and np.result_type(key) == np.bool_:
        return np.reshape(operand_from(key), 1)
    raise IndexError("too many indices for array: array is 0-dimensional")


def _in_place(function: Callable[[Any, Any], Any]) -> Method:
    def method(self: NoAxes, other: Any) -> Any:
        self[...] = function(self._number(), other)
        return self

    return method


HAS_LABELS[NoAxes] = False
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    setattr(NoAxes, f"__i{_name}__", _in_place(getattr(operator, _name)))
