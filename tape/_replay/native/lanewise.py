"""The kernels that go lane by lane, since each lane reads or writes somewhere else.

Those that take indices return the first lane with a bad one, or -1. Unsigned offsets spare
numba its check for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..instructions import TILE, TOTAL, UNUSED, ZERO_ROW
from .jit import Native, helper

Array = Any


@helper
def take(slots: Array, start: int, size: int, inputs: int, memory: Array, count: int) -> int:
    table, length = uint64(start + 2 * size), inputs - size
    for number in range(size):
        result, indices = uint64(slots[start + number]), uint64(slots[start + size + number])
        if result != UNUSED:
            for lane in range(uint64(count)):
                index = memory[indices + lane]
                if not 0 <= index < length:
                    return int(lane)
                memory[result + lane] = memory[uint64(slots[table + uint64(int(index))]) + lane]
    return -1


@helper
def take_shared(
    slots: Array, start: int, size: int, table: Array, memory: Array, count: int
) -> int:
    length = slots[start + 2 * size]
    for number in range(size):
        result, indices = uint64(slots[start + number]), uint64(slots[start + size + number])
        if result != UNUSED:
            for lane in range(uint64(count)):
                index = memory[indices + lane]
                if not 0 <= index < length:
                    return int(lane)
                memory[result + lane] = table[uint64(int(index))]
    return -1


@helper
def search(
    slots: Array, start: int, size: int, inputs: int, right: int, memory: Array, count: int
) -> None:
    for number in range(size):
        for lane in range(count if slots[start + number] != UNUSED else 0):
            x = memory[slots[start + size + number] + lane]
            low, high = 0, inputs - size
            while low < high:
                middle = (low + high) >> 1
                entry = memory[slots[start + 2 * size + middle] + lane]
                if entry < x or x != x or (right and entry == x):
                    low = middle + 1
                else:
                    high = middle
            memory[slots[start + number] + lane] = low


@helper
def scatter(slots: Array, start: int, size: int, inputs: int, memory: Array, count: int) -> int:
    """Into outputs that have been cleared."""
    pairs = inputs >> 1
    for number in range(start + size, start + size + pairs):
        indices, values = uint64(slots[number]), uint64(slots[number + pairs])
        for lane in range(uint64(count)):
            index = memory[indices + lane]
            if not 0 <= index < size:
                return int(lane)
            memory[uint64(slots[uint64(start + int(index))]) + lane] += memory[values + lane]
    return -1


@helper
def total_scatter(
    slots: Array, start: int, inputs: int, memory: Array, count: int, totals: Array, apart: int
) -> int:
    """With the lanes kept `apart`, each total is a row of that many; otherwise it is 0."""
    pairs, length = inputs >> 1, slots[start + inputs]
    row, step = max(apart, 1), uint64(apart > 0)
    for number in range(start, start + pairs):
        indices, values = uint64(slots[number]), uint64(slots[number + pairs])
        for lane in range(uint64(count)):
            index = memory[indices + lane]
            if not 0 <= index < length:
                return int(lane)
            totals[uint64(int(index) * row) + lane * step] += memory[values + lane]
    return -1


@helper
def total_apart(
    code: int,
    slots: Array,
    start: int,
    size: int,
    memory: Array,
    count: int,
    totals: Array,
    apart: int,
) -> None:
    """TOTAL and TOTAL_OUTER where each lane is a bin of its own."""
    if code == TOTAL:
        for number in range(start, start + size):
            source, target = uint64(slots[number]), uint64(slots[number + size] * apart)
            for lane in range(uint64(count)):
                totals[target + lane] += memory[source + lane]
        return
    height = slots[start + size]
    for i in range(height):
        for lane in range(count if slots[start + i] != ZERO_ROW else 0):
            weight = memory[slots[start + i] + lane]
            for j in range(size - height if weight != 0 else 0):
                target = (i * (size - height) + j) * apart + lane
                totals[target] += weight * memory[slots[start + height + j] + lane]


@helper
def careful_matvec(
    slots: Array,
    start: int,
    height: int,
    used: int,
    matrix: Array,
    memory: Array,
    count: int,
) -> None:
    """Redo MATVEC term by term in the lanes where ∞ or NaN takes part."""
    inputs = start + height
    columns, first_column = slots[inputs + used], slots[inputs + used + 1]
    absorbing = slots[inputs + used + 3]
    for row in range(height):
        for lane in range(count):
            result = 0.0
            for column in range(used):
                entry = matrix[row * columns + first_column + column]
                x = memory[slots[inputs + column] + lane]
                if not absorbing or (entry != 0 and x != 0):
                    result += entry * x
            # A finite result is left as it was, so that no lane's digits depend on another's.
            place = slots[start + row] + lane
            if not (np.isfinite(result) and np.isfinite(memory[place])):
                memory[place] = result


@Native
def measure_matrices(pool: Array, matrices: Array) -> None:
    """For MATVEC: NaN if any entry is not finite, then each tile's span of non-zero columns."""
    for number in range(len(matrices)):
        at, height, width = matrices[number, 0], matrices[number, 1], matrices[number, 2]
        extents = at + height * width
        pool[extents] = 0.0
        for top in range(0, height, TILE):
            begin, end = width, 0
            for row in range(top, min(top + TILE, height)):
                for column in range(width):
                    entry = pool[at + row * width + column]
                    if entry != 0:
                        begin, end = min(begin, column), max(end, column + 1)
                        if not np.isfinite(entry):
                            pool[extents] = np.nan
            pool[extents + top + 1], pool[extents + top + 2] = begin, end
