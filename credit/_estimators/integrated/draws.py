"""Sampled points of the common factors: scrambled Sobol or random bits, through quantile tables.

SciPy supplies the direction numbers and the quantiles. Its own scrambling and its `ndtri` would
each cost more than the recursion that they feed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numba import types
from numpy.typing import NDArray
from scipy import special

from .lanes import WIDTH
from .native import Kernel

_BITS = 32
# A table has a cubic for each sixteenth of each octave of the tail probability, from 2⁻³³ to ½.
_CELL_BITS = 4
_CELLS = _BITS << _CELL_BITS
_WITHIN_BITS = 52 - _CELL_BITS


@dataclass(frozen=True)
class Source:
    """What all the batches of a run have in common."""

    factors: int
    freedom: float | None
    seed: int
    sobol: bool


@dataclass(frozen=True)
class SampledBatch:
    """A stretch of one bin's sequence, made where it is used. Each point has a weight of 1."""

    source: Source
    bin: int
    start: int  # a multiple of:
    size: int  # a power of two, from WIDTH up

    def points(self) -> NDArray[Any]:
        """As `lay_out` arranges them."""
        source = self.source
        dimensions = source.factors + (source.freedom is not None)
        if source.sobol:
            generator = np.random.default_rng([source.seed, self.bin])
            bits = _scrambled_sobol(dimensions, self.start, self.size, generator)
        else:
            generator = np.random.default_rng([source.seed, self.bin, self.start])
            bits = generator.integers(2**_BITS, size=(self.size, dimensions), dtype=np.uint32)
        points = np.empty((self.size // WIDTH, source.factors + 2, WIDTH))
        points[:, :2] = 1.0
        # A t copula's scale comes first, which also gives it the best coordinate.
        quantiles(bits, _table(source.freedom), _table(None), points)
        return points


def _scrambled_sobol(dimensions: int, start: int, size: int, generator: Any) -> NDArray[Any]:
    """Points × dimensions, under Matoušek's linear scrambling and a digital shift."""
    digits = _direction_digits(dimensions, (start + size - 1).bit_length())
    # Drawn row by row, so that a longer sequence begins with the same scrambling.
    noise = generator.integers(2**_BITS, size=(len(digits) + 1, dimensions), dtype=np.uint32)
    # Column k of each dimension's random lower triangular matrix, with ones on the diagonal.
    columns = (noise[1:] | 1 << _BITS - 1) >> np.arange(len(digits), dtype=np.uint32)[:, None]
    directions = np.bitwise_xor.reduce(digits * columns, axis=1)
    bits = np.empty((size, dimensions), dtype=np.uint32)
    in_start = (start >> np.arange(len(digits)) & 1).astype(bool)
    bits[0] = noise[0] ^ np.bitwise_xor.reduce(directions[in_start], axis=0)
    for level, direction in enumerate(directions[: size.bit_length() - 1]):
        np.bitwise_xor(bits[: 1 << level], direction, out=bits[1 << level : 2 << level])
    return bits


@lru_cache(maxsize=32)
def _direction_digits(dimensions: int, count: int) -> NDArray[Any]:
    """The binary digits of the Sobol direction numbers, as number × digit × dimension."""
    try:
        numbers = _directions_from_file(dimensions, count)
    except (OSError, KeyError):
        numbers = _directions_from_points(dimensions, count)
    return (np.floor(numbers[:, None] * (2 << np.arange(count))[:, None]) % 2).astype(np.uint32)


def _directions_from_points(dimensions: int, count: int) -> NDArray[Any]:
    """Through SciPy's public interface, whose import would add half a second to a command."""
    from scipy.stats import qmc

    # In Gray-code order, point 2ᵏ⁺¹ − 1 is direction number k alone.
    sequence = qmc.Sobol(dimensions, scramble=False)
    return np.vstack([sequence.reset().fast_forward((2 << k) - 1).random() for k in range(count)])


def _directions_from_file(dimensions: int, count: int) -> NDArray[Any]:
    """The same, by Sobol's recurrence from SciPy's copy of Joe and Kuo's starting values."""
    polynomials, starts = _starting_values()
    numbers = np.ones((count, dimensions))
    for dimension in range(1, dimensions):
        polynomial = int(polynomials[dimension])
        degree = polynomial.bit_length() - 1
        odd = starts[dimension, : min(degree, count)].tolist()
        while len(odd) < count:
            new = odd[-degree]
            for lag in range(1, degree + 1):
                new ^= (polynomial >> degree - lag & 1) * odd[-lag] << lag
            odd.append(new)
        numbers[:, dimension] = odd
    return numbers / (2 << np.arange(count))[:, None]


@cache
def _starting_values() -> tuple[NDArray[Any], NDArray[Any]]:
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        return table["poly"], table["vinit"]


def quantile(tail: NDArray[Any], upper: Any, freedom: float | None) -> NDArray[Any]:
    """Of a standard normal or, given degrees of freedom, of the scale √(χ²/ν)."""
    if freedom is None:
        return np.where(upper, -1, 1) * special.ndtri(tail)
    low, high = special.gammaincinv(freedom / 2, tail), special.gammainccinv(freedom / 2, tail)
    return np.sqrt(np.where(upper, high, low) * 2 / freedom)


@lru_cache(maxsize=8)
def _table(freedom: float | None) -> NDArray[Any]:
    """Side × cell × coefficient, good to 7 digits."""
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    octave, part = np.divmod(np.arange(_CELLS)[:, None], 1 << _CELL_BITS)
    tails = 2.0 ** (octave - _BITS - 1) * (1 + (part + nodes) / (1 << _CELL_BITS))
    values = quantile(tails, np.array([False, True])[:, None, None], freedom)
    # Through divided differences and not BLAS, whose last bits can differ between workers.
    for order in range(1, 4):
        values[..., order:] = np.diff(values[..., order - 1 :]) / (nodes[order:] - nodes[:-order])
    for order in range(2, -1, -1):
        for power in range(order, 3):
            values[..., power] -= nodes[order] * values[..., power + 1]
    return values


def _quantiles(bits: Any, first_table: Any, table: Any, points: Any) -> None:
    """Fill the last rows of `points`; the first dimension has a table of its own."""
    size, dimensions = bits.shape
    for block in range(size // WIDTH):
        for dimension in range(dimensions):
            cubics = table if dimension else first_table
            row = points.shape[1] - dimensions + dimension
            for lane in range(WIDTH):
                drawn = np.int64(bits[block * WIDTH + lane, dimension])
                upper = drawn >> (_BITS - 1)
                odd = 2 * ((drawn ^ -upper) & (2**_BITS - 1)) + 1  # the tail, in units of 2⁻³³
                # A float's exponent and leading bits are the cell, and the rest the place in it.
                pattern = np.float64(odd).view(np.int64)
                cell = np.uint64((pattern >> _WITHIN_BITS) - (1023 << _CELL_BITS))
                x = (pattern & (2**_WITHIN_BITS - 1)) * 0.5**_WITHIN_BITS
                side = np.uint64(upper)
                high = cubics[side, cell, 2] + x * cubics[side, cell, 3]
                low = cubics[side, cell, 0] + x * cubics[side, cell, 1]
                points[block, row, lane] = low + x * x * high


quantiles = Kernel(_quantiles, "sampler", types.uint32[:, ::1], *[types.float64[:, :, ::1]] * 3)
