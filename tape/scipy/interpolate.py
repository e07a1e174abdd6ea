"""`scipy.interpolate` for Actives. Every lookup is written in supported functions, so is native."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.interpolate

from .._core.active import plain
from . import _curves, _pieces
from ._curves import (
    BSpline,
    CubicHermiteSpline,
    CubicSpline,
    InterpolatedUnivariateSpline,
    PchipInterpolator,
    PPoly,
    UnivariateSpline,
)
from ._grids import RectBivariateSpline, RegularGridInterpolator
from ._interp1d import interp1d
from ._stand_ins import by_name, extends, floats, holds_actives, mirror, refuse

mirror(__name__)
_CLASSES = BSpline, CubicHermiteSpline, CubicSpline, InterpolatedUnivariateSpline, PPoly, interp1d
_CLASSES += PchipInterpolator, RectBivariateSpline, RegularGridInterpolator, UnivariateSpline  # type: ignore[assignment]
for _class in _CLASSES:
    _class.__module__ = __name__
pchip = PchipInterpolator


@extends(scipy.interpolate.pchip_interpolate)
def pchip_interpolate(xi: Any, yi: Any, x: Any, der: Any = 0, axis: int = 0) -> Any:
    curve = PchipInterpolator(xi, yi, axis=axis)
    return [curve(x, order) for order in der] if np.ndim(der) else curve(x, der)


@extends(scipy.interpolate.interpn)
def interpn(
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: Any = np.nan,
) -> Any:
    grid = RegularGridInterpolator(points, values, method, bounds_error, fill_value)
    is_one_point = isinstance(xi, tuple) and not any(map(np.ndim, xi))
    return grid(list(xi) if is_one_point else xi)


@functools.wraps(scipy.interpolate.make_interp_spline, assigned=("__doc__",))
def make_interp_spline(*args: Any, **kwargs: Any) -> BSpline:
    original = scipy.interpolate.make_interp_spline
    if not holds_actives(args, kwargs):
        return BSpline._through(original(*args, **kwargs), None)
    given = by_name(original, args, kwargs)
    x, y, ends = floats(given.pop("x")), floats(given.pop("y")), given.get("bc_type")
    degree, is_named = given.get("k", 3), ends is None or isinstance(ends, str)
    if given.get("t") is not None or not is_named or not degree or (ends and degree != 3):
        refuse("make_interp_spline with these options", "Use CubicSpline or interp1d.")
    own = original(plain(x), plain(y), **given)
    y = np.moveaxis(y, own.axis, 0)
    if ends:
        return BSpline._through(own, CubicSpline(x, y, bc_type=ends)._table)
    return BSpline._through(own, _pieces.through(_pieces.increasing(x), y, degree))


@extends(scipy.interpolate.splrep)
def splrep(x: Any, y: Any, *, k: int = 3, s: Any = None) -> tuple[Any, Any, int]:
    if s:
        refuse("A smoothing spline", "Pass s=0, or fit with lstsq.")
    x, y = _pieces.increasing(floats(x)), floats(y)
    scipy.interpolate.splrep(plain(x), plain(y), k=k)  # which checks them
    knots, weights = _pieces.b_spline_weights(x, y, k)
    return knots, np.concatenate([weights, np.zeros(k + 1)]), k


@extends(scipy.interpolate.splev)
def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    spline = tck if isinstance(tck, BSpline) else BSpline(*tck)
    function = functools.partial(spline._at, order=der)
    return _curves.extended(function, x, spline._polynomials()[1], ext, der)


@extends(scipy.interpolate.splint)
def splint(a: Any, b: Any, tck: Any) -> Any:
    return (tck if isinstance(tck, BSpline) else BSpline(*tck)).integrate(a, b, extrapolate=False)
