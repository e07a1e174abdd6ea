"""A user's function as recordings, which SciPy can call on plain numbers as often as it likes.

The function may close over Actives and branch in Python. It is recorded at the first point that
SciPy tries, and again wherever it takes a new branch. Each recording is a `Piece`, and the Actives
and constants that the pieces use become the operands of one node.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checkpoints.call import agree, off_tape, private
from .._checkpoints.first_call import note_failure
from .._checkpoints.state import State
from .._checkpoints.tasks import Recent
from .._core.active import Active, plain, position_of
from .._core.body import Body, BodyWindow, GuardFailed, outline
from .._core.errors import TapeError
from .._core.operands import operand_from, shape_of, stored_form
from .._core.operation import GUARD, INPUT, leaf
from .._core.recording import Recording, current
from .._core.window import Window, recording_of
from .._numpy.labelled import bare
from .._numpy.views import on_tape
from .._replay.function import NativeFunction
from ._lending import lent_arrays
from ._stand_ins import Function, holds_actives

Result = TypeVar("Result")
_MOST_PIECES = 256
_PIECES_TRIED = 8  # before the function is recorded again, which finds an older piece too


class NewBranch(GuardFailed, TapeError):
    """`compile` and a `Simulation` record again when they meet it. To others it is a refusal."""


class Piece(NamedTuple):
    """One branch of the function. The body takes a point, then the operands at `places`."""

    body: Body
    places: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.body.nodes[0].value)

    def influences(self) -> set[int]:
        """The places of the operands that its result is computed from, not only chosen by."""
        reached = set(self.body.outputs)
        for position, node in reversed(list(enumerate(self.body.nodes))):
            if position in reached:
                reached.update(each for each in node.operands if type(each) is int)
        return {place for at, place in enumerate(self.places, 1) if at in reached}

    def __call__(self, x: Any, operands: Sequence[Any]) -> Any:
        point = x if shape_of(x) == self.shape else stored_form(np.reshape(x, self.shape))
        return self.body(point, *(operands[at] for at in self.places))[0]


_recordings: Recent[tuple[Body, list[Any]]] = Recent(256)
_programs: Recent[NativeFunction] = Recent(128)


def recorded(
    function: Callable[[list[Any]], Sequence[Any]], values: Sequence[Any], key: Hashable = None
) -> tuple[Body, list[Any]]:
    """One of our own functions as a Body, and the constants that it takes after these values."""

    def record() -> tuple[Body, list[Any]]:
        with BodyWindow(None) as window, np.errstate(all="ignore"):
            return window.finish(function(list(map(window.argument, values))))

    return record() if key is None else _recordings.get((key, *map(outline, values)), record)


class Runner:
    """Applies Bodies to plain values, and compiles one that has run more than `patience` times.

    Each solve has a Runner of its own, so its digits do not depend on what ran before it.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._runs: dict[Body, int] = {}
        self._native: dict[Body, NativeFunction] = {}

    def __call__(self, body: Body, values: Sequence[Any]) -> list[Any]:
        if body not in self._native:
            runs = self._runs[body] = self._runs.get(body, 0) + 1
            is_short = runs * (len(body.nodes) - body.arity) < 100 * self._patience
            if runs <= self._patience or is_short or not body.is_pure:
                return body(*values)
            self._native[body] = _programs.get(body, lambda: _compiled(body, values))
        return self._native[body](values)


def _compiled(body: Body, values: Sequence[Any]) -> NativeFunction:
    recording = Recording(replayed=True)
    with Window(recording):
        inputs = [leaf(recording, INPUT, stored_form(each)) for each in values]
        outputs = [on_tape(each, inputs[0]) for each in body(*inputs)]
    return NativeFunction(recording, range(len(inputs)), outputs, is_repeated=True)


class Lookup:
    """The function of a plain point, from whichever of its pieces holds there."""

    _depth: int | None = None

    def __init__(
        self, title: str, pieces: Sequence[Piece], values: list[Any], patience: int = 30
    ) -> None:
        self.title, self.values = title, values
        self.pieces = list(pieces)  # the last one that held comes first
        self.run = Runner(patience)

    def __call__(self, x: Any) -> Any:
        x = x if type(x) is float else stored_form(np.array(x, dtype=float))
        for number, piece in enumerate(self.pieces[: self._depth]):
            try:
                result = self._apply(piece, x)
            except GuardFailed:
                continue
            if number:
                self.pieces.insert(0, self.pieces.pop(number))
            return private(result)
        return self._missing(x)

    def _apply(self, piece: Piece, x: Any) -> Any:
        if shape_of(x) != piece.shape:
            raise GuardFailed
        return self.run(piece.body, [x, *[self.values[at] for at in piece.places]])[0]

    def _missing(self, x: Any) -> Any:
        raise NewBranch(
            f"The function given to {self.title} takes a Python branch at {x} that it did not "
            "take when it was recorded. Write that branch with np.where."
        )

    def piece_at(self, x: Any) -> Piece:
        """The piece that holds at `x`, which is reshaped as the function last had it."""
        self(np.reshape(plain(x), self.pieces[0].shape) if self.pieces else plain(x))
        return self.pieces[0]


class Traced(Lookup):
    """A Lookup that records the pieces as it needs them."""

    _depth = _PIECES_TRIED

    def __init__(self, tracer: Tracer, function: Function, patience: int) -> None:
        super().__init__(tracer.title, (), tracer.values, patience)
        self._tracer, self.function = tracer, function

    def _apply(self, piece: Piece, x: Any) -> Any:
        try:
            return super()._apply(piece, x)
        except (ArithmeticError, LookupError, ValueError):  # the function itself may catch it
            raise GuardFailed from None

    def _missing(self, x: Any) -> Any:
        piece, result = self._tracer.record(self.function, x)
        self.pieces = [piece, *(each for each in self.pieces if each != piece)][:_MOST_PIECES]
        return private(result)


class _Unrecordable(Exception):
    """It may still run on plain numbers. Its cause is the function's own error."""


class _MetActive(Exception):
    pass


class Tracer:
    """Records the functions of one call to SciPy, and collects their operands."""

    def __init__(self, title: str, outer: Recording, state: State) -> None:
        self.title, self.outer, self._state = title, outer, state
        self.operands: list[Any] = []
        self.values: list[Any] = []
        self._written: list[object] = []  # what the functions change outside them
        self._places: dict[Hashable, int] = {}

    def place(self, operand: Any) -> int:
        """Where an Active or a constant stands among the operands."""
        key: Hashable
        if isinstance(operand, Active):
            key = position_of(operand), operand._recording
            operand = on_tape(operand, operand)  # which a later assignment does not move
        else:
            key = operand.hex() if type(operand) is float else id(operand)
        if key not in self._places:
            self._places[key] = len(self.operands)
            self.operands.append(operand)
            self.values.append(plain(operand))
        return self._places[key]

    def record(self, function: Function, x: Any) -> tuple[Piece, Any]:
        """A trial leaves no trace: whatever the function has changed is put back."""
        window = BodyWindow(self.outer)
        try:
            with window, lent_arrays(self._state, window.recording, self._written):
                point = window.argument(x)
                result = operand_from(bare(function(private(point))))
                if window.recording.error is not None:  # an exception has steered the function
                    GUARD(point, reason="except")
                    window.recording.note_hidden_state()
                body, constants = window.finish([result])
                return Piece(body, tuple(map(self.place, constants))), plain(result)
        except TypeError as error:
            raise _Unrecordable from error
        finally:
            window.recording.close()
            if changes := self._state.changes():
                self._written[:] = changes
                self._state.restore()

    def repeat_effects(self, function: Traced, x: Any) -> None:
        """Later code may read what the function stored, so it runs once more, at the solution."""
        if self._written:
            piece = function.piece_at(x)
            result = function.function(private(stored_form(np.reshape(x, piece.shape))))
            if not agree(operand_from(bare(result)), piece(plain(x), self.values)):
                raise TapeError(
                    f"The function given to {self.title} writes to an array outside it and reads "
                    "that through another view, or changes what it reads. Work on a copy."
                )


def watched(function: Function) -> Function:
    """For a search on plain numbers, which must stop if the function does use an Active."""

    def call(*args: Any, **kwargs: Any) -> Any:
        result = function(*args, **kwargs)
        if holds_actives(result):
            raise _MetActive
        return result

    call.__wrapped__ = function  # type: ignore[attr-defined]
    return call


def with_tracer(
    title: str,
    arguments: Any,
    actives: Sequence[Active],
    traced: Callable[[Tracer], Result],
    plainly: Callable[[], Result],
) -> Result:
    """`traced(tracer)` if the call involves an Active, and else `plainly()`.

    `actives` are those among the `arguments`. Others may be anywhere that its functions can reach.
    """
    outer = recording_of(actives) or current.recording
    assert outer is not None
    state = State([arguments], thorough=False)

    def attempt() -> Result:
        tracer = Tracer(title, outer, state)
        try:
            with np.errstate(all="ignore"):
                return traced(tracer)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            note_failure(error, [x for x in tracer.operands if isinstance(x, Active)])
            raise

    failure = None
    if actives or any(outer.lies_within(each._recording) for each in state.actives):
        try:
            return attempt()
        except _Unrecordable as error:
            failure = error.__cause__
    if not actives:
        with suppress(_MetActive), off_tape():
            return plainly()
        state.restore()
    try:
        if failure is None:
            return attempt()
    except _Unrecordable as error:
        failure = error.__cause__
    assert failure is not None
    raise failure
