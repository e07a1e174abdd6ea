"""Short cuts for long Python loops of scalars, where every bytecode and every tuple shows.

They work on Python's floats, and hand over to the general code for anything unusual. Where a
recording `is_swept_once`, a node needs no more than its two slopes, and is a single flat tuple:
`(_SLOPES, value, (), operand, slope, operand, slope)`, with None for an operand that is constant.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active, ActiveFloat, Method
from .._core.dispatch import RULES, implements
from .._core.operation import Operation
from .._core.recording import NO_PARAMS
from .elementwise import ADD, DIVIDE, MULTIPLY, NEGATIVE, SUBTRACT, Elementwise


class _Slopes:
    differentiable = True


_SLOPES = _Slopes()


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

        node: tuple[Any, ...]
        if operation is MULTIPLY:
            node = _SLOPES, a * b, (), first, b, second, a
        elif operation is ADD:
            node = _SLOPES, a + b, (), first, 1.0, second, 1.0
        elif operation is SUBTRACT:
            node = _SLOPES, a - b, (), first, 1.0, second, -1.0
        elif b:
            node = _SLOPES, a / b, (), first, 1.0 / b, second, -a / b / b
        else:  # Python's floats raise where NumPy's give infinity
            return general(self, other)

        result = ActiveFloat()
        result._recording = recording
        result._value = node[1]
        if recording.is_swept_once:
            nodes = recording.nodes
            result._node = position = len(nodes)
            nodes.append(node)
            if nodes[position] is node:  # unless another thread got in between
                return result
        operands = a if first is None else first, b if second is None else second
        result._node = recording.append(operation, node[1], operands, NO_PARAMS)
        return result

    return method


def _function_of(x: Any, operation: Operation, value: float) -> Any:
    result = ActiveFloat()
    result._recording = recording = x._recording
    result._node = recording.append(operation, value, (x._node,), NO_PARAMS)
    result._value = value
    return result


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
    return Active.__array_ufunc__(self, ufunc, method, *args, **kwargs)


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


@implements("through_floats")
def through_floats(nodes: list[Any], adjoints: list[Any], stop: int) -> int:
    """Sweep backward over the scalar nodes just before `stop`, and return the first other."""
    for position in range(stop - 1, -1, -1):
        node, bar = nodes[position], adjoints[position]
        if node[0] is _SLOPES:
            if bar is None:
                continue
            _, _, _, first, slope, second, other_slope = node
            adjoints[position] = None
        elif type(bar) is not float or node[3]:
            return position
        else:
            operation, y, operands, _, _ = node
            try:
                first = operands[0]
                a = nodes[first][1] if type(first) is int else first
                if len(operands) == 1:
                    slope, second = float(operation.partials[0](y, a)), None
                else:
                    (_, second), (in_first, in_second) = operands, operation.partials
                    b = nodes[second][1] if type(second) is int else second
                    first = first if type(first) is int else None
                    second = second if type(second) is int else None
                    slope = 0.0 if first is None else float(in_first(y, a, b))
                    other_slope = 0.0 if second is None else float(in_second(y, a, b))
            except (ArithmeticError, LookupError, TypeError, ValueError):  # none, or not on floats
                return position
        # As in `chain`, a zero beats an infinite or NaN factor.
        if first is not None:
            share, total = bar * slope if bar and slope else 0.0, adjoints[first]
            adjoints[first] = share if total is None else total + share
        if second is not None:
            share, total = bar * other_slope if bar and other_slope else 0.0, adjoints[second]
            adjoints[second] = share if total is None else total + share
    return -1
