"""SciPy's interpolants of one variable, with Actives for the knots, the values and the point."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import scipy.interpolate

from .._core.active import plain
from .._core.operation import STOP_GRADIENT
from .._core.trees import leaves, map_leaves
from .._numpy.passive import PassiveArray
from . import _pieces
from ._stand_ins import StandIn, by_name, floats, holds_actives, refuse

_END_CONDITIONS = {"natural": (2, 0.0), "clamped": (1, 0.0), "not-a-knot": "not-a-knot"}
_DATA = ("x", "y", "t", "c", "grid", "values")  # the attributes that SciPy reads at each call


class Interpolant(StandIn):
    """SciPy's own object is made from the plain values. It checks them, and serves plain calls."""

    _kind: type
    # Arrays that SciPy's object would share and ours has copied, each with its values back then.
    _copied: list[tuple[Any, Any]]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._is_made = False
        self._title, self._is_active = self._kind.__name__, holds_actives(args, kwargs)
        if self._is_active:
            args, kwargs = (), by_name(self._kind, args, kwargs)
        values = map_leaves(_value_of, (args, kwargs))
        self._own = self._kind(*values[0], **values[1])
        copies = list(zip(leaves((args, kwargs)), leaves(values), strict=True))
        if self._is_active:
            self._fit(**kwargs)
        self._copied = self._shared(copies)
        ours = leaves([vars(self).get(name) for name in _DATA] if self._is_active else [])
        self._copied += [(x, np.array(plain(x))) for x in ours if x is not None]
        self._is_made = True

    def _shared(self, copies: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
        """Those of the arguments that the tape does not follow, and SciPy's object would."""
        kept = leaves([getattr(self._own, name, None) for name in _DATA])
        return [
            (given, value.copy())
            for given, value in copies
            if type(value) is np.ndarray
            and (self._is_active or given is not value)
            and any(type(x) is np.ndarray and np.may_share_memory(x, value) for x in kept)
        ]

    def _is_plain(self, *points: Any) -> bool:
        """Whether SciPy's object can answer. Neither can if the data have changed underneath."""
        for array, before in self._copied:
            if not np.array_equal(plain(array), before, equal_nan=True):
                refuse(
                    f"A change to the data that {self._title} was made from",
                    "Make it again from the new data, or give it a copy.",
                )
        return not holds_actives(self, *points)

    def _scipys(self) -> Any:
        return self._own

    def _fit(self, **given: Any) -> None:
        raise NotImplementedError


def _value_of(leaf: Any) -> Any:
    if type(leaf) is PassiveArray:  # which can become Active only while nothing shares its memory
        return np.array(leaf)
    return plain(floats(leaf)) if holds_actives(leaf) else leaf


def placed(result: Any, x: Any, axis: int) -> Any:
    """SciPy puts the axes of the points where the knots' axis was."""
    count = np.ndim(x)
    return np.moveaxis(result, range(count), range(axis, axis + count)) if axis else result


def chosen(condition: Any, value: Any, result: Any) -> Any:
    """`value` at the points where the condition holds."""
    missing = np.ndim(result) - np.ndim(condition)
    shaped = np.reshape(condition, np.shape(condition) + (1,) * missing) if missing else condition
    return np.where(shaped, value, result)


def clamped(x: Any, edges: Any) -> Any:
    """Unlike `np.clip`, it keeps the whole slope on the edge itself."""
    fixed, (low, high) = STOP_GRADIENT(x), STOP_GRADIENT(edges[:: len(edges) - 1])
    return np.where(fixed < low, edges[0], np.where(fixed > high, edges[-1], x))


def is_outside(x: Any, edges: Any) -> Any:
    return (x < edges[0]) | (x > edges[-1])


class Curve(Interpolant):
    """A piecewise polynomial, whose derivatives of orders below `_smoothness` are continuous."""

    _smoothness = 0
    _table: tuple[Any, Any] | None = None  # the coefficients and the edges

    def _polynomials(self) -> tuple[Any, Any]:
        return self._table or (floats(self._own.c), floats(self._own.x))

    def _at(self, x: Any, order: int = 0) -> Any:
        c, edges = self._polynomials()
        c = _pieces.differentiated(c, order)
        return _pieces.evaluate(c, [edges], [x], order < self._smoothness)

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        if self._is_plain(x):
            return self._own(x, nu, extrapolate)
        x, edges = floats(x), self._polynomials()[1]
        extrapolate = self._own.extrapolate if extrapolate is None else extrapolate
        if extrapolate == "periodic":
            period = edges[-1] - edges[0]
            turns = (x - edges[0]) / period
            x = x - period * np.floor(STOP_GRADIENT(turns) if nu < self._smoothness else turns)
        result = self._at(x, nu)
        if not extrapolate:
            result = chosen(is_outside(*map(STOP_GRADIENT, (x, edges))), math.nan, result)
        return placed(result, x, self._own.axis)

    def _derived(self, own: Any, order: int) -> Any:
        """The derivative of this order, or the antiderivative if it is negative."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _own=own, _smoothness=self._smoothness - order)
        if self._is_active:
            c, edges = self._polynomials()
            for _ in range(-order):
                c = _pieces.integrated(c, edges)
            twin._table = _pieces.differentiated(c, max(order, 0)), edges
        return twin

    def derivative(self, nu: int = 1) -> Any:
        return self._derived(self._own.derivative(nu), nu)

    def antiderivative(self, nu: int = 1) -> Any:
        return self._derived(self._own.antiderivative(nu), -nu)

    def _area(self, a: Any, b: Any) -> Any:
        c, edges = self._polynomials()
        ends = _pieces.evaluate(_pieces.integrated(c, edges), [edges], [np.stack([a, b])])
        return ends[1] - ends[0]

    def integrate(self, a: Any, b: Any, extrapolate: Any = None) -> Any:
        if self._is_plain(a, b):
            return self._own.integrate(a, b, extrapolate)
        a, b, edges = floats(a), floats(b), self._polynomials()[1]
        extrapolate = self._own.extrapolate if extrapolate is None else extrapolate
        if extrapolate == "periodic":
            refuse(f"{self._title}.integrate with periodic extension", "Pass extrapolate=True.")
        if extrapolate:
            return self._area(a, b)
        if isinstance(self._own, scipy.interpolate.BSpline):
            return self._area(clamped(a, edges), clamped(b, edges))
        ends, edges = STOP_GRADIENT(np.stack([a, b])), STOP_GRADIENT(edges)
        return np.where(np.any(is_outside(ends, edges)), math.nan, self._area(a, b))


class PPoly(Curve):
    """As in SciPy. The coefficients, the edges and the point may be Actives."""

    _kind = scipy.interpolate.PPoly

    @property
    def c(self) -> Any:
        return self._table[0] if self._table else self._own.c

    @property
    def x(self) -> Any:
        return self._table[1] if self._table else self._own.x

    def _fit(self, **given: Any) -> None:
        axis = self._own.axis
        c = np.moveaxis(floats(given["c"]), (axis, axis + 1), (0, 1))
        self._table = c, _pieces.increasing(floats(given["x"]))

    def _polynomials(self) -> tuple[Any, Any]:
        if self._own.x[0] > self._own.x[-1]:
            refuse(f"{self._title} with decreasing edges")
        return super()._polynomials()


class CubicHermiteSpline(PPoly):
    """As in SciPy. The knots, the values, the slopes and the point may be Actives."""

    _kind: type = scipy.interpolate.CubicHermiteSpline
    _smoothness = 2

    def _fit(self, **given: Any) -> None:
        x, y = _pieces.increasing(floats(given["x"])), self._along(given["y"])
        _pieces.require(np.isfinite(y), "`y` must contain only finite values.")
        self._table = _pieces.hermite(x, y, self._slopes(x, y, given)), x

    def _along(self, values: Any) -> Any:
        return np.moveaxis(floats(values), self._own.axis, 0)

    def _slopes(self, x: Any, y: Any, given: dict[str, Any]) -> Any:
        return self._along(given["dydx"])


class CubicSpline(CubicHermiteSpline):
    """As in SciPy. The knots, the values, the end conditions and the point may be Actives."""

    _kind = scipy.interpolate.CubicSpline
    _smoothness = 3

    def _slopes(self, x: Any, y: Any, given: dict[str, Any]) -> Any:
        ends = given.get("bc_type", "not-a-knot")
        if isinstance(ends, str) and ends == "periodic":
            first, last = STOP_GRADIENT(y[0]), STOP_GRADIENT(y[-1])
            message = "The first and last `y` must be identical when bc_type='periodic'."
            _pieces.require(np.abs(first - last) <= 1e-15 * (1 + np.abs(last)), message)
            return _pieces.spline_slopes(x, y, ends)
        conditions = [
            _END_CONDITIONS[end] if isinstance(end, str) else (end[0], floats(end[1]))
            for end in ([ends] * 2 if isinstance(ends, str) else ends)
        ]
        return _pieces.spline_slopes(x, y, conditions)


class PchipInterpolator(CubicHermiteSpline):
    """As in SciPy. The knots, the values and the point may be Actives."""

    _kind = scipy.interpolate.PchipInterpolator

    def _slopes(self, x: Any, y: Any, given: dict[str, Any]) -> Any:
        return _pieces.monotone_slopes(x, y)


class BSpline(Curve):
    """As in SciPy. The knots, the weights and the point may be Actives."""

    _kind = scipy.interpolate.BSpline

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        knots = self._own.t[self._own.k + 1 : -self._own.k - 1]
        self._smoothness = self._own.k + 1 - np.unique(knots, return_counts=True)[1].max(initial=0)

    def _fit(self, **given: Any) -> None:
        weights = np.moveaxis(floats(given["c"]), self._own.axis, 0)
        self._table = b_spline_table(floats(given["t"]), weights, self._own.k)

    def _polynomials(self) -> tuple[Any, Any]:
        return self._table or _pieces.from_b_splines(*self._own.tck)

    @classmethod
    def _through(cls, own: Any, table: tuple[Any, Any] | None) -> BSpline:
        spline = cls(own.t, np.moveaxis(own.c, 0, own.axis), own.k, own.extrapolate, own.axis)
        spline._table, spline._is_active = table, table is not None
        return spline


def b_spline_table(knots: Any, weights: Any, degree: int) -> tuple[Any, Any]:
    if holds_actives(knots):  # which knots repeat decides the cells, so a replay must keep that
        is_same = np.sign(np.diff(STOP_GRADIENT(knots))) == np.sign(np.diff(plain(knots)))
        _pieces.require(is_same, "The knots must increase, or repeat where they did at first.")
    return _pieces.from_b_splines(knots, weights, degree)


class UnivariateSpline(Curve):
    """As in SciPy. The point may be an Active, and so may the knots and values if `s` is 0."""

    _kind = scipy.interpolate.UnivariateSpline

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._smoothness = self._own._eval_args[2]

    def _fit(self, **given: Any) -> None:
        is_exact = given.get("s") == 0 or self._kind is not UnivariateSpline._kind
        if not is_exact or any(end is not None for end in given.get("bbox", ())):
            refuse("A smoothing spline, or one with a bbox,", "Pass s=0, or fit with lstsq.")
        x = _pieces.increasing(floats(given["x"]))
        self._table = _pieces.through(x, floats(given["y"]), given.get("k", 3))

    def _polynomials(self) -> tuple[Any, Any]:
        return self._table or _pieces.from_b_splines(*self._own._eval_args)

    def __call__(self, x: Any, nu: int = 0, ext: Any = None) -> Any:
        if self._is_plain(x):
            return self._own(x, nu, ext)
        modes = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}
        mode = self._own.ext if ext is None else modes.get(ext, ext)
        return extended(functools.partial(self._at, order=nu), x, self._polynomials()[1], mode, nu)

    def derivative(self, n: int = 1) -> Any:
        return super().derivative(n)

    def antiderivative(self, n: int = 1) -> Any:
        return super().antiderivative(n)

    def integral(self, a: Any, b: Any) -> Any:
        if self._is_plain(a, b):
            return self._own.integral(a, b)
        return self._area(*(clamped(floats(end), self._polynomials()[1]) for end in (a, b)))


class InterpolatedUnivariateSpline(UnivariateSpline):
    """As in SciPy. The knots, the values and the point may be Actives."""

    _kind = scipy.interpolate.InterpolatedUnivariateSpline


def extended(function: Any, x: Any, edges: Any, mode: int, order: int) -> Any:
    """FITPACK's four ways to go on past the ends. It holds only the value itself constant."""
    x = floats(x)
    if mode not in range(4):
        raise ValueError(f"Unknown extrapolation mode {mode}.")
    if mode == 2:
        _pieces.require(~is_outside(*map(STOP_GRADIENT, (x, edges))), "x is out of bounds.")
    if mode == 3 and order:
        refuse("A derivative with ext='const'", "Clip the point, and use ext=0.")
    result = function(clamped(x, edges) if mode == 3 else x)
    return chosen(is_outside(x, edges), 0.0, result) if mode == 1 else result
