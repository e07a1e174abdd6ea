"""SciPy's interpolants on a grid, with Actives for the axes, the values and the point."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import scipy.interpolate

from .._core.active import plain
from .._core.operation import STOP_GRADIENT
from . import _pieces
from ._curves import Interpolant, chosen, clamped, is_outside
from ._stand_ins import floats, refuse

_DEGREES = {"linear": 1, "slinear": 1, "cubic": 3, "quintic": 5}


def _splines(axes: Any, values: Any, degrees: Any) -> tuple[Any, list[Any]]:
    return _pieces.on_grid(
        axes, values, [functools.partial(_pieces.through, degree=degree) for degree in degrees]
    )


def _differentiated(table: Any, orders: Any) -> Any:
    for axis, order in enumerate(orders):
        if order:
            table = np.moveaxis(_pieces.differentiated(np.moveaxis(table, axis, 0), order), 0, axis)
    return table


class RegularGridInterpolator(Interpolant):
    """As in SciPy. The axes, the values and the point may be Actives, in any dimension."""

    _kind = scipy.interpolate.RegularGridInterpolator

    def _fit(self, **given: Any) -> None:
        axes, values = list(map(floats, given["points"])), floats(given["values"])
        for number, axis in enumerate(axes):
            if plain(axis)[0] > plain(axis)[-1]:
                axes[number], values = axis[::-1], np.flip(values, number)
        self.grid, self.values = tuple(map(_pieces.increasing, axes)), values
        fill = given.get("fill_value", math.nan)
        self.fill_value = fill if fill is None else floats(fill)
        self._tables = {self._own.method: self._table(self._own.method)}

    def _table(self, method: str) -> Any:
        if method == "nearest":
            return None
        if method not in _DEGREES or min(map(len, self.grid)) <= _DEGREES[method]:
            refuse(f"{self._title} with method={method!r} on this grid")
        axes = list(map(floats, self.grid))
        return _splines(axes, floats(self.values), [_DEGREES[method]] * len(axes))

    def _coordinates(self, xi: Any) -> list[Any]:
        count = len(self.grid)
        if isinstance(xi, tuple) and len(xi) > 1:
            found = list(np.broadcast_arrays(*map(floats, xi)))
        else:
            xi = floats(xi[0] if isinstance(xi, tuple) else xi)
            xi = np.reshape(xi, (-1, count)) if xi.ndim == 1 else xi
            found = [xi[..., number] for number in range(xi.shape[-1])]
        if len(found) != count:
            raise ValueError(f"The points have dimension {len(found)}, but the grid has {count}.")
        return found

    def __call__(self, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
        if self._is_plain(xi):
            return self._own(xi, method, **({} if nu is None else {"nu": nu}))
        method, points = method or self._own.method, self._coordinates(xi)
        tables = self._tables if self._is_active else {}
        pairs = list(zip(points, map(floats, self.grid), strict=True))
        if method == "nearest":
            index = 0
            for x, axis in pairs:
                index = index * len(axis) + np.searchsorted((axis[1:] + axis[:-1]) / 2, x)
            values = floats(self.values)
            result = _pieces.take(np.reshape(values, (-1, *values.shape[len(pairs) :])), index)
        else:
            table, edges = tables.get(method) or self._table(method)
            orders = [0] if nu is None else nu
            is_continuous = max(orders) < _DEGREES[method]
            result = _pieces.evaluate(_differentiated(table, orders), edges, points, is_continuous)
        for number, (x, axis) in enumerate(pairs):
            if self._own.bounds_error:
                message = f"One of the requested xi is out of bounds in dimension {number}"
                _pieces.require(~is_outside(STOP_GRADIENT(x), STOP_GRADIENT(axis)), message)
            elif self.fill_value is not None:
                result = chosen(is_outside(x, axis), self.fill_value, result)
        return result


class RectBivariateSpline(Interpolant):
    """As in SciPy. The point may be an Active, and so may the axes and the values if `s` is 0."""

    _kind = scipy.interpolate.RectBivariateSpline

    def _fit(self, **given: Any) -> None:
        if given.get("s", 0) != 0 or any(end is not None for end in given.get("bbox", ())):
            refuse("A smoothing spline, or one with a bbox,", "Pass s=0, or fit with lstsq.")
        axes = [_pieces.increasing(floats(given[key])) for key in "xy"]
        self._table = _splines(axes, floats(given["z"]), self._own.degrees)

    def _polynomials(self) -> tuple[Any, list[Any]]:
        if self._is_active:
            return self._table
        (*knots, weights), degrees = self._own.tck, self._own.degrees
        shape = [len(each) - degree - 1 for each, degree in zip(knots, degrees, strict=True)]
        fits = [functools.partial(_pieces.from_b_splines, degree=degree) for degree in degrees]
        return _pieces.on_grid(knots, np.reshape(weights, shape), fits)

    def __call__(self, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
        if self._is_plain(x, y):
            return self._own(x, y, dx=dx, dy=dy, grid=grid)
        self._own(0.0, 0.0, dx=dx, dy=dy)  # which checks the orders
        table, edges = self._polynomials()
        x, y = clamped(floats(x), edges[0]), clamped(floats(y), edges[1])  # as FITPACK does
        points = np.broadcast_arrays(np.reshape(x, (-1, 1)), np.ravel(y)) if grid else (x, y)
        return _pieces.evaluate(
            _differentiated(table, (dx, dy)), edges, np.broadcast_arrays(*points)
        )

    def ev(self, xi: Any, yi: Any, dx: int = 0, dy: int = 0) -> Any:
        return self(xi, yi, dx=dx, dy=dy, grid=False)
