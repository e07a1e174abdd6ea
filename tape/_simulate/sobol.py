"""Joe and Kuo's direction numbers for Sobol points, from SciPy's copy."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MOST_SOBOL_NORMALS = 21_201  # SciPy has direction numbers for no more
SOBOL_DIGITS = 30
Integers = NDArray[np.int64]


@functools.lru_cache(maxsize=32)
def directions(dimensions: int, digits: int) -> Integers:
    """Dimensions × digits, each with its bits reversed, as the scramble needs them."""
    try:
        numbers = from_file(max(dimensions, 1), digits)
    except (OSError, KeyError):
        numbers = from_points(max(dimensions, 1), digits)
    bits = np.arange(SOBOL_DIGITS)
    return np.sum([(numbers >> SOBOL_DIGITS - 1 - bit & 1) << bit for bit in bits], axis=0)


def from_points(dimensions: int, digits: int) -> Integers:
    """Through SciPy's public interface, whose import would add half a second to a command."""
    from scipy.stats import qmc

    # In Gray-code order, point 2ᵏ⁺¹ − 1 is direction number k alone.
    sequence = qmc.Sobol(dimensions, scramble=False, bits=SOBOL_DIGITS)
    points = [sequence.reset().fast_forward((2 << k) - 1).random() for k in range(digits)]
    return np.ascontiguousarray(np.vstack(points).T * 2**SOBOL_DIGITS, dtype=np.int64)


def from_file(dimensions: int, digits: int) -> Integers:
    """The same, by Sobol's recurrence from the starting values."""
    polynomials, starts = (each[:dimensions] for each in _starting_values())
    degrees, rows = np.frexp(polynomials)[1] - 1, np.arange(dimensions)
    odd = np.ones((dimensions, digits), dtype=np.int64)
    for digit in range(digits):
        new = odd[rows, np.maximum(digit - degrees, 0)]
        for lag in range(1, min(digit, degrees.max()) + 1):
            has_term = (lag <= degrees) & (polynomials >> np.maximum(degrees - lag, 0) & 1)
            new ^= has_term * odd[:, digit - lag] << lag
        odd[1:, digit] = np.where(digit < degrees, starts[:, digit % starts.shape[1]], new)[1:]
    return odd << SOBOL_DIGITS - 1 - np.arange(digits)


@functools.cache
def _starting_values() -> tuple[Integers, Integers]:
    import scipy

    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        return table["poly"].astype(np.int64), table["vinit"].astype(np.int64)
