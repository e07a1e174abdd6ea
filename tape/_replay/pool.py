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
        self, literals: NDArray[np.float64], evaluator: Evaluator, offsets: Sequence[int]
    ) -> None:
        self._literals, self._evaluator, self._offsets = literals, evaluator, offsets

    def fill(self, given: dict[int, Any]) -> NDArray[np.float64]:
        pool = self._literals.copy()
        for value, at in zip(self._evaluator.run(given), self._offsets, strict=True):
            if type(value) is np.ndarray:
                pool[at : at + value.size].reshape(value.shape)[...] = value
            else:
                pool[at] = value
        return pool
