"""`Body`: a user's function, recorded once so that it never has to be called again.

A checkpoint and a scan both run their function later, when whatever it read from the world
around it may have changed. So they keep the operations that it made, and apply those instead.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .active import Active, plain, position_of, wrap
from .operands import operand_from, shape_of, stored_form
from .operation import CAPTURE, GUARD, INPUT, captured, leaf
from .recording import NO_PARAMS, Node, Recording
from .window import Window


class GuardFailed(Exception):
    """Python would have gone another way with these inputs."""


class Body:
    """The operations of a function, without the numbers that they met.

    The first `arity` nodes are its operands. A node's value only shows a shape and a type, but
    for a guard's, which is what Python saw. Equal recordings share one Body, so a Body can stand
    in a cache's key, and a thousand calls of one checkpoint keep a single copy.
    """

    def __init__(self, nodes: list[Node], arity: int, outputs: list[int]) -> None:
        self.nodes, self.arity, self.outputs = nodes, arity, outputs

    @functools.cached_property
    def _last_uses(self) -> list[set[int]]:
        """For each node, the operands that no later node needs."""
        needed, found = set(self.outputs), []
        for node in reversed(self.nodes):
            found.append({each for each in node[2] if type(each) is int} - needed)
            needed |= found[-1]
        return found[::-1]

    def __call__(self, *operands: Any) -> list[Any]:
        """The outputs for these operands, which may be plain or Active."""
        values = list(operands)
        for position in range(self.arity, len(self.nodes)):
            operation, seen, references, params, _ = self.nodes[position]
            args = [values[each] if type(each) is int else each for each in references]
            if operation is GUARD and not np.array_equal(plain(args[0]), seen):
                raise GuardFailed
            values.append(stored_form(operation(*args, **params)))
            for each in self._last_uses[position]:
                values[each] = None
        return [values[each] for each in self.outputs]


_bodies: weakref.WeakValueDictionary[Hashable, Body] = weakref.WeakValueDictionary()


class BodyWindow(Window):
    """Records a function apart from the `outer` tape, on which it will be one node."""

    def __init__(self, outer: Recording | None) -> None:
        super().__init__(Recording(keeps_sites=True, replayed=True, outer=outer))
        self._arguments: list[int] = []

    def argument(self, value: Any) -> Any:
        """An operand of the body. Unlike an input, it keeps the type that it has."""
        active = leaf(self.recording, INPUT, plain(operand_from(value)))
        self._arguments.append(active._node)
        return active

    def finish(self, results: Sequence[Any]) -> tuple[Body, list[Any]]:
        """The Body, and the operands that it takes after its arguments.

        Those are the Actives that it used from outside, and its float constants. With them left
        out, a new strike or time step gives the same Body.
        """
        recording = self.recording
        outputs = [
            position_of(captured(each, recording)) if isinstance(each, Active) else each
            for each in map(operand_from, results)
        ]
        nodes, outside = recording.nodes, {at: key for key, at in recording.captured.items()}
        effects = [at for at, node in enumerate(nodes) if node[0] is GUARD or node[0].may_raise]
        needed = recording.ancestors([*effects, *(x for x in outputs if type(x) is int)])
        moved = {position: number for number, position in enumerate(self._arguments)}
        extras: list[Any] = []
        steps: list[Node] = []

        def extra(value: Any) -> int:
            extras.append(value)
            return len(self._arguments) + len(extras) - 1

        def reference(operand: Any) -> Any:
            if type(operand) is int:
                return moved[operand]
            return extra(operand) if is_data(operand) else operand

        # Until the operands are counted, step n goes by the number ~n.
        for position, (operation, value, operands, params, site) in enumerate(nodes):
            if position in moved or not needed[position]:
                continue
            if operation is CAPTURE:
                moved[position] = extra(wrap(outside[position][1], outside[position][0]))
            elif not operands:
                moved[position] = extra(value)
            else:
                kept = value if operation is GUARD else blank(value)
                moved[position] = ~len(steps)
                steps.append((operation, kept, tuple(map(reference, operands)), params, site))
        outputs = [moved[each] if type(each) is int else extra(each) for each in outputs]
        given = [*(nodes[position][1] for position in self._arguments), *map(plain, extras)]

        def placed(operand: Any) -> Any:
            return len(given) + ~operand if type(operand) is int and operand < 0 else operand

        made: list[Node] = [(INPUT, blank(value), (), NO_PARAMS, None) for value in given]
        made += [(*step[:2], tuple(map(placed, step[2])), *step[3:]) for step in steps]
        body = Body(made, len(given), list(map(placed, outputs)))
        return _bodies.setdefault((*map(_node_key, made), *body.outputs), body), extras


def is_data(constant: Any) -> bool:
    """Whether a constant is best kept out of a program. Zeros and ones simplify it, and stay."""
    if type(constant) is float:
        return constant != 1 and constant != 0
    return constant.dtype.kind == "f"


def outline(value: Any) -> object:
    """A value's shape and type."""
    if type(value) is tuple:
        return tuple(map(outline, value))
    return (value.shape, value.dtype.char) if type(value) is np.ndarray else type(value)


def blank(value: Any) -> Any:
    """Zeros with a value's shape and type, which take no memory."""
    if type(value) is float:
        return 0.0
    if type(value) is tuple:
        return tuple(map(blank, value))
    return zeros(shape_of(value), value.dtype.char)


@functools.lru_cache(maxsize=4096)
def zeros(shape: tuple[int, ...], dtype: str = "d") -> Any:
    return stored_form(np.broadcast_to(np.zeros((), dtype), shape))


def frozen(value: Any) -> object:
    """A constant or a node's params as part of a key, equal only for the very same numbers."""
    kind = type(value)
    if kind is tuple or kind is list:
        return tuple([each if type(each) is int else frozen(each) for each in value])
    if kind is dict:
        return frozen(tuple(value.items()))
    if kind is slice:
        return kind, value.start, value.stop, value.step
    if kind is np.ndarray:
        return value.shape, value.dtype.char, value.tobytes()
    return kind, value.hex() if kind is float else value


def _node_key(node: Node) -> Hashable:
    operation, value, operands, params, site = node
    seen = frozen(value) if operation is GUARD else outline(value)
    # Two code objects compare equal even if they are from different files.
    where = site and (site[0].co_filename, *site)
    return operation, seen, frozen(operands), frozen(params) if params else None, where
