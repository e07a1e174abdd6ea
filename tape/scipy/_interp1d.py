"""`interp1d`, with Actives for the knots, the values and the point."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.interpolate

from .._core.active import plain
from .._core.operation import STOP_GRADIENT
from . import _pieces
from ._curves import Interpolant, chosen, is_outside, placed
from ._stand_ins import floats, holds_actives

_DEGREES = {"linear": 1, "slinear": 1, "quadratic": 2, "cubic": 3}


class interp1d(Interpolant):
    """As in SciPy. The knots, the values, the fill values and the point may be Actives."""

    _kind = scipy.interpolate.interp1d

    def __init__(self, x: Any, y: Any, kind: Any = "linear", *args: Any, **kwargs: Any) -> None:
        self._order: Any = _DEGREES.get(kind, "previous" if kind in ("zero", 0) else kind)
        self._is_step = kind in ("zero", 0)
        super().__init__(x, y, kind, *args, **kwargs)

    def _fit(self, **given: Any) -> None:
        x, y, axis = floats(given["x"]), floats(given["y"]), self._own.axis
        if not given.get("assume_sorted"):
            order = np.argsort(STOP_GRADIENT(x), kind="stable")
            x, y = _pieces.take(x, order), np.moveaxis(y, axis, 0)
            y = np.moveaxis(_pieces.take(y, order), 0, axis)
        self.x, self.y = x, y
        self.fill_value = given.get("fill_value", math.nan)
        if holds_actives(self.fill_value):
            is_pair = isinstance(self.fill_value, tuple)
            fill = map(floats, self.fill_value) if is_pair else floats(self.fill_value)
            self.fill_value = tuple(fill) if is_pair else fill
        self._table = self._polynomials()

    def _heights(self) -> Any:
        return np.moveaxis(floats(self.y), self._own.axis, 0)

    def _polynomials(self) -> tuple[Any, Any] | None:
        if isinstance(self._order, str) or len(self.x) < 2:
            return None
        with np.errstate(all="ignore"):  # no point falls between repeated knots
            return _pieces.through(floats(self.x), self._heights(), self._order)

    def _step(self, x: Any, knots: Any, extrapolates: bool) -> Any:
        """SciPy gives NaN where there is no previous knot, or no next one."""
        side: Any = "right" if self._order in ("previous", "nearest-up") else "left"
        edges = {"previous": knots[1:], "next": knots[:-1]}.get(self._order)
        edges = knots[1:] / 2 + knots[:-1] / 2 if edges is None else edges
        index = np.searchsorted(edges, x, side=side) if len(edges) else np.zeros(x.shape, int)
        result = _pieces.take(self._heights(), index)
        if extrapolates and self._order in ("previous", "next") and not self._is_step:
            return chosen(x < knots[0] if side == "right" else x > knots[-1], math.nan, result)
        return result

    def __call__(self, x: Any) -> Any:
        if self._is_plain(x):
            return self._own(x)
        x, knots, fill = floats(x), floats(self.x), self.fill_value
        table = self._table if self._is_active else self._polynomials()
        if table is None:
            result = self._step(x, knots, isinstance(fill, str))
        else:
            has_step = not np.diff(plain(knots)).all()
            result = _pieces.evaluate(table[0], table[1:], [x], not has_step)
        fixed = STOP_GRADIENT(x), STOP_GRADIENT(knots)
        if self._own.bounds_error:
            _pieces.require(~is_outside(*fixed), "A value in x_new is outside the range of x.")
        elif not isinstance(fill, str):
            fills = fill if isinstance(fill, tuple) and len(fill) == 2 else (fill, fill)
            for end, beyond, value in zip((0, -1), (np.less, np.greater), fills, strict=True):
                value = floats(value)
                is_level = np.all(
                    np.isnan(plain(value)) | (plain(value) == plain(self._heights())[end])
                )
                point, edges = fixed if is_level else (x, knots)  # only a jump need be seen
                result = chosen(beyond(point, edges[end]), value, result)
        return placed(result, x, self._own.axis)
