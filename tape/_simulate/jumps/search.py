"""Find the crossings of arcs, and total what their jumps add to the parameters' adjoints."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.operands import Floats
from ..._replay.program import Normals, Program
from .programs import SEGMENTS

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_CHANCE_IF_LEVEL = 0.3  # of searching a segment whose ends have the same outputs
# An arc that turns back near a surface may cross it twice within one segment, unseen. Such visits
# are six times rarer than those that take in just one point, so those stand for them too.
_WEIGHT_IF_BRIEF = 1 + SEGMENTS / (SEGMENTS - 1) / 6
# Each pass leaves a smooth change 256 times smaller, and a jump as it was.
_MOST_PASSES, _SURELY_KEPT, _LIKELY_KEPT, _LEAST_JUMP = 3, 0.25, 0.1, 1e-6
# The rows of a bracket. The outputs at each end follow, and after a pass, its cause and its place.
_NUMBER, _LOW, _HIGH, _CHANCE, _WEIGHT, _LOW_KEY, _HIGH_KEY, _OUTPUTS = range(8)


class Ready(NamedTuple):
    """A program with the pool of one run."""

    program: Program
    pool: Floats


class Crossings(NamedTuple):
    """One entry, or one column, for each crossing that was followed."""

    arcs: Integers  # as a position among those searched
    causes: Integers  # the first outcome that changes
    places: Floats
    widths: Floats  # of the bracket that was left
    weights: Floats  # how many crossings it stands for
    jumps: Floats  # a row for each entry of the outputs, with zero where that is continuous
    moves: Flags  # likewise, whether the entry changed at all across the segment
    is_brief: Flags  # whether the outcomes changed back in a neighbouring segment
    share_crossed: float  # of all the segments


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
    """All that a worker needs. An arc's crossings depend only on its number and its spacing."""

    screen: Ready
    narrow: Ready
    normals: Normals

    def crossings(
        self,
        numbers: Integers,
        spacings: Floats,
        *,
        thorough: bool = False,
        is_cancelled: Callable[[], object] = bool,
    ) -> Crossings:
        """Unless `thorough`, a large change that one pass leaves is taken for a jump."""
        given = np.array([numbers, spacings])
        seen = self.screen.program.columns(self.screen.pool, self.normals, given, is_cancelled)
        count, keys = len(numbers), seen[: SEGMENTS + 1]
        size = len(seen) // (SEGMENTS + 1) - 1
        # In the order of the arcs, so that a bin's crossings lie together.
        arcs, segments = np.divmod(np.flatnonzero((keys[1:] != keys[:-1]).T), SEGMENTS)
        share_crossed = len(arcs) / (SEGMENTS * count)
        starts = (SEGMENTS + 1 + segments * size + np.arange(size)[:, None]) * count + arcs
        lower, upper = seen.take(starts), seen.take(starts + size * count)
        moves = lower != upper
        odds = np.where(moves.any(axis=0), 1.0, _CHANCE_IF_LEVEL)
        chance = uniforms(self.normals.key, numbers[arcs] * SEGMENTS + segments) / odds
        if len(kept := np.flatnonzero(chance < 1)) < len(arcs):
            arcs, segments, chance, odds, lower, upper, moves = (
                x.take(kept, axis=-1) for x in (arcs, segments, chance, odds, lower, upper, moves)
            )

        at = segments * count + arcs
        before, low, high, after = (keys.take(at + n * count, mode="clip") for n in range(-1, 3))
        is_brief = ((before == high) & (segments > 0)) | (
            (low == after) & (segments < SEGMENTS - 1)
        )
        weights, widths = np.where(is_brief, _WEIGHT_IF_BRIEF, 1.0) / odds, spacings[arcs]
        first = (segments - SEGMENTS / 2) * widths
        rows = numbers[arcs], first, first + widths, chance, weights, low, high, *lower, *upper
        found, jumps = self._narrowed(np.array(rows), upper - lower, thorough, is_cancelled)
        causes, widths = found[-2].astype(np.int64), found[_HIGH] - found[_LOW]
        return Crossings(
            arcs, causes, found[-1], widths, found[_WEIGHT], jumps, moves, is_brief, share_crossed
        )

    def _narrowed(
        self, brackets: Floats, changes: Floats, thorough: bool, is_cancelled: Callable[[], object]
    ) -> tuple[Floats, Floats]:
        """The brackets after as many passes as it takes to tell jumps from smooth changes."""
        size, rows = len(changes), len(brackets)
        found = np.empty((rows + 2, brackets.shape[1]))
        found[:rows] = brackets
        jumps, least = changes.copy(), _LEAST_JUMP * np.abs(changes)
        waiting: slice | Integers = slice(None)
        for done in range(_MOST_PASSES):
            given = found[:rows, waiting]
            after = self.narrow.program.columns(self.narrow.pool, self.normals, given, is_cancelled)
            found[1:, waiting] = after
            ends = after[_OUTPUTS - 1 : rows - 1]
            before, left = np.abs(jumps[:, waiting]), ends[size:] - ends[:size]
            floor = np.maximum(least[:, waiting], 1e-13 * np.abs(ends[size:]))
            if done == _MOST_PASSES - 1:
                floor = np.maximum(floor, _LIKELY_KEPT * before)
            left[np.abs(left) < floor] = 0.0
            jumps[:, waiting] = left
            is_open = left != 0
            if not thorough:
                is_open &= np.abs(left) <= _SURELY_KEPT * before
            if not is_open.any():
                break
            waiting = np.arange(found.shape[1])[waiting][is_open.any(axis=0)]
        return found, jumps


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
