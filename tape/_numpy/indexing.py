"""`x[key]` and `x[key] = value`, with keys that may themselves be Active."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .._core.active import Active
from .._core.dispatch import implements
from .._core.operands import operand_from
from .moves import CHECKED_INDEX, INDEX, PLACE, SCATTER, TAKE
from .views import assign, on_tape, overwrite, view


def _part_of_key(part: Any) -> Any:
    """A part that later changes cannot reach. It stays Active only if a replay needs that."""
    if type(part) is int or part is None or part is Ellipsis:
        return part
    if type(part) is slice:
        bounds = (part.start, part.stop, part.step)
        return slice(*(None if bound is None else operator.index(bound) for bound in bounds))
    if isinstance(part, list | tuple):
        part = operand_from(part) if len(part) else np.zeros(0, dtype=int)
    if isinstance(part, Active):
        if part.dtype.kind == "f":
            raise IndexError("An index must be an integer or a boolean; see x.astype(int).")
        if part._recording.replayed and part.dtype.kind == "i":
            return part
        part = part._observe("mask")
    return int(part) if isinstance(part, np.integer) else np.array(part)


def _key(key: Any) -> tuple[Any, ...]:
    return tuple(map(_part_of_key, key)) if type(key) is tuple else (_part_of_key(key),)


def _is_computed(key: tuple[Any, ...]) -> bool:
    return any(isinstance(part, Active) for part in key)


def _flat_positions(shape: tuple[int, ...], key: tuple[Any, ...]) -> Any:
    """Where `key` points in the flattened array, as operations on its Active parts."""
    if len(shape) == len(key) == 1:
        return CHECKED_INDEX(key[0], shape[0])

    # NumPy settles the result's layout: first with every Active index at 0, then with each one
    # in turn replaced by the numbers of its own entries.
    at_zero = tuple(np.zeros(p.shape, dtype=int) if isinstance(p, Active) else p for p in key)
    positions = np.arange(np.prod(shape, dtype=int)).reshape(shape)[at_zero]
    for place, index in enumerate(key):
        if isinstance(index, Active):
            axis = _axis_of(place, at_zero, len(shape))
            numbers = np.arange(index.size)
            probe = np.broadcast_to(
                numbers.reshape(-1, *(1,) * (len(shape) - axis - 1)),
                (*shape[:axis], index.size, *shape[axis + 1 :]),
            )
            entries = probe[(*at_zero[:place], numbers.reshape(index.shape), *at_zero[place + 1 :])]
            offsets = CHECKED_INDEX(index, shape[axis]) * np.prod(shape[axis + 1 :], dtype=int)
            if index.ndim:
                offsets = INDEX(offsets, key=np.unravel_index(entries, index.shape))
            positions = offsets + positions
    return positions


def _axis_of(place: int, key: tuple[Any, ...], ndim: int) -> int:
    def axes_used(parts: tuple[Any, ...]) -> int:
        return sum(
            part.ndim if isinstance(part, np.ndarray) and part.dtype == bool else part is not None
            for part in parts
        )

    if any(part is Ellipsis for part in key[:place]):
        return ndim - axes_used(key[place:])
    return axes_used(key[:place])


@implements(operator.getitem)
def getitem(x: Any, key: Any) -> Any:
    key = _key(key)
    if _is_computed(key):
        return TAKE(x, _flat_positions(x.shape, key))
    return view(INDEX, x, key=key)


@implements(operator.setitem)
def setitem(x: Any, key: Any, value: Any) -> None:
    value = operand_from(value)
    if isinstance(key, Active) and key.dtype == bool and not np.ndim(value):
        if key.shape != x.shape[: key.ndim]:
            raise IndexError(f"A mask of shape {key.shape} does not fit shape {x.shape}.")
        overwrite(x, np.where(key.reshape(key.shape + (1,) * (x.ndim - key.ndim)), value, x))
        return
    key = _key(key)
    if not _is_computed(key):
        assign(x, key, value)
        return
    positions = _flat_positions(x.shape, key)
    values = np.broadcast_to(value, positions.shape).reshape(-1)
    everywhere, result = np.arange(x.size).reshape(x.shape), x
    for position, entry in zip(positions.reshape(-1), values, strict=True):
        result = np.where(position == everywhere, entry, result)
    overwrite(x, result)


@implements((np.add, "at"))
def _add_at(a: Any, indices: Any, b: Any) -> None:
    key = _key(indices)
    if _is_computed(key):
        positions = _flat_positions(a.shape, key)
        added = SCATTER(np.broadcast_to(b, positions.shape), positions, shape=a.shape)
    else:
        shape = np.broadcast_to(0, a.shape)[key].shape
        added = PLACE(np.broadcast_to(b, shape), keys=(key,), shape=a.shape)
    overwrite(a, a + added)


@implements(np.take)
def take(a: Any, indices: Any, axis: int | None = None) -> Any:
    a = a if isinstance(a, Active) else on_tape(a, indices)
    if axis is None:
        a, axis = np.ravel(a), 0
    return a[(slice(None),) * normalize_axis_index(axis, a.ndim) + (indices,)].copy()


@implements(np.take_along_axis)
def take_along_axis(arr: Any, indices: Any, axis: int | None = -1) -> Any:
    arr = arr if isinstance(arr, Active) else on_tape(arr, indices)
    if axis is None:
        arr, axis = arr.reshape(-1), 0
    if np.ndim(indices) != arr.ndim:
        raise ValueError("`indices` and `arr` must have the same number of dimensions")
    key = list(np.ix_(*map(np.arange, arr.shape)))
    key[axis] = indices
    return arr[tuple(key)]
