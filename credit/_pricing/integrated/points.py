"""Points of the common factors, laid out in blocks of lanes for the kernel.

A point is made of standard normals: one per factor and, for a t copula, one more for the scale
√(χ²/ν) that multiplies every threshold.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .lanes import WIDTH

_SOBOL_BITS = 30


@dataclass(frozen=True)
class GridBatch:
    """Points that are already laid out."""

    bin: int
    blocks: NDArray[Any]

    @property
    def size(self) -> int:
        return len(self.blocks) * WIDTH

    def points(self) -> NDArray[Any]:
        return np.ascontiguousarray(self.blocks)


@dataclass(frozen=True)
class SampledBatch:
    """One independent scrambling of the Sobol sequence, made where it is used."""

    bin: int
    size: int  # a power of two
    weight: float
    factors: int
    freedom: float | None
    key: tuple[int, ...]
    sobol: bool

    def points(self) -> NDArray[Any]:
        generator = np.random.default_rng(self.key)
        dimensions = self.factors + (self.freedom is not None)
        if self.sobol:
            uniforms = _scrambled_sobol(dimensions, self.size, generator)
        else:
            uniforms = (generator.integers(0, 2**52, (dimensions, self.size)) + 0.5) / 2**52
        scale = 1.0
        if self.freedom is not None:  # the scale matters most, so it takes the best coordinate
            scale = np.sqrt(special.gammaincinv(self.freedom / 2, uniforms[0]) * 2 / self.freedom)
        return lay_out(self.weight, scale, special.ndtri(uniforms[dimensions - self.factors :]))


def _scrambled_sobol(dimensions: int, size: int, generator: Any) -> NDArray[Any]:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=_SOBOL_BITS, seed=generator)
    return engine.random(size).T + 0.5 ** (_SOBOL_BITS + 1)


def lay_out(weight: Any, scale: Any, factors: NDArray[Any]) -> NDArray[Any]:
    """From factors × points to blocks × (weight, scale, factors...) × lanes."""
    count, size = factors.shape
    rows = np.zeros((count + 2, -(-size // WIDTH) * WIDTH))  # the padding has no weight
    rows[0, :size], rows[1, :size], rows[2:, :size] = weight, scale, factors
    return np.ascontiguousarray(rows.reshape(count + 2, -1, WIDTH).swapaxes(0, 1))


def grid_size(steps: NDArray[Any], radius: float) -> float:
    """About how many points `grid` gives."""
    half = len(steps) / 2
    return math.pi**half / math.gamma(half + 1) * float(np.prod(radius / steps))


def grid(
    steps: NDArray[Any], radius: float, freedom: float | None, offsets: Any = 0.0
) -> NDArray[Any]:
    """The trapezoid rule in a ball, whose error falls exponentially on integrands like these.

    There is one step per factor, then one for a t copula's scale. `offsets` are in steps.
    """
    axes = [
        step * (np.arange(-math.ceil(radius / step), math.ceil(radius / step)) + offset)
        for step, offset in zip(steps, np.broadcast_to(offsets, len(steps)), strict=True)
    ]
    squared = sum(np.square(axis) for axis in np.ix_(*axes))
    inside = np.nonzero(squared <= radius**2)
    weight = np.exp(-0.5 * squared[inside]) * np.prod(steps / math.sqrt(2 * math.pi))
    normals = np.array([axis[index] for axis, index in zip(axes, inside, strict=True)])
    if freedom is None:
        return lay_out(weight, 1.0, normals)
    return lay_out(weight, _scale(axes[-1], freedom)[inside[-1]], normals[:-1])


def _scale(normals: NDArray[Any], freedom: float) -> NDArray[Any]:
    tail = special.ndtr(-np.abs(normals))
    low, high = special.gammaincinv(freedom / 2, tail), special.gammainccinv(freedom / 2, tail)
    return np.sqrt(np.where(normals < 0, low, high) * 2 / freedom)
