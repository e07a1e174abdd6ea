"""Matrix products in lanes: by a matrix that all paths share, and summed over the paths."""

from __future__ import annotations

import math
from functools import partial

from ..kernel import ROWS_AT_ONCE, WIDEST, WORK_SIZE, Context
from .functions import Frame
from .routines import Array, routine
from .values import Memory, Number, Value, Variable
from .vector_math import Math

_NEAREST_CACHE = 2560  # floats, with room left for the matrix and the results


@routine
def matvec(
    frame: Frame,
    height: Value,
    width: Value,
    absorbing: Value,
    results: Array,
    matrix: Array,
    extents: Array,
    vector: Array,
) -> None:
    """A shared matrix times each lane's vector, skipping the matrix's leading and trailing zeros.

    `extents` has the first and the end column for each group of rows.
    """
    k, count = frame.k, frame.context[Context.COUNT]

    def multiply(rows: list[Value], begin: Value, end: Value, *lanes: Value) -> None:
        sums = [[Variable(k.splat(0.0)) for _ in lanes] for _ in rows]
        with k.loop(begin, end) as column:
            vectors = [vector.load(at, column) for at in lanes]
            for totals, row in zip(sums, rows, strict=True):
                entry = matrix.at(row, column)[0]
                for total, x in zip(totals, vectors, strict=True):
                    total.set(k.fma(entry, x, total.get()))
        for row, totals in zip(rows, sums, strict=True):
            for total, at in zip(totals, lanes, strict=True):
                results.store(at, row, total.get())

    # Each group of rows goes over as many lanes as stay in the nearest cache.
    pair, start = 2 * k.width, Variable(k.value(0))
    stretch = k.call("smax", (_NEAREST_CACHE / width) & -pair, pair)
    with k.repeat() as done:
        first = start.get()
        k.leave_if(first >= count, done)
        stop = k.call("smin", first + stretch, count)
        # AVX-512 has the registers for two vectors at once, which halves the reads of the matrix.
        in_pairs = (stop + k.width - 1) & -pair if k.width == WIDEST else first
        with k.loop(0, height, ROWS_AT_ONCE) as top:
            rows = [k.call("smin", top + offset, height - 1) for offset in range(ROWS_AT_ONCE)]
            begin, end = (extents.at(top / ROWS_AT_ONCE, side)[0].to_int() for side in (0, 1))
            with k.loop(first, in_pairs, pair) as lane:
                multiply(rows, begin, end, lane, lane + k.width)
            with k.loop(in_pairs, stop, k.width) as lane:
                multiply(rows, begin, end, lane)
        start.set(stop)

    # Zero, unless ∞ or NaN took part, beside which a zero can be neither skipped nor multiplied.
    # One in the matrix shows in every lane's result, so the first lanes are enough to find it.
    poison = Variable(k.splat(0.0))

    def taint(array: Array, size: Value, lanes: Number) -> None:
        with k.loop(0, size) as entry:
            total = Variable(k.splat(0.0))
            with k.each_vector(lanes) as lane:
                total.add(array.load(lane, entry))
            poison.set(k.fma(total.get(), 0.0, poison.get()))

    taint(vector, width, count)
    taint(results, height, 1)
    is_poisoned = k.any(poison.get() != 0.0)
    with k.when(is_poisoned, likely=False), k.each_vector(count) as lane, k.loop(0, height) as row:
        total = Variable(k.splat(0.0))
        with k.loop(0, width) as column:
            entry, x = k.splat(matrix.at(row, column)[0]), vector.load(lane, column)
            total.add(k.where(absorbing != 0, k.chain(entry, x), entry * x))
        # A finite result is left as it was, so that no lane's digits depend on another's.
        first = results.load(lane, row)
        is_finite = (abs(first) < math.inf) & (abs(total.get()) < math.inf)
        results.store(lane, row, k.where(is_finite, first, total.get()))


def _add_dots(
    frame: Frame,
    rows: list[Value],
    depth: Value,
    width: Value,
    totals: Array,
    a: Array,
    b: Array,
    group: int = 4,
) -> None:
    """`totals[row, j] += Σ a[row, :] b[:, j]` over all lanes, in the chain rule's arithmetic.

    It takes a `group` of columns at once. A row that repeats the one before it is padding.
    """
    count = frame.context[Context.COUNT]
    k = Math(frame.k.builder, frame.k.width // 2)  # one register to a sum
    whole = count & -k.width

    def each_term(row: Value, lane: Value, step: Value) -> Value:
        return k.first_lanes(a.at(row, step).load(lane, k.width), count - lane)

    def add_products(step: Value, lane: Value, weights: list[Value]) -> None:
        for column, *found in zip(columns, *sums, strict=True):
            other = b.at(step, column).load(lane, k.width)
            for total, weight in zip(found, weights, strict=True):
                total.set(k.fma(weight, other, total.get()))

    def add_carefully(row: Value, column: Value) -> Value:
        careful = Variable(k.splat(0.0))
        with k.loop(0, depth) as step, k.each_vector(count) as lane:
            other = b.at(step, column).load(lane, k.width)
            careful.add(k.chain(each_term(row, lane, step), other))
        return k.sums([careful.get()])[0]

    with k.loop(0, width, group) as left:
        columns = [k.call("smin", left + offset, width - 1) for offset in range(group)]
        sums = [[Variable(k.splat(0.0)) for _ in columns] for _ in rows]
        with k.loop(0, depth) as step:
            with k.each_vector(whole) as lane:
                add_products(step, lane, [a.at(row, step).load(lane, k.width) for row in rows])
            with k.when(whole < count, likely=False):
                add_products(step, whole, [each_term(row, whole, step) for row in rows])
        dots = k.scratch(group * len(rows))
        for number, found in enumerate(sums):
            vectors = [each.get() for each in found]
            parts = k.sums(vectors[:4]) + [k.sums([each])[0] for each in vectors[4:]]
            for offset, dot in enumerate(parts):
                dots[number * group + offset] = dot
        stop = k.call("smin", left + group, width)
        with k.loop(0, rows[-1] - rows[0] + 1) as n, k.loop(left, stop) as column:
            row, result = rows[0] + n, Variable(dots[n * group + column - left])
            with k.when(result.get() != result.get(), likely=False):
                result.set(add_carefully(row, column))
            totals.at(row, column)[0] = totals.at(row, column)[0] + result.get()


@routine
def total_matmul(
    frame: Frame,
    height: Value,
    depth: Value,
    width: Value,
    totals: Array,
    a: Array,
    b: Array,
    variant: str,
) -> None:
    """Add up `a @ b` over the lanes, which is the adjoint of a matrix that they share.

    The variant is how many columns it takes at once.
    """
    k = frame.k
    at_once = _rows_at_once(k)
    with k.loop(0, height, at_once) as top:
        rows = [k.call("smin", top + offset, height - 1) for offset in range(at_once)]
        _add_dots(frame, rows, depth, width, totals, a, b, int(variant))


@routine
def total_outer(
    frame: Frame,
    height: Value,
    width: Value,
    totals: Array,
    column: Array,
    row: Array,
    variant: str,
) -> None:
    """The same for an outer product, whose `column` is often zero in most lanes.

    Those are skipped. For the others, a lane's `row` is first laid out in one piece in scratch
    space, to be added by vectors.
    """
    k, count, work = frame.k, frame.context[Context.COUNT], frame.memory(Context.WORK)
    stride, is_laid_out = (width + k.width - 1) & -k.width, Variable(k.value(0))
    fits = (count + k.width) * stride <= WORK_SIZE
    at_once = _rows_at_once(k)

    def is_live(i: Value, lane: Value) -> Value:
        return column.load(lane, i, 0) != 0.0

    with k.loop(0, height, at_once) as top:
        live, stop = Variable(k.value(0)), k.call("smin", top + at_once, height)
        few = ((count >> 3) + 3) * at_once
        with k.loop(top, stop) as i, k.loop(0, count, 64) as first, k.when(live.get() <= few):
            live.add(k.call("ctpop", k.chosen_bits(first, count, partial(is_live, i))))
        is_dense = (live.get() > few) | ~fits
        with k.when(is_dense & (live.get() > 0)):
            rows = [k.call("smin", top + offset, height - 1) for offset in range(at_once)]
            _add_dots(frame, rows, k.value(1), width, totals, column, row, int(variant))
        with k.when(~is_dense & (live.get() > 0)):
            with k.when(is_laid_out.get() == 0, likely=False):
                is_laid_out.set(k.value(1))
                with k.each_vector(count) as first, k.loop(0, width, 4) as j:
                    four = [row.load(first, 0, k.call("smin", j + n, width - 1)) for n in range(4)]
                    k.transpose(four, work + (first * stride + j), stride)
            with k.loop(top, stop) as i, k.each_lane(count, partial(is_live, i)) as lane:
                weight = column.at(i, 0)[lane]
                _add_multiple(k, totals.at(i, 0), weight, work + lane * stride, width)


def _rows_at_once(k: Math) -> int:
    """As many as leave a register for each sum."""
    return ROWS_AT_ONCE if k.width == WIDEST else 2


def _add_multiple(k: Math, target: Memory, weight: Value, source: Memory, size: Value) -> None:
    with k.each_vector(size) as j:
        x, held = source.load(j), target.load(j)
        k.store_first(target + j, k.where(x != 0.0, k.fma(weight, x, held), held), size - j)
