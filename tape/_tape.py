"""`Tape`: record by hand, sweep, and look at what was recorded."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Self, overload

import numpy as np

from ._core.active import Active
from ._core.errors import TapeError
from ._core.recording import Recording
from ._core.trees import leaves, leaves_like, rebuild
from ._core.window import Window
from ._inspect import graph, inside, nonfinite, zeros
from ._inspect.listing import Listing, Summary
from ._inspect.nodes import History, Node
from ._numpy.labelled import labelled_like


class Tape:
    """Records operations on its inputs; use as `with tape.Tape() as t:`.

    A tape opened inside another's `with` block is nested in it, so the outer one can
    differentiate the inner one's gradients. `print(t)` lists the nodes. `t[key]` is the node with
    that name, number or Active, and `t[10:20]` a stretch to print or loop over.
    """

    def __init__(self) -> None:
        self._caveat = ""  # where the tape is one path of many
        self._window = Window(keeps_sites=True)
        self._history = History(self._window.recording, self._window.start)

    @classmethod
    def _of(cls, recording: Recording, caveat: str) -> Tape:
        tape = cls()
        tape._caveat = caveat
        tape._window = Window(recording)
        tape._window.start = 0
        tape._history = History(recording, 0)
        return tape

    def __enter__(self) -> Self:
        self._window.__enter__()
        return self

    def __exit__(self, *raised: object) -> None:
        self._window.__exit__(*raised)

    def input(self, value: Any, name: str | None = None) -> Active:
        """A copy of a number or an array, as float64, to differentiate in."""
        if isinstance(value, dict):
            raise TapeError("An input is one number or array. Call t.input for each entry.")
        return labelled_like(value, self._window.input(value, name))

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
        history = History(self._window.recording, self._window.start)
        adjoints = self._window.adjoints(outputs, seeds, leaves(x), keep=history.adjoints)
        history.outputs = [output._node for output in outputs if isinstance(output, Active)]
        history.inputs = [history.find(each) for each in leaves(x)]
        self._history = history
        return rebuild(x, adjoints)

    def summary(self) -> Summary:
        """A dict from each operation to its `(nodes, bytes)`, which prints as a table.

        The bytes are those of values and constants. Memory that views share counts once.
        """
        return Summary.of(self._history)

    def to_dot(self, limit: int = 200) -> str:
        """The graph in Graphviz's DOT language; nodes past `limit` are merged into one box."""
        return graph.to_dot(self._history, max(limit, 2))

    def first_nonfinite(self) -> nonfinite.Finding | None:
        """Where a NaN or an infinity arose, or None if the tape holds none.

        It traces the one in the latest gradient's result, else the one in that gradient, else
        the first on the tape. The answer prints as an explanation, and has `.node` and
        `.direction`, which is "forward" or "backward". The explanation goes inside scans and
        checkpoints, to the step and the line; `.node` is always a node of this tape.
        """
        return nonfinite.first_nonfinite(self._history)

    def why_zero(self, x: Active | str) -> str:
        """Explain the zeros of the latest gradient in `x`, an Active or a name."""
        return self._caveat + zeros.why_zero(self._history, self._history.find(x))

    def inside(self, key: str | int | Active, step: int | None = None) -> Tape:
        """A checkpoint, or one step of a scan, as a tape with its values and the latest adjoints.

        `key` finds the node, or a result of it, as in `t[key]`. Step `i` is the one that takes
        row `i` of the xs, in a reversed scan too.
        """
        history = inside.opened(self._history, self._history.find(key), step)
        tape = Tape._of(history.recording, self._caveat)
        tape._history = history
        return tape

    @overload
    def __getitem__(self, key: slice) -> Listing: ...
    @overload
    def __getitem__(self, key: str | int | Active) -> Node: ...
    def __getitem__(self, key: Any) -> Any:
        history = self._history
        if isinstance(key, slice):
            return Listing(history, history.positions[key])
        return history.node(history.find(key))

    def __iter__(self) -> Iterator[Node]:
        return iter(self[:])

    def __contains__(self, name: str) -> bool:
        return name in self._history.names()

    def __repr__(self) -> str:
        return repr(Listing.of(self._history))

    def _repr_html_(self) -> str:
        return Listing.of(self._history)._repr_html_()

    def __len__(self) -> int:
        return len(self._window.recording.nodes) - self._window.start

    def __bool__(self) -> bool:
        return True
