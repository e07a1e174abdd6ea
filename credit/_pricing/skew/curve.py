"""The base correlation at any point, chosen so that expected loss stays increasing and concave."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape
from credit._report.skew import Point

from .bootstrap import Bootstrap
from .concave import interpolated
from .legs import falling_root

_ROUNDING = 1e-9  # of the pool
_SLACK = 1e-6  # in a tranche's expected loss per unit, which the quadrature does not resolve


class BaseCurve:
    """Interpolating correlations themselves can give a thin tranche a negative expected loss.

    So the discounted expected loss of the base tranches is interpolated, and turned back into a
    correlation. `lost` and `left` are the shares of the pool that past defaults took and left.
    """

    def __init__(self, solved: Bootstrap, lost: float, left: float) -> None:
        self._solved, self._lost, self._left = solved, lost, left
        self._points = np.array([0.0, *(each.point for each in solved.knots), solved.losses.sum()])
        whole = solved.base.legs(1.0, 0.0, solved.factor).protection.mean
        self._values = np.array([0.0, *(each.legs.protection.mean for each in solved.knots), whole])
        self._known: dict[float, Point] = {}

    def at(self, detachment: float) -> Point:
        if detachment not in self._known:
            self._known[detachment] = self._solve(detachment)
        return self._known[detachment]

    @property
    def arbitrage(self) -> tuple[str, ...]:
        """A tranche cannot expect to lose less than nothing, or more than a junior one does."""
        chords = np.diff(self._values) / np.diff(self._points)
        edges = [f"{(self._lost + each * self._left) * 100:.4g}" for each in self._points]
        found = []
        for k, chord in enumerate(chords):
            is_last = k == len(chords) - 1
            cause = (
                f"As no loss can pass {edges[-1]}% at these recoveries, the" if is_last else "The"
            )
            start = (
                f"{cause} quotes allow arbitrage: from {edges[k]}% to {edges[k + 1]}% they imply a "
                f"discounted expected loss of {chord:.3%} of the notional"
            )
            if chord < -_SLACK:
                found.append(f"{start}, which is negative.")
            elif k and chord > max(chords[k - 1], 0) + _SLACK:
                found.append(f"{start}, above the {chords[k - 1]:.3%} of the tranche below.")
        return tuple(found)

    def _solve(self, detachment: float) -> Point:
        solved, knots = self._solved, self._solved.knots
        point = max((detachment - self._lost) / self._left, 0.0)
        nearest = min(knots, key=lambda knot: abs(knot.point - point))
        if abs(nearest.point - point) <= _ROUNDING or point >= self._points[-1] - _ROUNDING:
            return Point(nearest.correlation, nearest.correlation_gradient)
        if point <= 1e3 * _ROUNDING:
            return Point(knots[0].correlation, knots[0].correlation_gradient)
        points, inputs, gradients = self._inputs

        def expected_loss(given: Any) -> Any:
            return interpolated(point, points, given[:-1], given[-1])

        def miss(correlation: float) -> float:
            return solved.base.legs(point, correlation, solved.factor).protection.mean - target

        target = float(expected_loss(inputs))
        guess = np.interp(point, self._points[1:-1], [knot.correlation for knot in knots])
        correlation, found = falling_root(miss, float(guess))
        if not found:
            note = (
                f"No base correlation gives the expected loss interpolated at {detachment:.2%}, so "
                f"{correlation:g} was taken, which comes nearest."
            )
            return Point(correlation, 0 * solved.factor_gradient, (note,))
        in_factor, in_correlation = solved.base.slopes(point, correlation, solved.factor)
        to_cover = tape.grad(expected_loss)(inputs) @ gradients - in_factor * solved.factor_gradient
        return Point(correlation, to_cover / in_correlation if in_correlation else 0 * to_cover)

    @cached_property
    def _inputs(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The knots; their expected losses and then the slope at zero; and the gradient of each.

        No quote shapes the curve inside the equity tranche, so it follows the equity's own
        correlation there: in its slope at zero, and at two more knots if they keep it concave.
        """
        solved, equity = self._solved, self._solved.knots[0]
        thin = min(solved.losses[solved.losses > 0].min(), equity.point / 3) / 2
        points = np.array([thin, equity.point / 3, equity.point * 2 / 3])
        terms = equity.correlation, solved.factor
        values = np.array([solved.base.legs(each, *terms).protection.mean for each in points])
        moves = equity.correlation_gradient
        gradients = [solved.protection_gradient(each, terms[0], moves) for each in points]
        last_chord = (self._values[1] - values[2]) / (equity.point - points[2])
        is_concave = last_chord * np.diff(self._points)[1] >= np.diff(self._values)[1]
        inner = slice(1, 3 if is_concave else 1)
        quoted = [knot.protection_gradient for knot in solved.knots]
        whole = solved.protection_gradient(1.0, 0.0, 0 * moves)
        return (
            np.concatenate([[0.0], points[inner], self._points[1:]]),
            np.concatenate([[0.0], values[inner], self._values[1:], [values[0] / thin]]),
            np.array([0 * moves, *gradients[inner], *quoted, whole, gradients[0] / thin]),
        )
