"""Cut a long run of steps where it repeats itself, as the record of a Python loop does.

The pieces are then the same kernel, which is compiled once however many turns the loop has.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .statements import Step
from .views import Buffer

_FEWEST_STEPS, _MOST_STEPS = 24, 192  # in a piece
_LIKENESS = 16  # how many steps around two places must match for them to count as the same place


def pieces_of(steps: list[Step]) -> Iterator[slice]:
    start = 0
    if len(steps) > _MOST_STEPS:
        scores = _scores(steps)
        while len(steps) - start > _MOST_STEPS:
            stop = start + _FEWEST_STEPS
            stop += int(np.argmin(scores[stop : start + _MOST_STEPS]))
            yield slice(start, stop)
            start = stop
    yield slice(start, len(steps))


def _scores(steps: list[Step]) -> NDArray[np.int64]:
    """For a cut before each step: how many values would cross it, with ties broken by a hash.

    Both depend only on the steps nearby, so every turn of a loop is cut in the same place.
    """
    changes, made, ends = [0] * (len(steps) + 1), dict[Buffer, int](), dict[int, int]()
    for at, step in enumerate(steps):
        for view in step.inputs:
            # A value that is used from far away is stored wherever the cuts fall.
            if at - made.get(view.buffer, -_MOST_STEPS) < _MOST_STEPS:
                ends[made[view.buffer]] = at
        for view in step.outputs:
            made[view.buffer] = at
    for start, end in ends.items():
        changes[start + 1] += 1
        changes[end + 1] -= 1
    codes = {name: zlib.crc32(name.encode()) >> 12 for name in {step.name for step in steps}}
    weights = 3 ** np.arange(_LIKENESS)
    hashes = np.convolve([codes[step.name] for step in steps], weights, "same") % 1_000_003
    return np.cumsum(changes[:-1]) * 1_000_003 + hashes
