"""What each instruction of a kernel does.

Compiled kernels and the interpreter are both made from these, which is why they agree to the last
digit. An instruction runs on one tile: it is set up, takes a `step` for each vector, and may `end`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..._core.operation import OPERATIONS
from ..kernel import TILE, WIDEST, Context
from .target import REGISTER
from .values import INT, Memory, Value, Variable
from .vector_math import Math

_LONGEST_BLENDED = 12  # to read every row and choose beats a gather


@dataclass(frozen=True)
class Tile:
    """`count` lanes, which begin at entry `first` of the axis that the vectors run along."""

    k: Math
    context: Memory
    first: Value
    count: Value


class Stream(NamedTuple):
    """The memory that an instruction touches. See `Instruction` for the rest."""

    memory: Memory
    size: Value
    longest: int


Step = Callable[..., Value | None]
Phases = Step | tuple[Step, Callable[[], None]]
SetUp = Callable[..., Phases]
# For each name: how many operands its step takes after the lane, and how it is set up.
INSTRUCTIONS: dict[str, tuple[int, Callable[[Tile, Stream], Phases]]] = {}


def begin(name: str, tile: Tile, stream: Stream) -> tuple[Step, Callable[[], None]]:
    phases = INSTRUCTIONS[name][1](tile, stream)
    return phases if isinstance(phases, tuple) else (phases, lambda: None)


def _instruction(name: str, operands: int, **options: object) -> Callable[[SetUp], SetUp]:
    def register(function: SetUp) -> SetUp:
        INSTRUCTIONS[name] = operands, functools.partial(function, **options)
        return function

    return register


def _arithmetic(tile: Tile, _: Stream, formula: Callable[..., Value]) -> Step:
    return lambda lane, *operands: formula(tile.k, *operands).to_float()


FORMULAS: dict[str, Callable[..., Value]] = {
    name: formula
    for name, operation in sorted(OPERATIONS.items())
    if (formula := getattr(operation, "kernel", None))
}
for _name, _formula in FORMULAS.items():
    _operands = len(OPERATIONS[_name].partials or ()) or _formula.__code__.co_argcount - 1
    _instruction(_name, _operands, formula=_formula)(_arithmetic)
# The chain rule's product with a slope that is often zero; see `speculation`.
_instruction("select", 2, formula=lambda k, a, b: k.where(b != 0.0, a * b, 0.0))(_arithmetic)
_instruction("chain_add", 3, formula=lambda k, a, b, c: k.chain(a, b) + c)(_arithmetic)


@_instruction("load", 0)
def _load(tile: Tile, stream: Stream) -> Step:
    return (stream.memory + tile.first).load


@_instruction("load_ahead", 0, access=_load)
@_instruction("store_ahead", 1, access=lambda tile, stream: _store(tile, stream))
def _fetching_ahead(tile: Tile, stream: Stream, access: Callable[[Tile, Stream], Step]) -> Step:
    """The processor cannot foresee the next row of a sweep that goes backward, so it is told."""
    plain = access(tile, stream)

    def step(lane: Value, *operands: Value) -> Value | None:
        tile.k.prefetch(stream.memory + (tile.first + stream.size) + lane)
        return plain(lane, *operands)

    return step


@_instruction("load_strided", 0)
def _load_strided(tile: Tile, stream: Stream) -> Step:
    def step(lane: Value) -> Value:
        entries = tile.k.call("smin", tile.k.lane_numbers() + lane, tile.count - 1) + tile.first
        return stream.memory.gather(entries * stream.size)

    return step


@_instruction("spread", 0)
def _spread(tile: Tile, stream: Stream) -> Step:
    value = tile.k.splat(stream.memory[0])
    return lambda lane: value


@_instruction("store", 1)
def _store(tile: Tile, stream: Stream) -> Step:
    return (stream.memory + tile.first).store


@_instruction("store_entries", 1)
def _store_entries(tile: Tile, stream: Stream) -> Step:
    """Unlike a row of lanes, an array may end within a vector."""
    k, memory = tile.k, stream.memory + tile.first
    return lambda lane, x: k.store_first(memory + lane, x, tile.count - lane)


@_instruction("total_add", 1, name_of_fold="add", neutral=0.0)
@_instruction("total_maximum", 1, name_of_fold="maximum", neutral=-math.inf)
@_instruction("total_minimum", 1, name_of_fold="minimum", neutral=math.inf)
def _total(tile: Tile, stream: Stream, name_of_fold: str, neutral: float) -> Phases:
    """Fold all the tile's lanes into one number in memory."""
    k, fold = tile.k, functools.partial(FORMULAS[name_of_fold], tile.k)
    # A kernel may have many totals, so each keeps only one register.
    running = Variable(k.folded(k.splat(neutral), lambda first, _: first, REGISTER))

    def step(lane: Value, x: Value) -> None:
        counted = k.first_lanes(x, tile.count - lane, neutral)
        running.set(fold(running.get(), k.folded(counted, fold, REGISTER)))

    def end() -> None:
        stream.memory[0] = fold(stream.memory[0], k.folded(running.get(), fold, 1))

    return step, end


@_instruction("check", 2)
def _check(tile: Tile, _: Stream) -> Step:
    k, context = tile.k, tile.context

    def step(lane: Value, holds: Value, cause: Value) -> None:
        failed = k.mask((holds == 0.0) & k.counts(lane, tile.count))
        with k.when(failed != 0, likely=False):
            first = tile.first + lane + k.lowest_bit(failed)
            with k.when(first < context[Context.FAILED]):
                context[Context.FAILED], context[Context.CAUSE] = first, cause.lane(0).to_int()

    return step


def _within(k: Math, index: Value, size: Value) -> Value:
    """An index that is safe to use. One that was out of range has failed a check of its own."""
    last = (size - 1).to_float()
    index = k.where(index > 0.0, index, 0.0)
    return k.where(index < last, index, last).small_int()


def _entry(tile: Tile, table: Stream, index: Value, lane: Value, in_rows: bool) -> Value:
    """`table[index]`. A table `in_rows` has other entries on each path."""
    k = tile.k
    if not in_rows:
        return k.look_up(table.memory, index, table.longest)
    rows, row = table.memory + (tile.first + lane), tile.context[Context.ROW]
    found = Variable(rows.load(index.lane(0) * row))
    is_mixed = k.any(index != index.lane(0))
    with k.when(is_mixed & (table.size <= _LONGEST_BLENDED)), k.loop(0, table.size) as entry:
        found.set(k.where(index == entry, rows.load(entry * row), found.get()))
    with k.when(is_mixed & (table.size > _LONGEST_BLENDED)):
        found.set(rows.gather(index * row + k.lane_numbers()))
    return found.get()


@_instruction("take", 1, in_rows=False)
@_instruction("take_rows", 1, in_rows=True)
def _take(tile: Tile, table: Stream, in_rows: bool) -> Step:
    return lambda lane, at: _entry(tile, table, _within(tile.k, at, table.size), lane, in_rows)


@_instruction("search_left", 1, right=False, in_rows=False)
@_instruction("search_right", 1, right=True, in_rows=False)
@_instruction("search_left_rows", 1, right=False, in_rows=True)
@_instruction("search_right_rows", 1, right=True, in_rows=True)
def _search(tile: Tile, table: Stream, right: bool, in_rows: bool) -> Step:
    """Bisection in which every lane takes the same steps. As in NumPy, NaN sorts last."""
    k = tile.k

    def step(lane: Value, x: Value) -> Value:
        # The answer lies from `low` to `low + length`.
        low, length = Variable(k.splat(0)), Variable(table.size)
        with k.repeat() as done:
            k.leave_if(length.get() == 0, done)
            half = length.get() >> 1
            entry = _entry(tile, table, low.get() + half, lane, in_rows)
            if right:
                is_past = (entry <= x) | (x != x)
            else:
                is_past = (entry < x) | ((x != x) & (entry == entry))
            low.set(k.where(is_past, low.get() + (length.get() - half), low.get()))
            length.set(half)
        return low.get().small_float()

    return step


@_instruction("scatter", 2, in_rows=False)
@_instruction("scatter_rows", 2, in_rows=True)
def _scatter(tile: Tile, table: Stream, in_rows: bool) -> Phases:
    """`table[index] += x`, once the tile's indices and values are all known."""
    k, room = tile.k, TILE + WIDEST if tile.k.width > 1 else 1
    places, values = k.scratch(room, INT), k.scratch(room)

    def step(lane: Value, index: Value, x: Value) -> None:
        places.store(lane, _within(k, index, table.size))
        values.store(lane, x)

    def end() -> None:
        if in_rows:
            row = tile.context[Context.ROW]
            k.outlined(_add_to_rows, table.memory + tile.first, places, values, tile.count, row)
        else:
            k.outlined(_add_to_table, table.memory, places, values, tile.count)

    return step, end


def _commonest(k: Math, places: Memory, count: Value) -> Value:
    first, second, third = (places[k.call("smin", count - 1, n)] for n in range(3))
    return k.where(second == third, second, first)


def _add_to_table(k: Math, table: Memory, places: Memory, values: Memory, count: Value) -> None:
    """Adds to one entry wait for each other, so those at the commonest index go as vectors."""
    common, running = _commonest(k, places, count), Variable(k.splat(0.0))
    with k.each_vector(count) as lane:
        x, is_common = values.load(lane), (places.load(lane) == common) & k.counts(lane, count)
        running.add(k.where(is_common, x, 0.0))
        values.store(lane, k.where(is_common, 0.0, x))
    table[common] = table[common] + k.sums([running.get()])[0]
    with k.each_lane(count, lambda lane: values.load(lane) != 0.0) as lane:
        table[places[lane]] = table[places[lane]] + values[lane]


def _add_to_rows(
    k: Math, rows: Memory, places: Memory, values: Memory, count: Value, row: Value
) -> None:
    """Where the index is a constant, all lanes have the commonest, and are done as vectors."""
    common = _commonest(k, places, count)
    with k.each_vector(count) as lane:
        x, is_common, at = values.load(lane), places.load(lane) == common, common * row + lane
        rows.store(at, rows.load(at) + k.where(is_common, x, 0.0))
        values.store(lane, k.where(is_common, 0.0, x))
    with k.each_lane(count, lambda lane: values.load(lane) != 0.0) as lane:
        at = places[lane] * row + lane
        rows[at] = rows[at] + values[lane]
