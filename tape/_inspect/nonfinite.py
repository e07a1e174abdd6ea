"""Where a NaN or an infinity arose, in the values or in the adjoints."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.operation import CONSTANT, INPUT, Part
from .._core.sweep import _arguments
from .._numpy.elementwise import WHERE, Elementwise
from .._numpy.moves import Move
from .inside import Inside, Steps, holder_of, inside_of
from .nodes import History, Node, is_finite
from .results import HISTORY
from .text import brief, mention, whereabouts


@dataclass(frozen=True, eq=False)
class Finding:
    """The node at which a NaN or an infinity arose; it prints as an explanation.

    Where it arose inside a scan or a checkpoint, `node` is that one, and the message goes further.
    """

    direction: Literal["forward", "backward"]
    node: Node
    message: str

    def __repr__(self) -> str:
        return self.message


class _Visit:
    """A trace's passage through one checkpoint, or through the steps of one scan."""

    def __init__(self, inside: Inside, outer: _Level) -> None:
        self.inside, self.outer = inside, outer
        self._met: set[tuple[int, int]] = set()

    def level(self, step: int, *, swept: bool = False) -> _Level | None:
        history = self.inside.open(step, swept=swept)
        return None if history is None else _Level(history, self, step)

    def meets_again(self, carry: int, entry: int = 0) -> bool:
        """Whether the state has handed this on before, so that such steps can be skipped."""
        is_known = (carry, entry) in self._met
        self._met.add((carry, entry))
        return is_known


class _Level(NamedTuple):
    """The user's tape, or a step or a checkpoint that a trace has gone into."""

    history: History
    visit: _Visit | None = None
    step: int = 0


class _Spot(NamedTuple):
    """An entry of a node. With no `entry`, the worst is meant."""

    level: _Level
    position: int
    entry: int | None = None


def first_nonfinite(history: History) -> Finding | None:
    top = _Level(history)
    latest = (at for at in reversed(history.positions) if history.title(at) != HISTORY)
    for output in history.outputs or itertools.islice(latest, 1):
        if not is_finite(history.value(output)):
            return _forward(_Spot(top, output))
    for position in history.inputs:
        if not is_finite(history.adjoint(position)):
            return _backward(top, position)
    for position in history.positions:
        if not is_finite(history.value(position)):
            note = "\nIt reaches neither the result nor the gradient." * bool(history.outputs)
            return _forward(_Spot(top, position), note)
    return None


def _outermost(history: History, position: int) -> Node:
    while history.parent is not None:
        history, position, _ = history.parent
    return history.node(position)


def _run_length(flags: NDArray[np.bool_]) -> int:
    """How many are true before the first that is false."""
    return len(flags) if flags.all() else int(np.argmin(flags))


def _bad_rows(stack: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.logical_not(np.isfinite(stack.reshape(len(stack), -1)).all(axis=1))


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


def _into(spot: _Spot) -> _Spot | None:
    """Where a bad result of a scan or a checkpoint is computed inside it."""
    history = spot.level.history
    position, number = holder_of(history, spot.position)
    inside = inside_of(history, position)
    if inside is None:
        return None
    if number is None:
        number = next(n for n, each in enumerate(inside.results) if not is_finite(each))
    result, output = inside.results[number], inside.body.outputs[number]
    entry = _bad_entry(result) if spot.entry is None else spot.entry
    steps = range(1)
    if isinstance(inside, Steps):
        steps = range(inside.loop.length)  # any of them may have spoilt a sum
        if number < inside.loop.carries:
            steps = steps[-1:]
        elif number < inside.first_sum:
            if spot.entry is None:  # the earliest step, whichever way the loop goes
                row = inside.row(_bad_entry(inside.in_order(result)) // result[0].size)
                entry = row * result[0].size + _bad_entry(result[row])
            row, entry = divmod(entry, result[0].size)
            steps = steps[inside.loop.steps.index(row) :][:1]
    visit = _Visit(inside, spot.level)
    return next(filter(None, (_bad_spot(visit, step, output, entry) for step in steps)), None)


def _bad_spot(visit: _Visit, step: int, position: int, entry: int) -> _Spot | None:
    """None if it is finite now. Native code may overflow a rounding error sooner than NumPy."""
    level = visit.level(step)
    if level is None or np.isfinite(np.asarray(level.history.value(position)).flat[entry]):
        return None
    return _Spot(level, position, entry)


def _source(level: _Level, operand: Any, entry: int | None) -> _Spot | None:
    """The node that computed an operand, perhaps outside or in an earlier step, if any did."""
    if type(operand) is not int or operand < level.history.start:
        return None
    visit, step = level.visit, level.step
    if visit is None or operand >= visit.inside.body.arity:
        return _Spot(level, operand, entry)
    inside, value = visit.inside, level.history.value(operand)
    entry = _bad_entry(value) if entry is None else entry
    if isinstance(inside, Steps) and operand < inside.loop.carries:
        if visit.meets_again(operand, entry):
            stack = inside.in_order(inside.results[inside.stack_of(operand)])
            before = stack.reshape(len(stack), -1)[step::-1, entry]
            step -= _run_length(np.isnan(before) if np.isnan(before[0]) else np.isinf(before)) - 1
        if step:
            return _bad_spot(visit, step - 1, inside.body.outputs[operand], entry)
    elif isinstance(inside, Steps) and operand < inside.first_constant:
        entry += inside.row(step) * np.size(value)
    return _source(visit.outer, inside.operands[operand], entry)


def _forward(spot: _Spot, note: str = "") -> Finding:
    """Follow one bad entry back, so that those which np.where or an index drops are not blamed."""
    while True:
        if inner := _into(spot):
            spot = inner
            continue
        level, position, entry = spot
        history = level.history
        operation, value = (
            history.recording.nodes[position].operation,
            _worst(history.value(position)),
        )
        entry = _bad_entry(value) if entry is None else entry
        found = np.asarray(value).flat[entry]
        sources = _operands_at(history, position, entry)
        suspects = [sources[1 if sources[0][2] else 2]] if operation is WHERE else sources
        bad = [each for each in suspects if not is_finite(each[2])]
        alike = [each for each in bad if found == found or np.isnan(_worst(each[2])).any()]
        earlier = sorted((x[:2] for x in alike if type(x[0]) is int), key=lambda each: each[0])
        if level.visit and not sources:  # a step or a checkpoint returns what it was given
            earlier = [(position, entry)]
        following = next(filter(None, (_source(level, *each) for each in earlier)), None)
        if following is None:
            break
        spot = following

    place = f"{mention(history, position)}{_at(np.shape(value), entry)}"
    if operation in (INPUT, CONSTANT):
        message = f"Forward: {found} came onto the tape with {place}."
    else:
        given = ", ".join(brief(each[2]) for each in sources[:4])
        message = f"Forward: {found} arose at {place}, from {given}."
    message += whereabouts(history, position)
    if bad and not alike and (infinity := _source(level, *bad[0][:2])):  # as in ∞ − ∞
        message += "\n" + _forward(infinity).message
    return Finding("forward", _outermost(history, position), message + note)


def _share(history: History, position: int, operand: int) -> tuple[int, Any] | None:
    """The operand's number and what one node adds to its adjoint, if that is not finite."""
    operation, _, operands, params, _ = history.recording.nodes[position]
    bar = history.adjoint(position)
    if bar is None or not operation.differentiable:
        return None
    wanted = [type(each) is int and each == operand for each in operands]
    y, args = _arguments(history.recording, position, False)
    with np.errstate(all="ignore"):
        shares = operation.vjp(
            np.float64(bar) if type(bar) is float else bar, y, args, wanted, **params
        )
    for number, (share, is_wanted) in enumerate(zip(shares, wanted, strict=True)):
        share = share.adjoint if type(share) is Part else share
        if is_wanted and not is_finite(share):
            return number, share
    return None


def _backward(level: _Level, position: int) -> Finding:
    """Follow a bad adjoint toward the result, to the node whose own adjoint was still finite."""
    while True:
        history = level.history
        users = range(position + 1, history.start + len(history.adjoints))
        for user in (each for each in users if position in history.operands(each)):
            if found := _share(history, user, position):
                break
        else:
            if following := _seeded_by(level, position):
                level, position = following
                continue
            break
        number, share = found
        if inner := _entered(level, user, number):
            level, position = inner, number
        elif is_finite(history.adjoint(user)):
            return _blame(level, user, position, share)
        else:
            position = user
    is_seeded = position in history.outputs and level.visit is None
    cause = "its seed is not finite" if is_seeded else "its terms overflow"
    message = f"Backward: the adjoint of {mention(history, position)} is not finite: {cause}."
    message += whereabouts(history, position)
    return Finding("backward", _outermost(history, position), message)


def _entered(level: _Level, position: int, number: int) -> _Level | None:
    """The checkpoint's inside, or the scan's step, that gave an operand its bad adjoint."""
    inside, step = inside_of(level.history, position), 0
    if inside is None or inside.has_rule:
        return None
    if isinstance(inside, Steps) and number >= inside.loop.carries:
        # Many steps may add to it. The last of them is the first that the sweep met.
        step = int(np.flatnonzero(_bad_rows(inside.shifts({number: ()})[number])).max(initial=0))
    inner = _Visit(inside, level).level(step, swept=True)
    return None if inner is None or is_finite(inner.history.adjoint(number)) else inner


def _seeded_by(level: _Level, position: int) -> tuple[_Level, int] | None:
    """Where an output of a step or a checkpoint got its bad adjoint: a later step, or outside."""
    visit, step = level.visit, level.step
    if visit is None:
        return None
    inside = visit.inside
    for number, seed in enumerate(inside.seeds(step)):
        if inside.body.outputs[number] != position or is_finite(seed):
            continue
        if not isinstance(inside, Steps) or number >= inside.loop.carries or step == inside.last:
            result = inside.result(number)
            return None if result is None else (visit.outer, result)
        is_known = visit.meets_again(number)
        step += _run_length(_bad_rows(inside.carry_adjoints[number][step + 1 :])) if is_known else 1
        later = visit.level(step, swept=True)
        return None if later is None else (later, number)
    return None


def _blame(level: _Level, position: int, operand: int, share: Any) -> Finding:
    history = level.history
    entry = _bad_entry(share)
    sources = _operands_at(history, position, entry)
    message = (
        f"Backward: {np.asarray(share).flat[entry]} arose at {mention(history, position)}"
        f"{_at(np.shape(share), entry)}, in its derivative with respect to "
        f"#{operand - history.start}, at {', '.join(brief(each[2]) for each in sources[:4])}."
        f"{whereabouts(history, position)}"
    )
    for source, at, value in sources:
        if not is_finite(value) and (spot := _source(level, source, at)):
            message += "\n" + _forward(spot).message
            break
    return Finding("backward", _outermost(history, position), message)
