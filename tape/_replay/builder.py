"""Collects statements. It computes nothing twice, and folds away known zeros and ones."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .kernel import MEMORY, POOL
from .statements import Call, Cause, Loop, Statement, Step
from .views import Buffer, Shape, View, c_strides, laid_out, memory_order

MOST_UNROLLED = 6  # terms of a sum that is written out, so that it needs no loop of its own
# (i, number, j): where operand i is that number, the result is operand j. `x * 0` is absent,
# since it is NaN for an infinite x. In a sum the zero's sign matters, as -0 + 0 is +0.
_FOLDS = {
    "add": ((0, -0.0, 1), (1, -0.0, 0)),
    "subtract": ((1, 0.0, 0),),
    "multiply": ((0, 1.0, 1), (1, 1.0, 0)),
    "divide": ((1, 1.0, 0),),
    "chain": ((0, 0.0, 0), (1, 0.0, 1), (0, 1.0, 1), (1, 1.0, 0)),
    "where": ((0, 1.0, 1), (0, 0.0, 2)),
}


class Builder:
    def __init__(self, in_lanes: bool) -> None:
        self.in_lanes = in_lanes
        self.pool = Buffer(0, space=POOL)
        # The program so far, then the body of each loop that is open; and what each has computed.
        self.blocks: list[list[Statement]] = [[]]
        self.causes: dict[Cause, int] = {}
        self._known: list[dict[object, View]] = [{}]
        self._literals: list[tuple[int, NDArray[np.float64]]] = []
        self._numbers: dict[str, View] = {}
        self._number_at: dict[int, float] = {}
        self._drawn: dict[Buffer, View] = {}  # which of a path's normals a buffer holds

    @property
    def depth(self) -> int:
        return len(self.blocks) - 1

    def new(self, shape: Shape, order: Sequence[int] = (), depth: int | None = None) -> View:
        """A new array, whose long axes lie in memory in the given `order`, or else in C's."""
        buffer = Buffer(math.prod(shape), self.depth if depth is None else depth)
        if len(order) < 2:
            return laid_out(buffer, shape)
        steps = dict(zip(order, c_strides(tuple(shape[axis] for axis in order)), strict=True))
        return View(buffer, 0, shape, tuple(steps.get(axis, 0) for axis in range(len(shape))))

    def reserve(self, shape: Shape) -> View:
        """Room in the pool."""
        view = laid_out(self.pool, shape, self.pool.size)
        self.pool.size += view.size
        return view

    def literal(self, value: ArrayLike) -> View:
        if isinstance(value, np.ndarray) and value.size != 1:
            entries = value.astype(float).ravel()
            bits = entries.view(np.int64)
            if not entries.size or (bits != bits[0]).any():
                self._literals.append((self.pool.size, entries))
                return self.reserve(value.shape)
        shape: Shape = getattr(value, "shape", ())
        number = value if type(value) is float else float(np.ravel(value)[0])
        if number.hex() not in self._numbers:
            self._number_at[self.pool.size] = number
            self._numbers[number.hex()] = self.reserve(())
        return self._numbers[number.hex()].broadcast(shape)

    def number(self, view: View) -> float | None:
        """What all the view's entries are, if that is known in advance."""
        return self._number_at.get(view.offset) if view.buffer is self.pool else None

    def literals(self) -> NDArray[np.float64]:
        """The pool, with zeros where a run's own numbers go, and room to read past its end."""
        pool = np.zeros(self.pool.size + 64)
        pool[list(self._number_at)] = list(self._number_at.values())
        for offset, entries in self._literals:
            pool[offset : offset + entries.size] = entries
        return pool

    def apply(self, name: str, *operands: View, table: View | None = None) -> View:
        """An instruction entry by entry, with NumPy's broadcasting."""
        shape = operands[0].shape
        for each in operands:
            if each.shape != shape:
                shape = _widest([each.shape for each in operands])
                operands = tuple([each.broadcast(shape) for each in operands])
                break
        if name in _FOLDS and self.pool in [each.buffer for each in operands]:
            numbers = [self.number(each) for each in operands]
            for index, special, answer in _FOLDS[name]:
                if numbers[index] == special and (
                    name not in ("add", "subtract") or repr(numbers[index]) == repr(special)
                ):
                    return operands[answer]
            if name == "chain" and any(each and math.isfinite(each) for each in numbers):
                name = "multiply"
            elif name == "divide" and numbers[1] == 2.0:
                name, operands = "multiply", (operands[0], self.literal(0.5).broadcast(shape))
        key = name, operands, table
        # What no loop changes is computed before the loop.
        depth = self.depth and max(each.buffer.depth for each in (*operands, table) if each)
        found = self._known[depth].get(key)
        if found is None:
            found = self._known[depth][key] = self._computed(name, operands, table, depth)
        return found

    def _computed(
        self, name: str, operands: tuple[View, ...], table: View | None, depth: int
    ) -> View:
        shape = operands[0].shape
        if not shape:
            result = View(Buffer(1, depth), 0, (), ())
            self.blocks[depth].append(Step(name, (), (result,), operands, table))
            return result
        # Along an axis where every operand is broadcast, one entry stands for all.
        own = tuple(
            size if any(each.strides[axis] for each in operands) else min(size, 1)
            for axis, size in enumerate(shape)
        )
        inputs = [each._replace(shape=own) for each in operands]
        order = memory_order(inputs)
        result = self.new(own, order, depth)
        self._add(name, [result], inputs, order, table, depth=depth)
        return result.broadcast(shape)

    def _add(
        self,
        name: str,
        outputs: Sequence[View],
        inputs: Sequence[View],
        order: Sequence[int],
        table: View | None = None,
        direction: tuple[int, int] | None = None,
        depth: int = -1,
    ) -> None:
        """Views with their axes in one order, so that steps on like arrays can be fused."""
        if all(inputs[0].shape):
            if list(order) != list(range(len(inputs[0].shape))):
                outputs, inputs = ([v.transposed(order) for v in vs] for vs in (outputs, inputs))
            step = Step(name, inputs[0].shape, tuple(outputs), tuple(inputs), table, direction)
            self.blocks[depth].append(step)

    def copy(self, target: View, source: View) -> View:
        source = source.broadcast(target.shape)
        self._add("copy", [target], [source], memory_order([target, source]))
        return target

    def copied(self, source: View) -> View:
        return self.copy(self.new(source.shape), source)

    def contiguous(self, view: View) -> View:
        return view if view.is_contiguous else self.copied(view)

    def in_memory(self, view: View) -> View:
        """In lanes, with a row for each entry even if all paths share it."""
        return view if view.buffer.space == MEMORY else self.copied(view)

    def filled(self, shape: Shape, number: float, order: Sequence[int] = ()) -> View:
        return self.copy(self.new(shape, order), self.literal(number))

    def accumulate(self, target: View, source: View, name: str = "add") -> None:
        """`target = name(target, source)`, and over all of any axis that `target` lacks."""
        if name != "add" or self.number(source) != 0.0:
            shape = _widest([target.shape, source.shape])
            target, source = target.broadcast(shape), source.broadcast(shape)
            self._add(name, [target], [target, source], memory_order([source, target]))

    def reduce(self, name: str, neutral: float, x: View, axes: Sequence[int]) -> View:
        kept = [axis for axis in range(len(x.shape)) if axis not in axes]
        sizes = [x.shape[axis] for axis in axes]
        if 0 < math.prod(sizes) <= MOST_UNROLLED:
            parts = (x.transposed([*axes, *kept]).sliced(*index) for index in np.ndindex(*sizes))
            return functools.reduce(functools.partial(self.apply, name), parts)
        shape = tuple(size if axis in kept else 1 for axis, size in enumerate(x.shape))
        result = self.filled(shape, neutral, [axis for axis in memory_order([x]) if axis in kept])
        self.accumulate(result, x, name)
        return result.transposed(kept)

    def running(self, name: str, neutral: float, *operands: View) -> View:
        """Along the last axis, `result[i] = name(result[i - 1], *operands[i])`."""
        shape, is_reversed = operands[-1].shape, operands[-1].strides[-1] < 0
        if shape[-1] == 1:
            return operands[-1]
        # A reversed array is kept in the order of its neighbours in the program, and run backward.
        flip = (..., slice(None, None, -1 if is_reversed else 1))
        inputs = [each.broadcast(shape).sliced(*flip) for each in operands]
        order, last = memory_order(inputs[::-1]), len(shape) - 1
        others = [axis for axis in order if axis != last]
        so_far = self.filled((*shape[:-1], 1), neutral, others).broadcast(shape)
        result, direction = self.new(shape, order), (order.index(last), -1 if is_reversed else 1)
        self._add(name, [so_far, result], [so_far, *inputs], order, direction=direction)
        return result.sliced(*flip)

    def scatter(self, target: View, positions: View, values: View) -> None:
        """Add each of the values at its position in `target`, which must be contiguous."""
        if self.number(values) != 0.0:
            inputs = [positions, values.broadcast(positions.shape)]
            self._add("scatter", [], inputs, memory_order(inputs), target)

    def check(self, holds: View, cause: Cause = None) -> None:
        """Stop the run unless every entry is non-zero."""
        if not self.number(holds) and ("check", holds) not in self._known[-1]:
            self._known[-1]["check", holds] = holds
            number = self.literal(float(self.causes.setdefault(cause, len(self.causes))))
            self._add("check", [], [holds, number.broadcast(holds.shape)], memory_order([holds]))

    def call(self, call: Call) -> None:
        if all(each.size for each in call.writes) and all(call.shape):
            self.blocks[-1].append(call)

    def draw(self, numbers: View) -> View:
        """The normals whose numbers are the offsets of a contiguous view with one axis."""
        rows = self.new(numbers.shape)
        self._drawn[rows.buffer] = numbers
        integers = 0, rows.size, numbers.sliced(0)
        self.call(Call("draw", (), (rows,), (), integers, cost=rows.size))
        return rows

    def numbers_of(self, view: View) -> View | None:
        """If the view is of normals, a view whose offsets are their numbers."""
        numbers = self._drawn.get(view.buffer)
        return numbers and view._replace(buffer=numbers.buffer, offset=numbers.offset + view.offset)

    @contextmanager
    def loop(self, turns: int) -> Iterator[None]:
        self.blocks.append([])
        self._known.append({})
        yield
        self._known.pop()
        body = self.blocks.pop()
        self.blocks[-1].append(Loop(turns, body))

    def moving(self, view: View) -> View:
        """Inside a loop: `view[turn]`."""
        window = view.buffer.window(view.offset, view.strides[0], self.depth)
        return View(window, 0, view.shape[1:], view.strides[1:])


def _widest(shapes: list[Shape]) -> Shape:
    distinct = set(shapes) - {()}
    return np.broadcast_shapes(*distinct) if len(distinct) != 1 else distinct.pop()
