"""From a recording to a `Program`, through each of the steps in turn."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

from .._core.collector import collecting_rarely
from .._core.operands import shape_of
from .._core.recording import Recording
from .._core.trees import end_to_end
from . import products  # noqa: F401 (with `rules`, which it imports, it registers the lowerings)
from .allocation import allocate
from .builder import Builder
from .fusion import fused
from .kernel import POOL, TOTALS, WIDEST
from .lowering import Lowering, Operand, joined
from .pool import Pool
from .program import Memory, Program
from .pruning import pruned
from .recompute import with_recomputation
from .speculation import with_speculative_products
from .statements import Call, Loop, Statement
from .table import Table
from .views import Buffer, View, laid_out

# In floats: what stays in a core's own cache, and in its share of the last level.
_NEAR_CACHE, _FAR_CACHE = 700 * 1024 // 8, 1024 * 1024
# Multiples of two vectors. No long one is a power of two, whose rows would share cache sets.
_ROWS = (160, 96, 32)
_ROWS_FOR_PYTHON = (2016, 992, 480, *_ROWS)
_MOST_ENTRIES = 2**30
_NORMALS_AT_ONCE = 256


@collecting_rarely
def program_of(
    recording: Recording,
    inputs: Sequence[int],
    outputs: Sequence[Operand],
    given: Iterable[int] = (),
    *,
    in_lanes: bool,
) -> tuple[Program, Pool]:
    """A program from the entries of `inputs`, end to end, to those of `outputs`."""
    low = Lowering(recording, given, in_lanes)
    source = _take(low, inputs)
    program = _finished(low.builder, source, _give(low.builder, low.lower(outputs)), 0)
    return program, low.pool(min(inputs, default=len(low.nodes)))


@collecting_rarely
def program_of_paths(
    recording: Recording,
    normals: int,
    outputs: Sequence[Operand],
    given: Iterable[int],
    *,
    totalled: bool,
) -> tuple[Program, Pool]:
    """A program that draws the `normals` of each path.

    It gives the entries of `outputs`, end to end: `totalled` over the paths, or for each path.
    """
    low = Lowering(recording, given, in_lanes=True)
    _draw(low, normals)
    places, target, size = _targets(low, outputs, totalled)
    low.lower([], list(zip(outputs, places, strict=True)))
    return _finished(low.builder, low.builder.new((0,)), target, size), low.pool(normals)


@collecting_rarely
def program_of_columns(
    recording: Recording,
    normals: int,
    inputs: Sequence[int],
    outputs: Sequence[Operand],
    totalled: Sequence[Operand],
    given: Iterable[int],
) -> tuple[Program, Pool]:
    """The same for paths that each have `inputs` too, the first of which is the path's number."""
    low = Lowering(recording, given, in_lanes=True)
    _draw(low, normals)
    source = _take(low, inputs)
    places, _, size = _targets(low, totalled, totalled=True)
    target = _give(low.builder, low.lower(outputs, list(zip(totalled, places, strict=True))))
    return _finished(low.builder, source, target, size), low.pool(normals)


def _take(low: Lowering, inputs: Sequence[int]) -> View:
    source, views = joined(low.builder, [shape_of(low.value(each)) for each in inputs])
    for position, view in zip(inputs, views, strict=True):
        low.bind(position, view)
    return source


def _give(builder: Builder, results: Sequence[View]) -> View:
    target, places = joined(builder, [each.shape for each in results])
    for place, result in zip(places, results, strict=True):
        builder.copy(place, result)
    return target


def _draw(low: Lowering, normals: int) -> None:
    builder, shape = low.builder, shape_of(low.value(normals))
    numbers = laid_out(Buffer(0, space=POOL), (laid_out(builder.pool, shape).size,))
    low.bind(normals, laid_out(builder.draw(numbers).buffer, shape))


def _targets(
    low: Lowering, outputs: Sequence[Operand], totalled: bool
) -> tuple[list[View], View, int]:
    """Where to add each output; the rows that hold them if they are not totals; and their size."""
    runs = end_to_end(shape_of(low.value(each)) for each in outputs)
    size = runs[-1][0].stop if runs else 0
    target = low.builder.filled((0 if totalled else size,), 0.0)
    sums = Buffer(size, space=TOTALS) if totalled else target.buffer
    return [laid_out(sums, shape, run.start) for run, shape in runs], target, size


@functools.lru_cache(maxsize=16)
def program_of_normals(count: int) -> Program:
    """Its totals are a path's normals. It draws a few at a time, since every lane gets its own."""
    builder, numbers, totals = Builder(True), Buffer(0, space=POOL), Buffer(count, space=TOTALS)
    turns, rest = divmod(count, _NORMALS_AT_ONCE)
    for shape, start in (((turns, _NORMALS_AT_ONCE), 0), ((1, rest), count - rest)):
        if all(shape):
            with builder.loop(shape[0]):
                source, target = (
                    builder.moving(laid_out(x, shape, start)) for x in (numbers, totals)
                )
                builder.accumulate(target, builder.draw(source))
    return _finished(builder, builder.new((0,)), builder.new((0,)), count)


def _finished(builder: Builder, source: View, target: View, total_count: int) -> Program:
    in_lanes = builder.in_lanes
    statements = pruned(builder.blocks[0], target)
    cached = _NEAR_CACHE // _ROWS[0] if in_lanes else _NEAR_CACHE
    if (shorter := with_recomputation(statements, cached, in_lanes)) is not statements:
        statements = pruned(shorter, target)
    plan = fused(with_speculative_products(statements), in_lanes)
    rows = allocate(plan, source.buffer, target.buffer, in_lanes)
    lanes = _lanes(rows, _calls_python(statements)) if in_lanes else 1
    if in_lanes and rows * lanes >= _MOST_ENTRIES:
        raise MemoryError(
            f"A path keeps {rows:,} numbers at once, too many to replay. Write its longest loop "
            "with tape.scan, or put that loop's body in a @tape.checkpoint."
        )
    inputs, outputs = (
        slice(at := view.buffer.address or 0, at + view.size) for view in (source, target)
    )
    memory = Memory(rows, lanes, inputs, outputs)
    return Program(Table(plan, lanes, in_lanes), memory, total_count, list(builder.causes))


def _lanes(rows: int, calls_python: bool) -> int:
    """Long rows spread the cost of each call, as long as they stay in the cache."""
    if calls_python:
        return next((each for each in _ROWS_FOR_PYTHON if rows * each <= 4 * _FAR_CACHE), WIDEST)
    budgets = _NEAR_CACHE, _FAR_CACHE, 2 * _FAR_CACHE
    return next((n for n, most in zip(_ROWS, budgets, strict=True) if rows * n <= most), WIDEST)


def _calls_python(statements: list[Statement]) -> bool:
    return any(
        _calls_python(each.body)
        if isinstance(each, Loop)
        else isinstance(each, Call) and not isinstance(each.function, str)
        for each in statements
    )
