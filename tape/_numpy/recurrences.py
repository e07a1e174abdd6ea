"""The classical families of polynomials, each by its recurrence."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

# From x, the degree n, and the polynomials of degrees n and n - 1, that of degree n + 1.
Recurrence = Callable[[Any, int, Any, Any], Any]
# Each key is the family's module in `np.polynomial`, and the prefix of its functions.
FAMILIES: dict[tuple[str, str], Recurrence] = {
    ("polynomial", "poly"): lambda x, n, p, q: x * p,
    ("chebyshev", "cheb"): lambda x, n, p, q: 2 * x * p - q if n else x * p,
    ("legendre", "leg"): lambda x, n, p, q: ((2 * n + 1) * x * p - n * q) / (n + 1),
    ("laguerre", "lag"): lambda x, n, p, q: ((2 * n + 1 - x) * p - n * q) / (n + 1),
    ("hermite", "herm"): lambda x, n, p, q: 2 * (x * p - n * q),
    ("hermite_e", "herme"): lambda x, n, p, q: x * p - n * q,
}


def basis(following: Recurrence, x: Any, degree: int) -> list[Any]:
    """The polynomials at x, from degree 0 to this one."""
    found = [0.0, np.ones(x.shape)]
    for n in range(degree):
        found.append(following(x, n, found[-1], found[-2]))
    return found[1:]
