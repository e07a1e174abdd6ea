"""From a fused plan to the table of calls that the driver runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from .callback import Callback
from .fusion import Fused, FusedLoop, Plan
from .kernel import (
    ARGUMENTS,
    CALL_PYTHON,
    END,
    ENTRIES,
    LENGTH,
    MEMORY,
    PATHS,
    REPEAT,
    SINGLE,
    TOTALS,
    Instruction,
    Kernel,
    Routine,
)
from .statements import Call, Step
from .views import Shape, View

_SHORT_AXIS = 8
_SHORT_TABLES = (16, 32, 64, 128)  # these are read faster by permuting registers than lane by lane


class Use(NamedTuple):
    """How often a run of the table calls a function, and on how many entries in all."""

    calls: int
    entries: int


class Table:
    """`cells` has zeros for the functions' addresses; `entries` says where those go, and whose."""

    def __init__(self, plan: Plan, row: int, in_lanes: bool) -> None:
        self.cells: list[int] = []
        self.entries: list[tuple[int, int]] = []
        self.functions: dict[Kernel | Routine, int] = {}
        self.uses: list[Use] = []
        self.callbacks: list[Callback] = []
        self.routines_cost, self.work = 0.0, 0
        self._row, self._in_lanes = row, in_lanes
        self._moves: list[list[tuple[int, int]]] = [[]]  # for each open loop, its cells and steps
        self._latest: dict[Kernel, int] = {}  # where each was last called
        self._write(plan, 1)
        self.cells.append(END)

    def _write(self, plan: Plan, turns: int) -> None:
        for item in plan:
            if isinstance(item, Fused):
                self._kernel(item, turns)
            elif isinstance(item, FusedLoop) and (step := _only_kernel(item)):
                self._kernel(step, turns, item.turns)
            elif isinstance(item, FusedLoop):
                start = len(self.cells)
                self._moves.append([])
                self._write(item.body, turns * item.turns)
                self._repeat(start, item.turns, self._moves.pop())
            else:
                self._call(item, turns)

    def _repeat(self, start: int, turns: int, moves: Sequence[tuple[int, int]]) -> None:
        at = len(self.cells)
        pairs = [number for cell, step in moves if step for number in (cell - at, step)]
        self.cells += [REPEAT, ARGUMENTS + 3 + len(pairs), 0, 0, turns, at - start, *pairs]

    def _scale(self, view: View) -> int:
        return self._row if view.buffer.space == MEMORY else 1

    def _address(self, view: View) -> None:
        """Append the view's offset in its space, and tell the loops that move it."""
        offset, buffer, scale = view.offset, view.buffer, self._scale(view)
        while buffer.parent is not None:
            if buffer.depth < len(self._moves):  # or else the kernel runs that loop itself
                self._moves[buffer.depth].append((len(self.cells), buffer.step * scale))
            offset, buffer = offset + buffer.offset, buffer.parent
        self.cells.append((offset + buffer.offset + buffer.address) * scale)  # type: ignore[operator]

    def _end(
        self, start: int, shape: Shape, axes: Sequence[int], views: list[tuple[int, View]]
    ) -> None:
        """End the entry at `start`, and repeat it along the given axes of its views."""
        self.cells[start + LENGTH] = len(self.cells) - start
        for axis in reversed(axes):
            moves = [(cell, view.strides[axis] * self._scale(view)) for cell, view in views]
            if shape[axis] > 1:
                self._repeat(start, shape[axis], moves)

    def _count(self, start: int, function: Kernel | Routine, calls: int, entries: int) -> None:
        number = self.functions.setdefault(function, len(self.functions))
        if number == len(self.uses):
            self.uses.append(Use(0, 0))
        self.uses[number] = Use(
            self.uses[number].calls + calls, self.uses[number].entries + entries
        )
        self.entries.append((start, number))

    def _call(self, call: Call, turns: int) -> None:
        start, cells, batch = len(self.cells), self.cells, len(call.shape)
        cells += [0] * ARGUMENTS
        for integer in call.integers:
            self._address(integer) if isinstance(integer, View) else cells.append(integer)
        views = []
        for view in call.writes + call.reads:
            views.append((len(cells), view))
            self._address(view)
            cells += [stride * self._scale(view) for stride in view.strides[batch:]]
        calls = turns * math.prod(call.shape)
        self.routines_cost, self.work = (
            self.routines_cost + calls * call.cost,
            max(self.work, call.work),
        )
        if isinstance(call.function, str):
            arrays = tuple((view.buffer.space, len(view.shape) - batch) for _, view in views)
            described = call.function, self._in_lanes, arrays, len(call.integers), call.variant
            self._count(start, Routine(*described), calls, calls)
        else:
            cells[start] = CALL_PYTHON
            cells.append(len(self.callbacks))
            self.callbacks.append(call.function)
        self._end(start, call.shape, range(batch), views)

    def _ahead(self, view: View, outer: int | None) -> int:
        """How far on this view will soon be, as far as its loop or its own axis can tell."""
        along = 0 if outer is None else 2 * view.strides[outer]
        return (view.buffer.step or along) * self._row

    def _over_turns(self, view: View) -> View:
        """Its first entry in each turn of a loop that has no entry in the table."""
        is_moving = view.buffer.parent is not None and view.buffer.depth == len(self._moves)
        return view._replace(shape=(1,), strides=(view.buffer.step if is_moving else 0,))

    def _point_ahead(self, kernel: Kernel, start: int) -> None:
        """In a Python loop, the next addresses are those of the same kernel's next call."""
        before, self._latest[kernel] = self._latest.get(kernel, start), start
        for each in kernel.instructions:
            if each.name.endswith("_ahead"):
                then, now = (at + ARGUMENTS + each.cell for at in (before, start))
                self.cells[then - 1] = self.cells[then - 1] or self.cells[now] - self.cells[then]

    def _kernel(self, fused: Fused, turns: int, own_turns: int = 0) -> None:
        """With `own_turns`, it is the whole body of a loop, which becomes its outer axis."""
        accesses = _accesses(fused)
        shape, views = _merged_axes(fused.steps, [each.view for each in accesses if each.view])
        if own_turns:
            shape, views = (own_turns,), list(map(self._over_turns, views))
        axes = list(range(len(shape)))
        count = shape[axes.pop()] if fused.along == ENTRIES else int(fused.along == SINGLE)
        if len(axes) > 1 and shape[axes[-1]] < min(_SHORT_AXIS, shape[axes[-2]]):
            axes[-2:] = axes[-1], axes[-2]
        outer = axes.pop() if axes else None

        start, cells, supply = len(self.cells), self.cells, iter(views)
        cells += [0] * ARGUMENTS + [1 if outer is None else shape[outer], count]
        instructions, placed = [], []
        for name, operands, view, table in accesses:
            if view is None and table is None:
                instructions.append(Instruction(name, operands))
                continue
            longest = 0
            if table is not None:
                still = table._replace(shape=shape, strides=(0,) * len(shape))
                view = self._over_turns(table) if own_turns else still
                cells.append(table.size)
                longest = next((size for size in _SHORT_TABLES if table.size <= size), 0)
            else:
                view = next(supply)
                if name == "load_strided":
                    cells.append(view.strides[-1])
                elif name in ("load", "store") and _is_fetched(view, outer):
                    name += "_ahead"
                    cells.append(self._ahead(view, outer))
            cell = len(cells) - start - ARGUMENTS
            moves = outer is not None and view.strides[outer] != 0
            instructions.append(
                Instruction(name, operands, cell, view.buffer.space, longest, moves)
            )
            placed.append((len(cells), view))
            self._address(view)
            if outer is not None:
                cells.append(view.strides[outer] * self._scale(view))
        kernel = Kernel(fused.along, outer is not None, tuple(instructions))
        if self._in_lanes:
            self._point_ahead(kernel, start)
        entries = turns * math.prod(shape)
        self._count(start, kernel, entries // max(count, 1), entries)
        self._end(start, shape, axes, placed)


def _only_kernel(loop: FusedLoop) -> Fused | None:
    """The loop's body, if that is one kernel on single numbers."""
    first, *others = loop.body
    return first if not others and isinstance(first, Fused) and not first.steps[0].shape else None


def _is_fetched(view: View, outer: int | None) -> bool:
    """Whether to ask for its next rows in advance. One that stays put is in the cache already."""
    return view.buffer.root.is_distant and (
        outer is None or bool(view.strides[outer] or view.buffer.step)
    )


class _Access(NamedTuple):
    """An instruction whose memory is still a view, or a table."""

    name: str
    operands: tuple[int, ...]
    view: View | None = None
    table: View | None = None


def _accesses(fused: Fused) -> list[_Access]:
    """The steps as instructions, with loads for what is not in a register yet."""
    along, found, held = fused.along, list[_Access](), dict[View, int]()

    def add(access: _Access) -> int:
        found.append(access)
        return len(found) - 1

    def load(view: View) -> int:
        if along == ENTRIES:
            name = {0: "spread", 1: "load"}.get(view.strides[-1], "load_strided")
        else:
            name = "spread" if view.buffer.space else "load"
        return add(_Access(name, (), view))

    for step in fused.steps:
        name, _, outputs, inputs, table, _ = step
        accumulates = step.accumulates
        for view in inputs[accumulates:]:
            if view not in held:
                held[view] = load(view)
        operands = tuple([held[view] for view in inputs[accumulates:]])
        if accumulates:
            target = outputs[0]
            if target.buffer.space == TOTALS or (along == ENTRIES and not target.strides[-1]):
                add(_Access(f"total_{name}", operands, target))
                continue
            operands = load(target), *operands
        if table is not None and along == PATHS and table.buffer.space == MEMORY:
            name += "_rows"
        result = operands[0] if name == "copy" else add(_Access(name, operands, None, table))
        for view in outputs:
            held[view] = result
            if view.buffer.root.address is not None:
                add(_Access("store_entries" if along == ENTRIES else "store", (result,), view))
    return found


def _merged_axes(steps: list[Step], views: list[View]) -> tuple[Shape, list[View]]:
    """The views with each axis in the direction that it is run in, and as few axes as may be."""
    shape = steps[0].shape
    if not shape:
        return shape, views
    for axis, sign in {step.direction for step in steps if step.direction}:
        flip = (*[slice(None)] * axis, slice(None, None, sign))
        views = [view.sliced(*flip) for view in views]
    kept, sizes = [len(shape) - 1], [shape[-1]]
    for axis in range(len(shape) - 2, -1, -1):
        if all(view.strides[axis] == view.strides[kept[0]] * sizes[0] for view in views):
            sizes[0] *= shape[axis]
        else:
            kept.insert(0, axis)
            sizes.insert(0, shape[axis])
    if len(kept) < len(shape):
        views = [view.transposed(kept) for view in views]
    return tuple(sizes), views
