"""`inverse_marginal`: a law's quantile as one node, differentiable in the law's parameters too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import STOP_GRADIENT
from .._core.recording import Recording
from .._core.sweep import unbroadcast
from .._core.window import Window, recording_of
from .._numpy.elementwise import add_up, chain
from .._numpy.labelled import bare
from .._numpy.student import chi2_ppf, is_tabulated, t_ppf
from .builtin import norm_ppf
from .decorator import checkpoint
from .discrete import discrete_quantile
from .laws import Law, ObjectLaw, ScipyLaw, classic_form, is_scipy_law


def _only_if(condition: Callable[[Any], Any], x: Any) -> Any:
    """`x`, or NaN in value and slope where SciPy would give NaN."""
    return x * np.where(condition(STOP_GRADIENT(x)), 1.0, np.nan)


def _probability(u: Any) -> Any:
    return _only_if(lambda u: (u >= 0.0) & (u <= 1.0), u)


def _exponential(u: Any) -> Any:
    return -np.log1p(-_only_if(lambda u: u >= 0.0, u))


def _laplace(u: Any) -> Any:
    upper = STOP_GRADIENT(u) > 0.5
    return np.where(upper, -1.0, 1.0) * np.log(2.0 * np.where(upper, 1.0 - u, u))


# Quantiles at loc 0 and scale 1, under SciPy's names. Every shape parameter here is positive.
QUANTILES: dict[str, Callable[..., Any]] = {
    "chi2": chi2_ppf,
    "expon": _exponential,
    "fisk": lambda u, c: np.exp(np.log(u / (1.0 - u)) / c),
    "gumbel_l": lambda u: np.log(_exponential(u)),
    "gumbel_r": lambda u: -np.log(-np.log(u)),
    "laplace": _laplace,
    "logistic": lambda u: np.log(u) - np.log1p(-u),
    "lognorm": lambda u, s: np.exp(s * norm_ppf(u)),
    "lomax": lambda u, c: np.expm1(_exponential(u) / c),
    "norm": norm_ppf,
    "pareto": lambda u, b: np.exp(_exponential(u) / b),
    "rayleigh": lambda u: np.sqrt(2.0 * _exponential(u)),
    "t": t_ppf,
    "uniform": _probability,
    "weibull_min": lambda u, c: np.power(_exponential(u), 1.0 / c),
}


def _named(name: str, body: Callable[..., Any], *, blocks: bool = False) -> Any:
    body.__name__ = name
    return checkpoint(blocks=blocks)(body)


def _closed_form(u: Any, loc: Any, scale: Any, *shapes: Any, law: str, fixed: Any) -> Any:
    with np.errstate(all="ignore"):
        scale, *checked = (_only_if(lambda x: x > 0.0, each) for each in (scale, *shapes))
        return loc + scale * QUANTILES[law](u, *checked, *fixed)


def _own_formula(u: Any, *parameters: Any, law: Law) -> Any:
    return law.at(parameters).ppf(u)


class _Axes:
    """Lines up arguments of unlike ranks, each of which may have a leading axis of paths."""

    def __init__(self, args: Sequence[Any], rank: int) -> None:
        self._missing = [(np.ndim(arg), rank - np.ndim(arg)) for arg in args]

    def aligned(self, args: Sequence[Any]) -> list[Any]:
        return [
            np.expand_dims(arg, tuple(range(-own - extra, -own))) if extra > 0 else arg
            for arg, (own, extra) in zip(args, self._missing, strict=True)
        ]


def _outside(u: Any, *parameters: Any, law: Law, axes: _Axes) -> Any:
    u, *rest = axes.aligned([u, *parameters])
    return law.at(rest).ppf(np.asarray(u))


def _slope(number: int, y: Any, args: Sequence[Any], law: Law, entry: Any = ...) -> Any:
    """Of the quantile in one argument, or in one entry of it."""
    if law.is_discrete:
        raise TapeError(
            "The quantile of a discrete law is flat between its jumps, so its derivative would "
            "be a misleading zero. Smooth the steps with tape.smooth_step, or, if no derivative "
            "should flow through it, pass tape.stop_gradient(u) and plain parameters."
        )
    u, *parameters = map(np.asarray, args)
    if number == 0:
        return np.divide(1.0, law.at(parameters).pdf(y))
    return law.slope(number - 1, entry, y, u, parameters)


def _vjp_outside(y_bar: Any, y: Any, *args: Any, law: Law, axes: _Axes) -> Any:
    aligned = axes.aligned(args)

    def share(number: int) -> Any:
        shape = np.shape(args[number])
        if number == 0 or law.broadcasts:
            whole = chain(y_bar, _slope(number, y, aligned, law))
            return np.reshape(unbroadcast(whole, np.shape(aligned[number])), shape)
        slopes = (_slope(number, y, aligned, law, entry) for entry in np.ndindex(shape))
        return np.reshape([np.sum(chain(y_bar, slope)) for slope in slopes], shape)

    return tuple((lambda number=number: share(number)) for number in range(len(args)))


def _jvp_outside(tangents: Any, y: Any, *args: Any, law: Law, axes: _Axes) -> Any:
    aligned, terms = axes.aligned(args), [np.zeros(np.shape(y))]
    for number, tangent in enumerate(map(np.asarray, axes.aligned(tangents))):
        entries = [...] if number == 0 or law.broadcasts else np.ndindex(tangent.shape)
        terms += [chain(tangent[at], _slope(number, y, aligned, law, at)) for at in entries]
    return add_up(terms)


_CLOSED_FORM = _named("inverse_marginal", _closed_form)
_CLOSED_FORM._trust(traceable=True)
_OWN_FORMULA = _named("inverse_marginal", _own_formula)
_OUTSIDE = {blocks: _named("inverse_marginal", _outside, blocks=blocks) for blocks in (False, True)}
for _each in _OUTSIDE.values():
    _each.adjoint(_vjp_outside)
    _each.tangent(_jvp_outside)


def _is_recordable(law: Law, u: Any) -> bool:
    try:
        with Window(Recording()) as window, np.errstate(all="ignore"):
            u, *parameters = (window.input(plain(each)) for each in (u, *law.actives))
            result = law.at(parameters).ppf(u)
    except (TypeError, ValueError, AttributeError):
        return False
    return isinstance(result, Active)


def inverse_marginal(u: Any, marginal: Any) -> Any:
    """The quantile of `marginal` at the probability `u`, as one node.

    `marginal` is a frozen scipy.stats law, one of SciPy's newer distribution objects, or any
    object with `ppf` and `pdf`. Actives among its arguments or attributes get adjoints too. Common
    laws, and a `ppf` written in supported operations, replay natively and have every derivative.
    Any other is called through Python and has first derivatives: 1 / pdf in `u`, and extrapolated
    differences in shape parameters.
    """
    marginal = classic_form(marginal)
    if not hasattr(marginal, "ppf") or not (hasattr(marginal, "pdf") or hasattr(marginal, "pmf")):
        raise TapeError(
            "A marginal needs the methods ppf and pdf, as scipy.stats.norm(0, 1) has, but got "
            f"{type(marginal).__name__}."
        )
    u = operand_from(bare(u))  # a quantile has no labels, as in SciPy
    law: Law
    if is_scipy_law(marginal):
        law = ScipyLaw(marginal)
        *shapes, loc, scale = law.parameters.values()
        recording = recording_of([u, *law.actives])
        if law.is_discrete and recording is not None and recording.on_derivative:  # on a path
            return discrete_quantile(u, getattr(marginal, "dist", marginal), law.parameters)
        if law.name in ("t", "chi2"):
            if is_tabulated(shapes[0]):
                return _CLOSED_FORM(u, loc, scale, law=law.name, fixed=(float(shapes[0]),))
        elif law.name in QUANTILES:
            return _CLOSED_FORM(u, loc, scale, *shapes, law=law.name, fixed=())
        rank = max(map(np.ndim, (u, *law.parameters.values())))
    else:
        law, rank = ObjectLaw(marginal), 0
        if not (isinstance(u, Active) or law.actives):
            return marginal.ppf(u)
        if not law.is_discrete and _is_recordable(law, u):
            return _OWN_FORMULA(u, *law.actives, law=law)
        if not law.actives:
            rank = np.ndim(marginal.ppf(plain(u)))
    axes = _Axes([u, *law.actives], rank)
    return _OUTSIDE[law.broadcasts or not law.actives](u, *law.actives, law=law, axes=axes)
