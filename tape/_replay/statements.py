"""A program before it is fused: statements on whole arrays, in order."""

from __future__ import annotations

from typing import NamedTuple

from .callback import Callback
from .views import Shape, View

# Why a check fails: the class and the message of the error to raise, if they are known in advance.
Cause = tuple[type[Exception], str] | None


class Step(NamedTuple):
    """One instruction on every entry of `shape`, which all its views have but for a `table`.

    Each output gets the result. A step whose first input is also its first output accumulates,
    and where that view is broadcast it makes a reduction. With a second output, which gets the
    running result, it must go in the given `direction`: an axis, and 1 or -1.
    """

    name: str
    shape: Shape
    outputs: tuple[View, ...]
    inputs: tuple[View, ...]
    table: View | None = None  # read whole by a lookup, or added to by a scatter
    direction: tuple[int, int] | None = None

    @property
    def accumulates(self) -> bool:
        return bool(self.outputs) and self.outputs[0] == self.inputs[0]

    @property
    def reads(self) -> tuple[View, ...]:
        return self.inputs if self.table is None else (*self.inputs, self.table)

    @property
    def writes(self) -> tuple[View, ...]:
        return (self.table,) if self.table is not None and not self.outputs else self.outputs


class Call(NamedTuple):
    """A routine, by name, or a call back to Python: once for each entry of `shape`.

    Each view has those axes first, then the routine's own. An integer may be given as a view,
    which stands for its offset, so that it can move with a loop.
    """

    function: str | Callback
    shape: Shape
    writes: tuple[View, ...]
    reads: tuple[View, ...]
    integers: tuple[int | View, ...] = ()
    variant: str = ""
    cost: float = 0.0  # roughly, in nanoseconds for each path
    work: int = 0  # floats of scratch space


class Loop(NamedTuple):
    turns: int
    body: list[Statement]


Statement = Step | Call | Loop
