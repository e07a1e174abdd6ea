"""`Operation`: how to compute one kind of node, and how to differentiate it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .active import Active, wrap
from .dispatch import RULES
from .errors import TapeError
from .recording import NO_PARAMS, Recording
from .trees import leaves

OPERATIONS: dict[str, Operation] = {}


class Part(NamedTuple):
    """An adjoint for `operand[key]` only. Padding each with zeros would take quadratic time."""

    key: Any
    adjoint: Any


class Operation:
    """A function of arrays that becomes one node when any operand is Active.

    - `evaluate(*values, **params)` computes it in NumPy.
    - `pull(y_bar, y, operands, wanted, **params)` gives an adjoint, a `Part` or None for each
      operand. The sweep undoes broadcasting. An operation with no `pull` has no derivative.
    - `push(tangents, y, operands, **params)` gives the result's tangent; None stands for zero.
    - `expand(*operands, **params)`, if given, is the same function in simpler operations, for
      native replay. With neither this nor a kernel, replay calls `evaluate`: on a block of
      paths along a leading axis if `takes_blocks`, else path by path.
    """

    partials: tuple[Any, ...] | None = None  # see `Elementwise`
    jumps = False  # whether the result jumps as the operands move
    has_own_adjoint = True  # False where its derivative is that of `expand`, jumps and all
    pure = True  # False where user code runs, which may do something else next time

    def __init__(
        self,
        name: str,
        evaluate: Callable[..., Any],
        pull: Callable[..., Sequence[Any]] | None = None,
        push: Callable[..., Any] | None = None,
        *,
        expand: Callable[..., Any] | None = None,
        takes_blocks: bool = False,
    ) -> None:
        self.name, self.evaluate = name, evaluate
        self.pull: Any = pull
        self.push: Any = push
        self.expand, self.takes_blocks = expand, takes_blocks
        self.differentiable = pull is not None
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
                raise two_tapes_error()
            if arg._storage is not None:
                arg._settle()
            operands.append(arg._node)
            values.append(arg._value)
        value = stored_form(self.evaluate(*values, **params))
        return wrap(recording, recording.append(self, value, tuple(operands), params or NO_PARAMS))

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


def stored_form(value: Any) -> Any:
    """Scalars are kept as Python floats, on which arithmetic is three times faster."""
    if type(value) is np.ndarray and not value.ndim:
        value = value[()]
    return float(value) if type(value) is np.float64 else value


def operand_from(arg: Any) -> Any:
    """An Active, or a constant that later changes to the caller's array cannot reach."""
    if isinstance(arg, Active) or type(arg) is float:
        return arg
    if type(arg) is int and abs(arg) < 2**63:
        return np.int64(arg)
    if type(arg) is np.ndarray:
        if not arg.flags.writeable and arg.base is None and arg.dtype == float and arg.ndim:
            return arg
    elif isinstance(arg, list | tuple):
        if any(isinstance(leaf, Active) for leaf in leaves(arg)):
            return RULES[np.stack](arg)
    elif isinstance(arg, np.ma.MaskedArray | np.matrix):
        raise TapeError(f"A {type(arg).__name__} cannot go on a tape. Pass a plain ndarray.")
    array = np.asarray(float(arg) if type(arg) is int else arg)
    if array.dtype.kind == "O" and any(isinstance(entry, Active) for entry in array.flat):
        return RULES[np.stack](list(array.flat)).reshape(array.shape)
    dtype = {"f": float, "i": np.int64, "u": np.int64, "b": bool}.get(array.dtype.kind)
    if dtype is None:
        raise TapeError(
            f"A tape holds real numbers, but got {type(arg).__name__} of dtype {array.dtype}. "
            "Convert it to float."
        )
    array = array.astype(dtype)
    array.flags.writeable = False
    return stored_form(array)


def leaf(recording: Recording, operation: Operation, value: Any, **params: Any) -> Any:
    """A node with no operands."""
    return wrap(recording, recording.append(operation, value, (), params))


def shape_of(value: Any) -> tuple[int, ...]:
    return getattr(value, "shape", ())


def _identity(value: Any, **_: Any) -> Any:
    return value


def _pass_adjoint(bar: Any, *_: Any, **__: Any) -> tuple[Any]:
    return (bar,)


# An input has one operand where it is itself a result on an enclosing tape.
INPUT = Operation("input", _identity, _pass_adjoint, lambda tangents, *_, **__: tangents[0])
CONSTANT = Operation("constant", _identity)
GUARD = RULES["guard"] = Operation("guard", _identity)
STOP_GRADIENT = Operation("stop_gradient", _identity)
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
