"""Arrays in a program's memory. As in NumPy, most ways of moving entries only make a new view."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import MEMORY

Shape = tuple[int, ...]
Key = tuple[Any, ...]


class Buffer:
    """Room for `size` entries. `depth` counts the loops around the place where it changes.

    A buffer with a `parent` is a window on that one, which starts at `offset` and moves by `step`
    on each turn of the loop at its own depth. Any other has room from entry `-offset` on.
    """

    __slots__ = (
        "address",
        "depth",
        "is_distant",
        "offset",
        "parent",
        "root",
        "size",
        "space",
        "step",
    )

    def __init__(self, size: int, depth: int = 0, space: int = MEMORY) -> None:
        self.size, self.depth, self.space = size, depth, space
        self.parent: Buffer | None = None
        self.root = self
        self.is_distant = False  # whether it will have left the cache between its uses
        self.offset = self.step = 0
        self.address: int | None = None if space == MEMORY else 0  # None until it is given memory

    def window(self, offset: int, step: int, depth: int) -> Buffer:
        made = Buffer(self.size, depth, self.space)
        made.parent, made.root, made.offset, made.step = self, self.root, offset, step
        return made


class View(NamedTuple):
    buffer: Buffer
    offset: int
    shape: Shape
    strides: Shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_contiguous(self) -> bool:
        pairs = zip(self.shape, self.strides, c_strides(self.shape), strict=True)
        return all(size == 1 or stride == usual for size, stride, usual in pairs)

    @property
    def span(self) -> range:
        """The offsets from its lowest entry to its highest."""
        reaches = [(size - 1) * stride for size, stride in zip(*self[2:], strict=True)]
        lowest = self.offset + sum(min(reach, 0) for reach in reaches)
        return range(lowest, lowest + sum(map(abs, reaches)) + 1)

    def broadcast(self, shape: Shape) -> View:
        if shape == self.shape:
            return self
        own = [0 if size == 1 else stride for size, stride in zip(*self[2:], strict=True)]
        return View(self.buffer, self.offset, shape, (0,) * (len(shape) - len(own)) + tuple(own))

    def transposed(self, axes: Sequence[int]) -> View:
        """With only the given axes, in their order; any other is held at its first entry."""
        shape, strides = (tuple([each[axis] for axis in axes]) for each in self[2:])
        return View(self.buffer, self.offset, shape, strides)

    @property
    def mT(self) -> View:
        return self.transposed([*range(len(self.shape) - 2), -1, -2])

    def reshaped(self, shape: Shape) -> View | None:
        """None if that takes a copy."""
        if self.is_contiguous or not self.size:
            return View(self.buffer, self.offset, shape, c_strides(shape))
        return as_view(self.buffer, self.offsets((...,)).reshape(shape))

    def sliced(self, *key: object) -> View:
        """For a key of integers, slices, None and an ellipsis."""
        offset, axis, shape, strides = self.offset, 0, list[int](), list[int]()
        for part in key if any(part is Ellipsis for part in key) else (*key, ...):
            if part is None:
                shape.append(1)
                strides.append(0)
            elif part is Ellipsis:
                used = sum(each is not None for each in key if each is not Ellipsis)
                stop = axis + len(self.shape) - used
                shape += self.shape[axis:stop]
                strides += self.strides[axis:stop]
                axis = stop
            else:
                chosen = range(self.shape[axis])[part]  # type: ignore[call-overload]
                if type(chosen) is range:
                    shape.append(len(chosen))
                    strides.append(chosen.step * self.strides[axis])
                    chosen = chosen.start
                offset += chosen * self.strides[axis]
                axis += 1
        return View(self.buffer, offset, tuple(shape), tuple(strides))

    def offsets(self, key: Key) -> NDArray[np.int64]:
        """Where in the buffer the entries of `array[key]` lie, for any key that NumPy takes."""
        found: Any = np.broadcast_to(np.int64(self.offset), self.shape)[key]
        for axis, (size, stride) in enumerate(zip(self.shape, self.strides, strict=True)):
            steps = (np.arange(size) * stride).reshape(-1, *[1] * (len(self.shape) - axis - 1))
            found = found + np.broadcast_to(steps, self.shape)[key]
        return np.asarray(found)


def c_strides(shape: Shape) -> Shape:
    strides = [1] * len(shape)
    for axis in range(len(shape) - 1, 0, -1):
        strides[axis - 1] = strides[axis] * shape[axis]
    return tuple(strides)


def laid_out(buffer: Buffer, shape: Shape, offset: int = 0) -> View:
    """The entries from `offset` on, in C's order."""
    return View(buffer, offset, shape, c_strides(shape) if shape else ())


def as_view(buffer: Buffer, offsets: NDArray[np.int64]) -> View | None:
    """The view of the entries at these offsets, if they are evenly spaced along every axis."""
    if not offsets.size:
        return laid_out(buffer, offsets.shape)
    first = int(offsets.flat[0])
    strides = [
        int(offsets.flat[step]) - first if size > 1 else 0
        for size, step in zip(offsets.shape, c_strides(offsets.shape), strict=True)
    ]
    view = View(buffer, first, offsets.shape, tuple(strides))
    return view if np.array_equal(view.offsets((...,)), offsets) else None


def memory_order(views: Sequence[View]) -> list[int]:
    """The axes with more than one entry, in the order that the first whole view has in memory."""
    axes = [axis for axis, size in enumerate(views[0].shape) if size != 1]
    if len(axes) > 1:
        for view in sorted(views, key=operator.attrgetter("buffer.space")):
            if all(view.strides[axis] for axis in axes):
                return sorted(axes, key=lambda axis: -abs(view.strides[axis]))
    return axes
