"""The chance of a count of defaults along the line, given the held names and the rest of the path.

As the line's normal w runs over all its values, each name crosses its threshold once. Some names
have their event below their crossing and the others above it. So the count at any w follows from
the few outermost crossings of each kind, and its law is a sum of normal intervals.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from tape import native
from tape.native import normal_law

from .holding import Held, holding_kernel, is_held, margin, place_on_line

_FAR = 40.0  # a crossing beyond this is never reached
_LEAST_LOADING = 1e-30
_BELOW, _ABOVE = 0, 1


class Count(NamedTuple):
    """The payoff is 1 if `order` defaults happen, or else if fewer than `order` names survive."""

    sign: float  # 1 if an event is a default, and −1 if it is a survival
    ends: Any  # for each kind, Φ of the crossings in order, between a first and a last bound

    @classmethod
    def of(cls, names: int, rank: int) -> Count:
        order = min(rank, names + 1 - rank)
        return cls(1.0 if order == rank else -1.0, native.scratch(2, order + 2))


def trigger_change(count: Count, held: Held, depth: int, block: int) -> Any:
    """The difference of the trigger's chance in the held names' defaults."""
    order = count.ends.shape[1] - 2
    _sort_crossings(count, held, depth)
    change, weight = 0.0, count.sign if depth == 2 else 1.0
    for term in range(max(depth, 1)):
        fewest = most = order - depth + term
        if depth == 0:
            fewest, most = (order, 2 * order) if count.sign > 0 else (0, order - 1)
        change += weight * _chance(count.ends, fewest, most)
        weight *= (term + 1 - depth) / (term + 1)  # the binomial coefficients, alternating
    return change


def _sort_crossings(count: Count, held: Held, depth: int) -> None:
    ends, order, line = count.ends, count.ends.shape[1] - 2, held.loads.shape[1] - 1
    here, deviation = place_on_line(held, depth)
    for place in range(1, order + 1):
        ends[_BELOW, place] = ends[_ABOVE, place] = -math.inf
    below = above = 0
    for name in range(line):
        if is_held(held, depth, name):
            continue
        loading = held.on_line[depth, name]
        reach = count.sign * deviation / max(abs(loading), _LEAST_LOADING)
        if (loading > 0) == (count.sign > 0):
            below = _insert(ends[_BELOW], below, margin(held, depth, name) * reach)
        else:
            above = _insert(ends[_ABOVE], above, margin(held, depth, name) * reach)
    ends[_BELOW, 0], ends[_ABOVE, 0] = 1.0, 0.0
    for place in range(1, order + 2):
        if place <= below:
            ends[_BELOW, place] = normal_law(_within_reach(here + ends[_BELOW, place]))[0]
        else:
            ends[_BELOW, place] = 0.0
        if place <= above:
            ends[_ABOVE, place] = normal_law(_within_reach(here - ends[_ABOVE, place]))[0]
        else:
            ends[_ABOVE, place] = 1.0


def _insert(largest: Any, filled: int, distance: Any) -> int:
    """Keep the largest distances, in falling order from place 1, and return how many there are."""
    filled = min(filled + 1, len(largest) - 2)
    for place in range(1, filled):
        kept = largest[place]
        largest[place], distance = max(kept, distance), min(kept, distance)
    largest[filled] = max(largest[filled], distance)
    return filled


def _within_reach(crossing: Any) -> Any:
    return max(min(crossing, _FAR), -_FAR)


def _chance(ends: Any, fewest: int, most: int) -> Any:
    """Of so many events, summed over how many of them are of the first kind."""
    order, chance = ends.shape[1] - 2, 0.0
    for below in range(min(most, order) + 1):
        high = min(ends[_BELOW, below], ends[_ABOVE, min(most - below, order) + 1])
        low = max(ends[_BELOW, below + 1], ends[_ABOVE, max(fewest - below, 0)])
        chance += max(high - low, 0.0)
    return chance


count_on_boundaries = holding_kernel(trigger_change)
