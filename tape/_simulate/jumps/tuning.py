"""Choose the search's settings from a pilot, whose arcs take no part in the estimate."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ..._core.operands import Floats
from .programs import SEGMENTS, SearchPrograms
from .search import Crossings, Flags, Integers, Search, Trust
from .switches import are_only_suspected, site_key

WIDEST_SPACING = 0.14  # a segment then spans an angle of 0.28 at most
FIRST_ARCS, _MOST_ROUNDS = 192, 16
_MOST_CROSSED = 0.6  # of the segments; more, and a bracket may end with several crossings
_MOST_BRIEF = 0.15  # of the jumps; this many show that others are briefer than a segment
_DENSE = 0.25  # crossings in a segment, past which continuous switches crowd out those that jump
_FEWEST_AT_A_SITE = 50  # crossings with no jump, before a switch is taken to be continuous
_PATHS_FOR_A_CROSSING, _FEWEST_CROSSINGS, _MOST_CROSSINGS = 100, 500, 20_000
_FEWEST_TO_TRUST, _MOST_REVISED = 20, 0.02  # crossings at a site, and the share that was revised
_MOST_FLOATS = 4_000_000
_SHARE_OF_TIME = 1.25  # the search gets at most this much of the paths' own time
_NANOSECONDS_IN_NUMPY = 30.0, 120.0  # for an arc, and for a crossing
_LATER_PASSES = 2  # that a bracket takes, on average, if one is not enough
_LONGEST_STRIDE = 32


class Tuning(NamedTuple):
    """One path in `stride` gets an arc. The `continuous` sites are left out of its keys."""

    spacing: float
    stride: int
    continuous: frozenset[Hashable]
    cost: float  # roughly, in nanoseconds for an arc
    trusted: Flags  # by site: a row for each field of `Trust`

    def trust(self, site_numbers: Integers) -> Trust:
        return Trust(*self.trusted.take(site_numbers, axis=1, mode="clip"))


class _Tally(NamedTuple):
    """What a pilot saw, by site."""

    arcs: int
    followed: Floats
    crossings: Floats  # estimated, followed or not
    jumps: Floats
    brief: Floats  # among the jumps
    kinds: Floats  # those followed, in a row for each field of `Trust`
    revised: Floats  # likewise
    moving: Floats  # the crossings at which an output changed, with a row for each entry

    @property
    def rates(self) -> Floats:
        return self.crossings / (SEGMENTS * self.arcs)

    def plus(self, other: _Tally) -> _Tally:
        return _Tally(*map(operator.add, self, other))


def _tally(found: Crossings, arcs: int, site_numbers: Integers, sites: int) -> _Tally:
    def by_site(weights: Floats | Flags | None) -> Floats:
        return np.bincount(site_numbers[found.causes], weights, sites).astype(float)

    jumps = (found.jumps != 0).any(axis=0)
    counts = map(by_site, (None, found.weights, jumps, jumps & found.is_brief))
    kinds = np.array([found.is_alone, ~found.is_alone])
    tables = (
        np.array(list(map(by_site, x))) for x in (kinds, kinds & found.is_revised, found.moves)
    )
    return _Tally(arcs, *counts, *tables)


def tuned(
    programs: SearchPrograms,
    search_without: Callable[[frozenset[Hashable]], Search],
    paths: int,
    path_cost: float,
) -> Tuning | None:
    """It is None if the pilot shows that the payoff is continuous at every switch."""
    spacing, continuous = WIDEST_SPACING, frozenset[Hashable]()
    wanted = int(np.clip(paths // _PATHS_FOR_A_CROSSING, _FEWEST_CROSSINGS, _MOST_CROSSINGS))
    for _ in range(_MOST_ROUNDS):
        search = search_without(continuous)
        keys = list(map(site_key, programs.sites))
        is_open = np.array([key not in continuous for key in keys])
        tally, share_crossed = _survey(programs, search, range(FIRST_ARCS), spacing)
        if not tally.jumps.any() or tally.rates[tally.jumps == 0].sum() > _DENSE:
            tally = _widened(tally, programs, search, spacing, wanted)
            # Where the outputs lie flat, as they do out of the money, a jump would not show.
            shown = (tally.jumps == 0) & (tally.moving >= _FEWEST_AT_A_SITE)
            if shown[:, is_open].all():
                return None
            # Most such forms, as a quotient by a sum of volatilities, never reach their zero.
            if not tally.followed.any() and are_only_suspected(programs.switches):
                return None
            # A ranked value turns sharply at each overtaking, and so may visit a level unseen
            # between two points. Following the ranking's crossings finds those visits.
            is_left_out = shown.any(axis=0) & [key not in programs.rankings for key in keys]
            if tally.rates[is_left_out].sum() > _DENSE and not shown.any(axis=0)[is_open].all():
                continuous |= {keys[at] for at in np.flatnonzero(is_left_out)}
                continue
        is_brief = (tally.brief >= 3) & (tally.brief > _MOST_BRIEF * tally.jumps)
        if not is_brief.any() and (share_crossed <= _MOST_CROSSED or not tally.jumps.any()):
            break
        spacing /= 2
    followed, jumps = tally.followed.sum() / tally.arcs, tally.jumps.sum() / tally.arcs
    trusted = (tally.kinds >= _FEWEST_TO_TRUST) & (tally.revised <= _MOST_REVISED * tally.kinds)
    doubted = tally.kinds[~trusted].sum() / tally.arcs
    passes = 2 * followed - jumps + _LATER_PASSES * doubted
    cost = search.screen.program.cost + passes * search.narrow.program.cost + 2 * jumps * path_cost
    cost += _NANOSECONDS_IN_NUMPY[0] + followed * _NANOSECONDS_IN_NUMPY[1]
    stride = math.ceil(cost / (_SHARE_OF_TIME * path_cost))
    return Tuning(spacing, int(np.clip(stride, 1, _LONGEST_STRIDE)), continuous, cost, trusted)


def _survey(
    programs: SearchPrograms, search: Search, arcs: range, spacing: float
) -> tuple[_Tally, float]:
    # The search itself numbers its arcs from zero up.
    numbers = 2**52 - 1 - np.arange(arcs.start, arcs.stop)
    found = search.crossings(numbers, np.full(len(arcs), spacing))
    return _tally(found, len(arcs), programs.site_numbers, len(programs.sites)), found.share_crossed


def _widened(
    tally: _Tally, programs: SearchPrograms, search: Search, spacing: float, wanted: int
) -> _Tally:
    """The tally with about `wanted` crossings, or as many arcs if they are rare."""
    stop = min(int(wanted * tally.arcs / max(tally.followed.sum(), 1)), 2 * wanted)
    group = arcs_at_once(len(tally.moving))
    for start in range(tally.arcs, stop, group):
        arcs = range(start, min(start + group, stop))
        tally = tally.plus(_survey(programs, search, arcs, spacing)[0])
    return tally


def arcs_at_once(outputs: int) -> int:
    return max(_MOST_FLOATS // ((SEGMENTS + 1) * (outputs + 1)), 1)
