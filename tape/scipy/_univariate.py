"""SciPy's laws of one variable, frozen or not, with Actives for the point and the parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checkpoints.marginals import inverse_marginal
from .._core.active import Active, plain
from .._core.operation import STOP_GRADIENT
from .._core.trees import map_leaves
from ._laws import LAWS, Law
from ._stand_ins import StandIn, floats, holds_actives, on_plain, refuse

# What each method gives below the support and above it.
_OUTSIDE = {
    "pdf": (0.0, 0.0),
    "logpdf": (-math.inf, -math.inf),
    "cdf": (0.0, 1.0),
    "sf": (1.0, 0.0),
    "logcdf": (-math.inf, 0.0),
    "logsf": (0.0, -math.inf),
}
_DISCRETE = {"pmf": "pdf", "logpmf": "logpdf"}
_OF_A_POINT = (*_OUTSIDE, *_DISCRETE, "ppf", "isf", "interval")
_OF_THE_LAW = ("mean", "var", "std", "median", "rvs", "stats")


class Frozen(StandIn):
    """A law with its parameters. `dist`, `args` and `kwds` are as in SciPy's frozen laws."""

    def __init__(self, family: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> None:
        self.dist, self.args, self.kwds = family, args, kwds
        self._title, self._is_active = f"scipy.stats.{family.name}", holds_actives(args, kwds)
        self._frozen: Any = None
        self._is_made = True

    def _scipys(self) -> Any:
        if self._frozen is None:  # freezing takes a millisecond, so it waits until it is needed
            args, kwds = map_leaves(plain, (self.args, self.kwds))
            self._frozen = self.dist(*args, **kwds)
        return self._frozen

    def __getattr__(self, name: str) -> Any:
        if name in (*_OF_A_POINT, *_OF_THE_LAW) and hasattr(self.dist, name):
            return functools.partial(self._method, name)
        return super().__getattr__(name)

    def _method(self, name: str, *args: Any, **kwargs: Any) -> Any:
        if name == "rvs":
            args, kwargs = (), dict(zip(("size", "random_state"), args, strict=False), **kwargs)
            if kwargs.get("random_state") is None and self._frozen is not None:
                kwargs["random_state"] = self._frozen.random_state  # which a script may have set
        return _call(self.dist, name, *args, *self.args, **kwargs, **self.kwds)


class Family(StandIn):
    """Such as `norm`. Calling it freezes it."""

    def __init__(self, family: Any) -> None:
        self.dist, self._title = family, f"scipy.stats.{family.name}"
        self.__doc__, self._is_made = family.__doc__, True

    def _scipys(self) -> Any:
        return self.dist

    def __call__(self, *args: Any, **kwds: Any) -> Frozen:
        _parameters(self.dist, args, kwds)
        return Frozen(self.dist, args, kwds)

    freeze = __call__

    def __getattr__(self, name: str) -> Any:
        if name in (*_OF_A_POINT, *_OF_THE_LAW, "fit") and hasattr(self.dist, name):
            return functools.partial(_call, self.dist, name)
        if name in ("_pdf", "_cdf", "_sf", "_ppf"):  # scripts use these to skip SciPy's checks
            return functools.partial(_call, self.dist, name[1:])
        return super().__getattr__(name)


def _parameters(family: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[Any]:
    """The shapes, the location and the scale."""
    shapes = (family.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", "scale"] if hasattr(family, "pdf") else [*shapes, "loc"]
    given = dict(zip(names, args, strict=False), **kwargs)
    if len(given) < len(args) + len(kwargs) or not set(shapes) <= given.keys() <= set(names):
        raise TypeError(f"{family.name} takes the parameters {', '.join(names)}, each once.")
    return [*(given[name] for name in shapes), given.get("loc", 0.0), given.get("scale", 1.0)]


def _call(family: Any, method: str, /, *args: Any, **kwargs: Any) -> Any:
    if not holds_actives(*args, *kwargs.values()):
        return on_plain(getattr(family, method), args, kwargs)
    if method == "rvs":
        return _draws(family, args, kwargs)
    if method == "fit":
        return _fitted(family, *args, **kwargs)
    if method == "stats":
        wanted = kwargs.pop("moments", "mv")
        if not set(wanted) <= set("mv"):
            refuse(f"{family.name}.stats with moments={wanted!r}")
        names = [name for name in ("mean", "var") if name[0] in wanted]
        found = tuple(_call(family, name, *args, **kwargs) for name in names)
        return found if len(found) > 1 else found[0]
    points = []
    if method in _OF_A_POINT:
        if not args:
            keyword = next(each for each in ("x", "q", "k", "confidence") if each in kwargs)
            args = (kwargs.pop(keyword),)
        points, args = [floats(args[0])], args[1:]
    law = _Located(family, *map(floats, _parameters(family, args, kwargs)))
    with np.errstate(all="ignore"):
        if method == "interval":
            return law.at("ppf", (1.0 - points[0]) / 2), law.at("ppf", (1.0 + points[0]) / 2)
        if method == "median":
            return law.at("ppf", np.float64(0.5))
        return law.at(_DISCRETE.get(method, method), *points) if points else law.moment(method)


def _fitted(family: Any, data: Any, *guesses: Any, **options: Any) -> tuple[Any, Any]:
    if family.name != "norm" or guesses or options:
        refuse(f"scipy.stats.{family.name}.fit", "Minimise the sum of -logpdf with minimize.")
    data = floats(data)
    return np.mean(data), np.std(data)


def _draws(family: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The same numbers as SciPy draws, which are a standard law's, scaled and shifted."""
    count = family.numargs + 2
    options = dict(zip(("size", "random_state"), args[count:], strict=False))
    options |= {key: kwargs.pop(key) for key in ("size", "random_state") if key in kwargs}
    *shapes, loc, scale = _parameters(family, args[:count], kwargs)
    if holds_actives(shapes) or not hasattr(family, "pdf"):
        refuse(f"{family.name}.rvs with these parameters", "Apply its ppf to uniform numbers.")
    loc, scale = floats(loc), floats(scale)
    return loc + scale * family.rvs(*shapes, np.zeros(loc.shape), np.ones(scale.shape), **options)


def _is(value: Any, constant: float) -> bool:
    return not isinstance(value, Active) and not np.ndim(value) and value == constant


def _unless(condition: Any, result: Any, otherwise: float) -> Any:
    """It records nothing where the condition is plain and false."""
    if isinstance(condition, Active) or np.any(condition):
        return np.where(condition, otherwise, result)
    return result


class _Located:
    """A standard law, scaled and shifted."""

    def __init__(self, family: Any, *parameters: Any) -> None:
        *self._shapes, self._loc, self._scale = parameters
        self._family, self._is_discrete = family, not hasattr(family, "pdf")
        self._law: Law = LAWS.get(family.name, Law({}))
        if self._is_discrete and holds_actives(self._loc, self._shapes[:-1]):
            refuse(f"{family.name} with an Active count", "Only its rate or chance can be one.")

    def at(self, method: str, point: Any) -> Any:
        formula = self._formula(method)
        if formula is None and method == "ppf":
            parameters = *self._shapes, self._loc, self._scale
            frozen = Frozen(self._family, parameters[: -1 if self._is_discrete else None], {})
            return inverse_marginal(point, frozen)
        if formula is None:
            refuse(f"scipy.stats.{self._family.name}.{method}")
        if method in ("ppf", "isf"):
            fixed, standard = STOP_GRADIENT(point), formula(point, *self._shapes)
            if self._family.name != "norm":  # whose quantile is NaN there already
                standard = standard * _unless((fixed < 0.0) | (fixed > 1.0), 1.0, math.nan)
            standard = standard if _is(self._scale, 1) else standard * self._scale
            return self._checked(standard if _is(self._loc, 0) else standard + self._loc)
        x = point if _is(self._loc, 0) else point - self._loc
        x = x if _is(self._scale, 1) else x / self._scale
        result = self._within_support(method, formula, x)
        if method.endswith("pdf") and not _is(self._scale, 1):
            result = result / self._scale if method == "pdf" else result - np.log(self._scale)
        return self._checked(result)

    def moment(self, method: str) -> Any:
        if self._law.moments is None:
            refuse(f"scipy.stats.{self._family.name}.{method}")
        mean, variance = self._law.moments(*self._shapes)
        shape = np.broadcast_shapes(*map(np.shape, (*self._shapes, self._loc, self._scale)))
        if method == "mean":
            result = self._loc + self._scale * mean
        else:
            result = self._scale**2 * variance if method == "var" else self._scale * variance**0.5
        return self._checked(result + np.zeros(shape))

    def _formula(self, method: str) -> Callable[..., Any] | None:
        formulas = self._law.formulas
        if method in formulas:
            return formulas[method]
        if method == "pdf" and "logpdf" in formulas:
            return lambda *args: np.exp(formulas["logpdf"](*args))
        if method in ("logcdf", "logsf") and "cdf" in formulas:
            own, other = formulas[method[3:]], formulas["sf" if method == "logcdf" else "cdf"]
            return lambda *args: np.where(
                STOP_GRADIENT(p := own(*args)) < 0.5, np.log(p), np.log1p(-other(*args))
            )
        return None

    def _within_support(self, method: str, formula: Callable[..., Any], x: Any) -> Any:
        support, (below, above) = self._law.support, _OUTSIDE[method]
        is_density = method.endswith("pdf")
        low, high = support(*map(STOP_GRADIENT, self._shapes)) if callable(support) else support
        if self._is_discrete:
            whole = np.floor(x)
            result = formula(whole, *self._shapes)
            x = np.where(whole == x, x, -1.0) if is_density else whole
        else:
            result = formula(x, *self._shapes)
            # `simulate` should hear of a comparison only if the result jumps there.
            x = x if is_density and self._law.has_steps else STOP_GRADIENT(x)
        if not _is(low, -math.inf):
            result = _unless(x < low, result, below)
        if self._family.name != "norm":
            result = _unless(x > high if is_density else x >= high, result, above)
            result = _unless(np.isinf(x), result, below) if is_density else result
        return result

    def _checked(self, result: Any) -> Any:
        """NaN in value and slope, as SciPy gives for parameters outside their domain."""
        shapes = list(map(STOP_GRADIENT, self._shapes))
        valid = [self._law.is_valid(*shapes)] if self._law.is_valid else [x > 0.0 for x in shapes]
        for holds in (*valid, STOP_GRADIENT(self._scale) > 0.0):
            if isinstance(holds, Active) or not np.all(holds):
                result = result * np.where(holds, 1.0, math.nan)
        return result
