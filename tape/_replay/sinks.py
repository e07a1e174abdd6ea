"""Results that are wanted only to be added to something: the totals over paths, or a loop's sums.

The adjoint of a matrix or a table that all paths share is large, and mostly zero on each path.
Adding its pieces straight to the target means that it is never laid out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.operands import shape_of
from .._core.operation import ITEM, Operation
from .._core.recording import Node
from .._numpy.elementwise import ADD
from .._numpy.moves import COPY, PLACE, RESHAPE, TRANSPOSE, is_basic
from .views import View

Sink = tuple[Any, View]  # an operand, and the target of the same shape to add it to
# Each entry of their operands lands in the result with a weight of 1.
_TRANSPARENT = (ADD, COPY, PLACE, RESHAPE, TRANSPOSE)


class Uses(NamedTuple):
    """Of a loop's results, by number: those that are read, and the targets to add others to."""

    read: set[int]
    targets: dict[int, list[View]]


class Sinks:
    """Which of the `steps` are added to which targets, and which need not be computed for it.

    `targets`: nodes to compute, and then add. `added`: nodes that have a rule to add themselves.
    `skipped`: nodes whose operands are added in their place. `others`: constants and earlier nodes.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        steps: Sequence[int],
        results: Sequence[Any],
        sinks: Sequence[Sink],
        additions: Container[Operation],
        loops: Container[Operation],
    ) -> None:
        self.targets: dict[int, list[View]] = defaultdict(list)
        self.added: dict[int, list[View]] = {}
        self.skipped: set[int] = set()
        self.others: list[Sink] = []
        self.uses: dict[int, Uses] = defaultdict(lambda: Uses(set(), defaultdict(list)))
        self._nodes, self._steps = nodes, set(steps)
        for sink in sinks:
            self._send(*sink)
        items = [
            at
            for at in steps
            if nodes[at].operation is ITEM and nodes[nodes[at].operands[0]].operation in loops
        ]
        if sinks:
            self._move_back(steps, results, additions, set(items))
        for item in items:
            if item not in self.skipped:
                self.uses[nodes[item].operands[0]].read.add(nodes[item].params["index"])

    def _send(self, operand: Any, target: View) -> None:
        if type(operand) is int and operand in self._steps:
            self.targets[operand].append(target)
        else:
            self.others.append((operand, target))

    def _move_back(
        self,
        steps: Sequence[int],
        results: Sequence[Any],
        additions: Container[Operation],
        items: set[int],
    ) -> None:
        nodes = self._nodes
        operands_read = (each for step in steps for each in nodes[step].operands)
        readers = Counter(each for each in (*operands_read, *results) if type(each) is int)
        # A plain sum is better added up in its lanes first, so only these are split into terms.
        gains = set(items)
        for step in steps:
            operation, _, operands, _, _ = nodes[step]
            passes_on = operation in _TRANSPARENT and any(
                type(x) is int and x in gains for x in operands
            )
            if passes_on or operation in additions or operation is PLACE:
                gains.add(step)
        for step in sorted(gains, reverse=True):
            operation, _, operands, params, _ = nodes[step]
            if readers[step] or step not in self.targets:
                continue
            if operation in additions:
                self.added[step] = self.targets.pop(step)
            elif step in items:
                self.uses[operands[0]].targets[params["index"]] += self.targets.pop(step)
                self.skipped.add(step)
            else:
                shares = [self._shares(nodes[step], target) for target in self.targets[step]]
                if all(None not in each for each in shares):
                    del self.targets[step]
                    for each in shares:
                        for operand, share in zip(operands, each, strict=True):
                            self._send(operand, share)  # type: ignore[arg-type]
                    readers.subtract(each for each in operands if type(each) is int)
                    self.skipped.add(step)

    def _shares(self, node: Node, target: View) -> list[View | None]:
        """Where in the target each operand lands; None if no view says it."""
        operation, value, operands, params, _ = node
        shapes = [shape_of(self._nodes[x].value if type(x) is int else x) for x in operands]
        if operation is RESHAPE:
            return [target.reshaped(shapes[0])]
        if operation is TRANSPOSE:
            return [target.transposed(np.argsort(params["axes"]).tolist())]
        if operation is PLACE:
            places = [target.sliced(*key) if is_basic(key) else None for key in params["keys"]]
        else:
            places = [target if np.asarray(value).dtype.kind == "f" else None] * len(operands)
        pairs = zip(places, shapes, strict=True)
        return [place if place and place.shape == shape else None for place, shape in pairs]
