"""The bivariate normal distribution function, from Owen's T function and a fixed quadrature."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .elementwise import Elementwise
from .registry import RULES
from .special import NDTR, NORM_PDF

_FARTHEST = 40.0  # beyond it Φ is 0 or 1, and its density is 0


@functools.cache
def _rule() -> tuple[Any, Any]:
    """The positive half of a Gauss-Legendre rule, since the integrand is even."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return nodes[16:] ** 2, weights[16:] / (2 * math.pi)


def _owen(h: Any, m: Any) -> Any:
    """T(h, m / h) for h > 0 and m ≥ 0. Where that slope passes 1, an identity swaps the two."""
    is_flat = m <= h
    long = np.where(is_flat, h, m)
    slope = np.where(is_flat, m, h) / long
    squares, weights = _rule()
    stretch = 1.0 + np.expand_dims(slope * slope, -1) * squares
    terms = np.exp(np.expand_dims(-0.5 * long * long, -1) * stretch) / stretch
    integral = slope * np.sum(terms * weights, axis=-1)
    p, q = NDTR(-h), NDTR(-m)
    return np.where(is_flat, integral, 0.5 * (p + q) - p * q - integral)


@functools.cache
def _tail_rule() -> tuple[Any, Any]:
    nodes, weights = np.polynomial.laguerre.laggauss(24)
    return 2.0 * nodes, weights / (2 * math.pi)


def _wedge(h: Any, m: Any) -> Any:
    """P(X > h, hY > mX) for independent standard normals and h > 0.

    It is Φ(−h)/2 − T(h, m / h), but those cancel where m is large, and then it is integrated.
    """
    size, tail = np.abs(m), NDTR(-h)
    nodes, weights = _tail_rule()
    squares = np.expand_dims(size * size, -1) + nodes
    terms = weights / np.sqrt(squares) / (np.expand_dims(h * h, -1) + squares)
    far = h * np.exp(-0.5 * (h * h + size * size)) * np.sum(terms, axis=-1)
    narrow = np.where(size > 2.5, far, 0.5 * tail - _owen(h, size))
    return np.where(m < 0.0, tail - narrow, narrow)


def _finite(x: Any) -> Any:
    return np.clip(x, -_FARTHEST, _FARTHEST)


def _residual_deviation(rho: Any) -> Any:
    return np.maximum(np.sqrt((1.0 - rho) * (1.0 + rho)), 1e-100)


def _cdf(h: Any, k: Any, rho: Any) -> Any:
    # The formula's terms jump at zero, though their sum does not.
    h, k = (np.where(np.abs(x) < 1e-100, 1e-100, _finite(x)) for x in (h, k))
    deviation = _residual_deviation(rho)
    wedges = sum(
        np.sign(x) * _wedge(np.abs(x), (rho * x - y) / deviation) for x, y in ((h, k), (k, h))
    )
    low = np.minimum(h, k)
    return np.clip(np.where(low > 0.0, 1.0, 0.0) - wedges, 0.0, NDTR(low))


def _evaluate(*values: Any) -> Any:
    with np.errstate(all="ignore"):
        return _cdf(*(np.asarray(each, dtype=float) for each in values))[()]


def _conditional(h: Any, k: Any, rho: Any) -> Any:
    """How far k lies from the second variable's mean, given that the first is h."""
    return (_finite(k) - rho * _finite(h)) / _residual_deviation(rho)


def _edge(h: Any, k: Any, rho: Any) -> Any:
    return NORM_PDF(h) * RULES["scipy.special.ndtr"](_conditional(h, k, rho))


# P(X ≤ h, Y ≤ k) for standard normals with the correlation rho.
BIVARIATE_CDF = Elementwise(
    "bivariate_cdf",
    _evaluate,
    lambda y, h, k, rho: _edge(h, k, rho),
    lambda y, h, k, rho: _edge(k, h, rho),
    lambda y, h, k, rho: NORM_PDF(h) * NORM_PDF(_conditional(h, k, rho)) / _residual_deviation(rho),
    expand=_cdf,
)
