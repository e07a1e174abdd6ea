"""What is known of the order in which NumPy would have laid an array out in memory.

That order decides whether a reshape is a view. NumPy keeps it through most functions, by rules
that the tape's own versions do not all share; but C order in always gives C order out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.recording import Recording
from .moves import TAKE

_MOST_NODES = 48  # to look at, so that a long loop stays linear


def long_axes(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size != 1]


def is_c_ordered(array: Any) -> bool:
    if type(array) is not np.ndarray or array.flags.c_contiguous:
        return True
    steps = [abs(step) for step, size in zip(array.strides, array.shape, strict=True) if size > 1]
    steps = [step for step in steps if step]
    return steps == sorted(steps, reverse=True)


def is_layout_known(recording: Recording, position: int) -> bool:
    """Whether a node is contiguous, and has one axis or comes from arrays in C order alone."""
    nodes, found = recording.nodes, [position]
    if not nodes[position].value.flags.c_contiguous:
        return False
    if len(long_axes(nodes[position].value.shape)) < 2:
        return True
    for each in found:
        operation, value, operands, _, _ = nodes[each]
        if len(found) > _MOST_NODES or (operation is TAKE and np.ndim(value) > 1):
            return False
        if not all(map(is_c_ordered, (value, *operands))):
            return False
        found += {operand for operand in operands if type(operand) is int}.difference(found)
    return True
