"""Which normals each path gets. Path p is in bin p mod bins, as its point number p div bins."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._replay.kernel import WIDEST
from .._replay.planning import program_of_normals
from .._replay.program import Normals

MOST_SOBOL_NORMALS = 21_201  # SciPy has direction numbers for no more
SOBOL_DIGITS = 30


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
        return Normals(key, step, _directions(math.prod(self.shape), digits))

    def counts(self, bins: range, paths: int) -> Any:
        """How many of the first `paths` paths each of `bins` has."""
        return (paths - 1 - np.arange(bins.start, bins.stop)) // self.bins + 1

    def normals(self, path: int) -> Any:
        found = np.zeros(self.shape)
        block = np.array([[path, 1, found.ctypes.data]])
        program_of_normals(found.size).total(found, self.source(path + 1), block, found)
        return found


@functools.lru_cache(maxsize=32)
def _directions(dimensions: int, digits: int) -> Any:
    """Joe and Kuo's direction numbers, bits reversed, read off SciPy's unscrambled points."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(max(dimensions, 1), scramble=False, bits=SOBOL_DIGITS)
    numbers = np.empty((max(dimensions, 1), digits), dtype=np.int64)
    for digit in range(digits):
        # In Gray-code order, points 2^k - 1 and 2^k differ by direction k alone.
        sequence.reset()
        if digit:
            sequence.fast_forward(2**digit - 1)
        before, after = (sequence.random(2) * 2**SOBOL_DIGITS).astype(np.int64)
        numbers[:, digit] = before ^ after
    return sum(((numbers >> (SOBOL_DIGITS - 1 - bit)) & 1) << bit for bit in range(SOBOL_DIGITS))
