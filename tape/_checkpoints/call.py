"""A user's function with its Active arguments taken out, so that it can be a node."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operation import Operation
from .._core.recording import Recording, current
from .._core.trees import leaves, map_leaves
from .._core.window import Window
from .snapshot import snapshot

RECOMPUTED = "recomputed"  # names the inputs of a checkpoint that is recorded again


class UserOperation(Operation):
    pure = False


class _Operand:
    """Marks where an Active stood among the arguments."""


class Call:
    def __init__(self, name: str, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        if any(isinstance(leaf, Active) for leaf in leaves(kwargs)):
            raise TapeError(f"Pass Actives to {name} by position; keywords are for constants.")
        self.name = name
        self._args = map_leaves(
            lambda leaf: _Operand() if isinstance(leaf, Active) else private(leaf), tuple(args)
        )
        self._kwargs = map_leaves(private, kwargs)
        # The checkpoint's functions as they were at this call.
        self.body: Any = None
        self.adjoint: Any = None
        self.tangent: Any = None
        self.outputs: Any = None  # the shape of the result's tree, once known

    def first(self, functions: Sequence[Any], run: Callable[[], Any]) -> Any:
        """`run()` the call itself. Later ones get a snapshot of what it left, which includes
        anything that the body put by for its adjoint.
        """
        self.body, self.adjoint, self.tangent = functions
        result = run()
        if isinstance(result, Active):  # otherwise there is no node, and no later call
            later, (self._args, self._kwargs) = snapshot(functions, (self._args, self._kwargs))
            self.body, self.adjoint, self.tangent = later
        return result

    def arguments(self, operands: Sequence[Any]) -> tuple[Any, ...]:
        """The arguments again, as copies that the function may change."""
        supply = iter(operands)
        return map_leaves(
            lambda leaf: private(next(supply) if type(leaf) is _Operand else leaf), self._args
        )

    def keywords(self) -> dict[str, Any]:
        return map_leaves(private, self._kwargs)

    def tangents(self, given: Sequence[Any]) -> tuple[Any, ...]:
        """A tangent for each argument: those `given` for the operands, and zero for constants."""
        supply = iter(given)

        def tangent(leaf: Any) -> Any:
            if type(leaf) is _Operand:
                return next(supply)
            return np.zeros(np.shape(leaf)) if isinstance(leaf, np.ndarray | float | int) else None

        return map_leaves(tangent, self._args)

    def of_operands(self, per_argument: Any) -> list[Any]:
        """From one entry for each argument, those that belong to the operands."""
        if len(self._args) == 1 and not (type(per_argument) is tuple and len(per_argument) == 1):
            per_argument = (per_argument,)
        found: list[Any] = []
        self._collect(self._args, per_argument, found)
        return found

    def _collect(self, tree: Any, other: Any, found: list[Any]) -> None:
        count = sum(type(leaf) is _Operand for leaf in leaves(tree))
        if type(tree) is _Operand:
            found.append(other)
        elif other is None or not count:
            found.extend([None] * count)
        elif isinstance(tree, dict) and isinstance(other, dict):
            for key, branch in tree.items():
                self._collect(branch, other.get(key), found)
        elif isinstance(other, tuple | list) and len(other) == len(tree):
            for pair in zip(tree, other, strict=True):
                self._collect(*pair, found)
        else:
            raise TapeError(
                f"The adjoint of {self.name} must return a tuple with one adjoint for each of "
                f"its {len(self._args)} positional arguments, in their layout; use None for none."
            )

    def refuse_closure(self, results: Any) -> None:
        """On plain arguments, an Active result can only have come from a closure."""
        if any(isinstance(leaf, Active) for leaf in leaves(results)):
            raise TapeError(
                f"{self.name} uses an Active that is not among its arguments, whose derivative "
                "would be lost. Pass it as an argument."
            )


def private(leaf: Any) -> Any:
    if type(leaf) is float:
        return leaf
    return leaf.copy() if isinstance(leaf, np.ndarray | Active) and leaf.ndim else leaf


def is_float(value: Any) -> bool:
    return (value.dtype if isinstance(value, Active) else np.asarray(value).dtype).kind == "f"


@contextmanager
def off_tape() -> Iterator[None]:
    """So that a function's own use of `grad` adds nothing to the tape that it is a node of."""
    outer, current.recording = current.recording, None
    try:
        yield
    finally:
        current.recording = outer


def record(
    function: Callable[[list[Any]], Any],
    operands: Sequence[Any],
    varied: Sequence[bool],
    name: str | None = None,
) -> tuple[Window, list[Any], Any]:
    """Record `function` of the operands, beside them if they are Active and else on its own."""
    recording = next((each._recording for each in operands if isinstance(each, Active)), None)
    with Window(recording or Recording()) as window:
        args = [
            window.input(each, name) if is_varied else each
            for each, is_varied in zip(operands, varied, strict=True)
        ]
        inputs = [arg for arg, is_varied in zip(args, varied, strict=True) if is_varied]
        return window, inputs, function(args)


def spread(values: Sequence[Any], chosen: Sequence[bool]) -> list[Any]:
    """`values` in the chosen places, and None in the others."""
    supply = iter(values)
    return [next(supply) if is_chosen else None for is_chosen in chosen]
