"""The common laws at loc 0 and scale 1, in supported functions and under SciPy's names."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import exp, expm1, log, log1p, sqrt
from scipy import special as sc

from .._checkpoints.builtin import norm_cdf, norm_ppf
from .._checkpoints.marginals import QUANTILES
from .._core.active import Active
from .._core.operation import STOP_GRADIENT
from .._numpy import incomplete
from .._numpy.bivariate import BIVARIATE_CDF
from .._numpy.elementwise import CHAIN
from .._numpy.registry import RULES
from .._numpy.special import MILLS, NORM_PDF
from .._numpy.student import chi2_ppf, is_tabulated

Formula = Callable[..., Any]
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_POSITIVE, _ABOVE_ONE, _UNIT = (0.0, math.inf), (1.0, math.inf), (0.0, 1.0)
_log_ndtr = RULES["scipy.special.log_ndtr"]
_stdtr, _stdtrit = RULES["scipy.special.stdtr"], RULES["scipy.special.stdtrit"]


class Law(NamedTuple):
    """Each formula takes a point or a probability, and then the shapes.

    A method with no formula of its own is made from the others, if they allow.
    """

    formulas: dict[str, Formula]
    support: tuple[float, float] | Formula = (-math.inf, math.inf)
    moments: Formula | None = None  # the mean and the variance
    is_valid: Formula | None = None  # None where every shape must be positive
    has_steps: bool = False  # whether the density jumps at an end of the support


LAWS: dict[str, Law] = {}


def _law(name: str, **parts: Any) -> None:
    options = {key: parts.pop(key) for key in Law._fields if key in parts}
    quantile = {"ppf": QUANTILES[name]} if name in QUANTILES else {}
    LAWS[name] = Law(quantile | parts, **options)


def _symmetric(name: str, cdf: Formula, **parts: Any) -> None:
    ppf, logcdf = parts.get("ppf") or QUANTILES[name], parts.get("logcdf")
    if logcdf:
        parts["logsf"] = lambda x, *shapes: logcdf(-x, *shapes)
    mirrored = {"sf": lambda x, *s: cdf(-x, *s), "isf": lambda q, *s: -ppf(q, *s)}
    _law(name, cdf=cdf, **mirrored, **parts)


def _by_hazard(name: str, hazard: Formula, inverse: Formula, **parts: Any) -> None:
    """A law whose survival function is exp(−hazard)."""
    _law(
        name,
        cdf=lambda x, *shapes: -expm1(-hazard(x, *shapes)),
        sf=lambda x, *shapes: exp(-hazard(x, *shapes)),
        logsf=lambda x, *shapes: -hazard(x, *shapes),
        ppf=lambda u, *shapes: inverse(-log1p(-u), *shapes),
        isf=lambda q, *shapes: inverse(-log(q), *shapes),
        **{"support": _POSITIVE, **parts},
    )


def _log_normal_density(x: Any) -> Any:
    return -0.5 * x * x - _LOG_ROOT_TWO_PI


def _beyond(shape: Any, bound: float, moment: Any, otherwise: Any = math.inf) -> Any:
    return np.where(shape > bound, moment, otherwise)


def _gamma_ppf(u: Any, a: Any) -> Any:
    return 0.5 * chi2_ppf(u, 2.0 * a) if is_tabulated(2.0 * a) else sc.gammaincinv(a, u)


def _box_cox(x: Any, c: Any) -> Any:
    """(exp(c x) − 1) / c. A series keeps its slope in c where c is near zero."""
    z = CHAIN(c, x)
    series = x * np.polyval([1 / math.factorial(n) for n in range(7, 0, -1)], z)
    return np.where(np.abs(STOP_GRADIENT(z)) < 0.01, series, expm1(z) / c)


def _inverse_box_cox(x: Any, c: Any) -> Any:
    z = CHAIN(c, x)
    series = x * np.polyval([1 / n for n in range(9, 0, -1)], -z)
    return np.where(np.abs(STOP_GRADIENT(z)) < 0.01, series, log1p(z) / c)


def _laplace_cdf(x: Any) -> Any:
    is_left = STOP_GRADIENT(x) < 0.0
    tail = 0.5 * exp(np.where(is_left, x, -x))
    return np.where(is_left, tail, 1.0 - tail)


def _choices(n: Any, k: Any) -> Any:
    """The binomial coefficient, kept finite so that it gives 0 with a probability of 0."""
    return exp(np.minimum(-sc.betaln(k + 1.0, n - k + 1.0) - log1p(n), 700.0))


def _invgauss_logs(x: Any, mu: Any, side: float) -> tuple[Any, Any]:
    """Of the two terms of the distribution function, or for a `side` of −1 of its complement."""
    direct = _log_ndtr(side * (x / mu - 1.0) / sqrt(x))
    return direct, 2.0 / mu + _log_ndtr(-(x / mu + 1.0) / sqrt(x))


def _invgauss_logsf(x: Any, mu: Any) -> Any:
    direct, reflected = _invgauss_logs(x, mu, -1.0)
    return direct + log1p(-exp(reflected - direct))


def _log_nearer_tail(a: Any, b: Any) -> Any:
    """A unit for the normal mass from a to b, in which that does not underflow."""
    return _log_ndtr(np.clip(np.minimum(-STOP_GRADIENT(a), STOP_GRADIENT(b)), -1e100, None))


def _normal_mass(a: Any, b: Any, log_unit: Any) -> Any:
    """From a to b, taken in the nearer tail so that it keeps its digits."""
    side = np.where(STOP_GRADIENT(a) > 0.0, -1.0, 1.0)
    return side * (exp(_log_ndtr(side * b) - log_unit) - exp(_log_ndtr(side * a) - log_unit))


def _log_normal_mass(a: Any, b: Any) -> Any:
    log_unit = _log_nearer_tail(a, b)
    return log_unit + log(_normal_mass(a, b, log_unit))


def _normal_share(start: Any, stop: Any, a: Any, b: Any) -> Any:
    log_unit = _log_nearer_tail(a, b)
    return _normal_mass(start, stop, log_unit) / _normal_mass(a, b, log_unit)


def _log_normal_share(part: tuple[Any, Any], rest: tuple[Any, Any], a: Any, b: Any) -> Any:
    other = _normal_share(*rest, a, b)
    small = _log_normal_mass(*part) - _log_normal_mass(a, b)
    return np.where(STOP_GRADIENT(other) < 0.5, log1p(-other), small)


def _truncated_quantile(u: Any, rest: Any, a: Any, b: Any) -> Any:
    below, above = (rest * norm_cdf(side * a) + u * norm_cdf(side * b) for side in (1.0, -1.0))
    is_left = STOP_GRADIENT(below) < 0.5
    side = np.where(is_left, 1.0, -1.0)
    x, log_unit = norm_ppf(np.where(is_left, below, above)), _log_nearer_tail(a, b)
    if isinstance(is_far := log_unit < -300.0, Active) or np.any(is_far):
        # The probability may underflow, so Newton's steps invert its logarithm.
        at_a, at_b = (exp(_log_ndtr(side * end) - log_unit) for end in (a, b))
        target = log_unit + log(rest * at_a + u * at_b)
        far = -sqrt(-2.0 * target - log(-4.0 * math.pi * target))
        for _ in range(2):
            far = far - (_log_ndtr(far) - target) / MILLS(far)
        x = np.where(is_far & np.isfinite(target), far, x)
    return side * x


def _log_nig_density(x: Any, a: Any, b: Any) -> Any:
    radius = np.hypot(1.0, x)
    return log(a / math.pi * sc.k1e(a * radius) / radius) + b * x - a * radius + sqrt(a * a - b * b)


_symmetric(
    "norm",
    norm_cdf,
    pdf=NORM_PDF,
    logpdf=_log_normal_density,
    logcdf=_log_ndtr,
    moments=lambda: (0.0, 1.0),
)
_symmetric(
    "t",
    lambda x, df: _stdtr(df, x),
    logpdf=lambda x, df: incomplete.log_t_density(df, x),
    ppf=lambda u, df: _stdtrit(df, u),
    moments=lambda df: (
        _beyond(df, 1, 0.0),
        _beyond(df, 2, df / (df - 2.0), _beyond(df, 1, math.inf, math.nan)),
    ),
)
_symmetric(
    "logistic",
    sc.expit,
    logpdf=lambda x: sc.log_expit(x) + sc.log_expit(-x),
    logcdf=sc.log_expit,
    moments=lambda: (0.0, math.pi**2 / 3),
)
_symmetric(
    "laplace", _laplace_cdf, logpdf=lambda x: -np.abs(x) - math.log(2), moments=lambda: (0.0, 2.0)
)
_symmetric(
    "cauchy",
    lambda x: np.arctan2(1.0, -x) / math.pi,
    logpdf=lambda x: -log1p(x * x) - math.log(math.pi),
    ppf=lambda u: -1.0 / np.tan(math.pi * u),
)
_law(
    "lognorm",
    logpdf=lambda x, s: _log_normal_density(log(x) / s) - log(s * x),
    cdf=lambda x, s: norm_cdf(log(x) / s),
    sf=lambda x, s: norm_cdf(-log(x) / s),
    logcdf=lambda x, s: _log_ndtr(log(x) / s),
    logsf=lambda x, s: _log_ndtr(-log(x) / s),
    isf=lambda q, s: exp(-s * norm_ppf(q)),
    support=(1e-300, math.inf),
    moments=lambda s: (exp(0.5 * s * s), exp(s * s) * expm1(s * s)),
)
_law(
    "uniform",
    logpdf=lambda x: 0.0 * x,
    cdf=lambda x: x,
    sf=lambda x: 1.0 - x,
    isf=lambda q: 1.0 - q,
    support=_UNIT,
    moments=lambda: (0.5, 1 / 12),
    has_steps=True,
)
_law(
    "gamma",
    logpdf=lambda x, a: incomplete.log_gamma_density(a, x),
    cdf=lambda x, a: sc.gammainc(a, x),
    sf=lambda x, a: sc.gammaincc(a, x),
    ppf=_gamma_ppf,
    isf=lambda q, a: sc.gammainccinv(a, q),
    support=_POSITIVE,
    moments=lambda a: (a, a),
    has_steps=True,
)
_law(
    "chi2",
    logpdf=lambda x, df: incomplete.log_gamma_density(0.5 * df, 0.5 * x) - math.log(2),
    cdf=lambda x, df: sc.gammainc(0.5 * df, 0.5 * x),
    sf=lambda x, df: sc.gammaincc(0.5 * df, 0.5 * x),
    ppf=lambda u, df: 2.0 * _gamma_ppf(u, 0.5 * df),
    isf=lambda q, df: 2.0 * sc.gammainccinv(0.5 * df, q),
    support=_POSITIVE,
    moments=lambda df: (df, 2.0 * df),
    has_steps=True,
)
_law(
    "invgamma",
    logpdf=lambda x, a: incomplete.log_gamma_density(a, 1.0 / x) - 2.0 * log(x),
    cdf=lambda x, a: sc.gammaincc(a, 1.0 / x),
    sf=lambda x, a: sc.gammainc(a, 1.0 / x),
    ppf=lambda u, a: 1.0 / sc.gammainccinv(a, u),
    isf=lambda q, a: 1.0 / _gamma_ppf(q, a),
    support=(1e-300, math.inf),
)
_law(
    "beta",
    logpdf=lambda x, a, b: incomplete.log_beta_density(a, b, x),
    cdf=lambda x, a, b: sc.betainc(a, b, x),
    sf=lambda x, a, b: sc.betaincc(a, b, x),
    ppf=lambda u, a, b: sc.betaincinv(a, b, u),
    isf=lambda q, a, b: sc.betainccinv(a, b, q),
    support=_UNIT,
    moments=lambda a, b: (a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1.0))),
    has_steps=True,
)
_law(
    "ncx2",
    logpdf=incomplete.log_ncx2_density,
    cdf=incomplete.NCX2_CDF,
    sf=incomplete.NCX2_SF,
    ppf=incomplete.NCX2_PPF,
    isf=incomplete.NCX2_ISF,
    support=_POSITIVE,
    moments=lambda df, nc: (df + nc, 2.0 * df + 4.0 * nc),
    is_valid=lambda df, nc: (df > 0.0) & (nc >= 0.0),
    has_steps=True,
)
_by_hazard(
    "expon", lambda x: x, lambda h: h, logpdf=lambda x: -x, moments=lambda: (1, 1), has_steps=True
)
_by_hazard(
    "weibull_min",
    np.power,
    lambda h, c: np.power(h, 1.0 / c),
    logpdf=lambda x, c: log(c) + CHAIN(c - 1.0, log(x)) - np.power(x, c),
    has_steps=True,
)
_by_hazard(
    "rayleigh", lambda x: 0.5 * x * x, lambda h: sqrt(2.0 * h), logpdf=lambda x: log(x) - x * x / 2
)
_by_hazard(
    "pareto",
    lambda x, b: b * log(x),
    lambda h, b: exp(h / b),
    logpdf=lambda x, b: log(b) - (b + 1.0) * log(x),
    support=_ABOVE_ONE,
    has_steps=True,
)
_by_hazard(
    "lomax",
    lambda x, c: c * log1p(x),
    lambda h, c: expm1(h / c),
    logpdf=lambda x, c: log(c) - (c + 1.0) * log1p(x),
    has_steps=True,
)
_by_hazard(
    "genpareto",
    _inverse_box_cox,
    _box_cox,
    logpdf=lambda x, c: -CHAIN(1.0 + c, _inverse_box_cox(x, c)),
    support=lambda c: (0.0, np.where(c < 0.0, -1.0 / c, math.inf)),
    is_valid=np.isfinite,
    has_steps=True,
)
_by_hazard("gumbel_l", exp, log, logpdf=lambda x: x - exp(x), support=(-math.inf, math.inf))
_law(
    "gumbel_r",
    logpdf=lambda x: -x - exp(-x),
    cdf=lambda x: exp(-exp(-x)),
    sf=lambda x: -expm1(-exp(-x)),
    logcdf=lambda x: -exp(-x),
    isf=lambda q: -log(-log1p(-q)),
)
_law(
    "genextreme",
    logpdf=lambda x, c: (1.0 - c) * (y := _inverse_box_cox(-x, c)) - exp(y),
    cdf=lambda x, c: exp(-exp(_inverse_box_cox(-x, c))),
    sf=lambda x, c: -expm1(-exp(_inverse_box_cox(-x, c))),
    logcdf=lambda x, c: -exp(_inverse_box_cox(-x, c)),
    ppf=lambda u, c: -_box_cox(log(-log(u)), c),
    isf=lambda q, c: -_box_cox(log(-log1p(-q)), c),
    support=lambda c: (np.where(c < 0.0, 1.0 / c, -math.inf), np.where(c > 0.0, 1.0 / c, math.inf)),
    is_valid=np.isfinite,
)
_law(
    "invgauss",
    logpdf=lambda x, mu: _log_normal_density((x / mu - 1.0) / sqrt(x)) - 1.5 * log(x),
    cdf=lambda x, mu: sum(map(exp, _invgauss_logs(x, mu, 1.0))),
    sf=lambda x, mu: np.subtract(*map(exp, _invgauss_logs(x, mu, -1.0))),
    logcdf=lambda x, mu: np.logaddexp(*_invgauss_logs(x, mu, 1.0)),
    logsf=_invgauss_logsf,
    support=(1e-300, math.inf),
    moments=lambda mu: (mu, mu**3),
)
_law(
    "truncnorm",
    logpdf=lambda x, a, b: _log_normal_density(x) - _log_normal_mass(a, b),
    cdf=lambda x, a, b: _normal_share(a, x, a, b),
    sf=lambda x, a, b: _normal_share(x, b, a, b),
    logcdf=lambda x, a, b: _log_normal_share((a, x), (x, b), a, b),
    logsf=lambda x, a, b: _log_normal_share((x, b), (a, x), a, b),
    ppf=lambda u, a, b: _truncated_quantile(u, 1.0 - u, a, b),
    isf=lambda q, a, b: _truncated_quantile(1.0 - q, q, a, b),
    support=lambda a, b: (a, b),
    is_valid=lambda a, b: a < b,
    has_steps=True,
)
_law("norminvgauss", logpdf=_log_nig_density, is_valid=lambda a, b: np.abs(b) < a)
_law(
    "skewnorm",
    logpdf=lambda x, a: math.log(2) + _log_normal_density(x) + _log_ndtr(a * x),
    cdf=lambda x, a: 2.0 * BIVARIATE_CDF(x, 0.0, -a / np.hypot(1.0, a)),
    sf=lambda x, a: 2.0 * BIVARIATE_CDF(-x, 0.0, a / np.hypot(1.0, a)),
    is_valid=np.isfinite,
)

# The discrete laws take a whole number of events, short of the largest for `cdf` and `sf`.
_law(
    "poisson",
    logpdf=lambda k, mu: incomplete.log_gamma_density(k + 1.0, mu),
    pdf=lambda k, mu: np.where(
        STOP_GRADIENT(mu) == 0.0,  # where the logarithm would lose the slope
        np.power(mu, k) * exp(-mu - sc.gammaln(k + 1.0)),
        exp(incomplete.log_gamma_density(k + 1.0, mu)),
    ),
    cdf=lambda k, mu: sc.gammaincc(k + 1.0, mu),
    sf=lambda k, mu: sc.gammainc(k + 1.0, mu),
    support=_POSITIVE,
    moments=lambda mu: (mu, mu),
    is_valid=lambda mu: mu >= 0.0,
)
_law(
    "binom",
    logpdf=lambda k, n, p: incomplete.log_beta_density(k + 1.0, n - k + 1.0, p) - log1p(n),
    pdf=lambda k, n, p: np.where(
        STOP_GRADIENT(p * (1.0 - p)) == 0.0,
        np.power(p, k) * np.power(1.0 - p, n - k) * _choices(n, k),
        exp(incomplete.log_beta_density(k + 1.0, n - k + 1.0, p)) / (n + 1.0),
    ),
    cdf=lambda k, n, p: sc.betaincc(k + 1.0, n - k, p),
    sf=lambda k, n, p: sc.betainc(k + 1.0, n - k, p),
    support=lambda n, p: (0.0, n),
    moments=lambda n, p: (n * p, n * p * (1.0 - p)),
    is_valid=lambda n, p: (n >= 0.0) & (n == np.floor(n)) & (p >= 0.0) & (p <= 1.0),
)
