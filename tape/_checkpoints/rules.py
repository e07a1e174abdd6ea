"""A user's adjoint and tangent rules, as functions from one flat list of values to another."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from, shape_of, stored_form
from .._core.sweep import unbroadcast
from .._core.trees import leaves_like, rebuild
from .._numpy.labelled import NOT_IN_PANDAS, Labels, bare, labels_of, with_labels
from .absorbing import apply_absorbing
from .call import Call, Function, all_agree, is_float, private
from .state import State

Kind = Literal["adjoint", "tangent"]
KINDS: tuple[Kind, Kind] = ("adjoint", "tangent")


class Rule(NamedTuple):
    """It takes the call's `arity` operands, then its results, then the seeds.

    An adjoint has a seed for each result and gives a value for each operand. A tangent does the
    opposite.
    """

    call: Call
    kind: Kind
    function: Function
    arity: int

    def __call__(self, values: Sequence[Any], wanted: Sequence[bool] | None = None) -> list[Any]:
        """Zeros stand for the adjoints that are not `wanted`."""
        is_adjoint = self.kind == "adjoint"
        cut = (len(values) + self.arity) // 2 if is_adjoint else len(values) - self.arity
        operands, results, seeds = values[: self.arity], values[self.arity : cut], values[cut:]
        call = self.call

        def apply(seeds: list[Any], labelled: bool = False) -> list[Any]:
            own: Iterable[Any] = map(private, results)
            given = self.function(
                rebuild(call.outputs, seeds) if is_adjoint else call.tangents(seeds),
                rebuild(
                    call.outputs, map(with_labels, own, call.result_labels) if labelled else own
                ),
                *call.arguments(operands, labelled=labelled),
                **call.keywords(),
            )
            if not is_adjoint:
                found = leaves_like(call.outputs, given, f"The tangent of {call.name}")
                return list(map(self._fitted, found, results, call.result_labels))
            flags = map(is_float, operands) if wanted is None else wanted
            pairs = zip(call.of_operands(given), flags, strict=True)
            found = [forced(bar) if flag else None for bar, flag in pairs]
            return list(map(self._fitted, found, operands, call.operand_labels))

        has_labels = any(call.operand_labels) or any(call.result_labels)
        rule = functools.partial(self._either_way, apply) if has_labels else apply
        found = apply_absorbing(rule, seeds, [*results, *operands])
        if not any(isinstance(each, Active) for each in values):
            call.refuse_closure(found)
        return found

    def _either_way(
        self, apply: Callable[[list[Any], bool], list[Any]], seeds: list[Any]
    ) -> list[Any]:
        """A rule never runs off the tape, so it may be written for arrays or for pandas."""
        before, found = State(self.call.roots, thorough=False), None
        with before.restored(), suppress(*NOT_IN_PANDAS):
            found = apply(list(map(private, seeds)), True)
        try:
            by_position = apply(list(map(private, seeds)), False)
        except NOT_IN_PANDAS:
            if found is None:
                raise
            before.restore()
            return apply(seeds, True)
        if found is not None and not all_agree(found, by_position):
            raise TapeError(
                f"The {self.kind} of {self.call.name} gives one result for pandas' objects and "
                "another for arrays. Spell out axis= and ddof=, and line up the labels."
            )
        return by_position

    def trial_seeds(self, operands: Sequence[Any], results: Sequence[Any]) -> list[Any]:
        """Seeds with no pattern, so that any change in a linear rule shows in its result."""
        shapes = map(shape_of, results if self.kind == "adjoint" else operands)
        return [
            stored_form(1.5 + np.sin(number + np.arange(1.0, np.prod(shape) + 1)).reshape(shape))
            for number, shape in enumerate(shapes)
        ]

    def _fitted(self, found: Any, target: Any, labels: Labels | None) -> Any:
        shape = shape_of(target)
        if labels and shape_of(found) == shape and (own := labels_of(found)) and own != labels:
            raise TapeError(
                f"The {self.kind} of {self.call.name} returned the labels {own} for a value with "
                f"{labels}. Line them up with b.reindex_like(a)."
            )
        found = operand_from(np.zeros(shape) if found is None else bare(found))
        if shape_of(found) == shape:
            return found
        try:
            widest = np.broadcast_shapes(shape_of(found), shape)
        except ValueError:
            widest = None
        if self.kind == "tangent" and widest == shape:
            return np.broadcast_to(found, shape)
        if self.kind == "adjoint" and widest == shape_of(found):
            return unbroadcast(found, shape)
        raise TapeError(
            f"The {self.kind} of {self.call.name} returned shape {shape_of(found)} for a value of "
            f"shape {shape}. They must be the same."
        )


def forced(share: Any) -> Any:
    return share() if callable(share) else share


def rule_values(
    operands: Sequence[Any], results: Sequence[Any], seeds: Sequence[Any], kind: Kind
) -> tuple[list[Any], list[Any]]:
    """What a rule takes during a sweep, and the seeds among that, with zeros in place of None."""
    pairs = zip(seeds, results if kind == "adjoint" else operands, strict=True)
    seeds = [stored_form(np.zeros(shape_of(x))) if seed is None else seed for seed, x in pairs]
    like = next((each for each in (*seeds, *operands) if isinstance(each, Active)), None)
    if like is not None:  # all on the tape, so that in a block of paths all have its axis
        seeds = [np.asarray(seed, like=like) for seed in seeds]
    return [*operands, *results, *seeds], seeds
