"""The instruction set that lowering writes and the interpreters read.

An instruction is five integers. An elementwise one is `(code, result, a, b, c)`. Any other is
`(code, outputs, inputs, start, param)`: from `start`, the program's `lists` hold that many output
slots, then that many input slots, then any constants of its own.

A negative slot `s` is `pool[~s]`, a number that all lanes share. Only elementwise instructions
and CALL take those. Other slots are numbered as they are made, and `native.allocate` then
replaces each with its row's place in memory.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._core.operation import OPERATIONS

ZERO, ONE = ~0, ~1
ZERO_ROW = 0  # always zero, so that kernels can skip it
MOST_LANES = 2048
WIDEST = 16  # lanes in a vector, on any machine
UNUSED = MOST_LANES  # where the results that nothing reads are sent
FIRST_ROW = 2 * MOST_LANES

# name: (operands, kernel). The first three are only made by lowering.
KERNELS: dict[str, tuple[int, Callable[..., Any]]] = {
    "fill": (1, lambda k, x: x),
    "multiply_add": (3, lambda k, a, b, c: a * b + c),  # not fused, so it rounds as NumPy does
    "chain_add": (3, lambda k, a, b, c: k.chain(a, b) + c),
}
KERNELS |= {
    name: (len(operation.partials or ()) or kernel.__code__.co_argcount - 1, kernel)
    for name, operation in sorted(OPERATIONS.items())
    if (kernel := getattr(operation, "kernel", None))
}
CODES = {name: code for code, name in enumerate(KERNELS)}
FIRST_LISTED = len(CODES)

(
    # Output j of these five depends on input j, and on those after the last such pair.
    MASKED,  # values, then conditions; `param` is an elementwise code, and `holds` in the list
    TAKE,  # indices, then a table of rows
    TAKE_SHARED,  # indices; the table is at `param` in the pool, with its size in the list
    SEARCH,  # values, then a table of rows; `param` is 1 for side="right"
    SEARCH_SHARED,  # values; the table is at `param`, with its size and side in the list
    SCATTER,  # indices, then as many values, added into the outputs
    ARGSORT,
    MATVEC,  # the matrix is at `param`; in the list: columns, first column, extents, absorbing
    CALL,  # hand back to Python, for callback number `param`
    # The rest have effects, so they stay even though they have no outputs.
    GUARD,  # stop unless every input is zero
    OUTPUT,  # keeps its inputs alive to the end
    TOTAL,  # add each input to the total whose number follows in the list
    TOTAL_SCATTER,  # as SCATTER, into the totals from `param`, with their count in the list
    TOTAL_OUTER,  # a column (its length in the list) times a row, into the totals from `param`
) = range(FIRST_LISTED, FIRST_LISTED + 14)

# Why an interpreter returned.
FINISHED, CALLING, GUARD_FAILED, BAD_INDEX = range(4)
# What fills a program's inputs.
GIVEN, RANDOM, SOBOL = range(3)
WORK_SIZE = 65_536  # floats of scratch space that a kernel can count on
TILE = 4  # rows of a matrix that MATVEC keeps in registers
