"""`Tape`: record by hand, sweep, and look at what was recorded."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from ._core.active import Active
from ._core.errors import TapeError
from ._core.recording import Recording
from ._core.trees import leaves, leaves_like, rebuild
from ._core.window import Window


class Tape:
    """Records operations on its inputs; use as `with tape.Tape() as t:`.

    A tape opened inside another's `with` block is nested in it, so the outer one can
    differentiate the inner one's gradients.
    """

    def __init__(self) -> None:
        self._window = Window(keeps_sites=True)
        self._adjoints: list[Any] = []  # of each node, from the latest sweep
        self._seeded: list[Any] = []  # the outputs that sweep started from

    @classmethod
    def _of(cls, recording: Recording) -> Tape:
        tape = cls()
        tape._window = Window(recording)
        tape._window.start = 0
        return tape

    def __enter__(self) -> Self:
        self._window.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._window.__exit__()

    def input(self, value: Any, name: str | None = None) -> Active:
        """A copy of a number or an array, as float64, to differentiate in."""
        if isinstance(value, dict):
            raise TapeError("An input is one number or array. Call t.input for each entry.")
        return self._window.input(value, name)

    def gradient(self, y: Any, x: Any, seed: Any = None) -> Any:
        """The derivative of the scalar `y` in `x`: an Active, or a tuple, list or dict of them.

        With a `seed` laid out like `y`, which may then be any arrays, it is that of
        `sum(seed * y)`. A tape can be swept any number of times.
        """
        outputs = leaves(y)
        if not any(isinstance(output, Active) for output in outputs):
            raise TapeError(
                f"The result is a plain {type(y).__name__}, not an Active, so nothing links it "
                "to the tape. Look for .value on the way to it. For a second derivative, open "
                "one tape inside another, or use tape.hessian."
            )
        if seed is None and (not isinstance(y, Active) or np.ndim(y)):
            raise TapeError("A gradient needs one scalar result. Sum it, or pass seed=.")
        seeds = leaves_like(y, 1.0 if seed is None else seed, "The seed")
        adjoints = self._window.pull(outputs, seeds, leaves(x), keep=self._adjoints)
        self._seeded = [output._node for output in outputs if isinstance(output, Active)]
        return rebuild(x, adjoints)

    def __len__(self) -> int:
        return len(self._window.recording.nodes) - self._window.start

    def __bool__(self) -> bool:
        return True
