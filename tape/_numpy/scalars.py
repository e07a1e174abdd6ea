"""Short cuts for long Python loops of scalars, where every bytecode and every tuple shows.

They work on Python's floats, and hand over to the general code for anything unusual.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active, ActiveFloat
from .._core.operation import Operation
from .._core.recording import NO_PARAMS
from .._core.slopes import Slopes
from . import methods as methods  # the general operators, which these fall back on
from .elementwise import ADD, DIVIDE, MULTIPLY, NEGATIVE, SUBTRACT, Elementwise
from .registry import RULES, Method


def _operator(operation: Operation, flipped: bool, general: Method) -> Any:
    def method(self: Any, other: Any) -> Any:
        recording = self._recording
        if type(other) is ActiveFloat and other._recording is recording and not flipped:
            a, b = self._value, other._value
            first, second = self._node, other._node
        elif type(other) is not float:
            if type(other) is int or type(other) is np.float64:
                return method(self, float(other))
            return general(self, other)
        elif flipped:
            a, b = other, self._value
            first, second = None, self._node
        else:
            a, b = self._value, other
            first, second = self._node, None

        if operation is MULTIPLY:
            value, slope, other_slope = a * b, b, a
        elif operation is ADD:
            value, slope, other_slope = a + b, 1.0, 1.0
        elif operation is SUBTRACT:
            value, slope, other_slope = a - b, 1.0, -1.0
        elif b:
            value, slope, other_slope = a / b, 1.0 / b, -a / b / b
        else:  # Python's floats raise where NumPy's give infinity
            return general(self, other)

        result = ActiveFloat()
        result._recording = recording
        result._value = value
        if recording.is_swept_once:
            node = Slopes()
            node.value = value
            node.first = first
            node.slope = slope
            node.second = second
            node.other_slope = other_slope
            nodes = recording.nodes
            result._node = position = len(nodes)
            nodes.append(node)
            if nodes[position] is node:  # unless another thread got in between
                return result
        operands = a if first is None else first, b if second is None else second
        result._node = recording.append(operation, value, operands, NO_PARAMS)
        return result

    return method


def _function_of(x: Any, operation: Operation, value: float) -> Any:
    result = ActiveFloat()
    result._recording = recording = x._recording
    result._node = recording.append(operation, value, (x._node,), NO_PARAMS)
    result._value = value
    return result


_general_ufunc = vars(Active)["__array_ufunc__"]


def _ufunc(self: Any, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
    operation: Any = RULES.get(ufunc)
    if (
        len(args) == 1
        and not kwargs
        and method == "__call__"
        and type(operation) is Elementwise
        and operation.partials
    ):
        try:
            return _function_of(self, operation, float(ufunc(self._value)))
        except (ArithmeticError, Warning) as error:  # the caller traps floating-point errors
            self._recording.note_failure(error, (self._node,))
            raise
    return _general_ufunc(self, ufunc, method, *args, **kwargs)


_METHODS = {
    "__array_ufunc__": _ufunc,
    "__neg__": lambda self: (
        self * -1.0 if self._recording.is_swept_once else _function_of(self, NEGATIVE, -self._value)
    ),
}
for _name, _operation in {"add": ADD, "sub": SUBTRACT, "mul": MULTIPLY, "truediv": DIVIDE}.items():
    for _flipped, _dunder in (False, f"__{_name}__"), (True, f"__r{_name}__"):
        _METHODS[_dunder] = _operator(_operation, _flipped, getattr(Active, _dunder))
for _name, _method in _METHODS.items():
    setattr(ActiveFloat, _name, _method)
