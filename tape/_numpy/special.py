"""The functions of scipy.special, which is imported only when one is evaluated."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .elementwise import CHAIN, EXPIT, LESS, Elementwise
from .registry import RULES

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_ERF_SLOPE = 2 / math.sqrt(math.pi)
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)


def from_scipy(name: str) -> Callable[..., Any]:
    def evaluate(*values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*(np.asarray(each, dtype=float) for each in values))

    return evaluate


def special(name: str, *partials: Any, **options: Any) -> Elementwise:
    RULES[f"scipy.special.{name}"] = operation = Elementwise(
        name, from_scipy(name), *partials, **options
    )
    return operation


def _density(x: Any) -> Any:
    return np.exp(-0.5 * np.square(x, dtype=float)) / _ROOT_TWO_PI


def _left_ratio(x: Any) -> Any:
    """Φ/φ."""
    return math.sqrt(math.pi / 2) * from_scipy("erfcx")(np.multiply(x, -math.sqrt(0.5)))


def _patched(usual: Any, is_far: Any, far: Any) -> Callable[[Any], Any]:
    """SciPy squares a rounded x/√2, which costs Φ's far tail its thirteenth digit."""

    def evaluate(x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            result, chosen = np.asarray(usual(x)), is_far(x)
            if chosen.any():
                result[chosen] = far(x[chosen])
        return result[()]

    return evaluate


_ndtr = _patched(from_scipy("ndtr"), lambda x: x < -12, lambda x: _density(x) * _left_ratio(x))


def _mills_gap(y: Any, x: Any) -> Any:
    """x + φ/Φ. Far left the two cancel, and Laplace's continued fraction takes over."""
    fraction = -x
    for depth in range(9, 1, -1):
        fraction = depth / fraction - x
    return np.where(LESS(x, -20.0), 1.0 / fraction, x + y)


def _erfcx_slope(y: Any, x: Any) -> Any:
    """2xy − 2/√π, whose terms cancel far to the right."""
    t = x * -(2**0.5)
    return CHAIN(y, _mills_gap(math.sqrt(2 / math.pi) / y, t)) * -(2**0.5)


def _times_log(x: Any, y: Any, logarithm: Any) -> Any:
    """As in SciPy, a zero x absorbs any logarithm, but a zero logarithm absorbs no infinite x."""
    return np.where(np.isfinite(x) & ~np.isnan(y), CHAIN(x, logarithm), x * logarithm)


def _digamma_gap(a: Any, b: Any) -> Any:
    return POLYGAMMA(a, order=0) - POLYGAMMA(a + b, order=0)


def _gamma_sign(x: Any) -> Any:
    return np.where((x < 0.0) & (np.floor(x) % 2.0 == 1.0), -1.0, 1.0)


def _betaln(a: Any, b: Any) -> Any:
    """With a large argument two of the three terms cancel, so Stirling's series gives their gap."""
    small, large = np.minimum(a, b), np.maximum(a, b)
    terms = [each / (2 * k * (2 * k - 1)) for k, each in enumerate(_BERNOULLI[:5], 1)]
    first, second = (np.polyval(terms[::-1], 1.0 / (x * x)) / x for x in (large, a + b))
    gap = small * (1.0 - np.log(a + b)) - (large - 0.5) * np.log1p(small / large) + (first - second)
    is_large = (a + b > 20.0) & (large > 20.0) & (large < math.inf)
    return GAMMALN(small) + np.where(is_large, gap, GAMMALN(large) - GAMMALN(a + b))


def _erfinv(x: Any) -> Any:
    """By Φ⁻¹, whose argument loses the digits of a small x. A Newton step brings them back."""
    size = np.abs(x)
    rough = NDTRI(0.5 - 0.5 * size) * -(0.5**0.5)
    step = (ERF(rough) - size) * np.exp(rough * rough) / _ERF_SLOPE
    return np.copysign(np.where(size < 0.5, rough - step, rough), x)


def _polygamma(x: Any, order: int) -> Any:
    """Stirling's series some steps to the right, and the reflection formula left of zero."""
    steps, factorial = 10 + order, math.factorial(order)
    right = np.where(x < 0.0, 1.0 - x, x)
    inverse = 1.0 / (right + steps)
    terms = [
        bernoulli * math.factorial(2 * k + order - 1) / math.factorial(2 * k)
        for k, bernoulli in enumerate(_BERNOULLI, 1)
    ]
    series = (0.5 * factorial + np.polyval(terms[::-1], inverse * inverse) * inverse) * inverse
    total = (factorial / order + series) * inverse**order if order else series + np.log(inverse)
    for step in reversed(range(steps)):
        total = total + factorial * (1.0 / (right + step)) ** (order + 1)
    # Each derivative of a cotangent is a polynomial in it.
    cotangent = np.array([math.pi, 0.0])
    for _ in range(order):
        cotangent = np.convolve(np.polyder(cotangent), [-math.pi, 0.0, -math.pi])
    poles = np.polyval(cotangent, 1.0 / np.tan(math.pi * (x - np.rint(x))))
    return np.where(x < 0.0, -total - poles, total if order % 2 else -total)


NORM_PDF = Elementwise(
    "norm_pdf",
    _density,
    lambda y, x: CHAIN(y, -x),
    kernel=lambda k, x: k.gaussian(x) * (1 / _ROOT_TWO_PI),
)
# φ/Φ, taken apart so that it stays accurate where both underflow.
MILLS = Elementwise(
    "mills",
    _patched(lambda x: 1.0 / _left_ratio(x), lambda x: x > 12, _density),
    lambda y, x: CHAIN(y, -_mills_gap(y, x)),
    kernel=lambda k, x: k.mills(x),
)
# Users reach these two through the checkpoints `norm_cdf` and `norm_ppf`, which differentiate them.
NDTR = Elementwise("ndtr", _ndtr, kernel=lambda k, x: k.ndtr(x))
NDTRI = Elementwise("ndtri", from_scipy("ndtri"), kernel=lambda k, x: k.ndtri(x))
POLYGAMMA: Elementwise = Elementwise(
    "polygamma",
    lambda x, order: from_scipy("polygamma")(order, x),
    lambda y, x, order: POLYGAMMA(x, order=order + 1),
    expand=_polygamma,
)

RULES["scipy.special.log_ndtr"] = Elementwise(
    "log_ndtr",
    _patched(from_scipy("log_ndtr"), lambda x: x > 12, lambda x: -_ndtr(-x)),
    lambda y, x: MILLS(x),
    kernel=lambda k, x: k.log_ndtr(x),
)
ERF = special("erf", lambda y, x: _ERF_SLOPE * np.exp(-x * x), kernel=lambda k, x: k.libm("erf", x))
special("erfc", lambda y, x: -_ERF_SLOPE * np.exp(-x * x), kernel=lambda k, x: k.libm("erfc", x))
GAMMALN = special(
    "gammaln", lambda y, x: POLYGAMMA(x, order=0), kernel=lambda k, x: k.libm("lgamma", x)
)
special("gamma", lambda y, x: y * POLYGAMMA(x, order=0), kernel=lambda k, x: k.libm("tgamma", x))
special("erfinv", lambda y, x: np.exp(y * y) / _ERF_SLOPE, expand=_erfinv)
special(
    "erfcinv", lambda y, x: -np.exp(y * y) / _ERF_SLOPE, expand=lambda x: NDTRI(x / 2) * -(0.5**0.5)
)
RULES["scipy.special.xlogy"] = lambda x, y: _times_log(x, y, np.log(y))
RULES["scipy.special.log1p"], RULES["scipy.special.expm1"] = RULES[np.log1p], RULES[np.expm1]
RULES["scipy.special.psi"] = lambda x: POLYGAMMA(x, order=0)
RULES["scipy.special.expit"] = EXPIT
RULES["scipy.special.log_expit"] = lambda x: -np.logaddexp(0.0, -x)
RULES["scipy.special.logit"] = lambda x: np.log(x) - np.log1p(-x)
RULES["scipy.special.xlog1py"] = lambda x, y: _times_log(x, y, np.log1p(y))
special(
    "erfcx",
    _erfcx_slope,
    expand=lambda x: math.sqrt(2 / math.pi) / MILLS(x * -(2**0.5)),
)
special("exp1", lambda y, x: -np.exp(-x) / x)
special("expi", lambda y, x: np.exp(x) / x)
special(
    "beta",
    lambda y, a, b: y * _digamma_gap(a, b),
    lambda y, a, b: y * _digamma_gap(b, a),
    expand=lambda a, b: np.exp(BETALN(a, b)) * _gamma_sign(a) * _gamma_sign(b) * _gamma_sign(a + b),
)
BETALN: Elementwise = special(
    "betaln",
    lambda y, a, b: _digamma_gap(a, b),
    lambda y, a, b: _digamma_gap(b, a),
    expand=_betaln,
)
