"""`x[key]` and `x[key] = value`, with keys that may themselves be Active."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .._core.active import Active
from .._core.operands import operand_from
from .elementwise import WHERE, is_boolean
from .moves import CHECKED_INDEX, INDEX, PLACE, SCATTER, TAKE
from .registry import implements
from .views import assign, computed_view, on_tape, overwrite, view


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
            return on_tape(part, part)
        is_array, part = _is_array(part), part._observe("mask")
        if is_array:
            return np.array(part)
    return int(part) if isinstance(part, np.integer) else np.array(part)


def _is_array(part: Any) -> bool:
    """Whether NumPy would copy for this part of a key. Even of scalars, np.where makes an array."""
    if isinstance(part, Active):
        return part.ndim > 0 or part._recording.nodes[part._node].operation is WHERE
    return type(part) is np.ndarray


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
    if not _is_computed(key):
        return view(INDEX, x, key=key)
    positions = _flat_positions(x.shape, key)
    if not positions.ndim or any(map(_is_array, key)):
        return TAKE(x, positions)
    sample = tuple(0 if isinstance(part, Active) else part for part in key)
    return computed_view(
        x, sample, lambda: TAKE(x, positions), lambda values: _assign_slice(x, key, values)
    )


def _assign_slice(x: Any, key: tuple[Any, ...], values: Any) -> None:
    """`x[key] = values`, for computed scalars among slices: a choice along each computed axis."""
    everywhere = tuple(slice(None) if isinstance(part, Active) else part for part in key)
    chosen: Any = None
    for place, index in enumerate(key):
        if isinstance(index, Active):
            axis = _axis_of(place, key, x.ndim)
            numbers = np.broadcast_to(np.indices(x.shape, sparse=True)[axis], x.shape)[everywhere]
            is_here = numbers == CHECKED_INDEX(index, x.shape[axis])
            chosen = is_here if chosen is None else chosen & is_here
    with_those_axes = tuple(
        None if isinstance(part, Active) else part if part is Ellipsis else slice(None)
        for part in key
        if type(part) is not int
    )
    assign(x, everywhere, np.where(chosen, values[with_those_axes], x[everywhere]))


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
    values = np.broadcast_to(value, positions.shape)
    if positions.ndim and not any(map(_is_array, key)):
        _assign_slice(x, key, values)
        return
    values = values.reshape(-1)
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
    indices = _part_of_key(indices) if isinstance(indices, list | tuple) else indices
    indices = indices * 1 if is_boolean(indices) else indices  # not a mask, but 0 and 1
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
