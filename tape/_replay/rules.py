"""How each primitive operation that is not a single instruction becomes statements."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from .._checkpoints import tridiagonal
from .._checkpoints.call import RECOMPUTED
from .._core.errors import TapeError
from .._core.operands import shape_of
from .._core.operation import CONSTANT, GUARD, INPUT, ITEM, REQUIRE, STOP_GRADIENT, Operation
from .._numpy import moves, ordering, reductions
from .kernel import WIDEST
from .lowering import ADDITIONS, LOWERINGS, Lowered, Lowering, Operand
from .statements import Call
from .views import Buffer, Key, Shape, View, as_view, laid_out

Rule = Callable[..., Any]
OTHER_BRANCH = (
    "a checkpoint or a root takes another Python branch than the one whose derivative was "
    "recorded. Use np.where, or register its derivative."
)
_MOST_RUNS = 4
_ELIMINATION = 1.0  # nanoseconds for each unknown
_LONGEST_INSERTION = 48  # outside lanes, NumPy sorts more entries than this faster


def lowers(
    operation: Operation, rules: dict[Operation, Rule] = LOWERINGS
) -> Callable[[Rule], Rule]:
    return lambda rule: rules.setdefault(operation, rule)


for _same in (CONSTANT, STOP_GRADIENT, moves.COPY):
    LOWERINGS[_same] = lambda low, x, **_: low.view(x)
LOWERINGS[ITEM] = lambda low, results, index: low.view(results)[index]
LOWERINGS[moves.TRANSPOSE] = lambda low, x, axes: low.view(x).transposed(axes)
LOWERINGS[moves.BROADCAST] = lambda low, x, shape: low.view(x).broadcast(tuple(map(int, shape)))
LOWERINGS[reductions.CUMSUM] = lambda low, x: low.builder.running("add", -0.0, low.view(x))
LOWERINGS[reductions.CUMPROD] = lambda low, x: low.builder.running("multiply", 1.0, low.view(x))
LOWERINGS[reductions.RECURRENCE] = lambda low, factors, terms: low.builder.running(
    "chain_add", 0.0, low.view(factors), low.view(terms)
)


def _reduction(operation: Operation, name: str, neutral: float) -> None:
    LOWERINGS[operation] = lambda low, x, axis: low.builder.reduce(name, neutral, low.view(x), axis)


_reduction(reductions.SUM, "add", 0.0)
_reduction(reductions.MAX, "maximum", -math.inf)
_reduction(reductions.MIN, "minimum", math.inf)


@lowers(INPUT)
def _input(low: Lowering, x: Operand, name: str | None = None) -> View:
    # What a checkpoint computes again to save memory must not be recognised, and kept instead.
    return low.builder.copied(low.view(x)) if name == RECOMPUTED else low.view(x)


@lowers(GUARD)
def _guard(low: Lowering, x: Operand, reason: str) -> View:
    is_same = low.builder.apply("equal", low.view(x), low.builder.literal(low.value(x)))
    low.builder.check(is_same, (TapeError, OTHER_BRANCH))
    return low.view(x)


@lowers(REQUIRE)
def _require(low: Lowering, holds: Operand, error: type[Exception], message: str) -> View:
    low.builder.check(low.view(holds), (error, message))
    return low.view(holds)


@lowers(moves.CHECKED_INDEX)
def _checked_index(low: Lowering, index: Operand, size: Operand) -> View:
    view = low.view(index)
    if low.bounds.get(laid_out(view.buffer, ()), math.inf) <= low.value(size):
        return view
    checked = low.builder.apply(moves.CHECKED_INDEX.name, view, low.view(size))
    low.builder.check(low.builder.apply("isfinite", checked))
    return checked


def _bounded(low: Lowering, indices: View, bound: int) -> View:
    low.bounds[laid_out(indices.buffer, ())] = bound
    return indices


@lowers(moves.RESHAPE)
def _reshape(low: Lowering, x: Operand, shape: Shape) -> View:
    view = low.view(x)
    shape = np.broadcast_to(0, (view.size,)).reshape(shape).shape
    return view.reshaped(shape) or laid_out(low.builder.copied(view).buffer, shape)


@lowers(moves.DIAGONAL)
def _diagonal(low: Lowering, x: Operand, offset: int) -> View:
    corner = low.view(x).sliced(..., slice(max(-offset, 0), None), slice(max(offset, 0), None))
    return corner._replace(
        shape=(*corner.shape[:-2], min(corner.shape[-2:])),
        strides=(*corner.strides[:-2], sum(corner.strides[-2:])),
    )


@lowers(moves.INDEX)
def _index(low: Lowering, x: Operand, key: Key) -> View:
    view = low.view(x)
    if moves.is_basic(key):
        return view.sliced(*key)
    offsets = view.offsets(key)
    if found := as_view(view.buffer, offsets):
        return found
    if runs := _runs(view.buffer, offsets):
        result = low.builder.new(offsets.shape)
        for part, run in runs:
            low.builder.copy(result.sliced(..., part), run)
        return result
    table = laid_out(view.buffer, (len(view.span),), view.span.start)
    return low.builder.apply("take", low.builder.literal(offsets - table.offset), table=table)


def _runs(buffer: Buffer, offsets: NDArray[np.int64]) -> list[tuple[slice, View]]:
    """A few long stretches of the last axis that are each a view, as after `np.roll`; or none."""
    line = offsets[(0,) * (offsets.ndim - 1)]
    cuts = [0, *(np.flatnonzero(np.diff(line) != 1) + 1).tolist(), len(line)]
    if len(cuts) - 1 > min(_MOST_RUNS, len(line) // 2):
        return []
    runs = [(part, as_view(buffer, offsets[..., part])) for part in map(slice, cuts, cuts[1:])]
    found = [(part, run) for part, run in runs if run is not None]
    return found if len(found) == len(runs) else []


@lowers(moves.CONCATENATE)
def _concatenate(low: Lowering, *arrays: Operand, axis: int) -> View:
    views = list(map(low.view, arrays))
    shape, start = list(views[0].shape), 0
    shape[axis] = sum(view.shape[axis] for view in views)
    result, before = low.builder.new(tuple(shape)), [slice(None)] * (axis % len(shape))
    for view in views:
        low.builder.copy(
            result.sliced(*before, slice(start, start := start + view.shape[axis])), view
        )
    return result


@lowers(moves.STACK)
def _stack(low: Lowering, *arrays: Operand) -> View:
    result = low.builder.new((len(arrays), *shape_of(low.value(arrays[0]))))
    for number, array in enumerate(arrays):
        low.builder.copy(result.sliced(number), low.view(array))
    return result


@lowers(moves.PLACE)
def _place(low: Lowering, *pieces: Operand, keys: tuple[Key, ...], shape: Shape) -> View:
    builder, result = low.builder, low.builder.new(shape)
    placed: list[tuple[View, View]] = []
    scattered: list[tuple[View, View]] = []
    for piece, key in zip(map(low.view, pieces), keys, strict=True):
        if moves.is_basic(key):
            placed.append((result.sliced(*key), piece))
            continue
        offsets = result.offsets(key)
        is_distinct = np.diff(np.sort(offsets, axis=None)).all()  # np.unique takes far longer
        if is_distinct and (place := as_view(result.buffer, offsets)):
            placed.append((place, piece))
        elif is_distinct and (runs := _runs(result.buffer, offsets)):
            placed += [
                (run, piece.broadcast(offsets.shape).sliced(..., part)) for part, run in runs
            ]
        else:
            scattered.append((builder.literal(offsets), piece))
    # The first pieces are copied, as far as they do not overlap. Zeros fill what they leave.
    is_free, copied = np.ones(shape, dtype=bool).ravel(), 0
    for place, _ in placed:
        entries = as_strided(is_free[place.offset :], place.shape, place.strides)
        if not entries.all():
            break
        entries[...], copied = False, copied + 1
    for stretch in _stretches(is_free):
        builder.copy(laid_out(result.buffer, (len(stretch),), stretch.start), builder.literal(0.0))
    for number, (place, piece) in enumerate(placed):
        (builder.copy if number < copied else builder.accumulate)(
            place, piece.broadcast(place.shape)
        )
    for positions, piece in scattered:
        builder.scatter(result, positions, piece)
    return result


def _stretches(is_free: NDArray[np.bool_]) -> list[range]:
    """A few ranges that hold all the true entries."""
    edges = np.flatnonzero(np.diff(is_free, prepend=False, append=False)).tolist()
    if len(edges) > 2 * _MOST_RUNS:
        return [range(edges[0], edges[-1])]
    return list(map(range, edges[::2], edges[1::2]))


@lowers(moves.TAKE)
def _take(low: Lowering, table: Operand, positions: Operand) -> View:
    builder = low.builder
    return builder.apply("take", low.view(positions), table=builder.contiguous(low.view(table)))


@lowers(moves.SCATTER)
def _scatter(low: Lowering, values: Operand, positions: Operand, shape: Shape) -> View:
    result = low.builder.filled(shape, 0.0)
    _add_scatter(low, result, values, positions, shape)
    return result


@lowers(moves.SCATTER, ADDITIONS)
def _add_scatter(
    low: Lowering, target: View, values: Operand, positions: Operand, shape: Shape
) -> None:
    if not target.is_contiguous:
        low.builder.accumulate(target, _scatter(low, values, positions, shape))
        return
    # The adjoint of a few entries of a lookup is zero elsewhere, and needs no other position.
    where = low.view(positions)
    if type(values) is not int:
        for stretch in _stretches(values != 0) if np.ndim(values) == 1 else [None]:
            key = slice(stretch.start, stretch.stop) if stretch else ...
            low.builder.scatter(target, where.sliced(key), low.view(values).sliced(key))
        return
    operation, _, pieces, params, _ = low.nodes[values]
    if operation is moves.PLACE and all(map(moves.is_basic, params["keys"])):
        for piece, key in zip(pieces, params["keys"], strict=True):
            low.builder.scatter(target, where.sliced(*key), low.view(piece))
    else:
        low.builder.scatter(target, where, low.view(values))


@lowers(ordering.ARGSORT)
def _argsort(low: Lowering, x: Operand) -> Lowered:
    builder, view = low.builder, low.view(x)
    size = view.shape[-1]
    if size > _LONGEST_INSERTION and not builder.in_lanes:
        return low.called(ordering.ARGSORT, [x], {}, low.value(x))
    order, work = builder.new(view.shape), 2 * WIDEST * size
    cost = 0.05 * size * size
    builder.call(
        Call("argsort", view.shape[:-1], (order,), (view,), (0, size, size), "", cost, work)
    )
    return _bounded(low, order, size)


@lowers(ordering.SEARCHSORTED)
def _searchsorted(low: Lowering, table: Operand, x: Operand, side: str) -> View:
    entries = low.builder.contiguous(low.view(table))
    found = low.builder.apply(f"search_{side}", low.view(x), table=entries)
    return _bounded(low, found, entries.size + 1)


@lowers(tridiagonal.FACTOR_TRIDIAGONAL)
def _factor_tridiagonal(low: Lowering, *bands: Operand) -> View:
    builder, views = low.builder, tuple(map(low.view, bands))
    (size,), name = views[1].shape, tridiagonal.FACTOR_TRIDIAGONAL.name
    factors = builder.new((5, size))
    builder.call(Call(name, (), (factors,), views, (size,), cost=_ELIMINATION * size))
    builder.check(
        factors.sliced(tridiagonal.DIAGONAL), (np.linalg.LinAlgError, tridiagonal.SINGULAR)
    )
    return factors


@lowers(tridiagonal.SOLVE_TRIDIAGONAL)
def _solve_tridiagonal(low: Lowering, *operands: Operand, transposed: bool) -> View:
    factors, right = map(low.view, operands[3:])
    x, batch, size = low.builder.new(right.shape), right.shape[:-1], right.shape[-1]
    name, reads = (
        tridiagonal.SOLVE_TRIDIAGONAL.name,
        (factors.broadcast(batch + factors.shape), right),
    )
    variant = "transposed" if transposed else ""
    low.builder.call(Call(name, batch, (x,), reads, (size,), variant, _ELIMINATION * size))
    return x
