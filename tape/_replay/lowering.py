"""From the nodes of a recording to a `Program`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._checkpoints.call import agree
from .._core.active import Active, position_of, wrap
from .._core.operands import operand_from, shape_of
from .._core.operation import GUARD
from .._core.recording import Recording
from .._core.trees import end_to_end
from .._core.window import Window
from .._numpy.elementwise import ADD, Elementwise
from .._numpy.moves import CHECKED_INDEX, TAKE, Move
from . import instructions as op
from .builder import Builder, Slots
from .callback import Callback
from .evaluator import Evaluator
from .masks import COSTLY, Mask, find_masks
from .program import Pool, Program
from .repeats import Repeats
from .rules import LOWERINGS

# What a node depends on: nothing; values given anew for each run; or the lanes' own inputs.
LITERAL, SHARED, VARYING = range(3)


class Lowering:
    """Emits instructions for the nodes that depend on `inputs`.

    Nodes that depend only on `given` ones are left to NumPy, once a run, and reach the program
    through its pool.
    """

    def __init__(
        self,
        recording: Recording,
        inputs: Sequence[int],
        given: Iterable[int] = (),
        *,
        in_lanes: bool,
    ) -> None:
        self.recording, self.nodes = recording, recording.nodes
        self.builder = Builder(in_lanes)
        self._given = set(given)
        self._slots: dict[int, Slots] = {}
        for position in inputs:
            self._keep(position, self.builder.new(shape_of(self.value(position))))
        self._input_count = self.builder.slot_count - op.FIRST_ROW
        self._kinds: list[int] = []
        self._classify()
        self._tables: dict[tuple[int, int | None, bool], int] = {}
        self._shared: list[tuple[int, int, int | None, bool]] = []
        self._matrices: list[tuple[int, ...]] = []
        self._callbacks: list[Callback] = []
        self._masks: dict[int, Mask | None] = {}
        self._looked_up: set[int] = set()
        self._repeats, self._lowered = Repeats(), dict[int, int]()

    def _classify(self) -> None:
        kinds = self._kinds
        for position in range(len(kinds), len(self.nodes)):
            kind = VARYING if position in self._slots else SHARED * (position in self._given)
            for operand in self.nodes[position][2]:
                if type(operand) is int and kinds[operand] > kind:
                    kind = kinds[operand]
            kinds.append(kind)

    def varies(self, operand: Any) -> bool:
        return type(operand) is int and self._kinds[operand] == VARYING

    def is_shared(self, operand: Any) -> bool:
        return self.builder.in_lanes and not self.varies(operand)

    def value(self, operand: Any) -> Any:
        return self.nodes[operand][1] if type(operand) is int else operand

    def slots(self, operand: Any) -> Slots:
        if type(operand) is not int:
            return self.builder.literal(operand)
        if operand not in self._slots:
            value = self.value(operand)
            if self._kinds[operand] == LITERAL:
                self._keep(operand, self.builder.literal(value))
            else:
                numbers = np.arange(np.size(value)).reshape(shape_of(value))
                self._keep(operand, ~(self.table(operand) + numbers))
        return self._slots[operand]

    def array(self, operand: Any) -> Slots:
        return np.asarray(self.slots(operand))

    def table(self, operand: Any, number: int | None = None, transposed: bool = False) -> int:
        """Where the pool holds a shared value, or one matrix of a stack of them, in one piece."""
        key = (operand if type(operand) is int else ~id(operand), number, transposed)
        if key not in self._tables:
            value = Pool.piece(self.value(operand), number, transposed)
            room = 0 if number is None else len(value) + 2  # for a matrix's extents
            self._tables[key] = at = self.builder.reserve(np.size(value) + room)
            if type(operand) is int and self._kinds[operand] == SHARED:
                self._shared.append((operand, at, number, transposed))
            else:
                self.builder.write(at, value)
            if number is not None:
                self._matrices.append((at, *value.shape))
        return self._tables[key]

    def _keep(self, position: int, slots: Slots) -> None:
        is_single = type(slots) is not tuple and not getattr(slots, "ndim", 0)
        self._slots[position] = int(slots) if is_single else slots

    def needed(self, roots: Sequence[Any], start: int = 0, mask: Mask | None = None) -> list[int]:
        """The varying nodes from `start` on that `roots`, or any check, are computed from."""
        nodes, kinds = self.nodes, self._kinds
        wanted = {root for root in roots if type(root) is int}
        found = []
        for position in range(len(nodes) - 1, start - 1, -1):
            node = nodes[position]
            is_root = node[0] is GUARD or node[0].may_raise
            if kinds[position] == VARYING and (position in wanted or is_root):
                found.append(position)
                wanted.update([operand for operand in node[2] if type(operand) is int])
        found.reverse()
        self._looked_up.update(
            nodes[at][2][1] for at in found if nodes[at][0] is TAKE and self.varies(nodes[at][2][1])
        )
        if self.builder.in_lanes:
            masks = find_masks(nodes, found, roots, mask)
            self._masks |= {step: masks.get(step) for step in found}
        return found

    def lower(self, position: int) -> None:
        if position in self._slots:
            return
        operation, value, operands, params, _ = self.nodes[position]
        may_repeat = self.builder.in_lanes and isinstance(operation, Elementwise)
        if may_repeat and (twin := self._lowered_twin(position)) != position:
            self._keep(position, self._slots[twin])
            return
        mask = self._masks.get(position) if operation.name in COSTLY and operation.pure else None
        if mask is not None and self.varies(mask.condition) and operation.name in op.CODES:
            slots = self._masked(operation.name, self.array(operands[0]), mask)
        elif operation.name in op.CODES and isinstance(operation, Elementwise):
            is_or = operation is ADD and type(value) is not float and value.dtype == bool
            name = "maximum" if is_or else operation.name
            slots = self.builder.elementwise(name, *map(self.slots, operands))
        elif isinstance(operation, Move):
            slots = operation.evaluate(*map(self.array, operands), **params)
        elif operation in LOWERINGS:
            slots = LOWERINGS[operation](self, *operands, **params)
        elif (slots := self._expanded(position)) is None:
            slots = self._called(position)
        if operation is CHECKED_INDEX and not (
            self.builder.in_lanes and position in self._looked_up
        ):
            self._check_index(slots)
        self._keep(position, slots)

    def _check_index(self, slots: Slots) -> None:
        """A bad index is NaN by now. A lookup reports that, even if nothing needs its result."""
        builder = self.builder
        indices = builder.rows(builder.elementwise("multiply", slots, op.ZERO))
        found = builder.listed(op.TAKE, len(indices), indices, builder.rows(np.array([op.ONE])))
        builder.listed(op.OUTPUT, 0, found)

    def _lowered_twin(self, position: int) -> int:
        """A node with the same value in all the lanes that this one is needed in, or itself."""
        self._repeats.catch_up(self.nodes)
        twin = self._lowered.setdefault(self._repeats.first[position], position)
        return twin if self._masks.get(twin) in (None, self._masks.get(position)) else position

    def _masked(self, name: str, x: Slots, mask: Mask) -> Slots:
        rows = map(self.builder.rows, (x, np.broadcast_to(self.array(mask.condition), x.shape)))
        made = self.builder.listed(
            op.MASKED, x.size, *rows, constants=[mask.holds], param=op.CODES[name]
        )
        return made.reshape(x.shape)

    def _expanded(self, position: int) -> Slots:
        """Record the operation in simpler ones, and lower those; None if it is outside code."""
        operation, value, operands, params, _ = self.nodes[position]
        if operation.expand is None:
            return None
        start = len(self.nodes)
        args = [wrap(self.recording, each) if type(each) is int else each for each in operands]
        try:
            with Window(self.recording), np.errstate(all="ignore"):
                result = operation.expand(*args, **params)
            results = [reference(each) for each in _listed(result, value)]
        except Exception:
            if operation.pure:
                raise
            results = []
        self._classify()
        steps = self.needed(results, start, self._masks.get(position))
        expected = _listed(value, value)
        branches = self.builder.in_lanes and any(self.nodes[step][0] is GUARD for step in steps)
        if (
            len(results) != len(expected)
            or branches
            or not (operation.pure or all(map(agree, map(self.value, results), expected)))
        ):
            del self.nodes[start:], self._kinds[start:]
            return None
        for step in steps:
            self.lower(step)
        slots = tuple(map(self.slots, results))
        return slots if type(value) is tuple else slots[0]

    def _called(self, position: int) -> Slots:
        operation, value, operands, params, _ = self.nodes[position]
        inputs = [self.array(each) for each in operands if type(each) is int]
        if isinstance(operation, Elementwise):  # so that the paths' axis lines up
            inputs = [np.broadcast_to(each, shape_of(value)) for each in inputs]
        shapes = [shape_of(each) for each in _listed(value, value)]
        layouts = iter(inputs)
        arguments = [
            (next(layouts).shape, np.asarray(self.value(each)).dtype) if type(each) is int else each
            for each in operands
        ]
        runs = end_to_end(shapes)
        made = self.builder.listed(
            op.CALL, runs[-1][0].stop, *map(np.ravel, inputs), param=len(self._callbacks)
        )
        if operation.may_raise:  # so that the call is not pruned
            self.builder.listed(op.OUTPUT, 0, made[:1])
        self._callbacks.append(Callback(operation, params, arguments, shapes))
        slots = tuple(made[run].reshape(shape) for run, shape in runs)
        return slots if type(value) is tuple else slots[0]

    def finish(self, outputs: Sequence[Any] = ()) -> tuple[Program, Pool]:
        """The program, which leaves `outputs` in its rows, and the maker of its pool."""
        flat = np.concatenate([np.zeros(0, int), *(np.ravel(self.slots(each)) for each in outputs)])
        self.builder.listed(op.OUTPUT, 0, self.builder.rows(flat, own=True))
        code, lists, literals = self.builder.finish()
        evaluator = Evaluator(self.recording, self._given, [entry[0] for entry in self._shared])
        return (
            Program(code, lists, self.builder, self._input_count, self._callbacks),
            Pool(literals, evaluator, self._shared, self._matrices),
        )


def reference(value: Any) -> Any:
    """A result as an operand: its node's position, or itself if it is a constant."""
    value = operand_from(value)
    return position_of(value) if isinstance(value, Active) else value


def _listed(result: Any, like: Any) -> list[Any]:
    return list(result) if type(like) is tuple else [result]


def lower_outputs(
    recording: Recording,
    inputs: Sequence[int],
    outputs: Sequence[Any],
    given: Iterable[int] = (),
    *,
    in_lanes: bool,
) -> tuple[Program, Pool]:
    lowering = Lowering(recording, inputs, given, in_lanes=in_lanes)
    for position in lowering.needed(outputs):
        lowering.lower(position)
    return lowering.finish(outputs)
