"""Where an Estimate's error comes from, and how the errors of two Estimates combine.

An Estimate keeps rows of deviations, whose squares add up to its variance. Each run of rows
belongs to one source: the bins of a simulation, or the coarser rules of a quadrature.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.float64]
_FEWEST_POOLED_BINS = 4  # an error from fewer would be little better than a guess


class Source(NamedTuple):
    rows: int
    bins: int  # 0 for a quadrature, and more than `rows` where very many bins were pooled
    seeds: frozenset[int] = frozenset()  # of the random numbers, as far as they are known

    @property
    def freedom(self) -> float:
        return self.rows - 1 if self.bins else math.inf


Sources = tuple[Source, ...]


def standard_error(sources: Sources, rows: Rows) -> Rows:
    """Independent sources add their variances. Any that may share paths add their errors."""
    if len(sources) < 2:
        return _norm(rows)
    errors = [(source, _norm(part)) for source, part in _parts(sources, rows)]
    variance = sum(np.square(error) for _, error in errors)
    for (first, ours), (second, theirs) in itertools.combinations(errors, 2):
        if first.seeds & second.seeds:
            variance = variance + 2 * ours * theirs
    return np.sqrt(variance)


def added(ours: Sources, our_rows: Rows, theirs: Sources, their_rows: Rows) -> tuple[Sources, Rows]:
    """The sources and the rows of a sum. The rows must already have the shape of that sum."""
    if ours == theirs:
        return ours, our_rows + their_rows
    merged: list[tuple[Source, Rows]] = []
    for source, rows in (*_parts(ours, our_rows), *_parts(theirs, their_rows)):
        for index, (other, other_rows) in enumerate(merged):
            if common := _common(source, other):
                total = _pooled(rows, common.rows) + _pooled(other_rows, common.rows)
                merged[index] = common, total
                break
        else:
            merged.append((source, rows))
    return tuple(each for each, _ in merged), np.concatenate([rows for _, rows in merged])


def _common(first: Source, second: Source) -> Source | None:
    """The source in which both can be added row by row, if there is one.

    Equal numbers of bins always can, since bins with different numbers are independent whatever
    the seeds. Otherwise runs on one seed share paths across their bins. Path p is in bin
    p mod bins, so pooling each to a common divisor brings the shared paths together again.
    """
    seeds = first.seeds | second.seeds
    if (first.rows, first.bins) == (second.rows, second.bins):
        return first._replace(seeds=seeds)
    divisor = math.gcd(first.rows, second.rows)
    has_every_bin = first.rows == first.bins and second.rows == second.bins
    if first.seeds & second.seeds and has_every_bin and divisor >= _FEWEST_POOLED_BINS:
        return Source(divisor, divisor, seeds)
    return None


def _pooled(rows: Rows, bins: int) -> Rows:
    if len(rows) == bins:
        return rows
    scale = math.sqrt(bins * (len(rows) - 1) / (len(rows) * (bins - 1)))
    return scale * rows.reshape(len(rows) // bins, bins, *rows.shape[1:]).sum(axis=0)


def _parts(sources: Sources, rows: Rows) -> Iterator[tuple[Source, Rows]]:
    start = 0
    for source in sources:
        yield source, rows[start : (start := start + source.rows)]


def _norm(rows: Rows) -> Rows:
    return np.sqrt(np.einsum("b...,b...->...", rows, rows))
