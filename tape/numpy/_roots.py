"""`np.roots`, as a yield or the cubic for SABR's at-the-money volatility uses it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checkpoints.tasks import Task
from .._core.operation import REQUIRE, STOP_GRADIENT
from .._numpy.complex import pair
from ._making import array_of


class _Roots(Task):
    """NumPy's, as real and imaginary parts. It has no derivative."""

    title = key = "np.roots"

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        found = np.roots(values[0])
        return [np.array(found.real, float), np.array(found.imag, float)]


def roots(p: Any) -> Any:
    """The degree counts as a Python `if`, and so does whether every root is real."""
    p = array_of(p)
    if p.ndim != 1 or p.dtype.kind == "c":
        raise ValueError("On Actives, np.roots takes one row of real coefficients.")
    fixed = STOP_GRADIENT(1.0 * p)
    while len(fixed) > 1 and fixed[0] == 0.0:
        fixed = fixed[1:]
    if len(fixed) < 2:
        return np.zeros(0)
    real, imaginary = map(STOP_GRADIENT, _Roots()(fixed))
    x = pair(real, imaginary) if np.any(imaginary != 0.0) else real
    message = "np.roots has found a repeated root, which has no derivative."
    size = np.polyval(np.abs(np.polyder(fixed)), np.abs(x))
    is_simple = np.abs(np.polyval(np.polyder(fixed), x)) > 1e-7 * size
    REQUIRE(is_simple, error=ArithmeticError, message=message)
    # From the root itself, k steps of Newton's method have its first 2**k - 1 derivatives.
    for _ in range(3):
        x = x - np.polyval(p, x) / np.polyval(np.polyder(p), x)
    return x
