"""Errors that allow for what a sample missed.

Bins show only the scatter of what they met. Where a few rare paths carry a figure, a sample that
met too few of them has both its mean and its error too small.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tape import Estimate

# After no event in N paths the 95% bound on its chance is 3 / N, which is 1.96 errors of this / N.
UNSEEN_EVENTS = 1.53
_ROWS = 4


def widened(figure: Estimate, extra: NDArray[Any]) -> Estimate:
    """With an `extra` error in each entry, independent of the bins' and of the other entries'."""
    if not extra.any():
        return figure
    rows = _signs(extra.size).reshape(_ROWS, *extra.shape) * extra
    return figure + Estimate.from_rules(np.zeros(extra.shape), *rows)


@functools.lru_cache(maxsize=8)
def _signs(entries: int) -> NDArray[Any]:
    """Random signs make the errors of a sum add up in squares."""
    return np.random.default_rng(0).choice([-1, 1], (_ROWS, entries)) / np.sqrt(_ROWS)
