"""A loop on plain values: natively, unless it is too short to repay making a program."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.body import Body, GuardFailed, zeros
from .._core.errors import TapeError
from .._core.operands import shape_of, stored_form
from .._core.operation import INPUT, computed, leaf, unpack
from .._core.recording import Recording
from .._replay.function import NativeFunction
from .._replay.rules import OTHER_BRANCH
from .loop import SCANS, Loop, Recorded, Values

_MOST_IN_PYTHON = 500  # operations
_ONCE = Loop(1, False, 0, 0, 0)
_MOST_PROGRAMS = 64
_programs: dict[tuple[Body, Loop], NativeFunction] = {}


def _evaluate(*operands: Any, body: Body, loop: Loop) -> tuple[Any, ...]:
    is_long = loop.length * _operations(body) > _MOST_IN_PYTHON
    if is_long and body.is_pure and "raise" not in np.geterr().values():
        # If a check fails, Python finds out why, and in which step.
        with suppress(GuardFailed):
            return tuple(_program(operands, body, loop)(operands))
    carries, _, _ = loop.operands(operands)
    _, ys, sums = loop.results([np.array(each) for each in _blank_results(body, loop)])
    for row, _, outputs in steps_of(operands, body, loop):
        carries, stacked, added = loop.results(outputs)
        for array, y in zip(ys, stacked, strict=True):
            array[row] = y
        for total, term in zip(sums, added, strict=True):
            total += term
    return (*carries, *ys, *map(stored_form, sums))


def _operations(body: Body) -> int:
    """In one step, with those of the loops and checkpoints inside it."""
    inner = (params for *_, params, _ in body.nodes if params.get("body"))
    nested = sum(_operations(each["body"]) * each.get("loop", _ONCE).length for each in inner)
    return len(body.nodes) - body.arity + 1 + nested


def steps_of(
    operands: Sequence[Any], body: Body, loop: Loop
) -> Iterator[tuple[int, Values, Values]]:
    """Each step in Python: the number of its row, the body's operands, and its outputs."""
    carries, xs, constants = loop.operands(operands)
    for row in loop.steps:
        arguments = [*carries, *(stored_form(each[row]) for each in xs), *constants]
        try:
            outputs = body(*arguments)
        except GuardFailed:
            raise TapeError(f"In step {row} of a scan, {OTHER_BRANCH}") from None
        except Exception as error:
            error.add_note(f"This was raised in step {row} of a scan.")
            raise
        yield row, arguments, outputs
        carries = outputs[: loop.carries]


def _blank_results(body: Body, loop: Loop) -> Values:
    carries, ys, sums = loop.results([body.nodes[position].value for position in body.outputs])
    stacked = [zeros((loop.length, *shape_of(y)), np.asarray(y).dtype.char) for y in ys]
    return [*carries, *stacked, *sums]


def unevaluated(recorded: Recorded) -> tuple[Values, Values, Values]:
    """`recorded.run()` with zeros for values, on a recording that is only made to be replayed."""
    body, loop, operands, count = recorded
    blanks = tuple(_blank_results(body, loop))
    node = computed(SCANS[body.is_pure], blanks, operands, body=body, loop=loop)
    carries, ys, sums = loop.results(unpack(node))
    return carries, ys[:count], sums


def _program(operands: Sequence[Any], body: Body, loop: Loop) -> NativeFunction:
    program = _programs.pop((body, loop), None)
    if program is None:
        recording = Recording(replayed=True)
        inputs = [leaf(recording, INPUT, stored_form(each)) for each in operands]
        node = computed(
            SCANS[True], tuple(_blank_results(body, loop)), inputs, body=body, loop=loop
        )
        program = NativeFunction(recording, range(len(inputs)), unpack(node), is_repeated=False)
    _programs[body, loop] = program
    for oldest in list(_programs)[:-_MOST_PROGRAMS]:
        _programs.pop(oldest, None)
    return program


for _scan in SCANS.values():
    _scan.evaluate = _evaluate
