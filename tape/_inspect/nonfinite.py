"""Where a NaN or an infinity arose, in the values or in the adjoints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._core.operation import CONSTANT, INPUT, Part
from .._core.sweep import _arguments
from .._numpy.elementwise import WHERE, Elementwise
from .._numpy.moves import Move
from .nodes import History, Node, is_finite
from .text import brief, mention, source_line


@dataclass(frozen=True, eq=False)
class Finding:
    """The node at which a NaN or an infinity arose; it prints as an explanation."""

    direction: Literal["forward", "backward"]
    node: Node
    message: str

    def __repr__(self) -> str:
        return self.message


def first_nonfinite(history: History) -> Finding | None:
    for output in history.outputs or history.positions[-1:]:
        if not is_finite(history.value(output)):
            return _forward(history, output)
    for position in history.inputs:
        if not is_finite(history.adjoint(position)):
            return _backward(history, position)
    for position in history.positions:
        if not is_finite(history.value(position)):
            note = "\nIt reaches neither the result nor the gradient." * bool(history.outputs)
            return _forward(history, position, note)
    return None


def _bad_entry(value: Any) -> int:
    """The flat index of the first NaN, or failing that of the first infinity."""
    return int(np.argmax(2 * np.isnan(value) + np.isinf(value)))


def _at(shape: tuple[int, ...], entry: int) -> str:
    return f" in entry {[int(each) for each in np.unravel_index(entry, shape)]}" if shape else ""


def _operands_at(history: History, position: int, entry: int) -> list[tuple[Any, int | None, Any]]:
    """For each operand that one entry of a node is made from: the operand, its entry, its value."""
    operation, value, operands, params, _ = history.recording.nodes[position]
    values = [history.value(each) if type(each) is int else each for each in operands]
    if isinstance(operation, Elementwise):
        index = np.unravel_index(entry, np.shape(value))
        entries = [int(np.broadcast_to(_numbered(x), np.shape(value))[index]) for x in values]
        triples = zip(operands, entries, values, strict=True)
        return [(operand, at, np.asarray(x).flat[at]) for operand, at, x in triples]
    if isinstance(operation, Move):
        starts = np.cumsum([0, *map(np.size, values)])
        numbers = [_numbered(x) + start for x, start in zip(values, starts, strict=False)]
        moved = np.asarray(operation.evaluate(*numbers, **params)).flat[entry]
        which = int(np.searchsorted(starts, moved, "right")) - 1
        at = int(moved - starts[which])
        return [(operands[which], at, np.asarray(values[which]).flat[at])]
    return [(operand, None, x) for operand, x in zip(operands, values, strict=True)]


def _numbered(value: Any) -> Any:
    return np.arange(np.size(value)).reshape(np.shape(value))


def _worst(value: Any) -> Any:
    """A value, or among several results one that is not finite."""
    return next(each for each in value if not is_finite(each)) if type(value) is tuple else value


def _forward(history: History, position: int, note: str = "", entry: int | None = None) -> Finding:
    """Follow one bad entry back, so that those which np.where or an index drops are not blamed."""
    nodes = history.recording.nodes
    while True:
        value = _worst(history.value(position))
        entry = _bad_entry(value) if entry is None else entry
        found = np.asarray(value).flat[entry]
        sources = _operands_at(history, position, entry)
        suspects = [sources[1 if sources[0][2] else 2]] if nodes[position][0] is WHERE else sources
        bad = [each for each in suspects if not is_finite(each[2])]
        alike = [each for each in bad if found == found or np.isnan(_worst(each[2])).any()]
        earlier = [each for each in alike if type(each[0]) is int and each[0] >= history.start]
        if not earlier:
            break
        position, entry, _ = min(earlier, key=lambda each: each[0])

    place = f"{mention(history, position)}{_at(np.shape(value), entry)}"
    if nodes[position][0] in (INPUT, CONSTANT):
        message = f"Forward: {found} came onto the tape with {place}."
    else:
        given = ", ".join(brief(each[2]) for each in sources[:4])
        message = f"Forward: {found} arose at {place}, from {given}."
    message += source_line(history, position)
    for operand, at, _ in bad[:1]:
        if not alike and type(operand) is int and operand >= history.start:  # as in ∞ − ∞
            message += "\n" + _forward(history, operand, entry=at).message
    return Finding("forward", history.node(position), message + note)


def _share(history: History, position: int, operand: int) -> Any:
    """What one node adds to the adjoint of an operand, if that is not finite."""
    operation, _, operands, params, _ = history.recording.nodes[position]
    bar = history.adjoint(position)
    if bar is None or not operation.differentiable:
        return None
    wanted = [type(each) is int and each == operand for each in operands]
    y, args = _arguments(history.recording, position, False)
    with np.errstate(all="ignore"):
        shares = operation.pull(
            np.float64(bar) if type(bar) is float else bar, y, args, wanted, **params
        )
    for share, is_wanted in zip(shares, wanted, strict=True):
        share = share.adjoint if type(share) is Part else share
        if is_wanted and not is_finite(share):
            return share
    return None


def _backward(history: History, position: int) -> Finding:
    """Follow a bad adjoint toward the result, to the node whose own adjoint was still finite."""
    for user in range(position + 1, history.start + len(history.adjoints)):
        if position not in history.operands(user):
            continue
        share = _share(history, user, position)
        if share is None:
            continue
        if is_finite(history.adjoint(user)):
            return _blame(history, user, position, share)
        position = user
    cause = "its seed is not finite" if position in history.outputs else "its terms overflow"
    message = f"Backward: the adjoint of {mention(history, position)} is not finite: {cause}."
    return Finding("backward", history.node(position), message + source_line(history, position))


def _blame(history: History, position: int, operand: int, share: Any) -> Finding:
    entry = _bad_entry(share)
    sources = _operands_at(history, position, entry)
    message = (
        f"Backward: {np.asarray(share).flat[entry]} arose at {mention(history, position)}"
        f"{_at(np.shape(share), entry)}, in its derivative with respect to "
        f"#{operand - history.start}, at {', '.join(brief(each[2]) for each in sources[:4])}."
        f"{source_line(history, position)}"
    )
    for source, at, value in sources:
        if type(source) is int and source >= history.start and not is_finite(value):
            message += "\n" + _forward(history, source, entry=at).message
            break
    return Finding("backward", history.node(position), message)
