"""How each primitive operation that is neither elementwise nor a move becomes instructions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.operation import CONSTANT, GUARD, INPUT, ITEM, STOP_GRADIENT
from .._numpy import linalg, moves, ordering, reductions
from . import instructions as op
from .builder import Slots
from .instructions import ZERO

if TYPE_CHECKING:
    from .lowering import Lowering

# A rule takes the lowering, the node's operands and its params, and returns the result's slots.
LOWERINGS: dict[Any, Callable[..., Slots]] = {
    INPUT: lambda low, x, **_: low.slots(x),
    CONSTANT: lambda low, x: low.slots(x),
    STOP_GRADIENT: lambda low, x: low.slots(x),
    ITEM: lambda low, results, index: low.slots(results)[index],
    reductions.CUMSUM: lambda low, x: low.builder.scan("add", low.array(x)),
    reductions.CUMPROD: lambda low, x: low.builder.scan("multiply", low.array(x)),
    reductions.RECURRENCE: lambda low, factors, terms: low.builder.scan(
        "chain_add", low.array(terms), low.array(factors)
    ),
}
_LONGEST_COUNTED = 192  # past this many entries, bisection beats counting


def _lowers(operation: Any) -> Callable[[Any], Any]:
    return lambda rule: LOWERINGS.setdefault(operation, rule)


def _reduction(operation: Any, name: str) -> None:
    LOWERINGS[operation] = lambda low, x, axis: low.builder.reduce(
        name, _merged(low.array(x), axis)
    )


def _merged(slots: Slots, axis: tuple[int, ...]) -> Slots:
    return reductions.merge_last(slots, axis) if axis else slots[..., None]


_reduction(reductions.SUM, "add")
_reduction(reductions.MAX, "maximum")
_reduction(reductions.MIN, "minimum")


@_lowers(GUARD)
def _guard(low: Lowering, x: Any, reason: str) -> Slots:
    changed = low.builder.elementwise("not_equal", low.slots(x), low.builder.literal(low.value(x)))
    return low.builder.listed(op.GUARD, 0, np.ravel(changed))


@_lowers(moves.PLACE)
def _place(low: Lowering, *pieces: Any, keys: Any, shape: tuple[int, ...]) -> Slots:
    numbers = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    targets = np.concatenate([np.ravel(numbers[key]) for key in keys])
    slots = np.concatenate([np.ravel(low.slots(piece)) for piece in pieces])
    result = np.full(numbers.size, ZERO)
    # In round r, each target gets the r-th of the entries that land on it.
    order = np.flatnonzero(slots != ZERO)
    order = order[np.argsort(targets[order], kind="stable")]
    rounds = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    by_round = order[np.argsort(rounds, kind="stable")]
    for chosen in np.split(by_round, np.cumsum(np.bincount(rounds))[:-1]):
        landing = targets[chosen]
        result[landing] = low.builder.elementwise("add", result[landing], slots[chosen])
    return result.reshape(shape)


@_lowers(moves.TAKE)
def _take(low: Lowering, table: Any, positions: Any) -> Slots:
    builder, wanted = low.builder, low.array(positions)
    indices = builder.rows(wanted)
    if low.is_shared(table):
        size, at = np.size(low.value(table)), low.table(table)
        found = builder.listed(op.TAKE_SHARED, wanted.size, indices, constants=[size], param=at)
    else:
        found = builder.listed(op.TAKE, wanted.size, indices, builder.rows(low.slots(table)))
    return found.reshape(wanted.shape)


def scattered_pairs(low: Lowering, values: Any, positions: Any) -> tuple[Slots, Slots]:
    values, positions = np.ravel(low.slots(values)), np.ravel(low.slots(positions))
    return low.builder.rows(positions[values != ZERO]), low.builder.rows(values[values != ZERO])


@_lowers(moves.SCATTER)
def _scatter(low: Lowering, values: Any, positions: Any, shape: tuple[int, ...]) -> Slots:
    indices, rows = scattered_pairs(low, values, positions)
    if not len(rows):
        return np.full(shape, ZERO)
    return low.builder.listed(op.SCATTER, int(np.prod(shape)), indices, rows).reshape(shape)


@_lowers(ordering.ARGSORT)
def _argsort(low: Lowering, x: Any) -> Slots:
    builder, slots = low.builder, low.array(x)
    size = slots.shape[-1]
    builder.widest_sort = max(builder.widest_sort, size)
    lines = slots.reshape(-1, size) if size else []
    ranks = [builder.listed(op.ARGSORT, size, builder.rows(line)) for line in lines]
    return np.array(ranks, dtype=int).reshape(slots.shape)


@_lowers(ordering.SEARCHSORTED)
def _searchsorted(low: Lowering, table: Any, x: Any, side: str) -> Slots:
    builder, wanted = low.builder, low.array(x)
    values, size, right = builder.rows(wanted), len(low.value(table)), int(side == "right")
    if low.is_shared(table) and size <= _LONGEST_COUNTED:
        found = builder.listed(
            op.SEARCH_SHARED, wanted.size, values, constants=[size, right], param=low.table(table)
        )
    else:
        entries = builder.rows(low.slots(table))
        found = builder.listed(op.SEARCH, wanted.size, values, entries, param=right)
    return found.reshape(wanted.shape)


@_lowers(linalg.MATMUL)
def _matmul(low: Lowering, a: Any, b: Any, absorbing: bool = False) -> Slots:
    left, right = np.shape(low.value(a)), np.shape(low.value(b))
    if left[-1] > 1 and low.is_shared(a) and left[-2] > 2:
        return _matvecs(low, a, False, low.array(b).swapaxes(-1, -2), absorbing).swapaxes(-1, -2)
    if left[-1] > 1 and low.is_shared(b) and right[-1] > 2:
        return _matvecs(low, b, True, low.array(a), absorbing)
    first, second = low.array(a), low.array(b)
    total = np.full(np.broadcast_shapes((*left[:-1], 1), (*right[:-2], 1, right[-1])), ZERO)
    for k in range(left[-1]):
        term = low.builder.elementwise(
            "chain" if absorbing else "multiply", first[..., k, None], second[..., None, k, :]
        )
        total = low.builder.elementwise("add", total, term)
    return total


def _matvecs(
    low: Lowering, matrix: Any, transposed: bool, vectors: Slots, absorbing: bool
) -> Slots:
    """A shared matrix, or a stack of them, times each vector along the last axis."""
    *stack, height, width = np.shape(low.value(matrix))
    height, width = (width, height) if transposed else (height, width)
    batch = np.broadcast_shapes(tuple(stack), vectors.shape[:-2])
    which = np.broadcast_to(np.arange(np.prod(stack, dtype=int)).reshape(stack), batch)
    vectors = np.broadcast_to(vectors, batch + vectors.shape[-2:])
    result = np.full((*vectors.shape[:-1], height), ZERO)
    for index in np.ndindex(vectors.shape[:-1]):
        at = low.table(matrix, int(which[index[:-1]]), transposed)
        used = np.flatnonzero(vectors[index] != ZERO) if absorbing else np.arange(width)
        if len(used):
            rows = low.builder.rows(vectors[index][used[0] : used[-1] + 1])
            constants = [width, used[0], at + height * width, absorbing]
            result[index] = low.builder.listed(
                op.MATVEC, height, rows, constants=constants, param=at
            )
    return result
