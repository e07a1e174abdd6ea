"""How a loop's node becomes statements: those of one step, with addresses that move."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.body import Body
from .._core.operands import shape_of
from .._core.operation import INPUT, leaf
from .._core.window import Window
from .._replay.builder import Builder
from .._replay.kernel import TOTALS
from .._replay.lowering import LOOPS, Lowering, Operand, reference
from .._replay.sinks import Sink, Uses
from .._replay.views import View, laid_out
from .loop import SCANS, Loop

# A path with more normals than this draws them in the loop, and again on the way back.
MOST_NORMALS_KEPT = 65_536
_FEWEST_DRAWN = 16  # in one step; they come in fours, so fewer would waste too many
_MOST_SUMMED_IN_LANES = 8  # entries; more are added to the totals over paths at every step


def _lower(
    low: Lowering, uses: Uses, *operands: Operand, body: Body, loop: Loop
) -> tuple[View | None, ...]:
    builder = low.builder
    first, xs, constants = loop.operands(operands)
    _, of_ys, of_sums = loop.results(range(len(body.outputs)))
    shapes = [shape_of(body.nodes[position].value) for position in body.outputs]
    inside, in_order = builder.depth + 1, slice(None, None, -1 if loop.reverse else 1)
    carries = [
        builder.copy(builder.new(view.shape, (), inside), view) for view in map(low.view, first)
    ]
    results: dict[int, View] = dict(enumerate(carries))
    results |= {n: builder.new((loop.length, *shapes[n])) for n in of_ys if n in uses.read}
    for number in of_sums:
        targets = uses.targets.get(number, [])
        is_small = np.prod(shapes[number]) <= _MOST_SUMMED_IN_LANES
        if number in uses.read or (
            is_small and any(each.buffer.space == TOTALS for each in targets)
        ):
            results[number] = builder.filled(shapes[number], 0.0)

    used = _used(body)
    stacks = [
        _nearby(builder, low.view(x).sliced(in_order)) if number in used else None
        for number, x in enumerate(xs, loop.carries)
    ]

    with builder.loop(loop.length):
        rows = [view and _row(builder, view) for view in stacks]
        start, values = len(low.nodes), loop.first_arguments(list(map(low.value, operands)))
        arguments = [leaf(low.recording, INPUT, value) for value in values]
        for argument, view in zip(arguments, (*carries, *rows), strict=True):
            if view is not None:
                low.bind(argument._node, view)
        with Window(low.recording), np.errstate(all="ignore"):
            outputs = list(map(reference, body(*arguments, *map(low.active, constants))))
        sinks: list[Sink] = [
            (outputs[number], builder.moving(target.sliced(in_order)))
            for number in of_ys
            for target in uses.targets.get(number, ())
        ]
        for number in of_sums:
            targets = [results[number]] if number in results else uses.targets.get(number, [])
            sinks += [(outputs[number], target) for target in targets]
        stacked = [number for number in of_ys if number in results]
        views = low.lower([outputs[n] for n in (*range(loop.carries), *stacked)], sinks, start)
        for number, view in zip(stacked, views[loop.carries :], strict=True):
            builder.copy(builder.moving(results[number].sliced(in_order)), view)
        _carry_on(builder, carries, views[: loop.carries])

    for view in carries:
        view.buffer.depth = builder.depth
    for number, view in results.items():
        for target in uses.targets.get(number, ()) if number not in of_ys else ():
            builder.accumulate(target, view)
    return tuple(results.get(number) for number in range(len(body.outputs)))


def _used(body: Body) -> set[int]:
    return {x for node in body.nodes for x in node.operands if type(x) is int} | set(body.outputs)


def _too_many(builder: Builder, view: View) -> View | None:
    """For normals that are too many to keep, their indices in the path; otherwise None."""
    return builder.numbers_of(view) if view.buffer.size > MOST_NORMALS_KEPT else None


def _drawn(builder: Builder, numbers: View) -> View:
    span = numbers.span
    rows = builder.draw(laid_out(numbers.buffer, (len(span),), span.start))
    return numbers._replace(buffer=rows.buffer, offset=numbers.offset - span.start)


def _nearby(builder: Builder, rows: View) -> View:
    """A short loop on a long path draws its own normals before it starts."""
    numbers = _too_many(builder, rows)
    return _drawn(builder, numbers) if numbers and len(rows.span) <= MOST_NORMALS_KEPT else rows


def _row(builder: Builder, rows: View) -> View:
    """This step's row. A long loop draws its normals as it goes."""
    numbers, row = _too_many(builder, rows), builder.moving(rows)
    if numbers and _FEWEST_DRAWN <= len(row.span) <= 4 * row.size:
        return _drawn(builder, builder.moving(numbers))
    return row


def _carry_on(builder: Builder, carries: Sequence[View], following: Sequence[View]) -> None:
    """A step may swap or shift its carries, so each is read before any is overwritten."""
    own = {view.buffer for view in carries}
    pairs = [
        (carry, builder.copied(view) if view.buffer in own else view)
        for carry, view in zip(carries, following, strict=True)
        if view != carry
    ]
    for carry, view in pairs:
        builder.copy(carry, view)


for _scan in SCANS.values():
    LOOPS[_scan] = _lower
