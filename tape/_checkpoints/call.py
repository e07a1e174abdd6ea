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
from .._numpy.labelled import NOT_IN_PANDAS, Labels, bare, is_pandas, labels_of, with_labels
from .places import COLLECTION, DICT, Contents, same
from .state import State

Function = Callable[..., Any]
RECOMPUTED = "recomputed"  # names the inputs of a checkpoint that is recorded again


class UserOperation(Operation):
    pure = False


class _Operand:
    """Marks where an Active stood among the arguments."""


class _Shared:
    """A list or a dict of constants. The body gets the caller's own, as it does off the tape."""

    def __init__(self, container: object) -> None:
        self.container = container


def _template(tree: Any) -> Any:
    """An argument, with a mark in place of each Active."""
    if not isinstance(tree, tuple | list | dict):
        return _Operand() if isinstance(tree, Active) else private(tree)
    found = leaves(tree)
    is_copied = type(tree) in (list, dict) and any(map(is_array, found))
    if not (isinstance(tree, tuple) or is_copied or any(isinstance(x, Active) for x in found)):
        return _Shared(tree)
    if isinstance(tree, dict):
        return {key: _template(branch) for key, branch in tree.items()}
    branches = list(map(_template, tree))
    if isinstance(tree, list):
        return branches
    return type(tree)(*branches) if hasattr(tree, "_fields") else tuple(branches)


def _constant(leaf: Any) -> Any:
    return leaf.container if type(leaf) is _Shared else private(leaf)


def _copies_of_scalars(template: Any, tree: Any) -> Iterator[Any]:
    """The copied lists and dicts that hold no array. Off the tape, the body gets the originals."""
    if isinstance(template, tuple | list | dict):
        if not (isinstance(tree, tuple) or any(map(is_array, leaves(tree)))):
            yield tree
        for key in template if isinstance(template, dict) else range(len(template)):
            yield from _copies_of_scalars(template[key], tree[key])


def _entries(container: Any) -> Contents:
    return (DICT if isinstance(container, dict) else COLLECTION).read(container)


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
        self._args = _template(tuple(args))
        self._kwargs = {key: _template(value) for key, value in kwargs.items()}
        # The body gets a copy of a list or a dict of Actives. It may change one that it returns.
        self.changes_argument = False
        self.returned: int | None = None
        self.outputs: Any = None  # the shape of the result's tree, once known
        self.operand_labels = [labels_of(x) for x in leaves(args) if isinstance(x, Active)]
        self.result_labels: list[Labels | None] = []
        # Arrays among the arguments are copied, but other objects can change later.
        constants = leaves((self._args, self._kwargs))
        self.objects = [
            x.container if type(x) is _Shared else x
            for x in constants
            if not isinstance(x, _Operand | np.ndarray)
        ]
        self.roots: list[Any] = [*functions, *self.objects]  # of all the state that it can read

    def run(self, operands: Sequence[Any]) -> list[Any]:
        """The body's results, for plain or Active operands."""
        if any(isinstance(each, Active) for each in operands):
            result = self.invoke(operands)
        else:
            with off_tape():
                result = self.invoke(operands)
            self.refuse_closure(result)
        self.outputs = map_leaves(lambda _: True, result)
        results = leaves(result)
        if any(each is None for each in results):
            raise TapeError(f"{self.name} returned None, but must return numbers or arrays.")
        self._keep_labels(list(map(labels_of, results)))
        return [operand_from(bare(each)) for each in results]

    def invoke(self, operands: Sequence[Any], *leading: Any) -> Any:
        """The body's own result. Its arguments have the labels that they had at the call."""

        def result(labelled: bool) -> Any:
            arguments = self.arguments(operands, labelled=labelled)
            copies = [(x, _entries(x)) for x in _copies_of_scalars(self._args, arguments)]
            found = self.body(*map(private, leading), *arguments, **self.keywords())
            for changed in (x for x, held in copies if not same(held, _entries(x))):
                places = [at for at, x in enumerate(arguments) if x is changed is found]
                self.returned = places[0] if places else self.returned
                self.changes_argument |= not places
            return found

        pairs = zip(operands, self.operand_labels, strict=True)
        if not any(labels and not isinstance(each, Active) for each, labels in pairs):
            return result(labelled=True)
        # An Active with labels also does what only an array can, such as `x[:, None]`.
        before = State(self.roots, thorough=False)
        try:
            return result(labelled=True)
        except NOT_IN_PANDAS as error:
            if isinstance(error, TapeError) or not before.restore():
                raise
        return result(labelled=False)

    def _keep_labels(self, found: list[Labels | None]) -> None:
        """The code after the call was recorded with the first labels that the results had."""
        known = self.result_labels if len(self.result_labels) == len(found) else found
        for first, now in zip(known, found, strict=True):
            if first and now and first != now:
                raise TapeError(
                    f"{self.name} returned the labels {first} at first, and now {now}. Return "
                    "them in a fixed order, or return .to_numpy()."
                )
        self.result_labels = [first or now for first, now in zip(known, found, strict=True)]

    def arguments(self, operands: Sequence[Any], *, labelled: bool) -> tuple[Any, ...]:
        """The arguments again, as copies that the function may change."""
        supply = (private(bare(each)) for each in operands)
        given = map(with_labels, supply, self.operand_labels) if labelled else supply
        return map_leaves(
            lambda leaf: next(given) if type(leaf) is _Operand else _constant(leaf), self._args
        )

    def keywords(self) -> dict[str, Any]:
        return map_leaves(_constant, self._kwargs)

    def tangents(self, given: Sequence[Any]) -> tuple[Any, ...]:
        """A tangent for each argument: those `given` for the operands, and zero for constants."""
        supply = iter(given)

        def tangent(leaf: Any) -> Any:
            if type(leaf) is _Operand:
                return next(supply)
            if type(leaf) is _Shared:
                return map_leaves(tangent, leaf.container)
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
    return leaf.copy() if is_array(leaf) and leaf.ndim else leaf


def is_array(leaf: object) -> bool:
    return (
        bool(leaf.ndim)
        if isinstance(leaf, Active)
        else isinstance(leaf, np.ndarray) or is_pandas(leaf)
    )


def is_float(value: Any) -> bool:
    """Whether it is a float or an array of them. A tuple of results is neither."""
    dtype = getattr(value, "dtype", None)
    return isinstance(value, float) if dtype is None else dtype.kind == "f"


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
