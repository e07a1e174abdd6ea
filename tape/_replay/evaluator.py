"""Replay with NumPy, for what a simulation computes only once a run."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._core.operands import stored_form
from .._core.recording import Recording


class Evaluator:
    """Computes the nodes at `targets` from the values of the `given` ones."""

    def __init__(
        self, recording: Recording, given: Collection[int], targets: Sequence[int]
    ) -> None:
        nodes, given = recording.nodes, set(given)
        self._targets = list(targets)
        self._literals: dict[int, Any] = {}
        self._steps: list[tuple[Any, ...]] = []
        stop = max(targets, default=-1) + 1
        changing, wanted = recording.descendants(given, stop=stop), set(targets)
        for position in range(stop - 1, -1, -1):
            if position in given or position not in wanted:
                continue
            operation, value, operands, params, _ = nodes[position]
            if position not in changing:
                self._literals[position] = value
                continue
            last_uses = {each for each in operands if type(each) is int} - wanted
            wanted |= last_uses
            self._steps.append((position, operation.evaluate, operands, params, last_uses))
        self._steps.reverse()

    def run(self, given: dict[int, Any]) -> list[Any]:
        values = self._literals | given
        with np.errstate(all="ignore"):
            for position, evaluate, operands, params, last_uses in self._steps:
                args = [values[each] if type(each) is int else each for each in operands]
                values[position] = stored_form(evaluate(*args, **params))
                for each in last_uses:
                    del values[each]
        return [values[target] for target in self._targets]
