"""The levels that a pool's loss can reach, and where each name's default moves it from each.

A tranche pays clip(L − low, 0, high − low) on a sum L of the defaulted names' sizes. That is
linear past its last kink, so one level, the top, stands for all that lies beyond.

Where the sums below the top are few, each is a level and the law of L is exact. Otherwise the
levels are a lattice, and a default moves to the three nearest, with shares that keep its mean and
its variance.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError

MOST_MOVES = 1_000_000  # names × levels; the kernel keeps 128 bytes for each, in each thread
_SAME = 1e-13  # sums that differ by less than this share of the pool are one level
_ROUNDING = 1e-15  # sizes that differ by less than this share of themselves are one size
_TAPS = 3


class Ladder(NamedTuple):
    """A move is one name's default from one level. Moves are sorted by name, and then by level."""

    starts: Any  # for each name, and one past the last, its first move
    sources: Any  # by move
    targets: Any  # moves × 1, or moves × 3 on a lattice; none is below its source
    shares: Any  # names × the same: of the targets
    beyond: Any  # by move: what the payoff gains past the top level
    payoff: Any  # by level, as a share of the tranche
    slope: Any  # the payoff's derivative
    touched: Any  # 1 where the payoff is above zero
    bends: Any  # 1 where two more defaults could cross a kink
    order: Any = None  # the pool's names, in the order in which they are numbered here
    alike: int = 0  # how many of them, from the first, have one size
    chained: int = 0  # and how many have moves that each lead to the source of the next

    @property
    def is_exact(self) -> bool:
        return bool(self.shares.shape[1] == 1)


def ladder(sizes: NDArray[Any], low: float, high: float, units: int, keys: NDArray[Any]) -> Ladder:
    """Exact if that costs little more than a lattice of so many `units` up to the last kink.

    The names of the commonest size come first, where they have few levels and cheap pairs. Those
    with equal rows of `keys` stand together.
    """
    if low > _SAME and not kinks_within_reach(sizes, low, high):
        return _out_of_reach(len(sizes))
    rising = np.argsort(sizes)
    groups = np.empty(len(sizes), dtype=np.int64)
    groups[rising] = np.cumsum(np.diff(sizes[rising], prepend=0.0) > _ROUNDING * sizes[rising])
    counts = np.bincount(groups)
    commonest = len(counts) - 1 - counts[::-1].argmax()
    order = np.lexsort((*keys.T[::-1], -groups, groups != commonest))
    alike, sizes = int(counts[commonest]), sizes[order]
    sizes[:alike] = sizes[:alike].min()
    found = _ladder(sizes.tobytes(), low, high, units)
    is_chain = found.is_exact and sizes[0] > 4 * _SAME
    return found._replace(order=order, alike=alike, chained=alike if is_chain else 0)


def kinks_within_reach(sizes: NDArray[Any], low: float, high: float) -> list[float]:
    return [kink for kink in (low, high) if _SAME < kink < sizes.sum() - _SAME]


def _out_of_reach(names: int) -> Ladder:
    none, level = np.zeros(0, dtype=np.int64), np.zeros(1)
    starts, shares = np.zeros(names + 1, dtype=np.int64), np.ones((names, 1))
    return Ladder(starts, none, none[:, None], shares, level[:0], level, level, level, level)


@lru_cache(maxsize=8)  # every pass of an estimator asks for the same few
def _ladder(entries: bytes, low: float, high: float, units: int) -> Ladder:
    sizes = np.frombuffer(entries)
    kinks = kinks_within_reach(sizes, low, high)
    last = max(kinks, default=0.0)
    sums = _sums(sizes, last, min(2 * _TAPS * units * len(sizes), MOST_MOVES))
    if sums is None:
        return _on_lattice(sizes, low, high, kinks, units)
    return _exact(sizes, low, high, kinks, *sums)


def _sums(
    sizes: NDArray[Any], last: float, most_moves: int
) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Each sum up to `last`, and how many names it takes to reach it. None if they are too many."""
    if sizes.min() > 0 and np.ptp(sizes) * len(sizes) <= _SAME:
        counts = np.arange(min(int((last + _SAME) / sizes[0]), len(sizes)) + 1)
        _check_moves(int((len(sizes) - counts).sum()), len(sizes), len(counts))
        return counts * sizes[0], counts
    levels, needs, moves = np.zeros(1), np.zeros(1, dtype=np.int64), 0
    for name, size in enumerate(sizes):
        if (moves := moves + len(levels)) > most_moves:
            return None
        reached = levels[: np.searchsorted(levels, last + _SAME - size, side="right")] + size
        above = np.searchsorted(levels, reached - _SAME)
        is_new = levels.take(above, mode="clip") > reached + _SAME
        is_new |= above == len(levels)
        if is_new.any():
            levels = np.insert(levels, above[is_new], reached[is_new])
            needs = np.insert(needs, above[is_new], name + 1)
    return levels, needs


def _exact(
    sizes: NDArray[Any],
    low: float,
    high: float,
    kinks: list[float],
    sums: NDArray[Any],
    needs: NDArray[Any],
) -> Ladder:
    last, top = max(kinks, default=0.0), len(sums)
    levels = np.append(sums, last)
    # On a kink the derivative in a size is the mean of those on its two sides.
    past = [(np.sign(sums - kink) * (np.abs(sums - kink) > _SAME) + 1) / 2 for kink in kinks]
    slope = _slope(past, low, high, kinks, top)
    needs = np.append(needs, np.searchsorted(np.cumsum(sizes), last + _SAME, side="right") + 1)
    starts, names, sources = _moves(levels, needs, sizes, low, slope[-1])
    reached = levels[sources] + sizes[names]
    targets = np.maximum(np.searchsorted(sums, reached - 2 * _SAME), sources)
    return Ladder(
        starts,
        sources,
        targets[:, None],
        np.ones((len(sizes), 1)),
        slope[-1] * np.maximum(reached - last, 0.0),
        np.where(levels > low + _SAME, np.minimum(levels, high) - low, 0.0) / (high - low),
        slope,
        np.append(sums > low + _SAME, 1.0),
        _bends(levels, kinks, sizes.max()),
    )


def _on_lattice(
    sizes: NDArray[Any], low: float, high: float, kinks: list[float], units: int
) -> Ladder:
    # Where many names share one size, a unit that divides it moves them without any error.
    usual, unit = float(np.sort(sizes)[len(sizes) // 2]), max(kinks, default=1.0) / units
    if usual > 2 * unit:
        unit = usual / round(usual / unit)
    top = int(max(kinks, default=0.0) / unit) + 2
    _check_moves(len(sizes) * top, len(sizes), top)
    levels, steps = unit * np.arange(top + 1), np.maximum(np.rint(sizes / unit), 1)
    rest = sizes / unit - steps
    shares = np.column_stack([rest * (rest - 1) / 2, 1 - rest**2, rest * (rest + 1) / 2])
    past = [np.clip((levels[:-1] - kink) / unit + 0.5, 0, 1) for kink in kinks]
    slope = _slope(past, low, high, kinks, top)
    needs = np.searchsorted(np.append(0, np.cumsum(steps + 1)), np.arange(top + 1))
    starts, names, sources = _moves(levels, needs, (steps + 1) * unit, low, slope[-1])
    targets = (sources + steps[names].astype(np.int64))[:, None] + np.arange(-1, 2)
    payoff = np.maximum(levels - low, 0.0) - np.maximum(levels - high, 0.0) * (high in kinks)
    for kink in kinks:
        # A sum over the lattice misses an integral over a kink by Euler and Maclaurin's term.
        below, part = math.floor(kink / unit), kink / unit % 1
        missed = unit * (part**2 - part + 1 / 6) / 2 * (1 if kink == low else -1)
        payoff[below : below + 2] += missed * np.array([1 - part, part])
    touched = np.append(past[0] if low in kinks else np.ones(top), 1.0)
    payoff[0] = touched[0] = 0.0
    return Ladder(
        starts,
        sources,
        np.minimum(targets, top),
        shares,
        slope[-1] * unit * (shares[names] * np.maximum(targets - top, 0)).sum(axis=1),
        payoff / (high - low),
        slope,
        touched,
        _bends(levels, kinks, sizes.max() + 2 * unit),
    )


def _slope(
    past: list[NDArray[Any]], low: float, high: float, kinks: list[float], top: int
) -> NDArray[Any]:
    """`past` says for each kink how far each level below the top is past it, from 0 to 1."""
    slope = np.full(top + 1, float(low not in kinks))
    for kink, share in zip(kinks, past, strict=True):
        slope += np.append(share, 1.0) * (1 if kink == low else -1)
    return slope / (high - low)


def _moves(
    levels: NDArray[Any], needs: NDArray[Any], sizes: NDArray[Any], low: float, top_slope: float
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Each name's first move, and each move's name and source.

    A move matters if the earlier names can reach its source, and the later ones can go on from
    there to the tranche. The margin is that of `Ladder.bends`.
    """
    still_to_come = np.cumsum(sizes[::-1])[::-1] + 2 * sizes.max() + _SAME
    matters = (needs <= np.arange(len(sizes))[:, None]) & (levels >= low - still_to_come[:, None])
    matters[:, -1] &= top_slope != 0
    names, sources = np.nonzero(matters)
    return np.searchsorted(names, np.arange(len(sizes) + 1)), names, np.ascontiguousarray(sources)


def _bends(levels: NDArray[Any], kinks: list[float], largest: float) -> NDArray[Any]:
    bends = np.zeros(len(levels))
    for kink in kinks:
        bends[:-1] = np.maximum(bends[:-1], np.abs(levels[:-1] - kink + largest) <= largest)
    return bends


def _check_moves(moves: int, names: int, units: int) -> None:
    if moves > MOST_MOVES:
        raise InputError(
            f"This tranche needs {units:,} loss units on each of {names:,} names, and the "
            f'integrated estimator\'s limit is {MOST_MOVES:,} in all. Use estimator="smoothed".'
        )
