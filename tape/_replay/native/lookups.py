"""The kernels in which each lane has an index of its own.

Those that check indices return a lane with a bad one, or -1. `slots` and `start` give an
instruction's part of the program's lists.
"""

from __future__ import annotations

from collections.abc import Callable

from ..instructions import UNUSED
from .chosen import ChosenLanes
from .values import Memory, Value, Variable
from .vector_math import Math
from .vectors import kernel

_LONGEST_BLENDED = 12  # to read every row and choose beats two gathers


class _Indices:
    """Reads rows of indices, and remembers a lane in which one was out of range."""

    def __init__(self, k: Math, memory: Memory, length: Value, count: Value) -> None:
        self._k, self._memory, self._length, self._count = k, memory, length, count
        self.bad_lane = Variable(k.value(-1))

    def are_good(self) -> Value:
        return self.bad_lane.get() < 0

    def load(self, row: Value, lane: Value) -> Value:
        k, index = self._k, self._memory.load(row + lane)
        is_good = (index >= 0.0) & (index < self._length.to_float())
        bad = k.mask(~is_good & (k.lane_numbers() < self._count - lane))
        with k.when((bad != 0) & self.are_good(), likely=False):
            self.bad_lane.set(lane + k.lowest_bit(bad))
        return k.where(is_good, index, 0.0).small_int()


def _each_lookup(
    k: Math,
    slots: Memory,
    size: Value,
    indices: _Indices,
    memory: Memory,
    count: Value,
    look_up: Callable[[Value, Value], Value],
) -> None:
    with k.loop(0, size) as number, k.when(slots[number] != UNUSED):
        result, row = slots[number], slots[size + number]
        with k.each_vector(count) as lane:
            memory.store(result + lane, look_up(indices.load(row, lane), lane))


@kernel(Math)
def take_shared(
    k: Math, slots: Memory, start: Value, size: Value, table: Memory, memory: Memory, count: Value
) -> Value:
    indices = _Indices(k, memory, slots[start + 2 * size], count)
    _each_lookup(k, slots + start, size, indices, memory, count, lambda at, _: table.gather(at))
    return indices.bad_lane.get()


def _take(
    k: Math, slots: Memory, start: Value, size: Value, inputs: Value, memory: Memory, count: Value
) -> Value:
    table, length = slots + start + 2 * size, inputs - size
    indices = _Indices(k, memory, length, count)

    def blend(at: Value, lane: Value) -> Value:
        found = Variable(memory.load(table[0] + lane))
        with k.loop(1, length) as entry:
            found.set(k.where(at == entry, memory.load(table[entry] + lane), found.get()))
        return found.get()

    def gather(at: Value, lane: Value) -> Value:
        return (memory + lane).gather(table.gather(at) + k.lane_numbers())

    longest = _LONGEST_BLENDED if k.width > 1 else 0
    for suits, look_up in ((length <= longest, blend), (length > longest, gather)):
        with k.when(suits):
            _each_lookup(k, slots + start, size, indices, memory, count, look_up)
    return indices.bad_lane.get()


def _scatter(
    k: Math, slots: Memory, start: Value, size: Value, inputs: Value, memory: Memory, count: Value
) -> Value:
    outputs, pairs = slots + start, inputs >> 1
    with k.loop(0, size) as number:
        result = memory + outputs[number]
        with k.each_vector(count) as lane:
            result.store(lane, 0.0)
    indices = _Indices(k, memory, size, count)
    with k.loop(size, size + pairs) as number:
        row, values = outputs[number], memory + outputs[number + pairs]
        with k.each_vector(count) as lane:
            indices.load(row, lane)
        with (
            k.when(indices.are_good()),
            ChosenLanes(k, count, lambda at: values.load(at) != 0.0).each() as lane,
        ):
            target = memory + outputs[memory[row + lane].to_int()]
            target[lane] = target[lane] + values[lane]
    return indices.bad_lane.get()


take, take_one = kernel(Math)(_take), kernel(Math, 1)(_take)
scatter, scatter_one = kernel(Math)(_scatter), kernel(Math, 1)(_scatter)


@kernel(Math)
def total_scatter(
    k: Math,
    slots: Memory,
    start: Value,
    inputs: Value,
    memory: Memory,
    count: Value,
    totals: Memory,
) -> Value:
    """Adds to one total wait for each other, so the commonest index is added up in a vector."""
    slots, pairs = slots + start, inputs >> 1
    indices = _Indices(k, memory, slots[inputs], count)
    with k.loop(0, pairs) as number:
        row, values = memory + slots[number], memory + slots[number + pairs]
        first, second, third = (row[k.call("smin", count - 1, n)] for n in range(3))
        common, found = k.where(second == third, second, first), Variable(k.splat(0.0))
        with k.each_vector(count) as lane:
            indices.load(slots[number], lane)
            is_common = (row.load(lane) == common) & (k.lane_numbers() < count - lane)
            found.set(found.get() + k.where(is_common, values.load(lane), 0.0))

        def is_other(lane: Value) -> Value:
            return (row.load(lane) != common) & (values.load(lane) != 0.0)

        with k.when(indices.are_good()):
            totals[common.to_int()] = totals[common.to_int()] + k.sums([found.get()])[0]
            with ChosenLanes(k, count, is_other).each() as lane:
                target = row[lane].to_int()
                totals[target] = totals[target] + values[lane]
    return indices.bad_lane.get()


@kernel(Math)
def pack(
    k: Math,
    memory: Memory,
    result: Value,
    values: Value,
    condition: Value,
    holds: Value,
    count: Value,
    places: Memory,
    packed: Value,
) -> Value:
    """Add a row's chosen lanes to those `packed` in the unused row, and clear its result.

    Returns how many are packed then, or -1, with nothing done, if too many are chosen to gain.
    """

    def is_chosen(lane: Value) -> Value:
        return (memory.load(condition + lane) != 0.0) ^ (holds == 0)

    chosen = ChosenLanes(k, count, is_chosen)
    is_sparse, total = chosen.count * 2 <= count, Variable(packed)
    with k.when(is_sparse):
        with k.each_vector(count) as lane:
            memory.store(result + lane, 0.0)
        with chosen.each() as lane:
            memory[UNUSED + total.get()] = memory[values + lane]
            places[total.get()] = (result + lane).from_bits()
            total.set(total.get() + 1)
    return k.where(is_sparse, total.get(), -1)


@kernel(Math)
def unpack(k: Math, memory: Memory, places: Memory, packed: Value) -> None:
    with k.loop(0, packed) as number:
        memory[places[number].bits()] = memory[UNUSED + number]


@kernel(Math)
def search_shared(
    k: Math, slots: Memory, start: Value, size: Value, table: Memory, memory: Memory, count: Value
) -> None:
    """Count the entries above each value: for a short table, faster than to bisect lane by lane."""
    slots = slots + start
    length, right = slots[2 * size], slots[2 * size + 1]
    numbers = Variable(k.value(0))  # the entries that are not NaN, which sorts last
    with k.loop(0, length) as entry:
        numbers.set(numbers.get() + (table[entry] == table[entry]).to_int())
    with k.loop(0, size) as number, k.when(slots[number] != UNUSED):
        for side, is_above in enumerate((Value.__ge__, Value.__gt__)):
            with k.when(right == side), k.each_vector(count) as lane:
                x, above = memory.load(slots[size + number] + lane), Variable(k.splat(0))
                with k.loop(0, length) as entry:
                    above.set(above.get() + is_above(table[entry], x).to_int())
                below = k.where(
                    x == x, numbers.get() - above.get(), length if side else numbers.get()
                )
                memory.store(slots[number] + lane, below.to_float())
