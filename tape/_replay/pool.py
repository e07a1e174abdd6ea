"""The numbers that all lanes share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .evaluator import Evaluator


class Pool:
    """Makes a program's pool from the values given for a run."""

    def __init__(
        self,
        literals: NDArray[np.float64],
        evaluator: Evaluator,
        offsets: Sequence[int],
        guards: Evaluator,
        seen: Sequence[Any],
    ) -> None:
        self._literals, self._evaluator, self._offsets = literals, evaluator, offsets
        self._guards, self._seen = guards, seen

    def holds(self, given: dict[int, Any]) -> bool:
        """Whether Python would go the same way in the checkpoints that the program took in."""
        pairs = zip(self._guards.run(given), self._seen, strict=True)
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    def fill(self, given: dict[int, Any]) -> NDArray[np.float64]:
        pool = self._literals.copy()
        for value, at in zip(self._evaluator.run(given), self._offsets, strict=False):
            if type(value) is np.ndarray:
                pool[at : at + value.size].reshape(value.shape)[...] = value
            else:
                pool[at] = value
        return pool
