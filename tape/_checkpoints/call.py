"""A user's function with its Active arguments taken out, so that it can be a node."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import Operation
from .._core.recording import Recording, current
from .._core.trees import leaves, map_leaves
from .._core.window import Window

Function = Callable[..., Any]
RECOMPUTED = "recomputed"  # names the inputs of a checkpoint that is recorded again


class UserOperation(Operation):
    pure = False


class _Operand:
    """Marks where an Active stood among the arguments."""


class Call:
    """One call of a checkpoint. Its methods take and give flat lists of values."""

    def __init__(
        self,
        name: str,
        functions: tuple[Function, Function | None, Function | None],
        args: Sequence[Any],
        kwargs: dict[str, Any],
        blocks: bool = False,
    ) -> None:
        if kwargs and any(isinstance(leaf, Active) for leaf in leaves(kwargs)):
            raise TapeError(f"Pass Actives to {name} by position; keywords are for constants.")
        self.name, self.blocks = name, blocks
        self.is_rule = False  # whether the body is another checkpoint's adjoint or tangent
        self.body, self.adjoint, self.tangent = functions
        self._args = map_leaves(
            lambda leaf: _Operand() if isinstance(leaf, Active) else private(leaf), tuple(args)
        )
        self._kwargs = map_leaves(private, kwargs)
        self.outputs: Any = None  # the shape of the result's tree, once known
        # Arrays among the arguments are copied, but other objects can change later.
        constants = leaves((self._args, self._kwargs))
        self.objects = [x for x in constants if not isinstance(x, _Operand | np.ndarray)]
        self.roots: list[Any] = [*functions, *self.objects]  # of all the state that it can read

    def run(self, operands: Sequence[Any]) -> list[Any]:
        """The body's results, for plain or Active operands."""
        if any(isinstance(each, Active) for each in operands):
            result = self.body(*self.arguments(operands), **self.keywords())
        else:
            with off_tape():
                result = self.body(*self.arguments(operands), **self.keywords())
            self.refuse_closure(result)
        self.outputs = map_leaves(lambda _: True, result)
        results = leaves(result)
        if any(each is None for each in results):
            raise TapeError(f"{self.name} returned None, but must return numbers or arrays.")
        return list(map(operand_from, results))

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
    *,
    once: bool = False,
) -> tuple[Window, list[Any], Any]:
    """Record `function` of the operands, beside them if they are Active and else on its own.

    `once` promises that nothing but one backward sweep will read the recording.
    """
    recording = next((each._recording for each in operands if isinstance(each, Active)), None)
    with Window(recording or Recording()) as window:
        window.recording.is_swept_once = once and recording is None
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


def packed(values: Sequence[Any]) -> Any:
    """A node's value: a single result as it is, and several as a tuple."""
    return values[0] if len(values) == 1 else tuple(values)


def listed(value: Any) -> list[Any]:
    return list(value) if type(value) is tuple else [value]


def agree(first: Any, second: Any) -> bool:
    """Whether two computations of one result differ by no more than rounding could explain."""
    first, second = np.asarray(plain(first), dtype=float), np.asarray(plain(second), dtype=float)
    if first.shape != second.shape:
        return False
    if (first == second).all():
        return True
    scale = np.max(np.abs(second), initial=0.0, where=np.isfinite(second))
    return np.allclose(first, second, rtol=1e-7, atol=1e-9 * scale + 1e-14, equal_nan=True)


def all_agree(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(agree, first, second))
