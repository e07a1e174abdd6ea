"""When the names default, and which is the nth."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..problem import pair_numbers, pair_order

# A name with no hazard defaults after an age instead of never, which keeps its time finite.
_LEAST_HAZARD = 1e-30
_EARLIEST = 1e-300
_NARROWEST_BLEND = 1e-12
_SHARE_OF_SCATTER = 0.15


class Marginals:
    """Piecewise-flat hazards, as the map from the log of survival to the time it is reached."""

    def __init__(self, hazard: Any, starts: NDArray[Any]) -> None:
        self._starts, self._lengths = starts, starts[1:] - starts[:-1]
        self._hazard = [np.maximum(hazard[:, k], _LEAST_HAZARD) for k in range(len(starts))]
        self._reciprocals = [-1.0 / each for each in self._hazard]
        spent = (each * length for each, length in zip(self._hazard, self._lengths, strict=False))
        self._spent = list(accumulate(spent))  # by the start of each segment after the first

    def probability(self, time: float) -> Any:
        """Of default by `time`, which lies in the last segment."""
        in_last = self._hazard[-1] * float(self._starts[-1] - time)
        return -np.expm1(in_last - self._spent[-1] if self._spent else in_last)

    def times(self, log_survival: Any, pick: Callable[[Any], Any]) -> Any:
        """The default times of the names that `pick` takes from an array over all."""
        waits = [
            log_survival * pick(self._reciprocals[0])
        ]  # from each start, were its hazard to last
        for spent, reciprocal in zip(self._spent, self._reciprocals[1:], strict=True):
            waits.append(np.minimum(log_survival + pick(spent), 0.0) * pick(reciprocal))
        return sum(map(np.minimum, waits, self._lengths), waits[-1])


def neighbours(rank: int, names: int, blends: bool) -> range:
    """The places in the order of defaults that the payoff of `rank` depends on."""
    reach = 2 if blends else 0
    return range(max(rank - 1 - reach, 0), min(rank + reach, names))


def blend_widths(pairs: Any, names: int, widest: float) -> Any:
    """Names × names. A blend moves no price if it is narrow beside the scatter of the gap between
    the two defaults, and that scatter vanishes as their correlation nears 1."""
    widths = np.minimum(_widest_blend(np.concatenate([pairs, [-1.0]])), widest)
    return widths[pair_numbers(*pair_order(names), names)]


def narrows(correlation: NDArray[Any], width: float) -> bool:
    return bool(_widest_blend(correlation[pair_order(len(correlation))].max()) < width)


def _widest_blend(correlation: Any) -> Any:
    return _SHARE_OF_SCATTER * np.sqrt(2 * np.maximum(1 - correlation, 1e-16))


def blended_recovery(times: Any, recoveries: Any, centre: int, width: Callable[[int], Any]) -> Any:
    """The recovery of entry `centre`, blended so that a swap of ranks makes no jump.

    A lone neighbour weighs ½ at a tie and 0 at a gap of its `width` in log time. That shrinks to
    the gap to the next name but one, so that only the nearest neighbours ever weigh.
    """
    logs = np.log(np.maximum(times, _EARLIEST))
    gaps = np.abs(logs - logs[centre])
    far = [gaps[k] + _NARROWEST_BLEND for k in (centre - 2, centre + 2) if 0 <= k < len(times)]
    total, weights = recoveries[centre], 1.0
    for near in (centre - 1, centre + 1):
        if 0 <= near < len(times):
            reach = reduce(np.minimum, [*far, width(near)])
            weight = np.maximum(reach - gaps[near], 0.0) / (reach + gaps[near])
            total, weights = total + weight * recoveries[near], weights + weight
    return total / weights
