"""The quick backward sweep over scalars, where every bytecode shows."""

from __future__ import annotations

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from .recording import NO_PARAMS


class Slopes:
    """A node of scalar arithmetic that holds its partial derivatives, as on a classic AAD tape.

    It is enough where a recording `is_swept_once`. A constant operand's position is None.
    """

    __slots__ = ("first", "other_slope", "second", "slope", "value")
    value: float
    first: int | None
    slope: float
    second: int | None
    other_slope: float

    operation = SimpleNamespace(differentiable=True)  # all that a search of the nodes asks
    params, site = NO_PARAMS, None

    @property
    def operands(self) -> tuple[int | None, int | None]:
        return self.first, self.second

    def __iter__(self) -> Iterator[Any]:
        return iter((self.operation, self.value, self.operands, self.params, self.site))


def through_floats(nodes: list[Any], adjoints: list[Any], stop: int) -> int:
    """Sweep backward over the scalar nodes just before `stop`, and return the first other."""
    for position in range(stop - 1, -1, -1):
        node, bar = nodes[position], adjoints[position]
        if type(node) is Slopes:
            if bar is None:
                continue
            first, slope = node.first, node.slope
            second, other_slope = node.second, node.other_slope
            adjoints[position] = None
        elif type(bar) is not float or node.params:
            return position
        else:
            operation, y, operands, _, _ = node
            try:
                first = operands[0]
                a = nodes[first].value if type(first) is int else first
                if len(operands) == 1:
                    slope, second = float(operation.partials[0](y, a)), None
                else:
                    (_, second), (in_first, in_second) = operands, operation.partials
                    b = nodes[second].value if type(second) is int else second
                    first = first if type(first) is int else None
                    second = second if type(second) is int else None
                    slope = 0.0 if first is None else float(in_first(y, a, b))
                    other_slope = 0.0 if second is None else float(in_second(y, a, b))
            except (ArithmeticError, LookupError, TypeError, ValueError):  # none, or not on floats
                return position
        # As everywhere in the chain rule, a zero beats an infinite or NaN factor.
        if first is not None:
            share, total = bar * slope if bar and slope else 0.0, adjoints[first]
            adjoints[first] = share if total is None else total + share
        if second is not None:
            share, total = bar * other_slope if bar and other_slope else 0.0, adjoints[second]
            adjoints[second] = share if total is None else total + share
    return -1
