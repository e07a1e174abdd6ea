"""The node of a checkpoint whose body and rules are all recorded, so that it runs no user's code.

Its operands are the call's `arity` Active arguments, then the constants of the `body`, of the
`adjoint` and of the `tangent`. A rule's Body takes what a `Rule` does, and then its constants.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .._core.active import Active
from .._core.body import Body
from .._core.operation import Operation
from .absorbing import zero_where_unseeded
from .call import RECOMPUTED, UserOperation, is_float, listed, packed, record, spread
from .rules import rule_values

Outputs = Callable[[list[Any]], list[Any]]


def adjoints_through(
    function: Outputs, operands: Sequence[Any], wanted: Sequence[bool], bar: Any
) -> list[Any]:
    """The operands' adjoints, from a new recording of `function` that lasts for this sweep."""
    varied = [flag and is_float(x) for flag, x in zip(wanted, operands, strict=True)]
    once = not any(isinstance(each, Active) for each in listed(bar))
    window, inputs, outputs = record(function, operands, varied, RECOMPUTED, once=once)
    return spread(window.adjoints(outputs, listed(bar), inputs), varied)


def tangents_through(function: Outputs, operands: Sequence[Any], tangents: Sequence[Any]) -> Any:
    varied = [t is not None and is_float(x) for t, x in zip(tangents, operands, strict=True)]
    window, inputs, outputs = record(function, operands, varied, RECOMPUTED)
    given = [tangent for tangent, flag in zip(tangents, varied, strict=True) if flag]
    return packed(window.tangents(inputs, given, outputs))


def _apply(*operands: Any, body: Body, **_: Any) -> Any:
    return packed(body(*operands[: body.arity]))


def _vjp(
    bar: Any,
    y: Any,
    operands: Sequence[Any],
    wanted: Sequence[bool],
    *,
    arity: int,
    body: Body,
    adjoint: Body | None,
    **_: Any,
) -> list[Any]:
    if adjoint is None:
        return adjoints_through(lambda args: body(*args[: body.arity]), operands, wanted, bar)
    values, seeds = rule_values(operands[:arity], listed(y), listed(bar), "adjoint")
    constants = operands[body.arity :][: adjoint.arity - len(values)]
    shares = zip(adjoint(*values, *constants), wanted, strict=False)
    found = [zero_where_unseeded(share, seeds) if flag else None for share, flag in shares]
    return found + [None] * (len(operands) - arity)


def _jvp(
    tangents: Sequence[Any],
    y: Any,
    operands: Sequence[Any],
    *,
    arity: int,
    body: Body,
    tangent: Body | None,
    **_: Any,
) -> Any:
    if tangent is None:
        return tangents_through(lambda args: body(*args[: body.arity]), operands, tangents)
    values, seeds = rule_values(operands[:arity], listed(y), tangents[:arity], "tangent")
    constants = operands[len(operands) - (tangent.arity - len(values)) :]
    return packed([zero_where_unseeded(each, seeds) for each in tangent(*values, *constants)])


CHECKPOINT = Operation("checkpoint", _apply, _vjp, _jvp, expand=_apply, may_raise=True)
# The same, where one of the Bodies holds a node that runs outside code.
AROUND_OUTSIDE = UserOperation("checkpoint", _apply, _vjp, _jvp, expand=_apply, may_raise=True)
CHECKPOINT.has_own_adjoint = AROUND_OUTSIDE.has_own_adjoint = False
