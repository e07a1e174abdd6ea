"""For `compile`: the floats in a dataclass are inputs, unless the function cannot take them so.

Otherwise the whole object is a constant, and a change to it makes a new recording.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from .._checkpoints.state import State
from .._core.active import Active, position_of
from .._core.trees import leaves
from .._numpy.records import Splitter, is_dataclass, is_float, join

Function = Callable[..., Any]
_FLOATS = Splitter(is_float)
_TYPE_TESTS = {"isinstance", "isscalar", "type"}


class _Declined(Exception):
    """The call must be made on the caller's own objects."""


@dataclasses.dataclass
class _Held:
    """Keeps a skeleton from being read as arguments: it is watched for changes as a whole."""

    value: Any


class DataclassInputs:
    def __init__(self, f: Function, compile: Callable[[Function], Function]) -> None:
        self._f = f
        self._is_suitable: bool | None = None

        def on_numbers(numbers: Any, skeleton: _Held) -> Any:
            return self._record(numbers, skeleton.value)

        on_numbers.__wrapped__ = f  # type: ignore[attr-defined]
        self._compiled = compile(on_numbers)

    def applies_to(self, objects: list[Any]) -> bool:
        if not any(is_dataclass(x) and _FLOATS.split(x)[1] is not None for x in objects):
            return False
        if self._is_suitable is None:  # a type test may tell an Active from a float
            self._is_suitable = _TYPE_TESTS.isdisjoint(State([self._f], thorough=False).names)
        return self._is_suitable

    def call(self, args: Any, kwargs: Any, otherwise: Function) -> Any:
        skeleton, numbers = _FLOATS.split((args, kwargs))
        with contextlib.suppress(_Declined):
            return self._compiled(numbers, _Held(skeleton))
        return otherwise(args, kwargs)

    def _record(self, numbers: Any, skeleton: Any) -> Any:
        if not any(isinstance(each, Active) for each in leaves(numbers)):
            raise _Declined
        args, kwargs = join(skeleton, numbers)
        # The function gets copies of the dataclasses, so the caller would not see them change.
        copies = State(
            [each for each in leaves((args, kwargs)) if is_dataclass(each)], thorough=False
        )
        positions, state = list(map(position_of, copies.actives)), State([self._f], thorough=False)
        try:
            result = self._f(*args, **kwargs)
            if not copies.changes() and positions == list(map(position_of, copies.actives)):
                return result
        except (TypeError, AttributeError):
            pass
        self._is_suitable = False
        copies.restore()
        state.restore()
        raise _Declined
