"""SciPy's newer distribution objects, such as `Normal(mu=..., sigma=...)`, for Actives."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.stats

from .._checkpoints.laws import CLASSIC_FORMS
from .._core.active import plain
from .._core.trees import map_leaves
from ._stand_ins import StandIn, holds_actives, on_plain, originals, refuse
from ._univariate import Frozen

# The names that a frozen law has for the same methods.
_METHODS = {name: name for name in ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf")}
_METHODS |= {"ccdf": "sf", "logccdf": "logsf", "icdf": "ppf", "iccdf": "isf", "median": "median"}
_METHODS |= {"mean": "mean", "variance": "var", "standard_deviation": "std"}


class Variable(StandIn):
    """A random variable, which uses the frozen law `classic` wherever there is an Active."""

    __array_ufunc__ = None  # so that arrays and Actives leave `x * X` to this class

    def __init__(self, title: str, make: Callable[[], Any], classic: Frozen) -> None:
        self._title, self._make, self.classic = title, functools.cache(make), classic
        self._is_active = classic._is_active

    def _scipys(self) -> Any:
        return self._make()

    def __reduce__(self) -> Any:
        return _restored, (self._title, self._original(), self.classic)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS and hasattr(self.classic.dist, _METHODS[name]):
            return functools.partial(self._method, name)
        return super().__getattr__(name)

    def _method(self, name: str, *args: Any, **kwargs: Any) -> Any:
        if not holds_actives(self, *args):
            return getattr(self._scipys(), name)(*args, **kwargs)
        method = getattr(self.classic, _METHODS[name])
        if name == "cdf" and len(args) == 2:
            return method(args[1]) - method(args[0])
        return method(*args) if len(args) < 2 else refuse(f"{self._title}.{name} of two points")

    def _moved(self, scale: Any, shift: Any) -> Any:
        def make() -> Any:
            return self._scipys() * plain(scale) + plain(shift)

        old = self.classic.kwds
        if not hasattr(self.classic.dist, "pdf") or not (scale > 0 * scale).all():
            return (
                refuse(f"This multiple of {self._title}")
                if holds_actives(self, scale, shift)
                else make()
            )
        new = {"loc": old.get("loc", 0.0) * scale + shift, "scale": old.get("scale", 1.0) * scale}
        return Variable(self._title, make, Frozen(self.classic.dist, (), old | new))

    def __add__(self, shift: Any) -> Any:
        return self._moved(np.float64(1), shift)

    def __sub__(self, shift: Any) -> Any:
        return self + -shift

    def __mul__(self, scale: Any) -> Any:
        return self._moved(np.multiply(scale, 1.0), 0.0)

    def __truediv__(self, scale: Any) -> Any:
        return self * np.divide(1.0, scale)

    __radd__, __rmul__ = __add__, __mul__


def _restored(title: str, original: Any, classic: Frozen) -> Variable:
    return Variable(title, lambda: original, classic)


def _plain_operator(function: Callable[..., Any], is_flipped: bool = False) -> Callable[..., Any]:
    return lambda *operands: function(*originals(operands[::-1] if is_flipped else operands))


for _name in ("neg", "abs", "pow"):
    setattr(Variable, f"__{_name}__", _plain_operator(getattr(operator, _name)))
for _name in ("sub", "truediv", "pow"):
    setattr(Variable, f"__r{_name}__", _plain_operator(getattr(operator, _name), True))


def variables_of(kind: type, title: str, family: Any = None) -> Callable[..., Variable]:
    """In the place of one of SciPy's classes, or of the one that it made of a classic `family`."""

    def variable(**parameters: Any) -> Variable:
        given = {key: x for key, x in parameters.items() if key not in _OPTIONS}
        name, form = (family.name, dict) if family else CLASSIC_FORMS[kind.__name__]
        classic = Frozen(family or getattr(scipy.stats, name), (), form(**given))
        return Variable(title, lambda: kind(**map_leaves(plain, parameters)), classic)

    variable.__name__, variable.__doc__ = kind.__name__, inspect.getdoc(kind)
    return variable


_OPTIONS = ("tol", "validation_policy", "cache_policy")


def make_distribution(dist: Any) -> Any:
    """As in SciPy. A variable made from one of its classic laws takes Actives where that does."""
    kind = on_plain(scipy.stats.make_distribution, (dist,), {})
    if not isinstance(dist, StandIn):
        return kind
    return variables_of(kind, dist._title, dist.dist)
