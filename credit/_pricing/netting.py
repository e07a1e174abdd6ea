"""Adding up the Greeks of trades that cover different names."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from credit._pricing.greeks import Greeks, from_pairs
from credit._report.book import spread_out
from tape import Estimate


class _Pairs(NamedTuple):
    places: NDArray[Any]  # in the basket's flattened matrix, sorted
    greek: Estimate


class NetGreeks:
    """A running total. Estimates add bin by bin, so it has its true error."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._others: dict[str, Estimate] = {}
        # Sums over ever fewer pairs. Like sizes are merged first, so that a small trade does not
        # cost a pass over all the pairs of a large book.
        self._pairs: list[_Pairs] = []

    def add(self, greeks: Greeks, size: float) -> None:
        for key, greek in greeks.others.items():
            self._others[key] = greek * size + self._others.get(key, 0.0)
        first, second = greeks.sides
        self._pairs.append(_Pairs(first * self._count + second, greeks.pairs * size))
        while len(self._pairs) > 1 and len(self._pairs[-2].places) <= 2 * len(self._pairs[-1][0]):
            self._merge_last()

    def total(self) -> dict[str, Estimate]:
        while len(self._pairs) > 1:
            self._merge_last()
        places, greek = self._pairs[0]
        first, second = np.divmod(places, self._count)
        keys = ("correlation", "correlation_by_name")
        return {
            key: from_pairs(key, greek, first, second, self._count) for key in keys
        } | self._others

    def _merge_last(self) -> None:
        ours, theirs = self._pairs.pop(), self._pairs.pop()
        same = np.array_equal(ours.places, theirs.places)
        places = ours.places if same else np.union1d(ours.places, theirs.places)
        first, second = (
            spread_out(each.greek, np.searchsorted(places, each.places), len(places))
            for each in (ours, theirs)
        )
        self._pairs.append(_Pairs(places, first + second))
