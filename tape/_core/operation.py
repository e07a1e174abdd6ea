"""`Operation`: how to compute one kind of node, and how to differentiate it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .active import Active, position_of, wrap
from .errors import TapeError
from .operands import operand_from, stored_form
from .recording import NO_PARAMS, Recording

OPERATIONS: dict[str, Operation] = {}
_NUMERICAL_ERRORS = (ArithmeticError, Warning, np.linalg.LinAlgError)


class Part(NamedTuple):
    """An adjoint for `operand[key]` only. Padding each with zeros would take quadratic time."""

    key: Any
    adjoint: Any
    place: Any = None  # adds the parts of an array into zeros; those of a tuple need nothing


class Operation:
    """A function of arrays that becomes one node when any operand is Active.

    - `evaluate(*values, **params)` computes it in NumPy.
    - `vjp(y_bar, y, operands, wanted, **params)` gives an adjoint, a `Part` or None for each
      operand. The sweep undoes broadcasting. An operation with no `vjp` has no derivative.
    - `jvp(tangents, y, operands, **params)` gives the result's tangent; None stands for zero.
    - `expand(*operands, **params)`, if given, is the same function in simpler operations, for
      native replay. With neither this nor a kernel, replay calls `evaluate`: on a block of
      paths along a leading axis if `takes_blocks`, else path by path.
    """

    partials: tuple[Any, ...] | None = None  # see `Elementwise`
    jumps = False  # whether the result jumps as the operands move
    has_own_adjoint = True  # False where its derivative is that of `expand`, jumps and all
    may_raise = False  # whether some operands make `evaluate` raise, which a replay must not skip
    pure = True  # False where user code runs, which may do something else next time

    def __init__(
        self,
        name: str,
        evaluate: Callable[..., Any],
        vjp: Callable[..., Sequence[Any]] | None = None,
        jvp: Callable[..., Any] | None = None,
        *,
        expand: Callable[..., Any] | None = None,
        takes_blocks: bool = False,
        may_raise: bool = False,
    ) -> None:
        self.name, self.evaluate, self.may_raise = name, evaluate, may_raise or self.may_raise
        self.vjp: Any = vjp
        self.jvp: Any = jvp
        self.expand, self.takes_blocks = expand, takes_blocks
        self.differentiable = vjp is not None
        if self.pure:
            OPERATIONS[name] = self

    def __call__(self, *args: Any, **params: Any) -> Any:
        recording = None
        for arg in args:
            if isinstance(arg, Active):
                recording = arg._recording
                break
            if type(arg) is list or type(arg) is tuple:
                return self(*map(operand_from, args), **params)
        if recording is None:
            return self.evaluate(*args, **params)
        operands, values = [], []
        for arg in args:
            if not isinstance(arg, Active):
                arg = arg if type(arg) is float else operand_from(arg)
                if not isinstance(arg, Active):
                    operands.append(arg)
                    values.append(arg)
                    continue
            if arg._recording is not recording:
                return self(*on_one_recording(args), **params)
            if arg._storage is not None:
                arg._settle()
                if arg._recording is not recording:  # a body has assigned to it
                    return self(*on_one_recording(args), **params)
            operands.append(arg._node)
            values.append(arg._value)
        try:
            value = stored_form(self.evaluate(*values, **params))
        except Exception as error:
            # Other errors, such as shapes that do not fit, are the same for any values.
            if self.may_raise or isinstance(error, _NUMERICAL_ERRORS):
                recording.note_failure(error, operands)
            raise
        return wrap(recording, recording.append(self, value, tuple(operands), params or NO_PARAMS))

    def title(self, params: dict[str, Any]) -> str:
        """What listings and messages call a node. A checkpoint goes by its function's name."""
        return params.get("title", self.name)

    def __repr__(self) -> str:
        return f"<operation {self.name}>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (_by_name, (self.name,)) if self.pure else super().__reduce_ex__(protocol)


def _by_name(name: str) -> Operation:
    return OPERATIONS[name]


def two_tapes_error() -> TapeError:
    return TapeError(
        "These Actives are on different tapes. To differentiate through both, open one inside "
        "the other's `with` block, in the same thread. To treat one as a constant, use its "
        ".value; in tape.simulate and tape.compile, pass it as an input."
    )


def on_one_recording(args: Sequence[Any]) -> list[Any]:
    """The operands, with those from outside a body captured by it."""
    operands = list(map(operand_from, args))
    actives = [each for each in operands if isinstance(each, Active)]
    for active in actives:
        active._settle()
    recording = actives[0]._recording
    for active in actives:
        if active._recording.lies_within(recording):
            recording = active._recording
    return [captured(each, recording) if isinstance(each, Active) else each for each in operands]


def captured(active: Active, recording: Recording) -> Any:
    """`active` as a node of `recording`, which must be its own or that of a body within it."""
    key = position_of(active), active._recording
    if key[1] is recording:
        return active
    if not recording.lies_within(key[1]):
        raise two_tapes_error()
    if key not in recording.captured:
        recording.captured[key] = recording.append(CAPTURE, active._value, (), NO_PARAMS)
    return wrap(recording, recording.captured[key])


def leaf(recording: Recording, operation: Operation, value: Any, **params: Any) -> Any:
    """A node with no operands."""
    return wrap(recording, recording.append(operation, value, (), params))


def computed(operation: Operation, value: Any, args: Sequence[Any], **params: Any) -> Any:
    """The node `operation(*args, **params)`, where its `value` is known already."""
    args = on_one_recording(args)
    recording = next(each._recording for each in args if isinstance(each, Active))
    operands = tuple([each._node if isinstance(each, Active) else each for each in args])
    return wrap(recording, recording.append(operation, value, operands, params))


def _identity(value: Any, **_: Any) -> Any:
    return value


def _require(holds: Any, error: type[Exception], message: str) -> Any:
    if not np.all(holds):
        raise error(message)
    return holds


def _pass_adjoint(bar: Any, *_: Any, **__: Any) -> tuple[Any]:
    return (bar,)


# An input has one operand where it is itself a result on an enclosing tape.
INPUT = Operation("input", _identity, _pass_adjoint, lambda tangents, *_, **__: tangents[0])
CAPTURE = Operation("capture", _identity, _pass_adjoint)
CONSTANT = Operation("constant", _identity)
GUARD = Operation("guard", _identity)
STOP_GRADIENT = Operation("stop_gradient", _identity)
# It raises `error(message)` unless every entry of its operand is true, on a replay too.
REQUIRE = Operation("require", _require, takes_blocks=True, may_raise=True)
# An operation with several results has a tuple for a value, which these nodes take apart.
ITEM = Operation(
    "item",
    lambda results, index: results[index],
    lambda bar, y, operands, wanted, index: (Part(index, bar),),
    lambda tangents, y, operands, index: tangents[0][index],
)


def unpack(results: Any) -> tuple[Any, ...]:
    if not isinstance(results, Active):
        return results
    return tuple(ITEM(results, index=index) for index in range(len(results._value)))
