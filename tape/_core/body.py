"""`Body`: a user's function, recorded once so that it never has to be called again.

A checkpoint and a scan both run their function later, when whatever it read from the world
around it may have changed. So they keep the operations that it made, and apply those instead.
"""

from __future__ import annotations

import functools
import itertools
import operator
import weakref
import zlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .active import Active, ActiveFloat, plain, position_of, wrap
from .operands import operand_from, shape_of, stored_form
from .operation import GUARD, INPUT, captured, leaf
from .recording import NO_PARAMS, Node, Recording, Site, line_key
from .window import Window

# Python's operators make the same nodes from scalars, several times faster.
_OPERATORS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
}
_SCALARS = (ActiveFloat, float)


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
    def _steps(self) -> list[tuple[Node, Callable[[Any, Any], Any] | None, set[int]]]:
        """Each node, Python's operator for it, and the operands that no later node needs."""
        needed, found = set(self.outputs), []
        for node in reversed(self.nodes[self.arity :]):
            last_uses = {each for each in node.operands if type(each) is int} - needed
            found.append((node, _OPERATORS.get(node.operation.name), last_uses))
            needed |= last_uses
        return found[::-1]

    @functools.cached_property
    def is_pure(self) -> bool:
        """Whether applying it runs none of the user's code."""
        return all(node.operation.pure for node in self.nodes)

    @functools.cached_property
    def has_guards(self) -> bool:
        return any(node.operation is GUARD for node in self.nodes)

    def __reduce__(self) -> tuple[type[Body], tuple[list[Node], int, list[int]]]:
        # Sites hold code objects, which cannot be pickled.
        return Body, ([node._replace(site=None) for node in self.nodes], self.arity, self.outputs)

    def __call__(self, *operands: Any) -> list[Any]:
        """The outputs for these operands, which may be plain or Active."""
        values = [float(each) if type(each) is np.float64 else each for each in operands]
        for node, arithmetic, last_uses in self._steps:
            if arithmetic is not None:
                a, b = node.operands
                a, b = values[a] if type(a) is int else a, values[b] if type(b) is int else b
                x, other = (a, b) if type(a) is ActiveFloat else (b, a)
                if type(x) is ActiveFloat and type(other) in _SCALARS:
                    values.append(value := arithmetic(a, b))
                    if value._recording.keeps_sites:
                        _point_at(node.site, value)
                    continue
            values.append(
                applied(node, [values[x] if type(x) is int else x for x in node.operands])
            )
            for each in last_uses:
                values[each] = None
        return [values[each] for each in self.outputs]


def applied(node: Node, args: Sequence[Any]) -> Any:
    """One node of a Body again, on these plain or Active operands."""
    operation, seen, _, params, site = node
    if operation is GUARD and not np.array_equal(plain(args[0]), seen, equal_nan=True):
        raise GuardFailed
    if not any(isinstance(each, Active) for each in args):
        return stored_form(operation.evaluate(*args, **params))
    value = operation(*args, **params)
    if value._recording.keeps_sites:
        _point_at(site, value)
    return value


def _point_at(site: Site, value: Active) -> None:
    """A node shows the body's line, not its caller's."""
    nodes = value._recording.nodes
    nodes[value._node] = Node(*nodes[value._node][:4], site)


_bodies: weakref.WeakValueDictionary[Hashable, Body] = weakref.WeakValueDictionary()
_constants: weakref.WeakValueDictionary[Hashable, np.ndarray] = weakref.WeakValueDictionary()
_SMALLEST_SHARED = 64  # entries


class BodyWindow(Window):
    """Records a function separately from the `outer` tape, on which it will be one node."""

    def __init__(self, outer: Recording | None) -> None:
        keeps_sites = outer is None or outer.keeps_sites
        super().__init__(Recording(keeps_sites=keeps_sites, replayed=True, outer=outer))
        self._arguments: list[int] = []
        self._first = 0  # the first node of the function that is being recorded

    def restart(self, shared: int) -> None:
        """Go on to another function, which takes the first `shared` arguments too.

        It may use what the earlier functions computed, and its Body then computes that again.
        """
        del self._arguments[shared:]
        self._first = len(self.recording.nodes)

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
        own = enumerate(nodes[self._first :], self._first)
        effects = [at for at, node in own if node.operation is GUARD or node.operation.may_raise]
        needed = recording.ancestors([*effects, *(x for x in outputs if type(x) is int)])
        moved = {position: number for number, position in enumerate(self._arguments)}
        kept = [at for at, is_needed in enumerate(needed) if is_needed and at not in moved]

        # The steps are numbered after the operands, so those have to be counted first.
        constants = [
            x for at in kept for x in nodes[at].operands if type(x) is not int and is_data(x)
        ]
        leaves = [at for at in kept if not nodes[at].operands]
        fixed = [each for each in outputs if type(each) is not int]
        extras = [
            wrap(outside[at][1], outside[at][0]) if at in outside else nodes[at].value
            for at in leaves
        ]
        extras = [_shared(x) if type(x) is np.ndarray else x for x in (*extras, *constants, *fixed)]
        given = [*(nodes[position].value for position in self._arguments), *map(plain, extras)]
        number = itertools.count(len(self._arguments)).__next__
        moved.update({position: number() for position in leaves})

        steps: list[Node] = []
        keys: list[Hashable] = []
        for place, position in enumerate([at for at in kept if nodes[at].operands], len(given)):
            operation, value, operands, params, site = nodes[position]
            moved[position], references = place, []
            is_simple = type(value) is float and not params and operation is not GUARD
            for x in operands:
                if type(x) is int:
                    references.append(moved[x])
                elif is_data(x):
                    references.append(number())
                else:
                    references.append(x)
                    is_simple = False
            seen = 0.0 if is_simple else value if operation is GUARD else blank(value)
            steps.append(step := Node(operation, seen, tuple(references), params, site))
            # Most of a long scalar loop needs no more than this short key.
            keys.append(
                (operation, step.operands, site and (id(site[0]), site[1]))
                if is_simple
                else _step_key(step)
            )
        outputs = [moved[each] if type(each) is int else number() for each in outputs]
        key = (*map(outline, given), *keys, *outputs)
        if (body := _bodies.get(key)) is None:
            inputs = [Node(INPUT, blank(value), (), NO_PARAMS, None) for value in given]
            body = _bodies.setdefault(key, Body(inputs + steps, len(given), outputs))
        return body, extras


def _shared(constant: np.ndarray) -> np.ndarray:
    """An equal array if one is kept already, so that a loop's steps share a single copy."""
    if constant.size < _SMALLEST_SHARED:
        return constant
    data = constant.tobytes()
    known = _constants.setdefault((constant.shape, constant.dtype, zlib.crc32(data)), constant)
    return known if known is constant or known.tobytes() == data else constant


def is_data(constant: Any) -> bool:
    """Whether a constant is best kept out of a program. A few simplify it, and stay."""
    if type(constant) is float:
        return constant not in (0.0, 1.0, 2.0)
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


def _step_key(node: Node) -> Hashable:
    operation, value, operands, params, site = node
    seen = frozen(value) if operation is GUARD else outline(value)
    where = line_key(site)  # the Body keeps that code alive
    return operation, seen, frozen(operands), frozen(params) if params else None, where
