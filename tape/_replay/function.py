"""A recording as a native function of its inputs, outside lanes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.active import Active, position_of
from .._core.body import GuardFailed
from .._core.operands import Floats, shape_of, stored_form
from .._core.recording import Recording
from .._core.trees import end_to_end
from .lowering import EXACT_INTEGERS
from .planning import program_of


class NativeFunction:
    """It raises GuardFailed where the recording does not hold.

    One that `is_repeated` is expected to be called many times, and so is compiled sooner.
    """

    def __init__(
        self,
        recording: Recording,
        inputs: Sequence[int],
        outputs: Sequence[Active],
        *,
        is_repeated: bool,
    ) -> None:
        positions = list(map(position_of, outputs))
        self._program, pool = program_of(recording, inputs, positions, in_lanes=False)
        self._pool, self._is_repeated = pool.fill({}), is_repeated
        self._places = end_to_end(shape_of(recording.nodes[at].value) for at in inputs)
        runs = end_to_end(each.shape for each in outputs)
        self._outputs = [(*run, each.dtype) for run, each in zip(runs, outputs, strict=True)]
        self._whole = [place for place, _, dtype in self._outputs if dtype.kind in "iu"]

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        self._program.expect(1, self._is_repeated)
        outputs = self._program.call(self._pool, inputs, self._write, self._read)
        if not self._is_repeated:
            self._program.free_large_memory()
        return outputs

    def _write(self, flat: Floats, inputs: Sequence[Any]) -> None:
        for value, (place, shape) in zip(inputs, self._places, strict=True):
            if shape:
                flat[place].reshape(shape)[...] = value
            else:
                flat[place.start] = value

    def _read(self, flat: Floats) -> list[Any]:
        for place in self._whole:
            if not (np.abs(flat[place]) < EXACT_INTEGERS).all():
                raise GuardFailed  # digits may have been lost, so Python must do the work
        return [
            flat[place].reshape(shape).astype(dtype)
            if shape
            else stored_form(dtype.type(flat[place.start]))
            for place, shape, dtype in self._outputs
        ]
