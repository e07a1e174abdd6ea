"""A checkpoint, or one step of a scan, computed again as a tape of its own.

Their nodes keep a Body, which has operations and source lines but no values. A node of the new
tape has the position that it has in the Body, so the node's operands come first.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checkpoints.call import is_float, listed
from .._checkpoints.recorded import adjoints_through
from .._core import sweep
from .._core.body import Body, GuardFailed, applied
from .._core.errors import TapeError
from .._core.operands import shape_of, stored_form
from .._core.operation import CONSTANT, INPUT, ITEM
from .._core.recording import Node, Recording
from .._core.window import recording_of
from .._scan.loop import Loop, Values, is_scan, reached, record_loop
from .nodes import History, Labelled, Parent
from .text import mention


class Inside:
    """The inside of a checkpoint, which counts as having the single step 0."""

    def __init__(self, history: History, position: int) -> None:
        self.history, self.position = history, position
        _, value, operands, self._params, _ = history.recording.nodes[position]
        self.body: Body = self._params["body"]
        self.operands = operands[: self.body.arity]
        self.values = [history.value(x) if type(x) is int else x for x in self.operands]
        self.results = listed(value)
        self.bar = history.adjoint(position)

    @property
    def has_rule(self) -> bool:
        """Whether the sweep took a registered adjoint, and never went through the body."""
        rules = self._params.get("rules")
        return (rules.find("adjoint") if rules else self._params.get("adjoint")) is not None

    @functools.cached_property
    def varied(self) -> list[bool]:
        """Which of the body's operands have adjoints."""
        recording, nodes = self.history.recording, self.history.recording.nodes
        flags = [type(x) is int and nodes[x].operation.differentiable for x in self.operands]
        if not self.body.is_pure:  # outside code may have no derivative in the others
            live = recording.descendants(self.history.inputs, differentiably=True)
            flags = [flag and x in live for flag, x in zip(flags, self.operands, strict=True)]
        return [
            flag and is_float(x) for flag, x in zip(self._spread(flags), self.values, strict=True)
        ]

    def _spread(self, flags: list[bool]) -> list[bool]:
        return flags

    def arguments(self, step: int) -> Values:
        return self.values

    def seeds(self, step: int) -> Values:
        """The adjoints of the body's outputs."""
        return listed(self.bar)

    def name(self, number: int) -> str | None:
        operand = self.operands[number]
        return self.history.name(operand) if type(operand) is int else None

    def where(self, step: int) -> Parent:
        return Parent(self.history, self.position, None)

    def open(self, step: int, *, swept: bool) -> History | None:
        """None if Python would take another branch than the one that was recorded."""
        recording = Recording(keeps_sites=True)
        nodes = recording.nodes
        for number, value in enumerate(self.arguments(step)):
            name = self.name(number)
            params = {} if name is None else Labelled({}, name)
            kind = INPUT if self.varied[number] else CONSTANT
            nodes.append(Node(kind, stored_form(value), (), params, None))
        try:
            with np.errstate(all="ignore"):
                for node in self.body.nodes[self.body.arity :]:
                    args = [nodes[x].value if type(x) is int else x for x in node.operands]
                    nodes.append(node._replace(value=applied(node, args)))
        except GuardFailed:
            return None
        inner = History(recording, 0, parent=self.where(step))
        if swept and self.bar is not None and not self.has_rule:
            inner.inputs = [number for number, flag in enumerate(self.varied) if flag]
            pairs = zip(self.body.outputs, self.seeds(step), strict=True)
            seeds = [(at, stored_form(seed)) for at, seed in pairs if seed is not None]
            inner.outputs = [at for at, _ in seeds]
            adjoints = sweep.backward(recording, seeds, inner.inputs, keep=True)
            # Later steps pass nothing back to state that no input moves, so that has only a part.
            live = recording.descendants(inner.inputs, differentiably=True)
            inner.adjoints = [x if at in live else None for at, x in enumerate(adjoints)]
        return inner

    def result(self, number: int) -> int | None:
        """The position of one result on the enclosing tape. A Body drops those that are unused."""
        nodes = self.history.recording.nodes
        if type(nodes[self.position].value) is not tuple:
            return self.position
        items = (
            at
            for at in range(self.position + 1, len(nodes))
            if nodes[at].operation is ITEM
            and (nodes[at].operands[0], nodes[at].params["index"]) == (self.position, number)
        )
        return next(items, None)


class Steps(Inside):
    """The inside of a scan. Steps are counted in the order taken, whichever way the rows go."""

    def __init__(self, history: History, position: int) -> None:
        super().__init__(history, position)
        self.loop: Loop = self._params["loop"]
        self.last = self.loop.length - 1
        self.first_constant = self.loop.carries + self.loop.xs
        self.first_sum = len(self.results) - self.loop.sums

    def row(self, step: int) -> int:
        return self.loop.steps[step]

    def in_order(self, stack: NDArray[Any]) -> NDArray[Any]:
        return stack[::-1] if self.loop.reverse else stack

    def stack_of(self, carry: int) -> int:
        """The result that holds this carry as each step found it."""
        return self.body.outputs.index(carry, self.loop.carries)

    def _spread(self, flags: list[bool]) -> list[bool]:
        found = reached(self.body, self.loop, flags, differentiably=True)
        return [number in found for number in range(len(flags))]

    def of_step(self, operands: Sequence[Any], results: Sequence[Any], step: int) -> Values:
        """A step's operands from those of the whole loop and its results; or their tangents."""
        _, xs, constants = self.loop.operands(operands)
        stacks = [*(results[self.stack_of(n)] for n in range(self.loop.carries)), *xs]
        return [*(None if x is None else x[self.row(step)] for x in stacks), *constants]

    def arguments(self, step: int) -> Values:
        return self.of_step(self.values, self.results, step)

    def seeds(self, step: int) -> Values:
        carries, ys, sums = self.loop.results(self.bar)
        if step < self.last:
            found = self.carry_adjoints
            carries = [found[n][step + 1] if n in found else None for n in range(len(carries))]
        return [*carries, *(None if y is None else y[self.row(step)] for y in ys), *sums]

    def name(self, number: int) -> str | None:
        if number >= self.first_constant:
            return super().name(number)
        word, at, count = "state", number, self.loop.carries
        if number >= count:
            word, at, count = "row", number - count, self.loop.xs
        return word if count == 1 else f"{word}[{at}]"

    def where(self, step: int) -> Parent:
        return Parent(self.history, self.position, self.row(step))

    @functools.cached_property
    def carry_adjoints(self) -> dict[int, NDArray[np.float64]]:
        """The adjoint of each carry as it enters each step."""
        carries = [n for n in range(self.loop.carries) if self.varied[n]]
        return self.shifts({n: shape_of(self.values[n]) for n in carries})

    def shifts(self, shapes: dict[int, tuple[int, ...]]) -> dict[int, NDArray[np.float64]]:
        """For some operands, the derivative in a shift of this shape, made in each step alone.

        The sweep keeps no adjoints of steps. This finds them all in one more, at native speed.
        """
        if not shapes:
            return {}
        loop, stop = self.loop, self.first_constant
        carries, xs, constants = loop.operands(self.values)

        def step(state: Values, rows: Values) -> tuple[Values, Values, Values]:
            arguments = [*state, *rows[: loop.xs], *constants]
            for number, shift in zip(shapes, [*state, *rows][stop:], strict=True):
                arguments[number] = arguments[number] + shift
            return loop.results(self.body(*arguments))

        def shifted(shifts: Values) -> Values:
            outer, rows = recording_of(shifts), [*xs, *shifts]
            parts = record_loop(step, carries, rows, outer, loop.length, loop.reverse).run()
            return [each for part in parts for each in part]

        # Adding minus zero changes no number, not even the sign of a zero.
        zeros = [np.full((loop.length, *shape), -0.0) for shape in shapes.values()]
        with np.errstate(all="ignore"):
            found = adjoints_through(shifted, zeros, [True] * len(zeros), self.bar)
        return dict(zip(shapes, map(self.in_order, found), strict=True))


def inside_of(history: History, position: int) -> Inside | None:
    node = history.recording.nodes[position]
    if not isinstance(node.params.get("body"), Body):
        return None
    return (Steps if is_scan(node) else Inside)(history, position)


def holder_of(history: History, position: int) -> tuple[int, int | None]:
    """The node that computed this one, and which of its several results this is."""
    operation, _, operands, params, _ = history.recording.nodes[position]
    if operation is ITEM and operands[0] >= history.start:
        return operands[0], params["index"]
    return position, None


def opened(history: History, position: int, row: int | None) -> History:
    """What `Tape.inside` shows: a tape that stands alone."""
    position, _ = holder_of(history, position)
    inside, subject, step = inside_of(history, position), mention(history, position), 0
    if inside is None:
        raise TapeError(
            f"{subject} has no recorded inside. A scan has one, and so has a checkpoint unless it "
            "wraps outside code or its own adjoint made a recording needless."
        )
    if isinstance(inside, Steps):
        if row is None:
            raise TapeError(f"Say which step of {subject} to show, from 0 to {inside.last}.")
        if not -inside.loop.length <= operator.index(row) <= inside.last:
            raise IndexError(f"There is no step {row}: they run from 0 to {inside.last}.")
        step = inside.loop.steps.index(int(row) % inside.loop.length)
    elif row is not None:
        raise TapeError(f"{subject} is a checkpoint, which has no steps.")
    inner = inside.open(step, swept=True)
    if inner is None:
        raise TapeError(f"{subject} takes another Python branch here than the one it recorded.")
    inner.parent = None
    if history.outputs and not inner.outputs:
        inner.unswept = "the latest sweep did not go through these operations"
    return inner
