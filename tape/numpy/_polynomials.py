"""The values and fits of `np.polynomial`'s families, as regressions on paths use them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import TapeError
from .._numpy.singular import fit
from ._making import ON_ACTIVES, as_array

# From x, the degree n, and the polynomials of degrees n and n - 1, that of degree n + 1.
Recurrence = Callable[[Any, int, Any, Any], Any]
_FAMILIES: dict[tuple[str, str], Recurrence] = {
    ("polynomial", "poly"): lambda x, n, p, q: x * p,
    ("chebyshev", "cheb"): lambda x, n, p, q: 2 * x * p - q if n else x * p,
    ("legendre", "leg"): lambda x, n, p, q: ((2 * n + 1) * x * p - n * q) / (n + 1),
    ("laguerre", "lag"): lambda x, n, p, q: ((2 * n + 1 - x) * p - n * q) / (n + 1),
    ("hermite", "herm"): lambda x, n, p, q: 2 * (x * p - n * q),
    ("hermite_e", "herme"): lambda x, n, p, q: x * p - n * q,
}


def _basis(following: Recurrence, x: Any, degree: int) -> list[Any]:
    x = as_array(x)
    found = [0.0, np.ones(x.shape)]
    for n in range(degree):
        found.append(following(x, n, found[-1], found[-2]))
    return found[1:]


def _vander(following: Recurrence, x: Any, deg: int) -> Any:
    return np.stack(_basis(following, np.atleast_1d(as_array(x)), deg), axis=-1)


def _value(following: Recurrence, x: Any, c: Any, tensor: bool = True) -> Any:
    x, c = as_array(x), np.atleast_1d(as_array(c))
    c = c.reshape(c.shape + (1,) * x.ndim) if tensor and c.ndim > 1 else c
    return sum(a * p for a, p in zip(c, _basis(following, x, len(c) - 1), strict=True))


def _fit(
    following: Recurrence,
    x: Any,
    y: Any,
    deg: int,
    rcond: float | None = None,
    full: bool = False,
    w: Any = None,
) -> Any:
    if np.ndim(deg):
        raise TapeError("On Actives, a polynomial's fit takes one degree, not a list of them.")
    coefficients, rest = fit(_vander(following, x, deg), y, rcond, w, full)
    return (coefficients, rest) if full else coefficients


def register() -> None:
    rules: dict[str, Callable[..., Any]] = {"vander": _vander, "val": _value, "fit": _fit}
    for (module, prefix), following in _FAMILIES.items():
        for suffix, rule in rules.items():
            original = getattr(getattr(np.polynomial, module), prefix + suffix)
            ON_ACTIVES[original] = functools.partial(rule, following)
