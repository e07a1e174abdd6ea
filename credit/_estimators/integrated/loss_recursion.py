"""The recursion over names for a payoff h of the pool's loss, with two orders of derivatives.

At one time and one point of the common factors, name i defaults with probability pᵢ = Φ(yᵢ), on
its own, and adds uᵢ to the loss. With Δᵢh(x) = h(x + uᵢ) − h(x), and L the loss of the others,

    ∂E[h]/∂yᵢ      = φᵢ E[Δᵢh(L)],
    ∂²E[h]/∂yᵢ∂yⱼ  = φᵢ φⱼ E[ΔᵢΔⱼh(L)],
    ∂E[h]/∂uᵢ      = pᵢ E[h′(L + uᵢ)].

The way forward gives the law of the loss of the names before each. The way back gives the mean
of h over the names after it, from each level. No name is ever divided out, which is unstable.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tape import native
from tape.native import normal_law, total

from .copula import Points, distance, enter_block, is_used, weight_and_scale
from .ladder import Ladder

_P, _Q, _DENSITY = range(3)


class Times(NamedTuple):
    thresholds: Any  # times × names
    on_payoff: Any  # the weight of each time in the pairs
    negligible: float  # a block less likely than this to be near a kink adds nothing to the pairs


class Sums(NamedTuple):
    """What the kernel adds to."""

    payoff: Any  # by time: E[h]
    touched: Any  # by time: the chance that h is above zero
    by_name: Any  # times × names × 3, or empty to go without; see `SLOPE`
    pairs: Any  # the derivative in each correlation, or empty to go without


# The derivatives of E[h] in a name's threshold and in its size, and the gain were it in default.
SLOPE, SIZE, JUMP = range(3)


class Work(NamedTuple):
    laws: Any  # for each name p, q and the density
    before: Any  # by move: the chance that the earlier names leave the loss at its source
    law: Any  # by level, as are the rest
    payoff: Any  # the mean of h over the later names
    slope: Any  # and of h′
    gain: Any  # the mean of Δh for the current name

    @classmethod
    def of(cls, ladder: Ladder, derivatives: bool) -> Work:
        before = native.scratch(len(ladder.sources) * derivatives)
        by_level = native.scratch(4, len(ladder.payoff))
        return cls(native.scratch(len(ladder.shares), 3), before, *by_level)


@native.kernel
def loss_recursion(points: Points, times: Times, ladder: Ladder, work: Work, sums: Sums) -> None:
    for block in range(len(points.weights)):
        enter_block(points, block)
        for time in range(len(times.thresholds)):
            if not is_used(points, block, time):
                continue
            weight, scale = weight_and_scale(points, block, time)
            for name in range(len(work.laws)):
                law = work.laws[name]
                y = distance(points, time, name, times.thresholds[time, name] * scale)
                law[_P], law[_Q], density = normal_law(y)
                law[_DENSITY] = density * (1 / points.noise[name])
            near = _forward(ladder, work, weight, sums, time)
            if len(sums.by_name):
                on_pairs = times.on_payoff[time] if near > times.negligible else 0.0
                _backward(ladder, work, weight, scale, on_pairs, sums, time)


def _forward(ladder: Ladder, work: Work, weight: Any, sums: Sums, time: int) -> float:
    """Add the mean of the payoff, and return the chance that the loss ends just short of a kink."""
    law, targets = work.law, ladder.targets
    for level in range(len(law)):
        law[level] = 0.0 if level else 1.0
    payoff = touched = near = 0.0
    for name in range(len(work.laws)):
        p, q, shares = work.laws[name, _P], work.laws[name, _Q], ladder.shares[name]
        for step in range(ladder.starts[name + 1] - 1, ladder.starts[name] - 1, -1):
            move = np.uint64(step)
            source = np.uint64(ladder.sources[move])
            mass = law[source]
            if len(work.before):
                work.before[move] = mass
            law[source], moved = q * mass, p * mass
            payoff += moved * ladder.beyond[move]
            if len(shares) == 1:
                law[np.uint64(targets[move, 0])] += moved
            else:
                for tap in range(3):
                    law[np.uint64(targets[move, tap])] += moved * shares[tap]
    for level in range(len(law)):
        payoff += law[level] * ladder.payoff[level]
        touched += law[level] * ladder.touched[level]
        near += abs(law[level]) * ladder.bends[level]
    sums.payoff[time] += total(weight * payoff)
    sums.touched[time] += total(weight * touched)
    # A pair's term needs the loss of the others to be near a kink. As each name's φ is within a
    # modest factor of its q, this bounds it.
    return total(weight * near)


def _backward(
    ladder: Ladder, work: Work, weight: Any, scale: Any, on_pairs: float, sums: Sums, time: int
) -> None:
    payoff, slope = work.payoff, work.slope
    for level in range(len(payoff)):
        payoff[level], slope[level] = ladder.payoff[level], ladder.slope[level]
    for name in range(len(work.laws) - 1, -1, -1):
        p, q, density = work.laws[name, _P], work.laws[name, _Q], work.laws[name, _DENSITY]
        for level in range(len(payoff)):
            work.gain[level] = 0.0
        gain = in_size = 0.0
        for step in range(ladder.starts[name], ladder.starts[name + 1]):
            move = np.uint64(step)
            source, mass = np.uint64(ladder.sources[move]), work.before[move]
            rise = _after(payoff, ladder, name, move) - payoff[source] + ladder.beyond[move]
            moved_slope = _after(slope, ladder, name, move)
            work.gain[source] = rise
            payoff[source] += p * rise
            slope[source] += p * (moved_slope - slope[source])
            gain += mass * rise
            in_size += mass * moved_slope
        found = sums.by_name[time, name]
        found[SLOPE] += total(weight * scale * density * gain)
        found[SIZE] += total(weight * p * in_size)
        found[JUMP] += total(weight * q * gain)
        if on_pairs != 0 and len(sums.pairs):
            _add_pairs(ladder, work, name, weight * density * on_pairs, sums.pairs)


def _add_pairs(ladder: Ladder, work: Work, later: int, weight: Any, pairs: Any) -> None:
    """Pair a name with each earlier one, and in the same pass average its gain over that one."""
    gain, names = work.gain, len(work.laws)
    for name in range(later - 1, -1, -1):
        p, pair = work.laws[name, _P], 0.0
        for step in range(ladder.starts[name], ladder.starts[name + 1]):
            move = np.uint64(step)
            source = np.uint64(ladder.sources[move])
            rise = _after(gain, ladder, name, move) - gain[source]
            pair += work.before[move] * rise
            gain[source] += p * rise
        place = name * (2 * names - name - 3) // 2 + later - 1
        pairs[place] += total(weight * work.laws[name, _DENSITY] * pair)


def _after(values: Any, ladder: Ladder, name: int, move: Any) -> Any:
    """The value at the level to which a move leads."""
    targets, shares = ladder.targets, ladder.shares
    first = values[np.uint64(targets[move, 0])]
    if shares.shape[1] == 1:
        return first
    second, third = values[np.uint64(targets[move, 1])], values[np.uint64(targets[move, 2])]
    return shares[name, 0] * first + shares[name, 1] * second + shares[name, 2] * third
