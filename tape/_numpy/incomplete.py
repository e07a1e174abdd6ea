"""The incomplete gamma and beta functions, the laws made of them, and Bessel's I and K."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._core.operation import STOP_GRADIENT
from .differenced import Differenced
from .elementwise import CHAIN, Elementwise, Formula
from .registry import RULES
from .special import BETALN, GAMMALN, from_scipy
from .student import is_tabulated, t_cdf, t_ppf

_LARGE = 1e300  # stands in for infinity, where a density's formula would give ∞ − ∞


def log_gamma_density(a: Any, x: Any) -> Any:
    x = np.minimum(x, _LARGE)
    return CHAIN(a - 1.0, np.log(x)) - x - GAMMALN(a)


def log_beta_density(a: Any, b: Any, x: Any) -> Any:
    return CHAIN(a - 1.0, np.log(x)) + CHAIN(b - 1.0, np.log1p(-x)) - BETALN(a, b)


def log_t_density(df: Any, x: Any) -> Any:
    return -0.5 * ((df + 1.0) * np.log1p(x * x / df) + np.log(df)) - BETALN(0.5 * df, 0.5)


def log_ncx2_density(x: Any, df: Any, nc: Any) -> Any:
    x, half = np.minimum(x, 1e15), 0.5 * df
    # Where x or nc is near zero the Bessel form is 0 × ∞, and two terms of a series serve.
    small = 0.25 * nc * x / half
    series = log_gamma_density(half, 0.5 * x) - 0.5 * nc + small - 0.5 * small**2 / (half + 1.0)
    usual = (
        0.5 * (half - 1.0) * np.log(x / nc)
        - 0.5 * np.square(np.sqrt(x) - np.sqrt(nc))
        + np.log(IVE(half - 1.0, np.sqrt(nc * x)))
    )
    return np.where(STOP_GRADIENT(small) < 1e-5, series, usual) - math.log(2)


def _law(names: tuple[str, str], functions: tuple[Formula, Formula], *slopes: Any) -> list[Any]:
    """A distribution function with these slopes, and its complement."""

    def negated(slope: Formula | None) -> Formula | None:
        return slope and (lambda *operands: -slope(*operands))

    lower, upper = functions
    return [
        Differenced(names[0], lower, *slopes, complement=upper),
        Differenced(names[1], upper, *map(negated, slopes), complement=lower),
    ]


def _inverse(name: str, function: Formula, cdf: Elementwise, place: int = -1) -> Elementwise:
    """The inverse of `cdf` in its argument at `place`, by the implicit function rule."""
    slopes: list[Any] = list(cdf.partials or ())
    place %= len(slopes)

    def partial(number: int) -> Formula:
        def slope(y: Any, *operands: Any) -> Any:
            point = *operands[:place], y, *operands[place + 1 :]
            run = np.divide(1.0, slopes[place](None, *point))
            return run if number == place else CHAIN(-slopes[number](None, *point), run)

        return slope

    return Elementwise(name, function, *map(partial, range(len(slopes))))


def _upper_beta(a: Any, b: Any, x: Any) -> Any:
    """SciPy's `betaincc` is several times slower, so it serves only where 1 − x loses digits."""
    a, b, x = np.broadcast_arrays(a, b, np.asarray(x, dtype=float))
    result, is_small = np.array(from_scipy("betainc")(b, a, 1.0 - x)), x < 0.01
    result[is_small] = from_scipy("betaincc")(a[is_small], b[is_small], x[is_small])
    return result[()]


def _incomplete(name: str, upper: Formula, *slopes: Formula | None) -> None:
    for cdf in _law((name, name + "c"), (from_scipy(name), upper), *slopes):
        inverse = _inverse(cdf.name + "inv", from_scipy(cdf.name + "inv"), cdf)
        RULES.update({f"scipy.special.{each.name}": each for each in (cdf, inverse)})


_incomplete("gammainc", from_scipy("gammaincc"), None, lambda a, x: np.exp(log_gamma_density(a, x)))
_incomplete("betainc", _upper_beta, None, None, lambda a, b, x: np.exp(log_beta_density(a, b, x)))

_STDTR = Differenced(
    "stdtr",
    from_scipy("stdtr"),
    None,
    lambda df, x: np.exp(log_t_density(df, x)),
    complement=lambda df, x: from_scipy("stdtr")(df, -x),
)


def _t_quantile(df: Any, p: Any) -> Any:
    """Some releases of SciPy give eleven digits, and no infinity at 0 or 1."""
    x = from_scipy("stdtrit")(df, np.minimum(p, 1.0 - p))
    with np.errstate(all="ignore"):
        step = (_STDTR(df, x) - np.minimum(p, 1.0 - p)) / np.exp(log_t_density(df, x))
        x = np.where((p == 0) | (p == 1), -np.inf, np.where(np.isfinite(step), x - step, x))
    return np.where(p > 0.5, -x, x)[()]


_STDTRIT = _inverse("stdtrit", _t_quantile, _STDTR)
RULES["scipy.special.stdtr"] = lambda df, t: t_cdf(t, df) if is_tabulated(df) else _STDTR(df, t)
RULES["scipy.special.stdtrit"] = lambda df, p: t_ppf(p, df) if is_tabulated(df) else _STDTRIT(df, p)


def _ncx2(method: str) -> Formula:
    def evaluate(*values: Any) -> Any:
        from scipy.stats import ncx2

        return getattr(ncx2, method)(*values)

    return evaluate


NCX2_CDF, NCX2_SF = _law(
    ("ncx2_cdf", "ncx2_sf"),
    (_ncx2("cdf"), _ncx2("sf")),
    lambda x, df, nc: np.exp(log_ncx2_density(x, df, nc)),
    None,
    lambda x, df, nc: -np.exp(log_ncx2_density(x, df + 2.0, nc)),
)
NCX2_PPF = _inverse("ncx2_ppf", _ncx2("ppf"), NCX2_CDF, 0)
NCX2_ISF = _inverse("ncx2_isf", _ncx2("isf"), NCX2_SF, 0)
RULES["scipy.special.chndtr"], RULES["scipy.special.chndtrix"] = NCX2_CDF, NCX2_PPF


def _bessel(name: str, sign: float, scaling: Formula | None = None) -> Differenced:
    """The slope of I is the mean of the two neighbouring orders, and that of K is minus it."""

    def slope(v: Any, x: Any) -> Any:
        mean = 0.5 * sign * (bessel(v - 1.0, x) + bessel(v + 1.0, x))
        return mean if scaling is None else mean + scaling(x) * bessel(v, x)

    bessel: Differenced = Differenced(name, from_scipy(name), None, slope)
    RULES[f"scipy.special.{name}"] = bessel
    for order in (0, 1):
        fixed_order = name.replace("v", str(order))  # as in i0e
        RULES[f"scipy.special.{fixed_order}"] = functools.partial(bessel, float(order))
    return bessel


_bessel("iv", 1.0)
IVE = _bessel("ive", 1.0, lambda x: -np.sign(STOP_GRADIENT(x)))
_bessel("kv", -1.0)
_bessel("kve", -1.0, lambda x: 1.0)
