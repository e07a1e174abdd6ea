"""Grids over the common factors, laid out in blocks of lanes for the kernel.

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

from .draws import quantile
from .lanes import WIDTH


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
    squared: Any = sum(np.square(axis) for axis in np.ix_(*axes))
    indices = np.array(np.nonzero(squared <= radius**2))
    # Tile by tile, so that a block's points are neighbours and can be negligible together.
    inside = tuple(indices[:, np.lexsort(indices[::-1] // round(WIDTH ** (1 / len(steps))))])
    weight = np.exp(-0.5 * squared[inside]) * np.prod(steps / math.sqrt(2 * math.pi))
    normals = np.array([axis[index] for axis, index in zip(axes, inside, strict=True)])
    if freedom is None:
        return lay_out(weight, 1.0, normals)
    scale = quantile(special.ndtr(-np.abs(axes[-1])), axes[-1] > 0, freedom)
    return lay_out(weight, scale[inside[-1]], normals[:-1])
