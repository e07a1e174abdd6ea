"""Why a gradient is zero: send a tangent out from the input, and see where it dies."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.errors import TapeError
from .._core.operation import STOP_GRADIENT
from .._core.sweep import _arguments
from .._numpy.elementwise import Elementwise
from .._numpy.moves import TAKE, Move
from .nodes import History, is_zero
from .text import brief, mention, source_line

_MOST_CAUSES = 4
_NOT_CHOSEN = "takes another value at this point"
_ZERO_FACTOR = "multiplies it by zero"
_CAUSES = {
    "stop_gradient": "holds it fixed",
    "smooth_step": "is flat further than its width from the step",
    **dict.fromkeys(("maximum", "minimum", "max", "min"), _NOT_CHOSEN),
    **dict.fromkeys(("multiply", "chain", "matmul", "matvec", "cumprod"), _ZERO_FACTOR),
}


def why_zero(history: History, position: int) -> str:
    if not history.outputs:
        raise TapeError("There is no gradient to explain yet. Call t.gradient(y, x) first.")
    value, adjoint = history.value(position), history.adjoint(position)
    zeros = np.full(np.shape(value), True) if adjoint is None else np.asarray(adjoint) == 0
    subject = f"The gradient in {mention(history, position)}"
    if not zeros.any():
        return f"{subject} is not zero: it is {brief(adjoint)}."
    if zeros.all():
        subject += " is zero"
    else:
        first = np.argwhere(zeros)[0].tolist()
        subject += f" is zero in {zeros.sum()} of {zeros.size} entries, the first being {first}"

    needed = history.recording.ancestors(history.outputs)
    if not needed[position]:
        return f"{subject}: {_unconnected(history, position)}"
    # Unequal entries, so that they do not cancel each other by chance.
    tangent = np.where(zeros, np.random.default_rng(0).uniform(1, 2, zeros.shape), 0.0)[()]
    with np.errstate(all="ignore"):
        ends = _dead_ends(history, position, tangent, needed)
    if not ends:
        return f"{subject}: the seed is zero where it arrives, or its effects cancel."
    # First those that alone stand in the way; and a line in a loop only once.
    ends.sort(key=lambda end: is_zero(history.adjoint(end[0])))
    distinct: dict[Any, tuple[int, str]] = {}
    for end, cause in ends:
        distinct.setdefault((history.recording.nodes[end][4], cause), (end, cause))
    lines = [
        f"- {mention(history, end)} {cause}.{source_line(history, end)}"
        for end, cause in list(distinct.values())[:_MOST_CAUSES]
    ]
    if len(ends) > len(lines):
        lines.append(f"- and {len(ends) - len(lines):,} more.")
    return "\n".join([f"{subject}. Its effect ends here:", *lines])


def _unconnected(history: History, position: int) -> str:
    last = max(history.recording.descendants([position]))
    escape = "A use through .value or a Python `if` leaves no link on the tape."
    if last == position:
        return f"no recorded operation uses it. {escape}"
    return (
        f"nothing computed from it reaches the result. {escape} The last such node is "
        f"{mention(history, last)}.{source_line(history, last)}"
    )


def _dead_ends(
    history: History, source: int, tangent: Any, needed: list[bool]
) -> list[tuple[int, str]]:
    """The nodes on the way to the result that take in a tangent and give none out."""
    tangents, ends = {source: tangent}, []
    for position in range(source + 1, max(history.outputs) + 1):
        operation, _, operands, _, _ = history.recording.nodes[position]
        given = [tangents.get(each) if type(each) is int else None for each in operands]
        if not needed[position] or all(each is None for each in given):
            continue
        pushed = _push(history, position, given) if operation.differentiable else None
        if is_zero(pushed):
            ends.append((position, _cause(history, position, given)))
        else:
            tangents[position] = pushed
    # Sorting and interpolation hold a copy fixed only to find an index, which is no cause.
    nodes = history.recording.nodes
    users = (each for each in history.positions if needed[each] and nodes[each][0].differentiable)
    idle = {end for end, _ in ends if nodes[end][0] is STOP_GRADIENT}
    for user in users if idle else ():
        idle.difference_update(history.operands(user))
    return [end for end in ends if end[0] not in idle] or ends


def _push(history: History, position: int, given: list[Any]) -> Any:
    operation, value, _, params, _ = history.recording.nodes[position]
    y, args = _arguments(history.recording, position, False)
    if type(value) is float and operation.partials:  # a short cut for long scalar loops
        pairs = zip(operation.partials, given, strict=True)
        pushed = sum(t * slope(y, *args, **params) for slope, t in pairs if t and slope)
        if pushed == pushed:
            return float(pushed)
    try:
        pushed = operation.push(given, y, args, **params)
    except TapeError:  # outside code with no tangent: ask its adjoint if anything passes
        ones = tuple(map(np.ones_like, y)) if type(y) is tuple else np.ones_like(y)[()]
        shares = operation.pull(ones, y, args, [t is not None for t in given], **params)
        pushed = None if is_zero(tuple(shares)) else ones
    if pushed is None or type(value) is tuple:
        return pushed
    return np.broadcast_to(pushed, np.shape(value))


def _cause(history: History, position: int, given: list[Any]) -> str:
    operation, value, _, _, _ = history.recording.nodes[position]
    varied = [number for number, tangent in enumerate(given) if tangent is not None]
    if operation.name == "where":
        return "takes its other branch"
    if not operation.differentiable and operation.name not in _CAUSES:
        return "is flat between its jumps; tape.smooth_step gives a step a slope"
    if isinstance(operation, Move) or operation is TAKE or operation.name == "item":
        return "picks other entries"
    if operation.name == "sum" or (len(varied) > 1 and operation.name in ("add", "subtract")):
        return "has terms that cancel"
    if len(varied) > 1 and operation.name in ("multiply", "divide") and not is_zero(value):
        return "has factors that cancel"
    if operation.name in _CAUSES:
        return _CAUSES[operation.name]
    if isinstance(operation, Elementwise) or operation.name.startswith("norm_"):
        at = ", ".join(map(brief, _arguments(history.recording, position, False)[1]))
        return f"has a slope at {at} that is zero, or too small for a float"
    return "has a zero derivative here"
