"""Which normals each path gets. Path p is in bin p mod bins, as its point number p div bins."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.operands import Floats
from .._replay.kernel import ARGUMENTS, MEMORY, WIDEST, Context, Routine
from .._replay.planning import program_of_normals
from .._replay.program import Normals
from .sobol import directions


@dataclass(frozen=True)
class Sampler:
    is_sobol: bool
    seed: int
    bins: int
    shape: tuple[int, ...]

    def source(self, paths: int, across_bins: bool = False) -> Normals:
        """Good for the first `paths` paths. Lanes run along one bin, or else `across_bins`."""
        key, step = (self.seed + 2**63) % 2**64 - 2**63, 1 if across_bins else self.bins
        if not self.is_sobol:
            return Normals(key, step, None)
        digits = max((paths - 1) // self.bins, WIDEST).bit_length()
        return Normals(key, step, directions(math.prod(self.shape), digits))

    def counts(self, bins: range, paths: int) -> Any:
        """How many of the first `paths` paths each of `bins` has."""
        return (paths - 1 - np.arange(bins.start, bins.stop)) // self.bins + 1

    def normals(self, path: int) -> Any:
        found = np.zeros(self.shape)
        block = np.array([[path, 1, found.ctypes.data]])
        program_of_normals(found.size).total(found, self.source(path + 1), block, found)
        return found

    def points(self, bin: int, start: int, size: int) -> Floats:
        """Normals × points, for a stretch of one bin. `start` and `size` are multiples of 16."""
        count, first = math.prod(self.shape), bin + start * self.bins
        key, step, numbers = self.source(first + (size - 1) * self.bins + 1)
        found, work = np.empty((count, size)), np.empty(size)
        context = np.zeros(len(Context), dtype=np.int64)
        context[Context.MEMORY], context[Context.WORK] = found.ctypes.data, work.ctypes.data
        context[Context.COUNT], context[Context.KEY] = size, key
        context[Context.FIRST_PATH], context[Context.PATH_STEP] = first, step
        if numbers is not None:
            context[Context.DIRECTIONS] = numbers.ctypes.data
            context[Context.DIGITS] = numbers.shape[1]
        # The routine's three integers, then the offset and the stride of its rows.
        entry = np.array([0] * ARGUMENTS + [0, count, 0, 0, size], dtype=np.int64)
        _draw()(entry.ctypes.data, context.ctypes.data)
        return found


@functools.cache
def _draw() -> Callable[[int, int], None]:
    """The routine with which programs draw their normals."""
    from .._replay.native import entry_points

    address = entry_points.routine(Routine("draw", True, ((MEMORY, 1),), 3))
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(address)
