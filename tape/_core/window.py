"""A stretch of a recording with inputs of its own: one level of differentiation.

Nested levels share one recording, and each sweeps only the nodes that descend from its own
inputs, so levels cannot be confused. A level that uses a node from before its start is part of
an outer computation, and records its sweeps too.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from . import sweep
from .active import Active, ActiveArray, plain, position_of
from .collector import postpone_collection, resume_collection
from .errors import TapeError
from .libraries import unmask
from .operands import operand_from, shape_of, stored_form
from .operation import CAPTURE, INPUT, captured, leaf, two_tapes_error
from .recording import Recording, current


class Window:
    def __init__(self, recording: Recording | None = None, *, keeps_sites: bool = False) -> None:
        self.recording = recording or current.recording or Recording(keeps_sites=keeps_sites)
        self.start = len(self.recording.nodes)
        self.recording.is_swept_once = False  # this level will read what follows, too
        # What is already on a tape may be differentiated again, even after its `with` block.
        self._levels = 2 if self.start and not self.recording.levels else 1
        self._outer: list[tuple[Recording | None, Any]] = []

    @classmethod
    def around(cls, values: Sequence[Any]) -> Window:
        """A window on the recording that `values` are on, or on the body open within it."""
        return cls(recording_of(values))

    def __enter__(self) -> Self:
        self._outer.append((current.recording, postpone_collection()))
        current.recording = self.recording
        self.recording.levels += self._levels
        return self

    def __exit__(self, kind: object = None, error: object = None, *_: object) -> None:
        if self.recording.on_derivative and type(self) is Window and error is None:
            self.recording.on_derivative(self.recording, self.start)
        self.recording.levels -= self._levels
        current.recording, thresholds = self._outer.pop()
        resume_collection(thresholds)
        if isinstance(error, Exception):
            unmask(error)

    def input(self, value: Any, name: str | None = None) -> Any:
        value = operand_from(value)
        if isinstance(value, Active):
            value = captured(value, self.recording)
            active = INPUT(value if value.dtype.kind == "f" else value.astype(float), name=name)
        else:
            if type(value) is not float:
                value = stored_form(np.asarray(value, dtype=float))
            active = leaf(self.recording, INPUT, value, name=name)
        if isinstance(active, ActiveArray):
            active._input = active._node
        return active

    def check(self, active: Active) -> None:
        if active._recording is not self.recording:
            raise two_tapes_error()

    def is_nested(self, outputs: Sequence[Any]) -> bool:
        """Whether the window, up to `outputs`, uses what was recorded before it."""
        start = self.start
        last = max(
            (self._position(each) for each in outputs if isinstance(each, Active)), default=0
        )
        return (start > 0 or bool(self.recording.captured)) and any(
            node.operation is CAPTURE
            or any(type(each) is int and each < start for each in node.operands)
            for node in self.recording.nodes[start : last + 1]
        )

    def results(self, outputs: Sequence[Any]) -> list[Any]:
        """Outputs as the caller should see them: plain, unless an outer level needs them."""
        if self.is_nested(outputs):
            return list(outputs)
        return [
            _fresh(plain(output), output.shape)
            if isinstance(output, Active) and self._position(output) >= self.start
            else output
            for output in outputs
        ]

    def adjoints(
        self,
        outputs: Sequence[Any],
        seeds: Sequence[Any],
        inputs: Sequence[Active],
        keep: list[Any] | None = None,
    ) -> list[Any]:
        """The adjoints of `inputs`. The list `keep`, if given, receives those of every node."""
        seeds = [_like(*pair, "seed") for pair in zip(seeds, outputs, strict=True)]
        seeded = [
            (self._position(output), seed)
            for output, seed in zip(outputs, seeds, strict=True)
            if isinstance(output, Active) and seed is not None
        ]
        positions = [self._input_position(each) for each in inputs]
        adjoints = sweep.backward(
            self.recording,
            seeded,
            positions,
            start=self.start,
            recorded=self.is_nested(outputs),
            keep=keep is not None,
        )
        if keep is not None:
            keep[:] = adjoints
        return [
            _fresh(adjoints[position - self.start], each.shape)
            for position, each in zip(positions, inputs, strict=True)
        ]

    def tangents(
        self, inputs: Sequence[Active], tangents: Sequence[Any], outputs: Sequence[Any]
    ) -> list[Any]:
        """The tangents of `outputs`."""
        tangents = [_like(*pair, "tangent") for pair in zip(tangents, inputs, strict=True)]
        seeds = {
            self._input_position(each): tangent
            for each, tangent in zip(inputs, tangents, strict=True)
            if tangent is not None
        }
        positions = [self._position(each) if isinstance(each, Active) else -1 for each in outputs]
        found = sweep.forward(
            self.recording, seeds, max(positions, default=-1), recorded=self.is_nested(outputs)
        )
        return [
            _fresh(found.get(position), np.shape(output))
            for position, output in zip(positions, outputs, strict=True)
        ]

    def _position(self, active: Active) -> int:
        return position_of(captured(active, self.recording))

    def _input_position(self, active: Active) -> int:
        if not isinstance(active, Active):
            raise TapeError(
                f"A derivative is taken in an Active, not in a {type(active).__name__}. "
                "Pass what `t.input` returned."
            )
        self.check(active)
        position = position_of(active) if active._input is None else active._input
        if position < self.start:
            raise TapeError(
                "This Active is from an enclosing tape. Ask that tape for the gradient, or make "
                "it an input of this one with `t.input(x)`."
            )
        return position


def recording_of(values: Sequence[Any]) -> Recording | None:
    """The innermost recording that any of `values` is on, or the body now open within that."""
    found = None
    for each in values:
        if isinstance(each, Active) and (found is None or each._recording.lies_within(found)):
            found = each._recording
    if found and current.recording and current.recording.lies_within(found):
        return current.recording
    return found


def _like(seed: Any, target: Any, what: str) -> Any:
    if seed is None:
        return None
    seed = operand_from(seed)
    if shape_of(seed) != np.shape(target):
        raise ValueError(
            f"A {what} has shape {shape_of(seed)}, but must have its value's, {np.shape(target)}."
        )
    if isinstance(seed, Active):
        return seed if seed.dtype.kind == "f" else seed.astype(float)
    return stored_form(np.asarray(seed, dtype=float))


def _fresh(value: Any, shape: tuple[int, ...]) -> Any:
    """A result that shares no memory with the tape or with another result."""
    if value is None:
        return np.zeros(shape) if shape else 0.0
    return value.copy() if isinstance(value, Active | np.ndarray) and shape else stored_form(value)
