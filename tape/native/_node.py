"""The node of an Expectation, which keeps each bin's adjoints for the sweeps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import Floats
from .._core.operation import Operation


@dataclass(frozen=True, eq=False, repr=False)
class Adjoints:
    by_argument: Sequence[Floats]

    def for_sweep(self, operands: Sequence[Any], title: str) -> Sequence[Floats]:
        if not self.by_argument:
            raise TapeError(f"{title} returned no adjoints, so its value has no derivative.")
        if any(isinstance(each, Active) for each in operands):
            raise TapeError(f"{title} gives first derivatives only, which cannot be recorded.")
        return self.by_argument


def _vjp(bar: Any, y: Any, operands: Any, wanted: Any, title: str, adjoints: Adjoints) -> Any:
    by_argument, seeds = adjoints.for_sweep(operands, title), bar.ravel()
    used = np.flatnonzero(seeds)  # a sweep for one bin's Greeks need not read the others
    if len(used) == 1:
        return [seeds[used[0]] * each[used[0]] for each in by_argument]
    return [np.tensordot(seeds[used], each[used], 1) for each in by_argument]


def _jvp(tangents: Any, y: Any, operands: Any, title: str, adjoints: Adjoints) -> Any:
    pairs = zip(adjoints.for_sweep(operands, title), tangents, strict=True)
    found = sum(np.tensordot(each, x, np.ndim(x)) for each, x in pairs if x is not None)
    return np.reshape(found, y.shape)


def _refuse_replay(*_: object, **__: object) -> None:
    raise TapeError(NO_REPLAY)


NO_REPLAY = (
    "An Expectation cannot be replayed, so keep it out of simulate, compile, scan and checkpoints. "
    "Use it on a Tape, or under grad."
)
EXPECTATION = Operation("expectation", _refuse_replay, _vjp, _jvp, may_raise=True)
