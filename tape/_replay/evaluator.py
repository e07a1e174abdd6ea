"""Replay with NumPy, for nodes that are few or large: there its calls cost next to nothing."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._core.body import GuardFailed
from .._core.operands import stored_form
from .._core.operation import GUARD
from .._core.recording import Recording


class Evaluator:
    """Computes the nodes at `targets` from the values of the `given` ones.

    With `guards`, it also checks every guard and runs every operation that may raise.
    """

    def __init__(
        self,
        recording: Recording,
        given: Collection[int],
        targets: Sequence[int],
        guards: bool = False,
    ) -> None:
        nodes, given = recording.nodes, set(given)
        self._targets = list(targets)
        self._literals: dict[int, Any] = {}
        self._steps: list[tuple[Any, ...]] = []
        changing = recording.descendants(given) if targets or guards else set()
        wanted = set(targets)
        for position in range(len(nodes) - 1, -1, -1):
            operation, value, operands, params, _ = nodes[position]
            is_guard = guards and operation is GUARD and position in changing
            is_check = guards and operation.may_raise and position in changing
            if position in given or not (is_guard or is_check or position in wanted):
                continue
            if position not in changing:
                self._literals[position] = value
                continue
            last_uses = {each for each in operands if type(each) is int} - wanted
            wanted |= last_uses
            expected = value if is_guard else None
            self._steps.append((position, operation, operands, params, last_uses, expected))
        self._steps.reverse()
        self.reads = sorted(wanted & given)

    def run(self, given: dict[int, Any]) -> list[Any]:
        values = self._literals | given
        with np.errstate(all="ignore"):
            for position, operation, operands, params, last_uses, expected in self._steps:
                args = [values[each] if type(each) is int else each for each in operands]
                values[position] = value = stored_form(operation.evaluate(*args, **params))
                if expected is not None and not np.array_equal(value, expected, equal_nan=True):
                    raise GuardFailed
                for each in last_uses:
                    del values[each]
        return [values[target] for target in self._targets]
