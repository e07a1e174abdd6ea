"""The values and fits of `np.polynomial`'s families, as regressions on paths use them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import TapeError
from .._mirror import subclass_like
from .._numpy.passive import holds_actives
from .._numpy.recurrences import FAMILIES, Recurrence, basis
from .._numpy.singular import fit
from ._making import ON_ACTIVES, as_array


def _vander(following: Recurrence, x: Any, deg: int) -> Any:
    return np.stack(basis(following, np.atleast_1d(as_array(x)), deg), axis=-1)


def _value(following: Recurrence, x: Any, c: Any, tensor: bool = True) -> Any:
    x, c = as_array(x), np.atleast_1d(as_array(c))
    c = c.reshape(c.shape + (1,) * x.ndim) if tensor and c.ndim > 1 else c
    return sum(a * p for a, p in zip(c, basis(following, x, len(c) - 1), strict=True))


def _fit(
    following: Recurrence,
    x: Any,
    y: Any,
    deg: int,
    rcond: float | None = None,
    full: bool = False,
    w: Any = None,
) -> Any:
    if np.ndim(deg):
        raise TapeError("On Actives, a polynomial's fit takes one degree, not a list of them.")
    coefficients, rest = fit(_vander(following, x, deg), y, rcond, w, full)
    return (coefficients, rest) if full else coefficients


class _Series:
    """What a class such as `Polynomial` gives for Active coefficients. It can only be called."""

    def __init__(self, following: Recurrence, coef: Any, domain: Any, window: Any) -> None:
        self._following, self.coef = following, np.atleast_1d(as_array(coef)).copy()
        self.domain, self.window = as_array(domain), as_array(window)

    def __call__(self, x: Any) -> Any:
        return _value(self._following, _mapped(x, self.domain, self.window), self.coef)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"On Actives, a series has .coef and can be called, but has no .{name}."
        )


def _mapped(x: Any, domain: Any, window: Any) -> Any:
    return window[0] + (as_array(x) - domain[0]) * (
        (window[1] - window[0]) / (domain[1] - domain[0])
    )


def _series_class(base: Any, following: Recurrence) -> Any:
    def new(cls: type, coef: Any = None, domain: Any = None, window: Any = None, **_: Any) -> Any:
        if not holds_actives(coef, domain, window):
            return object.__new__(cls)
        ends = base.domain if domain is None else domain, base.window if window is None else window
        return _Series(following, coef, *ends)

    def call(self: Any, x: Any) -> Any:
        if not holds_actives(x):
            return base.__call__(self, x)
        return _Series(following, self.coef, self.domain, self.window)(x)

    def fit(cls: type, x: Any, y: Any, deg: int, *args: Any, **options: Any) -> Any:
        if not holds_actives(x, y, options.get("w")):
            return base.fit.__func__(cls, x, y, deg, *args, **options)
        if args or options.keys() - {"domain", "rcond", "w"}:
            raise TapeError(f"On Actives, {base.__name__}.fit takes only domain=, rcond= and w=.")
        x, domain = as_array(x), options.pop("domain", None)
        domain = [x.min(), x.max()] if domain is None else domain if len(domain) else base.domain
        coef = _fit(following, _mapped(x, domain, base.window), y, deg, **options)
        return _Series(following, coef, domain, base.window)

    def reduce(self: Any) -> Any:
        return base, (self.coef, self.domain, self.window, self.symbol)

    members = {"__new__": new, "__call__": call, "__reduce__": reduce, "fit": classmethod(fit)}
    return subclass_like(base, members)


@functools.cache
def series_classes() -> dict[str, Any]:
    """`Polynomial` and its kin, by name."""
    names = {module: module.title().replace("_", "") for module, _ in FAMILIES}
    return {
        names[module]: _series_class(getattr(np.polynomial, names[module]), following)
        for (module, _), following in FAMILIES.items()
    }


def register() -> None:
    rules: dict[str, Callable[..., Any]] = {"vander": _vander, "val": _value, "fit": _fit}
    for (module, prefix), following in FAMILIES.items():
        for suffix, rule in rules.items():
            original = getattr(getattr(np.polynomial, module), prefix + suffix)
            ON_ACTIVES[original] = functools.partial(rule, following)
