"""Piecewise polynomials, for smooth functions that have no formula to replay natively."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.operands import operand_from
from .elementwise import TO_INTEGER
from .moves import TAKE


class Table:
    """A function on `[low, high]`, read with recordable operations and one lookup a coefficient.

    The pieces are of equal width and meet exactly. The two at the ends also extrapolate.
    """

    def __init__(
        self, function: Callable[[Any], Any], low: float, high: float, pieces: int, degree: int = 4
    ) -> None:
        self._low, self._density, self._last = low, pieces / (high - low), pieces - 1.0
        nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
        points = low + (np.arange(pieces) + nodes[:, None]) / self._density
        values = function(points.ravel()).reshape(points.shape)
        powers = np.vander(nodes[1:], degree + 1, increasing=True)[:, 1:]
        rows = [values[0], *np.linalg.solve(powers, values[1:] - values[0])]
        self._coefficients = [operand_from(row) for row in rows]

    def __call__(self, x: Any) -> Any:
        position = (x - self._low if self._low else x) * self._density
        inside = np.where(position < self._last, position, self._last)  # also tames a NaN
        piece = TO_INTEGER(np.maximum(inside, 0.0) if self._low else inside)
        offset = position - piece
        total = TAKE(self._coefficients[-1], piece)
        for row in self._coefficients[-2::-1]:
            total = total * offset + TAKE(row, piece)
        return total
