"""The two interpreters. Each returns why it stopped and where, and can resume from there."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import instructions as op
from . import kernels, lanewise, lookups, sampling
from .jit import Native, inlined

Array = Any


@Native
def run_scalar(code: Array, lists: Array, memory: Array, work: Array, at: int) -> tuple[int, int]:
    while at < len(code):
        kind = code[at, 0]
        if kind < op.FIRST_LISTED:
            at = kernels.elementwise_one(code, at, len(code), memory, memory, 1)
            continue
        outputs, inputs, start, bad = code[at, 1], code[at, 2], code[at, 3], -1
        if kind == op.GUARD:
            for entry in range(start, start + inputs):
                if memory[lists[entry]] != 0:
                    return op.GUARD_FAILED, at
        elif kind == op.TAKE:
            bad = lookups.take_one(lists, start, outputs, inputs, memory, 1)
        elif kind == op.SCATTER:
            bad = lookups.scatter_one(lists, start, outputs, inputs, memory, 1)
        elif kind == op.SEARCH:
            lanewise.search(lists, start, outputs, inputs, code[at, 4], memory, 1)
        elif kind == op.ARGSORT:
            kernels.argsort_one(lists, start, outputs, memory, work, 1)
        elif kind == op.CALL:
            return op.CALLING, at
        if bad >= 0:
            return op.BAD_INDEX, at
        at += 1
    return op.FINISHED, at


@inlined
def _run_masked(
    lists: Array,
    start: int,
    size: int,
    spare: Array,
    pool: Array,
    memory: Array,
    work: Array,
    count: int,
) -> None:
    """`spare` is an instruction with the elementwise code, to be pointed at one row or another."""
    packed, holds = 0, lists[start + 3 * size]
    for entry in range(start, start + size):
        result, values, condition = lists[entry], lists[entry + size], lists[entry + 2 * size]
        if result != op.UNUSED:
            more = lookups.pack(memory, result, values, condition, holds, count, work, packed)
            if more < 0:
                spare[0, 1], spare[0, 2] = result, values
                kernels.elementwise(spare, 0, 1, pool, memory, count)
            packed = max(packed, more)
        if packed + count // 2 > op.MOST_LANES or entry == start + size - 1:
            spare[0, 1] = spare[0, 2] = op.UNUSED
            kernels.elementwise(spare, 0, 1, pool, memory, packed)
            lookups.unpack(memory, work, packed)
            packed = 0


@Native
def run_lanes(
    code: Array,
    lists: Array,
    pool: Array,
    memory: Array,
    work: Array,
    input_rows: Array,
    source: int,
    key: int,
    directions: Array,
    blocks: Array,
    path_step: int,
    all_totals: Array,
    apart: int,
    block: int,
    at: int,
) -> tuple[int, int, int, int]:
    """Run `blocks`, from instruction `at` of number `block`; return (why, block, at, lane).

    A block is (its first path, its count of paths, where its totals start).
    """
    normals, spare = len(input_rows) - 3, np.zeros((1, 5), dtype=np.int32)
    while block < len(blocks):
        first_path, count, totals = (
            blocks[block, 0],
            blocks[block, 1],
            all_totals[blocks[block, 2] :],
        )
        if at == 0 and source == op.RANDOM:
            sampling.random_normals(memory, input_rows, normals, count, key, first_path, path_step)
        elif at == 0 and source == op.SOBOL:
            sampling.sobol_normals(
                memory,
                input_rows,
                normals,
                count,
                key,
                first_path % path_step,
                first_path // path_step,
                directions,
                directions.shape[1],
            )
        while at < len(code):
            kind = code[at, 0]
            if kind < op.FIRST_LISTED:
                at = kernels.elementwise(code, at, len(code), pool, memory, count)
                continue
            outputs, inputs, start, param = code[at, 1], code[at, 2], code[at, 3], code[at, 4]
            bad = -1
            if kind == op.MASKED:
                spare[0, 0] = param
                _run_masked(lists, start, outputs, spare, pool, memory, work, count)
            elif kind == op.TAKE_SHARED:
                bad = lookups.take_shared(lists, start, outputs, pool[param:], memory, count)
            elif kind == op.TAKE:
                bad = lookups.take(lists, start, outputs, inputs, memory, count)
            elif kind == op.SEARCH_SHARED:
                lookups.search_shared(lists, start, outputs, pool[param:], memory, count)
            elif kind == op.SEARCH:
                lanewise.search(lists, start, outputs, inputs, param, memory, count)
            elif kind == op.SCATTER:
                bad = lookups.scatter(lists, start, outputs, inputs, memory, count)
            elif kind == op.ARGSORT:
                kernels.argsort(lists, start, outputs, memory, work, count)
            elif kind == op.MATVEC:
                if kernels.matvec(lists, start, outputs, inputs, param, pool, memory, count):
                    matrix = pool[param:]
                    lanewise.careful_matvec(lists, start, outputs, inputs, matrix, memory, count)
            elif kind == op.CALL:
                return op.CALLING, block, at, 0
            elif kind >= op.TOTAL and apart:
                targets = totals[param * apart :]
                lanewise.total_apart(kind, lists, start, inputs, memory, count, targets, apart)
            elif kind == op.TOTAL_SCATTER:
                bad = lookups.total_scatter(lists, start, inputs, memory, count, totals[param:])
            elif kind == op.TOTAL:
                kernels.total(lists, start, inputs, memory, count, totals)
            elif kind == op.TOTAL_OUTER:
                kernels.total_outer(lists, start, inputs, memory, work, count, totals[param:])
            if bad >= 0:
                return op.BAD_INDEX, block, at, bad
            at += 1
        block, at = block + 1, 0
    return op.FINISHED, block, at, 0
