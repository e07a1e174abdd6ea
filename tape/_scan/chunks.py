"""A loop so long that what it keeps for the way back would not fit the cache.

It is run as a loop over chunks of its steps. The backward sweep then keeps the state only between
chunks, and computes each chunk again when it comes to it, with its normals drawn afresh.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._core.window import recording_of
from .loop import Recorded, Values, record_loop
from .lowering import MOST_NORMALS_KEPT

_MOST_KEPT = MOST_NORMALS_KEPT  # numbers for each path; with 16 lanes, that is 8 MB
_CHUNK = 2048  # numbers for each path, so that a chunk stays in a core's own cache


def run_within_the_cache(recorded: Recorded, normals: int) -> tuple[Values, Values, Values]:
    """`recorded.run()`, on a path that has this many `normals`."""
    body, loop, operands, ys = recorded
    carries, xs, constants = loop.operands(operands)
    kept, drawn = sum(map(np.size, carries)), normals // loop.length
    if (kept + drawn) * loop.length <= _MOST_KEPT and normals <= MOST_NORMALS_KEPT:
        return recorded.run()
    size = max(_CHUNK // max(kept + drawn, 1), math.isqrt(loop.length) if kept > 8 else 1)
    count = loop.length // size
    if size < 2 or count < 2:
        return recorded.run()

    def run(state: Values, rows: Values, length: int) -> tuple[Values, Values, Values]:
        shorter = loop._replace(length=length)
        return Recorded(body, shorter, [*state, *rows, *constants], ys).run()

    # Whichever way the loop goes, the steps that are left over come last.
    left_over = loop.length - count * size
    whole, rest = slice(count * size), slice(count * size, None)
    if loop.reverse:
        whole, rest = slice(left_over, None), slice(left_over)
    chunks = [x[whole].reshape(count, size, *x.shape[1:]) for x in xs]
    outer = record_loop(
        partial(run, length=size), carries, chunks, recording_of(operands), count, loop.reverse
    )
    carries, stacks, sums = outer.run()
    stacks = [each.reshape(count * size, *each.shape[2:]) for each in stacks]
    if not left_over:
        return carries, stacks, sums
    carries, more, terms = run(carries, [x[rest] for x in xs], left_over)
    pairs = zip(*((more, stacks) if loop.reverse else (stacks, more)), strict=True)
    return carries, list(map(np.concatenate, pairs)), list(map(np.add, sums, terms))
