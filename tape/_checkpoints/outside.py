"""The node of a checkpoint that still needs the user's code: outside code, or a Python branch.

Its operands are the call's Active arguments, then the constants of its `body` if that could be
recorded. `function` is the user's body, `rules` holds the user's rules, and `cause` says why
there is no recording.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .._core.body import Body, GuardFailed
from .._core.errors import TapeError
from .call import UserOperation, all_agree, is_float, listed, packed
from .pinned import Pinned, changed_error
from .pinned_rules import PinnedRules
from .recorded import Outputs, adjoints_through, tangents_through
from .rules import Kind


def _evaluate(*values: Any, arity: int, body: Body | None, function: Pinned, **_: Any) -> Any:
    if body is not None:
        with suppress(GuardFailed):
            return packed(body(*values))
    return packed(function(values[:arity]))


def _expand(*operands: Any, body: Body, **_: Any) -> Any:
    return packed(body(*operands))


def _vjp(bar: Any, y: Any, operands: Any, wanted: Any, rules: PinnedRules, **params: Any) -> Any:
    if rules.find("adjoint") is None:
        return _sweep("adjoint", lambda f: adjoints_through(f, operands, wanted, bar), y, **params)
    arguments = operands[: params["arity"]]
    flags = [flag and is_float(x) for flag, x in zip(wanted, arguments, strict=False)]
    found = rules.apply("adjoint", arguments, listed(y), listed(bar), flags)
    return found + [None] * (len(operands) - len(found))


def _jvp(tangents: Any, y: Any, operands: Any, rules: PinnedRules, **params: Any) -> Any:
    if rules.find("tangent") is None:
        return _sweep("tangent", lambda f: tangents_through(f, operands, tangents), y, **params)
    arity = params["arity"]
    return packed(rules.apply("tangent", operands[:arity], listed(y), tangents[:arity]))


def _sweep(
    kind: Kind,
    through: Callable[[Outputs], Any],
    y: Any,
    *,
    title: str,
    arity: int,
    body: Body | None,
    function: Pinned | None,
    cause: str | None,
    **_: Any,
) -> Any:
    """Sweep the body's recording, or a new one if Python takes another branch here."""
    if body is not None:
        with suppress(GuardFailed):
            return through(lambda args: body(*args))
    if cause is not None or function is None:
        fix = (
            "Write that rule with supported functions to differentiate it again."
            if "." in title
            else f"If it wraps outside code, register its derivative with @{title}.{kind}."
        )
        raise TapeError(f"{title} cannot be recorded. {fix}" + f" The cause: {cause}" * bool(cause))

    def checked(args: list[Any]) -> list[Any]:
        results = function.run(args[:arity])
        if not all_agree(results, listed(y)):
            raise changed_error(title)
        return results

    return function.revisit(lambda: through(checked))


def _operation(has_body: bool, blocks: bool) -> UserOperation:
    expand = _expand if has_body else None
    made = UserOperation(
        "outside code", _evaluate, _vjp, _jvp, expand=expand, takes_blocks=blocks, may_raise=True
    )
    made.has_own_adjoint = not has_body
    return made


# By whether the body is recorded, and whether it takes blocks of paths.
OUTSIDE = {(a, b): _operation(a, b) for a in (False, True) for b in (False, True)}
