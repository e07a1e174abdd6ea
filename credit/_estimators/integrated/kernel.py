"""The recursion over names, with its first and second derivatives, as native code.

At one time and one point of the common factors, name i has its event with probability
pᵢ = Φ(yᵢ), on its own. The count of events has the generating polynomial Π (qᵢ + pᵢ z), and
H is the probability that it reaches `order`. With [k] the coefficient of zᵏ,

    ∂H/∂yᵢ      = φᵢ [order − 1] of the product without i,
    ∂²H/∂yᵢ∂yⱼ  = φᵢ φⱼ ([order − 2] − [order − 1]) of the product without i and j.

Products that leave names out are built from the names before and after, never by division, which
is unstable. Where recoveries differ, the payoff also holds Σ vᵢ ∂H/∂yᵢ, the derivative of H along
v. Each polynomial then carries its own derivative along v (named `dot`), in the next `order` rows.
"""

from __future__ import annotations

from typing import Any

from numba import types

from .lanes import exp, fill, load, normal_law, store, total
from .native import Kernel, helper

# The rows of `state` for each name.
_MEAN, _P, _Q, _DENSITY, _P_DOT, _DENSITY_DOT, STATE_ROWS = range(7)


@helper
def _multiply(work: Any, source: int, target: int, order: int, p: Any, q: Any) -> None:
    """Multiply the polynomial at row `source` by q + p z."""
    lower = fill(0.0)
    for k in range(order):
        term = load(work, source + k)
        store(work, target + k, q * term + p * lower)
        lower = term


@helper
def _multiply_dot(
    work: Any, source: int, target: int, order: int, p: Any, q: Any, p_dot: Any
) -> None:
    """`_multiply` for a polynomial that carries its derivative."""
    lower = lower_dot = fill(0.0)
    for k in range(order):
        term, dot = load(work, source + k), load(work, source + order + k)
        store(work, target + k, q * term + p * lower)
        store(work, target + order + k, q * dot + p * lower_dot + p_dot * (lower - term))
        lower, lower_dot = term, dot


@helper
def _add_pairs(work: Any, right: int, name: int, order: int, p: Any, q: Any, pairs: Any) -> None:
    """Pair `name` with each name before it, then multiply it into their polynomials."""
    first_pair = name * (name - 1) // 2
    for other in range(name):
        left = other * order
        lower = pair = fill(0.0)
        for k in range(order):
            term = load(work, left + k)
            pair = pair + term * load(work, right + k)
            store(work, left + k, q * term + p * lower)
            lower = term
        pairs[first_pair + other] += total(pair)


@helper
def _add_pairs_dot(
    work: Any, right: int, name: int, order: int, p: Any, q: Any, p_dot: Any, pairs: Any
) -> None:
    """`_add_pairs` for polynomials that carry their derivatives."""
    first_pair = name * (name - 1) // 2
    for other in range(name):
        left = 2 * other * order
        lower = lower_dot = pair = fill(0.0)
        for k in range(order):
            term, dot = load(work, left + k), load(work, left + order + k)
            pair = pair + (dot * load(work, right + k) + term * load(work, right + order + k))
            store(work, left + k, q * term + p * lower)
            store(work, left + order + k, q * dot + p * lower_dot + p_dot * (lower - term))
            lower, lower_dot = term, dot
        pairs[first_pair + other] += total(pair)


def _sweep(
    points: Any,  # blocks × (weight, scale, factors...) × lanes
    loadings: Any,  # names × factors
    thresholds: Any,  # times × names: y = threshold × scale − loadings · factors
    spans: Any,  # times × 2: the range of blocks that each time uses
    tilts: Any,  # times × 5: first factor's shift, scale's stretch, and 3 terms of the log weight
    on_count: Any,  # times: the payoff's weight on H
    on_slope: Any,  # times × names: its weight on ∂H/∂threshold
    order: int,
    dotted: bool,  # whether to carry derivatives along `on_slope`
    negligible: float,  # a block less likely than this to be near `order` has no derivatives
    state: Any,
    work: Any,
    stop: Any,  # another thread sets stop[0] to abandon the sweep
    counts: Any,  # out, times × 2(order + 1): the law of min(count, order), then its `dot`
    slopes: Any,  # out, times × names: ∂H/∂threshold
    adjoints: Any,  # out if `dotted`, times × names: ∂payoff/∂threshold
    pairs: Any,  # out, and may be empty unless `dotted`: ∂²payoff/∂yᵢ∂yⱼ for j < i, by rows
) -> None:
    names, factors = loadings.shape
    size = 2 * order if dotted else order
    # `work` holds polynomials: for each name the others so far, times its φ; the names so far;
    # the current name's right-hand factor; and for each j from 0 to `names`, the names from j on.
    before, right, after = names * size, (names + 1) * size, (names + 2) * size
    for block in range(points.shape[0]):
        point = block * (factors + 2)
        for name in range(names):
            mean = fill(0.0)
            for factor in range(factors):
                mean = mean + loadings[name, factor] * load(points, point + 2 + factor)
            store(state, name * STATE_ROWS + _MEAN, mean)

        for time in range(thresholds.shape[0]):
            if block < spans[time, 0] or block >= spans[time, 1]:
                continue
            if stop[0]:
                return
            scale, shift = load(points, point + 1), tilts[time, 0]
            tilt = tilts[time, 3] * load(points, point + 2) + tilts[time, 4] * scale * scale
            weight = load(points, point) * exp(tilts[time, 2] + tilt)
            scale = scale * tilts[time, 1]
            for name in range(names):
                row = name * STATE_ROWS
                mean = load(state, row + _MEAN) + shift * loadings[name, 0]
                y = thresholds[time, name] * scale - mean
                p, q, density = normal_law(y)
                p_dot = density * scale * on_slope[time, name]
                store(state, row + _P, p)
                store(state, row + _Q, q)
                store(state, row + _DENSITY, density)
                store(state, row + _P_DOT, p_dot)
                store(state, row + _DENSITY_DOT, 0.0 - y * p_dot)

            for k in range(size):
                store(work, after + names * size + k, fill(1.0 if k == 0 else 0.0))
                store(work, before + k, fill(1.0 if k == 0 else 0.0))
            # H is a sum of positive terms, not one less the rest, so a rare one keeps its digits.
            reached = reached_dot = near = fill(0.0)
            for name in range(names - 1, -1, -1):
                row, target = name * STATE_ROWS, after + name * size
                p, q = load(state, row + _P), load(state, row + _Q)
                top = load(work, target + size + order - 1)
                reached = reached + p * top
                if dotted:
                    p_dot = load(state, row + _P_DOT)
                    reached_dot = reached_dot + p_dot * top + p * load(work, target + 2 * size - 1)
                    _multiply_dot(work, target + size, target, order, p, q, p_dot)
                else:
                    _multiply(work, target + size, target, order, p, q)
            for k in range(order):
                counts[time, k] += total(weight * load(work, after + k))
                if dotted:
                    counts[time, order + 1 + k] += total(weight * load(work, after + order + k))
                if k >= order - 2:
                    near = near + load(work, after + k)
            counts[time, order] += total(weight * reached)
            counts[time, 2 * order + 1] += total(weight * reached_dot)
            # A derivative needs order − 2 or order − 1 events among the other names. As each
            # name's φ is within a modest factor of its q, `near` bounds it.
            if total(weight * near) <= negligible:
                continue

            if dotted:  # starting from 1 + on_count ε makes each `dot` the whole payoff's
                store(work, before + order, fill(on_count[time]))
            for name in range(names):
                row, later, left = name * STATE_ROWS, after + (name + 1) * size, name * size
                p, q = load(state, row + _P), load(state, row + _Q)
                density = load(state, row + _DENSITY)
                pair_weight = weight if dotted else weight * on_count[time]
                others = higher = fill(0.0)
                for k in range(order - 1, -1, -1):
                    term, partner = load(work, before + k), load(work, later + order - 1 - k)
                    others = others + term * partner
                    store(work, left + k, density * term)
                    store(work, right + k, pair_weight * density * (higher - partner))
                    higher = partner
                slopes[time, name] += total(weight * scale * density * others)
                if not dotted:
                    if pairs.shape[0]:
                        _add_pairs(work, right, name, order, p, q, pairs)
                    _multiply(work, before, before, order, p, q)
                    continue

                p_dot, density_dot = load(state, row + _P_DOT), load(state, row + _DENSITY_DOT)
                others_dot = higher = higher_dot = fill(0.0)
                for k in range(order - 1, -1, -1):
                    term, partner = load(work, before + k), load(work, later + order - 1 - k)
                    dot = load(work, before + order + k)
                    partner_dot = load(work, later + size - 1 - k)
                    others_dot = others_dot + dot * partner + term * partner_dot
                    store(work, left + order + k, density * dot + density_dot * term)
                    step = density * (higher_dot - partner_dot) + density_dot * (higher - partner)
                    store(work, right + order + k, weight * step)
                    higher, higher_dot = partner, partner_dot
                adjoint = density * others_dot + density_dot * others
                adjoints[time, name] += total(weight * scale * adjoint)
                _add_pairs_dot(work, right, name, order, p, q, p_dot, pairs)
                _multiply_dot(work, before, before, order, p, q, p_dot)


_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
sweep = Kernel(
    _sweep,
    "recursion",
    *(types.float64[:, :, ::1], _MATRIX, _MATRIX, types.int64[:, ::1], _MATRIX, _VECTOR, _MATRIX),
    *(types.int64, types.boolean, types.float64, _VECTOR, _VECTOR, types.uint8[::1]),
    *(_MATRIX, _MATRIX, _MATRIX, _VECTOR),
)
