"""Find the crossings of arcs, and total what their jumps add to the parameters' adjoints."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.operands import Floats
from ..._replay.program import Normals, Program
from .programs import SEGMENTS

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_CHANCE_IF_LEVEL = 0.3  # of searching a segment whose ends have the same outputs
# An arc may cross a surface twice within one segment, unseen. If the density of the lengths of such
# visits is linear, their number is 5/6 of those that take in one point, less 1/3 of those that take
# in two. That holds where the gap turns smoothly, and also at a kink, as a maximum or a rank has.
# Each share is raised for the visits that the ends of the arc hide.
_FOR_UNSEEN = 5 / 6 * SEGMENTS / (SEGMENTS - 1), -1 / 3 * SEGMENTS / (SEGMENTS - 2)
_AROUND = np.arange(-2, 4)[:, None]  # the points that those visits span, from a segment's first
# Each pass leaves a smooth change 256 times smaller, and a jump as it was.
_MOST_PASSES, _SURELY_KEPT, _LIKELY_KEPT, _LEAST_JUMP = 4, 0.25, 0.1, 1e-6
_MOST_GROWTH = 3.0  # of a jump in the last pass; more, and the payoff is unbounded there
_LEAST_NUDGED = 2e-3  # of a segment's change; the nudge itself may open a smaller jump
_MOST_REVISION = 0.1  # a share of a jump; see `Crossings.is_revised`
# The rows of a bracket. The outputs at each end follow them.
_NUMBER, _LOW, _HIGH, _CHANCE, _WEIGHT, _LOW_KEY, _HIGH_KEY, _OUTPUTS = range(8)
# A pass adds three more: how many outcomes change, the first of them, and where to read its gap.
_CHANGED, _CAUSE, _PLACE = -3, -2, -1


class Ready(NamedTuple):
    """A program with the pool of one run."""

    program: Program
    pool: Floats


class Trust(NamedTuple):
    """For each outcome, whether one pass is enough for a large jump that it causes."""

    alone: Flags  # if no other outcome changes in the bracket
    with_others: Flags


class Crossings(NamedTuple):
    """One entry, or one column, for each crossing that was followed."""

    arcs: Integers  # as a position among those searched
    causes: Integers  # the first outcome that changes
    places: Floats
    widths: Floats  # of the bracket after the first pass
    weights: Floats  # how many crossings it stands for
    jumps: Floats  # a row for each entry of the outputs, with zero where that is continuous
    moves: Flags  # likewise, whether the entry changed at all across the segment
    is_brief: Flags  # whether the outcomes changed back in a neighbouring segment
    is_alone: Flags  # whether just one outcome changed in the bracket after the first pass
    is_revised: Flags  # whether later passes split that bracket, or corrected its large jump
    is_nudged: Flags  # whether the place is for the nudged parameters
    share_crossed: float  # of all the segments, counting only those across which an output changed
    starts: Floats  # the outputs at the first point of every arc, crossed or not


def uniforms(key: int, numbers: NDArray[np.integer]) -> Floats:
    """A random number for each of the `numbers`, by SplitMix64."""
    x = (numbers.astype(np.uint64) + np.uint64(key % 2**64)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return (x >> np.uint64(11)) * 2.0**-53


def angles(spacings: Floats) -> Floats:
    return 4 * np.arctan(spacings * (SEGMENTS / 2))


@dataclass(frozen=True)
class Search:
    """All that a worker needs. An arc's crossings depend only on its number and its spacing.

    Two surfaces may coincide, as where a coupon and a knock-in have the same level. No bisection
    can say which of their inputs the jump belongs to. So the later passes use the `nudged` search,
    whose parameters are all moved by tiny, unequal amounts. That parts the surfaces which some
    input can part, and leaves together those that are really one.
    """

    screen: Ready
    narrow: Ready
    normals: Normals
    nudged: Search | None = None

    def crossings(
        self,
        numbers: Integers,
        spacings: Floats,
        trust: Trust | None = None,
        is_cancelled: Callable[[], object] = bool,
    ) -> Crossings:
        """Without `trust`, every bracket gets the later passes."""
        seen = self._screened(numbers, spacings, np.zeros(len(numbers)), is_cancelled)
        count, keys = len(numbers), seen[: SEGMENTS + 1]
        size = len(seen) // (SEGMENTS + 1) - 1
        # In the order of the arcs, so that a bin's crossings lie together.
        arcs, segments = np.divmod(np.flatnonzero((keys[1:] != keys[:-1]).T), SEGMENTS)
        starts = (SEGMENTS + 1 + segments * size + np.arange(size)[:, None]) * count + arcs
        lower, upper = seen.take(starts), seen.take(starts + size * count)
        moves = lower != upper
        odds = np.where(moves.any(axis=0), 1.0, _CHANCE_IF_LEVEL)
        share_crossed = np.count_nonzero(odds == 1) / (SEGMENTS * count)
        chance = uniforms(self.normals.key, numbers[arcs] * SEGMENTS + segments) / odds
        if len(kept := np.flatnonzero(chance < 1)) < len(arcs):
            arcs, segments, chance, odds, lower, upper, moves = (
                x.take(kept, axis=-1) for x in (arcs, segments, chance, odds, lower, upper, moves)
            )

        at = segments * count + arcs
        around = keys.take(at + count * _AROUND, mode="clip")
        (low, high), (short, longer) = around[2:4], _visits(around, segments)
        is_brief, widths = short > 0, spacings[arcs]
        weights = (1 + _FOR_UNSEEN[0] * short + _FOR_UNSEEN[1] * longer) / odds
        first = (segments - SEGMENTS / 2) * widths
        rows = numbers[arcs], first, first + widths, chance, weights, low, high, *lower, *upper
        found = self._narrowed(np.array(rows), is_cancelled)
        jumps, changes = _change(found), np.abs(upper - lower)
        widths, is_alone = found[_HIGH] - found[_LOW], found[_CHANGED] <= 1
        is_large = np.abs(jumps) > _SURELY_KEPT * changes
        is_done = (is_large | (jumps == 0)).all(axis=0)
        if trust is None:
            waiting = np.arange(len(arcs))
        else:
            causes = found[_CAUSE].astype(np.int64)
            is_trusted = np.where(is_alone, trust.alone[causes], trust.with_others[causes])
            waiting = np.flatnonzero(~(is_done & is_trusted))
        is_revised, is_nudged = np.zeros((2, len(arcs)), dtype=bool)
        if len(waiting):
            early, scales = jumps[:, waiting], changes[:, waiting] * weights[waiting]
            later, late, is_nudged[waiting] = self._resolved(
                found[:, waiting], scales, is_cancelled
            )
            is_wrong = is_large[:, waiting] & (np.abs(late - early) > _MOST_REVISION * abs(early))
            is_revised[waiting] = is_wrong.any(axis=0) | (later[_WEIGHT] != found[_WEIGHT, waiting])
            found[:, waiting], jumps[:, waiting] = later, late
        return Crossings(
            *(arcs, found[_CAUSE].astype(np.int64), found[_PLACE], widths, found[_WEIGHT], jumps),
            *(moves, is_brief, is_alone, is_revised, is_nudged, share_crossed),
            seen[SEGMENTS + 1 :][:size],
        )

    def _screened(
        self, numbers: Any, spacings: Floats, centres: Floats, is_cancelled: Callable[[], object]
    ) -> Floats:
        """A row of keys for each point, and then the rows of the outputs for each."""
        given = np.array([numbers, spacings, centres])
        return self.screen.program.columns(self.screen.pool, self.normals, given, is_cancelled)

    def _narrowed(self, brackets: Floats, is_cancelled: Callable[[], object]) -> Floats:
        after = self.narrow.program.columns(self.narrow.pool, self.normals, brackets, is_cancelled)
        return np.concatenate([brackets[:1], after])

    def _resolved(
        self, first: Floats, scales: Floats, is_cancelled: Callable[[], object]
    ) -> tuple[Floats, Floats, Flags]:
        """The brackets after the later passes, their jumps, and which of them were nudged."""
        assert self.nudged is not None
        found, least = first.copy(), _LEAST_JUMP * scales
        size, low, high = len(least), found[_LOW], found[_HIGH]
        points = (high - low) / SEGMENTS, (low + high) / 2
        seen = self.nudged._screened(found[_NUMBER], *points, is_cancelled)
        # Where a nudge changes an outcome, as it may of `count >= n`, the path is not the payoff's.
        is_nudged = (seen[0] == found[_LOW_KEY]) & (seen[SEGMENTS] == found[_HIGH_KEY])
        ends = np.concatenate([seen[SEGMENTS + 1 :][:size], seen[-size:]])
        np.copyto(found[_OUTPUTS:_CHANGED], ends, where=is_nudged)
        jumps = _change(found)
        self.nudged._settle(found, jumps, least, np.flatnonzero(is_nudged), is_cancelled)
        # A nudge may also part two pieces that meet, or open a cell of no width in a table.
        sizes = np.abs(jumps) * found[_WEIGHT]
        is_slight = sizes.any(axis=0) & (sizes < _LEAST_NUDGED * scales).all(
            axis=0, where=sizes > 0
        )
        is_nudged &= ~is_slight & np.isfinite(jumps).all(axis=0)
        if len(again := np.flatnonzero(~is_nudged)):
            found[:, again], jumps[:, again] = first[:, again], _change(first[:, again])
            self._settle(found, jumps, least, again, is_cancelled)
        return found, jumps, is_nudged

    def _settle(
        self,
        found: Floats,
        jumps: Floats,
        least: Floats,
        waiting: Integers,
        is_cancelled: Callable[[], object],
    ) -> None:
        """Narrow brackets in place, until each holds one surface and its jump is plain."""
        for passes in range(2, _MOST_PASSES + 1):
            if not len(waiting):
                return
            # Sizes are weighted, because one of many tiny steps stands for them all.
            before = np.abs(jumps[:, waiting]) * found[_WEIGHT, waiting]
            after = self._narrowed(found[:_CHANGED, waiting], is_cancelled)
            left = _change(after)
            sizes = np.abs(left) * after[_WEIGHT]
            left[sizes < least[:, waiting]] = 0.0
            if passes == _MOST_PASSES:
                left[sizes < _LIKELY_KEPT * before] = 0.0
                is_whole = after[_WEIGHT] == found[_WEIGHT, waiting]
                left[is_whole & (before > 0) & (sizes > _MOST_GROWTH * before)] = np.inf
            found[:, waiting], jumps[:, waiting] = after, left
            waiting = waiting[(left != 0).any(axis=0) | (after[_CHANGED] > 1)]


def _visits(keys: Floats, segments: Integers) -> tuple[Floats, Floats]:
    """For each crossing, on how many of its sides the keys change back after one point, and two."""
    earlier, before, low, high, after, later = keys
    back = (before == high) & (segments > 0), (earlier == high) & (before == low) & (segments > 1)
    left = SEGMENTS - 1 - segments
    ahead = (after == low) & (left > 0), (later == low) & (after == high) & (left > 1)
    return np.add(back[0], ahead[0], dtype=float), np.add(back[1], ahead[1], dtype=float)


def _change(found: Floats) -> Floats:
    """Of the outputs across each bracket, with zero for what rounding can explain."""
    ends = found[_OUTPUTS:_CHANGED]
    low, high = ends[: len(ends) // 2], ends[len(ends) // 2 :]
    change = high - low
    change[np.abs(change) < 1e-14 * np.abs(high)] = 0.0
    return change


def parameter_adjoints(
    weigh: Ready,
    normals: Normals,
    numbers: Integers,
    crossings: Crossings,
    seeds: Floats,
    groups: Integers,
    is_cancelled: Callable[[], object] = bool,
) -> tuple[Integers, Floats]:
    """The sums of seed × (∂g/∂parameters) / (√(2/π) ‖∂g/∂z‖) over groups of crossings.

    `seeds` has a row for each entry of the outputs, and `groups` must not decrease. It returns the
    row and the group of each sum whose seeds are not all zero, and a row of totals for each.
    """
    entries, chosen = np.nonzero(seeds)
    starts = np.flatnonzero(np.diff(entries, prepend=-1) | np.diff(groups[chosen], prepend=-1))
    given = np.array(
        [
            *(numbers[crossings.arcs[chosen]], crossings.places[chosen]),
            *(crossings.widths[chosen], crossings.causes[chosen]),
            seeds[entries, chosen] * math.sqrt(math.pi / 2),
        ]
    )
    totals = weigh.program.totals_of_columns(weigh.pool, normals, given, starts, is_cancelled)
    return np.array([entries[starts], groups[chosen[starts]]]), totals
