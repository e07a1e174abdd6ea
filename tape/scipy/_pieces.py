"""Piecewise polynomials in supported functions: their coefficients, and a lookup that is native.

Coefficients are laid out as in SciPy's `PPoly`: the highest power first, then an axis of cells,
then the axes of the values. Each cell's polynomial is in the distance from its left edge.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checkpoints.tridiagonal import solve_tridiagonal
from .._core.active import Active, plain
from .._core.operation import REQUIRE, STOP_GRADIENT
from .._numpy.views import on_tape


def require(holds: Any, message: str) -> None:
    REQUIRE(np.all(holds), error=ValueError, message=message)


def increasing(x: Any) -> Any:
    """The knots, checked on every replay."""
    require(np.diff(STOP_GRADIENT(x)) > 0, "`x` must be strictly increasing sequence.")
    return x


def down(vector: Any, like: Any) -> Any:
    """A vector that broadcasts along the first axis of `like`."""
    return np.reshape(vector, (-1, *[1] * (np.ndim(like) - 1)))


def take(table: Any, index: Any) -> Any:
    """The rows at an index that a replay computes again."""
    return (on_tape(table, index) if isinstance(index, Active) else table)[index]


def cell_of(edges: Any, x: Any, is_continuous: bool) -> Any:
    """The cells at the two ends reach outward. `simulate` hears of the search only at a jump."""
    if len(edges) < 3:
        return np.zeros(np.shape(x), dtype=int)[()]
    inner = edges[1:-1]
    inner, x = map(STOP_GRADIENT, (inner, x)) if is_continuous else (inner, x)
    return np.searchsorted(inner, x, side="right")


def evaluate(
    table: Any, edges: Sequence[Any], points: Sequence[Any], is_continuous: bool = True
) -> Any:
    """A piecewise polynomial in several variables, at points whose coordinates are of one shape.

    The table has an axis of powers for each variable, then an axis of cells for each, and then
    the axes of the values.
    """
    count, index = len(edges), 0
    offsets: list[Any] = []
    values = table.shape[2 * count :]
    for knots, x in zip(edges, points, strict=True):
        cell = cell_of(knots, x, is_continuous)
        index = index * (len(knots) - 1) + cell if offsets else cell
        offset = x - take(knots, cell)
        offsets.append(np.reshape(offset, np.shape(x) + (1,) * len(values)) if values else offset)

    def horner(part: Any, axis: int) -> Any:
        if axis == count:
            return take(part, index)
        total = horner(part[0], axis + 1)
        if len(part) == 1:  # a constant, which is still NaN at NaN
            return np.where(np.isnan(offsets[axis]), np.nan, total)
        for power in range(1, len(part)):
            total = total * offsets[axis] + horner(part[power], axis + 1)
        return total

    cells = math.prod(table.shape[count : 2 * count])
    return horner(np.reshape(table, (*table.shape[:count], cells, *values)), 0)


def differentiated(c: Any, order: int) -> Any:
    if order >= len(c):
        return 0.0 * c[:1]
    factors = [float(math.perm(power, order)) for power in range(len(c) - 1, order - 1, -1)]
    return c[: len(c) - order] * down(factors, c) if order else c


def integrated(c: Any, edges: Any) -> Any:
    """The antiderivative that is zero at the first edge."""
    raised = c / down(np.arange(len(c), 0.0, -1), c)
    widths, areas = down(np.diff(edges), c[0]), 0.0 * c[0]
    for row in raised:
        areas = (areas + row) * widths
    starts = np.concatenate([0.0 * areas[:1], np.cumsum(areas[:-1], axis=0)])
    return np.concatenate([raised, starts[None]])


def _chords(x: Any, y: Any) -> tuple[Any, Any]:
    widths = down(np.diff(x), y)
    return widths, np.diff(y, axis=0) / widths


def linear(x: Any, y: Any) -> Any:
    return np.stack([_chords(x, y)[1], y[:-1]])


def hermite(x: Any, y: Any, slopes: Any) -> Any:
    """The cubics with these values and slopes at the knots."""
    widths, chords = _chords(x, y)
    excess = (slopes[:-1] + slopes[1:] - 2.0 * chords) / widths
    return np.stack(
        [excess / widths, (chords - slopes[:-1]) / widths - excess, slopes[:-1], y[:-1]]
    )


def _end_row(condition: Any, h: Any, m: Any, sign: float) -> tuple[Any, Any, Any]:
    """The weights of an end's slope and of its neighbour's, and what they add up to.

    The widths `h` and the chords `m` are counted from that end.
    """
    one = np.ones(1)
    if not isinstance(condition, str):
        order, value = condition
        if order == 1:
            return one, 0.0 * one, value + 0.0 * m[:1]
        return 2.0 * one, one, 3.0 * m[:1] + 0.5 * sign * value * h[0]
    if condition == "chord":
        return one, 0.0 * one, m[:1]
    if condition == "parabola":
        return one, one, 2.0 * m[:1]
    span = h[0] + h[1]  # not-a-knot
    return h[1:2], span * one, ((h[0] + 2.0 * span) * h[1] * m[:1] + h[0] ** 2 * m[1:2]) / span


def spline_slopes(x: Any, y: Any, conditions: Any) -> Any:
    """Those that make the second derivative continuous, under an end condition for each side."""
    h, (widths, chords), size = np.diff(x), _chords(x, y), len(x)
    right = 3.0 * (widths[1:] * chords[:-1] + widths[:-1] * chords[1:])
    if isinstance(conditions, str):  # periodic, so the first knot's neighbour is the last but one
        before = np.roll(h, 1)
        eye = np.eye(size - 1)
        matrix = np.roll(eye, -1, 1) * h[:, None] + np.roll(eye, 1, 1) * before[:, None]
        first = 3.0 * (widths[:1] * chords[-1:] + widths[-1:] * chords[:1])
        found = _solve(matrix + eye * 2.0 * (h + before), np.concatenate([first, right]))
        return np.concatenate([found, found[:1]])
    free = [isinstance(each, str) for each in conditions]
    if size == 2 or (size == 3 and all(free)):  # too few knots to leave any out
        instead = "chord" if size == 2 else "parabola"
        conditions = [instead if flag else x for flag, x in zip(free, conditions, strict=True)]
    start = _end_row(conditions[0], h, chords, -1.0)
    end = _end_row(conditions[1], h[::-1], chords[::-1], 1.0)
    lower, upper = np.concatenate([h[1:], end[1]]), np.concatenate([start[1], h[:-1]])
    diagonal = np.concatenate([start[0], 2.0 * (h[:-1] + h[1:]), end[0]])
    right = np.concatenate([start[2], right, end[2]])
    if size == 2:
        return _solve(np.diag(diagonal) + np.diag(lower, -1) + np.diag(upper, 1), right)
    return np.moveaxis(solve_tridiagonal(lower, diagonal, upper, np.moveaxis(right, 0, -1)), -1, 0)


def _solve(matrix: Any, right: Any) -> Any:
    return np.reshape(np.linalg.solve(matrix, np.reshape(right, (len(right), -1))), right.shape)


def monotone_slopes(x: Any, y: Any) -> Any:
    """Fritsch and Butland's, which are continuous in the data: no comparison here is a jump."""
    h, m = _chords(x, y)
    if len(x) == 2:
        return np.concatenate([m, m])

    def end(h: Any, m: Any) -> Any:
        slope = ((2.0 * h[0] + h[1]) * m[:1] - h[0] * m[1:2]) / (h[0] + h[1])
        fixed, near = STOP_GRADIENT(slope), STOP_GRADIENT(m[:1])
        limited = np.where(np.abs(fixed) > 3.0 * np.abs(near), 3.0 * m[:1], slope)
        return np.where(np.sign(fixed) != np.sign(near), 0.0, limited)

    first, second = 2.0 * h[1:] + h[:-1], h[1:] + 2.0 * h[:-1]
    signs = np.sign(STOP_GRADIENT(m))
    is_monotone = signs[:-1] * signs[1:] > 0
    weighted = np.where(is_monotone, first * m[1:] + second * m[:-1], 1.0)
    inner = np.where(is_monotone, (first + second) * m[:-1] * m[1:] / weighted, 0.0)
    return np.concatenate([end(h, m), inner, end(h[::-1], m[::-1])])


def interpolating_knots(x: Any, degree: int) -> Any:
    """Those that FITPACK and `make_interp_spline` choose: not-a-knot, or else midpoints."""
    half = degree // 2
    inner = x[half + 1 : len(x) - half - 1]
    if not degree % 2:
        inner = (x[half : len(x) - half - 1] + x[half + 1 : len(x) - half]) / 2.0
    return np.concatenate([np.repeat(x[:1], degree + 1), inner, np.repeat(x[-1:], degree + 1)])


def from_b_splines(knots: Any, weights: Any, degree: int) -> tuple[Any, Any]:
    """The coefficients and edges of a sum of B-splines, by de Boor's recursion on polynomials."""
    count = len(knots) - degree - 1
    cells = np.arange(degree, count)
    cells = cells[np.diff(plain(knots))[cells] > 0]  # a repeated knot has a cell of no width
    rows = [weights[cells - degree + number][None] for number in range(degree + 1)]
    for level in range(1, degree + 1):
        for number in range(degree, level - 1, -1):
            low, high = knots[cells + number - degree], knots[cells + number + 1 - level]
            change = (rows[number] - rows[number - 1]) / down(high - low, weights)
            base = rows[number - 1] + change * down(knots[cells] - low, weights)
            rows[number] = np.concatenate([change[:1], change[1:] + base[:-1], base[-1:]])
    return rows[degree], np.concatenate([knots[cells], knots[count : count + 1]])


def b_spline_weights(x: Any, y: Any, degree: int) -> tuple[Any, Any]:
    """The knots and the weights of the B-splines that pass through the points."""
    knots = interpolating_knots(x, degree)
    basis, edges = from_b_splines(knots, np.eye(len(x)), degree)
    return knots, _solve(evaluate(basis, [edges], [x]), y)


def through(x: Any, y: Any, degree: int) -> tuple[Any, Any]:
    """The coefficients and edges of SciPy's interpolating spline of this degree."""
    if degree == 1:
        return linear(x, y), x
    if degree == 3:
        return hermite(x, y, spline_slopes(x, y, ["not-a-knot"] * 2)), x
    return from_b_splines(*b_spline_weights(x, y, degree), degree)


def on_grid(axes: Sequence[Any], values: Any, fit: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The table and edges for `evaluate`, by `fit[n](axes[n], heights)` along each axis in turn."""
    table, edges = values, []
    for number, (x, along) in enumerate(zip(axes, fit, strict=True)):
        c, knots = along(x, np.moveaxis(table, 2 * number, 0))
        table = np.moveaxis(c, (0, 1), (number, 2 * number + 1))
        edges.append(knots)
    return table, edges
