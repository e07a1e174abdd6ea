"""The node of a loop, and how to make one.

Its operands are the first `carries`, the `xs`, which give each step a row, and constants. Its body
takes the same, with a row of each of the xs. It gives the next carries, then `ys`, which are
stacked over the steps, then `sums`, which are added up over them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checkpoints.call import UserOperation
from .._checkpoints.tridiagonal import FACTOR_TRIDIAGONAL, SOLVE_TRIDIAGONAL
from .._core.active import Active, plain, position_of, wrap
from .._core.body import Body, BodyWindow
from .._core.operands import shape_of, stored_form
from .._core.operation import ITEM, Operation, unpack
from .._core.recording import Node, Recording
from .._numpy.reductions import SUM
from .._replay.masks import COSTLY

Values = list[Any]
_SLOW = {
    *COSTLY,
    *("exp", "expm1", "log", "log1p", "power", "tanh", "sqrt", "searchsorted"),
    *("norm_cdf", "norm_ppf"),
}
_MOST_KEPT = 8  # entries of such a function's result; more would crowd the cache
_LEAST_REDUCED = 16  # entries, in a reduction whose result is worth keeping for the way back


class Loop(NamedTuple):
    length: int
    reverse: bool
    carries: int
    xs: int
    sums: int

    @property
    def steps(self) -> range:
        """The rows of the xs, in the order that they are taken."""
        return range(self.length)[:: -1 if self.reverse else 1]

    def operands(self, operands: Sequence[Any]) -> tuple[Values, Values, Values]:
        """The carries, the xs and the constants; or whatever stands for each of those."""
        stop = self.carries + self.xs
        return [*operands[: self.carries]], [*operands[self.carries : stop]], [*operands[stop:]]

    def results(self, results: Sequence[Any]) -> tuple[Values, Values, Values]:
        """The carries, the ys and the sums."""
        stop = len(results) - self.sums
        return [*results[: self.carries]], [*results[self.carries : stop]], [*results[stop:]]

    def first_arguments(self, operands: Sequence[Any]) -> Values:
        """The plain carries and rows of the first step."""
        carries, xs, _ = self.operands(list(map(plain, operands)))
        return [*carries, *(stored_form(each[self.steps[0]]) for each in xs)]


# The key is `body.is_pure`: true unless a step calls outside code. The rules of these operations
# record loops themselves, so `evaluation`, `derivatives` and `lowering` attach them later.
SCANS: dict[bool, Operation] = {
    True: Operation("scan", NotImplementedError, may_raise=True),
    False: UserOperation("scan", NotImplementedError, may_raise=True),
}


def is_scan(node: Node) -> bool:
    return node.operation is SCANS[True] or node.operation is SCANS[False]


class Recorded(NamedTuple):
    """A loop that is ready to run. Only the first `ys` of its ys were asked for."""

    body: Body
    loop: Loop
    operands: Values
    ys: int

    def run(self) -> tuple[Values, Values, Values]:
        scan = SCANS[self.body.is_pure]
        results = unpack(scan(*self.operands, body=self.body, loop=self.loop))
        carries, ys, sums = self.loop.results(results)
        return carries, ys[: self.ys], sums


Step = Callable[[Values, Values], tuple[Values, Values, Values]]


def record_loop(
    step: Step, carries: Values, xs: Values, outer: Recording | None, length: int, reverse: bool
) -> Recorded:
    """`step(carries, rows)` gives carries, ys and sums. It may use the Actives of `outer`.

    On a tape, the loop also stacks what the backward sweep will need, as further ys. A program
    drops those that it has no use for.
    """
    loop = Loop(length, reverse, len(carries), len(xs), 0)
    with BodyWindow(outer) as window, np.errstate(all="ignore"):
        arguments = list(map(window.argument, loop.first_arguments([*carries, *xs])))
        # The step gets Actives of its own, since assigning to an array moves it to another node.
        own, rows, _ = loop.operands([wrap(window.recording, each._node) for each in arguments])
        following, ys, sums = step(own, rows)
        nodes = window.recording.nodes
        kept = [each._node for each in arguments[: loop.carries]] if outer else []
        kept += [at for at, node in enumerate(nodes) if outer and is_costly(node, nodes)]
        stacked = {
            position_of(y) for y in ys if isinstance(y, Active) and y._recording.nodes is nodes
        }
        history = [wrap(window.recording, at) for at in kept if at not in stacked]
        body, constants = window.finish([*following, *ys, *history, *sums])
    window.recording.close()
    return Recorded(body, loop._replace(sums=len(sums)), [*carries, *xs, *constants], len(ys))


def is_costly(node: Node, nodes: Sequence[Node]) -> bool:
    """Whether a node takes far less to keep than to compute again."""
    operation, value, operands = node[:3]
    # A sum is kept, but never a maximum. Its adjoint goes to the entry that equals it, and an entry
    # that is computed again on the way back may round differently.
    if operation is SUM and type(operands[0]) is int:
        return np.size(nodes[operands[0]].value) >= _LEAST_REDUCED * np.size(value)
    if operation in (FACTOR_TRIDIAGONAL, SOLVE_TRIDIAGONAL):
        return True
    is_small = type(value) is not tuple and np.size(value) <= _MOST_KEPT
    return is_small and operation.pure and operation.name in _SLOW


class Dependents(set[int]):
    """The positions of the nodes that depend on `sources`.

    With `by_result`, each result of a loop is judged by itself. Otherwise they all depend on
    every operand of the loop.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        sources: Iterable[int],
        differentiably: bool,
        by_result: bool = True,
    ) -> None:
        super().__init__(sources)
        self._by_result = by_result
        self._nodes, self._differentiably, self._done = nodes, differentiably, 0
        self._results: dict[int, list[bool]] = {}

    def catch_up(self) -> Dependents:
        """Extend the set over the nodes that were recorded since the last call."""
        nodes = self._nodes
        for position in range(self._done, len(nodes)):
            operation, _, operands, params, _ = node = nodes[position]
            if not operation.differentiable and self._differentiably:
                continue
            flags = [type(each) is int and each in self for each in operands]
            if True not in flags:
                continue
            if self._by_result and is_scan(node):
                inside = reached(params["body"], params["loop"], flags, self._differentiably)
                self._results[position] = [each in inside for each in params["body"].outputs]
            results = self._results.get(operands[0]) if operation is ITEM else None
            if results is None or results[params["index"]]:
                self.add(position)
        self._done = len(nodes)
        return self


def reached(
    body: Body,
    loop: Loop,
    flags: Sequence[bool],
    differentiably: bool = False,
    by_result: bool = True,
) -> set[int]:
    """The body's nodes that depend on the flagged operands, in one step or over many."""
    sources = {position for position, flag in enumerate(flags) if flag}
    while True:
        found = Dependents(body.nodes, sources, differentiably, by_result).catch_up()
        carried = {number for number in range(loop.carries) if body.outputs[number] in found}
        if carried <= sources:
            return found
        sources |= carried


def sources_of(body: Body, loop: Loop, results: set[int]) -> set[int]:
    """The body's nodes that these of the loop's results come from, in one step or over many."""
    while True:
        found = {body.outputs[number] for number in results}
        for position in range(len(body.nodes) - 1, -1, -1):
            if position in found:
                found.update([each for each in body.nodes[position].operands if type(each) is int])
        carried = found.intersection(range(loop.carries))
        if carried <= results:
            return found
        results = results | carried


def entries_of(node: Node) -> int:
    """About how many numbers are computed for a node, with all those inside it."""
    _, value, _, params, _ = node
    if params.get("body") is None:
        return sum(map(np.size, value)) if type(value) is tuple else getattr(value, "size", 1)
    body = params["body"]
    return sum(map(entries_of, body.nodes[body.arity :])) * (
        params["loop"].length if is_scan(node) else 1
    )


def zeros_like(value: Any) -> Any:
    return stored_form(np.zeros(shape_of(value)))
