"""How a matrix product becomes statements: by a routine where one fits, and else as three loops."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from .._core.body import zeros
from .._core.operation import Operation
from .._numpy.linalg import MATMUL
from .builder import MOST_UNROLLED, Builder
from .kernel import MEMORY, POOL, ROWS_AT_ONCE, TOTALS, WORK_SIZE
from .lowering import ADDITIONS, Lowering, Operand, reference
from .rules import lowers
from .statements import Call
from .views import Shape, View

_LEAST_FOR_BLAS = 40_000  # multiplications, outside lanes; fewer do not repay a call to Python
_LEAST_SKIPPED = 8  # columns, in a matrix whose zeros are worth finding


def _extents(matrix: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each group of rows, the first column that is not all zeros, and one past the last."""
    is_used = np.logical_or.reduceat(matrix != 0, np.arange(0, matrix.shape[-2], ROWS_AT_ONCE), -2)
    found = np.empty((*is_used.shape[:-1], 2), dtype=np.int64)
    found[..., 0] = is_used.argmax(axis=-1)
    found[..., 1] = matrix.shape[-1] - is_used[..., ::-1].argmax(axis=-1)
    return found


_EXTENTS = Operation(
    "extents", lambda matrix, flipped: _extents(matrix.swapaxes(-1, -2) if flipped else matrix)
)


def _stacks(low: Lowering, a: Operand, b: Operand) -> tuple[Shape, View, View]:
    """The shape of the product, and the factors with its leading axes."""
    left, right = low.view(a), low.view(b)
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    left, right = (each.broadcast(batch + each.shape[-2:]) for each in (left, right))
    return (*batch, left.shape[-2], right.shape[-1]), left, right


@lowers(MATMUL)
def _matmul(low: Lowering, a: Operand, b: Operand, absorbing: bool = False) -> View:
    builder = low.builder
    shape, left, right = _stacks(low, a, b)
    height, depth, width = left.shape[-2], left.shape[-1], right.shape[-1]
    if 0 < depth <= MOST_UNROLLED:  # term by term, which fuses with the steps around it
        name, picks = "chain" if absorbing else "multiply", [slice(n, n + 1) for n in range(depth)]
        terms = (
            builder.apply(name, left.sliced(..., n), right.sliced(..., n, slice(None)))
            for n in picks
        )
        return functools.reduce(functools.partial(builder.apply, "add"), terms)
    if builder.in_lanes and depth and left.buffer.space == POOL and height > 2:
        result = builder.new(shape)
        _matvecs(low, result.mT, a, False, right.mT, absorbing)
    elif builder.in_lanes and depth and right.buffer.space == POOL and width > 2:
        result = builder.new(shape)
        _matvecs(low, result, b, True, left, absorbing)
    elif not builder.in_lanes and min(height, width) > 1 and left.size * width > _LEAST_FOR_BLAS:
        result = low.called(MATMUL, [a, b], {"absorbing": absorbing}, zeros(shape))
    else:
        result = builder.filled(shape, 0.0)
        _add_terms(builder, result, left, right, absorbing)
    return result


def _add_terms(builder: Builder, target: View, left: View, right: View, absorbing: bool) -> None:
    factors = left.sliced(..., None), right.sliced(..., None, slice(None), slice(None))
    terms = builder.apply("chain" if absorbing else "multiply", *factors)
    builder.accumulate(target.sliced(..., None, slice(None)), terms)


def _matvecs(
    low: Lowering, results: View, shared: Operand, flipped: bool, vectors: View, absorbing: bool
) -> None:
    """A shared matrix, or a stack of them, times each vector along the last axis."""
    matrix = low.view(shared).mT if flipped else low.view(shared)
    height, width = matrix.shape[-2:]
    if low.varies(shared) or width < _LEAST_SKIPPED:
        extents = low.builder.literal(np.array([[0, width]]))
    else:
        extents = low.view(reference(_EXTENTS(low.active(shared), flipped=flipped)))
    batch, every = results.shape[:-1], slice(None)
    reads = (
        matrix.sliced(..., None, every, every).broadcast((*batch, height, width)),
        extents.sliced(..., None, every, every).broadcast((*batch, -(-height // ROWS_AT_ONCE), 2)),
        low.builder.in_memory(vectors),
    )
    integers, cost = (height, width, int(absorbing)), 0.02 * height * width + 0.2
    low.builder.call(Call("matvec", batch, (results,), reads, integers, cost=cost))


@lowers(MATMUL, ADDITIONS)
def _add_matmul(
    low: Lowering, target: View, a: Operand, b: Operand, absorbing: bool = False
) -> None:
    builder = low.builder
    shape, left, right = _stacks(low, a, b)
    (height, depth), width = left.shape[-2:], right.shape[-1]
    in_rows = left.buffer.space == right.buffer.space == MEMORY
    if not (absorbing and in_rows and target.buffer.space == TOTALS and all(shape)):
        if depth == 1 or (builder.in_lanes and in_rows):
            _add_terms(builder, target, left, right, absorbing)
        else:
            builder.accumulate(target, _matmul(low, a, b, absorbing))
        return
    if target.strides[-1] != 1 and target.strides[-2] == 1:
        target, left, right, height, width = target.mT, right.mT, left.mT, width, height
    is_outer = depth == 1 and target.strides[-1] == 1 and width >= _LEAST_SKIPPED
    name, sizes = ("total_outer", ()) if is_outer else ("total_matmul", (depth,))
    cost, integers = 0.02 * height * depth * width, (height, *sizes, width)
    # The columns are taken in groups, and the last group is padded.
    group = str(min((6, 5, 4), key=lambda size: -(-width // size) * (size + 1)))
    builder.call(Call(name, shape[:-2], (target,), (left, right), integers, group, cost, WORK_SIZE))
