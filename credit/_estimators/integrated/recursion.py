"""The recursion over names for the count of defaults, with its first and second derivatives.

At one time and one point of the common factors, name i has its event with probability
pᵢ = Φ(yᵢ), on its own. The count of events has the generating polynomial Π (qᵢ + pᵢ z), and
H is the probability that it reaches `order`. With [k] the coefficient of zᵏ,

    ∂H/∂yᵢ      = φᵢ [order − 1] of the product without i,
    ∂²H/∂yᵢ∂yⱼ  = φᵢ φⱼ ([order − 2] − [order − 1]) of the product without i and j.

Products that leave names out are built from the names before and after, never by division, which
is unstable. Where recoveries differ, the payoff also holds Σ vᵢ ∂H/∂yᵢ, the tangent of H along v.
A polynomial then has a second row for its own tangent.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from tape import native
from tape.native import normal_law, total

from .copula import Points, distance, enter_block, is_used, weight_and_scale

_P, _Q, _DENSITY, _P_TANGENT, _DENSITY_TANGENT = range(5)


class Payoff(NamedTuple):
    """Σ on_count × H + Σ on_slope × ∂H/∂threshold, over the times."""

    sign: float  # 1 if an event is a default, and −1 if it is a survival
    thresholds: Any  # times × names
    on_count: Any
    on_slope: Any
    negligible: float  # a block less likely than this to be near `order` has no derivatives


class Sums(NamedTuple):
    """What the kernel adds to. Derivatives in a threshold are still to be multiplied by `sign`."""

    counts: Any  # rows × times × (order + 1): the law of min(count, order)
    slopes: Any  # times × names: ∂H/∂threshold
    adjoints: Any  # times × names: the payoff's derivative in each threshold, if it has tangents
    pairs: Any  # its derivative in each correlation, or empty to go without


class Work(NamedTuple):
    laws: Any  # for each name p, q, the density, and the tangents of p and the density
    before: Any  # for each name, and one past the last, the product of those before it
    others: Any  # for each later name, its density times the product of the other later ones
    after: Any  # the product of the later names
    partner: Any  # what the current name's pairs multiply `others` by

    @classmethod
    def of(cls, names: int, rows: int, order: int) -> Work:
        room = native.scratch(2 * names + 3, rows, order)
        return cls(native.scratch(names, 5), room[: names + 1], room[names + 1 : -2], *room[-2:])


@native.kernel
def recursion(points: Points, payoff: Payoff, work: Work, sums: Sums) -> None:
    times, names = payoff.thresholds.shape
    for block in range(len(points.weights)):
        enter_block(points, block)
        for time in range(times):
            if not is_used(points, block, time):
                continue
            weight, scale = weight_and_scale(points, block, time)
            for name in range(names):
                y = distance(points, time, name, payoff.thresholds[time, name] * scale)
                y, law, speed = payoff.sign * y, work.laws[name], 1 / points.noise[name]
                law[_P], law[_Q], density = normal_law(y)
                law[_DENSITY] = density * speed
                law[_P_TANGENT] = law[_DENSITY] * scale * payoff.on_slope[time, name]
                law[_DENSITY_TANGENT] = -speed * y * law[_P_TANGENT]
            if _forward(work, weight, sums.counts, time) > payoff.negligible:
                _backward(work, weight, scale, payoff.on_count[time], sums, time)


def _forward(work: Work, weight: Any, counts: Any, time: int) -> float:
    """Add the law of the count, and return the chance that it ends just short of `order`."""
    before, names, (rows, order) = work.before, len(work.laws), work.after.shape
    _set_to_one(before[0])
    # H is a sum of positive terms, not one less the rest, so a rare one keeps its digits.
    reached = reached_tangent = near = 0.0
    for name in range(names):
        law, top = work.laws[name], before[name, 0, order - 1]
        reached += law[_P] * top
        if rows == 2:
            reached_tangent += law[_P_TANGENT] * top + law[_P] * before[name, 1, order - 1]
        _multiply(before[name], before[name + 1], law)
    for row in range(rows):
        for k in range(order):
            counts[row, time, k] += total(weight * before[names, row, k])
        counts[row, time, order] += total(weight * (reached_tangent if row else reached))
    # A derivative needs order − 2 or order − 1 events among the other names. As each name's φ is
    # within a modest factor of its q, this bounds it.
    for k in range(max(order - 2, 0), order):
        near += before[names, 0, k]
    return total(weight * near)


def _backward(work: Work, weight: Any, scale: Any, on_count: float, sums: Sums, time: int) -> None:
    after, names, (rows, order) = work.after, len(work.laws), work.after.shape
    _set_to_one(after)
    if rows == 2:  # starting from 1 + on_count ε makes each tangent the whole payoff's
        after[1, 0] = on_count
    pair_weight = weight if rows == 2 else weight * on_count
    for name in range(names - 1, -1, -1):
        law, before, own = work.laws[name], work.before[name], work.others[name]
        density, density_tangent = law[_DENSITY], law[_DENSITY_TANGENT]
        rest = rest_tangent = lower = lower_tangent = 0.0
        for j in range(order):
            k = order - 1 - j
            later, earlier = after[0, k], before[0, j]
            rest += later * earlier
            own[0, k] = density * later
            work.partner[0, k] = pair_weight * density * (lower - earlier)
            if rows == 2:
                rest_tangent += after[1, k] * earlier + later * before[1, j]
                own[1, k] = density * after[1, k] + density_tangent * later
                step = density * (lower_tangent - before[1, j])
                work.partner[1, k] = weight * (step + density_tangent * (lower - earlier))
                lower_tangent = before[1, j]
            lower = earlier
        sums.slopes[time, name] += total(weight * scale * density * rest)
        pairs = sums.pairs[name * (2 * names - name - 1) // 2 :]
        if rows == 2:
            adjoint = density * rest_tangent + density_tangent * rest
            sums.adjoints[time, name] += total(weight * scale * adjoint)
            _add_pairs_with_tangents(work.others[name + 1 :], work.partner, law, pairs)
        elif len(pairs):
            _add_pairs(work.others[name + 1 :], work.partner, law, pairs)
        _multiply(after, after, law)


def _set_to_one(polynomial: Any) -> None:
    for row in range(len(polynomial)):
        for k in range(polynomial.shape[1]):
            polynomial[row, k] = 1.0 if row == k == 0 else 0.0


def _multiply(source: Any, target: Any, law: Any) -> None:
    """By q + p z."""
    p, q, lower, lower_tangent = law[_P], law[_Q], 0.0, 0.0
    for k in range(source.shape[1]):
        term = source[0, k]
        target[0, k] = q * term + p * lower
        if len(source) == 2:
            tangent = source[1, k]
            target[1, k] = q * tangent + p * lower_tangent + law[_P_TANGENT] * (lower - term)
            lower_tangent = tangent
        lower = term


def _add_pairs(others: Any, partner: Any, law: Any, pairs: Any) -> None:
    """Pair a name with each later one, and in the same pass multiply it into their polynomials."""
    p, q = law[_P], law[_Q]
    for other in range(len(others)):
        pair = lower = 0.0
        for k in range(others.shape[2]):
            term = others[other, 0, k]
            pair += term * partner[0, k]
            others[other, 0, k] = q * term + p * lower
            lower = term
        pairs[other] += total(pair)


def _add_pairs_with_tangents(others: Any, partner: Any, law: Any, pairs: Any) -> None:
    p, q, p_tangent = law[_P], law[_Q], law[_P_TANGENT]
    for other in range(len(others)):
        pair = lower = lower_tangent = 0.0
        for k in range(others.shape[2]):
            term, tangent = others[other, 0, k], others[other, 1, k]
            pair += tangent * partner[0, k] + term * partner[1, k]
            others[other, 0, k] = q * term + p * lower
            others[other, 1, k] = q * tangent + p * lower_tangent + p_tangent * (lower - term)
            lower, lower_tangent = term, tangent
        pairs[other] += total(pair)
