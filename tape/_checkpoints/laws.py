"""Probability laws with their Active parameters taken out, so that other values can go in."""

from __future__ import annotations

import copy
import sys
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.operands import operand_from
from .._core.trees import map_leaves
from .._numpy.labelled import bare

_OPAQUE = (type, types.ModuleType, types.FunctionType)
_LIBRARIES = {"numpy", "pandas", "scipy", *sys.stdlib_module_names} - {"types"}


class Law:
    actives: list[Active]
    is_discrete: bool
    broadcasts = False  # whether each entry of a parameter belongs to one entry of the quantile

    def at(self, values: Sequence[Any]) -> Any:
        """An object with `ppf` and `pdf`, with `values` in the places of `actives`."""
        raise NotImplementedError

    def slope(self, number: int, entry: Any, y: Any, u: Any, values: Sequence[Any]) -> Any:
        """Of the quantile `y` in one entry of one parameter."""

        def shifted(step: Any) -> Any:
            moved = np.array(values[number], dtype=float)
            moved[entry] += step
            return self.at([*values[:number], moved[()], *values[number + 1 :]]).ppf(u)

        return derivative(shifted, np.maximum(np.abs(values[number][entry]), 1.0), y)


def derivative(shifted: Callable[[Any], Any], size: Any, y: Any) -> Any:
    """Richardson's differences, halving the step until each entry settles; else NaN."""
    best, least = np.full(np.shape(y), np.nan), np.full(np.shape(y), np.inf)
    settled = np.zeros(np.shape(y), dtype=bool)
    coarse = previous = best
    for halvings in range(9, 40):
        step = size * 0.5**halvings
        try:
            fine = (shifted(step) - shifted(-step)) / (2 * step)
        except (ValueError, ArithmeticError):  # a step out of the law's domain
            fine = np.full(np.shape(y), np.nan)
        estimate, rounding = (4 * fine - coarse) / 3, 2e-16 * np.abs(y) / step
        error = np.abs(estimate - previous) + rounding
        better = ~settled & (error < least)
        best, least = np.where(better, estimate, best), np.where(better, error, least)
        settled |= (least <= 1e-9 * np.abs(best)) | (least <= 4 * rounding) | ~np.isfinite(y)
        if settled.all():
            break
        coarse, previous = fine, estimate
    return np.where(least <= 1e-4 * (np.abs(best) + np.abs(y) / size), best, np.nan)


def is_scipy_law(marginal: Any) -> bool:
    stats = sys.modules.get("scipy.stats")  # slow to import, and loaded if the law is SciPy's
    if stats is None:
        return False
    kinds = (stats.rv_continuous, stats.rv_discrete)
    is_frozen = type(marginal).__module__.removeprefix("tape.").startswith("scipy.")
    return isinstance(getattr(marginal, "dist", marginal) if is_frozen else marginal, kinds)


# SciPy's newer classes of distribution, each with the classic law and the parameters that it is.
CLASSIC_FORMS: dict[str, tuple[str, Callable[..., dict[str, Any]]]] = {
    "Binomial": ("binom", dict),
    "Logistic": ("logistic", dict),
    "Normal": ("norm", lambda mu=0.0, sigma=1.0: {"loc": mu, "scale": sigma}),
    "Uniform": ("uniform", lambda a, b: {"loc": a, "scale": b - a}),
}


class _Quantile:
    """One of SciPy's newer distribution objects, under the classic names."""

    def __init__(self, variable: Any) -> None:
        self.ppf = variable.icdf
        is_discrete = any(
            each.__name__ == "DiscreteDistribution" for each in type(variable).__mro__
        )
        setattr(self, "pmf" if is_discrete else "pdf", variable.pdf)


def classic_form(marginal: Any) -> Any:
    """A law with a `ppf`, for one that has an `icdf` instead."""
    kind = type(marginal)
    if kind.__module__.startswith("tape.scipy"):
        return vars(marginal).get("classic", marginal)
    if hasattr(marginal, "ppf") or not hasattr(marginal, "icdf"):
        return marginal
    name = kind.__name__.removeprefix("Standard")
    if kind.__module__.startswith("scipy.") and name in CLASSIC_FORMS:
        law, form = CLASSIC_FORMS[name]
        given = {key: getattr(marginal, key, None) for key in ("mu", "sigma", "a", "b", "n", "p")}
        parameters = form(**{key: x for key, x in given.items() if x is not None})
        return getattr(sys.modules["scipy.stats"], law)(**parameters)
    return _Quantile(marginal) if kind.__module__.startswith("scipy.") else marginal


class ScipyLaw(Law):
    broadcasts = True

    def __init__(self, marginal: Any) -> None:
        family = self._family = getattr(marginal, "dist", marginal)
        name = str(family.name)
        self.is_discrete = not hasattr(family, "pdf")
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        is_stock = type(getattr(sys.modules["scipy.stats"], name, None)) is type(family)
        self.name = name if is_stock else ""
        given = {"loc": 0.0, "scale": 1.0, **getattr(marginal, "kwds", {})}
        given.update(zip(names, getattr(marginal, "args", ()), strict=False))
        if missing := [name for name in names if name not in given]:
            raise ValueError(f"Give the law its {', '.join(missing)}, as in {name}(...).")
        self.parameters = {name: operand_from(bare(given[name])) for name in names}
        self._varied = [name for name in names if isinstance(self.parameters[name], Active)]

    @property
    def actives(self) -> list[Active]:  # type: ignore[override]
        return [self.parameters[name] for name in self._varied]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "parameters": self._with([None] * len(self._varied))}

    def _with(self, values: Sequence[Any]) -> dict[str, Any]:
        return {**self.parameters, **dict(zip(self._varied, values, strict=True))}

    def at(self, values: Sequence[Any]) -> Any:
        parameters = self._with(values)  # freezing would cost more than the quantile
        if self.is_discrete:
            del parameters["scale"]
        return types.SimpleNamespace(
            ppf=lambda u: self._family.ppf(u, **parameters),
            pdf=lambda x: self._family.pdf(x, **parameters),
        )

    def slope(self, number: int, entry: Any, y: Any, u: Any, values: Sequence[Any]) -> Any:
        name, parameters = self._varied[number], self._with(values)
        if name == "loc":
            return np.ones(np.shape(y))
        if name == "scale" and not np.any(parameters["loc"]):
            return y / parameters["scale"]
        standard = {**parameters, "loc": 0.0, "scale": 1.0}  # a large loc would cost digits
        quantile = np.broadcast_to(self._family.ppf(u, **standard), np.shape(y))
        if name == "scale":
            return quantile
        return parameters["scale"] * derivative(
            lambda step: self._family.ppf(u, **{**standard, name: standard[name] + step}),
            np.maximum(np.abs(standard[name]), 1.0),
            quantile,
        )


class _Slot:
    """Marks where an Active stood among an object's attributes."""

    def __init__(self, number: int) -> None:
        self.number = number


class ObjectLaw(Law):
    def __init__(self, marginal: Any) -> None:
        self.is_discrete = not hasattr(marginal, "pdf")
        self.actives = []

        def take_out(leaf: Any) -> Any:
            if not isinstance(leaf, Active):
                return leaf.copy() if type(leaf) is np.ndarray else leaf
            self.actives.append(leaf)
            return _Slot(len(self.actives) - 1)

        self._template = _rebuilt(marginal, take_out, {})

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "actives": []}

    def at(self, values: Sequence[Any]) -> Any:
        return _rebuilt(self._template, lambda x: values[x.number] if type(x) is _Slot else x, {})


def _rebuilt(item: Any, replace: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    """`item` with its leaves replaced, through containers and attributes; it is left as it was."""
    if isinstance(item, Active | _Slot | np.ndarray):
        return replace(item)
    if type(item) is dict or isinstance(item, tuple | list):
        return map_leaves(lambda leaf: _rebuilt(leaf, replace, done), item)
    if id(item) in done or _is_opaque(item):
        return done.get(id(item), item)
    done[id(item)] = item  # in case it refers to itself
    slots = (name for kind in type(item).__mro__ for name in vars(kind).get("__slots__", ()))
    names = [*getattr(item, "__dict__", ()), *(name for name in slots if name[:2] != "__")]
    is_outermost = len(done) == 1
    old = {name: getattr(item, name) for name in names if hasattr(item, name)}
    new = {name: _rebuilt(value, replace, done) for name, value in old.items()}
    if old and (is_outermost or any(new[name] is not old[name] for name in old)):
        done[id(item)] = copy.copy(item)
        for name, value in new.items():
            object.__setattr__(done[id(item)], name, value)  # a frozen dataclass allows this much
    return done[id(item)]


def _is_opaque(item: Any) -> bool:
    """A library's objects are left whole, but for frozen laws, whose arguments may be Active."""
    if is_scipy_law(item):
        return not hasattr(item, "kwds")
    return isinstance(item, _OPAQUE) or type(item).__module__.partition(".")[0] in _LIBRARIES
