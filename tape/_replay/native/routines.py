"""How a routine gets its arguments. The routines themselves are in the modules that use this."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

from llvmlite import ir

from ..kernel import MEMORY, Routine
from .functions import Frame, defining
from .target import NARROW, WIDTH
from .values import Memory, Number, Value

# Each takes the frame, the call's integers, its arrays, and any variant by name.
ROUTINES: dict[str, tuple[Callable[..., None], int]] = {}


def routine(function: Callable[..., None], width: int = NARROW) -> Callable[..., None]:
    ROUTINES[function.__name__] = function, width
    return function


wide_routine = functools.partial(routine, width=WIDTH)


class Array(NamedTuple):
    """Where it is `in_rows`, each entry is a row of lanes; otherwise all lanes share one number."""

    memory: Memory
    strides: tuple[Value, ...]
    in_rows: bool

    def at(self, *index: Number) -> Memory:
        place = self.memory
        for number, stride in zip(index, self.strides, strict=True):
            place = place + stride * number
        return place

    def load(self, lane: Value, *index: Number) -> Value:
        """A vector, or a single number, which arithmetic spreads over the lanes."""
        return self.at(*index).load(lane) if self.in_rows else self.at(*index)[0]

    def store(self, lane: Value, *index_and_value: Number) -> None:
        self.at(*index_and_value[:-1]).store(lane, index_and_value[-1])


def write_routine(module: ir.Module, name: str, described: Routine) -> None:
    write, width = ROUTINES[described.name]
    with defining(module, name, width if described.in_lanes else 1) as frame:
        integers = [frame.arguments[number] for number in range(described.integers)]
        arrays, cell = [], described.integers
        for space, axes in described.arrays:
            arrays.append(_array(frame, cell, space, axes, described.in_lanes and space == MEMORY))
            cell += 1 + axes
        variant = {"variant": described.variant} if described.variant else {}
        write(frame, *integers, *arrays, **variant)


def _array(frame: Frame, cell: int, space: int, axes: int, in_rows: bool) -> Array:
    strides = tuple(frame.arguments[cell + 1 + axis] for axis in range(axes))
    return Array(frame.memory(space) + frame.arguments[cell], strides, in_rows)
