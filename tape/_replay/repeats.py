"""Find the nodes that repeat an earlier expression, as derivative rules often do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._checkpoints.call import RECOMPUTED
from .._core.operation import INPUT, STOP_GRADIENT
from .._core.recording import Node
from .._numpy.elementwise import Elementwise
from .._numpy.moves import COPY


class Repeats:
    """`first[position]` is the first node known to have the same value on every replay."""

    def __init__(self) -> None:
        self.first: list[int] = []
        self._seen: dict[Any, int] = {}

    def catch_up(self, nodes: Sequence[Node]) -> None:
        first = self.first
        for position in range(len(first), len(nodes)):
            operation, _, operands, params, _ = nodes[position]
            # What a checkpoint computes again to save memory must not be found and kept.
            is_alias = (
                operation in (INPUT, STOP_GRADIENT, COPY) and params.get("name") != RECOMPUTED
            )
            if is_alias and operands:
                first.append(first[operands[0]])
            elif isinstance(operation, Elementwise) and not params:
                key = operation, *(first[x] if type(x) is int else _constant(x) for x in operands)
                first.append(self._seen.setdefault(key, position))
            else:
                first.append(position)


def _constant(value: Any) -> Any:
    return (value.hex() if type(value) is float else id(value),)
