"""Drop dead instructions, join products to the sums that use them, and give each slot a row."""

from __future__ import annotations

from typing import Any

from ..instructions import (
    CODES,
    FIRST_LISTED,
    FIRST_ROW,
    GUARD,
    SEARCH_SHARED,
    UNUSED,
    ZERO_ROW,
)
from .jit import Native

Array = Any
DEAD = -1
_ADD, _MULTIPLY, _CHAIN = CODES["add"], CODES["multiply"], CODES["chain"]
_MULTIPLY_ADD, _CHAIN_ADD = CODES["multiply_add"], CODES["chain_add"]


@Native
def prune(code: Array, lists: Array, uses: Array, makers: Array) -> None:
    """Mark dead instructions, and count in `uses` the reads of each slot by the others."""
    for at in range(len(code) - 1, -1, -1):
        kind = code[at, 0]
        if kind < FIRST_LISTED:
            makers[code[at, 1]] = at
            if not uses[code[at, 1]]:
                code[at, 0] = DEAD
                continue
            for field in range(2, 5):
                if code[at, field] >= FIRST_ROW:
                    uses[code[at, field]] += 1
            continue
        outputs, inputs, start = code[at, 1], code[at, 2], code[at, 3]
        is_needed = kind >= GUARD
        for entry in range(start, start + outputs):
            if uses[lists[entry]]:
                is_needed = True
            else:
                lists[entry] = UNUSED
                if kind <= SEARCH_SHARED:
                    lists[entry + outputs] = ZERO_ROW
        if not is_needed:
            code[at, 0] = DEAD
            continue
        for entry in range(start + outputs, start + outputs + inputs):
            if lists[entry] >= FIRST_ROW:
                uses[lists[entry]] += 1

    for at in range(len(code)):
        for field in range(2, 4 if code[at, 0] == _ADD else 2):
            slot = code[at, field]
            if slot < FIRST_ROW or uses[slot] != 1 or makers[slot] < 0:
                continue
            maker = makers[slot]
            if code[maker, 0] == _MULTIPLY or code[maker, 0] == _CHAIN:
                code[at, 0] = _MULTIPLY_ADD if code[maker, 0] == _MULTIPLY else _CHAIN_ADD
                code[at, 4] = code[at, 5 - field]
                code[at, 2], code[at, 3] = code[maker, 2], code[maker, 3]
                code[maker, 0] = DEAD
                break


@Native
def assign_rows(
    code: Array,
    lists: Array,
    uses: Array,
    rows: Array,
    free: Array,
    taken: int,
    stride: int,
    pool: int,
) -> int:
    """Replace slots by rows, given the inputs' in `rows`; return the end of the last row.

    The row freed last is reused first, since it is the likeliest to be in the cache. If `pool`
    is not 0, it is where in memory the pool lies, and its slots are replaced too.
    """
    spare = 0
    for at in range(len(code)):
        is_listed = code[at, 0] >= FIRST_LISTED
        if is_listed:
            fields, start = lists, code[at, 3]
            middle = start + code[at, 1]
            end = middle + code[at, 2]
        else:
            fields, start, middle, end = code[at], 1, 2, 5
        for turn in range(2):
            # Only an elementwise instruction may write over an input that it reads.
            is_writing = is_listed == (turn == 0)
            for entry in range(start if is_writing else middle, middle if is_writing else end):
                slot = fields[entry]
                if slot < FIRST_ROW:
                    fields[entry] = pool + ~slot if pool and slot < 0 else slot
                    continue
                if not is_writing:
                    uses[slot] -= 1
                    if not uses[slot]:
                        free[spare] = rows[slot]
                        spare += 1
                elif spare:
                    spare -= 1
                    rows[slot] = free[spare]
                else:
                    rows[slot] = taken
                    taken += stride
                fields[entry] = rows[slot]
    return taken
