"""A loop's derivatives are loops too, so they can be differentiated and replayed in turn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checkpoints.call import is_float
from .._core import sweep
from .._core.active import Active, position_of, wrap
from .._core.body import Body
from .._core.operation import INPUT, captured
from .._core.recording import NO_PARAMS, Node, Recording, current
from .._core.window import recording_of
from .._numpy.elementwise import add_up
from .._numpy.moves import COPY, PLACE
from .._numpy.views import on_tape
from .loop import SCANS, Loop, Values, is_costly, reached, record_loop, sources_of, zeros_like


def _sensitive(body: Body, loop: Loop, flags: Sequence[bool]) -> set[int]:
    found = reached(body, loop, flags, differentiably=True)
    return {
        at for at in found if type(body.nodes[at].value) is tuple or is_float(body.nodes[at].value)
    }


def _open_recording() -> Recording:
    assert current.recording is not None
    return current.recording


def _as_inputs(operands: Values, chosen: Sequence[int]) -> list[int]:
    """Give each chosen operand a node of its own on the step's recording, to differentiate in."""
    recording = _open_recording()
    like = wrap(recording, recording.append(INPUT, 0.0, (), NO_PARAMS))
    for number in chosen:
        operands[number] = INPUT(on_tape(operands[number], like))
    return [operands[number]._node for number in chosen]


def _position(value: Any) -> int:
    return position_of(captured(value, _open_recording()))


def _vjp(
    bars: Sequence[Any],
    results: Sequence[Any],
    operands: Sequence[Any],
    wanted: Sequence[bool],
    body: Body,
    loop: Loop,
) -> Values:
    """Where only a few of the ys have adjoints, as for one date of a profile, it goes in stages.

    The steps after those then need no sweep, and the steps before them only that of the carries.
    """
    carry_bars, y_bars, sum_bars = loop.results(bars)
    rows = _seeded_rows(y_bars, loop.length) if recording_of(operands) else None
    if rows is None or any(bar is not None for bar in sum_bars):
        return _swept(bars, results, operands, wanted, body, loop)
    (carries, xs, constants), (last, ys, sums) = loop.operands(operands), loop.results(results)
    stages = [slice(rows.stop, loop.length), rows, slice(0, rows.start)]
    parts: list[list[tuple[slice, Any]]] = [[] for _ in (*xs, *constants)]
    for stage in stages[:: -1 if loop.reverse else 1]:
        seeds = [bar[stage] if stage is rows and bar is not None else None for bar in y_bars]
        if stage.start == stage.stop or all(each is None for each in (*carry_bars, *seeds)):
            continue
        shares = _swept(
            [*carry_bars, *seeds, *sum_bars],
            [*last, *(each[stage] for each in ys), *sums],
            [*carries, *(each[stage] for each in xs), *constants],
            *(wanted, body, loop._replace(length=stage.stop - stage.start)),
        )
        carry_bars = shares[: loop.carries]
        for found, share in zip(parts, shares[loop.carries :], strict=True):
            found += [] if share is None else [(stage, share)]
    placed = [
        PLACE(*(x for _, x in found), keys=tuple((at,) for at, _ in found), shape=whole.shape)
        if found
        else None
        for whole, found in zip(xs, parts, strict=False)
    ]
    return [*carry_bars, *placed, *(add_up(x for _, x in found) for found in parts[loop.xs :])]


def _seeded_rows(y_bars: Values, length: int) -> slice | None:
    """The rows that are not all zeros, if those are known in advance, and are under half."""
    given = [bar for bar in y_bars if bar is not None]
    if not given or any(isinstance(bar, Active) for bar in given):
        return None
    rows = np.flatnonzero(sum(np.reshape(bar != 0, (length, -1)).any(axis=1) for bar in given))
    is_few = len(rows) and 2 * (rows[-1] - rows[0] + 1) <= length
    return slice(int(rows[0]), int(rows[-1]) + 1) if is_few else None


def _swept(
    bars: Sequence[Any],
    results: Sequence[Any],
    operands: Sequence[Any],
    wanted: Sequence[bool],
    body: Body,
    loop: Loop,
) -> Values:
    """The adjoint loop. It runs backward, and each step repeats a forward step and sweeps it."""
    seeded = {number for number, bar in enumerate(bars) if bar is not None}
    sensitive = _sensitive(body, loop, wanted) & sources_of(body, loop, seeded)
    if not sensitive:
        return [None] * len(operands)
    _, xs, constants = loop.operands(operands)
    # A carry that no step reads still has its last value's adjoint to pass into the last step.
    carried = [
        n
        for n in range(loop.carries)
        if n in sensitive or (n in seeded and body.outputs[n] in sensitive)
    ]
    _, in_xs, in_constants = (
        [number for number in part if wanted[number] and number in sensitive]
        for part in loop.operands(range(body.arity))
    )
    _, of_ys, of_sums = loop.results(range(len(body.outputs)))
    seeded_ys, seeded_sums = (
        [n for n in part if bars[n] is not None and body.outputs[n] in sensitive]
        for part in (of_ys, of_sums)
    )
    stacked = {body.outputs[number]: number for number in of_ys}
    kept = [
        stacked[at] for at in stacked if at >= body.arity and is_costly(body.nodes[at], body.nodes)
    ]

    def step(carry_bars: Values, rows: Values) -> tuple[Values, Values, Values]:
        recording, stop = _open_recording(), loop.carries + loop.xs
        arguments = [*rows[:stop], *constants]
        chosen = [*carried, *in_xs, *in_constants]
        inputs = _as_inputs(arguments, chosen)
        outputs = body(*arguments)
        seeds = zip(
            (*carried, *seeded_ys, *seeded_sums),
            (*carry_bars, *rows[stop + len(kept) :], *(bars[n] for n in seeded_sums)),
            strict=True,
        )
        seeded = [
            (_position(outputs[n]), bar) for n, bar in seeds if isinstance(outputs[n], Active)
        ]
        adjoints = sweep.backward(recording, seeded, inputs, recorded=True)
        for number, row in zip(kept, rows[stop:], strict=False):
            if isinstance(outputs[number], Active) and outputs[number]._recording is recording:
                at = position_of(outputs[number])
                recording.nodes[at] = Node(COPY, row._value, (row._node,), NO_PARAMS, None)
        found = [
            zeros_like(arguments[number]) if adjoints[at] is None else adjoints[at]
            for number, at in zip(chosen, inputs, strict=True)
        ]
        rest = found[len(carried) :]
        return found[: len(carried)], rest[: len(in_xs)], rest[len(in_xs) :]

    first_bars = [zeros_like(results[n]) if bars[n] is None else bars[n] for n in carried]
    histories = [results[stacked[number]] for number in range(loop.carries)]
    rows = [*histories, *xs, *(results[n] for n in kept), *(bars[n] for n in seeded_ys)]
    outer = recording_of([*operands, *bars])
    parts = record_loop(step, first_bars, rows, outer, loop.length, not loop.reverse).run()
    shares = dict(zip((*carried, *in_xs, *in_constants), sum(parts, []), strict=True))
    return [shares.get(number) for number in range(len(operands))]


def _jvp(
    tangents: Sequence[Any], results: Sequence[Any], operands: Sequence[Any], body: Body, loop: Loop
) -> tuple[Any, ...]:
    """The same loop, which carries the tangents along with the values."""
    sensitive = _sensitive(body, loop, [each is not None for each in tangents])
    carries, xs, constants = loop.operands(operands)
    carried, in_xs, in_constants = (
        [number for number in part if number in sensitive]
        for part in loop.operands(range(body.arity))
    )
    _, of_ys, of_sums = (
        [number for number in part if body.outputs[number] in sensitive]
        for part in loop.results(range(len(body.outputs)))
    )

    def step(state: Values, rows: Values) -> tuple[Values, Values, Values]:
        recording = _open_recording()
        arguments = [*state[: loop.carries], *rows[: loop.xs], *constants]
        inputs = _as_inputs(arguments, [*carried, *in_xs, *in_constants])
        given = [*state[loop.carries :], *rows[loop.xs :], *(tangents[n] for n in in_constants)]
        outputs = body(*arguments)
        places = {n: _position(each) for n, each in enumerate(outputs) if isinstance(each, Active)}
        seeds = dict(zip(inputs, given, strict=True))
        found = sweep.forward(recording, seeds, max(places.values(), default=0), recorded=True)
        following, ys, sums = (
            [found.get(places.get(n, -1), zeros_like(outputs[n])) for n in part]
            for part in (carried, of_ys, of_sums)
        )
        return [*outputs[: loop.carries], *following], ys, sums

    first = [zeros_like(carries[n]) if tangents[n] is None else tangents[n] for n in carried]
    rows, outer = [*xs, *(tangents[n] for n in in_xs)], recording_of([*operands, *tangents])
    last, ys, sums = record_loop(step, [*carries, *first], rows, outer, *loop[:2]).run()
    found = dict(
        zip((*carried, *of_ys, *of_sums), (*last[loop.carries :], *ys, *sums), strict=True)
    )
    return tuple(found.get(number) for number in range(len(results)))


for _scan in SCANS.values():
    _scan.vjp, _scan.jvp, _scan.differentiable = _vjp, _jvp, True
