"""An adaptive integral as one node. Its derivatives are integrals too, by Leibniz's rule."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.integrate

from .._checkpoints.call import is_float, record, spread
from .._checkpoints.tasks import Task
from .._core.active import plain
from .._core.body import Body, frozen
from .._core.errors import TapeError
from .._core.operands import Floats, stored_form
from .._core.operation import GUARD, REQUIRE, STOP_GRADIENT
from .._core.recording import NO_PARAMS
from .._core.trees import end_to_end
from .._numpy.elementwise import STEP, add_up, chain
from ._tracing import Lookup, NewBranch, Piece, recorded

Varied = tuple[
    tuple[bool, ...], ...
]  # for each derivative taken so far, the operands that it is in

PATIENCE = 1  # an integral takes hundreds of points, so its integrand is compiled at once
_TOLERANCE = 1e-10
_WORST_ERROR = 1e-5
_MOST_BREAKS = 1000


def inside(limit: Any, other: Any, share: float = 1e-12) -> Any:
    """A point just within a limit, since the integrand may jump at the limit itself."""
    fixed = STOP_GRADIENT(limit)
    size = np.maximum(np.abs(fixed), 1e-3)
    return limit + share * size * np.sign(STOP_GRADIENT(other) - fixed)


def _orders(piece: Piece, varied: Varied, args: list[Any]) -> list[Any]:
    """The integrand and each of its Jacobians in turn, flattened. `args` start with the point."""
    if not varied:
        return [np.reshape(1.0 * piece(args[0], args[1:]), -1)]
    lower = functools.partial(_orders, piece, varied[:-1])
    window, inputs, found = record(lower, args, [False, *varied[-1]])
    rows = (window.adjoints(found[-1:], [seed], inputs) for seed in np.eye(np.size(found[-1])))
    return [*found, np.concatenate([np.reshape(each, -1) for row in rows for each in row])]


class Integral(Task):
    """It takes the two limits and then the integrand's operands, and gives a value and an error."""

    def __init__(
        self, name: str, pieces: Sequence[Piece], options: dict[str, Any], varied: Varied = ()
    ) -> None:
        self.title, self._pieces, self._options, self._varied = name, tuple(pieces), options, varied
        self.key = name, self._pieces, frozen(options), varied
        self.is_pure = all(piece.body.is_pure for piece in pieces)

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        a, b, *rest = values
        if self._varied:
            return _Derivative(self.title, self._pieces, rest, self._varied).over(
                a, b, self._options
            )
        function = Lookup(self.title, self._pieces, rest, PATIENCE)
        return getattr(scipy.integrate, self.title)(function, a, b, **self._options)[:2]

    def _jacobian(self, y: Any, operands: Sequence[Any], flags: Sequence[bool]) -> Any:
        varied = (*self._varied, tuple(flags))
        jacobian, _ = Integral(self.title, self._pieces, self._options, varied)(*operands)
        return np.reshape(jacobian, (np.size(y), -1))

    def _slope(self, end: int, y: Any, operands: Sequence[Any]) -> Any:
        """In the lower limit or the upper one."""
        limit, other, rest = operands[end], operands[1 - end], operands[2:]
        if not np.isfinite(plain(limit)):
            message = f"A limit of {self.title} was infinite when it was recorded, and is not now."
            REQUIRE(np.isinf(limit), error=TapeError, message=message)
            return np.zeros(np.shape(y))
        lookup = Lookup(self.title, self._pieces, list(map(plain, rest)))
        near, farther = (
            _orders(lookup.piece_at(x), self._varied, [x, *rest])[-1]
            for x in (inside(limit, other), inside(limit, other, 1e-10))
        )
        allowed = 1.01 * np.abs(farther) + 1e-6 * np.reshape(np.abs(y), -1)
        message = (
            f"The integrand of {self.title} is infinite at a limit that moves with an input. "
            "Change the variable so that the limit is fixed."
        )
        is_wild = STOP_GRADIENT(np.abs(near) - allowed) > 0.0
        REQUIRE(np.logical_not(np.any(is_wild)), error=ArithmeticError, message=message)
        return np.reshape(near if end else -near, np.shape(y))

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        shares: list[Any] = [None] * len(operands)
        if bar[0] is None:
            return shares
        flags = [flag and is_float(x) for flag, x in zip(wanted[2:], operands[2:], strict=True)]
        if any(flags):
            jacobian = self._jacobian(y[0], operands, flags)
            total = np.sum(chain(np.reshape(bar[0], (-1, 1)), jacobian), axis=0)
            runs = end_to_end(map(np.shape, itertools.compress(operands[2:], flags)))
            shares[2:] = spread([np.reshape(total[run], shape) for run, shape in runs], flags)
        for end in itertools.compress((0, 1), wanted):
            shares[end] = np.sum(chain(bar[0], self._slope(end, y[0], operands)))
        return shares

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        pairs = zip(tangents[2:], operands[2:], strict=True)
        flags = [tangent is not None and is_float(x) for tangent, x in pairs]
        terms = [
            chain(tangents[end], self._slope(end, y[0], operands))
            for end in (0, 1)
            if tangents[end] is not None
        ]
        if any(flags):
            given = [np.reshape(each, -1) for each in itertools.compress(tangents[2:], flags)]
            products = chain(np.concatenate(given), self._jacobian(y[0], operands, flags))
            terms.append(np.reshape(np.sum(products, axis=1), np.shape(y[0])))
        return add_up(terms), None


class _Derivative(Lookup):
    """The integral of the last Jacobian. The lower orders come along to refine the mesh."""

    def __init__(
        self, title: str, pieces: Sequence[Piece], values: list[Any], varied: Varied
    ) -> None:
        super().__init__(title, pieces, values, PATIENCE)
        self._varied = varied
        self._bodies: dict[Piece, tuple[Body, list[Any]]] = {}
        self._sizes: list[int] = []  # of each order
        self._seen: dict[float, Floats] = {}

    def _apply(self, piece: Piece, x: Any) -> Any:
        if piece not in self._bodies:
            orders = functools.partial(_orders, piece, self._varied)
            body, constants = recorded(orders, [x, *self.values], (piece, self._varied))
            self._bodies[piece] = body, [*self.values, *constants]
            self._sizes = [np.size(body.nodes[at].value) for at in body.outputs]
        body, rest = self._bodies[piece]
        return np.concatenate(self.run(body, [x, *rest]))

    def _at(self, x: float) -> Floats:
        if x not in self._seen:
            self._seen[x] = self(x)
        return self._seen[x]

    def over(self, a: float, b: float, options: dict[str, Any]) -> tuple[Floats, float]:
        weight = {key: options[key] for key in ("weight", "wvar") if options.get(key) is not None}
        ends, points = sorted((a, b)), options.get("points")
        with warnings.catch_warnings(action="ignore"):
            # A rough pass finds how large each entry is, and where the integrand is not smooth.
            self._at(_middle(a, b))
            rough = {"points": points if np.isfinite(ends).all() else None, "epsrel": 1e-3}
            total = scipy.integrate.quad(
                lambda x: np.abs(self._at(x)).sum(), *ends, epsabs=0, **rough
            )[0]
            peaks = np.max(np.abs(list(self._seen.values())), axis=0)
            last = slice(len(peaks) - self._sizes[-1], None)
            if not np.isfinite(peaks).all() or a == b or not peaks.any():
                return np.zeros(self._sizes[-1]) * peaks.sum(), 0.0
            breaks = [*(() if points is None else points), *self._breaks(peaks)]
            scale = np.maximum(peaks, 1e-4 * peaks.sum())
            if weight:
                found, errors = np.transpose([
                    scipy.integrate.quad(lambda x, n=n: self._at(x)[n], a, b, limit=500, **weight)
                    for n in range(len(peaks))[last]
                ])  # fmt: skip
                error = errors.max() / max(np.abs(found).max(), 1e-2)
            else:
                width = total / peaks.sum()
                found, error = scipy.integrate.quad_vec(
                    lambda x: self._at(x) / scale,
                    *ends,
                    epsabs=_TOLERANCE * width,
                    epsrel=_TOLERANCE,
                    norm="max",
                    limit=1000 + len(breaks),
                    points=breaks or None,
                )
                error = error / max(np.abs(found).max(), width)
                found = (np.sign(b - a) * found * scale)[last]
        if not error < _WORST_ERROR:
            raise ArithmeticError(
                f"The derivative of the integral from {a} to {b} does not converge. Check that the "
                "integrand is finite, and split the range at any singularity."
            )
        for left, right in self._jumps(peaks):
            self._refuse_if_moving(left, right, peaks)
        return found, 0.0

    def _breaks(self, peaks: Floats) -> Iterator[float]:
        """The points where a comparison in the integrand changes its outcome."""
        watchers = functools.cache(lambda piece: _watcher(self._bodies[piece][0]))
        if len(self.pieces) == 1 and watchers(self.pieces[0]) is None:
            return

        @functools.cache
        def state(x: float) -> tuple[Piece, bytes]:
            piece = self.piece_at(x)
            watcher = watchers(piece)
            outcomes = [] if watcher is None else self.run(watcher, [x, *self._bodies[piece][1]])
            return piece, b"".join(np.asarray(each).tobytes() for each in outcomes)

        count = itertools.count()
        for left, stop in itertools.pairwise(sorted(self._seen)):
            while state(left) != state(stop) and next(count) < _MOST_BREAKS:
                right = stop
                while _are_apart(left, right):
                    middle = (left + right) / 2
                    left, right = (
                        (middle, right) if state(middle) == state(left) else (left, middle)
                    )
                self._refuse_if_moving(left, right, peaks)
                yield (left := right)

    def _scaled(self, values: Floats, peaks: Floats) -> Floats:
        """The order below the last, in units of the least jump in it that matters."""
        below = slice(sum(self._sizes[:-2]), sum(self._sizes[:-1]))
        return values[..., below] / (1e-6 * peaks[below] + 1e-12 * peaks.sum())

    def _jumps(self, peaks: Floats) -> Iterator[tuple[float, float]]:
        """Those that no comparison shows: at a branch cut, say, or inside a checkpoint.

        The mesh has closed in on each, so the chord across it is far steeper than its neighbours.
        """
        points = np.array(sorted(self._seen))
        heights = self._scaled(np.array([self._seen[x] for x in points]), peaks)
        steps, widths = np.abs(np.diff(heights, axis=0)), np.diff(points)[:, None]
        slopes = np.pad(steps / widths, ((1, 1), (0, 0)))
        usual = np.maximum(slopes[:-2], slopes[2:]) * widths
        for at in np.flatnonzero(np.any(steps > 2.0 * usual + 1.0, axis=1)):
            left, right = map(float, points[at : at + 2])
            entry = np.argmax(steps[at] - 2.0 * usual[at])
            low, high = heights[at : at + 2, entry]
            while _are_apart(left, right) and abs(high - low) > 1.0:
                height = self._scaled(self._at(middle := (left + right) / 2), peaks)[entry]
                if abs(height - low) > abs(high - height):
                    right, high = middle, height
                else:
                    left, low = middle, height
            if abs(high - low) > 1.0:
                yield left, right

    def _refuse_if_moving(self, left: float, right: float, peaks: Floats) -> None:
        """A jump between two adjacent points moves if a nudge to the inputs takes it from there."""
        gap = self._scaled(self._at(right) - self._at(left), peaks)
        if not np.any(is_jump := np.abs(gap) > 1.0):
            return
        shares = np.random.default_rng(0)  # unlike nudges, so that their effects do not cancel
        values = [
            stored_form(x + 1e-8 * (np.abs(x) + 1e-3) * shares.uniform(1.0, 2.0, np.shape(x)))
            if is_varied
            else x
            for x, is_varied in zip(self.values, self._varied[-1], strict=True)
        ]
        nudged = _Derivative(self.title, self.pieces, values, self._varied)
        with suppress(ArithmeticError, NewBranch, ValueError):
            change = self._scaled(nudged(right) - nudged(left), peaks) - gap
            if np.all((np.abs(change) < 0.5 * np.abs(gap))[is_jump]):
                return
        what = "jumps" if len(self._varied) == 1 else "has a kink"
        raise TapeError(
            f"The integrand of {self.title} {what} at {left:.6g}, a point that moves with an "
            "input, and this derivative would miss that. Split the integral there, with that point "
            "as a limit. If a complex logarithm or root crosses its branch cut there, use a form "
            "that does not."
        )


def _are_apart(left: float, right: float) -> bool:
    return right - left > 1e-14 * (abs(left) + abs(right) + 1e-3)


def _middle(a: float, b: float) -> float:
    """The point that a quadrature tries first."""
    if np.isfinite(a) and np.isfinite(b):
        return 0.5 * (a + b)
    low, high = sorted((a, b))
    return low + 1.0 if np.isfinite(low) else high - 1.0 if np.isfinite(high) else 1.0


def _watcher(body: Body) -> Body | None:
    """A Body for the comparisons that depend on the point.

    It has no guards, so that it can be asked on both sides of a branch.
    """
    on_point, comparisons, nodes = {0}, list[int](), list(body.nodes)
    for position, node in enumerate(body.nodes):
        if node.operation is GUARD:
            nodes[position] = node._replace(operation=STOP_GRADIENT, params=NO_PARAMS)
        if any(type(each) is int and each in on_point for each in node.operands):
            on_point.add(position)
            if node.operation.jumps and not node.operation.differentiable or node.operation is STEP:
                comparisons.append(position)
    return Body(nodes, body.arity, comparisons) if comparisons else None
