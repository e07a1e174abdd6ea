"""Why a gradient is zero: send a tangent out from the input, and see where it dies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import TapeError
from .._core.operation import ITEM, STOP_GRADIENT
from .._core.recording import Recording
from .._core.sweep import _arguments
from .._numpy.elementwise import Elementwise
from .._numpy.moves import TAKE, Move
from .inside import Inside, Steps, inside_of
from .nodes import History, is_zero
from .text import brief, mention, source_line, whereabouts

_MOST_CAUSES = 4
_NOT_CHOSEN = "takes another value at this point"
_ZERO_FACTOR = "multiplies it by zero"
_CAUSES = {
    "stop_gradient": "holds it fixed",
    "smooth_step": "is flat further than its width from the step",
    **dict.fromkeys(("maximum", "minimum", "max", "min"), _NOT_CHOSEN),
    **dict.fromkeys(("multiply", "chain", "matmul", "matvec", "cumprod"), _ZERO_FACTOR),
}


class _End(NamedTuple):
    """A node that takes in a tangent and gives none out."""

    history: History
    position: int
    cause: str
    is_idle: bool = False  # it holds a copy fixed only to find an index, as sorting does


def why_zero(history: History, position: int) -> str:
    if history.unswept:
        raise TapeError(f"There is no gradient to explain, since {history.unswept}.")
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
        ends = _dead_ends(history, {position: tangent}, needed)
    ends = [end for end in ends if not end.is_idle] or ends
    if not ends:
        return f"{subject}: the seed is zero where it arrives, or its effects cancel."
    # First those that alone stand in the way; and a line in a loop only once.
    ends.sort(key=lambda end: is_zero(end.history.adjoint(end.position)))
    distinct: dict[Any, _End] = {}
    for end in ends:
        distinct.setdefault((end.history.recording.nodes[end.position].site, end.cause), end)
    lines = [
        f"- {mention(*end[:2])} {end.cause}.{whereabouts(*end[:2])}"
        for end in list(distinct.values())[:_MOST_CAUSES]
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


def _dead_ends(history: History, tangents: dict[int, Any], needed: list[bool]) -> list[_End]:
    """The ends of these tangents on the way to the result, inside scans and checkpoints too."""
    nodes = history.recording.nodes
    ends: list[_End] = []
    explained = set()
    for position in range(min(tangents, default=0) + 1, len(needed)):
        operation, _, operands, _, _ = nodes[position]
        given = [tangents.get(each) if type(each) is int else None for each in operands]
        if not needed[position] or all(each is None for each in given):
            continue
        moved = _jvp(history, position, given) if operation.differentiable else None
        inside = inside_of(history, position)
        if inside and not inside.has_rule and (inner := _ends_in(inside, given, moved, needed)):
            ends += inner
            explained.add(position)
        if not is_zero(moved):
            tangents[position] = moved
        elif (operands[0] if operation is ITEM else position) not in explained:
            ends.append(_End(history, position, _cause(history, position, given)))
    users = (
        each for each in history.positions if needed[each] and nodes[each].operation.differentiable
    )
    idle = {at for own, at, _, _ in ends if own is history and nodes[at].operation is STOP_GRADIENT}
    idle.difference_update(history.outputs)
    for user in users if idle else ():
        idle.difference_update(history.operands(user))
    return [
        end._replace(is_idle=True) if end.history is history and end.position in idle else end
        for end in ends
    ]


def _ends_in(inside: Inside, given: list[Any], moved: Any, needed: list[bool]) -> list[_End]:
    """The ends in a checkpoint, or in those steps of a scan where an effect is last seen."""
    used = [n for n in range(len(inside.results)) if _is_used(inside, n, needed)]

    def ends_of(step: int, tangents: list[Any], results: list[int]) -> list[_End]:
        inner = inside.open(step, swept=True)
        if inner is None:
            return []
        moving = {n: x for n, x in enumerate(tangents[: inside.body.arity]) if not is_zero(x)}
        outputs = [inside.body.outputs[number] for number in results]
        return _dead_ends(inner, moving, inner.recording.ancestors(outputs))

    if not isinstance(inside, Steps):
        return ends_of(0, given, used)
    moved = moved or (None,) * len(inside.results)
    carried = _carried_into(inside, used)
    found: dict[int, list[_End]] = {}
    for last in _last_steps(inside, given, moved):
        # What the last step puts in the state may matter only to a step that would follow it.
        for step in range(last, max(last - 2, -1), -1):
            if step not in found:
                results = used if step == inside.last else carried
                found[step] = ends_of(step, inside.of_step(given, moved, step), results)
            if found[step]:
                break
    return [end for step in sorted(found) for end in found[step]]


def _is_used(inside: Inside, number: int, needed: list[bool]) -> bool:
    position = inside.result(number)
    return position is not None and needed[position]


def _carried_into(steps: Steps, used: list[int]) -> list[int]:
    """The `used` results, and the carries that they are computed from in later steps."""
    recording, found = Recording(), set(used)
    recording.nodes = steps.body.nodes
    while True:
        needed = recording.ancestors(steps.body.outputs[number] for number in found)
        carries = {number for number in range(steps.loop.carries) if needed[number]}
        if carries <= found:
            return sorted(found)
        found |= carries


def _last_steps(steps: Steps, given: list[Any], moved: tuple[Any, ...]) -> Iterator[int]:
    """For each carry, each of the xs and the constants, the last step that it brings a tangent."""
    carries, xs, constants = steps.loop.operands(given)
    for stack in (*(moved[steps.stack_of(n)] for n in range(len(carries))), *xs):
        if not is_zero(stack):
            rows = steps.in_order(stack).reshape(len(stack), -1)
            yield int(np.flatnonzero(rows.any(axis=1))[-1])
    if not is_zero(tuple(constants)):
        yield steps.last


def _jvp(history: History, position: int, given: list[Any]) -> Any:
    operation, value, _, params, _ = history.recording.nodes[position]
    y, args = _arguments(history.recording, position, False)
    if type(value) is float and operation.partials:  # a short cut for long scalar loops
        pairs = zip(operation.partials, given, strict=True)
        moved = sum(t * slope(y, *args, **params) for slope, t in pairs if t and slope)
        if moved == moved:
            return float(moved)
    try:
        moved = operation.jvp(given, y, args, **params)
    except TapeError:  # outside code with no tangent: ask its adjoint if anything passes
        ones = tuple(map(np.ones_like, y)) if type(y) is tuple else np.ones_like(y)[()]
        shares = operation.vjp(ones, y, args, [t is not None for t in given], **params)
        moved = None if is_zero(tuple(shares)) else ones
    if moved is None or type(value) is tuple:
        return moved
    return np.broadcast_to(moved, np.shape(value))


def _cause(history: History, position: int, given: list[Any]) -> str:
    operation, value, _, _, _ = history.recording.nodes[position]
    varied = [number for number, tangent in enumerate(given) if tangent is not None]
    if operation.name == "where":
        return "takes its other branch"
    if not operation.differentiable and operation.name not in _CAUSES:
        return "is flat between its jumps; tape.simulate adds those to a Greek over many paths"
    if operation is ITEM and inside_of(history, history.operands(position)[0]):
        return "is a result that it does not move"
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
