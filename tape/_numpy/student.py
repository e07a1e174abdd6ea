"""Student's t distribution and the χ² quantile, as tables built once for each `dof`.

Each function is split into a formula that carries its tails and a gentle remainder that a
table holds. The eager tape and native replay run the same arithmetic.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .elementwise import Elementwise
from .special import NDTRI
from .tables import Table

# Quantiles are tabulated against z / (|z| + _KNEE), where z = Φ⁻¹(u).
_KNEE = 10.0
_FARTHEST = 37.5  # |z| at the smallest normal float
_EDGE = _FARTHEST / (_FARTHEST + _KNEE)
_BEYOND = 39.0  # stands in for an infinite z


def _tail_ratio(x: Any, dof: float) -> Any:
    """P(T > x) / (density · (1 + x²/ν)), which is ∫ exp(−s) / √(x² + ν − ν exp(−2s/ν)) ds."""
    s = np.exp(np.arange(-76, 4, 0.25))  # the trapezoid rule in log s is exact to rounding
    terms = np.add.outer(np.square(x), -dof * np.expm1(-2 * s / dof))
    return (0.25 * s * np.exp(-s) / np.sqrt(terms)).sum(axis=-1)


@functools.lru_cache(maxsize=64)
def _peak(dof: float) -> float:
    """The t density at zero."""
    return 0.5 / float(_tail_ratio(0.0, dof))


@functools.lru_cache(maxsize=64)
def _tail_table(dof: float) -> Table:
    """P(T > x) (1 + x²/ν)^((ν − 1)/2) (1 + x), against x / (1 + x)."""

    def remainder(w: Any) -> Any:
        x = w / np.maximum(1 - w, 1e-100)
        return np.where(w == 0, 0.5, _peak(dof) * _tail_ratio(x, dof) * (1 + x))

    return Table(remainder, 0.0, 1.0, 256)


def _t_cdf(x: Any, dof: float) -> Any:
    size = np.minimum(np.abs(x), 1e300)
    near = 1.0 / (1.0 + size)
    decay = np.exp((0.5 - dof / 2) * np.log1p(size * size * (1 / dof)))
    tail = decay * near * _tail_table(dof)(size * near)
    return np.where(x > 0.0, 1.0 - tail, tail)


@functools.lru_cache(maxsize=64)
def _quantile_table(dof: float) -> Table:
    """log(1 + x²/ν) / z², by Newton's method on the numerator."""
    from scipy.special import erf, log_ndtr

    nodes, weights = np.polynomial.legendre.leggauss(16)

    def remainder(w: Any) -> Any:
        z = np.maximum(_KNEE * w / (1 - w), 1e-9)
        log_tail, central, h = log_ndtr(-z), z < 1, z * z / dof
        for _ in range(7):
            x = math.sqrt(dof) * np.sqrt(np.expm1(h))
            scaled = _tail_table(dof)(x / (1 + x)) / (1 + x)
            miss = np.log(scaled) - (dof - 1) / 2 * h - log_tail
            # Near the median the tail is about ½, so match the mass between 0 and x instead.
            mass = _t_density(np.outer(x[central], (nodes + 1) / 2), dof) @ weights * x[central]
            miss[central] = (erf(z[central] / math.sqrt(2)) - mass) / (1 - mass)
            h = h + miss * 2 * x * scaled / (_peak(dof) * dof)
        return h / (z * z)

    return Table(remainder, 0.0, _EDGE, 512)


def _t_ppf(u: Any, dof: float) -> Any:
    z = NDTRI(u)
    size = np.minimum(np.abs(z), _BEYOND)
    h = z * z * _quantile_table(dof)(size / (size + _KNEE))
    return np.sign(z) * math.sqrt(dof) * np.sqrt(np.expm1(h))


def _t_density(x: Any, dof: float, power: float = 1.0) -> Any:
    return _peak(dof) ** power * np.exp(-power * (dof + 1) / 2 * np.log1p(x * x * (1 / dof)))


@functools.lru_cache(maxsize=64)
def _chi2_table(dof: float) -> Table:
    """log(χ²/ν) / (|z| + _KNEE)²."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    def remainder(w: Any) -> Any:
        z = _KNEE * w / (1 - np.abs(w))
        if dof > 2e5:  # where SciPy's series stop short
            return _large_chi2(z, dof / 2) / (np.abs(z) + _KNEE) ** 2
        lower, half = z < 0, np.empty_like(z)
        half[lower] = gammaincinv(dof / 2, ndtr(z[lower]))
        half[~lower] = gammainccinv(dof / 2, ndtr(-z[~lower]))
        return np.log(2 * half / dof) / (np.abs(z) + _KNEE) ** 2

    # Two pieces meet at z = 0, where |z| has its kink. The top is past the last float below 1.
    return Table(remainder, -_EDGE, _EDGE * 5 / 8, 13 * 20, degree=6)


def _large_chi2(z: Any, k: float) -> Any:
    """log(χ²/ν) for ν = 2k, by Temme's asymptotic inversion of the incomplete gamma function."""
    eta = z / math.sqrt(k)
    first = np.polyval([-7 / 6480, 1 / 1620, 1 / 36, -1 / 3], eta)
    eta = eta + (first - (7 / 405 + 7 / 2592 * eta) / k) / k
    series = [1 / 204120, -139 / 5443200, 1 / 17010, 1 / 4320, -1 / 270, 1 / 36, 1 / 3, 1, 0]
    return np.log1p(np.polyval(series, eta))


def _chi2_ppf(u: Any, dof: float) -> Any:
    z = NDTRI(u)
    finite = np.clip(z, -_BEYOND, 9.0)
    remainder = _chi2_table(dof)(finite / (np.abs(finite) + _KNEE))
    return dof * np.exp(np.where(np.isinf(z), z, remainder * np.square(np.abs(z) + _KNEE)))


def _chi2_slope(y: Any, u: Any, dof: float) -> Any:
    """One over the density, taken relative to its value at ν so that little cancels."""
    k = dof / 2
    if k < 100:
        at_mean = 2 * math.exp(math.lgamma(k) + k - (k - 1) * math.log(k))
    else:  # Stirling's series
        at_mean = math.sqrt(8 * math.pi * k) * math.exp((1 - 1 / (30 * k * k)) / (12 * k))
    return at_mean * np.exp((y - dof) * 0.5 - (k - 1) * np.log(np.minimum(y, 1e300) / dof))


def _tabulated(name: str, formula: Callable[..., Any], slope: Callable[..., Any]) -> Elementwise:
    def evaluate(x: Any, dof: float) -> Any:
        with np.errstate(all="ignore"):
            return formula(np.asarray(x, dtype=float), dof)[()]

    return Elementwise(name, evaluate, slope, expand=formula)


T_CDF = _tabulated("t_cdf", _t_cdf, lambda y, x, dof: _t_density(x, dof))
T_PPF = _tabulated("t_ppf", _t_ppf, lambda y, u, dof: _t_density(y, dof, -1.0))
CHI2_PPF = _tabulated("chi2_ppf", _chi2_ppf, _chi2_slope)


def is_tabulated(dof: Any) -> bool:
    if isinstance(dof, np.ndarray) and not dof.ndim:
        dof = dof[()]
    return isinstance(dof, Real) and 2 < float(dof) < math.inf


def _checked(dof: Any, law: str) -> float:
    if not is_tabulated(dof):
        raise (TapeError if isinstance(dof, Active) else ValueError)(
            f"The degrees of freedom must be one plain, finite number above 2, but are {dof!r}. "
            f"For a quantile with any others, use tape.inverse_marginal(u, scipy.stats.{law}(dof))."
        )
    return float(dof)


def t_cdf(x: Any, dof: float) -> Any:
    """Student's t distribution function; `dof` is a plain number above 2."""
    return T_CDF(x, dof=_checked(dof, "t"))


def t_ppf(u: Any, dof: float) -> Any:
    """Student's t quantile at the probability `u`; `dof` is a plain number above 2."""
    return T_PPF(u, dof=min(_checked(dof, "t"), 1e20))  # beyond which it is normal to rounding


def chi2_ppf(u: Any, dof: float) -> Any:
    """The χ² quantile at the probability `u`; `dof` is a plain number above 2."""
    return CHI2_PPF(u, dof=_checked(dof, "chi2"))
