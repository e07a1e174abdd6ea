"""The values of a simulation's set-up: read from a trace, or computed again for new inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.body import GuardFailed
from .._core.operands import stored_form
from .._core.operation import GUARD
from .._replay.evaluator import Evaluator
from .arranged import Arranged, Origin
from .trace import Trace

Shared = dict[int, Any]  # by position in the arranged trace


class SetUp:
    """Computes the values that all paths share, for any trace with the structure of `arranged`."""

    def __init__(self, arranged: Arranged) -> None:
        recording, nodes = arranged.recording, arranged.recording.nodes
        self._origins, self._inputs = arranged.origins, arranged.inputs
        self._leaves = {at: each for at, each in self._origins.items() if not nodes[at].operands}
        self._guards = {
            at: each for at, each in self._origins.items() if nodes[at].operation is GUARD
        }
        self._added = [at for at in arranged.setup if at not in self._origins]
        self._all = arranged.setup
        self._from_trace = Evaluator(recording, self._origins, self._added)
        self._from_inputs = Evaluator(recording, self._leaves, self._all)

    def recorded(self, trace: Trace) -> Shared:
        known = _read(trace, self._origins)
        return known | dict(zip(self._added, self._from_trace.run(known), strict=True))

    def replayed(self, trace: Trace, inputs: Sequence[Any]) -> Shared:
        """Raises GuardFailed if these inputs would take another Python branch than the trace."""
        known = _read(trace, self._leaves)
        known.update(zip(self._inputs, map(stored_form, inputs), strict=True))
        values = dict(zip(self._all, self._from_inputs.run(known), strict=True))
        for position, seen in _read(trace, self._guards).items():
            if not np.array_equal(values[position], seen, equal_nan=True):
                raise GuardFailed
        return values


def _read(trace: Trace, origins: dict[int, Origin]) -> Shared:
    nodes = trace.recording.nodes
    return {
        at: nodes[position].value if number is None else nodes[position].operands[number]
        for at, (position, number) in origins.items()
    }
