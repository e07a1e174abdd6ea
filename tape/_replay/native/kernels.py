"""The vector kernels: elementwise arithmetic, sorting, matrix products and totals.

`slots` is an instruction's part of the program's lists: its outputs, then its inputs.
"""

from __future__ import annotations

import functools
from typing import Any

from ..instructions import KERNELS, TILE, UNUSED, WIDEST, WORK_SIZE, ZERO_ROW
from .chosen import ChosenLanes
from .values import INT, Memory, Value, Variable
from .vector_math import Math
from .vectors import kernel

_LARGEST = 2**63 - 1
_MOST_IN_REGISTERS = 4  # ranks


def _apply(
    formula: Any, k: Math, pool: Memory, memory: Memory, count: Value, result: Value, *slots: Value
) -> None:
    sources = []
    for slot in slots:
        if k.width == 1:  # here the pool has been copied into memory
            sources.append((memory + slot, k.value(0)))
        else:  # a shared number is spread over one vector, which every lane then reads
            spare = k.scratch()
            spare.store(0, pool[k.where(slot < 0, ~slot, 0)])
            sources.append((k.where(slot < 0, spare, memory + slot), k.where(slot < 0, 0, -1)))
    with k.each_vector(count) as lane:
        operands = [source.load(lane & moving) for source, moving in sources]
        memory.store(result + lane, formula(k, *operands).to_float())


def _elementwise(
    k: Math, code: Memory, at: Value, end: Value, pool: Memory, memory: Memory, count: Value
) -> Value:
    """Run instructions from `at` while they are elementwise, and return where that ends."""
    builder, position = k.builder, Variable(at)
    top, decode, done = (builder.append_basic_block(name) for name in ("top", "decode", "done"))
    builder.branch(top)
    builder.position_at_end(top)
    builder.cbranch((position.get() < end).code, decode, done)
    builder.position_at_end(decode)
    instruction = code + position.get() * 5
    switch = builder.switch(instruction[0].code, done)
    for number, (name, (arity, formula)) in enumerate(KERNELS.items()):
        switch.add_case(INT(number), block := builder.append_basic_block(name))
        builder.position_at_end(block)
        slots = [instruction[field] for field in range(1, arity + 2)]
        k.apart(name, functools.partial(_apply, formula), pool, memory, count, *slots)
        position.set(position.get() + 1)
        builder.branch(top)
    builder.position_at_end(done)
    return position.get()


def _argsort(
    k: Math, slots: Memory, start: Value, size: Value, memory: Memory, work: Memory, count: Value
) -> None:
    """Keep the best so far in order, from whichever end reaches the wanted ranks sooner."""
    outputs, inputs = slots + start, slots + start + size
    lowest, highest = Variable(size), Variable(k.value(0))
    with k.loop(0, size) as rank, k.when(outputs[rank] != UNUSED):
        lowest.set(k.call("smin", lowest.get(), rank))
        highest.set(rank)
    from_top = size - lowest.get() < highest.get() + 1
    kept = k.where(from_top, size - lowest.get(), highest.get() + 1)
    flip, pair = k.where(from_top, -1, 0), 2 * k.width

    def turned(number: Value) -> Value:
        return k.where(from_top, size - 1 - number, number)

    def entry(step: Value, lane: Value) -> tuple[Value, Value]:
        """An integer that sorts as NumPy's floats do (zeros alike, NaN last), and its index."""
        x = memory.load(inputs[turned(step)] + lane) + 0.0
        key = k.where(x < 0.0, x.bits() ^ _LARGEST, x.bits())
        return k.where(x != x, _LARGEST - 1, key) ^ flip, k.splat(turned(step).to_float())

    def insert(key: Value, carried: Any, held: Any) -> tuple[Any, Any]:
        """One place of an insertion: what stays there, and what moves on."""
        displaced, pairs = key < held[0], list(zip(carried, held, strict=True))
        return [k.where(displaced, *p) for p in pairs], [
            k.where(displaced, *p[::-1]) for p in pairs
        ]

    most_in_registers = _MOST_IN_REGISTERS if k.width > 1 else 0
    for few in range(1, most_in_registers + 1):
        with k.when(kept == few), k.each_vector(count) as lane:
            best = [(Variable(k.splat(_LARGEST)), Variable(k.splat(0.0))) for _ in range(few)]
            with k.loop(0, size) as step:
                carried = new = entry(step, lane)
                for keys, numbers in best:
                    stays, carried = insert(new[0], carried, (keys.get(), numbers.get()))
                    keys.set(stays[0])
                    numbers.set(stays[1])
            for place, (_, numbers) in enumerate(best):
                memory.store(outputs[turned(k.value(place))] + lane, numbers.get())

    with k.when(kept > most_in_registers), k.each_vector(count) as lane:
        with k.loop(0, kept) as rank:
            work.store(rank * pair, k.value(_LARGEST).from_bits())
        with k.loop(0, size) as step:
            new = entry(step, lane)
            keys, numbers = map(Variable, new)
            with k.loop(0, k.call("smin", kept, step + 1)) as rank:
                held = work + rank * pair
                stays, carried = insert(
                    new[0], (keys.get(), numbers.get()), (held.load().bits(), held.load(k.width))
                )
                held.store(0, stays[0].from_bits())
                held.store(k.width, stays[1])
                keys.set(carried[0])
                numbers.set(carried[1])
        with k.loop(0, kept) as rank:
            memory.store(outputs[turned(rank)] + lane, work.load(rank * pair + k.width))


elementwise, elementwise_one = kernel(Math)(_elementwise), kernel(Math, 1)(_elementwise)
argsort, argsort_one = kernel(Math)(_argsort), kernel(Math, 1)(_argsort)


@kernel(Math)
def matvec(
    k: Math,
    slots: Memory,
    start: Value,
    height: Value,
    used: Value,
    matrix_at: Value,
    pool: Memory,
    memory: Memory,
    count: Value,
) -> Value:
    """A shared matrix times rows, skipping its leading and trailing zeros.

    Skipping is right only for finite numbers, so this returns 1 if it met any others.
    """
    outputs, inputs = slots + start, slots + start + height
    columns, first_column, extents = inputs[used], inputs[used + 1], pool + inputs[used + 2]
    inputs = inputs + -first_column
    poison = Variable(k.splat(extents[0]))

    def multiply(*lanes: Value) -> None:
        with k.loop(first_column, first_column + used) as column:
            x = functools.reduce(Value.__add__, (memory.load(inputs[column] + at) for at in lanes))
            poison.set(poison.get() + x * 0.0)
        with k.loop(0, height, TILE) as top:
            rows = [k.call("smin", top + offset, height - 1) for offset in range(TILE)]
            targets = [outputs[row] for row in rows]
            with k.when(sum((target ^ UNUSED for target in targets), k.value(0)) != 0):
                sums = [[Variable(k.splat(0.0)) for _ in lanes] for _ in rows]
                begin = k.call("smax", extents[top + 1].to_int(), first_column)
                end = k.call("smin", extents[top + 2].to_int(), first_column + used)
                with k.loop(begin, end) as column:
                    vectors = [memory.load(inputs[column] + at) for at in lanes]
                    for totals, row in zip(sums, rows, strict=True):
                        entry = pool[matrix_at + row * columns + column]
                        for total, x in zip(totals, vectors, strict=True):
                            total.set(k.fma(entry, x, total.get()))
                for target, totals in zip(targets, sums, strict=True):
                    for total, at in zip(totals, lanes, strict=True):
                        memory.store(target + at, total.get())

    # AVX-512 has the registers for two vectors at once, which halves the reads of the matrix.
    in_pairs = count & -2 * k.width if k.width == WIDEST else k.value(0)
    with k.loop(0, in_pairs, 2 * k.width) as lane:
        multiply(lane, lane + k.width)
    with k.loop(in_pairs, count, k.width) as lane:
        multiply(lane)
    return k.any(poison.get() != 0.0).to_int()


def _counted(k: Math, memory: Memory, row: Value, lane: Value, count: Value) -> Value:
    """A vector of a row, with zeros in the lanes past the last path."""
    return k.where(k.lane_numbers() < count - lane, memory.load(row + lane), 0.0)


@kernel(Math)
def total(
    k: Math, slots: Memory, start: Value, size: Value, memory: Memory, count: Value, totals: Memory
) -> None:
    slots = slots + start
    with k.loop(0, size) as number:
        found = Variable(k.splat(0.0))
        with k.each_vector(count) as lane:
            found.set(found.get() + _counted(k, memory, slots[number], lane, count))
        target = slots[size + number]
        totals[target] = totals[target] + k.sums([found.get()])[0]


def _add_dots(
    k: Math,
    weights: Value,
    row: Memory,
    width: Value,
    memory: Memory,
    count: Value,
    targets: Memory,
) -> None:
    """`targets[j] += weights · row[j]` over the lanes, leaving out those whose weight is zero."""
    with k.loop(0, width, TILE) as left:
        others = [row[k.call("smin", left + offset, width - 1)] for offset in range(TILE)]
        sums = [Variable(k.splat(0.0)) for _ in others]
        with k.each_vector(count) as lane:
            weight = _counted(k, memory, weights, lane, count)
            for found, other in zip(sums, others, strict=True):
                more = k.fma(weight, memory.load(other + lane), found.get())
                found.set(k.where(weight != 0.0, more, found.get()))
        for offset, dot in enumerate(k.sums([each.get() for each in sums])):
            with k.when(left + offset < width, likely=True):
                targets[left + offset] = targets[left + offset] + dot


@kernel(Math)
def total_outer(
    k: Math,
    slots: Memory,
    start: Value,
    size: Value,
    memory: Memory,
    work: Memory,
    count: Value,
    totals: Memory,
) -> None:
    """Add up an outer product over the lanes. Adjoints are often zero in most, and are skipped.

    For those, a lane's row is first laid out in one piece in `work`, to be added by vectors.
    """
    column = slots + start
    height = column[size]
    row, width = column + height, size - height
    stride, is_laid_out = (width + 3) & -4, Variable(k.value(0))
    with k.loop(0, height) as i, k.when(column[i] != ZERO_ROW):
        weights, targets = memory + column[i], totals + i * width
        live = ChosenLanes(k, count, lambda lane: weights.load(lane) != 0.0)
        is_dense = live.count > (count >> 3) + 3
        with k.when(is_dense):
            _add_dots(k, column[i], row, width, memory, count, targets)
        with k.when(~is_dense), live.each() as lane:
            weight, path = weights[lane], work + lane * stride
            in_vectors = k.where((count + k.width) * stride <= WORK_SIZE, width & -k.width, 0)
            with k.when((in_vectors > 0) & (is_laid_out.get() == 0), likely=False):
                is_laid_out.set(k.value(1))
                with k.each_vector(count) as first, k.loop(0, in_vectors, 4) as j:
                    four = [memory.load(row[j + offset] + first) for offset in range(4)]
                    k.transpose(four, work + (first * stride + j), stride)
            with k.loop(0, in_vectors, k.width) as j:
                targets.store(j, k.fma(weight, path.load(j), targets.load(j)))
            with k.loop(in_vectors, width) as j:
                targets[j] = k.fma(weight, memory[row[j] + lane], targets[j])
