"""`compile`: record a function once, and replay it on new inputs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._checkpoints.call import private
from .._checkpoints.pinned import UnseenChange
from .._checkpoints.state import State
from .._core.active import Active, plain, wrap
from .._core.body import GuardFailed
from .._core.errors import TapeError
from .._core.recording import Recording, current
from .._core.trees import leaves, map_leaves
from .._core.window import Window
from .._numpy.records import STATES, join
from .dataclass_inputs import DataclassInputs
from .function import NativeFunction
from .signature import Signature, is_input

_MOST_BRANCHES = 16  # recordings kept for one set of shapes
_MOST_SIGNATURES = 64
_RAISING_ON_FLOATS = {"divide", "floor_divide", "remainder", "power"}
_FLOAT_ERRORS = {
    "ArithmeticError",
    "OverflowError",
    "ZeroDivisionError",
    "RuntimeWarning",
    "Warning",
}


def compile(f: Callable[..., Any]) -> Callable[..., Any]:
    """Record `f` on its first call, and replay that natively on later ones.

    Floats and float arrays among the arguments (in containers and dataclasses too) are the inputs.
    It records again when a shape, any other argument, or the outcome of an `if` changes. What `f`
    reads from elsewhere, such as a global, is frozen when it is recorded. Where a replay could
    differ from `f`, as when `f` catches an exception, it calls `f` itself.
    """
    return _compiled(f, DataclassInputs(f, _compiled))


def _compiled(f: Callable[..., Any], records: DataclassInputs | None = None) -> Callable[..., Any]:
    # None stands for a function that cannot be replayed with such arguments.
    recorded: dict[Hashable, list[_Replay] | None] = {}

    def directly(args: Any, kwargs: Any) -> Any:
        args, kwargs = map_leaves(private, (args, kwargs))
        return f(*args, **kwargs)

    def first(signature: Signature, args: Any, kwargs: Any) -> Any:
        if len(recorded) >= _MOST_SIGNATURES:
            recorded.clear()
        state = State([f, *signature.objects], thorough=False)
        if state.traps_floating_point or (state.has_handler and state.names & _FLOAT_ERRORS):
            recorded[signature.key] = None  # native arithmetic raises nothing
            return directly(args, kwargs)
        recording = Recording(replayed=True)
        try:
            call = _Recorded(f, args, kwargs, recording, state.has_handler)
        except TapeError as error:
            has_moved_on = isinstance(error, UnseenChange) and not state.is_restorable
            if has_moved_on or not recording.hides_state:
                raise
            recorded[signature.key] = None
            state.restore()
            return directly(args, kwargs)
        if call.has_handler and not (call.is_finite and _is_finite(call.values())):
            state.restore()
            return directly(args, kwargs)
        if recording.hides_state and recording.error is None:
            recorded[signature.key] = None
        if recording.hides_state or recording.error is not None or signature.has_changed():
            return call.values()
        branch = _Replay(call)
        try:
            result = branch(signature.inputs)
        except GuardFailed:  # a branch on a NaN, or on a tie that rounds the other way natively
            return call.values()
        others = recorded.get(signature.key) or []
        recorded[signature.key] = [branch, *others[: _MOST_BRANCHES - 1]]
        return result

    @functools.wraps(f)
    def replay(*args: Any, **kwargs: Any) -> Any:
        return call(args, kwargs, records)

    def call(args: Any, kwargs: Any, records: DataclassInputs | None = None) -> Any:
        signature = Signature((args, kwargs))
        inputs = signature.inputs
        if current.recording is not None or any(isinstance(each, Active) for each in inputs):
            return f(*args, **kwargs)  # an outer level needs to see the operations
        if signature.objects and records and records.applies_to(signature.objects):
            return records.call(args, kwargs, call)
        branches = recorded.get(signature.key, []) if signature.is_known else None
        if branches is None:
            return directly(args, kwargs)
        for number, branch in enumerate(branches):
            try:
                result = branch(inputs)
            except GuardFailed:
                continue
            except Exception:  # `f` may catch it, and otherwise raises it with its own traceback
                break
            if branch.has_handler and not _is_finite(result):
                break  # Python's floats may have raised where native ones did not
            if number:
                recorded[signature.key] = [branch, *branches[:number], *branches[number + 1 :]]
            return result
        else:
            return first(signature, args, kwargs)
        return directly(args, kwargs)

    return replay


def _is_finite(result: Any) -> bool:
    return all(
        np.isfinite(each).all() for each in leaves(STATES.split(result)[1]) if is_input(each)
    )


def _has_finite_scalars(recording: Recording) -> bool:
    """Where these are not finite, Python's floats raise. The test is a guard on each replay."""
    found = [
        wrap(recording, position)
        for position, (operation, value, *_) in enumerate(recording.nodes)
        if type(value) is float and operation.name in _RAISING_ON_FLOATS
    ]
    return not found or bool(np.all(np.isfinite(np.stack(found))))


class _Recorded:
    """One call of the function on Actives."""

    def __init__(
        self, f: Callable[..., Any], args: Any, kwargs: Any, recording: Recording, has_handler: bool
    ) -> None:
        self.recording = recording
        self.has_handler = has_handler  # whether the function may catch an exception
        with Window(recording) as window:
            args, kwargs = map_leaves(
                lambda leaf: window.input(leaf) if is_input(leaf) else private(leaf), (args, kwargs)
            )
            self.inputs = list(range(len(recording.nodes)))
            self.skeleton, self.result = STATES.split(f(*args, **kwargs))
            self.is_finite = not has_handler or _has_finite_scalars(recording)
        self.actives = [leaf for leaf in leaves(self.result) if isinstance(leaf, Active)]
        for active in self.actives:
            window.check(active)

    def values(self) -> Any:
        return join(self.skeleton, map_leaves(lambda leaf: private(plain(leaf)), self.result))


class _Replay:
    """One recording of the function, ready to run."""

    def __init__(self, call: _Recorded) -> None:
        self.has_handler, self._skeleton = call.has_handler, call.skeleton
        self._result = map_leaves(lambda x: Active if isinstance(x, Active) else x, call.result)
        self._function = NativeFunction(call.recording, call.inputs, call.actives, is_repeated=True)

    def __call__(self, inputs: list[Any]) -> Any:
        values = iter(self._function(inputs))
        result = map_leaves(lambda x: next(values) if x is Active else private(x), self._result)
        return join(self._skeleton, result)
