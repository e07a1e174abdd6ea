"""The rarer kernels, which go lane by lane in plain numba."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..instructions import TILE, TOTAL, TOTAL_SCATTER, UNUSED, ZERO_ROW
from .jit import Native, helper

Array = Any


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
                if entry < x or (x != x and (right or entry == entry)) or (right and entry == x):
                    low = middle + 1
                else:
                    high = middle
            memory[slots[start + number] + lane] = low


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
    """The three totals where each lane is a bin of its own, so each total a row `apart` long."""
    if code == TOTAL_SCATTER:
        for number in range(start, start + size // 2):
            for lane in range(count):
                index = memory[slots[number] + lane]
                if 0 <= index < slots[start + size]:  # else the TAKE that this undoes has failed
                    totals[int(index) * apart + lane] += memory[slots[number + size // 2] + lane]
        return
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
