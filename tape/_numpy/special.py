"""The functions of scipy.special, which is imported only when one is evaluated."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.dispatch import RULES
from .elementwise import CHAIN, EXPIT, Elementwise

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_ERF_SLOPE = 2 / math.sqrt(math.pi)


def _scipy(name: str) -> Callable[..., Any]:
    def evaluate(*values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*(np.asarray(each, dtype=float) for each in values))

    return evaluate


def _special(name: str, *partials: Any, **options: Any) -> Elementwise:
    RULES[f"scipy.special.{name}"] = operation = Elementwise(
        name, _scipy(name), *partials, **options
    )
    return operation


def _density_over_cdf(x: Any) -> Any:
    with np.errstate(divide="ignore"):
        return math.sqrt(2 / math.pi) / _scipy("erfcx")(np.multiply(x, -math.sqrt(0.5)))


NORM_PDF = Elementwise(
    "norm_pdf",
    lambda x: np.exp(-0.5 * np.square(x, dtype=float)) / _ROOT_TWO_PI,
    lambda y, x: CHAIN(y, -x),
    kernel=lambda k, x: k.gaussian(x) * (1 / _ROOT_TWO_PI),
)
# φ/Φ, taken apart so that it stays accurate where both underflow.
MILLS = Elementwise(
    "mills",
    _density_over_cdf,
    lambda y, x: CHAIN(y, -(x + y)),
    kernel=lambda k, x: k.mills(x),
)
# Users reach these two through the checkpoints `norm_cdf` and `norm_ppf`, which differentiate them.
NDTR = Elementwise("ndtr", _scipy("ndtr"), kernel=lambda k, x: k.ndtr(x))
NDTRI = Elementwise("ndtri", _scipy("ndtri"), kernel=lambda k, x: k.ndtri(x))
POLYGAMMA: Elementwise = Elementwise(
    "polygamma",
    lambda x, order: _scipy("polygamma")(order, x),
    lambda y, x, order: POLYGAMMA(x, order=order + 1),
)

_special("log_ndtr", lambda y, x: MILLS(x), kernel=lambda k, x: k.log_ndtr(x))
_special("erf", lambda y, x: _ERF_SLOPE * np.exp(-x * x), kernel=lambda k, x: k.libm("erf", x))
_special("erfc", lambda y, x: -_ERF_SLOPE * np.exp(-x * x), kernel=lambda k, x: k.libm("erfc", x))
_special("gammaln", lambda y, x: POLYGAMMA(x, order=0), kernel=lambda k, x: k.libm("lgamma", x))
RULES["scipy.special.psi"] = lambda x: POLYGAMMA(x, order=0)
RULES["scipy.special.expit"] = EXPIT
RULES["scipy.special.log_expit"] = lambda x: -np.logaddexp(0.0, -x)
RULES["scipy.special.logit"] = lambda x: np.log(x) - np.log1p(-x)
