"""Lanes: a kernel's number that holds several paths at once, so it reads as if written for one.

A recursion's loops are too short for a compiler to vectorise, so the vectors run across paths.
`_lane_type` gives these names their meaning in a kernel, and is imported only to compile one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._replay.kernel import WIDEST

WIDTH = WIDEST
LANES = np.dtype([("lanes", np.float64, WIDTH)])


def lanes(array: ArrayLike) -> NDArray[np.void]:
    """An array of floats as one of lanes: each `WIDTH` entries of its last axis become one.

    It shares the memory of a contiguous float array, so a kernel can also write results there.
    Any other is copied, and the copy is read-only, since results written there would be lost.
    """
    floats = np.ascontiguousarray(array, dtype=float)
    if floats.shape[-1] % WIDTH:
        raise ValueError(
            f"The last axis must hold a multiple of {WIDTH} paths, but has {floats.shape[-1]}."
        )
    found = floats.view(LANES)
    if floats.size and not np.may_share_memory(floats, array):
        found.flags.writeable = False
    return found


def scratch(*shape: int) -> NDArray[np.void]:
    """An array of lanes for a kernel to work in. It starts on a cache line, and is not cleared."""
    size = math.prod(shape) * WIDTH
    room = np.empty(size + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].view(LANES).reshape(shape)


def total(x: Any) -> float:
    """In a kernel, the sum over the lanes of `x`, in a fixed order."""
    raise TypeError("total works only inside a kernel. Elsewhere, use np.sum.")


def normal_law(x: Any) -> tuple[Any, Any, Any]:
    """In a kernel, Φ(x), Φ(−x) and φ(x) of lanes, each to 12 digits. Tails past 28 are zero."""
    raise TypeError("normal_law works only inside a kernel. Elsewhere, use tape.norm_cdf.")
