"""The recursion over names for a payoff h of the pool's loss, with two orders of derivatives.

At one time and one point of the common factors, name i defaults with probability pᵢ = Φ(yᵢ), on
its own, and adds uᵢ to the loss. With Δᵢh(x) = h(x + uᵢ) − h(x), and L the loss of the others,

    ∂E[h]/∂yᵢ      = φᵢ dᵢ, where dᵢ = E[Δᵢh(L)] is the name's gain,
    ∂²E[h]/∂yᵢ∂yⱼ  = φᵢ φⱼ E[ΔᵢΔⱼh(L)],
    ∂E[h]/∂uᵢ      = pᵢ E[h′(L + uᵢ)].

The way forward gives the law of the loss of the names before each. The way back gives the mean
of h over the names after it, from each level. No name is ever divided out, which is unstable.

A pair costs a pass over the levels. But two names of one size have gains that differ only by
which of them is left among the others, so E[ΔᵢΔⱼh(L)] = (dᵢ − dⱼ) / (pⱼ − pᵢ). That quotient is
used wherever the two probabilities are far enough apart for it to keep its digits.

Names are numbered in the ladder's order throughout, except in the arguments and the sums.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64  # an unsigned index is spared the test for a negative one

from tape import native
from tape.native import normal_law, total

from .copula import Points, distance, enter_block, is_used, weight_and_scale
from .ladder import Ladder

_P, _Q, _DENSITY, _GAIN = range(4)
_MOST_AMPLIFICATION = 1e6  # of rounding, by a quotient
_TINY = 1e-290  # makes 0 / 0 zero, where neither name has any density


class Times(NamedTuple):
    thresholds: Any  # times × names
    on_payoff: Any  # the weight of each time in the pairs
    negligible: float  # a block less likely than this to be near a kink adds nothing to the pairs


class Sums(NamedTuple):
    """What the kernel adds to."""

    payoff: Any  # by time: E[h]
    touched: Any  # by time: the chance that h is above zero
    mass: Any  # by time: the points' weights, which add up to 1 only on average
    by_name: Any  # times × names × 3, or empty to go without; see `SLOPE`
    pairs: Any  # the derivative in each correlation, or empty to go without


# The derivatives of E[h] in a name's threshold and in its size, and the gain were it in default.
SLOPE, SIZE, JUMP = range(3)


class Work(NamedTuple):
    laws: Any  # for each name p, q, the density and the gain
    is_twin: Any  # 1 for a name that has the size and the law of the next
    before: Any  # by move: the chance that the earlier names leave the loss at its source
    law: Any  # by level, as are the rest
    payoff: Any  # the mean of h over the later names
    slope: Any  # and of h′
    rises: Any  # and of Δh for the current name, by its moves
    gain: Any  # the same by level, and then averaged over earlier names too

    @classmethod
    def of(cls, ladder: Ladder, derivatives: bool) -> Work:
        names, moves, levels = len(ladder.order), len(ladder.sources), len(ladder.payoff)
        room = native.scratch(4 * names + 5 * levels + moves * derivatives)
        laws, by_level, before = np.split(room, [4 * names, 4 * names + 5 * levels])
        is_twin = np.zeros(names, dtype=np.int64)
        return cls(laws.reshape(names, 4), is_twin, before, *by_level.reshape(5, levels))


@native.kernel
def loss_recursion(points: Points, times: Times, ladder: Ladder, work: Work, sums: Sums) -> None:
    for block in range(len(points.weights)):
        enter_block(points, block)
        for time in range(len(times.thresholds)):
            if not is_used(points, block, time):
                continue
            weight, scale = weight_and_scale(points, block, time)
            for name in range(len(work.laws)):
                law, own = work.laws[name], ladder.order[name]
                y = distance(points, time, own, times.thresholds[time, own] * scale)
                law[_P], law[_Q], density = normal_law(y)
                law[_DENSITY] = density * (1 / points.noise[own])
            payoff, near = _forward(ladder, work, weight, sums, time)
            if len(sums.by_name):
                _backward(ladder, work, weight, scale, sums.by_name[time])
            if len(sums.pairs) and near > times.negligible:
                _add_pairs(ladder, work, weight * times.on_payoff[time], payoff, sums.pairs)


def _forward(ladder: Ladder, work: Work, weight: Any, sums: Sums, time: int) -> tuple[Any, float]:
    """Add the mean of the payoff. Return it, and the chance of ending just short of a kink."""
    law, top = work.law, len(work.law) - 1
    for level in range(len(law)):
        law[level] = 0.0 if level else 1.0
    payoff = touched = near = 0.0
    for name in range(len(work.laws)):
        p, q = work.laws[name, _P], work.laws[name, _Q]
        start, stop = ladder.starts[name], ladder.starts[name + 1]
        move = stop - 1
        while ladder.slope[top] != 0 and move >= start and ladder.targets[move, -1] == top:
            payoff += p * law[ladder.sources[move]] * ladder.beyond[move]
            move -= 1
        if len(work.before):
            for move in range(start, stop):
                work.before[uint64(move)] = law[uint64(ladder.sources[uint64(move)])]
        if name < ladder.chained:
            _shift_along(law, ladder, start, stop, p, q)
        else:
            _shift(law, ladder, name, p, q)
    for level in range(len(law)):
        payoff += law[level] * ladder.payoff[level]
        touched += law[level] * ladder.touched[level]
        near += abs(law[level]) * ladder.bends[level]
    sums.mass[time] += total(weight)
    sums.payoff[time] += total(weight * payoff)
    sums.touched[time] += total(weight * touched)
    # A pair's term needs the loss of the others to be near a kink. As each name's φ is within a
    # modest factor of its q, this bounds it.
    return payoff, total(weight * near)


def _shift_along(law: Any, ladder: Ladder, start: int, stop: int, p: Any, q: Any) -> None:
    """Add a name whose moves each lead to the source of the next."""
    lower = 0.0
    for move in range(start, stop):
        source = uint64(ladder.sources[uint64(move)])
        mass = law[source]
        law[source], lower = q * mass + p * lower, mass
    if stop > start:
        law[ladder.targets[stop - 1, 0]] += p * lower


def _shift(law: Any, ladder: Ladder, name: int, p: Any, q: Any) -> None:
    """Add any name. From the top down, no level is read after it has been added to."""
    shares = ladder.shares[name]
    for move in range(ladder.starts[name + 1] - 1, ladder.starts[name] - 1, -1):
        source, targets = uint64(ladder.sources[uint64(move)]), ladder.targets[uint64(move)]
        mass = law[source]
        law[source], moved = q * mass, p * mass
        if len(shares) == 1:
            law[uint64(targets[0])] += moved
        else:
            for tap in range(3):
                law[uint64(targets[tap])] += moved * shares[tap]


def _backward(ladder: Ladder, work: Work, weight: Any, scale: Any, by_name: Any) -> None:
    for level in range(len(work.payoff)):
        work.payoff[level], work.slope[level] = ladder.payoff[level], ladder.slope[level]
    for name in range(len(work.laws) - 1, -1, -1):
        law, found = work.laws[name], by_name[ladder.order[name]]
        gain = law[_GAIN] = _step_back(work.payoff, ladder, work, name, True)
        found[SLOPE] += total(weight * scale * law[_DENSITY] * gain)
        found[JUMP] += total(weight * law[_Q] * gain)
        found[SIZE] += total(weight * law[_P] * _step_slope_back(ladder, work, name))


def _step_back(values: Any, ladder: Ladder, work: Work, name: int, is_payoff: bool) -> Any:
    """Average values by level over one more name, and return the mean rise at its default."""
    p, mean = work.laws[name, _P], 0.0
    for step in range(ladder.starts[name], ladder.starts[name + 1]):
        move = uint64(step)
        source = uint64(ladder.sources[move])
        here = values[source]
        rise = _after(values, ladder, name, move) - here
        if is_payoff:
            rise += ladder.beyond[move]
        values[source] = here + p * rise
        mean += work.before[move] * rise
    return mean


def _step_slope_back(ladder: Ladder, work: Work, name: int) -> Any:
    """The same for h′, of which it returns the mean after the name's default."""
    p, mean = work.laws[name, _P], 0.0
    for step in range(ladder.starts[name], ladder.starts[name + 1]):
        move = uint64(step)
        source, moved = uint64(ladder.sources[move]), _after(work.slope, ladder, name, move)
        mean += work.before[move] * moved
        work.slope[source] += p * (moved - work.slope[source])
    return mean


def _add_pairs(ladder: Ladder, work: Work, weight: Any, payoff: Any, pairs: Any) -> None:
    laws, density = work.laws, 0.0
    for name in range(len(laws)):
        density += laws[name, _DENSITY] * (1 / len(laws))
    for name in range(ladder.alike - 1):
        gap = abs(laws[name, _P] - laws[name + 1, _P]) + abs(laws[name, _Q] - laws[name + 1, _Q])
        work.is_twin[name] = total(gap + abs(laws[name, _DENSITY] - laws[name + 1, _DENSITY])) == 0
    for level in range(len(work.payoff)):
        work.payoff[level] = ladder.payoff[level]
    for later in range(len(laws) - 1, 0, -1):
        start, p = ladder.starts[later], laws[later, _P]
        for step in range(start, ladder.starts[later + 1]):
            move = uint64(step)
            source = uint64(ladder.sources[move])
            rise = _after(work.payoff, ladder, later, move) - work.payoff[source]
            work.rises[uint64(step - start)] = rise = rise + ladder.beyond[move]
            work.payoff[source] += p * rise
        own = weight * laws[later, _DENSITY]
        # A gain is a difference of payoffs, and is rounded in proportion to them.
        stake = abs(own) * (abs(payoff) + abs(laws[later, _GAIN]))
        most = _MOST_AMPLIFICATION * total(stake * density)
        _pair_with_earlier(ladder, work, later, own, stake, most, pairs)


def _pair_with_earlier(
    ladder: Ladder, work: Work, later: int, weight: Any, stake: Any, most: float, pairs: Any
) -> None:
    ours, averaged, pair = work.laws[later], later, 0.0
    for name in range(later - 1, -1, -1):
        law = work.laws[name]
        is_known = name + 1 < later and work.is_twin[name] == 1  # it is the pair before
        if later < ladder.alike and not is_known:
            ratio = law[_DENSITY] / (ours[_P] * law[_Q] - law[_P] * ours[_Q] + _TINY)
            pair = total(weight * ratio * (law[_GAIN] - ours[_GAIN]))
            is_known = total(stake * abs(ratio)) <= most
        if not is_known:
            if averaged == later:
                _lay_out_rises(ladder, work, later)
            second = 0.0 * weight
            while averaged > name:
                averaged -= 1
                second = _step_back(work.gain, ladder, work, averaged, False)
            pair = total(weight * law[_DENSITY] * second)
        first = min(ladder.order[name], ladder.order[later])
        last = max(ladder.order[name], ladder.order[later])
        pairs[uint64((first * (2 * len(work.laws) - first - 3) >> 1) + last - 1)] += pair


def _lay_out_rises(ladder: Ladder, work: Work, name: int) -> None:
    start = ladder.starts[name]
    for level in range(len(work.gain)):
        work.gain[level] = 0.0
    for move in range(start, ladder.starts[name + 1]):
        work.gain[ladder.sources[move]] = work.rises[move - start]


def _after(values: Any, ladder: Ladder, name: int, move: Any) -> Any:
    """The value at the level to which a move leads."""
    targets, shares = ladder.targets, ladder.shares
    first = values[uint64(targets[move, 0])]
    if shares.shape[1] == 1:
        return first
    second, third = values[uint64(targets[move, 1])], values[uint64(targets[move, 2])]
    return shares[name, 0] * first + shares[name, 1] * second + shares[name, 2] * third
