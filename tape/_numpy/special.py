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


def _digamma_gap(a: Any, b: Any) -> Any:
    return POLYGAMMA(a, order=0) - POLYGAMMA(a + b, order=0)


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
)

RULES["scipy.special.log_ndtr"] = Elementwise(
    "log_ndtr",
    _patched(from_scipy("log_ndtr"), lambda x: x > 12, lambda x: -_ndtr(-x)),
    lambda y, x: MILLS(x),
    kernel=lambda k, x: k.log_ndtr(x),
)
special("erf", lambda y, x: _ERF_SLOPE * np.exp(-x * x), kernel=lambda k, x: k.libm("erf", x))
special("erfc", lambda y, x: -_ERF_SLOPE * np.exp(-x * x), kernel=lambda k, x: k.libm("erfc", x))
GAMMALN = special(
    "gammaln", lambda y, x: POLYGAMMA(x, order=0), kernel=lambda k, x: k.libm("lgamma", x)
)
special("gamma", lambda y, x: y * POLYGAMMA(x, order=0))
special("erfinv", lambda y, x: np.exp(y * y) / _ERF_SLOPE)
special(
    "erfcinv", lambda y, x: -np.exp(y * y) / _ERF_SLOPE, expand=lambda x: NDTRI(x / 2) * -(0.5**0.5)
)
RULES["scipy.special.xlogy"] = lambda x, y: np.where(
    np.isnan(x) | np.isnan(y), np.nan, CHAIN(x, np.log(y))
)
RULES["scipy.special.log1p"], RULES["scipy.special.expm1"] = RULES[np.log1p], RULES[np.expm1]
RULES["scipy.special.psi"] = lambda x: POLYGAMMA(x, order=0)
RULES["scipy.special.expit"] = EXPIT
RULES["scipy.special.log_expit"] = lambda x: -np.logaddexp(0.0, -x)
RULES["scipy.special.logit"] = lambda x: np.log(x) - np.log1p(-x)
RULES["scipy.special.xlog1py"] = lambda x, y: np.where(
    np.isnan(x) | np.isnan(y), np.nan, CHAIN(x, np.log1p(y))
)
special("erfcx", lambda y, x: 2.0 * x * y - _ERF_SLOPE)
special("exp1", lambda y, x: -np.exp(-x) / x)
special("expi", lambda y, x: np.exp(x) / x)
special("beta", lambda y, a, b: y * _digamma_gap(a, b), lambda y, a, b: y * _digamma_gap(b, a))
BETALN = special(
    "betaln",
    lambda y, a, b: _digamma_gap(a, b),
    lambda y, a, b: _digamma_gap(b, a),
    expand=lambda a, b: GAMMALN(a) + GAMMALN(b) - GAMMALN(a + b),
)
