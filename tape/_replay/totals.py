"""Lower a recording whose results are wanted only as sums over the lanes.

The adjoint of a matrix or a table that all paths share is large and mostly zero on each path.
Adding it straight into the totals means that it is never laid out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._core.operands import shape_of
from .._core.recording import Recording
from .._numpy.elementwise import ADD
from .._numpy.linalg import MATMUL
from .._numpy.moves import COPY, PLACE, RESHAPE, SCATTER, TRANSPOSE
from . import instructions as op
from .lowering import Lowering
from .program import Pool, Program
from .rules import scattered_pairs

# Each of their operands' entries lands in one entry of the result, with weight 1.
_TRANSPARENT = (ADD, COPY, PLACE, RESHAPE, TRANSPOSE)


def lower_totals(
    recording: Recording, inputs: Sequence[int], outputs: Sequence[Any], given: Iterable[int]
) -> tuple[Program, Pool]:
    """A program whose totals are the entries of `outputs`, end to end."""
    low = Lowering(recording, inputs, given, in_lanes=True)
    steps = low.needed(outputs)
    targets: dict[int, list[Any]] = defaultdict(list)
    fixed: list[tuple[Any, Any]] = []

    def send(operand: Any, numbers: Any) -> None:
        if low.varies(operand):
            targets[operand].append(np.asarray(numbers))
        else:
            fixed.append((operand, numbers))

    count = 0
    for output in outputs:
        shape, size = shape_of(low.value(output)), np.size(low.value(output))
        send(output, np.arange(count, count + size).reshape(shape))
        count += size

    readers = Counter(each for step in steps for each in low.nodes[step][2] if type(each) is int)
    leads_to_kernel = _leading_to_kernels(low, steps)
    skipped, fused = set(), set()
    for step in reversed(steps):
        operation, value, operands, params, _ = low.nodes[step]
        if readers[step] or step not in leads_to_kernel:
            continue
        if operation in _TRANSPARENT:
            values = [low.value(each) for each in operands]
            for numbers in targets.pop(step):
                shares = operation.pull(numbers, value, values, [True] * len(values), **params)
                for operand, share in zip(operands, shares, strict=True):
                    send(operand, share)
            readers.subtract(each for each in operands if type(each) is int)
            skipped.add(step)
        elif all(np.all(np.diff(numbers.ravel()) == 1) for numbers in targets[step]):
            fused.add(step)

    for step in steps:
        if step in fused:
            for numbers in targets[step]:
                _add_by_kernel(low, step, numbers)
        elif step not in skipped:
            low.lower(step)
            for numbers in targets.get(step, ()):
                _add(low, step, numbers)
    for operand, numbers in fixed:
        _add(low, operand, numbers)
    program, pool = low.finish()
    program.total_count = count
    return program, pool


def _leading_to_kernels(low: Lowering, steps: list[int]) -> set[int]:
    found = set()
    for step in steps:
        operation, value, operands, params, _ = low.nodes[step]
        if operation is ADD and any(shape_of(low.value(x)) != shape_of(value) for x in operands):
            continue
        is_outer = operation is MATMUL and params.get("absorbing") and value.ndim == 2
        if getattr(value, "size", 1) and (
            operation is SCATTER
            or (is_outer and all(map(low.varies, operands)))
            or (operation in _TRANSPARENT and any(type(x) is int and x in found for x in operands))
        ):
            found.add(step)
    return found


def _add(low: Lowering, operand: Any, numbers: Any) -> None:
    slots = np.ravel(low.slots(operand))
    if (live := slots != op.ZERO).any():
        low.builder.listed(
            op.TOTAL, 0, low.builder.rows(slots[live]), constants=np.ravel(numbers)[live]
        )


def _add_by_kernel(low: Lowering, step: int, numbers: Any) -> None:
    operation, _, operands, _, _ = low.nodes[step]
    builder, first = low.builder, int(numbers.flat[0])
    if operation is SCATTER:
        pairs = scattered_pairs(low, *operands)
        builder.listed(op.TOTAL_SCATTER, 0, *pairs, constants=[numbers.size], param=first)
        return
    for column, row in zip(low.array(operands[0]).T, low.array(operands[1]), strict=True):
        rows = builder.rows(column), builder.rows(row)
        builder.listed(op.TOTAL_OUTER, 0, *rows, constants=[len(column)], param=first)
