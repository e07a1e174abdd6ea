"""From the nodes of a recording to statements."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._checkpoints.call import agree
from .._core.active import Active, position_of, wrap
from .._core.operands import operand_from, shape_of
from .._core.operation import GUARD, REQUIRE, Operation
from .._core.recording import Recording
from .._core.trees import end_to_end
from .._core.window import Window
from .._numpy.elementwise import ADD, CHAIN, Elementwise, is_boolean, is_whole
from .._numpy.moves import CHECKED_INDEX
from .builder import Builder
from .callback import Callback
from .evaluator import Evaluator
from .masks import COSTLY, Mask, find_masks
from .pool import Pool
from .sinks import Sink, Sinks
from .statements import Call
from .views import View, laid_out

# What a node depends on: nothing; values given anew for each run; or the program's own inputs.
LITERAL, SHARED, VARYING = range(3)
Operand = Any  # a node's position, or a constant
Lowered = Any  # a View, or a tuple of them for an operation with several results

# A rule takes the lowering, the node's operands and its params, and returns the result's view.
LOWERINGS: dict[Operation, Callable[..., Lowered]] = {}
# One of these takes a target too, after the lowering, and adds the result to it without making it.
ADDITIONS: dict[Operation, Callable[..., None]] = {}
# One of these, for an operation with several results, takes `Uses` after the lowering.
LOOPS: dict[Operation, Callable[..., Lowered]] = {}
_CALLBACK_NANOSECONDS = 500.0
# A program holds whole numbers as floats, which are exact only below this. It checks the results
# that can grow fast, and the first operand of each operation that would expose its lost digits.
EXACT_INTEGERS = 2.0**53
_GROW_FAST = ("multiply", "power", "square")
_EXPOSE_DIGITS = ("subtract", "remainder", "floor_divide")
_TOO_LARGE = OverflowError, "a whole number reached 2**53, past which a replay is not exact."


class Lowering:
    """Emits statements for the nodes that depend on those which `bind` gives a view.

    Nodes that depend only on `given` ones are left to NumPy, once a run, and reach the program
    through its pool.
    """

    def __init__(self, recording: Recording, given: Iterable[int], in_lanes: bool) -> None:
        # Lowering records more, which another lowering of the same nodes must not see.
        self.recording = Recording(replayed=True)
        self.nodes = self.recording.nodes = recording.nodes.copy()
        self.builder = Builder(in_lanes)
        self.bounds: dict[View, int] = {}  # for some arrays of indices, a size that they are within
        self._given = set(given)
        self._views: dict[int, Lowered] = {}
        self._constants: dict[int, tuple[object, View]] = {}
        self._kinds: list[int] = []
        self._shared: dict[int, int] = {}
        self._masks: dict[int, Mask | None] = {}

    def bind(self, position: int, view: View) -> None:
        assert position >= len(self._kinds), "this node has already been classified as a constant"
        self._views[position] = view

    def _classify(self) -> None:
        kinds = self._kinds
        for position in range(len(kinds), len(self.nodes)):
            kind = VARYING if position in self._views else SHARED * (position in self._given)
            for operand in self.nodes[position].operands:
                if type(operand) is int and kinds[operand] > kind:
                    kind = kinds[operand]
            kinds.append(kind)

    def varies(self, operand: Operand) -> bool:
        return type(operand) is int and self._kinds[operand] == VARYING

    def value(self, operand: Operand) -> Any:
        return self.nodes[operand].value if type(operand) is int else operand

    def active(self, operand: Operand) -> Any:
        return wrap(self.recording, operand) if type(operand) is int else operand

    def view(self, operand: Operand) -> Lowered:
        if type(operand) is float:
            return self.builder.literal(operand)
        if type(operand) is not int:
            if id(operand) not in self._constants:  # it is kept, so that its id stays its own
                self._constants[id(operand)] = operand, self.builder.literal(operand)
            return self._constants[id(operand)][1]
        if operand not in self._views:
            self._classify()
            value = self.value(operand)
            if self._kinds[operand] == LITERAL:
                self._views[operand] = self.view(value)
            else:
                self._views[operand] = self.builder.reserve(shape_of(value))
                self._shared[operand] = self._views[operand].offset
        return self._views[operand]

    def lower(
        self,
        results: Sequence[Operand],
        sinks: Sequence[Sink] = (),
        start: int = 0,
        mask: Mask | None = None,
    ) -> list[View]:
        """The views of `results`, with each sink's node added to its target.

        It lowers what they need of the nodes from `start` on.
        """
        roots = [*results, *(operand for operand, _ in sinks)]
        steps = self._needed(roots, start)
        if self.builder.in_lanes:
            self._masks |= find_masks(self.nodes, steps, roots, mask)
        plan = Sinks(self.nodes, steps, results, sinks, ADDITIONS, LOOPS)
        for step in steps:
            operation, _, operands, params, _ = self.nodes[step]
            if step in plan.added:
                for target in plan.added[step]:
                    ADDITIONS[operation](self, target, *operands, **params)
            elif step not in plan.skipped:
                if operation in LOOPS:
                    self._views[step] = LOOPS[operation](self, plan.uses[step], *operands, **params)
                elif step not in self._views:
                    self._views[step] = self._lowered(step)
                for target in plan.targets.get(step, ()):
                    self.builder.accumulate(target, self._views[step])
        for operand, target in plan.others:
            self.builder.accumulate(target, self.view(operand))
        return [self.view(each) for each in results]

    def _needed(self, roots: Sequence[Operand], start: int) -> list[int]:
        """The varying nodes from `start` on that `roots`, or anything that may fail, come from."""
        self._classify()
        nodes, kinds = self.nodes, self._kinds
        wanted = {root for root in roots if type(root) is int}
        found = []
        for position in range(len(nodes) - 1, start - 1, -1):
            operation, _, operands, _, _ = nodes[position]
            if kinds[position] == VARYING and (
                position in wanted or operation is GUARD or operation.may_raise
            ):
                found.append(position)
                wanted.update([operand for operand in operands if type(operand) is int])
        return found[::-1]

    def _lowered(self, position: int) -> Lowered:
        operation, value, operands, params, _ = self.nodes[position]
        if operation in LOWERINGS:
            return LOWERINGS[operation](self, *operands, **params)
        if not (isinstance(operation, Elementwise) and operation.kernel):
            expanded = self._expanded(position)
            return self.called(operation, operands, params, value) if expanded is None else expanded
        name, views = operation.name, list(map(self.view, operands))
        if operation is ADD and is_boolean(value):
            name = "maximum"
        elif operation is CHAIN and is_boolean(self.value(operands[1])):
            name, views = "where", [views[1], views[0], self.builder.literal(0.0)]
        elif name in COSTLY and views[0].size > 1:
            mask = self._masks.get(position)
            if mask is not None and self.varies(mask.condition) and mask.condition in self._views:
                return self._masked(name, views[0], mask)
        result = self.builder.apply(name, *views)
        is_at_risk = (name in _GROW_FAST or name in _EXPOSE_DIGITS) and is_whole(value)
        if is_at_risk and not self._is_checked_index(operands[0]):
            size = self.builder.apply("absolute", result if name in _GROW_FAST else views[0])
            is_exact = self.builder.apply("less", size, self.view(EXACT_INTEGERS))
            self.builder.check(is_exact, _TOO_LARGE)
        return result

    def _is_checked_index(self, operand: Operand) -> bool:
        return type(operand) is int and self.nodes[operand].operation is CHECKED_INDEX

    def _masked(self, name: str, x: View, mask: Mask) -> View:
        builder, result = self.builder, self.builder.new(x.shape)
        flat = [
            laid_out(view.buffer, (view.size,), view.offset)
            for view in map(
                builder.contiguous, (result, x, self.view(mask.condition).broadcast(x.shape))
            )
        ]
        integers = x.size, int(mask.holds)
        builder.call(Call("masked", (), (flat[0],), (*flat[1:],), integers, name, 0.5 * x.size))
        return result

    def _expanded(self, position: int) -> Lowered | None:
        """Record the operation in simpler ones, and lower those; None if it is outside code."""
        operation, value, operands, params, _ = self.nodes[position]
        if operation.expand is None:
            return None
        start = len(self.nodes)
        try:
            with Window(self.recording), np.errstate(all="ignore"):
                result = operation.expand(*map(self.active, operands), **params)
            results = [reference(each) for each in _listed(result, value)]
        except Exception:
            if operation.pure:
                raise
            results = []
        steps, expected = self._needed(results, start), _listed(value, value)
        is_one_of_many = self.builder.in_lanes or self.builder.depth
        branches = is_one_of_many and any(self.nodes[step].operation is GUARD for step in steps)
        if (
            len(results) != len(expected)
            or branches
            or not (operation.pure or all(map(agree, map(self.value, results), expected)))
        ):
            del self.nodes[start:], self._kinds[start:]
            return None
        views = self.lower(results, (), start, self._masks.get(position))
        return tuple(views) if type(value) is tuple else views[0]

    def called(
        self, operation: Operation, operands: Sequence[Operand], params: dict[str, Any], value: Any
    ) -> Lowered:
        """Hand the operation back to Python. `value` shows the shapes of its results."""
        builder = self.builder
        inputs = [self.view(each) for each in operands if type(each) is int]
        if isinstance(operation, Elementwise):  # so that the paths' axis lines up
            inputs = [each.broadcast(shape_of(value)) for each in inputs]
        layouts = iter(inputs)
        arguments = [
            (next(layouts).shape, np.asarray(self.value(each)).dtype) if type(each) is int else each
            for each in operands
        ]
        shapes = [shape_of(each) for each in _listed(value, value)]
        given, places = joined(builder, [each.shape for each in inputs])
        for place, view in zip(places, inputs, strict=True):
            builder.copy(place, view)
        made, results = joined(builder, shapes)
        callback = Callback(operation, params, arguments, shapes)
        sizes = made.size, given.size
        builder.call(Call(callback, (), (made,), (given,), sizes, cost=_CALLBACK_NANOSECONDS))
        return tuple(results) if type(value) is tuple else results[0]

    def pool(self, start: int) -> Pool:
        """It also repeats the checks on shared values among the nodes from `start` on."""
        self._classify()
        shared = [at for at in range(start, len(self.nodes)) if self._kinds[at] == SHARED]
        guards, required = (
            [at for at in shared if self.nodes[at].operation is kind and at not in self._given]
            for kind in (GUARD, REQUIRE)
        )
        return Pool(
            self.builder.literals(),
            Evaluator(self.recording, self._given, [*self._shared, *required]),
            list(self._shared.values()),
            Evaluator(self.recording, self._given, guards),
            [self.value(at) for at in guards],
        )


def joined(builder: Builder, shapes: Sequence[tuple[int, ...]]) -> tuple[View, list[View]]:
    """A new flat array, and arrays of these shapes that lie end to end in it."""
    runs = end_to_end(shapes)
    whole = builder.new((runs[-1][0].stop if runs else 0,))
    return whole, [laid_out(whole.buffer, shape, run.start) for run, shape in runs]


def reference(value: Any) -> Operand:
    """A result as an operand: its node's position, or itself if it is a constant."""
    value = operand_from(value)
    return position_of(value) if isinstance(value, Active) else value


def _listed(result: Any, like: Any) -> list[Any]:
    return list(result) if type(like) is tuple else [result]
